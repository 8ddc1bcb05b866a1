"""A run's folder, which only one run may use."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import filelock

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.interface import Row
from crowdship_jax.runtime.files import write_atomically
from crowdship_jax.training.config import Config, load_config

CHANGEABLE_ON_RESUME = ("run.steps", "run.checkpoint_every")
LOCK_NAME = ".lock"


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.toml"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.jsonl"

    @property
    def policy(self) -> Path:
        return self.path / "policy.safetensors"

    @property
    def checkpoints(self) -> Path:
        return self.path / "checkpoints"

    def check(self, config: Config, resume: bool) -> None:
        """Refuse to write over anything but an earlier part of this same run."""
        if os.path.exists(self.path) and not os.path.isdir(self.path):
            raise CrowdshipError(f"{self.path}: is a file. Give --out a new folder.")
        if os.path.exists(self.config):
            if not resume:
                raise CrowdshipError(
                    f"{self.path}: already holds a run. Add --resume to go on with it, "
                    "or give --out a new folder."
                )
            self._check_unchanged(config)
        elif os.path.isdir(self.path) and any(self.path.glob("[!.]*")):
            raise CrowdshipError(
                f"{self.path}: is not empty, and holds no run. Give --out a new folder."
            )

    @contextlib.contextmanager
    def claim(self, config: Config, resume: bool) -> Iterator[None]:
        """Hold the folder. The system frees the lock when the process dies, however it dies."""
        self.check(config, resume)
        lock = filelock.FileLock(self.path / LOCK_NAME)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except filelock.Timeout as error:
            raise CrowdshipError(
                f"{self.path}: another process is training here. Stop it first, "
                "or give --out a new folder."
            ) from error
        except OSError as error:
            raise _cannot_write(self.path, error) from error
        try:
            self.check(config, resume)  # a quick run may have come and gone before the lock
            yield
        finally:
            lock.release()

    def write_metrics(self, rows: Sequence[Row]) -> None:
        write_atomically(self.metrics, "".join(map(_line, rows)))

    def append_metrics(self, row: Row) -> None:
        try:
            with self.metrics.open("ab") as file:
                file.write(_line(row).encode())
        except OSError as error:
            raise _cannot_write(self.metrics, error) from error

    def _check_unchanged(self, config: Config) -> None:
        changes = [
            f"{key} was {old}, now {new}"
            for key, (old, new) in load_config(self.config).differences(config).items()
            if key not in CHANGEABLE_ON_RESUME
        ]
        if changes:
            raise CrowdshipError(
                f"{self.path}: cannot resume with a changed config: {'; '.join(changes)}. "
                "Leave out --config and the overrides to use the run's own, "
                "or give --out a new folder."
            )


def _line(row: Row) -> str:
    return json.dumps(row) + "\n"


def _cannot_write(path: Path, error: OSError) -> CrowdshipError:
    return CrowdshipError(
        f"{path}: cannot write: {error.strerror or error}. Free some space or choose another path."
    )
