"""Bayes premiums for Lindley claims, exactly and by Lindley's approximation (Metiri 2016, chapter 3)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from glmcred.arrays import Floats
from glmcred.credibility.bayesian.bayes_result import BayesResult, bayes_result
from glmcred.credibility.bayesian.conjugate import exceeds
from glmcred.credibility.bayesian.likelihoods import GroupClaims, LindleyLikelihood
from glmcred.credibility.bayesian.losses import Loss
from glmcred.credibility.bayesian.posteriors import Continuous, NoPremiumError, require
from glmcred.credibility.bayesian.quadrature import Range
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import read_panel, weight_unit
from glmcred.data.columns import require_one_response
from glmcred.errors import ModelError, as_number, counted, require_flag, warn

_CLAIMS = LindleyLikelihood()
_LARGEST_QUIET_ERROR = 0.01


@dataclass(frozen=True)
class _Prior:
    """The three priors as one, with the parts that a prior lacks at 0."""

    jeffreys: float = 0.0
    power: float = 0.0
    scale: float = 0.0
    kappa: float = 0.0
    collective: float = 0.0

    def log_density(self, theta: Floats) -> Floats:
        if self.kappa:
            return _CLAIMS.log_likelihood(theta, self.kappa * self.collective, self.kappa)
        return self.jeffreys * np.log(_CLAIMS.variance(theta)) + self.power * np.log(theta) - self.scale / theta

    def slope(self, theta: Floats) -> Floats:
        """The derivative of the log density."""
        information_slope = (2 / (1 + theta) ** 3 - 4 / theta**3) / _CLAIMS.variance(theta)
        conjugate = self.kappa * (_CLAIMS.mean(theta) - self.collective)
        return np.asarray(self.jeffreys * information_slope + (self.power + self.scale / theta) / theta + conjugate)


@dataclass(frozen=True, eq=False)
class _Posterior(Continuous):
    """The posterior of theta. Its tails' orders decide whether a premium exists: a divergent integral can look finite.

    Near theta = 0 the premium is about 2 / theta, and the density theta ** (order - 1) exp(-scale / theta).
    """

    prior: _Prior = _Prior()
    claims: Floats = field(default_factory=lambda: np.zeros(1))

    @property
    def exact_kappa(self) -> float | None:
        return self.prior.kappa or None

    def updated(self, experience: GroupClaims) -> "_Posterior":
        curves, places = self.likelihood.curves(experience)
        posterior = replace(self, curves=curves, places=places, claims=experience.weight)
        posterior._require_moment(0)
        return posterior

    def mean(self) -> Floats:
        self._require_moment(1)
        return super().mean()

    def median(self) -> Floats:
        self._require_moment(0)
        return super().median()

    def within_variance(self) -> Floats:
        self._require_moment(0)
        return super().within_variance()

    def log_moment(self, order: float) -> Floats:
        self._require_moment(order)
        return super().log_moment(order)

    def log_laplace(self, a: float) -> Floats:
        self._require_moment(0)
        if a < 0:
            scale = np.full(len(self.claims), self.prior.scale)
            holds = exceeds(scale, -2 * a)
            holds |= np.isclose(scale, -2 * a, rtol=1e-12, atol=0) & (self._order > 0)
            require(holds, f"a below 0 needs an inverted gamma prior with a scale above -2 a = {-2 * a:g}")
        return super().log_laplace(a)

    def esscher(self, h: float) -> Floats:
        reason = "the prior allows values of theta below h, where a claim has no Esscher premium"
        raise NoPremiumError(reason, np.ones(len(self.claims), dtype=bool))

    @property
    def _order(self) -> Floats:
        return np.asarray(2 * (self.claims + self.prior.kappa - self.prior.jeffreys) + self.prior.power + 1)

    def _require_moment(self, order: float) -> None:
        prior = self.prior
        seen = self.claims > 0
        if prior.scale:
            # Without claims, the prior's own tail at infinity decides.
            require(
                seen | (order > prior.power + 1), f"without claims it needs q below the shape, {-prior.power - 1:g}"
            )
        elif prior.kappa:
            require(self._order > order, "it needs q above -2 (claims + kappa) - 1")
        else:
            require(seen, "the extended Jeffreys prior is improper, and says nothing without claims")
            least = prior.jeffreys + (max(order, 0) - 1) / 2
            require(self._order > max(order, 0), f"under this extended Jeffreys prior it needs over {least:g} claims")


def lindley(
    data: Any,
    *,
    group: str | Sequence[str],
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    inverted_gamma: Sequence[float] | None = None,
    jeffreys: float | None = None,
    collective: float | None = None,
    kappa: float | None = None,
    loss: str = "squared",
    loss_parameter: float | None = None,
    target_weight: float = 0.0,
    approximate: bool = False,
) -> BayesResult:
    """Each group's Bayes premium for one Lindley claim.

    Give one prior: `inverted_gamma`, or `jeffreys`, or `collective` with `kappa`.

    Parameters
    ----------
    data : DataFrame
        Each row is a claim, or the total of `exposure` claims.
    group, response, ratio, exposure
        As in `buhlmann_straub`.
    inverted_gamma : pair of float, optional
        The shape and the scale of an inverted gamma prior.
    jeffreys : float, optional
        The power of the Fisher information in an extended Jeffreys prior; 0.5 is Jeffreys' own.
    collective, kappa : float, optional
        The mean premium and the weight of the conjugate prior.
    loss, loss_parameter, target_weight
        As in `bayes`.
    approximate : bool
        Whether to give Lindley's approximation in place of the integral.

    Returns
    -------
    BayesResult
        As from `bayes`.

    Notes
    -----
    The density is `theta^2 (1 + x) exp(-theta x) / (1 + theta)` (Metiri 2016, chapter 3). That is no scale family, so a
    change of currency changes the model. For a risk with n claims:

    - The inverted gamma prior has the density `theta^(-shape - 1) exp(-scale / theta)`. LINEX with a below 0 exists if
      `scale > -2a`, or if they are equal and `shape < 2n`. It exists under neither other prior.
    - The Jeffreys prior with the power c is improper. Its posterior needs `c < n + 1/2`, its net premium `c < n`, and a
      new group has no premium.
    - The conjugate prior makes the net premium linear.

    No Esscher premium exists. The error of Lindley's approximation falls as `1 / n^2`; it is checked against the
    integral, and a difference above 1% is a warning.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> claims = pd.DataFrame({"risk": "A", "amount": [0.3, 1.2, 0.7, 2.9, 0.1, 1.8, 4.2, 0.5, 1.1, 4.5]})
    >>> result = gc.credibility.lindley(claims, group="risk", response="amount", inverted_gamma=(1, 1.5))
    >>> result.table["estimate"].round(4).tolist()
    [1.7527]
    """
    prior = _checked_prior(inverted_gamma, jeffreys, collective, kappa)
    criterion = Loss.checked(loss, loss_parameter, target_weight)
    require_flag("approximate", approximate)
    if approximate and criterion.name == "absolute":
        raise ModelError("Lindley's approximation gives expectations, not a median. Leave out approximate=.")
    column = require_one_response(response, ratio)
    groups = group_columns("group", group)
    panel = read_panel(data, groups, response=response, ratio=ratio, exposure=exposure)
    experience = _CLAIMS.read(panel, column)
    distribution = _Posterior(_CLAIMS, prior.log_density, Range(0.0, np.inf), np.zeros(0), prior=prior)
    approximation = partial(_approximate, prior, criterion, experience) if approximate else None
    unit = weight_unit(column, exposure, None, 1)
    return bayes_result(panel, experience, _CLAIMS, distribution, criterion, unit=unit, approximation=approximation)


def _checked_prior(
    inverted_gamma: Sequence[float] | None, jeffreys: float | None, collective: float | None, kappa: float | None
) -> _Prior:
    if (inverted_gamma is not None) + (jeffreys is not None) + (collective is not None or kappa is not None) != 1:
        raise ModelError("Give one prior: inverted_gamma=(shape, scale), or jeffreys=, or collective= with kappa=.")
    if jeffreys is not None:
        return _Prior(jeffreys=as_number("jeffreys", jeffreys, at_least=0))
    if inverted_gamma is None:
        return _Prior(kappa=as_number("kappa", kappa, above=0), collective=as_number("collective", collective, above=0))
    if not isinstance(inverted_gamma, list | tuple) or len(inverted_gamma) != 2:
        raise ModelError(f"inverted_gamma= takes a shape and a scale, such as (1.5, 2), not {inverted_gamma!r}.")
    shape, scale = (as_number("Each parameter of inverted_gamma", value, above=0) for value in inverted_gamma)
    return _Prior(power=-shape - 1, scale=scale)


def _approximate(prior: _Prior, loss: Loss, experience: GroupClaims, exact: Floats) -> Floats:
    """Lindley's expansion about the maximum likelihood estimate, in which the third derivatives cancel."""
    claims = experience.weight
    parameter = loss.parameter
    require(claims > 0, "Lindley's approximation needs claims; leave out approximate=")
    observed = experience.total / claims
    theta = _CLAIMS.parameter(observed)
    prior_term = prior.slope(theta) / claims
    variance = _CLAIMS.variance(theta) / claims
    if loss.name == "linex":
        premium = observed - np.log1p(parameter * prior_term + parameter**2 * variance / 2) / parameter
    elif loss.name == "entropy":
        change = parameter * prior_term / observed + parameter * (parameter + 1) * variance / (2 * observed**2)
        premium = observed * np.exp(-np.log1p(change) / parameter)
    else:
        premium = observed - prior_term
    require(np.isfinite(premium) & (premium > 0), "Lindley's approximation is not positive; leave out approximate=")
    errors = np.abs(premium / exact - 1)
    far = int(np.count_nonzero(errors > _LARGEST_QUIET_ERROR))
    if far:
        warn(
            f"Lindley's approximation is more than {_LARGEST_QUIET_ERROR:.0%} off the exact premium for "
            f"{counted(far, 'group')}, by up to {errors.max():.1%}.",
            "Leave out approximate= to charge the exact one.",
            kind="poor approximation",
        )
    return np.asarray(premium)
