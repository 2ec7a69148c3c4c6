"""The uncertainty of a rate, from that of the coefficients and of the random effects' levels together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmcred.arrays import Floats, Ints, dense, pieces
from glmcred.data.axes import UNSEEN
from glmcred.glm.results.shrunk_tables import row_variances
from glmcred.glm.results.variance_error import added_covariance_of_table, new_level_variance
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.joint import JointCovariance


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All that the variance of a linear predictor is computed from. It holds none of the rows."""

    joint: JointCovariance
    bases: Mapping[str, tuple[Ints, Any]]
    """By term, its places among the coefficients, and its table's basis; for a slope, None."""
    new_level: Mapping[str, float]
    """For each random effect whose variance is above 0, the variance at a level without experience."""
    added_variances: Mapping[str, Floats]
    """For each shrunk table, what the error in its variances adds to each row's; for a slope, to the coefficient's."""

    @classmethod
    def of(cls, statistics: FitStatistics, covariance: Floats) -> "Uncertainty":
        design = statistics.iterate.problem.design
        bases = {}
        for name, contrast in design.terms.items():
            bases[name] = (design.places[name], None if contrast is None else contrast.basis)
        new_level = {name: new_level_variance(name, statistics) for name in statistics.iterate.distributions}
        added_variances = {}
        for name in statistics.shrunk:
            added = added_covariance_of_table(name, statistics)
            if added is not None:
                _, basis = bases[name]
                added_variances[name] = row_variances(np.eye(1) if basis is None else basis, added)
        return cls(JointCovariance.of(statistics, covariance), bases, new_level, added_variances)

    def variances(
        self,
        codes: Mapping[str, Any],
        count: int,
        intercept: bool = True,
        multipliers: Mapping[str, Floats] | None = None,
    ) -> Floats:
        """The variances of `count` sums of the terms' effects at these codes. A new level has the code UNSEEN.

        The components of an effect with slopes count times their `multipliers`.
        """
        multipliers = multipliers or {}
        random_effects = [name for name in self.new_level if name in codes]
        variances = np.empty(count)
        for piece in pieces(count, len(self.joint.coefficients) // 32):
            design_rows = np.zeros((len(variances[piece]), len(self.joint.coefficients)))
            design_rows[:, 0] = intercept
            for name, (places, basis) in self.bases.items():
                if name in codes:
                    own = codes[name][piece]
                    design_rows[:, places] = own[:, None] if basis is None else dense(basis[own])
            levels = {name: codes[name][piece] for name in random_effects}
            entries = {name: values[piece] for name, values in multipliers.items()}
            variances[piece] = self.joint.variance(design_rows, levels, entries)
        for name in random_effects:
            variances += np.where(codes[name] == UNSEEN, self.new_level[name] * multipliers.get(name, 1.0) ** 2, 0.0)
        return variances
