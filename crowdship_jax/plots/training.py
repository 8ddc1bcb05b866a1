"""A training run's curves, from its metrics.jsonl."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.text import read_text
from crowdship_jax.plots.figures import drawing

CURVES = {
    "eval_cost": "Cost on the evaluation problems",
    "return": "Return of a training episode",
    "loss": "Loss",
    "mean_q": "Mean Q-value",
    "cumulative_penalty": "Cumulative penalty",
}
EVOLUTION_CURVES = {
    "eval_cost": "Cost on the evaluation days",
    "cost": "Cost of a training day, with noise on the weights",
    "difference": "Difference within a pair, as a share",
}
MAX_ACTIONS = 9  # the rarer ones are drawn as one


def plot_training(metrics: Path, path: str | Path) -> None:
    rows = _read_rows(metrics)
    evolves = "difference" in rows[0]
    with drawing(path, 14, 4.2 if evolves else 7.5) as figure:
        panels = list(figure.subplots(1 if evolves else 2, 3, sharex=True).flat)
        curves = EVOLUTION_CURVES if evolves else CURVES
        for axes, (key, title) in zip(panels, curves.items(), strict=False):
            _draw_curve(axes, rows, key)
            axes.set_title(title)
        if not evolves:
            _draw_action_shares(panels[-1], rows)
        figure.supxlabel("training step", fontsize=10)
        figure.suptitle(f"Training: {'/'.join(metrics.resolve().parent.parts[-2:])}", fontsize=13)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e100


def _read_rows(metrics: Path) -> list[dict[str, Any]]:
    lines, rows = read_text(metrics).split("\n"), []
    for number, line in enumerate(lines, 1):
        try:
            row = json.loads(line)
        except (ValueError, RecursionError):
            row = None
        if isinstance(row, dict) and _is_number(row.get("step")):
            rows.append(row)
        elif line.strip() and number < len(lines):  # a killed run may end in half a line
            raise CrowdshipError(
                f"{metrics}, line {number}: not a row of metrics. Delete the line."
            )
    if not rows:
        raise CrowdshipError(f"{metrics}: it holds no metrics yet. Let the run go on.")
    return rows


def _draw_curve(axes: Axes, rows: list[dict[str, Any]], key: str) -> None:
    points = np.array([(row["step"], row[key]) for row in rows if _is_number(row.get(key))], float)
    if not len(points):
        axes.text(0.5, 0.5, "not recorded yet", ha="center", transform=axes.transAxes)
        return
    axes.plot(*points.T, marker="o" if len(points) < 40 else "", markersize=3, linewidth=1.2)
    axes.grid(color="0.92")
    if key == "loss" and 0 < points[:, 1].min() < points[:, 1].max() / 100:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    if key == "eval_cost":
        step, cost = points[points[:, 1].argmin()]
        axes.plot(step, cost, "*", markersize=11, label=f"best: {cost:.5g}")
        if myopic := [row["eval_baseline"] for row in rows if _is_number(row.get("eval_baseline"))]:
            axes.axhline(myopic[-1], color="0.3", ls="--", label=f"myopic: {myopic[-1]:.5g}")
        axes.legend()


def _draw_action_shares(axes: Axes, rows: list[dict[str, Any]]) -> None:
    axes.set(title="Share of each action", ylim=(0, 1))
    rows = [row for row in rows if isinstance(row.get("action_shares"), dict)]
    names = dict.fromkeys(name for row in rows for name in row["action_shares"])
    shares = {
        name: np.array(
            [s if _is_number(s := row["action_shares"].get(name)) else 0 for row in rows]
        )
        for name in names
    }
    if len(shares) > MAX_ACTIONS + 1:
        rare = sorted(shares, key=lambda name: math.fsum(shares[name]))[:-MAX_ACTIONS]
        shares[f"{len(rare)} others"] = np.sum([shares.pop(name) for name in rare], 0)
    if shares:
        colours = [colormaps["tab10"](index) for index in range(len(shares))]
        steps = [row["step"] for row in rows]
        axes.stackplot(steps, *shares.values(), labels=list(shares), colors=colours)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), reverse=True, fontsize=9)
