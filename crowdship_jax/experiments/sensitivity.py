"""Fig. 14: each of four hyperparameters below, at and above its value in Table 2."""

from __future__ import annotations

import numpy as np

from crowdship_jax.experiments.drawing import cost_curve, spread
from crowdship_jax.experiments.runs import seeded_runs
from crowdship_jax.experiments.study import Study

VALUES = {  # the middle ones are those of configs/paper_medium.toml
    "epsilon_decay": (0.0001, 0.001, 0.01),
    "learning_rate": (0.00001, 0.0001, 0.001),
    "discount": (0.5, 0.88, 0.99),
    "target_period": (100, 400, 1600),
}
HEADER = ["Hyperparameter", "Value", "Test cost", "Swing in the second half"]


def run(study: Study) -> None:
    def name_of(key: str, value: float) -> str:
        return "full-method" if value == VALUES[key][1] else f"{key}-{value:g}"

    variants = {
        name_of(key, value): {f"learning.{key}": value} for key in VALUES for value in VALUES[key]
    }
    results = seeded_runs(study, variants)
    rows = []
    with study.figure("sensitivity", 10, 6.5) as figure:
        figure.suptitle(f"Fig. 14: mean and range of {study.scale.seeds} seeds")
        for axes, (key, values) in zip(figure.subplots(2, 2).flat, VALUES.items(), strict=True):
            for value, color in zip(values, ["C1", "C0", "C2"], strict=True):
                runs = results[name_of(key, value)]
                label = f"{value:g}" + " (Table 2)" * (value == values[1])
                cost_curve(axes, runs, label, color)
                curves = np.array([each.series("eval_cost")[1] for each in runs])
                swings = curves[:, curves.shape[1] // 2 :].std(axis=1)
                rows.append([key, label, spread(curves[:, -1]), spread(swings)])
            axes.set_title(key.replace("_", " "))
            axes.legend()
    study.table("sensitivity", HEADER, rows)
