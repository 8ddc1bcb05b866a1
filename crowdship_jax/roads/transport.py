"""GET from the one host that the user named.

It is `http.client` because that follows no redirect and reads no proxy from the environment.
"""

from __future__ import annotations

import base64
import http.client
import ssl
import time
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.roads.backend import RoadsUnavailable

PAUSES = (0.5, 2.0)  # seconds before each further try
LONGEST_PAUSE = 10.0  # that a server may ask for
CONNECT_SECONDS = 5.0
MOST_BYTES = 50_000_000
WORTH_ANOTHER_TRY = frozenset({408, 429, 500, 502, 503, 504})
URL_SIGNS = "/%=&;,:@+"


class Reply(NamedTuple):
    status: int
    body: bytes
    pause: float  # that it asks for


class Host:
    """A URL's path goes before each request's, its query after it, and its login in a header."""

    def __init__(self, url: str, timeout: float) -> None:
        try:
            parts = urlsplit(url)
            port = parts.port or (443 if parts.scheme == "https" else 80)
            self._address = (parts.hostname or "").encode("idna").decode(), port
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError
            http.client.HTTPConnection(*self._address)  # refuses spaces and the like
        except (ValueError, http.client.InvalidURL):
            raise CrowdshipError(
                "roads: that URL is not valid. Give one such as http://localhost:5000."
            ) from None
        self._is_secure, self._timeout = parts.scheme == "https", timeout
        self._path = quote(parts.path.rstrip("/"), URL_SIGNS)
        self._query = f"&{quote(parts.query, URL_SIGNS)}" if parts.query else ""
        self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{self._path}"  # no secrets
        self._headers = {"User-Agent": "crowdship-jax", "Accept": "application/json"}
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        self._idle: list[http.client.HTTPConnection] = []

    def __del__(self) -> None:
        for connection in getattr(self, "_idle", ()):
            connection.close()

    def get(self, question: str) -> Reply:
        """Any reply but one that another try might mend."""
        for pause in (*PAUSES, None):
            asked = 0.0
            try:
                reply = self._get_once(f"{self._path}{question}{self._query}")
                if reply.status not in WORTH_ANOTHER_TRY:
                    return reply
                cause, asked = f"HTTP status {reply.status}", reply.pause
            except ssl.SSLCertVerificationError as error:
                raise RoadsUnavailable(
                    f"{self.name}: its certificate is not trusted: {error.verify_message}."
                ) from None
            except TimeoutError:
                cause = f"no answer in {self._timeout:g} s"
            except (OSError, http.client.HTTPException) as error:
                cause = getattr(error, "strerror", None) or "the answer broke off, or was not HTTP"
            if pause is not None:
                time.sleep(max(pause, min(asked, LONGEST_PAUSE)))
        raise RoadsUnavailable(
            f"{self.name}: {cause}, after {len(PAUSES) + 1} tries. Check that the OSRM server runs."
        )

    def _get_once(self, target: str) -> Reply:
        try:
            return self._exchange(self._idle.pop(), target)
        except (IndexError, ConnectionError, ssl.SSLEOFError):  # none is open, or open no longer
            kind = http.client.HTTPSConnection if self._is_secure else http.client.HTTPConnection
            connection = kind(*self._address, timeout=min(CONNECT_SECONDS, self._timeout))
            return self._exchange(connection, target)

    def _exchange(self, connection: http.client.HTTPConnection, target: str) -> Reply:
        deadline, body = time.monotonic() + self._timeout, bytearray()
        try:
            connection.request("GET", target, headers=self._headers)
            socket = connection.sock
            socket.settimeout(self._timeout)
            with connection.getresponse() as response:
                while chunk := response.read1(1 << 20):
                    body += chunk
                    if len(body) > MOST_BYTES:
                        raise RoadsUnavailable(f"{self.name}: its answer is too long to be OSRM's.")
                    if time.monotonic() > deadline:
                        raise TimeoutError
                if response.length:
                    raise http.client.IncompleteRead(b"")
        except BaseException:
            connection.close()
            raise
        if connection.sock:
            self._idle.append(connection)
        asked = response.getheader("Retry-After", "")
        return Reply(response.status, bytes(body), float(asked) if asked.isdecimal() else 0.0)
