"""Marks and cells that show the spread over seeds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from crowdship_jax.experiments.runs import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def spread(values: ArrayLike, form: str = ".1f") -> str:
    """The mean, then the range."""
    values = np.asarray(values)
    return f"{values.mean():{form}} ({values.min():{form}} to {values.max():{form}})"


def cost_curve(axes: Axes, runs: Sequence[Result], label: str, color: str) -> None:
    """Test cost during training: the mean over seeds, and their range as a band."""
    steps = runs[0].series("eval_cost")[0]
    costs = np.array([run.series("eval_cost")[1] for run in runs])
    axes.plot(steps, costs.mean(0), color=color, label=label)
    axes.fill_between(steps, costs.min(0), costs.max(0), color=color, alpha=0.2, linewidth=0)
    cost_axis(axes)


def cost_axis(axes: Axes) -> None:
    axes.set(xlabel="time step", ylabel="total shipping cost ($)")
    axes.locator_params(axis="x", nbins=5)
