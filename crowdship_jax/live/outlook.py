"""What is left of a live day at some minute, as a `Problem`."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from crowdship_jax.envs.dispatch.snapshot import RECENT_REQUESTS
from crowdship_jax.live.board import DELIVERY, MOVE, PICKUP, Board, Courier, Ride, Step
from crowdship_jax.live.register import renumber
from crowdship_jax.live.remainders import Remainder
from crowdship_jax.model.fields import NOBODY
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.travel import Area, Backup, default_depot


@dataclass(frozen=True, eq=False)
class Outlook:
    problem: Problem
    requests: list[int]  # rows of the register, in the problem's order
    couriers: list[int]
    has_worked: np.ndarray  # [courier]
    landmarks: np.ndarray  # further places, as the problem knows them

    def nodes(self, routes: Sequence[Sequence[Step]]) -> list[list[int]]:
        count, number = len(self.requests), {row: at for at, row in enumerate(self.requests)}
        return [
            [number[step.request] + count * (step.type == DELIVERY) for step in steps]  # type: ignore[index]
            for steps in ([step for step in steps if step.type != MOVE] for steps in routes)
        ]

    def steps(self, route: Sequence[int]) -> list[Step]:
        count = len(self.requests)
        return [
            Step(DELIVERY if node >= count else PICKUP, self.requests[node % count])
            for node in route
        ]


def after_rides(
    board: Board, rides: Mapping[int, Ride | None], now: float, excused: Collection[int] = ()
) -> Outlook:
    """Once the steps under way are over, which is all that a decision can change.

    `rides` has the couriers at hand. The landmarks are the pickups of the recent requests, newest
    first, and then their deliveries.
    """
    holders, picked_up, delivered = dict(board.holders), dict(board.picked_up), set(board.delivered)
    fleet = {}
    for row, ride in rides.items():
        courier = board.after(row, ride) if ride else board.couriers[row]
        fleet[row] = courier._replace(since=max(courier.since, now))
        if ride and (request := ride.step.request) is not None:
            holders[request] = row
            picked_up.setdefault(request, fleet[row].since)
            if board.is_last_stop(ride.step):
                delivered.add(request)
    rows = [row for row in board.open if row not in delivered]
    left = _remainder(board, rows, fleet, (holders, picked_up, delivered), excused)
    left.restrict_loading()
    recent = board.register.requests["places"][
        list(islice(reversed(board.placed), RECENT_REQUESTS))
    ]
    return _assembled(left, np.concatenate([recent[:, 0], recent[:, 1]]))


def as_reported(board: Board, rows: list[int], couriers: list[int], landmarks: Any) -> Outlook:
    """From each courier's last report on."""
    fleet = {row: board.couriers[row] for row in couriers}
    made = board.holders, board.picked_up, board.delivered
    return _assembled(_remainder(board, rows, fleet, made, ()), landmarks)


def _remainder(
    board: Board,
    rows: list[int],
    fleet: Mapping[int, Courier],
    made: tuple[Mapping[int, int], Mapping[int, float], Collection[int]],
    excused: Collection[int],
) -> Remainder:
    """The requests' columns still name couriers by their rows."""
    register, holders = board.register, made[0]
    requests, couriers = register.select("request", rows), register.select("courier", list(fleet))
    if fleet:
        starts = (
            (one.at, max(one.since, one.used.rested), one.has_worked) for one in fleet.values()
        )
        at, time, has_worked = map(np.array, zip(*starts, strict=True))
        couriers["places"][:, 0] = at
        couriers["places"][~couriers["has_destination"], 1] = at[~couriers["has_destination"]]
        couriers["start"] = np.maximum(couriers["start"], time)
        couriers["fixed_cost"] = couriers["fixed_cost"] * ~has_worked

    holder = np.array([holders.get(row, NOBODY) for row in rows], int)
    requests["on_board"] = holder != NOBODY
    requests["courier"] = np.where(requests["on_board"], holder, requests["courier"])
    closed = tuple(row for row, one in fleet.items() if one.is_offline or row in excused)
    if closed or board.refusals or (requests["courier"] != holder).any():
        for index, (row, only) in enumerate(zip(rows, requests["courier"].tolist(), strict=True)):
            is_for_absentee = only != NOBODY and only not in fleet
            others = tuple(fleet) if is_for_absentee else board.refusals.get(row, ()) + closed
            requests["refused_by"][index] = (
                () if row in holders else requests["refused_by"][index] + others
            )
    left = Remainder(board, rows, requests, fleet, couriers, *made)
    left.carry_over(excused)
    return left


def _assembled(left: Remainder, landmarks: Any) -> Outlook:
    register, fleet = left.board.register, list(left.fleet)
    requests, couriers = left.requests, left.couriers
    numbers = np.full(len(register.ids["courier"]), NOBODY)
    numbers[fleet] = np.arange(len(fleet))
    renumber(requests, numbers)
    # Whatever a courier did pick up fits the bag.
    loaded = requests["on_board"]
    load = np.bincount(requests["courier"][loaded], requests["weight"][loaded], len(fleet))
    couriers["capacity"] = np.maximum(couriers["capacity"], load)

    request_ids = [register.ids["request"][row] for row in left.rows]
    courier_ids = [register.ids["courier"][row] for row in fleet]
    backup = backup_so_far(left.board)
    problem = register.assemble(request_ids, requests, courier_ids, couriers, backup=backup)
    problem, landmarks = register.measured(problem, landmarks)
    has_worked = np.array([courier.has_worked for courier in left.fleet.values()], bool)
    return Outlook(problem, left.rows, fleet, has_worked, landmarks)


def backup_so_far(board: Board) -> Backup:
    """A depot that nobody gave lies amid the pickups, and only those placed so far may count."""
    register = board.register
    backup, requests = register.frame.backup, register.requests
    if backup.is_depot_given or not register.frame.travel.has_coordinates:
        return backup
    rows = np.fromiter(board.placed, int)
    trips = requests["places"][rows[~(requests["on_board"] | requests["no_pickup"])[rows]]]
    if not len(trips):  # then parcels come from where the couriers start
        trips = register.couriers["places"][list(board.announced)]
    area = Area.of(register.frame.travel, trips)
    return replace(backup, depot=default_depot(trips[:, 0], area))


def last_calls(problem: Problem) -> np.ndarray:
    """[request] the last minute at which the backup vehicle can be called and be on time."""
    approach, ride, _ = problem.backup_legs
    pick_by, deliver_by = problem.latest.reshape(2, -1)
    with np.errstate(invalid="ignore"):  # no deadline and no road
        collect_by = np.fmin(pick_by, deliver_by - problem.backup.service - ride)
    is_possible = collect_by >= problem.earliest[: problem.num_requests]
    return np.where(is_possible, collect_by - approach, -np.inf)
