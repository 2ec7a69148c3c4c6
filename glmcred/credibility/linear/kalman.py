"""The Kalman filter, for many groups at once. The last axis of an array runs over the groups.

Effects that all groups share (the collective, a common movement) would tie the groups together. The filter
therefore carries each group's state as a linear function of them: column 0 is the constant, and the others are the
slopes. One credibility step then settles the shared effects, and the cost stays linear in the number of groups.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.credibility.linear.credibility_formula import (
    Collective,
    OwnInformation,
    VectorCredibility,
    credibility_step,
)

BLOCK = 8192
"""Groups filtered together: few enough for their states to stay in the processor's cache."""


class TimeSeries(NamedTuple):
    """Observations of positive weight. Groups and periods count from 0; `design` has a column for each observation."""

    group: Ints
    period: Ints
    ratio: Floats
    weight: Floats
    design: Floats


class Batch(NamedTuple):
    """Observations of one period, at most one of each group."""

    members: Ints | slice
    ratio: Floats
    weight: Floats
    design: Floats


class GroupBlock(NamedTuple):
    """Groups that are filtered together, and their batches in each period."""

    size: int
    periods: list[list[Batch]]


class System(NamedTuple):
    """A state-space model. `transition`, `drift` and `movement_variance` hold one entry for each period."""

    start: Floats
    """The mean of the first state, as a function of the shared effects."""
    start_variance: Floats
    transition: Floats
    drift: Floats
    movement_variance: Floats
    within_variance: float
    direct: Floats
    """What the shared effects add to every observation: a function for each period, and one for the next."""
    shared_mean: Collective
    shared_variance: Floats


class State(NamedTuple):
    """The estimate of each group's state, and the covariance matrix of its error."""

    mean: Floats
    """By entry of the state, column and group."""
    mse: Floats


class Innovation(NamedTuple):
    """How a batch differs from what was expected of it."""

    error: Floats
    """By column and group."""
    variance: Floats


class FilterLikelihood(NamedTuple):
    """The log-likelihood of a system, and the estimate of the effects that all groups share."""

    log_likelihood: float
    shared: VectorCredibility
    information: OwnInformation
    """What each period says of the shared effects."""


def arrange(series: TimeSeries, groups: int, periods: int) -> list[GroupBlock]:
    """The observations in the order in which the filter takes them."""
    cell = series.period.astype(np.int64) * groups + series.group
    by_cell = np.argsort(cell, kind="stable")
    position = np.arange(len(cell))
    # A group's several observations in one period take turns, and each turn is a batch.
    turn = position - np.maximum.accumulate(np.where(np.diff(cell[by_cell], prepend=-1) > 0, position, 0))
    key = (series.group[by_cell].astype(np.int64) // BLOCK * periods + series.period[by_cell]) * (turn.max() + 1) + turn
    by_batch = np.argsort(key, kind="stable")
    order = by_cell[by_batch]
    edges = np.flatnonzero(np.diff(key[by_batch], prepend=-1, append=-1))

    blocks = [GroupBlock(min(BLOCK, groups - first), [[] for _ in range(periods)]) for first in range(0, groups, BLOCK)]
    for first, last in pairwise(edges):
        rows = order[first:last]
        group = series.group[rows].astype(np.intp)
        block = blocks[group[0] // BLOCK]
        members = slice(None) if len(rows) == block.size else group % BLOCK
        batch = Batch(members, series.ratio[rows], series.weight[rows], series.design.take(rows, axis=1))
        block.periods[series.period[rows[0]]].append(batch)
    return blocks


def run_filter(system: System, block: GroupBlock) -> Iterator[tuple[State, list[Innovation]]]:
    """For each period, and the one after the last, the state as predicted from the periods before."""
    state = State(*(np.repeat(each[..., None], block.size, axis=-1) for each in (system.start, system.start_variance)))
    for period, batches in enumerate(block.periods):
        updated = State(state.mean.copy(), state.mse.copy())
        yield state, [_update(updated, batch, system.direct[period], system.within_variance) for batch in batches]
        state = _move(updated, system.transition[period], system.drift[period], system.movement_variance[period])
    yield state, []


def _update(state: State, batch: Batch, direct: Floats, within_variance: float) -> Innovation:
    """Take in a batch, in place (Bühlmann and Gisler 2005, eqs. 10.45 to 10.47)."""
    mean = state.mean[..., batch.members]
    mse = state.mse[..., batch.members]
    noise = within_variance / batch.weight
    error = -direct[:, None] - np.einsum("ig,icg->cg", batch.design, mean)
    error[0] += batch.ratio
    covariance = np.einsum("ijg,jg->ig", mse, batch.design)
    variance = np.einsum("ig,ig->g", batch.design, covariance) + noise
    gain = covariance / variance
    state.mean[..., batch.members] = mean + gain[:, None] * error
    # Joseph's form: the second term is 0 but for the rounding in the first, which it undoes.
    mse = mse - gain[:, None] * covariance
    state.mse[..., batch.members] = mse + (gain * noise - np.einsum("ijg,jg->ig", mse, batch.design))[:, None] * gain
    return Innovation(error, variance)


def _move(state: State, transition: Floats, drift: Floats, movement_variance: Floats) -> State:
    """Go on to the next period (Bühlmann and Gisler 2005, eqs. 10.48 to 10.51)."""
    mean = np.einsum("ij,jcg->icg", transition, state.mean)
    mean[:, 0] += drift[:, None]
    mse = np.einsum("ikg,lk->ilg", np.einsum("ij,jkg->ikg", transition, state.mse), transition)
    return State(mean, mse + movement_variance[..., None])


def likelihood(system: System, blocks: Sequence[GroupBlock]) -> FilterLikelihood:
    """The normal log-likelihood of the prediction errors; the restricted one if the collective is estimated."""
    products = np.zeros((*system.direct.shape, system.direct.shape[1]))
    deviance = 0.0
    for block in blocks:
        for period, (_, innovations) in enumerate(run_filter(system, block)):
            for error, variance in innovations:
                products[period] += (error / variance) @ error.T
                deviance += np.log(2 * np.pi * variance).sum()

    information = OwnInformation(products[:, 1:, 1:], -products[:, 1:, 0])
    shared = estimate_shared(information, system.shared_variance, system.shared_mean)
    precision = information.precision.sum(axis=0)
    score = information.score.sum(axis=0)
    mean = shared.collective
    estimate = shared.estimate[0]
    deviance += products[:, 0, 0].sum() - mean @ score - estimate @ (score - precision @ mean)
    deviance += np.linalg.slogdet(np.eye(len(mean)) + system.shared_variance @ precision).logabsdet
    deviance += np.linalg.slogdet(shared.collective_precision / (2 * np.pi)).logabsdet
    return FilterLikelihood(float(-deviance / 2), shared, information)


def estimate_shared(information: OwnInformation, variance: Floats, mean: Collective) -> VectorCredibility:
    """The credibility step for the shared effects, in which the whole portfolio is one group."""
    pooled = OwnInformation(*(each.sum(axis=0, keepdims=True) for each in information))
    return credibility_step(pooled, variance, mean)
