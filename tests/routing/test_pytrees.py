from dataclasses import FrozenInstanceError, field

import chex
import jax
import pytest
from flax import serialization

import crowdship_jax as cs
from crowdship_jax.runtime import pytrees
from tests.helpers import random_problem


@pytest.mark.parametrize("tells_flax", [True, False])
def test_a_pytree_is_the_same_with_or_without_flax(tells_flax, monkeypatch):
    monkeypatch.setattr(pytrees, "_tells_flax", tells_flax)

    @pytrees.pytree
    class Parcel:
        weight: float
        unit: str = field(default="kg", metadata=pytrees.STATIC)

    assert jax.tree.map(lambda x: 2 * x, Parcel(1.5).replace(unit="lb")) == Parcel(3.0, "lb")
    with pytest.raises(FrozenInstanceError):
        Parcel(1.5).weight = 2


def test_flax_stores_an_instance():
    stored, other = (cs.to_instance(random_problem(seed, 5, 2, "euclidean")) for seed in (0, 1))
    restored = serialization.from_bytes(other, serialization.to_bytes(stored))
    chex.assert_trees_all_equal(restored, stored)
