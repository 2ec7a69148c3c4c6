"""From a tariff to a sqlglot query: a join for each table, on keys that match at most one of its rows."""

import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from sqlglot import exp

from glmcred.arrays import Floats
from glmcred.data.axes import Axis, Groups, Intervals, Levels
from glmcred.tariff.core.continuous import LARGEST_EXPONENT
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import Band, banded, distinct_names, levels_by_column
from glmcred.tariff.core.price import ChangeLimit, Rounding
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of, tables_of
from glmcred.tariff.core.tables import GridTable, InterpolatedTable, KeyedTable, LinearTable, Table
from glmcred.tariff.formats.lookups import FAR, allows_missing_level, listed_rows, open_axes, spellings, unseen_key
from glmcred.tariff.formats.sql.dialects import Dialect, chain
from glmcred.tariff.formats.sql.values import DerivedValue, Value

POLICY = "p"
_MOST_VALUES = 16_000
"""Snowflake limits the length of one list of VALUES, and SQLite misjudges a long one and then uses no index."""


@dataclass(eq=False)
class Lookup:
    """The tables that have the same rows, as one table in the database."""

    keyed: KeyedTable
    """One of them, which gives the keys."""
    figures: dict[str, Floats] = field(default_factory=dict)
    """By the name of its column, a figure for each row."""
    alias: str = ""

    def add(self, stem: str, figures: Floats) -> str:
        """The name of the column that now holds the figures."""
        name = f"{stem}_{len(self.figures) + 1}"
        self.figures[name] = figures
        return name

    def column(self, name: str) -> exp.Column:
        return exp.column(name, table=self.alias)

    @cached_property
    def columns(self) -> dict[str, str]:
        """Each column's name, and what it holds: 'key', 'flag', 'edge' or 'relativity'."""
        columns: dict[str, str] = {}
        for place, is_banded in enumerate(banded(self.keyed), 1):
            band = {f"missing_{place}": "flag", f"from_{place}": "edge", f"below_{place}": "edge"}
            columns |= band if is_banded else {f"level_{place}": "key"}
        return columns | dict.fromkeys(self.figures, "relativity")

    @cached_property
    def rows(self) -> list[list[str | float]]:
        are_banded = banded(self.keyed)
        figures = [column.tolist() for column in self.figures.values()]
        rows = []
        for row, key in listed_rows(self.keyed).items():
            cells: list[str | float] = []
            for part, is_banded in zip(key, are_banded, strict=True):
                if isinstance(part, Band):
                    cells += [0, max(part.lower, -FAR), min(part.upper, FAR)]
                elif is_banded:
                    cells += [1, -FAR, FAR]
                else:
                    cells.append(part)
            rows.append(cells + [column[row] for column in figures])
        return rows

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        return levels_by_column([self.keyed])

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
        self.tariff = tariff
        self.dialect = dialect
        self._stored_as = stored_as
        self._values_by_column: dict[str, Value] = {}
        self._by_keys: dict[tuple[Axis, ...] | Groups, Lookup] = {}
        self._found_in: dict[Table, tuple[Lookup, str]] = {}
        """The lookup and the column in which each table's relativity stands."""
        self._slope_columns: dict[Table, str] = {}
        for table in dict.fromkeys(tables_of(tariff)):
            self._add(table)
        self.lookups = [lookup for lookup in self._by_keys.values() if lookup.rows]
        plain = (re.sub(r"[^a-z0-9]+", "_", lookup.keyed.name.lower()).strip("_") for lookup in self.lookups)
        aliases = distinct_names((f"tariff_{name}" for name in plain), longest=40)
        for lookup, alias in zip(self.lookups, aliases, strict=True):
            lookup.alias = alias

    def _add(self, table: Table) -> None:
        if isinstance(table, LinearTable):
            return
        keyed = _as_bands(table) if isinstance(table, InterpolatedTable) else table
        keys = keyed.groups or keyed.axes
        if keys not in self._by_keys:
            self._by_keys[keys] = Lookup(keyed)
        lookup = self._by_keys[keys]
        self._found_in[table] = (lookup, lookup.add("relativity", keyed.relativity))
        if isinstance(table, InterpolatedTable):
            self._slope_columns[table] = lookup.add("slope", np.append(0.0, table.slopes))

    def value(self, column: str) -> Value:
        """A column of the policies."""
        if column not in self._values_by_column:
            self._values_by_column[column] = self._new_value(column)
        return self._values_by_column[column]

    def _new_value(self, column: str) -> Value:
        """A column that the tariff derives is worked out from its inputs."""
        expression = definitions_of(self.tariff).get(column)
        if expression:
            return DerivedValue(expression, self._column, self.dialect)
        return Value(self._column(column), self.dialect)

    def _column(self, name: str) -> exp.Expression:
        return exp.Column(this=self.dialect.identifier(self._stored_as(name)), table=exp.to_identifier(POLICY))

    def select(
        self, policies: exp.Table, outputs: Sequence[str], stored: Callable[[Lookup], exp.Table] | None = None
    ) -> exp.Select:
        """The policies' columns and their rates, under the names `outputs`: of each cover of a sum, and of the whole.

        The tables are within the query, unless `stored` in the database.
        """
        *by_cover, whole = outputs
        rates = [
            exp.Alias(this=self.cover_rate(cover), alias=self.dialect.identifier(self._stored_as(name)))
            for name, cover in zip(by_cover, covers_of(self.tariff), strict=False)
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
        """The sum of the covers, plus fees, then limited, then raised to the minimum, then rounded."""
        dialect = self.dialect
        price = price_of(self.tariff)
        cost = chain(exp.Add, [self.cover_rate(cover) for cover in covers_of(self.tariff)])
        if not price:
            return cost
        rate = chain(exp.Add, [cost, *(dialect.double(amount) for _, amount in price.fees)])
        case = exp.Case()
        if price.limit:
            last = self.value(price.limit.column).number_or_zero()
            is_faulty = dialect.sql("NOT COALESCE(x, -1) BETWEEN 0 AND y", x=last, y=dialect.double(FAR))
            case.when(is_faulty, exp.null(), copy=False)
            rate = self._limited(rate, last, price.limit)
        if price.minimum:
            rate = dialect.sql(dialect.greatest, x=rate, y=dialect.double(price.minimum))
        if price.rounding:
            rate = self._rounded(rate, Rounding.to(price.rounding))
        whens = dict.fromkeys(cover.when for cover in covers_of(self.tariff))
        if None not in whens:
            held = chain(exp.Add, [self.value(str(when)).has_cover() for when in whens])
            case.when(held.eq(0), dialect.double(0), copy=False)
        # GREATEST and LEAST pass over NULL in most databases, so a policy without a rate must not reach them.
        return case.when(cost > 0, rate, copy=False)

    def _limited(self, rate: exp.Expression, last: exp.Expression, limit: ChangeLimit) -> exp.Expression:
        """`last` is 0 for a new policy."""
        dialect = self.dialect
        if limit.down is not None:
            lowest = dialect.sql("x * y", x=last, y=dialect.double(1 - limit.down))
            rate = dialect.sql(dialect.greatest, x=rate, y=lowest)
        if limit.up is not None:
            factor = dialect.double(1 + limit.up)
            highest = dialect.sql("COALESCE(NULLIF(x, 0) * y, z)", x=last, y=factor, z=dialect.double(FAR))
            rate = dialect.sql(dialect.least, x=rate, y=highest)
        return rate

    def _rounded(self, rate: exp.Expression, rounding: Rounding) -> exp.Expression:
        dialect = self.dialect
        units = dialect.sql("(x) * y + z", x=rate, y=dialect.double(rounding.scale), z=dialect.double(0.5))
        whole = dialect.sql(dialect.floor, x=units)
        multiple = exp.Mul(this=whole, expression=dialect.double(rounding.numerator))
        return dialect.sql("x / y", x=multiple, y=dialect.double(rounding.denominator))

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
        if isinstance(table, InterpolatedTable):
            return self._interpolated(table)
        lookup, name = self._found_in[table]
        if table.default is None:
            return lookup.column(name)
        usable = []
        for column in table.columns:
            value = self.value(column)
            if table.bands_of(column):
                usable.append(value.has_band())
            else:
                usable.append(value.may_be_new(lookup.levels[column], allows_missing_level(table)))
        if_new = exp.Case().when(chain(exp.And, usable), self.dialect.double(table.default), copy=False)
        return exp.Coalesce(this=lookup.column(name), expressions=[if_new]) if lookup.rows else if_new

    def _linear(self, table: LinearTable) -> exp.Expression:
        dialect = self.dialect
        x = self.value(table.column).number()
        if table.log:
            x = dialect.sql("LN(CASE WHEN x > 0 THEN x END)", x=x)
        centre = dialect.double(math.log(table.base) if table.log else table.base)
        exponent = dialect.sql("a * (x - (b))", a=dialect.double(table.coefficient), x=x, b=centre)
        return dialect.sql(f"CASE WHEN ABS(x) < {LARGEST_EXPONENT} THEN EXP(x) END", x=exponent)

    def _interpolated(self, table: InterpolatedTable) -> exp.Expression:
        lookup, name = self._found_in[table]
        return self.dialect.sql(
            "CASE WHEN x BETWEEN a AND b THEN r + (x - p) * s END",
            x=self.value(table.column).number(),
            a=self.dialect.exact(table.points[0]),
            b=self.dialect.exact(table.points[-1]),
            r=lookup.column(name),
            p=lookup.column("from_1"),
            s=lookup.column(self._slope_columns[table]),
        )

    def condition(self, lookup: Lookup) -> exp.Expression:
        """The join's test for a policy's row."""
        tests = []
        for place, column in enumerate(lookup.keyed.columns, 1):
            bands = lookup.keyed.bands_of(column)
            if bands:
                tests += self._in_band(bands, lookup, place)
            else:
                tests.append(exp.EQ(this=lookup.column(f"level_{place}"), expression=self._key(column, lookup)))
        return chain(exp.And, tests)

    def _key(self, column: str, lookup: Lookup) -> exp.Expression:
        """The policy's key, or that of the row for unseen levels where the lookup lists one."""
        value = self.value(column)
        key = value.key(lookup.levels[column])
        for axis in open_axes(lookup.keyed):
            if axis.column == column:
                case = exp.Case().when(self.is_listed(axis), key, copy=False)
                unseen = self.dialect.key(unseen_key(axis.keys))
                return case.when(value.may_be_new(axis.keys, allow_missing=False), unseen, copy=False)
        return key

    def _in_band(self, bands: Intervals, lookup: Lookup, place: int) -> list[exp.Expression]:
        dialect = self.dialect
        value = self.value(bands.column)
        is_missing = value.is_missing_number()
        lower = lookup.column(f"from_{place}")
        tests = [dialect.sql("a = CASE WHEN m THEN 1 ELSE 0 END", a=lookup.column(f"missing_{place}"), m=is_missing)]
        if not dialect.band_start:
            number = value.number_or_zero() if bands.missing else value.number()
            upper = lookup.column(f"below_{place}")
            return [*tests, exp.LTE(this=lower, expression=number), exp.GT(this=upper, expression=number.copy())]
        starts = ",".join(repr(float(edge)) for edge in (-FAR, *bands.edges, FAR))
        start = dialect.sql(dialect.band_start, x=value.number(), edges=exp.Literal.string("{" + starts + "}"))
        far = dialect.double(-FAR)
        return [*tests, dialect.sql("a = CASE WHEN m THEN y ELSE x END", a=lower, m=is_missing, y=far, x=start)]

    def is_listed(self, axis: Levels) -> exp.Expression:
        keys = list(map(self.dialect.key, spellings(axis.keys).values()))
        return exp.In(this=self.value(axis.column).key(axis.keys), expressions=keys)

    def _inline(self, lookup: Lookup) -> exp.Query:
        rows = list(lookup.literals(self.dialect))
        size = _MOST_VALUES if self.dialect.name in ("snowflake", "sqlite") else len(rows)
        pieces = [self._values(rows[start : start + size], list(lookup.columns)) for start in range(0, len(rows), size)]
        return reduce(lambda left, right: exp.union(left, right, distinct=False, copy=False), pieces)

    def _values(self, rows: list[exp.Tuple], names: list[str]) -> exp.Query:
        if self.dialect.name == "sqlite":
            # SQLite names the columns of VALUES itself.
            columns = [exp.alias_(exp.column(f"column{place}"), name) for place, name in enumerate(names, 1)]
            return exp.select(*columns).from_(exp.Values(expressions=rows), copy=False)
        alias = exp.TableAlias(this=exp.to_identifier("t"), columns=list(map(exp.to_identifier, names)))
        return exp.select(*names).from_(exp.Values(expressions=rows, alias=alias), copy=False)


def _as_bands(table: InterpolatedTable) -> GridTable:
    """A band from each point on, with the relativity at that point. The band below the first is never used."""
    return GridTable((Intervals(table.column, table.points),), np.append(table.relativity[0], table.relativity), (0,))
