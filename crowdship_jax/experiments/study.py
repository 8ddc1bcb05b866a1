"""One folder of results. Whatever it already holds is not computed again."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.experiments.scales import Scale
from crowdship_jax.plots.figures import drawing
from crowdship_jax.runtime.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 1


@dataclass(frozen=True)
class Study:
    out: Path
    scale: Scale
    data: Path | None = None  # holds paper/, the authors' spreadsheets
    side_by_side: bool = False  # train runs that share a shape under `vmap`

    def kept(self, name: str, settings: Any = None) -> Any:
        """What `keep` stored, or None. It is refused if it was made with other `settings`."""
        path = self._result_path(name)
        if not path.exists():
            return None
        remedy = "Delete it, or give --out a new folder."
        try:
            stored = json.loads(path.read_bytes())
            version, made_with, result = stored["version"], stored["settings"], stored["result"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise CrowdshipError(f"{path}: not a readable result. {remedy}") from error
        if (version, made_with) != (VERSION, json.loads(json.dumps(settings))):
            raise CrowdshipError(f"{path}: made with other settings or another release. {remedy}")
        return result

    def keep(self, name: str, result: Any, settings: Any = None) -> None:
        stored = {"version": VERSION, "settings": settings, "result": result}
        write_atomically(self._result_path(name), json.dumps(stored))

    def cached(self, name: str, compute: Callable[[], Any], settings: Any = None) -> Any:
        """`compute()` as JSON gives it back, from an earlier call if there was one."""
        if self.kept(name, settings) is None:
            self.keep(name, compute(), settings)
        return self.kept(name, settings)

    def table(self, name: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        """Print it, and write it as Markdown and as CSV."""
        lines = [header, ["---"] * len(header), *rows]
        markdown = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
        sheet = io.StringIO()
        csv.writer(sheet).writerows([header, *rows])
        write_atomically(self.out / f"{name}.md", markdown)
        write_atomically(self.out / f"{name}.csv", sheet.getvalue())
        print(f"\n{self.out / name}.md\n{markdown}")

    def figure(self, name: str, width: float, height: float) -> AbstractContextManager[Figure]:
        return drawing(self.out / f"{name}.png", width, height)

    def _result_path(self, name: str) -> Path:
        return self.out / "results" / f"{name}.json"
