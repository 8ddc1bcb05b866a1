"""Compile a jitted function once, and keep the executable in memory and on disk."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import math
import os
import pickle
import platform
import re
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from crowdship_jax.runtime.devices import visible_devices
from crowdship_jax.runtime.jax_settings import standard_settings
from crowdship_jax.solving.cache import open_cache

PACKAGE = Path(__file__).parents[1]
# Every other setting of JAX counts as one that may change a program, those yet to come included.
HARMLESS_SETTINGS = re.compile(
    "cache|_log|dump|traceback|guard|no_tracing|preemption|default_device|num_cpu_devices|platform"
)

_compiled: dict[str, Compiled] = {}
_locks: dict[str, threading.Lock] = {}


def compile_once(
    function: Any,
    *arguments: Any,
    name: str,
    on_compile: Callable[[], None] = lambda: None,
) -> tuple[Compiled, float]:
    """A jitted `function` for pytrees like `arguments`, and the seconds to compile or load it.

    `name` must tell the function from every other, with all that it closes over: such as
    `f"decide {settings!r}"`. `on_compile` is called first if the cache does not hold it. Its code
    must be this package's, and not use `jnp.linalg`'s LAPACK routines, which only tracing loads.
    """
    started, devices = time.perf_counter(), visible_devices()[:1]
    with standard_settings():
        key = _describe(name, arguments, devices)
        with _locks.setdefault(key, threading.Lock()):
            if key not in _compiled:
                _compiled[key] = Compilation(
                    function, arguments, name, devices, on_compile
                ).finish()
    return _compiled[key], time.perf_counter() - started


class Compilation:
    """Making one loads or traces the function. `finish` does the rest, in any thread.

    The executable is stored under its traced program, and an entry under the package's sources
    points to it. So a second process does not even trace, and an edit elsewhere compiles nothing.
    """

    def __init__(
        self,
        function: Any,
        arguments: Sequence[Any],
        name: str,
        devices: Sequence[Any],
        on_compile: Callable[[], None],
    ) -> None:
        self._cache, self._devices = open_cache(), devices
        description = _describe(name, arguments, devices)
        self._source_key = f"{description} {source_fingerprint()}"
        self._compiled = self._load()
        if self._compiled is not None:
            self.results = self._compiled.out_info
            return
        on_compile()
        with jax.default_device(devices[0]):
            self._lowered = function.lower(*arguments)
        self.results = self._lowered.out_info  # their shapes and types
        self._program_key = _digest(f"{description} {self._lowered.as_text()}".encode())

    def finish(self) -> Compiled:
        if self._compiled is not None:
            return self._compiled
        # Point first: an executable for the same traced program may be there already.
        self._store(self._source_key, lambda: (self._program_key, self._trees()))
        compiled = self._load()
        if compiled is None:
            _strip_source_lines(self._lowered)
            compiled = _compile_afresh(self._lowered) if self._cache else self._lowered.compile()
            self._store(self._program_key, lambda: serialize_executable.serialize(compiled)[0])
        return compiled

    def _trees(self) -> tuple[Any, Any]:
        return self._lowered.in_tree, self._lowered.out_tree

    def _store(self, key: str, content: Callable[[], Any]) -> None:
        if self._cache is not None:
            with contextlib.suppress(Exception):  # not every backend or pytree can be stored
                self._cache.put(key, pickle.dumps(content()))

    def _load(self) -> Compiled | None:
        if self._cache is None or (pointer := self._cache.get(self._source_key)) is None:
            return None
        with contextlib.suppress(Exception):  # whatever the runtime rejects is compiled anew
            program_key, (in_tree, out_tree) = pickle.loads(pointer)
            if (program := self._cache.get(program_key)) is not None:
                return serialize_executable.deserialize_and_load(
                    pickle.loads(program), in_tree, out_tree, self._devices[0].client, self._devices
                )
        return None


def _strip_source_lines(lowered: Lowered) -> None:
    """Each operation's name and traceback would take a seventh of the time to load a program."""
    from jax.extend.mlir.passmanager import PassManager

    module: Any = lowered.compiler_ir()
    PassManager.parse("builtin.module(strip-debuginfo)", module.context).run(module.operation)


def _compile_afresh(lowered: Lowered) -> Compiled:
    """An executable that came out of JAX's own cache loses its code when it is stored again.

    So ours have a key of their own there, through an option at its default, and are never put in.
    """
    with persistent_cache_min_compile_time_secs(math.inf):
        return lowered.compile({"xla_embed_ir_in_executable": False})


def settings_in_force() -> str:
    """Those of JAX's settings that may change a program."""
    values = jax.config.values
    return repr([(name, values[name]) for name in _weighty_settings(tuple(values))])


@functools.cache
def _weighty_settings(names: tuple[str, ...]) -> list[str]:
    return sorted(name for name in names if not HARMLESS_SETTINGS.search(name))


@functools.cache
def source_fingerprint(package: Path = PACKAGE) -> str:
    return _digest(b"\0".join(source.read_bytes() for source in sorted(package.rglob("*.py"))))


def _describe(name: str, arguments: Sequence[Any], devices: Sequence[Any]) -> str:
    """All that an executable depends on, but for the function's code."""
    leaves, tree = jax.tree.flatten(arguments)
    parts = (
        name,
        tree,
        [str(jax.typeof(leaf)) for leaf in leaves],
        [(device.id, device.device_kind, device.client.platform_version) for device in devices],
        _processor(),
        [library.__version__ for library in (jax, jaxlib, np)],
        _flax_version(),
        platform.python_version(),
        [os.environ.get(flags) for flags in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
        settings_in_force(),
    )
    return _digest(repr(parts).encode())


@functools.cache
def _flax_version() -> str:
    """Without importing it, which a stored program does not need."""
    return importlib.metadata.version("flax")


@functools.cache
def _processor() -> str:
    """Executables use every instruction that the CPU has, and another CPU may lack some."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return f"{platform.machine()} {line}"
    return f"{platform.machine()} {platform.node()}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
