"""Estimating a plan from a portfolio: its shares, its variances, its collective and its off-balance factor."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, divide
from glmcred.credibility.common.arguments import option
from glmcred.credibility.common.panel import GroupSums, squares_within
from glmcred.credibility.common.structural_parameters import Assumptions, estimate_structure
from glmcred.credibility.common.variances import StructuralVariances, collective_error, collective_of, credibility_of
from glmcred.credibility.experience.bounds import ModificationBounds
from glmcred.credibility.experience.claims import SingleClaims
from glmcred.credibility.experience.history import PeriodExperience, counted_ratio
from glmcred.credibility.experience.modification import account_estimates
from glmcred.credibility.experience.periods import age_weights
from glmcred.credibility.experience.rules import Rules, counted_share
from glmcred.credibility.experience.shares import estimate_share, relative_caps, with_share
from glmcred.data.columns import require_one_response
from glmcred.display import readable
from glmcred.errors import DataError, ModelError, diverted_warnings, warn
from glmcred.tariff.prior import has_future_level

_FAR_FROM_EXPECTED = 0.1
_NOTABLE_OFF_BALANCE = 0.01
_NOTABLE_DRIFT = 0.05


class EstimatedPlan(NamedTuple):
    """A plan's rules and parameters, and how they came about."""

    rules: Rules
    raw_between_variance: float
    balance: str | None
    unshared: PeriodExperience


def estimate_plan(
    unshared: PeriodExperience,
    draft: Rules,
    given: Assumptions,
    balance: str | None,
    bounds: ModificationBounds,
    claims: SingleClaims | None = None,
) -> EstimatedPlan:
    """The draft with all that it leaves open. `unshared` is the experience before the share below the cap.

    `claims` are the single claims that the user gave, by entry of the experience and before inflation.
    """
    if balance is None and given.collective is None and has_future_level(draft.prior):
        # An estimated collective would take the trend, the development and any selected change out of the rates.
        balance = "expected"
    if given.collective is None or balance == "actual":
        _require_claims(unshared, draft)
    plan = _with_shares(unshared, draft)
    experience = with_share(unshared, plan)
    if plan.split is not None and plan.excess_weight is None:
        plan = replace(plan, excess_weight=_excess_weight(experience, plan, given))
    if given.within_variance == "poisson" and claims is not None:
        given = replace(given, within_variance=_compound_poisson_variance(experience, claims, plan))
    given.check_power(plan.power)

    variances = _variances(experience, plan, given)
    age_weight = age_weights(plan, experience.period, len(experience.expected))
    plan = _with_parameters(experience, age_weight, plan, variances, given.collective)

    level = _level(experience, draft)
    _warn_if_far(level, given.collective or 1.0, _chance_of_level(experience, draft, variances))
    estimate = account_estimates(experience, age_weight, plan).estimate
    premium = experience.by_account(experience.premium)
    if balance is not None:
        factor = bounds.off_balance(estimate, premium, 1.0 if balance == "expected" else level)
    elif given.collective is None and _shifts_the_total(plan):
        factor = level / _mean_estimate_before_ageing(experience, plan, variances)
    else:
        factor = 1.0
    if balance is None:
        _warn_if_bounds_move_total(float(premium @ bounds.clip(factor * estimate) / (factor * premium @ estimate)))
        if given.collective is None:
            _warn_if_total_drifts(factor * float(np.average(estimate, weights=premium)) / level, experience, plan)
    return EstimatedPlan(replace(plan, off_balance=factor), variances.raw_between_variance, balance, unshared)


def _require_claims(experience: PeriodExperience, draft: Rules) -> None:
    if not experience.capped.any():
        raise DataError(
            f"The history has no claims in '{require_one_response(draft.response, draft.ratio)}', so the collective's "
            "rate would be 0.",
            f"Check the column, or give {option('collective', 1)} and {option('kappa')}.",
            kind="no claims",
        )


def _with_shares(experience: PeriodExperience, draft: Rules) -> Rules:
    """The draft with the portfolio's own share below the cap and primary share, where it has none."""
    plan = draft
    if draft.cap is not None and draft.share_below_cap is None:
        _require_a_portfolio(experience, "share_below_cap", "the cap")
        relative_cap = relative_caps(experience.cap, experience.premium, experience.exposure, draft.power)
        plan = replace(plan, share_below_cap=estimate_share(relative_cap, experience.gross, experience.capped))
    if draft.split is not None and draft.primary_share is None:
        _require_a_portfolio(experience, "primary_share", "the split")
        share = float(experience.primary.sum() / experience.capped.sum()) if experience.capped.any() else 1.0
        plan = replace(plan, primary_share=min(share, 1.0))
    return plan


