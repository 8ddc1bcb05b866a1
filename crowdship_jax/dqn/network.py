"""The Q-network."""

from __future__ import annotations

from typing import Any

import flax.linen as nn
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


def layer_shapes(network: QNetwork, observation_size: int) -> dict[str, tuple[int, int]]:
    """Each layer's inputs and outputs, found without tracing."""
    widths = (observation_size, *network.hidden)
    shapes = {f"hidden_{layer}": (widths[layer], width) for layer, width in enumerate(widths[1:])}
    shapes["actions"] = (widths[-1], network.actions)
    if network.dueling:
        shapes["value"] = (widths[-1], 1)
    return shapes
