"""Problems from Python's own tables: lists of dicts, dicts of columns, and data frames."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.sheets import Sheet
from crowdship_jax.formats.problems.export import Export
from crowdship_jax.formats.problems.folders import open_sheet
from crowdship_jax.formats.problems.matrix import Matrix
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.sheet_tables import OtherSheets
from crowdship_jax.model.problem import Problem
from crowdship_jax.runtime.garbage import collector_paused

HEADER_OF_EMPTY = {
    "requests": "id pickup_{0} pickup_{1} delivery_{0} delivery_{1} pickup delivery backup_cost",
    "couriers": "id origin_{0} origin_{1} origin",
}


@collector_paused()
def from_records(requests: Any, couriers: Any, *, name: str = "", **options: Any) -> Problem:
    """A problem from two tables with the columns of the CSV files, and `read`'s options.

    Each table is a list of dicts, a dict of columns or a data frame. None is an empty cell, and so
    is NaN in a data frame. Faults count rows from 0.
    """
    given = Options.of(options)
    tables = {"requests": _rows(requests, "requests"), "couriers": _rows(couriers, "couriers")}
    headings = " ".join(str(cell).lower() for rows in tables.values() for cell in rows[0])
    axes = ("lon", "lat") if "lat" in headings.replace("latest", "") else ("x", "y")
    for key, rows in tables.items():
        rows[0] = rows[0] or HEADER_OF_EMPTY[key].format(*axes).split()
    sheets = {key: Sheet(key, rows.copy, first_row=-1) for key, rows in tables.items()}
    if given.fleet and len(tables["couriers"]) == 1:
        del sheets["couriers"]
    return export_of(sheets, given, name).problem(given.day)


def export_of(
    sheets: dict[str, Sheet], options: Options, name: str, tables: OtherSheets | None = None
) -> Export:
    """The matrix of the options, in whatever form, takes the place of the sheets' own."""
    matrix = options.matrix
    if matrix is None:
        return Export(sheets, options, name, tables=tables)
    others = {key: sheet for key, sheet in sheets.items() if key != "matrix"}
    if isinstance(matrix, str | Path):
        others["matrix"] = open_sheet(Path(matrix), "matrix", options)
    elif hasattr(matrix, "columns") and hasattr(matrix, "index"):
        header, *rows = _frame_rows(matrix)
        named = [[label, *row] for label, row in zip(matrix.index, rows, strict=True)]
        others["matrix"] = Sheet("matrix", [["from", *header], *named].copy, first_row=-1)
    else:
        plain = matrix if isinstance(matrix, list | tuple) else np.atleast_1d(matrix)
        return Export(others, options, name, Matrix("matrix", plain), tables)
    return Export(others, options, name, tables=tables)


def _rows(table: Any, source: str) -> list[list[Any]]:
    """The header, then the rows."""
    if hasattr(table, "isna") and hasattr(table, "columns"):
        is_indexed = table.index.name is not None and table.index.name not in table.columns
        return _frame_rows(table.reset_index() if is_indexed else table)
    if hasattr(table, "to_dicts"):  # Polars
        table = table.to_dicts()
    if isinstance(table, Mapping):
        try:
            rows = [list(map(_plain, row)) for row in zip(*table.values(), strict=True)]
        except (TypeError, ValueError) as error:
            raise CrowdshipError(
                f"{source}: give each column as a list, all equally long."
            ) from error
        return [list(table), *rows]
    records = list(table) if isinstance(table, Iterable) else [table]
    if not all(isinstance(record, Mapping) for record in records):
        raise CrowdshipError(f"{source}: give a list of dicts, a dict of columns or a data frame.")
    header = list(dict.fromkeys(key for record in records for key in record))
    return [header, *([_plain(record.get(key)) for key in header] for record in records)]


def _frame_rows(frame: Any) -> list[list[Any]]:
    cells = frame.astype(object).where(~frame.isna(), None)
    return [list(frame.columns), *(list(map(_plain, row)) for row in cells.to_numpy())]


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return cell.astype(f"{cell.dtype.char}8[us]").item()
    return cell.tolist() if isinstance(cell, np.generic | np.ndarray) else cell
