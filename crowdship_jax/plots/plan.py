"""A plan or a log as a route map beside the couriers' timeline."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MultipleLocator

from crowdship_jax.model.clock import DAY, Clock
from crowdship_jax.model.plan import CheckedPlan, Itinerary, delays, overtime
from crowdship_jax.model.problem import Problem
from crowdship_jax.plots.figures import drawing

PALETTE = [colormaps["tab10"](index) for index in (0, 1, 2, 4, 5, 6, 8, 9)]  # red means trouble
PALETTE += [colormaps["tab20b"](index) for index in (2, 6, 10, 18)]
BACKUP, SERVICE, WAITING, SHIFT = "#d62728", "#222222", "#d9d9d9", "#aaaaaa"
LATE, PAST_TARGET = BACKUP, "#f2b701"
MAX_LABELLED_REQUESTS = 15
MAX_LABELLED_COURIERS = 130
CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, DAY)


def plot_plan(plan: CheckedPlan, path: str | Path) -> None:
    problem = plan.problem
    routes = sorted(plan.itineraries, key=lambda route: problem.start[route.number])
    height = float(np.clip(1.8 + 0.115 * len(routes), 6.5, 16))
    with drawing(path, 7 + 1.05 * height, height) as figure:
        chart, timeline = figure.subplots(1, 2, width_ratios=[height, 7])
        _draw_map(chart, plan, routes)
        _draw_timeline(timeline, problem, routes, height)
        served = problem.num_requests - len(plan.unserved)
        figure.suptitle(
            f"{_short(problem.name, 40) or 'Plan'}: cost {plan.cost:,.2f}. {len(routes)} of "
            f"{problem.num_couriers} couriers carry {served} of {problem.num_requests} requests.",
            fontsize=13,
        )


def _short(text: str, limit: int = 24) -> str:
    text = " ".join(text.split())
    return text if len(text) <= limit else f"{text[: limit - 1]}…"


def _colour(row: int) -> tuple[float, ...]:
    return PALETTE[row % len(PALETTE)]


def _draw_map(axes: Axes, plan: CheckedPlan, routes: list[Itinerary]) -> None:
    problem, count = plan.problem, plan.problem.num_requests
    points = _map_points(axes, problem, plan.places)
    size = float(np.clip(400 / math.sqrt(count + 1), 8, 60))
    width = float(np.clip(10 / math.sqrt(count + 1), 0.5, 1.8))
    colours = np.tile((0.6, 0.6, 0.6, 1.0), (len(points), 1))
    paths = [plan.path(route.number) for route in routes]
    for row, path in enumerate(paths):
        colours[path] = _colour(row)
    first_move = len(problem.places)
    legs = np.array([leg for path in paths for leg in pairwise(path)], int).reshape(-1, 2)
    is_move = legs[:, 1] >= first_move
    for chosen, style in (legs[~is_move], "-"), (legs[is_move], "--"):
        tints = colours[chosen[:, 1]]
        axes.add_collection(
            LineCollection(list(points[chosen]), colors=tints, lw=width, ls=style, alpha=0.75)
        )
    left = np.stack([plan.unserved, plan.unserved + count], 1)
    colours[left] = colormaps["tab10"](3)
    axes.add_collection(LineCollection(list(points[left]), colors=BACKUP, lw=width, ls=":"))
    homes = [path[-1] for path in paths if 2 * count <= path[-1] < first_move]
    on_board = np.flatnonzero(problem.values("on_board"))
    pickups, deliveries = (np.delete(np.arange(count), on_board) + shift for shift in (0, count))
    kinds = {
        "origin": ("s", problem.origin(np.arange(problem.num_couriers))),
        "pickup": ("^", pickups),
        "delivery": ("o", deliveries),
        "from the bag": ("P", on_board + count),
        "destination": ("D", np.array(homes, int)),
        "move": ("X", np.arange(first_move, len(points))),
    }
    legend = []
    for label, (marker, nodes) in kinds.items():
        if len(nodes):
            x, y = points[nodes].T
            axes.scatter(x, y, size, colours[nodes], marker=marker, zorder=3, ec="w", lw=width / 3)
            legend.append(Line2D([], [], marker=marker, ls="", color=SERVICE, label=label))
    if len(routes) < problem.num_couriers:
        legend.append(Line2D([], [], marker="s", ls="", color="0.6", label="idle"))
    if len(left):
        legend.append(Line2D([], [], ls=":", color=BACKUP, label="backup"))
    if count <= MAX_LABELLED_REQUESTS:
        names = {node: problem.request_id(node) for node in (*pickups, *range(count, 2 * count))}
        names |= {path[0]: route.courier for path, route in zip(paths, routes, strict=True)}
        _label_points(axes, points, names)
    axes.autoscale_view()
    _legend(axes, legend)


def _label_points(axes: Axes, points: np.ndarray, names: dict[int, str]) -> None:
    """Points that nearly touch share a label."""
    at_point: dict[tuple[float, float], list[str]] = {}
    for node, name in names.items():
        reach = np.ptp(points, axis=0).max() / 40
        near = (point for point in at_point if math.dist(point, points[node]) <= reach)
        at_point.setdefault(next(near, tuple(points[node])), []).append(_short(name))
    for point, here in at_point.items():
        label = _short(", ".join(dict.fromkeys(here)), 40)
        axes.annotate(label, point, (4, 4), textcoords="offset points", fontsize=8, zorder=4)


def _map_points(axes: Axes, problem: Problem, places: np.ndarray) -> np.ndarray:
    """Where to draw each node; also sets the axes' labels and aspect."""
    aspect = 1.0
    if not problem.travel.has_coordinates:
        points = problem.travel.points(places)
        axes.set(xticks=[], yticks=[], xlabel="a sketch from travel times, not a map")
    elif problem.metric == "haversine" and len(places):
        points = places.copy()
        if np.ptp(points[:, 0]) > 180:  # across the date line
            points[:, 0] %= 360
        aspect = 1 / max(math.cos(math.radians(points[:, 1].mean())), 0.05)
        axes.set(xlabel="longitude", ylabel="latitude")
    else:
        points = places
        axes.set(xlabel=f"x ({problem.unit})", ylabel=f"y ({problem.unit})")
    axes.set_aspect(aspect, adjustable="datalim")
    return points


