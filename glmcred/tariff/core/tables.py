"""The kinds of table that a tariff is made of, and the two in which each policy has one row.

Only code that must lay out each kind in its own way, as a file format does, asks a table for its kind. All else asks
the questions of `TableBase`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.axes import Axis, Groups, Intervals, Levels
from glmcred.data.status import FlaggedRows, Treatment
from glmcred.errors import ModelError
from glmcred.tariff.core.continuous import InterpolatedTable, LinearTable, linear_values
from glmcred.tariff.core.parts import PART_COLUMNS, SUMMED_COLUMNS, TEXT_COLUMNS, Part, parts_at
from glmcred.tariff.core.table_base import RowsBase, TableBase

__all__ = [
    "MOST_AXES",
    "PART_COLUMNS",
    "SUMMED_COLUMNS",
    "TEXT_COLUMNS",
    "CodedRelativities",
    "CredibilityTable",
    "GridTable",
    "InterpolatedTable",
    "KeyedTable",
    "LinearTable",
    "Part",
    "Table",
    "TableOfRows",
    "linear_values",
]

MOST_AXES = 3


class CodedRelativities(NamedTuple):
    """Each policy's relativity, as a position in a list that has at most one entry more than the table has rows."""

    codes: Ints
    relativities: Floats

    @classmethod
    def of(cls, codes: Ints, rows: Ints, relativities: Floats) -> "CodedRelativities":
        """From each policy's code and each code's row, where -1 is the last row."""
        if len(rows) <= len(relativities):
            return cls(codes, relativities.take(rows))
        return cls((rows % len(relativities)).take(codes), relativities)


@dataclass(frozen=True, eq=False)
class GridTable(RowsBase):
    """A relativity for every level or band of one column, or for every combination from two or three.

    The rows run through the last axis fastest.
    """

    axes: tuple[Axis, ...]
    relativity: Floats
    base: tuple[int, ...]
    """The base level's position on each axis."""
    parts: tuple[Part, ...] = ()

    groups: ClassVar[None] = None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(axis.column for axis in self.axes)

    @property
    def kind(self) -> str:
        return _kinds_of_columns(self)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def base_row(self) -> int:
        return int(np.ravel_multi_index(self.base, self.shape))

    @property
    def base_label(self) -> str:
        return " / ".join(axis.labels[position] for axis, position in zip(self.axes, self.base, strict=True))

    @property
    def labels(self) -> list[str]:
        return [" / ".join(cell) for cell in product(*(axis.labels for axis in self.axes))]

    @property
    def only_axis(self) -> Axis | None:
        return self.axes[0] if len(self.axes) == 1 else None

    @property
    def has_unseen_row(self) -> bool:
        return any(axis.unseen for axis in self.axes)

    @property
    def default(self) -> float | None:
        """The relativity of every new level, where one figure serves them all."""
        return float(self.relativity[-1]) if len(self.axes) == 1 and self.has_unseen_row else None

    def bands_of(self, column: str) -> Intervals | None:
        return next((axis for axis in self.axes if axis.column == column and isinstance(axis, Intervals)), None)

    def levels_of(self, column: str) -> tuple[str, ...] | None:
        return next((axis.keys for axis in self.axes if axis.column == column and not axis.is_banded), None)

    def allows_missing(self, column: str) -> bool:
        return self.axes[self.columns.index(column)].missing

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        return [flagged for axis in self.axes for flagged in axis.flags(frame)]

    def locate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Ints:
        """Each policy's row."""
        rows = self.axes[0].locate(frame, treatment, self.base[0])
        for axis, base in zip(self.axes[1:], self.base[1:], strict=True):
            rows = rows.astype(np.intp) * axis.size + axis.locate(frame, treatment, base)
        return rows

    def rate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        return self.relativity.take(self.locate(frame, treatment))

    def coded(self, frame: pd.DataFrame, treatment: Treatment) -> CodedRelativities:
        axis = self.only_axis
        if isinstance(axis, Levels):
            codes, rows = axis.coded(frame, treatment, self.base[0])
            return CodedRelativities.of(codes, rows, self.relativity)
        return CodedRelativities(self.locate(frame, treatment), self.relativity)

    def mapped(self, function: Callable[[Floats], Floats]) -> Self:
        return replace(self, relativity=function(self.relativity))

    def rebased(self, level: object) -> tuple[Self, float]:
        row = self.row_of(level)
        factor = float(self.relativity[row])
        base = tuple(map(int, np.unravel_index(row, self.shape)))
        parts = tuple(part.rebased(row) for part in self.parts)
        return replace(self, relativity=self.relativity / factor, base=base, parts=parts), factor

    def renamed(self, names: Mapping[str, str]) -> Self:
        return replace(
            self, axes=tuple(replace(axis, column=names.get(axis.column, axis.column)) for axis in self.axes)
        )

    def with_axis(self, side: int, axis: Axis, positions: list[int]) -> Self:
        """The table with another axis on one side, whose rows copy those at `positions` of the present one."""
        rows = np.arange(len(self.relativity)).reshape(self.shape).take(positions, axis=side).ravel()
        axes = (*self.axes[:side], axis, *self.axes[side + 1 :])
        base = list(self.base)
        base[side] = positions.index(base[side]) if base[side] in positions else 0
        return self._on_rows(axes, rows, tuple(base))

    def in_order(self, columns: tuple[str, ...]) -> Self:
        """The same table with its sides in the order of `columns`."""
        if columns == self.columns:
            return self
        sides = [self.columns.index(column) for column in columns]
        rows = np.arange(len(self.relativity)).reshape(self.shape).transpose(sides).ravel()
        return self._on_rows(tuple(self.axes[side] for side in sides), rows, tuple(self.base[side] for side in sides))

    def with_unseen_at_base(self) -> Self:
        table = self
        for side, axis in enumerate(self.axes):
            if isinstance(axis, Levels) and not axis.unseen:
                table = table.with_axis(side, replace(axis, unseen=True), [*range(axis.size), self.base[side]])
        return table

    def without_unseen_rows(self) -> Self:
        table = self
        for side, axis in enumerate(self.axes):
            if isinstance(axis, Levels) and axis.unseen:
                table = table.with_axis(side, replace(axis, unseen=False), list(range(len(axis.keys))))
        return table

    def _row_of_values(self, values: tuple[object, ...]) -> int | None:
        row = 0
        for axis, value in zip(self.axes, values, strict=True):
            position = axis.position_of(value)
            if position is None:
                return None
            row = row * axis.size + position
        return row

    def _on_rows(self, axes: tuple[Axis, ...], rows: Ints, base: tuple[int, ...]) -> Self:
        return replace(self, axes=axes, relativity=self.relativity[rows], base=base, parts=parts_at(self.parts, rows))


