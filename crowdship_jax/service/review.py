"""How an upload was read, for the page: its columns, its faulty rows, and what would mend them."""

from __future__ import annotations

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.sheets import cell_text
from crowdship_jax.formats.cells.table import Table
from crowdship_jax.formats.faults import Spot, held_warnings, quote
from crowdship_jax.formats.problems.columns import COLUMNS
from crowdship_jax.formats.problems.days import count_days
from crowdship_jax.formats.problems.export import Export
from crowdship_jax.formats.problems.headers import MADE_UP_FLEET
from crowdship_jax.model.problem import Problem
from crowdship_jax.service.context import Service
from crowdship_jax.service.uploads import ENCODINGS, Upload, UploadReader

SAMPLE_ROWS, FAULTY_ROWS, CELL_LENGTH = 5, 200, 200
MISSING_COLUMN = r", row \d+, column (\w+): missing column"
# The readers' remedies are flags. On the page they are buttons, or settings under these names.
REWORDED = {
    r" If it holds \w+, give --column .*": "",
    r" To insist, give --column .*?(?= It fails at)": "",
    r"(with|give) --column .*": "in the menu above it.",
    r"To go on without such rows: --skip-faulty\.": "",
    r"Give --day DATE for one of them.*": "Choose a “Day”.",
    r"^--(column|ignore)\b": "Columns",
    r"--date-order( dmy or mdy)?": "the “Date order”",
    r"--default\b": "“Where a cell is empty”",
    r"--(fleet|day|encoding|unit|metric|due-after|backup-\w+)\b": lambda flag: (
        f"“{flag[1].replace('-', ' ').capitalize()}”"
    ),
}


def review(upload: Upload, service: Service) -> dict[str, Any]:
    reader, problem, error = UploadReader(upload, service.roads), None, None
    with held_warnings() as warnings:
        try:
            problem = service.checked(reader.problem())
        except CrowdshipError as refused:
            error = refused
    export = reader.export
    tables = {
        key: table
        for key, table in (export.tables if export else {}).items()
        if table.source != MADE_UP_FLEET
    }
    found = getattr(error, "found", ())
    return {
        "problem": problem and _summary(problem),
        "faults": _faults(error, tables),
        "may_skip": "--skip-faulty" in str(error),
        "warnings": [_note(warning, tables) for warning in dict.fromkeys(warnings)],
        "roles": reader.roles,
        "sheets": {key: _sheet(key, table, found) for key, table in tables.items()},
        "days": _days(export) if export else [],
        "encodings": ENCODINGS,
    }


def _summary(problem: Problem) -> dict[str, Any]:
    return {
        "name": problem.name,
        "requests": problem.num_requests,
        "couriers": problem.num_couriers,
        "is_live": "placed" in problem.rule_values,
        "notes": [reworded(note) for note in problem.notes if ": columns used: " not in note],
    }


def _days(export: Export) -> list[str]:
    if count_days(export.tables["requests"]) < 2:
        return []
    try:
        with held_warnings():
            return [day.isoformat() for day in export.days.all()]
    except CrowdshipError:  # they are ambiguous, which reading the problem has said
        return []


def reworded(message: str) -> str:
    for pattern, words in REWORDED.items():
        message = re.sub(pattern, words, message)  # type: ignore[call-overload]
    return message.strip()


def _note(message: str, tables: Mapping[str, Table]) -> dict[str, Any]:
    note = {"text": reworded(message.strip()), "suggestion": next(_hints(message, tables), None)}
    for key, table in tables.items():
        if found := re.match(rf"\s*{re.escape(table.source)}{MISSING_COLUMN}", message):
            question = f"{table.source}: which column holds {found[1]}?"
            return note | {"text": question, "missing": {"sheet": key, "field": found[1]}}
    return note


def _faults(error: CrowdshipError | None, tables: Mapping[str, Table]) -> list[dict[str, Any]]:
    """A column that is offered for two fields is offered for neither: it could swap them."""
    lines = [line for line in str(error or "").splitlines() if not re.match(r"\d+ faults:", line)]
    notes = [note for line in lines if (note := _note(line, tables))["text"]]
    offers = [(hint := note["suggestion"]) and (hint["sheet"], hint["heading"]) for note in notes]
    return [
        note if offers.count(offer) == 1 else note | {"suggestion": None}
        for note, offer in zip(notes, offers, strict=True)
    ]


def _hints(message: str, tables: Mapping[str, Table]) -> Iterator[dict[str, str]]:
    """The columns that a message offers for a field."""
    for name, rest in re.findall(r"--column (?:\w+\.)?(\w+)=(.*)", message):
        for key, table in tables.items():
            if name in COLUMNS[key] and message.lstrip().startswith(table.source):
                for heading in sorted(filter(None, table.headings), key=len, reverse=True):
                    spellings = shlex.quote(heading), quote(heading)
                    if rest.startswith(tuple(one + end for one in spellings for end in ".;")):
                        yield {"sheet": key, "field": name, "heading": heading}


def _sheet(key: str, table: Table, found: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    width = len(table.headings) - len(table.origins)
    fields: list[list[str]] = [[] for _ in range(width)]
    for name, position in table.position.items():
        fields[table.origin_of(position)].append(name)
    faults: dict[int, list[dict[str, Any]]] = defaultdict(list)
    for where, message in found:
        if isinstance(where, Spot) and where.source == table.source and where.row is not None:
            at = table.position.get(where.column)
            column = None if at is None else table.origin_of(at)
            faults[where.row].append({"column": column, "text": reworded(message)})
    cells = dict(table.rows)
    shown = sorted({*list(cells)[:SAMPLE_ROWS], *sorted(faults)[:FAULTY_ROWS]})
    return {
        "source": table.source,
        "count": len(cells),
        "faulty": len(faults),
        "choices": list(COLUMNS[key]),
        "columns": [{"heading": table.headings[at], "fields": fields[at]} for at in range(width)],
        "rows": [
            {
                "number": number,
                "cells": [_text(cell) for cell in cells.get(number, [None] * width)[:width]],
                "faults": faults.get(number, []),
            }
            for number in shown
        ],
    }


def _text(cell: object) -> str:
    return "" if cell is None else cell_text(cell)[:CELL_LENGTH]
