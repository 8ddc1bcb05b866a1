"""Replay a day as it would have happened, with couriers who do just as they are told."""

from __future__ import annotations

import math
import numbers
import time
import zlib

import numpy as np

from crowdship_jax.envs.dispatch.snapshot import LOOKAHEAD
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.live.board import MOVE, PICKUP, Board, Ride
from crowdship_jax.live.outlook import last_calls
from crowdship_jax.live.planner import Planner, Verdict, most_at_once
from crowdship_jax.live.policies import DispatchPolicy, controller_for, policy_name
from crowdship_jax.live.register import Register
from crowdship_jax.live.reports import backup_entries
from crowdship_jax.live.vetting import broken_among
from crowdship_jax.model.clock import DAY
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan, Relocation, make_plan
from crowdship_jax.roads.api import Roads
from crowdship_jax.runtime.jax_settings import standard_settings
from crowdship_jax.solving.events import Compiling, Listener, Progress

REPORT_SECONDS = 0.1


@standard_settings()
def simulate(
    day: Problem,
    *,
    policy: DispatchPolicy = None,
    every: float = 2.0,
    rounds: int | None = None,
    seed: int = 0,
    refusals: float = 0.0,
    on_event: Listener | None = None,
    roads: Roads | None = None,
) -> Plan:
    """The log of `day`, played knowing only what has been placed or announced by each minute.

    Args:
        policy: A policy, its file, "myopic" or "fixed". None is the shipped one.
        every: Minutes between decisions.
        rounds: The search's budget for each decision; by default four for each open request.
        seed: With the other options, it fixes the log.
        refusals: The share of offers that couriers refuse.
        on_event: Told of compiling and progress; see `crowdship_jax.solving.events`.
        roads: Streets to travel on. The log's problem is then `roads.measure(day)`.
    """
    if not isinstance(day, Problem):
        raise CrowdshipError(f"Expected a Problem, not {type(day).__name__}. Load it with read().")
    if not (isinstance(refusals, numbers.Real) and 0 <= refusals <= 1):
        raise CrowdshipError(f"refusals must be a share from 0 to 1, not {refusals!r}.")
    tell = on_event or (lambda event: None)
    planner = Planner(controller_for(policy), every, rounds, seed, lambda: tell(Compiling()))
    replay = Replay(day, planner, float(refusals), roads)
    planner.prepare(replay.board, *most_at_once(day))
    started = reported = time.perf_counter()
    while replay.advance():
        if time.perf_counter() - reported > REPORT_SECONDS:
            reported = time.perf_counter()
            tell(Progress(1 - replay.requests_left / day.num_requests, None))
    details = {"policy": policy_name(policy), "every": every, "decisions": replay.decisions}
    if refusals:
        details["refused_offers"] = sum(map(len, replay.board.refusals.values()))
    return replay.log(
        method="simulate",
        seed=int(seed),
        compile_seconds=planner.compile_seconds,
        solve_seconds=time.perf_counter() - started,
        details=details,
    )


