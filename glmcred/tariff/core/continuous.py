"""The tables whose relativity follows a number: by a formula, or along straight lines between points."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Axis, edge_label
from glmcred.data.columns import numbers
from glmcred.data.keys import level_key
from glmcred.data.status import FlaggedRows, Treatment, treat
from glmcred.errors import ModelError, as_number
from glmcred.findings import setting
from glmcred.tariff.core.parts import Part
from glmcred.tariff.core.table_base import RowsBase, TableBase

LARGEST_EXPONENT = 700
"""A little beyond it, exp overflows."""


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

    def renamed(self, names: Mapping[str, str]) -> Self:
        return replace(self, column=names.get(self.column, self.column))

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


@dataclass(frozen=True, eq=False)
class InterpolatedTable(RowsBase):
    """Relativities at two or more rising points, such as sums insured, and on the straight line between neighbours.

    For x from point p to the next point q, the relativity is r(p) + (x - p) * (r(q) - r(p)) / (q - p). A value below
    the first point or above the last has none: to hold the last relativity there would undercharge in silence.
    """

    column: str
    points: tuple[float, ...]
    relativity: Floats
    base_row: int
    parts: tuple[Part, ...] = ()

    is_continuous: ClassVar[bool] = True
    axes: ClassVar[tuple[Axis, ...]] = ()
    groups: ClassVar[None] = None
    default: ClassVar[None] = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def kind(self) -> str:
        return "interpolated"

    @property
    def short_kind(self) -> str:
        return self.kind

    @property
    def base_label(self) -> str:
        return edge_label(self.points[self.base_row])

    @property
    def labels(self) -> list[str]:
        return [edge_label(point) for point in self.points]

    @property
    def slopes(self) -> Floats:
        """The change in the relativity for one unit, from each point on. It is 0 at the last."""
        return np.append(np.diff(self.relativity) / np.diff(self.points), 0.0)

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        return self._values(frame)[1]

    def rate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        values, flags = self._values(frame)
        treat(flags, treatment)
        relativities: Floats = np.interp(values, self.points, self.relativity)
        for flagged in flags:
            relativities[flagged.rows] = self.relativity[self.base_row]
        return relativities

    def mapped(self, function: Callable[[Floats], Floats]) -> Self:
        return replace(self, relativity=function(self.relativity))

    def rebased(self, level: object) -> tuple[Self, float]:
        row = self.row_of(level)
        factor = float(self.relativity[row])
        parts = tuple(part.rebased(row) for part in self.parts)
        return replace(self, relativity=self.relativity / factor, base_row=row, parts=parts), factor

    def renamed(self, names: Mapping[str, str]) -> Self:
        return replace(self, column=names.get(self.column, self.column))

    def _row_of_values(self, values: tuple[object, ...]) -> int | None:
        try:
            return self.points.index(float(level_key(values[0])))
        except ValueError:
            return None

    def _values(self, frame: pd.DataFrame) -> tuple[Floats, list[FlaggedRows]]:
        values, flags = _complete_numbers(frame, self.column)
        is_outside = (values < self.points[0]) | (values > self.points[-1])
        if is_outside.any():
            span = f"{edge_label(self.points[0])} to {edge_label(self.points[-1])}"
            fault = f"a value in '{self.column}' outside the points of its table, which run from {span}"
            remedy = "Correct them, or add a further point to the table."
            flags.append(FlaggedRows.out_of_range(frame, is_outside, self.column, fault, remedy))
        return values, flags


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
