"""The scan (4.7) for other local maxima of a random effect's likelihood.

A few large levels that are alike and many small ones that differ each make a maximum of their own, and a search climbs
the nearest. Given the rest of the fit, the likelihood needs only sums by level, so all variances can be scanned.
"""

import numpy as np
from scipy import special

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.glm.distributions.effects import Gamma
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.problem import LevelExperience

_SCANNED_LEVELS = 1_000
_SAME_MAXIMUM = 2.0
"""The most by which the scan may misplace the present maximum, in the logarithm of the variance."""


def other_maxima(statistics: FitStatistics, name: str, margin: float) -> list[float]:
    """The kappas of the maxima other than the present one, whose log-likelihood is at most `margin` below its."""
    iterate = statistics.iterate
    unit = iterate.distributions[name].weight_at_zero
    ratios, scan = _scan(statistics, name)
    padded = np.concatenate([[-np.inf], scan, [-np.inf]])
    maxima = np.flatnonzero((scan > padded[:-2]) & (scan >= padded[2:]))
    if not len(maxima):
        return []
    present_ratio = 1 / (iterate.kappas[name] * unit)
    distances = np.abs(np.log(ratios / present_ratio))
    present = maxima[np.argmin(distances[maxima])]
    # The present maximum may be too shallow for the scan to show, or lie below its range, as one at 0 does. Pearson's
    # equation, though, can have its only root far from the scan's only maximum.
    is_far = statistics.options.by_likelihood and distances[present] > _SAME_MAXIMUM
    if is_far or present_ratio < ratios[0]:
        present = np.argmin(distances)
    others = [place for place in maxima if place != present and scan[place] > scan[present] - margin]
    return [float(1 / (ratios[place] * unit)) for place in others]


def _scan(statistics: FitStatistics, name: str) -> tuple[Floats, Floats]:
    """Ratios of the effect's variance to the dispersion, and the log-likelihood at each."""
    iterate = statistics.iterate
    experience = iterate.experience(name)
    levels, times = _representatives(experience.weight)
    sample = LevelExperience(*(sums[levels] for sums in experience))
    ratios = _scanned_ratios(sample.weight)
    between, log_determinant = _normal(sample, times, ratios[:, None])
    dispersions = np.ones(len(ratios))
    scan = np.zeros(len(ratios))
    if iterate.problem.family.has_dispersion:
        # What a variance leaves of the levels' differences goes into the dispersion, so each has its own.
        within = _squares_within_levels(statistics, name, experience)
        df = statistics.df_residual + statistics.effective_df(name).sum()
        dispersions = (within + between) / df
        scan = -(df * np.log(dispersions) + within / dispersions) / 2
    if isinstance(iterate.distributions[name], Gamma):
        return ratios, scan + _negative_binomial(sample, times, ratios[:, None], dispersions[:, None])
    return ratios, scan - (log_determinant + between / dispersions) / 2


def _squares_within_levels(statistics: FitStatistics, name: str, experience: LevelExperience) -> float:
    """Pearson's statistic if each level were fully believed."""
    iterate = statistics.iterate
    fitted = iterate.distributions[name].deviation(iterate.estimate.effects[name])
    residual = experience.actual - experience.expected - experience.weight * fitted
    return max(statistics.pearson - float(divide(residual**2, experience.weight, 0.0).sum()), 0.0)


def _representatives(weight: Floats) -> tuple[Ints, Floats]:
    """The heaviest levels and an even sample of the others, in order, each with the number that it stands for."""
    order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight > 0)]
    stride = 1 + len(order) // (4 * _SCANNED_LEVELS)
    levels = np.concatenate([order[:_SCANNED_LEVELS], order[_SCANNED_LEVELS::stride]])
    return levels, np.where(np.arange(len(levels)) < _SCANNED_LEVELS, 1.0, stride)


def _scanned_ratios(falling_weights: Floats) -> Floats:
    """From a credibility of 1% for the heaviest level to 99% for the lower quartile, by factors of about e."""
    least = np.log(0.01 / falling_weights[0])
    most = np.log(100 / falling_weights[3 * len(falling_weights) // 4])
    return np.asarray(np.exp(np.linspace(least, most, int(np.clip(most - least, 8, 40)))))


def _normal(experience: LevelExperience, times: Floats, ratios: Floats) -> tuple[Floats, Floats]:
    """At each ratio, the two terms of the restricted likelihood of the levels' own estimates.

    They are the weighted squares about the levels' mean, and the log determinant.
    """
    weight = experience.weight
    estimate = (experience.actual - experience.expected) / weight
    precision = times * weight / (1 + ratios * weight)
    mean = precision @ estimate / precision.sum(axis=1)
    squares = (precision * (estimate - mean[:, None]) ** 2).sum(axis=1)
    return squares, np.log1p(ratios * weight) @ times + np.log(precision.sum(axis=1))


def _negative_binomial(experience: LevelExperience, times: Floats, ratios: Floats, dispersions: Floats) -> Floats:
    """At each ratio, the log-likelihood of the levels' totals over the dispersion, less the saturated Poisson one.

    The collective is fitted again. It is exact for Poisson counts, and not led astray by one large claim as the normal
    likelihood would be.
    """
    actual = experience.actual
    expected = experience.expected
    collective = np.ones_like(ratios)
    for _ in range(2):
        weight = times / (1 + ratios * collective * expected)
        collective = (weight @ actual / (weight @ expected))[:, None]
    shape = 1 / (ratios * dispersions)
    totals, which = np.unique(actual, return_inverse=True)
    log_ways = (special.gammaln(totals / dispersions + shape) - special.gammaln(shape)) @ sum_by(which, times, 0)
    log_overdispersion = np.log1p(ratios * collective * expected)
    by_total = (np.log(ratios * collective * dispersions) + 1)[:, 0] * (times @ actual)
    by_total -= log_overdispersion @ (times * actual) + times @ special.xlogy(actual, actual / expected)
    return np.asarray(log_ways + by_total / dispersions[:, 0] - shape[:, 0] * (log_overdispersion @ times))
