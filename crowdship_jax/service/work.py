"""Threads for what is slow, with a bounded queue before them. XLA runs without Python's lock."""

from __future__ import annotations

import asyncio
import contextlib
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect, Request

from crowdship_jax.service.answers import Refusal
from crowdship_jax.solving.events import Compiling, Progress

Result = TypeVar("Result")


class WorkQueue:
    """Only the event loop calls it."""

    def __init__(self, name: str, workers: int, waiting: int) -> None:
        self.name, self.room = name, workers + waiting
        self.admitted = self.running = 0
        self._free = asyncio.Semaphore(workers)
        self._threads = ThreadPoolExecutor(workers, name)

    @contextlib.contextmanager
    def place(self) -> Iterator[None]:
        """Take it before reading the body, so that a flood of requests takes no memory."""
        if self.admitted >= self.room:
            message = f"{self.room} {self.name} are running or waiting, the limit. Try again soon."
            raise Refusal(429, message, "queue")
        self.admitted += 1
        try:
            yield
        finally:
            self.admitted -= 1

    async def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """If the caller is cancelled, work that has begun keeps its thread until it ends."""
        await self._free.acquire()
        self.running += 1
        future = asyncio.wrap_future(self._threads.submit(partial(work, *arguments)))
        future.add_done_callback(self._release)
        return await asyncio.shield(future)

    def _release(self, future: asyncio.Future[Any]) -> None:
        self.running -= 1
        self._free.release()
        if not future.cancelled():
            future.exception()  # else asyncio logs the end of work that nobody waits for


class Watch:
    """The `on_event` of one request's work. It stops work that is unwanted or overdue."""

    def __init__(self, max_seconds: float) -> None:
        self.max_seconds = max_seconds
        self.latest: Compiling | Progress | None = None
        self._is_abandoned = threading.Event()
        self._began: float | None = None

    def __call__(self, event: Compiling | Progress) -> None:
        self.latest = event
        if self._is_abandoned.is_set():
            raise ClientDisconnect
        if isinstance(event, Compiling):
            self._began = None
            return
        self._began = self._began or time.monotonic()
        # A time limit is checked beforehand, and the margin lets it end by itself.
        if time.monotonic() - self._began > 1.1 * self.max_seconds + 1:
            remedy = "Ask for less, or raise --max-seconds."
            raise Refusal(
                422, f"Stopped at the limit of {self.max_seconds:g} s. {remedy}", "rounds"
            )

    async def while_wanted(self, request: Request, work: Awaitable[Result]) -> Result:
        """Call it once the body has been read: all that can then arrive is a hang-up."""
        task, hang_up = asyncio.ensure_future(work), asyncio.ensure_future(request.receive())
        try:
            await asyncio.wait([task, hang_up], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                raise ClientDisconnect
            return task.result()
        finally:
            self._is_abandoned.set()
            task.cancel()
            hang_up.cancel()
