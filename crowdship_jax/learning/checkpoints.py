"""Orbax checkpoints of a whole run. A checkpoint takes its name only once it is complete."""

from __future__ import annotations

import contextlib
import json
import logging
import shutil
import sys
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.learning.history import History
from crowdship_jax.model.fields import NEVER
from crowdship_jax.runtime.devices import is_lost_host

VERSION = 2
_SEARCH = "state-episodes-state-"
# For the arrays of a search episode that version 1 lacks: the stored one to take, or the value with
# which the episode goes on as it began.
FROM_VERSION_1: dict[str, str | float] = {
    f"{_SEARCH}progress-chain-rng": f"{_SEARCH}progress-chain-luck",
    f"{_SEARCH}progress-chain-wage_excess": f"{_SEARCH}progress-chain-excess",
    f"{_SEARCH}progress-easing-floor": NEVER,
    f"{_SEARCH}layout-trip": NEVER,
    f"{_SEARCH}progress-easing-discount": 1,
    f"{_SEARCH}progress-plan-backup_cost": 1,
    **{
        f"{_SEARCH}{part}-{name}": 0
        for part, names in {
            "layout": "crowd has_crowded_pickups seat_cost nudge",
            "progress-chain": "backup_excess fee_excess absences table-visits table-is_ample",
            "progress-plan": "route_size backup_share is_scarce workload requests crowded",
            "progress": "levers",
            "progress-tactic": "unserved unserved_first dearest_first eager timeliness twice",
            "progress-easing": "step spread squeezes",
        }.items()
        for name in names.split()
    },
}
BY_LANE = ("state-episodes", "state-memory", "state-tally")


def latest_checkpoint(folder: Path) -> Path | None:
    complete = [path for path in folder.glob("*") if path.name.isdecimal()]
    return max(complete, key=lambda path: int(path.name), default=None)


def save_checkpoint(folder: Path, state: Any, history: History) -> None:
    """Write `folder/<step>`, then drop the older ones. Every host calls this."""
    path = folder.resolve() / str(int(state.step))
    record = {
        "version": VERSION,
        "lanes": _lanes(state),
        "checksum": _checksum(state),
        "rows": history.rows,
        "best_cost": None if history.best_params is None else history.best_cost,
    }
    contents = ocp.args.Composite(
        arrays=ocp.args.PyTreeSave(_named_arrays({"state": state, "best": history.best_params})),
        record=ocp.args.JsonSave(record),
    )
    try:
        with _checkpointer(ocp.CompositeCheckpointHandler()) as checkpointer:
            checkpointer.save(path, contents)
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as ValueError
        if is_lost_host(error):
            raise
        raise CrowdshipError(
            f"{path}: cannot write the checkpoint: {_cause(error)}. "
            "Free some space, then go on with --resume."
        ) from error
    finally:
        drop_stale_checkpoints(folder)


def drop_stale_checkpoints(folder: Path) -> None:
    """All but the latest, and whatever an interrupted save left."""
    if jax.process_index() == 0:
        latest = latest_checkpoint(folder)
        for path in folder.glob("[0-9]*"):
            if path != latest:
                shutil.rmtree(path, ignore_errors=True)


def load_checkpoint(path: Path, template: Any) -> tuple[Any, History]:
    """`template` gives shapes and shardings, which may be for another number of devices.

    Its replay memory is freed first, since two may not fit.
    """
    for ring in getattr(template, "memory", ()):
        ring.delete()
    try:
        record = json.loads((path / "record" / "metadata").read_bytes())
        if record["version"] > VERSION:
            raise CrowdshipError(
                f"{path}: checkpoint format {record['version']} is newer than this release reads "
                f"({VERSION}). Upgrade crowdship-jax."
            )
        has_best = record["best_cost"] is not None
        best = template.learner.params if has_best else None
        same_lanes = record["lanes"] == _lanes(template)
        sources = FROM_VERSION_1 if record["version"] == 1 else {}
        restored = _restore(path.resolve(), {"state": template, "best": best}, same_lanes, sources)
        if record.get("checksum") not in (None, _checksum(restored["state"])):
            raise ValueError("its checksum does not match")
        history = History(tuple(record["rows"]))
        if has_best:
            best = jax.tree.map(np.array, restored["best"])
            history = History(history.rows, best, record["best_cost"])
    except Exception as error:  # Orbax raises plain Exception for damaged arrays
        if isinstance(error, CrowdshipError) or is_lost_host(error):
            raise
        raise CrowdshipError(
            f"{path}: the checkpoint is damaged or belongs to another run ({_cause(error)}). "
            "Put back a copy, or delete it to train from the start."
        ) from error
    return restored["state"], history


