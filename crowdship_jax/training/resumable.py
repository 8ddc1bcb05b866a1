"""Training into a folder, so that a run survives being stopped or killed."""

from __future__ import annotations

import contextlib
import signal
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning import checkpoints
from crowdship_jax.learning.policy import save_policy
from crowdship_jax.learning.run import Run, greatest_over_hosts
from crowdship_jax.runtime.files import write_atomically
from crowdship_jax.runtime.hosts import wait_for_hosts
from crowdship_jax.runtime.jax_settings import standard_settings
from crowdship_jax.training.api import Trained, as_trained, start_run
from crowdship_jax.training.config import Config
from crowdship_jax.training.folder import RunFolder


class Ending(NamedTuple):
    step: int
    trained: Trained | None  # None if a signal stopped the run
    signal: int = 0


@standard_settings()
def train_in_folder(
    config: Config,
    out: str | Path,
    *,
    resume: bool = False,
    devices: Sequence[Any] | None = None,
    on_progress: Callable[[Run], None] = lambda run: None,
) -> Ending:
    """SIGTERM and Ctrl-C save a checkpoint and return. With several hosts, the first one writes
    the files, and all share `out`."""
    folder = RunFolder(Path(out))
    is_writer = jax.process_index() == 0
    claim = folder.claim(config, resume) if is_writer else contextlib.nullcontext()
    with claim, _noting_signals() as signals:
        run = _open_run(config, folder, devices)
        if is_writer:
            write_atomically(folder.config, config.to_toml())
            folder.write_metrics(run.history.rows)
        on_progress(run)

        saved, stop = run.step, 0
        while not (run.is_over or stop):
            logged = len(run.history.rows)
            try:
                run.advance()
            except CrowdshipError as error:
                kept = f" The last good checkpoint, of step {saved}, is kept." if saved else ""
                raise CrowdshipError(f"{error}{kept}") from error
            if is_writer and len(run.history.rows) > logged:
                folder.append_metrics(run.history.rows[-1])
            on_progress(run)
            stop = greatest_over_hosts(max(signals, default=0))
            if stop or run.is_over or run.step % config.run.checkpoint_every == 0:
                checkpoints.save_checkpoint(folder.checkpoints, run.state, run.history)
                saved = run.step
                if is_writer and not run.is_over:
                    save_policy(as_trained(config, run.so_far()).policy, folder.policy)
        if not run.is_over:
            return Ending(run.step, None, stop)

        trained = as_trained(config, run.outcome())
        if is_writer:
            folder.write_metrics(trained.metrics)
            save_policy(trained.policy, folder.policy)
        return Ending(run.step, trained)


def _open_run(config: Config, folder: RunFolder, devices: Sequence[Any] | None) -> Run:
    """From the latest checkpoint. A run that was killed before its first starts again."""
    _require_same_on_all_hosts(config)
    run = start_run(config, devices)
    checkpoint = checkpoints.latest_checkpoint(folder.checkpoints)
    if checkpoint is not None:
        if int(checkpoint.name) > config.run.steps:
            raise CrowdshipError(
                f"{folder.path}: the run is already at step {checkpoint.name}, past the "
                f"{config.run.steps} asked for. Raise --steps."
            )
        run.state, run.history = checkpoints.load_checkpoint(checkpoint, run.state)
    checkpoints.drop_stale_checkpoints(folder.checkpoints)
    return run


def _require_same_on_all_hosts(config: Config) -> None:
    digest = zlib.crc32(config.to_toml().encode()) >> 1
    wait_for_hosts("config")
    if greatest_over_hosts(digest) != -greatest_over_hosts(-digest):
        raise CrowdshipError("The hosts have different configs. Give each the same command.")


@contextlib.contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Collect SIGINT and SIGTERM instead of dying. A second Ctrl-C does not wait for the save."""
    noted: list[int] = []

    def note(number: int, frame: Any) -> None:
        if number == signal.SIGINT and number in noted:
            raise KeyboardInterrupt
        noted.append(number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    earlier = {number: signal.signal(number, note) for number in numbers}
    try:
        yield noted
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
