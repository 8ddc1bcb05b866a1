"""A planner's sheets, read once, from which the problem of one day or of all is then made."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.formats import limits
from crowdship_jax.formats.cells.sheets import Sheet, cell_text
from crowdship_jax.formats.cells.table import Table, read_table
from crowdship_jax.formats.cells.words import is_nothing, is_yes, squash
from crowdship_jax.formats.faults import Faults, Spot, quote, suggest, warn, with_remedy
from crowdship_jax.formats.problems.columns import COLUMN_OF_HEADING, COLUMNS, is_recent
from crowdship_jax.formats.problems.days import Days, count_days
from crowdship_jax.formats.problems.headers import MADE_UP_FLEET, chosen_columns
from crowdship_jax.formats.problems.joined_cells import split_points, split_slots
from crowdship_jax.formats.problems.matrix import Matrix, read_matrix
from crowdship_jax.formats.problems.omissions import ColumnKey, LenientReader
from crowdship_jax.formats.problems.options import Options
from crowdship_jax.formats.problems.settings import Settings, read_settings
from crowdship_jax.formats.problems.sheet_reading import SheetReader
from crowdship_jax.formats.problems.sheet_tables import OtherSheets, SheetTables, read_sheet_tables
from crowdship_jax.formats.versions import RULES_VERSION
from crowdship_jax.model.problem import Problem

ROW_LIMITS = {"requests": limits.MAX_REQUESTS, "couriers": limits.MAX_COURIERS}
CHOOSE_A_DAY = "Give --day DATE for one of them, or --each-day to plan them in turn."


class Export:
    """`sheets` has requests, and may have couriers, matrix and settings."""

    def __init__(
        self,
        sheets: dict[str, Sheet],
        options: Options,
        name: str,
        matrix: Matrix | None = None,
        tables: OtherSheets | None = None,
    ) -> None:
        self.options, self.name, self.faults = options, name, Faults()
        self.matrix = read_matrix(sheets["matrix"], self.faults) if "matrix" in sheets else matrix
        sheets = {"couriers": Sheet(MADE_UP_FLEET, [["id"], ["courier-1"]].copy)} | sheets
        self.tables = {key: self._table(key, sheets[key]) for key in ROW_LIMITS}
        self.settings = Settings()
        if "settings" in sheets:
            self.settings = read_settings(sheets["settings"], self.faults)
        self._check_named_headings()
        if self.matrix is None:
            metric = options.metric or self.settings.data.get("metric")
            split_points(self.tables, metric and str(metric).lower(), self.faults)
        for key, table in self.tables.items():
            split_slots(key, table, self.faults)
            self._empty_null_words(key, table)
        self.further = self._further_tables(dict(tables or {}))

    def _further_tables(self, sheets: dict[str, Callable[[], Sheet]]) -> SheetTables:
        if self.matrix is None:
            return SheetTables()
        couriers, defaults = self.tables["couriers"], self.options.defaults
        given = couriers.position.keys() | defaults.keys()
        if not (self._is_written_for_rules() or given & {"pay_per_distance", "max_distance"}):
            sheets.pop("distances", None)  # release 0.1 let such a sheet be
        named = [*couriers.cells("profile"), defaults.get("profile"), *self.settings.profiles]
        profiles = (cell_text(name) for name in named if name is not None)
        return read_sheet_tables(sheets, self.matrix, profiles, self.faults)

    @cached_property
    def days(self) -> Days:
        return Days(self.tables, self.options.date_order)

    def problem(self, day: date | None) -> Problem:
        if day:
            options = replace(self.options, day=day, date_order=self.days.order)
            return self._read(self.days.tables_of(day), options)
        requests = self.tables["requests"]
        if "date" in requests.position and (count := count_days(requests, by_column=True)) > 1:
            where = requests.where_heading("date")
            warn(f"{where}: its {count} dates go unread, and all is one problem. {CHOOSE_A_DAY}")
        tables = {key: table.without("date") for key, table in self.tables.items()}
        try:
            return self._read(tables, self.options)
        except CrowdshipError as error:
            if (count := count_days(requests)) < 2:
                raise
            raise with_remedy(error, f"There are {count} days here. {CHOOSE_A_DAY}") from None

    def _read(self, tables: dict[str, Table], options: Options) -> Problem:
        doubtful = set() if self._is_written_for_rules() else set(self._recent_columns(tables))

        def read(kept: dict[str, Table], faults: Faults) -> Problem:
            reader = SheetReader(kept, self.settings, self.matrix, self.further, options, faults)
            problem = reader.problem(self.name)
            if (kept["requests"].source, "placed") in doubtful:
                _refuse_late_placing(problem, kept["requests"], faults)
            return problem

        faults = self._faults_within(tables)
        return LenientReader(read, tables, faults, doubtful, options.skip_faulty).problem()

    def _table(self, key: str, sheet: Sheet) -> Table:
        options = self.options
        limit = limits.MAX_EXPORT_ROWS if options.is_by_day else ROW_LIMITS[key]
        ignored = [heading.removeprefix(f"{key}.") for heading in options.ignore]
        remedy = "Split it up." if options.is_by_day else "Split it up, or choose a --day."
        known, chosen = COLUMN_OF_HEADING[key], chosen_columns(options, key)
        table = read_table(sheet, known, self.faults, limit, chosen, ignored, remedy)
        if "delivery_latest" in table.position and self._is_recent(key, table, "due"):
            return table.without("due")
        return table

    def _check_named_headings(self) -> None:
        for name, heading in self.options.columns.items():
            keys = [key for key in COLUMNS if name.removeprefix(f"{key}.") in COLUMNS[key]]
            headings = [text for key in keys for text in self.tables[key].headings if text]
            if squash(heading) not in map(squash, headings):
                where = str(self.tables[keys[0]].where_heading(name))
                remedy = suggest(str(heading), headings)
                self.faults.add(where, f"no heading {quote(heading)}, as --column has it. {remedy}")
        headings = [text for table in self.tables.values() for text in table.headings if text]
        for given in self.options.ignore:
            heading = given.removeprefix("requests.").removeprefix("couriers.")
            if squash(heading) not in map(squash, headings):
                warn(f"--ignore: there is no heading {quote(given)}. {suggest(heading, headings)}")

    def _empty_null_words(self, key: str, table: Table) -> None:
        ids = set(map(cell_text, self.tables["couriers"].cells("id")))  # someone may be called NA
        for name, position in table.position.items():
            column = COLUMNS[key][name]
            if not column.field and not name.startswith("destination_"):
                continue
            found = [
                (index, cell)
                for index, cell in enumerate(table.column(position))
                if cell is not None and is_nothing(cell)
                if not (column.kind.startswith("courier") and cell in ids)
            ]
            for index, _ in found:
                table.rows[index][1][position] = None
            if found:
                where, word = table.where(found[0][0], name), quote(found[0][1])
                warn(f"{where}: {word} counts as empty ({len(found)} such rows).")

    def _is_recent(self, key: str, table: Table, name: str) -> bool:
        is_found = name in table.position and name not in chosen_columns(self.options, key)
        return is_found and is_recent(key, name, table.heading(name), self.options.columns.values())

    def _recent_columns(self, tables: dict[str, Table]) -> Iterator[ColumnKey]:
        for key, table in tables.items():
            yield from ((table.source, n) for n in table.position if self._is_recent(key, table, n))

    def _is_written_for_rules(self) -> bool:
        """Then release 0.1 never read these sheets, and a fault in a rule's column is a fault."""
        table = self.tables["requests"]
        pickups = [table.cells(name) for name in ("pickup", "pickup_x", "pickup_lat")]
        rows = zip(table.cells("on_board"), *pickups, strict=True)
        has_bags = any(is_yes(flag) and all(at is None for at in ats) for flag, *ats in rows)
        return has_bags or self.settings.data.get("version") == RULES_VERSION

    def _faults_within(self, tables: dict[str, Table]) -> Faults:
        """Not those of other days' rows, or of a column that is not read."""
        faults = Faults()
        faults.found = dict(self.faults.found)
        for key, table in tables.items() if faults.found else ():
            whole = self.tables[key]
            others = {row for row, _ in whole.rows} - {row for row, _ in table.rows}
            unread = whole.position.keys() - table.position.keys()
            for where, message in self.faults.found:
                if not isinstance(where, Spot) or where.source != table.source:
                    continue
                if where.row in others or where.column in unread:
                    del faults.found[where, message]
        return faults


def _refuse_late_placing(problem: Problem, requests: Table, faults: Faults) -> None:
    """Such as `placed` on the evening before, beside clock times that then fall on that day."""
    is_late = problem.values("placed") > problem.latest[problem.num_requests :]
    if "placed" in requests.position and 2 * is_late.sum() > problem.num_requests:
        faults.add(requests.where_heading("placed"), "most requests are due before this time.")
        faults.raise_if_any()
