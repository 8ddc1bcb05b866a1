"""The fleet rules of a decision's problem: each limit less what the day has used up of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from crowdship_jax.live.board import Board, Courier
from crowdship_jax.live.cargo import cargo_of, limits_load
from crowdship_jax.live.register import Columns
from crowdship_jax.model.fields import FIELDS, NOBODY

# A skill that no file can name: the courier has yet to set off.
CAN_LOAD = "\0can load"
LIMITS = "max_requests", "max_stops", "max_riding", "max_distance", "capacities", "breaks"
_BY_REQUESTS_MADE = frozenset(
    {"max_requests", "max_stops", "no_delivery", "return_weight", "return_amounts"}
)


@dataclass(frozen=True)
class Remainder:
    """Columns that are changed in place, and how the day will stand when their routes begin."""

    board: Board
    rows: list[int]  # of the requests
    requests: Columns
    fleet: Mapping[int, Courier]
    couriers: Columns
    holders: Mapping[int, int]  # these three as on the board
    picked_up: Mapping[int, float]
    delivered: Collection[int]

    def carry_over(self, excused: Collection[int]) -> None:
        """The `excused` couriers cannot deliver their bags within their limits, so have none."""
        in_use, couriers = self.board.register.in_use, self.couriers
        used = [courier.used for courier in self.fleet.values()]
        if "max_riding" in in_use:
            self._reduce("max_riding", [one.riding for one in used])
        if "max_distance" in in_use:
            self._reduce("max_distance", [one.distance for one in used])
        if "breaks" in in_use:
            for number, one in enumerate(used):
                couriers["breaks"][number] = couriers["breaks"][number][one.breaks :]
        if in_use & _BY_REQUESTS_MADE:
            self._count_requests_made()
        if "waiting_pay" in in_use:
            # A courier's idle time is paid only if another stop follows it.
            idle = np.maximum(couriers["start"] - [one.idle_since for one in used], 0)
            couriers["fixed_cost"] += couriers["waiting_pay"] * idle
            couriers["has_begun"] = np.array([one.has_worked for one in self.fleet.values()], bool)
        if "max_ride" in in_use:
            self._shorten_rides()
        if "skills" in in_use:
            self.requests["skills"][self.requests["on_board"]] = _filled((), 1)
        is_excused = np.array([row in excused for row in self.fleet], bool)
        for name in in_use.intersection(LIMITS):
            couriers[name][is_excused] = _filled(FIELDS[name].default, 1)
        couriers["capacity"][is_excused] = np.inf

    def _reduce(self, name: str, used: list[float]) -> None:
        if name in self.couriers:
            self.couriers[name] = np.maximum(self.couriers[name] - used, 0)

    def _count_requests_made(self) -> None:
        stated, couriers = self.board.register.requests, self.couriers
        ended, stops = defaultdict[int, list[int]](list), defaultdict[int, float](float)
        has_pickup = (~(stated["no_pickup"] | stated["on_board"])).tolist()
        for request, holder in self.holders.items():
            stops[holder] += has_pickup[request]
            if request in self.delivered:
                ended[holder].append(request)
                stops[holder] += not stated["no_delivery"][request]
        self._reduce("max_requests", [len(ended[row]) for row in self.fleet])
        self._reduce("max_stops", [stops[row] for row in self.fleet])
        for number, row in enumerate(self.fleet):
            cargo = cargo_of(stated, (), ended[row])
            couriers["capacity"][number] -= cargo.weight
            if "capacities" in couriers:
                room = cargo.room(couriers["capacities"][number])
                couriers["capacities"][number] = tuple((name, max(n, 0)) for name, n in room)
            if "breaks" in couriers:
                couriers["breaks"][number] = tuple(map(cargo.room_in, couriers["breaks"][number]))

    def _shorten_rides(self) -> None:
        """A problem counts the ride of a parcel on board from its courier's start."""
        starts = dict(zip(self.fleet, self.couriers["start"].tolist(), strict=True))
        for number in np.flatnonzero(self.requests["on_board"]).tolist():
            request = self.rows[number]
            ridden = starts[self.holders[request]] - self.picked_up.get(request, np.inf)
            self.requests["max_ride"][number] -= max(ridden, 0)

    def restrict_loading(self) -> None:
        """A request with no pickup can only go with a courier who has yet to set off."""
        requests, couriers = self.requests, self.couriers
        if "no_pickup" not in requests:
            return
        waiting = np.flatnonzero(requests["no_pickup"] & ~requests["on_board"]).tolist()
        loaders = [row for row in self.fleet if self._can_load(row)]
        if waiting and len(loaders) < len(self.fleet):
            needs = requests.setdefault("skills", _filled((), len(self.rows)))
            offers = couriers.setdefault("courier_skills", _filled((), len(self.fleet)))
            for number in waiting:
                needs[number] += (CAN_LOAD,)
            for number, row in enumerate(self.fleet):
                offers[number] += (CAN_LOAD,) * (row in loaders)
        if "max_ride" in requests and loaders:
            self._shorten_loaded_rides(
                [n for n in waiting if requests["max_ride"][n] < np.inf], loaders
            )

    def _can_load(self, row: int) -> bool:
        """A log has the load on board from the start, so also during a break before setting off."""
        courier = self.fleet[row]
        taken = self.board.register.couriers["breaks"][row][: courier.used.breaks]
        return not (courier.has_worked or any(map(limits_load, taken)))

    def _shorten_loaded_rides(self, numbers: list[int], loaders: list[int]) -> None:
        """Such a ride counts from the start of the shift, so what is left differs by courier.

        A request has one limit. It gets that of its courier so far, or else of the one with most
        time to spare, and is closed to those who have less left.
        """
        register, requests = self.board.register, self.requests
        starts = dict(zip(self.fleet, self.couriers["start"].tolist(), strict=True))
        gone = {row: starts[row] - register.couriers["start"].item(row) for row in loaders}
        planned = {step.request: row for row in loaders for step in self.fleet[row].steps}
        for number in numbers:
            request, door = self.rows[number], requests["places"][number, 1].tolist()
            if (carrier := planned.get(request)) is None:
                carrier = min(
                    self._fit_for(number, loaders) or loaders,
                    key=lambda row: gone[row] + register.leg(row, self.fleet[row].at, door)[0],
                )
            requests["max_ride"][number] -= gone[carrier]
            requests["refused_by"][number] += tuple(r for r in loaders if gone[r] > gone[carrier])

    def _fit_for(self, number: int, couriers: list[int]) -> list[int]:
        stated, request = self.board.register, self.rows[number]
        only, skills = stated.requests["courier"][request], set(stated.requests["skills"][request])
        return [
            row
            for row in couriers
            if only in (NOBODY, row)
            and row not in self.requests["refused_by"][number]
            and skills.issubset(stated.couriers["courier_skills"][row])
            and stated.requests["weight"][request] <= stated.couriers["capacity"][row]
        ]


def _filled(value: object, count: int) -> np.ndarray:
    values = np.empty(count, object)
    values.fill(value)
    return values
