"""The rules and the parameters of an experience plan, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmcred.credibility.common.arguments import group_columns, option
from glmcred.data.columns import require_one_response
from glmcred.data.keys import level_key
from glmcred.errors import ModelError, as_number, require_flag, require_name
from glmcred.tariff.prior import Prior, check_prior

Period: TypeAlias = int | float | str
Development: TypeAlias = Mapping[Any, float] | Sequence[float] | str

_HIGHEST_POWER = 10
_FIRST_YEAR = 1000
"""Keys of development factors that all lie above this are years, and not ages."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Rules:
    """The fields of a `Plan`, which describes them. Until a plan is estimated, its parameters may be None."""

    group: str | Sequence[str]
    prior: Prior | None = None
    period: str | None = None
    response: str | None = None
    ratio: str | None = None
    exposure: str | None = None
    power: float = 1.0
    cap: float | str | None = None
    share_below_cap: float | str | Mapping[float, float] | None = None
    split: float | None = None
    primary_share: float | None = None
    excess_weight: float | None = None
    inflation: Mapping[Any, float] | None = None
    development: Development | None = None
    decay: float = 1.0
    weights: Sequence[float] | None = None
    floor: float | str | None = None
    ceiling: float | str | None = None
    limit_change: tuple[float | None, float | None] | None = None
    kappa: float | None = None
    within_variance: float | None = None
    between_variance: float | None = None
    collective: float = 1.0
    collective_mse: float = 0.0
    off_balance: float = 1.0
    as_of: Any = None
    needs_claims: bool = False

    def __post_init__(self) -> None:
        checked = {
            **_checked_columns(self),
            **_checked_cap(self),
            **_checked_split(self),
            **_checked_periods(self),
            **_checked_bounds(self),
            **_checked_parameters(self),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def groups_of(rules: Rules) -> tuple[str, ...]:
    """The columns that name an account."""
    return group_columns("group", rules.group)


def column_or_none(rule: object) -> str | None:
    """The column that a rule names, if it is given by column."""
    return rule if isinstance(rule, str) else None


def counted_share(rules: Rules) -> float:
    """The share of expected claims that a split plan believes as it does primary ones: D + W (1 - D). Else 1."""
    if rules.primary_share is None or rules.excess_weight is None:
        return 1.0
    return rules.primary_share + rules.excess_weight * (1 - rules.primary_share)


def period_number(period: object) -> float:
    """A period as a number, such as a year; NaN if it is none."""
    try:
        number = float(level_key(period).replace("_", "x"))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def plain_period(period: object) -> Period:
    """A period as a number where that loses nothing of its spelling, and otherwise as text."""
    key = level_key(period)
    number = period_number(key)
    if math.isnan(number) or level_key(number) != key:
        return key
    return int(number) if number.is_integer() else number


def checked_factors(argument: str, factors: object) -> dict[Period, float]:
    if not isinstance(factors, Mapping | pd.Series):
        raise ModelError(f"{option(argument)} takes a factor for each period, such as {{2023: 1.1, 2024: 1.05}}.")
    return {plain_period(key): as_number(f"{argument} for {key}", value, above=0) for key, value in factors.items()}


def by_age(factors: Mapping[Period, float], as_of: float) -> dict[Period, float]:
    """Factors by period as factors by age, which is `as_of` less the period."""
    ages = {as_of - period_number(period): factor for period, factor in factors.items()}
    return {plain_period(round(age, 9)): ages[age] for age in sorted(age for age in ages if age >= 0)}


def _optional(argument: str, value: object, **limits: Any) -> float | None:
    return None if value is None else as_number(argument, value, **limits)


def _number_or_column(argument: str, value: object, **limits: Any) -> float | str | None:
    return value if isinstance(value, str) else _optional(argument, value, **limits)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _checked_columns(rules: Rules) -> dict[str, object]:
    groups = groups_of(rules)
    require_one_response(rules.response, rules.ratio)
    for argument in ("period", "exposure"):
        if not isinstance(getattr(rules, argument), Real):
            require_name(argument, getattr(rules, argument))
    if rules.period in groups:
        raise ModelError(f"'{rules.period}' cannot be both the group and the period.")
    check_prior(rules.prior)
    require_flag("needs_claims", rules.needs_claims)
    return {
        "group": groups[0] if len(groups) == 1 else groups,
        "power": as_number("power", rules.power, at_least=0, at_most=_HIGHEST_POWER),
        "needs_claims": bool(rules.needs_claims),
    }


def _checked_cap(rules: Rules) -> dict[str, object]:
    cap = _number_or_column("cap", rules.cap, above=0)
    share = rules.share_below_cap
    if share is not None and cap is None:
        raise ModelError(f"{option('share_below_cap')} needs {option('cap')}.", "Give the cap, or leave the share out.")
    if not isinstance(share, Mapping):
        return {"cap": cap, "share_below_cap": _number_or_column("share_below_cap", share, above=0, at_most=1)}
    if not share:
        raise ModelError("share_below_cap is an empty table.", "Give a share for at least one cap.")
    table = {
        as_number("Each cap in share_below_cap", key, above=0): as_number("share_below_cap", value, above=0, at_most=1)
        for key, value in share.items()
    }
    return {"cap": cap, "share_below_cap": dict(sorted(table.items()))}


def _checked_split(rules: Rules) -> dict[str, object]:
    split = _optional("split", rules.split, above=0)
    for argument in ("primary_share", "excess_weight"):
        if split is None and getattr(rules, argument) is not None:
            raise ModelError(f"{option(argument)} needs {option('split')}.", "Give the split point, or leave it out.")
    return {
        "split": split,
        "primary_share": _optional("primary_share", rules.primary_share, above=0, at_most=1),
        "excess_weight": _optional("excess_weight", rules.excess_weight, at_least=0, at_most=1),
    }


def _checked_periods(rules: Rules) -> dict[str, object]:
    decay = as_number("decay", rules.decay, above=0, at_most=1)
    if decay < 1 and rules.weights is not None:
        raise ModelError(f"Give {option('decay')} or {option('weights')}, not both: each weighs the periods.")
    in_use = {
        "decay": decay < 1,
        "weights": rules.weights is not None,
        "inflation": rules.inflation is not None,
        "development": not isinstance(rules.development, str | None),
        "as_of": rules.as_of is not None,
    }
    for argument, is_used in in_use.items():
        if is_used:
            require_period(rules, argument)
    if not pd.api.types.is_scalar(rules.as_of) or isinstance(rules.as_of, bool):
        raise ModelError(f"{option('as_of')} takes one period, such as 2024, not {rules.as_of!r}.")
    return {
        "decay": decay,
        "weights": None if rules.weights is None else _checked_weights(rules.weights),
        "inflation": None if rules.inflation is None else checked_factors("inflation", rules.inflation),
        "development": _checked_development(rules.development, rules.as_of),
        "as_of": None if rules.as_of is None else plain_period(rules.as_of),
    }


def require_period(rules: Rules, argument: str) -> None:
    if rules.period is None:
        raise ModelError(f"{option(argument)} needs {option('period')}, the column that holds each row's year.")


def _checked_weights(weights: Any) -> tuple[float, ...]:
    if not is_list(weights):
        raise ModelError(
            f"{option('weights')} takes a list: the weight of the latest period, of the one before, and so on."
        )
    checked = tuple(as_number("Each of the weights", weight, at_least=0) for weight in weights)
    if not any(checked):
        raise ModelError(f"{option('weights')} gives no period any weight.", "Give weights such as 1, 0.8 and 0.5.")
    return checked


def _checked_development(development: Any, as_of: object) -> Mapping[Period, float] | str | None:
    """A column, or the factors by age. They stay by period only if the periods are no numbers, and so have no age."""
    if isinstance(development, str | None):
        return development
    factors = checked_factors("development", dict(enumerate(development)) if is_list(development) else development)
    if not factors:
        raise ModelError(f"{option('development')} has no factor.", "Give one for every period, or leave it out.")
    numbers = [period_number(key) for key in factors]
    if all(number > _FIRST_YEAR for number in numbers):
        return _checked_development(by_age(factors, max(numbers) if as_of is None else period_number(as_of)), None)
    return factors


def _checked_bounds(rules: Rules) -> dict[str, object]:
    floor = _number_or_column("floor", rules.floor, at_least=0)
    ceiling = _number_or_column("ceiling", rules.ceiling, above=0, infinite=True)
    if isinstance(floor, float) and isinstance(ceiling, float) and floor > ceiling:
        raise ModelError(
            f"{option('floor', floor)} lies above {option('ceiling', ceiling)}.",
            "Both are factors, such as 0.7 and 1.5.",
        )
    return {
        "floor": floor,
        "ceiling": None if ceiling == math.inf else ceiling,
        "limit_change": None if rules.limit_change is None else _checked_limit(rules.limit_change),
    }


def _checked_limit(limit: Any) -> tuple[float | None, float | None]:
    if not is_list(limit) or len(limit) != 2:
        raise ModelError(
            f"{option('limit_change')} takes the largest fall and the largest rise, as shares: (0.1, 0.25) allows "
            f"10% down and 25% up. It cannot be {limit!r}."
        )
    down = _optional("The largest fall in limit_change", limit[0], at_least=0, at_most=1)
    up = _optional("The largest rise in limit_change", limit[1], at_least=0)
    return down, up


def _checked_parameters(rules: Rules) -> dict[str, object]:
    collective = as_number("collective", rules.collective)
    if collective <= 0:
        raise ModelError(f"collective is a factor on the prior rates, so it cannot be {rules.collective}.")
    return {
        "kappa": _optional("kappa", rules.kappa, at_least=0, infinite=True),
        "within_variance": _optional("within_variance", rules.within_variance, at_least=0),
        "between_variance": _optional("between_variance", rules.between_variance, at_least=0),
        "collective": collective,
        "collective_mse": as_number("collective_mse", rules.collective_mse, at_least=0),
        "off_balance": as_number("off_balance", rules.off_balance, above=0),
    }
