"""Tune the six numbers of the rule `fixed`, on the days and with the learner of the network."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.envs.dispatch.controllers import HandRule
from crowdship_jax.evolution.settings import Evolution
from crowdship_jax.evolution.step import Episode
from crowdship_jax.evolution.trainer import get_evolution_trainer
from crowdship_jax.learning.networks import Params
from crowdship_jax.runtime.devices import make_each_core_a_device
from crowdship_jax.training.config import load_config

FIRST = HandRule(ride_share=0.6, premium=17.0, steepness=2.7, haste=0.025, slack=14.0, early=2.0)
SPREAD = HandRule(ride_share=0.5, premium=0.8, steepness=0.6, haste=0.8, slack=0.8, early=1.5)
SETTINGS = Evolution(noise=0.45, noise_floor=0.3, learning_rate=0.3, decay=0.04, averaging=0.5)
STEPS, STEPS_A_LINE = 45, 15


def _rule(params: Params) -> HandRule:
    """The weights are logarithms, each in its own `SPREAD`."""
    return HandRule(*(jnp.array(FIRST) * jnp.exp(jnp.array(SPREAD) * params["weights"])))


@dataclass(frozen=True)
class _RuleObjective:
    def first_params(self, key: Array) -> Params:
        return self.baseline()

    def baseline(self) -> Params:
        return {"weights": np.zeros(len(FIRST), np.float32)}

    def reach(self) -> Params:
        return {"weights": np.ones(len(FIRST), np.float32)}

    def play(self, params: Params, key: Array) -> Episode:
        config = load_config("dispatch_refine")
        day_key, play_key = jax.random.split(key)
        cost = config.env.play(_rule(params), config.generator(day_key), play_key).cost
        return Episode(cost, lambda noise: noise, None)

    def loss(self, params: Params, lessons: None) -> Array:
        return jnp.float32(0)


def tune() -> None:
    make_each_core_a_device()
    trainer = get_evolution_trainer(_RuleObjective(), SETTINGS.pairs)
    state = trainer.start(seed=0)
    for step in range(STEPS_A_LINE, STEPS + 1, STEPS_A_LINE):
        state, _ = trainer.make_steps(state, SETTINGS, STEPS_A_LINE, new_row=True)
        values = _rule(state.learner.params)._asdict().items()
        print(f"step {step}:", *(f"{name}={value:.3g}" for name, value in values), flush=True)
