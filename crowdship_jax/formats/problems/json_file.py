"""The problem file."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.faults import Faults, locate_key
from crowdship_jax.formats.problems.kinds import json_values
from crowdship_jax.formats.problems.options import NEED_SHEETS, Options
from crowdship_jax.formats.problems.tables import tables_to_json
from crowdship_jax.formats.problems.validation import build_problem
from crowdship_jax.formats.versions import version_for
from crowdship_jax.formats.vroom import from_vroom, is_vroom
from crowdship_jax.model.clock import Clock
from crowdship_jax.model.fields import BACKUP, fields_of
from crowdship_jax.model.problem import Problem
from crowdship_jax.runtime.garbage import collector_paused

FIRST_ROW = re.compile(r'"(?:minutes|durations|distances|costs|matrix)"\s*:\s*\[\s*\[([^\]/"]*+)\]')


@collector_paused()
def from_dict(data: Any, *, name: str = "", **options: Any) -> Problem:
    """A problem from the content of a problem file, with the options of `read`."""
    source = name or "problem"
    return from_json(data, source, Options.of(options).without_sheets(source), name)


def refuse_oversized(text: str, source: object) -> None:
    """What a glance at the text shows, since parsing a large file takes seconds."""
    if (row := FIRST_ROW.search(text)) and row[1].rstrip(", \n").count(",") >= limits.MAX_PLACES:
        limit = f"the limit of {limits.MAX_PLACES:,} places"
        raise CrowdshipError(f"{source}: the matrix is over {limit}. Use coordinates.")
    # Remarks may hold these words too.
    if (
        max(map(text.count, ('"delivery"', '"pickup"', '"location_index"', '"location"')))
        > 3 * limits.MAX_REQUESTS
    ):
        limit = f"the limit of {limits.MAX_REQUESTS:,} requests"
        raise CrowdshipError(f"{source}: over {limit}. Split them up.")


def from_json(data: Any, source: str, options: Options, name: str) -> Problem:
    if is_vroom(data):
        options.warn_of_unused(source, "VROOM's input", but=("encoding", *NEED_SHEETS))
        return from_vroom(data, options.roads, source=source, name=name)
    return build_problem(data, Faults(partial(locate_key, source, data)), options, name=name)


def to_dict(problem: Problem) -> dict[str, Any]:
    """The problem file's content. Times are minutes, and a limit that is not set is left out."""
    count, places = problem.num_requests, problem.places.tolist()
    requests, stops, couriers = (_objects(problem, of) for of in ("request", "stop", "courier"))

    def request(index: int) -> dict[str, Any]:
        entry = {"id": problem.request_ids[index], **requests[index]}
        for stop in problem.stops_of(index):
            entry[problem.stop_type(stop)] = {"at": places[stop], **stops[stop]}
        return entry

    def courier(index: int) -> dict[str, Any]:
        entry = {"id": problem.courier_ids[index], "origin": places[problem.origin(index)]}
        if problem.has_destination[index]:
            entry["destination"] = places[problem.destination(index)]
        return entry | couriers[index]

    version = version_for(has_rules=not problem.is_basic)
    data: dict[str, Any] = {"version": version, "metric": problem.metric, "unit": problem.unit}
    if problem.clock.form != "minutes":
        data["clock"] = clock_text(problem.clock)
    if problem.travel.has_coordinates:
        data["backup"] = {"depot": problem.backup.depot.tolist()}
        data["backup"] |= {field.key: getattr(problem.backup, field.key) for field in BACKUP}
    data["requests"] = list(map(request, range(count)))
    data["couriers"] = list(map(courier, range(problem.num_couriers)))
    return data | tables_to_json(problem)


def clock_text(clock: Clock) -> str:
    return clock.zero.isoformat() if clock.zero else clock.form


def _objects(problem: Problem, owner: str) -> list[dict[str, Any]]:
    """The fields of each request, stop or courier."""
    columns = {field.key: json_values(problem, field) for field in fields_of(owner)}
    return [
        {key: value for key, value in zip(columns, row, strict=True) if value is not None}
        for row in zip(*columns.values(), strict=True)
    ]
