"""Fig. 5 and 6: one training run on the medium problems."""

from __future__ import annotations

import numpy as np

from crowdship_jax.experiments.drawing import cost_axis
from crowdship_jax.experiments.runs import paper_run
from crowdship_jax.experiments.study import Study

PANELS = {
    "loss": "Fig. 5a: loss",
    "mean_q": "Fig. 5b: mean Q-value ($)",
    "return": "Fig. 5c: return of an episode ($)",
    "cumulative_penalty": "Fig. 5d: cumulative penalty ($)",
}
SHOWN_PROBLEMS = 3


def training(study: Study) -> None:
    run = paper_run(study, "medium")
    steps, costs = run.series("eval_costs")
    with study.figure("training", 12, 6.5) as figure:
        *panels, cost_panel, share_panel = figure.subplots(2, 3).flat
        for axes, (key, title) in zip(panels, PANELS.items(), strict=True):
            axes.plot(*run.series(key), linewidth=0.8)
            axes.set(title=title, xlabel="time step")
        for number, problem in enumerate(costs.T[:SHOWN_PROBLEMS], 1):
            cost_panel.plot(steps, problem, linewidth=0.8, label=f"problem {number}")
        cost_panel.plot(steps, costs.mean(1), "k", label=f"mean of {costs.shape[1]}")
        cost_axis(cost_panel)
        cost_panel.set_title("Fig. 6: cost of unseen problems")
        cost_panel.legend()

        row_steps, rows = run.series("action_shares")
        blocks = np.array_split(np.arange(len(rows)), min(len(rows), 40))
        shares = {
            name.replace("_", " "): [
                np.mean([row[name] for row in rows[block]]) for block in blocks
            ]
            for name in rows[0]
        }
        middles = [row_steps[block].mean() for block in blocks]
        share_panel.stackplot(middles, *shares.values(), labels=list(shares))
        share_panel.set(title="Share of each action", xlabel="time step", ylim=(0, 1))
        share_panel.legend(loc="lower right", frameon=True)

    last = run.metrics[-1]
    row = [last["transitions"], last["episodes"], last["cutoffs"], f"{run.cpu_seconds:.0f}"]
    row += [f"{cost:.1f}" for cost in (costs[0].mean(), costs.mean(1).min(), costs[-1].mean())]
    header = ["Time steps", "Episodes", "Cut off", "CPU seconds"]
    study.table("training", [*header, "First cost", "Least cost", "Final cost"], [row])
