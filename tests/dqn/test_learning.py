import jax
import numpy as np
import pytest

from crowdship_jax.dqn import acting, learning
from crowdship_jax.dqn.replay import Minibatch
from crowdship_jax.dqn.settings import Hyperparameters
from crowdship_jax.learning.history import History
from crowdship_jax.learning.networks import QNetwork
from crowdship_jax.learning.settings import RunSettings
from tests.dqn.corridor import AnyCell, Corridor


def plain_q_values(params, observation):
    def layer(name, values):
        return values @ params["params"][name]["kernel"] + params["params"][name]["bias"]

    features = np.maximum(layer("hidden_0", observation.astype(float)), 0)
    values = layer("actions", features)
    return (
        values + layer("value", features) - values.mean() if "value" in params["params"] else values
    )


def random_params(rng, dueling):
    shapes = {"hidden_0": (4, 8), "actions": (8, 3)} | ({"value": (8, 1)} if dueling else {})
    layers = {
        name: {"kernel": rng.normal(size=shape), "bias": rng.normal(size=shape[1])}
        for name, shape in shapes.items()
    }
    return {"params": layers}


@pytest.mark.parametrize("options", [False, True], ids=["paper", "double and dueling"])
def test_the_gradient_is_that_of_the_huber_loss(options):
    rng = np.random.default_rng(1)
    params, target_params, direction = (random_params(rng, options) for _ in range(3))
    batch = Minibatch(
        observation=rng.normal(size=(32, 4)),
        action=rng.integers(0, 3, 32),
        reward=rng.normal(size=32),
        discount=rng.choice([0, 0.88], 32),
        next_observation=rng.normal(size=(32, 4)),
        weight=np.full(32, 1 / 32),
    )

    def plain_loss(shift):
        moved = jax.tree.map(lambda value, way: value + shift * way, params, direction)
        total = 0
        for observation, action, reward, discount, after, weight in zip(*batch, strict=True):
            best = plain_q_values(params if options else target_params, after).argmax()
            target = 0.5 * reward + discount * plain_q_values(target_params, after)[best]
            error = abs(target - plain_q_values(moved, observation)[action])
            total += weight * (error**2 / 2 if error < 3 else 3 * (error - 1.5))
        return total

    slope, loss, _ = jax.jit(learning.gradient, static_argnums=(0, 1))(
        QNetwork(3, (8,), dueling=options),
        options,
        Hyperparameters(huber_delta=3.0, reward_scale=0.5),
        learning.Learner(params, target_params, None, None),
        batch,
    )
    along = sum(jax.tree.leaves(jax.tree.map(np.vdot, slope, direction)))
    assert loss == pytest.approx(plain_loss(0), rel=1e-5)
    assert along == pytest.approx((plain_loss(1e-6) - plain_loss(-1e-6)) / 2e-6, rel=1e-3)


@pytest.mark.parametrize("episodes", [1, 7, 64, 500])
def test_the_target_is_refreshed_every_so_many_transitions_for_any_number_of_episodes(episodes):
    learner, refreshed = learning.Learner(0, 0, None, 0), []
    for step in range(1, 1300 // episodes + 1):
        learner = learning.refresh_target(learner._replace(params=step), episodes, 400)
        refreshed += [step] if learner.target_params == step else []
    due = {-(-transitions // episodes) for transitions in (400, 800, 1200)}
    assert refreshed == sorted(due & set(range(step + 1)))


def test_tiny_and_total_decay_rates_are_exact():
    assert learning.decayed(1e-8, 1e8) == pytest.approx(np.exp(-1), rel=1e-5)
    assert [learning.decayed(1.0, count) for count in (0.0, 1.0)] == [1, 0]


def test_only_ended_episodes_pay_for_a_reset():
    generated = []

    def counting(key):
        jax.debug.callback(generated.append, jax.random.key_data(key))
        return AnyCell()(key)

    keys = jax.random.split(jax.random.key(0), 32)
    episodes = jax.jit(jax.vmap(lambda key: acting.new_episode(Corridor(), AnyCell(), key)))(keys)
    episodes = episodes._replace(earned=np.ones(32, np.float32))
    restart = jax.jit(lambda episodes: acting.restart(Corridor(), counting, episodes, keys))
    for ended, resets in [([], 0), ([3, 31], 2), ([0, 9, 20], 4)]:
        generated.clear()
        after = restart(episodes._replace(running=~np.isin(range(32), ended)))
        assert after.running.all()
        assert np.flatnonzero(after.earned == 0).tolist() == ended
        jax.effects_barrier()
        assert len(generated) == resets


@pytest.mark.parametrize(
    ("penalties", "window", "settled"),
    [
        ([100, 102, 103, 104.9], 3000, True),
        ([100, 104, 105, 105.1], 3000, False),
        ([1, 100, 102, 103, 104], 3000, True),
        ([100, 100, 100], 3000, False),
        ([0, 0, 0, 0], 3000, False),
        ([100, 100, 100, 100], 0, False),
    ],
)
def test_the_stopping_rule_wants_a_whole_window_of_little_growth(penalties, window, settled):
    rows = tuple(
        {"transitions": 1000 * number, "cumulative_penalty": penalty}
        for number, penalty in enumerate(penalties, 1)
    )
    assert History(rows).has_settled(RunSettings(stop_window=window)) == settled
