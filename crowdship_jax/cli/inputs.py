"""The flags of every command that reads a problem."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.fields import DEFAULTS

if TYPE_CHECKING:
    from crowdship_jax.model.problem import Problem

PROBLEM_HELP = (
    "problem JSON, a folder with requests.csv and couriers.csv, a workbook with those two sheets, "
    "one of the paper's .xlsx files, a Li & Lim file or a Grubhub folder"
)


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading problems")
    repeated: dict[str, Any] = {"type": _pair, "action": "append", "default": []}
    group.add_argument(
        "--column", metavar="NAME=HEADING", help="such as ready=ready_time; may repeat", **repeated
    )
    group.add_argument(
        "--default",
        metavar="NAME=VALUE",
        help="for a missing column or an empty cell, such as capacity=10; may repeat",
        **repeated,
    )
    group.add_argument("--unit", type=str.lower, choices=["mi", "km"], help="(default: mi)")
    group.add_argument(
        "--metric",
        type=str.lower,
        choices=["euclidean", "manhattan", "haversine"],
        help="for x and y (default: euclidean)",
    )
    group.add_argument("--matrix", type=Path, metavar="CSV", help="travel times in minutes")
    group.add_argument(
        "--backup-depot",
        type=float,
        nargs=2,
        metavar=("X", "Y"),
        help="or LON LAT (default: the mean of the pickups)",
    )
    for key, letter, unit in (
        ("speed", "V", "mph"),
        ("pay", "P", "a minute"),
        ("service", "M", "min"),
    ):
        default = f"(default: {DEFAULTS[f'backup_{key}']:g} {unit})"
        group.add_argument(f"--backup-{key}", type=float, metavar=letter, help=default)
    group.add_argument("--encoding", help="of files that are not Unicode, such as cp1250")
    group.add_argument(
        "--date-order", type=str.lower, choices=["dmy", "mdy"], help="of dates like 02/03/2026"
    )


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip().lower(), value.strip()


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    vehicle = {key: getattr(args, f"backup_{key}") for key in ("depot", "speed", "pay", "service")}
    return {
        "columns": dict(args.column),
        "defaults": dict(args.default),
        "backup": {key: value for key, value in vehicle.items() if value is not None},
        **{
            key: getattr(args, key)
            for key in ("unit", "metric", "matrix", "encoding", "date_order")
        },
    }


def read_problem(path: Path, args: argparse.Namespace) -> Problem:
    """Prints how the file was read."""
    from crowdship_jax.formats import read

    problem = read(path, **read_options(args))
    for note in problem.notes:
        print(note)
    return problem


def refuse_overwriting(inputs: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    """A problem may be a folder, or be named by one of its sheets; then all its sheets count."""
    from crowdship_jax.formats.problems.reading import input_files

    taken = {_identity(file) for path in inputs if path for file in input_files(path)} - {None}
    for path in outputs:
        if _identity(path) in taken:
            raise CrowdshipError(f"{path}: this would overwrite an input. Choose another path.")


def _identity(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_dev, path.stat().st_ino) if os.path.isfile(path) else None
