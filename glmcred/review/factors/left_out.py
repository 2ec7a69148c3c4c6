"""The columns and pairs that a model leaves out, ranked by what a table on them would gain.

The table is not fitted. With the model's rates held, each level j gets a gamma factor of mean 1 and variance 1 / kappa,
as in a random effect. If n_j and m_j are the level's actual and expected claims, the gain is

    2 * max over kappa of sum_j [log Gamma(kappa + n_j) - log Gamma(kappa) + kappa log kappa
                                 - (kappa + n_j) log(kappa + m_j) + m_j],

twice the rise in the marginal log-likelihood. Unlike a fall in deviance, it does not grow with the number of levels
where there is nothing to find. Amounts are counted in claims of the size that gives them their variance.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.review.validation.experience import RatedExperience
from glmcred.review.validation.measures import ratio_tables
from glmcred.review.validation.segments import (
    Segments,
    crossed_codes,
    edges_for,
    holds_whole_numbers,
    runs_to_cross,
    segment,
)
from glmcred.review.validation.sums import with_margins_matched

NOTABLE_GAIN = 10.0
"""By chance, about one column in a thousand gains more."""
_KAPPAS = np.geomspace(0.5, 1e5, 50)
_CHARTED = 8
_BANDS_IN_A_PAIR = 5
_MOST_LEVELS_IN_A_PAIR = 256
_ROWS_FOR_EDGES = 50_000
MOST_COLUMNS_IN_PAIRS = 8


@dataclass(frozen=True, eq=False)
class LeftOut:
    columns: pd.DataFrame
    """By column, the best first: its `levels`, and the `gain` and `mean_move` for the `measure` that gains most."""
    pairs: pd.DataFrame
    """The same by the `first` and `second` column of pairs that are rated, but have no table together."""
    actual_vs_expected: Mapping[str, pd.DataFrame]
    """For each of the best columns, by the measure that gains most."""
    whole_numbers: Mapping[str, bool]
    """For each of those that is a number, whether all its values are whole."""


class _Gain(NamedTuple):
    gain: float
    mean_move: float
    """The mean change in the expected claims, up or down, that the table would make."""


def rank_left_out(
    policies: pd.DataFrame,
    measures: Mapping[str, RatedExperience],
    spare: Sequence[str],
    rated: Sequence[str] = (),
    crossed: Sequence[Sequence[str]] = (),
) -> LeftOut:
    """`measures` are the policies' counts or amounts beside the model's rates, by name. All rows have exposure.

    `spare` are the columns to rank. Pairs are made of the first few `rated` columns, but for those `crossed` already.
    """
    volume = next(iter(measures.values())).volume
    claims = {name: _Claims.of(experience) for name, experience in measures.items() if experience.total.sum() > 0}
    segments_by = {column: segment(policies, column, volume, ()) for column in spare if claims}
    # A column with a level for nearly every row is a key, which no table could rate.
    segments_by = {column: own for column, own in segments_by.items() if 1 < _levels(own) <= len(policies) / 2}
    rows = [
        {"levels": _levels(own), **_best({name: each.gain_of_column(own) for name, each in claims.items()})}
        for own in segments_by.values()
    ]
    columns = _ranked(rows, pd.Index(list(segments_by), name="column"))
    tables = {
        str(column): ratio_tables(measures[measure], [segments_by[str(column)]])[0]
        for column, measure in columns["measure"].head(_CHARTED).items()
    }
    numbers = [column for column in tables if policies[column].dtype.kind in "iuf"]
    whole_numbers = {column: holds_whole_numbers(policies[column]) for column in numbers}
    return LeftOut(columns, _rank_pairs(policies, volume, claims, rated, crossed), tables, whole_numbers)


def _rank_pairs(
    policies: pd.DataFrame,
    volume: Floats,
    claims: Mapping[str, "_Claims"],
    rated: Sequence[str],
    crossed: Sequence[Sequence[str]],
) -> pd.DataFrame:
    sides = {column: _side_of_pair(policies, column, volume) for column in rated[:MOST_COLUMNS_IN_PAIRS] if claims}
    sides = {column: side for column, side in sides.items() if len(side.labels) <= _MOST_LEVELS_IN_A_PAIR}
    expected = _sums_by_pair(sides, {name: each.expected for name, each in claims.items()})
    rows = {}
    for first, second in combinations(sides, 2):
        if not any({first, second} <= set(columns) for columns in crossed):
            own = expected[first, second]
            gains = {name: each.gain_of_pair(sides[first], sides[second], own[name]) for name, each in claims.items()}
            rows[first, second] = {"levels": np.count_nonzero(next(iter(own.values()))), **_best(gains)}
    return _ranked(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["first", "second"]))


def _side_of_pair(policies: pd.DataFrame, column: str, volume: Floats) -> Segments:
    """A number with many values is cut at edges from an even sample of the rows."""
    step = 1 + len(policies) // _ROWS_FOR_EDGES
    sample = policies[[column]].iloc[::step]
    if sample[column].dtype.kind in "iuf" and sample[column].nunique() > 2 * _BANDS_IN_A_PAIR:
        return segment(policies, column, volume, (), edges_for(sample, column, volume[::step], (), _BANDS_IN_A_PAIR))
    return segment(policies, column, volume, ())


def _sums_by_pair(
    sides: Mapping[str, Segments], values: Mapping[str, Floats]
) -> dict[tuple[str, str], dict[str, Floats]]:
    """Each of the values summed into the two-way table of each pair of columns.

    The columns are crossed in small groups first. One pass for two groups then serves all the pairs within them.
    """
    sizes = {column: len(side.labels) for column, side in sides.items()}
    groups = [
        [list(sides)[place] for place in run] for run in runs_to_cross(list(sides.values()), _MOST_LEVELS_IN_A_PAIR)
    ]
    joined = [first + second for first, second in combinations(groups, 2)] or groups
    sums = {}
    for columns in (each for each in joined if len(each) > 1):
        shape = [sizes[column] for column in columns]
        codes = crossed_codes([sides[column] for column in columns])
        tables = {name: sum_by(codes, own, math.prod(shape)).reshape(shape) for name, own in values.items()}
        for first, second in combinations(range(len(columns)), 2):
            others = tuple(axis for axis in range(len(columns)) if axis not in (first, second))
            sums[columns[first], columns[second]] = {name: table.sum(others) for name, table in tables.items()}
    return sums


def _levels(segments: Segments) -> int:
    return int(np.count_nonzero(np.bincount(segments.codes)))


def _best(gains: Mapping[str, _Gain]) -> dict[str, object]:
    measure = max(gains, key=lambda name: gains[name].gain)
    return {"measure": measure, "gain": gains[measure].gain, "mean_move": gains[measure].mean_move}


def _ranked(rows: list[dict[str, object]], index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(rows, index=index, columns=["levels", "measure", "gain", "mean_move"])
    return table.sort_values("gain", ascending=False, kind="stable")


@dataclass(frozen=True, eq=False)
class _Claims:
    """One measure's expected totals, at the level of the experience, and the few rows that have claims."""

    expected: Floats
    claimed: Ints
    totals: Floats
    """Of the `claimed` rows."""
    size: float
    """The variance of a total over its mean, for all rows together."""

    @classmethod
    def of(cls, experience: RatedExperience) -> "_Claims":
        total = np.maximum(experience.total, 0)
        expected = experience.expected * (total.sum() / experience.expected.sum())
        claimed = np.flatnonzero(total)
        return cls(expected, claimed, total[claimed], float(((total - expected) ** 2).sum() / total.sum()))

    def gain_of_column(self, segments: Segments) -> _Gain:
        actual, size = self._actual_and_size(segments.codes[self.claimed], len(segments.labels))
        return _gain(actual, sum_by(segments.codes, self.expected, len(actual)), size)

    def gain_of_pair(self, first: Segments, second: Segments, expected: Floats) -> _Gain:
        """Beyond what a table on either column alone would gain. `expected` is summed by both columns' levels."""
        cells = first.codes[self.claimed].astype(np.intp) * len(second.labels) + second.codes[self.claimed]
        actual, size = self._actual_and_size(cells, expected.size)
        return _gain(actual, with_margins_matched(expected, actual.reshape(expected.shape)).ravel(), size)

    def _actual_and_size(self, codes: Ints, count: int) -> tuple[Floats, Floats]:
        """Each level's total, and the size of claim in which it is counted. `codes` are those of the claimed rows."""
        actual = sum_by(codes, self.totals, count)
        squares = sum_by(codes, (self.totals - self.expected[self.claimed]) ** 2, count)
        # A level's own size counts if it is larger, so that one very large claim is never taken for many.
        return actual, np.maximum(divide(squares, actual, 0.0), self.size)


def _gain(actual: Floats, expected: Floats, size: Floats) -> _Gain:
    """The module's formula, on a grid of kappas."""
    claims = divide(actual, size, 0.0)
    mean = divide(expected, size, 0.0)
    batches = np.array_split(_KAPPAS[:, None], min(len(mean) // 1_000 + 1, len(_KAPPAS)))
    gains = np.concatenate([_rise_in_likelihood(kappas, claims, mean) for kappas in batches])
    best = int(np.argmax(gains))
    if gains[best] <= 0:
        return _Gain(0.0, 0.0)
    factor = (_KAPPAS[best] + claims) / (_KAPPAS[best] + mean)
    return _Gain(2 * float(gains[best]), float(expected @ abs(factor - 1) / expected.sum()))


def _rise_in_likelihood(kappas: Floats, claims: Floats, mean: Floats) -> Floats:
    """For a column of kappas. Without the table the log-likelihood is n log m - m, and the terms in n log m cancel."""
    of_claims = gammaln(kappas + claims[claims > 0]) - gammaln(kappas)
    of_levels = mean - kappas * np.log1p(mean / kappas) - claims * np.log(kappas + mean)
    return np.asarray(of_claims.sum(axis=1) + of_levels.sum(axis=1))
