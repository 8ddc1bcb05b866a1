"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Set
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

from crowdship_jax.formats.faults import quote

PLAIN = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?|inf|infinity)", re.IGNORECASE)
WITH_MARK = re.compile(r"[+-]?(?:\d*|\d{1,3}(?:[.,]\d{3})+)([.,])\d+(?:[eE][+-]?\d+)?")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
DECORATION = re.compile(r"^'|[$€£¥°]|(?<=\d)[ '’](?=\d{3}(?!\d))")
LONGEST = 60
EITHER_MARK = frozenset(".,")  # 1.234 and 1,234 are both near one
NO_MARK = frozenset([""])  # and both over a thousand
RECALCULATE = "Open the file in a spreadsheet program, let it recalculate, and save it."


@dataclass(frozen=True)
class Uncalculated:
    """A workbook's formula without a result. It must not pass for an empty cell, 0 or text."""

    formula: str
    cell: str

    def __str__(self) -> str:
        return self.formula

    @property
    def fault(self) -> str:
        return (
            f"the formula {quote(self.formula)} in {self.cell} has no saved result. {RECALCULATE}"
        )


def to_float(value: object) -> float:
    """Raises ValueError with the fault and its remedy."""
    if isinstance(value, str) and PLAIN.fullmatch(value.strip()):
        return float(value.strip())
    if isinstance(value, Uncalculated):
        raise ValueError(value.fault)
    if isinstance(value, str) and value.startswith("="):
        raise ValueError(f"the formula {quote(value)} has no saved result. Type in its value.")
    if isinstance(value, bool) or not isinstance(value, float | int | Real | Decimal):
        raise ValueError(f"{quote(value)} is not a number. Write one such as 3.5, with no unit.")
    try:
        number = float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf
    if math.isnan(number):
        raise ValueError("NaN is not a number. Write one such as 3.5.")
    return number


def _bare(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell[:LONGEST]).replace("−", "-").replace("–", "-")
    return DECORATION.sub("", text).strip()


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that these cells beyond doubt use for decimals."""
    texts = (_bare(cell) for cell in cells if isinstance(cell, str))
    matches = (WITH_MARK.fullmatch(text) for text in texts if not GROUPED.fullmatch(text))
    return {match[1] for match in matches if match}


def read_cell(cell: object, marks: Set[str]) -> object:
    """A float if the cell holds a number, else the cell. `marks` settle what 1,234 means."""
    if not isinstance(cell, str) or len(cell) > LONGEST:
        return cell
    text = _bare(cell)
    if grouped := GROUPED.fullmatch(text):
        mark = grouped[1]
        if text.count(mark) > 1 or (marks and mark not in marks):
            text = text.replace(mark, "")
        elif mark == "," and not marks:
            raise ValueError(
                f"{quote(cell)} is ambiguous: the comma may mark decimals or thousands. "
                f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
            )
    elif (marked := WITH_MARK.fullmatch(text)) and text.count(marked[1]) == 1:
        text = text.replace("." if marked[1] == "," else ",", "")
    text = text.replace(",", ".")
    return float(text) if PLAIN.fullmatch(text) else cell
