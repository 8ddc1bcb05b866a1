"""Compile ahead for problems of chosen sizes, as for a container image.

The programs go to the cache folder, CROWDSHIP_CACHE, and suit processors like this one.
"""

from __future__ import annotations

import argparse
import itertools
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from crowdship_jax.cli import inputs
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime import devices

if TYPE_CHECKING:
    from crowdship_jax.model.problem import Problem

USUAL_METRICS = "euclidean", "haversine"  # for a size, unless --metric names one
SIZE = re.compile(r"(\d{1,9})\s*[x×]\s*(\d{1,9})", re.IGNORECASE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problems",
        nargs="+",
        metavar="SIZE_OR_PROBLEM",
        help="requests x couriers, such as 200x70; or a problem, for its size, rules and matrix",
    )
    parser.add_argument(
        "--live",
        action="store_true",
        help="also for live days; a size is then of the requests and couriers at any one time",
    )
    inputs.add_input_arguments(parser)
    devices.add_device_arguments(parser, hosts=False)


def run(args: argparse.Namespace) -> int:
    from crowdship_jax.runtime.files import check_writable
    from crowdship_jax.solving.cache import open_cache

    if (cache := open_cache()) is None:
        raise CrowdshipError("CROWDSHIP_CACHE is empty, so nothing would be kept. Name a folder.")
    check_writable(cache.folder / "program")
    problems = [problem for given in args.problems for problem in _problems(given, args)]
    print(f"Devices: {devices.describe_devices(devices.devices_from_arguments(args))}")

    from crowdship_jax.solving.api import solve

    for problem in problems:
        started = time.perf_counter()
        solve(problem, time_limit=0.01)
        if args.live:
            from crowdship_jax.live.dispatcher import Dispatcher

            Dispatcher(problem).prepare()
        print(f"{problem.name}: {time.perf_counter() - started:.1f} s")
    print(f"The programs are in {cache.folder}.")
    return 0


def _problems(given: str, args: argparse.Namespace) -> Iterator[Problem]:
    """A size stands for both kinds of the basic model: with and without stops at one place."""
    if not (size := SIZE.fullmatch(given)) or Path(given).exists():
        yield inputs.read_problem(Path(given), args)
        return
    from crowdship_jax.formats import from_dict
    from crowdship_jax.formats.limits import MAX_COURIERS, MAX_REQUESTS

    requests, couriers = map(int, size.groups())
    if not (2 <= requests <= MAX_REQUESTS and 1 <= couriers <= MAX_COURIERS):
        raise CrowdshipError(
            f"{given}: give from 2 to {MAX_REQUESTS:,} requests, and from 1 to {MAX_COURIERS:,} "
            "couriers."
        )
    metrics = [args.metric] if args.metric else USUAL_METRICS
    places = [[10 + 1e-6 * number, 10] for number in range(2 * requests)]
    for metric, is_shared in itertools.product(metrics, (False, True)):
        data = {
            "metric": metric,
            "requests": [
                {"id": f"r{at}", "pickup": {"at": places[0 if is_shared else at]}}
                | {"delivery": {"at": places[requests + at]}}
                for at in range(requests)
            ],
            "couriers": [{"id": f"c{at}", "origin": places[0]} for at in range(couriers)],
        }
        kind = "stops that share a place" if is_shared else "all stops apart"
        yield from_dict(data, name=f"{requests} × {couriers}, {metric}, {kind}")
