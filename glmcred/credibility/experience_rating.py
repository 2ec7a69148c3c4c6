"""Experience rating: existing rates, corrected by each risk's own claims."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from scipy.special import gammaincinv

from glmcred.arrays import Floats, divide
from glmcred.credibility.buhlmann_straub import BuhlmannStraub, structural_parameters
from glmcred.credibility.common.arguments import group_columns
from glmcred.credibility.common.panel import weight_unit
from glmcred.credibility.common.results import LevelEstimates, estimate_columns
from glmcred.credibility.common.structural_parameters import Assumptions, estimate_structure
from glmcred.credibility.common.variances import CredibilityEstimates, shrink
from glmcred.credibility.experience.bounds import Bounds
from glmcred.credibility.experience.cells import Columns, read_cells
from glmcred.credibility.experience.engine import engine_experience
from glmcred.credibility.experience.history import Adjustments, Experience, experience_of
from glmcred.data.engine import engine_of
from glmcred.display import readable
from glmcred.errors import DataError, ModelError, diverted_warnings, require_choice, warn
from glmcred.tariff.core.record import TREND
from glmcred.tariff.prior import Prior, margins_of, warn_of_cancelled_loadings

_FAR_FROM_EXPECTED = 0.1
_NOTABLE_OFF_BALANCE = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExperienceRating(BuhlmannStraub):
    """The result of `experience_rating`: the corrected rate is the prior rate times the modification.

    It also has the structural parameters of a `BuhlmannStraub` result.

    Attributes
    ----------
    table : DataFrame
        By risk: `exposure`, the `expected` and `actual` claims that are compared, the `excess` above the cap, `weight`,
        `observed`, `credibility`, `estimate`, the `modification` with its 95% interval from `lower` to `upper`, and the
        mean `prior_rate` and corrected `rate`, both with the prior's margins and before its fees and limits.
    off_balance : float
        The factor on every estimate, before the floor and the ceiling.
    new_modification : float
        That of a risk without experience: the collective, after the off-balance factor and the bounds.
    """

    off_balance: float
    new_modification: float
    _figures: Mapping[str, object]
    _rules: tuple[str, ...]

    _title: ClassVar[str] = "Experience rating"
    _part: ClassVar[str] = "experience"

    def _facts(self) -> dict[str, object]:
        final = {"Off-balance factor": self.off_balance, "Modification of a new risk": self.new_modification}
        return {**self._figures, **super()._facts(), **final}

    def _steps(self) -> tuple[str, ...]:
        return self._rules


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
    cap: float | None = None,
    share_below_cap: float | str | None = None,
    inflation: Mapping[Any, float] | None = None,
    development: Mapping[Any, float] | None = None,
    decay: float = 1.0,
    floor: float | None = None,
    ceiling: float | None = None,
    balance: Literal["expected", "actual"] | None = None,
    collective: float | None = None,
    within_variance: float | str | None = None,
    between_variance: float | str = "unbiased",
    kappa: float | None = None,
) -> ExperienceRating:
    """A modification of existing rates for each group, from its actual and expected claims.

    The model is that of `buhlmann_straub`, with the rules of an experience rating plan.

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
    cap : float, optional
        The most that one claim counts, in today's money. Without `claims`, each row is one claim and has exposure 1.
    share_below_cap : float or str, optional
        The share of expected claims that lies below the cap, as a number or a column. By default it is the portfolio's
        capped claims over its uncapped ones.
    inflation : dict, optional
        For every period, the factor that brings its amounts to the money of the prior. The prior's margin named "trend"
        then counts as expected cost.
    development : dict, optional
        For every period, the factor from reported to final claims.
    decay : float
        The weight of a period against the one that is numbered 1 higher: above 0, and at most 1.
    floor, ceiling : float, optional
        The least and the greatest modification.
    balance : {"expected", "actual"}, optional
        Makes the corrected rates add up to what the existing ones do, or to the level of the actual claims.
    collective : float, optional
        The factor on the prior rates for a risk without experience. 1 trusts the level of the existing rates, and with
        `kappa` allows a single risk to be rated. By default it is estimated.
    within_variance : float or str, optional
        As in `buhlmann_straub`. With `claims`, "poisson" means that the number of claims is Poisson, and the variance
        comes from the squares of the capped amounts.
    between_variance, kappa
        As in `buhlmann_straub`.

    Returns
    -------
    ExperienceRating
        Each risk's modification, with its interval and its corrected rate.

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
    if prior is None:
        raise ModelError("Experience rating needs prior=, the existing rates. Without any, use buhlmann_straub.")
    if balance is not None:
        require_choice("balance", balance, ("expected", "actual"))
    given = Assumptions(collective, within_variance, between_variance, kappa, of_totals=response is not None)
    bounds = Bounds.of(floor, ceiling)
    adjust = Adjustments(
        cap=cap, share_below_cap=share_below_cap, inflation=inflation, development=development, decay=decay
    )
    columns = Columns(
        groups=group_columns("group", group),
        period=period,
        response=response,
        ratio=ratio,
        exposure=exposure,
        prior=prior,
        power=power,
        share_below_cap=share_below_cap if isinstance(share_below_cap, str) else None,
        # Inflation brings the claims to the prior's money, which is what the prior's trend did for its own rates.
        margins=frozenset([] if inflation is None else [TREND]),
    )
    experience = _read(data, columns, claims, adjust)
    charged = experience.premium
    if (margins := margins_of(prior)) - columns.margins:
        with diverted_warnings():
            charged = _read(data, replace(columns, margins=margins), claims, adjust).premium
    if balance != "expected":
        warn_of_cancelled_loadings(prior)
    if within_variance == "poisson" and claims is not None:
        given = replace(given, within_variance=_compound_poisson(experience))
    given.check_power(power)
    return _rate(experience, charged, columns, given, adjust, bounds, balance)


