"""A sheet with a header: which column holds what, and its cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.numbers import Uncalculated
from crowdship_jax.formats.cells.sheets import HEADER_DEPTH, Row, Sheet
from crowdship_jax.formats.cells.words import squash
from crowdship_jax.formats.faults import Faults, Spot, warn

SUMS = ("total", "totals", "sum", "grandtotal", "subtotal")


@dataclass
class Table:
    source: str
    header_row: int
    headings: list[str]
    delimiter: str
    rows: list[Row] = field(default_factory=list)
    position: dict[str, int] = field(default_factory=dict)  # of the columns in use, by our name
    unwanted: frozenset[int] = frozenset()  # columns that are ignored on purpose
    origins: dict[int, int] = field(default_factory=dict)  # of the columns made from others

    def cells(self, name: str) -> list[Any]:
        position = self.position.get(name)
        return [None if position is None else cells[position] for _, cells in self.rows]

    def column(self, position: int) -> list[Any]:
        return [cells[position] for _, cells in self.rows]

    def derive(self, name: str, origin: int, values: list[Any]) -> None:
        """Add a column that was worked out from another, and goes by that one's heading."""
        self.position[name] = len(self.headings)
        self.origins[len(self.headings)] = origin
        self.headings.append(self.headings[origin])
        for (_, cells), value in zip(self.rows, values, strict=True):
            cells.append(value)

    def origin_of(self, position: int) -> int:
        return self.origins.get(position, position)

    def without(self, name: str) -> Table:
        return replace(self, position={key: at for key, at in self.position.items() if key != name})

    def cell(self, index: int, name: str) -> Any:
        return self.rows[index][1][self.position[name]]

    def where_heading(self, name: str) -> str:
        words = f"{self.source}, row {self.header_row}, column {self.heading(name)}"
        return Spot.at(words, self.source, None, name)

    def heading(self, name: str) -> str:
        return self.headings[self.position[name]] if name in self.position else name

    def where(self, index: int, name: str = "") -> str:
        column = f", column {self.heading(name)}" if name else ""
        number = self.rows[index][0]
        return Spot.at(f"{self.source}, row {number}{column}", self.source, number, name)

    def refuse_uncalculated(self, faults: Faults) -> None:
        count = len(faults.found)
        for name in self.position:
            for index, cell in enumerate(self.cells(name)):
                if isinstance(cell, Uncalculated):
                    faults.add(self.where(index, name), cell.fault)
        if len(faults.found) > count:
            faults.raise_if_any()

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

    def _unused(self) -> list[int]:
        used = {*map(self.origin_of, self.position.values()), *self.origins}
        return [index for index, text in enumerate(self.headings) if text and index not in used]

    def spare(self) -> list[int]:
        """The columns that are not in use, and might be."""
        return [position for position in self._unused() if position not in self.unwanted]

    def ignored(self) -> list[str]:
        return [self.headings[position] for position in self._unused()]

    def report(self) -> str:
        used = [
            name if self.headings[position] == name else f"{self.headings[position]} as {name}"
            for name, position in sorted(self.position.items(), key=lambda p: self.origin_of(p[1]))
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
    ignored: Iterable[str] = (),
    remedy: str = "Split it up.",
) -> Table:
    """`known` gives our name for each squashed heading, best first; `chosen` is the user's word."""
    too_long = CrowdshipError(f"{sheet.source}: over the limit of {limit:,} rows. {remedy}")
    least_rows = sheet.least_rows(limit + HEADER_DEPTH + 1)
    if least_rows > limit + HEADER_DEPTH:
        raise too_long
    count, (number, cells) = sheet.header(heading_test(known, chosen or {}))
    if not cells:
        raise CrowdshipError(f"{sheet.source}: it is empty. Give at least the header row.")
    if not count:
        number, cells = max([(number, cells), *_second(sheet)], key=lambda row: _width(row[1]))
    if least_rows > limit + number - sheet.first_row + 1:
        raise too_long
    if _width(cells) > limits.MAX_COLUMNS:
        raise CrowdshipError(
            f"{sheet.source}: over the limit of {limits.MAX_COLUMNS} columns. Delete unused ones."
        )
    headings = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
    table = Table(sheet.source, number, headings[: limits.MAX_COLUMNS], sheet.delimiter)
    table.unwanted = frozenset(at for heading in ignored for at in _positions(table, heading))
    _match_columns(table, known, chosen or {}, faults)
    if not _read_rows(table, sheet, cells, limit, faults):
        raise too_long
    return table


def _second(sheet: Sheet) -> list[Row]:
    """With no known heading, the header is still likely to be the first or second row."""
    return [row for _, row in zip(range(2), sheet.rows(), strict=False)]


def _width(cells: list[Any]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell is not None), default=0)


def _positions(table: Table, heading: str) -> list[int]:
    """Of the columns with this very heading, or else with one like it."""
    headings, loose = list(enumerate(table.headings)), squash(heading)
    exact = [position for position, text in headings if text == heading]
    return exact or [position for position, text in headings if loose and squash(text) == loose]


def _match_columns(
    table: Table, known: Mapping[str, str], chosen: Mapping[str, str], faults: Faults
) -> None:
    squashed = [squash(heading) for heading in table.headings]
    for name, heading in chosen.items():
        if found := _positions(table, heading):
            table.position[name] = found[0]
    rank = {heading: index for index, heading in enumerate(known)}
    settled = dict(table.position)
    candidates = [
        (heading != squash(known[heading]), rank[heading], position)
        for position, heading in enumerate(squashed)
        if heading in known and position not in settled.values() and known[heading] not in settled
        if position not in table.unwanted
    ]
    for *_, position in sorted(candidates):
        name = known[squashed[position]]
        first = table.position.setdefault(name, position)
        if first != position and squashed[first] == squashed[position]:
            faults.add(
                table.where_heading(name),
                f"two columns have this heading, numbers {first + 1} and {position + 1}. Keep one.",
            )


def _read_rows(table: Table, sheet: Sheet, header: list[Any], limit: int, faults: Faults) -> bool:
    """Returns whether the rows are within the limit."""
    width, short, wide = len(table.headings), [], 0
    for number, cells in sheet.rows():
        if number <= table.header_row or cells == header:
            continue
        where = Spot.at(f"{table.source}, row {number}", table.source, number)
        if _is_remark(cells, table):
            warn(f"{where}: skipped, as it looks like a remark or a total.")
            continue
        if len(table.rows) + wide == limit:
            return False
        if sheet.delimiter and _width(cells) > _width(header) and _width(cells) > width:
            faults.add(
                where,
                f"{_width(cells)} cells under {width} headings. Put quotes round any cell that "
                f"holds {sheet.delimiter!r}, such as a decimal comma.",
            )
            wide += 1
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
    return True


def _is_remark(cells: list[Any], table: Table) -> bool:
    """A sentence or a total under the data. A row with an id and no more is a fault, not this."""
    filled = [cell for cell in cells if cell is not None]
    if not isinstance(filled[0], str):
        return False
    is_sentence = filled[0].startswith("# ") or len(filled[0].split()) > 2
    is_sum = squash(filled[0]) in SUMS and len(filled) < len(table.position)
    return is_sum or (is_sentence and len(filled) == 1 and len(table.position) > 2)
