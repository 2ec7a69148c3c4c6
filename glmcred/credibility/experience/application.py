"""A plan, applied to a loss run: each account's modification, and the tables that show it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, divide
from glmcred.credibility.experience.bounds import ModificationBounds, bounds_of
from glmcred.credibility.experience.cells import HistoryCells
from glmcred.credibility.experience.history import PeriodExperience, experience_of
from glmcred.credibility.experience.modification import AccountEstimates, account_estimates, interval
from glmcred.credibility.experience.periods import age_weights
from glmcred.credibility.experience.rules import Rules
from glmcred.credibility.experience.shares import with_share
from glmcred.data.levels import Coded, CodedPath


@dataclass(frozen=True, eq=False)
class AppliedPlan:
    """All that a rating rests on. Arrays are by account."""

    plan: Rules
    cells: HistoryCells
    last: Floats | None
    """The last modifications, with NaN for a new account."""
    estimates: AccountEstimates
    bounds: ModificationBounds
    modification: Floats

    @cached_property
    def experience(self) -> PeriodExperience:
        """It is several times the size of the cells, so a rating keeps it only once a worksheet has needed it."""
        return _experience(self.plan, self.cells)


def apply_plan(
    plan: Rules, cells: HistoryCells, last: Floats | None, unshared: PeriodExperience | None = None
) -> tuple[AppliedPlan, PeriodExperience]:
    """The modifications, and the experience behind them. `unshared` is that before the share, if it is at hand."""
    experience = _experience(plan, cells) if unshared is None else with_share(unshared, plan)
    estimates = account_estimates(experience, age_weights(plan, cells.period, len(cells.actual)), plan)
    bounds = bounds_of(cells, plan, last)
    modification = bounds.clip(plan.off_balance * estimates.estimate)
    return AppliedPlan(plan, cells, last, estimates, bounds, modification), experience


def new_modification(plan: Rules) -> float:
    """The modification of an account without experience. Bounds from a column are not known for it."""
    floor = plan.floor if isinstance(plan.floor, float) else 0.0
    ceiling = plan.ceiling if isinstance(plan.ceiling, float) else math.inf
    return min(max(plan.off_balance * plan.collective, floor), ceiling)


def account_columns(applied: AppliedPlan, experience: PeriodExperience, charged: Floats) -> dict[str, Floats]:
    """The columns of a rating's table. `charged` is each account's premium at the prior rates with their margins."""
    plan = applied.plan
    estimates = applied.estimates
    exposure = experience.by_account(experience.exposure)
    lower, upper = interval(estimates, plan)
    prior_rate = divide(charged, exposure)
    columns = {
        "exposure": exposure,
        "expected": experience.by_account(experience.expected),
        "actual": experience.by_account(experience.capped),
        "excess": experience.by_account(experience.excess),
        "weight": estimates.weight,
        "observed": np.where(estimates.weight > 0, estimates.observed, np.nan),
        "credibility": estimates.credibility,
        "estimate": estimates.estimate,
        "modification": applied.modification,
        "lower": applied.bounds.clip(plan.off_balance * lower),
        "upper": applied.bounds.clip(plan.off_balance * upper),
        "prior_rate": prior_rate,
        "rate": prior_rate * applied.modification,
    }
    if plan.split is not None:
        columns["primary"] = experience.by_account(experience.primary)
    if applied.last is not None:
        columns["last"] = applied.last
    return columns


def period_table(plan: Rules, experience: PeriodExperience) -> pd.DataFrame:
    """The worksheets' rows, by account and period. A column for a rule that the plan lacks is left out."""
    age_weight = age_weights(plan, experience.period, len(experience.expected))
    columns = {"exposure": experience.exposure, "premium": experience.premium}
    if plan.development is not None:
        columns["development"] = divide(experience.premium, experience.reported_premium)
    if plan.cap is not None:
        columns["share_below_cap"] = divide(experience.expected, experience.reported_premium)
    columns["expected"] = experience.expected
    if plan.inflation is not None:
        columns["inflation"] = experience.inflation
    columns["claims"] = experience.gross
    columns["excess"] = experience.excess
    columns["actual"] = experience.capped
    if plan.split is not None:
        columns["primary"] = experience.primary
    columns["observed"] = np.where(experience.precision > 0, experience.observed, np.nan)
    columns["age_weight"] = age_weight
    columns["weight"] = experience.precision * age_weight
    return pd.DataFrame(columns, index=_index(entries_of(plan, experience)), copy=True)


def has_one_rate(plan: Rules, experience: PeriodExperience) -> Bools:
    """For each entry, whether its weight and its ratio follow from its totals and its mean rate.

    At a power other than 1 they do only if its rows have the same rate.
    """
    share = divide(experience.expected, experience.reported_premium, 1.0)
    expected_rate = share * divide(experience.premium, experience.exposure, 1.0)
    weight_follows = np.isclose(experience.precision * expected_rate ** (plan.power - 1), experience.expected, 1e-12, 0)
    return weight_follows & np.isclose(experience.observed * experience.expected, experience.capped, 1e-12, 0)


def account_name(applied: AppliedPlan, place: int) -> str:
    return " / ".join(str(member.labels[member.codes[place]]) for member in applied.cells.groups.members)


def entries_of(plan: Rules, experience: PeriodExperience) -> CodedPath:
    """The account and the period of each entry of the experience."""
    accounts = experience.accounts
    members = [Coded(member.codes[accounts.codes], member.labels) for member in accounts.members]
    if plan.period is None or experience.period is None:
        return CodedPath(accounts.columns, accounts.codes[:0], tuple(members))
    return CodedPath((*accounts.columns, plan.period), accounts.codes[:0], (*members, experience.period))


def _index(entries: CodedPath) -> pd.Index:
    if len(entries.members) > 1:
        return entries.index
    return entries.index.take(entries.members[0].codes)


def _experience(plan: Rules, cells: HistoryCells) -> PeriodExperience:
    counts = (cells.exposure > 0) & (age_weights(plan, cells.period, len(cells.actual)) > 0)
    return with_share(experience_of(cells, plan, counts), plan)
