"""Algorithm 1 as pure functions of one device's share of the training state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from crowdship_jax.dqn import acting, learning, replay
from crowdship_jax.dqn.acting import Episodes, Generator, Tally
from crowdship_jax.dqn.learning import Fit, Learner
from crowdship_jax.dqn.replay import Transitions
from crowdship_jax.dqn.settings import Algorithm, Hyperparameters
from crowdship_jax.envs.interface import Environment
from crowdship_jax.learning.networks import QNetwork

AXIS = "devices"


class TrainState(NamedTuple):
    """Everything that a run needs to go on. The last three fields are sharded by lane.

    Lanes are padded to a multiple of the devices. Spare ones play, but are never sampled or
    counted. Random keys derive from `key`, the step and the lane, never from the device.
    """

    step: Any  # [] training steps made
    key: Any
    learner: Any  # Learner
    fit: Any  # Fit, since the last row of metrics
    episodes: Any  # Episodes
    memory: Any  # Transitions
    tally: Any  # Tally


class Report(NamedTuple):
    """What the host sees of a chunk: sums over all lanes since the last row of metrics."""

    fit: Fit
    tally: Tally
    epsilon: Array
    is_finite: Array  # the weights and these sums


@dataclass(frozen=True)
class Agent:
    """All that is static. Equal agents share their compiled code."""

    env: Environment
    generator: Generator
    network: QNetwork
    algorithm: Algorithm

    @cached_property
    def episode_shapes(self) -> Episodes:
        return jax.eval_shape(
            lambda: acting.new_episode(self.env, self.generator, jax.random.key(0))
        )

    @property
    def observation_size(self) -> int:
        return self.episode_shapes.observation.shape[0]


def initial_state(agent: Agent, lanes: int, seed: Array) -> TrainState:
    """Every lane is idle, so the first step begins its episode."""
    network_key, key = jax.random.split(jax.random.key(seed))
    observations = jnp.zeros((lanes, agent.algorithm.slots, agent.observation_size))
    slots = partial(jnp.zeros, observations.shape[:2])
    zero, zeros = jnp.float32(0), jnp.zeros(lanes)
    return TrainState(
        step=jnp.int32(0),
        key=key,
        learner=learning.new_learner(agent.network, agent.observation_size, network_key),
        fit=Fit(zero, zero, zero),
        episodes=jax.tree.map(
            lambda leaf: jnp.zeros((lanes, *leaf.shape), leaf.dtype), agent.episode_shapes
        ),
        memory=Transitions(
            observations, slots(jnp.int32), slots(), observations, slots(bool), slots(bool)
        ),
        tally=Tally(zeros, zeros, jnp.zeros((lanes, agent.network.actions)), zeros, zeros, zeros),
    )


def train_step(agent: Agent, hyper: Hyperparameters, state: TrainState) -> TrainState:
    """One transition in every lane, then the updates."""
    acting_key, learning_key = jax.random.split(jax.random.fold_in(state.key, state.step))
    state = _play(agent, hyper, state, acting_key)
    state = _learn(agent, hyper, state, learning_key)
    return state._replace(step=state.step + 1)


def train_chunk(
    agent: Agent, state: TrainState, hyper: Hyperparameters, steps: Array, new_row: Array
) -> tuple[TrainState, Report]:
    """Make `steps` steps. The sums are carried, so where chunks are cut changes no bit."""
    fit, tally = jax.tree.map(lambda sums: jnp.where(new_row, 0, sums), (state.fit, state.tally))
    state = state._replace(fit=fit, tally=tally)
    state = jax.lax.fori_loop(0, steps, lambda _, state: train_step(agent, hyper, state), state)

    is_real = _lane_numbers(state) < agent.algorithm.episodes
    tally = jax.tree.map(lambda sums: jnp.sum(sums.T, axis=-1, where=is_real), state.tally)
    tally = _sum_over_devices(tally)
    watched = jax.tree.leaves((state.learner.params, state.fit, tally))
    is_finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in watched]).all()
    return state, Report(state.fit, tally, _epsilon(agent, hyper, state), is_finite)


def _play(agent: Agent, hyper: Hyperparameters, state: TrainState, key: Array) -> TrainState:
    keys = jax.vmap(lambda lane: jax.random.split(jax.random.fold_in(key, lane)))(
        _lane_numbers(state)
    )
    episodes = acting.restart(agent.env, agent.generator, state.episodes, keys[:, 0])
    q_values: Any = agent.network.apply(state.learner.params, episodes.observation)
    actions = jax.vmap(acting.epsilon_greedy, (0, None, 0))(
        q_values, _epsilon(agent, hyper, state), keys[:, 1]
    )
    cutoff = jnp.where(state.step >= agent.algorithm.warm_up_steps, hyper.cutoff, -jnp.inf)
    episodes, transitions, tally = jax.vmap(partial(acting.act, agent.env, cutoff=cutoff))(
        episodes, actions
    )
    return state._replace(
        episodes=episodes,
        memory=replay.store(state.memory, transitions, state.step),
        tally=jax.tree.map(jnp.add, state.tally, tally),
    )


def _learn(agent: Agent, hyper: Hyperparameters, state: TrainState, key: Array) -> TrainState:
    algorithm = agent.algorithm
    first_lane = _lane_numbers(state)[0]
    decay = learning.decayed(hyper.learning_rate_decay, _transitions(agent, state))
    learning_rate = jnp.maximum(hyper.learning_rate * decay, hyper.learning_rate_floor)

    def update(number: Array, carry: tuple[Learner, Fit]) -> tuple[Learner, Fit]:
        learner, fit = carry
        batch_key = jax.random.fold_in(key, number)
        batch = replay.sample(
            algorithm, state.memory, first_lane, state.step, hyper.discount, batch_key
        )
        share = learning.gradient(agent.network, algorithm.double, hyper, learner, batch)
        slope, loss, mean_q = _sum_over_devices(share)
        fit = Fit(fit.updates + 1, fit.loss + loss, fit.mean_q + mean_q)
        return learning.descend(learner, slope, learning_rate), fit

    updates = jnp.where(state.step >= algorithm.warm_up_steps, algorithm.updates_per_step, 0)
    learner, fit = jax.lax.fori_loop(0, updates, update, (state.learner, state.fit))
    learner = learning.refresh_target(learner, algorithm.episodes, hyper.target_period)
    return state._replace(learner=learner, fit=fit)


def _sum_over_devices(tree: Any) -> Any:
    """In one message: between hosts, each costs a round trip."""
    if jax.lax.axis_size(AXIS) == 1:
        return tree
    flat, unflatten = ravel_pytree(tree)
    return unflatten(jax.lax.psum(flat, AXIS))


def _lane_numbers(state: TrainState) -> Array:
    lanes = len(state.episodes.running)
    return jax.lax.axis_index(AXIS) * lanes + jnp.arange(lanes)


def _transitions(agent: Agent, state: TrainState) -> Array:
    return state.step.astype(jnp.float32) * agent.algorithm.episodes


def _epsilon(agent: Agent, hyper: Hyperparameters, state: TrainState) -> Array:
    decay = learning.decayed(hyper.epsilon_decay, _transitions(agent, state))
    return jnp.maximum(decay, hyper.epsilon_floor)
