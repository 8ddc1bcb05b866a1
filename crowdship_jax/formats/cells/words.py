"""Headings, yes and no, and lists in one cell, as people write them."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from crowdship_jax.formats.faults import quote

YES = ("yes", "y", "true", "t", "1", "1.0", "1,0", "x", "ja", "wahr", "waar", "oui", "vrai", "sí")
NO = ("no", "n", "false", "f", "0", "0.0", "0,0", "nein", "falsch", "nee", "onwaar", "non", "faux")
NULL_WORDS = frozenset(["nan", "na", "n/a", "nat", "null", "none", "\\n", "-", "--", "–", "—"])
SEPARATOR = re.compile(r"[;|,\n]")


def squash(heading: object) -> str:
    """A heading without its case, spaces, punctuation or a remark in brackets."""
    text = unicodedata.normalize("NFKC", str(heading)[:200]).casefold()
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*[)\]]", "", text))


def label(text: str) -> str:
    """A name such as a skill's, whatever its case, spacing, invisible marks or full stop."""
    plain = " ".join(unicodedata.normalize("NFKC", text[:1000]).casefold().split())
    if not plain.isascii():
        plain = "".join(letter for letter in plain if unicodedata.category(letter) != "Cf")
    return plain.rstrip(". ") or plain


def is_nothing(cell: object) -> bool:
    """Empty, or one of the words that programs write for that."""
    if isinstance(cell, str):
        return cell.lower() in NULL_WORDS
    return cell is None or (isinstance(cell, float) and cell != cell)


def to_flag(value: object) -> bool:
    """Raises ValueError with the fault and its remedy."""
    if isinstance(value, int | float | np.number | np.bool_) and value in (0, 1):
        return bool(value)
    word = value.strip().lstrip("'").casefold() if isinstance(value, str) else None
    if word not in YES + NO:
        raise ValueError(f"{quote(value)} is neither yes nor no. Write true or false.")
    return word in YES


def is_yes(value: object) -> bool:
    """For a look ahead: what is no flag is reported where the field is read."""
    try:
        return value is not None and to_flag(value)
    except ValueError:
        return False


def split_list(text: str) -> list[object]:
    """The items of `a; b` or of `["a", "b"]`."""
    if text.startswith("[") and text.count("[") < 100:
        try:
            return list(json.loads(text))
        except ValueError:
            pass
    return [item.strip() for item in SEPARATOR.split(text) if item.strip()]


def join_list(items: Sequence[str]) -> str:
    """What `split_list` reads back as `items`."""
    text = "; ".join(items)
    return text if split_list(text) == list(items) else json.dumps(items, ensure_ascii=False)
