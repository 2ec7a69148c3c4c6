"""What is believed of each group's theta, and the expectations of its individual premium that the losses need.

A prior is the posterior of one group without experience. All of this runs with floating-point warnings off.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from glmcred.arrays import Bools, Floats, Ints
from glmcred.credibility.bayesian.likelihoods import GroupClaims, Likelihood, scipy_stats
from glmcred.credibility.bayesian.quadrature import Density, Function, IntegralError, Range, Rule

OfGroup: TypeAlias = Callable[[Floats, Any], Floats]
"""A function of theta and of the group's position, which broadcast."""

_MOST_KEPT = 1000


class NoPremiumError(Exception):
    """The reason why a premium does not exist, and for which groups."""

    def __init__(self, reason: str, groups: Bools) -> None:
        super().__init__(reason)
        self.groups = groups


def require(holds: Bools, reason: str) -> None:
    if not holds.all():
        raise NoPremiumError(reason, ~holds)


class Posterior(ABC):
    @property
    def exact_kappa(self) -> float | None:
        """The kappa, if under this prior the Bayes premium is linear in the observed ratio."""
        return None

    @abstractmethod
    def updated(self, experience: GroupClaims) -> "Posterior":
        """From a prior, the posterior of each group."""

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def mse(self, estimate: Floats) -> Floats:
        """E[(premium - estimate) ** 2]; infinite where there is none."""

    @abstractmethod
    def within_variance(self) -> Floats:
        """The expected variance of an observation at a weight of 1; infinite where there is none."""

    @abstractmethod
    def median(self) -> Floats: ...

    @abstractmethod
    def log_laplace(self, a: float) -> Floats:
        """log E[exp(-a premium)]."""

    @abstractmethod
    def log_moment(self, order: float) -> Floats:
        """log E[premium ** order]."""

    @abstractmethod
    def esscher(self, h: float) -> Floats:
        """The Esscher premium of the individual Esscher premium."""

    @abstractmethod
    def distribution(self, group: int) -> Any:
        """The scipy distribution of a group's theta."""

    @abstractmethod
    def predictive(self, group: int, weight: float) -> Any:
        """The scipy distribution of the next total."""


def _one(theta: Floats, group: Any) -> Floats:
    return np.ones_like(theta)


@dataclass(frozen=True, eq=False)
class Numerical(Posterior):
    """A posterior whose expectations are sums or integrals."""

    likelihood: Likelihood

    @abstractmethod
    def _expect(
        self, log_factor: OfGroup, value: OfGroup = _one, *, or_infinite: bool = False
    ) -> tuple[Floats, Floats]:
        """log E[factor] and E[factor * value] / E[factor], by group."""

    @abstractmethod
    def _rule(self, group: int, log_factor: Function) -> Rule:
        """One group's posterior times a factor."""

    def mean(self) -> Floats:
        mean = self.likelihood.mean
        log_size, sign = self._expect(lambda theta, _: np.log(np.abs(mean(theta))), lambda t, _: np.sign(mean(t)))
        return np.exp(log_size) * sign

    def mse(self, estimate: Floats) -> Floats:
        def log_square(theta: Floats, group: Any) -> Floats:
            return np.asarray(2 * np.log(np.abs(self.likelihood.mean(theta) - estimate[group])))

        return np.exp(self._expect(log_square, or_infinite=True)[0])

    def within_variance(self) -> Floats:
        return np.exp(self._expect(lambda theta, _: np.log(self.likelihood.variance(theta)), or_infinite=True)[0])

    def log_laplace(self, a: float) -> Floats:
        mean = self.likelihood.mean
        logs = self._expect(lambda theta, _: -a * mean(theta))[0]
        if (np.abs(logs) > 0.5).all():
            return logs

        # An expectation close to 1 has its digits in the difference from 1.
        def log_distance(theta: Floats, _: Any) -> Floats:
            exponent = -a * mean(theta)
            return np.asarray(np.maximum(exponent, 0) + np.log(-np.expm1(-np.abs(exponent))))

        log_size, sign = self._expect(log_distance, lambda theta, _: np.sign(-a * mean(theta)))
        return np.where(np.abs(logs) > 0.5, logs, np.log1p(np.exp(log_size) * sign))

    def log_moment(self, order: float) -> Floats:
        return self._expect(lambda theta, _: order * np.log(self.likelihood.mean(theta)))[0]

    def esscher(self, h: float) -> Floats:
        individual = partial(self.likelihood.esscher, h=h)
        return self._expect(lambda theta, _: h * individual(theta), lambda theta, _: individual(theta))[1]

    def predictive(self, group: int, weight: float) -> Any:
        from glmcred.credibility.bayesian.distributions import mixture

        law = partial(self.likelihood.distribution, weight=weight)

        def moment(theta: Floats, order: int) -> Floats:
            given = law(theta)
            return np.asarray(given.mean() if order == 1 else given.var() + given.mean() ** 2)

        return mixture(law, self._rule(group, np.zeros_like), partial(self._moment, group, moment))

    def _moment(self, group: int, function: Callable[[Floats, int], Floats], order: int) -> float:
        with np.errstate(all="ignore"):
            try:
                rule = self._rule(group, lambda theta: np.log(np.abs(function(theta, order))))
            except IntegralError:
                return np.inf
            return float(np.exp(rule.log_integral) * (rule.probabilities @ np.sign(function(rule.points, order))))


