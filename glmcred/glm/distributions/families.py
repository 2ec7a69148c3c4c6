"""Response families. A row has a total and a volume, and its rate is the expected total per unit of volume."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
from scipy import special

from glmcred.arrays import Bools, Floats
from glmcred.errors import ModelError, suggestion


@dataclass(frozen=True)
class Tweedie:
    """Variance proportional to rate ** power.

    Parameters
    ----------
    power : float, optional
        0, or a number from 1. A pure premium has one between 1 and 2. By default it is estimated in that range.

    Examples
    --------
    >>> import glmcred as gc
    >>> gc.GLM(gc.Tweedie(1.6), response="amount", exposure="years", terms=["area"]).family
    Tweedie(power=1.6)
    """

    power: float | None = None

    def __post_init__(self) -> None:
        power = self.power
        if power is not None and not (isinstance(power, Real) and (power == 0 or 1 <= power < math.inf)):
            raise ModelError(
                f"No Tweedie distribution has the power {power!r}. For a pure premium, take one between 1 and 2."
            )


@dataclass(frozen=True)
class NegativeBinomial:
    """A count with mean m and variance m + m ** 2 / theta.

    Parameters
    ----------
    theta : float, optional
        The smaller, the more the counts vary beyond Poisson counts. By default it is estimated.

    Examples
    --------
    >>> import glmcred as gc
    >>> gc.GLM(gc.NegativeBinomial(), response="claims", exposure="years", terms=["area"]).family
    NegativeBinomial(theta=None)
    """

    theta: float | None = None

    def __post_init__(self) -> None:
        if self.theta is not None and not (isinstance(self.theta, Real) and self.theta > 0):
            raise ModelError(f"theta must be a number above 0, not {self.theta!r}. Leave it out to estimate it.")


FamilyChoice: TypeAlias = str | Tweedie | NegativeBinomial

_COUNT_LINKS = ("log", "identity")


class Family(ABC):
    name: str
    power: float
    """How the variance grows with a small rate."""
    links: tuple[str, ...]
    """The links that it takes, the default first."""
    has_dispersion: bool = False
    part: str = "frequency"
    """What a tariff calls this model's share of a relativity."""

    @abstractmethod
    def variance(self, rate: Floats, volume: Floats) -> Floats:
        """(1.1): the variance V(rate) / volume of total / volume, at dispersion 1."""

    @abstractmethod
    def deviance(self, total: Floats, volume: Floats, rate: Floats) -> Floats:
        """Each row's deviance."""

    @abstractmethod
    def saturated(self, total: Floats, volume: Floats, dispersion: float) -> Floats:
        """The log-likelihood of each row with a total other than 0, at its own ratio; NaN if there is none."""

    def allows(self, rate: Floats) -> Bools:
        """Whether each rate is one that the family can have."""
        return rate > 0

    def impossible(self, total: Floats, volume: Floats) -> tuple[Bools, str]:
        """The rows that the family cannot have, and what is wrong with them."""
        return total < 0, "a negative response"


@dataclass(frozen=True)
class PowerFamily(Family):
    """The Tweedie families, whose variance is a power of the rate."""

    name: str
    power: float
    has_dispersion: bool = True
    part: str = "pure premium"
    links: tuple[str, ...] = ("log", "identity", "inverse")

    def variance(self, rate: Floats, volume: Floats) -> Floats:
        return rate**self.power / volume

    def deviance(self, total: Floats, volume: Floats, rate: Floats) -> Floats:
        power = self.power
        expected = volume * rate
        if power == 0:
            return (total - expected) ** 2 / volume
        if power == 1:
            return 2 * _poisson_divergence(total, expected)
        ratio = total / expected
        if power == 2:
            return 2 * volume * (ratio - 1 - np.log(ratio))
        shape = (ratio ** (2 - power) - (2 - power) * ratio + (1 - power)) / ((1 - power) * (2 - power))
        return 2 * volume * rate ** (2 - power) * shape

    def saturated(self, total: Floats, volume: Floats, dispersion: float) -> Floats:
        ratio = total / volume
        precision = volume / dispersion
        if not self.has_dispersion:
            return np.asarray(-stirling_error(total) - np.log(2 * np.pi * total) / 2)
        saddle_point: Floats = -np.log(2 * np.pi * ratio**self.power / precision) / 2
        if self.power in (0, 3):
            return saddle_point
        if self.power == 2:
            return saddle_point - stirling_error(precision)
        if 1 < self.power < 2:
            return _compound_poisson_density(ratio, precision, self.power)
        return np.full(len(total), np.nan)

    def allows(self, rate: Floats) -> Bools:
        return (rate > 0) | (self.power == 0)

    def impossible(self, total: Floats, volume: Floats) -> tuple[Bools, str]:
        if self.power >= 2:
            return (total <= 0) & (volume > 0), "a response of 0 or below"
        return (total < 0) & (self.power > 0), "a negative response"


