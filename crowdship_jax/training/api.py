"""Training in this process, with no files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from crowdship_jax.dqn.side_by_side import run_side_by_side
from crowdship_jax.dqn.step import Agent
from crowdship_jax.dqn.trainer import get_trainer
from crowdship_jax.envs.search import SteeringEnv
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.evolution.trainer import get_evolution_trainer
from crowdship_jax.learning.interface import Row
from crowdship_jax.learning.networks import Network, Params, QNetwork
from crowdship_jax.learning.policy import Policy, load_policy, shipped_policy
from crowdship_jax.learning.run import Run, RunResult
from crowdship_jax.runtime.jax_settings import standard_settings
from crowdship_jax.training.config import Config
from crowdship_jax.training.dispatch import DispatchObjective, dispatch_objective
from crowdship_jax.training.steering import SteeringObjective, steering_objective
from crowdship_jax.training.tables import to_table


class Trained(NamedTuple):
    policy: Policy
    metrics: tuple[Row, ...]  # the rows of metrics.jsonl


@standard_settings()
def train(
    config: Config,
    *,
    devices: Sequence[Any] | None = None,
    on_step: Callable[[int], None] = lambda step: None,
) -> Trained:
    """Another seed, or other [learning] or [run] settings, reuse the compiled step."""
    run = start_run(config, devices)
    while not run.is_over:
        run.advance()
        on_step(run.step)
    return as_trained(config, run.outcome())


@standard_settings()
def train_side_by_side(
    configs: Sequence[Config],
    *,
    devices: Sequence[Any] | None = None,
    on_step: Callable[[int], None] = lambda step: None,
) -> list[Trained]:
    """Train under `vmap`. The configs may differ in the seed and in [learning] only."""
    if not configs:
        return []
    first = configs[0]
    if first.evolution:
        raise CrowdshipError("Only runs of the DQN train side by side. Train these in turn.")
    for key in (key for config in configs for key in first.differences(config)):
        if key != "seed" and not key.startswith("learning."):
            raise CrowdshipError(f"Runs side by side cannot differ in {key}. Train them in turn.")
    trainer = get_trainer(make_agent(first), devices, side_by_side=True)
    seeds, hypers = [config.seed for config in configs], [config.learning for config in configs]
    outcomes = run_side_by_side(trainer, seeds, hypers, first.run, on_step)
    return list(map(as_trained, configs, outcomes))


def make_agent(config: Config) -> Agent:
    network = QNetwork(len(config.env.action_names), config.network.hidden, config.network.dueling)
    return Agent(config.env, config.generator, network, config.dqn)


def start_run(config: Config, devices: Sequence[Any] | None) -> Run:
    if config.evolution:
        objective = _objective(config)
        evolver = get_evolution_trainer(objective, config.evolution.pairs, devices)
        state = evolver.start(config.seed, _first_weights(config, objective.network))
        return Run(evolver, config.evolution, config.run, state)
    trainer = get_trainer(make_agent(config), devices)
    return Run(trainer, config.learning, config.run, trainer.start(config.seed))


def as_trained(config: Config, outcome: RunResult) -> Trained:
    settings = {"env": to_table(config.env), "generator": to_table(config.generator)}
    network = (_objective(config) if config.evolution else make_agent(config)).network
    policy = Policy(outcome.params, network, config.environment, settings)
    return Trained(policy, outcome.rows)


def _objective(config: Config) -> DispatchObjective | SteeringObjective:
    steers = isinstance(config.env, SteeringEnv)
    return steering_objective(config) if steers else dispatch_objective(config)


def _first_weights(config: Config, network: Network) -> Params | None:
    if (source := config.start_from) is None:
        return None
    task = "search" if isinstance(config.env, SteeringEnv) else "dispatch"
    policy = shipped_policy(task) if source == "shipped" else load_policy(source)
    if policy.network != network:
        remedy = f"Give a policy for {'live days' if task == 'dispatch' else config.environment}."
        if replace(policy.network, hidden=network.hidden) == network:
            remedy = f"Set network.hidden={list(policy.network.hidden)}."
        raise CrowdshipError(f"start_from: {source} has another network than this run. {remedy}")
    return policy.params
