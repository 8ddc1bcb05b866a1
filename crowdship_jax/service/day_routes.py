"""The routes of live days."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field, StrictFloat, StrictStr, ValidationError

from crowdship_jax.formats.faults import held_warnings
from crowdship_jax.service.answers import BODY, Refusal, answer, encode
from crowdship_jax.service.context import Seed, Service, Strict, TheService, read_json
from crowdship_jax.service.limits import MAX_DECISION_ROUNDS, MAX_EVENTS
from crowdship_jax.service.schemas import described
from crowdship_jax.service.work import WorkQueue

DayName = Annotated[str, Path(pattern=r"^\w[\w.:@ -]*$", max_length=100, examples=["2026-03-14"])]

router = APIRouter(prefix="/days", tags=["live days"])


class DayOptions(Strict):
    every: float = Field(2.0, ge=0.01, le=1440, description="Minutes between decisions.")
    rounds: int | None = Field(None, ge=0, le=MAX_DECISION_ROUNDS, description="For a decision.")
    seed: Seed = 0


class Moment(Strict):
    now: StrictFloat | StrictStr


@router.get("", **described(answer="DayNames"))
async def list_days(service: TheService) -> Response:
    """The names of the stored days, oldest first."""
    with service.records.place():
        return answer({"days": await service.records.run(service.days.store.names)})


@router.put("/{name}", **described("Problem", "DayBegun"))
async def begin_day(
    name: DayName, options: Annotated[DayOptions, Query()], request: Request, service: TheService
) -> Response:
    """Begin a day with what is known so far. The same request again changes nothing."""

    def begin(body: bytes) -> bytes:
        with held_warnings() as warnings:
            problem = replace(service.read_problem(body), name=name)
            begun = service.days.begin(name, problem, options.model_dump())
        return encode(begun | {"warnings": warnings})

    return await _in_turn(service, service.records, name, request, begin)


@router.post("/{name}/events", **described("Events", "EventsStored"))
async def record_events(name: DayName, request: Request, service: TheService) -> Response:
    """All are on the disk before the answer, or none. One with a known id changes nothing."""

    def record(body: bytes) -> bytes:
        data = read_json(body)
        events = data if isinstance(data, list) else [data]
        if len(events) > MAX_EVENTS:
            message = f"{BODY}: over the limit of {MAX_EVENTS:,} events. Send them in parts."
            raise Refusal(422, message, BODY)
        return service.days.record(name, events)

    return await _in_turn(service, service.records, name, request, record)


@router.post("/{name}/decide", **described("Moment", "Plan"))
async def decide(name: DayName, request: Request, service: TheService) -> Response:
    """What is left to do, and when each courier sets off. It is stored before the answer."""

    def decide(body: bytes) -> bytes:
        return service.days.decide(name, _now(read_json(body)))

    return await _in_turn(service, service.decisions, name, request, decide)


@router.get("/{name}", **described(answer="Day"))
async def describe_day(name: DayName, request: Request, service: TheService) -> Response:
    """All requests and couriers so far, the last decision, and how many events there are."""
    return await _in_turn(
        service, service.records, name, request, lambda _: service.days.describe(name)
    )


@router.delete("/{name}", **described(answer="DayDeleted"))
async def delete_day(name: DayName, request: Request, service: TheService) -> Response:
    """Remove the day and its events for good."""
    return await _in_turn(
        service, service.records, name, request, lambda _: service.days.delete(name)
    )


async def _in_turn(
    service: Service, queue: WorkQueue, name: str, request: Request, work: Callable[[bytes], bytes]
) -> Response:
    """The calls on one day go one after another, and end even if their client hangs up."""
    with queue.place():
        body = await request.body()
        async with service.day_locks.setdefault(name, asyncio.Lock()):
            return answer(await queue.run(work, body))


def _now(data: Any) -> float | str:
    if not isinstance(data, dict) or "now" not in data:
        raise Refusal(422, 'now: missing. Send such as {"now": 42} or {"now": "08:35"}.', "now")
    try:
        return Moment.model_validate(data).now
    except ValidationError as error:
        if error.errors()[0]["loc"][0] != "now":
            raise
        raise Refusal(
            422, "now: no time. Give minutes, 08:35 or 2026-03-14T08:35.", "now"
        ) from None