def _lanes(state: Any) -> int:
    """Of a DQN's episodes under way. Evolution keeps none from step to step."""
    return len(state.episodes.running) if hasattr(state, "episodes") else 0


def _restore(path: Path, template: Any, same_lanes: bool, sources: dict[str, str | float]) -> Any:
    wanted = {
        sources.get(name, name): ocp.ArrayRestoreArgs(
            sharding=array.sharding,
            global_shape=array.shape,
            dtype=array.dtype,
            # If not strict, Orbax drops spare lanes, or adds them as zeros, which are idle lanes.
            strict=same_lanes or not name.startswith(BY_LANE),
        )
        for name, array in _named_arrays(template).items()
        if isinstance(sources.get(name, name), str)
    }
    with _checkpointer(ocp.PyTreeCheckpointHandler()) as checkpointer:
        arrays = checkpointer.restore(
            path / "arrays", ocp.args.PyTreeRestore(item=wanted, restore_args=wanted)
        )

    def fill(place: Any, leaf: Any) -> Any:
        source = sources.get(_name(place), _name(place))
        if not isinstance(source, str):
            filled = np.full(leaf.shape, source, leaf.dtype)
            return jax.make_array_from_callback(leaf.shape, leaf.sharding, filled.__getitem__)
        array = arrays[source] if leaf.size else leaf
        if _name(place) in sources:
            array = array.copy()  # the step donates each array, so no two may share a buffer
        return jax.random.wrap_key_data(array) if leaf.size and _is_key(leaf) else array

    return jax.tree.map_with_path(fill, template)


@contextlib.contextmanager
def _checkpointer(handler: Any) -> Iterator[ocp.Checkpointer]:
    """Orbax logs a traceback for each failure that it also raises; users get one message."""
    logger = logging.getLogger("absl")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with ocp.Checkpointer(handler) as checkpointer:
            yield checkpointer
    except Exception:
        sys.unraisablehook = partial(_report_unless_abandoned, sys.unraisablehook)
        raise
    finally:
        logger.setLevel(level)


def _report_unless_abandoned(report: Callable[[Any], Any], unraisable: Any) -> None:
    """After a failure, TensorStore's other transfers call back into a loop that Orbax closed."""
    if str(unraisable.exc_value) != "Event loop is closed":
        report(unraisable)


def _checksum(state: Any) -> int:
    """Of the networks and the optimiser: TensorStore does not notice a changed value."""
    checksum = 0
    for leaf in jax.tree.leaves(state.learner):
        checksum = zlib.crc32(np.asarray(leaf).tobytes(), checksum)
    return checksum


def _named_arrays(tree: Any) -> dict[str, Any]:
    """Flat and plain, so that the stored form depends on no Python class."""
    return {
        _name(place): jax.random.key_data(leaf) if _is_key(leaf) else leaf
        for place, leaf in jax.tree.leaves_with_path(tree)
        if leaf.size  # Orbax refuses empty arrays
    }


def _name(place: Any) -> str:
    return jax.tree_util.keystr(place, simple=True, separator="-")


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _cause(error: BaseException) -> str:
    text = getattr(error, "strerror", None) or str(error)
    for known in ("No space left on device", "Disk quota exceeded", "File too large"):
        if known in text:
            return known
    return text.partition("\n")[0].partition(" [")[0][:200]
