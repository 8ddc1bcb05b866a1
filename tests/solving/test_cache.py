"""On tiny functions. Forgetting what is in memory stands for a new process."""

import os
import subprocess
import sys
from pathlib import Path

import flax.linen
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.cli import main
from crowdship_jax.solving import cache, compiling, events, program
from tests.helpers import random_problem, random_problem_dict

ARGUMENT = {"x": np.arange(3, dtype=np.float32)}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CROWDSHIP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compiles(folder, monkeypatch):
    """Whether a new process has to trace the function, which must give what `jit` does."""

    def compiles(argument=ARGUMENT):
        def noisy(tree):
            return jax.tree.map(lambda x: x + jax.random.uniform(jax.random.key(0), x.shape), tree)

        monkeypatch.setattr(compiling, "_compiled", {})
        told = []
        compiled, seconds = compiling.compile_once(
            jax.jit(noisy), argument, name="noisy", on_compile=lambda: told.append(True)
        )
        assert seconds > 0
        jax.tree.map(np.testing.assert_allclose, compiled(argument), noisy(argument))
        return bool(told)

    return compiles


def test_a_second_process_neither_traces_nor_compiles(compiles):
    assert compiles()
    assert not compiles()
    assert compiles({"y": ARGUMENT["x"]})
    assert compiles({"x": np.zeros(4, np.float32)})


def test_without_a_folder_a_process_still_compiles_once(monkeypatch):
    monkeypatch.setenv("CROWDSHIP_CACHE", "")
    first, again = (compiling.compile_once(jax.jit(jnp.sin), 1.0, name="sin")[0] for _ in range(2))
    assert first is again


@pytest.mark.parametrize("entry", [0, 1])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_entry_heals(compiles, folder, entry, kept):
    compiles()
    path = sorted(folder.iterdir(), key=os.path.getsize)[entry]
    os.truncate(path, int(kept * path.stat().st_size))
    assert compiles()
    assert not compiles()


