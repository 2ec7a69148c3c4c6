"""The scan (4.7) for other local maxima of a random effect's likelihood.

A few large levels that are alike and many small ones that differ each make a maximum of their own, and a search climbs
the nearest. Given the rest of the fit, the likelihood needs only sums by level, so all variances can be scanned.
"""

import numpy as np
from scipy import special

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.glm.distributions.effects import Gamma
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.problem import LevelExperience

_SCANNED_LEVELS = 1_000


def other_maxima(statistics: FitStatistics, name: str, margin: float) -> list[float]:
    """The kappas of the maxima other than the present one, whose log-likelihood is at most `margin` below its."""
    iterate = statistics.iterate
    dispersion = statistics.dispersion
    distribution = iterate.distributions[name]
    experience = iterate.experience(name)
    levels, times = _representatives(experience.weight)
    experience = LevelExperience(*(sums[levels] / dispersion for sums in experience))
    variances = _scanned_variances(experience.weight)
    if isinstance(distribution, Gamma):
        scan = _negative_binomial(experience, times, variances[:, None])
    else:
        scan = _normal(experience, times, variances[:, None])
    padded = np.concatenate([[-np.inf], scan, [-np.inf]])
    maxima = np.flatnonzero((scan > padded[:-2]) & (scan >= padded[2:]))
    if len(maxima) < 2:
        return []
    kappas = dispersion / variances / distribution.weight_at_zero
    present = maxima[np.argmin(np.abs(np.log(kappas[maxima] / iterate.kappas[name])))]
    return [float(kappas[place]) for place in maxima if place != present and scan[place] > scan[present] - margin]


def _representatives(weight: Floats) -> tuple[Ints, Floats]:
    """The heaviest levels and an even sample of the others, in order, each with the number that it stands for."""
    order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight > 0)]
    stride = 1 + len(order) // (4 * _SCANNED_LEVELS)
    levels = np.concatenate([order[:_SCANNED_LEVELS], order[_SCANNED_LEVELS::stride]])
    return levels, np.where(np.arange(len(levels)) < _SCANNED_LEVELS, 1.0, stride)


def _scanned_variances(falling_weights: Floats) -> Floats:
    """From a credibility of 1% for the heaviest level to 99% for the lower quartile, by factors of about e."""
    least = np.log(0.01 / falling_weights[0])
    most = np.log(100 / falling_weights[3 * len(falling_weights) // 4])
    return np.asarray(np.exp(np.linspace(least, most, int(np.clip(most - least, 8, 40)))))


def _negative_binomial(experience: LevelExperience, times: Floats, variances: Floats) -> Floats:
    """The log-likelihood of the levels' totals at each variance, with the collective fitted again.

    It is exact for Poisson counts, and not led astray by one large claim as the normal likelihood would be.
    """
    actual = experience.actual
    expected = experience.expected
    shape = 1 / variances
    collective = np.ones_like(variances)
    for _ in range(2):
        weight = times / (1 + variances * collective * expected)
        collective = (weight @ actual / (weight @ expected))[:, None]
    counts, which = np.unique(actual, return_inverse=True)
    log_ways = (special.gammaln(counts + shape) - special.gammaln(shape)) @ sum_by(which, times, 0)
    log_overdispersion = np.log1p(variances * collective * expected)
    # Without the logarithms of the expected counts, which are the same at every variance.
    log_rates = np.log(variances * collective)[:, 0] * (times @ actual)
    return np.asarray(
        log_ways + log_rates - log_overdispersion @ (times * actual) - shape[:, 0] * (log_overdispersion @ times)
    )


def _normal(experience: LevelExperience, times: Floats, variances: Floats) -> Floats:
    """The log-likelihood of the levels' own estimates at each variance, with their mean fitted again."""
    weight = experience.weight
    estimate = (experience.actual - experience.expected) / weight
    precision = times * weight / (1 + variances * weight)
    squares = precision @ estimate**2 - (precision @ estimate) ** 2 / precision.sum(axis=1)
    return np.asarray(-(np.log1p(variances * weight) @ times + squares) / 2)
