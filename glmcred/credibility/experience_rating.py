"""Experience rating: estimating a plan from a portfolio, and applying it to the same portfolio."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from glmcred.credibility.experience.bounds import bounds_of
from glmcred.credibility.experience.estimation import estimate_plan
from glmcred.credibility.experience.history import experience_of
from glmcred.credibility.experience.loss_run import draft_plan, read_loss_run
from glmcred.credibility.experience.rules import Development
from glmcred.credibility.plan import ExperienceRating, Plan, last_of, rating_of
from glmcred.tariff.prior import Prior, warn_of_cancelled_loadings


def experience_rating(
    data: Any,
    *,
    group: str | Sequence[str],
    prior: Prior,
    period: str | None = None,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    power: float = 1.0,
    claims: Any = None,
    cap: float | str | None = None,
    share_below_cap: float | str | Mapping[float, float] | None = None,
    inflation: Mapping[Any, float] | None = None,
    development: Development | None = None,
    decay: float = 1.0,
    floor: float | str | None = None,
    ceiling: float | str | None = None,
    balance: Literal["expected", "actual"] | None = None,
    collective: float | None = None,
    within_variance: float | str | None = None,
    between_variance: float | str = "unbiased",
    kappa: float | None = None,
    split: float | None = None,
    primary_share: float | None = None,
    excess_weight: float | None = None,
    weights: Sequence[float] | None = None,
    limit_change: tuple[float | None, float | None] | None = None,
    as_of: Any = None,
    last: Any = None,
) -> ExperienceRating:
    """A modification of existing rates for each group, from its actual and expected claims.

    It estimates a `Plan` from the portfolio and applies it. The model is that of `buhlmann_straub`.

    Parameters
    ----------
    data
        As in `buhlmann_straub`.
    group : str or list of str
        The column that names the risk, such as a fleet, or several that do so together.
    prior : str, Fit, Tariff or callable
        The existing rates per unit of exposure, as in `buhlmann_straub`. Expected claims are without a tariff's
        margins, fees and limits, and the corrected rates carry them.
    period : str, optional
        The column of years. A risk's rows in one period are summed into one observation. Without it each row is one.
    response, ratio, exposure, power
        As in `buhlmann_straub`.
    claims : DataFrame, optional
        Single claims, with the `group` and `period` columns and the amount under the name `response`. If `data` has
        that column too, it holds the totals, and `claims` may list only the large ones.
    cap : float or str, optional
        The most that one claim counts, in today's money, as a number or a column. Without `claims`, each row is one
        claim and has exposure 1.
    share_below_cap : float, str or dict, optional
        The share of expected claims that lies below the cap, as in `Plan`. By default it is the portfolio's capped
        claims over its uncapped ones. It then follows the cap where that is a column, and the rate at a power above 1.
    inflation : dict, optional
        For every period, the factor that brings its amounts to the money of the prior. The prior's margin named "trend"
        then counts as expected cost.
    development : dict, list or str, optional
        The factor from reported to final claims: for every period, in a list from the latest period back, or a column.
    decay : float
        The weight of a period against the one that is numbered 1 higher: above 0, and at most 1.
    floor, ceiling : float or str, optional
        The least and the greatest modification, as a number or a column.
    balance : {"expected", "actual"}, optional
        Makes the corrected rates add up to what the existing ones do, or to the level of the actual claims. A tariff
        whose level comes from a spec's `[level]` has "expected" by default, unless `collective` is given.
    collective : float, optional
        The factor on the prior rates for a risk without experience. 1 trusts the level of the existing rates, and with
        `kappa` allows a single risk to be rated. By default it is estimated.
    within_variance : float or str, optional
        As in `buhlmann_straub`. With `claims`, "poisson" means that the number of claims is Poisson, and the variance
        comes from the squares of the capped amounts.
    between_variance, kappa
        As in `buhlmann_straub`.
    split, primary_share, excess_weight : float, optional
        As in `Plan`. By default the primary share is the portfolio's, and the excess weight comes from regressing later
        periods on earlier ones.
    weights, limit_change
        As in `Plan`.
    as_of : optional
        The latest period that the rating uses, from which ages count. By default it is the latest with exposure.
    last : ExperienceRating, Series, dict or DataFrame, optional
        As in `Plan.rate`.

    Returns
    -------
    ExperienceRating
        Each risk's modification, with its interval and its corrected rate, and the plan.

    Notes
    -----
    At a power other than 1, a row's weight is its exposure times the expected rate to the power `2 - power` (Bühlmann
    and Gisler 2005, section 4.13; Ohlsson 2008). Above 1, risks with higher rates have larger claims, so the share
    below the cap is estimated in up to five bands of `cap / rate ** (power - 1)`, as it is for caps from a column. An
    account has the bounds of its latest period.

    The variances are estimated before decay and weights, since their estimators are unbiased only under the true
    weights. The off-balance factor is solved together with the bounds and the limit on change. Without `balance`, it
    undoes what a split, or a cap with bands or at another power, would do to the total; a given `collective` leaves it
    at 1.

    The interval is that of a gamma distribution with the estimate as its mean, and the mean squared error times
    `(estimate / collective) ** power` as its variance. For Poisson counts and a known collective it is exact.

    A warning comes if the bounds move the total by over 1%; and, where chance does not explain it, if the claims lie
    over 10% from the expected ones, or the corrected total over 5% from the claims.

    Examples
    --------
    >>> import glmcred as gc
    >>> import pandas as pd
    >>> fleets = pd.DataFrame({"fleet": ["a", "b"], "claims": [30, 10], "years": 200, "frequency": 0.1})
    >>> columns = {"group": "fleet", "prior": "frequency", "response": "claims", "exposure": "years"}
    >>> rating = gc.credibility.experience_rating(fleets, **columns, within_variance="poisson", kappa=20)
    >>> rating.table["modification"].round(2).tolist()
    [1.25, 0.75]
    """
    draft, given = draft_plan(
        group=group,
        prior=prior,
        period=period,
        response=response,
        ratio=ratio,
        exposure=exposure,
        power=power,
        cap=cap,
        share_below_cap=share_below_cap,
        split=split,
        primary_share=primary_share,
        excess_weight=excess_weight,
        inflation=inflation,
        decay=decay,
        weights=weights,
        floor=floor,
        ceiling=ceiling,
        limit_change=limit_change,
        needs_claims=claims is not None,
        balance=balance,
        collective=collective,
        within_variance=within_variance,
        between_variance=between_variance,
        kappa=kappa,
    )
    run = read_loss_run(data, claims, draft, as_of, development, estimating=True)
    if balance != "expected":
        warn_of_cancelled_loadings(prior)
    last_modification = last_of(last, run.cells.groups)
    experience = experience_of(run.cells, run.rules)
    bounds = bounds_of(run.cells, run.rules, last_modification)
    single_claims = None if claims is None else run.cells.claims
    estimated = estimate_plan(experience, run.rules, given, balance, bounds, single_claims)
    plan = Plan(**vars(estimated.rules))
    return rating_of(plan, run, last_modification, estimated)
