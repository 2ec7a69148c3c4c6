"""Values that fall in given rows of a tariff's tables, from which to make up policies."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from glmcred.data.keys import MISSING
from glmcred.tariff.core.cover import YES
from glmcred.tariff.core.keys import Band, KeyPart, axis_keys, row_keys
from glmcred.tariff.core.record import TariffRecord, covers_of, price_of, tables_of
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable, LinearTable

Policy: TypeAlias = Mapping[str, str | float]
"""A level's key or a number, for each of the columns that are rated."""
NEW_LEVEL = "new"


def base_policy(tariff: TariffRecord) -> Policy:
    """A new policy with every cover, at the base level wherever there is one.

    The last to set a column decides: a level before a band, a band before a formula, and an earlier table before a
    later one.
    """
    policy: dict[str, str | float] = {}
    limit = price_of(tariff).limit
    if limit:
        policy[limit.column] = MISSING
    policy |= {cover.when: YES[-1] for cover in covers_of(tariff) if cover.when is not None}
    tables = tables_of(tariff)
    for table in sorted(tables, key=lambda table: len(table.columns)):
        if isinstance(table, CredibilityTable):
            first_group = next(iter(row_keys(table)), (NEW_LEVEL,) * len(table.columns))
            policy |= dict(zip(table.columns, map(value_in, first_group), strict=True))
    for table in reversed(tables):
        if isinstance(table, LinearTable):
            policy[table.column] = table.base
    for table in reversed(tables):
        if isinstance(table, InterpolatedTable):
            policy[table.column] = table.points[table.base_row]
    bases = [
        (axis, axis_keys(axis)[position])
        for table in reversed(tables)
        if isinstance(table, GridTable)
        for axis, position in zip(table.axes, table.base, strict=True)
    ]
    for axis, key in sorted(bases, key=lambda base: not base[0].is_banded):
        held = policy.get(axis.column)
        is_in_band = isinstance(key, Band) and isinstance(held, float) and key.lower <= held < key.upper
        if not is_in_band:
            policy[axis.column] = value_in(key)
    return policy


def value_in(part: KeyPart) -> str | float:
    """A level itself, a number in a band, or a level that is likely to be new."""
    if isinstance(part, Band):
        return next(value for value in (part.lower, part.upper - 1, 1.0) if math.isfinite(value))
    return part if isinstance(part, str) else NEW_LEVEL
