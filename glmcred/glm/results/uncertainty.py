"""The uncertainty of a rate, from that of the coefficients and of the random effects' levels together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmcred.arrays import Floats, Ints, dense, pieces
from glmcred.data.axes import UNSEEN
from glmcred.glm.results.shrunk_tables import row_variances
from glmcred.glm.results.variance_error import table_doubt
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.joint import JointCovariance


@dataclass(frozen=True, eq=False)
class Uncertainty:
    joint: JointCovariance
    bases: Mapping[str, tuple[Ints, Any]]
    """By term, its places among the coefficients, and its table's basis; for a slope, None."""
    new_level: Mapping[str, float]
    """For each effect whose variance is above 0, the variance of the shift of a level without experience."""
    doubts: Mapping[str, Floats]
    """For each shrunk table, what the error in its variances adds to each row's; for a slope, to the coefficient's."""

    @classmethod
    def of(cls, statistics: FitStatistics, covariance: Floats) -> "Uncertainty":
        iterate, design = statistics.iterate, statistics.iterate.problem.design
        bases = {name: (design.places[name], table and table.basis) for name, table in design.terms.items()}
        new_level = {
            name: statistics.dispersion / (iterate.kappas[name] * float(law.weight(np.zeros(1))[0]))
            for name, law in iterate.distributions.items()
        }
        doubts = {
            name: row_variances(np.eye(1) if bases[name][1] is None else bases[name][1], doubt)
            for name in statistics.shrunk
            if (doubt := table_doubt(name, statistics)) is not None
        }
        return cls(JointCovariance.of(statistics, covariance), bases, new_level, doubts)

    def variances(self, codes: Mapping[str, Any], count: int, intercept: bool = True) -> Floats:
        """Of `count` sums of the terms' shifts at these codes. A new level of an effect has the code UNSEEN."""
        effects, variances = [name for name in self.new_level if name in codes], np.empty(count)
        for run in pieces(count, len(self.joint.coefficients) // 32):
            rows = np.zeros((len(variances[run]), len(self.joint.coefficients)))
            rows[:, 0] = intercept
            for name, (places, basis) in self.bases.items():
                if name in codes:
                    rows[:, places] = codes[name][run, None] if basis is None else dense(basis[codes[name][run]])
            variances[run] = self.joint.variance(rows, {name: codes[name][run] for name in effects})
        for name in effects:
            variances[codes[name] == UNSEEN] += self.new_level[name]
        return variances
