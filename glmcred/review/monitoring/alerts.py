"""The cells whose actual claims differ from the expected ones by more than chance explains.

Many cells are looked at, so they share one chance of a false alarm (Bonferroni's rule, with weights). Covers share it
equally, and so do a cover's breakdowns; levels share it by their expected claims, since a small one can show little.

A tariff's rates are estimates. Where its record says how much exposure a level was fitted on, the later claims are set
against that much experience, as one Poisson count is against another. Otherwise the rates are taken as exact.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betainc, gammainc, gammaincc, kl_div

from glmcred.arrays import Floats, divide
from glmcred.review.monitoring.sums import AMOUNTS, COUNTS, FAMILIES, Breakdown
from glmcred.review.validation.intervals import dispersion_of

FALSE_ALARMS = 0.05
"""The most that the chance of any alert may be, where nothing has changed."""
COLUMNS = ["cover", "by", "level", "measure", "actual", "expected", "ratio", "lower", "upper", "p_value"]
_SHARES = {COUNTS: 3.0, AMOUNTS: 1.0}
"""Of that chance. Counts vary less than amounts, and show a change much sooner."""
_SHARE_OF_RISES = 0.75
"""Of a cell's chance. Claims above the tariff cost money, and amounts often fall short just for want of large ones."""
_LEAST_RECORD = 0.25
"""Of the later exposure. A tariff that rests on less is taken as exact, as the later claims then say far more."""
_FEWEST_CLAIMS = 10
"""Rows with claims. Fewer say too little of the claims' sizes for amounts to be tested."""
_CHI_SQUARED_95 = 3.84
_MOST_ALERTS = 12
"""For one cover and measure."""


@dataclass(eq=False)
class _Cells:
    """The levels of one breakdown, in one measure."""

    breakdown: Breakdown
    actual: Floats
    expected: Floats
    """With what the alerts so far explain."""
    size: Floats
    """The variance of a total over its mean. A total counts as a Poisson number of claims of this size."""
    earlier_claims: Floats
    """The same count for the experience that the tariff was fitted on; infinite if it is taken as exact."""
    threshold: Floats
    """The p-value below which a cell is beyond chance; 0 for one that is not to be tested."""

    def p_values(self) -> Floats:
        """Two-sided with unequal tails, by Jeffreys's rule for a Poisson count or for one count's share of two."""
        claims = divide(self.actual, self.size, 0.0) + 0.5
        mean = divide(self.expected, self.size, 0.0)
        exact = np.isinf(self.earlier_claims)
        earlier = np.where(exact, 1.0, self.earlier_claims)
        share = divide(mean, mean + earlier, 0.0)
        as_many = np.where(exact, gammainc(claims, mean), betainc(claims, earlier + 0.5, share))
        as_few = np.where(exact, gammaincc(claims, mean), betainc(earlier + 0.5, claims, 1 - share))
        return np.asarray(np.minimum(as_many / _SHARE_OF_RISES, as_few / (1 - _SHARE_OF_RISES)))

    def clearest(self) -> "_Candidate | None":
        """Of the cells that are beyond chance, the one whose own ratio would lower the deviance most."""
        p_values = self.p_values()
        rows = np.flatnonzero((p_values < self.threshold) & (self.expected > 0))
        if not len(rows):
            return None
        deviances = 2 * kl_div(self.actual[rows], self.expected[rows]) / self.size[rows]
        best = int(np.argmax(deviances))
        return _Candidate(self, int(rows[best]), float(p_values[rows[best]]), float(deviances[best]))


class _Candidate(NamedTuple):
    cells: _Cells
    row: int
    p_value: float
    deviance: float

    def differs_from_the_rest(self) -> bool:
        """Whether the level's ratio differs from that of the other levels, by a test at 5%."""
        cells = self.cells
        actual = np.array([cells.actual[self.row], np.delete(cells.actual, self.row).sum()])
        expected = np.array([cells.expected[self.row], np.delete(cells.expected, self.row).sum()])
        at_common_ratio = expected * actual.sum() / expected.sum()
        return bool(2 * kl_div(actual, at_common_ratio).sum() / cells.size[self.row] > _CHI_SQUARED_95)


