"""The problems that a command is given, each with the files that its plan goes to."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from crowdship_jax.cli import inputs, messages
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.files import check_writable, write_atomically

if TYPE_CHECKING:
    from crowdship_jax.formats.problems.options import Options
    from crowdship_jax.model.problem import Problem
    from crowdship_jax.plan import Plan
    from crowdship_jax.roads.api import Roads

FILE_SUFFIXES = ".json", ".csv", ".xlsx", ".html", ".geojson", ".png"


@dataclass
class Job:
    path: Path
    name: str
    problem: Problem
    files: list[Path]
    pictures: list[Path]
    form: str  # of `--format`
    start: Plan | None = None
    plan: Plan | None = None
    compared: dict[str, Plan] = field(default_factory=dict)  # by label, for a page

    @property
    def label(self) -> str:
        """For messages: the path, and the name too where that tells problems apart."""
        return str(self.path) if self.name == self.problem.name else f"{self.path} ({self.name})"


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        action="append",
        default=[],
        metavar="PATH",
        help="the plan: .json, a .csv or .xlsx manifest, an .html map, .geojson or .sol; may "
        "repeat. For several problems, a folder",
    )
    add(
        "--format",
        type=str.lower,
        choices=["json", "csv", "xlsx", "html", "geojson", "sol", "vroom"],
        default="json",
        help="of the plans in an --out folder (default: json); vroom applies to a .json file too",
    )
    add("--plot", metavar="PATH", help="a .png, .svg or .pdf picture; for several, a folder")
    add("--each-day", action="store_true", help="make a problem of each day that the sheets hold")


def read_jobs(args: argparse.Namespace, roads: Roads | None, *, is_live: bool = False) -> list[Job]:
    """Everything that can be refused is, before JAX is loaded and before any solving.

    Afterwards `args.problems` has an entry for each problem, read or not: with `--each-day`, an
    export stands there once for each of its days. A live day is left to measure its own roads.
    """
    from crowdship_jax.formats.plans.writing import plan_writer
    from crowdship_jax.plots.figures import picture_format

    options = inputs.options_of(args)
    if args.each_day and args.day:
        raise CrowdshipError("--day and --each-day exclude each other. Give one.")
    if args.format == "vroom" and not args.out:
        raise CrowdshipError("--format vroom needs a file. Add --out FILE.")
    given = [*args.problems, getattr(args, "start_from", None)]
    inputs.check_settings_path(args, given)
    is_batch = len(args.problems) > 1 or args.each_day
    sources = list(_sources(args, options, roads))
    taken = [*args.problems, options.matrix, args.settings]
    args.problems = [source.path for source in sources]
    names, plots = [source.name for source in sources], [args.plot] if args.plot else []
    suffix = "json" if args.format == "vroom" else args.format
    files = [[_place(out, name, suffix, is_batch) for out in args.out] for name in names]
    pictures = [[_place(out, name, "png", is_batch) for out in plots] for name in names]
    outputs = [path for paths in files + pictures for path in paths]
    inputs.refuse_overwriting(taken, outputs)
    if args.save_settings and args.save_settings.resolve() in map(Path.resolve, outputs):
        raise CrowdshipError(f"{args.save_settings}: a plan goes there too. Choose another path.")
    for path in outputs:
        check_writable(path)
    for path in pictures[0]:
        picture_format(path)
    jobs, told = [], set()
    for index, source in enumerate(sources):
        if source.read is None:
            continue
        try:
            problem = source.read()
            for note in problem.notes:
                if (source.path, note) not in told:  # the days of one export share most
                    told.add((source.path, note))
                    print(note)
            for file in files[index]:
                plan_writer(problem, file, args.format)
            if roads and not is_live:
                problem = roads.measure(problem)
            jobs.append(
                Job(source.path, source.name, problem, files[index], pictures[index], args.format)
            )
        except CrowdshipError as error:
            messages.print_error(f"{source.name}: {error}" if args.each_day else error)
    if jobs:
        inputs.keep_settings(args)
    return jobs


class _Source(NamedTuple):
    path: Path
    name: str
    read: Callable[[], Problem] | None  # None if it has been refused already


def _sources(args: argparse.Namespace, options: Options, roads: Roads | None) -> Iterator[_Source]:
    from crowdship_jax.formats.problems.reading import read, read_each_day

    for path, name in zip(args.problems, _distinct_names(args.problems), strict=True):
        if not args.each_day:
            yield _Source(path, name, partial(read, path, **inputs.read_options(args), roads=roads))
            continue
        try:
            days = read_each_day(path, options)
        except CrowdshipError as error:
            messages.print_error(error)
            yield _Source(path, name, None)
        else:
            yield from (_Source(path, f"{name}-{day}", one) for day, one in days.items())


def _distinct_names(paths: list[Path]) -> list[str]:
    """Stems, numbered from the second of a kind. Some file systems ignore letter case."""
    from crowdship_jax.formats.problems.reading import problem_name

    stems = [problem_name(path) for path in paths]
    reserved, names = {stem.casefold() for stem in stems}, {}
    for stem in stems:
        name, number = stem, 1
        while name.casefold() in names or (number > 1 and name.casefold() in reserved):
            number += 1
            name = f"{stem}-{number}"
        names[name.casefold()] = name
    return list(names.values())


def _place(out: str, name: str, extension: str, is_batch: bool) -> Path:
    if os.path.isdir(out) or out.endswith(("/", os.sep)):
        return Path(out, f"{name}.{extension}")
    if is_batch and Path(out).suffix.lower() in FILE_SUFFIXES:
        raise CrowdshipError(f"{out}: several problems need a folder, not a file. See --format.")
    return Path(out, f"{name}.{extension}") if is_batch else Path(out)


def write_job(job: Job) -> bool:
    if job.plan is None:
        return False
    steps: list[tuple[Callable, Path]] = [
        (partial(_save, job, job.plan), path) for path in job.files
    ]
    steps += [(job.plan.plot, path) for path in job.pictures]
    is_complete = True
    for write, path in steps:
        try:
            write(path)
        except CrowdshipError as error:
            messages.print_error(error)
            (job.files if path in job.files else job.pictures).remove(path)
            is_complete = False
    return is_complete


def _save(job: Job, plan: Plan, path: Path) -> None:
    from crowdship_jax.formats.plans.html import plans_html
    from crowdship_jax.formats.plans.writing import write_plan

    if job.compared and path.suffix.lower() == ".html":
        write_atomically(path, plans_html(job.compared))
    else:
        write_plan(plan, path, job.form)


def print_written(jobs: list[Job]) -> None:
    written = [path for job in jobs if job.plan for path in job.files + job.pictures]
    if len(written) > 5:
        print(
            f"Wrote {len(written)} files to {', '.join(sorted({str(p.parent) for p in written}))}"
        )
    elif written:
        print(f"Wrote {', '.join(map(str, written))}")
