"""What is left of a live day at some minute, as a `Problem`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.live.board import DELIVERY, MOVE, PICKUP, Board, Ride, Step
from crowdship_jax.live.register import renumber
from crowdship_jax.model.fields import NOBODY
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.travel import Area, Backup, default_depot


class Start(NamedTuple):
    """Where and when a courier's route begins."""

    at: Any
    time: float
    has_worked: bool


@dataclass(frozen=True, eq=False)
class Outlook:
    problem: Problem
    requests: list[int]  # rows of the register, in the problem's order
    couriers: list[int]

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


def after_rides(board: Board, rides: Mapping[int, Ride | None], now: float) -> Outlook:
    """Once the steps under way are over, which is all that a decision can change.

    `rides` has the couriers at hand.
    """
    holders = {row: board.holders[row] for row in board.open if row in board.holders}
    starts, leaving = {}, set()
    for row, ride in rides.items():
        courier = board.couriers[row]
        starts[row] = Start(courier.at, max(courier.since, now), courier.has_worked)
        if ride:
            starts[row] = Start(ride.at, max(ride.departure, now), True)
            if ride.step.type == DELIVERY:
                leaving.add(ride.step.request)
            elif ride.step.request is not None:
                holders[ride.step.request] = row
    return outlook(board, [row for row in board.open if row not in leaving], holders, starts)


def outlook(
    board: Board, rows: list[int], holders: Mapping[int, int], starts: Mapping[int, Start]
) -> Outlook:
    register, fleet = board.register, list(starts)
    requests, couriers = register.select("request", rows), register.select("courier", fleet)
    if fleet:
        at, time, has_worked = map(np.array, zip(*starts.values(), strict=True))
        couriers["places"][:, 0] = at
        couriers["places"][~couriers["has_destination"], 1] = at[~couriers["has_destination"]]
        couriers["start"] = np.maximum(couriers["start"], time)
        couriers["fixed_cost"] = couriers["fixed_cost"] * ~has_worked

    holder = np.array([holders.get(row, NOBODY) for row in rows], int)
    requests["on_board"] = holder != NOBODY
    requests["courier"] = np.where(requests["on_board"], holder, requests["courier"])
    numbers = np.full(len(register.ids["courier"]), NOBODY)
    numbers[fleet] = np.arange(len(fleet))
    offline = tuple(row for row in fleet if board.couriers[row].is_offline)
    if offline or board.refusals or (requests["courier"] != holder).any():
        for index, (row, only) in enumerate(zip(rows, requests["courier"].tolist(), strict=True)):
            is_for_absentee = only != NOBODY and numbers[only] == NOBODY
            others = tuple(fleet) if is_for_absentee else board.refusals.get(row, ()) + offline
            requests["refused_by"][index] = (
                () if row in holders else requests["refused_by"][index] + others
            )
    renumber(requests, numbers)
    # Whatever a courier did pick up fits the bag.
    loaded = requests["on_board"]
    load = np.bincount(requests["courier"][loaded], requests["weight"][loaded], len(fleet))
    couriers["capacity"] = np.maximum(couriers["capacity"], load)

    request_ids = [register.ids["request"][row] for row in rows]
    courier_ids = [register.ids["courier"][row] for row in fleet]
    backup = backup_so_far(board)
    problem = register.assemble(request_ids, requests, courier_ids, couriers, backup=backup)
    return Outlook(problem, rows, fleet)


def backup_so_far(board: Board) -> Backup:
    """A depot that nobody gave lies amid the pickups, and only those placed so far may count."""
    backup, requests = board.register.frame.backup, board.register.requests
    if backup.is_depot_given or not board.register.frame.travel.has_coordinates:
        return backup
    rows = np.fromiter(board.placed, int)
    trips = requests["places"][rows[~requests["on_board"][rows]]]
    area = Area.of(board.register.frame.travel, trips)
    return replace(backup, depot=default_depot(trips[:, 0], area))


def last_calls(problem: Problem) -> np.ndarray:
    """[request] the last minute at which the backup vehicle can be called and be on time."""
    approach, ride, _ = problem.backup_legs
    pick_by, deliver_by = problem.latest.reshape(2, -1)
    with np.errstate(invalid="ignore"):  # no deadline and no road
        collect_by = np.fmin(pick_by, deliver_by - problem.backup.service - ride)
    is_possible = collect_by >= problem.earliest[: problem.num_requests]
    return np.where(is_possible, collect_by - approach, -np.inf)
