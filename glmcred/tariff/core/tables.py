"""The kinds of table that a tariff is made of.

All answer the questions of `TableBase`, and have `axes`, `groups`, `base_row` and `default`, which are empty or None
where they do not apply. Only code that must lay out each kind in its own way, as a file format does, asks for the kind.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmcred.arrays import Floats, Ints
from glmcred.data.axes import Axis, Groups, Intervals, Levels, edge_label
from glmcred.data.columns import numbers
from glmcred.data.status import FlaggedRows, Treatment, treat
from glmcred.errors import ModelError, as_number, quoted, suggestion
from glmcred.findings import setting

PART_COLUMNS = (
    "relativity",
    "lower",
    "upper",
    "status",
    "exposure",
    "response",
    "weight",
    "observed",
    "credibility",
    "group",
)
TEXT_COLUMNS = ("status", "group")
SUMMED_COLUMNS = ("exposure", "response", "weight")
LARGEST_EXPONENT = 700
"""A little beyond it, exp overflows."""


@dataclass(frozen=True, eq=False)
class Part:
    """What one model ('frequency', 'severity', 'experience') said of a table's rows.

    It informs the reader and never enters a rate. `columns` has some of PART_COLUMNS, each with a value for
    every row of the table: text for TEXT_COLUMNS, else floats with NaN for 'does not apply'.
    """

    name: str
    columns: Mapping[str, NDArray[Any]]

    def at(self, rows: Ints) -> "Part":
        """The part on other rows; -1 is one that it lacks. A row that is split has its sums on its first piece."""
        is_repeat = np.ones(len(rows), dtype=bool)
        is_repeat[np.unique(rows, return_index=True)[1]] = False
        columns = {}
        for name, values in self.columns.items():
            columns[name] = np.append(values, "" if name in TEXT_COLUMNS else np.nan)[rows]
            if name in SUMMED_COLUMNS:
                columns[name][is_repeat] = np.nan
        return Part(self.name, columns)

    def rebased(self, base_row: int) -> "Part":
        """The part scaled to 1 at another base. Its intervals keep their width, which is against its own base."""
        if "relativity" not in self.columns:
            return self
        scale = self.columns["relativity"][base_row]
        scaled = {name: self.columns[name] / scale for name in ("relativity", "lower", "upper") if name in self.columns}
        return Part(self.name, {**self.columns, **scaled})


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


class TableBase(ABC):
    """The questions that every kind of table answers."""

    is_continuous: ClassVar[bool] = False
    """Whether the relativity follows a number, and so is not one figure for all the policies of a row."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns of the policies that it reads."""

    @property
    @abstractmethod
    def kind(self) -> str:
        """The kind in the words of the files, such as 'factor', 'factor x bands', 'credibility' or 'linear'."""

    @property
    @abstractmethod
    def base_label(self) -> str:
        """What the relativities are measured against."""

    @abstractmethod
    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        """The policies whose status is not KNOWN."""

    @abstractmethod
    def rate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        """Each policy's relativity."""

    @abstractmethod
    def rebased(self, level: object) -> tuple[Self, float]:
        """The table with a relativity of 1 at another level, and the factor that moves into the base rate."""

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def short_kind(self) -> str:
        """One word, by which a second table of the same name is told from the first."""
        return "table"

    @property
    def factor(self) -> tuple[str, ...]:
        """What it rates, whatever its kind and the order of its sides."""
        return tuple(sorted(self.columns))

    @property
    def only_axis(self) -> Axis | None:
        """The axis, if this is a table of the levels or bands of one column."""
        return None

    @property
    def has_unseen_row(self) -> bool:
        """Whether an axis of levels has a row for all others."""
        return False

    @property
    def positive_columns(self) -> tuple[str, ...]:
        """The columns whose numbers must be above 0."""
        return ()

    def bands_of(self, column: str) -> Intervals | None:
        """The bands into which it cuts the column, if it does."""
        return None

    def levels_of(self, column: str) -> tuple[str, ...] | None:
        """The keys that it lists for the column, if it reads that as levels."""
        return None

    def reads_number(self, column: str) -> bool:
        return column in self.columns and self.levels_of(column) is None

    def allows_missing(self, column: str) -> bool:
        """Whether it has a relativity for a missing value in one of its columns."""
        return False

    def with_unseen_at_base(self) -> Self:
        """The table with a row for unseen levels on each axis that lacks one, at the relativity of the base level."""
        return self

    def without_unseen_rows(self) -> Self:
        return self


class RowsBase(TableBase):
    """What the tables share whose relativities stand in rows, where a user can round, cap and override them."""

    relativity: Floats

    @property
    @abstractmethod
    def labels(self) -> list[str]:
        """Each row in words."""

    def row_of(self, level: object) -> int:
        """The row for a value of each column, or else for one of the `labels`."""
        values = _values_of(level)
        has_each_column = len(values) == len(self.columns)
        row = self._row_of_values(values) if has_each_column else None
        if row is not None:
            return row
        labels = self.labels
        if isinstance(level, str) and labels.count(level) == 1:
            return labels.index(level)
        if has_each_column:
            remedy = suggestion(level, labels).strip()
        else:
            remedy = f"Give a value for each of {quoted(self.columns)}, as a tuple."
        raise ModelError(f"'{self.name}' has no level {level_text(level)}.", remedy, kind="no such level")

    @abstractmethod
    def _row_of_values(self, values: tuple[object, ...]) -> int | None: ...


