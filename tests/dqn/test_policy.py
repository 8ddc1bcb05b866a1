import json
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
import safetensors.numpy

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning import policy as policy_files
from crowdship_jax.learning.networks import QNetwork
from crowdship_jax.learning.policy import Policy, load_policy, save_policy


@pytest.fixture(scope="module")
def policy():
    network = QNetwork(3, (5, 2), dueling=True)
    params = jax.device_get(jax.jit(network.init)(jax.random.key(0), np.zeros(4)))
    return Policy(params, network, "paper", {"env": {"max_steps": 9}, "generator": {}})


@pytest.fixture
def path(policy, tmp_path):
    save_policy(policy, tmp_path / "policy.safetensors")
    return tmp_path / "policy.safetensors"


def test_a_policy_comes_back_whole(policy, path):
    loaded = load_policy(path)
    jax.tree.map(np.testing.assert_array_equal, loaded.params, policy.params)
    assert (loaded.network, loaded.environment) == (policy.network, "paper")
    assert (loaded.settings, loaded.observation_size) == (policy.settings, 4)


def test_no_cut_or_changed_byte_goes_unnoticed(path):
    content = path.read_bytes()
    for place in range(0, len(content), 3):
        flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        for damaged in (content[:place], flipped):
            path.write_bytes(damaged)
            with pytest.raises(CrowdshipError, match=r"policy\.safetensors"):
                load_policy(path)


def test_a_newer_policy_asks_for_an_upgrade(path):
    metadata = {policy_files.METADATA_KEY: json.dumps({"version": 99})}
    safetensors.numpy.save_file({"weight": np.ones(3)}, path, metadata)
    with pytest.raises(CrowdshipError, match=r"format 99 is newer.*Upgrade"):
        load_policy(path)


def test_foreign_files_are_named_as_such(path):
    safetensors.numpy.save_file({"weight": np.ones(3)}, path)
    with pytest.raises(CrowdshipError, match="not a crowdship policy"):
        load_policy(path)
    for header in ([], {"version": "1"}, {"version": 1}):
        metadata = {policy_files.METADATA_KEY: json.dumps(header)}
        safetensors.numpy.save_file({"weight": np.ones(3)}, path, metadata)
        with pytest.raises(CrowdshipError, match="damaged"):
            load_policy(path)
    with pytest.raises(CrowdshipError, match="is a folder"):
        load_policy(path.parent)
    with pytest.raises(CrowdshipError, match="does not exist"):
        load_policy(path.parent / "other")


def test_a_pickle_is_refused_and_not_run(path):
    class Trap:
        def __reduce__(self):
            return path.with_name("ran").touch, ()

    path.write_bytes(pickle.dumps(Trap()))
    with pytest.raises(CrowdshipError, match="not a policy file"):
        load_policy(path)
    assert not path.with_name("ran").exists()


def test_loading_a_policy_imports_no_training_library():
    code = "import sys, crowdship_jax.dqn.policy, crowdship_jax.training.tasks; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"optax", "orbax.checkpoint"} & set(modules)
