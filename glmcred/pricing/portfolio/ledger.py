"""A file's rows in DuckDB, on their way into a fit: their faults, and why each row that is set aside was.

A set of rows is a condition in SQL. Checks are gathered and run together, so sound data takes few queries.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.data.reader import Fault
from glmcred.data.reader.grid import shortened
from glmcred.errors import DataError, counted, listed, warn
from glmcred.pricing.portfolio.database import Database
from glmcred.pricing.portfolio.portfolio import unused_name
from glmcred.pricing.portfolio.reconciliation import Account
from glmcred.pricing.portfolio.sources import Piece, Source, Wanted


class Line(NamedTuple):
    """The rows of one cover that share a fate. `reason` is None for those used."""

    cover: int
    reason: str | None
    first: list[int]
    totals: list[float]
    """Their number, and the sum of each measure."""


class _Check(NamedTuple):
    rows: str
    reason: str
    remedy: str | None
    """None where the rows are set aside for no fault of their own."""
    cell: str | None = None


class Ledger:
    """`rows` has `place`, the columns that were read, and what has been derived from them."""

    def __init__(
        self,
        database: Database,
        source: Source,
        wanted: Wanted,
        known: Mapping[str, Collection[str]] | None = None,
        *,
        stop_at_bad_rows: bool,
    ) -> None:
        self.database, self.source, self.stop_at_bad_rows = database, source, stop_at_bad_rows
        self.errors: list[str] = []
        """Faults that bad_rows cannot mend."""
        self.months: set[str] = set()
        self.length, self.rows = 0, ""
        self._aliases = {name: f"c{place}" for place, name in enumerate(wanted.kinds)}
        self._types: dict[str, str] = {}
        self._derived: set[str] = set()
        self._flaws: list[Fault] = []
        self.frame = pd.DataFrame()
        """The columns as they were read, unless they are beyond memory."""
        self._load(source.pieces(wanted, known))
        self.faults = source.describe(self._flaws)
        reasons = dict.fromkeys(flaw.reason for flaw in self._flaws)
        self._aside = [_Check(self._flawed(f for f in self._flaws if f.reason == each), each, None) for each in reasons]
        self._reviewed = len(self._aside)

    def _load(self, pieces: Iterable[Piece]) -> None:
        frames, kinds = [], {}
        for piece in pieces:
            self.length += len(piece.frame)
            self._flaws += piece.faults
            self.months.update(piece.scan.months)
            kinds = piece.wanted.kinds
            if self.database.on_disk:
                self.rows = self.database.store(self._in_arrow(piece.frame, kinds), self.rows)
            else:
                frames.append(piece.frame)
        del piece
        if frames:
            self.frame = _joined(frames, kinds)
            self.rows = self.database.view(self._in_arrow(self.frame, kinds))
        pa.default_memory_pool().release_unused()

    def _in_arrow(self, frame: pd.DataFrame, kinds: Mapping[str, str]) -> pa.Table:
        columns = {"place": pa.array(frame.index.to_numpy(np.int64))}
        for name, kind in kinds.items():
            values = pa.array(frame[name], from_pandas=True)
            if kind == "numbers":
                values = values.cast(pa.float64(), safe=False) if self.database.on_disk else values
            elif kind == "levels":
                values = _whole_or_text(values)
            own = "whole" if kind == "levels" and values.type == pa.int64() else kind
            if self._types.setdefault(name, own) == "whole" and own != "whole":
                self._types[name] = own
                self.database.rows(f"ALTER TABLE {self.rows} ALTER {self._aliases[name]} TYPE TEXT")
            columns[self._aliases[name]] = values
        return pa.table(columns)

    def _flawed(self, flaws: Iterable[Fault]) -> str:
        places = [flaw.lines for flaw in flaws]
        if not places:
            return "FALSE"
        return f"place IN (FROM {self.database.view(pa.table({'place': np.concatenate(places)}))})"

    @property
    def names(self) -> list[str]:
        return list(self._aliases)

    def column(self, name: str) -> str:
        return self._aliases[name]

    def kind(self, name: str) -> str:
        """'levels' (as text), 'whole' (levels that are all whole numbers), 'numbers' or 'dates'."""
        return self._types[name]

    def number(self, name: str | None) -> str:
        return f"TRY_CAST({'NULL' if name is None else self._aliases[name]} AS DOUBLE)"

    def key(self, name: str) -> str:
        """The column's `level_key`: as text, unless all are whole numbers."""
        cell, kind = self._aliases[name], self._types[name]
        if kind == "whole":
            return cell
        if kind == "dates":
            return f"replace(CAST({cell} AS TEXT), ' 00:00:00', '')"
        text = f"CAST({cell} AS TEXT)"
        return rf"""CASE WHEN {text} LIKE '%.%0' THEN regexp_replace({text}, '^(0|-?[1-9][0-9]*)\.0+$', '\1')
            WHEN {text} IN ('True', 'true', 'False', 'false') THEN upper({text}) ELSE {text} END"""

    def derive(self, **columns: str) -> None:
        added = "".join(f", {sql} AS {name}" for name, sql in columns.items())
        self.rows = f"(SELECT *{added} FROM {self.rows})"
        self._derived.update(columns)

    def has(self, derived: str) -> bool:
        return derived in self._derived

    def of_rows(self, rows: str) -> "Ledger":
        """A fresh ledger for rows that have places of this one's."""
        part = copy(self)
        part.rows, part.faults, part.errors, part._aside, part._reviewed = rows, [], [], [], 0
        part._derived = set()
        return part

    @property
    def used(self) -> str:
        return f"({self._reason}) IS NULL" if self._aside else "TRUE"

    @property
    def _reason(self) -> str:
        """A row keeps the first reason that it is given."""
        cases = " ".join(f"WHEN {check.rows} THEN {number}" for number, check in enumerate(self._aside))
        return f"CASE {cases} END" if cases else "CAST(NULL AS INTEGER)"

    def set_aside(self, rows: str, reason: str) -> None:
        self._aside.append(_Check(rows, reason, None))

    def check(self, faulty: str, reason: str, remedy: str = "Correct or remove them.", cell: str | None = None) -> None:
        """Look for bad rows. `reason` is what they have, and `cell` the column whose values the message shows."""
        if (check := _Check(faulty, reason, remedy, cell)) not in self._aside:
            self._aside.append(check)

    def require(self, name: str, remedy: str = "Fill them in or remove them.", where: str = "TRUE") -> None:
        """An empty cell is a fault. One that the reader emptied has its own fault already."""
        flawed = self._flawed(flaw for flaw in self._flaws if flaw.column in (name, None))
        reason = f"a missing value in '{name}'"
        if where != "TRUE" or reason not in (check.reason for check in self._aside):
            self.check(f"{self._aliases[name]} IS NULL AND ({where}) AND NOT {flawed}", reason, remedy)

    def review(self) -> None:
        """Run the checks that are waiting, and forget those that find nothing."""
        waiting = self._aside[self._reviewed :]
        if not waiting:
            return
        counts = ", ".join(f"count(CASE WHEN {check.rows} THEN 1 END)" for check in waiting)
        found = self.database.row(f"SELECT {counts} FROM {self.rows}")
        self._aside[self._reviewed :] = met = [check for check, count in zip(waiting, found, strict=True) if count]
        self._reviewed = len(self._aside)
        for check in (check for check in met if check.remedy is not None):
            count, places = self.find(check.rows)
            values = f": {self.values(check.cell, check.rows)}" if check.cell else ""
            fault = f"{counted(count, 'row has', 'rows have')} {check.reason}{values} ({places}). {check.remedy}"
            self.faults += [fault] * (fault not in self.faults)

    def find(self, rows: str) -> tuple[int, str]:
        """How many rows meet the condition, and the first of them in words."""
        count, first = self.database.row(f"SELECT count(*), min(place, 5) FROM {self.rows} WHERE {rows}")
        return count, self.source.name_rows(first or [], count)

    def values(self, cell: str, rows: str = "TRUE") -> str:
        """The first of the different values in these rows, in words."""
        distinct = f"SELECT COALESCE(CAST({cell} AS TEXT), '') AS cell, min(place) AS first FROM {self.rows}"
        query = f"SELECT count(*), min_by(cell, first, 5) FROM ({distinct} WHERE {rows} GROUP BY ALL)"
        total, texts = self.database.row(query)
        return listed([f"'{shortened(text)}'" for text in texts or ()], total=total)

    def lines(self, measures: Iterable[str], cover: str = "0", where: str = "TRUE") -> list[Line]:
        """Where the rows went. A value that cannot be read counts as 0."""
        sums = "".join(f", COALESCE(fsum({measure}), 0)" for measure in measures)
        query = f"""SELECT CAST({cover} AS INTEGER) AS own, {self._reason} AS fate, min(place, 5), count(*){sums}
            FROM {self.rows} WHERE {where} GROUP BY ALL ORDER BY fate, own"""
        return [
            Line(own, None if fate is None else self._aside[fate].reason, first, totals)
            for own, fate, first, *totals in self.database.rows(query)
        ]

    def rows_set_aside(self, where: str = "TRUE") -> tuple[pd.DataFrame, pd.DataFrame]:
        """Their file, line and reason; and the rows as the file has them."""
        fates = f"SELECT place, {self._reason} AS fate FROM {self.rows} WHERE {where}"
        query = f"SELECT place, min(fate) AS fate FROM ({fates}) WHERE fate IS NOT NULL GROUP BY place ORDER BY place"
        found: Any = self.database.connection.execute(query).fetchnumpy() if self._aside else {"place": ()}
        if not len(found["place"]):
            return pd.DataFrame(columns=["file", "line", "reason"]), pd.DataFrame()
        files, lines = self.source.origins(found["place"])
        reasons = np.array([check.reason for check in self._aside], dtype=object)[found["fate"]]
        origin = pd.DataFrame({"file": files.to_pylist(), "line": lines, "reason": reasons})
        return origin, self.source.as_written(found["place"])