class Replay:
    """It alone knows the future, and uses it only to skip minutes in which nothing can happen."""

    def __init__(
        self, day: Problem, planner: Planner, refusals: float, roads: Roads | None = None
    ) -> None:
        self.planner, self.refusals = planner, refusals
        self.board = Board.of(Register(day, roads))
        self.day, _ = self.board.register.measured(self.board.register.frame)
        # A move leads to a pickup, and the log needs that as its own problem knows it.
        self._places = dict(
            zip(map(str, day.places.tolist()), self.day.places.tolist(), strict=True)
        )
        self.rides: list[list[Ride]] = [[] for _ in day.courier_ids]
        entries = np.maximum(day.values("announced"), day.start - LOOKAHEAD)
        self.news = np.concatenate([day.values("placed"), entries])
        first = day.values("placed").min(initial=math.inf)
        if first == 0:  # which is no time, but "from the start"
            first = min(0, day.start.min(initial=0))
        self.tick = math.ceil(first / planner.every) if day.num_requests else 0
        self.decisions = 0

    @property
    def requests_left(self) -> int:
        return len(self.board.open) + len(self.board.unplaced)

    def advance(self) -> bool:
        """One decision and what follows from it. Returns whether the day goes on."""
        board, now = self.board, self.tick * self.planner.every
        self._ride_until(now)
        if not self.requests_left:
            return False
        verdict = self.planner.decide(board, now)
        self.decisions += 1
        if self.refusals and self._refuse(verdict, now + self.planner.every):
            return True
        wake = self._next_business(verdict, now)
        if wake == math.inf:
            self._ride_until(math.inf)
            return False
        self.tick = max(self.tick + 1, math.ceil(wake / self.planner.every - 1e-9))
        return True

    def _ride_until(self, now: float) -> None:
        for row in [row for row, courier in self.board.couriers.items() if courier.steps]:
            while (ride := self.board.under_way(row, now)) and ride.departure <= now:
                self.rides[row].append(ride)
                self.board.finish(row, ride)

    def _refuse(self, verdict: Verdict, until: float) -> bool:
        """Couriers answer the offers for which they are to set off before the next decision."""
        board, problem, has_refused = self.board, verdict.outlook.problem, False
        for number, row in enumerate(verdict.outlook.couriers):
            route = verdict.routes[number]
            for stop in self._offers(row, len(route), until):
                pickup = route[stop]
                if not self._refuses(problem.courier_ids[number], problem.request_id(pickup)):
                    continue
                # With shortcuts in a matrix, the rest of the route may depend on this stop.
                rest = [node for node in route if node % problem.num_requests != pickup]
                if not broken_among(verdict.outlook, {number: rest}):
                    board.refuse(row, verdict.outlook.requests[pickup])
                    has_refused = True
                    break
        return has_refused

    def _offers(self, row: int, planned: int, until: float) -> list[int]:
        """Which of the courier's last `planned` steps are pickups begun before `until`."""
        board, offers = self.board, []
        before = courier = board.couriers[row]
        while planned and (ride := board.next_ride(row)) and ride.leave < until:
            if ride.step.type == PICKUP and len(courier.steps) <= planned:
                offers.append(planned - len(courier.steps))
            board.couriers[row] = courier = board.after(row, ride)
        board.couriers[row] = before
        return offers

    def _refuses(self, courier: str, request: str) -> bool:
        """By their ids, so that a pair's answer is the same under every policy."""
        names = [zlib.crc32(name.encode()) for name in (courier, request)]
        draw = np.random.SeedSequence([self.planner.seed, *names]).generate_state(1)[0]
        return bool(draw < self.refusals * 2**32)

    def _next_business(self, verdict: Verdict, now: float) -> float:
        """About the next minute at which a decision could do anything."""
        problem, rows, every = verdict.outlook.problem, verdict.outlook.requests, self.planner.every
        is_open = np.array([row in self.board.open for row in rows], bool)
        ready = problem.earliest[: len(rows)][is_open & ~verdict.is_stranded].min(initial=math.inf)
        if ready - DAY <= now:
            return now
        calls = last_calls(problem)[is_open] - every
        news = self.news[self.news > now].min(initial=math.inf)
        return min(ready - DAY, news, calls[calls > now - every].min(initial=math.inf))

    def log(self, **record: object) -> Plan:
        day, routes, leaves, moves = self.day, [], [], []
        for rides in self.rides:
            stops: list[int] = []
            times, relocations = [], []
            for step, at, leave, *_ in rides:
                if step.type == MOVE or step.request is None:
                    relocations.append(Relocation(len(stops), self._places[str(at)], leave))
                else:
                    stops.append(step.request + day.num_requests * (step.type != PICKUP))
                    times.append(leave)
            routes.append(stops)
            leaves.append(times)
            moves.append(relocations)
        backup = backup_entries(self.board, day, range(day.num_requests), self.board.calls)
        return make_plan(day, routes, leaves=leaves, moves=moves, backup=backup, **record)  # type: ignore[arg-type]
