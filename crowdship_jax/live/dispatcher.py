"""`Dispatcher`: events in, decisions out."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.text import read_text
from crowdship_jax.live.board import Board
from crowdship_jax.live.events import apply_event, event_id
from crowdship_jax.live.fragments import read_time
from crowdship_jax.live.planner import Planner, most_at_once
from crowdship_jax.live.policies import DispatchPolicy, controller_for, policy_name
from crowdship_jax.live.register import Register
from crowdship_jax.live.reports import what_is_left
from crowdship_jax.live.storage import dump_state, parse_state
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan
from crowdship_jax.roads.api import Roads
from crowdship_jax.runtime.files import write_atomically
from crowdship_jax.runtime.jax_settings import standard_settings

Event = Mapping[str, Any]


class Dispatcher:
    """Runs one live day. The options are those of `simulate`; call `decide` every `every` minutes.

    A call that raises has changed nothing. Use it from one thread at a time.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        policy: DispatchPolicy = None,
        every: float = 2.0,
        rounds: int | None = None,
        seed: int = 0,
        roads: Roads | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise CrowdshipError(
                f"Expected a Problem, not {type(problem).__name__}. Load it with read() or "
                "from_dict(); it may have no requests yet."
            )
        self._planner = Planner(controller_for(policy), every, rounds, seed)
        self._policy = policy_name(policy)
        self._board = Board.of(Register(problem, roads))
        self._events: dict[str, None] = {}

    @property
    def problem(self) -> Problem:
        """All requests and couriers so far, as last stated."""
        return self._board.register.problem()

    def apply(self, events: Event | Sequence[Event]) -> int:
        """Take in one event, or all of a list or none. Returns how many were new."""
        board, new = self._board.copy(), dict[str, None]()
        for event in events if isinstance(events, list | tuple) else [events]:
            name = event_id(event)
            if name not in self._events and name not in new:
                apply_event(board, event)  # type: ignore[arg-type]
                new[name] = None
        self._board = board
        self._events |= new
        return len(new)

    @standard_settings()
    def decide(self, now: float | str) -> Plan:
        """What is left to do, and when each courier sets off.

        Under `backup`, a request with the reason `postponed` still waits for a courier.
        """
        started, planner, board = time.perf_counter(), self._planner, self._board.copy()
        minute, compiled_before = read_time(board, now, "now"), planner.compile_seconds
        if minute < board.now:
            say = board.register.frame.clock.say
            raise CrowdshipError(
                f"now: {say(minute)} is before the last decision, at {say(board.now)}. After "
                "midnight, write a time such as 00:30 +1d."
            )
        if board.now == -math.inf:
            self.prepare()
        planner.decide(board, minute)
        compiling = planner.compile_seconds - compiled_before
        plan = what_is_left(
            board,
            method="dispatch",
            seed=int(planner.seed),
            compile_seconds=compiling,
            solve_seconds=time.perf_counter() - started - compiling,
            details={"policy": self._policy, "now": minute},
        )
        self._board = board
        return plan

    @standard_settings()
    def prepare(self, requests: int = 0, couriers: int = 0) -> None:
        """Compile now for so many open requests and couriers at once, and for all that is known."""
        known = most_at_once(self.problem)
        self._planner.prepare(self._board, max(requests, known[0]), max(couriers, known[1]))

    def save(self, path: str | Path) -> None:
        write_atomically(path, self._dumps())

    @classmethod
    def load(
        cls, path: str | Path, *, policy: DispatchPolicy = None, roads: Roads | None = None
    ) -> Dispatcher:
        """It goes on as the saved one would have. `policy` replaces the one that it names.

        A state names no server or map, so a day on roads needs them again; any other ignores them.
        """
        return cls._loads(read_text(path), path, policy=policy, roads=roads)

    def _dumps(self) -> str:
        planner = self._planner
        rounds = None if planner.rounds is None else int(planner.rounds)
        options = {"every": float(planner.every), "rounds": rounds, "seed": int(planner.seed)}
        options["policy"] = self._policy  # type: ignore[assignment]
        return dump_state(self._board, list(self._events), options)

    @classmethod
    def _loads(
        cls, text: str, source: object, *, policy: DispatchPolicy = None, roads: Roads | None = None
    ) -> Dispatcher:
        board, events, options = parse_state(text, source, roads)
        named = options.pop("policy")
        if policy is None and named == "given":
            raise CrowdshipError(f"{source}: its policy came from no file. Give it as policy=.")
        policy = named if policy is None and named != "shipped" else policy
        desk = cls(board.register.frame, policy=policy, **options)
        desk._board, desk._events = board, dict.fromkeys(events)
        return desk
