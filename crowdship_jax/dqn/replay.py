"""The replay memory: one ring buffer for each lane, on the device that plays the lane.

A lane plays one episode after another, so consecutive slots give n-step returns.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from crowdship_jax.dqn.settings import Algorithm


class Transitions(NamedTuple):
    """[lane, ...] for one step, and [lane, slot, ...] as the memory."""

    observation: Array
    action: Array
    reward: Array
    next_observation: Array  # the true last one, where the episode ended
    ended: Array  # for any reason: the next slot belongs to another episode
    terminal: Array  # and nothing more could have been earned


class Minibatch(NamedTuple):
    """[sample, ...] The target is `reward + discount * value(next_observation)`."""

    observation: Array
    action: Array
    reward: Array
    discount: Array
    next_observation: Array
    weight: Array  # adds up to 1 over all devices


def store(memory: Transitions, transitions: Transitions, step: Array) -> Transitions:
    slot = step % memory.action.shape[1]
    return jax.tree.map(
        lambda ring, new: jax.lax.dynamic_update_index_in_dim(ring, new, slot, axis=1),
        memory,
        transitions,
    )


def sample(
    algorithm: Algorithm,
    memory: Transitions,
    first_lane: Array,
    step: Array,
    discount: Array | float,
    key: Array,
) -> Minibatch:
    """This device's part of a uniform minibatch, after `step` was stored.

    Samples are spread evenly over the lanes from a random offset. So each device holds a run of
    them of known length, and the minibatch is the same for any number of devices.
    """
    lanes, slots = memory.action.shape
    size, episodes = algorithm.batch_size, algorithm.episodes
    offset_key, age_key = jax.random.split(key)
    offset = jax.random.randint(offset_key, (), 0, episodes)
    ages = jax.random.randint(age_key, (size,), 0, jnp.minimum(step + 1, slots))

    common = math.gcd(episodes, size)  # cancelled, to keep the products within int32
    stride, per, offset = episodes // common, size // common, offset // common
    first_sample = (first_lane * per - offset + stride - 1) // stride
    samples = first_sample + jnp.arange(samples_per_device(algorithm, lanes))
    lane = (samples * stride + offset) // per - first_lane
    is_mine = (samples < size) & (lane < lanes)
    lane, age = jnp.minimum(lane, lanes - 1), ages[jnp.minimum(samples, size - 1)]

    first = last = (step - age) % slots
    reward = memory.reward[lane, first]
    factor = jnp.full_like(reward, discount)
    for ahead in range(1, algorithm.n_step):
        goes_on = ~memory.ended[lane, last] & (ahead <= age)
        last = jnp.where(goes_on, (last + 1) % slots, last)
        reward += jnp.where(goes_on, factor * memory.reward[lane, last], 0)
        factor *= jnp.where(goes_on, discount, 1)
    return Minibatch(
        observation=memory.observation[lane, first],
        action=memory.action[lane, first],
        reward=reward,
        discount=jnp.where(memory.terminal[lane, last], 0, factor),
        next_observation=memory.next_observation[lane, last],
        weight=is_mine / size,
    )


def samples_per_device(algorithm: Algorithm, lanes: int) -> int:
    return math.ceil(algorithm.batch_size * lanes / algorithm.episodes)
