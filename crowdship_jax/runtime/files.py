"""Atomic file writes."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from pathlib import Path

from crowdship_jax.errors import CrowdshipError


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    content = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or device is not replaced
            Path(path).write_bytes(content)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _cannot_write(path, error.strerror or error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_writable(path: str | Path) -> None:
    """Fail now, rather than after the work whose result is to go there."""
    if os.path.isdir(path):
        raise _cannot_write(path, "it is a folder")
    if os.path.exists(path) and not os.path.isfile(path):
        return
    folder = next(filter(os.path.exists, Path(os.path.realpath(path)).parents))
    if not folder.is_dir():
        raise _cannot_write(path, f"{folder} is a file, not a folder")
    if not os.access(folder, os.W_OK):
        raise _cannot_write(path, f"no permission in {folder}")


def _cannot_write(path: str | Path, cause: object) -> CrowdshipError:
    return CrowdshipError(f"{path}: cannot write: {cause}. Free some space or choose another path.")
