"""A cap or an override is meant for a column's whole relativity, which several tables may make up."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Groups, Levels
from glmcred.errors import DataError, ModelError, diverted_warnings, quoted, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.merging import as_one, common_axis, transposed
from glmcred.tariff.core.tables import CredibilityTable, GridTable, Table

_ROUNDING = 1e-9


def with_one_table(cover: Cover, column: str, action: str) -> Cover:
    """The column's own tables multiplied into its factor's table, with a warning of any that stay apart."""
    own = [table for table in cover.tables if table.name == column]
    host = next((table for table in own if isinstance(table, GridTable) and isinstance(table.axes[0], Levels)), None)
    if host:
        whole, base_rate, taken = host, cover.base_rate, list[Table]([host])
        for table in own:
            if table is not host and (merged := as_one(whole, table)):
                whole, base_rate = merged[0], base_rate * merged[1]
                taken.append(table)
        if len(taken) > 1:
            tables = [table for table in cover.tables if table not in taken]
            tables.insert(cover.tables.index(own[0]), whole)
            cover = replace(cover, base_rate=base_rate, tables=tuple(tables))
    if apart := [name for name, table in cover.named_tables.items() if table.name == column and name != column]:
        warn(
            f"The {action} binds the table '{column}' but not {quoted(apart)}, which rates the same column and "
            "cannot be one table with it, so their product may differ from what is asked. Fit the column by one "
            "kind of term."
        )
    return cover


def warn_of_two_way_tables(
    cover: Cover, term: str, action: str, limits: Callable[[GridTable], tuple[Floats | float, Floats | float]]
) -> None:
    """`limits` gives the least and the greatest relativity that is asked for, in each row of the term's table."""
    table = cover.named_tables.get(term)
    if not isinstance(table, GridTable) or len(table.axes) > 1:
        return
    low, high = (np.broadcast_to(limit, table.shape) for limit in limits(table))
    for name, other in cover.named_tables.items():
        if isinstance(other, GridTable) and len(other.axes) == 2 and table.name in other.columns:
            two_way = other if other.columns[0] == table.name else transposed(other)
            if _leaves_limits(table, two_way, low, high):
                warn(
                    f"The {action} binds the table '{term}' but not '{name}', through which the relativity of "
                    f"'{table.name}' differs from what is asked at some levels of '{two_way.columns[1]}'. "
                    f"Adjust '{name}' too, or fit without it."
                )


def warn_of_nested_effects(cover: Cover, term: str, low: float, high: float) -> None:
    """An effect within the capped table's rows multiplies their relativities."""
    parent = cover.named_tables.get(term)
    for name, table in cover.named_tables.items():
        if parent is None or not isinstance(table, CredibilityTable) or set(parent.columns) - set(table.columns[:-1]):
            continue
        products = table.relativity * _of_parents(parent, table.groups)
        outside = np.flatnonzero((products < low * (1 - _ROUNDING)) | (products > high * (1 + _ROUNDING)))
        if len(outside):
            warn(
                f"The cap binds the table '{term}' but not '{name}', which is nested in it and carries "
                f"{quoted(np.array(table.labels, dtype=object)[outside])} past the limit. Cap '{name}' too, or "
                "override those."
            )


def _of_parents(parent: Table, groups: Groups) -> Floats:
    """The parent's relativity for each group; NaN if it cannot rate them all."""
    policies = pd.DataFrame(list(groups.keys), columns=list(groups.columns), dtype=object)
    for axis in groups.bands:
        lowest = [min(axis.edges, default=0) - 1, *axis.edges, np.nan]
        policies[axis.column] = policies[axis.column].map(dict(zip(axis.labels, lowest, strict=True)))
    try:
        with diverted_warnings():
            return parent.rate(policies, "base")
    except DataError:
        return np.full(groups.size, np.nan)


def _leaves_limits(table: GridTable, two_way: GridTable, low: Floats, high: Floats) -> bool:
    """Whether, at any level of the second column, the product of the two against the table's base is outside them."""
    if type(table.axes[0]) is not type(two_way.axes[0]):
        return True
    try:
        with diverted_warnings():
            _, rows, pairs = common_axis(table.axes[0], two_way.axes[0])
    except ModelError:
        return False
    effect = two_way.relativity.reshape(two_way.shape)[pairs]
    products = table.relativity[rows, None] * effect / effect[np.argmax(rows == table.base_row)]
    return bool(
        ((products < low[rows, None] * (1 - _ROUNDING)) | (products > high[rows, None] * (1 + _ROUNDING))).any()
    )