def _require_a_portfolio(experience: PeriodExperience, argument: str, limit: str) -> None:
    if experience.accounts.size == 1:
        raise ModelError(
            f"With one group, its own claims cannot tell what share of expected claims lies below {limit}.",
            f"Give {option(argument)}, from the whole portfolio.",
            kind="single group",
        )


def _excess_weight(experience: PeriodExperience, plan: Rules, given: Assumptions) -> float:
    """How well excess claims foretell an account's claims, as a share of how well primary ones do.

    Each period's ratio is regressed on the primary and the excess terms of the formula over the periods before it.
    """
    assert plan.primary_share is not None
    if plan.primary_share == 1:
        return 1.0
    # The credibilities only weigh the accounts here, so those of the primary claims alone will do.
    kappa = given.kappa
    if kappa is None and _sums_before(experience, experience.precision).any():
        with diverted_warnings():
            kappa = _variances(experience, replace(plan, excess_weight=0.0), Assumptions(given.collective)).kappa
    if kappa is None or not 0 < kappa < math.inf:
        kappa = float(experience.precision.sum() / experience.accounts.size)
    earlier_weight = _sums_before(experience, experience.precision)
    used = (earlier_weight > 0) & (experience.precision > 0)
    if used.sum() < 3:
        raise ModelError(
            "The excess weight is estimated by comparing an account's later periods with its earlier ones, and this "
            "history has too few of them.",
            f"Give {option('excess_weight')}, or {option('period')} and several periods for each account.",
        )
    columns = []
    for ratio in (experience.observed_primary, experience.observed - experience.observed_primary):
        earlier = divide(_sums_before(experience, experience.precision * ratio), earlier_weight, 0.0)
        columns.append(
            credibility_of(earlier_weight, kappa) * (earlier - np.average(ratio, weights=experience.precision))
        )
    root_weight = np.sqrt(credibility_of(experience.precision, kappa))[used]
    design = np.column_stack([np.ones(len(used)), *columns])[used] * root_weight[:, None]
    _, of_primary, of_excess = np.linalg.lstsq(design, experience.observed[used] * root_weight)[0]
    if of_excess <= 0:
        return 0.0
    return 1.0 if of_primary <= of_excess else float(of_excess / of_primary)


def _sums_before(experience: PeriodExperience, values: Floats) -> Floats:
    """For each entry, the sum of `values` over the same account's earlier periods."""
    sums = np.zeros(len(values))
    running = np.zeros(experience.accounts.size)
    if experience.period is not None:
        for period in range(experience.period.size):
            entries = np.flatnonzero(experience.period.codes == period)
            accounts = experience.accounts.codes[entries]
            sums[entries] = running[accounts]
            running[accounts] += values[entries]
    return sums


def _compound_poisson_variance(experience: PeriodExperience, claims: SingleClaims, plan: Rules) -> float:
    """The within variance if claims come in Poisson numbers: a total's variance is its claims' expected squares."""
    claims = claims.times(experience.inflation)
    if not claims.are_all_of(experience.gross):
        raise ModelError(
            f"{option('within_variance', 'poisson')} takes the variance from the single claims, but they add up to "
            "less than the history's totals.",
            "Give every claim, or let the within variance be estimated.",
        )
    capped = claims.limited(experience.cap)
    squares = claims.total(counted_ratio(capped, np.minimum(capped, plan.split or np.inf), plan) ** 2)
    variance = squares @ divide(experience.precision, experience.expected, 0.0) ** 2 / experience.precision.sum()
    return float(variance) / counted_share(plan)


def _variances(experience: PeriodExperience, plan: Rules, given: Assumptions) -> StructuralVariances:
    """The variances, from the periods before any decay: the estimators are unbiased only under the true weights.

    A split plan's counted claims, over their share m, are an unbiased ratio with a Bühlmann-Straub kappa. The plan's
    formula does not divide by m, so its kappa and its within variance are m times that model's.
    """
    share = counted_share(plan)
    ratio = counted_ratio(experience.observed, experience.observed_primary, plan) / share
    weight, observed = experience.mean_by_account(ratio, experience.precision)
    squares, degrees = squares_within(experience.accounts.codes, ratio, experience.precision, observed, weight)
    sums = GroupSums(
        groups=experience.accounts.without_rows(),
        weight=weight,
        observed=observed,
        exposure=experience.by_account(experience.exposure),
        response=experience.by_account(experience.capped),
        within_squares=squares + float(experience.scatter.sum()) / share**2,
        within_degrees=degrees + float(experience.degrees.sum()),
    )
    rescaled = given
    if given.kappa is not None:
        rescaled = replace(rescaled, kappa=given.kappa / share)
    if not isinstance(given.within_variance, str | None):
        rescaled = replace(rescaled, within_variance=given.within_variance / share)
    found = estimate_structure(sums, rescaled)
    kappa = found.kappa * share if given.kappa is None else float(given.kappa)
    return StructuralVariances(found.within_variance * share, found.between_variance, found.raw_between_variance, kappa)


