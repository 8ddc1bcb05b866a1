"""Who may call, and with how much. Every request passes through here first."""

from __future__ import annotations

import asyncio
import contextlib
import hmac
import ipaddress
import re
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from crowdship_jax.service.answers import BODY, Refusal, error_answer
from crowdship_jax.service.limits import UPLOAD_SECONDS, ServiceLimits

OPEN_PATHS = ("/", "/health")  # without a token: the page has to load before it can ask for one
LINGER_SECONDS = 5
ALWAYS = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Guard:
    app: ASGIApp
    token: str | None
    limits: ServiceLimits

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        headers = Headers(scope=scope)
        exchange = _Exchange(receive, send, self.limits)
        try:
            is_open = scope["method"] in ("GET", "HEAD") and scope["path"] in OPEN_PATHS
            self._check_caller(headers, is_open)
            exchange.check_size(int(headers.get("content-length", 0)))
            await self.app(scope, exchange.receive, exchange.send)
        except Exception as error:
            if exchange.has_answered:
                raise
            await error_answer(error, scope)(scope, exchange.receive, exchange.send)

    def _check_caller(self, headers: Headers, is_open: bool) -> None:
        host = headers.get("host", "").lower()
        # Another site can point its own name at this machine, but it cannot know a token.
        if not self.token and not is_loopback(re.sub(r":\d+$", "", host)):
            remedy = "Call it as 127.0.0.1 or localhost, or start it with --token-file."
            raise Refusal(403, f"Host: this service does not go by that name. {remedy}", "Host")
        origin = headers.get("origin", f"http://{host}").lower()
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_open
        if is_foreign or origin not in (f"http://{host}", f"https://{host}"):
            raise Refusal(403, "Origin: only this service's own page may use it.", "Origin")
        if self.token and not is_open:
            # The openrouteservice client sends its key with no scheme before it.
            given = re.sub(r"(?i)^bearer +", "", headers.get("authorization", ""))
            if not hmac.compare_digest(given.encode(), self.token.encode()):
                message = "Authorization: missing or wrong. Send Bearer and the token."
                raise Refusal(401, message, "Authorization")


class _Exchange:
    """One request's body and answer, on their way through."""

    def __init__(self, receive: Receive, send: Send, limits: ServiceLimits) -> None:
        self._receive, self._send, self._limits = receive, send, limits
        self._deadline = asyncio.get_running_loop().time() + UPLOAD_SECONDS
        self._size, self._has_arrived, self.has_answered = 0, False, False

    def check_size(self, size: int) -> None:
        if size > self._limits.max_bytes:
            limit = f"the limit of {self._limits.max_megabytes} MB"
            remedy = "Send less, or raise --max-megabytes."
            raise Refusal(413, f"{BODY}: over {limit}. {remedy}", BODY)

    async def receive(self) -> Message:
        if self._has_arrived:
            return await self._receive()
        try:
            async with asyncio.timeout_at(self._deadline):
                message = await self._next_part()
        except TimeoutError:
            raise Refusal(408, f"{BODY}: not complete after {UPLOAD_SECONDS} s.", BODY) from None
        self._size += len(message.get("body", b""))
        self.check_size(self._size)
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.has_answered = True
            message = {**message, "headers": [*message.get("headers", ()), *ALWAYS]}
        elif not (message.get("more_body") or self._has_arrived):
            # Closing on a client who is still sending would reset the connection, and lose the
            # answer. So it goes out now, and the rest of the body is read and dropped.
            await self._send({**message, "more_body": True})
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LINGER_SECONDS):
                    while not self._has_arrived:
                        await self._next_part()
            message = {"type": "http.response.body"}
        await self._send(message)

    async def _next_part(self) -> Message:
        message = await self._receive()
        self._has_arrived = not message.get("more_body")
        return message
