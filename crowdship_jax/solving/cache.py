"""The folder that keeps compiled programs from one process to the next."""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import stat
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.files import write_atomically

DEFAULT_MEGABYTES = 1000
FORMAT = b"crowdship cache 1\n"


@dataclass(frozen=True)
class Cache:
    """Bytes by key. An entry that cannot be read or written only costs the time to compile."""

    folder: Path
    most_bytes: float

    def get(self, key: str) -> bytes | None:
        """None for a damaged entry too, which the next `put` replaces."""
        path = self._file(key)
        try:
            with path.open("rb") as file:
                if not _is_trusted(os.fstat(file.fileno())):
                    return None
                checksum, content = file.read(32), file.read()
        except OSError:
            return None
        if checksum != _checksum(key, content):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # marks it as used
        return content

    def put(self, key: str, content: bytes) -> None:
        with contextlib.suppress(OSError, CrowdshipError):
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            path = self._file(key)
            write_atomically(path, _checksum(key, content) + content)
            path.chmod(stat.S_IMODE(path.stat().st_mode) & 0o644)
            self._drop_least_used()

    def _file(self, key: str) -> Path:
        return self.folder / f"crowdship-{hashlib.sha256(key.encode()).hexdigest()[:32]}.program"

    def _drop_least_used(self) -> None:
        entries = []
        for path in self.folder.glob("crowdship-*.program"):
            with contextlib.suppress(OSError):  # another process may be at it too
                status = path.stat()
                entries.append((status.st_mtime_ns, status.st_size, path))
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self.most_bytes:
                with contextlib.suppress(OSError):
                    path.unlink()


def open_cache() -> Cache | None:
    """As the environment sets it. An empty CROWDSHIP_CACHE means none."""
    folder = os.environ.get("CROWDSHIP_CACHE", platformdirs.user_cache_dir("crowdship-jax"))
    limit = os.environ.get("CROWDSHIP_CACHE_MB") or DEFAULT_MEGABYTES
    try:
        megabytes = float(limit)
    except ValueError:
        megabytes = math.nan
    if not megabytes > 0:
        raise CrowdshipError(f"CROWDSHIP_CACHE_MB must be a positive number, not {limit!r}.")
    return Cache(Path(folder), 1e6 * megabytes) if folder else None


def enable_cache() -> None:
    """Keep all that JAX compiles in this process. For commands: a library's caller decides that."""
    import jax
    from jax._src import compilation_cache

    if jax.config.values["jax_compilation_cache_dir"] or (cache := open_cache()) is None:
        return
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # JAX's own store never replaces a damaged entry, and there is no public way to give another.
    compilation_cache._cache = cache  # type: ignore[assignment]


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(FORMAT + key.encode() + content).digest()


def _is_trusted(file: os.stat_result) -> bool:
    """Loading a program runs code, so nobody but this user or root may have written it."""
    if not hasattr(os, "geteuid"):
        return True
    return file.st_uid in (0, os.geteuid()) and not file.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
