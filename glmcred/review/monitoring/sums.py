"""One cover's actual and expected claims by period and factor, added up over parts of the policies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.levels import natural_order
from glmcred.glm.distributions.families import Family, family_of
from glmcred.review.monitoring.factors import MonitoredFactor
from glmcred.review.validation.experience import RatedExperience
from glmcred.review.validation.intervals import ratio_table
from glmcred.review.validation.segments import Segments
from glmcred.review.validation.sums import SegmentSums, level_of_experience, segment_sums

ALL = "all"
PERIOD = "period"
AMOUNTS = "amounts"
COUNTS = "counts"
FAMILIES: Mapping[str, Family] = {AMOUNTS: family_of("quasipoisson"), COUNTS: family_of("poisson")}


@dataclass(frozen=True, eq=False)
class Breakdown:
    """The policies cut in one way: all together, by period, or by a factor."""

    by: str
    factor: MonitoredFactor | None
    sums: Mapping[str, pd.DataFrame]
    """For each measure, the fields of `SegmentSums` by level, with variances at the expected level."""

    @property
    def exposure(self) -> "pd.Series[float]":
        return next(iter(self.sums.values()))["exposure"]

    def segment_sums(self, measure: str) -> SegmentSums:
        """With the variances at the level of the experience."""
        sums = SegmentSums(*(self.sums[measure][name].to_numpy() for name in SegmentSums._fields))
        level = level_of_experience(FAMILIES[measure], sums.actual.sum(), sums.expected.sum())
        return sums._replace(variance=level * sums.variance, weighted_variance=level * sums.weighted_variance)

    def ratios(self, measure: str) -> pd.DataFrame:
        return ratio_table(self.segment_sums(measure), self.sums[measure].index, FAMILIES[measure])

    def plus(self, other: "Breakdown") -> "Breakdown":
        """The sums of two parts of the data, or of two covers, in the measures that both have."""
        sums = {}
        for measure in (measure for measure in self.sums if measure in other.sums):
            both = pd.concat([self.sums[measure], other.sums[measure]]).groupby(level=0, sort=False).sum()
            # Every part has all the bands, in their order. Levels come as each part meets them.
            is_banded = self.factor is not None and self.factor.edges is not None
            in_order = is_banded or len(both) == len(self.sums[measure])
            sums[measure] = both if in_order else both.loc[sorted(both.index, key=natural_order)]
        return Breakdown(self.by, self.factor, sums)


def breakdowns_of(
    policies: pd.DataFrame,
    volume: Floats,
    measures: Mapping[str, tuple[Floats, Floats]],
    factors: Sequence[MonitoredFactor],
    periods: Segments | None,
) -> list[Breakdown]:
    """Of a part of the policies, all of which have volume. `measures` has each one's actual totals and its rates."""
    cuts: list[tuple[str, MonitoredFactor | None, Segments]] = [
        (ALL, None, Segments(np.zeros(len(policies), dtype=np.intp), pd.Index([ALL])))
    ]
    if periods is not None:
        is_taken = any(factor.column == PERIOD for factor in factors)
        cuts.append((f"accident {PERIOD}" if is_taken else PERIOD, None, periods))
    cuts += [(factor.column, factor, factor.segments(policies, volume)) for factor in factors]
    by_measure = {}
    for measure, (total, rate) in measures.items():
        experience = RatedExperience(total, volume, rate, FAMILIES[measure])
        by_measure[measure] = segment_sums(experience, [segments for _, _, segments in cuts], level=1.0)
    breakdowns = []
    for place, (by, factor, segments) in enumerate(cuts):
        sums = {measure: pd.DataFrame(own[place]._asdict(), segments.labels) for measure, own in by_measure.items()}
        breakdowns.append(Breakdown(by, factor, sums))
    return breakdowns
