import jax
import jax.numpy as jnp
import numpy as np
import pytest

from crowdship_jax.dqn import replay
from crowdship_jax.dqn.settings import Algorithm

sample = jax.jit(replay.sample, static_argnums=0)
store = jax.jit(replay.store)


def played(lanes, steps):
    """[step, lane] transitions whose observation is (lane, step), and whose next is half on."""
    rng = np.random.default_rng(0)
    observation = np.stack(np.meshgrid(range(lanes), range(steps)), -1).astype(np.float32)
    ended = rng.random((steps, lanes)) < 0.3
    return replay.Transitions(
        observation=observation,
        action=rng.integers(0, 5, (steps, lanes), np.int32),
        reward=rng.normal(size=(steps, lanes)).astype(np.float32),
        next_observation=observation + 0.5,
        ended=ended,
        terminal=ended & (rng.random((steps, lanes)) < 0.5),
    )


def remembered(history, slots):
    lanes = history.action.shape[1]
    memory = jax.tree.map(lambda x: jnp.zeros((lanes, slots, *x.shape[2:]), x.dtype), history)
    for step in range(len(history.action)):
        memory = store(memory, replay.Transitions(*(field[step] for field in history)), step)
    return memory


@pytest.mark.parametrize("n_step", [1, 3])
@pytest.mark.parametrize("steps", [2, 6, 17])
def test_samples_are_the_n_step_returns_of_the_latest_transitions(steps, n_step):
    algorithm = Algorithm(episodes=3, replay_size=18, batch_size=16, n_step=n_step)
    history = played(3, steps)
    memory, seen = remembered(history, 6), set()
    for seed in range(12):
        batch = sample(algorithm, memory, 0, steps - 1, 0.9, jax.random.key(seed))
        for observation, action, reward, discount, after, _ in zip(
            *jax.device_get(batch), strict=True
        ):
            lane, first = map(int, observation)
            seen.add((lane, first))
            last = first
            while last < min(first + n_step, steps) - 1 and not history.ended[last, lane]:
                last += 1
            rewards = history.reward[first : last + 1, lane]
            assert action == history.action[first, lane]
            assert reward == pytest.approx(rewards @ 0.9 ** np.arange(len(rewards)), abs=1e-5)
            expected = 0 if history.terminal[last, lane] else 0.9 ** len(rewards)
            assert discount == pytest.approx(expected)
            assert after.tolist() == [lane + 0.5, last + 0.5]
    assert seen == {(lane, step) for lane in range(3) for step in range(steps)[-6:]}


@pytest.mark.parametrize(("episodes", "devices"), [(1, 2), (5, 4), (12, 3), (41, 4)])
def test_devices_share_out_the_minibatch_of_one_device(episodes, devices):
    algorithm = Algorithm(episodes=episodes, replay_size=20 * episodes, batch_size=16)
    share = -(-episodes // devices)
    memory = jax.tree.map(lambda field: field.swapaxes(0, 1), played(share * devices, 20))

    def drawn(first, lanes, seed):
        part = jax.tree.map(lambda field: field[first : first + lanes], memory)
        batch = jax.device_get(sample(algorithm, part, first, 19, 0.9, jax.random.key(seed)))
        return batch.observation[batch.weight > 0].tolist()

    lanes_seen = set()
    for seed in range(30):
        whole = drawn(0, episodes, seed)
        parts = [drawn(device * share, share, seed) for device in range(devices)]
        assert len(whole) == 16
        assert [row for part in parts for row in part] == whole
        lanes_seen |= {lane for lane, _ in whole}
    assert lanes_seen == set(range(episodes))


def test_the_last_of_64_large_devices_gets_its_share():
    algorithm = Algorithm(episodes=64 * 4096, replay_size=64 * 4096, batch_size=64 * 256)
    memory = jax.tree.map(lambda field: field.swapaxes(0, 1), played(4096, 1))
    batch = jax.device_get(sample(algorithm, memory, 63 * 4096, 0, 0.9, jax.random.key(0)))
    assert batch.weight.sum() == pytest.approx(1 / 64)
    assert np.diff(batch.observation[:, 0]).tolist() == [16] * 255
