"""What the two halves of a plan's picture share."""

from __future__ import annotations

from matplotlib import colormaps
from matplotlib.axes import Axes

PALETTE = [colormaps["tab10"](index) for index in (0, 1, 2, 4, 5, 6, 8, 9)]  # red means trouble
PALETTE += [colormaps["tab20b"](index) for index in (2, 6, 10, 18)]
BACKUP, SERVICE, WAITING, SHIFT = "#d62728", "#222222", "#d9d9d9", "#aaaaaa"


def shortened(text: str, limit: int = 24) -> str:
    text = " ".join(text.split())
    return text if len(text) <= limit else f"{text[: limit - 1]}…"


def colour_of(row: int) -> tuple[float, ...]:
    return PALETTE[row % len(PALETTE)]


def add_legend(axes: Axes, handles: list) -> None:
    spacing = {"columnspacing": 1.0, "handletextpad": 0.4, "handlelength": 1.4, "borderaxespad": 0}
    axes.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=6 if len(handles) < 7 else 4,
        **spacing,
    )
