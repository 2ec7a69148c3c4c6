"""The distributions of random effects.

A level adds its `effect` v to the linear predictor. Its distribution enters the fit as one pseudo-observation of weight
kappa, whose loss l(v), deviation d(v) = l'(v) and weight a(v) = l''(v) are given here per unit of kappa. Numbers in
brackets are the equations of docs/methods.md; these three are (1.5).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.errors import ModelError
from glmcred.glm.distributions.families import stirling_error

TAIL = 0.025
NORMAL_QUANTILE = float(special.ndtri(1 - TAIL))


class EffectDistribution(ABC):
    name: str

    @abstractmethod
    def loss(self, effect: Floats) -> Floats:
        """l(v): minus the log density, up to a constant."""

    @abstractmethod
    def deviation(self, effect: Floats) -> Floats:
        """d(v): the level's distance from the distribution's mean, on the scale of its variance."""

    @abstractmethod
    def weight(self, effect: Floats) -> Floats:
        """a(v)."""

    @property
    def weight_at_zero(self) -> float:
        """a(0). A level without data has the variance phi / (kappa a(0)) on the scale of the linear predictor."""
        return float(self.weight(np.zeros(1))[0])

    @abstractmethod
    def likelihood_excess(self, effect: Floats, alone: Floats, variance: Floats, kappa: float) -> Floats:
        """q of (4.1): twice each level's score for log variance, in the marginal likelihood at dispersion 1.

        `variance` is the level's conditional variance s, and `alone` what that would be if all else were known.
        """

    def beyond_laplace(self, effect: Floats, information: Floats) -> Floats:
        """What Laplace's method misses of the log integral of a density of this kind with that information."""
        return np.zeros_like(effect)

    def interval(self, effect: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The 95% interval of v, from the distribution of this kind with its estimate and conditional variance."""
        margin = NORMAL_QUANTILE * np.sqrt(variance)
        return effect - margin, effect + margin

    def variance(self, kappa: float, dispersion: float) -> float:
        """tau^2, the variance between the levels."""
        return dispersion / kappa

    def kappa(self, variance: float, dispersion: float) -> float:
        return dispersion / variance


class Gamma(EffectDistribution):
    """Relativities u = exp(v) of mean 1: conjugate under the log link (Lee and Nelder 1996; Ohlsson 2008)."""

    name = "gamma"

    def loss(self, effect: Floats) -> Floats:
        return np.expm1(effect) - effect

    def deviation(self, effect: Floats) -> Floats:
        return np.expm1(effect)

    def weight(self, effect: Floats) -> Floats:
        return np.exp(effect)

    def likelihood_excess(self, effect: Floats, alone: Floats, variance: Floats, kappa: float) -> Floats:
        return 2 * kappa * (self.loss(effect) + _log_gap(1 / variance) - _log_gap(np.array([kappa])))

    def beyond_laplace(self, effect: Floats, information: Floats) -> Floats:
        return stirling_error(information)

    def interval(self, effect: Floats, variance: Floats) -> tuple[Floats, Floats]:
        def quantile(probability: float) -> Floats:
            standard = np.maximum(special.gammaincinv(1 / variance, probability), 1e-300)
            return np.asarray(effect + np.log(standard * variance))

        return quantile(TAIL), quantile(1 - TAIL)


class Normal(EffectDistribution):
    """Normal v of mean 0, as in a GLMM. Under the normal family with the identity link it is also conjugate."""

    name = "normal"

    def loss(self, effect: Floats) -> Floats:
        return effect**2 / 2

    def deviation(self, effect: Floats) -> Floats:
        return effect

    def weight(self, effect: Floats) -> Floats:
        return np.ones_like(effect)

    def likelihood_excess(self, effect: Floats, alone: Floats, variance: Floats, kappa: float) -> Floats:
        return kappa * (effect**2 + variance) - 1


@dataclass(frozen=True)
class Beta(EffectDistribution):
    """Probabilities expit(logit(m0) + v) around m0, the volume-weighted `mean` of the a priori rates."""

    mean: float = 0.5
    name = "beta"

    def _probability(self, effect: Floats) -> Floats:
        return np.asarray(special.expit(special.logit(self.mean) + effect))

    def loss(self, effect: Floats) -> Floats:
        return np.asarray(np.log1p(self.mean * np.expm1(effect)) - self.mean * effect)

    def deviation(self, effect: Floats) -> Floats:
        return self._probability(effect) - self.mean

    def weight(self, effect: Floats) -> Floats:
        probability = self._probability(effect)
        return probability * (1 - probability)

    def likelihood_excess(self, effect: Floats, alone: Floats, variance: Floats, kappa: float) -> Floats:
        # The centre moves with the coefficients, so their uncertainty does not widen a level's own beta distribution.
        weight = self.weight(effect)
        after_data = self._loss_gap(1 / (alone * weight), self._probability(effect)) + weight * (variance - alone) / 2
        before_data = self._loss_gap(np.array([kappa]), np.array([self.mean]))
        return 2 * kappa * (self.loss(effect) + after_data - before_data)

    def _loss_gap(self, size: Floats, probability: Floats) -> Floats:
        """The mean of l less l at the mean, for a beta distribution with that mean and that sum of its parameters."""
        sides = self.mean * _log_gap(size * probability) + (1 - self.mean) * _log_gap(size * (1 - probability))
        return sides - _log_gap(size)

    def beyond_laplace(self, effect: Floats, information: Floats) -> Floats:
        size = information / self.weight(effect)
        probability = self._probability(effect)
        return stirling_error(size * probability) + stirling_error(size * (1 - probability)) - stirling_error(size)

    def interval(self, effect: Floats, variance: Floats) -> tuple[Floats, Floats]:
        size = 1 / (variance * self.weight(effect))
        mean = self._probability(effect)

        def quantile(probability: float) -> Floats:
            bound = special.betaincinv(size * mean, size * (1 - mean), probability)
            return np.asarray(special.logit(bound) - special.logit(self.mean))

        return quantile(TAIL), quantile(1 - TAIL)

    def variance(self, kappa: float, dispersion: float) -> float:
        return self.mean * (1 - self.mean) / (kappa + 1)

    def kappa(self, variance: float, dispersion: float) -> float:
        most = self.mean * (1 - self.mean)
        if variance >= most:
            raise ModelError(
                f"Probabilities around {self.mean:.3g} cannot have a variance of {variance:g}; it must be below "
                f"{most:.3g}.",
                'For a variance on the logit scale, use distribution="normal".',
                kind="impossible variance",
            )
        return most / variance - 1


def _log_gap(shape: Floats) -> Floats:
    """G(a) = log a - digamma(a), which is log E X - E log X for a gamma X; by its series where the two would cancel."""
    inverse = 1 / shape
    gap: Floats = inverse * (1 / 2 + inverse * (1 / 12 - inverse**2 * (1 / 120 - inverse**2 / 252)))
    small = np.flatnonzero(shape < 50)
    gap[small] = np.log(shape[small]) - special.digamma(shape[small])
    return gap
