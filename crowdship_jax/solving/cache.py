"""Traced and compiled programs, kept in the user's own cache folder."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
from pathlib import Path

import flax
import jax
import platformdirs
from jax import export
from jax.experimental.compilation_cache import compilation_cache
from jax.export import Exported

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.files import write_atomically


@functools.cache
def enable_cache() -> Path | None:
    """The cache's folder. JAX's own setting comes first; an empty CROWDSHIP_CACHE means none."""
    if chosen := jax.config.values["jax_compilation_cache_dir"]:
        return Path(chosen)
    folder = os.environ.get("CROWDSHIP_CACHE", platformdirs.user_cache_dir("crowdship-jax"))
    if not folder:
        return None
    try:
        Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    if not os.access(folder, os.W_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    compilation_cache.reset_cache()  # JAX looks for a cache only at its first compilation
    return Path(folder)


def stored_programs(name: str) -> list[Exported] | None:
    """Traced programs that `store_programs` kept. JAX's cache spares compiling, but not tracing."""
    try:
        parts = [_path(name, part).read_bytes() for part in range(2)]
    except OSError:
        return None
    if any(hashlib.sha256(part[32:]).digest() != part[:32] for part in parts):
        return None
    return [export.deserialize(bytearray(part[32:])) for part in parts]


def store_programs(name: str, programs: list[Exported]) -> None:
    with contextlib.suppress(OSError, CrowdshipError):
        for part, program in enumerate(programs):
            content = bytes(program.serialize())
            write_atomically(_path(name, part), hashlib.sha256(content).digest() + content)


def _path(name: str, part: int) -> Path:
    folder = enable_cache()
    if folder is None or not folder.is_dir():  # JAX's own may be in cloud storage
        raise FileNotFoundError
    digest = hashlib.sha256(
        f"{_fingerprint()} {jax.config.values['jax_enable_x64']} {name}".encode()
    )
    return folder / f"crowdship-{digest.hexdigest()[:32]}-{part}.stablehlo"


@functools.cache
def _fingerprint() -> str:
    """Of all that a traced program depends on, so that an edit or an upgrade traces again."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{jax.__version__} {flax.__version__}".encode())
    for folder in "routing", "search", "envs", "baselines", "dqn", "solving":
        for source in sorted((package / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()
