"""The bridge from last year's modifications to this year's, by changing one thing at a time."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, Ints, divide
from glmcred.credibility.common.arguments import option
from glmcred.credibility.common.panel import weighted_means
from glmcred.credibility.experience.application import AppliedPlan, entries_of
from glmcred.credibility.experience.bounds import last_modifications
from glmcred.credibility.experience.cells import HistoryColumns
from glmcred.credibility.experience.claims import locate
from glmcred.credibility.experience.history import PeriodExperience, experience_of
from glmcred.credibility.experience.modification import estimates_from
from glmcred.credibility.experience.periods import age_weights, later_than
from glmcred.credibility.experience.rules import Rules, period_number
from glmcred.credibility.experience.shares import with_share
from glmcred.errors import ModelError, listed

CAUSES = ("revised_claims", "prior_rates", "ageing", "new_period", "plan", "limits")
NO_BRIDGE = "no bridge"
"""The kind of the error for two ratings that no bridge can join."""


class LastRating(NamedTuple):
    """What a bridge needs of the last rating, which is also what a saved rating holds."""

    plan: Rules
    modification: "pd.Series[float]"
    periods: pd.DataFrame
    """The worksheets' rows, indexed by account and period."""


class _Observations(NamedTuple):
    """Periods of accounts, each with its weight and its ratios."""

    account: Ints
    weight: Floats
    observed: Floats
    observed_primary: Floats

    def only(self, kept: Bools) -> "_Observations":
        return _Observations(self.account[kept], self.weight[kept], self.observed[kept], self.observed_primary[kept])

    def joined(self, other: "_Observations") -> "_Observations":
        return _Observations._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    def unbounded_modification(self, plan: Rules, accounts: int) -> Floats:
        weight, observed = weighted_means(self.account, self.observed, self.weight, accounts)
        _, observed_primary = weighted_means(self.account, self.observed_primary, self.weight, accounts)
        return plan.off_balance * estimates_from(weight, observed, observed_primary, plan).estimate


def bridge_of(applied: AppliedPlan, last: LastRating) -> pd.DataFrame:
    """For each account of both ratings: its last modification, a factor for each of `CAUSES`, and its new one."""
    _require_comparable(applied, last.plan)
    accounts = applied.cells.groups
    stages = [each.unbounded_modification(last.plan, accounts.size) for each in _stages(applied, last)]
    stages.append(applied.plan.off_balance * applied.estimates.estimate)
    factors = [divide(after, before, 1.0) for before, after in pairwise(stages)]
    last_modification = last_modifications(last.modification, accounts)
    # What the bounds take off now, against what they took off then.
    factors.append(divide(applied.modification, stages[-1], 1.0) * stages[0] / last_modification)
    columns = {"last": last_modification, **dict(zip(CAUSES, factors, strict=True))}
    table = pd.DataFrame({**columns, "modification": applied.modification}, index=accounts.index)
    return table[~np.isnan(last_modification)]


def _stages(applied: AppliedPlan, last: LastRating) -> list[_Observations]:
    """The experience as it was, and after each of the first four causes. The last plan's parameters rate them all."""
    plan = applied.plan
    cells = applied.cells
    assert cells.period is not None

    def under(rules: Rules) -> PeriodExperience:
        # A period that had no factor then had no weight then.
        return with_share(experience_of(cells, rules, np.zeros(len(cells.actual), dtype=bool)), rules)

    def observations(rules: Rules) -> _Observations:
        experience = under(rules)
        weight = experience.precision * age_weights(rules, cells.period, len(cells.actual))
        return _Observations(cells.groups.codes, weight, experience.observed, experience.observed_primary)

    old_rules = under(last.plan)
    entries = entries_of(plan, old_rules)
    keys = last.periods.index.to_frame(index=False).set_axis(list(entries.columns), axis=1)
    entry = locate(keys, entries)
    account = locate(keys, cells.groups)
    weight, expected, actual = (last.periods[name].to_numpy(float) for name in ("weight", "expected", "actual"))
    primary = actual if last.plan.split is None else last.periods["primary"].to_numpy(float)

    def with_claims(capped: Floats, primary: Floats) -> _Observations:
        return _Observations(account, weight, divide(capped, expected, 0.0), divide(primary, expected, 0.0))

    is_renewed = account >= 0
    is_kept = entry >= 0
    as_it_was = with_claims(actual, primary)
    revised = with_claims(
        np.where(is_kept, old_rules.capped[entry], actual), np.where(is_kept, old_rules.primary[entry], primary)
    )
    # A period that the loss run no longer has stays as it was, until the ageing drops it.
    dropped = as_it_was.only(is_renewed & ~is_kept)
    is_old = ~later_than(cells.period, last.plan.as_of)[cells.period.codes]
    at_new_rates = replace(last.plan, inflation=plan.inflation)
    aged = observations(replace(at_new_rates, as_of=plan.as_of, development=plan.development))
    return [
        as_it_was.only(is_renewed),
        revised.only(is_renewed),
        observations(at_new_rates).only(is_old).joined(dropped),
        aged.only(is_old),
        aged,
    ]


def _require_comparable(applied: AppliedPlan, last: Rules) -> None:
    """This year's cells are rated by last year's plan too, so both plans must read a loss run alike."""
    plan = applied.plan
    if plan.period is None or last.period is None:
        raise ModelError(
            "A bridge needs two ratings with periods.", f"Give {option('period')} to both.", kind=NO_BRIDGE
        )
    new = HistoryColumns.of(plan)
    old = HistoryColumns.of(last)
    agreements = {
        "the number of the accounts' columns": len(new.groups) == len(old.groups),
        "the power": new.power == old.power,
        "the column of shares": new.share_below_cap == old.share_below_cap,
        "the column of development factors": new.development == old.development,
        "the column of caps": "cap" in new.limits or "cap" not in old.limits,
    }
    differences = [name for name, agrees in agreements.items() if not agrees]
    if differences:
        raise ModelError(
            f"The two plans differ in {listed(differences)}, so the one cannot rate the other's loss run.",
            "Rate last year's loss run by this year's plan, and bridge from that.",
            kind=NO_BRIDGE,
        )
    if period_number(last.as_of) > period_number(plan.as_of):
        raise ModelError(
            f"The last rating is as of {last.as_of}, which is after this one's {plan.as_of}.",
            "Bridge from the earlier rating to the later.",
            kind=NO_BRIDGE,
        )
