"""Write random problems like the paper's, or copy out a bundled example."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdship_jax.cli.numbers import natural, positive_int
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.files import write_atomically

if TYPE_CHECKING:
    from crowdship_jax.routing.generator import Generator

EXAMPLES = Path(__file__).parent.parent / "examples"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="a folder, or a .json file for one problem (default: problems, or the example's name)",
    )
    parser.add_argument(
        "--example",
        choices=["amsterdam", "grocer", "medium", "live"],
        help="amsterdam: CSV sheets with lat/lon and clock times; grocer: the same with skills, "
        "several windows, breaks and more; medium: three of 50 × 22; "
        "live: 240 parcels that arrive over a day",
    )
    parser.add_argument("--requests", type=positive_int, default=50, metavar="N", help="(50)")
    parser.add_argument("--couriers", type=positive_int, default=22, metavar="N", help="(22)")
    parser.add_argument("--count", type=positive_int, default=1, metavar="N", help="problems (1)")
    parser.add_argument("--seed", type=natural, default=0, metavar="N", help="(0)")
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="KEY=VALUE",
        help="other settings of the generator, such as side=10 window=30,60",
    )


def run(args: argparse.Namespace) -> int:
    if args.example:
        return _copy_example(EXAMPLES / args.example, args.out or Path(args.example))
    out = args.out or Path("problems")
    is_file = out.suffix.lower() == ".json"
    if is_file and args.count > 1:
        raise CrowdshipError(f"{out}: {args.count} problems need a folder as --out, not a file.")
    generator = _generator(args)

    from crowdship_jax.formats.generated import generate_problems
    from crowdship_jax.formats.problems.writing import write_problem

    for problem in generate_problems(generator, args.seed, args.count):
        write_problem(problem, out if is_file else out / f"{problem.name}.json")
    print(f"Wrote {args.count} problem{'s' * (args.count > 1)} to {out}")
    return 0


def _copy_example(example: Path, out: Path) -> int:
    copies = {out / file.name: file.read_bytes() for file in sorted(example.iterdir())}
    for path, content in copies.items():
        if os.path.isfile(path) and path.read_bytes() != content:
            raise CrowdshipError(f"{path}: it exists and would be lost. Choose another --out.")
    for path, content in copies.items():
        write_atomically(path, content)
        print(f"Wrote {path}")
    return 0


def _generator(args: argparse.Namespace) -> Generator:
    from crowdship_jax.formats import limits
    from crowdship_jax.formats.faults import suggest

    if args.requests > limits.MAX_REQUESTS or args.couriers > limits.MAX_COURIERS:
        raise CrowdshipError(
            f"The limit is {limits.MAX_REQUESTS:,} requests and {limits.MAX_COURIERS:,} couriers."
        )
    from crowdship_jax.routing.generator import Generator

    defaults = {k: v for k, v in vars(Generator()).items() if k not in ("requests", "couriers")}
    settings: dict[str, Any] = {}
    for setting in args.set:
        key, _, text = setting.partition("=")
        if key not in defaults:
            raise CrowdshipError(f"--set {setting}: no such setting. {suggest(key, defaults)}")
        is_pair = isinstance(defaults[key], tuple)
        try:
            settings[key] = (
                tuple(map(float, text.strip("[]").split(","))) if is_pair else float(text)
            )
        except ValueError:
            wanted = "two numbers, LOW,HIGH" if is_pair else "a number"
            raise CrowdshipError(f"--set {setting}: give {wanted}.") from None
    return Generator(args.requests, args.couriers, **settings)
