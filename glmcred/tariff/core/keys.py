"""What identifies a row of a table, whatever its position: a level or a band for each column."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable
from enum import Enum
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

from glmcred.data.axes import UNSEEN_LABEL, Axis, edge_label
from glmcred.data.keys import MISSING, level_label
from glmcred.tariff.core.tables import KeyedTable, Table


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
    """The key of each row of an axis."""
    keys: list[KeyPart]
    if axis.is_banded:
        keys = [Band(float(lower), float(upper)) for lower, upper in pairwise([-math.inf, *axis.edges, math.inf])]
        return [*keys, MISSING] if axis.missing else keys
    keys = list(axis.keys)
    return [*keys, Other.LEVELS] if axis.unseen else keys


def row_keys(table: KeyedTable) -> list[Key]:
    if table.groups is None:
        return list(product(*map(axis_keys, table.axes)))
    if not table.groups.bands:
        return list(table.groups.keys)
    # A group's own key holds the label of its band.
    bands = [table.bands_of(column) for column in table.columns]
    by_label = [dict(zip(axis.labels, axis_keys(axis), strict=True)) if axis else {} for axis in bands]
    return [
        tuple(known.get(part, part) for known, part in zip(by_label, key, strict=True)) for key in table.groups.keys
    ]


def banded(table: Table) -> tuple[bool, ...]:
    """For each of the table's columns, whether it is cut into bands."""
    return tuple(table.bands_of(column) is not None for column in table.columns)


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
    levels: dict[str, dict[str, None]] = defaultdict(dict)
    for table in tables:
        for column in table.columns:
            keys = table.levels_of(column)
            if keys is not None:
                levels[column].update(dict.fromkeys(keys))
    return {column: list(keys) for column, keys in levels.items()}


def number_columns(tables: Iterable[Table]) -> set[str]:
    """The columns that some table reads as numbers."""
    return {column for table in tables for column in table.columns if table.reads_number(column)}


def stand_in(label: str, levels: Container[str]) -> str:
    """A label such as '(missing)', in as many more brackets as it takes to differ from every real level."""
    while label in levels:
        label = f"({label})"
    return label


def distinct_names(names: Iterable[str], reserved: Iterable[str] = (), longest: int | None = None) -> list[str]:
    """The names, cut to length and numbered where they would clash, even if only in a system that ignores case."""
    taken = {name.casefold() for name in reserved}
    distinct = []
    for name in names:
        candidate = name[:longest]
        number = 1
        while candidate.casefold() in taken:
            number += 1
            suffix = f"_{number}"
            stem = name if longest is None else name[: longest - len(suffix)]
            candidate = stem + suffix
        taken.add(candidate.casefold())
        distinct.append(candidate)
    return distinct
