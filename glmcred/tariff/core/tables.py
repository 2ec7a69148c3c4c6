"""The three kinds of table that a tariff is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmcred.arrays import Floats, Ints
from glmcred.data.axes import Axis, Groups, Levels, Unseen, edge_label
from glmcred.data.columns import numbers, refuse_rows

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


@dataclass(frozen=True, eq=False)
class Part:
    """What one model ('frequency', 'severity', 'experience') said of a table's rows.

    It informs the reader and never enters a rate. `columns` has some of PART_COLUMNS, each with a value for
    every row of the table: text for TEXT_COLUMNS, else floats with NaN for 'does not apply'.
    """

    name: str
    columns: Mapping[str, NDArray[Any]]


class Lookup(NamedTuple):
    """Each policy's relativity, as a position in a list that has at most one entry more than the table has rows."""

    codes: Ints
    relativities: Floats

    @classmethod
    def of(cls, codes: Ints, rows: Ints, relativities: Floats) -> "Lookup":
        """From each policy's code and each code's row."""
        if len(rows) <= len(relativities):
            return cls(codes, relativities.take(rows))
        return cls((rows % len(relativities)).take(codes), relativities)


@dataclass(frozen=True, eq=False)
class GridTable:
    """A relativity for every level or band of one column, or for every pair from two, row by row."""

    axes: tuple[Axis, ...]
    relativity: Floats
    base: tuple[int, ...]
    """The base level's position on each axis."""
    parts: tuple[Part, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(axis.column for axis in self.axes)

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def base_row(self) -> int:
        return int(np.ravel_multi_index(self.base, self.shape))

    @property
    def labels(self) -> list[str]:
        return [" / ".join(cell) for cell in product(*(axis.labels for axis in self.axes))]

    def locate(self, frame: pd.DataFrame, unseen: Unseen = "error") -> Ints:
        rows, *inner = (
            axis.locate(frame, base if unseen == "base" else None)
            for axis, base in zip(self.axes, self.base, strict=True)
        )
        for axis, positions in zip(self.axes[1:], inner, strict=True):
            rows = rows.astype(np.intp) * axis.size + positions
        return rows

    def rate(self, frame: pd.DataFrame, unseen: Unseen = "error") -> Floats:
        return self.relativity.take(self.locate(frame, unseen))

    def lookup(self, frame: pd.DataFrame, unseen: Unseen) -> Lookup:
        if len(self.axes) == 1 and isinstance(axis := self.axes[0], Levels):
            return Lookup.of(*axis.coded(frame, self.base[0] if unseen == "base" else None), self.relativity)
        return Lookup(self.locate(frame, unseen), self.relativity)


@dataclass(frozen=True, eq=False)
class CredibilityTable:
    """A relativity for each group with experience, and `default` for every other group."""

    groups: Groups
    relativity: Floats
    default: float = 1.0
    parts: tuple[Part, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.groups.columns

    @property
    def name(self) -> str:
        return self.columns[-1]

    @property
    def labels(self) -> list[str]:
        return self.groups.labels

    def rate(self, frame: pd.DataFrame, unseen: Unseen = "error") -> Floats:
        codes, relativities = self.lookup(frame, unseen)
        return relativities.take(codes)

    def lookup(self, frame: pd.DataFrame, unseen: Unseen) -> Lookup:
        # An unseen group is at row -1.
        return Lookup.of(*self.groups.coded(frame), np.append(self.relativity, self.default))


@dataclass(frozen=True, eq=False)
class LinearTable:
    """The relativity exp(coefficient * (x - base)), or (x / base) ** coefficient if `log`.

    A column of a priori rates is the case of `log` with coefficient 1 and base 1. Parts have one row, whose
    relativity is exp(coefficient).
    """

    column: str
    log: bool
    coefficient: float
    base: float
    parts: tuple[Part, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def name(self) -> str:
        return self.column

    @property
    def labels(self) -> list[str]:
        return [f"per unit{' of log' * self.log}, from {edge_label(self.base)}"]

    @property
    def relativity(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp([self.coefficient])

    def distance(self, frame: pd.DataFrame) -> Floats:
        """How far each policy is from the base, on the scale of the coefficient."""
        return linear_values(frame, self.column, self.log) - (np.log(self.base) if self.log else self.base)

    def rate(self, frame: pd.DataFrame, unseen: Unseen = "error") -> Floats:
        with np.errstate(over="ignore"):
            relativity: Floats = np.exp(self.coefficient * self.distance(frame))
        fault = f"a value in '{self.column}' so extreme that its rate is 0 or infinite"
        refuse_rows(frame, np.isinf(relativity) | (relativity == 0), fault, "Check the column's unit.")
        return relativity


Table: TypeAlias = GridTable | CredibilityTable | LinearTable


def linear_values(frame: pd.DataFrame, column: str, log: bool) -> Floats:
    values = numbers(frame, column)
    if not log:
        return values
    fault = f"a value of 0 or below in '{column}', which has no logarithm"
    refuse_rows(frame, values <= 0, fault, "Correct them, or use Bands for this column.")
    logarithms: Floats = np.log(values)
    return logarithms