def test_a_read_only_cache_is_read(compiles, monkeypatch):
    def refuse(*_):
        raise PermissionError  # as the file modes would, were tests never run as root

    compiles()
    monkeypatch.setattr(cache, "write_atomically", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(os, "access", lambda *_, **__: False)
    assert not compiles()
    assert compiles({"new": ARGUMENT["x"]})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX file modes")
def test_an_entry_that_others_could_have_written_is_not_loaded(compiles, folder):
    compiles()
    for path in folder.iterdir():
        path.chmod(0o666)
    assert compiles()
    assert not compiles()


def test_the_least_used_entries_make_room_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("CROWDSHIP_CACHE_MB", "0.0035")
    store = cache.open_cache()
    for age, key in enumerate("abc"):
        store.put(key, bytes(1000))
        os.utime(store._file(key), (age, age))
    (folder / "notes.txt").write_bytes(bytes(9000))
    store.get("a")
    store.put("d", bytes(1000))
    assert [key for key in "abcd" if store.get(key)] == ["a", "c", "d"]
    assert (folder / "notes.txt").exists()
    monkeypatch.setenv("CROWDSHIP_CACHE_MB", "lots")
    with pytest.raises(cs.CrowdshipError, match="CROWDSHIP_CACHE_MB"):
        cache.open_cache()


def test_the_key_holds_settings_flags_and_the_processor(compiles, monkeypatch):
    compiles()
    with jax.threefry_partitionable(False):
        assert compiles()
    with jax.default_matmul_precision("highest"):
        assert compiles()
    with jax.log_compiles(True):
        assert not compiles()
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert compiles()
    monkeypatch.setattr(compiling, "_processor", lambda: "another")
    assert compiles()


def test_an_edit_anywhere_traces_again_but_keeps_the_executable(compiles, tmp_path, monkeypatch):
    source, fingerprints = tmp_path / "new" / "folder" / "code.py", set()
    source.parent.mkdir(parents=True)
    for text in "ab":
        source.write_text(text)
        fingerprints.add(compiling.source_fingerprint.__wrapped__(tmp_path))
    assert len(fingerprints) == 2

    compiles()
    monkeypatch.setattr(compiling, "source_fingerprint", lambda: "edited")
    monkeypatch.delattr(jax.stages.Lowered, "compile")
    assert compiles()


def test_solving_leaves_jaxs_settings_alone(one_device):
    before = dict(jax.config.values)
    cs.solve(random_problem(0, 10, 3, "euclidean"), rounds=1)
    assert jax.config.values == before


def test_a_commands_cache_of_everything_heals_too(folder):
    """And with that on, what `compile_once` stores after losing its own entry still runs."""
    script = """
import jax, numpy as np
from crowdship_jax.solving import cache, compiling
cache.enable_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))
def run():
    jax.clear_caches(), hits.clear()
    assert jax.jit(lambda x: 2 * x + 1)(np.ones(2)).tolist() == [3, 3]
    return any(hits)
assert [run(), run()] == [False, True]
for path in cache.open_cache().folder.iterdir():
    path.write_bytes(path.read_bytes()[:99])
assert [run(), run()] == [False, True]
for processor in "aabb":
    compiling._compiled.clear(), jax.clear_caches()
    compiling._processor = lambda: processor
    twice = compiling.compile_once(jax.jit(lambda x: 2 * x + 1), np.ones(2), name="twice")[0]
    assert twice(np.ones(2, np.float32)).tolist() == [3, 3]
"""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", script], cwd=root, env=environment, check=True)


def test_a_command_runs_the_librarys_stored_program_without_flax(one_device, tmp_path):
    problem = random_problem(0, 30, 8, "euclidean")
    cs.write_problem(problem, tmp_path / "day.json")
    expected = cs.solve(problem, rounds=200)
    script = """
import sys, jax
from crowdship_jax.cli import main
jax.config.update("jax_traceback_in_locations_limit", 0)
assert main() == 0
assert "flax" not in sys.modules
"""
    command = [sys.executable, "-c", script, "solve", "day.json", "--rounds", "200"]
    subprocess.run([*command, "--out", "plan.json"], cwd=tmp_path, check=True)
    assert cs.read_plan(problem, tmp_path / "plan.json").routes == expected.routes


def test_a_loaded_policy_shares_the_program_of_its_file(one_device):
    problem, path = random_problem(0, 30, 8, "euclidean"), compiling.PACKAGE / "policies"
    policy = cs.load_policy(path / "search.safetensors")
    assert isinstance(policy.network, flax.linen.Module)
    expected, programs = cs.solve(problem, rounds=200), len(program._programs)
    assert cs.solve(problem, rounds=200, policy=policy).routes == expected.routes
    assert len(program._programs) == programs


def test_a_stored_program_holds_no_source_lines(folder):
    function = jax.jit(jax.named_scope("telltale")(lambda x: jnp.sin(x) * 2))
    assert "telltale" in function.lower(ARGUMENT["x"]).compile().as_text()
    fresh = jax.jit(jax.named_scope("telltale")(lambda x: jnp.sin(x) * 3))
    assert "telltale" not in compiling.compile_once(fresh, ARGUMENT["x"], name="s")[0].as_text()


def test_after_compiling_ahead_a_problem_of_that_size_compiles_nothing(one_device, monkeypatch):
    assert main(["compile", "40x9", "--metric", "euclidean"]) == 0
    monkeypatch.setattr(program, "_programs", {})
    shared = random_problem_dict(1, 33, 20, "euclidean")
    shared["requests"][0]["pickup"]["at"] = shared["requests"][1]["pickup"]["at"]
    told = []
    for problem in random_problem(0, 64, 3, "euclidean"), cs.from_dict(shared):
        cs.solve(problem, time_limit=0.01, on_event=told.append)
    assert len(program._programs) == 2
    assert not any(isinstance(event, events.Compiling) for event in told)


@pytest.mark.parametrize(
    ("given", "cache_folder", "cause"),
    [("50000x3", "c", "from 2 to 10,000"), ("5x0", "c", "from 1 to"), ("50x22", "", "is empty")],
)
def test_compiling_ahead_refuses_at_once(given, cache_folder, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CROWDSHIP_CACHE", cache_folder and str(tmp_path / cache_folder))
    assert main(["compile", given]) == 2
    assert cause in capsys.readouterr().err
