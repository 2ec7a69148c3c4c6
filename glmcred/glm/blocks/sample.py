"""The checked data of one fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.data.axes import Groups, Intervals, Levels, in_bands, missing_remedy
from glmcred.data.columns import column_of, numbers, observations, refuse_missing, refuse_rows, volumes
from glmcred.data.levels import MISSING, Coded, CodedPath, encode, encode_path
from glmcred.glm.distributions.families import BINOMIAL, Family
from glmcred.glm.distributions.links import IDENTITY, Link
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.parts import InMemory, Rows
from glmcred.tariff.core.tables import Table, linear_values
from glmcred.tariff.prior import Prior, prior_rates


class Distribution(NamedTuple):
    """The distinct values of a number, rising, and the volume above 0 that each has."""

    values: Floats
    volume: Floats


class Moments(NamedTuple):
    """The volume-weighted mean and standard deviation of a number, or of its logarithm."""

    mean: float
    deviation: float
    """Exactly 0 for a constant, which is then exactly its mean."""
    whole: bool
    """Whether it is no logarithm, and all its values are whole numbers."""


@dataclass(frozen=True, eq=False)
class Path:
    """The groups that occur in some nested columns. A million keys are slow to make, so they wait until asked for."""

    coded: CodedPath
    missing: bool
    bands: tuple[Intervals, ...] = ()

    @property
    def size(self) -> int:
        return self.coded.size

    @cached_property
    def groups(self) -> Groups:
        return Groups.of(self.coded, self.missing, self.bands)

    def locate(self, frame: pd.DataFrame) -> Ints:
        return self.groups.locate(frame)


@dataclass(eq=False)
class Sample:
    """The data of a fit. Terms see it only through summaries of one column or a few, which an engine can give too."""

    frame: pd.DataFrame
    """The rating columns. Where a row is a cell of several, a banded column has any value within the cell's band."""
    total: Floats
    volume: Floats
    prior: Floats | None = None
    scatter: Floats | None = None
    """If each row is a cell of several, their sum of volume * (ratio - the cell's ratio) ** 2."""
    squares: Floats | None = None
    """If each row is a cell of several, and the model needs them: the sums of `Cells.squares`."""
    prior_tables: Sequence[Table] = ()
    _levels: dict[str, Coded] = field(default_factory=dict, init=False)
    _distributions: dict[str, Distribution] = field(default_factory=dict, init=False)
    _ranks: dict[str, tuple[Floats, Ints]] = field(default_factory=dict, init=False)
    _positions: dict[Any, NDArray[Any]] = field(default_factory=dict, init=False)

    @property
    def length(self) -> int:
        """The number of rows, those without volume included."""
        return len(self.frame)

    @property
    def rows(self) -> int:
        """The number of rows with volume."""
        return int(np.count_nonzero(self.volume))

    @property
    def sums(self) -> tuple[float, float]:
        """The total and the volume."""
        return float(self.total.sum()), float(self.volume.sum())

    def prior_edges(self, column: str) -> list[float]:
        """The edges at which the prior's tables cut a column, rising."""
        bands = filter(None, (table.bands_of(column) for table in self.prior_tables))
        return sorted({edge for axis in bands for edge in axis.edges})

    def levels_at_a_glance(self, column: str, rows: int) -> int:
        """The number of distinct values in a column's first `rows`; 0 if it is so short that all of it is soon read."""
        return int(self.frame[column].head(rows).nunique()) if self.length > 10 * rows else 0

    def levels(self, column: str, missing: bool) -> list[str]:
        """The keys of a column's levels, in their order. Missing values are an error, unless `missing`."""
        if column not in self._levels or (not missing and MISSING in self._levels[column].keys):
            self._levels[column] = encode(self.frame, column, allow_missing=missing, remedy=missing_remedy())
        return self._levels[column].keys

    def count_levels(self, column: str) -> int:
        """How many of a column's levels have volume. Missing values count as one."""
        self.levels(column, True)
        coded = self._levels[column]
        return int(np.count_nonzero(sum_by(coded.codes, self.volume, coded.size)))

    def kind(self, column: str) -> tuple[bool, bool]:
        """Whether a column is stored as numbers, and whether it has missing values."""
        values = column_of(self.frame, column)
        stored = pd.api.types.infer_dtype(values) if values.dtype.kind == "O" else ""
        if values.dtype.kind in "iuf" or stored in ("integer", "floating", "mixed-integer-float", "decimal"):
            return True, bool(np.isnan(numbers(self.frame, column, allow_missing=True)).any())
        return False, MISSING in self.levels(column, True)

    def places(self, column: str, coordinates: Sequence[str]) -> pd.DataFrame:
        """The distinct combinations of an area and its coordinates."""
        return self.frame[[column, *coordinates]].drop_duplicates()

    def path(self, columns: tuple[str, ...], missing: bool, bands: tuple[Intervals, ...] = ()) -> Path:
        """The groups that occur. Those of the columns that have `bands` count by their band."""
        coded = encode_path(
            in_bands(self.frame, columns, bands), columns, allow_missing=missing, remedy=missing_remedy()
        )
        path = Path(coded.without_rows(), missing, bands)
        self._positions[path] = coded.codes
        return path

    def moments(self, column: str, log: bool) -> Moments:
        values = linear_values(self.frame, column, log)
        # From one of the values, so that a constant column gives exact zeros.
        origin = float(values[np.argmax(self.volume)])
        centred = values - origin
        mean = float(self.volume @ centred / self.volume.sum())
        centred -= mean
        deviation = math.sqrt(self.volume @ centred**2 / self.volume.sum())
        return Moments(origin + mean, deviation, not log and bool((values == np.rint(values)).all()))

    def distribution(self, column: str) -> Distribution:
        """The distinct values of a number, with their volumes. Missing values are left out."""
        if column not in self._distributions:
            codes, values = pd.factorize(numbers(self.frame, column, allow_missing=True), sort=True)
            self._ranks[column] = values, codes.astype(np.min_scalar_type(-len(values) - 1))
            volume = sum_by(codes + 1, self.volume, len(values) + 1)[1:]
            self._distributions[column] = Distribution(values[volume > 0], volume[volume > 0])
        return self._distributions[column]

    def positions(self, axis: Any) -> NDArray[Any]:
        """Each row's place on an axis. A column that a summary has already encoded is not encoded again."""
        if axis not in self._positions:
            if isinstance(axis, Levels) and axis.column in self._levels:
                self._positions[axis] = self._from_levels(axis)
            elif isinstance(axis, Intervals) and axis.column in self._ranks:
                self._positions[axis] = self._from_ranks(axis)
            else:
                self._positions[axis] = axis.locate(self.frame)
        return self._positions[axis]

    def _from_ranks(self, axis: Intervals) -> Ints:
        """Each row's band, from the rank of its value among the column's distinct ones. A missing value has -1."""
        values, ranks = self._ranks[axis.column]
        if ranks.min(initial=0) < 0 and not axis.missing:
            # The axis refuses the missing values, and names their rows.
            return np.asarray(axis.locate(self.frame))
        bands = axis.band(np.append(values, np.nan))
        return np.asarray(bands.astype(np.min_scalar_type(-axis.size)).take(ranks))

    def _from_levels(self, axis: Levels) -> Ints:
        coded = self._levels[axis.column]
        rows = [axis.row_of[key] for key in coded.keys]
        if rows == list(range(len(rows))):
            return coded.codes
        return np.array(rows).take(coded.codes)

    def coded(self, coding: Callable[["Sample"], Cells], by_row: bool, with_squares: bool) -> tuple[Rows, Rows]:
        """The solver's rows, and the single rows' totals and volumes, which the likelihood needs.

        Unless `by_row`, the solver's rows with equal codes are summed into cells where that pays. `with_squares`
        keeps what the rows' squared scores need.
        """
        cells = coding(self)
        self._levels.clear()
        self._positions.clear()
        return InMemory(cells if by_row else cells.pooled(with_squares)), InMemory(Cells(cells.total, cells.volume))


