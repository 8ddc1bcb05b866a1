"""Choosing devices and joining hosts. JAX is imported late, so that `--help` stays quick."""

from __future__ import annotations

import argparse
import collections
import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

from crowdship_jax.errors import CrowdshipError

JOIN_SECONDS = 300  # for all hosts to start
HEARTBEAT_SECONDS = 30  # of silence, after which a host counts as lost
INSTALL_HINTS = {
    "gpu": "Install the project's `cuda` extra and check the driver, or use --device cpu.",
    "tpu": "Install the project's `tpu` extra on a TPU machine, or use --device cpu.",
}

_core_limit = ContextVar("core_limit", default=sys.maxsize)


def add_device_arguments(parser: argparse.ArgumentParser, *, hosts: bool = True) -> None:
    group = parser.add_argument_group("devices")
    group.add_argument(
        "--device",
        type=str.lower,
        choices=["auto", "cpu", "gpu", "tpu"],
        default="auto",
        help="the kind to use; all visible ones share the work (default: the best there is)",
    )
    if not hosts:
        return
    group.add_argument("--coordinator", metavar="HOST:PORT", help="join hosts: process 0's address")
    group.add_argument("--num-processes", type=int, metavar="N", help="how many processes join")
    group.add_argument("--process-id", type=int, metavar="I", help="this one's number, from 0")
    group.add_argument(
        "--detect-cluster",
        action="store_true",
        help="let JAX find the three values above from Slurm, Open MPI, Kubernetes or Cloud TPU",
    )


def devices_from_arguments(args: argparse.Namespace) -> list[Any]:
    """Join hosts if the flags ask for it, and return the devices of all. Call before using JAX."""
    if asks_for_hosts(args):
        _join_hosts(args)
    return select_devices(args.device)


def select_devices(kind: str = "auto") -> list[Any]:
    """All devices of that kind. The first local one becomes JAX's default."""
    import jax

    if kind == "auto":
        return jax.devices()
    try:
        devices = jax.devices(kind)
    except RuntimeError as error:
        hint = INSTALL_HINTS.get(kind, "Check JAX_PLATFORMS.")
        raise CrowdshipError(f"--device {kind}: JAX finds no {kind.upper()}. {hint}") from error
    if devices != jax.devices():
        jax.config.update("jax_default_device", jax.local_devices(backend=kind)[0])
    return devices


def visible_devices() -> tuple[Any, ...]:
    """This host's devices of the default device's kind."""
    import jax

    default = jax.config.values["jax_default_device"]
    return tuple(jax.local_devices(backend=getattr(default, "platform", default)))


def cpu_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _core_limit.get())


@contextlib.contextmanager
def at_most_cores(count: int) -> Iterator[None]:
    """For the solves that this thread starts, so that several can share a machine."""
    token = _core_limit.set(count)
    try:
        yield
    finally:
        _core_limit.reset(token)


def make_each_core_a_device() -> None:
    """For work that one device does on one core. The user's own number of devices comes first."""
    import jax

    is_set = jax.config.values["jax_num_cpu_devices"] > 0
    if not (is_set or "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")):
        with contextlib.suppress(RuntimeError):  # JAX has started already
            jax.config.update("jax_num_cpu_devices", cpu_cores())


def describe_devices(devices: Sequence[Any]) -> str:
    """Such as "8 × NVIDIA H100 on 2 hosts"."""
    kinds = collections.Counter(device.device_kind for device in devices)
    hosts = len({device.process_index for device in devices})
    text = ", ".join(f"{count} × {kind}" for kind, count in kinds.items())
    return text if hosts == 1 else f"{text} on {hosts} hosts"


def memory_bytes(devices: Sequence[Any]) -> float:
    """What each of the devices can hold; CPU devices share their host's memory."""
    import jax

    local = [device for device in devices if device.process_index == jax.process_index()]
    if local[0].platform == "cpu" and hasattr(os, "sysconf"):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / len(local)
    return (local[0].memory_stats() or {}).get("bytes_limit", math.inf)


def asks_for_hosts(args: argparse.Namespace) -> bool:
    """Only these flags ever open a connection; the environment alone does not."""
    given = [getattr(args, name, None) for name in ("coordinator", "num_processes", "process_id")]
    coordinator, num_processes, process_id = given
    if not getattr(args, "detect_cluster", False):
        if given == [None] * 3:
            return False
        if None in given:
            raise CrowdshipError(
                "To join hosts, give --coordinator, --num-processes and --process-id together, "
                "or --detect-cluster."
            )
    if coordinator is not None:
        host, _, port = coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise CrowdshipError(f"--coordinator must be HOST:PORT, not {coordinator!r}.")
    if num_processes is not None and not 0 <= (process_id or 0) < num_processes:
        raise CrowdshipError(
            f"--process-id {process_id} does not fit --num-processes {num_processes}: "
            "processes are numbered from 0."
        )
    return True


def is_lost_host(error: BaseException) -> bool:
    """XLA has no error type for it; the message names the library that noticed."""
    return re.search(r"\b(Gloo|NCCL|CoordinationService)", str(error)) is not None


def _join_hosts(args: argparse.Namespace) -> None:
    import jax

    # JAX's preemption service would take SIGTERM away from the run, which saves on it.
    jax.config.update("jax_enable_preemption_service", False)
    # JAX listens on every interface, which a coordinator on this machine alone should not.
    is_loopback = (args.coordinator or "").startswith(("127.", "localhost:", "[::1]:"))
    try:
        jax.distributed.initialize(
            args.coordinator,
            args.num_processes,
            args.process_id,
            cluster_detection_method=None if args.detect_cluster else "deactivate",
            coordinator_bind_address=args.coordinator if is_loopback else None,
            initialization_timeout=JOIN_SECONDS,
            heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
        )
    except (RuntimeError, ValueError) as error:
        raise CrowdshipError(
            f"Cannot join the other hosts: {error} "
            "Check --coordinator, --num-processes and --process-id on each."
        ) from error
