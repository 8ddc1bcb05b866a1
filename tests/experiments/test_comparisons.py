import csv
import json

import pytest
from matplotlib.image import imread

from crowdship_jax.baselines.exact import solve_exact
from crowdship_jax.experiments import comparison
from crowdship_jax.experiments.command import main
from crowdship_jax.formats.generated import generate_problems
from crowdship_jax.routing.generator import Generator
from tests.baselines.scenarios import cost_of


def reproduce(folder, *arguments):
    return main([*map(str, arguments), "--scale", "tiny", "--out", str(folder)])


def table(folder, name):
    with open(folder / "tiny" / f"{name}.csv", newline="") as file:
        return {row[0]: row[1:] for row in list(csv.reader(file))[1:]}


@pytest.mark.parametrize(("size", "figure"), [("medium", "fig15_16"), ("large", "fig17_18")])
def test_the_heuristics_are_compared_once_and_then_read_back(tmp_path, monkeypatch, size, figure):
    assert reproduce(tmp_path, size) == 0
    rows = table(tmp_path, f"comparison_{size}")
    assert list(rows) == ["simple", "paper", "annealing", "tabu", "search"]
    problems = generate_problems(Generator(6, 3), comparison.SEED, 2)
    optimum = sum(cost_of(problem, solve_exact(problem)) for problem in problems) / 2
    assert all(float(row[0]) >= round(optimum, 1) for row in rows.values())
    assert float(rows["tabu"][0]) <= min(1.05 * optimum, float(rows["simple"][0]))
    assert rows["paper"][3] == "0 of 2"
    assert imread(tmp_path / "tiny" / f"{figure}.png").std() > 0

    monkeypatch.setattr(comparison, "solve", None)
    assert reproduce(tmp_path, size) == 0
    assert table(tmp_path, f"comparison_{size}") == rows


def test_tables_3_and_4_set_our_costs_beside_the_published_ones(tmp_path, data):
    assert reproduce(tmp_path, "optima", "--data", data) == 0
    optima = json.loads((data / "reference.json").read_text())["paper"]
    for name, row, file, published in [
        ("table3", "P_6_3_2", "data_6req_3CRS_v2", [24.6, 24.3]),
        ("table4", "P_8_4_1", "data_8req_4CRS_v1", [37.1, 39.9]),
    ]:
        cplex, drl, optimum, *ours = map(float, table(tmp_path, name)[row])
        assert [cplex, drl] == published
        assert optimum == pytest.approx(optima[file], abs=0.006)
        assert optimum <= min(ours)
        assert table(tmp_path, name)["Mean gap to the optimum, %"][2] == "0.00"


def test_without_the_authors_files_it_says_where_they_are(tmp_path, capsys):
    assert reproduce(tmp_path, "optima", "--data", tmp_path) == 2
    assert "DRL_benchmarking_2021" in capsys.readouterr().err
