"""Ids by which one cell refers to a row elsewhere."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Sequence


class IdFinder:
    """Finds an id also after a spreadsheet has trimmed it or dropped its leading zeros."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.exact = {name: index for index, name in enumerate(ids)}
        keys = list(map(_loose, ids))
        counts = Counter(keys)
        self.loose = {key: index for index, key in enumerate(keys) if counts[key] == 1}

    def find(self, name: str) -> int | None:
        return self.exact[name] if name in self.exact else self.loose.get(_loose(name))


def _loose(name: str) -> str:
    name = unicodedata.normalize("NFC", name).strip().lstrip("'").casefold()
    return name.lstrip("0") if name.isdecimal() else name
