"""The sums by segment that actual against expected and its intervals rest on. They add up over parts of the data."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from glmcred.arrays import Floats, Ints, pieces
from glmcred.glm.distributions.families import Family
from glmcred.review.validation.sample import Sample
from glmcred.threads import on_threads

_RUNS = 16
"""To a thread at a time."""


class Sums(NamedTuple):
    """A row's error is its actual less its expected total, and its weight is its expected total.

    Under the normal family the weight is the exposure.
    """

    rows: Floats
    exposure: Floats
    actual: Floats
    expected: Floats
    claims: Floats
    """The rows whose total is not 0."""
    variance: Floats
    """Of the total, at dispersion 1, with all rates brought to the level of the experience."""
    squared_error: Floats
    weighted_error: Floats
    squared_weight: Floats
    weighted_variance: Floats


def level_of(family: Family, actual: float, expected: float) -> float:
    """Rates at the wrong level altogether would misstate every variance, so they are multiplied by this."""
    return actual / expected if family.power > 0 and family.name != "binomial" and actual and expected else 1.0


def summed(sample: Sample, cuts: Sequence[tuple[Ints, int]]) -> list[Sums]:
    """The sums for each way to cut the rows, given as each row's segment and the number of segments."""
    family = sample.family
    level = level_of(family, sample.total.sum(), float(sample.rate @ sample.volume))

    def terms(rows: slice) -> list[Floats]:
        total, volume, rate = sample.total[rows], sample.volume[rows], sample.rate[rows]
        expected = rate * volume
        error, weight = total - expected, volume if family.power == 0 else expected
        variance = family.variance(level * rate, volume) * volume**2
        plain = np.ones(len(total)), volume, total, expected, total != 0, variance
        return [*plain, error**2, error * weight, weight**2, variance * weight]

    return [Sums(*each) for each in by_segment(terms, cuts)]


def by_segment(terms: Callable[[slice], list[Floats]], cuts: Sequence[tuple[Ints, int]]) -> list[Floats]:
    """For each cut, the sums of each term by segment. `terms` gives their values at a run of rows."""
    if not cuts:
        return []
    starts, width = np.cumsum([0, *(size for _, size in cuts)]), len(terms(slice(0)))

    def of_runs(runs: list[slice]) -> Floats:
        sums = np.zeros((starts[-1], width))
        for rows in runs:
            # One sparse product adds every term to the row's segment of every cut.
            segments = np.array([codes[rows] + start for (codes, _), start in zip(cuts, starts, strict=False)]).T
            layout = np.ones(segments.size), segments.ravel(), np.arange(0, segments.size + 1, len(cuts))
            sums += csc_array(layout, shape=(len(sums), len(segments))) @ np.array(terms(rows)).T
        return sums

    runs = list(pieces(len(cuts[0][0]), 4))
    parts = [runs[first : first + _RUNS] for first in range(0, max(len(runs), 1), _RUNS)]
    return np.split(reduce(np.add, on_threads(of_runs, parts)).T, starts[1:-1], axis=1)