def alerts(covers: Mapping[str, Sequence[Breakdown]]) -> pd.DataFrame:
    """A row for each cell that is beyond chance, the clearest first. A cover's first breakdown is its total."""
    rows = []
    for cover, breakdowns in covers.items():
        shares = {measure: _SHARES[measure] for measure in breakdowns[0].sums}
        if AMOUNTS in shares and breakdowns[0].sums[AMOUNTS]["claims"].sum() < _FEWEST_CLAIMS:
            del shares[AMOUNTS]
        for measure, share in shares.items():
            chance = FALSE_ALARMS / len(covers) * share / sum(shares.values())
            for breakdown, level, p_value in _step_down(_cells(breakdowns, measure, chance)):
                ratios = breakdown.ratios(measure).loc[level, COLUMNS[4:-1]]
                rows.append([cover, breakdown.by, level, measure, *ratios, p_value])
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("p_value", kind="stable", ignore_index=True)


def _cells(breakdowns: Sequence[Breakdown], measure: str, chance: float) -> list[_Cells]:
    total, *others = breakdowns
    # A breakdown with a single level is the total over again.
    tested = [total, *(each for each in others if (each.exposure > 0).sum() > 1)]
    records = [each.factor.recorded for each in others if each.factor and each.factor.recorded is not None]
    recorded_total = max((record.sum() for record in records), default=0.0)
    is_estimate = recorded_total >= _LEAST_RECORD * total.exposure.sum()
    overall_dispersion, _ = dispersion_of(total.segment_sums(measure), FAMILIES[measure])
    cells = []
    for breakdown in tested:
        sums = breakdown.segment_sums(measure)
        dispersion, own_squares = dispersion_of(sums, FAMILIES[measure])
        size = np.full(len(sums.actual), np.nan_to_num(dispersion, nan=overall_dispersion))
        if measure == AMOUNTS:
            # A level's own size of claim counts if it is larger, so that one very large claim raises no alert.
            size = np.maximum(size, divide(own_squares, sums.actual, 0.0))
        size = np.nan_to_num(size)
        earlier_claims = np.full(len(size), np.inf)
        if is_estimate:
            recorded = _recorded_exposure(breakdown, recorded_total)
            earlier_claims = divide(sums.expected * recorded, size * sums.exposure, 0.0)
        threshold = chance / len(tested) * divide(sums.expected, sums.expected.sum(), 0.0)
        threshold[(earlier_claims < 1) | (size == 0)] = 0
        cells.append(_Cells(breakdown, sums.actual, sums.expected.copy(), size, earlier_claims, threshold))
    return cells


def _recorded_exposure(breakdown: Breakdown, recorded_total: float) -> Floats:
    """The exposure behind the tariff's rate for each level. The total and each period rest on all of it."""
    exposure = breakdown.exposure
    if breakdown.factor is None:
        return np.full(len(exposure), recorded_total)
    if breakdown.factor.recorded is None:
        return np.asarray(recorded_total * exposure / exposure.sum())
    return breakdown.factor.recorded.reindex(exposure.index, fill_value=0.0).to_numpy()


def _step_down(cells: Sequence[_Cells]) -> list[tuple[Breakdown, str, float]]:
    """The clearest cell is flagged, its excess is allowed for in all the others, and so on.

    So a rise in the whole book is one alert, and not one for each large level.
    """
    found: list[tuple[Breakdown, str, float]] = []
    while len(found) < _MOST_ALERTS:
        of_total, *of_levels = (each.clearest() for each in cells)
        candidate = max(filter(None, of_levels), key=lambda candidate: candidate.deviance, default=of_total)
        if candidate is None:
            break
        if of_total and (of_total.deviance >= candidate.deviance or not candidate.differs_from_the_rest()):
            candidate = of_total
        own, row, p_value, _ = candidate
        found.append((own.breakdown, own.breakdown.exposure.index[row], p_value))
        overall = 1 + (own.actual[row] - own.expected[row]) / own.expected.sum()
        for other in cells:
            if other is not own:
                other.expected *= overall
        own.expected[row] = own.actual[row]
        own.threshold[row] = 0
    return found
