import jax
import numpy as np
import pytest

from crowdship_jax.dqn.trainer import as_arrays
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.training.api import start_run, train, train_side_by_side
from tests.dqn.corridor import CELLS, WAIT, true_q_values

ALONE = {"dqn__episodes": 1, "dqn__double": True, "network__dueling": True}


def on_one_device(config):
    return train(config, devices=jax.devices()[:1])


def stepped(config, steps, devices=1):
    run = start_run(config, jax.devices()[:devices])
    hyper = as_arrays(config.learning)
    return run.trainer.advance(run.state, hyper, np.int32(steps), np.bool_(True))[0]


def assert_close(first, second, tolerance):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=tolerance), first, second)


@pytest.mark.parametrize(
    ("discount", "scale", "options"), [(0.7, 1, {}), (0.9, 0.5, {}), (0.7, 1, ALONE)]
)
def test_the_learner_finds_the_known_q_values(corridor, discount, scale, options):
    """Episodes are cut off and truncated here, and neither may count as a true end."""
    config = corridor(
        learning__discount=discount,
        learning__reward_scale=scale,
        learning__epsilon_floor=1,
        learning__cutoff=-2,
        run__steps=3000,
        run__log_every=1000,
        run__keep_best=False,
        **options,
    )
    policy, metrics = on_one_device(config)
    q_values = policy.network.apply(policy.params, np.eye(CELLS)) / scale
    np.testing.assert_allclose(q_values, true_q_values(discount), atol=0.01)
    assert metrics[-1]["cutoffs"] > 0


def test_a_gradient_step_on_four_devices_equals_that_on_one(corridor):
    """Six episodes do not divide by four. Adam's first moment is a tenth of the gradient."""
    config = corridor()
    steps = config.dqn.warm_up_steps + 1
    one, four = stepped(config, steps, 1), stepped(config, steps, 4)
    assert len(four.memory.action.sharding.device_set) == 4
    assert four.memory.action.addressable_shards[0].data.shape == (2, 20)
    assert one.fit.updates == 1
    assert np.abs(one.learner.adam.mu["params"]["actions"]["kernel"]).max() > 1e-3
    assert_close(one.learner.adam.mu, four.learner.adam.mu, 1e-8)
    assert_close(one.learner.params, four.learner.params, 1e-6)


def test_a_whole_run_is_the_same_on_four_devices(corridor):
    one, four = on_one_device(corridor()), train(corridor(), devices=jax.devices()[:4])
    assert_close(one.policy.params, four.policy.params, 1e-4)
    assert_close(one.metrics, four.metrics, 1e-4)


@pytest.mark.parametrize("options", [{}, ALONE])
def test_epsilon_and_the_warm_up_count_transitions(corridor, options):
    for row in on_one_device(corridor(run__steps=30, run__log_every=1, **options)).metrics:
        assert row["epsilon"] == pytest.approx(max(0.99 ** row["transitions"], 0.5), rel=1e-5)
        assert ("loss" in row) == (row["transitions"] > 16)


def test_metrics_and_cut_offs_agree_with_the_stored_transitions(corridor):
    config = corridor(run__steps=20, run__log_every=20, learning__cutoff=-1)
    memory = jax.device_get(stepped(config, 20).memory)
    (row,) = on_one_device(config).metrics
    waited = memory.action == WAIT
    warm_up = config.dqn.warm_up_steps
    assert memory.ended[:, warm_up:][waited[:, warm_up:]].all()
    assert not memory.ended[:, :warm_up][waited[:, :warm_up]].any()
    assert not memory.terminal[waited].any()
    assert (memory.next_observation[waited] == memory.observation[waited]).all()

    assert row["episodes"] == memory.ended.sum()
    assert row["cumulative_penalty"] == waited.sum()
    assert row["action_shares"]["wait"] == pytest.approx(waited.mean())
    assert row["reward"] == pytest.approx(memory.reward.mean())
    is_in_ended_episode = memory.ended[:, ::-1].cumsum(1)[:, ::-1] > 0
    assert row["return"] == pytest.approx(
        memory.reward[is_in_ended_episode].sum() / row["episodes"]
    )


def test_new_seeds_and_hyperparameters_compile_nothing_and_the_state_is_donated(corridor):
    run = start_run(corridor(), jax.devices()[:1])
    memory = run.state.memory.observation
    run.advance()
    assert memory.is_deleted()
    compiled = run.trainer.advance._cache_size()
    on_one_device(corridor(seed=5, learning__discount=1, learning__target_period=7, run__steps=33))
    assert run.trainer.advance._cache_size() == compiled


def test_keep_best_returns_the_weights_of_the_best_evaluation(corridor):
    unstable = {"learning__learning_rate": 0.5, "run__eval_every": 10}
    policy, metrics = on_one_device(corridor(**unstable))
    best = min(reversed(metrics), key=lambda row: row["eval_cost"])
    assert best["eval_cost"] < metrics[-1]["eval_cost"]
    then = on_one_device(corridor(run__steps=best["step"], run__keep_best=False, **unstable))
    assert_close(policy.params, then.policy.params, 0)


def test_runs_side_by_side_equal_runs_in_turn_and_stop_by_themselves(corridor):
    stopping = {"run__stop_window": 120, "run__stop_change": 0.2}
    changes = [{"seed": 1}, {"learning__discount": 0.9, "learning__epsilon_floor": 0}]
    configs = [corridor(**stopping, **change) for change in changes]
    together = train_side_by_side(configs, devices=jax.devices()[:2])
    for config, trained in zip(configs, together, strict=True):
        alone = on_one_device(config)
        assert_close(trained.metrics, alone.metrics, 1e-4)
        assert_close(trained.policy.params, alone.policy.params, 1e-4)
    assert together[1].metrics[-1]["step"] < together[0].metrics[-1]["step"] < 205


def test_runs_side_by_side_must_share_their_static_settings(corridor):
    with pytest.raises(CrowdshipError, match=r"differ in dqn\.n_step"):
        train_side_by_side([corridor(), corridor(dqn__n_step=2)])


def test_a_state_too_large_for_memory_is_refused_before_it_is_allocated(corridor):
    with pytest.raises(CrowdshipError, match=r"needs .* GB on each device.*network\.hidden"):
        train(corridor(network__hidden=[10**6, 10**6]))
