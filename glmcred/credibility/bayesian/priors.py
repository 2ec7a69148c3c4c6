"""From the user's arguments to a prior: given outright, by mean and spread, or by maximum marginal likelihood."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.arguments import fraction, refuse_unused
from glmcred.credibility.bayesian.beta_priors import BinomialBeta, GeometricBeta
from glmcred.credibility.bayesian.conjugate import Conjugate, NormalNormal
from glmcred.credibility.bayesian.custom_likelihood import CustomLikelihood
from glmcred.credibility.bayesian.gamma_priors import GammaGamma, PoissonGamma
from glmcred.credibility.bayesian.likelihoods import ExponentialFamily, GroupClaims, Likelihood
from glmcred.credibility.bayesian.maximum import maximise
from glmcred.credibility.bayesian.posteriors import Continuous, Discrete, Posterior
from glmcred.credibility.bayesian.quadrature import range_and_landmarks
from glmcred.credibility.common.variances import collective_of
from glmcred.errors import DataError, ModelError, as_number, warn

PAIRS: dict[str, type[Conjugate]] = {
    "poisson": PoissonGamma,
    "binomial": BinomialBeta,
    "normal": NormalNormal,
    "gamma": GammaGamma,
    "geometric": GeometricBeta,
    "pareto": PoissonGamma,
}
_GIVE_IT = "Give collective= and cv=, or prior_distribution=."


def given_prior(likelihood: Likelihood, distribution: Any) -> Posterior:
    """The prior that a mapping of theta to probability gives, or a continuous scipy distribution."""
    if isinstance(distribution, Mapping | pd.Series):
        return _discrete(likelihood, distribution)
    from glmcred.credibility.bayesian.distributions import is_discrete

    if not hasattr(distribution, "logpdf") or is_discrete(distribution):
        raise ModelError(
            "prior_distribution= takes a frozen continuous scipy distribution, such as stats.gamma(3, scale=0.5), or "
            "a dict from each value of theta to its probability."
        )
    within, landmarks = range_and_landmarks("prior_distribution", distribution)
    extremes = distribution.ppf([1e-9, 1 - 1e-9]) if isinstance(likelihood, CustomLikelihood) else []
    inside = [theta for theta in extremes if within.low < theta < within.high]
    _require_in_range(likelihood, within.low, within.high, np.append(landmarks, inside))
    if likelihood.name in PAIRS and hasattr(distribution, "dist"):
        names = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, distribution.args, strict=False)), **distribution.kwds}
        conjugate = PAIRS[likelihood.name].from_scipy(likelihood, distribution.dist.name, given)
        if conjugate:
            return conjugate
    return Continuous(likelihood, distribution.logpdf, within, landmarks)


def _discrete(likelihood: Likelihood, distribution: Any) -> Discrete:
    pairs = [
        (as_number("A value of theta", point), as_number("A prior probability", share, at_least=0))
        for point, share in distribution.items()
    ]
    total = sum(share for _, share in pairs)
    if abs(total - 1) > 1e-6 or len(dict(pairs)) < len(pairs):
        raise ModelError(
            f"The prior needs distinct values of theta with probabilities that sum to 1; they sum to {total:.7g}."
        )
    points, shares = np.array([pair for pair in pairs if pair[1] > 0]).T
    _require_in_range(likelihood, points.min(), points.max(), points)
    finite = np.isfinite(likelihood.mean(points))
    if not finite.all():
        raise ModelError(
            f"At theta = {points[~finite][0]:g} the claims have no mean. Leave that value out of the prior."
        )
    return Discrete(likelihood, points, np.log(shares / total)[None])


def _require_in_range(likelihood: Likelihood, low: float, high: float, typical: Floats) -> None:
    if isinstance(likelihood, CustomLikelihood):
        likelihood.check(typical)
    least, most = likelihood.bounds
    if low < least or high > most:
        raise ModelError(
            f"The prior runs from {low:g} to {high:g}, but theta of the {likelihood.name} likelihood lies between "
            f"{least:g} and {most:g}. Use a prior on that range."
        )


def conjugate_prior(
    likelihood: Likelihood, experience: GroupClaims, collective: float | None, cv: float | None, kappa: float | None
) -> Posterior:
    """The conjugate prior with this mean and spread. What is left out maximises the marginal likelihood."""
    if not isinstance(likelihood, ExponentialFamily) or likelihood.name not in PAIRS:
        raise ModelError(f"The {likelihood.name} likelihood needs prior_distribution=.")
    pair = PAIRS[likelihood.name]
    collective = _checked_collective(likelihood, collective)
    cv, kappa = _checked_dispersion(likelihood, collective, cv, kappa)
    if collective is None or (cv is None and kappa is None):
        marginal = _Marginal(pair, likelihood, experience, collective)
        if cv is None and kappa is None:
            kappa = marginal.best_kappa()
        collective = marginal.checked_collective(cv, kappa)
    if kappa is None:
        kappa = pair.kappa_from(likelihood, collective, cv or 0.0)
    if kappa <= 0:
        most = math.sqrt((1 - collective) / collective)
        raise ModelError(f"A probability with mean {collective:g} has a cv below {most:.4g}, not {cv:g}. Lower cv=.")
    if math.isinf(kappa):
        return Discrete(likelihood, likelihood.parameter(np.array([collective])), np.zeros((1, 1)))
    return pair.with_mean(likelihood, collective, kappa)


def _checked_collective(likelihood: Likelihood, collective: float | None) -> float | None:
    if collective is None:
        return None
    if likelihood.name == "normal":
        return as_number("collective", collective)
    collective = as_number("collective", collective, above=0)
    return fraction("collective", collective) if likelihood.name == "binomial" else collective


def _checked_dispersion(
    likelihood: Likelihood, collective: float | None, cv: float | None, kappa: float | None
) -> tuple[float | None, float | None]:
    """The prior's coefficient of variation and its kappa, of which at most one is given. A cv of 0 becomes a kappa."""
    if cv is None:
        return None, None if kappa is None else as_number("kappa", kappa, above=0, infinite=True)
    refuse_unused("together with cv=", kappa=kappa)
    cv = as_number("cv", cv, at_least=0)
    if likelihood.name == "normal" and not collective:
        raise ModelError("Under the normal likelihood, cv= needs a collective= other than 0. Or give kappa=.")
    if cv == 0:
        return None, math.inf
    return cv, None


