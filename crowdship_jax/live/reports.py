"""The board as the `Plan` that a platform acts on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from crowdship_jax.live.board import MOVE, Board, Step
from crowdship_jax.live.outlook import as_reported, last_calls
from crowdship_jax.model import rules
from crowdship_jax.model.log import Relocation, make_log
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.reasons import Leftover, with_call
from crowdship_jax.model.timetable import timetables
from crowdship_jax.plan import Plan


def what_is_left(board: Board, **record: Any) -> Plan:
    """From each courier's last report on.

    The routes were checked when they were decided. Here they are only timed and priced: a stop
    under way stays, even if a delay has made it late.
    """
    due = board.register.requests["latest"][:, 1]
    rows = [*board.open, *(row for row in board.calls if due[row] >= board.now)]
    rows += [row for row, call in board.calls.items() if due[row] < call.time == board.now]
    couriers = {row: board.couriers[row] for row in board.at_hand(board.now)}
    targets = [step.at for one in couriers.values() for step in one.steps if step.type == MOVE]
    view = as_reported(board, rows, list(couriers), targets)
    problem, places = view.problem, iter(view.landmarks.tolist())
    routes = tuple(map(tuple, view.nodes([one.steps for one in couriers.values()])))
    timed = [_timed_steps(board, row) for row in couriers]
    leaves = [[step.leave for step in steps if step.type != MOVE] for steps in timed]
    moves = [
        [
            Relocation(sum(one.type != MOVE for one in steps[:at]), next(places), step.leave)
            for at, step in enumerate(steps)
            if step.type == MOVE
        ]
        for steps in timed
    ]
    log, costs = make_log(problem, routes, leaves, moves), np.zeros(len(routes))
    busy = [courier for courier, visits in enumerate(log.routes) if visits]
    for group, table in timetables(problem, routes, np.arange(len(routes)), busy, log):
        costs[group] = rules.prices(problem, table)
    planned = {step.request for one in couriers.values() for step in one.steps}
    left = np.array([number for number, row in enumerate(rows) if row not in planned], int)
    return Plan(
        problem=problem,
        routes=routes,
        route_costs=costs,
        unserved=left,
        cost=float(costs.sum() + problem.backup_cost[left].sum()),
        log=log,
        given_backup=backup_entries(board, problem, rows, left.tolist()),
        **record,
    )


def _timed_steps(board: Board, row: int) -> list[Step]:
    steps = board.couriers[row].steps
    return [steps[0]._replace(leave=board.next_leave(row)), *steps[1:]] if steps else []


def backup_entries(
    board: Board, problem: Problem, rows: Sequence[int], numbers: Iterable[int]
) -> tuple[Leftover, ...]:
    """For those requests of `problem`, which are `rows` on the board."""
    last = last_calls(problem).tolist()

    def entry(number: int) -> Leftover:
        own = number, problem.request_ids[number], float(problem.backup_cost[number])
        if call := board.calls.get(rows[number]):
            is_late = call.time > last[number]
            return with_call(Leftover(*own, call.reason, call.explanation, is_late), call.time)
        is_late, call_at = last[number] < board.now, None
        sentence = "It waits for a cheap place on a route. Do not call the backup vehicle yet."
        if not is_late and last[number] < math.inf:
            call_at = last[number]
        return with_call(Leftover(*own, "postponed", sentence, is_late), call_at)

    return tuple(map(entry, numbers))
