"""The figures in which two tariffs differ."""

import math
from collections.abc import Iterator
from itertools import product
from typing import TypeAlias

import pandas as pd

from glmcred.data.axes import UNSEEN_LABEL, Intervals
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.keys import Key, axis_keys, distinct_names, key_label, row_keys
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable, LinearTable, Table

_Figures: TypeAlias = dict[Key, float]
_Difference: TypeAlias = tuple[str, str, float, float]


def differences(before: TariffRecord, after: TariffRecord) -> pd.DataFrame:
    """A figure that only one tariff has is NaN in the other."""
    single = len(covers_of(before)) == len(covers_of(after)) == 1
    old = {"" if single else cover.name: cover for cover in covers_of(before)}
    new = {"" if single else cover.name: cover for cover in covers_of(after)}
    absent = Cover(math.nan)
    rows = [(name, *row) for name in old | new for row in _of_cover(old.get(name, absent), new.get(name, absent))]
    new_rules = _rules(after)
    for term, figures in _rules(before).items():
        rows += [("", *row) for row in _compared(term, figures, new_rules[term])]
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


def _rules(tariff: TariffRecord) -> dict[str, _Figures]:
    """What applies to a policy's whole rate. A definition has the figure 1, so that it shows if only one has it."""
    price = price_of(tariff)
    limit = price.limit
    sides = {f"down from {limit.column}": limit.down, f"up from {limit.column}": limit.up} if limit else {}
    return {
        "fee": {(name,): amount for name, amount in price.fees},
        "limit on change": {(side,): share for side, share in sides.items() if share is not None},
        "minimum": {(): price.minimum} if price.minimum else {},
        "rounding": {(): price.rounding} if price.rounding else {},
        "definition": {(f"{name} = {expression.text}",): 1.0 for name, expression in definitions_of(tariff).items()},
    }


def _take_counterpart(table: Table, candidates: dict[str, Table]) -> Table | None:
    """The candidate of the same kind on the same columns, with its sides in the table's order. It is removed."""
    for term, other in candidates.items():
        if isinstance(other, GridTable) and other.factor == tuple(sorted(table.columns)):
            other = other.in_order(table.columns)
        if other.columns == table.columns and other.kind == table.kind:
            del candidates[term]
            return other
    return None


def _of_tables(term: str, before: Table | None, after: Table | None) -> Iterator[_Difference]:
    old = _figures(before, after)
    new = _figures(after, before)
    if isinstance(before, CredibilityTable) and isinstance(after, CredibilityTable):
        # A group that one table lacks pays that table's default.
        groups = old | new
        old = {key: old.get(key, before.default) for key in groups}
        new = {key: new.get(key, after.default) for key in groups}
    yield from _compared(term, old, new)
    yield from _compared(term, _defaults(before), _defaults(after))


def _figures(table: Table | None, other: Table | None) -> _Figures:
    """A table's figures by key."""
    if table is None:
        return {}
    if isinstance(table, LinearTable):
        return {("coefficient",): table.coefficient, ("base value",): table.base}
    if isinstance(table, InterpolatedTable):
        return {(label,): value for label, value in zip(table.labels, table.relativity.tolist(), strict=True)}
    if isinstance(table, GridTable) and isinstance(other, GridTable):
        return _split_at_edges(table, other)
    return dict(zip(row_keys(table), table.relativity.tolist(), strict=True))


def _split_at_edges(table: GridTable, other: GridTable) -> _Figures:
    """The table's figures with its bands split at the other's edges too, so that like meets like."""
    keys = []
    values = table.relativity.reshape(table.shape)
    for side, (axis, other_axis) in enumerate(zip(table.axes, other.axes, strict=True)):
        if isinstance(axis, Intervals):
            split = Intervals(axis.column, tuple(sorted({*axis.edges, *other_axis.edges})), axis.missing)
            values = values.take(axis.band(split.starts), axis=side)
            keys.append(axis_keys(split))
        else:
            keys.append(axis_keys(axis))
    return dict(zip(product(*keys), values.ravel().tolist(), strict=True))


def _defaults(table: Table | None) -> _Figures:
    """What a table of groups charges the others."""
    if not isinstance(table, CredibilityTable):
        return {}
    figures: _Figures = {(UNSEEN_LABEL,): table.default}
    if table.groups.missing:
        figures["(unseen and missing)",] = table.default
    return figures


def _compared(term: str, before: _Figures, after: _Figures) -> Iterator[_Difference]:
    for key in before | after:
        old = before.get(key, math.nan)
        new = after.get(key, math.nan)
        if not math.isclose(old, new, rel_tol=1e-12):
            yield term, key_label(key), old, new
