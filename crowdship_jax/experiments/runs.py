"""The training runs that the experiments share, each made once."""

from __future__ import annotations

import shutil
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crowdship_jax.experiments.scales import Overrides
from crowdship_jax.experiments.study import Study
from crowdship_jax.learning.interface import Row
from crowdship_jax.learning.policy import save_policy
from crowdship_jax.learning.run import Run
from crowdship_jax.training.api import train, train_side_by_side
from crowdship_jax.training.config import Config, load_config
from crowdship_jax.training.folder import RunFolder
from crowdship_jax.training.resumable import train_in_folder


class Result(NamedTuple):
    policy: Path
    metrics: list[Row]
    cpu_seconds: float  # of the process, evaluations included and compilation not

    @property
    def test_costs(self) -> np.ndarray:
        """[problem] the final policy on the evaluation problems, which steer nothing here."""
        return np.array(self.metrics[-1]["eval_costs"])

    def series(self, key: str) -> tuple[np.ndarray, np.ndarray]:
        """Time steps, and the values at them."""
        rows = [row for row in self.metrics if key in row]
        return np.array([row["transitions"] for row in rows]), np.array([row[key] for row in rows])


def paper_run(study: Study, size: str) -> Result:
    """The one run of configs/paper_`size`.toml, at the study's scale."""
    return trained(study, {size: _config(study, size, {})})[size]


def seeded_runs(study: Study, variants: Mapping[str, Overrides]) -> dict[str, list[Result]]:
    """Each variant of the medium config for each seed, all of one length, so that they compare."""
    seeds = range(study.scale.seeds)
    configs = {
        f"{name}-seed{seed}": _config(
            study, "medium", {**changes, "seed": seed, "run.stop_window": 0}
        )
        for name, changes in variants.items()
        for seed in seeds
    }
    results = trained(study, configs)
    return {name: [results[f"{name}-seed{seed}"] for seed in seeds] for name in variants}


def trained(study: Study, configs: Mapping[str, Config]) -> dict[str, Result]:
    def stored(name: str) -> Any:
        return study.kept(f"run-{name}", configs[name].to_toml())

    groups: dict[Any, dict[str, Config]] = {}
    for name, config in configs.items():
        if stored(name) is None:
            groups.setdefault((config.env, config.run), {})[name] = config
    for group in groups.values():
        if study.side_by_side and len(group) > 1:
            _train_together(study, group)
        else:
            for name, config in group.items():
                _train_alone(study, name, config)
    return {name: Result(_policy_path(study, name), **stored(name)) for name in configs}


def _config(study: Study, size: str, changes: Overrides) -> Config:
    scaled = {"run.eval_episodes": study.scale.problems, **getattr(study.scale, size)}
    return load_config(f"paper_{size}", scaled | dict(changes))


def _policy_path(study: Study, name: str) -> Path:
    return study.out / "runs" / name / "policy.safetensors"


def _one_step(config: Config) -> Config:
    """Training this first compiles all that the real run needs."""
    return replace(config, run=replace(config.run, steps=1))


def _train_alone(study: Study, name: str, config: Config) -> None:
    print(f"Training {name}", flush=True)
    train(_one_step(config))
    spent_before = study.kept(f"seconds-{name}") or 0.0
    began = time.process_time()

    def spent() -> float:
        return spent_before + time.process_time() - began

    def note_checkpoint(run: Run) -> None:
        if run.step % config.run.checkpoint_every == 0:
            study.keep(f"seconds-{name}", spent())

    folder = _policy_path(study, name).parent
    ending = train_in_folder(config, folder, resume=folder.exists(), on_progress=note_checkpoint)
    if ending.trained is None:
        study.keep(f"seconds-{name}", spent())
        raise KeyboardInterrupt
    result = {"metrics": ending.trained.metrics, "cpu_seconds": spent()}
    study.keep(f"run-{name}", result, config.to_toml())
    shutil.rmtree(RunFolder(folder).checkpoints)  # the replay memories would fill gigabytes


def _train_together(study: Study, configs: Mapping[str, Config]) -> None:
    """Without checkpoints: an interrupted group starts again."""
    print(f"Training side by side: {', '.join(configs)}", flush=True)
    train_side_by_side([_one_step(config) for config in configs.values()])
    began = time.process_time()
    runs = train_side_by_side(list(configs.values()))
    seconds = (time.process_time() - began) / len(runs)
    for (name, config), run in zip(configs.items(), runs, strict=True):
        save_policy(run.policy, _policy_path(study, name))
        study.keep(
            f"run-{name}", {"metrics": run.metrics, "cpu_seconds": seconds}, config.to_toml()
        )
