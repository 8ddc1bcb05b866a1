"""The rules of real fleets that no lateness excuses: skills, room, limits on a route, breaks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from crowdship_jax.model.breaks import Pause
from crowdship_jax.model.loads import loads_of
from crowdship_jax.model.problem import TOLERANCE, Problem
from crowdship_jax.model.rule import Breach, Hopeless, Rule
from crowdship_jax.model.timetable import Timetable


def is_skilled(problem: Problem, requests: np.ndarray, couriers: np.ndarray) -> np.ndarray:
    """Whether each courier has all the skills of each request, broadcast."""
    needs, need = _distinct(problem.values("skills"), requests)
    offers, offer = _distinct(problem.values("courier_skills"), couriers)
    table = np.array([[wanted <= had for had in offers] for wanted in needs], bool)
    return table.reshape(len(needs), len(offers))[need, offer]


def _distinct(skills: np.ndarray, chosen: np.ndarray) -> tuple[list[frozenset[str]], np.ndarray]:
    """The sets that occur among the chosen, and which of them each has."""
    owners, index = np.unique(chosen, return_inverse=True)
    sets: dict[frozenset[str], int] = {}
    numbers = [sets.setdefault(frozenset(words), len(sets)) for words in skills[owners]]
    return list(sets), np.array(numbers, int)[index].reshape(np.shape(chosen))


def unless(may: Callable[..., np.ndarray]) -> Callable[[Problem, Timetable], np.ndarray]:
    """A rule's excess from a test of requests and couriers: at each request's first stop."""

    def denied(problem: Problem, table: Timetable) -> np.ndarray:
        is_first = table.firsts_and_lasts[0]
        requests, rows = table.nodes[is_first] % problem.num_requests, is_first.nonzero()[0]
        is_denied = np.zeros_like(is_first)
        is_denied[is_first] = ~may(problem, requests, table.couriers[rows])
        return is_denied

    return denied


def _lacking(problem: Problem, request: int, couriers: np.ndarray | list[int]) -> list[str]:
    """The request's skills that none of the couriers has."""
    had = {word for words in problem.values("courier_skills")[couriers] for word in words}
    return [word for word in problem.values("skills")[request] if word not in had]


def _skills(words: list[str]) -> str:
    return f"the skill{'s' * (len(words) > 1)} {', '.join(words)}"


def _say_unskilled(breach: Breach) -> str:
    request = breach.node % breach.problem.num_requests
    lacking = _lacking(breach.problem, request, [breach.courier])
    return f"carries {breach.request} without {_skills(lacking)}"


def _explain_unskilled(case: Hopeless) -> str:
    if lacking := _lacking(case.problem, case.request, case.couriers):
        return f"No {case.who_may} has {_skills(lacking)}."
    needed = list(case.problem.values("skills")[case.request])
    return f"No {case.who_may} has all of {_skills(needed)}."


def _overload(problem: Problem, table: Timetable, *, at_start: bool) -> np.ndarray:
    """[route, position, dimension] where the load has just grown.

    The weight after a stop is left to the basic rule.
    """
    excess = table.loads - loads_of(problem).capacity[table.couriers, None]
    if at_start:
        return excess[:, :1]
    excess[..., 0] = 0
    return np.where(np.diff(table.loads, axis=1) > 0, excess[:, 1:], 0)


def _room_rule(*, at_start: bool) -> Rule:
    def excess(problem: Problem, table: Timetable) -> np.ndarray:
        found, most = np.zeros(table.nodes.shape), _overload(problem, table, at_start=at_start)
        found[:, : most.shape[1]] = most.max(2)
        return found

    def sentence(breach: Breach) -> str:
        problem, table, (row, position) = breach.problem, breach.table, breach.at
        loads, load = loads_of(problem), table.loads[row, 0 if at_start else position + 1]
        over = load - loads.capacity[breach.courier]
        worst = int(over.argmax() if at_start else over[1:].argmax() + 1)
        unit = f" {loads.names[worst - 1]}" if worst else ""
        return (
            f"is overloaded by {breach.amount}{unit} "
            f"{'at the start' if at_start else f'after {breach.place}'}: "
            f"load {load[worst]:g}, capacity {loads.capacity[breach.courier, worst]:g}"
        )

    features = "one_stop amounts" if at_start else "amounts"
    return Rule(excess, sentence, features, "too_heavy", explain_room)


