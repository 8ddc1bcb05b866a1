"""Live days: a `Dispatcher` for each, which never gets ahead of the store."""

from __future__ import annotations

import hashlib
import json
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.faults import held_warnings
from crowdship_jax.formats.plans.json_file import plan_to_dict
from crowdship_jax.formats.problems.json_file import to_dict
from crowdship_jax.live.dispatcher import Dispatcher
from crowdship_jax.live.events import event_id
from crowdship_jax.model.problem import Problem
from crowdship_jax.roads.api import Roads
from crowdship_jax.roads.backend import RoadsUnavailable
from crowdship_jax.service.answers import Refusal, encode
from crowdship_jax.service.store import DayHead, DayStore, Overtaken

DAYS_IN_MEMORY = 64
ATTEMPTS = 10  # while other processes keep changing the day


@dataclass
class OpenDay:
    head: DayHead
    desk: Dispatcher


class LiveDays:
    """Call it for one day from one thread at a time."""

    def __init__(self, store: DayStore, policy: str | None, roads: Roads | None) -> None:
        self.store, self.policy, self.roads = store, policy, roads
        self._open: dict[str, OpenDay] = {}  # the one that was used last comes last
        self._lock = threading.Lock()

    def begin(self, name: str, problem: Problem, options: dict[str, Any]) -> dict[str, Any]:
        """The same request again changes nothing, so a client may repeat it."""
        fingerprint = hashlib.sha256(encode([to_dict(problem), options])).hexdigest()
        if not self.store.head(name):
            roads = self.roads if problem.metric == "haversine" else None
            desk = Dispatcher(problem, policy=self.policy, roads=roads, **options)
            self.store.begin(name, fingerprint, desk._dumps())
        if (head := self._head(name)).fingerprint != fingerprint:
            remedy = "Send changes as events, choose another name, or DELETE it first."
            raise Refusal(409, f"name: that day began with another problem. {remedy}", "name")
        return {"name": name, "events": head.events}

    def record(self, name: str, events: list[Any]) -> bytes:
        def record(day: OpenDay) -> bytes:
            with held_warnings() as warnings:
                new = day.desk.apply(events)
            if new:
                by_id: dict[str, Any] = {}
                for event in events:
                    by_id.setdefault(event_id(event), event)
                day.head = self.store.add_events(day.head, by_id)
            return encode({"new": new, "events": day.head.events, "warnings": warnings})

        return self._with_day(name, record)

    def decide(self, name: str, now: Any) -> bytes:
        """Asked again with no news, it gives the same plan: the first answer may have been lost."""

        def decide(day: OpenDay) -> bytes:
            last, asked = self.store.last_decision(day.head), json.dumps(now)
            if last.plan and last.events == day.head.events and json.loads(last.now or "") == now:
                return last.plan.encode()
            plan = day.desk.decide(now)
            try:
                content, state = encode(plan_to_dict(plan)), day.desk._dumps()
            except CrowdshipError as error:  # which would count as having changed nothing
                raise Refusal(500, str(error)) from error
            day.head = self.store.add_decision(day.head, asked, content.decode(), state)
            return content

        return self._with_day(name, decide)

    def describe(self, name: str) -> bytes:
        def describe(day: OpenDay) -> bytes:
            plan = json.loads(self.store.last_decision(day.head).plan or "null")
            problem = to_dict(day.desk.problem)
            return encode({"problem": problem, "plan": plan, "events": day.head.events})

        return self._with_day(name, describe)

    def delete(self, name: str) -> bytes:
        try:
            self.store.delete(self._head(name))
        except Overtaken:
            raise Refusal(503, "The day has just changed. Try again.") from None
        self._take(name)
        return encode({"deleted": name})

    def _head(self, name: str) -> DayHead:
        if not (head := self.store.head(name)):
            raise Refusal(404, f"name: there is no such day. PUT /days/{name} begins it.", "name")
        return head

    def _with_day(self, name: str, act: Callable[[OpenDay], bytes]) -> bytes:
        """After any failure but bad input, the day is read from the store again."""
        for _ in range(ATTEMPTS):
            head, day = self._head(name), self._take(name)
            try:
                if not day or day.head != head:
                    day = self._load(name, head)
                try:
                    content = act(day)
                except CrowdshipError:
                    self._keep(name, day)
                    raise
            except Overtaken:
                continue
            self._keep(name, day)
            return content
        raise Refusal(503, "Another service keeps changing this day. Send a day's calls to one.")

    def _load(self, name: str, head: DayHead) -> OpenDay:
        state, events = self.store.state(head)
        try:
            with held_warnings():
                source = f"The day {name}"
                desk = Dispatcher._loads(state, source, policy=self.policy, roads=self.roads)
                desk.apply(events)
        except RoadsUnavailable:
            raise
        except CrowdshipError as error:
            raise Refusal(500, f"The stored day cannot be opened. {error}") from error
        return OpenDay(head, desk)

    def _take(self, name: str) -> OpenDay | None:
        with self._lock:
            return self._open.pop(name, None)

    def _keep(self, name: str, day: OpenDay) -> None:
        with self._lock:
            self._open[name] = day
            if len(self._open) > DAYS_IN_MEMORY:
                del self._open[next(iter(self._open))]
