"""Files of version 1 of each format. Later releases must still open them: never redo them."""

import shutil
from pathlib import Path

import jax
import numpy as np

from crowdship_jax.learning.policy import load_policy
from crowdship_jax.training.config import load_config
from crowdship_jax.training.resumable import train_in_folder
from crowdship_jax.training.tasks import policy_task
from tests.dqn.corridor import CELLS, true_q_values

STORED = Path(__file__).with_name("version_1")


def test_the_config_still_loads():
    config = load_config(STORED / "config.toml")
    assert (config.generator.requests, config.network.hidden) == (4, (8,))
    assert (config.learning.cutoff, config.dqn.double) == (-55, True)


def test_the_policy_still_gives_its_q_values():
    policy = load_policy(STORED / "policy.safetensors")
    env, generator = policy_task(policy)
    assert (env.max_steps, generator.requests, generator.couriers) == (85, 4, 2)
    q_values = policy.network.apply(policy.params, np.linspace(-1, 1, 60))
    np.testing.assert_allclose(q_values, [0.02793, 0.1666, 0.11551, 0.09619, 0.1287], atol=1e-4)


def test_the_checkpoint_still_resumes_with_what_it_had_learned(corridor, tmp_path):
    out = shutil.copytree(STORED / "run", tmp_path / "run")
    config = load_config(out / "config.toml", {"run.steps": 1001})
    steps = []
    policy, metrics = train_in_folder(
        config,
        out,
        resume=True,
        devices=jax.devices()[:1],
        on_progress=lambda run: steps.append(run.step),
    ).trained
    assert steps == [1000, 1001]
    assert [row["step"] for row in metrics] == [500, 1000, 1001]
    q_values = policy.network.apply(policy.params, np.eye(CELLS))
    np.testing.assert_allclose(q_values, true_q_values(0.7), atol=0.02)
