"""What identifies a row of a table, whatever its position: a level or a band for each column."""

import math
from collections.abc import Container, Iterable
from enum import Enum
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

from glmcred.data.axes import UNSEEN_LABEL, Axis, Intervals, Levels, edge_label
from glmcred.data.levels import MISSING, level_label
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Table
from glmcred.tariff.core.tables import KeyedTable as KeyedTable


class Band(NamedTuple):
    """From `lower` up to but not including `upper`. An open end is infinite."""

    lower: float
    upper: float


class Other(Enum):
    LEVELS = UNSEEN_LABEL
    """Stands in a key for every level that its axis does not list."""


KeyPart: TypeAlias = str | Band | Other
Key: TypeAlias = tuple[KeyPart, ...]


def axis_keys(axis: Axis) -> list[KeyPart]:
    if isinstance(axis, Levels):
        return [*axis.keys, *[Other.LEVELS] * axis.unseen]
    bands = (Band(float(lower), float(upper)) for lower, upper in pairwise([-math.inf, *axis.edges, math.inf]))
    return [*bands, *[MISSING] * axis.missing]


def row_keys(table: KeyedTable) -> list[Key]:
    if isinstance(table, CredibilityTable):
        if not table.groups.bands:
            return list(table.groups.keys)
        axes = map(table.groups.bands_of, table.columns)
        by_label = [dict(zip(axis.labels, axis_keys(axis), strict=True)) if axis else {} for axis in axes]
        return [tuple(map(dict.get, by_label, key, key)) for key in table.groups.keys]
    return list(product(*map(axis_keys, table.axes)))


def banded(table: KeyedTable) -> tuple[bool, ...]:
    """For each of the table's columns, whether it is cut into bands."""
    if isinstance(table, CredibilityTable):
        return tuple(table.groups.bands_of(column) is not None for column in table.columns)
    return tuple(isinstance(axis, Intervals) for axis in table.axes)


def has_unseen_row(table: Table) -> bool:
    """Whether an axis of levels has a row for all others."""
    return isinstance(table, GridTable) and any(isinstance(axis, Levels) and axis.unseen for axis in table.axes)


def key_label(key: Key) -> str:
    return " / ".join(map(part_label, key))


def part_label(part: KeyPart) -> str:
    if isinstance(part, Other):
        return UNSEEN_LABEL
    return level_label(part) if isinstance(part, str) else _band_label(part)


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
                if table.groups.bands_of(column) is None:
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
        else:
            columns.update(axis.column for axis in table.groups.bands)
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