def _read(data: Any, columns: Columns, claims: Any, adjust: Adjustments) -> Experience:
    if engine_of(data) or engine_of(claims):
        return engine_experience(data, columns, claims, adjust)
    return experience_of(read_cells(data, columns, claims, capping=adjust.cap is not None), adjust, columns.power)


def _compound_poisson(experience: Experience) -> float:
    if experience.compound_variance is None:
        raise ModelError(
            'within_variance="poisson" takes the variance from the single claims, but they add up to less than the '
            "history's totals. Give every claim, or leave within_variance out."
        )
    return experience.compound_variance


def _rate(
    experience: Experience,
    charged: Floats,
    columns: Columns,
    given: Assumptions,
    adjust: Adjustments,
    bounds: Bounds,
    balance: str | None,
) -> ExperienceRating:
    """`charged` is each group's premium at the prior rates with their margins."""
    plain = experience.plain
    if not plain.response.any() and (given.collective is None or balance == "actual"):
        raise DataError(
            f"The history has no claims in '{columns.measured}', so the collective's rate would be 0. Check the "
            "column, or give collective=1 and kappa=."
        )
    if given.collective is not None and given.collective <= 0:
        raise ModelError(f"collective is a factor on the prior rates, so it cannot be {given.collective}.")
    # The variances come from the undiscounted history: the estimators are unbiased only under the true weights.
    structure = estimate_structure(plain, given)
    shrunk = shrink(experience.observed, experience.weight, structure, given.collective)
    level = float(plain.response.sum() / experience.expected.sum())
    _warn_if_far(level, given.collective or 1.0, math.sqrt(structure.within_variance / plain.weight.sum()))

    target = {"expected": 1.0, "actual": level}.get(balance or "")
    factor = 1.0 if target is None else bounds.off_balance(shrunk.estimate, experience.premium, target)
    modification, lower, upper = (
        bounds.clip(factor * values) for values in (shrunk.estimate, *_interval(shrunk, columns.power))
    )
    if balance is None:
        _warn_if_bounds_move_total(float(experience.premium @ modification / (experience.premium @ shrunk.estimate)))
    new = min(max(factor * shrunk.collective, bounds.floor), bounds.ceiling)
    figures = {
        "Actual": float(plain.response.sum()),
        "Expected": float(experience.expected.sum()),
        "Actual over expected": level,
        **({} if adjust.cap is None else {"Share below the cap": experience.share_below_cap}),
        "Mean modification": float(np.average(modification, weights=experience.premium)),
    }
    unit = weight_unit(columns.measured, columns.exposure, columns.prior, columns.power)
    return ExperienceRating(
        **structural_parameters(structure, shrunk.collective),
        off_balance=factor,
        new_modification=new,
        _levels=(_estimates(experience, charged, shrunk, modification, lower, upper),),
        _new_rate=new,
        _prior=columns.prior,
        _unit=unit + ", capped" * (adjust.cap is not None and columns.power != 2),
        _figures=figures,
        _rules=_rules(adjust, experience.share_below_cap, bounds, balance, factor),
    )


