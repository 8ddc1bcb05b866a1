"""JAX's persistent compilation cache, kept in the user's own cache folder."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
from pathlib import Path

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache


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


def is_first_time(program: str) -> bool:
    """Whether the cache has yet to see `program`; JAX itself tells only after compiling."""
    folder = enable_cache()
    if folder is None:
        return True
    digest = hashlib.sha256(f"{jax.__version__} {program}".encode()).hexdigest()
    marker = folder / f"crowdship-{digest[:32]}.seen"
    if marker.exists():
        return False
    with contextlib.suppress(OSError):
        marker.touch()
    return True
