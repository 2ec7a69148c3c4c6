"""An experience plan, and the rating that it gives to a loss run."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.credibility.buhlmann_straub import BuhlmannStraub
from glmcred.credibility.common.arguments import option
from glmcred.credibility.common.results import LevelEstimates, kappa_note
from glmcred.credibility.common.variances import kappa_of
from glmcred.credibility.experience.application import (
    AppliedPlan,
    account_columns,
    apply_plan,
    new_modification,
    period_table,
)
from glmcred.credibility.experience.bounds import last_modifications
from glmcred.credibility.experience.bridge import LastRating, bridge_of
from glmcred.credibility.experience.claims import locate
from glmcred.credibility.experience.description import kappa_unit, plan_facts, rules_sentences
from glmcred.credibility.experience.estimation import EstimatedPlan, warn_of_level
from glmcred.credibility.experience.loss_run import LossRun, read_loss_run
from glmcred.credibility.experience.rules import Development, Rules
from glmcred.credibility.experience.worksheet import worksheet_of
from glmcred.data.levels import CodedPath
from glmcred.display import Summary, summarise
from glmcred.errors import DataError, ModelError, as_number, quoted
from glmcred.tariff.prior import Prior

_ACCOUNTS_OF_A_PORTFOLIO = 30
_FAR_FROM_THE_PLAN = 0.25


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(Rules):
    """An experience plan: all that is needed to rate one account, or a million, without estimating anything.

    `experience_rating` estimates one as its `plan`. Build one yourself from a filed manual. Each parameter is also an
    attribute.

    Parameters
    ----------
    group, period, response, ratio, exposure, power, inflation, decay
        As in `experience_rating`.
    prior : str, Fit, Tariff or callable, optional
        The existing rates. Without them, `rate` needs its own `prior`.
    cap : float or str, optional
        The most that one claim counts, in today's money, as a number or a column.
    share_below_cap : float, str or dict, optional
        With a cap, the share of expected claims that lies below it: a number, a column, or a table from the cap to its
        share. At a power above 1 the table goes by `cap / rate ** (power - 1)`, since claims grow with the rate.
    split : float, optional
        Each claim is primary up to this amount, and excess above it.
    primary_share, excess_weight : float, optional
        With a split, the share of expected claims that is primary, and the credibility of excess claims as a share of
        that of primary ones. They are the D-ratio and the weighting value of a workers' compensation plan.
    development : list, dict or str, optional
        The factors from reported to final claims, by age from 0 for the latest period, or a column. Older periods are
        fully reported. Factors by year become factors by age.
    weights : list of float, optional
        In place of `decay`, the weight of the latest period, of the one before, and so on. Older ones have none.
    floor, ceiling : float or str, optional
        The least and the greatest modification, as a number or a column. They overrule `limit_change`.
    limit_change : pair of float, optional
        The largest fall and the largest rise from the last modification, as shares. None leaves a side free.
    kappa : float
        The weight that earns a credibility of one half, or the ballast. By default it is the ratio of the variances.
    within_variance, between_variance : float, optional
        One of them, beside kappa, gives the modifications their intervals.
    collective, off_balance : float
        The estimate of an account without experience, and the factor on every estimate.
    collective_mse : float
        The mean squared error of the collective, which widens the intervals.
    as_of : optional
        The latest period of the rating that the plan comes from.
    needs_claims : bool
        Whether a loss run's rows are always totals. Otherwise, without `claims`, rows of exposure 1 are single claims.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> plan = gc.credibility.Plan(group="fleet", period="year", prior="expected", response="claims", kappa=20)
    >>> loss_run = pd.DataFrame({"fleet": "a", "year": [2023, 2024], "expected": 10, "claims": [18, 12]})
    >>> plan.rate(loss_run, as_of=2024).table["modification"].tolist()
    [1.25]
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        needs = {
            "share_below_cap": self.cap is not None,
            "primary_share": self.split is not None,
            "excess_weight": self.split is not None,
            "kappa": self.within_variance is None or self.between_variance is None,
        }
        lacking = [option(name) for name, is_needed in needs.items() if is_needed and getattr(self, name) is None]
        if lacking:
            raise ModelError(
                f"A plan estimates nothing, and this one lacks {', '.join(lacking)}.",
                "Give what it lacks, or let experience_rating estimate the plan from a portfolio.",
            )
        if self.kappa is None:
            object.__setattr__(self, "kappa", kappa_of(self.within_variance or 0.0, self.between_variance or 0.0))
        elif self.between_variance is None and self.within_variance is not None and self.kappa > 0:
            between = as_number("within_variance over kappa", self.within_variance / self.kappa)
            object.__setattr__(self, "between_variance", between)

    def rate(
        self,
        loss_run: Any,
        *,
        claims: Any = None,
        as_of: Any = None,
        last: Any = None,
        prior: Prior | None = None,
        inflation: Mapping[Any, float] | None = None,
        development: Development | None = None,
    ) -> "ExperienceRating":
        """Each account's modification. It is the same whichever other accounts are rated with it.

        Parameters
        ----------
        loss_run : DataFrame
            The accounts' exposure and claims, in the plan's columns: a frame, a DuckDB relation or a Spark DataFrame.
        claims : DataFrame, optional
            The single claims, as in `experience_rating`.
        as_of
            The latest period that the rating uses, from which ages count. A plan with periods needs it.
        last : ExperienceRating, Series, dict or DataFrame, optional
            The last rating, or its modifications by account. `limit_change` holds the accounts that are in it.
        prior : str, Fit, Tariff or callable, optional
            Existing rates in place of the plan's.
        inflation, development : optional
            Factors in place of the plan's, as in `experience_rating`. A new period needs new `inflation`, if the plan
            has any.

        Returns
        -------
        ExperienceRating
            Its `plan` is this one, with what was given anew.
        """
        if self.period is not None and as_of is None:
            raise ModelError(
                f"The plan has periods, so it needs {option('as_of')}: the latest period that this rating uses.",
                "Ages count from it, and not from an account's own last period.",
            )
        if prior is None and self.prior is None:
            raise ModelError("The plan holds no prior.", f"Give the existing rates as {option('prior')}.")
        anew: dict[str, Any] = {"prior": prior, "inflation": inflation}
        plan = replace(self, **{name: value for name, value in anew.items() if value is not None})
        run = read_loss_run(loss_run, claims, plan, as_of, development, estimating=False)
        rating = rating_of(Plan(**vars(run.rules)), run, last_of(last, run.cells.groups))
        _warn_if_far_from_the_plan(rating)
        return rating

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON, which every later release will open.

        Parameters
        ----------
        path : str or Path
            A file that ends in .json. It holds the prior, unless that is a function.
        """
        from glmcred.credibility.experience.plan_file import write_plan

        write_plan(self, path)

    def summary(self) -> Summary:
        """The rules and the parameters, as text that a notebook shows as a table."""
        return summarise("Experience plan", plan_facts(self), notes=[kappa_note(kappa_unit(self))])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """The plan that `Plan.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or Path
        The JSON file.

    Returns
    -------
    Plan
        A prior that was a fit comes back as its tariff.

    Examples
    --------
    >>> import glmcred as gc
    >>> gc.credibility.Plan(group="fleet", prior="expected", response="claims", kappa=20).save("plan.json")
    >>> gc.credibility.load_plan("plan.json").kappa
    20.0
    """
    from glmcred.credibility.experience.plan_file import read_plan

    return read_plan(path, Plan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExperienceRating(BuhlmannStraub):
    """The result of `experience_rating` and `Plan.rate`: the corrected rate is the prior rate times the modification.

    It also has the structural parameters of a `BuhlmannStraub` result. A variance that the plan lacks is NaN.

    Attributes
    ----------
    table : DataFrame
        By risk: `exposure`, the `expected` and `actual` claims that are compared, the `excess` above the cap, `weight`,
        `observed`, `credibility`, `estimate`, the `modification` with its 95% interval from `lower` to `upper`, and the
        mean `prior_rate` and corrected `rate`, both with the prior's margins and before its fees and limits. A split
        adds the `primary` claims, and `last=` the `last` modification.
    plan : Plan
        The plan that gives these modifications.
    off_balance : float
        The factor on every estimate, before the floor and the ceiling.
    new_modification : float
        That of a risk without experience: the collective, after the off-balance factor and the bounds.
    """

    plan: Plan
    off_balance: float
    new_modification: float
    _applied: AppliedPlan
    _totals: Mapping[str, float]
    _balance: str | None

    _title: ClassVar[str] = "Experience rating"
    _part: ClassVar[str] = "experience"

    def worksheet(self, account: Any) -> pd.DataFrame:
        """An account's periods, and the arithmetic from them to its modification.

        Parameters
        ----------
        account : object
            The account's label, or a tuple of labels.

        Returns
        -------
        DataFrame
            By period: `exposure`, the `premium` at the prior's expected cost, `expected`, the `claims` in today's
            money, the `excess` that the cap takes off, `actual`, `observed`, `age_weight`, `weight` and the plan's
            factors. It prints with the arithmetic, which `attrs["arithmetic"]` holds by name, formula and value.
        """
        accounts = self._applied.cells.groups
        labels = account if isinstance(account, tuple) else (account,)
        place = -1
        if len(labels) == len(accounts.columns):
            place = int(locate(pd.DataFrame([labels], columns=list(accounts.columns)), accounts)[0])
        if place < 0:
            raise DataError(
                f"'{' / '.join(accounts.columns)}' has no account {account!r}, only {quoted(accounts.index)}.",
                "An account without experience has no worksheet, and gets the new_modification.",
            )
        return worksheet_of(self._applied, place)

    def bridge(self, last: "ExperienceRating") -> pd.DataFrame:
        """Why each account's modification has changed since the last rating.

        Parameters
        ----------
        last : ExperienceRating
            The earlier rating.

        Returns
        -------
        DataFrame
            For each account of both: the `last` modification; then the factors for `revised_claims`, `prior_rates`
            with exposure and inflation, `ageing` with development, the `new_period`, the `plan`'s rules and parameters,
            and the bounds and `limits`, each after those before it; and their product, the `modification`.
        """
        if not isinstance(last, ExperienceRating):
            raise ModelError(f"A bridge starts from the last rating, not from a {type(last).__name__}.")
        periods = period_table(last.plan, last._applied.experience)
        return bridge_of(self._applied, LastRating(last.plan, last.table["modification"], periods))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the plan and the workbook.

        Parameters
        ----------
        folder : str or Path
            It gets experience.csv, the worksheets' rows as periods.csv, plan.json and experience.xlsx.
        """
        from glmcred.credibility.experience.saving import save_rating

        save_rating(self._applied, self.table, folder)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _facts(self) -> dict[str, object]:
        facts = {**self._totals, **super()._facts()}
        if self.plan.split is not None:
            facts["Primary share"] = self.plan.primary_share
            facts["Excess weight"] = self.plan.excess_weight
        facts["Off-balance factor"] = self.off_balance
        facts["Modification of a new risk"] = self.new_modification
        if self.plan.limit_change is not None and self._applied.last is None:
            facts["Limit on change"] = "not applied: no last modifications"
        elif self.plan.limit_change is not None:
            facts["New accounts, whose change has no limit"] = int(self.table["last"].isna().sum())
        return {label: value for label, value in facts.items() if not pd.isna(value)}

    @property
    def _base_rate(self) -> float:
        # So that the tariff's table holds the modifications themselves, within the plan's bounds.
        return 1.0

    def _steps(self) -> tuple[str, ...]:
        return rules_sentences(self.plan, self._balance)


def applied_plan_of(rating: ExperienceRating) -> AppliedPlan:
    """What a rating rests on, for its report and its files."""
    return rating._applied


def last_of(last: Any, accounts: CodedPath) -> Floats | None:
    """Each account's last modification, from the argument `last`."""
    if isinstance(last, ExperienceRating):
        last = last.table["modification"]
    return None if last is None else last_modifications(last, accounts)


def rating_of(
    plan: Plan, run: LossRun, last: Floats | None, estimated: EstimatedPlan | None = None
) -> ExperienceRating:
    """The plan, applied to the loss run. `estimated` is the plan's estimation, if that was on the same loss run."""
    applied, experience = apply_plan(plan, run.cells, last, estimated.unshared if estimated else None)
    shown = account_columns(applied, experience, run.charged)
    actual = float(shown["actual"].sum())
    expected = float(shown["expected"].sum())
    totals = {"Actual": actual, "Expected": expected, "Actual over expected": actual / expected}
    if plan.cap is not None:
        totals["Share below the cap"] = expected / float(experience.reported_premium.sum())
    premium = experience.by_account(experience.premium)
    totals["Mean modification"] = float(np.average(applied.modification, weights=premium))
    accounts = LevelEstimates(
        run.cells.groups.without_rows(), applied.modification, shown, {"response": shown["actual"]}
    )
    between_variance = math.nan if plan.between_variance is None else plan.between_variance
    assert plan.kappa is not None
    return ExperienceRating(
        plan=plan,
        collective=plan.collective,
        within_variance=math.nan if plan.within_variance is None else plan.within_variance,
        between_variance=between_variance,
        raw_between_variance=estimated.raw_between_variance if estimated else between_variance,
        kappa=plan.kappa,
        off_balance=plan.off_balance,
        new_modification=new_modification(plan),
        _levels=(accounts,),
        _new_rate=new_modification(plan),
        _prior=plan.prior,
        _unit=kappa_unit(plan),
        _applied=applied,
        _totals=totals,
        _balance=estimated.balance if estimated else None,
    )


def _warn_if_far_from_the_plan(rating: ExperienceRating) -> None:
    """One account may lie far from the collective. A whole portfolio that does has the wrong rates or unit."""
    estimates = rating._applied.estimates
    if np.count_nonzero(estimates.weight) < _ACCOUNTS_OF_A_PORTFOLIO:
        return
    observed = estimates.observed[estimates.weight > 0]
    share = estimates.weight[estimates.weight > 0] / estimates.weight.sum()
    level = float(share @ observed)
    chance = math.sqrt(share**2 @ (observed - level) ** 2)
    if abs(level - rating.collective) > max(_FAR_FROM_THE_PLAN * rating.collective, 4 * chance):
        warn_of_level(level, rating.collective)