def _with_parameters(
    experience: PeriodExperience,
    age_weight: Floats | float,
    plan: Rules,
    variances: StructuralVariances,
    collective: float | None,
) -> Rules:
    """The plan with its variances and its collective, by default the accounts' credibility-weighted mean."""
    mse = 0.0
    if collective is None:
        ratio = counted_ratio(experience.observed, experience.observed_primary, plan) / counted_share(plan)
        weight, observed = experience.mean_by_account(ratio, experience.precision * age_weight)
        if not observed.any():
            raise DataError(
                "The periods that have any weight have no claims, so the collective's rate would be 0.",
                f"Check {option('as_of')} and {option('weights')}, or give {option('collective', 1)}.",
                kind="no claims",
            )
        collective = collective_of(observed, weight, variances.kappa)
        mse = collective_error(weight, variances)
    return replace(
        plan,
        kappa=variances.kappa,
        within_variance=variances.within_variance,
        between_variance=variances.between_variance,
        collective=collective,
        collective_mse=mse,
    )


def _level(experience: PeriodExperience, draft: Rules) -> float:
    """The portfolio's actual over expected claims. A share that is estimated from them leaves it as without a cap."""
    if draft.share_below_cap is None:
        return float(experience.gross.sum() / experience.reported_premium.sum())
    return float(experience.capped.sum() / experience.expected.sum())


def _chance_of_level(experience: PeriodExperience, draft: Rules, variances: StructuralVariances) -> float:
    """The standard deviation that the claims process alone gives the portfolio's level."""
    chance = math.sqrt(variances.within_variance / experience.precision.sum())
    if draft.share_below_cap is not None:
        return chance
    # The level then includes what the cap took off, which varies as a compound Poisson total does.
    return math.hypot(chance, math.sqrt(experience.excess @ experience.excess) / experience.reported_premium.sum())


def _shifts_the_total(plan: Rules) -> bool:
    """Whether the rules for large claims break the balance that an estimated collective otherwise gives.

    They do where accounts weigh otherwise than by their premium, and the share that counts is not known for each.
    """
    if counted_share(plan) < 1 or isinstance(plan.share_below_cap, Mapping):
        return True
    return isinstance(plan.share_below_cap, float) and plan.power != 1


def _mean_estimate_before_ageing(experience: PeriodExperience, plan: Rules, variances: StructuralVariances) -> float:
    """The mean estimate if all periods counted in full. What the ageing does to the total is meant, and stays."""
    ageless = _with_parameters(experience, 1.0, plan, variances, None)
    estimate = account_estimates(experience, 1.0, ageless).estimate
    return float(np.average(estimate, weights=experience.by_account(experience.reported_premium)))


def _warn_if_far(level: float, assumed: float, chance: float) -> None:
    if abs(level - assumed) > max(_FAR_FROM_EXPECTED * assumed, 2 * chance):
        warn_of_level(level, assumed)


def warn_of_level(level: float, assumed: float) -> None:
    warn(
        f"Total actual claims are {readable(level, 3)} times the expected ones, which is further from "
        f"{assumed:.3g} than chance explains.",
        "Check that the prior is a rate per unit of exposure for this response, and whether the periods need "
        f"{option('inflation')} or {option('development')}.",
        kind="level of the prior",
    )


def _warn_if_bounds_move_total(change: float) -> None:
    if abs(change - 1) > _NOTABLE_OFF_BALANCE:
        warn(
            f"The bounds on the modification move the portfolio's total by {change - 1:+.1%}.",
            f"To restore it within them, give {option('balance', 'actual')} or {option('balance', 'expected')}.",
            kind="bounds move the total",
        )


def _warn_if_total_drifts(ratio: float, experience: PeriodExperience, plan: Rules) -> None:
    """`ratio` is the corrected total, before any bounds, over the total of the claims."""
    assert plan.within_variance is not None
    variance = plan.within_variance * divide(experience.expected**2, experience.precision, 0.0).sum()
    chance = math.sqrt(variance) / experience.capped.sum()
    if abs(ratio - 1) > max(_NOTABLE_DRIFT, 2 * chance):
        warn(
            f"The corrected rates add up to {ratio - 1:+.1%} against the claims, which is more than chance explains. "
            "The accounts or the periods that weigh most have another level than the portfolio.",
            f"Check the prior and {option('inflation')}, or give {option('balance', 'actual')}.",
            kind="total drifts",
            money=abs(ratio - 1) * float(experience.gross.sum()),
        )