def checked_observations(
    frame: pd.DataFrame, family: Family, response: str | None, ratio: str | None, exposure: str | None
) -> tuple[Floats, Floats]:
    """Totals and volumes that the family can have."""
    if response is not None and exposure is not None:
        _refuse_average_as_total(frame, response, exposure)
    total, volume = observations(frame, response, ratio, exposure)
    faulty, fault = family.impossible(total, volume)
    remedy = "Correct or remove them."
    if family is BINOMIAL:
        remedy = "Correct them, or name the column of trials with exposure=."
    elif family.power >= 2:
        remedy = (
            "Remove such claims, from the frequency too. If these are policies without claims, name the column of "
            "claim counts with exposure=."
        )
    refuse_rows(frame, faulty, f"{fault} in '{response or ratio}', which the {family.name} family cannot have", remedy)
    return total, volume


def _refuse_average_as_total(frame: pd.DataFrame, response: str, exposure: str) -> None:
    """Refuse a response that is missing exactly where the exposure is 0, as an average would be.

    Told only to remove the missing values, the user would go on to divide the average by its volume again.
    """
    missing = np.isnan(numbers(frame, response, allow_missing=True))
    if missing.any() and np.array_equal(missing, volumes(frame, exposure) == 0):
        remedy = (
            f"They are the rows where '{exposure}' is 0. If '{response}' is an average, give it as ratio=, not as "
            "response=. If it is a total, fill in 0."
        )
        refuse_missing(frame, missing, response, remedy)


def checked_prior(prior: Prior, frame: pd.DataFrame, family: Family, link: Link) -> Floats:
    """A priori rates that the family can have."""
    rates = prior_rates(prior, frame, positive=family.power > 0 or link is not IDENTITY)
    if family is BINOMIAL:
        refuse_rows(frame, rates >= 1, "a prior probability of 1 or above", "Correct or remove them.")
    return rates
