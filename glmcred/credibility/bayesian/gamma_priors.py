"""The pairs with a gamma prior: Poisson, Pareto and gamma claims (Bühlmann and Gisler 2005, chapter 2)."""

from typing import Any, Self

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.conjugate import Conjugate, exceeds, log_rising
from glmcred.credibility.bayesian.likelihoods import ParetoLikelihood, require_one_claim, scipy_stats


def _log_kernel(shape: float, rate: float, theta: Floats) -> Floats:
    return (shape - 1) * np.log(theta) - rate * theta


class GammaTheta(Conjugate):
    """Theta is gamma, with shape `first` and rate `second`."""

    @classmethod
    def from_scipy(cls, likelihood: Any, name: str, given: dict[str, float]) -> Self | None:
        matches = name in ("gamma", "erlang", "expon") and given["loc"] == 0
        return cls.of(likelihood, given.get("a", 1.0), 1 / given["scale"]) if matches else None

    def log_marginal(self, total: Floats, weight: Floats) -> Floats:
        shape, rate = self._increments(total, weight)
        growth = np.log1p(rate / self.second)
        return np.asarray(log_rising(self.first, shape) - (self.first + shape) * growth - shape * np.log(self.second))

    def median(self) -> Floats:
        return np.asarray(self.likelihood.mean(special.gammaincinv(self.first, 0.5) / self.second))

    def distribution(self, group: int) -> Any:
        return scipy_stats().gamma(a=float(self.first[group]), scale=float(1 / self.second[group]))

    def _log_theta_moment(self, order: float) -> Floats:
        return np.asarray(
            special.gammaln(self.first + order) - special.gammaln(self.first) - order * np.log(self.second)
        )


class PoissonGamma(GammaTheta):
    """Also the Pareto index under a gamma prior."""

    @classmethod
    def with_mean(cls, likelihood: Any, collective: float, kappa: float) -> Self:
        return cls.of(likelihood, collective * kappa, kappa)

    @staticmethod
    def kappa_from(likelihood: Any, collective: float, cv: float) -> float:
        return 1 / (collective * cv**2)

    @property
    def exact_kappa(self) -> float:
        return float(self.second[0])

    def mean(self) -> Floats:
        return self.first / self.second

    def variance(self) -> Floats:
        return self.first / self.second**2

    def within_variance(self) -> Floats:
        return self.mean()

    def log_laplace(self, a: float) -> Floats:
        self._require(exceeds(self.second, -a), "a above -{second:g}, minus the posterior's rate")
        return np.asarray(-self.first * np.log1p(a / self.second))

    def log_moment(self, order: float) -> Floats:
        self._require(exceeds(self.first, -order), "q below {first:g}, the posterior's shape")
        return self._log_theta_moment(order)

    def esscher(self, h: float) -> Floats:
        self._require(exceeds(self.second, h * np.exp(h)), "h exp(h) below {second:g}, the posterior's rate")
        return np.asarray(self.first * np.exp(h) / (self.second - h * np.exp(h)))

    def predictive(self, group: int, weight: float) -> Any:
        shape = float(self.first[group])
        rate = float(self.second[group])
        if isinstance(self.likelihood, ParetoLikelihood):
            from glmcred.credibility.bayesian.distributions import pareto_gamma

            require_one_claim(self.likelihood.name, weight)
            return pareto_gamma(shape, rate, self.likelihood.threshold)
        return scipy_stats().nbinom(shape, rate / (rate + weight))


class GammaGamma(GammaTheta):
    @classmethod
    def with_mean(cls, likelihood: Any, collective: float, kappa: float) -> Self:
        return cls.of(likelihood, 1 + likelihood.shape * kappa, collective * likelihood.shape * kappa)

    @staticmethod
    def kappa_from(likelihood: Any, collective: float, cv: float) -> float:
        return float((1 + cv**-2) / likelihood.shape)

    @property
    def exact_kappa(self) -> float | None:
        return float((self.first[0] - 1) / self.likelihood.shape) if self.first[0] > 1 else None

    def _increments(self, total: Floats, weight: Floats) -> tuple[Floats, Floats]:
        return self.likelihood.shape * weight, self.likelihood.shape * total

    def mean(self) -> Floats:
        self._require(exceeds(self.first, 1), "the posterior's shape to be above 1, not {first:g}")
        return self.second / (self.first - 1)

    def variance(self) -> Floats:
        return np.where(exceeds(self.first, 2), (self.second / (self.first - 1)) ** 2 / (self.first - 2), np.inf)

    def within_variance(self) -> Floats:
        return np.where(exceeds(self.first, 2), self.variance() * (self.first - 1) / self.likelihood.shape, np.inf)

    def log_laplace(self, a: float) -> Floats:
        if a < 0:
            return self._refuse("it needs a above 0, as the individual premium 1 / theta has a heavy tail")
        return self._by_quadrature(_log_kernel, float(np.median(self.first / self.second))).log_laplace(a)

    def log_moment(self, order: float) -> Floats:
        self._require(exceeds(self.first, order), "q above -{first:g}, minus the posterior's shape")
        return self._log_theta_moment(-order)

    def esscher(self, h: float) -> Floats:
        return self._refuse("a gamma prior allows values of theta so small that a claim has no Esscher premium")

    def predictive(self, group: int, weight: float) -> Any:
        shape = self.likelihood.shape
        return scipy_stats().betaprime(shape * weight, self.first[group], scale=self.second[group] / shape)
