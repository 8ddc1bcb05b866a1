"""Judge a plan or a log: exit 0 and its cost, or exit 1 and every rule that it breaks."""

from __future__ import annotations

import argparse
from pathlib import Path

from crowdship_jax.cli.inputs import PROBLEM_HELP, add_input_arguments, options_of
from crowdship_jax.cli.messages import print_delays
from crowdship_jax.cli.roads import add_road_arguments, read_on_roads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help=PROBLEM_HELP)
    parser.add_argument(
        "plan", type=Path, metavar="PLAN", help="plan or log JSON, a manifest, a Li & Lim solution"
    )
    add_input_arguments(parser)
    add_road_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from crowdship_jax.formats.plans.reading import read_plan
    from crowdship_jax.formats.problems.li_lim import benchmark_sentence
    from crowdship_jax.model.checker import BrokenPlan

    problem = read_on_roads(args.problem, args)
    try:
        plan = read_plan(problem, args.plan, complete=True, encoding=options_of(args).encoding)
    except BrokenPlan as broken:
        print(broken)
        return 1
    verdict = "Feasible as a live day" if plan.log else "Feasible"
    print(
        f"{verdict}. Cost {plan.cost:.2f}{' (distance)' * (problem.objective == 'travel')}; "
        f"couriers used: {plan.couriers_used}; requests to backup: {len(plan.unserved)}."
    )
    if problem.objective:
        print(benchmark_sentence(plan))
    print_delays(plan)
    return 0
