"""The problems that a command is given, each with the files that its plan goes to."""

from __future__ import annotations

import argparse
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from crowdship_jax.cli import inputs, messages
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.files import check_writable

if TYPE_CHECKING:
    from crowdship_jax.model.problem import Problem
    from crowdship_jax.plan import Plan


@dataclass
class Job:
    path: Path
    name: str
    problem: Problem
    files: list[Path]
    pictures: list[Path]
    plan: Plan | None = None


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        action="append",
        default=[],
        metavar="PATH",
        help="the plan: .json, a .csv or .xlsx manifest, .geojson or .sol; may repeat. "
        "For several problems, a folder",
    )
    add(
        "--format",
        type=str.lower,
        choices=["json", "csv", "xlsx", "geojson", "sol"],
        default="json",
        help="of the plans in an --out folder (default: json)",
    )
    add("--plot", metavar="PATH", help="a .png, .svg or .pdf picture; for several, a folder")


def read_jobs(args: argparse.Namespace) -> list[Job]:
    """Everything that can be refused is, before JAX is loaded and before any solving."""
    from crowdship_jax.formats.plans.writing import plan_writer
    from crowdship_jax.formats.problems.options import Options
    from crowdship_jax.plots.figures import picture_format

    Options.of(inputs.read_options(args))
    is_batch = len(args.problems) > 1
    names, plots = _distinct_names(args.problems), [args.plot] if args.plot else []
    files = [[_place(out, name, args.format, is_batch) for out in args.out] for name in names]
    pictures = [[_place(out, name, "png", is_batch) for out in plots] for name in names]
    outputs = [path for paths in files + pictures for path in paths]
    inputs.refuse_overwriting([*args.problems, args.matrix], outputs)
    for path in outputs:
        check_writable(path)
    for path in pictures[0]:
        picture_format(path)
    jobs = []
    for index, path in enumerate(args.problems):
        try:
            problem = inputs.read_problem(path, args)
            for file in files[index]:
                plan_writer(problem, file)
            jobs.append(Job(path, names[index], problem, files[index], pictures[index]))
        except CrowdshipError as error:
            messages.print_error(error)
    return jobs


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
    if is_batch and Path(out).suffix.lower() in (".json", ".csv", ".xlsx", ".geojson", ".png"):
        raise CrowdshipError(f"{out}: several problems need a folder, not a file. See --format.")
    return Path(out, f"{name}.{extension}") if is_batch else Path(out)


def write_job(job: Job) -> bool:
    if job.plan is None:
        return False
    steps = [(job.plan.save, path) for path in job.files]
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


def print_written(jobs: list[Job]) -> None:
    written = [path for job in jobs if job.plan for path in job.files + job.pictures]
    if len(written) > 5:
        print(
            f"Wrote {len(written)} files to {', '.join(sorted({str(p.parent) for p in written}))}"
        )
    elif written:
        print(f"Wrote {', '.join(map(str, written))}")
