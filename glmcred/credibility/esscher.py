"""The Esscher premium of a sample or of a distribution (Metiri 2016, annex)."""

from typing import Any

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.arguments import sample
from glmcred.credibility.bayesian.quadrature import Density, IntegralError, range_and_landmarks
from glmcred.errors import ModelError, as_number

_MOST_TERMS = 2**22


def esscher_premium(claims: Any, h: float) -> float:
    """The Esscher premium, E[X exp(h X)] / E[exp(h X)].

    Parameters
    ----------
    claims : array or scipy distribution
        A sample of equally likely claims, or a frozen distribution.
    h : float
        0 or more, in the unit 1 / money. At 0 the premium is the mean.

    Returns
    -------
    float
        The premium. One that does not exist is a `ModelError`.

    Examples
    --------
    >>> import glmcred as gc
    >>> round(gc.credibility.esscher_premium([0, 100], 0.01), 2)
    73.11
    """
    h = as_number("h", h, at_least=0)
    if not hasattr(claims, "support"):
        values = sample(claims, least=1)
        return _tilted_mean(values, h * values)
    with np.errstate(all="ignore"):
        premium = esscher_of(claims, h)
    if not np.isfinite(premium):
        raise ModelError(
            f"The Esscher premium does not exist at h = {h:g}: the distribution's tail is too heavy for E[X exp(h X)] "
            "to be finite, or to be summed. Use a smaller h, or cap the claims."
        )
    return premium


def esscher_of(distribution: Any, h: float) -> float:
    """Infinite where there is none."""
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
    family = getattr(distribution, "dist", distribution)
    low, high = distribution.support()
    if np.isnan(low):
        raise ModelError("The distribution of the claims has parameters that scipy does not allow. Correct them.")
    if hasattr(family, "xk"):
        values = family.xk - family.xk[0] + low
        return _tilted_mean(values, np.log(family.pk) + h * values)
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
            return _tilted_mean(values, logs)
        terms *= 4
    return np.inf


def _tilted_mean(values: Floats, log_weights: Floats) -> float:
    return float(special.softmax(log_weights) @ values)
