"""Reading faulty sheets after all, by leaving something out and saying so.

Two things may go: rows, if the user asks, and what release 0.1 ignored and so must not refuse.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats.cells.table import Table
from crowdship_jax.formats.faults import (
    MAX_LISTED,
    Faults,
    Spot,
    held_warnings,
    quote,
    warn,
    with_remedy,
)
from crowdship_jax.model.problem import Problem

MAX_ROUNDS = 8  # one fault may hide another, as a skipped courier does a request tied to it

ColumnKey = tuple[str, str]  # a sheet's source, and our name for the column
RowKey = tuple[str, int | None]  # a sheet's source, and the row's number
Reading = Callable[[dict[str, Table], Faults], Problem]


@dataclass(frozen=True)
class _Omissions:
    """Each with the fault that called for it."""

    columns: dict[ColumnKey, str] = field(default_factory=dict)
    cells: dict[tuple[str, int | None, str], tuple[Spot, str]] = field(default_factory=dict)
    rows: dict[RowKey, tuple[Spot, str]] = field(default_factory=dict)

    def covers(self, where: str) -> bool:
        return isinstance(where, Spot) and (
            (where.source, where.column) in self.columns
            or (where.source, where.row) in self.rows
            or (where.source, where.row, where.column) in self.cells
        )

    def applied_to(self, table: Table) -> Table:
        source = table.source
        rows = {number: cells for number, cells in table.rows if (source, number) not in self.rows}
        for owner, number, name in self.cells:
            if owner == source and number in rows:
                rows[number] = rows[number].copy()
                rows[number][table.position[name]] = None
        gone = {name: at for name, at in table.position.items() if (source, name) in self.columns}
        return replace(
            table,
            rows=list(rows.items()),
            position={name: at for name, at in table.position.items() if name not in gone},
            unwanted=table.unwanted | set(map(table.origin_of, gone.values())),
        )


class _Attempt(NamedTuple):
    omissions: _Omissions
    result: Problem | CrowdshipError
    faults: Faults
    warnings: list[str]


@dataclass(frozen=True)
class LenientReader:
    read: Reading
    tables: Mapping[str, Table]
    faults: Faults  # found while the tables were made
    doubtful: Set[ColumnKey]  # columns that may mean something else than we take them for
    skips_rows: bool

    def problem(self) -> Problem:
        attempt = self._attempt(_Omissions())
        for _ in range(MAX_ROUNDS):
            if isinstance(attempt.result, Problem):
                break
            following = (
                self._without_own_faults(attempt)
                or self._without_clashing_columns(attempt)
                or self._without_rows(attempt)
            )
            if not following:
                break
            attempt = following
        if isinstance(attempt.result, Problem):
            self._tell(attempt.omissions)
        for message in attempt.warnings:
            warn(message)
        if isinstance(attempt.result, Problem):
            return attempt.result
        if not self.skips_rows and self._faulty_rows(attempt):
            raise with_remedy(attempt.result, "To go on without such rows: --skip-faulty.")
        raise attempt.result

    def _attempt(self, omissions: _Omissions) -> _Attempt:
        faults = Faults()
        faults.found = {one: None for one in self.faults.found if not omissions.covers(one[0])}
        tables = {key: omissions.applied_to(table) for key, table in self.tables.items()}
        with held_warnings() as warnings:
            try:
                return _Attempt(omissions, self.read(tables, faults), faults, warnings)
            except CrowdshipError as error:
                return _Attempt(omissions, error, faults, warnings)

    def _table(self, source: str) -> Table | None:
        return next((table for table in self.tables.values() if table.source == source), None)

    def _without_own_faults(self, attempt: _Attempt) -> _Attempt | None:
        """A doubtful column goes whole if most of it is at fault, and else only what is."""
        earlier, by_column = attempt.omissions, defaultdict(list)
        for where, message in attempt.faults.found:
            if not isinstance(where, Spot) or earlier.covers(where):
                continue
            if (where.source, where.column) in self.doubtful:
                by_column[where.source, where.column].append((where, message))
        columns, cells, rows = dict(earlier.columns), dict(earlier.cells), dict(earlier.rows)
        for (source, name), found in by_column.items():
            table, numbers = self._table(source), {where.row for where, _ in found}
            filled = sum(cell is not None for cell in table.cells(name)) if table else 0
            if None in numbers or 2 * len(numbers) > filled:
                columns |= dict.fromkeys(self._with_siblings((source, name)), ": ".join(found[0]))
            elif self.skips_rows:
                rows |= {(source, fault[0].row): fault for fault in found}
            else:
                cells |= {(source, fault[0].row, name): fault for fault in found}
        return self._attempt(_Omissions(columns, cells, rows)) if by_column else None

    def _without_clashing_columns(self, attempt: _Attempt) -> _Attempt | None:
        """A doubtful column may be sound by itself, and put the faults on others."""
        earlier = attempt.omissions
        left = sorted(self.doubtful - earlier.columns.keys())
        cause = next(iter(attempt.faults.lines()), str(attempt.result))

        def without(*keys: ColumnKey) -> _Attempt | None:
            columns = earlier.columns | dict.fromkeys(keys, cause)
            tried = self._attempt(replace(earlier, columns=columns))
            return tried if isinstance(tried.result, Problem) else None

        best = without(*left) if left else None
        for key in left if best else ():  # take back each one that does no harm
            fewer = [other for other in left if other not in self._with_siblings(key)]
            if fewer and fewer != left and (tried := without(*fewer)):
                best, left = tried, fewer
        return best

    def _with_siblings(self, key: ColumnKey) -> list[ColumnKey]:
        """The two ends of a slot come from one column, and stay or go together."""
        table = self._table(key[0])
        origins = (
            {name: table.origin_of(at) for name, at in table.position.items()} if table else {}
        )
        return [(key[0], name) for name in origins if origins[name] == origins[key[1]]]

    def _faulty_rows(self, attempt: _Attempt) -> dict[RowKey, tuple[Spot, str]]:
        """Empty if a fault lies elsewhere, or if a sheet would be left empty."""
        rows = dict(attempt.omissions.rows)
        for where, message in attempt.faults.found:
            if not isinstance(where, Spot) or where.row is None or not self._table(where.source):
                return {}
            rows.setdefault((where.source, where.row), (where, message))
        for table in self.tables.values():
            if table.rows and all((table.source, number) in rows for number, _ in table.rows):
                return {}
        return rows if len(rows) > len(attempt.omissions.rows) else {}

    def _without_rows(self, attempt: _Attempt) -> _Attempt | None:
        rows = self._faulty_rows(attempt) if self.skips_rows else None
        return self._attempt(replace(attempt.omissions, rows=rows)) if rows else None

    def _tell(self, omissions: _Omissions) -> None:
        for (source, name), cause in omissions.columns.items():
            if (source, name) != self._with_siblings((source, name))[-1]:
                continue
            heading = quote(table.heading(name) if (table := self._table(source)) else name)
            warn(
                f"{source}: the column {heading} is ignored, as it cannot be read as {name}. "
                f"To insist, give --column {name}={heading}; to confirm, --ignore {heading}. "
                f"It fails at {cause}"
            )
        emptied = Faults()
        for (source, _, name), (where, message) in omissions.cells.items():
            if (source, name) not in omissions.columns:
                emptied.add(where, f"{message} Until then it counts as empty.")
        for line in emptied.lines():
            warn(line)
        if omissions.rows:
            ids: dict[RowKey, str] = {
                (table.source, number): f" (id {quote(name)})"
                for table in self.tables.values()
                for (number, _), name in zip(table.rows, table.cells("id"), strict=True)
                if name is not None
            }
            lines = [
                f"{where}{ids.get(row, '')}: {message}"
                for row, (where, message) in sorted(omissions.rows.items())
            ]
            if rest := sorted(omissions.rows)[MAX_LISTED:]:
                lines[MAX_LISTED:] = [f"... and rows {', '.join(str(row) for _, row in rest)}"]
            warn("\n  ".join([f"skipped faulty rows ({len(omissions.rows)}):", *lines]))
