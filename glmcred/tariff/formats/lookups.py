"""A table as another system looks it up: rows under plain keys, and perhaps one relativity for all the rest."""

from collections.abc import Collection
from typing import Any

from glmcred.data.axes import UNSEEN_LABEL, Levels
from glmcred.data.keys import MISSING, key_owners
from glmcred.tariff.core.keys import Band, Other, row_keys, stand_in
from glmcred.tariff.core.tables import KeyedTable

PLAIN_NUMBER = "[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?"
"""Text that is a number. Other systems' own casts read more: '18_25' in DuckDB, and '30d' on Java."""
FAR = 1e308
"""The open end of a band. Infinity and NaN lie outside it in every system."""


def spellings(known: Collection[str]) -> dict[str, str]:
    """Each key as an export lists it: without its padding, unless only that tells it from another."""
    return {key: key for key in known} | {key: bare for bare, key in key_owners(known).items()}


def padded_keys(known: Collection[str]) -> list[str]:
    """Those that keep their padding, and so match only a value that is padded alike."""
    owners = set(key_owners(known).values())
    return [key for key in known if key not in owners]


def unseen_key(known: Collection[str]) -> str:
    return stand_in(UNSEEN_LABEL, set(spellings(known).values()))


def open_axes(table: KeyedTable) -> list[Levels]:
    """The axes of a table of several columns on which new levels have rows, listed under `unseen_key`."""
    if len(table.axes) < 2:
        return []
    return [axis for axis in table.axes if isinstance(axis, Levels) and axis.unseen]


def allows_missing_level(table: KeyedTable) -> bool:
    """Whether the table's `default` also rates a missing value."""
    return table.groups is not None and table.groups.missing


def listed_rows(table: KeyedTable) -> dict[int, tuple[str | Band, ...]]:
    """The keys, by their row in the table, of all rows that a policy can match."""
    keys = row_keys(table)
    if table.axes and table.default is not None:
        # The last row is the default, which no key finds.
        keys.pop()
    spelt = [_spelt_keys(table.levels_of(column)) for column in table.columns]
    never_missing = [place for place, column in enumerate(table.columns) if not table.allows_missing(column)]
    rows = {}
    for row, key in enumerate(keys):
        if not any(key[place] == MISSING for place in never_missing):
            parts = zip(spelt, key, strict=True)
            rows[row] = tuple(part if isinstance(part, Band) else own.get(part, MISSING) for own, part in parts)
    return rows


def _spelt_keys(levels: Collection[str] | None) -> dict[Any, str]:
    return {} if levels is None else {**spellings(levels), Other.LEVELS: unseen_key(levels)}
