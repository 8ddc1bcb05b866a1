"""Regions that are searched apart must merge into a chain whose books are right."""

import jax
import numpy as np
import pytest

from crowdship_jax.search import chains
from crowdship_jax.search.regions import Atlas
from tests.helpers import Oracle
from tests.search.test_kernel import (
    EASINGS,
    PROBLEMS,
    burst,
    oracle_cost,
    routes_of,
    run_burst,
    searched,
)


def share(atlas, layout, chain, count, rng, prices):
    region = atlas.cut(chain.table, count, rng)
    parts = [
        jax.device_get(run_burst(*atlas.part(layout, chain, region == at), burst(150, **prices)))
        for at in range(count)
    ]
    return atlas.merged(chain, parts, [part.tally for part in parts], region)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("prices", ["true", "cheap", "rationed"])
@pytest.mark.parametrize("kind", ["euclidean", "matrix", "one shop", "fleet rules"])
def test_merged_regions_agree_with_the_oracle(kind, prices, count):
    problem = PROBLEMS[kind](0)
    instance, layout, built, _ = searched(problem, 0)
    atlas, oracle, rng = Atlas(layout), Oracle(problem), np.random.default_rng(0)

    def cost(successor):
        return oracle_cost(
            oracle, routes_of(problem, instance, layout, chain._replace(best=successor))
        )

    chain, gains = jax.device_get(built), 0
    first = cost(chain.best)
    for _ in range(4):
        chain = share(atlas, layout, chain, count, rng, EASINGS[prices])
        gains += chain.tally.gain
        assert gains == pytest.approx(first - cost(chain.best), abs=0.02)
        assert chain.excess == pytest.approx(cost(chain.accepted) - cost(chain.best), abs=0.02)
    assert gains > 0 or prices != "true"

    fresh, sources = jax.jit(chains.fill_table)(layout, chain.table), layout.first_destination
    in_use = chain.table.successor[:sources] >= 0
    np.testing.assert_array_equal(chain.table.successor[:sources], chain.accepted[:sources])
    for name in "predecessor", "legs", "ahead", "wages":
        kept, computed = (
            np.asarray(getattr(table, name))[..., :sources][..., in_use]
            for table in (chain.table, fresh)
        )
        np.testing.assert_allclose(kept, computed, rtol=1e-5, atol=1e-3)


def test_a_cut_keeps_routes_whole_and_is_about_even():
    _, layout, built, _ = searched(PROBLEMS["one shop"](0), 0)
    atlas, table = Atlas(layout), jax.device_get(built.table)
    for seed in range(5):
        region = atlas.cut(table, 2, np.random.default_rng(seed))
        linked = np.flatnonzero(table.successor[: layout.first_destination] >= 0)
        assert (region[linked] == region[table.successor[linked]]).all()
        assert np.bincount(region[atlas.real_pickups], minlength=2).min() >= 10
