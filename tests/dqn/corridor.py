"""A tiny environment whose Q-values are known."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from crowdship_jax.envs.interface import TimeStep

CORRIDOR_TASK = ("tests.dqn.corridor:Corridor", "tests.dqn.corridor:AnyCell")
CELLS = 4
FORWARD, LEAVE, WAIT = range(3)


class State(NamedTuple):
    cell: jax.Array
    time: jax.Array
    done: jax.Array
    earned: jax.Array
    key: jax.Array  # unused, like the next: checkpoints must cope with both kinds of leaf
    nothing: jax.Array


@dataclass(frozen=True)
class AnyCell:
    def __call__(self, key):
        return jax.random.randint(key, (), 0, CELLS)


@dataclass(frozen=True)
class Corridor:
    """Walking out at the far end earns `prize`, leaving at once 0.5, and waiting costs 1."""

    prize: float = 1.0
    limit: int = 5  # steps; hidden from the agent

    action_names = ("forward", "leave", "wait")

    def reset(self, instance, key):
        zero, no = jnp.float32(0), jnp.bool_(False)
        state = State(instance, jnp.int32(0), no, zero, key, jnp.zeros(0))
        return state, TimeStep(jax.nn.one_hot(instance, CELLS), zero, no, no, zero, zero)

    def step(self, state, action):
        action = jnp.where(state.done, -1, action)
        cell = state.cell + (action == FORWARD)
        is_out = (action == FORWARD) & (cell == CELLS)
        reward = jnp.select([is_out, action == LEAVE, action == WAIT], [self.prize, 0.5, -1.0])
        terminal = is_out | (action == LEAVE)
        truncated = ~terminal & (state.time + 1 >= self.limit)
        done = state.done | terminal | truncated
        earned = state.earned + reward
        state = state._replace(cell=cell, time=state.time + 1, done=done, earned=earned)
        penalty = (action == WAIT).astype(jnp.float32)
        observation = jax.nn.one_hot(cell, CELLS)
        return state, TimeStep(observation, reward, done, truncated, penalty, -earned)


def true_q_values(discount):
    q_values, next_value = np.zeros((CELLS, 3)), None
    for cell in reversed(range(CELLS)):
        forward = 1.0 if next_value is None else discount * next_value
        next_value = max(forward, 0.5)
        q_values[cell] = forward, 0.5, -1 + discount * next_value
    return q_values
