"""Write a problem of any format as problem JSON, CSV files or a workbook."""

from __future__ import annotations

import argparse
from pathlib import Path

from crowdship_jax.cli.inputs import (
    PROBLEM_HELP,
    add_input_arguments,
    options_of,
    refuse_overwriting,
)
from crowdship_jax.cli.messages import print_warning
from crowdship_jax.cli.roads import add_road_arguments, read_on_roads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help=PROBLEM_HELP)
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("target", type=Path, nargs="?", metavar="OUT", help="the same as --out")
    target.add_argument(
        "--out", type=Path, metavar="PATH", help="a .json or .xlsx file, or a folder for CSV files"
    )
    add_input_arguments(parser)
    add_road_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from crowdship_jax.formats.problems.folders import NAMES
    from crowdship_jax.formats.problems.writing import write_problem
    from crowdship_jax.formats.vroom import is_from_vroom

    out = args.out or args.target
    sources = [args.problem, options_of(args).matrix, args.settings]
    refuse_overwriting(sources, [out, *(out / f"{name}.csv" for name in NAMES)])
    problem = read_on_roads(args.problem, args)
    write_problem(problem, out)
    if not problem.pays_service:
        print_warning(
            f"{out}: this format pays for service, so a plan that serves all requests costs its "
            f"distance plus {problem.service.sum():g} there. The best plans are the same."
        )
    if is_from_vroom(problem):
        print_warning(f"{out}: it has the same rules and costs, but gives no --format vroom.")
    print(f"Wrote {out}: {problem.num_requests} requests, {problem.num_couriers} couriers.")
    return 0
