"""A dispatcher's whole state as JSON."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import fields, replace
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import from_dict, to_dict
from crowdship_jax.formats.faults import held_warnings
from crowdship_jax.live.board import BackupCall, Board, Courier, Step, Usage
from crowdship_jax.live.register import Register
from crowdship_jax.roads.api import Roads

VERSION = 2  # which added roads, and what couriers have used up of their limits
KIND = "crowdship dispatcher"
REMEDY = "Give a file that Dispatcher.save wrote."


def dump_state(board: Board, events: list[str], options: dict[str, Any]) -> str:
    problem = board.register.problem()
    # A reader would refuse a bag that events have since made too much for its courier.
    data, on_board = to_dict(problem), problem.values("on_board").tolist()
    for request in data["requests"]:
        request.pop("on_board", None)
    state = {
        "options": options,
        "problem": data,
        "on_board": [row for row, is_on_board in enumerate(on_board) if is_on_board],
        "is_on_roads": board.register.surveyor is not None,
        "name": problem.name,
        "place_names": problem.place_names,
        "pays_service": problem.pays_service,
        "is_depot_given": problem.backup.is_depot_given,
        "board": {spec.name: _plain(getattr(board, spec.name)) for spec in fields(board)[1:]},
        "events": events,
    }
    return json.dumps({"kind": KIND, "version": VERSION, "sha256": _digest(state), "state": state})


def parse_state(
    text: str, source: object, roads: Roads | None
) -> tuple[Board, list[str], dict[str, Any]]:
    try:
        file = json.loads(text)
        if file["kind"] != KIND:
            raise ValueError
        if file["version"] > VERSION:
            raise CrowdshipError(
                f"{source}: state format {file['version']} is newer than this release reads "
                f"({VERSION}). Upgrade crowdship-jax."
            )
        if _digest(state := file["state"]) != file["sha256"]:
            raise ValueError
        if not state.get("is_on_roads"):
            roads = None
        elif roads is None:
            raise CrowdshipError(f"{source}: this day is on roads. Give them again, as roads=.")
        return _board(state, roads), state["events"], state["options"]
    except CrowdshipError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError):
        raise CrowdshipError(f"{source}: damaged, or not a dispatcher's state. {REMEDY}") from None


def _digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """A mapping becomes pairs, which keep its order and its numeric keys."""
    if isinstance(value, dict):
        return [[key, _plain(item)] for key, item in value.items()]
    if isinstance(value, set | list | tuple):
        return list(map(_plain, sorted(value) if isinstance(value, set) else value))
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _board(state: dict[str, Any], roads: Roads | None) -> Board:
    with held_warnings():
        problem = from_dict(state["problem"], name=state["name"])
    on_board = problem.values("on_board").copy()
    on_board[state.get("on_board", [])] = True
    problem = replace(
        problem,
        rule_values={
            **problem.rule_values,
            "on_board": on_board,
            "courier": problem.values("courier"),
        },
        place_names=tuple(state["place_names"]),
        pays_service=state["pays_service"],
        backup=replace(problem.backup, is_depot_given=state["is_depot_given"]),
    )
    stored = {"picked_up": []} | state["board"]

    def courier(at: Any, since: Any, steps: list[Any], *others: Any) -> Courier:
        timed = (Step(kind, row, to, leave and float(leave)) for kind, row, to, leave in steps)
        stated = Courier(at, float(since), tuple(timed), *others)
        used = Usage(*(float(one) if isinstance(one, str) else one for one in stated.used))  # type: ignore[arg-type]
        return stated._replace(used=used)

    return Board(
        Register(problem, roads),
        now=float(stored["now"]),
        couriers={row: courier(*values) for row, values in stored["couriers"]},
        walk_ins=stored["walk_ins"],
        calls={row: BackupCall(*values) for row, values in stored["calls"]},
        refusals={row: tuple(couriers) for row, couriers in stored["refusals"]},
        is_disturbed=stored["is_disturbed"] or roads is not None,  # the map may have changed
        **{name: set(stored[name]) for name in _SETS},  # type: ignore[arg-type]
        **{name: dict(stored[name]) for name in _MAPPINGS},  # type: ignore[arg-type]
    )


_SETS = "unplaced", "unannounced", "delivered", "cancelled"
_MAPPINGS = "placed", "announced", "open", "holders", "picked_up"
