"""The sums by segment that actual against expected and its intervals rest on. They add up over parts of the data."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from glmcred.arrays import Floats, divide, pieces
from glmcred.glm.distributions.families import Family
from glmcred.review.validation.experience import RatedExperience
from glmcred.review.validation.segments import Segments, crossed_codes, runs_to_cross
from glmcred.threads import on_threads

_MOST_CELLS = 500
_RUNS_FOR_A_THREAD = 16
_SWEEPS_OF_MARGINS = 10


class SegmentSums(NamedTuple):
    """Sums over the rows of each segment.

    A row's error is its actual less its expected total. Its weight is its expected total, or under the normal family
    its exposure.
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


def level_of_experience(family: Family, actual: float, expected: float) -> float:
    """Rates at the wrong level altogether would misstate every variance, so they are multiplied by this."""
    variance_grows_with_rate = family.power > 0 and family.name != "binomial"
    return actual / expected if variance_grows_with_rate and actual and expected else 1.0


def segment_sums(
    experience: RatedExperience, cuts: Sequence[Segments], level: float | None = None
) -> list[SegmentSums]:
    """The sums for each way to cut the rows. Parts of the data whose sums are to be added must share a `level`."""
    family = experience.family
    if level is None:
        level = level_of_experience(family, experience.total.sum(), float(experience.rate @ experience.volume))

    def terms(rows: slice) -> list[Floats]:
        part = experience.at(rows)
        expected = part.expected
        error = part.total - expected
        weight = part.volume if family.power == 0 else expected
        variance = family.variance(level * part.rate, part.volume) * part.volume**2
        return list(
            SegmentSums(
                rows=np.ones(len(expected)),
                exposure=part.volume,
                actual=part.total,
                expected=expected,
                claims=part.total != 0,
                variance=variance,
                squared_error=error**2,
                weighted_error=error * weight,
                squared_weight=weight**2,
                weighted_variance=variance * weight,
            )
        )

    return [SegmentSums(*sums) for sums in sum_terms(terms, cuts)]


def sum_terms(terms: Callable[[slice], list[Floats]], cuts: Sequence[Segments]) -> list[Floats]:
    """For each cut, a matrix of sums with a row for each term and a column for each segment.

    `terms` gives the terms' values at a run of rows.
    """
    if not cuts:
        return []
    # A row costs the same for a table of several cuts as for one. The cells of all tables are numbered in turn.
    tables = [[cuts[place] for place in run] for run in runs_to_cross(cuts, _MOST_CELLS)]
    shapes = [[len(cut.labels) for cut in table] for table in tables]
    starts = np.cumsum([0, *map(math.prod, shapes)])
    term_count = len(terms(slice(0)))

    def sum_runs(runs: list[slice]) -> Floats:
        sums = np.zeros((starts[-1], term_count))
        for rows in runs:
            cells = np.array([crossed_codes(own, rows) + start for own, start in zip(tables, starts, strict=False)]).T
            # A column for each row, with a 1 at its cell of each table. One product then gives all the sums.
            column_starts = np.arange(0, cells.size + 1, len(tables))
            membership = csc_array((np.ones(cells.size), cells.ravel(), column_starts), (len(sums), len(cells)))
            sums += membership @ np.array(terms(rows)).T
        return sums

    runs = list(pieces(len(cuts[0].codes), 4))
    jobs = [runs[first : first + _RUNS_FOR_A_THREAD] for first in range(0, max(len(runs), 1), _RUNS_FOR_A_THREAD)]
    by_table = np.split(reduce(np.add, on_threads(sum_runs, jobs)), starts[1:-1])
    return [margin for sums, shape in zip(by_table, shapes, strict=True) for margin in _margins(sums, shape)]


def _margins(sums: Floats, shape: list[int]) -> list[Floats]:
    """From a row of sums for each cell of a table, a matrix of terms by segments for each of its cuts."""
    table = sums.reshape(*shape, sums.shape[1])
    axes = set(range(len(shape)))
    return [table.sum(tuple(axes - {axis})).T for axis in sorted(axes)]


def with_margins_matched(expected: Floats, actual: Floats) -> Floats:
    """A two-way table of expected totals, scaled by row and by column until both have the actual totals."""
    for _ in range(_SWEEPS_OF_MARGINS):
        for axis in (0, 1):
            expected = expected * divide(actual.sum(axis, keepdims=True), expected.sum(axis, keepdims=True), 0.0)
    return expected
