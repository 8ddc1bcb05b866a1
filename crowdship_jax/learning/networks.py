"""The networks that a policy file can hold."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

Params = Any  # Flax variables: {"params": {layer: {"kernel": ..., "bias": ...}}}


class QNetwork(nn.Module):
    """A ReLU perceptron from observations to one value for each action."""

    actions: int
    hidden: tuple[int, ...]
    dueling: bool = False

    @nn.compact
    def __call__(self, observation: Array) -> Array:
        features = observation
        for layer, width in enumerate(self.hidden):
            features = nn.relu(nn.Dense(width, name=f"hidden_{layer}")(features))
        values = nn.Dense(self.actions, name="actions")(features)
        if not self.dueling:
            return values
        advantages = values - values.mean(-1, keepdims=True)
        return nn.Dense(1, name="value")(features) + advantages


class EntityNetwork(nn.Module):
    """A small perceptron for each kind of entity, applied to any number of them alike.

    The outputs start at 0, and have a linear path from the inputs beside the hidden layers.
    """

    heads: tuple[tuple[str, int, int], ...]  # each kind's name, inputs and outputs
    hidden: tuple[int, ...]

    @nn.compact
    def __call__(self, entities: dict[str, Array]) -> dict[str, Array]:
        """From [entity, input] to [entity, output], for the kinds that are given."""
        results = {}
        for kind, _, outputs in self.heads:
            if kind in entities:
                seen = [entities[kind]]
                for layer, width in enumerate(self.hidden):
                    seen.append(jnp.tanh(nn.Dense(width, name=f"{kind}_hidden_{layer}")(seen[-1])))
                last = nn.Dense(outputs, kernel_init=nn.initializers.zeros, name=f"{kind}_out")
                results[kind] = last(jnp.concatenate([seen[0], *seen[1:][-1:]], -1))
        return results


Network = QNetwork | EntityNetwork


def layer_shapes(network: Network, observation_size: int = 0) -> dict[str, tuple[int, int]]:
    """Each layer's inputs and outputs, found without tracing."""

    def hidden(prefix: str, inputs: int) -> dict[str, tuple[int, int]]:
        pairs = pairwise((inputs, *network.hidden))
        return {f"{prefix}hidden_{layer}": pair for layer, pair in enumerate(pairs)}

    if isinstance(network, EntityNetwork):
        shapes: dict[str, tuple[int, int]] = {}
        for kind, inputs, outputs in network.heads:
            shapes |= hidden(f"{kind}_", inputs)
            shapes[f"{kind}_out"] = (inputs + sum(network.hidden[-1:]), outputs)
        return shapes
    widths, shapes = (observation_size, *network.hidden), hidden("", observation_size)
    shapes["actions"] = (widths[-1], network.actions)
    if network.dueling:
        shapes["value"] = (widths[-1], 1)
    return shapes
