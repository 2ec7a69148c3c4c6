"""What an observation says at a linear predictor: its loss, its score and its weight."""

from typing import NamedTuple

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.glm.distributions.families import BINOMIAL, Family, PowerFamily
from glmcred.glm.distributions.links import LOG, LOGIT, Link

_NEVER_CERTAIN = 1e-15


class Working(NamedTuple):
    loss: float
    """Half the deviance, up to a constant; infinite where the family has no such rates."""
    score: Floats
    weight: Floats


class Criterion(NamedTuple):
    family: Family
    link: Link
    tilted: bool = False
    """Conjugate effects make any Tweedie fit a Poisson fit, with weights tilted by the a priori rate."""

    @property
    def newton(self) -> bool:
        """Whether the weights of `at` are the loss's own curvature, so that the steps converge quadratically."""
        return self._log_tweedie or self._logistic

    @property
    def fisher(self) -> bool:
        """Whether the weights of `at` are the expected information."""
        return not self._log_tweedie or self._power == 1

    @property
    def counts(self) -> bool:
        """Whether the weights are the expected totals, as in a Poisson fit."""
        return self._log_tweedie and self._power == 1

    @property
    def _power(self) -> float:
        return 1.0 if self.tilted else self.family.power

    @property
    def _log_tweedie(self) -> bool:
        return isinstance(self.family, PowerFamily) and self.link is LOG and 1 <= self._power <= 2

    @property
    def _logistic(self) -> bool:
        return self.family is BINOMIAL and self.link is LOGIT

    def weighted(self, total: Floats, volume: Floats, a_priori: Floats) -> tuple[Floats, Floats]:
        """The totals and volumes that the other methods take, given the linear predictor of the fixed part."""
        if not self.tilted:
            return total, volume
        tilt = np.exp((1 - self.family.power) * a_priori)
        return total * tilt, volume * tilt

    def at(self, total: Floats, volume: Floats, predictor: Floats) -> Working:
        if self._log_tweedie:
            return _tweedie(total, volume, predictor, self._power)
        return _logistic(total, volume, predictor) if self._logistic else self._any_link(total, volume, predictor)

    def expected_weight(self, total: Floats, volume: Floats, predictor: Floats) -> Floats:
        if self.fisher:
            return self.at(total, volume, predictor).weight
        return np.asarray(volume * np.exp((2 - self._power) * predictor))

    def curvature(self, total: Floats, volume: Floats, predictor: Floats, scale: float) -> Floats:
        """The observed information, which may be negative. `scale` is the size of a large linear predictor."""
        if self.newton:
            return self.at(total, volume, predictor).weight
        step = 1e-5 * (1.0 if self.link.bounded else np.abs(predictor) + 1e-3 * scale)
        below, above = (self.at(total, volume, predictor + side * step).score for side in (-1, 1))
        return np.asarray((below - above) / (2 * step))

    def _any_link(self, total: Floats, volume: Floats, predictor: Floats) -> Working:
        rate, slope = self.link.rate(predictor), self.link.slope(predictor)
        allowed = self.family.allows(rate).all()
        if self.family is BINOMIAL:
            rate = np.clip(rate, _NEVER_CERTAIN**2, 1 - _NEVER_CERTAIN)
        loss = float(self.family.deviance(total, volume, rate).sum()) / 2 if allowed else np.inf
        gain = slope / self.family.variance(rate, volume)
        return Working(loss, gain * (total / volume - rate), gain * slope)


def _tweedie(total: Floats, volume: Floats, predictor: Floats, power: float) -> Working:
    """The log link needs no logarithm, and between powers 1 and 2 its curvature is positive."""
    if power == 1:
        expected = np.exp(predictor)
        expected *= volume
        return Working(float(expected.sum() - total @ predictor), total - expected, expected)
    tilt = np.exp((1 - power) * predictor)
    actual = total * tilt
    if power == 2:
        return Working(float(actual.sum() + volume @ predictor), actual - volume, actual)
    expected = volume / tilt if power == 1.5 else volume * np.exp((2 - power) * predictor)
    loss = float(expected.sum() / (2 - power) + actual.sum() / (power - 1))
    score = actual - expected
    expected += (power - 1) * score
    return Working(loss, score, expected)


def _logistic(events: Floats, trials: Floats, logit: Floats) -> Working:
    """Both probabilities are computed on their own, as 1 less the other would lose a small one."""
    chance, against, others = special.expit(logit), special.expit(-logit), trials - events
    loss = -float(events @ special.log_expit(logit) + others @ special.log_expit(-logit))
    return Working(loss, events * against - others * chance, trials * chance * against)
