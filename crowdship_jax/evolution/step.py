"""One generation as a pure function of a device's share of the episodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from crowdship_jax.learning.networks import Params

AXIS = "devices"
OUTLIER = 2.0  # in root mean squares: a larger difference in cost counts as this
ADAM = optax.scale_by_adam(b1=0.7, b2=0.99)

Play = Callable[[Params, Array], Array]  # the cost of the episode that a key draws


class Rates(NamedTuple):
    """The traced fields of `Evolution`."""

    noise: Array
    noise_floor: Array
    learning_rate: Array
    learning_rate_floor: Array
    decay: Array
    weight_decay: Array
    averaging: Array


class Population(NamedTuple):
    params: Params  # the policy: a running mean of the centre, which noise keeps in motion
    centre: Array  # [weight]
    first: Array  # [weight]
    adam: optax.OptState
    spread: Array  # [] the running mean square of a pair's difference


class EvolutionState(NamedTuple):
    """The same on every device."""

    step: Array
    key: Array
    learner: Population
    sums: Array  # [3] steps, mean costs and mean differences since the last row of metrics
    costs: Array  # [episode] of the last step


def initial_state(params: Params, key: Array, pairs: int) -> EvolutionState:
    centre = ravel_pytree(params)[0]
    learner = Population(params, centre, centre, ADAM.init(centre), jnp.float32(0))
    zeros = (jnp.zeros(size, jnp.float32) for size in (3, 2 * pairs))
    return EvolutionState(jnp.int32(0), key, learner, *zeros)


def evolve(
    play: Play,
    reach: Params,
    side_by_side: bool,
    rates: Rates,
    is_test: Array,
    state: EvolutionState,
) -> EvolutionState:
    """Both of a pair play the same problem with the same random numbers, but not in a test."""
    pairs, centre = len(state.costs) // 2, state.learner.centre
    noise_key, play_key = jax.random.split(jax.random.fold_in(state.key, state.step))
    noise = jax.random.normal(noise_key, (pairs, len(centre)), jnp.float32)
    unravel = ravel_pytree(state.learner.params)[1]
    scale = ravel_pytree(reach)[0] * _faded(rates.noise, rates.noise_floor, rates, state.step)

    def cost(episode: Array) -> Array:
        pair, sign = episode % pairs, jnp.where(episode < pairs, 1, -1)
        key = jax.random.fold_in(play_key, jnp.where(is_test, episode, pair))
        return play(unravel(centre + sign * scale * noise[pair]), key)

    share = -(-2 * pairs // lax.axis_size(AXIS))
    mine = jnp.minimum(lax.axis_index(AXIS) * share + jnp.arange(share), 2 * pairs - 1)
    costs = jax.vmap(cost)(mine) if side_by_side else lax.map(cost, mine)
    costs = lax.all_gather(costs, AXIS, tiled=True)[: 2 * pairs]
    # In logarithms, so that a percent counts alike on small and on large problems.
    difference = jnp.subtract(*jnp.log(costs + 1e-6).reshape(2, pairs))
    return state._replace(
        step=state.step + 1,
        learner=_descend(state.learner, rates, state.step, noise, difference, scale),
        sums=state.sums + jnp.stack([1, costs.mean(), jnp.abs(difference).mean()]),
        costs=costs,
    )


def _faded(first: Array, floor: Array, rates: Rates, step: Array) -> Array:
    return floor + (first - floor) * (1 - rates.decay) ** step


def _descend(
    learner: Population, rates: Rates, step: Array, noise: Array, difference: Array, scale: Array
) -> Population:
    spread = learner.spread + (jnp.mean(difference**2) - learner.spread) / jnp.minimum(step + 1, 5)
    scores = jnp.clip(difference / (jnp.sqrt(spread) + 1e-9), -OUTLIER, OUTLIER)
    direction, adam = ADAM.update((scores[:, None] * noise).mean(0), learner.adam)
    rate = _faded(rates.learning_rate, rates.learning_rate_floor, rates, step)
    pull = rates.weight_decay * (learner.centre - learner.first)
    centre = learner.centre - rate * (scale * direction + pull)
    mean, unravel = ravel_pytree(learner.params)
    mean += (centre - mean) / (1 + rates.averaging * step)
    return Population(unravel(mean), centre, learner.first, adam, spread)
