"""A sheet with a header: which column holds what, and its cells."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.sheets import Row, Sheet
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.faults import Faults, quote, warn

SUMS = ("total", "totals", "sum", "grandtotal", "subtotal")


@dataclass
class Table:
    source: str
    header_row: int
    headings: list[str]
    delimiter: str
    rows: list[Row] = field(default_factory=list)
    position: dict[str, int] = field(default_factory=dict)  # of the columns in use, by our name

    def cells(self, name: str) -> list[Any]:
        position = self.position.get(name)
        return [None if position is None else cells[position] for _, cells in self.rows]

    def cell(self, index: int, name: str) -> Any:
        return self.rows[index][1][self.position[name]]

    def where_heading(self, name: str) -> str:
        return f"{self.source}, row {self.header_row}, column {self.heading(name)}"

    def heading(self, name: str) -> str:
        return self.headings[self.position[name]] if name in self.position else name

    def where(self, index: int, name: str = "") -> str:
        column = f", column {self.heading(name)}" if name else ""
        return f"{self.source}, row {self.rows[index][0]}{column}"

    def missing(self, name: str, faults: Faults, remedy: str = "") -> None:
        close = difflib.get_close_matches(name, self.ignored(), 1, 0.5)
        faults.add(
            self.where_heading(name),
            f"missing column. {remedy or 'Add it'}, or name the one that holds it with "
            f"--column {name}={close[0] if close else 'HEADING'}.",
        )

    def records(self, kinds: Mapping[str, Callable[[Any], Any]], faults: Faults) -> list[dict]:
        """For a format in which every cell is needed. `kinds` convert them, or raise ValueError."""
        records: list[dict] = [{} for _ in self.rows]
        for name, convert in kinds.items():
            if name not in self.position:
                faults.add(self.where_heading(name), "missing column. Add it.")
                continue
            for index, cell in enumerate(self.cells(name)):
                try:
                    if cell is None:
                        raise ValueError("missing. Fill it in.")
                    records[index][name] = convert(cell)
                except ValueError as error:
                    faults.add(self.where(index, name), str(error))
        return records

    def ignored(self) -> list[str]:
        used = set(self.position.values())
        return [text for index, text in enumerate(self.headings) if text and index not in used]

    def report(self) -> str:
        used = [
            name if self.headings[position] == name else f"{self.headings[position]} as {name}"
            for name, position in sorted(self.position.items(), key=lambda pair: pair[1])
        ]
        ignored = ", ".join(self.ignored()) or "none"
        return f"{self.source}: columns used: {', '.join(used)}; ignored: {ignored}."


def heading_test(known: Mapping[str, str], chosen: Mapping[str, str]) -> Callable[[object], bool]:
    headings = {*known, *map(squash, chosen.values())}
    return lambda cell: squash(cell) in headings


def read_table(
    sheet: Sheet,
    known: Mapping[str, str],
    faults: Faults,
    limit: int,
    chosen: Mapping[str, str] | None = None,
) -> Table:
    """`known` gives our name for each squashed heading, best first; `chosen` is the user's word."""
    count, (number, cells) = sheet.header(heading_test(known, chosen or {}))
    if not cells:
        raise CrowdshipError(f"{sheet.source}: it is empty. Give at least the header row.")
    if not count:
        number, cells = max([(number, cells), *_second(sheet)], key=lambda row: _width(row[1]))
    if _width(cells) > limits.MAX_COLUMNS:
        raise CrowdshipError(
            f"{sheet.source}: over the limit of {limits.MAX_COLUMNS} columns. Delete unused ones."
        )
    headings = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
    table = Table(sheet.source, number, headings[: limits.MAX_COLUMNS], sheet.delimiter)
    _match_columns(table, known, chosen or {}, faults)
    _read_rows(table, sheet, cells, limit, faults)
    return table


def _second(sheet: Sheet) -> list[Row]:
    """With no known heading, the header is still likely to be the first or second row."""
    return [row for _, row in zip(range(2), sheet.rows(), strict=False)]


def _width(cells: list[Any]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell is not None), default=0)


def _match_columns(
    table: Table, known: Mapping[str, str], chosen: Mapping[str, str], faults: Faults
) -> None:
    squashed = [squash(heading) for heading in table.headings]
    for name, heading in chosen.items():
        if heading in table.headings:
            table.position[name] = table.headings.index(heading)
        elif squash(heading) and squash(heading) in squashed:
            table.position[name] = squashed.index(squash(heading))
    rank = {heading: index for index, heading in enumerate(known)}
    settled = dict(table.position)
    candidates = [
        (heading != squash(known[heading]), rank[heading], position)
        for position, heading in enumerate(squashed)
        if heading in known and position not in settled.values() and known[heading] not in settled
    ]
    for *_, position in sorted(candidates):
        name = known[squashed[position]]
        first = table.position.setdefault(name, position)
        if first != position and squashed[first] == squashed[position]:
            faults.add(
                f"{table.source}, row {table.header_row}, column {table.headings[position]}",
                f"two columns have this heading, numbers {first + 1} and {position + 1}. Keep one.",
            )
    unused = [heading for heading, name in known.items() if heading == squash(name)]
    unused = [heading for heading in unused if known[heading] not in table.position]
    for heading in table.ignored():
        close = difflib.get_close_matches(squash(heading), unused, 1, 0.8)
        if close and squash(heading) not in known:
            name = known[close[0]]
            warn(
                f"{table.source}: the column {quote(heading)} is ignored. If it holds {name}, "
                f"give --column {name}={quote(heading)}."
            )


def _read_rows(table: Table, sheet: Sheet, header: list[Any], limit: int, faults: Faults) -> None:
    width, short = len(table.headings), []
    for number, cells in sheet.rows():
        if number <= table.header_row or cells == header:
            continue
        where = f"{table.source}, row {number}"
        if _is_remark(cells, table):
            warn(f"{where}: skipped, as it looks like a remark or a total.")
            continue
        if len(table.rows) == limit:
            raise CrowdshipError(f"{table.source}: over the limit of {limit:,} rows. Split it up.")
        if sheet.delimiter and _width(cells) > _width(header) and _width(cells) > width:
            faults.add(
                where,
                f"{_width(cells)} cells under {width} headings. Put quotes round any cell that "
                f"holds {sheet.delimiter!r}, such as a decimal comma.",
            )
            continue
        if sheet.delimiter and len(cells) < _width(header):
            short.append(number)
        table.rows.append((number, cells[:width] + [None] * (width - len(cells))))
    if short == [number] and sheet.ends_abruptly:
        faults.add(
            where,
            "the file ends in the middle of this row: truncated? Copy it again, or fill the row.",
        )
    elif short:
        warn(
            f"{table.source}, row {short[0]}: fewer cells than headings ({len(short)} such rows); "
            "the last columns are taken as empty."
        )


def _is_remark(cells: list[Any], table: Table) -> bool:
    """A sentence or a total under the data. A row with an id and no more is a fault, not this."""
    filled = [cell for cell in cells if cell is not None]
    if not isinstance(filled[0], str):
        return False
    is_sentence = filled[0].startswith("# ") or len(filled[0].split()) > 2
    is_sum = squash(filled[0]) in SUMS and len(filled) < len(table.position)
    return is_sum or (is_sentence and len(filled) == 1 and len(table.position) > 2)
