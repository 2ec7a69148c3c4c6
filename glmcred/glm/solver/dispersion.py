"""phi_s of (6.7): the dispersion by which shrunk tables weigh the data.

Pearson's estimate is a mean of ratios, so one claim on a policy of one day can multiply it. It also takes the years of
one policy for independent evidence. phi_s is a ratio of sums, over rows or clusters, and has neither fault.
"""

from typing import NamedTuple

import numpy as np

from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.rows import passes

FEW_CLUSTERS = 20
_OVERDISPERSED = 1.1
"""Counts keep a dispersion of 1 unless their estimate is above this."""
_RAMP = 0.01
"""Over so much more it comes into force. At a jump, the search for the variances could go to and fro for ever."""


class Units(NamedTuple):
    """What counts as independent evidence. That is decided once for a model, and two-way tables play no part in it."""

    rows: bool = True
    """False for counts that are summed into so few cells that they cannot show a dispersion."""
    clusters: int = 0
    """The number of clusters with volume, or 0 if they are not to be used."""

    @classmethod
    def of(cls, problem: Problem, rows: int) -> "Units":
        penalties = problem.shrinkage.penalties
        one_way_rows = sum(len(penalty.sides[0]) for penalty in penalties.values() if not penalty.two_way)
        return cls(problem.family.has_dispersion or rows >= 2 * one_way_rows, _usable_clusters(problem))


def _usable_clusters(problem: Problem) -> int:
    """A few clusters say little of the dispersion, and a random effect on them absorbs their scores."""
    rows = problem.rows
    if rows.outline.cluster is None or any(
        rows.lies_within(problem.effect_of(name), None) for name in problem.distributions
    ):
        return 0
    count = int(np.count_nonzero(rows.add_up(passes.cluster_volumes)))
    return count if count >= FEW_CLUSTERS else 0


class Fitted(NamedTuple):
    """What a fit has used up of its rows, and what it leaves."""

    parameters: float = 0.0
    """The effective number of all, the levels of random effects included."""
    coefficients: float = 0.0
    """k of (3.2): that without those levels."""
    pearson_dispersion: float = 0.0


def table_dispersion(iterate: Iterate, units: Units, rows: int, fitted: Fitted) -> float:
    """(6.7). NaN if it is needed and no degree of freedom is left."""
    problem = iterate.problem
    parameters = fitted.parameters
    sums = problem.rows.add_up(passes.unit_scores, iterate.tables, bool(units.clusters))
    estimates = []
    if units.rows and rows - parameters > CONTROL.least_df_residual:
        estimates.append(sums.squared_scores / sums.weight * rows / (rows - parameters))
    if units.clusters:
        # Parameters that vary within the clusters take nothing from them, and may even outnumber them.
        freedom = max(units.clusters - parameters, units.clusters / 2)
        estimates.append(float(sums.by_cluster @ sums.by_cluster) / sums.weight * units.clusters / freedom)
    # A table on the clusters' own column absorbs their scores, so they never count for less than the rows.
    estimate = max(estimates, default=np.nan)
    if problem.family.has_dispersion:
        # A few heavy rows can have the parameters to themselves. Their scores then vanish, and the tables would go on
        # to fit every row, unless Pearson's estimate took over.
        effective_rows = sums.weight**2 / sums.squared_weights
        least = fitted.pearson_dispersion * min(2 * fitted.coefficients / effective_rows, 1.0)
        # The shapes' variances are multiples of the dispersion, which must therefore stay above 0.
        return max(estimate, least, problem.rounding_scatter / rows)
    if not estimate > _OVERDISPERSED:
        return 1.0
    in_force = min((estimate - _OVERDISPERSED) / _RAMP, 1.0)
    return 1 + in_force * (estimate - 1)
