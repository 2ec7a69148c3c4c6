"""The product of tables: like tables on the same columns become one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Ints
from glmcred.data.axes import UNSEEN, Axis, Groups, Intervals, Levels
from glmcred.data.levels import MISSING, level_label, natural_order
from glmcred.errors import DataError, ModelError, quoted, warn
from glmcred.tariff.core.tables import TEXT_COLUMNS, CredibilityTable, GridTable, LinearTable, Part, Table

_SUMS = ("exposure", "response", "weight")


def multiply(left: Sequence[Table], right: Sequence[Table], corrects: bool = False) -> tuple[tuple[Table, ...], float]:
    """The tables of a product, and the factor that moves into its base rate.

    Where the right tables correct the left ones, those of unlike kinds become one too.
    """
    tables, moved = list(left), 1.0
    for table in right:
        ways = (_merge, _corrected) if corrects else (_merge,)
        merges = ((position, way(earlier, table)) for way in ways for position, earlier in enumerate(tables))
        position, merged = next((each for each in merges if each[1]), (0, None))
        if merged:
            tables[position], moved = merged[0], moved * merged[1]
        else:
            tables.append(table)
    return tuple(tables), moved


def _corrected(table: Table, correction: Table) -> tuple[Table, float] | None:
    return as_one(table, correction) or as_one(correction, table)


def _merge(left: Table, right: Table) -> tuple[Table, float] | None:
    if isinstance(left, GridTable) and isinstance(right, GridTable):
        if len(right.axes) == 2 and left.columns == right.columns[::-1]:
            right = transposed(right)
        if left.columns == right.columns and list(map(type, left.axes)) == list(map(type, right.axes)):
            return _merge_grids(left, right)
    elif left.columns != right.columns:
        return None
    elif isinstance(left, CredibilityTable) and isinstance(right, CredibilityTable):
        return (_merge_credibility(left, right), 1.0) if left.groups.bands == right.groups.bands else None
    elif isinstance(left, LinearTable) and isinstance(right, LinearTable) and left.log == right.log:
        distance = np.log(left.base / right.base) if left.log else left.base - right.base
        merged = replace(left, coefficient=left.coefficient + right.coefficient, parts=left.parts + right.parts)
        return merged, float(np.exp(right.coefficient * distance))
    return None


def as_one(grid: Table, other: Table) -> tuple[GridTable, float] | None:
    """A factor's table times one of another kind on its column, if one table can hold that.

    It keeps the factor's base, and comes with the factor that moves into the base rate.
    """
    if not (isinstance(grid, GridTable) and len(grid.axes) == 1 and grid.columns == other.columns):
        return None
    (axis,) = grid.axes
    if not isinstance(axis, Levels):
        return None
    if isinstance(other, CredibilityTable):
        return None if other.groups.bands else _merge_grids(grid, _as_factor(other))
    if isinstance(other, GridTable) and isinstance(other.axes[0], Levels):
        return _merge_grids(grid, other)
    if axis.unseen:
        return None
    levels = pd.DataFrame({axis.column: axis.keys})
    try:
        parts = parts_at(other.parts, other.locate(levels)) if isinstance(other, GridTable) else ()
        return _merge_grids(grid, GridTable(grid.axes, other.rate(levels), grid.base, parts))
    except DataError:
        return None


def _as_factor(table: CredibilityTable) -> GridTable:
    groups = table.groups
    keys = [key for (key,) in groups.keys if key != MISSING] + [MISSING] * groups.missing
    rows = np.array([groups.row_of.get((key,), UNSEEN) for key in keys] + [UNSEEN], dtype=np.intp)
    parts = []
    for part in parts_at(table.parts, rows):
        columns = dict(part.columns)
        if "relativity" in columns:
            columns["relativity"] = np.where(rows == UNSEEN, table.default, columns["relativity"])
        parts.append(Part(part.name, columns))
    relativity = np.append(table.relativity, table.default)[rows]
    return GridTable((Levels(table.name, tuple(keys), unseen=True),), relativity, (len(keys),), tuple(parts))


def transposed(table: GridTable) -> GridTable:
    rows = np.arange(len(table.relativity)).reshape(table.shape).T.ravel()
    return GridTable(table.axes[::-1], table.relativity[rows], table.base[::-1], parts_at(table.parts, rows))


def _merge_grids(left: GridTable, right: GridTable) -> tuple[GridTable, float]:
    axes, on_left, on_right = zip(*map(common_axis, left.axes, right.axes), strict=True)
    left_rows = np.ravel_multi_index(np.ix_(*on_left), left.shape).ravel()
    right_rows = np.ravel_multi_index(np.ix_(*on_right), right.shape).ravel()
    # The first row within the left base, or the very first row if that level has gone.
    base = tuple(int(np.argmax(rows == row)) for rows, row in zip(on_left, left.base, strict=True))
    base_row = np.ravel_multi_index(base, [axis.size for axis in axes])
    factor = float(right.relativity[right_rows[base_row]])
    relativity = left.relativity[left_rows] * (right.relativity[right_rows] / factor)
    right_parts = tuple(rebased_part(part, int(base_row)) for part in parts_at(right.parts, right_rows))
    return GridTable(axes, relativity, base, parts_at(left.parts, left_rows) + right_parts), factor


def common_axis(left: Axis, right: Axis) -> tuple[Axis, Ints, Ints]:
    """The axis on which both can rate, and the row that each of its rows has in the two."""
    if isinstance(left, Intervals) and isinstance(right, Intervals):
        axis = Intervals(left.column, tuple(sorted({*left.edges, *right.edges})), left.missing and right.missing)
        if left.missing != right.missing:
            _warn_of_lost_levels(left.column, [""])
        starts = np.array([-np.inf, *axis.edges] + [np.nan] * axis.missing)
        return axis, left.band(starts), right.band(starts)
    assert isinstance(left, Levels) and isinstance(right, Levels)
    listed = list(dict.fromkeys(left.keys + right.keys))
    keys = tuple(key for key in listed if UNSEEN not in (_row(left, key), _row(right, key)))
    if not keys:
        raise ModelError(
            f"The two tariffs have no level of '{left.column}' in common: one has {quoted(left.keys)}, the "
            f"other {quoted(right.keys)}. Fit both on the same levels."
        )
    if lost := sorted(set(listed).difference(keys), key=natural_order):
        _warn_of_lost_levels(left.column, lost)
    both = left.unseen and right.unseen
    on_left, on_right = (
        np.array([_row(each, key) for key in keys] + [len(each.keys)] * both) for each in (left, right)
    )
    return Levels(left.column, keys, both), on_left, on_right


def _row(axis: Levels, key: str) -> int:
    return axis.row_of.get(key, len(axis.keys) if axis.unseen and key != MISSING else UNSEEN)


def _warn_of_lost_levels(column: str, keys: Sequence[str]) -> None:
    warn(
        f"Only one of the two tariffs rates {quoted([level_label(key) for key in keys])} in '{column}', so their "
        "product cannot. To keep them, fit both on the same policies: rows without volume do no harm."
    )


def _merge_credibility(left: CredibilityTable, right: CredibilityTable) -> CredibilityTable:
    keys = left.groups.keys
    if added := tuple(key for key in right.groups.keys if key not in left.groups.row_of):
        keys = tuple(sorted(keys + added, key=lambda key: list(map(natural_order, key))))
    relativity, parts = np.ones(len(keys)), tuple[Part, ...]()
    for table in (left, right):
        rows = np.array([table.groups.row_of.get(key, UNSEEN) for key in keys], dtype=np.intp)
        relativity *= np.append(table.relativity, table.default)[rows]
        parts += parts_at(table.parts, rows)
    groups = Groups(left.columns, keys, left.groups.missing and right.groups.missing, left.groups.bands)
    return CredibilityTable(groups, relativity, left.default * right.default, parts)


def parts_at(parts: Sequence[Part], rows: Ints) -> tuple[Part, ...]:
    """Parts on other rows. A band that is split shows its sums on its first piece only, so they add up."""
    repeated = np.ones(len(rows), dtype=bool)
    repeated[np.unique(rows, return_index=True)[1]] = False
    moved = []
    for part in parts:
        columns = {}
        for name, values in part.columns.items():
            columns[name] = np.append(values, "" if name in TEXT_COLUMNS else np.nan)[rows]
            if name in _SUMS:
                columns[name][repeated] = np.nan
        moved.append(Part(part.name, columns))
    return tuple(moved)


def rebased_part(part: Part, base_row: int) -> Part:
    """A part scaled to 1 at another base. Its intervals keep their width, which is against its own base."""
    if "relativity" not in part.columns:
        return part
    scale = part.columns["relativity"][base_row]
    scaled = {name: part.columns[name] / scale for name in ("relativity", "lower", "upper") if name in part.columns}
    return Part(part.name, {**part.columns, **scaled})
