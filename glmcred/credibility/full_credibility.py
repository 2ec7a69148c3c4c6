"""Limited fluctuation: full standards, the coverage probability and partial credibility.

All of it rests on the normal approximation, without a continuity correction (Ng 2019, chapter 3).
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.arguments import finite_array, fraction, refuse_unused, sample
from glmcred.errors import DataError, ModelError, as_number, require_choice


def full_credibility_standard(
    target: Any = "frequency",
    *,
    probability: float | None = None,
    tolerance: float = 0.05,
    claim_cv: float | None = None,
    dispersion: float | None = None,
    claim_probability: float | None = None,
    quantile: float | None = None,
) -> float:
    """The volume at which the observed mean is within a tolerance of the true one, with a given probability.

    Parameters
    ----------
    target : {"frequency", "severity", "aggregate"} or array
        What is to be credible, or a sample of observations.
    probability : float, optional
        0.9 by default.
    tolerance : float
        The distance from the true mean, as a share of it.
    claim_cv : float, optional
        The coefficient of variation of a claim's size, for "severity" and "aggregate".
    dispersion : float, optional
        The variance of the claim count over its mean. By default it is 1, the Poisson's.
    claim_probability : float, optional
        For binomial counts, in place of `dispersion`, which becomes `1 - claim_probability`.
    quantile : float, optional
        The normal quantile in place of `probability`, such as a textbook's 1.645.

    Returns
    -------
    float
        A number of claims, or of observations like the sample's. It is not rounded.

    Notes
    -----
    With y the normal quantile at `(1 + probability) / 2` and `n0 = (y / tolerance)^2`, the standard is `n0 *
    dispersion` expected claims for the frequency, `n0 * claim_cv^2` claims for the severity, and their sum for the
    aggregate. For a sample it is `n0 * variance / mean^2`, with divisor n - 1. There is no continuity correction (Ng
    2019, ACTSC432 Loss Models II class notes, chapter 3).

    Examples
    --------
    >>> import glmcred as gc
    >>> round(gc.credibility.full_credibility_standard())
    1082
    """
    if quantile is None:
        probability = fraction("probability", 0.9 if probability is None else probability)
        quantile = float(special.ndtri((1 + probability) / 2))
    else:
        refuse_unused("together with quantile=", probability=probability)
    ratio = as_number("quantile", quantile, above=0) / fraction("tolerance", tolerance)
    return ratio**2 * _relative_variance(target, claim_cv, dispersion, claim_probability)


def coverage_probability(
    volume: Any,
    target: Any = "frequency",
    *,
    tolerance: float = 0.05,
    claim_cv: float | None = None,
    dispersion: float | None = None,
    claim_probability: float | None = None,
) -> Any:
    """The probability that the mean observed on a volume is within a tolerance of the true one.

    Parameters
    ----------
    volume : float, array or Series
        In the unit of `full_credibility_standard`, of which this is the inverse.
    target, tolerance, claim_cv, dispersion, claim_probability
        As in `full_credibility_standard`.

    Returns
    -------
    float, array or Series
        A probability for each volume.

    Examples
    --------
    >>> import glmcred as gc
    >>> round(gc.credibility.coverage_probability(500, tolerance=0.1), 3)
    0.975
    """
    precision = _volumes(volume) / _relative_variance(target, claim_cv, dispersion, claim_probability)
    return _shaped_like(volume, special.erf(fraction("tolerance", tolerance) * np.sqrt(precision / 2)), "probability")


def partial_credibility(volume: Any, *, standard: float | None = None, kappa: float | None = None) -> Any:
    """The credibility of a volume, by the square-root rule or by Whitney's.

    Parameters
    ----------
    volume : float, array or Series
        In the unit of `standard` or `kappa`.
    standard : float, optional
        Gives `min(1, sqrt(volume / standard))`.
    kappa : float, optional
        In place of `standard`, gives `volume / (volume + kappa)`.

    Returns
    -------
    float, array or Series
        A credibility for each volume.

    Examples
    --------
    >>> import glmcred as gc
    >>> gc.credibility.partial_credibility(600, kappa=400)
    0.6
    """
    if (standard is None) == (kappa is None):
        raise ModelError("Give either standard=, for the square-root rule, or kappa=, for Whitney's rule.")
    volumes = _volumes(volume)
    if kappa is None:
        credibility = np.minimum(1.0, np.sqrt(volumes / as_number("standard", standard, above=0)))
    else:
        credibility = volumes / (volumes + as_number("kappa", kappa, above=0))
    return _shaped_like(volume, credibility, "credibility")


def _relative_variance(
    target: Any, claim_cv: float | None, dispersion: float | None, claim_probability: float | None
) -> float:
    """The squared coefficient of variation of the target at a volume of 1."""
    if not isinstance(target, str):
        refuse_unused("with a sample", claim_cv=claim_cv, dispersion=dispersion, claim_probability=claim_probability)
        values = sample(target, least=2)
        if values.mean() == 0 or np.ptp(values) == 0:
            raise DataError(
                "The sample has a mean of 0 or does not vary, so it says nothing about the relative fluctuation. "
                'Use more observations, or a standard for "frequency", "severity" or "aggregate".'
            )
        return float(values.var(ddof=1) / values.mean() ** 2)
    require_choice("target", target, ("frequency", "severity", "aggregate"))
    if target == "frequency":
        refuse_unused('for "frequency"', claim_cv=claim_cv)
        return _count_dispersion(dispersion, claim_probability)
    if claim_cv is None:
        raise ModelError(f'"{target}" needs claim_cv=, the standard deviation of a claim\'s size divided by its mean.')
    if target == "severity":
        refuse_unused('for "severity"', dispersion=dispersion, claim_probability=claim_probability)
        return as_number("claim_cv", claim_cv, above=0) ** 2
    return _count_dispersion(dispersion, claim_probability) + as_number("claim_cv", claim_cv, at_least=0) ** 2


def _count_dispersion(dispersion: float | None, claim_probability: float | None) -> float:
    if claim_probability is None:
        return 1.0 if dispersion is None else as_number("dispersion", dispersion, above=0)
    refuse_unused("together with claim_probability=", dispersion=dispersion)
    return 1 - fraction("claim_probability", claim_probability)


def _volumes(volume: Any) -> Floats:
    volumes = finite_array("The volume", volume)
    if (volumes < 0).any():
        raise DataError(f"A volume cannot be negative, and the smallest is {volumes.min():g}. Correct it.")
    return volumes


def _shaped_like(volume: Any, values: Floats, name: str) -> Any:
    if isinstance(volume, pd.Series):
        return pd.Series(values, index=volume.index, name=name)
    return values if np.ndim(values) else float(values)
