"""A tariff's SQL query run on an engine's frame, after the checks that rating in memory makes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from sqlglot import exp

from glmcred.data.axes import Groups, Levels, Unseen, in_bands
from glmcred.data.columns import require_columns, row_counts
from glmcred.data.engine.backends import POLICY
from glmcred.data.engine.checks import witnesses
from glmcred.data.engine.source import Source
from glmcred.data.levels import encode, encode_path
from glmcred.errors import DataError, counted, diverted_warnings, quoted
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.keys import number_columns
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Table
from glmcred.tariff.formats.lookups import default_of, open_axes
from glmcred.tariff.formats.sql.dialects import DIALECTS, Dialect
from glmcred.tariff.formats.sql.query import Lookup, RatingQuery
from glmcred.tariff.formats.sql.values import Value

_TYPES = {"key": pa.string(), "flag": pa.int32(), "edge": pa.float64(), "relativity": pa.float64()}
_CHANGED = "'glmcred: a row that cannot be rated has appeared since the data was checked. Call predict again.'"


class Checked(NamedTuple):
    tariff: TariffRecord
    """It has a rate for every row: unseen levels that go at the base level are in its tables."""
    rows: int
    new: Mapping[str, int]
    """By credibility table or shrunk column, the rows of groups or levels that it does not list."""
    at_base: Mapping[str, int]
    """By column, the rows of unseen levels."""


def check_policies(source: Source, tariff: TariffRecord, unseen: Unseen) -> Checked:
    """The errors and warnings of `Tariff.predict`. The engine finds the rows, and the tables then see their values."""
    require_columns(source, tariff.columns)
    checks, covers, rows = _TableChecks(unseen), list(tariff._covers), None
    for when in dict.fromkeys(cover.when for cover in covers):
        tables = dict.fromkeys(table for cover in covers if cover.when == when for table in cover.tables)
        count, widened = checks.run(source if when is None else _with_cover(source, when), list(tables))
        rows = count if when is None else rows
        covers = [
            replace(c, tables=tuple(widened.get(t, t) for t in c.tables)) if c.when == when else c for c in covers
        ]
    if limit := tariff._price.limit:
        limit.bounds(witnesses(source, [limit.column]))
    rows = int(source.totals(["count(*)"])[0]) if rows is None else rows
    return Checked(replace(tariff, _covers=tuple(covers)), rows, checks.new, checks.at_base)


def with_rate(source: Source, tariff: TariffRecord, *, by_cover: bool = False) -> Source:
    """With the column `rate`, and `by_cover` also rate0, rate1 and so on. The tariff has passed `check_policies`."""
    query = _Query(tariff, source)
    rates = {f"rate{place}": query.cover_rate(cover) for place, cover in enumerate(tariff._covers) if by_cover}
    # The frame is lazy, so its data may change after the checks. The query then fails, rather than give NULL.
    failure = f"{source.backend.failure}({_CHANGED})"
    rates["rate"] = query.rate()
    return query.joined({name: f"COALESCE({query.text(rate)}, {failure})" for name, rate in rates.items()})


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


class _TableChecks:
    def __init__(self, unseen: Unseen) -> None:
        self.unseen = unseen
        self.new: dict[str, int] = {}
        self.at_base: dict[str, int] = {}

    def run(self, source: Source, tables: Sequence[Table]) -> tuple[int, dict[Table, Table]]:
        """In one pass if all is well. It gives the number of rows, and the tables that had to take unseen levels."""
        if texts := sorted(each for each in number_columns(tables) if source.kind(each) not in ("number", "decimal")):
            witnesses(source, (), texts)
        query = _Query(TariffRecord((Cover(1.0, tuple(tables)),)), source)
        unlisted = [query.unlisted(table) for table in tables]
        flags = {f"refused{place}": query.refused(table) for place, table in enumerate(tables)}
        flags |= {f"new{place}_{n}": sql for place, own in enumerate(unlisted) for n, sql in enumerate(own.values())}
        flagged = query.joined(flags)
        rows, *found = map(int, flagged.totals(["count(*)", *(f"count(CASE WHEN {x} THEN 1 END)" for x in flags)]))
        counts, widened = dict(zip(flags, found, strict=True)), {}
        for place, table in enumerate(tables):
            if counts[f"refused{place}"]:
                widened[table] = self._widened(table, flagged.where(f"refused{place}"))
            for n, axis in enumerate(unlisted[place]):
                name, count = axis.column if isinstance(axis, Levels) else table.name, counts[f"new{place}_{n}"]
                self.new[name] = max(count, self.new.get(name, 0))
                if count:
                    _warn_of_new(axis, table, flagged.where(f"new{place}_{n}"), count < rows)
        return rows, widened

    def _widened(self, table: Table, refused: Source) -> Table:
        """Raises what the table has against the rows; or else adds their unseen levels, rated as the base level."""
        if not isinstance(table, GridTable):
            frame = refused.tally(refused.levels(table.columns)).frame
            with diverted_warnings():
                table.rate(frame, self.unseen)
            raise _misread_by(table, frame)
        axes, relativity = list(table.axes), table.relativity.reshape(table.shape)
        for side, (axis, base) in enumerate(zip(table.axes, table.base, strict=True)):
            frame = refused.tally(refused.levels([axis.column])).frame
            if isinstance(axis, Levels) and axis.unseen:
                with diverted_warnings():
                    axis.locate(frame)
                continue
            axis.locate(frame, base if self.unseen == "base" else None)
            if isinstance(axis, Levels):
                coded = encode(frame, axis.column, allow_missing=True, ordered=False, known=axis.keys)
                unknown = ~pd.Index(coded.keys).isin(axis.keys)
                if added := [key for key, is_unknown in zip(coded.keys, unknown, strict=True) if is_unknown]:
                    count = int(row_counts(frame)[unknown[coded.codes]].sum())
                    self.at_base[axis.column] = max(count, self.at_base.get(axis.column, 0))
                    axes[side] = Levels(axis.column, (*axis.keys, *added))
                    relativity = relativity.take([*range(axis.size), *[base] * len(added)], axis=side)
        if tuple(axes) == table.axes:
            raise _misread_by(table, frame)
        return GridTable(tuple(axes), np.ravel(relativity), table.base)


def _warn_of_new(axis: Levels | Groups, table: Table, strangers: Source, others_match: bool) -> None:
    """What the engine has not found must be new to Python too."""
    columns = (axis.column,) if isinstance(axis, Levels) else axis.columns
    frame = strangers.tally(strangers.levels(columns)).frame
    if isinstance(axis, Levels):
        levels = encode(frame, axis.column, allow_missing=True, ordered=False, known=axis.keys).keys
        if any(key in axis.row_of for key in levels):
            raise _misread_by(table, frame)
        axis.warn_of_unseen(levels, len(levels) + others_match)
        return
    frame = in_bands(frame, columns, axis.bands)
    path = encode_path(frame, columns, allow_missing=True, ordered=False, known=axis.levels)
    groups = Groups.of(path).keys
    if any(key in axis.row_of for key in groups):
        raise _misread_by(table, frame)
    axis.warn_of_unseen(groups, len(groups) + others_match)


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

    def value(self, column: str) -> Value:
        return _TypedValue(self._source, column, self.dialect)

    def refused(self, table: Table) -> str:
        return f"({self.text(self.relativity(table))}) IS NULL"

    def unlisted(self, table: Table) -> dict[Levels | Groups, str]:
        """For the groups, or each axis, that rates new levels: the test for a policy that has one."""
        if isinstance(table, LinearTable):
            return {}
        if default_of(table) is None:
            return {axis: f"NOT {self.text(self.is_listed(axis))}" for axis in open_axes(table)}
        lookup = self._lookup_of[table]
        axis = table.groups if isinstance(table, CredibilityTable) else table.axes[0]
        assert isinstance(axis, Levels | Groups)
        return {axis: f"{lookup.alias}.relativity_1 IS NULL" if lookup.rows else "TRUE"}

    def joined(self, added: Mapping[str, str]) -> Source:
        """The policies with further columns, whose SQL may name the tariff's tables."""
        source, backend = self._source, self._source.backend
        numbers = {f"n{source.alias(column)}": source.number(column) for column in self.tariff.columns}
        frame = backend.as_policies(source.derive(**numbers).frame)
        for lookup in self.lookups:
            frame = backend.join(frame, source.frame, _table(lookup), lookup.alias, self.text(self.condition(lookup)))
        own = [f"{POLICY}.{alias}" for alias in source.frame.columns]
        return source.on(backend.select(frame, [*own, *(f"{sql} AS {name}" for name, sql in added.items())]))

    def text(self, node: exp.Expression) -> str:
        return node.sql(self.dialect.name)


def _table(lookup: Lookup) -> pa.Table:
    columns = zip(lookup.columns.items(), zip(*lookup.rows, strict=True), strict=True)
    return pa.table({name: pa.array(values, _TYPES[kind]) for (name, kind), values in columns})
