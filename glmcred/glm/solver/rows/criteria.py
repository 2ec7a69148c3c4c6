"""What an observation says at a linear predictor: its loss, and its score and weight (1.3)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.glm.distributions.families import BINOMIAL, Family, OverdispersedCounts, PowerFamily
from glmcred.glm.distributions.links import LOG, LOGIT, Link

_NEVER_CERTAIN = 1e-15
"""A fitted probability stays this far below 1."""


class Working(NamedTuple):
    loss: float
    """Half the deviance, up to a constant; infinite where the family has no such rates."""
    score: Floats
    """r."""
    weight: Floats
    """W: the observed weight where that is sure to be positive, else the expected."""


class Criterion(NamedTuple):
    """A family with its link."""

    family: Family
    link: Link
    tilted: bool = False
    """Whether (1.4) applies: gamma effects make any other power a Poisson fit, weighted by the a priori rate."""

    @property
    def newton(self) -> bool:
        """Whether the weights of `at` are the observed ones, so that the steps converge quadratically."""
        return self._log_tweedie or self._log_negative_binomial or self._logistic

    @property
    def fisher(self) -> bool:
        """Whether the weights of `at` are the expected ones. Under a canonical link they are both."""
        return not self.newton or self.counts or self._logistic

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
    def _log_negative_binomial(self) -> bool:
        return isinstance(self.family, OverdispersedCounts) and self.link is LOG

    @property
    def _logistic(self) -> bool:
        return self.family is BINOMIAL and self.link is LOGIT

    def weighted(self, total: Floats, volume: Floats, a_priori: Floats) -> tuple[Floats, Floats]:
        """The totals and volumes that the other methods take: times mu^(1-p) if tilted. `a_priori` is log mu."""
        if not self.tilted:
            return total, volume
        tilt = np.exp((1 - self.family.power) * a_priori)
        return total * tilt, volume * tilt

    def at(self, total: Floats, volume: Floats, predictor: Floats) -> Working:
        if self._log_tweedie:
            return _tweedie(total, volume, predictor, self._power)
        if self._logistic:
            return _logistic(total, volume, predictor)
        if isinstance(self.family, OverdispersedCounts) and self.link is LOG:
            return _negative_binomial(total, volume, predictor, self.family.theta)
        return self._any_link(total, volume, predictor)

    def expected_weight(self, total: Floats, volume: Floats, predictor: Floats) -> Floats:
        """W = w m'^2 / V(m)."""
        if self.fisher:
            return self.at(total, volume, predictor).weight
        if isinstance(self.family, OverdispersedCounts):
            expected = volume * np.exp(predictor)
            return np.asarray(expected / (1 + expected / self.family.theta))
        return np.asarray(volume * np.exp((2 - self._power) * predictor))

    def curvature(self, total: Floats, volume: Floats, predictor: Floats, scale: float) -> Floats:
        """The observed weight -dr / d eta, which may be negative. `scale` is the size of a large linear predictor."""
        if self.newton:
            return self.at(total, volume, predictor).weight
        step = 1e-5 * (1.0 if self.link.bounded else np.abs(predictor) + 1e-3 * scale)
        below = self.at(total, volume, predictor - step).score
        above = self.at(total, volume, predictor + step).score
        return np.asarray((below - above) / (2 * step))

    def _any_link(self, total: Floats, volume: Floats, predictor: Floats) -> Working:
        """(1.3) as it stands, with the expected weight."""
        rate = self.link.rate(predictor)
        slope = self.link.slope(predictor)
        allowed = self.family.allows(rate).all()
        if self.family is BINOMIAL:
            rate = np.clip(rate, _NEVER_CERTAIN**2, 1 - _NEVER_CERTAIN)
        loss = float(self.family.deviance(total, volume, rate).sum()) / 2 if allowed else np.inf
        slope_over_variance = slope / self.family.variance(rate, volume)
        return Working(loss, slope_over_variance * (total / volume - rate), slope_over_variance * slope)


def _tweedie(total: Floats, volume: Floats, predictor: Floats, power: float) -> Working:
    """Under the log link r = w y m^(1-p) - w m^(2-p). For a power from 1 to 2 its observed weight is positive."""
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
    weight = expected
    weight += (power - 1) * score
    return Working(loss, score, weight)


def _negative_binomial(count: Floats, volume: Floats, predictor: Floats, theta: float) -> Working:
    """Under the log link r = (count - w m) / (1 + w m / theta), and its observed weight is positive."""
    expected = volume * np.exp(predictor)
    overdispersion = expected / theta
    loss = float((count + theta) @ np.log1p(overdispersion) - count @ predictor)
    damping = 1 / (1 + overdispersion)
    return Working(loss, (count - expected) * damping, expected * (1 + count / theta) * damping**2)


def _logistic(events: Floats, trials: Floats, logit: Floats) -> Working:
    """Both probabilities are computed on their own, as 1 less the other would lose a small one."""
    chance = special.expit(logit)
    chance_against = special.expit(-logit)
    others = trials - events
    loss = -float(events @ special.log_expit(logit) + others @ special.log_expit(-logit))
    return Working(loss, events * chance_against - others * chance, trials * chance * chance_against)
