"""How well a day went for customers and couriers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crowdship_jax.plan import Plan


class DayMeasures(NamedTuple):
    cost: float
    backups: float
    mean_to_door: float  # minutes from placing to the end of delivery, over the couriers' requests
    slow_to_door: float  # their 90th percentile
    couriers_used: float
    busy_share: float  # of the used couriers' shifts; one with no end counts to the last stop


def measure(plan: Plan) -> DayMeasures:
    problem = plan.problem
    count, placed = problem.num_requests, problem.values("placed")
    # With no time of placing, a request has been waiting since it was ready, or the day began.
    first_start = problem.start.min() if problem.num_couriers else 0
    since = np.where(placed == 0, np.maximum(problem.earliest[:count], first_start), placed)
    waits, busy, on_shift = [], 0.0, 0.0
    for route in plan.itineraries:
        start, places = problem.start[route.number], plan.places[plan.path(route.number)]
        ridden = problem.between(places[:-1], places[1:], route.number).sum()
        busy += ridden * problem.pace[route.number]
        for visit in route.visits:
            busy += visit.departure - visit.begin
            if visit.type == "delivery":
                waits.append(visit.departure - since[visit.node - count])
        end = problem.end[route.number]
        on_shift += max(end if end < np.inf else start, route.finish) - start
    to_door = (float(np.mean(waits)), float(np.percentile(waits, 90))) if waits else (np.nan,) * 2
    share = busy / on_shift if on_shift else np.nan
    return DayMeasures(plan.cost, len(plan.unserved), *to_door, plan.couriers_used, share)
