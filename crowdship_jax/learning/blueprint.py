"""A network's sizes, which stand in for it: a stored program runs without importing Flax."""

from __future__ import annotations

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from crowdship_jax.learning.networks import Network, Params


@dataclass(frozen=True)
class Blueprint:
    """The fields of an `EntityNetwork` if it has `heads`, and else those of a `QNetwork`."""

    hidden: tuple[int, ...]
    actions: int = 0
    dueling: bool = False
    heads: tuple[tuple[str, int, int, bool], ...] = ()
    context: int = 0
    experts: int = 0

    @classmethod
    def of(cls, network: Network | Blueprint) -> Blueprint:
        names = [field.name for field in fields(cls) if hasattr(network, field.name)]
        return cls(**{name: getattr(network, name) for name in names})

    def build(self) -> Network:
        from crowdship_jax.learning.networks import EntityNetwork, QNetwork

        if self.heads:
            return EntityNetwork(self.heads, self.hidden, self.context, self.experts)
        return QNetwork(self.actions, self.hidden, self.dueling)

    def apply(self, params: Params, *inputs: Any) -> Any:
        return self.build().apply(params, *inputs)

    def layer_shapes(self, observation_size: int = 0) -> dict[str, tuple[int, int]]:
        """Each layer's inputs and outputs."""

        def hidden(prefix: str, inputs: int) -> dict[str, tuple[int, int]]:
            pairs = pairwise((inputs, *self.hidden))
            return {f"{prefix}hidden_{layer}": pair for layer, pair in enumerate(pairs)}

        if self.heads:
            shapes = {"gate": (self.context, self.experts)}
            for head, inputs, outputs, is_deep in self.heads:
                shapes[f"{head}_out"] = (inputs, self.experts * outputs)
                if is_deep:
                    shapes |= hidden(f"{head}_", inputs)
                    shapes[f"{head}_out"] = (inputs + sum(self.hidden[-1:]), outputs)
            return shapes
        widths, shapes = (observation_size, *self.hidden), hidden("", observation_size)
        shapes["actions"] = (widths[-1], self.actions)
        if self.dueling:
            shapes["value"] = (widths[-1], 1)
        return shapes


def zero_params(network: Network, observation_size: int = 0) -> Params:
    layers = {
        name: {"kernel": np.zeros(shape, np.float32), "bias": np.zeros(shape[1], np.float32)}
        for name, shape in Blueprint.of(network).layer_shapes(observation_size).items()
    }
    return {"params": layers}
