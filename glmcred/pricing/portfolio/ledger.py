"""A file's rows in DuckDB, on their way into a fit: their faults, and the reason for each row that is set aside.

A set of rows is a condition in SQL. Checks are gathered and run together, so that sound data takes few queries.
A row's `place` is its number among all rows of the source, which can name its file and line from that.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.data.reader import Fault
from glmcred.data.reader.grid import shortened
from glmcred.errors import counted, listed
from glmcred.findings import Finding
from glmcred.pricing.portfolio.database import Database
from glmcred.pricing.portfolio.derivation import Derivation
from glmcred.pricing.portfolio.sources import Piece

CORRECT_OR_REMOVE = "Correct or remove them."
FILL_OR_REMOVE = "Fill them in or remove them."
MOST_LEFT_OUT_LISTED = 100_000
"""The rows that a spec leaves out on purpose are listed among those set aside up to this many, and else counted."""


class Subtotal(NamedTuple):
    """The totals of the rows of one cover that are used, or that are set aside for one reason."""

    cover: int
    reason: str | None
    """None for the rows that are used."""
    first_places: list[int]
    totals: list[float]
    """The number of rows, and then the sum of each measure."""


class Flagged(NamedTuple):
    """A finding, with the condition that its rows meet. The money at stake is added once the claims are joined."""

    finding: Finding
    rows: str


class _Check(NamedTuple):
    rows: str
    reason: str
    """What the rows have, as a phrase to follow '3 rows have'."""
    remedy: str | None = None
    """None where the rows are set aside for no fault of their own."""
    kind: str = ""
    column: str | None = None
    shown: str | None = None
    """The SQL of the values that the message quotes."""


class Ledger:
    """The rows of the policies or of the claims.

    Attributes
    ----------
    rows
        A table or a subquery with `place`, the columns that were read, and those that `derive` has added.
    frame
        The columns as they were read, by place. It is empty if they are beyond memory.
    errors
        The faults that stop the run whatever `bad_rows` says.
    bad_rows
        The faults of single rows, which stop the run unless the user has chosen to set such rows aside.
    warnings
        On rows that are set aside at the user's request.
    notes
        On how the rows were read, for the reconciliation.
    months
        The columns of dates that give only months.
    definitions
        Of the columns that were derived as they were read.
    """

    def __init__(
        self,
        database: Database,
        derivation: Derivation,
        known: Mapping[str, Collection[str]] | None = None,
        *,
        stop_at_bad_rows: bool,
    ) -> None:
        self.database = database
        self.source = derivation.source
        self.stop_at_bad_rows = stop_at_bad_rows
        self.rows = ""
        self.frame = pd.DataFrame()
        self.length = 0
        self.months: set[str] = set()
        self.errors: list[Finding] = []
        self.bad_rows: list[Flagged] = []
        self.warnings: list[Flagged] = []
        self.notes: list[str] = []
        self._aliases = {name: f"c{number}" for number, name in enumerate(derivation.wanted.kinds)}
        self._kinds: dict[str, str] = {}
        self._derived: set[str] = set()
        self._reader_faults: list[Fault] = []
        self._checks: list[_Check] = []
        self._checks_run = 0
        self._left_out = 0
        self._load(derivation.pieces(known))
        self.definitions = derivation.definitions

    def _load(self, pieces: Iterable[Piece]) -> None:
        frames = []
        kinds: dict[str, str] = {}
        for piece in pieces:
            self.length += len(piece.frame)
            self._reader_faults += piece.faults
            self.months.update(piece.scan.months)
            kinds = piece.wanted.kinds
            if self.database.on_disk:
                self.rows = self.database.store(self._in_arrow(piece.frame, kinds), self.rows)
            else:
                frames.append(piece.frame)
        del piece
        if frames:
            self.frame = _concatenated(frames, kinds)
            self.rows = self.database.view(self._in_arrow(self.frame, kinds))
        pa.default_memory_pool().release_unused()

    def _in_arrow(self, frame: pd.DataFrame, kinds: Mapping[str, str]) -> pa.Table:
        columns = {"place": pa.array(frame.index.to_numpy(np.int64))}
        for name, kind in kinds.items():
            values = pa.array(frame[name], from_pandas=True)
            if kind == "numbers" and self.database.on_disk:
                values = values.cast(pa.float64(), safe=False)
            elif kind == "levels":
                values = _whole_or_text(values)
            is_whole = kind == "levels" and values.type == pa.int64()
            self._note_kind(name, "whole" if is_whole else kind)
            columns[self._aliases[name]] = values
        return pa.table(columns)

    def _note_kind(self, name: str, kind: str) -> None:
        """Levels that were whole numbers in the earlier pieces become text as soon as a piece has others."""
        if name not in self._kinds:
            self._kinds[name] = kind
        elif self._kinds[name] == "whole" and kind != "whole":
            self._kinds[name] = kind
            self.database.rows(f"ALTER TABLE {self.rows} ALTER {self._aliases[name]} TYPE TEXT")

    def leave_out(self, rows: str, reason: str) -> None:
        """Set aside rows that the spec does not want, whatever their faults. This comes before all other reasons."""
        self._checks.insert(self._left_out, _Check(f"COALESCE({rows}, FALSE)", reason))
        self._left_out += 1
        self._checks_run += 1

    @property
    def kept(self) -> str:
        """The condition that a row is not left out. It may still be set aside for a fault."""
        left_out = [check.rows for check in self._checks[: self._left_out]]
        return f"NOT ({' OR '.join(left_out)})" if left_out else "TRUE"

    def flag_unreadable_rows(self) -> None:
        """Make bad rows of those that are kept and in which the reader found a fault."""
        faults = self._reader_faults
        if faults and self._left_out:
            query = f"SELECT place FROM {self.rows} WHERE {self._rows_with(faults)} AND {self.kept}"
            kept = self.database.arrays(query)["place"]
            faults = [replace(fault, lines=fault.lines[np.isin(fault.lines, kept)]) for fault in faults]
        for reason in dict.fromkeys(fault.reason for fault in faults if len(fault.lines)):
            alike = [fault for fault in faults if fault.reason == reason and len(fault.lines)]
            rows = self._rows_with(alike)
            self._checks.insert(self._checks_run, _Check(rows, reason))
            self._checks_run += 1
            (finding,) = self.source.findings(alike)
            self.bad_rows.append(Flagged(finding, rows))

    def _rows_with(self, faults: Iterable[Fault]) -> str:
        places = [fault.lines for fault in faults]
        if not places:
            return "FALSE"
        return f"place IN (FROM {self.database.view(pa.table({'place': np.concatenate(places)}))})"

    @property
    def names(self) -> list[str]:
        return list(self._aliases)

    def column(self, name: str) -> str:
        """The name in SQL of one of the user's columns."""
        return self._aliases[name]

    def kind(self, name: str) -> str:
        """'levels' (as text), 'whole' (levels that are all whole numbers), 'numbers' or 'dates'."""
        return self._kinds[name]

    def number(self, name: str | None) -> str:
        """The SQL of a column as numbers. Without a column they are all missing."""
        return f"TRY_CAST({'NULL' if name is None else self._aliases[name]} AS DOUBLE)"

    def day(self, name: str | None) -> str:
        """The SQL of a column of dates, without their times of day. Without a column they are all missing."""
        return f"CAST({'NULL' if name is None else self._aliases[name]} AS DATE)"

    def key(self, name: str) -> str:
        """The SQL of the column's `level_key`: text, unless all its levels are whole numbers."""
        cell = self._aliases[name]
        if self.kind(name) == "whole":
            return cell
        text = f"CAST({cell} AS TEXT)"
        if self.kind(name) == "dates":
            return f"replace({text}, ' 00:00:00', '')"
        return rf"""CASE WHEN {text} LIKE '%.%0' THEN regexp_replace({text}, '^(0|-?[1-9][0-9]*)\.0+$', '\1')
            WHEN {text} IN ('True', 'true', 'False', 'false') THEN upper({text}) ELSE {text} END"""

    def derive(self, **columns: str) -> None:
        """Add columns to `rows`, each from its SQL."""
        added = "".join(f", {sql} AS {name}" for name, sql in columns.items())
        self.rows = f"(SELECT *{added} FROM {self.rows})"
        self._derived.update(columns)

    def has(self, derived: str) -> bool:
        return derived in self._derived

    def of_rows(self, rows: str) -> "Ledger":
        """A ledger without checks or findings, for other rows that have the places of this one's."""
        other = copy(self)
        other.rows = rows
        other.errors = []
        other.bad_rows = []
        other.warnings = []
        other._checks = []
        other._checks_run = 0
        other._left_out = 0
        other._derived = set()
        return other

    @property
    def used(self) -> str:
        """The condition that a row is not set aside."""
        return f"({self._first_check_met}) IS NULL" if self._checks else "TRUE"

    @property
    def _first_check_met(self) -> str:
        """The SQL of that check's number, since a row keeps the first reason that it is given."""
        cases = " ".join(f"WHEN {check.rows} THEN {number}" for number, check in enumerate(self._checks))
        return f"CASE {cases} END" if cases else "CAST(NULL AS INTEGER)"

    def set_aside(self, rows: str, reason: str) -> None:
        """Set aside rows that have no fault of their own."""
        self._checks.append(_Check(rows, reason))

    def check(
        self,
        faulty: str,
        reason: str,
        remedy: str = CORRECT_OR_REMOVE,
        *,
        kind: str,
        column: str | None,
        shown: str | None = None,
    ) -> None:
        """Look for bad rows at the next `run_checks`. `reason` is what they have, and `shown` the values to quote."""
        check = _Check(faulty, reason, remedy, kind, column, shown)
        if check not in self._checks:
            self._checks.append(check)

    def require(self, name: str, remedy: str = FILL_OR_REMOVE, where: str = "TRUE") -> None:
        """Make an empty cell a fault. A cell that the reader emptied has its own fault already."""
        reason = f"a missing value in '{name}'"
        if where == "TRUE" and any(check.reason == reason for check in self._checks):
            return
        unreadable = self._rows_with(fault for fault in self._reader_faults if fault.column in (name, None))
        empty = f"{self._aliases[name]} IS NULL AND ({where}) AND NOT {unreadable}"
        self.check(empty, reason, remedy, kind="missing value", column=name)

    def run_checks(self) -> None:
        """Run the checks that are waiting, in one query, and forget those that find nothing."""
        waiting = self._checks[self._checks_run :]
        if not waiting:
            return
        counters = ", ".join(f"count(CASE WHEN {check.rows} THEN 1 END)" for check in waiting)
        counts = self.database.row(f"SELECT {counters} FROM {self.rows} WHERE {self.kept}")
        met = [check for check, count in zip(waiting, counts, strict=True) if count]
        self._checks[self._checks_run :] = met
        self._checks_run = len(self._checks)
        for check in met:
            if check.remedy is not None:
                self._flag_bad_rows(check, check.remedy)

    def _flag_bad_rows(self, check: _Check, remedy: str) -> None:
        rows = f"({check.rows}) AND {self.kept}"
        count, places = self.find(rows)
        values = f": {self.values(check.shown, rows)}" if check.shown else ""
        problem = f"{counted(count, 'row has', 'rows have')} {check.reason}{values} ({places})."
        finding = Finding(problem, remedy, check.kind, check.column, count)
        if all(finding != earlier.finding for earlier in self.bad_rows):
            self.bad_rows.append(Flagged(finding, rows))

    def find(self, rows: str) -> tuple[int, str]:
        """How many rows meet the condition, and the first of them in words."""
        count, first = self.database.row(f"SELECT count(*), min(place, 5) FROM {self.rows} WHERE {rows}")
        return count, self.source.name_rows(first or [], count)

    def values(self, cell: str, rows: str = "TRUE") -> str:
        """The first of the different values of `cell` in these rows, in words."""
        distinct = f"SELECT COALESCE(CAST({cell} AS TEXT), '') AS cell, min(place) AS first FROM {self.rows}"
        query = f"SELECT count(*), min_by(cell, first, 5) FROM ({distinct} WHERE {rows} GROUP BY ALL)"
        total, texts = self.database.row(query)
        return listed([f"'{shortened(text)}'" for text in texts or ()], total=total)

    def total(self, measure: str, rows: str = "TRUE") -> float | None:
        """The sum of a measure over these rows, or None if none has a value."""
        total: float | None = self.database.row(f"SELECT fsum({measure}) FROM {self.rows} WHERE {rows}")[0]
        return total

    def subtotals(self, measures: Iterable[str], cover: str = "0", where: str = "TRUE") -> list[Subtotal]:
        """Where the rows went, by cover and reason. A value that cannot be read counts as 0."""
        sums = "".join(f", COALESCE(fsum({measure}), 0)" for measure in measures)
        query = f"""SELECT CAST({cover} AS INTEGER) AS own, {self._first_check_met} AS met,
            min(place, 5), count(*){sums} FROM {self.rows} WHERE {where} GROUP BY ALL ORDER BY met, own"""
        subtotals = []
        for own, met, first_places, *totals in self.database.rows(query):
            reason = None if met is None else self._checks[met].reason
            subtotals.append(Subtotal(own, reason, first_places, totals))
        return subtotals

    def places_set_aside(self) -> str:
        """A table with the places of the rows that are set aside so far."""
        return self.database.table(f"SELECT place FROM {self.rows} WHERE NOT {self.used}")

    def count_unlisted(self) -> int:
        """The number of rows that are left out, if they are too many for `rows_set_aside` to list; else 0."""
        if not self._left_out or self.length <= MOST_LEFT_OUT_LISTED:
            return 0
        count: int = self.database.row(f"SELECT count(*) FROM {self.rows} WHERE NOT ({self.kept})")[0]
        return count if count > MOST_LEFT_OUT_LISTED else 0

    def rows_set_aside(self, where: str = "TRUE") -> tuple[pd.DataFrame, pd.DataFrame]:
        """Two frames on the rows that are set aside: their file, line and reason; and the rows as the file has them."""
        nothing = pd.DataFrame(columns=["file", "line", "reason"]), pd.DataFrame()
        if not self._checks:
            return nothing
        if self.count_unlisted():
            where = f"{where} AND {self.kept}"
        checked = f"SELECT place, {self._first_check_met} AS met FROM {self.rows} WHERE {where}"
        found = self.database.arrays(
            f"SELECT place, min(met) AS met FROM ({checked}) WHERE met IS NOT NULL GROUP BY place ORDER BY place"
        )
        if not len(found["place"]):
            return nothing
        files, lines = self.source.origins(found["place"])
        reasons = np.array([check.reason for check in self._checks], dtype=object)[found["met"]]
        origins = pd.DataFrame({"file": files.to_pylist(), "line": lines, "reason": reasons})
        return origins, self.source.as_written(found["place"])


def _concatenated(frames: Sequence[pd.DataFrame], kinds: Mapping[str, str]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    # One file may hold a level as a number, and another as text.
    as_text = {name: "string[pyarrow]" for name, kind in kinds.items() if kind == "levels"}
    return pd.concat([frame.astype(as_text) for frame in frames])


def _whole_or_text(levels: Any) -> Any:
    """The levels as whole numbers, where those spell them exactly, since keys are then joined far faster."""
    if pa.types.is_integer(levels.type):
        return levels.cast(pa.int64())
    if levels.null_count == len(levels):
        return pa.nulls(len(levels), pa.string())
    if pa.types.is_dictionary(levels.type):
        return levels
    digits = pc.and_(pc.ascii_is_decimal(levels), pc.less(pc.binary_length(levels), 19))
    padded = pc.and_(pc.starts_with(levels, "0"), pc.not_equal(levels, "0"))
    return levels.cast(pa.int64()) if pc.all(pc.and_not(digits, padded)).as_py() else levels
