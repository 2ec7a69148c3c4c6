"""What the conjugate pairs share, and the normal pair (Bühlmann and Gisler 2005, sections 2.4 to 2.6)."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import special

from glmcred.arrays import Bools, Floats
from glmcred.credibility.bayesian.likelihoods import GroupClaims, scipy_stats
from glmcred.credibility.bayesian.posteriors import Continuous, NoPremiumError, Posterior
from glmcred.credibility.bayesian.quadrature import Function, Range


def exceeds(value: Floats, limit: float) -> Bools:
    """Whether the value lies above the limit by more than rounding, which must not decide if a premium exists."""
    return value > limit + 1e-12 * abs(limit)


def log_rising(start: Floats, steps: Floats) -> Floats:
    """log(Gamma(start + steps) / Gamma(start)) for one start, by Stirling's series where the two would cancel."""
    result = np.zeros(len(steps))
    moves = steps != 0
    steps = steps[moves]
    end = start + steps
    if start[0] < 100:
        result[moves] = special.gammaln(end) - special.gammaln(start)
    else:
        series = (1 / end - 1 / start) / 12 - (end**-3.0 - start**-3.0) / 360
        result[moves] = (start - 0.5) * np.log1p(steps / start) + steps * (np.log(end) - 1) + series
    return result


@dataclass(frozen=True, eq=False)
class Conjugate(Posterior):
    """A distribution of theta with two parameters, to which experience only adds."""

    likelihood: Any
    first: Floats
    second: Floats

    @classmethod
    def of(cls, likelihood: Any, first: float, second: float) -> Self:
        return cls(likelihood, np.array([first], dtype=np.float64), np.array([second], dtype=np.float64))

    @classmethod
    @abstractmethod
    def with_mean(cls, likelihood: Any, collective: float, kappa: float) -> Self: ...

    @staticmethod
    @abstractmethod
    def kappa_from(likelihood: Any, collective: float, cv: float) -> float:
        """The kappa at which the individual premium has this mean and coefficient of variation."""

    @classmethod
    @abstractmethod
    def from_scipy(cls, likelihood: Any, name: str, given: dict[str, float]) -> Self | None:
        """The prior, if the scipy distribution of this name and these arguments is the conjugate one."""

    @abstractmethod
    def log_marginal(self, total: Floats, weight: Floats) -> Floats:
        """From a prior, each group's marginal log-likelihood, but for a constant."""

    @abstractmethod
    def variance(self) -> Floats:
        """The variance of the individual premium; infinite where there is none."""

    def mse(self, estimate: Floats) -> Floats:
        mse = self.variance()
        finite = np.isfinite(mse)
        with_mean = replace(self, first=self.first[finite], second=self.second[finite])
        mse[finite] += (estimate[finite] - with_mean.mean()) ** 2
        return mse

    def _increments(self, total: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """What a group's total and weight add to the two parameters."""
        return total, weight

    def updated(self, experience: GroupClaims) -> Self:
        first, second = self._increments(experience.total, experience.weight)
        return replace(self, first=self.first + first, second=self.second + second)

    def _require(self, holds: Bools, condition: str) -> None:
        if not holds.all():
            at = np.argmin(holds)
            raise NoPremiumError(f"it needs {condition.format(first=self.first[at], second=self.second[at])}", ~holds)

    def _refuse(self, reason: str) -> Floats:
        raise NoPremiumError(reason, np.ones(len(self.first), dtype=bool))

    def _by_quadrature(self, log_kernel: Callable[..., Floats], spread: float = 1.0) -> Continuous:
        """The same posterior as a density to integrate, for expectations whose special functions would overflow."""
        pairs, places = np.unique(self.first + 1j * self.second, return_inverse=True)
        curves: list[Function] = [partial(log_kernel, pair.real, pair.imag) for pair in pairs]
        low, high = self.likelihood.bounds
        return Continuous(self.likelihood, np.zeros_like, Range(low, high, spread=spread), np.zeros(0), curves, places)


class NormalNormal(Conjugate):
    """Theta is normal. `second` is the within variance over its variance, and `first` that times its mean."""

    @classmethod
    def with_mean(cls, likelihood: Any, collective: float, kappa: float) -> Self:
        return cls.of(likelihood, collective * kappa, kappa)

    @staticmethod
    def kappa_from(likelihood: Any, collective: float, cv: float) -> float:
        return float(likelihood.within_variance / (collective * cv) ** 2)

    @classmethod
    def from_scipy(cls, likelihood: Any, name: str, given: dict[str, float]) -> Self | None:
        if name != "norm":
            return None
        return cls.with_mean(likelihood, given["loc"], likelihood.within_variance / given["scale"] ** 2)

    @property
    def exact_kappa(self) -> float:
        return float(self.second[0])

    def log_marginal(self, total: Floats, weight: Floats) -> Floats:
        squares = (total - weight * self.mean()) ** 2 / (weight * self.likelihood.within_variance)
        return np.asarray(-(np.log1p(weight / self.second) + squares / (1 + weight / self.second)) / 2)

    def mean(self) -> Floats:
        return self.first / self.second

    def variance(self) -> Floats:
        return self.within_variance() / self.second

    def within_variance(self) -> Floats:
        return np.full(len(self.first), self.likelihood.within_variance)

    def median(self) -> Floats:
        return self.mean()

    def log_laplace(self, a: float) -> Floats:
        return np.asarray(-a * self.mean() + a**2 * self.variance() / 2)

    def log_moment(self, order: float) -> Floats:
        return self._refuse("it needs a positive individual premium, and a normal one can be negative")

    def esscher(self, h: float) -> Floats:
        return self.mean() + h * (self.within_variance() + self.variance())

    def distribution(self, group: int) -> Any:
        return scipy_stats().norm(loc=float(self.mean()[group]), scale=float(np.sqrt(self.variance()[group])))

    def predictive(self, group: int, weight: float) -> Any:
        variance = weight * self.likelihood.within_variance + weight**2 * self.variance()[group]
        return scipy_stats().norm(weight * self.mean()[group], np.sqrt(variance))
