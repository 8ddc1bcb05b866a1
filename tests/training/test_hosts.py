import argparse
import json
import os
import signal

import jax
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.cli import main
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime import devices
from crowdship_jax.runtime.supervisor import supervise
from crowdship_jax.training.api import train
from crowdship_jax.training.resumable import train_in_folder
from tests.training.processes import CORRIDOR, finish, long_test, two_hosts, wait_until


@pytest.fixture
def joins(monkeypatch):
    """What JAX would have been asked; nothing is joined or detected."""
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: calls.append((a, k)))
    return calls


def chosen(flags):
    parser = argparse.ArgumentParser()
    devices.add_device_arguments(parser)
    return devices.devices_from_arguments(parser.parse_args(flags.split()))


def test_only_flags_join_hosts_and_only_one_flag_detects_a_cluster(joins, monkeypatch):
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", "127.0.0.1:1234")
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    assert chosen("") == jax.devices()
    assert not joins
    chosen("--coordinator 127.0.0.1:1234 --num-processes 2 --process-id 1")
    chosen("--detect-cluster")
    assert [places for places, _ in joins] == [("127.0.0.1:1234", 2, 1), (None, None, None)]
    assert [options["cluster_detection_method"] for _, options in joins] == ["deactivate", None]
    assert joins[0][1]["coordinator_bind_address"] == "127.0.0.1:1234"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--process-id 0", "together"),
        ("--coordinator 127.0.0.1 --num-processes 2 --process-id 0", "HOST:PORT"),
        ("--coordinator 127.0.0.1:1234 --num-processes 2 --process-id 2", "numbered from 0"),
    ],
)
def test_bad_flags_join_nothing(joins, flags, message):
    with pytest.raises(CrowdshipError, match=message):
        chosen(flags)
    assert not joins


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_asking_for_a_missing_gpu_fails_before_anything_is_written(tmp_path, capsys):
    assert main(["train", "--config", "quick", "--device", "GPU", "--out", str(tmp_path)]) == 2
    assert "finds no GPU" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_an_abort_as_after_a_lost_heartbeat_is_explained(capfd):
    assert supervise(os.abort) == 1
    assert "Lost contact with another host" in capfd.readouterr().err


def test_two_hosts_train_as_one_and_the_survivor_of_a_death_says_so(corridor, tmp_path):
    with two_hosts(*CORRIDOR, "--out", tmp_path, "--steps", 10**6) as (first, second):
        wait_until((tmp_path / "policy.safetensors").exists, first)
        first.kill()
        output = finish(second, status=1)
    assert "Devices: 2 × cpu on 2 hosts" in output
    assert "Lost contact with another host" in output.splitlines()[-1]

    config, one = corridor(run__checkpoint_every=1000), jax.devices()[:1]
    resumed = train_in_folder(config, tmp_path, resume=True, devices=one).trained
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4),
        resumed.policy.params,
        train(config, devices=one).policy.params,
    )


@long_test
def test_a_sigterm_to_one_host_makes_both_save_and_exit(tmp_path):
    with two_hosts(*CORRIDOR, "--out", tmp_path, "--steps", 10**6) as hosts:
        wait_until((tmp_path / "policy.safetensors").exists, hosts[0])
        hosts[1].terminate()
        assert all("Stopped and saved" in finish(host, 128 + signal.SIGTERM) for host in hosts)


@long_test
def test_two_hosts_begin_the_quick_config_as_one_process_does(tmp_path):
    """Only begin: sooner or later a rounding error changes an action, and the runs part."""
    with two_hosts("--config", "quick", "--out", tmp_path, "--steps", 50) as hosts:
        for host in hosts:
            finish(host)
    two = json.loads((tmp_path / "metrics.jsonl").read_text())
    [one] = train(cs.load_config("quick", {"run.steps": 50}), devices=jax.devices()[:1]).metrics
    for key in "transitions", "reward", "loss", "mean_q":
        assert two[key] == pytest.approx(one[key], rel=1e-3), key


@long_test
def test_two_hosts_train_a_policy_that_beats_simple(own_data, tmp_path):
    with two_hosts("--config", "quick", "--out", tmp_path) as hosts:
        for host in hosts:
            finish(host)
    problems = [cs.read(path) for path in sorted((own_data / "medium").glob("*.json"))]
    trained = cs.solve_batch(problems, method="paper", policy=tmp_path / "policy.safetensors")
    simple = cs.solve_batch(problems, method="simple")
    assert sum(plan.cost for plan in trained) < sum(plan.cost for plan in simple)
