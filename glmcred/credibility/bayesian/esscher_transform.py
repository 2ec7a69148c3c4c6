"""The mean of a distribution after the Esscher transform, which weighs each value x by exp(h x)."""

from typing import Any

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.quadrature import Density, IntegralError, range_and_landmarks
from glmcred.errors import ModelError

_MOST_TERMS = 2**22


def esscher_of(distribution: Any, h: float) -> float:
    """E[X exp(h X)] / E[exp(h X)] for a frozen scipy distribution; infinite where it does not exist."""
    from glmcred.credibility.bayesian.distributions import is_discrete

    if is_discrete(distribution):
        return _of_counts(distribution, h) if h else float(distribution.mean())
    within, landmarks = range_and_landmarks("claims", distribution)
    if h == 0:
        return float(distribution.mean())
    try:
        rule = Density(distribution.logpdf, within, landmarks, np.abs).integrate(lambda x: h * x)
    except IntegralError:
        return np.inf
    return float(rule.probabilities @ rule.points)


def _of_counts(distribution: Any, h: float) -> float:
    """The premium of a discrete distribution, summed until the terms die out."""
    family = getattr(distribution, "dist", distribution)
    low, high = distribution.support()
    if np.isnan(low):
        raise ModelError("The distribution of the claims has parameters that scipy does not allow. Correct them.")
    if hasattr(family, "xk"):
        values = family.xk - family.xk[0] + low
        return tilted_mean(values, np.log(family.pk) + h * values)
    start = low if np.isfinite(low) else distribution.ppf(1e-16)
    # A heavy tail can seem to die out and then rise again, so look far ahead first.
    far = start + 4.0 ** np.arange(21)
    logs = distribution.logpmf(far) + h * far
    seen = logs[np.isfinite(logs)]
    if np.isinf(high) and len(seen) > 1 and seen[-1] >= seen[-2] and seen[-1] - h * far[len(seen) - 1] < -60:
        return np.inf
    terms = 256
    while terms <= _MOST_TERMS:
        values = start + np.arange(min(terms, high - start + 1))
        logs = distribution.logpmf(values) + h * values
        if values[-1] == high or logs[-1] < logs.max() - 50:
            return tilted_mean(values, logs)
        terms *= 4
    return np.inf


def tilted_mean(values: Floats, log_weights: Floats) -> float:
    """The mean of the values under weights that are given as logarithms, and need not add up to 1."""
    return float(special.softmax(log_weights) @ values)
