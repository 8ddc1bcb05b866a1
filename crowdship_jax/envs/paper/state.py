"""The types that the paper's environment passes around."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from jax import Array

from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY, Routes
from crowdship_jax.routing.schedule import Schedule

ROUNDING = 1e-5  # a relative change in cost that may be no more than float32 noise


class Action(IntEnum):
    INSERT = 0
    INTRA_ROUTE = 1
    INTER_ROUTE = 2
    EXCHANGE = 3
    DO_NOTHING = 4


class Frame(NamedTuple):
    """What brings a problem of any metric and unit to the scale that the network knows."""

    coordinates: Array  # [node, 2] within ±1; 0 for padding
    minutes: Array  # [] the unit of time


class PaperState(NamedTuple):
    instance: Instance
    frame: Frame
    slack: Array  # [request] minutes to spare if carried directly (Eq. 6)
    schedules: Schedule  # [courier, ...] the information array with its times and loads
    slots: Array  # [stop] where each stands in the flattened routes; EMPTY if on none
    priorities: Array  # [3, courier] Rule 1's lists, in the order of `Action`; -inf if not listed
    tabu: Array  # [tenure, 8] Rule 2's links; a row holds those that one action broke, newest first
    best_routes: Routes  # the cheapest feasible plan so far
    best_cost: Array  # []
    excess: Array  # [] cost above the best; kept apart, as a huge backup cost would swallow it
    steps: Array  # [] taken so far
    key: Array

    @property
    def routes(self) -> Routes:
        return Routes(self.schedules.stops)

    @property
    def is_waiting(self) -> Array:
        """[request] real, and left to the backup vehicle."""
        pickups = self.slots[..., : self.instance.num_requests]
        return (pickups == EMPTY) & self.instance.request_mask


class Move(NamedTuple):
    """New routes for up to two couriers."""

    couriers: Array  # [2] EMPTY where unused
    stops: Array  # [2, position]
    requests: Array  # [2] the request that leaves or moves within each old route, or EMPTY
