"""Cells that hold two values: a point such as `52.37, 4.88`, or a slot such as `09:00-10:00`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from crowdship_jax.formats.cells.lists import has_several_windows
from crowdship_jax.formats.cells.pairs import split_point, split_slot
from crowdship_jax.formats.cells.table import Table
from crowdship_jax.formats.cells.words import is_nothing, squash
from crowdship_jax.formats.faults import Faults, quote
from crowdship_jax.formats.problems.columns import AXES, LOCATIONS, POINT_HEADINGS, SLOTS

LON_FIRST = re.compile(r"(lon|lng).*lat")
FLAT = re.compile(r"(?<![a-z])x\W*y(?![a-z])")


def split_points(tables: Mapping[str, Table], metric: object, faults: Faults) -> None:
    """For the ends without columns of coordinates. A point is `lat, lon` unless it shows not."""
    found: list[tuple[Table, str, int, list[Any]]] = []
    for key, table in tables.items():
        for end in LOCATIONS[key]:
            if any(f"{end}_{axis}" in table.position for axis in AXES):
                continue
            named = [table.position[end]] if end in table.position else []
            for position in named + _spare(table, POINT_HEADINGS[end]):
                cells = table.column(position)
                points = list(map(split_point, cells))
                is_optional = end == "destination" and not (found and found[-1][1] == "origin")
                if _share(points, cells) >= (1 if is_optional else 0.5):
                    found.append((table, end, position, points))
                    break
    axes = _axes(tables, metric, found)
    for table, end, position, points in found:
        is_reversed = axes[0] == "lat" and LON_FIRST.search(table.headings[position].lower())
        halves = [
            (None, None) if not point else point.values[:: -1 if is_reversed else 1]
            for point in points
        ]
        for index, point in enumerate(points):
            if point and point.is_x_first:
                halves[index] = point.values[:: -1 if axes[0] == "lat" else 1]
        for side, axis in enumerate(axes):
            table.derive(f"{end}_{axis}", position, [pair[side] for pair in halves])
        for index, cell in enumerate(table.column(position)):
            if points[index] is None and not is_nothing(cell):
                fault = f"{quote(cell)} is not a point. Write it as {', '.join(axes)}."
                faults.add(table.where(index, f"{end}_{axes[0]}"), fault)
                for axis in axes:  # a stand-in, so that the fault is told once
                    table.rows[index][1][table.position[f"{end}_{axis}"]] = 0


def _axes(
    tables: Mapping[str, Table], metric: object, found: list[tuple[Table, str, int, list[Any]]]
) -> tuple[str, str]:
    """In the order in which a cell has them."""
    others = {name.rpartition("_")[2] for table in tables.values() for name in table.position}
    headings = [table.headings[position].lower() for table, _, position, _ in found]
    if "lat" in others or metric == "haversine" or any("lat" in text for text in headings):
        return "lat", "lon"
    values = (value for *_, points in found for point in points if point for value in point.values)
    is_flat = "x" in others or metric or any(map(FLAT.search, headings))
    return ("x", "y") if is_flat or all(value % 1 == 0 for value in values) else ("lat", "lon")


def split_slots(key: str, table: Table, faults: Faults) -> None:
    """A slot fills both ends of a window, from a column for either or from one of its own."""
    for openings, closings, headings in SLOTS[key]:
        if key == "requests" and _take_as_windows(table, openings[-1], headings):
            continue
        opening, closing = (
            next((name for name in names if name in table.position), names[0])
            for names in (openings, closings)
        )
        present = [name for name in (closing, opening) if name in table.position]
        for name in present:
            position = table.position[name]
            slots = [split_slot(cell, may_have_zone=True) for cell in table.column(position)]
            for side, end in enumerate((opening, closing) if any(slots) else ()):
                values = [
                    slot[side] if slot and (end == name or cell is None) else cell
                    for slot, cell in zip(slots, table.cells(end), strict=True)
                ]
                table.derive(end, table.origin_of(table.position.get(end, position)), values)
        for position in _spare(table, headings) if len(present) < 2 else ():
            cells = table.column(position)
            slots = list(map(split_slot, cells))
            if _share(slots, cells) < 0.5:
                continue
            ends = [end for end in (opening, closing) if end not in present]
            for end in ends:
                table.derive(end, position, [slot and slot[end == closing] for slot in slots])
            for index, cell in enumerate(cells):
                if slots[index] is None and not is_nothing(cell):
                    fault = f"{quote(cell)} is not a slot. Write one such as 09:00-10:00."
                    faults.add(table.where(index, ends[-1]), fault)
            break


def _take_as_windows(table: Table, opening: str, headings: frozenset[str]) -> bool:
    """A column of slots of which some cell has several is one of `windows`."""
    name = opening.replace("earliest", "windows")
    for position in _spare(table, headings) if name not in table.position else ():
        if any(map(has_several_windows, table.column(position))):
            table.position[name] = position
            return True
    return False


def _spare(table: Table, headings: frozenset[str]) -> list[int]:
    return [position for position in table.spare() if squash(table.headings[position]) in headings]


def _share(results: list[Any], cells: list[Any]) -> float:
    """Of the cells that hold anything."""
    return sum(map(bool, results)) / max(sum(not is_nothing(cell) for cell in cells), 1)
