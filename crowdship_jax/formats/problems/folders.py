"""Finding the planner's sheets in a folder or a workbook, by their names."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.sheets import Sheet, csv_sheet
from crowdship_jax.formats.cells.table import heading_test
from crowdship_jax.formats.cells.text import decode, read_bytes
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.cells.workbooks import is_workbook, workbook_sheets
from crowdship_jax.formats.problems import settings
from crowdship_jax.formats.problems.columns import COLUMN_OF_HEADING
from crowdship_jax.formats.problems.headers import chosen_columns
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.sheet_tables import OtherSheets, is_table_sheet

NAMES = {
    "requests": ("requests", "request", "orders", "jobs", "deliveries"),
    "couriers": ("couriers", "courier", "drivers", "riders", "vehicles"),
    "matrix": ("matrix", "minutes", "traveltimes"),
    "settings": ("settings",),
}
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
WITHOUT_COURIERS = "For orders alone, say how many couriers there are, as in --fleet 20."


def find_roles(names: Iterable[str]) -> dict[str, str]:
    """Which of these sheets or file stems is the requests, the couriers, and so on."""
    squashed = {squash(name): name for name in reversed(list(names))}
    return {
        role: squashed[found]
        for role, known in NAMES.items()
        if (found := next((name for name in known if name in squashed), None))
    }


def require_roles(
    roles: dict[str, str], options: Options, source: object, pattern: str, found: Iterable[str]
) -> None:
    needed = ("requests",) if options.fleet else ("requests", "couriers")
    if missing := [pattern.format(role) for role in needed if role not in roles]:
        there = ", ".join(list(found)[:10]) or "nothing"
        remedy = f" {WITHOUT_COURIERS}" * ("couriers" not in roles and not options.fleet)
        raise CrowdshipError(
            f"{source}: there is no {' and no '.join(missing)}. Add or rename it; found: {there}."
            f"{remedy}"
        )


def list_folder(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise CrowdshipError(f"{folder}: cannot read: {error.strerror}. Check the path.") from error


def folder_sheets(folder: Path, options: Options) -> dict[str, Sheet]:
    everything = list_folder(folder)
    files = [path for path in everything if path.suffix.lower() in SUFFIXES]
    roles = find_roles(path.stem for path in files)
    require_roles(roles, options, folder, "{}.csv", (path.name for path in everything))
    sheets = {}
    for role, stem in roles.items():
        # "requests (1).csv" and "requests.xlsx" may be newer than "requests.csv", or older.
        alike = [path for path in files if squash(path.stem) == squash(stem)]
        exact = [path for path in alike if path.name.lower() == f"{role}.csv"] or alike
        if len(exact) > 1:
            both = " and ".join(path.name for path in exact)
            raise CrowdshipError(f"{folder}: {both} could each be the {role}. Keep one.")
        sheets[role] = open_sheet(exact[0], role, options)
    return sheets


def table_files(folder: Path, options: Options) -> OtherSheets:
    files = [path for path in list_folder(folder) if path.suffix.lower() in SUFFIXES]
    files.sort(key=lambda path: path.suffix.lower() == ".csv")  # of two alike, the last counts
    return {
        squash(path.stem): partial(open_sheet, path, squash(path.stem), options)
        for path in files
        if is_table_sheet(path.stem)
    }


def open_sheet(path: Path, role: str, options: Options) -> Sheet:
    content = read_bytes(path)
    if is_workbook(content):
        sheets = workbook_sheets(content, str(path))
        if not sheets:
            raise CrowdshipError(f"{path}: the workbook has no sheet of cells. Add one.")
        return sheets[find_roles(sheets).get(role, next(iter(sheets)))]
    return text_sheet(decode(content, path, options.encoding), path, role, options)


def text_sheet(text: str, path: Path, role: str, options: Options) -> Sheet:
    is_heading = None
    if role in COLUMN_OF_HEADING:
        is_heading = heading_test_for(role, options)
    elif role == "settings":
        is_heading = heading_test(settings.HEADINGS, {})
    return csv_sheet(text, str(path), is_heading)


def heading_test_for(table: str, options: Options) -> Callable[[object], bool]:
    return heading_test(COLUMN_OF_HEADING[table], chosen_columns(options, table))
