"""One decision, made on the device and checked on the host. Every live day goes through here."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from crowdship_jax.envs.dispatch.decision import MARGIN, Controller, decide
from crowdship_jax.envs.dispatch.snapshot import (
    LOOKAHEAD,
    Snapshot,
)
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.live.board import MOVE, BackupCall, Board, Ride, Step
from crowdship_jax.live.outlook import Outlook, after_rides
from crowdship_jax.live.remainders import CAN_LOAD
from crowdship_jax.live.snapshots import snapshot_of
from crowdship_jax.live.vetting import broken_among, restored, safe_holds
from crowdship_jax.model import bags, checker
from crowdship_jax.model.fields import FIELDS
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.reasons import Leftover, explain
from crowdship_jax.routing.linked import LinkedRoutes
from crowdship_jax.routing.routes import EMPTY
from crowdship_jax.runtime.jax_settings import standard_settings
from crowdship_jax.solving.compiling import compile_once
from crowdship_jax.solving.padding import to_host_routes
from crowdship_jax.solving.repair import drop_until_feasible
from crowdship_jax.solving.rule_arrays import needs_fleet_path

# Open requests and couriers at hand. A decision takes the first size that fits, whatever the day.
SIZES = (128, 96), (384, 192), (1024, 384), (4096, 1024), (10_240, 2048)
EFFORT = 4  # rounds for each open request, unless the user sets them
LEAST_ROUNDS, MOST_ROUNDS = 50, 2000
AT_ONCE = 1, EMPTY, 0  # a courier's row of an `Answer`
# A move would use these up, and the policy does not know them.
MOVE_SPOILS = "waiting_pay", "max_riding", "max_distance", "breaks"


class Answer(NamedTuple):
    """A `Decision`, as much as the host needs of it."""

    successor: Any  # [stop or origin]
    couriers: Any  # [courier, (goes, stand, leave_by)]
    requests: Any  # [request, (calls_backup, is_stranded)]


class Verdict(NamedTuple):
    outlook: Outlook
    routes: list[list[int]]
    is_stranded: np.ndarray  # [request] no courier has taken it for long


@jax.jit
def _decide(controller: Controller, snapshot: Snapshot, rounds: Any, key_data: Any) -> Answer:
    key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
    decision = decide(controller, snapshot, rounds, key)
    by_courier = [decision.goes, decision.stand, decision.trace.routes.leave_by]
    by_request = [decision.calls_backup, decision.is_stranded]
    return Answer(
        decision.routes.successor,
        jnp.stack(by_courier, -1, dtype=jnp.float32),
        jnp.stack(by_request, -1),
    )


@dataclass
class Planner:
    controller: Controller
    every: float
    rounds: int | None
    seed: int
    on_compile: Callable[[], None] = lambda: None
    compile_seconds: float = 0.0
    _programs: dict[tuple, Any] = field(default_factory=dict)  # by the shapes that they take

    def __post_init__(self) -> None:
        if not (isinstance(self.every, numbers.Real) and 0.01 <= self.every <= 1440):
            raise CrowdshipError(f"every must be from 0.01 to 1440 minutes, not {self.every!r}.")
        for name, count in ("rounds", self.rounds or 0), ("seed", self.seed):
            if not (isinstance(count, numbers.Integral) and 0 <= count < 2**32):
                raise CrowdshipError(f"{name} must be a whole number from 0 up, not {count!r}.")
        with standard_settings():
            self.controller = jax.device_put(jax.tree.map(np.float32, self.controller))

    def prepare(self, board: Board, requests: int, couriers: int) -> None:
        """Compile every size up to the one that holds so many."""
        register = board.register
        day = register.problem()
        kinds = [False, True] if needs_fleet_path(day) or _has_profiles(board, day) else [False]
        nothing = after_rides(Board(register), {}, 0.0)
        for size in SIZES[: SIZES.index(_size_for(requests, couriers)) + 1]:
            for every_rule in kinds:
                snapshot = snapshot_of(
                    Board(register), nothing, [], size, 0.0, self.every, every_rule
                )
                self._program(self._arguments(snapshot, 0, 0.0))

    def decide(self, board: Board, now: float) -> Verdict:
        """Give the couriers their steps, and call the backup vehicle where it is time."""
        board.reveal(now)
        rides = {row: _ride_at(board, row, now) for row in board.at_hand(now)}
        ahead, routes, was_feasible = _last_plan(board, rides, now)
        problem = ahead.problem
        answer = None
        if problem.num_requests:
            routes, answer = self._search(board, ahead, routes, now)
        self._instruct(board, ahead, rides, routes, answer, now)
        board.now, board.is_disturbed = now, not was_feasible
        if answer is None:
            return Verdict(ahead, routes, np.zeros(0, bool))
        is_left = np.ones(problem.num_requests, bool)
        is_left[[stop % problem.num_requests for stops in routes for stop in stops]] = False
        is_called, is_stranded = is_left & answer.requests[: len(is_left)].T
        for left in explain(problem, routes, np.flatnonzero(is_called)):
            board.calls[ahead.requests[left.number]] = _call(left, now)
            del board.open[ahead.requests[left.number]]
        return Verdict(ahead, routes, is_stranded)

    def _search(
        self, board: Board, ahead: Outlook, routes: list[list[int]], now: float
    ) -> tuple[list[list[int]], Answer]:
        """Where float32 lets a route through that breaks a limit by a hair, try with margins."""
        problem = ahead.problem
        size = _size_for(problem.num_requests, problem.num_couriers)
        snapshot = snapshot_of(
            board, ahead, routes, size, now, self.every, needs_fleet_path(problem)
        )
        instance = snapshot.instance
        for is_strict in False, True:
            if is_strict:
                snapshot = snapshot._replace(instance=_with_margins(instance))
            arguments = self._arguments(snapshot, problem.num_requests, now)
            answer = Answer._make(map(np.asarray, self._program(arguments)(*arguments)))
            found = to_host_routes(problem, instance, LinkedRoutes(answer.successor))
            changed = {at: stops for at, stops in enumerate(found) if stops != routes[at]}
            if not (broken := broken_among(ahead, changed)):
                return found, answer
        # The last plan is feasible, as long as nobody waits.
        mended, orders = restored(ahead, routes, found, broken), answer.couriers.copy()
        orders[[at for at, stops in enumerate(mended) if stops != found[at]]] = AT_ONCE
        return mended, answer._replace(couriers=orders)

    def _program(self, arguments: tuple) -> Any:
        instance = arguments[1].instance
        shapes = sorted((name, values.shape) for name, values in instance.rules.items())
        key = instance.num_requests, instance.num_couriers, np.shape(instance.minutes), *shapes
        if key not in self._programs:
            self._programs[key], seconds = compile_once(
                _decide, *arguments, name="decide", on_compile=self.on_compile
            )
            self.compile_seconds += seconds
        return self._programs[key]

    def _arguments(self, snapshot: Snapshot, requests: int, now: float) -> tuple:
        rounds = self.rounds
        if rounds is None:
            rounds = min(max(EFFORT * requests, LEAST_ROUNDS), MOST_ROUNDS)
        key = np.array([self.seed, round(60 * now) % 2**32], np.uint32)
        return self.controller, snapshot, np.int32(min(rounds, 2**30)), key

    def _instruct(
        self,
        board: Board,
        ahead: Outlook,
        rides: dict[int, Ride | None],
        routes: list[list[int]],
        answer: Answer | None,
        now: float,
    ) -> None:
        problem = ahead.problem
        orders = answer.couriers.tolist() if answer else [AT_ONCE] * len(rides)
        soonest, starts = now + self.every, problem.start.tolist()
        wanted = {
            number: max(now + leave_by - MARGIN, soonest)
            for number, (goes, _, leave_by) in enumerate(orders[: len(rides)])
            if routes[number] and not goes and starts[number] < soonest
        }
        holds = safe_holds(problem, routes, wanted, soonest)
        for number, (row, ride) in enumerate(rides.items()):
            steps, stand = ahead.steps(routes[number]), int(orders[number][1])
            if steps:
                is_at_once = ride and number not in holds and ride.departure >= now
                leave = holds.get(number, starts[number])
                steps[0] = steps[0]._replace(leave=None if is_at_once else leave)
            elif stand != EMPTY and not board.couriers[row].is_offline:
                steps = _move(board, ahead, number, stand)
            told = (ride.step, *steps) if ride else tuple(steps)
            if told != board.couriers[row].steps:
                board.couriers[row] = board.couriers[row]._replace(steps=told)


def _last_plan(
    board: Board, rides: dict[int, Ride | None], now: float
) -> tuple[Outlook, list[list[int]], bool]:
    """What is left of it, mended if need be, and whether it was feasible as it stood."""
    ahead = after_rides(board, rides, now)
    routes = ahead.nodes([board.couriers[row].steps[bool(ride) :] for row, ride in rides.items()])
    problem = ahead.problem
    bags.assume_on_time(problem, routes)
    is_overdue = any(ride and ride.departure < now for ride in rides.values())
    is_sure = not (board.is_disturbed or is_overdue or needs_fleet_path(problem))
    if is_sure or _is_feasible(problem, routes):
        return ahead, routes, True
    bags.plan_from(problem, routes)
    if stuck := np.flatnonzero(bags.bags_of(problem).lateness >= bags.NO_ROAD).tolist():
        ahead = after_rides(board, rides, now, {ahead.couriers[number] for number in stuck})
        bags.plan_from(ahead.problem, routes)
    return ahead, drop_until_feasible(ahead.problem, routes), False


def _has_profiles(board: Board, day: Problem) -> bool:
    surveyor = board.register.surveyor
    return surveyor is not None and len(set(surveyor.profiles(day))) > 1


def _call(left: Leftover, now: float) -> BackupCall:
    if CAN_LOAD in left.explanation:
        sentence = "It is loaded at its courier's origin, and all who could take it have set off."
        return BackupCall(now, "not_allowed", sentence)
    return BackupCall(now, left.reason, left.explanation)


def _is_feasible(problem: Problem, routes: list[list[int]]) -> bool:
    deliveries = {stop - problem.num_requests for stops in routes for stop in stops}
    has_bags = deliveries.issuperset(np.flatnonzero(problem.values("on_board")).tolist())
    return has_bags and bool(np.isfinite(checker.route_costs(problem, routes)).all())


def _ride_at(board: Board, row: int, now: float) -> Ride | None:
    """Nobody reports a move, so it is over when it should be."""
    while (ride := board.under_way(row, now)) and ride.step.type == MOVE and ride.arrival <= now:
        board.finish(row, ride)
    if ride:
        board.set_off(row)
    else:
        board.rest_until(row, now)
    return ride


def _move(board: Board, ahead: Outlook, courier: int, stand: int) -> list[Step]:
    """To the pickup of a recent request, if the shift and the roads allow."""
    problem, register, row = ahead.problem, board.register, ahead.couriers[courier]
    if any(FIELDS[name].is_set(register.couriers[name][row : row + 1])[0] for name in MOVE_SPOILS):
        return []
    if not ahead.has_worked[courier] and register.requests["no_pickup"][list(board.placed)].any():
        return []  # there may be more to load here
    recent = next(islice(reversed(board.placed), stand, None))
    at, stop = register.requests["places"][recent, 0], ahead.landmarks[stand]
    origin, home = problem.places[[problem.origin(courier), problem.destination(courier)]]
    distance = problem.between(origin, stop, courier)
    if problem.has_destination[courier]:
        distance = distance + problem.between(stop, home, courier)
    start = float(problem.start[courier])
    is_in_time = (
        distance < math.inf and start + problem.pace[courier] * distance <= problem.end[courier]
    )
    return [Step(MOVE, None, at.tolist(), start)] if is_in_time else []


def most_at_once(day: Problem) -> tuple[int, int]:
    """Bounds on the requests open, and the couriers at hand, at any one time."""

    def overlap(begins: np.ndarray, ends: np.ndarray) -> int:
        begins, ends = np.sort(begins), np.sort(np.maximum(begins, ends))
        return int((1 + np.arange(len(begins)) - ends.searchsorted(begins)).max(initial=0))

    entries = np.maximum(day.values("announced"), day.start - LOOKAHEAD)
    return overlap(day.values("placed"), day.latest[day.num_requests :]), overlap(entries, day.end)


def _size_for(requests: int, couriers: int) -> tuple[int, int]:
    return next((s for s in SIZES if requests <= s[0] and couriers <= s[1]), SIZES[-1])


def _with_margins(instance: Any) -> Any:
    """The tolerance stays, since the last plan's own times have to pass."""
    is_stand_in = np.pad(instance.rules["on_board"] > 0, (0, instance.num_requests))
    margin = 3 * instance.time_tolerance
    return instance.replace(
        latest=instance.latest - margin * ~is_stand_in,
        end=instance.end - margin,
        capacity=instance.capacity - 3 * instance.load_tolerance,
    )
