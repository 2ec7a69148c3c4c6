"""The values of one column that are worth a quote: each level, both sides of each edge, and points on each curve."""

import math
from decimal import Decimal
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from glmcred.data.keys import MISSING
from glmcred.tariff.core.keys import stand_in
from glmcred.tariff.core.tables import InterpolatedTable, LinearTable, Table

Value: TypeAlias = str | float | bool | np.datetime64 | None
"""A cell of a policy. None is a missing value."""


def values_to_try(column: str, tables: list[Table]) -> list[Value]:
    """Some may have no rate in one of the `tables`, which all read the column."""
    levels = list(dict.fromkeys(key for table in tables for key in table.levels_of(column) or () if key != MISSING))
    reads_number = any(table.reads_number(column) for table in tables)
    if reads_number:
        levels = [key for key in levels if as_number(key) is not None]
    values: list[Value] = list(levels)
    if any(table.levels_of(column) is not None for table in tables):
        values.append(_new_level(levels, reads_number))
    for table in tables:
        values += _numbers(column, table)
    return list(dict.fromkeys([*values, None]))


def edges_of(column: str, tables: list[Table]) -> list[float]:
    """The numbers at which some table's rule for the column changes."""
    edges: set[float] = set()
    for table in tables:
        bands = table.bands_of(column)
        if bands:
            edges.update(bands.edges)
        elif isinstance(table, InterpolatedTable):
            edges.update(table.points)
    return sorted(edges)


def as_number(value: Value) -> float | None:
    """The finite number that a value stands for, if any."""
    if value is None or isinstance(value, np.datetime64) or (isinstance(value, str) and "_" in value):
        return None
    try:
        number = float(value)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _new_level(levels: list[str], is_number: bool) -> str:
    """A level that no table lists. Among numbers it is a number, so that it fits a column of that type."""
    if is_number or (levels and all(map(_is_exact_number, levels))):
        return str(math.floor(max(map(float, filter(_is_exact_number, levels)), default=0)) + 1)
    return stand_in("(new)", set(levels))


def _is_exact_number(level: str) -> bool:
    """Whether it is a number to which 1 can be added without rounding."""
    number = as_number(level)
    return number is not None and abs(number) < 1e15


def _numbers(column: str, table: Table) -> list[float]:
    if isinstance(table, LinearTable):
        return _on_curve(table)
    if isinstance(table, InterpolatedTable):
        return sorted([*table.points, *((low + high) / 2 for low, high in pairwise(table.points))])
    bands = table.bands_of(column)
    if bands is None:
        return []
    step = _last_digit(bands.edges)
    return [number for edge in bands.edges for number in (_below(edge, step), edge)] or [1.0]


def _on_curve(table: LinearTable) -> list[float]:
    """The base value, and one on each side of it."""
    if table.log:
        return [table.base / 2, table.base, table.base * 2]
    # A power of ten that moves the relativity by at most a tenth.
    step = 10.0 ** math.floor(math.log10(0.1 / abs(table.coefficient))) if table.coefficient else 1.0
    step = min(step, max(abs(table.base), 1.0))
    return [table.base - step, table.base, table.base + step]


def _last_digit(edges: tuple[float, ...]) -> Decimal:
    """One unit in the last decimal place that the edges use: 1 if they are whole, 0.1 if they are tenths."""
    exponents = (int(Decimal(repr(float(edge))).normalize().as_tuple().exponent) for edge in edges)
    return Decimal(1).scaleb(min(0, *exponents, 0))


def _below(edge: float, step: Decimal) -> float:
    """A spreadsheet compares 15 digits, so the value differs from the edge within the first 12."""
    return min(float(Decimal(repr(float(edge))) - step), edge - abs(edge) * 1e-11)
