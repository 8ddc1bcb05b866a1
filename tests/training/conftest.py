from pathlib import Path

import pytest

from crowdship_jax.training.config import load_config
from crowdship_jax.training.tasks import TASKS
from tests.dqn.corridor import CORRIDOR_TASK


@pytest.fixture(scope="module")
def corridor():
    """Makes configs of the tiny environment: corridor(seed=1, run__steps=5)."""

    def configured(**overrides):
        dotted = {key.replace("__", "."): value for key, value in overrides.items()}
        return load_config(Path(__file__).with_name("corridor.toml"), dotted)

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(TASKS, "corridor", CORRIDOR_TASK)
        yield configured
