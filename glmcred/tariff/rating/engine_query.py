"""A tariff's SQL query run on an engine's frame, after the checks that rating in memory makes.

The engine finds the rows that the query does not know. Their distinct values are fetched, and the tables flag and treat
those just as they do in memory.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from sqlglot import exp

from glmcred.data.axes import Groups, Intervals, Levels
from glmcred.data.columns import require_columns, row_counts
from glmcred.data.engine.backends import POLICY
from glmcred.data.engine.checks import witnesses
from glmcred.data.engine.source import Source, double
from glmcred.data.keys import MISSING
from glmcred.data.status import FlaggedRows, Status, StatusCount, Treatment, treat
from glmcred.errors import DataError, counted, diverted_warnings, pass_on, quoted
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.keys import number_columns
from glmcred.tariff.core.price import NUDGE
from glmcred.tariff.core.record import (
    TariffRecord,
    covers_of,
    definitions_of,
    price_of,
    rated_columns,
    with_covers,
    with_price,
)
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable, KeyedTable, LinearTable, Table
from glmcred.tariff.formats.lookups import open_axes
from glmcred.tariff.formats.sql.dialects import DIALECTS, Dialect
from glmcred.tariff.formats.sql.query import Lookup, RatingQuery
from glmcred.tariff.formats.sql.values import Value
from glmcred.tariff.rating.engine_derived import DerivedSource

_TYPES = {"key": pa.string(), "flag": pa.int32(), "edge": pa.float64(), "relativity": pa.float64()}
_CHANGED = "'glmcred: a row that cannot be rated has appeared since the data was checked. Call predict again.'"


class Checked(NamedTuple):
    tariff: TariffRecord
    """Its tables have taken in the values that the treatment rates at the base."""
    rows: int
    counts: list[StatusCount]
    """For each column and status. Where several tables flag one column, the count is the largest of theirs."""


def check_policies(source: Source, tariff: TariffRecord, treatment: Treatment) -> Checked:
    """Give the errors and warnings of rating in memory, in one pass for each kind of cover if all is well."""
    source = DerivedSource(source, definitions_of(tariff))
    require_columns(source, rated_columns(tariff))
    source.check()
    checks = _TableChecks(treatment)
    covers = list(covers_of(tariff))
    rows = None
    for when in dict.fromkeys(cover.when for cover in covers):
        tables = list(dict.fromkeys(table for cover in covers if cover.when == when for table in cover.tables))
        if when is None:
            rows, widened = checks.run(source, tables)
        else:
            _, widened = checks.run(_with_cover(source, when), tables)
        for place, cover in enumerate(covers):
            if cover.when == when:
                covers[place] = replace(cover, tables=tuple(widened.get(table, table) for table in cover.tables))
    limit = price_of(tariff).limit
    if limit:
        limit.bounds(witnesses(source, [limit.column]))
    if rows is None:
        rows = int(source.totals(["count(*)"])[0])
    return Checked(with_covers(tariff, covers), rows, largest_counts(checks.counts))


def warn_of_free_cover(source: Source, tariff: TariffRecord) -> None:
    """As in memory. It takes a pass, so it is left out where the minimum rules a rate of 0 out."""
    price = price_of(tariff)
    if not price.rounding or (price.minimum or 0) >= price.rounding:
        return
    rated = with_rate(source, with_price(tariff, replace(price, rounding=None)))
    is_free = f"rate > 0 AND rate < {double(price.rounding / 2 / NUDGE)}"
    price.warn_of_free_cover(int(rated.totals([f"count(CASE WHEN {is_free} THEN 1 END)"])[0]))


def largest_counts(counts: Iterable[StatusCount]) -> list[StatusCount]:
    """One count for each column and status."""
    largest: dict[tuple[str, Status], StatusCount] = {}
    for count in counts:
        earlier = largest.get((count.column, count.status), count)
        values = tuple(dict.fromkeys(earlier.values + count.values))
        largest[count.column, count.status] = count._replace(rows=max(earlier.rows, count.rows), values=values)
    return list(largest.values())


def with_rate(source: Source, tariff: TariffRecord, *, may_be_null: bool = False) -> Source:
    """The policies with the column `rate`. The tariff has passed `check_policies`."""
    query = _Query(tariff, DerivedSource(source, definitions_of(tariff)))
    rate = query.text(query.rate())
    if not may_be_null:
        # The frame is lazy, so its data may change after the checks. The query then fails, rather than give NULL.
        rate = f"COALESCE({rate}, {source.backend.failure}({_CHANGED}))"
    rated = query.joined({"rate": rate}).frame
    return source.on(source.backend.select(rated, [*source.frame.columns, "rate"]))


def rated_frame(source: Source, tariff: TariffRecord) -> Any:
    """The user's frame, row for row, and `rate`."""
    backend = source.backend
    rated = with_rate(source.on(backend.with_places(source.frame)), tariff).frame
    return backend.renamed(backend.select_in_order(rated, [*source.aliases, "rate"]), [*source.columns, "rate"])


