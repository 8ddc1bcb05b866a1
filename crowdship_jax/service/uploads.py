"""A planner's files, read in memory. Their names are only labels: nothing is opened by them."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Base64Bytes, Field

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.sheets import Sheet
from crowdship_jax.formats.cells.text import CODE_PAGES, decode, parse_json
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.cells.workbooks import is_workbook, workbook_sheets
from crowdship_jax.formats.problems import folders
from crowdship_jax.formats.problems.export import Export
from crowdship_jax.formats.problems.json_file import from_json, refuse_oversized
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.sheet_tables import is_table_sheet
from crowdship_jax.model.problem import Problem
from crowdship_jax.roads.api import Roads
from crowdship_jax.service.context import Strict

ENCODINGS = sorted(["cp1252", "mac-roman", *CODE_PAGES])
TABLES = ("requests", "couriers")
Role = Literal["requests", "couriers", "matrix", "table", "settings", "unused"]


class UploadedFile(Strict):
    name: str = Field(min_length=1, max_length=255)
    content: Base64Bytes


class ReadingSettings(Strict):
    """The options of `read`, less the two that name a file: `matrix` and `settings`."""

    columns: dict[str, str] = Field(default_factory=dict)
    ignore: list[str] = Field(default_factory=list)
    defaults: dict[str, str | float] = Field(default_factory=dict)
    backup: dict[str, float] = Field(default_factory=dict)
    unit: Literal["mi", "km"] | None = None
    metric: Literal["euclidean", "manhattan", "haversine"] | None = None
    encoding: Annotated[str, Field(pattern=f"^({'|'.join(ENCODINGS)})$")] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    due_after: float | None = None
    fleet: int | dict[str, int] | None = None
    day: datetime.date | None = None
    skip_faulty: bool = False


class Upload(Strict):
    files: list[UploadedFile] = Field(min_length=1, max_length=32)
    name: str = Field("", max_length=100)  # of the problem, if not that of its file
    roles: dict[str, Role] = Field(default_factory=dict)  # by sheet, where the guess is wrong
    settings: ReadingSettings = ReadingSettings()


class _Candidate(NamedTuple):
    """A CSV file, or one sheet of a workbook."""

    title: str
    size: int
    open: Callable[[str], Sheet]  # for a role, since the headings tell a file's separator


class UploadReader:
    """What it has found by the time that `problem` raises is there to be shown."""

    def __init__(self, upload: Upload, roads: Roads | None = None) -> None:
        self.upload, self.roads = upload, roads
        self.roles: dict[str, str] = {}  # by source
        self.export: Export | None = None

    def problem(self) -> Problem:
        options = Options.of(self.upload.settings.model_dump() | {"roads": self.roads})
        candidates: dict[str, _Candidate] = {}
        for file in self.upload.files:
            source = "".join(one if one.isprintable() and one != "/" else "_" for one in file.name)
            stem = Path(source).stem
            if is_workbook(file.content):
                sheets = workbook_sheets(file.content, source)
                for title, sheet in sheets.items():
                    title = title if len(sheets) > 1 or folders.find_roles([title]) else stem
                    candidates[sheet.source] = _Candidate(title, 0, partial(_as_it_is, sheet))
                continue
            text = decode(file.content, source, options.encoding)
            if source.lower().endswith(".json") or text.lstrip().startswith("{"):
                return self._json_problem(text, source, options, stem)
            opener = partial(folders.text_sheet, text, Path(source), options=options)
            candidates[source] = _Candidate(stem, len(text), opener)
        self.roles = _guess_roles(candidates, self.upload.roles, options)
        return self._sheet_problem(candidates, options)

    def _json_problem(self, text: str, source: str, options: Options, name: str) -> Problem:
        if len(self.upload.files) > 1:
            raise CrowdshipError(f"{source}: a JSON file is a whole problem. Give it alone.")
        refuse_oversized(text, source)
        return from_json(parse_json(text, source), source, options.without_sheets(source), name)

    def _sheet_problem(self, candidates: dict[str, _Candidate], options: Options) -> Problem:
        sources: dict[str, str] = {}
        for source, role in self.roles.items():
            if role not in ("table", "unused") and sources.setdefault(role, source) != source:
                raise CrowdshipError(
                    f"{sources[role]} and {source} both hold the {role}. Keep one."
                )
        if "requests" not in sources:
            raise CrowdshipError("No sheet holds the requests. Add it, or say which one it is.")
        sheets = {role: candidates[source].open(role) for role, source in sources.items()}
        name = self.upload.name or Path(sources["requests"].partition(", sheet ")[0]).stem
        name += f"-{options.day}" if options.day else ""
        tables = {
            squash(one.title): partial(one.open, "matrix")
            for source, one in candidates.items()
            if self.roles[source] == "table"
        }
        self.export = Export(sheets, options, name, tables=tables)
        if "couriers" not in sheets and not options.fleet:
            raise CrowdshipError(
                "No sheet holds the couriers. Add it, or give a number as --fleet."
            )
        return self.export.problem(options.day)


def _as_it_is(sheet: Sheet, role: str) -> Sheet:
    return sheet


def _guess_roles(
    candidates: dict[str, _Candidate], chosen: dict[str, Any], options: Options
) -> dict[str, str]:
    """By the user's word, then by name, then by headings, and last by size."""
    roles = {source: role for source, role in chosen.items() if source in candidates}

    def free() -> dict[str, _Candidate]:
        return {source: one for source, one in candidates.items() if source not in roles}

    def settle(role: str, source: str | None) -> None:
        if source and role not in roles.values():
            roles[source] = role

    def known_headings(one: _Candidate, role: str) -> int:
        return one.open(role).header(folders.heading_test_for(role, options))[0]

    for role, title in folders.find_roles(one.title for one in free().values()).items():
        settle(role, next(source for source, one in free().items() if one.title == title))
    roles |= {source: "table" for source, one in free().items() if is_table_sheet(one.title)}
    for role in reversed(TABLES):  # "order couriers" are couriers
        for source, one in free().items():
            if any(name in squash(one.title) for name in folders.NAMES[role]):
                settle(role, source)
    for role, other in TABLES, TABLES[::-1]:
        if role not in roles.values():
            scores = {
                source: (count - known_headings(one, other), count, one.size)
                for source, one in free().items()
                if (count := known_headings(one, role)) or one.size or role == "requests"
            }
            settle(role, max(scores, key=scores.__getitem__, default=None))
    return {source: roles.get(source, "unused") for source in candidates}