class _Marginal:
    """The marginal likelihood of a portfolio under a conjugate prior (Ng 2019, section 5.4)."""

    def __init__(
        self, pair: type[Conjugate], likelihood: ExponentialFamily, experience: GroupClaims, collective: float | None
    ):
        self._pair = pair
        self._likelihood = likelihood
        self._collective = collective
        total, weight, places = experience.distinct()
        used = (weight > 0) | (total > 0)
        self._total = total[used]
        self._weight = weight[used]
        self._repeats = np.bincount(places)[used]
        self._pooled = float(experience.total.sum() / experience.weight.sum())
        self._is_share = likelihood.name == "binomial"
        least = -np.inf if likelihood.name == "normal" else 0
        if collective is None and not least < self._pooled < (1 if self._is_share else np.inf):
            raise DataError(
                f"The portfolio's observed ratio is {self._pooled:g}, from which no prior can be estimated. {_GIVE_IT}"
            )

    def best_kappa(self) -> float:
        if self._repeats.sum() < 2:
            raise ModelError(f"The prior's spread cannot be estimated from fewer than two groups. {_GIVE_IT}")
        if self._is_share and self._weight.max() <= 1:
            raise ModelError(f"With one trial for each group, the prior's spread cannot be estimated. {_GIVE_IT}")
        largest = math.log(self._weight.max() or 1.0)
        grid = np.arange(largest - 28, largest + 17, 2.0)

        def profile(position: float) -> float:
            kappa = math.exp(position)
            return self._log_likelihood(self._best_collective(lambda _: kappa), kappa)

        position = maximise(profile, grid)
        if position < grid[2]:
            raise self._too_varied()
        if position < grid[-3]:
            return math.exp(position)
        warn(
            "The groups differ no more than chance explains, so the fitted prior has no spread: every credibility is 0 "
            "and every group gets the collective.",
            "Give cv= if you know that they differ.",
            kind="no between variance",
        )
        return math.inf

    def checked_collective(self, cv: float | None, kappa: float | None) -> float:
        if self._collective is not None:
            return self._collective
        if kappa == math.inf:
            return self._pooled
        if kappa is None:
            spread = cv or 0.0
            # Above this, no beta prior has so large a cv.
            highest = 1 / (1 + spread**2)
            return self._best_collective(lambda mean: self._pair.kappa_from(self._likelihood, mean, spread), highest)
        collective = self._best_collective(lambda _: kappa)
        if self._likelihood.name in ("gamma", "geometric") and collective > 1e4 * self._pooled:
            raise self._too_varied()
        return collective

    def _best_collective(self, kappa_at: Callable[[float], float], highest: float = 1.0) -> float:
        if self._collective is not None:
            return self._collective
        if self._likelihood.name == "normal":
            # With equal groups counted as often as they occur.
            weight = np.repeat(self._weight, self._repeats)
            return collective_of(np.repeat(self._total, self._repeats) / weight, weight, kappa_at(0.0))

        def mean_at(position: float) -> float:
            odds = self._pooled * math.exp(position)
            return highest * odds / (1 + odds) if self._is_share else odds

        def log_likelihood(position: float) -> float:
            mean = mean_at(position)
            return self._log_likelihood(mean, kappa_at(mean))

        return mean_at(maximise(log_likelihood, np.array([-18.0, 18.0])))

    def _log_likelihood(self, collective: float, kappa: float) -> float:
        prior = self._pair.with_mean(self._likelihood, collective, kappa)
        return float(self._repeats @ prior.log_marginal(self._total, self._weight))

    def _too_varied(self) -> DataError:
        return DataError(
            "The marginal likelihood has no maximum: it rises as kappa goes to 0, where the prior has no mean or gives "
            f"every group full credibility. {_GIVE_IT}"
        )
