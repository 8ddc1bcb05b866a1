import jax
import numpy as np
import pytest

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.routing.generator import Generator


def draw(generator, count):
    return jax.device_get(jax.jit(jax.vmap(generator))(jax.random.split(jax.random.key(0), count)))


def test_the_defaults_are_the_papers_setup():
    drawn = draw(Generator(), 100)
    ranges = [(drawn.points, -3, 3), (drawn.weight, 2, 7), (drawn.end, 60, 120)]
    for values, low, high in [*ranges, (drawn.latest[:, 50:], 100, 120)]:
        fractions = (np.quantile(values, [0, 0.25, 0.75, 1]) - low) / (high - low)
        assert fractions == pytest.approx([0, 0.25, 0.75, 1], abs=0.03)
    pickups, deliveries = drawn.points[:, :50], drawn.points[:, 50:100]
    miles = sum(np.linalg.norm(leg, axis=-1) for leg in (pickups, deliveries - pickups, deliveries))
    np.testing.assert_allclose(drawn.backup_cost, 1.13 * (3 * miles + 1), rtol=1e-5)
    assert (drawn.pace == 6).all() and (drawn.capacity == 10).all() and not drawn.earliest.any()
    assert drawn.request_mask.all() and drawn.courier_mask.all()


def test_smaller_problems_are_padded_and_windows_follow_the_ready_time():
    drawn = draw(Generator(smaller_share=0.5, ready=[0, 300], window=[30, 40]), 300)
    sizes = drawn.request_mask.sum(1)
    assert 0.4 < np.mean(sizes < 50) < 0.6 and 0 < sizes.min() < 6
    assert drawn.courier_mask[:, 0].all() and not drawn.backup_cost[~drawn.request_mask].any()
    windows = drawn.latest[:, 50:] - drawn.earliest[:, :50]
    assert (windows.min(), windows.max()) == pytest.approx((30, 40), abs=0.1)


def test_varied_problems_have_other_shifts_and_ready_times():
    drawn = draw(Generator(10, 4, varied_share=0.5), 300)
    is_varied = drawn.earliest.any(1)
    assert 0.4 < is_varied.mean() < 0.6 and drawn.end[~is_varied].max() <= 120
    assert drawn.end.min() >= 60 and drawn.end.max() > 800


@pytest.mark.parametrize(
    "setting", [{"requests": 0}, {"pay": -1}, {"weight": (7, 2)}, {"smaller_share": 2}]
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(CrowdshipError, match=next(iter(setting))):
        Generator(**setting)
