"""From a tariff to a sqlglot query: a join for each table, on keys that match at most one of its rows."""

import math
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

from sqlglot import exp

from glmcred.data.axes import Axis, Groups, Intervals, Levels
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import Band, KeyedTable, banded, distinct_names, levels_by_column
from glmcred.tariff.core.listing import rate_columns
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable, LinearTable, Table
from glmcred.tariff.formats.lookups import FAR, default_of, listed_rows, open_axes, spellings, unseen_key
from glmcred.tariff.formats.sql.dialects import Dialect, chain
from glmcred.tariff.formats.sql.values import Value

POLICY = "p"


@dataclass(eq=False)
class Lookup:
    """The tables that have the same rows, as one table in the database."""

    tables: list[KeyedTable] = field(default_factory=list)
    alias: str = ""

    @cached_property
    def columns(self) -> dict[str, str]:
        """Each column's name, and what it holds: 'key', 'flag', 'edge' or 'relativity'."""
        columns: dict[str, str] = {}
        for place, cut in enumerate(banded(self.tables[0]), 1):
            band = {f"missing_{place}": "flag", f"from_{place}": "edge", f"below_{place}": "edge"}
            columns |= band if cut else {f"level_{place}": "key"}
        return columns | {f"relativity_{place}": "relativity" for place in range(1, len(self.tables) + 1)}

    @cached_property
    def rows(self) -> list[list[str | float]]:
        cuts, rows = banded(self.tables[0]), []
        relativities = [table.relativity.tolist() for table in self.tables]
        for row, key in listed_rows(self.tables[0]).items():
            cells: list[str | float] = []
            for part, cut in zip(key, cuts, strict=True):
                if isinstance(part, Band):
                    cells += [0, max(part.lower, -FAR), min(part.upper, FAR)]
                else:
                    cells += [1, -FAR, FAR] if cut else [part]
            rows.append(cells + [each[row] for each in relativities])
        return rows

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        return levels_by_column(self.tables[:1])

    @cached_property
    def stored_name(self) -> str:
        """It ends in a checksum of the rows, so that a query never meets the tables of another tariff."""
        return f"{self.alias}_{zlib.crc32(ascii(self.rows).encode()):08x}"

    def literals(self, dialect: Dialect) -> Iterator[exp.Tuple]:
        makers: dict[str, Callable[[Any], exp.Expression]]
        makers = {"key": dialect.key, "flag": exp.Literal.number, "edge": dialect.exact, "relativity": dialect.double}
        for row in self.rows:
            cells = zip(self.columns.values(), row, strict=True)
            yield exp.Tuple(expressions=[makers[kind](value) for kind, value in cells])


