"""What all pictures share. Matplotlib is slow to import, so that waits until one is drawn."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # ids with $ are text
    "text.usetex": False,
    "svg.fonttype": "none",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


def picture_format(path: str | Path) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise CrowdshipError(f"{path}: a picture is a .png, .svg or .pdf file. Name it so.")
    return suffix[1:]


@contextmanager
def drawing(path: str | Path, width: float, height: float) -> Iterator[Figure]:
    """A figure, in inches, that is saved when the block ends. It needs no display."""
    kind = picture_format(path)
    import matplotlib
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = Figure((width, height), dpi=110, layout="constrained")
        yield figure
        figure.savefig(buffer, format=kind)
    write_atomically(path, buffer.getvalue())
    if kind != "svg" and any("missing from" in str(warning.message) for warning in caught):
        warnings.warn(f"{path}: the font lacks some letters; an .svg shows them.", stacklevel=3)
