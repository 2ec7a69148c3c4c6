"""What is reported of each variance: its interval, what it implies, and a test of zero."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from glmcred.glm.distributions.effects import TAIL, Beta, EffectDistribution, Gamma
from glmcred.glm.distributions.links import IDENTITY
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.problem import Iterate
from glmcred.glm.solving import Solution


class VarianceRow(NamedTuple):
    distribution: str
    variance: float = 0.0
    lower: float = np.nan
    upper: float = np.nan
    cv: float = 0.0
    kappa: float = math.inf
    p_value: float = np.nan


def variance_rows(solution: Solution, distributions: Mapping[str, EffectDistribution]) -> dict[str, VarianceRow]:
    search, zero = solution.search, solution.zero
    rows = {}
    for name, law in distributions.items():
        row: dict[str, float] = {}
        if name in search.iterate.distributions and name not in zero:
            variance = search.variance(name)
            row |= {
                "variance": variance,
                "cv": _cv(search.iterate, name, variance),
                "kappa": search.iterate.kappas[name],
            }
        if search.options.estimated(name):
            row["lower"], row["upper"] = _interval(search, name, name in zero)
            if search.options.by_likelihood:
                row["p_value"] = solution.p_value(name)
        rows[name] = VarianceRow(law.name, **row)
    return rows


def _cv(iterate: Iterate, name: str, variance: float) -> float:
    """The coefficient of variation of the levels' rates; under the logit link with normal effects, of their odds."""
    law, rows = iterate.distributions[name], iterate.problem.rows
    if isinstance(law, Gamma | Beta):
        return math.sqrt(variance) / (law.mean if isinstance(law, Beta) else 1)
    if iterate.problem.link is IDENTITY:
        mean = abs(rows.total / rows.volume)
        return math.sqrt(variance) / mean if mean else np.nan
    return math.sqrt(math.expm1(min(variance, 700)))


def _interval(search: FitStatistics, name: str, is_zero: bool) -> tuple[float, float]:
    """The chi-square interval of a balanced one-way layout, on the degrees of freedom that these levels are worth."""
    law, kappa, shares = search.iterate.distributions[name], search.iterate.kappas[name], search.effective_df(name)
    squares = float(shares @ shares)
    if not search.options.by_likelihood:
        # Pearson's estimate is as unsteady as its squares are, less what the estimated mean takes up of them.
        excess, deviation = search.excess(name), law.deviation(search.iterate.estimate.effects[name])
        taken_up = (excess @ deviation) ** 2 / max(float(deviation @ deviation), 1e-300)
        noise = max(2 * squares, float(excess @ excess - taken_up))
    elif isinstance(law, Gamma):
        noise = 2 * squares**2 / (shares**2 / (1 + (1 - shares) / kappa)).sum()
    else:
        noise = 2 * squares
    levels = np.count_nonzero(shares > 1e-9 * shares.max())
    freedom = 2 * shares.sum() ** 2 / noise * (levels - 1) / levels
    bounds = []
    for share in (TAIL, 1 - TAIL):
        widening = (freedom / max(special.chdtri(freedom, share), 1e-300) - 1) * shares.sum() / squares
        relative = (not is_zero) + widening
        bounds.append(law.variance(kappa / relative, search.dispersion) if relative > 0 else 0.0)
    return bounds[0], bounds[1]
