"""A portfolio cut by one column: into its levels, or into bands if it is continuous."""

from collections.abc import Sequence
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.data.axes import Groups, Intervals, in_bands
from glmcred.data.columns import numbers, require_columns
from glmcred.data.levels import encode, encode_path, level_label
from glmcred.errors import ModelError
from glmcred.glm.blocks.grids import equal_exposure_edges
from glmcred.glm.blocks.sample import Distribution
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Table

Banding: TypeAlias = int | Sequence[float] | None

MOST_LEVELS = 30
_DEFAULT_BANDS = 10


def segment(
    frame: pd.DataFrame, column: str, volume: Floats, tables: Sequence[Table], bands: Banding = None
) -> tuple[Ints, pd.Index]:
    """Each row's segment, and the segments' labels. Unless `bands` is given, the cut follows the model's tables."""
    require_columns(frame, [column])
    path = path_of(column, tables)
    if bands is None and len(path) > 1:
        # An inner label that recurs under two parents is two groups.
        groups = encode_path(in_bands(frame, path, _banded_parents(column, tables)), path, allow_missing=True)
        return groups.codes, pd.Index(Groups.of(groups).labels, name=column)
    if (edges := edges_for(frame, column, volume, tables, bands)) is None:
        coded = encode(_coarse_dates(frame[column]).to_frame(column), column, allow_missing=True)
        return coded.codes, pd.Index([level_label(key) for key in coded.keys], name=column)
    axis = Intervals(column, edges, missing=True)
    return axis.band(numbers(frame, column, allow_missing=True)), pd.Index(axis.labels, name=column)


def path_of(column: str, tables: Sequence[Table]) -> tuple[str, ...]:
    """The column, after its parents if it is a nested effect."""
    return next((t.columns for t in tables if isinstance(t, CredibilityTable) and t.name == column), (column,))


def _banded_parents(column: str, tables: Sequence[Table]) -> Sequence[Intervals]:
    return next(t.groups.bands for t in tables if isinstance(t, CredibilityTable) and t.name == column)


def edges_for(
    frame: pd.DataFrame, column: str, volume: Floats, tables: Sequence[Table], bands: Banding = None
) -> tuple[float, ...] | None:
    """None for a column that is cut into its levels."""
    bands = _default_bands(frame[column], column, tables) if bands is None else bands
    return None if bands is None else _edges(bands, numbers(frame, column, allow_missing=True), volume)


def _default_bands(series: "pd.Series[float]", column: str, tables: Sequence[Table]) -> Banding:
    own = [table for table in tables if column in table.columns]
    axes = [axis for table in own if isinstance(table, GridTable) for axis in table.axes if axis.column == column]
    for axis in axes:
        if isinstance(axis, Intervals) and 1 < axis.size <= MOST_LEVELS:
            return axis.edges
    if own:
        continuous = any(isinstance(each, Intervals | LinearTable) for each in (*own, *axes))
    else:
        continuous = series.dtype.kind in "iuf"
    return _DEFAULT_BANDS if continuous and _has_many_values(series) else None


def _has_many_values(series: "pd.Series[float]") -> bool:
    """The first rows usually show it."""
    return any(rows.nunique() > MOST_LEVELS for rows in (series.iloc[:1000], series))


def _coarse_dates(series: "pd.Series[float]") -> "pd.Series[float] | pd.Series[str]":
    """Many dates as their months, or failing that their years. Anything else as it is."""
    if series.dtype.kind != "M" or not _has_many_values(series):
        return series
    codes, dates = pd.factorize(series)
    months = pd.DatetimeIndex(dates).strftime("%Y-%m")
    labels = months if months.nunique() <= MOST_LEVELS else months.str[:4]
    return pd.Series(np.append(labels.to_numpy(), "")[codes], index=series.index)


def _edges(bands: int | Sequence[float], values: Floats, volume: Floats) -> tuple[float, ...]:
    if isinstance(bands, Integral) and not isinstance(bands, bool) and int(bands) >= 1:
        known = ~np.isnan(values) & (volume > 0)
        places, distinct = pd.factorize(values[known], sort=True)
        return equal_exposure_edges(Distribution(distinct, sum_by(places, volume[known], len(distinct))), int(bands))
    try:
        edges = np.asarray(bands, dtype=np.float64)
        if edges.ndim == 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all():
            return tuple(edges.tolist())
    except (TypeError, ValueError):
        pass
    raise ModelError(f"bands= cannot be {bands!r}. Give a number of bands, or their inner edges in rising order.")
