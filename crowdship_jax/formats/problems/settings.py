"""The optional settings sheet: what the problem file holds besides requests and couriers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from crowdship_jax.formats.cells.numbers import EITHER_MARK, read_cell
from crowdship_jax.formats.cells.sheets import Sheet, cell_text
from crowdship_jax.formats.cells.table import read_table
from crowdship_jax.formats.cells.words import split_list, squash
from crowdship_jax.formats.faults import Faults, KeyPath, quote, suggest
from crowdship_jax.model.fields import BACKUP

HEADINGS = {"setting": "setting", "key": "setting", "value": "value"}
SETTINGS: dict[str, KeyPath] = {
    "version": ("version",),
    "metric": ("metric",),
    "unit": ("unit",),
    **{spec.name: ("backup", spec.key) for spec in BACKUP},
    **{f"backup_depot_{axis}": ("backup", "depot", 0) for axis in ("x", "lon")},
    **{f"backup_depot_{axis}": ("backup", "depot", 1) for axis in ("y", "lat")},
}


@dataclass(frozen=True)
class Settings:
    data: dict[str, Any] = field(default_factory=dict)  # as in the problem file
    where: dict[KeyPath, str] = field(default_factory=dict)
    profiles: list[object] = field(default_factory=list)  # to read even if no courier names them


def read_settings(sheet: Sheet, faults: Faults) -> Settings:
    table, settings = read_table(sheet, HEADINGS, faults, limit=100), Settings()
    if len(table.position) < 2:
        faults.add(sheet.source, "the header must be: setting, value. Add that row.")
        return settings
    table.refuse_uncalculated(faults)
    targets = {squash(name): target for name, target in SETTINGS.items()}
    pairs = zip(table.cells("setting"), table.cells("value"), strict=True)
    for index, (name, cell) in enumerate(pairs):
        if squash(name) == "profiles":
            settings.profiles.extend(split_list("" if cell is None else cell_text(cell)))
            continue
        target = targets.get(squash(name))
        if target is None:
            remedy = suggest(str(name), SETTINGS)
            faults.add(table.where(index, "setting"), f"{quote(name or '')} is not known. {remedy}")
            continue
        settings.where[target[:2]] = table.where(index, "value")
        value = read_cell(cell, EITHER_MARK)
        holder = settings.data.setdefault("backup", {}) if len(target) > 1 else settings.data
        if len(target) == 3:
            holder.setdefault("depot", [None, None])[target[2]] = value
        else:
            holder[str(target[-1])] = value
    return settings
