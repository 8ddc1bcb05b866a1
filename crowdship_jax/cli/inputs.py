"""The flags of every command that reads a problem."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdship_jax.cli.numbers import positive_int
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.model.fields import DEFAULTS

if TYPE_CHECKING:
    from crowdship_jax.formats.problems.options import Options
    from crowdship_jax.model.problem import Problem

PROBLEM_HELP = (
    "problem JSON, VROOM's JSON, a folder with requests.csv and couriers.csv, a workbook with "
    "those two sheets, or a benchmark's file: the paper's, Li & Lim, Sartori and Buriol, Grubhub"
)
PLAIN_OPTIONS = (
    *("unit", "metric", "matrix", "encoding", "date_order"),
    *("ignore", "due_after", "day", "settings"),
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
    group.add_argument(
        "--ignore", action="append", metavar="HEADING", help="a column not to read; may repeat"
    )
    group.add_argument(
        "--due-after",
        type=float,
        metavar="MINUTES",
        help="from ready to due, for requests without a deadline",
    )
    group.add_argument(
        "--fleet",
        type=_copies,
        action="append",
        metavar="[ID=]N",
        help="N couriers like the one with this id, like the only one, or with no sheet of "
        "couriers like --default says; may repeat",
    )
    group.add_argument("--day", metavar="DATE", help="only this day's rows, such as 2026-03-14")
    group.add_argument(
        "--skip-faulty", action="store_true", help="go on without faulty rows, and list them"
    )
    group.add_argument(
        "--vehicles-first",
        action="store_true",
        help="for Li & Lim or Sartori and Buriol: their published objective, not least travel",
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
    group.add_argument("--settings", type=Path, metavar="FILE", help="saved flags of this group")
    group.add_argument("--save-settings", type=Path, metavar="FILE", help="save them, if they work")


def _copies(text: str) -> tuple[str, int]:
    name, _, count = text.rpartition("=")
    return name.strip(), positive_int(count.strip())


def _fleet(copies: list[tuple[str, int]] | None) -> int | dict[str, int] | None:
    fleet = dict(copies or ())
    if "" in fleet and len(fleet) > 1:
        raise CrowdshipError("--fleet: with several, give each its courier, as in --fleet bike=20.")
    return fleet.get("") or fleet or None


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
        "fleet": _fleet(args.fleet),
        "skip_faulty": args.skip_faulty or None,
        "vehicles_first": args.vehicles_first or None,
        **{key: getattr(args, key) for key in PLAIN_OPTIONS},
    }


def options_of(args: argparse.Namespace) -> Options:
    """The flags and the saved settings together."""
    from crowdship_jax.formats.problems.options import Options

    return Options.of(read_options(args))


def read_problem(path: Path, args: argparse.Namespace, roads: Any = None) -> Problem:
    """For a command that reads one problem. Prints how the file was read."""
    from crowdship_jax.formats import read

    check_settings_path(args, [path, getattr(args, "plan", None)])
    problem = read(path, **read_options(args), roads=roads)
    for note in problem.notes:
        print(note)
    keep_settings(args)
    return problem


def check_settings_path(args: argparse.Namespace, sources: Iterable[Path | None]) -> None:
    from crowdship_jax.runtime.files import check_writable

    if args.save_settings:
        refuse_overwriting([*sources, args.matrix], [args.save_settings])
        check_writable(args.save_settings)


def keep_settings(args: argparse.Namespace) -> None:
    """Once the flags have worked: save them, or print them in the form in which they are saved."""
    from crowdship_jax.formats.problems.options import Options, dump_settings
    from crowdship_jax.runtime.files import write_atomically

    options = options_of(args)
    if args.save_settings:
        write_atomically(args.save_settings, dump_settings(options, indent=2) + "\n")
        print(f"Saved the settings. To use them again: --settings {args.save_settings}")
    elif options.as_settings() != Options.of({"settings": args.settings}).as_settings():
        print("These settings worked. Keep them with --save-settings FILE, for --settings FILE:")
        print(dump_settings(options))


def refuse_overwriting(inputs: Iterable[Path | None], outputs: Iterable[Path]) -> None:
    """A problem may be a folder, or be named by one of its sheets; then all its sheets count."""
    from crowdship_jax.formats.problems.reading import input_files

    taken = {_identity(file) for path in inputs if path for file in input_files(path)} - {None}
    for path in outputs:
        if _identity(path) in taken:
            raise CrowdshipError(f"{path}: this would overwrite an input. Choose another path.")


def _identity(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_dev, path.stat().st_ino) if os.path.isfile(path) else None
