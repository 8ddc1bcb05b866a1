"""One Adam update on the Huber loss of Eq. 21."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from crowdship_jax.dqn.replay import Minibatch
from crowdship_jax.dqn.settings import Hyperparameters
from crowdship_jax.learning.networks import Params, QNetwork


class Learner(NamedTuple):
    """The same on every device."""

    params: Params
    target_params: Params
    adam: optax.OptState
    target_age: Array  # [] transitions since the target network was last due


class Fit(NamedTuple):
    """Sums over updates."""

    updates: Array
    loss: Array
    mean_q: Array  # of the minibatch's state-action pairs, in the environment's reward units


def new_learner(network: QNetwork, observation_size: int, key: Array) -> Learner:
    params = network.init(key, jnp.zeros(observation_size))
    return Learner(params, params, optax.scale_by_adam().init(params), jnp.int32(0))


def decayed(rate: Array | float, transitions: Array) -> Array:
    """(1 - rate) ** transitions, precise for the tiny rates of long runs."""
    return jnp.where(transitions > 0, jnp.exp(transitions * jnp.log1p(-rate)), 1.0)


def gradient(
    network: QNetwork, double: bool, hyper: Hyperparameters, learner: Learner, batch: Minibatch
) -> tuple[Params, Array, Array]:
    """The gradient, the loss and the mean Q-value, each weighted so that devices add them up."""

    def q_values(params: Params, observation: Array) -> Array:
        return jnp.asarray(network.apply(params, observation))

    def of_action(values: Array, action: Array) -> Array:
        return jnp.sum(values * jax.nn.one_hot(action, network.actions), axis=-1)

    next_values = q_values(learner.target_params, batch.next_observation)
    if double:
        best = q_values(learner.params, batch.next_observation).argmax(-1)
        next_value = of_action(next_values, best)
    else:
        next_value = next_values.max(-1)
    target = hyper.reward_scale * batch.reward + batch.discount * next_value

    def loss(params: Params) -> tuple[Array, Array]:
        value = of_action(q_values(params, batch.observation), batch.action)
        errors = optax.huber_loss(value, target, delta=hyper.huber_delta)
        return jnp.sum(batch.weight * errors), jnp.sum(batch.weight * value)

    (error, mean_q), slope = jax.value_and_grad(loss, has_aux=True)(learner.params)
    return slope, error, mean_q / hyper.reward_scale


def descend(learner: Learner, slope: Params, learning_rate: Array | float) -> Learner:
    direction, adam = optax.scale_by_adam().update(slope, learner.adam)
    params = jax.tree.map(lambda old, way: old - learning_rate * way, learner.params, direction)
    return learner._replace(params=params, adam=adam)


def refresh_target(learner: Learner, transitions: int, period: Array | int) -> Learner:
    """Copy the weights whenever the count of transitions passes a multiple of `period`."""
    age = learner.target_age + transitions
    target_params = optax.tree.where(age >= period, learner.params, learner.target_params)
    return learner._replace(target_params=target_params, target_age=age % period)
