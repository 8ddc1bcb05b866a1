"""Work on several hosts runs in a child process.

When a host is lost, XLA aborts the others from C++, where Python can catch nothing. The parent
outlives that, and says what happened.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.devices import is_lost_host

LOST_HOST = (
    "Lost contact with another host: its process stopped or never joined, and its own output "
    "says why. Start all processes again; with --resume, training goes on from its last checkpoint."
)


def supervise(work: Callable[..., int], *arguments: Any) -> int:
    """The exit status of `work(*arguments)`. The child ends with this process."""
    context = multiprocessing.get_context("spawn")
    errors, sender = context.Pipe(duplex=False)
    child = context.Process(target=_work_in_child, args=(sender, work, arguments))
    child.start()
    sender.close()
    # As SIGTERM, because a terminal's Ctrl-C reaches the child too and must count once.
    earlier = {
        number: signal.signal(number, lambda *_: child.terminate())
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        raise CrowdshipError(errors.recv())
    except EOFError:
        pass
    finally:
        child.join()
        for number, handler in earlier.items():
            signal.signal(number, handler)
    status = child.exitcode or 0
    if status == -signal.SIGABRT:
        print(f"error: {LOST_HOST}", file=sys.stderr)
        return 1
    return status if status >= 0 else 128 - status


def _work_in_child(errors: Connection, work: Callable[..., int], arguments: Any) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    import jax

    from crowdship_jax.runtime.hosts import wait_for_hosts

    status = 1
    try:
        status = work(*arguments)
        if jax.distributed.is_initialized():
            wait_for_hosts("exit")  # the first may have much to write, and JAX's wait is limited
        jax.distributed.shutdown()
    except CrowdshipError as error:
        errors.send(str(error))
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    except Exception as error:
        report = f"{error}\nerror: {LOST_HOST}" if is_lost_host(error) else traceback.format_exc()
        print(report, file=sys.stderr)
    sys.stdout.flush()
    os._exit(status)  # an ordinary exit would wait for hosts that may be gone


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
