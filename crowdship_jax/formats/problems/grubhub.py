"""Grubhub's meal-delivery days, published by Reyes, Erera, Savelsbergh, Sahasrabudhe, O'Neil."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import NO_MARK, read_cell, to_float
from crowdship_jax.formats.cells.sheets import cell_text, csv_sheet
from crowdship_jax.formats.cells.table import Table, heading_test, read_table
from crowdship_jax.formats.cells.text import read_text
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.faults import Faults, KeyPath, quote
from crowdship_jax.formats.problems.folders import list_folder
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.validation import build_problem
from crowdship_jax.model.problem import Problem

FILES = {
    "orders": ("order", "x", "y", "placement_time", "restaurant", "ready_time"),
    "couriers": ("courier", "x", "y", "on_time", "off_time"),
    "restaurants": ("restaurant", "x", "y"),
    "instance_parameters": (
        *("meters_per_minute", "maximum click-to-door"),
        *("pickup service minutes", "dropoff service minutes"),
    ),
}
NAME_COLUMNS = ("order", "courier", "restaurant")


def is_grubhub(folder: Path) -> bool:
    names = {path.name.lower() for path in list_folder(folder)}
    return "instance_parameters.txt" in names or {"restaurants.txt", "orders.txt"} <= names


def read_grubhub(folder: Path, options: Options, name: str) -> Problem:
    """Metres become km. An order is due the maximum click-to-door time after it was placed."""
    faults = Faults()
    paths = {path.name.lower(): path for path in list_folder(folder)}
    tables, rows = {}, {}
    for stem, columns in FILES.items():
        path = paths.get(f"{stem}.txt", folder / f"{stem}.txt")
        tables[stem], rows[stem] = _read_file(path, columns, options, faults)
    for stem in ("restaurants", "instance_parameters"):
        if not rows[stem]:
            faults.add(tables[stem].source, "there is no row under the header. Add one.")
    faults.raise_if_any()

    def km(row: dict[str, Any]) -> list[float]:
        return [row["x"] / 1000, row["y"] / 1000]

    kitchens = {row["restaurant"]: km(row) for row in rows["restaurants"]}
    for index, row in enumerate(rows["orders"]):
        if row["restaurant"] not in kitchens:
            fault = f"{quote(row['restaurant'])} is not in restaurants.txt. Add it there."
            faults.add(tables["orders"].where(index, "restaurant"), fault)
    faults.raise_if_any()
    rules = rows["instance_parameters"][0]
    speed = round(rules["meters_per_minute"] * 60 / 1000, 6)
    data = {
        "unit": "km",
        "backup": {"depot": np.mean([*kitchens.values()], 0).round(3), "speed": 2 * speed},
        "requests": [
            {
                "id": row["order"],
                "placed": row["placement_time"],
                "pickup": {
                    "at": kitchens[row["restaurant"]],
                    "earliest": row["ready_time"],
                    "service": rules["pickup service minutes"],
                },
                "delivery": {
                    "at": km(row),
                    "latest": row["placement_time"] + rules["maximum click-to-door"],
                    "service": rules["dropoff service minutes"],
                },
            }
            for row in rows["orders"]
        ],
        "couriers": [
            {"id": row["courier"], "origin": km(row), "speed": speed}
            | {"start": row["on_time"], "end": row["off_time"]}
            for row in rows["couriers"]
        ],
    }

    def locate(field: KeyPath) -> str:
        if field[-1:] in (("speed",), ("service",)):
            return tables["instance_parameters"].source
        if len(field) < 2 or field[0] not in ("requests", "couriers"):
            return str(folder)
        return tables["orders" if field[0] == "requests" else "couriers"].where(int(field[1]))

    return build_problem(data, Faults(locate), options, name=name)


def _read_file(
    path: Path, columns: tuple[str, ...], options: Options, faults: Faults
) -> tuple[Table, list[dict[str, Any]]]:
    known = {squash(column): column for column in columns}
    sheet = csv_sheet(read_text(path, options.encoding), str(path), heading_test(known, {}))
    table = read_table(sheet, known, faults, limits.MAX_REQUESTS)
    kinds = {column: cell_text if column in NAME_COLUMNS else _number for column in columns}
    return table, table.records(kinds, faults)


def _number(cell: object) -> float:
    """Metres and minutes are whole in this format, so 8.317 is 8317."""
    return to_float(read_cell(cell, NO_MARK))
