"""Recognising a problem's format by its content."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.sheets import is_workbook, workbook_sheets
from crowdship_jax.formats.cells.text import decode, parse_json, read_bytes
from crowdship_jax.formats.faults import warn
from crowdship_jax.formats.problems import authors, folders, grubhub, li_lim
from crowdship_jax.formats.problems.json_file import from_json
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.records import from_sheets_and_matrix
from crowdship_jax.model.problem import Problem


def read(path: str | Path, **options: Any) -> Problem:
    """The problem in a file or folder of any format in docs/formats.md.

    Options: `unit`, `metric`, `backup`, `defaults`, `columns`, `matrix`, `encoding`, `date_order`.
    Raises `CrowdshipError` with every fault found; doubts are `InputWarning`s.
    """
    path, given = Path(path), Options.of(options)
    name = problem_name(path)
    if folder := _folder(path):
        if grubhub.is_grubhub(folder):
            return grubhub.read_grubhub(folder, _without_sheets(given, path), name)
        return from_sheets_and_matrix(folders.folder_sheets(folder, given), given, name)
    content = read_bytes(path)
    if is_workbook(content):
        return _read_workbook(content, path, given, name)
    text = decode(content, path, given.encoding)
    if li_lim.is_li_lim(text):
        return li_lim.read_li_lim(text, str(path), _without_sheets(given, path), name)
    if path.suffix.lower() == ".json" or text.lstrip()[:1] in ("{", "/", ""):
        return from_json(parse_json(text, path), str(path), _without_sheets(given, path), name)
    raise CrowdshipError(
        f"{path}: the format is not recognised. Give problem JSON, a folder with requests.csv and "
        "couriers.csv, a workbook with those two sheets, a Li & Lim file or a Grubhub folder."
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
    return [
        file for file in files if file.stem in stems and file.suffix.lower() in folders.SUFFIXES
    ]


def _folder(path: Path) -> Path | None:
    return path if os.path.isdir(path) else path.parent if _is_one_of_the_sheets(path) else None


def _is_one_of_the_sheets(path: Path) -> bool:
    is_text = path.suffix.lower() in (".csv", ".tsv") and os.path.isfile(path)
    return is_text and path.stem.lower() in (*folders.NAMES["requests"], *folders.NAMES["couriers"])


def _read_workbook(content: bytes, path: Path, options: Options, name: str) -> Problem:
    sheets = workbook_sheets(content, str(path))
    roles = folders.find_roles(sheets)
    if "requests" not in roles:
        for sheet in filter(authors.is_authors_sheet, sheets.values()):
            return authors.read_authors_sheet(sheet, _without_sheets(options, path), name)
    folders.require_both(roles, path, "sheet named {}", sheets)
    return from_sheets_and_matrix({role: sheets[roles[role]] for role in roles}, options, name)


def _without_sheets(options: Options, path: Path) -> Options:
    if options.matrix is not None:
        raise CrowdshipError(
            f"{path}: --matrix goes with requests and couriers sheets. Convert the problem to CSV."
        )
    if options.columns:
        warn(f"{path}: --column does not apply to this format.")
    return options
