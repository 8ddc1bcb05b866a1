"""Recognising a problem's format by its content."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.text import decode, parse_json, read_bytes
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.cells.workbooks import is_workbook, workbook_sheets
from crowdship_jax.formats.problems import authors, folders, grubhub, li_lim, sartori_buriol
from crowdship_jax.formats.problems.export import Export
from crowdship_jax.formats.problems.json_file import from_json, refuse_oversized
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.records import export_of
from crowdship_jax.formats.problems.sheet_tables import is_table_sheet
from crowdship_jax.model.problem import Problem
from crowdship_jax.runtime.garbage import collector_paused


@collector_paused()
def read(path: str | Path, **options: Any) -> Problem:
    """The problem in a file or folder of any format in docs/formats.md and docs/sheets.md.

    Options: `unit`, `metric`, `backup`, `defaults`, `columns`, `ignore`, `matrix`, `encoding`,
    `date_order`, `due_after`, `fleet`, `day`, `skip_faulty`, `vehicles_first`, and `settings` for
    a file of these. `roads` measure VROOM's input where it has no matrix.
    Raises `CrowdshipError` with every fault found; doubts are `InputWarning`s.
    """
    given = Options.of(options)
    content = _open(Path(path), given)
    return content.problem(given.day) if isinstance(content, Export) else content


def read_each_day(path: Path, options: Options) -> dict[date, Callable[[], Problem]]:
    """The days of an export, each to be read when called, so that a faulty one costs no other."""
    export = _open(path, replace(options, each_day=True))
    assert isinstance(export, Export)  # other formats refuse the option
    return {day: partial(export.problem, day) for day in export.days.all()}


def _open(path: Path, given: Options) -> Problem | Export:
    name = problem_name(path)
    if folder := _folder(path):
        if grubhub.is_grubhub(folder):
            return grubhub.read_grubhub(folder, _without_sheets(given, path), name)
        return export_of(
            folders.folder_sheets(folder, given), given, name, folders.table_files(folder, given)
        )
    content = read_bytes(path)
    if is_workbook(content):
        return _read_workbook(content, path, given, name)
    text = decode(content, path, given.encoding)
    if li_lim.is_li_lim(text):
        return li_lim.read_li_lim(text, str(path), _without_sheets(given, path), name)
    if sartori_buriol.is_sartori_buriol(text):
        options = _without_sheets(given, path)
        return sartori_buriol.read_sartori_buriol(text, str(path), options, name)
    if path.suffix.lower() == ".json" or text.lstrip()[:1] in ("{", "/", ""):
        refuse_oversized(text, path)
        return from_json(parse_json(text, path), str(path), _without_sheets(given, path), name)
    if given.fleet:
        return export_of(
            {"requests": folders.text_sheet(text, path, "requests", given)}, given, name
        )
    raise CrowdshipError(
        f"{path}: the format is not recognised. Give problem JSON, VROOM's JSON, a folder with "
        "requests.csv and couriers.csv, a workbook with those two sheets, a file of Li & Lim or of "
        "Sartori and Buriol, or a Grubhub folder. "
        f"{folders.WITHOUT_COURIERS}"
    )


def problem_name(path: Path) -> str:
    path = Path(os.path.abspath(path))
    if _is_one_of_the_sheets(path):
        return path.parent.name
    name = path.name if os.path.isdir(path) else path.stem
    return name.encode(errors="replace").decode()


def input_files(path: Path) -> list[Path]:
    """The files that `read` may open for this path."""
    if not (folder := _folder(path)):
        return [path]
    files = folders.list_folder(folder)
    stems = {*folders.find_roles(file.stem for file in files).values(), *grubhub.FILES}
    stems |= {file.stem for file in files if is_table_sheet(file.stem)}
    return [
        file for file in files if file.stem in stems and file.suffix.lower() in folders.SUFFIXES
    ]


def _folder(path: Path) -> Path | None:
    return path if os.path.isdir(path) else path.parent if _is_one_of_the_sheets(path) else None


def _is_one_of_the_sheets(path: Path) -> bool:
    is_text = path.suffix.lower() in (".csv", ".tsv") and os.path.isfile(path)
    return is_text and path.stem.lower() in (*folders.NAMES["requests"], *folders.NAMES["couriers"])


def _read_workbook(content: bytes, path: Path, options: Options, name: str) -> Problem | Export:
    sheets = workbook_sheets(content, str(path))
    roles = folders.find_roles(sheets)
    if "requests" not in roles:
        for sheet in filter(authors.is_authors_sheet, sheets.values()):
            return authors.read_authors_sheet(sheet, _without_sheets(options, path), name)
        others = [title for title in sheets if title not in roles.values()]
        if options.fleet and others:
            is_heading = folders.heading_test_for("requests", options)
            roles["requests"] = max(others, key=lambda title: sheets[title].header(is_heading)[0])
    folders.require_roles(roles, options, path, "sheet named {}", sheets)
    tables = {squash(title): partial(sheets.__getitem__, title) for title in sheets}
    return export_of({role: sheets[roles[role]] for role in roles}, options, name, tables)


def _without_sheets(options: Options, path: Path) -> Options:
    if options.matrix is not None:
        raise CrowdshipError(
            f"{path}: --matrix goes with requests and couriers sheets. Convert the problem to CSV."
        )
    return options.without_sheets(path)
