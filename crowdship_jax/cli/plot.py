"""Draw a plan or a log as a map and a timeline, or a training run as its curves."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from crowdship_jax.cli.inputs import (
    add_input_arguments,
    options_of,
    refuse_overwriting,
)
from crowdship_jax.cli.roads import add_road_arguments, read_on_roads
from crowdship_jax.errors import CrowdshipError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", type=Path, metavar="PROBLEM|RUN", help="a problem, or a training run's folder"
    )
    parser.add_argument("plan", type=Path, nargs="?", metavar="PLAN", help="its plan or log")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="a .png, .svg or .pdf file (default: PLAN as .png, or RUN/curves.png)",
    )
    add_input_arguments(parser)
    add_road_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.plan:
        from crowdship_jax.formats.plans.reading import read_plan

        problem = read_on_roads(args.source, args)
        plan = read_plan(problem, args.plan, encoding=options_of(args).encoding)
        out = args.out or args.plan.with_suffix(".png")
        refuse_overwriting([args.source, args.plan], [out])
        plan.plot(out)
    else:
        from crowdship_jax.plots.training import plot_training

        metrics = args.source / "metrics.jsonl" if os.path.isdir(args.source) else args.source
        if metrics.suffix.lower() != ".jsonl" or not os.path.isfile(metrics):
            raise CrowdshipError(
                f"{args.source}: not a training run with a metrics.jsonl. "
                "To draw a plan, give both files: crowdship plot PROBLEM PLAN."
            )
        out = args.out or metrics.with_name("curves.png")
        plot_training(metrics, out)
    print(f"Wrote {out}")
    return 0
