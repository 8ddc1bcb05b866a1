"""Playing episodes side by side, each on a freshly generated instance."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.dqn.replay import Transitions
from crowdship_jax.envs.interface import Environment, TimeStep

Generator = Callable[[Array], Any]  # from a key to an instance; hashable
RESTART_BLOCKS = 16


class Episodes(NamedTuple):
    """[lane, ...] All zeros is a lane that waits for its first episode."""

    running: Array
    state: Any
    observation: Array
    earned: Array  # rewards so far
    lost: Array  # the negative ones among them


class Tally(NamedTuple):
    """[lane, ...] Sums since the last row of metrics."""

    reward: Array
    penalty: Array
    actions: Array  # [lane, action] counts
    episodes: Array  # that ended
    cutoffs: Array  # of these
    returns: Array  # of these


def begin(env: Environment, generator: Generator, key: Array) -> tuple[Any, TimeStep]:
    instance_key, reset_key = jax.random.split(key)
    return env.reset(generator(instance_key), reset_key)


def new_episode(env: Environment, generator: Generator, key: Array) -> Episodes:
    state, first = begin(env, generator, key)
    return Episodes(jnp.bool_(True), state, first.observation, jnp.float32(0), jnp.float32(0))


def restart(env: Environment, generator: Generator, episodes: Episodes, keys: Array) -> Episodes:
    """Fill the idle lanes, a block at a time, so that the cost follows the number that ended."""
    lanes = len(keys)
    block = math.ceil(lanes / RESTART_BLOCKS)

    def fill_block(episodes: Episodes) -> Episodes:
        (idle,) = jnp.nonzero(~episodes.running, size=block, fill_value=lanes)
        block_keys = keys[jnp.minimum(idle, lanes - 1)]
        fresh = jax.vmap(lambda key: new_episode(env, generator, key))(block_keys)
        return jax.tree.map(lambda old, new: old.at[idle].set(new, mode="drop"), episodes, fresh)

    return jax.lax.while_loop(lambda episodes: ~episodes.running.all(), fill_block, episodes)


def epsilon_greedy(q_values: Array, epsilon: Array, key: Array) -> Array:
    coin, pick = jax.random.uniform(key, (2,))
    at_random = (pick * len(q_values)).astype(jnp.int32)
    return jnp.where(coin < epsilon, at_random, q_values.argmax())


def act(
    env: Environment, episode: Episodes, action: Array, cutoff: Array
) -> tuple[Episodes, Transitions, Tally]:
    """One step of one lane. A cut-off episode could have gone on, so its value bootstraps."""
    state, outcome = env.step(episode.state, action)
    earned = episode.earned + outcome.reward
    lost = episode.lost + jnp.minimum(outcome.reward, 0)
    is_cut_off = (lost <= cutoff) & ~outcome.done
    ended = outcome.done | is_cut_off
    transition = Transitions(
        observation=episode.observation,
        action=action,
        reward=outcome.reward,
        next_observation=outcome.observation,
        ended=ended,
        terminal=outcome.done & ~outcome.truncated,
    )
    tally = Tally(
        reward=outcome.reward,
        penalty=outcome.penalty,
        actions=jax.nn.one_hot(action, len(env.action_names)),
        episodes=ended.astype(jnp.float32),
        cutoffs=is_cut_off.astype(jnp.float32),
        returns=jnp.where(ended, earned, 0),
    )
    return Episodes(~ended, state, outcome.observation, earned, lost), transition, tally


def play_greedily(
    env: Environment, generator: Generator, q_values: Callable[[Array], Any], keys: Array
) -> tuple[Array, Array]:
    """The final cost and the return of one whole episode for each key."""

    def step(carry: tuple[Any, TimeStep, Array]) -> tuple[Any, TimeStep, Array]:
        states, last, earned = carry
        states, last = jax.vmap(env.step)(states, q_values(last.observation).argmax(-1))
        return states, last, earned + last.reward

    states, first = jax.vmap(lambda key: begin(env, generator, key))(keys)
    start = (states, first, jnp.zeros(len(keys)))
    _, last, earned = jax.lax.while_loop(lambda carry: ~carry[1].done.all(), step, start)
    return last.cost, earned
