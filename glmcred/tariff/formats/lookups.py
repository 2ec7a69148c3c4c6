"""A table as another system looks it up: rows under plain keys, and perhaps one relativity for all the rest."""

from collections.abc import Collection
from typing import Any

from glmcred.data.axes import UNSEEN_LABEL, Levels
from glmcred.data.keys import MISSING, key_owners
from glmcred.tariff.core.keys import Band, KeyedTable, Other, levels_by_column, row_keys, stand_in
from glmcred.tariff.core.tables import CredibilityTable, GridTable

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


def default_of(table: KeyedTable) -> float | None:
    """The relativity of every new level, where one figure serves them all."""
    if isinstance(table, CredibilityTable):
        return table.default
    axis, *others = table.axes
    return float(table.relativity[-1]) if isinstance(axis, Levels) and axis.unseen and not others else None


def open_axes(table: KeyedTable) -> list[Levels]:
    """The axes of a two-way table on which new levels have rows, listed under `unseen_key`."""
    axes = table.axes if isinstance(table, GridTable) and len(table.axes) > 1 else ()
    return [axis for axis in axes if isinstance(axis, Levels) and axis.unseen]


def listed_rows(table: KeyedTable) -> dict[int, tuple[str | Band, ...]]:
    """The keys, by their row in the table, of all rows that a policy can match."""
    levels = levels_by_column([table])
    spelt: list[dict[Any, str]] = [
        {**spellings(levels[column]), Other.LEVELS: unseen_key(levels[column])} if column in levels else {}
        for column in table.columns
    ]
    keys = row_keys(table)
    if isinstance(table, GridTable) and default_of(table) is not None:
        keys.pop()
    refuses_missing = isinstance(table, CredibilityTable) and not table.groups.missing
    return {
        row: tuple(
            part if isinstance(part, Band) else own.get(part, MISSING) for own, part in zip(spelt, key, strict=True)
        )
        for row, key in enumerate(keys)
        if not (refuses_missing and any(own and part == MISSING for own, part in zip(spelt, key, strict=True)))
    }
