"""What all routes share."""

from __future__ import annotations

import asyncio
from typing import Annotated, Any
from weakref import WeakValueDictionary

from fastapi import Depends, Request
from pydantic import BaseModel, ConfigDict, Field

from crowdship_jax.formats.cells.text import decode, parse_json
from crowdship_jax.formats.plans.start import starting_plan
from crowdship_jax.formats.problems.json_file import from_dict, refuse_oversized
from crowdship_jax.model.lines import is_on_map
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan
from crowdship_jax.roads.api import Roads
from crowdship_jax.runtime.devices import at_most_cores, cpu_cores
from crowdship_jax.service.answers import BODY, Refusal
from crowdship_jax.service.days import LiveDays
from crowdship_jax.service.limits import WAITING_FOR_DAYS, ServiceLimits
from crowdship_jax.service.store import DayStore
from crowdship_jax.service.work import Watch, WorkQueue
from crowdship_jax.solving.api import solve
from crowdship_jax.solving.methods import METHODS

Seed = Annotated[int, Field(ge=0, lt=2**32)]


class Strict(BaseModel):
    """What a request may say is listed, and anything else is refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class SolveOptions(Strict):
    time_limit: float | None = Field(default=None, gt=0, description="Seconds; else by the size.")
    rounds: int | None = Field(default=None, ge=0, description="With them, a seed fixes the plan.")
    seed: Seed = 0


class Service:
    def __init__(
        self, limits: ServiceLimits, store: DayStore, policy: str | None, roads: Roads | None
    ) -> None:
        self.limits, self.policy, self.roads = limits, policy, roads
        self.is_ready = False
        self.days = LiveDays(store, policy, roads)
        self.day_locks = WeakValueDictionary[str, asyncio.Lock]()
        # Each kind of work has its own threads, so that what is quick never waits for what is not.
        self.solves = WorkQueue("solves", limits.workers, limits.queue)
        self.readings = WorkQueue("readings", 2, limits.queue)
        self.decisions = WorkQueue("decisions", max(cpu_cores(), 4), WAITING_FOR_DAYS)
        self.records = WorkQueue("calls on days", 4, WAITING_FOR_DAYS)

    def check_budget(self, options: SolveOptions) -> None:
        most = {"time_limit": self.limits.max_seconds, "rounds": self.limits.max_rounds}
        for name, limit in most.items():
            if (getattr(options, name) or 0) > limit:
                remedy = "Ask for less, or raise --max-seconds."
                raise Refusal(422, f"{name}: over the limit of {limit:,.10g}. {remedy}", name)

    def checked(self, problem: Problem) -> Problem:
        if problem.num_requests > (limit := self.limits.max_requests):
            remedy = "Split them up, or raise --max-requests."
            raise Refusal(422, f"requests: over the limit of {limit:,}. {remedy}", "requests")
        return problem

    def read_problem(self, body: bytes) -> Problem:
        return self.checked(from_dict(read_json(body), name=BODY, roads=self.roads))

    def roads_for(self, problem: Problem) -> Roads | None:
        """A problem on a plane, or with a matrix of its own, is solved as it is."""
        return self.roads if problem.metric == "haversine" else None

    def seconds_for(self, problem: Problem) -> float:
        usual = METHODS["search"].default_seconds
        assert usual is not None
        return min(usual(problem), self.limits.max_seconds)

    def solve(self, problem: Problem, options: SolveOptions, watch: Watch) -> Plan:
        """In one of the threads of `solves`."""
        budget = options.model_dump(include=set(SolveOptions.model_fields))
        if options.time_limit is None and options.rounds is None:
            budget["time_limit"] = self.seconds_for(problem)
        if self.roads and is_on_map(problem):
            problem = self.roads.measure(problem)
        with at_most_cores(max(cpu_cores() // self.limits.workers, 1)):
            return solve(problem, start_from=starting_plan(problem), on_event=watch, **budget)


def read_json(body: bytes) -> Any:
    if not body.strip():
        raise Refusal(422, f"{BODY}: empty. Send JSON.", BODY)
    text = decode(body, BODY)
    refuse_oversized(text, BODY)
    return parse_json(text, BODY)


async def _service_of(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service_of)]
