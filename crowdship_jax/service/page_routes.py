"""The planner's page, and the routes that it calls. They keep nothing between two calls."""

from __future__ import annotations

import asyncio
import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse
from starlette.types import Receive, Scope, Send

from crowdship_jax.formats.faults import held_warnings
from crowdship_jax.formats.plans.view import plan_view
from crowdship_jax.formats.plans.writing import PLAN_WRITERS
from crowdship_jax.live.measures import measure
from crowdship_jax.live.simulation import simulate
from crowdship_jax.model.problem import Problem
from crowdship_jax.page import page_text
from crowdship_jax.plan import Plan
from crowdship_jax.service.answers import answer, encode, explain_error
from crowdship_jax.service.context import Service, SolveOptions, TheService
from crowdship_jax.service.review import review, reworded
from crowdship_jax.service.uploads import Upload, UploadReader
from crowdship_jax.service.work import Watch
from crowdship_jax.solving.events import Compiling, Progress

REPORT_SECONDS = 0.15

# The page and these routes change together, so they are no part of the published interface.
router = APIRouter(include_in_schema=False)


class PageOptions(SolveOptions):
    live: bool = False  # play the day as it happens, by the service's policy and by myopic


@router.api_route("/", methods=["GET", "HEAD"])
async def page() -> Response:
    return HTMLResponse(page_text())


@router.get("/page/examples/{name}")
async def example(name: Literal["amsterdam", "grocer", "medium", "live"]) -> Response:
    found = sorted((files("crowdship_jax") / "examples" / name).iterdir(), key=lambda one: one.name)
    chosen = found[:1] if found[0].name.endswith(".json") else found
    return answer([{"name": one.name, "content": _base64(one.read_bytes())} for one in chosen])


@router.post("/page/read")
async def read_upload(request: Request, service: TheService) -> Response:
    def read(body: bytes) -> bytes:
        return encode(review(Upload.model_validate_json(body), service))

    with service.readings.place():
        return answer(await service.readings.run(read, await request.body()))


@router.post("/page/plan")
async def plan_upload(
    options: Annotated[PageOptions, Query()], request: Request, service: TheService
) -> Response:
    service.check_budget(options)
    return _PlanStream(request, _PageJob(service, options, Watch(service.limits.max_seconds)))


@dataclass
class _PageJob:
    service: Service
    options: PageOptions
    watch: Watch
    stage: str = "Waiting for a free core"

    def read(self, body: bytes) -> Problem:
        with held_warnings():  # the page has shown them
            reader = UploadReader(Upload.model_validate_json(body), self.service.roads)
            return self.service.checked(reader.problem())

    def progress(self) -> dict[str, Any]:
        event = self.watch.latest
        if isinstance(event, Compiling):
            return {"stage": "Compiling for this size of problem, once on this machine"}
        if isinstance(event, Progress):
            return {"stage": self.stage, "done": event.done, "cost": event.cost}
        return {"stage": self.stage}

    def result(self, problem: Problem) -> bytes:
        with held_warnings() as warnings:
            plans = self._plans(problem)
            self._begin("Drawing")
            views = [_view(label, plan) for label, plan in plans.items()]
        return encode({"views": views, "warnings": list(map(reworded, dict.fromkeys(warnings)))})

    def _plans(self, problem: Problem) -> dict[str, Plan]:
        service, plans = self.service, {}
        if not self.options.live:
            self._begin("Planning")
            return {"Plan": service.solve(problem, self.options, self.watch)}
        own = "Fixed rule" if service.policy == "fixed" else "Learned policy"
        policies = {} if service.policy == "myopic" else {own: service.policy}
        play = partial(simulate, problem, roads=service.roads_for(problem), seed=self.options.seed)
        for label, policy in (policies | {"Myopic": "myopic"}).items():
            self._begin(f"Playing the day: {label.lower()}")
            plans[label] = play(policy=policy, on_event=self.watch)
        return plans

    def _begin(self, stage: str) -> None:
        self.stage, self.watch.latest = stage, None


class _PlanStream(Response):
    """A line of JSON for each step of progress, and then one with the plans or the error."""

    def __init__(self, request: Request, job: _PageJob) -> None:
        super().__init__(media_type="application/x-ndjson")
        del self.headers["content-length"]
        self.request, self.job = request, job

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        def write(line: bytes) -> Any:
            return send({"type": "http.response.body", "body": line + b"\n", "more_body": True})

        service = self.job.service
        with service.solves.place():
            problem = await service.readings.run(self.job.read, await self.request.body())
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            try:
                await write(await self._result(problem, write))
            except Exception as error:
                await write(encode(explain_error(error)[1]))
            await send({"type": "http.response.body"})

    async def _result(self, problem: Problem, write: Callable[[bytes], Any]) -> bytes:
        work = self.job.service.solves.run(self.job.result, problem)
        task = asyncio.ensure_future(self.job.watch.while_wanted(self.request, work))
        while (await asyncio.wait([task], timeout=REPORT_SECONDS))[1]:
            await write(encode(self.job.progress()))
        return task.result()


def _view(label: str, plan: Plan) -> dict[str, Any]:
    view = plan_view(plan, label)
    view["files"]["xlsx"] = _base64(PLAN_WRITERS[".xlsx"](plan))
    if plan.log and plan.couriers_used and len(plan.unserved) < plan.problem.num_requests:
        measures = measure(plan)
        view["to_door"] = [measures.mean_to_door, measures.slow_to_door]
    return view


def _base64(content: str | bytes) -> str:
    return base64.b64encode(content.encode() if isinstance(content, str) else content).decode()
