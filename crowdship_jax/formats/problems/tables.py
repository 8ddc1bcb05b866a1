"""What a problem file holds beside `minutes`: distances, costs, profiles and coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import KeyPath, quote
from crowdship_jax.formats.problems.field_reader import FieldReader, is_label, is_list
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.travel import Profile

TABLE_KEYS = (*Profile._fields, "profiles", "coordinates")


def read_tables(reader: FieldReader, top: dict[str, Any], *, is_needed: bool) -> dict[str, Any]:
    """As arguments of `Problem`. Without `minutes`, the first profile's stand in."""
    if not is_needed:
        for key in (key for key in TABLE_KEYS if key in top):
            reader.faults.add((key,), 'a matrix needs "metric": "matrix". Set that, or drop it.')
        return {"minutes": None}
    profiles = _profiles(reader, top.get("profiles", {}))
    if profiles and not top.keys() & Profile._fields:
        own = Profile(next(iter(profiles.values())).minutes)
    else:
        own = _profile(reader, top, ())
    size = len(own.minutes)
    for name, profile in {"": own, **profiles}.items():
        for key, table in profile._asdict().items():
            if table is not None and size and len(table) not in (0, size):
                fault = f"{len(table)} places, but the other tables have {size}. Give the same."
                reader.faults.add(("profiles", name, key) if name else (key,), fault)
    coordinates = _coordinates(reader, top["coordinates"], size) if "coordinates" in top else None
    return own._asdict() | {"profiles": profiles, "coordinates": coordinates}


def tables_of(problem: Problem) -> dict[str, Any]:
    """What `read_tables` gave for this problem."""
    return {key: getattr(problem, key) for key in TABLE_KEYS}


def tables_to_json(problem: Problem) -> dict[str, Any]:
    def tables(profile: Profile) -> dict[str, Any]:
        return {
            key: [[None if cell == np.inf else cell for cell in row] for row in table.tolist()]
            for key, table in profile._asdict().items()
            if table is not None
        }

    data = tables(problem.tables[0]) if problem.tables else {}
    if problem.profiles:
        data["profiles"] = {name: tables(profile) for name, profile in problem.profiles.items()}
    if problem.coordinates is not None:
        points = problem.coordinates.tolist()
        data["coordinates"] = [None if np.isnan(point[0]) else point for point in points]
    return data


def _profiles(reader: FieldReader, given: Any) -> dict[str, Profile]:
    if not isinstance(given, Mapping) or not all(map(is_label, given)):
        remedy = 'Give tables by name, as in {"bike": {"minutes": [[...]]}}.'
        reader.faults.add(("profiles",), f"{quote(given)} does not fit here. {remedy}")
        return {}
    if len(given) > limits.MAX_PROFILES:
        fault = f"{len(given):,} profiles are over the limit of {limits.MAX_PROFILES}."
        reader.faults.add(("profiles",), fault)
        reader.faults.raise_if_any()
    paths = {name: ("profiles", name) for name in given}
    return {
        name: _profile(reader, reader.entry(given[name], path, Profile._fields), path)
        for name, path in paths.items()
    }


def _profile(reader: FieldReader, entry: dict[str, Any], path: KeyPath) -> Profile:
    minutes = np.zeros((0, 0))
    if reader.require(entry, path, "minutes", "The matrix metric needs the travel times."):
        minutes = reader.matrix(entry["minutes"], (*path, "minutes"))
    others = {}
    for key in (key for key in Profile._fields[1:] if key in entry):
        table = reader.matrix(entry[key], (*path, key))
        is_empty = np.isinf(table)
        if table.shape == minutes.shape and (gaps := is_empty & (minutes < np.inf)).any():
            cell = np.argwhere(gaps)[0].tolist()
            reader.faults.add((*path, key, *cell), "missing, but there is a road. Fill it in.")
        others[key] = np.where(is_empty, 0, table)
    return Profile(minutes, **others)


def _coordinates(reader: FieldReader, given: Any, size: int) -> np.ndarray | None:
    if not is_list(given) or len(given) != size:
        remedy = f"Give [lon, lat] or null for each of the {size} rows of the matrix."
        reader.faults.add(("coordinates",), f"{quote(given)} does not fit here. {remedy}")
        return None
    points = np.full((size, 2), np.nan)
    for row, point in enumerate(given):
        if point is not None:
            points[row] = reader.point(("coordinates",), {row: point}, row, "haversine")
    return points
