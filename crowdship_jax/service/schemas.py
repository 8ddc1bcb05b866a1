"""The bodies in the OpenAPI description. The readers of formats/ check them, not these schemas."""

from __future__ import annotations

from typing import Any

from crowdship_jax.live.events import KEYS
from crowdship_jax.model.fields import MILE, STOP_TYPES, fields_of
from crowdship_jax.model.travel import METRICS
from crowdship_jax.service.limits import MAX_EVENTS

Schema = dict[str, Any]


def described(body: str | None = None, answer: str | None = None) -> dict[str, Any]:
    """A route's options, from the names of two `SCHEMAS`."""

    def content(name: str) -> Schema:
        return {"content": {"application/json": {"schema": _ref(name)}}}

    return {
        "responses": {200: content(answer)} if answer else {},
        "openapi_extra": {"requestBody": {"required": True, **content(body)}} if body else {},
    }


def with_schemas(description: dict[str, Any], *, needs_token: bool) -> dict[str, Any]:
    components = description.setdefault("components", {})
    components.setdefault("schemas", {}).update(SCHEMAS)
    if needs_token:
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        description["security"] = [{"token": []}]
        description["paths"]["/health"]["get"]["security"] = []
    return description


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _list(items: Schema, **more: Any) -> Schema:
    return {"type": "array", "items": items, **more}


def _object(needed: str = "", /, **properties: Schema) -> Schema:
    return {"type": "object", "required": needed.split(), "properties": properties}


def _fields(owner: str) -> dict[str, Schema]:
    return {field.key: KINDS[field.kind] for field in fields_of(owner)}


TEXT, FLAG, COUNT = {"type": "string"}, {"type": "boolean"}, {"type": "integer", "minimum": 0}
NUMBER, ID = {"type": "number"}, {"type": ["string", "integer"]}
TIME, PLACE, TEXTS = _ref("Time"), _ref("Place"), _list(TEXT)
TABLE = _list(_list({"type": ["number", "null"]}), description="Row = from; null is no road.")
WINDOWS = _list(_list({"anyOf": [TIME, {"type": "null"}]}, minItems=2, maxItems=2))
KINDS: dict[str, Schema] = {
    **dict.fromkeys(("number", "speed", "factor"), NUMBER | {"minimum": 0}),
    "time": TIME,
    "flag": FLAG,
    "count": COUNT,
    "courier": ID,
    "couriers": _list(ID),
    "words": TEXTS,
    "profile": TEXT,
    "amounts": {"type": "object", "additionalProperties": NUMBER},
    "windows": WINDOWS,
    "breaks": _list(_object("duration", duration=NUMBER, earliest=TIME, latest=TIME)),
}
_EVENT_KEYS: dict[str, Any] = {
    "request": ID,
    "courier": ID,
    "stop": {"enum": STOP_TYPES},
    "at": PLACE,
    "time": TIME,
}


def _event(kind: str) -> Schema:
    keys = {key: _ref(key.title()) if key == kind else _EVENT_KEYS[key] for key in KEYS[kind]}
    return _object(f"id type {' '.join(keys)}", id=ID, type={"const": kind}, **keys)


def _times(*names: str) -> dict[str, Schema]:
    return {
        key: kind for name in names for key, kind in ((name, TIME), (f"{name}_minutes", NUMBER))
    }


SCHEMAS: dict[str, Schema] = {
    "Time": {"type": ["number", "string"], "examples": [42, "08:35", "2026-03-14T08:35"]},
    "Place": {
        "description": "[x, y], [lon, lat], or a row of the matrix.",
        "oneOf": [_list(NUMBER, minItems=2, maxItems=2), COUNT],
    },
    "Stop": _object("at", at=PLACE, **_fields("stop")),
    "Request": _object(
        "id", id=ID, **dict.fromkeys(STOP_TYPES, _ref("Stop")), **_fields("request")
    ),
    "Courier": _object("id origin", id=ID, origin=PLACE, destination=PLACE, **_fields("courier")),
    "Problem": _object(
        "requests couriers",
        version=COUNT,
        metric={"enum": METRICS},
        unit={"enum": list(MILE)},
        clock=TEXT,
        minutes=TABLE,
        distances=TABLE,
        profiles={
            "type": "object",
            "additionalProperties": _object(minutes=TABLE, distances=TABLE),
        },
        backup=_object(depot=PLACE, **_fields("backup")),
        requests=_list(_ref("Request")),
        couriers=_list(_ref("Courier")),
    ),
    "PlannedStop": _object(
        "type arrival departure",
        type=TEXT,
        request=TEXT,
        at=PLACE,
        load=NUMBER,
        minutes_late=NUMBER,
        **_times("leave", "arrival", "departure"),
    ),
    "Route": _object(
        "courier cost stops",
        courier=TEXT,
        cost=NUMBER,
        stops=_list(_ref("PlannedStop")),
        **_times("finish"),
    ),
    "BackupRequest": _object(
        "request cost reason",
        request=TEXT,
        cost=NUMBER,
        reason=TEXT,
        explanation=TEXT,
        late=FLAG,
        **_times("call_at"),
    ),
    "Plan": _object(
        "version cost routes backup",
        version=COUNT,
        cost=NUMBER,
        method=TEXT,
        seed=COUNT,
        compile_seconds=NUMBER,
        solve_seconds=NUMBER,
        details=_object(warnings=TEXTS),
        routes=_list(_ref("Route")),
        backup=_list(_ref("BackupRequest")),
    ),
    "Events": _list({"oneOf": list(map(_event, KEYS))}, maxItems=MAX_EVENTS),
    "EventsStored": _object("new events", new=COUNT, events=COUNT, warnings=TEXTS),
    "Moment": _object("now", now=TIME),
    "Day": _object(
        "problem plan events",
        problem=_ref("Problem"),
        plan={"oneOf": [_ref("Plan"), {"type": "null"}]},
        events=COUNT,
    ),
    "DayBegun": _object("name events", name=TEXT, events=COUNT, warnings=TEXTS),
    "DayNames": _object("days", days=TEXTS),
    "DayDeleted": _object("deleted", deleted=TEXT),
    "Health": _object(
        "status",
        status={"enum": ["ready", "compiling"]},
        version=TEXT,
        solving=COUNT,
        waiting=COUNT,
        limits=_object(),
    ),
    "VroomInput": _object("vehicles", vehicles=_list({}), jobs=_list({}), shipments=_list({})),
    "VroomOutput": _object(
        "code", code=COUNT, summary={}, unassigned=_list({}), routes=_list({}), warnings=TEXTS
    ),
}
