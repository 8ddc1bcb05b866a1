"""Real training processes, to be killed or joined."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CORRIDOR = ["--config", Path(__file__).with_name("corridor.toml")]
PATIENCE = 1800  # seconds: only a hang should reach it

long_test = pytest.mark.skipif(
    not os.environ.get("CROWDSHIP_LONG_TESTS"), reason="takes minutes: set CROWDSHIP_LONG_TESTS=1"
)


def results(out):
    return [(out / name).read_bytes() for name in ("policy.safetensors", "metrics.jsonl")]


@contextlib.contextmanager
def training(*arguments):
    command = [sys.executable, "-m", "tests.training.train_corridor", *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def two_hosts(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    joining = [*arguments, "--coordinator", address, "--num-processes", 2, "--process-id"]
    with training(*joining, 0) as first, training(*joining, 1) as second:
        yield first, second


def finish(process, status=0):
    output = process.communicate(timeout=PATIENCE)[0]
    assert process.returncode == status, output
    return output


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)
