"""From a panel with a column of periods to the filter's series, and from the filter to predictions by period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.credibility.common.panel import Panel, weighted_means
from glmcred.credibility.linear.credibility_formula import Collective, OwnInformation, VectorCredibility
from glmcred.credibility.linear.kalman import (
    FilterLikelihood,
    GroupBlock,
    System,
    TimeSeries,
    estimate_shared,
    run_filter,
)
from glmcred.data.columns import numbers, refuse_rows
from glmcred.data.levels import compact
from glmcred.errors import DataError, ModelError, warn

_NUMBERING = "Number the periods so that each is 1 more than the one before, as years are."


def read_series(panel: Panel, period: str, design: Floats) -> tuple[TimeSeries, pd.Index]:
    """The series, and its periods with the next one. Rows alike in group, period and design are one observation."""
    if period in panel.groups.columns:
        raise ModelError(f"'{period}' is both the period and a column of the group. Leave it out of group=.")
    values = numbers(panel.frame, period)
    refuse_rows(panel.frame, values != np.round(values), f"a period in '{period}' that is no whole number", _NUMBERING)
    first = int(values.min())
    occupied = len(pd.unique(values))
    span = int(values.max()) - first + 1
    if span > 2 * occupied:
        gaps = f"'{period}' runs from {first} to {first + span - 1}, but only {occupied:,} of those periods have rows"
        if span > 25 * occupied:
            raise DataError(f"{gaps}. {_NUMBERING}")
        warn(
            f"{gaps}, and the premiums move in the empty ones too.",
            f"If that is not meant: {_NUMBERING}",
            kind="gaps between periods",
            column=period,
        )

    rows = np.flatnonzero(panel.weight)
    group = panel.groups.codes[rows].astype(np.intp)
    place = (values[rows] - first).astype(np.intp)
    series = TimeSeries(group, place, panel.ratio[rows], panel.weight[rows], design[rows].T)
    return _merged(series, span), pd.Index(np.arange(first, first + span + 1), name=period)


def _merged(series: TimeSeries, periods: int) -> TimeSeries:
    """The series with one weighted mean for the rows that are alike in group, period and design."""
    cell, cells = compact(series.group * periods + series.period)
    if len(cells) == len(cell):
        return series
    for column in series.design:
        codes, distinct = pd.factorize(column)
        cell, cells = compact(cell * len(distinct) + codes)
    weight, ratio = weighted_means(cell, series.ratio, series.weight, len(cells))
    row = np.empty(len(cells), dtype=np.intp)
    row[cell] = np.arange(len(cell))
    return TimeSeries(series.group[row], series.period[row], ratio, weight, series.design[:, row])


class Predictions(NamedTuple):
    """By group, period and entry. Each period is predicted from those before it; the last is the next period."""

    estimate: Floats
    mse: Floats
    own_mse: Floats
    """The error that would remain if the shared effects were known."""
    shared: Floats
    """By period: the estimate of the shared effects."""
    last_mse: Floats
    """By group: the whole matrix for the next period."""
    last_slopes: Floats
    """By group: what the estimate for the next period takes from each shared effect."""


def predictions(system: System, blocks: Sequence[GroupBlock], fitted: FilterLikelihood, readout: Floats) -> Predictions:
    """The predictions of the combinations of the state that the rows of `readout` give.

    The past periods take the collective as known, like the other structural parameters; the next one adds its error.
    """
    periods = len(system.transition)
    known = Collective.of(fitted.shared.collective)
    shared: list[VectorCredibility] = [
        estimate_shared(OwnInformation(*(each[:period] for each in fitted.information)), system.shared_variance, known)
        for period in range(periods)
    ]
    shared.append(fitted.shared)

    parts = []
    for block in blocks:
        estimate, mse, own_mse = np.empty((3, block.size, periods + 1, len(readout)))
        for period, (state, _) in enumerate(run_filter(system, block)):
            mean = np.einsum("ri,icg->grc", readout, state.mean) + system.direct[period]
            slopes = mean[..., 1:]
            own = readout @ np.moveaxis(state.mse, -1, 0) @ readout.T
            whole = own + slopes @ shared[period].mse[0] @ slopes.mT
            estimate[:, period] = mean[..., 0] + slopes @ shared[period].estimate[0]
            mse[:, period] = np.einsum("grr->gr", whole)
            own_mse[:, period] = np.einsum("grr->gr", own)
        parts.append((estimate, mse, own_mse, whole, slopes))
    estimate, mse, own_mse, whole, slopes = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Predictions(estimate, mse, own_mse, np.array([step.estimate[0] for step in shared]), whole, slopes)
