"""Messages between the processes that `jax.distributed` has joined.

XLA's collectives give up on a host that comes 30 seconds after the others. These go by the
coordinator instead and wait for as long as the hosts live, which their heartbeats tell.
"""

from __future__ import annotations

import collections
import time
from typing import Any

import jax
from jax._src.distributed import global_state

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
