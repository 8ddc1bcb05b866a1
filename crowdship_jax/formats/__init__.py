"""Users' files, to and from problems and plans."""

from __future__ import annotations

import json
from pathlib import Path

from crowdship_jax.formats.problem_json import from_dict
from crowdship_jax.problem import Problem


def read(path: str | Path) -> Problem:
    return from_dict(json.loads(Path(path).read_bytes()), name=Path(path).stem)
