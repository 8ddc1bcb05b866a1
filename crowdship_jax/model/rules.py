"""The rules and the charges of the cost model: the host's one statement of them.

Prices, the sentences of `check`, backup reasons and repair all follow from `RULES` and `CHARGES`,
so a new rule is one entry here. A new charge must not be negative.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from crowdship_jax.model.bags import bags_of
from crowdship_jax.model.fields import NOBODY
from crowdship_jax.model.fleet_rules import CAPACITY, FITNESS, ROUTE_LIMITS, is_skilled, unless
from crowdship_jax.model.problem import Problem
from crowdship_jax.model.rule import Breach, Hopeless, Rule
from crowdship_jax.model.timetable import Timetable

LOG, ALONE = "log", "alone"  # occasions besides a problem's features

Charge = Callable[[Problem, Timetable], np.ndarray]


def may_carry(problem: Problem, requests: np.ndarray, couriers: np.ndarray) -> np.ndarray:
    """Whether each courier is allowed each request and has its skills, broadcast."""
    allowed = _is_allowed(problem, requests, couriers)
    if "skills" in problem.features:
        allowed &= is_skilled(problem, requests, couriers)
    return allowed


def _is_allowed(problem: Problem, requests: np.ndarray, couriers: np.ndarray) -> np.ndarray:
    """A bag outranks a refusal."""
    only = problem.values("courier")[requests]
    allowed = (only == NOBODY) | (only == couriers)
    if "refused_by" in problem.rule_values:
        lists, size = problem.values("refused_by"), problem.num_couriers
        binds = lists[requests].astype(bool) & ~problem.values("on_board")[requests]
        refused = set(requests[binds].tolist())
        pairs = np.sort(
            [-1, *(request * size + one for request in refused for one in lists[request])]
        )
        asked = requests * size + couriers
        allowed &= pairs[pairs.searchsorted(asked, "right") - 1] != asked
    return allowed


def _say_not_allowed(breach: Breach) -> str:
    problem, request = breach.problem, breach.node % breach.problem.num_requests
    if (only := problem.values("courier")[request]) in (NOBODY, breach.courier):
        return f"carries {breach.request} after refusing it"
    whose = "is in the bag of" if problem.values("on_board")[request] else "is only for"
    return f"carries {breach.request}, which {whose} courier {problem.courier_ids[only]}"


def _explain_not_allowed(case: Hopeless) -> str:
    if (only := case.problem.values("courier")[case.request]) == NOBODY:
        return "Every courier has refused it."
    return f"It is only for courier {case.problem.courier_ids[only]}, who has refused it."


def _bag_incomplete(problem: Problem, table: Timetable) -> np.ndarray:
    is_own = table.of_requests(problem.values("courier"), NOBODY) == table.couriers[:, None]
    delivered = (is_own & table.is_on_board & table.firsts_and_lasts[1] & ~table.is_pickup).sum(1)
    sizes = np.fromiter(map(len, bags_of(problem).routes), int)[table.couriers]
    return table.is_end * (sizes - delivered)[:, None]


def _say_bag_incomplete(breach: Breach) -> str:
    made = set(breach.table.nodes[breach.at[0]].tolist())
    left = [stop for stop in bags_of(breach.problem).routes[breach.courier] if stop not in made]
    names = ", ".join(map(breach.problem.request_id, left[:10])) + ", ..." * (len(left) > 10)
    return f"does not deliver all that is on board{': request ' * bool(left)}{names}"


def _is_excused(problem: Problem, table: Timetable) -> np.ndarray | np.bool_:
    """The deadlines and the shift's end of a bag that no order delivers on time."""
    if "on_board" not in problem.features or not bags_of(problem).lateness.any():
        return np.False_
    is_late = (bags_of(problem).lateness[table.couriers] > 0) & table.is_on_board.any(1)
    return is_late[:, None] & (table.is_on_board | table.is_end)


def _bag_later_than_needed(problem: Problem, table: Timetable) -> np.ndarray:
    total = (table.lateness * _is_excused(problem, table)).sum(1)
    return table.is_end * (total - bags_of(problem).lateness[table.couriers])[:, None]


def _trip_longer_than_shift(problem: Problem, table: Timetable) -> np.ndarray:
    trip = np.where(np.isinf(table.ride), 0, table.ride + table.service).sum(1, keepdims=True)
    return table.start + trip - problem.end[table.couriers, None]


def _repeated(problem: Problem, table: Timetable) -> np.ndarray:
    is_first, is_last = table.firsts_and_lasts
    return table.is_stop & ~np.where(table.is_pickup, is_first, is_last)


def _has_one_stop(problem: Problem, table: Timetable) -> np.ndarray:
    if "no_delivery" not in problem.rule_values:
        return table.is_loaded
    return table.is_loaded | table.of_requests(problem.values("no_delivery"))


def _say_overlong(breach: Breach) -> str:
    most = breach.problem.values("max_ride")[breach.node % breach.problem.num_requests]
    return f"carries {breach.request} {breach.amount} min too long: its max_ride is {most:g}"


def _say_no_road(breach: Breach) -> str:
    if breach.table.is_end[breach.at]:
        return "has no road from the last stop to the destination"
    return f"has no road to {breach.place} from the place before"


def _explain_times(case: Hopeless) -> str:
    return f"No {case.who} can keep its times within their shift, even alone."


