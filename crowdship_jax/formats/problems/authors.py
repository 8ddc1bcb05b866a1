"""The workbooks of Ahamed, Zou, Farazi and Tulabandhula, behind their Tables 3 and 4."""

from __future__ import annotations

from typing import Any

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import EITHER_MARK, read_cell, to_float
from crowdship_jax.formats.cells.sheets import Sheet
from crowdship_jax.formats.cells.table import heading_test, read_table
from crowdship_jax.formats.faults import Faults, KeyPath
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.validation import build_problem
from crowdship_jax.model.problem import Problem

HEADINGS = {
    "weightcrs": "Weight_CRS",
    "twnode": "TW_node",
    "servicetime": "ServiceTime",
    "xcoord": "XCoord",
    "ycoord": "YCoord",
    "availability": "Availability",
}
COLUMN_OF_KEY = {"weight": "Weight_CRS", "service": "ServiceTime", "end": "Availability"}
COLUMN_OF_KEY |= {"earliest": "TW_node", "latest": "TW_node"}
CAPACITY = 10  # section 4.1.1; the files do not hold it


def is_authors_sheet(sheet: Sheet) -> bool:
    return sheet.header(heading_test(HEADINGS, {}))[0] >= 4


def read_authors_sheet(sheet: Sheet, options: Options, name: str) -> Problem:
    """Rows are the pickups, the deliveries in the same order, then the couriers."""
    faults = Faults()
    table = read_table(sheet, HEADINGS, faults, 2 * limits.MAX_REQUESTS + limits.MAX_COURIERS)
    rows = table.records(dict.fromkeys(HEADINGS.values(), _number), faults)
    faults.raise_if_any()
    count = sum(row["Weight_CRS"] > 0 for row in rows)
    expected = [row["Weight_CRS"] for row in rows[:count]]
    expected = [*map(abs, expected), *(-weight for weight in expected)]
    for index, row in enumerate(rows):
        if row["Weight_CRS"] != (weight := expected[index] if index < 2 * count else 0):
            order = "List the pickups, their deliveries with the weight negated, then the couriers."
            faults.add(table.where(index, "Weight_CRS"), f"expected {weight:g}. {order}")
    if len(rows) < 2 * count:
        faults.add(table.source, "some pickups have no delivery. Is the sheet truncated?")
    faults.raise_if_any()

    def locate(field: KeyPath) -> str:
        if len(field) < 2 or field[0] not in ("requests", "couriers"):
            return f"{table.source}, {' '.join(map(str, field))}"
        offset = 2 * count if field[0] == "couriers" else count * ("delivery" in field)
        return table.where(offset + int(field[1]), COLUMN_OF_KEY.get(str(field[-1]), ""))

    def stop(row: dict[str, float], limit: str) -> dict[str, Any]:
        at = [row["XCoord"], row["YCoord"]]
        return {"at": at, limit: row["TW_node"], "service": row["ServiceTime"]}

    data = {
        "backup": {"depot": [0, 0]},
        "requests": [
            {
                "id": f"r{index}",
                "weight": rows[index]["Weight_CRS"],
                "pickup": stop(rows[index], "earliest"),
                "delivery": stop(rows[count + index], "latest"),
            }
            for index in range(count)
        ],
        "couriers": [
            {
                "id": f"c{index}",
                "origin": [row["XCoord"], row["YCoord"]],
                "end": row["Availability"],
                "capacity": options.defaults.get("capacity", CAPACITY),
            }
            for index, row in enumerate(rows[2 * count :])
        ],
    }
    return build_problem(data, Faults(locate), options, name=name)


def _number(cell: object) -> float:
    return to_float(read_cell(cell, EITHER_MARK))
