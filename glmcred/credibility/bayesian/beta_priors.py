"""The pairs with a beta prior: binomial and geometric counts (Bühlmann and Gisler 2005, chapter 2)."""

from typing import Any, Self

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.conjugate import Conjugate, exceeds, log_rising
from glmcred.credibility.bayesian.likelihoods import scipy_stats


def _log_kernel(first: float, second: float, theta: Floats) -> Floats:
    return (first - 1) * np.log(theta) + (second - 1) * np.log1p(-theta)


class BetaTheta(Conjugate):
    """Theta is beta, with parameters `first` and `second`."""

    @classmethod
    def from_scipy(cls, likelihood: Any, name: str, given: dict[str, float]) -> Self | None:
        matches = name in ("beta", "uniform") and (given["loc"], given["scale"]) == (0, 1)
        return cls.of(likelihood, given.get("a", 1.0), given.get("b", 1.0)) if matches else None

    def log_marginal(self, total: Floats, weight: Floats) -> Floats:
        first, second = self._increments(total, weight)
        both = log_rising(self.first + self.second, first + second)
        return log_rising(self.first, first) + log_rising(self.second, second) - both

    def median(self) -> Floats:
        return np.asarray(self.likelihood.mean(special.betaincinv(self.first, self.second, 0.5)))

    def distribution(self, group: int) -> Any:
        return scipy_stats().beta(a=float(self.first[group]), b=float(self.second[group]))

    def _log_product_moment(self, of_theta: float, of_complement: float) -> Floats:
        shifted = special.betaln(self.first + of_theta, self.second + of_complement)
        return np.asarray(shifted - special.betaln(self.first, self.second))


class BinomialBeta(BetaTheta):
    @classmethod
    def with_mean(cls, likelihood: Any, collective: float, kappa: float) -> Self:
        return cls.of(likelihood, collective * kappa, (1 - collective) * kappa)

    @staticmethod
    def kappa_from(likelihood: Any, collective: float, cv: float) -> float:
        return (1 - collective) / (collective * cv**2) - 1

    @property
    def exact_kappa(self) -> float:
        return float(self.first[0] + self.second[0])

    def _increments(self, total: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return total, np.maximum(weight - total, 0)

    def mean(self) -> Floats:
        return self.first / (self.first + self.second)

    def variance(self) -> Floats:
        return self.mean() * (1 - self.mean()) / (self.first + self.second + 1)

    def within_variance(self) -> Floats:
        return self.variance() * (self.first + self.second)

    def log_laplace(self, a: float) -> Floats:
        return self._by_quadrature(_log_kernel).log_laplace(a)

    def log_moment(self, order: float) -> Floats:
        self._require(exceeds(self.first, -order), "q below {first:g}, the posterior's first parameter")
        return self._log_product_moment(order, 0)

    def esscher(self, h: float) -> Floats:
        return self._by_quadrature(_log_kernel).esscher(h)

    def predictive(self, group: int, weight: float) -> Any:
        return scipy_stats().betabinom(int(weight), self.first[group], self.second[group])


class GeometricBeta(BetaTheta):
    @classmethod
    def with_mean(cls, likelihood: Any, collective: float, kappa: float) -> Self:
        return cls.of(likelihood, 1 + kappa, collective * kappa)

    @staticmethod
    def kappa_from(likelihood: Any, collective: float, cv: float) -> float:
        return 1 + (1 + collective) / (collective * cv**2)

    @property
    def exact_kappa(self) -> float | None:
        return float(self.first[0] - 1) if self.first[0] > 1 else None

    def _increments(self, total: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return weight, total

    def mean(self) -> Floats:
        self._require(exceeds(self.first, 1), "the posterior's first parameter to be above 1, not {first:g}")
        return self.second / (self.first - 1)

    def variance(self) -> Floats:
        mean = self.second / (self.first - 1)
        return np.where(exceeds(self.first, 2), mean * (1 + mean) / (self.first - 2), np.inf)

    def within_variance(self) -> Floats:
        return np.where(exceeds(self.first, 2), self.variance() * (self.first - 1), np.inf)

    def log_laplace(self, a: float) -> Floats:
        if a < 0:
            return self._refuse("it needs a above 0, as the individual premium (1 - theta) / theta has a heavy tail")
        return self._by_quadrature(_log_kernel).log_laplace(a)

    def log_moment(self, order: float) -> Floats:
        holds = exceeds(self.first, order) & exceeds(self.second, -order)
        self._require(holds, "q between -{first:g} and {second:g}, from the posterior's parameters")
        return self._log_product_moment(-order, order)

    def esscher(self, h: float) -> Floats:
        return self._refuse("a beta prior allows values of theta so small that a count has no Esscher premium")

    def predictive(self, group: int, weight: float) -> Any:
        return scipy_stats().betanbinom(int(weight), self.first[group], self.second[group])
