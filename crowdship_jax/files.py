"""Atomic file writes."""

from __future__ import annotations

import contextlib
import os
import uuid
from pathlib import Path

from crowdship_jax.errors import CrowdshipError


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    path = Path(path)
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise CrowdshipError(
            f"{path}: cannot write: {error.strerror or error}. Free some space or choose another path."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