def _interval(shrunk: CredibilityEstimates, power: float) -> tuple[Floats, Floats]:
    """The central 95% of a gamma law with the estimate as its mean.

    Its variance is the mean squared error, scaled as in the conjugate posterior: a worse risk is known less well.
    For Poisson counts and a known collective this is the exact posterior.
    """
    variance = shrunk.mse * (shrunk.estimate / shrunk.collective) ** power
    uncertain = (variance > 0) & (shrunk.estimate > 0)
    shape = np.where(uncertain, divide(shrunk.estimate**2, variance), 1.0)
    lower, upper = (np.where(uncertain, gammaincinv(shape, tail) / shape, 1.0) for tail in (0.025, 0.975))
    return shrunk.estimate * lower, shrunk.estimate * upper


def _estimates(
    experience: Experience,
    charged: Floats,
    shrunk: CredibilityEstimates,
    modification: Floats,
    lower: Floats,
    upper: Floats,
) -> LevelEstimates:
    plain = experience.plain
    estimates = estimate_columns(experience.weight, experience.observed, *shrunk[1:])
    del estimates["mse"]
    prior_rate = divide(charged, plain.exposure)
    shown = {
        "exposure": plain.exposure,
        "expected": experience.expected,
        "actual": plain.response,
        "excess": experience.excess,
        **estimates,
        "modification": modification,
        "lower": lower,
        "upper": upper,
        "prior_rate": prior_rate,
        "rate": prior_rate * modification,
    }
    return LevelEstimates(plain.groups, modification, shown, {"response": plain.response})


def _warn_if_far(level: float, assumed: float, chance: float) -> None:
    """`chance` is the standard deviation that the claims process alone gives the portfolio's level."""
    if abs(level - assumed) > max(_FAR_FROM_EXPECTED * assumed, 2 * chance):
        warn(
            f"Total actual claims are {readable(level, 3)} times the expected ones, which is further from "
            f"{assumed:g} than chance explains. Check that the prior is a rate per unit of exposure for this "
            "response, and whether the periods need inflation= or development=."
        )


def _warn_if_bounds_move_total(change: float) -> None:
    if abs(change - 1) > _NOTABLE_OFF_BALANCE:
        warn(
            f"The floor and the ceiling move the portfolio's total by {change - 1:+.1%}. To restore it within them, "
            'give balance="actual" or balance="expected".'
        )


def _rules(adjust: Adjustments, share: float, bounds: Bounds, balance: str | None, factor: float) -> tuple[str, ...]:
    """What was done, for the tariff's record."""

    def by_period(factors: Mapping[Any, float] | None) -> str:
        return ", ".join(f"{key}: {value:g}" for key, value in ({} if factors is None else factors).items())

    rules = {
        f"inflation factors {by_period(adjust.inflation)}": adjust.inflation is not None,
        f"development factors {by_period(adjust.development)}": adjust.development is not None,
        f"claims capped at {readable(adjust.cap)}, expected claims cut to {share:.1%}": adjust.cap is not None,
        f"each period weighs {adjust.decay:g} of the next": adjust.decay < 1,
        f"floor {bounds.floor:g}": bounds.floor > 0,
        f"ceiling {bounds.ceiling:g}": math.isfinite(bounds.ceiling),
        f"balanced to the {balance} total by the factor {readable(factor, 6)}": balance is not None,
    }
    applied = [rule for rule, applies in rules.items() if applies]
    return (f"Experience rules: {'; '.join(applied)}.",) if applied else ()
