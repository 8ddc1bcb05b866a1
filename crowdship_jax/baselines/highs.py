"""HiGHS in a process of its own.

It ignores Ctrl-C, its presolve can overrun a time limit, and a thread that is still inside it
aborts the interpreter at exit. A process can simply be ended. Run as a script, this file is that
process, which is why it imports nothing of the package.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO

FAILED = 4  # `scipy.optimize.milp`'s status for any other fault
_idle: list[subprocess.Popen[bytes]] = []  # kept for the next model, since SciPy is slow to import


def warm_up() -> None:
    """Have a process ready, so that no time limit pays for starting it."""
    if not _idle:
        _ask(None, float("inf"))


def solve(model: dict[str, Any], deadline: float) -> dict[str, Any] | None:
    """`scipy.optimize.milp`'s result; None if there is none by `deadline`, on `perf_counter`."""
    warm_up()
    seconds = deadline - time.perf_counter()
    if seconds <= 0:
        return None
    return _ask(model | {"time_limit": max(0.9 * seconds, seconds - 2)}, seconds)


def _ask(model: dict[str, Any] | None, seconds: float) -> dict[str, Any] | None:
    try:
        process = _idle.pop()
    except IndexError:
        process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends it
        )
    answer = None
    with ThreadPoolExecutor(1) as waiter:
        try:
            answer = waiter.submit(_exchange, process, model).result(
                min(seconds, threading.TIMEOUT_MAX)
            )
        except TimeoutError:
            pass
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return {"status": FAILED, "message": "its process ended, perhaps for lack of memory"}
        finally:
            if answer is None:
                _end(process)
            else:
                _idle.append(process)
    return answer


def _exchange(process: Any, model: dict[str, Any] | None) -> dict[str, Any]:
    pickle.dump(model, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)


def _end(process: Any) -> None:
    process.kill()
    process.wait()
    for pipe in process.stdin, process.stdout:
        with contextlib.suppress(OSError):
            pipe.close()


@atexit.register
def _end_idle() -> None:
    while _idle:
        _end(_idle.pop())


def _serve() -> None:
    """This thread only reads, so that the process ends when its parent does, however that ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints stray lines
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        solver = ThreadPoolExecutor(1)
        while True:
            solver.submit(_answer, pickle.load(sys.stdin.buffer), answers)
    os._exit(0)


def _answer(model: dict[str, Any] | None, answers: BinaryIO) -> None:
    try:
        from scipy import optimize, sparse

        answer = {}
        if model is not None:
            matrix = sparse.csc_array(model["entries"], model["shape"])
            answer = optimize.milp(
                model["cost"],
                integrality=model["is_integer"],
                bounds=optimize.Bounds(*model["bounds"]),
                constraints=optimize.LinearConstraint(matrix, *model["limits"]),
                options={"time_limit": model["time_limit"], "mip_rel_gap": 0},
            )
    except Exception as error:
        answer = {"status": FAILED, "message": traceback.format_exception_only(error)[-1].strip()}
    pickle.dump(dict(answer), answers)
    answers.flush()


if __name__ == "__main__":
    _serve()
