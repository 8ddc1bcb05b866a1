"""Messages between the processes that `jax.distributed` has joined.

The first collective over some devices gives up on a host that comes 30 seconds after the others.
These go by the coordinator, and wait for as long as the hosts live, which their heartbeats tell.
"""

from __future__ import annotations

import collections
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax._src.distributed import global_state
from jax.sharding import Mesh, PartitionSpec

POLL_SECONDS = 0.005, 0.2  # at first, and at most; a blocking call would not hear Ctrl-C
_sent: collections.Counter[str] = collections.Counter()


def send(topic: str, message: str) -> None:
    """Every host sends as many messages on a topic as every other."""
    _sent[topic] += 1
    _store().key_value_set(_key(topic, _sent[topic], jax.process_index()), message)


def receive_all(topic: str) -> list[str]:
    """Each host's counterpart to the message that this one sent last."""
    number = _sent[topic]
    messages = [_wait_for(_key(topic, number, host)) for host in range(jax.process_count())]
    # All have sent this message, so none still reads the one before.
    _store().key_value_delete(_key(topic, number - 1, jax.process_index()))
    return messages


def wait_for_hosts(topic: str) -> None:
    """Return when every host has come this far."""
    if jax.process_count() > 1:
        send(topic, "here")
        receive_all(topic)


def connect_hosts(devices: Sequence[Any]) -> None:
    """Open the connections that collectives over `devices` use, now that all hosts are here.

    Once open, they wait for a host that is late, say because it has had to compile.
    """
    if jax.process_count() == 1:
        return
    from jax.experimental.multihost_utils import process_allgather

    mesh, whole = Mesh(np.array(devices), ("all",)), PartitionSpec()
    add_up = jax.shard_map(
        lambda x: jax.lax.psum(x, "all"),
        mesh=mesh,
        in_specs=whole,
        out_specs=whole,
        check_vma=False,
    )
    wait_for_hosts("connect")
    process_allgather(np.int32(0))
    jax.jit(add_up)(np.float32(0)).block_until_ready()


def _store() -> Any:
    """The coordinator's keys and values, to which JAX has no public way."""
    return global_state.client


def _key(topic: str, number: int, host: int) -> str:
    return f"crowdship/{topic}/{number}/{host}"


def _wait_for(key: str) -> str:
    pause, longest = POLL_SECONDS
    while True:
        try:
            return _store().key_value_try_get(key)
        except jax.errors.JaxRuntimeError as error:
            if not str(error).startswith("NOT_FOUND"):
                raise
        time.sleep(pause)
        pause = min(1.2 * pause, longest)
