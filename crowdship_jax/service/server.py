"""Listening, compiling ahead, and stopping in good order."""

from __future__ import annotations

import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import FrameType
from typing import NoReturn

import uvicorn

from crowdship_jax.formats import from_dict
from crowdship_jax.model.problem import Problem
from crowdship_jax.service.answers import log
from crowdship_jax.service.app import make_app
from crowdship_jax.service.context import Service, SolveOptions
from crowdship_jax.service.work import Watch

COMMON_METRICS = ("haversine", "euclidean")


class _HttpServer(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """A second Ctrl-C ends it at once, which the store survives as it does any kill."""
        if self.should_exit and sig == signal.SIGINT:
            os._exit(128 + sig)
        self.should_exit = True


def serve(
    service: Service,
    listener: socket.socket,
    token: str | None,
    *,
    warms_up: bool,
    on_ready: Callable[[], None],
) -> NoReturn:
    """Until SIGTERM or Ctrl-C, and then until all that it has taken on is answered."""
    config = uvicorn.Config(
        make_app(service, token),
        log_level="warning",
        lifespan="off",
        ws="none",
        server_header=False,
        timeout_keep_alive=75,  # longer than balancers keep theirs
    )
    server = _HttpServer(config)
    for number in signal.SIGTERM, signal.SIGINT:  # "Ready" may come before uvicorn sets them
        signal.signal(number, server.handle_exit)

    def get_ready() -> None:
        if warms_up:
            _warm_up(service)
        # What was loaded stays for good; going through it would add to some answer's time.
        gc.freeze()
        service.is_ready = True
        on_ready()

    gc.set_threshold(20_000)  # the command's own suits a short life, and lets memory swing
    threading.Thread(target=get_ready, daemon=True).start()
    server.run([listener])
    service.days.store.close()
    sys.stdout.flush()
    os._exit(0)  # a thread may still be compiling for nobody, and XLA cannot be stopped


def _warm_up(service: Service) -> None:
    """The smallest size, which holds 64 requests. Others are compiled or loaded at first use."""
    request = {"id": "a", "pickup": {"at": [0, 0]}, "delivery": {"at": [0, 0]}, "backup_cost": 9}
    data = {"requests": [request], "couriers": [{"id": "a", "origin": [0, 0]}]}
    problems = [from_dict(data | {"metric": metric}) for metric in COMMON_METRICS]

    def solve(problem: Problem) -> None:
        if not service.roads_for(problem):
            service.solve(problem, SolveOptions(time_limit=0.01), Watch(60))

    try:
        with ThreadPoolExecutor() as threads:
            list(threads.map(solve, problems))
    except Exception:
        log.exception("Could not compile ahead.")
