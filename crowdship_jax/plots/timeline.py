"""What each courier does when."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator

from crowdship_jax.model.clock import DAY, Clock
from crowdship_jax.model.plan import CheckedPlan, Itinerary, delays, overtime
from crowdship_jax.model.problem import Problem
from crowdship_jax.plots.style import (
    BACKUP,
    PALETTE,
    SERVICE,
    SHIFT,
    WAITING,
    add_legend,
    colour_of,
    shortened,
)

LATE, PAST_TARGET, BREAK, WINDOW = BACKUP, "#f2b701", "#fff3c4", "0.35"
MAX_LABELLED_COURIERS = 130
CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, DAY)
HALF_BAR = 0.35  # of a row
WINDOW_LEVELS, WINDOW_SPACING = 4, 0.06  # below a bar, taken in turn

Span = tuple[int, float, float, Any]  # row, begin, end and colour


def draw_timeline(axes: Axes, plan: CheckedPlan, routes: list[Itinerary], height: float) -> None:
    if not routes:
        axes.text(0.5, 0.5, "No courier works.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    problem = plan.problem
    marks = _draw_bars(axes, plan, routes) + _draw_delays(axes, problem, routes)
    couriers = [route.number for route in routes]
    first, last = _time_range(problem, routes)
    marks += _draw_windows(axes, problem, routes, last)
    ends = np.minimum(problem.end[couriers], last)
    axes.hlines(range(len(routes)), problem.start[couriers], ends, SHIFT, linewidth=0.8, zorder=1)
    step = math.ceil(len(routes) / MAX_LABELLED_COURIERS)
    font_size = min(10, 0.85 * 72 * (height - 1.5) * step / len(routes))
    names = [shortened(route.courier) for route in routes[::step]]
    axes.set_yticks(range(0, len(routes), step), names, fontsize=font_size)
    margin = 0.6 + max(6 - len(routes), 0) / 2
    axes.set(xlim=(first, last), ylim=(len(routes) - 1 + margin, -margin))
    axes.grid(axis="x", color="0.92")
    axes.set_axisbelow(True)
    _time_axis(axes, problem.clock, last - first)
    fills: dict[str, Any] = {"riding": PALETTE[0], "service": SERVICE, "waiting": WAITING}
    patches = [Patch(color=colour, label=label) for label, colour in fills.items()]
    add_legend(axes, [*patches, *marks, Line2D([], [], color=SHIFT, lw=0.8, label="shift")])


def _draw_bars(axes: Axes, plan: CheckedPlan, routes: list[Itinerary]) -> list[Any]:
    """Like the next two, it returns the legend's entries for what only some plans have."""
    spans: dict[str, list[Span]] = {"plain": [], "move": [], "break": []}
    for row, route in enumerate(routes):
        spans["plain"].append((row, plan.problem.start[route.number], route.finish, WAITING))
        for kind, begin, end in _rides(plan, route):
            spans[kind].append((row, begin, end, colour_of(row)))
        spans["plain"] += [(row, visit.begin, visit.departure, SERVICE) for visit in route.visits]
        spans["break"] += [(row, pause.begin, pause.end, SERVICE) for pause in route.breaks]

    def add(kind: str, colour_key: str, **style: Any) -> None:
        outlines = [
            [
                (begin, row - HALF_BAR),
                (end, row - HALF_BAR),
                (end, row + HALF_BAR),
                (begin, row + HALF_BAR),
            ]
            for row, begin, end, _ in spans[kind]
        ]
        style[colour_key] = [colour for *_, colour in spans[kind]]
        axes.add_collection(PolyCollection(outlines, zorder=2, **style))

    add("plain", "facecolors", lw=0)
    legend = []
    styles: dict[str, dict[str, Any]] = {
        "move": {"facecolor": "w", "hatch": "//////", "lw": 0.6},
        "break": {"facecolor": BREAK, "lw": 0.4},
    }
    for kind, style in styles.items():
        if spans[kind]:
            add(kind, "edgecolors", **style)
            legend.append(Patch(edgecolor=SERVICE, label=kind, **style))
    return legend


