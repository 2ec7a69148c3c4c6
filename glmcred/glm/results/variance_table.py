"""What is reported of each random effect's variance: its interval, what it implies, and a test of zero."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import special

from glmcred.glm.blocks.block import EffectBlock
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.effects import TAIL, Beta, EffectDistribution, Gamma, Normal
from glmcred.glm.distributions.links import IDENTITY
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.problem import Iterate
from glmcred.glm.solver.shrinkage import LARGE
from glmcred.glm.solver.variances.solution import Solution


class VarianceRow(NamedTuple):
    """A row of `Fit.variance_table`. The defaults are those of a variance that is given as 0."""

    distribution: str
    variance: float = 0.0
    lower: float = np.nan
    upper: float = np.nan
    cv: float = 0.0
    kappa: float = math.inf
    p_value: float = np.nan


def variance_rows(solution: Solution, preparation: Preparation, written: Collection[str]) -> dict[str, VarianceRow]:
    """A test takes a further fit. In a large model, only the effects that the user has `written` get one."""
    search = solution.search
    is_large = search.iterate.problem.design.size > LARGE
    rows = {}
    for name, block in preparation.blocks.effects.items():
        if block.slopes:
            rows[name] = _row_at_bases(solution.final, block)
            continue
        distribution = preparation.problem.distributions[name]
        is_zero = name in solution.zero
        row: dict[str, float] = {}
        if name in search.iterate.distributions and not is_zero:
            row["variance"] = search.variance(name)
            row["cv"] = _coefficient_of_variation(search.iterate, search.iterate.distributions[name], row["variance"])
            row["kappa"] = search.iterate.kappas[name]
        if search.options.estimated(name):
            row["lower"], row["upper"] = _interval(search, name, is_zero)
            if search.options.by_likelihood and (name in written or not is_large):
                row["p_value"] = solution.p_value(name)
        rows[name] = VarianceRow(distribution.name, **row)
    return rows


def _row_at_bases(final: FitStatistics, block: EffectBlock) -> VarianceRow:
    """For an effect with slopes, the variance between its levels at the columns' bases. No one kappa goes with it."""
    slopes = final.iterate.problem.random_slopes
    assert slopes is not None
    t = np.array([1.0, *(slope.standardised_base for slope in block.slopes)])
    variance = final.dispersion * float(t @ slopes.ratios(final.iterate.kappas) @ t)
    return VarianceRow(
        Normal.name, variance, cv=_coefficient_of_variation(final.iterate, Normal(), variance), kappa=np.nan
    )


def _coefficient_of_variation(iterate: Iterate, distribution: EffectDistribution, variance: float) -> float:
    """The coefficient of variation of the levels' rates; under the logit link with normal effects, of their odds."""
    if isinstance(distribution, Gamma):
        return math.sqrt(variance)
    if isinstance(distribution, Beta):
        return math.sqrt(variance) / distribution.mean
    if iterate.problem.link is IDENTITY:
        rows = iterate.problem.rows
        mean = abs(rows.total / rows.volume)
        return math.sqrt(variance) / mean if mean else np.nan
    return math.sqrt(math.expm1(min(variance, 700)))


def _interval(search: FitStatistics, name: str, is_zero: bool) -> tuple[float, float]:
    """The chi-square interval of a balanced one-way layout, on the degrees of freedom that these levels are worth.

    With credibilities z, each bound is the variance times 1 + (f / chi2 - 1) * sum(z) / sum(z ** 2), where f is
    Satterthwaite's degrees of freedom, and chi2 a quantile on them.
    """
    distribution = search.iterate.distributions[name]
    kappa = search.iterate.kappas[name]
    credibility = search.effective_df(name)
    levels = np.count_nonzero(credibility > 1e-9 * credibility.max())
    freedom = 2 * credibility.sum() ** 2 / _variance_of_equation(search, name) * (levels - 1) / levels
    bounds = []
    for tail in (TAIL, 1 - TAIL):
        quantile = max(special.chdtri(freedom, tail), 1e-300)
        widening = (freedom / quantile - 1) * credibility.sum() / float(credibility @ credibility)
        # A variance of 0 stands at its floor during the search, and only the widening counts.
        factor = widening if is_zero else 1 + widening
        bounds.append(distribution.variance(kappa / factor, search.dispersion) if factor > 0 else 0.0)
    return bounds[0], bounds[1]


def _variance_of_equation(search: FitStatistics, name: str) -> float:
    """The sampling variance of the sum that the estimate sets to 0. For normal effects it is 2 sum(z ** 2)."""
    distribution = search.iterate.distributions[name]
    credibility = search.effective_df(name)
    squares = float(credibility @ credibility)
    if not search.options.by_likelihood:
        # Pearson's estimate is as unsteady as its squares are, less what the estimated mean takes up of them.
        excess = search.excess(name)
        deviation = distribution.deviation(search.iterate.estimate.effects[name])
        taken_up = (excess @ deviation) ** 2 / max(float(deviation @ deviation), 1e-300)
        return max(2 * squares, float(excess @ excess - taken_up))
    if isinstance(distribution, Gamma):
        kappa = search.iterate.kappas[name]
        return float(2 * squares**2 / (credibility**2 / (1 + (1 - credibility) / kappa)).sum())
    return 2 * squares