# A hopeless request gets the reason of the first rule, in this order, that leaves it no courier.
RULES = (
    Rule(unless(_is_allowed), _say_not_allowed, "courier", "not_allowed", _explain_not_allowed),
    *FITNESS,
    CAPACITY,
    Rule(
        lambda p, t: np.isinf(t.ride),
        _say_no_road,
        reason="unreachable",
        explanation=lambda c: f"No {c.who} has a direct road for every leg of its trip.",
    ),
    Rule(
        _trip_longer_than_shift,
        None,
        ALONE,
        "unreachable",
        lambda c: f"No {c.who} can make its trip within their shift, even alone.",
    ),
    Rule(_repeated, None),  # told for the plan as a whole
    Rule(
        lambda p, t: t.firsts_and_lasts[0] & ~(t.is_pickup | t.is_loaded),
        lambda b: f"delivers {b.request} without having picked it up",
    ),
    Rule(
        lambda p, t: t.firsts_and_lasts[1] & t.is_pickup & ~_has_one_stop(p, t),
        lambda b: f"picks up {b.request} and does not deliver it afterwards",
        is_told_last=True,
    ),
    Rule(
        lambda p, t: t.is_pickup & t.is_on_board,
        lambda b: f"picks up {b.request}, which is on board already",
        "on_board",
    ),
    Rule(
        lambda p, t: ~t.at_stops(p.has_stop, True) & ~t.is_on_board,
        lambda b: f"visits {b.place}, which has no such stop",
        "one_stop",
    ),
    Rule(_bag_incomplete, _say_bag_incomplete, "on_board"),
    Rule(
        lambda p, t: t.free - t.leave,
        lambda b: (
            f"sets off for {b.place} {b.amount} min before "
            f"{'the last visit is done' if b.at[1] else 'the shift starts'}, "
            f"at {b.time(b.table.free[b.at])}"
        ),
        LOG,
    ),
    Rule(
        lambda p, t: t.known - t.leave,
        lambda b: (
            f"sets off for {b.place} {b.amount} min before the request is placed or the shift "
            f"announced, at {b.time(b.table.known[b.at])}"
        ),
        LOG,
    ),
    Rule(
        lambda p, t: t.overdue * (t.is_stop & ~_is_excused(p, t)),
        lambda b: (
            f"finishes {b.place} {b.amount} min late: "
            f"it is due at {b.time(b.problem.latest[b.node])}"
        ),
        reason="window_too_tight",
        explanation=_explain_times,
    ),
    Rule(
        lambda p, t: t.overdue * (t.is_end & ~_is_excused(p, t)),
        lambda b: (
            f"works {b.amount} min past the end of the shift at {b.time(b.problem.end[b.courier])}"
        ),
        reason="window_too_tight",
        explanation=_explain_times,
    ),
    Rule(
        lambda p, t: t.overlong * ~_is_excused(p, t),
        _say_overlong,
        "max_ride",
        "ride_too_long",
        lambda c: f"No {c.who} can deliver it within its max_ride, even alone.",
    ),
    *ROUTE_LIMITS,
    Rule(
        _bag_later_than_needed,
        lambda b: (
            f"is {b.amount} min later than needed with the parcels on board and the end of the "
            f"shift: {bags_of(b.problem).lateness[b.courier]:.2f} min in all would do"
        ),
        "on_board",
    ),
)


def _late_costs(problem: Problem, table: Timetable) -> np.ndarray:
    past_target = np.maximum(table.departure - table.at_stops(problem.values("target"), np.inf), 0)
    return (table.at_stops(problem.values("late_cost")) * past_target).sum(1)


def _paid(rate: str, legs: Callable[[Timetable], np.ndarray]) -> Charge:
    return lambda problem, table: problem.values(rate)[table.couriers] * legs(table).sum(1)


# By feature: what each route costs besides its fixed cost and its pay by the minute.
CHARGES: dict[str, Charge] = {
    "target": _late_costs,
    "pay_per_request": _paid("pay_per_request", lambda table: table.firsts_and_lasts[0]),
    "pay_per_distance": _paid("pay_per_distance", lambda table: table.measured("distances")),
    "waiting_pay": _paid("waiting_pay", lambda table: table.waiting),
    "leg_costs": lambda problem, table: table.measured("costs").sum(1),
}


def rules_for(problem: Problem, occasion: str = "") -> list[Rule]:
    return _rules_on(problem.features | {occasion})


@cache
def _rules_on(occasions: frozenset[str]) -> list[Rule]:
    return [rule for rule in RULES if rule.applies(occasions)]


def charges(problem: Problem, table: Timetable) -> np.ndarray:
    """[route] the sum of the `CHARGES` in use."""
    due = (charge(problem, table) for name, charge in CHARGES.items() if name in problem.features)
    return sum(due, np.zeros(len(table.couriers)))


def wages(problem: Problem, table: Timetable) -> np.ndarray:
    """[route] the fixed cost, and the pay for riding and working."""
    ride, couriers = np.where(np.isinf(table.ride), 0, table.ride), table.couriers
    if "service_pay" in problem.features:
        by_minute = problem.pay[couriers] * ride.sum(1)
        by_minute += problem.service_pay[couriers] * table.service.sum(1)
    else:
        by_minute = problem.pay[couriers] * (ride + table.service * problem.pays_service).sum(1)
    return problem.fixed_cost[couriers] + by_minute


def prices(problem: Problem, table: Timetable) -> np.ndarray:
    """[route] what couriers who work cost, as if they kept the rules."""
    return wages(problem, table) + charges(problem, table)
