"""Everything that is wrong with an input, told at once."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Callable, Iterable

from crowdship_jax.errors import CrowdshipError

MAX_LISTED = 500

KeyPath = tuple[str | int, ...]  # a path into the problem file, such as ("requests", 3, "weight")


class InputWarning(UserWarning):
    """The input was read, but may not mean what its author thinks."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


class Faults:
    """`locate` names a field as its author knows it: by file, row and column, or by key."""

    def __init__(self, locate: Callable[[KeyPath], str] = str) -> None:
        self.locate = locate
        self.found: dict[str, None] = {}

    def add(self, where: str | KeyPath, message: str) -> None:
        self.found[f"{where if isinstance(where, str) else self.locate(where)}: {message}"] = None

    def raise_if_any(self) -> None:
        lines = list(self.found)[:MAX_LISTED]
        if len(self.found) > MAX_LISTED:
            lines.append(f"... and {len(self.found) - MAX_LISTED} more")
        if len(lines) > 1:
            lines.insert(0, f"{len(self.found)} faults:")
        if lines:
            raise CrowdshipError("\n  ".join(lines))


def quote(value: object) -> str:
    """A user's value, short and safe to print."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else f"a list of {len(value)}"
    if isinstance(value, int) and abs(value) > 1e40:
        return "a huge number"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    known = list(known)
    if close := difflib.get_close_matches(word[:100].lower(), known, 1):
        return f"Did you mean {close[0]!r}?"
    return f"Use one of: {', '.join(known[:30])}{', ...' * (len(known) > 30)}."
