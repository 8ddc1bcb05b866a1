"""One generation as a pure function of a device's share of the episodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from crowdship_jax.learning.networks import Params

AXIS = "devices"
OUTLIER = 2.0  # in root mean squares: a larger difference in cost counts as this
ADAM = optax.scale_by_adam(b2=0.99)


class Episode(NamedTuple):
    cost: Array
    credit: Callable[[Params], Params]  # linear: from noise to the change that it stood for
    lessons: Any  # [batch, ...] for `Objective.loss`; None if there are none


class Objective(Protocol):
    """Hashable. Equal objectives share their compiled code."""

    def __hash__(self) -> int: ...

    def first_params(self, key: Array) -> Params: ...

    def baseline(self) -> Params:
        """The weights of the policy to beat."""

    def reach(self) -> Params:
        """For each weight, a factor on its noise."""

    def play(self, params: Params, key: Array) -> Episode: ...

    def loss(self, params: Params, lessons: Any) -> Array:
        """Of one batch of an episode's lessons. Gradient descent lowers it."""


class Rates(NamedTuple):
    """The traced fields of `Evolution`."""

    noise: Array
    noise_floor: Array
    learning_rate: Array
    learning_rate_floor: Array
    decay: Array
    weight_decay: Array
    averaging: Array
    most_difference: Array
    fitting_rate: Array
    fitting_rate_floor: Array


class Population(NamedTuple):
    params: Params  # the policy: a running mean of the centre, which noise keeps in motion
    centre: Array  # [weight]
    first: Array  # [weight]
    adam: optax.OptState  # of the fitting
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
    objective: Objective,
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
    scale = ravel_pytree(objective.reach())[0]
    scale *= _faded(rates.noise, rates.noise_floor, rates, state.step)

    def play(episode: Array) -> tuple[Array, Array, Any]:
        pair, sign = episode % pairs, jnp.where(episode < pairs, 1, -1)
        key = jax.random.fold_in(play_key, jnp.where(is_test, episode, pair))
        played = objective.play(unravel(centre + sign * scale * noise[pair]), key)
        change = played.credit(unravel(scale * noise[pair]))
        return played.cost, ravel_pytree(change)[0], played.lessons

    share = -(-2 * pairs // lax.axis_size(AXIS))
    turns = lax.axis_index(AXIS) * share + jnp.arange(share)
    mine = jnp.minimum(turns, 2 * pairs - 1)
    *played, lessons = jax.vmap(play)(mine) if side_by_side else lax.map(play, mine)
    costs, changes = (lax.all_gather(part, AXIS, tiled=True)[: 2 * pairs] for part in played)
    # In logarithms, so that a percent counts alike on small and on large problems.
    difference = jnp.subtract(*jnp.log(costs + 1e-6).reshape(2, pairs))
    changes = changes.reshape(2, pairs, -1).mean(0)
    learner = _descend(state.learner, rates, state.step, changes, difference)
    if lessons is not None:
        rate = _faded(rates.fitting_rate, rates.fitting_rate_floor, rates, state.step)
        learner = _fit(objective, learner, rate, lessons, (turns == mine) / (2 * pairs))
    mean = ravel_pytree(learner.params)[0]
    mean += (learner.centre - mean) / (1 + rates.averaging * state.step)
    return state._replace(
        step=state.step + 1,
        learner=learner._replace(params=unravel(mean)),
        sums=state.sums + jnp.stack([1, costs.mean(), jnp.abs(difference).mean()]),
        costs=costs,
    )


def _faded(first: Array, floor: Array, rates: Rates, step: Array) -> Array:
    return floor + (first - floor) * (1 - rates.decay) ** step


def _descend(
    learner: Population, rates: Rates, step: Array, changes: Array, difference: Array
) -> Population:
    difference = jnp.clip(difference, -rates.most_difference, rates.most_difference)
    spread = learner.spread + (jnp.mean(difference**2) - learner.spread) / jnp.minimum(step + 1, 5)
    scores = jnp.clip(difference / (jnp.sqrt(spread) + 1e-9), -OUTLIER, OUTLIER)
    direction = (scores[:, None] * changes).sum(0) / jnp.sqrt(len(scores))
    rate = _faded(rates.learning_rate, rates.learning_rate_floor, rates, step)
    pull = jnp.where(changes.any(0), rates.weight_decay * (learner.centre - learner.first), 0)
    centre = learner.centre - rate * (direction + pull)
    return learner._replace(centre=centre, spread=spread)


def _fit(
    objective: Objective, learner: Population, rate: Array, lessons: Any, weights: Array
) -> Population:
    """One pass over this step's lessons, [episode, batch, ...], with `weights` [episode]."""
    unravel = ravel_pytree(learner.params)[1]

    def loss(centre: Array, batch: Any) -> Array:
        return (weights * jax.vmap(objective.loss, (None, 0))(unravel(centre), batch)).sum()

    def update(learner: Population, batch: Any) -> tuple[Population, None]:
        gradient = lax.psum(jax.grad(loss)(learner.centre, batch), AXIS)
        direction, adam = ADAM.update(gradient, learner.adam)
        return learner._replace(centre=learner.centre - rate * direction, adam=adam), None

    return lax.scan(update, learner, jax.tree.map(lambda part: part.swapaxes(0, 1), lessons))[0]