def explain_room(case: Hopeless) -> str:
    loads = loads_of(case.problem)
    sizes = np.maximum(loads.sizes[case.request], loads.returns[case.request])
    capacity = loads.capacity[case.couriers]
    for dimension in np.flatnonzero(sizes > capacity.max(0) + TOLERANCE).tolist():
        size, most = sizes[dimension], capacity[:, dimension].max()
        if dimension:
            name = loads.names[dimension - 1]
            return f"It takes {size:g} {name}, and no {case.who_may} has room for over {most:g}."
        what = "It" if size == loads.sizes[case.request, 0] else "What it returns"
        return f"{what} weighs {size:g}, and no {case.who_may} carries more than {most:g}."
    is_tight = (sizes > capacity + TOLERANCE).any(0)
    names = [name for name, tight in zip(("weight", *loads.names), is_tight, strict=True) if tight]
    return f"No {case.who_may} has room for its {' and '.join(names)} at once."


def _route_limit(name: str, legs: Callable[[Timetable], np.ndarray], what: str) -> Rule:
    """A bound on a sum along the route."""

    def excess(problem: Problem, table: Timetable) -> np.ndarray:
        over = legs(table).sum(1) - problem.values(name)[table.couriers]
        return np.where(table.is_end, over[:, None], 0)

    def sentence(breach: Breach) -> str:
        limit, words = breach.limit(name), what.format(unit=breach.problem.unit)
        return f"has {limit + breach.excess:.10g} {words}, over the {name} of {limit:.10g}"

    def explanation(case: Hopeless) -> str:
        return f"No {case.who} can do it within their {name}, even alone."

    return Rule(excess, sentence, name, "over_limit", explanation)


def _is_missed(pause: Pause) -> bool:
    return pause.late > TOLERANCE or pause.is_too_loaded


def _missed_breaks(problem: Problem, table: Timetable) -> np.ndarray:
    missed = np.zeros(table.nodes.shape, bool)
    for row, pauses in table.pauses.items():
        for pause in filter(_is_missed, pauses):
            missed[row, pause.position] = True
    return missed


def _say_missed_break(breach: Breach) -> str:
    row, position = breach.at
    pause = next(p for p in breach.table.pauses[row] if p.position == position and _is_missed(p))
    if pause.is_too_loaded:
        return f"carries too much to take break {pause.number + 1}"
    due = breach.time(pause.end - pause.late)
    return f"finishes break {pause.number + 1} {pause.late:.2f} min late: it must be over by {due}"


# Who may take a request at all.
FITNESS = (
    Rule(unless(is_skilled), _say_unskilled, "skills", "no_skill", _explain_unskilled),
    _room_rule(at_start=True),
    _room_rule(at_start=False),
)
ROUTE_LIMITS = (
    _route_limit("max_requests", lambda table: table.firsts_and_lasts[0], "requests"),
    _route_limit("max_stops", lambda table: table.is_stop, "stops"),
    _route_limit("max_riding", lambda t: np.where(t.ride < np.inf, t.ride, 0), "min of riding"),
    _route_limit("max_distance", lambda table: table.measured("distances"), "{unit} to ride"),
    Rule(
        _missed_breaks,
        _say_missed_break,
        "breaks",
        "window_too_tight",
        lambda case: f"No {case.who} can do it and take their breaks, even alone.",
    ),
)
CAPACITY = Rule(
    lambda p, t: np.where(_may_load(p, t), t.load - p.capacity[t.couriers, None], 0),
    lambda b: (
        f"is overloaded by {b.amount} after {b.place}: "
        f"load {b.table.load[b.at]:g}, capacity {b.problem.capacity[b.courier]:g}"
    ),
    reason="too_heavy",
    explanation=explain_room,
)


def _may_load(problem: Problem, table: Timetable) -> np.ndarray:
    if "return_weight" not in problem.rule_values:
        return table.is_pickup
    return table.is_pickup | (np.diff(table.weights) > 0)