def _rides(plan: CheckedPlan, route: Itinerary) -> Iterator[tuple[str, float, float]]:
    """A break may cut one in two."""
    problem, places = plan.problem, plan.places[plan.path(route.number)]
    lengths = problem.between(places[:-1], places[1:], route.number) * problem.pace[route.number]
    clock = float(problem.start[route.number])
    for position, left in enumerate(np.where(lengths < np.inf, lengths, 0).tolist()):
        visit = route.visits[position] if position < len(route.visits) else None
        kind = "move" if visit and visit.type == "move" else "plain"
        clock = clock if visit is None or visit.leave is None else visit.leave
        for pause in (one for one in route.breaks if one.position == position):
            ridden = min(max(pause.begin - clock, 0), left)
            yield kind, clock, clock + ridden
            clock, left = max(clock, pause.end), left - ridden
        yield kind, clock, clock + left
        clock = visit.departure if visit else clock


def _draw_delays(axes: Axes, problem: Problem, routes: list[Itinerary]) -> list[Any]:
    missed = defaultdict(list)
    for row, route in enumerate(routes):
        for visit in route.visits:
            for key in delays(problem, visit):
                missed[key].append((visit.departure, row))
        if overtime(problem, route):
            missed["minutes_late"].append((route.finish, row))
    legend: list[Any] = []
    for key, label, colour in (
        ("minutes_past_target", "past target", PAST_TARGET),
        ("minutes_late", "late", LATE),
    ):
        if missed[key]:
            style: dict[str, Any] = {
                "marker": "v",
                "ls": "",
                "color": colour,
                "mec": "w",
                "mew": 0.5,
            }
            legend += axes.plot(*np.transpose(missed[key]), label=label, zorder=3, **style)
    return legend


def _draw_windows(axes: Axes, problem: Problem, routes: list[Itinerary], last: float) -> list[Any]:
    """Those of a stop that has several: below its bar, to which a stem leads."""
    if "windows" not in problem.features:
        return []
    several, lines = problem.values("windows"), []
    for row, route in enumerate(routes):
        visits = (one for one in route.visits if one.type != "move" and several[one.node])
        for number, visit in enumerate(visits):
            level = row + HALF_BAR + WINDOW_SPACING * (1 + number % WINDOW_LEVELS)
            middle = (visit.begin + visit.departure) / 2
            lines.append([(middle, row), (middle, level)])
            for opens, closes in problem.open_windows[visit.node]:
                lines.append([(min(opens, last), level), (min(closes, last), level)])
    axes.add_collection(LineCollection(lines, colors=WINDOW, lw=0.7, zorder=1.5))
    return [Line2D([], [], color=WINDOW, lw=0.7, marker=2, label="a stop's windows")] * bool(lines)


def _time_range(problem: Problem, routes: list[Itinerary]) -> tuple[float, float]:
    """The work, and as much of the shifts round it as does not squeeze it."""
    couriers = [route.number for route in routes]
    begins = [
        route.visits[0].begin
        - route.visits[0].arrival
        + (route.visits[0].leave or problem.start[route.number])
        for route in routes
    ]
    first, last = min(begins), max(route.finish for route in routes)
    span = max(last - first, 1)
    ends = problem.end[couriers]
    latest_end = ends[np.isfinite(ends)].max(initial=last)
    first = max(problem.start[couriers].min(), first - span / 2)
    return first, min(latest_end, last + span / 2) + span / 50


def _time_axis(axes: Axes, clock: Clock, span: float) -> None:
    if clock.form == "minutes":
        axes.ticklabel_format(axis="x", style="plain")
        axes.locator_params(axis="x", nbins=6)
        axes.set_xlabel("minutes")
        return
    step = next((step for step in CLOCK_STEPS if span / step <= 7), DAY * math.ceil(span / DAY / 7))
    face = Clock("24h") if clock.zero else clock
    axes.xaxis.set_major_locator(MultipleLocator(step))
    shift = clock.zero.hour * 60 + clock.zero.minute if clock.zero else 0
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time, _: str(face.write(time + shift))))
    axes.set_xlabel(f"time, from {clock.zero:%Y-%m-%d %Z}".strip() if clock.zero else "time")
