"""Pieces of a problem file on their own, read by the readers of whole files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.numbers import to_float
from crowdship_jax.formats.cells.times import parse_time
from crowdship_jax.formats.cells.words import split_list
from crowdship_jax.formats.faults import Faults, KeyPath, quote
from crowdship_jax.formats.problems.json_file import clock_text
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.tables import tables_of
from crowdship_jax.formats.problems.validation import build_problem
from crowdship_jax.live.board import Board
from crowdship_jax.model.fields import NEVER
from crowdship_jax.model.problem import Problem


def read_entry(board: Board, owner: str, entry: object) -> Problem:
    """A problem with this one request, or this one courier, and the couriers whom it names."""

    def locate(path: KeyPath) -> str:
        return ".".join(map(str, (owner, *path[2:])))

    if owner == "courier":
        return _read(board, [], [entry], locate)
    # The courier of a parcel on board must have its skills.
    skills = {"skills": given[0]} if (given := _values(entry, "skills")) else {}
    couriers = [_anyone(board, name) | skills for name in _named(board, entry)]
    return _read(board, [entry], couriers, locate)


def read_time(board: Board, value: object, key: str) -> float:
    """Minutes, or any time that a problem file could hold."""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < NEVER:
        return float(value)
    if value is None:
        raise CrowdshipError(f"{key}: missing. Give minutes, 08:35 or 2026-03-14T08:35.")
    piece = _read(board, [], [_anyone(board, "any") | {"start": value}], lambda path: key)
    if parse_time(value).is_whole_day:
        raise CrowdshipError(f"{key}: {quote(value)} has no time of day. Add one.")
    if piece.clock.zero and not board.register.frame.clock.zero:
        raise CrowdshipError(f"{key}: {quote(value)} has a date, and the day's other times do not.")
    return float(piece.start[0])


def read_place(board: Board, value: Any) -> Any:
    travel = board.register.frame.travel
    try:
        place: Any = (
            [to_float(axis) for axis in value] if travel.has_coordinates else to_float(value)
        )
    except (TypeError, ValueError):
        place = None
    if place is None or isinstance(value, str | Mapping) or not travel.is_place(place):
        wanted = f"[{', '.join(travel.axes)}]" if travel.has_coordinates else "a row of the matrix"
        raise CrowdshipError(f"at: {quote(value)} is no place. Give {wanted}.")
    return place if travel.has_coordinates else int(place)


def _anyone(board: Board, name: str) -> dict[str, Any]:
    return {"id": name, "origin": [0, 0] if board.register.frame.travel.has_coordinates else 0}


def _values(entry: object, *keys: str) -> list[Any]:
    return [
        value
        for key, value in (entry.items() if isinstance(entry, Mapping) else ())
        if str(key).strip().lower().replace("-", "_").replace(" ", "_") in keys
    ]


def _named(board: Board, entry: object) -> list[str]:
    names: list[Any] = []
    for value in _values(entry, "courier", "refused_by"):
        names += value if isinstance(value, list | tuple) else [value]
        names += split_list(value) if isinstance(value, str) else []
    known = board.register.rows["courier"]
    return [name for name in dict.fromkeys(map(str, names)) if name in known]


def _read(board: Board, requests: list[Any], couriers: list[Any], locate: Any) -> Problem:
    frame = board.register.frame
    data = {"metric": frame.metric, "unit": frame.unit, "requests": requests, "couriers": couriers}
    if frame.clock.form != "minutes":
        data["clock"] = clock_text(frame.clock)
    return build_problem(data, Faults(locate), Options(), known_tables=tables_of(frame))
