"""Every experiment that trains, at the tiny scale."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from crowdship_jax.envs.paper import PaperEnv
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.experiments import ablations, command, runs
from crowdship_jax.experiments.scales import SCALES
from crowdship_jax.experiments.study import Study
from crowdship_jax.training.config import load_config

ROWS = {"training": 1, "guidance": 2, "rules": 2, "states": 4, "sensitivity": 12}


@pytest.fixture(scope="module")
def out(tmp_path_factory, figures):
    folder = tmp_path_factory.mktemp("reproduce")
    assert command.main([*ROWS, "--scale", "tiny", "--out", str(folder)]) == 0
    return folder / "tiny"


def table(out, name):
    return list(csv.DictReader((out / f"{name}.csv").read_text().splitlines()))


def final_cost(out, run):
    last = (out / "runs" / run / "metrics.jsonl").read_text().splitlines()[-1]
    return json.loads(last)["eval_cost"]


@pytest.mark.parametrize("name", ROWS)
def test_each_writes_its_table_and_figure(out, figures, name):
    assert len(table(out, name)) == ROWS[name]
    assert "nan" not in (out / f"{name}.md").read_text().split()
    assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    for axes in figures[name].axes:
        assert np.isfinite(axes.dataLim.get_points()).all(), f"{axes.get_title()} is empty"


def test_the_curves_end_at_the_costs_in_the_tables(out, figures):
    for name in "guidance", "rules", "states":
        curves = figures[name].axes[0].lines
        ends = {curve.get_label(): f"{curve.get_ydata()[-1]:.1f}" for curve in curves}
        assert ends == {row["Variant"]: row["Test cost"].split()[0] for row in table(out, name)}


def test_the_tables_hold_what_the_runs_measured(out):
    assert table(out, "training")[0]["Final cost"] == f"{final_cost(out, 'medium'):.1f}"
    for row in [*table(out, "guidance"), *table(out, "rules"), *table(out, "states")]:
        costs = [final_cost(out, f"{row['Variant'].replace(' ', '-')}-seed{n}") for n in (0, 1)]
        assert row["Test cost"] == f"{np.mean(costs):.1f} ({min(costs):.1f} to {max(costs):.1f})"


def test_every_variant_and_seed_trains_a_policy_of_its_own(out):
    policies = [path.read_bytes() for path in out.glob("runs/*-seed*/policy.safetensors")]
    assert len(policies) == 2 * (6 + 8)
    assert len(set(policies)) >= len(policies) - 4  # 80 time steps reach no target period


def test_each_ablation_trains_in_the_environment_that_it_names(out):
    full = PaperEnv(max_steps=12)
    trained_in = {
        name: load_config(out / "runs" / f"{name}-seed0" / "config.toml").env
        for name in ablations.VARIANTS
    }
    assert trained_in == {
        "full-method": full,
        "random-moves": replace(full, guided=False),
        "no-rules": replace(full, priority_lists=False, tabu_tenure=0),
        "no-request-times": replace(full, request_times=False),
        "no-courier-times": replace(full, courier_times=False),
        "no-times": replace(full, request_times=False, courier_times=False),
    }


def test_a_second_call_trains_only_what_is_missing(out, capsys):
    before = table(out, "sensitivity")
    (out / "results" / "run-discount-0.5-seed1.json").unlink()
    assert command.main(["sensitivity", "--scale", "tiny", "--out", str(out.parent)]) == 0
    trained = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Training")]
    assert trained == ["Training discount-0.5-seed1"]
    assert table(out, "sensitivity") == before


def test_side_by_side_gives_the_same_runs(out, tmp_path):
    variants = {"full-method": {}}
    alone = runs.seeded_runs(Study(out, SCALES["tiny"]), variants)
    together = runs.seeded_runs(Study(tmp_path, SCALES["tiny"], side_by_side=True), variants)
    for one, other in zip(alone["full-method"], together["full-method"], strict=True):
        np.testing.assert_allclose(one.series("loss"), other.series("loss"), rtol=1e-3)
        assert other.policy.exists()


def test_results_of_other_settings_are_not_mixed_in(out):
    with pytest.raises(CrowdshipError, match="other settings"):
        runs.paper_run(Study(out, replace(SCALES["tiny"], problems=3)), "medium")


def test_a_damaged_result_is_named(tmp_path):
    study = Study(tmp_path, SCALES["tiny"])
    assert study.cached("answer", lambda: (1, 2)) == study.cached("answer", list) == [1, 2]
    (tmp_path / "results" / "answer.json").write_text('{"version": 1, "sett')
    with pytest.raises(CrowdshipError, match=r"answer\.json"):
        study.kept("answer")


def test_an_unknown_experiment_is_refused_with_the_choices(capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(["rule"])
    assert "guidance, rules" in capsys.readouterr().err
