"""The plan's formula, from an account's experience to its estimate. Nothing is estimated here.

With Z = weight / (weight + kappa) and c the collective:

    estimate = c + Z * (observed - c)

A split plan believes the primary claims so, and the excess ones by the excess weight W alone. With D the primary share:

    estimate = c + Z * (observed primary - D c) + W Z * (observed excess - (1 - D) c)
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from glmcred.arrays import Floats, divide
from glmcred.credibility.common.variances import credibility_of
from glmcred.credibility.experience.history import PeriodExperience, counted_ratio
from glmcred.credibility.experience.rules import Rules, counted_share


class AccountEstimates(NamedTuple):
    """By account: the weight and the mean ratios of its periods, and what the plan makes of them."""

    weight: Floats
    observed: Floats
    observed_primary: Floats
    credibility: Floats
    estimate: Floats


def account_estimates(experience: PeriodExperience, age_weight: Floats | float, plan: Rules) -> AccountEstimates:
    """The estimates before the off-balance factor and the bounds."""
    period_weight = experience.precision * age_weight
    weight, observed = experience.mean_by_account(experience.observed, period_weight)
    observed_primary = observed
    if plan.split is not None:
        _, observed_primary = experience.mean_by_account(experience.observed_primary, period_weight)
    return estimates_from(weight, observed, observed_primary, plan)


def estimates_from(weight: Floats, observed: Floats, observed_primary: Floats, plan: Rules) -> AccountEstimates:
    assert plan.kappa is not None
    credibility = credibility_of(weight, plan.kappa)
    own = credibility * counted_ratio(observed, observed_primary, plan)
    estimate = own + (1 - credibility * counted_share(plan)) * plan.collective
    return AccountEstimates(weight, observed, observed_primary, credibility, estimate)


def interval(estimates: AccountEstimates, plan: Rules) -> tuple[Floats, Floats]:
    """The central 95% of a gamma distribution with the estimate as its mean; NaN if the plan has no variances.

    Its variance is the mean squared error, scaled as in the conjugate posterior: a worse risk is known less well.
    For Poisson counts and a known collective this is the exact posterior.
    """
    estimate = estimates.estimate
    if plan.between_variance is None:
        return np.full(len(estimate), np.nan), np.full(len(estimate), np.nan)
    believed = estimates.credibility * counted_share(plan)
    # Without a split, this is between variance * (1 - Z), and the collective's part.
    mse = (1 - believed) ** 2 * (plan.between_variance + plan.collective_mse)
    mse += believed * (1 - estimates.credibility) * plan.between_variance
    variance = mse * (estimate / plan.collective) ** plan.power
    uncertain = (variance > 0) & (estimate > 0)
    shape = np.where(uncertain, divide(estimate**2, variance), 1.0)
    lower, upper = (np.where(uncertain, gammaincinv(shape, tail) / shape, 1.0) for tail in (0.025, 0.975))
    return estimate * lower, estimate * upper
