"""The account that the workbook's live sheet starts with, so that its user sees how a loss run is typed."""

import math
from typing import Any, NamedTuple

import numpy as np

from glmcred.arrays import Bools, Floats, divide
from glmcred.credibility.experience.application import AppliedPlan, account_name, has_one_rate, period_table
from glmcred.credibility.experience.bounds import floors_and_ceilings
from glmcred.credibility.experience.rules import plain_period

_MOST_CLAIMS = 8
"""So few that whoever types another account sees them all, and leaves none behind."""


class QuoteExample(NamedTuple):
    """The values of the sheet's cells, by the names of its fields."""

    lines: dict[str, Any]
    periods: list[dict[Any, Any]]
    claims: list[dict[str, Any]]


def example_of(applied: AppliedPlan) -> QuoteExample:
    """The account with the most weight among those that the sheet can hold exactly; or else empty rows."""
    plan = applied.plan
    cells = applied.cells
    experience = applied.experience
    lines = {"as_of": "" if plan.as_of is None else plan.as_of}
    is_exact = has_one_rate(plan, experience)
    is_cut = _claims_that_are_cut(applied)
    cut_claims: Floats = np.zeros(len(is_exact))
    if cells.claims is not None:
        cut_claims = cells.claims.total(is_cut.astype(np.float64))
    else:
        # Rows that were capped and pooled have left no single claims to list.
        is_exact &= experience.gross == experience.primary
    fits = (experience.by_account(1.0 - is_exact) == 0) & (experience.by_account(cut_claims) <= _MOST_CLAIMS)
    if not fits.any():
        return QuoteExample(lines, [], [])

    place = int(np.where(fits, applied.estimates.weight, -1.0).argmax())
    is_own = (cells.groups.codes == place) & (cells.exposure > 0)
    rate = divide(cells.premium, cells.exposure)
    periods = period_table(plan, experience.only(is_own)).to_dict("records")
    for entry, row in zip(np.flatnonzero(is_own), periods, strict=True):
        row["period"] = _period_of(applied, entry)
        row["rate"] = rate[entry]
        row["total"] = cells.actual[entry]
        row["cap"] = experience.cap[entry]
        row["share"] = row.get("share_below_cap")
    claims = []
    if cells.claims is not None:
        listed = is_cut & is_own[cells.claims.cell]
        for entry, amount in zip(cells.claims.cell[listed], cells.claims.amount[listed], strict=True):
            claims.append({"period": _period_of(applied, entry), "amount": amount})
    return QuoteExample(lines | _account_lines(applied, place), periods, claims)


def _claims_that_are_cut(applied: AppliedPlan) -> Bools:
    """For each single claim, whether the plan caps or splits it."""
    claims = applied.cells.claims
    if claims is None:
        return np.zeros(0, dtype=bool)
    limit = np.minimum(applied.experience.cap, applied.plan.split or np.inf) / applied.experience.inflation
    return np.asarray(claims.amount > limit[claims.cell])


def _period_of(applied: AppliedPlan, entry: Any) -> object:
    period = applied.cells.period
    return "all" if period is None else plain_period(period.keys[period.codes[entry]])


def _account_lines(applied: AppliedPlan, place: int) -> dict[str, Any]:
    bounds = floors_and_ceilings(applied.cells, applied.plan)
    weight, observed, observed_primary, credibility, estimate = (float(each[place]) for each in applied.estimates)
    last = math.nan if applied.last is None else float(applied.last[place])
    return {
        "account": account_name(applied, place),
        "last": "" if math.isnan(last) else last,
        "floor": float(bounds.low[place]),
        "ceiling": float(bounds.high[place]),
        "total_weight": weight,
        "mean_observed": observed,
        "mean_primary": observed_primary,
        "credibility": credibility,
        "estimate": estimate,
        "balanced": estimate * applied.plan.off_balance,
        "check": "OK",
        "modification": float(applied.modification[place]),
    }