def _with_cover(source: Source, column: str) -> Source:
    """The policies that have an optional cover. Its tables never see the others."""
    dialect = DIALECTS[source.backend.name]
    held = Value(exp.column(source.alias(column)), dialect).has_cover().sql(dialect.name)
    unclear = source.tally(source.levels([column]), where=f"{held} IS NULL").frame
    if len(unclear):
        has_cover(unclear, column)
        raise _misread(f"'{column}'", unclear, "true or false")
    return source.where(f"{held} = 1")


class _LinearOrBase(LinearTable):
    """A linear table that rates at its base where its formula gives no relativity."""


class _InterpolatedOrBase(InterpolatedTable):
    """The same of a table that interpolates."""


class _TableChecks:
    def __init__(self, treatment: Treatment) -> None:
        self.treatment = treatment
        self.counts: list[StatusCount] = []

    def run(self, source: Source, tables: Sequence[Table]) -> tuple[int, dict[Table, Table]]:
        """The number of rows, and the tables that had to take in further values."""
        texts = sorted(column for column in number_columns(tables) if source.kind(column) not in ("number", "decimal"))
        if texts:
            witnesses(source, (), texts)
        query = _Query(TariffRecord((Cover(1.0, tuple(tables)),)), source)
        unlisted = [query.unlisted(table) for table in tables]
        tests = {}
        for place, table in enumerate(tables):
            tests[f"refused{place}"] = query.refused(table)
            tests |= {f"new{place}_{side}": sql for side, sql in enumerate(unlisted[place].values())}
        tested = query.joined(tests)
        rows, *found = map(int, tested.totals(["count(*)", *(f"count(CASE WHEN {test} THEN 1 END)" for test in tests)]))
        counts = dict(zip(tests, found, strict=True))
        widened = {}
        for place, table in enumerate(tables):
            if counts[f"refused{place}"]:
                widened[table] = self._treated(table, tested.where(f"refused{place}"))
            for side, axis in enumerate(unlisted[place]):
                test = f"new{place}_{side}"
                if counts[test]:
                    self._note_new(axis, table, tested.where(test), others_match=counts[test] < rows)
        return rows, widened

    def _treated(self, table: Table, refused: Source) -> Table:
        """Raise what the treatment has against the rows, or else give a table that rates them as it asks."""
        if isinstance(table, GridTable):
            return self._treated_grid(table, refused)
        frame = _distinct(refused, table.columns)
        with diverted_warnings():
            table.rate(frame, self.treatment)
        if not self._unratable(table.flags(frame), frame):
            raise _misread_by(table, frame)
        if self.treatment == "leave out":
            return table
        if isinstance(table, CredibilityTable):
            return replace(table, groups=replace(table.groups, missing=True))
        if isinstance(table, InterpolatedTable):
            return _InterpolatedOrBase(table.column, table.points, table.relativity, table.base_row)
        return _LinearOrBase(table.column, table.log, table.coefficient, table.base)

    def _treated_grid(self, table: GridTable, refused: Source) -> GridTable:
        """Each axis is checked by itself, since the combinations of their values may be too many to fetch."""
        widened = table
        is_explained = False
        for side, axis in enumerate(table.axes):
            frame = _distinct(refused, [axis.column])
            flags = self._unratable(axis.flags(frame), frame)
            treat(flags, self.treatment)
            if flags:
                is_explained = True
                widened = _taking_in(widened, side, flags)
        if not is_explained:
            raise _misread_by(table, frame)
        return table if self.treatment == "leave out" else widened

    def _unratable(self, flags: list[FlaggedRows], frame: pd.DataFrame) -> list[FlaggedRows]:
        """Those of the flags for which the table has no relativity. They are counted."""
        unratable = [flagged for flagged in flags if not flagged.is_ratable]
        self.counts += [flagged.counted_in(frame) for flagged in unratable]
        return unratable

    def _note_new(self, axis: Levels | Groups, table: Table, unlisted: Source, others_match: bool) -> None:
        """Count new levels, and warn as in memory. What the engine has not found must be unlisted for Python too."""
        frame = _distinct(unlisted, [axis.column] if isinstance(axis, Levels) else axis.columns)
        flags = axis.flags(frame)
        if not np.any([flagged.rows for flagged in flags], axis=0).all():
            raise _misread_by(table, frame)
        for flagged in flags:
            if flagged.status is Status.NEW:
                self.counts.append(flagged.counted_in(frame))
                warning = axis.warning_of_new(flagged.values, len(flagged.values) + others_match)
                if warning:
                    pass_on(warning)


