"""The networks that a policy file can hold."""

from __future__ import annotations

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
    """Heads that apply to any number of entities alike. Their outputs start at 0.

    A deep head is a perceptron with a linear path beside its hidden layers. Any other is linear,
    with weights for each expert, and a gate mixes the experts by a context.
    """

    heads: tuple[tuple[str, int, int, bool], ...]  # name, inputs, outputs, whether it is deep
    hidden: tuple[int, ...]
    context: int
    experts: int

    @nn.compact
    def __call__(self, entities: dict[str, Array], context: Array) -> dict[str, Array]:
        """From [entity, input] to [entity, output] for the heads given, and "gate" [expert]."""
        zeros = nn.initializers.zeros
        shares = nn.softmax(nn.Dense(self.experts, kernel_init=zeros, name="gate")(context))
        results = {"gate": shares}
        for head, _, outputs, is_deep in self.heads:
            if head not in entities:
                continue
            seen = [entities[head]]
            for layer, width in enumerate(self.hidden if is_deep else ()):
                seen.append(nn.relu(nn.Dense(width, name=f"{head}_hidden_{layer}")(seen[-1])))
            experts = 1 if is_deep else self.experts
            last = nn.Dense(experts * outputs, kernel_init=zeros, name=f"{head}_out")
            results[head] = last(jnp.concatenate([seen[0], *seen[1:][-1:]], -1))
            if not is_deep:
                opinions = enumerate(jnp.split(results[head], experts, -1))
                results[head] = jnp.asarray(sum(shares[at] * opinion for at, opinion in opinions))
        return results


Network = QNetwork | EntityNetwork
