import jax
import jax.numpy as jnp
import pytest

from crowdship_jax.envs.search import schedule
from crowdship_jax.envs.search.levers import Levers
from crowdship_jax.envs.search.observation import survey
from tests.search.test_kernel import from_one_shop, searched


@pytest.mark.parametrize(
    ("is_scarce", "shares"), [(False, [1, 1, 0.8, schedule.LEAST_FLOOR]), (True, [1] * 4)]
)
def test_turns_begin_cheaper_in_a_long_run_unless_many_are_left(is_scarce, shares):
    _, layout, built, _ = searched(from_one_shop(0, 60, 1), 0)
    taking_turns = schedule.no_easing()._replace(floor=jnp.float32(1))
    efforts = schedule.SHORT_RUN * jnp.array([0, 1, 1 / 0.8**2, 100])

    def floor(effort):
        plan = survey(layout, built)._replace(is_scarce=jnp.bool_(is_scarce), workload=0.0)
        levers = Levers(taking_turns=2.0, squeezing=-9.0).as_array()
        return schedule.easing_for(layout, built, plan, taking_turns, levers, 0.2, effort).floor

    floors = jax.jit(jax.vmap(floor))(efforts)
    assert 0 < floors[0] < 100
    assert floors / floors[0] == pytest.approx(shares, rel=1e-4)
