"""Bonus-malus under the Poisson-gamma model: the table by years and claims, and the relativities of a ladder."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.arguments import finite_array, whole_number
from glmcred.errors import DataError, ModelError, as_number

_MOST_LEVELS = 100
_STEP = 0.02
"""The step in the logarithm of the frequency on which the stationary shares are computed."""


def bonus_malus_table(frequency: float, variance: float, *, years: int = 5, claims: int = 4) -> pd.DataFrame:
    """The factor on the a priori premium, by years and claims, under the Poisson-gamma model.

    The formula is that of Bühlmann and Gisler (2005), section 2.4.1.

    Parameters
    ----------
    frequency : float
        The a priori number of claims a year.
    variance : float
        That of the gamma effect with mean 1, such as `fit.variances["policy"]`.
    years : int
        The rows run from 1 year to this many.
    claims : int
        The columns run from 0 claims in all to this many.

    Returns
    -------
    DataFrame
        The factors.

    Examples
    --------
    >>> import glmcred as gc
    >>> gc.credibility.bonus_malus_table(0.25, 1.0, years=1, claims=2).loc[1].tolist()
    [0.8, 1.6, 2.4]
    """
    frequency = as_number("frequency", frequency, above=0)
    variance = as_number("variance", variance, at_least=0)
    rows = np.arange(1, whole_number("years", years, at_least=1) + 1)
    columns = np.arange(whole_number("claims", claims, at_least=0) + 1)
    factors = (1 + variance * columns) / (1 + variance * frequency * rows[:, None])
    return pd.DataFrame(factors, index=pd.Index(rows, name="years"), columns=pd.Index(columns, name="claims"))


def bonus_malus_scale(
    frequency: Any, *, variance: float, levels: int, up: int = 1, weights: Any = None
) -> pd.DataFrame:
    """The optimal relativities of a bonus-malus ladder, on top of the a priori frequencies.

    A year without claims goes one level down, and each claim `up` levels up. The relativities minimise the squared
    error of the premium in the long run, and their mean is 1 (Norberg 1976; Tan, Li, Li and Balasooriya 2015).

    Parameters
    ----------
    frequency : float or array
        The a priori number of claims a year, for each class or each policy, such as `fit.predict(policies)`.
    variance : float
        That of the policies' own gamma factor with mean 1, such as `fit.variances["policy"]`.
    levels : int
        The number of levels, of which 0 is the best.
    up : int
        The levels that each claim costs.
    weights : array, optional
        The size of each class. By default they are equal.

    Returns
    -------
    DataFrame
        By level: the `share` of the policies that it holds in the long run, and its `relativity`.

    Examples
    --------
    >>> import glmcred as gc
    >>> scale = gc.credibility.bonus_malus_scale([0.1, 0.3], variance=0.67, levels=4, up=2, weights=[0.7, 0.3])
    >>> scale["relativity"].round(2).tolist()
    [0.82, 1.24, 1.39, 1.89]
    """
    variance = as_number("variance", variance, at_least=0)
    levels = whole_number("levels", levels, at_least=1)
    if levels > _MOST_LEVELS:
        raise ModelError(f"A ladder has at most {_MOST_LEVELS} levels, not {levels:,}.")
    up = whole_number("up", up, at_least=1)
    frequencies, shares = _classes(frequency, weights)

    # By level: the sums over the classes of w E[p], w m^2 E[u p] and w m^2 E[p], where p is its stationary share.
    own_factor, probability = _gamma_rule(variance)
    on_level, with_factor = _expected_shares(frequencies, own_factor, probability, levels, up)
    share = shares @ on_level
    claims = (shares * frequencies**2) @ with_factor
    premium = (shares * frequencies**2) @ on_level
    if not premium.all():
        raise ModelError("Some levels hold no policies at these frequencies.", "Use fewer levels, or check the unit.")
    multiplier = (share @ (claims / premium) - 1) / (share @ (share / premium))
    relativity = (claims - multiplier * share) / premium
    if (relativity <= 0).any():
        raise ModelError(
            "No positive relativities have a mean of 1 and the least error, since the frequencies lie too far apart.",
            "Use one ladder for each group of like frequencies.",
        )
    return pd.DataFrame({"share": share, "relativity": relativity}, index=pd.RangeIndex(levels, name="level"))


def _classes(frequency: Any, weights: Any) -> tuple[Floats, Floats]:
    """The distinct frequencies, and the share of each."""
    frequencies = np.atleast_1d(finite_array("frequency", frequency))
    sizes = np.ones(frequencies.shape) if weights is None else np.atleast_1d(finite_array("weights", weights))
    if frequencies.ndim > 1 or not len(frequencies) or (frequencies <= 0).any():
        raise DataError("frequency takes a number above 0, or a list of them: the claims that are expected in a year.")
    if sizes.shape != frequencies.shape or (sizes < 0).any() or not sizes.any():
        raise DataError(f"weights takes a size of 0 or more for each of the {len(frequencies):,} frequencies.")
    distinct, codes = np.unique(frequencies, return_inverse=True)
    return distinct, np.bincount(codes, sizes) / sizes.sum()


def _gamma_rule(variance: float) -> tuple[Floats, Floats]:
    """Values of a gamma factor with mean 1 and their probabilities: the trapezoid rule in its logarithm."""
    if variance < 1e-12:
        return np.ones(1), np.ones(1)
    shape = 1 / variance
    low = math.log(max(special.gammaincinv(shape, 1e-14) / shape, 1e-12))
    high = math.log(special.gammainccinv(shape + 1, 1e-14) / shape)
    logs, step = np.linspace(low, high, 600, retstep=True)
    probability = step * np.exp(shape * (logs - np.expm1(logs)) + _log_peak(shape))
    # What lies below the first value never claims, like that value itself.
    probability[0] += 1 - probability.sum()
    return np.exp(logs), np.maximum(probability, 0.0)


def _log_peak(shape: float) -> float:
    """The logarithm of the density of the factor's logarithm at 0; by Stirling's formula where its terms cancel."""
    if shape > 1e4:
        return math.log(shape / (2 * math.pi)) / 2 - 1 / (12 * shape)
    return shape * math.log(shape) - shape - math.lgamma(shape)


def _expected_shares(
    frequencies: Floats, own_factor: Floats, probability: Floats, levels: int, up: int
) -> tuple[Floats, Floats]:
    """For each frequency m and level: E[p(m u)] and E[u p(m u)]. Many frequencies are interpolated between a few."""
    logs = np.log(frequencies)
    points = max(math.ceil(np.ptp(logs) / _STEP), 4)
    grid = logs if len(logs) <= points else np.linspace(logs[0], logs[-1], points)
    weights = np.array([probability, probability * own_factor])
    expected = np.array([weights @ _stationary_shares(math.exp(at) * own_factor, levels, up) for at in grid])
    if len(grid) < len(logs):
        from scipy.interpolate import CubicSpline

        expected = CubicSpline(grid, expected)(logs)
    return expected[:, 0], expected[:, 1]


def _stationary_shares(frequencies: Floats, levels: int, up: int) -> Floats:
    """For each Poisson frequency, the long-run share of each level.

    As many policies step down from a level as jump to it or beyond from below, which gives each share from those below.
    """
    no_claim = np.exp(-np.minimum(frequencies, 500.0))
    # The probability of rising by at least 1, 2, ... levels.
    rises = special.gammainc(np.ceil(np.arange(1, levels) / up), frequencies[:, None])
    shares = np.zeros((len(frequencies), levels))
    shares[:, 0] = 1.0
    for level in range(1, levels):
        shares[:, level] = (shares[:, :level] * rises[:, level - 1 :: -1]).sum(axis=1) / no_claim
        shares /= shares.sum(axis=1, keepdims=True)
    return shares
