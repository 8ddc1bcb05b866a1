"""Measure speed, memory and quality. Run it on an idle Linux machine; see docs/benchmarks.md."""

from __future__ import annotations

import argparse
import inspect
import os
import pkgutil
import subprocess
import sys
from pathlib import Path

from crowdship_jax.errors import CrowdshipError

CHECKOUT = Path(__file__).resolve().parents[1]
ON_ONE_CORE = {
    "dispatch": "dispatch:costs",
    "dispatch-speed": "dispatch:speed",
    "race": "race:run",
    "records": "race:records",
    "gaps": "quality:gaps",
    "policies": "quality:policies",
    "rounds": "scale:rounds",
    "rules": "rules:run",
    "largest-day": "scale:largest_day",
    "start-up": "scale:start_up",
}
BENCHMARKS = ON_ONE_CORE | {
    "tune-fixed": "hand_rule:tune",
    "cores": "scale:cores",
    "batches": "scale:batches",
    "reading": "reading:growth",
    "refusals": "reading:refusals",
    "service": "service:run",
    "environment": "environment:run",
    "training": "training:run",
}


def plain_python_environment() -> object:
    """The tests' oracle, which is in the checkout but not in the package."""
    sys.path.insert(0, str(CHECKOUT))
    return pkgutil.resolve_name("tests.paper.oracle:PaperOracle")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names",
        nargs="+",
        choices=[*BENCHMARKS, "all"],
        metavar="NAME",
        help=f"all, or any of {', '.join(BENCHMARKS)}",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results/benchmarks"),
        help="for the picture, and the results that a stopped benchmark goes on from",
    )
    parser.add_argument("--problems", type=int, metavar="N", help="so many of each set")
    parser.add_argument("--policy", type=Path, help="for live days, in place of the shipped one")
    args = parser.parse_args()
    names = list(BENCHMARKS) if "all" in args.names else args.names
    if len(names) > 1:
        # Each in a process of its own, for its own cores and its own peak memory.
        options = [
            "--out",
            str(args.out),
            *["--problems", str(args.problems)] * bool(args.problems),
            *["--policy", str(args.policy)] * bool(args.policy),
        ]
        return max(subprocess.call([sys.executable, __file__, name, *options]) for name in names)
    [name] = names
    if name in ON_ONE_CORE:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    if name == "environment":
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(len(os.sched_getaffinity(0))))
    from crowdship_jax.benchmarks.common import Bench

    print(f"\n## {name}", flush=True)
    run = pkgutil.resolve_name(f"crowdship_jax.benchmarks.{BENCHMARKS[name]}")
    supplies = {
        "bench": lambda: Bench(args.out, CHECKOUT / "data", args.problems, args.policy),
        "oracle": plain_python_environment,
    }
    wanted = inspect.signature(run).parameters
    try:
        run(**{key: supply() for key, supply in supplies.items() if key in wanted})
    except CrowdshipError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
