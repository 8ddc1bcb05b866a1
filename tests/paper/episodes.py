"""Compiled steps that the tests share, as compiling takes far longer than playing."""

from functools import cache

import jax
import numpy as np

from crowdship_jax.envs.paper import PaperEnv
from crowdship_jax.envs.paper.guidance import roll_dice
from crowdship_jax.routing.generator import Generator
from tests.routing.oracle import rich_instance

REQUESTS, COURIERS, STEPS = 10, 4, 70
ENV = PaperEnv(max_steps=STEPS, max_stops=2 * REQUESTS)
generate = jax.jit(Generator(REQUESTS, COURIERS, smaller_share=0.3))


@cache
def player(env):
    """(instance, seed, actions) -> the states, time steps and dice of a whole episode."""

    def play(instance, seed, actions):
        def step(state, action):
            after, time_step = env.step(state, action)
            return after, (after._replace(key=None), time_step, roll_dice(state))

        state, first = env.reset(instance, jax.random.key(seed))
        return first, *jax.lax.scan(step, state, actions)[1]

    compiled = jax.jit(play)
    return lambda *arguments: jax.device_get(compiled(*arguments))


def episode(seed, metric="euclidean"):
    """An instance, of the paper's kind for a third of the seeds, and random actions."""
    rng = np.random.default_rng(seed)
    actions = rng.choice(5, STEPS, p=rng.dirichlet([6, 4, 4, 3, 1])).astype(np.int32)
    if metric == "euclidean" and seed % 3 == 0:
        return jax.device_get(generate(jax.random.key(seed))), seed, actions
    return rich_instance(seed, metric, REQUESTS, COURIERS), seed, actions
