"""Fig. 7 to 13: the method beside copies of it that each lack one idea."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crowdship_jax.experiments.drawing import cost_curve, spread
from crowdship_jax.experiments.runs import seeded_runs
from crowdship_jax.experiments.study import Study

VARIANTS: dict[str, dict[str, object]] = {
    "full-method": {},
    "random-moves": {"env.guided": False},
    "no-rules": {"env.priority_lists": False, "env.tabu_tenure": 0},
    "no-request-times": {"env.request_times": False},
    "no-courier-times": {"env.courier_times": False},
    "no-times": {"env.request_times": False, "env.courier_times": False},
}
HEADER = ["Variant", "Test cost", "Full method saves (%)", "Problems it wins", "CPU seconds"]


def guidance(study: Study) -> None:
    _compare(study, "guidance", ["random-moves"], ["Fig. 7: ", "Fig. 8: ", "Fig. 9: "])


def rules(study: Study) -> None:
    _compare(study, "rules", ["no-rules"], ["Fig. 10: ", "Fig. 11: ", "Fig. 12: "])


def states(study: Study) -> None:
    lacking = ["no-request-times", "no-courier-times", "no-times"]
    _compare(study, "states", lacking, ["", "Fig. 13: ", ""])


def _compare(study: Study, name: str, lacking: Sequence[str], numbers: Sequence[str]) -> None:
    variants = seeded_runs(study, {key: VARIANTS[key] for key in ["full-method", *lacking]})
    full = np.array([run.test_costs for run in variants["full-method"]])
    problems = np.arange(1, full.shape[1] + 1)
    rows = []
    with study.figure(name, 12, 3.8) as figure:
        curves, tests, times = figure.subplots(1, 3, width_ratios=[3, 4, 1.6])
        for index, (variant, runs) in enumerate(variants.items()):
            label, color = variant.replace("-", " "), f"C{index}"
            costs = np.array([run.test_costs for run in runs])  # [seed, problem]
            seconds = [run.cpu_seconds for run in runs]
            cost_curve(curves, runs, label, color)
            places = problems + 0.6 * (index / len(lacking) - 0.5) * len(lacking) / len(variants)
            tests.vlines(places, costs.min(0), costs.max(0), color=color, linewidth=1)
            tests.plot(places, costs.mean(0), "o", color=color, markersize=4)
            times.bar(index, np.mean(seconds), color=color)
            times.plot([index] * len(seconds), seconds, "k.")
            saving = spread(100 * (1 - full / costs).mean(1))
            wins = f"{np.sum(full.mean(0) < costs.mean(0) - 0.005)} of {len(problems)}"
            against_full = [saving, wins] if index else ["", ""]
            rows.append([label, spread(costs.mean(1)), *against_full, spread(seconds, ".0f")])
        curves.set_title(f"{numbers[0]}during training")
        tests.set(title=f"{numbers[1]}after training", xlabel="test problem", xticks=problems)
        tests.set_ylabel("total shipping cost ($)")
        times.set(title=f"{numbers[2]}time", ylabel="CPU seconds", xticks=[])
        title = f"Mean and range of {study.scale.seeds} seeds"
        figure.legend(loc="outside lower center", ncols=len(variants), title=title)
    study.table(name, HEADER, rows)
