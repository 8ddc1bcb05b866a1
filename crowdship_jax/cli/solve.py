"""Plan routes for one problem or many."""

from __future__ import annotations

import argparse
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdship_jax.cli import inputs, messages
from crowdship_jax.cli.jobs import Job, add_output_arguments, print_written, read_jobs, write_job
from crowdship_jax.cli.numbers import natural, positive_int, seconds
from crowdship_jax.cli.progress import ProgressLine
from crowdship_jax.cli.roads import add_road_arguments, roads_of
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime import devices
from crowdship_jax.solving.methods import METHODS

if TYPE_CHECKING:
    from crowdship_jax.plan import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problems", type=Path, nargs="+", metavar="PROBLEM", help=inputs.PROBLEM_HELP)
    add_output_arguments(parser)
    add("--method", type=str.lower, choices=[*METHODS], default="search", help="(default: search)")
    add("--policy", metavar="P", help="a policy file, random, or fixed (default: the shipped one)")
    add("--time-limit", type=seconds, metavar="S", help="seconds a problem (default: by its size)")
    add("--rounds", type=natural, metavar="N", help="a budget that gives one plan for one seed")
    add("--seed", type=natural, default=0, metavar="N", help="(default: 0)")
    add("--samples", type=positive_int, default=1, metavar="N", help="runs to keep the best of")
    add(
        "--start-from",
        type=Path,
        metavar="PLAN",
        help="an earlier plan to mend, complete and improve",
    )
    inputs.add_input_arguments(parser)
    add_road_arguments(parser)
    devices.add_device_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if not devices.asks_for_hosts(args):
        return _run(args)
    from crowdship_jax.runtime.supervisor import supervise

    return supervise(_run, args)


def _run(args: argparse.Namespace) -> int:
    """A problem that fails is reported and costs no other its plan."""
    if (len(args.problems) > 1 or args.each_day) and args.start_from:
        raise CrowdshipError("--start-from goes with one problem. Solve them one at a time.")
    jobs = read_jobs(args, roads_of(args))
    if not jobs:
        return 2
    options = {key: getattr(args, key) for key in ("method", "policy", "rounds", "seed", "samples")}
    options["time_limit" if len(jobs) == 1 else "time_each"] = args.time_limit
    for job in jobs:
        job.start = _start(job, args)
    print(f"Devices: {devices.describe_devices(devices.devices_from_arguments(args))}")
    was_interrupted = _solve(jobs, options)
    if _hosts()[0] > 0 and not was_interrupted:  # the first host has all plans, and writes them
        return 0 if all(job.plan for job in jobs) else 2
    _explain(jobs)
    failures = len(args.problems) - sum(map(write_job, jobs))
    _report(jobs, shows_routes=not args.out)
    if was_interrupted:
        return 128 + signal.SIGINT
    if failures and len(args.problems) > 1:
        messages.print_error(f"{failures} of {len(args.problems)} problems failed; see above.")
    return 2 if failures else 0


def _start(job: Job, args: argparse.Namespace) -> Plan | None:
    """The user's, or else the one in the problem's own file, such as VROOM's `steps`."""
    from crowdship_jax.formats.plans.reading import read_plan
    from crowdship_jax.formats.plans.start import starting_plan

    if not args.start_from:
        return starting_plan(job.problem)
    encoding = inputs.options_of(args).encoding
    return read_plan(job.problem, args.start_from, encoding=encoding, repair=True)


def _solve(jobs: list[Job], options: dict[str, Any]) -> bool:
    """Fills in the plans. Returns whether Ctrl-C or SIGTERM cut the work short."""
    earlier = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        with ProgressLine() as progress:
            errors = _solve_together(jobs, options | {"on_event": progress})
    except KeyboardInterrupt:
        kept = sum(job.plan is not None for job in jobs)
        messages.print_warning(
            f"interrupted; keeping the best plan so far for {kept} of {len(jobs)}."
        )
        return True
    finally:
        signal.signal(signal.SIGTERM, earlier)
    is_general = len(errors) == len(jobs) and len({error for _, error in errors}) == 1
    for job, error in errors[: 1 if is_general else None]:
        messages.print_error(error if is_general else f"{job.label}: {error}")
    return False


def _solve_together(jobs: list[Job], options: dict[str, Any]) -> list[tuple[Job, str]]:
    """If the method refuses the batch, its halves are tried, down to the problems at fault."""
    from crowdship_jax.solving.api import solve_batch
    from crowdship_jax.solving.events import Interrupted

    def keep(plans: Sequence[Plan | None]) -> None:
        for job, plan in zip(jobs, plans, strict=True):
            job.plan = plan

    starts = [job.start for job in jobs] if any(job.start for job in jobs) else None
    try:
        keep(solve_batch([job.problem for job in jobs], start_from=starts, **options))
        return []
    except Interrupted as interruption:
        keep(interruption.plans)
        raise
    except CrowdshipError as error:
        if _hosts()[1] > 1:  # the others cannot know that this one starts again
            raise
        if len(jobs) == 1:
            return [(jobs[0], str(error))]
    half = len(jobs) // 2
    return _solve_together(jobs[:half], options) + _solve_together(jobs[half:], options)


def _hosts() -> tuple[int, int]:
    """This process's number, and how many there are."""
    import jax

    return jax.process_index(), jax.process_count()


def _explain(jobs: list[Job]) -> None:
    """Work out the reasons that will be shown or written now, so that the seconds count them."""
    from crowdship_jax.solving.call import explained

    for job in jobs:
        if job.plan and (job.files or len(jobs) == 1):
            job.plan = explained(job.plan)


def _report(jobs: list[Job], *, shows_routes: bool) -> None:
    plans = {job.name: job.plan for job in jobs if job.plan}
    messages.print_summaries(plans)
    if len(jobs) == 1 and jobs[0].plan:
        if (jobs[0].plan.details.get("bound") or 0) > 0:
            print(f"No plan costs less than {jobs[0].plan.details['bound']:.2f}.")
        if shows_routes:
            messages.print_routes(jobs[0].plan)
        messages.print_reasons(jobs[0].plan)
    print_written(jobs)