@dataclass(frozen=True, eq=False)
class GridTable(RowsBase):
    """A relativity for every level or band of one column, or for every combination from several, row by row."""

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
        parts = tuple(part.at(rows) for part in self.parts)
        return replace(self, axes=axes, relativity=self.relativity[rows], base=base, parts=parts)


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

    def _row_of_values(self, values: tuple[object, ...]) -> int | None:
        return self.groups.position_of(values)


@dataclass(frozen=True, eq=False)
class LinearTable(TableBase):
    """The relativity exp(coefficient * (x - base)), or (x / base) ** coefficient if `log`.

    A column of a priori rates is the case of `log` with coefficient 1 and base 1. Parts have one row, whose
    relativity is exp(coefficient).
    """

    column: str
    log: bool
    coefficient: float
    base: float
    parts: tuple[Part, ...] = ()

    is_continuous: ClassVar[bool] = True
    axes: ClassVar[tuple[Axis, ...]] = ()
    groups: ClassVar[None] = None
    base_row: ClassVar[None] = None
    default: ClassVar[None] = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def kind(self) -> str:
        return "log-linear" if self.log else "linear"

    @property
    def short_kind(self) -> str:
        return "log" if self.log else "linear"

    @property
    def base_label(self) -> str:
        return f"{self.base:,.10g}"

    @property
    def labels(self) -> list[str]:
        unit = "unit of log" if self.log else "unit"
        return [f"per {unit}, from {edge_label(self.base)}"]

    @property
    def relativity(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp([self.coefficient])

    @property
    def positive_columns(self) -> tuple[str, ...]:
        return self.columns if self.log else ()

    @property
    def is_column_of_rates(self) -> bool:
        """Whether the relativity is the column's own value. Its base of 1 is then no rate to fall back on."""
        return self.log and self.coefficient == 1 and self.base == 1

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        distance, flags = self._distance(frame)
        return flags + self._relativities(frame, distance)[1]

    def distance(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        """How far each policy is from the base, on the scale of the coefficient."""
        distance, flags = self._distance(frame)
        self._treat(flags, treatment)
        return distance

    def rate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        relativities, flags = self._relativities(frame, self.distance(frame, treatment))
        self._treat(flags, treatment)
        return relativities

    def rebased(self, level: object) -> tuple[Self, float]:
        base = as_number("level", level, above=0 if self.log else None)
        distance = math.log(base) - math.log(self.base) if self.log else base - self.base
        if abs(self.coefficient * distance) > LARGEST_EXPONENT:
            raise ModelError(f"At {base:g}, '{self.name}' has a relativity of 0 or infinity. Check the unit.")
        return replace(self, base=base), math.exp(self.coefficient * distance)

    def _treat(self, flags: list[FlaggedRows], treatment: Treatment) -> None:
        treat(flags, "error" if self.is_column_of_rates and treatment == "all at base" else treatment)

    def _distance(self, frame: pd.DataFrame) -> tuple[Floats, list[FlaggedRows]]:
        """Flagged policies are at a distance of 0."""
        values, flags = _linear_values(frame, self.column, self.log)
        distance = values - (np.log(self.base) if self.log else self.base)
        for flagged in flags:
            distance[flagged.rows] = 0
        return distance, flags

    def _relativities(self, frame: pd.DataFrame, distance: Floats) -> tuple[Floats, list[FlaggedRows]]:
        """Flagged policies have a relativity of 1."""
        with np.errstate(over="ignore"):
            relativities: Floats = np.exp(self.coefficient * distance)
        is_extreme = np.isinf(relativities) | (relativities == 0)
        if not is_extreme.any():
            return relativities, []
        relativities[is_extreme] = 1
        fault = f"a value in '{self.column}' so extreme that its rate is 0 or infinite"
        flagged = FlaggedRows.out_of_range(frame, is_extreme, self.column, fault, "Check the column's unit.")
        return relativities, [flagged]


KeyedTable: TypeAlias = GridTable | CredibilityTable
"""A table in which each policy has one row."""
TableOfRows: TypeAlias = GridTable | CredibilityTable
Table: TypeAlias = GridTable | CredibilityTable | LinearTable


def level_text(level: object) -> str:
    """A level as a user gave it, in quotes."""
    return "'" + " / ".join(map(str, _values_of(level))) + "'"


def _values_of(level: object) -> tuple[object, ...]:
    return tuple(level) if isinstance(level, tuple | list) else (level,)


def linear_values(frame: pd.DataFrame, column: str, log: bool) -> Floats:
    """The column's numbers, or their logarithms. Every row must have one."""
    values, flags = _linear_values(frame, column, log)
    treat(flags, "error")
    return values


def _linear_values(frame: pd.DataFrame, column: str, log: bool) -> tuple[Floats, list[FlaggedRows]]:
    values, flags = _complete_numbers(frame, column)
    if not log:
        return values, flags
    has_no_logarithm = values <= 0
    if has_no_logarithm.any():
        fault = f"a value of 0 or below in '{column}', which has no logarithm"
        bands = setting("Bands", spec='type = "bands"', flags='type = "bands"')
        remedy = f"Correct them, or use {bands} for this column."
        flags.append(FlaggedRows.out_of_range(frame, has_no_logarithm, column, fault, remedy))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(values), flags


def _complete_numbers(frame: pd.DataFrame, column: str) -> tuple[Floats, list[FlaggedRows]]:
    """The numbers of a column in which a missing value has no relativity."""
    values = numbers(frame, column, allow_missing=True)
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values, []
    return values, [FlaggedRows.missing(frame, is_missing, column, "Fill them in or remove them.")]


def _kinds_of_columns(table: TableBase) -> str:
    return " x ".join("bands" if table.bands_of(column) else "factor" for column in table.columns)
