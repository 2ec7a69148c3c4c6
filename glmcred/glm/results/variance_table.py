"""What is reported of each variance: its interval, what it implies, and a test of zero."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from glmcred.glm.distributions.effects import TAIL, Beta, Gamma, Law
from glmcred.glm.distributions.links import IDENTITY
from glmcred.glm.solver.assessment import Assessment
from glmcred.glm.solver.problem import Point
from glmcred.glm.solver.solution import Solution


class VarianceRow(NamedTuple):
    distribution: str
    variance: float = 0.0
    lower: float = np.nan
    upper: float = np.nan
    cv: float = 0.0
    kappa: float = math.inf
    p_value: float = np.nan


def variance_rows(solution: Solution, laws: Mapping[str, Law]) -> dict[str, VarianceRow]:
    search, zero = solution.search, solution.zero
    rows = {}
    for name, law in laws.items():
        row: dict[str, float] = {}
        if name in search.point.laws and name not in zero:
            variance = search.variance(name)
            row |= {"variance": variance, "cv": _cv(search.point, name, variance), "kappa": search.point.kappas[name]}
        if search.rules.estimated(name):
            row["lower"], row["upper"] = _interval(search, name, name in zero)
            if search.rules.by_likelihood:
                row["p_value"] = solution.p_value(name)
        rows[name] = VarianceRow(law.name, **row)
    return rows


def _cv(point: Point, name: str, variance: float) -> float:
    """The coefficient of variation of the levels' rates; under the logit link with normal effects, of their odds."""
    law, rows = point.laws[name], point.problem.rows
    if isinstance(law, Gamma | Beta):
        return math.sqrt(variance) / (law.mean if isinstance(law, Beta) else 1)
    if point.problem.link is IDENTITY:
        mean = abs(rows.total / rows.volume)
        return math.sqrt(variance) / mean if mean else np.nan
    return math.sqrt(math.expm1(min(variance, 700)))


def _interval(search: Assessment, name: str, is_zero: bool) -> tuple[float, float]:
    """The chi-square interval of a balanced one-way layout, on the degrees of freedom that these levels are worth."""
    law, kappa, shares = search.point.laws[name], search.point.kappas[name], search.shares(name)
    squares = float(shares @ shares)
    if not search.rules.by_likelihood:
        # Pearson's estimate is as unsteady as its squares are, less what the estimated mean takes up of them.
        excess, deviation = search.excess(name), law.deviation(search.point.estimate.shifts[name])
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
