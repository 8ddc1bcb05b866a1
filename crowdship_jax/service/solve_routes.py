"""The routes that solve one problem and keep nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from crowdship_jax.formats.faults import held_warnings
from crowdship_jax.formats.plans.json_file import plan_to_dict
from crowdship_jax.formats.vroom import from_vroom, plan_to_vroom
from crowdship_jax.model.problem import Problem
from crowdship_jax.plan import Plan
from crowdship_jax.service.answers import BODY, answer, encode
from crowdship_jax.service.context import Service, SolveOptions, TheService, read_json
from crowdship_jax.service.schemas import described
from crowdship_jax.service.work import Watch
from crowdship_jax.solving.call import recorded

router = APIRouter(tags=["solving"])


@router.post("/solve", **described("Problem", "Plan"))
async def solve(
    options: Annotated[SolveOptions, Query()], request: Request, service: TheService
) -> Response:
    """A checked and priced plan. Doubts about the problem stand in `details.warnings`."""

    def write(plan: Plan, warnings: list[str]) -> dict[str, Any]:
        details = plan.details | ({"warnings": warnings} if warnings else {})
        return plan_to_dict(recorded(plan, details=details)) | {"problem": ""}

    return await _solve(service, request, options, service.read_problem, write)


@router.post("/", **described("VroomInput", "VroomOutput"), name="vroom")
@router.post("/vroom/v0", **described("VroomInput", "VroomOutput"), name="vroom_v0")
@router.post("/optimization", **described("VroomInput", "VroomOutput"))
async def optimization(
    options: Annotated[SolveOptions, Query()], request: Request, service: TheService
) -> Response:
    """VROOM's input and output, at the paths that vroom-express and openrouteservice use."""

    def read(body: bytes) -> Problem:
        return service.checked(from_vroom(read_json(body), service.roads, source=BODY))

    def write(plan: Plan, warnings: list[str]) -> dict[str, Any]:
        return plan_to_vroom(plan) | ({"warnings": warnings} if warnings else {})

    return await _solve(service, request, options, read, write)


async def _solve(
    service: Service,
    request: Request,
    options: SolveOptions,
    read: Callable[[bytes], Problem],
    write: Callable[[Plan, list[str]], dict[str, Any]],
) -> Response:
    """A faulty problem is refused at once, and does not wait for its turn to be solved."""
    service.check_budget(options)
    watch = Watch(service.limits.max_seconds)

    def read_body(body: bytes) -> tuple[Problem, list[str]]:
        with held_warnings() as warnings:
            return read(body), warnings

    def plan_for(problem: Problem, earlier: list[str]) -> bytes:
        with held_warnings() as warnings:
            plan = service.solve(problem, options, watch)
        return encode(write(plan, earlier + warnings))

    async def work(body: bytes) -> bytes:
        return await service.solves.run(plan_for, *await service.readings.run(read_body, body))

    with service.solves.place():
        return answer(await watch.while_wanted(request, work(await request.body())))
