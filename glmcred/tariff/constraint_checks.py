"""A cap or an override is meant for a column's whole relativity, which several tables may make up."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.axes import Groups
from glmcred.errors import DataError, ModelError, diverted_warnings, quoted, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.merging import as_one, common_axis
from glmcred.tariff.core.tables import GridTable, Table

_ROUNDING = 1e-9
_KIND = "adjustment does not bind"


def with_one_table(cover: Cover, column: str, action: str) -> Cover:
    """The column's own tables multiplied into its factor's table, with a warning of any that stay apart."""
    cover = _merged_into_factor(cover, column)
    apart = [name for name, table in cover.named_tables.items() if table.name == column and name != column]
    if apart:
        warn(
            f"The {action} binds the table '{column}' but not {quoted(apart)}, which rates the same column and "
            "cannot be one table with it, so their product may differ from what is asked.",
            "Fit the column by one kind of term.",
            kind=_KIND,
            column=column,
        )
    return cover


def _merged_into_factor(cover: Cover, column: str) -> Cover:
    own = [table for table in cover.tables if table.name == column]
    factor = next((table for table in own if table.only_axis and not table.only_axis.is_banded), None)
    if factor is None:
        return cover
    whole = factor
    base_rate = cover.base_rate
    taken = [factor]
    for table in own:
        merged = None if table is factor else as_one(whole, table)
        if merged:
            whole, moved = merged
            base_rate *= moved
            taken.append(table)
    if len(taken) == 1:
        return cover
    tables = [table for table in cover.tables if table not in taken]
    tables.insert(cover.tables.index(own[0]), whole)
    return replace(cover, base_rate=base_rate, tables=tuple(tables))


def warn_of_crossed_tables(cover: Cover, term: str, action: str, low: Floats | float, high: Floats | float) -> None:
    """`low` and `high` are the least and the greatest relativity that is asked for, in each row of the term's table."""
    table = cover.named_tables[term]
    if not isinstance(table, GridTable) or len(table.axes) > 1:
        return
    for name, other in cover.named_tables.items():
        if not (isinstance(other, GridTable) and len(other.axes) > 1 and table.name in other.columns):
            continue
        crossed_with = [column for column in other.columns if column != table.name]
        crossed = other.in_order((table.name, *crossed_with))
        if _leaves_limits(table, crossed, np.broadcast_to(low, table.shape), np.broadcast_to(high, table.shape)):
            warn(
                f"The {action} binds the table '{term}' but not '{name}', through which the relativity of "
                f"'{table.name}' differs from what is asked at some levels of {quoted(crossed_with)}.",
                f"Adjust '{name}' too, or fit without it.",
                kind=_KIND,
                column=table.name,
            )


def _leaves_limits(table: GridTable, crossed: GridTable, low: Floats, high: Floats) -> bool:
    """Whether, at any level of the other columns, the product of the two against the table's base is outside them."""
    if table.axes[0].is_banded != crossed.axes[0].is_banded:
        return True
    try:
        with diverted_warnings():
            _, rows, crossed_rows = common_axis(table.axes[0], crossed.axes[0])
    except ModelError:
        return False
    effect = crossed.relativity.reshape(crossed.shape[0], -1)[crossed_rows]
    products = table.relativity[rows, None] * effect / effect[np.argmax(rows == table.base_row)]
    return bool(_is_outside(products, low[rows, None], high[rows, None]).any())


def warn_of_nested_effects(cover: Cover, term: str, low: float, high: float) -> None:
    """An effect within the capped table's rows multiplies their relativities."""
    parent = cover.named_tables[term]
    for name, table in cover.named_tables.items():
        if table.groups is None or not set(parent.columns) <= set(table.columns[:-1]):
            continue
        is_outside = _is_outside(table.relativity * _of_parents(parent, table.groups), low, high)
        if is_outside.any():
            warn(
                f"The cap binds the table '{term}' but not '{name}', which is nested in it and carries "
                f"{quoted(np.array(table.labels, dtype=object)[is_outside])} past the limit.",
                f"Cap '{name}' too, or override those.",
                kind=_KIND,
                column=parent.name,
            )


def _of_parents(parent: Table, groups: Groups) -> Floats:
    """The parent's relativity for each group; NaN if it cannot rate them all."""
    policies = pd.DataFrame(list(groups.keys), columns=list(groups.columns), dtype=object)
    for axis in groups.bands:
        in_each_band = [min(axis.edges, default=0) - 1, *axis.edges, np.nan]
        policies[axis.column] = policies[axis.column].map(dict(zip(axis.labels, in_each_band, strict=True)))
    try:
        with diverted_warnings():
            return parent.rate(policies, "base")
    except DataError:
        return np.full(groups.size, np.nan)


def _is_outside(values: Floats, low: Floats | float, high: Floats | float) -> Bools:
    return (values < low * (1 - _ROUNDING)) | (values > high * (1 + _ROUNDING))
