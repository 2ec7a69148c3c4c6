"""What identifies a row of a table, whatever its position: a level or a band for each column."""

import math
from collections.abc import Container, Iterable
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

from glmcred.data.axes import Axis, Intervals, Levels, edge_label
from glmcred.data.levels import MISSING, level_label
from glmcred.tariff.tables import CredibilityTable, GridTable, LinearTable, Table

UNSEEN_LABEL = "(unseen)"


class Band(NamedTuple):
    """From `lower` up to but not including `upper`. An open end is infinite."""

    lower: float
    upper: float


Key: TypeAlias = tuple[str | Band, ...]
KeyedTable: TypeAlias = GridTable | CredibilityTable


def axis_keys(axis: Axis) -> list[str | Band]:
    if isinstance(axis, Levels):
        return list(axis.keys)
    bands = (Band(float(lower), float(upper)) for lower, upper in pairwise([-math.inf, *axis.edges, math.inf]))
    return [*bands, *[MISSING] * axis.missing]


def row_keys(table: KeyedTable) -> list[Key]:
    if isinstance(table, CredibilityTable):
        return list(table.groups.keys)
    return list(product(*map(axis_keys, table.axes)))


def banded(table: KeyedTable) -> tuple[bool, ...]:
    """For each of the table's columns, whether it is cut into bands."""
    if isinstance(table, CredibilityTable):
        return (False,) * len(table.columns)
    return tuple(isinstance(axis, Intervals) for axis in table.axes)


def key_label(key: Key) -> str:
    return " / ".join(level_label(part) if isinstance(part, str) else _band_label(part) for part in key)


def _band_label(band: Band) -> str:
    lower, upper = map(edge_label, band)
    if math.isinf(band.lower):
        return "all" if math.isinf(band.upper) else f"< {upper}"
    return f">= {lower}" if math.isinf(band.upper) else f"[{lower}, {upper})"


def levels_by_column(tables: Iterable[Table]) -> dict[str, list[str]]:
    """The known levels of each column that some table reads as levels."""
    levels: dict[str, dict[str, None]] = {}
    for table in tables:
        if isinstance(table, CredibilityTable):
            for position, column in enumerate(table.columns):
                levels.setdefault(column, {}).update(dict.fromkeys(key[position] for key in table.groups.keys))
        elif isinstance(table, GridTable):
            for axis in table.axes:
                if isinstance(axis, Levels):
                    levels.setdefault(axis.column, {}).update(dict.fromkeys(axis.keys))
    return {column: list(keys) for column, keys in levels.items()}


def number_columns(tables: Iterable[Table]) -> set[str]:
    """The columns that some table reads as numbers."""
    columns = set()
    for table in tables:
        if isinstance(table, LinearTable):
            columns.add(table.column)
        elif isinstance(table, GridTable):
            columns.update(axis.column for axis in table.axes if isinstance(axis, Intervals))
    return columns


def stand_in(label: str, levels: Container[str]) -> str:
    """A label such as '(missing)', in as many more brackets as it takes to differ from every real level."""
    while label in levels:
        label = f"({label})"
    return label


def distinct_names(names: Iterable[str], reserved: Iterable[str] = (), longest: int | None = None) -> list[str]:
    """The names, cut to length and numbered where they would clash, even if only in a system that ignores case."""
    taken, distinct = {name.casefold() for name in reserved}, []
    for name in names:
        candidate, number = name[:longest], 1
        while candidate.casefold() in taken:
            number += 1
            suffix = f"_{number}"
            candidate = name[: longest and longest - len(suffix)] + suffix
        taken.add(candidate.casefold())
        distinct.append(candidate)
    return distinct
