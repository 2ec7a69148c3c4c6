"""The laws of random effects.

A level shifts the linear predictor. Its law enters the fit as one pseudo-observation of weight kappa, whose loss,
score and weight are given here per unit of kappa. `spread` is the variance of a level's estimated shift.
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
    def deviation(self, shift: Floats) -> Floats:
        """The level's distance from the law's mean, on the scale of its variance; also minus its score."""

    @abstractmethod
    def loss(self, shift: Floats) -> Floats: ...

    @abstractmethod
    def weight(self, shift: Floats) -> Floats: ...

    @abstractmethod
    def likelihood_excess(self, shift: Floats, own: Floats, spread: Floats, kappa: float) -> Floats:
        """Twice each level's score for log variance, in the marginal likelihood at dispersion 1.

        `own` is the part of the `spread` that is left when all else is known.
        """

    def beyond_laplace(self, shift: Floats, information: Floats) -> Floats:
        """What Laplace's method misses of the log integral of a law of this kind with that information."""
        return np.zeros_like(shift)

    def interval(self, shift: Floats, spread: Floats) -> tuple[Floats, Floats]:
        margin = NORMAL_QUANTILE * np.sqrt(spread)
        return shift - margin, shift + margin

    def variance(self, kappa: float, dispersion: float) -> float:
        return dispersion / kappa

    def kappa(self, variance: float, dispersion: float) -> float:
        return dispersion / variance


class Gamma(EffectDistribution):
    """Relativities of mean 1, the conjugate law under the log link (Lee and Nelder 1996; Ohlsson 2008)."""

    name = "gamma"

    def deviation(self, shift: Floats) -> Floats:
        return np.expm1(shift)

    def loss(self, shift: Floats) -> Floats:
        return np.expm1(shift) - shift

    def weight(self, shift: Floats) -> Floats:
        return np.exp(shift)

    def likelihood_excess(self, shift: Floats, own: Floats, spread: Floats, kappa: float) -> Floats:
        gaps = _log_gap(np.append(1 / spread, kappa))
        return 2 * kappa * (self.loss(shift) + gaps[:-1] - gaps[-1:])

    def beyond_laplace(self, shift: Floats, information: Floats) -> Floats:
        return stirling_error(information)

    def interval(self, shift: Floats, spread: Floats) -> tuple[Floats, Floats]:
        lower, upper = (np.maximum(special.gammaincinv(1 / spread, share), 1e-300) for share in (TAIL, 1 - TAIL))
        return shift + np.log(lower * spread), shift + np.log(upper * spread)


class Normal(EffectDistribution):
    name = "normal"

    def deviation(self, shift: Floats) -> Floats:
        return shift

    def loss(self, shift: Floats) -> Floats:
        return shift**2 / 2

    def weight(self, shift: Floats) -> Floats:
        return np.ones_like(shift)

    def likelihood_excess(self, shift: Floats, own: Floats, spread: Floats, kappa: float) -> Floats:
        return kappa * (shift**2 + spread) - 1


@dataclass(frozen=True)
class Beta(EffectDistribution):
    """Probabilities around `mean`, the volume-weighted mean of the fixed part, applied as a shift of the logit."""

    mean: float = 0.5
    name = "beta"

    def _probability(self, shift: Floats) -> Floats:
        return np.asarray(special.expit(special.logit(self.mean) + shift))

    def deviation(self, shift: Floats) -> Floats:
        return self._probability(shift) - self.mean

    def loss(self, shift: Floats) -> Floats:
        return np.asarray(np.log1p(self.mean * np.expm1(shift)) - self.mean * shift)

    def weight(self, shift: Floats) -> Floats:
        return self._probability(shift) * (1 - self._probability(shift))

    def likelihood_excess(self, shift: Floats, own: Floats, spread: Floats, kappa: float) -> Floats:
        def gap(size: Floats, probability: Floats) -> Floats:
            sides = self.mean * _log_gap(size * probability) + (1 - self.mean) * _log_gap(size * (1 - probability))
            return sides - _log_gap(size)

        # The law's centre moves with the coefficients, so their uncertainty does not widen a level's own beta law.
        weight = self.weight(shift)
        posterior = gap(1 / (own * weight), self._probability(shift)) + weight * (spread - own) / 2
        return 2 * kappa * (self.loss(shift) + posterior - gap(np.array([kappa]), np.array([self.mean])))

    def beyond_laplace(self, shift: Floats, information: Floats) -> Floats:
        size, probability = information / self.weight(shift), self._probability(shift)
        return stirling_error(size * probability) + stirling_error(size * (1 - probability)) - stirling_error(size)

    def interval(self, shift: Floats, spread: Floats) -> tuple[Floats, Floats]:
        size, probability = 1 / (spread * self.weight(shift)), self._probability(shift)
        lower, upper = (
            special.logit(special.betaincinv(size * probability, size * (1 - probability), share))
            for share in (TAIL, 1 - TAIL)
        )
        return lower - special.logit(self.mean), upper - special.logit(self.mean)

    def variance(self, kappa: float, dispersion: float) -> float:
        return self.mean * (1 - self.mean) / (kappa + 1)

    def kappa(self, variance: float, dispersion: float) -> float:
        most = self.mean * (1 - self.mean)
        if variance >= most:
            raise ModelError(
                f"Probabilities around {self.mean:.3g} cannot have a variance of {variance:g}; it must be below "
                f'{most:.3g}. For a variance on the logit scale, use distribution="normal".'
            )
        return most / variance - 1


def _log_gap(shape: Floats) -> Floats:
    """log E X - E log X for a gamma law; by its series where the difference would cancel."""
    inverse = 1 / shape
    gap: Floats = inverse * (1 / 2 + inverse * (1 / 12 - inverse**2 * (1 / 120 - inverse**2 / 252)))
    small = np.flatnonzero(shape < 50)
    gap[small] = np.log(shape[small]) - special.digamma(shape[small])
    return gap