def _distinct(source: Source, columns: Sequence[str]) -> pd.DataFrame:
    return source.tally(source.levels(columns)).frame


def _taking_in(table: GridTable, side: int, flags: Sequence[FlaggedRows]) -> GridTable:
    """The table with rows for the flagged values of one axis: copies of its unseen row, or else of its base."""
    axis = table.axes[side]
    if isinstance(axis, Intervals):
        return table.with_axis(side, replace(axis, missing=True), [*range(axis.size), table.base[side]])
    added: list[str] = []
    for flagged in flags:
        added += [MISSING] if flagged.status is Status.MISSING else flagged.values
    listed = len(axis.keys)
    copied = listed if axis.unseen else table.base[side]
    positions = [*range(listed), *(copied for _ in added), *range(listed, axis.size)]
    return table.with_axis(side, replace(axis, keys=(*axis.keys, *added)), positions)


def _misread_by(table: Table, frame: pd.DataFrame) -> DataError:
    return _misread(f"the table '{table.name}'", frame, "text or to a number, as the table has it")


def _misread(what: str, frame: pd.DataFrame, form: str) -> DataError:
    """For a type, such as a time of day, that the engine writes otherwise than Python does."""
    return DataError(
        f"The engine cannot match {counted(int(row_counts(frame).sum()), 'row')} to {what}, such as "
        f"{quoted(frame.iloc[:, -1].tolist(), 1)}. Cast {quoted(frame.columns)} to {form}."
    )


class _TypedValue(Value):
    """Here the column's type is known, which spares reading each number as text."""

    def __init__(self, source: Source, column: str, dialect: Dialect) -> None:
        super().__init__(exp.column(source.alias(column), table=POLICY), dialect)
        self._number = exp.column(f"n{source.alias(column)}", table=POLICY)

    def number(self) -> exp.Expression:
        return self._number.copy()

    def is_missing_number(self) -> exp.Expression:
        return self.number().is_(exp.null())


class _Query(RatingQuery):
    def __init__(self, tariff: TariffRecord, source: Source) -> None:
        super().__init__(tariff, DIALECTS[source.backend.name])
        self._source = source

    def _new_value(self, column: str) -> Value:
        return _TypedValue(self._source, column, self.dialect)

    def relativity(self, table: Table) -> exp.Expression:
        relativity = super().relativity(table)
        if isinstance(table, _LinearOrBase):
            return exp.Coalesce(this=relativity, expressions=[self.dialect.double(1)])
        if isinstance(table, _InterpolatedOrBase):
            return exp.Coalesce(this=relativity, expressions=[self.dialect.double(table.relativity[table.base_row])])
        return relativity

    def refused(self, table: Table) -> str:
        """The test for a policy that the table has no relativity for."""
        return f"({self.text(self.relativity(table))}) IS NULL"

    def unlisted(self, table: Table) -> dict[Levels | Groups, str]:
        """For the groups, or each axis, that rates new levels: the test for a policy that has one."""
        if not isinstance(table, KeyedTable):
            return {}
        if table.default is None:
            return {axis: f"NOT {self.text(self.is_listed(axis))}" for axis in open_axes(table)}
        lookup, name = self._found_in[table]
        axis = table.groups or table.axes[0]
        assert isinstance(axis, Levels | Groups)
        return {axis: f"{lookup.alias}.{name} IS NULL" if lookup.rows else "TRUE"}

    def joined(self, added: Mapping[str, str]) -> Source:
        """The policies with further columns, whose SQL may name the tariff's tables."""
        source = self._source
        backend = source.backend
        numbers = {f"n{source.alias(column)}": source.number(column) for column in rated_columns(self.tariff)}
        frame = backend.as_policies(source.derive(**numbers).frame)
        for lookup in self.lookups:
            frame = backend.join(frame, source.frame, _table(lookup), lookup.alias, self.text(self.condition(lookup)))
        own = [f"{POLICY}.{alias}" for alias in source.frame.columns]
        return source.on(backend.select(frame, [*own, *(f"{sql} AS {name}" for name, sql in added.items())]))

    def text(self, node: exp.Expression) -> str:
        return node.sql(self.dialect.name, copy=False)


def _table(lookup: Lookup) -> pa.Table:
    columns = zip(lookup.columns.items(), zip(*lookup.rows, strict=True), strict=True)
    return pa.table({name: pa.array(values, _TYPES[kind]) for (name, kind), values in columns})
