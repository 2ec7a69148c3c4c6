"""A portfolio cut by one column: into its levels, or into bands if it is continuous."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, Ints, sum_by
from glmcred.data.axes import Groups, Intervals, in_bands
from glmcred.data.columns import numbers, require_columns
from glmcred.data.levels import encode, encode_path, level_label
from glmcred.errors import ModelError
from glmcred.glm.blocks.grids import equal_exposure_edges
from glmcred.glm.blocks.sample import Distribution
from glmcred.tariff.core.tables import Table

Banding: TypeAlias = int | Sequence[float] | None
"""A number of bands of equal exposure, or their inner edges."""

MOST_LEVELS = 30
_DEFAULT_BANDS = 10


class Segments(NamedTuple):
    codes: Ints
    """Each row's segment, as a position in `labels`."""
    labels: pd.Index

    def at(self, rows: Bools | Ints | slice) -> "Segments":
        return Segments(self.codes[rows], self.labels)

    def crossed(self, other: "Segments", names: list[str]) -> "Segments":
        """A segment for each pair of these and the other's, in which the other's vary faster."""
        return Segments(
            crossed_codes([self, other]), pd.MultiIndex.from_product([self.labels, other.labels], names=names)
        )


def runs_to_cross(cuts: Sequence[Segments], most_cells: int) -> list[range]:
    """The places of neighbouring cuts that have at most so many combinations. A larger cut stands alone."""
    starts: list[int] = []
    cells = most_cells + 1
    for place, cut in enumerate(cuts):
        cells *= max(len(cut.labels), 1)
        if cells > most_cells:
            starts.append(place)
            cells = max(len(cut.labels), 1)
    return [range(start, stop) for start, stop in pairwise([*starts, len(cuts)])]


def crossed_codes(cuts: Sequence[Segments], rows: slice = slice(None)) -> Ints:
    """Each row's cell in the table of all the cuts, in which the last varies fastest."""
    codes = cuts[0].codes[rows].astype(np.intp)
    for cut in cuts[1:]:
        codes *= len(cut.labels)
        codes += cut.codes[rows]
    return codes


def segment(
    frame: pd.DataFrame, column: str, volume: Floats, tables: Sequence[Table], bands: Banding = None
) -> Segments:
    """The rows cut by one column. Unless `bands` is given, the cut follows the model's tables."""
    require_columns(frame, [column])
    nesting = _nesting(column, tables)
    if bands is None and nesting is not None:
        # An inner label that recurs under two parents is two groups.
        groups = encode_path(in_bands(frame, nesting.columns, nesting.bands), nesting.columns, allow_missing=True)
        return Segments(groups.codes, pd.Index(Groups.of(groups).labels, name=column))
    edges = edges_for(frame, column, volume, tables, bands)
    if edges is None:
        coded = encode(_coarse_dates(frame[column]).to_frame(column), column, allow_missing=True)
        return Segments(coded.codes, pd.Index([level_label(key) for key in coded.keys], name=column))
    axis = Intervals(column, edges, missing=True)
    return Segments(axis.band(numbers(frame, column, allow_missing=True)), pd.Index(axis.labels, name=column))


def leading_bands(labels: pd.Index) -> int:
    """How many of the first labels are those of bands, and so have an order."""
    is_band = labels.astype(str).str.fullmatch(r"(<|>=) [-0-9.]+|\[[-0-9.]+, [-0-9.]+\)")
    return int(np.cumprod(is_band).sum())


def holds_whole_numbers(series: "pd.Series[float]") -> bool:
    values = series.to_numpy(np.float64, na_value=np.nan)
    return bool(((values == np.floor(values)) | np.isnan(values)).all())


def columns_behind(column: str, tables: Sequence[Table]) -> tuple[str, ...]:
    """The columns that decide a row's segment: the column itself, after its parents if it is a nested effect."""
    nesting = _nesting(column, tables)
    return (column,) if nesting is None else nesting.columns


def _nesting(column: str, tables: Sequence[Table]) -> Groups | None:
    """The groups of the column's random effect, if that lies within other columns."""
    for table in tables:
        if table.groups is not None and table.name == column:
            return table.groups if len(table.columns) > 1 else None
    return None


def edges_for(
    frame: pd.DataFrame, column: str, volume: Floats, tables: Sequence[Table], bands: Banding = None
) -> tuple[float, ...] | None:
    """The inner edges of the column's bands, or None if it is cut into its levels."""
    if bands is None:
        bands = _default_bands(frame[column], column, tables)
    if bands is None:
        return None
    if isinstance(bands, Integral) and not isinstance(bands, bool) and int(bands) >= 1:
        return _edges_of_equal_exposure(numbers(frame, column, allow_missing=True), volume, int(bands))
    return _given_edges(bands)


def _default_bands(series: "pd.Series[float]", column: str, tables: Sequence[Table]) -> Banding:
    """The model's own bands if they are few. Otherwise ten, if the column is a number with many values."""
    own = [table for table in tables if column in table.columns]
    for table in own:
        bands = table.bands_of(column)
        if bands is not None and 1 < bands.size <= MOST_LEVELS:
            return bands.edges
    is_number = any(table.reads_number(column) for table in own) if own else series.dtype.kind in "iuf"
    return _DEFAULT_BANDS if is_number and _has_many_values(series) else None


def _has_many_values(series: "pd.Series[float]") -> bool:
    # The first rows usually show it.
    return series.iloc[:1000].nunique() > MOST_LEVELS or series.nunique() > MOST_LEVELS


def _coarse_dates(series: "pd.Series[float]") -> "pd.Series[float] | pd.Series[str]":
    """Many dates as their months, or failing that their years. Anything else as it is."""
    if series.dtype.kind != "M" or not _has_many_values(series):
        return series
    codes, dates = pd.factorize(series)
    months = pd.DatetimeIndex(dates).strftime("%Y-%m")
    labels = months if months.nunique() <= MOST_LEVELS else months.str[:4]
    # A missing date has the code -1.
    return pd.Series(np.append(labels.to_numpy(), "")[codes], index=series.index)


def _edges_of_equal_exposure(values: Floats, volume: Floats, bands: int) -> tuple[float, ...]:
    known = ~np.isnan(values) & (volume > 0)
    codes, distinct = pd.factorize(values[known], sort=True)
    return equal_exposure_edges(Distribution(distinct, sum_by(codes, volume[known], len(distinct))), bands)


def _given_edges(bands: object) -> tuple[float, ...]:
    try:
        edges = np.asarray(bands, dtype=np.float64)
        if edges.ndim == 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all():
            return tuple(edges.tolist())
    except (TypeError, ValueError):
        pass
    raise ModelError(f"bands= cannot be {bands!r}.", "Give a number of bands, or their inner edges in rising order.")
