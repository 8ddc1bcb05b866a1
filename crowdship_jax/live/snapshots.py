"""The board as the arrays that a compiled decision takes."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np

from crowdship_jax.envs.dispatch.snapshot import (
    RECENT_AGES,
    RECENT_BACKUPS,
    RECENT_COURIERS,
    RECENT_REQUESTS,
    Past,
    Snapshot,
)
from crowdship_jax.live.board import Board
from crowdship_jax.live.outlook import Outlook, last_calls
from crowdship_jax.live.register import Register
from crowdship_jax.model.fields import NEVER
from crowdship_jax.roads.network import PROFILES
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.optional import filled, usual_widths, widths_of
from crowdship_jax.solving.padding import link_routes, pad_problem

FIXED_PLACES = 2048  # wider tables would slow each decision, so they grow only when they must


def snapshot_of(
    board: Board,
    ahead: Outlook,
    routes: list[list[int]],
    size: tuple[int, int],
    now: float,
    every: float,
    every_rule: bool,
) -> Snapshot:
    """With `every_rule`, the fleet rules are all there, so that one more program serves for all."""
    problem = ahead.problem
    instance, points = pad_problem(
        problem, *size, zero=now, landmarks=ahead.landmarks, every_rule=every_rule
    )
    instance = (
        _with_every_table(instance, board.register) if every_rule else with_plain_rules(instance)
    )
    pickups, deliveries = np.split(points, 2)

    def ages(times: Any, count: int) -> Any:
        return padded(now - np.fromiter(islice(times, count), float), count, NEVER)

    refused = sum(map(len, board.refusals.values()))
    past = Past(
        pickups=padded(pickups, RECENT_REQUESTS, 0),
        deliveries=padded(deliveries, RECENT_REQUESTS, 0),
        request_ages=ages(reversed(board.placed.values()), RECENT_AGES),
        walk_in_ages=ages(reversed(board.walk_ins), RECENT_COURIERS),
        backup_ages=ages((call.time for call in reversed(board.calls.values())), RECENT_BACKUPS),
        refusal_share=_scalar(refused / (refused + len(board.holders) + 10)),
        elapsed=_scalar(now - next(iter(board.placed.values()), now)),
    )
    last_call = padded(last_calls(problem) - now, size[0], 0)
    links = link_routes(problem, instance, routes)
    return Snapshot(instance, links, last_call, past, _scalar(every))


def with_plain_rules(instance: Instance) -> Instance:
    """Those that need no slower search, used or not, so that one program serves the whole day."""
    keys = "may_carry", "on_board", "target", "late_cost"
    sizes = instance.num_requests, instance.num_couriers
    return instance.replace(rules=filled(instance.rules, keys, *sizes, {}))


def _with_every_table(instance: Instance, register: Register) -> Instance:
    """At the widths that the day may need, so that who is at hand causes no compiling."""
    rules, tables = instance.rules, register.frame.tables
    if "tables" not in rules:
        return instance
    keys = {"tables", "distances"} | {"leg_costs" for one in tables if one.costs is not None}
    needed = widths_of(rules)
    widths = usual_widths({"profile": len(tables) or len(PROFILES)})
    widths["place"] = max(needed["place"], min(len(instance.points), FIXED_PLACES))
    wider = filled(rules, keys, instance.num_requests, instance.num_couriers, widths)
    return instance.replace(rules=rules | wider)


def _scalar(value: float) -> Any:
    return np.float32(value)


def padded(values: np.ndarray, length: int, filler: float) -> Any:
    result = np.full((length, *values.shape[1:]), filler, np.float32)
    result[: len(values)] = np.minimum(np.maximum(values, -NEVER), NEVER)
    return result
