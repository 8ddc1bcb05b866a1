"""Training configs: TOML files, overrides, and the resolved form that a run keeps."""

from __future__ import annotations

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from crowdship_jax.dqn.settings import Algorithm, Hyperparameters
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.evolution.settings import Evolution
from crowdship_jax.formats.cells.text import read_toml
from crowdship_jax.learning.settings import Architecture, RunSettings, require_range
from crowdship_jax.training.tables import convert, field_names, from_table, suggestion, to_table
from crowdship_jax.training.tasks import task_types

VERSION = 1
PACKAGE = Path(__file__).resolve().parents[1]
DQN_TABLES = {"dqn": Algorithm, "learning": Hyperparameters}


@dataclass(frozen=True)
class Config:
    """Each field is a key or a table of the file."""

    environment: str
    env: Any
    generator: Any
    seed: int = 0
    network: Architecture = field(default_factory=Architecture)
    dqn: Algorithm = field(default_factory=Algorithm)
    learning: Hyperparameters = field(default_factory=Hyperparameters)
    run: RunSettings = field(default_factory=RunSettings)
    evolution: Evolution | None = None  # in place of `dqn` and `learning`
    start_from: str | None = None  # a policy file, or "shipped", for evolution to improve

    def __post_init__(self) -> None:
        require_range(self, "seed", 0)

    def to_toml(self) -> str:
        unused = DQN_TABLES if self.evolution else {}
        table = {key: value for key, value in to_table(self).items() if key not in unused}
        return tomli_w.dumps({"version": VERSION} | table)

    def differences(self, other: Config) -> dict[str, tuple[Any, Any]]:
        """Dotted key -> this config's value and the other's."""
        mine, theirs = _flatten(to_table(self)), _flatten(to_table(other))
        pairs = {key: (mine.get(key), theirs.get(key)) for key in mine | theirs}
        return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def load_config(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """`source` is a TOML file or a bundled config's name. Overrides have dotted keys."""
    path = _locate(source)
    table = read_toml(path)
    if not table:
        raise CrowdshipError(f"{path}: holds no settings. Start from a bundled config.")
    try:
        table = _tidy_keys(table)
        for key, value in (overrides or {}).items():
            _assign(table, _tidy(key), to_table(value))
        return _build(table)
    except (CrowdshipError, RecursionError) as error:
        raise CrowdshipError(f"{path}: {error}") from error


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """From `dqn.episodes=64`. A value is TOML; what is not counts as text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise CrowdshipError(f"{assignment!r} is not KEY=VALUE, such as dqn.episodes=64.")
        text = text.lower() if text.lower() in ("true", "false") else text
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def bundled_configs() -> dict[str, Path]:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    folder = PACKAGE / "configs" if (PACKAGE / "configs").is_dir() else PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _locate(source: str | Path) -> Path:
    path, bundled = Path(source), bundled_configs()
    if path.is_file():
        return path
    name = _tidy(path.name).removesuffix(".toml")
    if name in bundled and str(path.parent) in (".", "configs"):
        return bundled[name]
    raise CrowdshipError(
        f"{source}: no such config. Give a TOML file or one of: {', '.join(bundled)}."
    )


def _build(table: dict[str, Any]) -> Config:
    version = convert(int, table.pop("version", VERSION), "version")
    if version > VERSION:
        raise CrowdshipError(
            f"config format {version} is newer than this release reads ({VERSION}). "
            "Upgrade crowdship-jax."
        )
    environment = _tidy(convert(str, table.pop("environment", "paper"), "environment"))
    seed = convert(int, table.pop("seed", 0), "seed")
    kinds: dict[str, Any] = task_types(environment) | {"network": Architecture}
    evolves = not hasattr(kinds["env"], "action_names")  # a DQN needs a list to choose from
    kinds |= ({"evolution": Evolution} if evolves else DQN_TABLES) | {"run": RunSettings}
    paths = ["start_from"] * evolves
    homes = {key: f"{name}.{key}" for name, kind in kinds.items() for key in field_names(kind)}
    records = {key: convert(str, table.pop(key), key) for key in paths if key in table}
    faults = []
    for name, kind in kinds.items():
        try:
            records[name] = from_table(kind, table.pop(name, {}), name, homes)
        except CrowdshipError as error:
            faults.append(str(error))
    known = ["version", "environment", "seed", *paths, *kinds]
    faults += [f"unknown key {key}. {suggestion(key, known, homes)}" for key in table]
    if faults:
        raise CrowdshipError("\n".join(faults))
    return Config(environment=environment, seed=seed, **records)


def _tidy(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _tidy_keys(table: dict[str, Any]) -> dict[str, Any]:
    tidy = {}
    for key, value in table.items():
        if _tidy(key) in tidy:
            raise CrowdshipError(f"{key} is given twice, in different spellings. Keep one.")
        tidy[_tidy(key)] = _tidy_keys(value) if isinstance(value, dict) else value
    return tidy


def _assign(table: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, key = dotted.split(".")
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise CrowdshipError(f"cannot set {dotted}: {parent} is not a table.")
    table[key] = value


def _flatten(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, dict)
        flat |= _flatten(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return flat