@dataclass(frozen=True, eq=False)
class Discrete(Numerical):
    points: Floats
    log_probabilities: Floats
    """A row for each group, and a column for each point."""

    @property
    def exact_kappa(self) -> float | None:
        return np.inf if len(self.points) == 1 else None

    def updated(self, experience: GroupClaims) -> "Discrete":
        logs = self.log_probabilities + self.likelihood.at_points(self.points, experience)
        require(np.isfinite(logs.max(axis=1)), "under this model the observations cannot occur")
        return replace(self, log_probabilities=special.log_softmax(logs, axis=1))

    def median(self) -> Floats:
        means = self.likelihood.mean(self.points)
        order = np.argsort(means)
        below = np.exp(self.log_probabilities[:, order]).cumsum(axis=1)
        # Where exactly half lies on either side, every value between is a median: take the middle.
        lowest, highest = (means[order][np.argmax(below > 0.5 + margin, axis=1)] for margin in (-1e-12, 1e-12))
        return np.asarray((lowest + highest) / 2)

    def distribution(self, group: int) -> Any:
        return scipy_stats().rv_discrete(values=(self.points, np.exp(self.log_probabilities[group])))()

    def _expect(
        self, log_factor: OfGroup, value: OfGroup = _one, *, or_infinite: bool = False
    ) -> tuple[Floats, Floats]:
        groups = np.arange(len(self.log_probabilities))[:, None]
        possible = self.log_probabilities > -np.inf
        logs = np.where(possible, self.log_probabilities + log_factor(self.points, groups), -np.inf)
        finite = (logs < np.inf).all(axis=1)
        if not or_infinite:
            require(np.asarray(finite), "the expectation is infinite or undefined at one of the prior's points")
        total = np.logaddexp.reduce(logs, axis=1)
        terms = np.where(logs > -np.inf, np.exp(logs - total[:, None]) * value(self.points, groups), 0.0)
        return np.where(finite, total, np.inf), terms.sum(axis=1)

    def _rule(self, group: int, log_factor: Function) -> Rule:
        possible = self.log_probabilities[group] > -np.inf
        logs = self.log_probabilities[group, possible] + log_factor(self.points[possible])
        if not (logs < np.inf).all():
            raise IntegralError("is infinite")
        total = float(np.logaddexp.reduce(logs))
        return Rule(total, self.points[possible], np.where(logs > -np.inf, np.exp(logs - total), 0.0))


def _sum_of(first: Function, second: Function, theta: Floats) -> Floats:
    return first(theta) + second(theta)


@dataclass(frozen=True, eq=False)
class Continuous(Numerical):
    log_prior: Function
    range: Range
    landmarks: Floats
    curves: list[Function] = field(default_factory=lambda: [np.zeros_like])
    places: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.intp))
    """Each group's log-likelihood among the curves."""
    _kept: dict[int, Density] = field(default_factory=dict, init=False)

    def updated(self, experience: GroupClaims) -> "Continuous":
        curves, places = self.likelihood.curves(experience)
        return replace(self, curves=curves, places=places)

    def median(self) -> Floats:
        def of(group: int) -> tuple[float, float]:
            density = self._density(group)
            means = self.likelihood.mean(density.whole.points)
            steps = np.diff(means)
            noise = 1e-12 * np.abs(means[1:])
            if not ((steps >= -noise).all() or (steps <= noise).all()):
                raise IntegralError("cannot give a median, as the individual premium is not monotone in theta")
            return float(self.likelihood.mean(np.array([density.quantile(0.5)]))[0]), 0.0

        return self._by_group(of, or_infinite=False)[0]

    def distribution(self, group: int) -> Any:
        from glmcred.credibility.bayesian.distributions import of_density

        return of_density(self._density(group), partial(self._moment, group, np.power))

    def _expect(
        self, log_factor: OfGroup, value: OfGroup = _one, *, or_infinite: bool = False
    ) -> tuple[Floats, Floats]:
        def of(group: int) -> tuple[float, float]:
            rule = self._rule(group, lambda theta: log_factor(theta, group))
            return rule.log_integral, float(rule.probabilities @ value(rule.points, group))

        return self._by_group(of, or_infinite)

    def _by_group(self, function: Callable[[int], tuple[float, float]], or_infinite: bool) -> tuple[Floats, Floats]:
        results = np.full((len(self.curves), 2), np.inf)
        reason = ""
        for place, group in zip(*np.unique(self.places, return_index=True), strict=True):
            try:
                results[place] = function(group)
            except IntegralError as error:
                reason = reason or f"the integral {error}"
        first, second = results[self.places].T
        if not or_infinite:
            require(first < np.inf, reason or "the individual premium is infinite")
        return first, second

    def _rule(self, group: int, log_factor: Function) -> Rule:
        density = self._density(group)
        rule = density.integrate(log_factor)
        return replace(rule, log_integral=rule.log_integral - density.whole.log_integral)

    def _density(self, group: int) -> Density:
        place = int(self.places[group])
        if place in self._kept:
            return self._kept[place]
        log_density = partial(_sum_of, self.log_prior, self.curves[place])
        density = Density(log_density, self.range, self.landmarks, self.likelihood.mean)
        if len(self._kept) < _MOST_KEPT:
            self._kept[place] = density
        return density
