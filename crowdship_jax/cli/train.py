"""Train a policy from a config."""

from __future__ import annotations

import argparse
import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime import devices

if TYPE_CHECKING:
    from crowdship_jax.training.config import Config
    from crowdship_jax.training.folder import RunFolder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", help="a TOML file, or a bundled one such as dispatch, fine_tune or quick"
    )
    parser.add_argument(
        "--out", type=Path, metavar="RUN", help="the run's folder (default: runs/<config's name>)"
    )
    parser.add_argument("--resume", action="store_true", help="go on from RUN's last checkpoint")
    parser.add_argument("--days", type=Path, metavar="FOLDER", help="past days, for fine_tune")
    parser.add_argument("--seed", type=int, metavar="N")
    parser.add_argument("--steps", type=int, metavar="N", help="training steps in the whole run")
    parser.add_argument(
        "--checkpoint-every", type=int, metavar="N", help="training steps between checkpoints"
    )
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="KEY=VALUE",
        help="override settings, such as dqn.episodes=64 learning.discount=0.9",
    )
    devices.add_device_arguments(parser)


def run(args: argparse.Namespace) -> int:
    config, folder = _resolve(args)
    if not devices.asks_for_hosts(args):
        return _train(args, config, folder)
    from crowdship_jax.runtime.supervisor import supervise

    return supervise(_train, args, config, folder)


def _train(args: argparse.Namespace, config: Config, folder: RunFolder) -> int:
    began = time.perf_counter()
    if config.evolution:
        devices.make_each_core_a_device()
    chosen = devices.devices_from_arguments(args)

    from crowdship_jax.solving.cache import enable_cache
    from crowdship_jax.training.progress import showing_progress
    from crowdship_jax.training.resumable import train_in_folder

    enable_cache()
    with showing_progress() as show:
        ending = train_in_folder(
            config, folder.path, resume=args.resume, devices=chosen, on_progress=show
        )
    if ending.trained is None:
        print(
            f"Stopped and saved at step {ending.step}. Go on with: "
            f"crowdship train --out {shlex.quote(str(folder.path))} --resume"
        )
        return 128 + ending.signal
    if ending.step < config.run.steps:
        print("The stopping rule ended the run: the cumulative penalty has settled.")
    print(f"Trained to step {ending.step} in {time.perf_counter() - began:.0f} s.")
    costs = [row["eval_cost"] for row in ending.trained.metrics if "eval_cost" in row]
    if costs:
        cost = min(costs) if config.run.keep_best else costs[-1]
        print(f"Mean cost on {config.run.eval_episodes} evaluation problems: {cost:.2f}")
        if myopic := ending.trained.metrics[-1].get("eval_baseline"):
            print(f"Myopic on the same days: {myopic:.2f}. The policy: {cost / myopic - 1:+.1%}")
    print(f"Policy:  {folder.policy}\nMetrics: {folder.metrics}")
    return 0


def _resolve(args: argparse.Namespace) -> tuple[Config, RunFolder]:
    from crowdship_jax.training.config import load_config, parse_overrides
    from crowdship_jax.training.folder import RunFolder

    if args.config is None and not (args.resume and args.out):
        raise CrowdshipError("Give --config, such as --config quick; or --out RUN --resume.")
    folder = RunFolder(args.out or Path("runs", Path(args.config).stem))
    if args.config is None and not folder.config.is_file():
        raise CrowdshipError(f"{folder.path}: holds no run to resume. Give --config to start one.")
    flags = {
        "seed": args.seed,
        "run.steps": args.steps,
        "run.checkpoint_every": args.checkpoint_every,
    }
    overrides = (_settings_for(args.days) if args.days else {}) | parse_overrides(args.set)
    overrides |= {key: value for key, value in flags.items() if value is not None}
    return load_config(args.config or folder.config, overrides), folder


def _settings_for(days: Path) -> dict[str, object]:
    from crowdship_jax.live.days import PastDays

    requests, couriers = PastDays(str(days)).most_at_once
    return {
        "environment": "dispatch_past",
        "generator.folder": str(days.resolve()),
        "env.open_requests": requests,
        "env.open_couriers": couriers,
    }
