"""The errors of a projection: of the claims themselves, of the link ratios, and of the trends that are fitted.

Every estimate is a smooth function g of the triangles' totals T, so its variance is g'(T) Cov(T) g'(T). That is what
resampling the claims gives, to the first order, and it needs no random numbers and only one pass over the claims.
"""

from dataclasses import dataclass, replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.pricing.level.projection import Projection
from glmcred.pricing.level.triangles import Triangles

NORMAL_QUANTILE = 1.959963984540054
"""Of a 95% interval."""
_STEP = 1e-5


@dataclass(frozen=True)
class Errors:
    """Standard errors, each of a logarithm."""

    cost: float
    frequency_trend: float
    """Of log(1 + f)."""
    severity_trend: float
    trend: float
    """Of log((1 + f) (1 + s))."""
    excess: float
    """Of log(observed loading - 1)."""


def interval(value: float, error: float) -> tuple[float, float]:
    """The 95% interval of a value whose logarithm has this standard error."""
    width = float(np.exp(NORMAL_QUANTILE * error))
    return value / width, value * width


def errors_of(projection: Projection, rates: Floats) -> Errors:
    """`rates` are the models' mean rates in each period."""
    elasticity = projection.elasticity()

    def estimates(totals: Floats) -> Floats:
        own = replace(projection, triangles=Triangles(*totals)).refitted(elasticity)
        trends = np.log1p([own.trend.frequency, own.trend.severity])
        return np.array([np.log(own.balance(rates) * own.loading), *trends, trends.sum(), own.observed_loading])

    totals = np.array(projection.triangles)
    centre = estimates(totals)
    variances = np.zeros(len(centre))
    covariances = projection.history.covariances(projection.severity_factors, projection.cap)
    for row, covariance in enumerate(covariances):
        for direction in _directions(covariance):
            moved = totals.copy()
            moved[:, row, : len(direction) // 3] += _STEP * direction.reshape(3, -1)
            variances += ((estimates(moved) - centre) / _STEP) ** 2
    if projection.mix is not None:
        frequency, severity = (projection.mix.slope_variances.get(part, 0.0) for part in ("frequency", "severity"))
        span = projection.mean_span
        variances += [(frequency + severity) * span**2, frequency, severity, frequency + severity, 0]
    cost, frequency_trend, severity_trend, trend, loading = np.sqrt(variances)
    excess = projection.observed_loading - 1
    return Errors(cost, frequency_trend, severity_trend, trend, loading / excess if excess > 0 else 0.0)


def _directions(covariance: Floats) -> Floats:
    """Vectors whose outer products add up to the covariance: independent moves of one standard deviation each."""
    scale = np.sqrt(np.diag(covariance))
    scale[scale == 0] = 1
    variances, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > 1e-12
    directions: Floats = (vectors[:, kept] * np.sqrt(variances[kept])).T * scale
    return directions


def process_variances(projection: Projection) -> Triangles:
    """The variance of each period's reported totals: for amounts, the sum of the claims' squares."""
    covariances = projection.history.covariances(projection.severity_factors, projection.cap)
    return Triangles(*np.array([np.diag(covariance).reshape(3, -1)[:, -1] for covariance in covariances]).T)


def credibility_of(projection: Projection) -> float:
    """The square-root rule, against the full standard for what is priced: within 5%, with a probability of 90%.

    Large claims count in full, unless their loading is given.
    """
    from glmcred.credibility import full_credibility_standard, partial_credibility

    claims = float(projection.reported.counts.sum())
    if not projection.spec.prices_amounts:
        return float(partial_credibility(claims, standard=full_credibility_standard()))
    measure = "uncapped" if projection.level.large_claims is None else "capped"
    squares = getattr(process_variances(projection), measure).sum()
    total = getattr(projection.reported, measure).sum()
    variation = np.sqrt(max(claims * squares / total**2 - 1, 1e-12))
    target = "severity" if projection.spec.unit == "a claim" else "aggregate"
    return float(partial_credibility(claims, standard=full_credibility_standard(target, claim_cv=variation)))