def _joined(frames: Sequence[pd.DataFrame], kinds: Mapping[str, str]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    # One file may hold a level as a number, and another as text.
    as_text = {name: "string[pyarrow]" for name, kind in kinds.items() if kind == "levels"}
    return pd.concat([frame.astype(as_text) for frame in frames])


def _whole_or_text(levels: Any) -> Any:
    """Keys are joined far faster as numbers, where those spell them exactly."""
    if pa.types.is_integer(levels.type):
        return levels.cast(pa.int64())
    if levels.null_count == len(levels):
        return pa.nulls(len(levels), pa.string())
    if pa.types.is_dictionary(levels.type):
        return levels
    digits = pc.and_(pc.ascii_is_decimal(levels), pc.less(pc.binary_length(levels), 19))
    padded = pc.and_(pc.starts_with(levels, "0"), pc.not_equal(levels, "0"))
    return levels.cast(pa.int64()) if pc.all(pc.and_not(digits, padded)).as_py() else levels


def account_of(lines: Iterable[Line], headings: Sequence[str]) -> Account:
    totals: dict[str | None, Any] = {}
    for line in lines:
        totals[line.reason] = totals.get(line.reason, 0) + np.array(line.totals[: len(headings)])
    nothing = np.zeros(len(headings))
    set_aside = {reason: each.tolist() for reason, each in totals.items() if reason is not None}
    return Account(
        tuple(headings), sum(totals.values(), nothing).tolist(), set_aside, totals.get(None, nothing).tolist()
    )


def settle(ledgers: Sequence[Ledger]) -> None:
    """Stop with every fault of every file, or warn of the bad rows that are set aside on request."""
    parts = []
    for ledger in ledgers:
        ledger.review()
        bad_rows, source = ledger.faults, ledger.source
        if not ledger.stop_at_bad_rows:
            for fault in bad_rows:
                warn(f"Set aside from '{source.name}': {fault}")
            bad_rows = []
        if faults := ledger.errors + bad_rows:
            has = "have" if len(source.paths) > 1 else "has"
            parts.append("\n- ".join([f"{source.title} {has} {counted(len(faults), 'fault')}:", *faults]))
        if bad_rows:
            parts.append(f'To fit without the bad rows, set bad_rows = "set_aside" in [{source.section}].')
    if parts:
        raise DataError("\n".join(parts))


def set_aside_table(pieces: Sequence[tuple[pd.DataFrame, pd.DataFrame]]) -> pd.DataFrame:
    """One table for all files. A user's column that is called as one of the first three gains an underscore."""
    origin = pd.concat([origin.astype(object) for origin, _ in pieces], ignore_index=True)
    tables = []
    for _, rows in pieces:
        names = list(origin.columns)
        for column in rows.columns:
            names.append(unused_name(str(column), names))
        tables.append(rows.set_axis(names[len(origin.columns) :], axis=1))
    return pd.concat([origin, pd.concat(tables, ignore_index=True)], axis=1)
