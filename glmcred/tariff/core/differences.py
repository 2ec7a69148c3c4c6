"""The figures in which two tariffs differ."""

import math
from collections.abc import Iterator
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmcred.data.axes import UNSEEN_LABEL, Intervals
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import Key, axis_keys, distinct_names, key_label, row_keys
from glmcred.tariff.core.listing import kind_of
from glmcred.tariff.core.merging import transposed
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Table

_Figures: TypeAlias = dict[Key, float]
_Difference: TypeAlias = tuple[str, str, float, float]


def differences(before: TariffRecord, after: TariffRecord) -> pd.DataFrame:
    """A figure that only one tariff has is NaN in the other."""
    single = len(before._covers) == len(after._covers) == 1
    old, new = ({"" if single else cover.name: cover for cover in each._covers} for each in (before, after))
    absent = Cover(math.nan)
    rows = [(name, *row) for name in old | new for row in _of_cover(old.get(name, absent), new.get(name, absent))]
    old_rules, new_rules = _rules(before._price), _rules(after._price)
    rows += [("", *row) for term in old_rules for row in _compared(term, old_rules[term], new_rules[term])]
    frame = pd.DataFrame(rows, columns=["cover", "term", "level", "before", "after"])
    frame = frame.astype({"before": float, "after": float})
    frame["change"] = frame["after"] / frame["before"] - 1
    return frame.drop(columns="cover") if single else frame


def _of_cover(before: Cover, after: Cover) -> Iterator[_Difference]:
    yield from _compared("base rate", {(): before.base_rate}, {(): after.base_rate})
    for term, margins in (("loading", False), ("margin", True)):
        yield from _compared(term, _loadings(before, margins), _loadings(after, margins))
    yield from _compared("when", _when(before), _when(after))
    unmatched = after.named_tables
    for term, table in before.named_tables.items():
        yield from _of_tables(term, table, _take_counterpart(table, unmatched))
    for term, table in unmatched.items():
        yield from _of_tables(term, None, table)


def _loadings(cover: Cover, margins: bool) -> _Figures:
    loadings = [(name, factor) for name, factor in cover.loadings if (name in cover.margins) == margins]
    names = distinct_names(name for name, _ in loadings)
    return {(name,): factor for name, (_, factor) in zip(names, loadings, strict=True)}


def _when(cover: Cover) -> _Figures:
    return {} if cover.when is None else {(cover.when,): 1.0}


def _rules(price: PriceRules) -> dict[str, _Figures]:
    limit = price.limit
    sides = {f"down from {limit.column}": limit.down, f"up from {limit.column}": limit.up} if limit else {}
    return {
        "fee": {(name,): amount for name, amount in price.fees},
        "limit on change": {(side,): share for side, share in sides.items() if share is not None},
        "minimum": {(): price.minimum} if price.minimum else {},
    }


def _take_counterpart(table: Table, candidates: dict[str, Table]) -> Table | None:
    for term, other in candidates.items():
        if isinstance(other, GridTable) and len(other.axes) == 2 and other.columns != table.columns:
            other = transposed(other)
        if other.columns == table.columns and kind_of(other) == kind_of(table):
            del candidates[term]
            return other
    return None


def _of_tables(term: str, before: Table | None, after: Table | None) -> Iterator[_Difference]:
    old, new = _figures(before, after), _figures(after, before)
    if isinstance(before, CredibilityTable) and isinstance(after, CredibilityTable):
        # A group that one table lacks pays that table's default.
        old, new = old | dict.fromkeys(new, before.default) | old, dict.fromkeys(old, after.default) | new
    yield from _compared(term, old, new)
    yield from _compared(term, _fallbacks(before), _fallbacks(after))


def _figures(table: Table | None, other: Table | None) -> _Figures:
    """A table's figures by key. Bands are split at the other table's edges, so that like meets like."""
    if table is None:
        return {}
    if isinstance(table, LinearTable):
        return {("coefficient",): table.coefficient, ("base value",): table.base}
    if isinstance(table, CredibilityTable) or not isinstance(other, GridTable):
        return dict(zip(row_keys(table), table.relativity.tolist(), strict=True))
    keys, values = [], table.relativity.reshape(table.shape)
    for position, (axis, other_axis) in enumerate(zip(table.axes, other.axes, strict=True)):
        if isinstance(axis, Intervals) and isinstance(other_axis, Intervals):
            edges = tuple(sorted({*axis.edges, *other_axis.edges}))
            starts = np.array([-math.inf, *edges] + [math.nan] * axis.missing)
            values = values.take(axis.band(starts), axis=position)
            axis = Intervals(axis.column, edges, axis.missing)
        keys.append(axis_keys(axis))
    return dict(zip(product(*keys), values.ravel().tolist(), strict=True))


def _fallbacks(table: Table | None) -> _Figures:
    if not isinstance(table, CredibilityTable):
        return {}
    return {(UNSEEN_LABEL,): table.default} | (
        {("(unseen and missing)",): table.default} if table.groups.missing else {}
    )


def _compared(term: str, before: _Figures, after: _Figures) -> Iterator[_Difference]:
    for key in before | after:
        old, new = before.get(key, math.nan), after.get(key, math.nan)
        if not math.isclose(old, new, rel_tol=1e-12):
            yield term, key_label(key), old, new
