import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from crowdship_jax.baselines.exact import solve_exact
from crowdship_jax.experiments import comparison
from crowdship_jax.experiments.command import main
from crowdship_jax.experiments.scales import SCALES
from crowdship_jax.formats.generated import generate_problems
from crowdship_jax.routing.generator import Generator
from crowdship_jax.training.config import load_config
from tests.baselines.scenarios import cost_of


def reproduce(folder, *arguments):
    return main([*map(str, arguments), "--scale", "tiny", "--out", str(folder)])


def table(folder, name):
    with open(folder / "tiny" / f"{name}.csv", newline="") as file:
        return {row[0]: row[1:] for row in list(csv.reader(file))[1:]}


@pytest.fixture
def one_tiny_environment(monkeypatch):
    """The two sizes' configs differ in its settings, which would cost a compilation."""
    tiny = SCALES["tiny"]
    medium = vars(load_config("paper_medium", tiny.medium).env)
    large = {**tiny.large, **{f"env.{key}": value for key, value in medium.items()}}
    monkeypatch.setitem(SCALES, "tiny", replace(tiny, large=large))


@pytest.mark.usefixtures("one_tiny_environment")
@pytest.mark.parametrize(("size", "figure"), [("medium", "fig15_16"), ("large", "fig17_18")])
def test_the_heuristics_are_compared_once_and_then_read_back(
    tmp_path, monkeypatch, figures, size, figure
):
    assert reproduce(tmp_path, size) == 0
    rows = table(tmp_path, f"comparison_{size}")
    assert list(rows) == ["simple", "paper", "annealing", "tabu", "search"]
    problems = generate_problems(Generator(6, 3), comparison.SEED, 2)
    optimum = sum(cost_of(problem, solve_exact(problem)) for problem in problems) / 2
    assert all(float(row[0]) >= round(optimum, 1) for row in rows.values())
    assert float(rows["tabu"][0]) <= min(1.05 * optimum, float(rows["simple"][0]))
    assert (tmp_path / "tiny" / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
    costs, seconds = (axes.lines for axes in figures[figure].axes)
    assert [line.get_label() for line in costs] == list(rows)
    for row, cost, time in zip(rows.values(), costs, seconds, strict=True):
        assert row[0] == f"{np.mean(cost.get_ydata()):.1f}"
        assert row[2] == f"{np.mean(time.get_ydata()):.3f}"

    monkeypatch.setattr(comparison, "solve", None)
    assert reproduce(tmp_path, size) == 0
    assert table(tmp_path, f"comparison_{size}") == rows


def test_wins_are_counted_by_the_problem_and_less_than_a_cent_is_a_tie():
    costs = {"paper": [10, 20, 30], "tabu": [9, 19.999, 31], "search": [9.001, 18, 29]}
    rows = comparison._rows({name: {"costs": costs[name], "seconds": [1]} for name in costs})
    assert {row[0]: row[4:] for row in rows} == {
        "paper": ["0 of 3", "0 of 3"],
        "tabu": ["1 of 3", "1 of 3"],
        "search": ["3 of 3", "3 of 3"],
    }


def test_tables_3_and_4_set_our_costs_beside_the_published_ones(tmp_path, data, own_data):
    assert reproduce(tmp_path, "optima", "--data", data) == 0
    optima = json.loads((own_data / "reference.json").read_text())["paper"]
    for name, row, file, published in [
        ("table3", "P_6_3_2", "data_6req_3CRS_v2", [24.6, 24.3]),
        ("table4", "P_8_4_1", "data_8req_4CRS_v1", [37.1, 39.9]),
    ]:
        cplex, drl, optimum, *ours = map(float, table(tmp_path, name)[row])
        assert [cplex, drl] == published
        assert optimum == pytest.approx(optima[file], abs=0.006)
        assert optimum <= min(ours)
        *problems, _, gaps, _ = table(tmp_path, name).values()
        costs = np.array(problems, float)
        expected = 100 * (costs / costs[:, [2]] - 1).mean(0)
        np.testing.assert_allclose(np.array(gaps, float), expected, atol=0.06)  # costs are in cents


def test_without_the_authors_files_it_says_where_they_are(tmp_path, capsys):
    assert reproduce(tmp_path, "optima", "--data", tmp_path) == 2
    assert "DRL_benchmarking_2021" in capsys.readouterr().err
