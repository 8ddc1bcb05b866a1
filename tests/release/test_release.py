"""Everything under v0_1/ was made by that release. Later ones must accept it: never redo it.

tests/test_docs.py runs its examples.
"""

import ast
import json
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest

import crowdship_jax as cs
from crowdship_jax.learning import checkpoints
from crowdship_jax.training.resumable import train_in_folder
from tests.release import surface

ROOT = Path(__file__).parents[2]
RELEASE = Path(__file__).with_name("v0_1")
SURFACE = json.loads((RELEASE / "surface.json").read_text())
EXPECTED = json.loads((RELEASE / "expected.json").read_text())


def assert_accepts_the_same_calls(old, new):
    def by_place(arguments):
        return [name for name, kind, _ in arguments if kind.startswith("POSITIONAL")]

    assert by_place(new)[: len(by_place(old))] == by_place(old)
    assert [argument for argument in old if argument not in new] == []
    assert [name for name, *rest in new if [name, *rest] not in old and rest[1] == "required"] == []


def assert_kept(old, new):
    assert_accepts_the_same_calls(old.get("arguments", []), new.get("arguments", []))
    assert set(old.get("members", ())) <= set(new.get("members", ()))
    for name, arguments in old.get("attributes", {}).items():
        assert_accepts_the_same_calls(arguments or [], new["attributes"][name] or [])


@pytest.mark.parametrize("path", SURFACE["names"])
def test_a_released_name_keeps_its_arguments_and_attributes(path):
    assert_kept(SURFACE["names"][path], surface.describe(surface.find(path)))


def test_results_keep_their_attributes():
    now = surface.results()
    for name, old in SURFACE["results"].items():
        assert_kept(old, now[name])


def test_every_flag_is_kept(monkeypatch):
    monkeypatch.delenv("CROWDSHIP_DATA", raising=False)  # the default of one
    now = surface.commands()
    for flag, old in SURFACE["flags"].items():
        assert (now[flag]["takes"], now[flag]["default"]) == (old["takes"], old["default"]), flag
        assert set(old["choices"]) <= set(now[flag]["choices"]), flag


def test_the_docs_list_every_released_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    words = set(re.findall(r"[\w.]+", page))
    parts = (path.rpartition(".") for path in SURFACE["names"])
    assert [(home, name) for home, _, name in parts if {home, name} - {"", *words}] == []


def stored_arrays(path):
    tree = json.loads((path / "_METADATA").read_text())["tree_metadata"]
    wanted = {ast.literal_eval(key)[0]: ocp.RestoreArgs(restore_type=np.ndarray) for key in tree}
    return ocp.PyTreeCheckpointer().restore(path, restore_args=wanted)


@pytest.mark.parametrize("environment", ["paper", "search"])
def test_a_run_resumes_in_the_middle_of_its_episodes(environment, tmp_path):
    """The release went on from the same checkpoint, so every stored array has a say."""
    out = shutil.copytree(RELEASE / environment, tmp_path / "run")
    expected = EXPECTED[environment]["last_row"]
    config = cs.load_config(out / "config.toml", {"run.steps": expected["step"]})
    [stored] = (RELEASE / environment / "checkpoints").iterdir()
    stored, seen = stored_arrays(stored / "arrays"), []

    def note(run):
        seen.append(jax.tree.map(np.array, checkpoints._named_arrays({"state": run.state})))

    ending = train_in_folder(
        config,
        out,
        resume=True,
        devices=jax.devices()[:1],
        on_progress=note,
    )
    assert seen[0]["state-step"] == EXPECTED[environment]["saved_at"]
    for name, array in stored.items():
        if name.startswith("state-"):
            np.testing.assert_array_equal(seen[0][name.replace("luck", "rng")], array, name)
    row = ending.trained.metrics[-1]
    assert (row["step"], row["episodes"]) == (expected["step"], expected["episodes"])
    assert row["action_shares"] == expected["action_shares"]
    # The search has other moves and settings than the release's, so its rewards differ.
    for key in ("reward", "return", "loss", "mean_q") if environment == "paper" else ():
        assert row[key] == pytest.approx(expected[key], rel=1e-3), key


@pytest.mark.parametrize("environment", ["paper", "search"])
def test_a_policy_gives_its_q_values_and_solves(environment):
    path = RELEASE / environment / "policy.safetensors"
    policy = cs.load_policy(path)
    q_values = policy.network.apply(policy.params, np.linspace(-1, 1, policy.observation_size))
    np.testing.assert_allclose(q_values, EXPECTED[environment]["q_values"], atol=1e-4)
    problem = cs.read(RELEASE / "problem.json")
    plan = cs.solve(problem, method=environment, policy=path, rounds=500)
    assert plan.cost <= EXPECTED[environment]["cost"] + 1e-6


def test_no_fixture_holds_a_path_of_the_machine_that_made_it():
    stored = [RELEASE, ROOT / "tests" / "training" / "version_1", ROOT / "tests" / "fixtures"]
    files = [path for folder in stored for path in folder.rglob("*") if path.is_file()]
    absolute = re.compile(rb"(?<![\w.])/(tmp|home|root|work|Users|var)/")
    assert [path for path in files if absolute.search(path.read_bytes())] == []
