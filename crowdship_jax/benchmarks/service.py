"""`crowdship serve` on 127.0.0.1: what HTTP adds to a solve, a flood of clients, and a live day."""

from __future__ import annotations

import contextlib
import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

import numpy as np

from crowdship_jax.benchmarks.common import Bench, print_table
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import to_dict
from crowdship_jax.runtime.devices import cpu_cores

SOLVE = "/solve?time_limit=0.1"
SOLVES, CLIENTS, FLOOD_SECONDS, MEMORY_SAMPLES = 200, 32, 120, 6
PAUSE_AFTER_429 = 0.1  # seconds; the clients share the machine with the service


@dataclass(frozen=True)
class _Served:
    port: int
    process: int

    def send(self, method: str, path: str, body: Any = None) -> HTTPConnection:
        connection = HTTPConnection("127.0.0.1", self.port, timeout=300)
        connection.request(method, path, body if isinstance(body, bytes) else json.dumps(body))
        return connection

    def call(self, method: str, path: str, body: Any = None) -> tuple[int, bytes, float]:
        """The status, the content, and the seconds from connecting to the last byte."""
        started = time.perf_counter()
        with contextlib.closing(self.send(method, path, body)) as connection:
            response = connection.getresponse()
            return response.status, response.read(), time.perf_counter() - started

    def timed(self, method: str, path: str, body: Any = None) -> tuple[Any, float]:
        status, content, seconds = self.call(method, path, body)
        if status != 200:
            raise CrowdshipError(f"{path} answered {status}: {content[:300]!r}")
        return json.loads(content), seconds

    def megabytes(self) -> float:
        status = Path(f"/proc/{self.process}/status").read_text()
        return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024 / 1e6


def run(bench: Bench) -> None:
    bodies = [json.dumps(to_dict(problem)).encode() for problem in bench.problems("medium")]
    day = to_dict(bench.problems("parcels")[0])
    with _serving() as served:
        alone = [served.timed("POST", SOLVE, bodies[n % len(bodies)])[1] for n in range(SOLVES)]
        times = {"A 50 × 22 solve with a limit of 0.1 s": alone}
        served.timed("PUT", "/days/first", day)
        served.timed("POST", "/days/first/decide", {"now": 0})  # which compiles
        times |= _live_day(served, "idle", day)
        with contextlib.ExitStack() as solves:
            for _ in range(cpu_cores()):
                solves.callback(served.send("POST", "/solve?time_limit=300", bodies[0]).close)
            busy = _live_day(served, "busy", day)
        times |= {f"{name}, with a solve on every core": spent for name, spent in busy.items()}
        rows = [
            [
                name,
                str(len(spent)),
                *(f"{1e3 * at:.0f}" for at in np.percentile(spent, [50, 99, 100])),
            ]
            for name, spent in times.items()
        ]
        print_table(["Call", "Calls", "Median, ms", "99%", "Longest"], rows)
        print()
        _flood(served, bodies)


@contextlib.contextmanager
def _serving() -> Iterator[_Served]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "crowdship_jax", "serve", "--port", "0", "--data", folder]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout is not None
                port = re.search(r"127\.0\.0\.1:(\d+)", process.stdout.readline())
                if not (port and process.stdout.readline()):
                    raise CrowdshipError("The service did not start.")
                yield _Served(int(port[1]), process.pid)
            finally:
                process.kill()


def _live_day(served: _Served, name: str, day: dict[str, Any]) -> dict[str, list[float]]:
    """Each request and each finished stop is an event of its own."""
    path, unplaced = f"/days/{name}", sorted(day["requests"], key=lambda one: -one.get("placed", 0))
    served.timed("PUT", path, day | {"requests": []})
    events: list[float] = []
    routes: list[dict[str, Any]] = []
    decisions, checks, now = [], [], 0

    def report(**event: Any) -> None:
        events.append(served.timed("POST", f"{path}/events", [{"id": len(events), **event}])[1])

    while unplaced or routes:
        while unplaced and unplaced[-1].get("placed", 0) <= now:
            report(type="request", request=unplaced.pop())
        for route in routes:
            for stop in route["stops"]:
                if stop["departure"] <= now and "request" in stop:
                    done = {"courier": route["courier"], "request": stop["request"]}
                    report(type="done", stop=stop["type"], time=stop["departure"], **done)
        plan, seconds = served.timed("POST", f"{path}/decide", {"now": now})
        decisions.append(seconds)
        checks.append(served.timed("GET", "/health", b"")[1])
        routes, now = plan["routes"], now + 2
    return {"An event": events, "A decision": decisions, "A health check": checks}


def _flood(served: _Served, bodies: list[bytes]) -> None:
    ends = time.monotonic() + FLOOD_SECONDS

    def client(number: int) -> Counter[str]:
        outcomes: Counter[str] = Counter()
        while time.monotonic() < ends:
            try:
                outcome = str(served.call("POST", SOLVE, bodies[number % len(bodies)])[0])
            except (OSError, HTTPException) as error:
                outcome = type(error).__name__
            outcomes[outcome] += 1
            time.sleep(PAUSE_AFTER_429 * (outcome != "200"))
        return outcomes

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients, memory = [pool.submit(client, number) for number in range(CLIENTS)], []
        for _ in range(MEMORY_SAMPLES):
            time.sleep(FLOOD_SECONDS / MEMORY_SAMPLES)
            memory.append(f"{served.megabytes():.0f}")
        outcomes = sum((one.result() for one in clients), Counter[str]())
    solved, refused = outcomes.pop("200", 0), outcomes.pop("429", 0)
    every = f"MB every {FLOOD_SECONDS / MEMORY_SAMPLES:g} s"
    counts = [f"{solved:,}", f"{solved / FLOOD_SECONDS:.1f}", f"{refused:,}"]
    print_table(
        ["Clients", "Seconds", "Plans", "A second", "429", "Anything else", every],
        [[str(CLIENTS), str(FLOOD_SECONDS), *counts, str(dict(outcomes) or 0), ", ".join(memory)]],
    )