@dataclass(frozen=True, eq=False)
class CredibilityTable(RowsBase):
    """A relativity for each group with experience, and `default` for every other group."""

    groups: Groups
    relativity: Floats
    default: float = 1.0
    parts: tuple[Part, ...] = ()

    axes: ClassVar[tuple[Axis, ...]] = ()
    base_row: ClassVar[None] = None

    @property
    def columns(self) -> tuple[str, ...]:
        return self.groups.columns

    @property
    def name(self) -> str:
        return self.columns[-1]

    @property
    def factor(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def kind(self) -> str:
        return f"credibility of {_kinds_of_columns(self)}" if self.groups.bands else "credibility"

    @property
    def short_kind(self) -> str:
        return "credibility"

    @property
    def base_label(self) -> str:
        return "the collective"

    @property
    def labels(self) -> list[str]:
        return self.groups.labels

    def bands_of(self, column: str) -> Intervals | None:
        return self.groups.bands_of(column)

    def levels_of(self, column: str) -> tuple[str, ...] | None:
        if column not in self.columns or self.bands_of(column):
            return None
        return self.groups.levels[self.columns.index(column)]

    def allows_missing(self, column: str) -> bool:
        return self.groups.missing or self.bands_of(column) is not None

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        return self.groups.flags(frame)

    def locate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Ints:
        """Each policy's row, or -1 for a new group."""
        return self.groups.locate(frame, treatment)

    def rate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        codes, relativities = self.coded(frame, treatment)
        return relativities.take(codes)

    def coded(self, frame: pd.DataFrame, treatment: Treatment) -> CodedRelativities:
        codes, rows = self.groups.coded(frame, treatment)
        # A new group is at row -1.
        return CodedRelativities.of(codes, rows, np.append(self.relativity, self.default))

    def mapped(self, function: Callable[[Floats], Floats]) -> Self:
        default = float(function(np.array([self.default]))[0])
        return replace(self, relativity=function(self.relativity), default=default)

    def rebased(self, level: object) -> tuple[Self, float]:
        raise ModelError(f"'{self.name}' has no base level: its relativities are against the collective.")

    def renamed(self, names: Mapping[str, str]) -> Self:
        columns = tuple(names.get(column, column) for column in self.columns)
        bands = tuple(replace(axis, column=names.get(axis.column, axis.column)) for axis in self.groups.bands)
        return replace(self, groups=replace(self.groups, columns=columns, bands=bands))

    def _row_of_values(self, values: tuple[object, ...]) -> int | None:
        return self.groups.position_of(values)


KeyedTable: TypeAlias = GridTable | CredibilityTable
"""A table in which each policy has one row."""
TableOfRows: TypeAlias = GridTable | CredibilityTable | InterpolatedTable
Table: TypeAlias = GridTable | CredibilityTable | InterpolatedTable | LinearTable


def _kinds_of_columns(table: TableBase) -> str:
    return " x ".join("bands" if table.bands_of(column) else "factor" for column in table.columns)
