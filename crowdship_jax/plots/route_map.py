"""A plan's routes on a map, a grid or a sketch."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from crowdship_jax.model.lines import is_on_map, leg_lines, points_of
from crowdship_jax.model.plan import CheckedPlan, Itinerary
from crowdship_jax.model.problem import Problem
from crowdship_jax.plots.style import BACKUP, SERVICE, add_legend, colour_of, shortened

MAX_LABELLED_REQUESTS = 15
CREDIT = "Streets © OpenStreetMap contributors"


def draw_map(axes: Axes, plan: CheckedPlan, routes: list[Itinerary]) -> None:
    problem, count = plan.problem, plan.problem.num_requests
    points = _map_points(axes, problem, plan.places)
    size = float(np.clip(400 / math.sqrt(count + 1), 8, 60))
    width = float(np.clip(10 / math.sqrt(count + 1), 0.5, 1.8))
    colours = np.tile((0.6, 0.6, 0.6, 1.0), (len(points), 1))
    paths = [plan.path(route.number) for route in routes]
    for row, path in enumerate(paths):
        colours[path] = colour_of(row)
    _draw_legs(axes, plan, routes, points, width)
    left = np.stack([plan.unserved, plan.unserved + count], 1)
    colours[left] = colormaps["tab10"](3)
    axes.add_collection(LineCollection(list(points[left]), colors=BACKUP, lw=width, ls=":"))
    legend = []
    for label, (marker, nodes) in _kinds_of_node(plan, paths).items():
        if len(nodes := nodes[~np.isnan(points[nodes, 0])]):
            x, y = points[nodes].T
            axes.scatter(x, y, size, colours[nodes], marker=marker, zorder=3, ec="w", lw=width / 3)
            legend.append(Line2D([], [], marker=marker, ls="", color=SERVICE, label=label))
    if len(routes) < problem.num_couriers:
        legend.append(Line2D([], [], marker="s", ls="", color="0.6", label="idle"))
    if len(left):
        legend.append(Line2D([], [], ls=":", marker=".", color=BACKUP, label="backup"))
    if count <= MAX_LABELLED_REQUESTS:
        names = {
            stop: problem.request_id(stop) for stop in np.flatnonzero(problem.has_stop).tolist()
        }
        names |= {path[0]: route.courier for path, route in zip(paths, routes, strict=True)}
        _label_points(axes, points, names)
    if problem.streets is not None:
        axes.text(1, 0.005, CREDIT, transform=axes.transAxes, ha="right", size=7, color="0.4")
    axes.autoscale_view()
    add_legend(axes, legend)


def _draw_legs(
    axes: Axes, plan: CheckedPlan, routes: list[Itinerary], points: np.ndarray, width: float
) -> None:
    legs: dict[str, list[Any]] = {"-": [], "--": []}  # each a line and its colour
    for row, route in enumerate(routes):
        path = plan.path(route.number)
        lines = [points[path[leg : leg + 2]] for leg in range(len(path) - 1)]
        if plan.problem.streets is not None:
            lines = [_beside(line, points) for line in leg_lines(plan, route.number)]
        for node, line in zip(path[1:], lines, strict=True):
            legs["--" if node >= len(plan.problem.places) else "-"].append((line, colour_of(row)))
    for style, chosen in legs.items():
        lines, tints = [line for line, _ in chosen], [tint for _, tint in chosen]
        axes.add_collection(LineCollection(lines, colors=tints, lw=width, ls=style, alpha=0.75))


def _beside(line: np.ndarray, points: np.ndarray) -> np.ndarray:
    """On the side of the date line to which the points were moved."""
    return np.column_stack([line[:, 0] % 360, line[:, 1]]) if (points[:, 0] > 180).any() else line


def _kinds_of_node(plan: CheckedPlan, paths: list[list[int]]) -> dict[str, tuple[str, np.ndarray]]:
    """By the legend's word: the marker, and the nodes."""
    problem, count, first_move = plan.problem, plan.problem.num_requests, len(plan.problem.places)
    has_both = np.flatnonzero(problem.has_stop.reshape(2, -1).all(0))
    homes = [path[-1] for path in paths if 2 * count <= path[-1] < first_move]
    return {
        "origin": ("s", problem.origin(np.arange(problem.num_couriers))),
        "pickup": ("^", has_both),
        "delivery": ("o", has_both + count),
        "pickup only": ("<", np.flatnonzero(problem.values("no_delivery"))),
        "delivery only": ("v", np.flatnonzero(problem.values("no_pickup")) + count),
        "from the bag": ("P", np.flatnonzero(problem.values("on_board")) + count),
        "destination": ("D", np.array(homes, int)),
        "move": ("X", np.arange(first_move, len(plan.places))),
    }


def _label_points(axes: Axes, points: np.ndarray, names: dict[int, str]) -> None:
    """Points that nearly touch share a label."""
    at_point: dict[tuple[float, float], list[str]] = {}
    is_drawn = ~np.isnan(points[:, 0])
    for node in filter(is_drawn.__getitem__, names):
        reach = np.ptp(points[is_drawn], axis=0).max() / 40
        near = (point for point in at_point if math.dist(point, points[node]) <= reach)
        at_point.setdefault(next(near, tuple(points[node])), []).append(shortened(names[node]))
    for point, here in at_point.items():
        label = shortened(", ".join(dict.fromkeys(here)), 40)
        axes.annotate(label, point, (4, 4), textcoords="offset points", fontsize=8, zorder=4)


def _map_points(axes: Axes, problem: Problem, places: np.ndarray) -> np.ndarray:
    """Where to draw each node, or nan; also sets the axes' labels and aspect."""
    aspect, points = 1.0, points_of(problem, places).copy()
    known = points[~np.isnan(points[:, 0])]
    if is_on_map(problem) and len(known):
        if np.ptp(known[:, 0]) > 180:  # across the date line
            points[:, 0] %= 360
        aspect = 1 / max(math.cos(math.radians(known[:, 1].mean())), 0.05)
        axes.set(xlabel="longitude", ylabel="latitude")
        axes.locator_params(axis="x", nbins=6)
    elif problem.travel.has_coordinates:
        axes.set(xlabel=f"x ({problem.unit})", ylabel=f"y ({problem.unit})")
    else:
        points = problem.travel.points(places)
        axes.set(xticks=[], yticks=[], xlabel="a sketch from travel times, not a map")
    axes.set_aspect(aspect, adjustable="datalim")
    return points