class Binomial(Family):
    name = "binomial"
    power = 1.0
    links = ("logit", "probit", "cloglog", "log", "identity")

    def variance(self, rate: Floats, volume: Floats) -> Floats:
        return rate * (1 - rate) / volume

    def deviance(self, total: Floats, volume: Floats, rate: Floats) -> Floats:
        failures = _poisson_divergence(volume - total, volume * (1 - rate))
        return 2 * (_poisson_divergence(total, volume * rate) + failures)

    def saturated(self, total: Floats, volume: Floats, dispersion: float) -> Floats:
        failures = volume - total
        ways = special.gammaln(volume + 1) - special.gammaln(total + 1) - special.gammaln(failures + 1)
        return np.asarray(ways + special.xlogy(total, total / volume) + special.xlogy(failures, failures / volume))

    def allows(self, rate: Floats) -> Bools:
        return (rate >= 0) & (rate <= 1)

    def impossible(self, total: Floats, volume: Floats) -> tuple[Bools, str]:
        return (total < 0) | (total > volume), "a response below 0 or above the number of trials"


@dataclass(frozen=True)
class OverdispersedCounts(Family):
    """The negative binomial, with the exposure inside the count's mean."""

    theta: float
    name = "negative binomial"
    power = 1.0
    links = _COUNT_LINKS

    def variance(self, rate: Floats, volume: Floats) -> Floats:
        return rate / volume + rate**2 / self.theta

    def deviance(self, total: Floats, volume: Floats, rate: Floats) -> Floats:
        expected = volume * rate
        theta = self.theta
        overdispersion = (total + theta) * np.log1p((total - expected) / (expected + theta))
        return np.asarray(2 * (_poisson_divergence(total, expected) + (total - expected) - overdispersion))

    def saturated(self, total: Floats, volume: Floats, dispersion: float) -> Floats:
        theta = np.array([self.theta])
        beyond_poisson = stirling_error(total + theta) - stirling_error(theta) - np.log1p(total / theta) / 2
        return np.asarray(POISSON.saturated(total, volume, 1.0) + beyond_poisson)


POISSON = PowerFamily("poisson", 1.0, has_dispersion=False, part="frequency", links=_COUNT_LINKS)
NORMAL = PowerFamily("normal", 0.0, links=("identity", "log", "inverse"))
BINOMIAL = Binomial()

_NAMED: dict[str, Family] = {
    family.name: family
    for family in (
        POISSON,
        PowerFamily("quasipoisson", 1.0, part="frequency", links=_COUNT_LINKS),
        PowerFamily("gamma", 2.0, part="severity"),
        PowerFamily("inverse_gaussian", 3.0, part="severity"),
        NORMAL,
        BINOMIAL,
    )
}


def family_of(choice: FamilyChoice) -> Family:
    """The family for a user's choice. A parameter that is to be estimated gets a first guess."""
    if isinstance(choice, Tweedie):
        power = 1.5 if choice.power is None else float(choice.power)
        return PowerFamily("tweedie", power, part="severity" if power >= 2 else "pure premium")
    if isinstance(choice, NegativeBinomial):
        return POISSON if choice.theta == math.inf else OverdispersedCounts(float(choice.theta or 1.0))
    if isinstance(choice, str) and choice in _NAMED:
        return _NAMED[choice]
    options = [*_NAMED, "glmcred.Tweedie()", "glmcred.NegativeBinomial()"]
    hint = {"gaussian": "normal", "tweedie": options[-2], "negative_binomial": options[-1]}.get(str(choice), choice)
    raise ModelError(f"There is no family {choice!r}.{suggestion(hint, options)}")


def stirling_error(shape: Floats) -> Floats:
    """What Stirling's formula leaves out of log Gamma; by its series where the difference would cancel."""
    inverse = 1 / np.maximum(shape, 30)
    series = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    direct = special.gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - np.log(2 * np.pi) / 2
    return np.where(shape < 30, direct, series)


def _poisson_divergence(total: Floats, expected: Floats) -> Floats:
    """total log(total / expected) - (total - expected). Most totals are 0, and need no logarithm."""
    divergence = expected - total
    claimed = np.flatnonzero(total != 0)
    with np.errstate(divide="ignore"):
        divergence[claimed] += total[claimed] * np.log(total[claimed] / expected[claimed])
    return divergence


def _compound_poisson_density(ratio: Floats, precision: Floats, power: float) -> Floats:
    """The log density at its own mean: a sum over the number of claims (Dunn and Smyth 2005).

    The terms form a bell around the expected number. Where that is wide, every few terms stand for the rest.
    """
    shape = (2 - power) / (power - 1)
    expected = precision * ratio ** (2 - power) / (2 - power)
    stride = np.maximum(np.floor(np.sqrt(expected / (1 + shape)) / 1.3), 1)
    first = np.maximum(np.round(expected) - 22 * stride, 1)
    log_sum = np.empty(len(ratio))
    for start in range(0, len(ratio), 4096):
        block = slice(start, start + 4096)
        claims = first[block, None] + stride[block, None] * np.arange(50 if expected[block].max() > 1 else 20)
        if claims.max() < claims.size:
            # The same few numbers of claims recur.
            terms = _log_coefficient(np.arange(1.0, claims.max() + 1), shape)[claims.astype(np.intp) - 1]
        else:
            terms = _log_coefficient(claims, shape)
        terms += claims * ((1 + shape) * np.log(expected[block, None]))
        largest = terms.max(axis=1)
        log_sum[block] = largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
    return np.asarray(log_sum + np.log(stride / ratio) - (1 + shape) * expected)


def _log_coefficient(claims: Floats, shape: float) -> Floats:
    """The part of the series' term for a number of claims that is the same for all rows."""
    return np.asarray(claims * shape * np.log(shape) - special.gammaln(claims + 1) - special.gammaln(claims * shape))