def _draw_timeline(axes: Axes, problem: Problem, routes: list[Itinerary], height: float) -> None:
    if not routes:
        axes.text(0.5, 0.5, "No courier works.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    marks = _draw_bars(axes, problem, routes)
    couriers = [route.number for route in routes]
    first, last = _time_range(problem, routes)
    ends = np.minimum(problem.end[couriers], last)
    axes.hlines(range(len(routes)), problem.start[couriers], ends, SHIFT, linewidth=0.8, zorder=1)
    step = math.ceil(len(routes) / MAX_LABELLED_COURIERS)
    font_size = min(10, 0.85 * 72 * (height - 1.5) * step / len(routes))
    names = [_short(route.courier) for route in routes[::step]]
    axes.set_yticks(range(0, len(routes), step), names, fontsize=font_size)
    margin = 0.6 + max(6 - len(routes), 0) / 2
    axes.set(xlim=(first, last), ylim=(len(routes) - 1 + margin, -margin))
    axes.grid(axis="x", color="0.92")
    axes.set_axisbelow(True)
    _time_axis(axes, problem.clock, last - first)
    fills: dict[str, Any] = {"riding": PALETTE[0], "service": SERVICE, "waiting": WAITING}
    patches = [Patch(color=colour, label=label) for label, colour in fills.items()]
    _legend(axes, [*patches, *marks, Line2D([], [], color=SHIFT, lw=0.8, label="shift")])


def _draw_bars(axes: Axes, problem: Problem, routes: list[Itinerary]) -> list[Any]:
    """Returns the legend's entries for what only some plans have."""
    bars: list[Any] = []  # row, begin, end and colour
    moves: list[Any] = []
    missed = defaultdict(list)
    for row, route in enumerate(routes):
        clock = float(problem.start[route.number])
        for visit in route.visits:
            leave = clock if visit.leave is None else visit.leave
            bars.append((row, clock, leave, WAITING))
            (moves if visit.type == "move" else bars).append(
                (row, leave, visit.arrival, _colour(row))
            )
            bars.append((row, visit.arrival, visit.begin, WAITING))
            bars.append((row, visit.begin, visit.departure, SERVICE))
            clock = visit.departure
            for key in delays(problem, visit):
                missed[key].append((clock, row))
        bars.append((row, clock, route.finish, _colour(row)))
        if overtime(problem, route):
            missed["minutes_late"].append((route.finish, row))

    def outlines(spans: list[Any]) -> list[Any]:
        return [
            [(begin, row - 0.35), (end, row - 0.35), (end, row + 0.35), (begin, row + 0.35)]
            for row, begin, end, _ in spans
        ]

    fills = [colour for *_, colour in bars]
    axes.add_collection(PolyCollection(outlines(bars), facecolors=fills, lw=0, zorder=2))
    legend: list[Any] = []
    if moves:
        hatched: dict[str, Any] = {"facecolor": "w", "hatch": "//////", "lw": 0.6}
        edges = [colour for *_, colour in moves]
        axes.add_collection(PolyCollection(outlines(moves), edgecolors=edges, zorder=2, **hatched))
        legend.append(Patch(edgecolor=PALETTE[0], label="move", **hatched))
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


def _legend(axes: Axes, handles: list) -> None:
    spacing = {"columnspacing": 1.0, "handletextpad": 0.4, "handlelength": 1.4, "borderaxespad": 0}
    axes.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=6 if len(handles) < 7 else 4,
        **spacing,
    )
