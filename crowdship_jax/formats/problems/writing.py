"""Writing a problem in the format that the path's extension asks for."""

from __future__ import annotations

import os
from pathlib import Path

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.sheets import csv_bytes, workbook_bytes
from crowdship_jax.formats.cells.text import dump_json
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.problems.folders import find_roles, list_folder
from crowdship_jax.formats.problems.json_file import to_dict
from crowdship_jax.formats.problems.sheet_tables import is_table_sheet
from crowdship_jax.formats.problems.sheet_writing import problem_sheets
from crowdship_jax.model.problem import Problem
from crowdship_jax.runtime.files import write_atomically


def write_problem(problem: Problem, path: str | Path) -> None:
    """As .json, as an .xlsx workbook, or else as a folder of CSV files."""
    path = Path(path)
    if path.suffix.lower() == ".json":
        write_atomically(path, dump_json(to_dict(problem)))
        return
    sheets = problem_sheets(problem)
    if path.suffix.lower() == ".xlsx":
        write_atomically(path, workbook_bytes(sheets))
        return
    stems = [file.stem for file in list_folder(path)] if os.path.isdir(path) else []
    stale = {squash(stem) for stem in stems if is_table_sheet(stem)} - set(map(squash, sheets))
    if stale if "matrix" in sheets else "matrix" in find_roles(stems):
        raise CrowdshipError(
            f"{path}: it holds another problem's matrix, which would be read with this one. "
            "Delete that, or choose another folder."
        )
    for name, rows in sheets.items():
        write_atomically(path / f"{name}.csv", csv_bytes(rows))
