"""Play days as they happen, knowing only what has been placed or announced by each minute."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from crowdship_jax.cli import inputs, messages
from crowdship_jax.cli.jobs import Job, add_output_arguments, print_written, read_jobs, write_job
from crowdship_jax.cli.numbers import minutes, natural, share
from crowdship_jax.cli.progress import ProgressLine
from crowdship_jax.cli.roads import add_road_arguments, roads_of
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime import devices

if TYPE_CHECKING:
    from crowdship_jax.live.measures import DayMeasures
    from crowdship_jax.plan import Plan
    from crowdship_jax.roads.api import Roads

HEADER = ["day", "policy", "cost", "to backup", "to door, mean", "90%", "couriers used", "busy"]
FORMATS = ".2f", ".4g", ".1f", ".1f", ".4g", ".0%"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problems", type=Path, nargs="+", metavar="DAY", help=inputs.PROBLEM_HELP)
    add_output_arguments(parser)
    add("--policy", metavar="P", help="a policy file, myopic or fixed (default: the shipped one)")
    add("--every", type=minutes, default=2.0, metavar="MINUTES", help="between decisions (2)")
    add("--rounds", type=natural, metavar="N", help="for each decision (default: by what is open)")
    add("--seed", type=natural, default=0, metavar="N", help="(default: 0)")
    add("--refusals", type=share, default=0.0, metavar="SHARE", help="of offers refused (0)")
    add("--compare", action="store_true", help="add myopic, and a plan made with hindsight")
    inputs.add_input_arguments(parser)
    add_road_arguments(parser)
    devices.add_device_arguments(parser, hosts=False)


def run(args: argparse.Namespace) -> int:
    """Each log is written as soon as its day is over. A day that fails costs no other its log."""
    roads = roads_of(args)
    jobs = read_jobs(args, roads, is_live=True)
    if not jobs:
        return 2
    devices.devices_from_arguments(args)

    from crowdship_jax.live.policies import controller_for

    controller_for(args.policy)
    results, finished = {}, 0
    try:
        with ProgressLine("Simulating", keeps_best=False) as progress:
            for number, job in enumerate(jobs):
                try:
                    results[job.name] = _play(job, args, roads, _part(progress, number, len(jobs)))
                    finished += write_job(job)
                except CrowdshipError as error:
                    messages.print_error(f"{job.path}: {error}")
    finally:
        _report(results)
        if len(jobs) == 1 and jobs[0].plan:
            messages.print_reasons(jobs[0].plan)
        print_written(jobs)
    return 0 if finished == len(args.problems) else 2


def _part(progress: ProgressLine, number: int, count: int) -> Callable[[object], None]:
    from crowdship_jax.solving.events import Progress

    def tell(event: object) -> None:
        if isinstance(event, Progress):
            event = Progress((number + event.done) / count, None)
        progress(event)

    return tell


def _play(
    job: Job, args: argparse.Namespace, roads: Roads | None, tell: Callable[[object], None]
) -> dict[str, DayMeasures]:
    from crowdship_jax.live.measures import measure
    from crowdship_jax.live.simulation import simulate

    if "placed" not in job.problem.rule_values and job.problem.num_requests:
        messages.print_warning(
            f"{job.path}: no request has a `placed` time, so all are known from the start. For a "
            "live day, add that column, or name it with --column placed=HEADING."
        )
    options = {key: getattr(args, key) for key in ("every", "rounds", "seed", "refusals")}
    options["roads"] = roads
    job.plan = simulate(job.problem, policy=args.policy, on_event=tell, **options)
    plans: dict[str, Plan] = {args.policy or "learned": job.plan}
    if args.compare:
        from crowdship_jax.solving.api import solve

        if "myopic" not in plans:
            plans["myopic"] = simulate(job.problem, policy="myopic", on_event=tell, **options)
        job.compared = dict(plans)
        plans["hindsight"] = solve(job.plan.problem, seed=args.seed, on_event=tell)
    return {name: measure(plan) for name, plan in plans.items()}


def _report(results: dict[str, dict[str, DayMeasures]]) -> None:
    if not results:
        return
    days = [(day, dict[str, tuple](by_policy)) for day, by_policy in results.items()]
    policies = list(days[0][1])
    if len(days) > 1:
        columns = {name: zip(*(day[name] for _, day in days), strict=True) for name in policies}
        means = {name: tuple(sum(one) / len(one) for one in c) for name, c in columns.items()}
        days.append((f"mean of {len(days)}", means))
    is_compared = len(policies) > 1
    rows = [HEADER + ["over myopic"] * is_compared]
    for day, by_policy in days:
        for name, values in by_policy.items():
            pairs = zip(values, FORMATS, strict=True)
            rows.append([day, name, *("-" if math.isnan(v) else format(v, f) for v, f in pairs)])
            if is_compared:
                myopic = by_policy["myopic"][0]
                rows[-1].append(f"{values[0] / myopic - 1:+.1%}" if myopic else "-")
    messages.print_table(rows)
    print("Times to the door are minutes from placing; busy is the share of the shifts in use.")
