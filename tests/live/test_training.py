import json
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crowdship_jax as cs
from crowdship_jax.cli import main
from crowdship_jax.envs.dispatch.choosing import RULES
from crowdship_jax.evolution.settings import Evolution
from crowdship_jax.evolution.step import Episode
from crowdship_jax.evolution.trainer import get_evolution_trainer
from crowdship_jax.learning.policy import shipped_policy
from crowdship_jax.training.dispatch import dispatch_objective
from tests.live.days import begun_by, judge, live_day

BEST = np.float32([1, -2, 0.5])


@dataclass(frozen=True)
class Bowl:
    """Problems differ a hundredfold in size, which the two of a pair share.

    No episode uses the weight "idle", and "slope" is fitted to lessons.
    """

    def first_params(self, key):
        return {"weights": np.zeros(3, np.float32), "idle": np.float32(7), "slope": np.float32(0)}

    def reach(self):
        return {"weights": np.float32([1, 1.5, 0.5]), "idle": np.float32(1), "slope": np.float32(0)}

    def play(self, params, key):
        cost = 100 ** jax.random.uniform(key) * (1 + jnp.sum((params["weights"] - BEST) ** 2))
        use, inputs = (
            {"weights": jnp.ones(3), "idle": 0.0, "slope": 0.0},
            jax.random.normal(key, (4, 8)),
        )
        return Episode(
            cost, lambda noise: jax.tree.map(jnp.multiply, use, noise), (inputs, 1.5 * inputs)
        )

    def loss(self, params, lessons):
        return jnp.mean((params["slope"] * lessons[0] - lessons[1]) ** 2)


def test_evolution_finds_the_least_cost_alike_on_any_number_of_devices():
    found = []
    for devices in 1, 4:
        trainer = get_evolution_trainer(Bowl(), 5, jax.devices()[:devices])
        settings = Evolution(5, noise=0.3, learning_rate=0.5, decay=0.02, fitting_rate=0.03)
        state, _ = trainer.make_steps(trainer.start(0), settings, 200, True)
        params = state.learner.params
        found.append(params["weights"])
        assert params["idle"] == 7 and params["slope"] == pytest.approx(1.5, abs=0.01)
    np.testing.assert_allclose(found[0], BEST, atol=0.05)
    np.testing.assert_allclose(*found, atol=1e-3)


def test_the_baseline_of_a_run_is_myopic():
    objective, day = dispatch_objective(cs.load_config("dispatch")), cs.from_dict(live_day(0))
    policy = type(shipped_policy("dispatch"))(
        objective.baseline(), objective.network, "dispatch", {}
    )
    network, rule = (cs.simulate(day, policy=choice) for choice in (policy, "myopic"))
    assert begun_by(network, 1e9) == begun_by(rule, 1e9)


def test_fine_tuning_on_past_days_resumes_to_the_same_bytes_and_its_policy_plays(tmp_path, capsys):
    (days := tmp_path / "days").mkdir()
    for seed in range(3):
        (days / f"{seed}.json").write_text(json.dumps(live_day(seed, 8 + seed, 4, hours=1)))
    command = ["train", "--config", "fine_tune", "--days", str(days), "--set", "evolution.pairs=2"]
    command += ["run.log_every=2", "run.eval_every=2", "run.eval_episodes=4"]
    whole, halves = tmp_path / "whole", tmp_path / "halves"
    assert main([*command, "--steps", "4", "--out", str(whole)]) == 0
    assert main([*command, "--steps", "2", "--out", str(halves)]) == 0
    assert main(["train", "--resume", "--steps", "4", "--out", str(halves)]) == 0
    assert "Myopic on the same days" in capsys.readouterr().out
    for name in "policy.safetensors", "metrics.jsonl":
        assert (whole / name).read_bytes() == (halves / name).read_bytes()

    tuned, shipped = cs.load_policy(whole / "policy.safetensors"), shipped_policy("dispatch")
    changes = jax.tree.map(lambda a, b: np.abs(a - b).max(initial=0), tuned.params, shipped.params)
    for layer in "wait_out", "fate_out", "stress_hidden_0":
        assert 0 < changes["params"][layer]["kernel"] < 0.5
    judge(cs.simulate(cs.from_dict(live_day(4)), policy=whole / "policy.safetensors"))
    assert main(["plot", str(whole), "--out", str(tmp_path / "run.svg")]) == 0
    assert "myopic: " in (tmp_path / "run.svg").read_text()


def test_the_dqn_trains_on_live_days_and_its_policy_plays_them():
    tiny = {"generator.min_requests": 8, "generator.requests": 8, "generator.couriers": 4}
    tiny |= {"env.day.open_requests": 8, "env.day.open_couriers": 4, "run.eval_episodes": 0}
    tiny |= {"dqn.episodes": 2, "dqn.batch_size": 8, "dqn.replay_size": 64, "run.steps": 30}
    policy, metrics = cs.train(cs.load_config("dispatch_dqn", tiny), devices=jax.devices()[:1])
    assert metrics[-1]["episodes"] > 0 and metrics[-1]["loss"] > 0

    params = jax.tree.map(np.zeros_like, policy.params)
    params["params"]["actions"]["bias"][list(RULES).index("myopic")] = 1
    day = cs.from_dict(live_day(0))
    chosen, myopic = (
        cs.simulate(day, policy=p) for p in (replace(policy, params=params), "myopic")
    )
    assert begun_by(chosen, 1e9) == begun_by(myopic, 1e9)


@pytest.mark.parametrize(
    ("config", "overrides", "cause"),
    [
        ("dispatch", {"dqn.episodes": 4}, "unknown key dqn"),
        ("quick", {"start_from": "shipped"}, "unknown key start_from"),
        (
            "dispatch",
            {"start_from": "shipped", "network.hidden": [3]},
            r"network.hidden=\[32, 32\]",
        ),
        ("dispatch", {"evolution.pairs": 0}, "pairs is 0"),
        ("fine_tune", {}, "Give the folder of past days"),
    ],
)
def test_a_bad_config_names_its_cause(config, overrides, cause):
    with pytest.raises(cs.CrowdshipError, match=cause):
        cs.train(cs.load_config(config, overrides))
