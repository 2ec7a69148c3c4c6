"""The product of tables: like tables on the same columns become one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Ints
from glmcred.data.axes import UNSEEN, Axis, Groups, Intervals, Levels
from glmcred.data.keys import MISSING, level_label, natural_order
from glmcred.errors import DataError, ModelError, quoted, warn
from glmcred.tariff.core.parts import Part, joined_parts, parts_at
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Table


class MergedTable(NamedTuple):
    """Two tables as one, which keeps the base of the first."""

    table: Table
    moved: float
    """The second's relativity at that base. It moves into the base rate."""


def multiply(left: Sequence[Table], right: Sequence[Table], corrects: bool = False) -> tuple[tuple[Table, ...], float]:
    """The tables of a product, and the factor that moves into its base rate.

    Where the right tables correct the left ones, those of unlike kinds become one too.
    """
    tables = list(left)
    moved = 1.0
    for table in right:
        found = _first_merge(tables, table, corrects)
        if found is None:
            tables.append(table)
        else:
            position, merged = found
            tables[position] = merged.table
            moved *= merged.moved
    return tuple(tables), moved


def _first_merge(tables: Sequence[Table], table: Table, corrects: bool) -> tuple[int, MergedTable] | None:
    """The position of the table that takes `table` in, and their product. One of its own kind comes first."""
    for position, earlier in enumerate(tables):
        merged = _merge_alike(earlier, table)
        if merged:
            return position, merged
    if corrects:
        for position, earlier in enumerate(tables):
            merged = as_one(earlier, table) or as_one(table, earlier)
            if merged:
                return position, merged
    return None


def _merge_alike(left: Table, right: Table) -> MergedTable | None:
    """The product of two tables of one kind. Two that interpolate stay apart, since their product is curved."""
    if isinstance(left, GridTable) and isinstance(right, GridTable) and left.factor == right.factor:
        right = right.in_order(left.columns)
        return _merge_grids(left, right) if left.kind == right.kind else None
    if left.columns != right.columns:
        return None
    if isinstance(left, CredibilityTable) and isinstance(right, CredibilityTable):
        if left.kind != right.kind:
            return None
        return MergedTable(_merge_groups(_split_at_edges(left, right), _split_at_edges(right, left)), 1.0)
    if isinstance(left, LinearTable) and isinstance(right, LinearTable) and left.log == right.log:
        distance = np.log(left.base / right.base) if left.log else left.base - right.base
        parts = joined_parts(left.parts, right.parts)
        table = replace(left, coefficient=left.coefficient + right.coefficient, parts=parts)
        return MergedTable(table, float(np.exp(right.coefficient * distance)))
    return None


def as_one(factor: Table, other: Table) -> MergedTable | None:
    """A factor's table times one of any kind on its column, if one table of levels can hold that."""
    axis = factor.only_axis
    if not (isinstance(factor, GridTable) and isinstance(axis, Levels) and factor.columns == other.columns):
        return None
    if isinstance(other, CredibilityTable):
        return None if other.groups.bands else _merge_grids(factor, _as_factor(other))
    if isinstance(other, GridTable) and other.kind == factor.kind:
        return _merge_grids(factor, other)
    if axis.unseen:
        return None
    # The other table reads numbers, so it is taken at each level.
    levels = pd.DataFrame({axis.column: axis.keys})
    try:
        relativity = other.rate(levels)
    except DataError:
        return None
    if isinstance(other, GridTable):
        parts = parts_at(other.parts, other.locate(levels))
    else:
        parts = tuple(Part(part.name, {"relativity": relativity}) for part in other.parts if part.is_prior)
    return _merge_grids(factor, GridTable(factor.axes, relativity, factor.base, parts))


def _as_factor(table: CredibilityTable) -> GridTable:
    """The groups of one column as levels, with the default in the row for unseen levels."""
    groups = table.groups
    keys = [key for (key,) in groups.keys if key != MISSING]
    if groups.missing:
        keys.append(MISSING)
    rows = np.array([groups.row_of.get((key,), UNSEEN) for key in keys] + [UNSEEN], dtype=np.intp)
    parts = []
    for part in parts_at(table.parts, rows):
        columns = dict(part.columns)
        if "relativity" in columns:
            columns["relativity"] = np.where(rows == UNSEEN, table.default, columns["relativity"])
        parts.append(Part(part.name, columns))
    relativity = np.append(table.relativity, table.default)[rows]
    return GridTable((Levels(table.name, tuple(keys), unseen=True),), relativity, (len(keys),), tuple(parts))