class RatingQuery:
    """The pieces of the query, over policies that go by the alias POLICY."""

    def __init__(self, tariff: TariffRecord, dialect: Dialect, stored_as: Callable[[str], str] = str) -> None:
        """`stored_as` gives a column's name in the database."""
        self.tariff, self.dialect, self._stored_as = tariff, dialect, stored_as
        self._lookup_of: dict[Table, Lookup] = {}
        shared: dict[tuple[Axis, ...] | Groups, Lookup] = {}
        for table in dict.fromkeys(tariff._tables):
            if not isinstance(table, LinearTable):
                lookup = shared.setdefault(
                    table.groups if isinstance(table, CredibilityTable) else table.axes, Lookup()
                )
                lookup.tables.append(table)
                self._lookup_of[table] = lookup
        self.lookups = [lookup for lookup in shared.values() if lookup.rows]
        plain = (re.sub(r"[^a-z0-9]+", "_", each.tables[0].name.lower()).strip("_") for each in self.lookups)
        for lookup, alias in zip(self.lookups, distinct_names((f"tariff_{x}" for x in plain), longest=40), strict=True):
            lookup.alias = alias

    def value(self, column: str) -> Value:
        name = self.dialect.identifier(self._stored_as(column))
        return Value(exp.Column(this=name, table=exp.to_identifier(POLICY)), self.dialect)

    def select(self, policies: exp.Table, stored: Callable[[Lookup], exp.Table] | None = None) -> exp.Select:
        """The policies' columns and their rates. The tables are within the query, unless `stored` in the database."""
        covers = self.tariff._covers
        *by_cover, whole = rate_columns(covers, self.tariff.columns)
        rates = [
            exp.Alias(this=self.cover_rate(cover), alias=self.dialect.identifier(self._stored_as(name)))
            for name, cover in zip(by_cover, covers, strict=False)
        ]
        rates.append(exp.Alias(this=self.rate(), alias=exp.to_identifier(whole, quoted=whole != "rate")))
        query = exp.select(exp.Column(this=exp.Star(), table=exp.to_identifier(POLICY)), *rates, copy=False)
        query.from_(exp.alias_(policies, POLICY, table=True), copy=False)
        for lookup in self.lookups:
            table = exp.alias_(stored(lookup), lookup.alias, table=True) if stored else exp.table_(lookup.alias)
            query.join(table, on=self.condition(lookup), join_type="left", copy=False)
            if not stored:
                query.with_(lookup.alias, as_=self._inline(lookup), copy=False)
        return query

    def rate(self) -> exp.Expression:
        """The sum of the covers, plus fees, then limited, then raised to the minimum."""
        dialect, price, covers = self.dialect, self.tariff._price, self.tariff._covers
        cost = chain(exp.Add, list(map(self.cover_rate, covers)))
        if not price:
            return cost
        rate = chain(exp.Add, [cost, *(dialect.double(amount) for _, amount in price.fees)])
        case = exp.Case()
        if limit := price.limit:
            last, far = self.value(limit.column).number_or_zero(), dialect.double(FAR)
            case.when(dialect.sql("NOT COALESCE(x, -1) BETWEEN 0 AND y", x=last, y=far), exp.null(), copy=False)
            if limit.down is not None:
                lowest = dialect.sql("x * y", x=last, y=dialect.double(1 - limit.down))
                rate = dialect.sql(dialect.greatest, x=rate, y=lowest)
            if limit.up is not None:
                highest = dialect.sql("COALESCE(NULLIF(x, 0) * y, z)", x=last, y=dialect.double(1 + limit.up), z=far)
                rate = dialect.sql(dialect.least, x=rate, y=highest)
        if price.minimum:
            rate = dialect.sql(dialect.greatest, x=rate, y=dialect.double(price.minimum))
        if None not in (whens := dict.fromkeys(cover.when for cover in covers)):
            held = chain(exp.Add, [self.value(str(when)).has_cover() for when in whens])
            case.when(held.eq(0), dialect.double(0), copy=False)
        # GREATEST and LEAST pass over NULL in most databases, so a policy without a rate must not reach them.
        return case.when(cost > 0, rate, copy=False)

    def cover_rate(self, cover: Cover) -> exp.Expression:
        dialect = self.dialect
        figures = map(dialect.double, [cover.base_rate, *(factor for _, factor in cover.loadings)])
        rate = chain(exp.Mul, [*figures, *map(self.relativity, cover.tables)])
        if cover.when is None:
            return rate
        held = self.value(cover.when).has_cover()
        return dialect.sql("CASE h WHEN 1 THEN x WHEN 0 THEN y END", h=held, x=rate, y=dialect.double(0))

    def relativity(self, table: Table) -> exp.Expression:
        """NULL where `Tariff.predict` would refuse the policy."""
        if isinstance(table, LinearTable):
            return self._linear(table)
        lookup = self._lookup_of[table]
        found = exp.column(f"relativity_{lookup.tables.index(table) + 1}", table=lookup.alias)
        if (default := default_of(table)) is None:
            return found
        missing = isinstance(table, CredibilityTable) and table.groups.missing
        usable = [
            self.value(column).has_band() if cut else self.value(column).may_be_new(lookup.levels[column], missing)
            for column, cut in zip(table.columns, banded(table), strict=True)
        ]
        if_new = exp.Case().when(chain(exp.And, usable), self.dialect.double(default), copy=False)
        return exp.Coalesce(this=found, expressions=[if_new]) if lookup.rows else if_new

    def condition(self, lookup: Lookup) -> exp.Expression:
        table, tests = lookup.tables[0], list[exp.Expression]()
        with_unseen = {axis.column: axis for axis in open_axes(table)}
        for place, (column, cut) in enumerate(zip(table.columns, banded(table), strict=True), 1):
            level, flag, lower, upper = (
                exp.column(f"{name}_{place}", table=lookup.alias) for name in ("level", "missing", "from", "below")
            )
            value = self.value(column)
            if not cut:
                key = value.key(lookup.levels[column])
                if axis := with_unseen.get(column):
                    unseen = self.dialect.key(unseen_key(axis.keys))
                    key = exp.Case().when(self.is_listed(axis), key, copy=False)
                    key.when(value.may_be_new(axis.keys, allow_missing=False), unseen, copy=False)
                tests.append(exp.EQ(this=level, expression=key))
                continue
            tests.append(self.dialect.sql("a = CASE WHEN m THEN 1 ELSE 0 END", a=flag, m=value.is_missing_number()))
            bands = table.groups.bands_of(column) if isinstance(table, CredibilityTable) else table.axes[place - 1]
            assert isinstance(bands, Intervals)
            tests += self._in_band(value, bands, lower, upper)
        return chain(exp.And, tests)

    def _in_band(self, value: Value, bands: Intervals, lower: exp.Column, upper: exp.Column) -> list[exp.Expression]:
        dialect = self.dialect
        if not dialect.band_start:
            number = value.number_or_zero() if bands.missing else value.number()
            return [exp.LTE(this=lower, expression=number), exp.GT(this=upper, expression=number.copy())]
        starts = exp.Literal.string(f"{{{','.join(repr(float(edge)) for edge in (-FAR, *bands.edges, FAR))}}}")
        start = dialect.sql(dialect.band_start, x=value.number(), edges=starts)
        missing, far = value.is_missing_number(), dialect.double(-FAR)
        return [dialect.sql("a = CASE WHEN m THEN y ELSE x END", a=lower, m=missing, y=far, x=start)]

    def is_listed(self, axis: Levels) -> exp.Expression:
        keys = list(map(self.dialect.key, spellings(axis.keys).values()))
        return exp.In(this=self.value(axis.column).key(axis.keys), expressions=keys)

    def _linear(self, table: LinearTable) -> exp.Expression:
        dialect, x = self.dialect, self.value(table.column).number()
        if table.log:
            x = dialect.sql("LN(CASE WHEN x > 0 THEN x END)", x=x)
        centre = dialect.double(math.log(table.base) if table.log else table.base)
        exponent = dialect.sql("a * (x - (b))", a=dialect.double(table.coefficient), x=x, b=centre)
        return dialect.sql("CASE WHEN ABS(x) < 700 THEN EXP(x) END", x=exponent)

    def _inline(self, lookup: Lookup) -> exp.Query:
        rows, names = list(lookup.literals(self.dialect)), list(lookup.columns)
        # Snowflake limits the length of one list of VALUES, and SQLite misjudges a long one and then uses no index.
        size = 16_000 if self.dialect.name in ("snowflake", "sqlite") else len(rows)
        pieces = [self._values(rows[start : start + size], names) for start in range(0, len(rows), size)]
        return reduce(lambda left, right: exp.union(left, right, distinct=False, copy=False), pieces)

    def _values(self, rows: list[exp.Tuple], names: list[str]) -> exp.Query:
        if self.dialect.name == "sqlite":
            # SQLite names the columns of VALUES itself.
            columns = [exp.alias_(exp.column(f"column{place}"), name) for place, name in enumerate(names, 1)]
            return exp.select(*columns).from_(exp.Values(expressions=rows), copy=False)
        alias = exp.TableAlias(this=exp.to_identifier("t"), columns=list(map(exp.to_identifier, names)))
        return exp.select(*names).from_(exp.Values(expressions=rows, alias=alias), copy=False)
