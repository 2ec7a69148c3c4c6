"""Other peaks of a random effect's likelihood.

A few large levels that are alike and many small ones that differ each make a peak of their own, and a search climbs the
nearest. Given the rest of the fit, the likelihood needs only sums by level, so all variances can be scanned.
"""

import numpy as np
from scipy import special

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.glm.distributions.effects import Gamma
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.problem import LevelExperience

_SCANNED_LEVELS = 1_000


def other_maxima(statistics: FitStatistics, name: str, margin: float) -> list[float]:
    """The kappas of the peaks other than the present one, whose log-likelihood is at most `margin` below its."""
    iterate, dispersion = statistics.iterate, statistics.dispersion
    law, experience = iterate.distributions[name], iterate.experience(name)
    levels, times = _representatives(experience.weight)
    experience = LevelExperience(*(sums[levels] / dispersion for sums in experience))
    heaviest, lower_quartile = experience.weight[[0, 3 * len(levels) // 4]]
    least, most = np.log(0.01 / heaviest), np.log(100 / lower_quartile)
    variances = np.exp(np.linspace(least, most, int(min(max(most - least, 8), 40))))
    scan = (_negative_binomial if isinstance(law, Gamma) else _normal)(experience, times, variances[:, None])
    kappas = dispersion / variances / float(law.weight(np.zeros(1))[0])
    around = np.concatenate([[-np.inf], scan, [-np.inf]])
    peaks = np.flatnonzero((scan > around[:-2]) & (scan >= around[2:]))
    if len(peaks) < 2:
        return []
    present = peaks[np.argmin(np.abs(np.log(kappas[peaks] / iterate.kappas[name])))]
    return [float(kappas[peak]) for peak in peaks if peak != present and scan[peak] > scan[present] - margin]


def _representatives(weight: Floats) -> tuple[Ints, Floats]:
    """The heaviest levels and an even sample of the others, in order, each with the number that it stands for."""
    order = np.argsort(-weight, kind="stable")[: np.count_nonzero(weight > 0)]
    stride = 1 + len(order) // (4 * _SCANNED_LEVELS)
    levels = np.concatenate([order[:_SCANNED_LEVELS], order[_SCANNED_LEVELS::stride]])
    return levels, np.where(np.arange(len(levels)) < _SCANNED_LEVELS, 1.0, stride)


def _negative_binomial(experience: LevelExperience, times: Floats, variances: Floats) -> Floats:
    """Exact for Poisson counts, and not led astray by one large claim as the normal likelihood would be."""
    actual, expected, shape, level = experience.actual, experience.expected, 1 / variances, np.ones_like(variances)
    for _ in range(2):
        weight = times / (1 + variances * level * expected)
        level = (weight @ actual / (weight @ expected))[:, None]
    counts, which = np.unique(actual, return_inverse=True)
    ways = (special.gammaln(counts + shape) - special.gammaln(shape)) @ sum_by(which, times, 0)
    spread = np.log1p(variances * level * expected)
    # Without the logarithms of the expected counts, which are the same at every variance.
    rates = np.log(variances * level)[:, 0] * (times @ actual)
    return np.asarray(ways + rates - spread @ (times * actual) - shape[:, 0] * (spread @ times))


def _normal(experience: LevelExperience, times: Floats, variances: Floats) -> Floats:
    weight = experience.weight
    shift, precision = (experience.actual - experience.expected) / weight, times * weight / (1 + variances * weight)
    squares = precision @ shift**2 - (precision @ shift) ** 2 / precision.sum(axis=1)
    return np.asarray(-(np.log1p(variances * weight) @ times + squares) / 2)