def _merge_grids(left: GridTable, right: GridTable) -> MergedTable:
    axes, on_left, on_right = zip(*map(common_axis, left.axes, right.axes), strict=True)
    left_rows = np.ravel_multi_index(np.ix_(*on_left), left.shape).ravel()
    right_rows = np.ravel_multi_index(np.ix_(*on_right), right.shape).ravel()
    # The first row within the left base, or the very first row if that level has gone.
    base = tuple(int(np.argmax(rows == row)) for rows, row in zip(on_left, left.base, strict=True))
    base_row = int(np.ravel_multi_index(base, [axis.size for axis in axes]))
    moved = float(right.relativity[right_rows[base_row]])
    relativity = left.relativity[left_rows] * (right.relativity[right_rows] / moved)
    right_parts = tuple(part.at(right_rows).rebased(base_row) for part in right.parts)
    parts = joined_parts(parts_at(left.parts, left_rows), right_parts)
    return MergedTable(GridTable(axes, relativity, base, parts), moved)


def common_axis(left: Axis, right: Axis) -> tuple[Axis, Ints, Ints]:
    """The axis on which both can rate, and the row that each of its rows has in the two."""
    if isinstance(left, Intervals) and isinstance(right, Intervals):
        axis = Intervals(left.column, tuple(sorted({*left.edges, *right.edges})), left.missing and right.missing)
        if left.missing != right.missing:
            _warn_of_lost_levels(left.column, [MISSING])
        return axis, left.band(axis.starts), right.band(axis.starts)
    assert isinstance(left, Levels) and isinstance(right, Levels)
    listed = list(dict.fromkeys(left.keys + right.keys))
    keys = tuple(key for key in listed if UNSEEN not in (_row(left, key), _row(right, key)))
    if not keys:
        raise ModelError(
            f"The two tariffs have no level of '{left.column}' in common: one has {quoted(left.keys)}, the "
            f"other {quoted(right.keys)}. Fit both on the same levels."
        )
    if len(keys) < len(listed):
        _warn_of_lost_levels(left.column, sorted(set(listed).difference(keys), key=natural_order))
    common = Levels(left.column, keys, left.unseen and right.unseen)
    return common, _rows_in(left, common), _rows_in(right, common)


def _row(axis: Levels, key: str) -> int:
    return axis.row_of.get(key, len(axis.keys) if axis.unseen and key != MISSING else UNSEEN)


def _rows_in(axis: Levels, common: Levels) -> Ints:
    rows = [_row(axis, key) for key in common.keys]
    return np.array([*rows, len(axis.keys)] if common.unseen else rows)


def _warn_of_lost_levels(column: str, keys: Sequence[str]) -> None:
    warn(
        f"Only one of the two tariffs rates {quoted([level_label(key) for key in keys])} in '{column}', so their "
        "product cannot.",
        "To keep them, fit both on the same policies: rows without volume do no harm.",
        kind="level lost in a product",
        column=column,
    )


def _split_at_edges(table: CredibilityTable, other: CredibilityTable) -> CredibilityTable:
    """Groups within bands, with those split at the other table's edges too. Each piece keeps the relativity."""
    groups = table.groups
    if groups.bands == other.groups.bands:
        return table
    bands = []
    pieces: dict[tuple[str, str], list[str]] = defaultdict(list)
    for own, others in zip(groups.bands, other.groups.bands, strict=True):
        split = replace(own, edges=tuple(sorted({*own.edges, *others.edges})))
        bands.append(split)
        labels = own.labels
        for piece, row in zip(split.labels, own.band(split.starts), strict=True):
            pieces[own.column, labels[row]].append(piece)
    row_of = {}
    for row, key in enumerate(groups.keys):
        for split_key in product(*(pieces.get(part, [part[1]]) for part in zip(groups.columns, key, strict=True))):
            row_of[split_key] = row
    rows = np.array(list(row_of.values()), dtype=np.intp)
    groups = replace(groups, keys=tuple(row_of), bands=tuple(bands))
    return CredibilityTable(groups, table.relativity[rows], table.default, parts_at(table.parts, rows))


def _merge_groups(left: CredibilityTable, right: CredibilityTable) -> CredibilityTable:
    """A group that only one table lists takes the other's default."""
    keys = left.groups.keys
    added = tuple(key for key in right.groups.keys if key not in left.groups.row_of)
    if added:
        keys = tuple(sorted(keys + added, key=lambda key: list(map(natural_order, key))))
    relativity = np.ones(len(keys))
    parts: tuple[Part, ...] = ()
    for table in (left, right):
        rows = np.array([table.groups.row_of.get(key, UNSEEN) for key in keys], dtype=np.intp)
        relativity *= np.append(table.relativity, table.default)[rows]
        own_parts = (_filled(part.at(rows), table.default) if part.is_prior else part.at(rows) for part in table.parts)
        parts = joined_parts(parts, tuple(own_parts))
    groups = Groups(left.columns, keys, left.groups.missing and right.groups.missing, left.groups.bands)
    return CredibilityTable(groups, relativity, left.default * right.default, parts)


def _filled(prior: Part, default: float) -> Part:
    return Part(prior.name, {"relativity": np.nan_to_num(prior.columns["relativity"], nan=default)})
