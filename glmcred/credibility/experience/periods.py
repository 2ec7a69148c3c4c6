"""What depends on a period and its age: its weight, its inflation and its development.

`as_of` is the latest period that a rating uses, and a period's age is `as_of` less the period.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from glmcred.arrays import Bools, Floats
from glmcred.credibility.common.arguments import option
from glmcred.credibility.experience.cells import HistoryCells
from glmcred.credibility.experience.rules import Rules, by_age, checked_factors, period_number, require_period
from glmcred.data.keys import known_keys, level_key, natural_order
from glmcred.data.levels import Coded
from glmcred.errors import DataError, ModelError, quoted, warn

AnyRules = TypeVar("AnyRules", bound=Rules)

_LONGEST_GAP = 50


def dated(rules: AnyRules, cells: HistoryCells, as_of: Any, development: Any = None) -> AnyRules:
    """The rules as of a period, by default the latest with exposure. `development` holds new factors by period."""
    if development is not None:
        require_period(rules, "development")
    if cells.period is None:
        return replace(rules, as_of=as_of)
    exposed = np.bincount(cells.period.codes, cells.exposure > 0, cells.period.size) > 0
    latest = _latest(cells.period, exposed) if as_of is None else as_of
    current = replace(rules, as_of=latest)
    _refuse_later_periods(cells.period, exposed, current)
    _warn_of_gaps(cells.period, current)
    if development is not None:
        factors = checked_factors("development", development)
        if np.isfinite(_numbers(cells.period)).all():
            factors = by_age(factors, period_number(latest))
        return replace(current, development=factors)
    if is_by_period(rules.development) and rules.as_of not in (None, current.as_of):
        raise ModelError(
            f"The plan's development factors are those as of '{rules.as_of}', and its periods are no numbers, so they "
            f"cannot be moved on to '{current.as_of}'.",
            f"Give {option('development')} anew.",
        )
    return current


def later_than(period: Coded, as_of: Any) -> Bools:
    """For each of the periods, whether it comes after `as_of`."""
    numbers = _numbers(period)
    if np.isfinite(numbers).all():
        return numbers > period_number(as_of)
    (key,) = known_keys([as_of], period.keys, "period")
    if key in period.keys:
        return np.arange(period.size) > period.keys.index(key)
    return np.array([natural_order(each) > natural_order(key) for each in period.keys])


def age_weights(rules: Rules, period: Coded | None, cells: int) -> Floats:
    """Each cell's weight for its age: decay ** age, or the plan's weight for that age, and 0 beyond the last."""
    if period is None or (rules.weights is None and rules.decay == 1):
        return np.broadcast_to(1.0, cells)
    if rules.weights is None:
        return np.power(rules.decay, _ages("decay", period, rules)).take(period.codes)
    ages = _ages("weights", period, rules)
    if (ages % 1).any():
        raise DataError(f"{option('weights')} needs periods that are whole numbers.", "Number the periods.")
    weights = np.append(rules.weights, 0.0)
    return weights.take(np.minimum(ages, len(rules.weights)).astype(np.intp)).take(period.codes)


def inflation_factors(rules: Rules, period: Coded | None, needed: Bools) -> Floats:
    """Each cell's factor to the money of the prior. The `needed` cells must have one."""
    if period is None or rules.inflation is None:
        return np.broadcast_to(1.0, len(needed))
    return _for_cells("inflation", _by_period(rules.inflation, period), period, needed)


def development_factors(rules: Rules, period: Coded | None, needed: Bools) -> Floats:
    """Each cell's factor from reported to final claims. A column of factors is already in the cells.

    A period that is older than all those with a factor is fully reported.
    """
    if period is None or not isinstance(rules.development, Mapping):
        return np.broadcast_to(1.0, len(needed))
    if is_by_period(rules.development) or not np.isfinite(_numbers(period)).all():
        return _for_cells("development", _by_period(rules.development, period), period, needed)
    known = {period_number(age): factor for age, factor in rules.development.items()}
    ages = _ages("development", period, rules)
    factors = np.where(ages > max(known), 1.0, [known.get(age, np.nan) for age in ages])
    return _for_cells("development", factors, period, needed)


def require_development_of_each(factors: Any, period: Coded | None, needed: Bools) -> None:
    """Factors that are given by period must name every period that counts, however old."""
    if period is not None and factors is not None:
        _for_cells("development", _by_period(checked_factors("development", factors), period), period, needed)


def is_by_period(development: object) -> bool:
    """Whether development factors are by periods that are no numbers, and not by age."""
    return isinstance(development, Mapping) and any(math.isnan(period_number(key)) for key in development)


def _numbers(period: Coded) -> Floats:
    return np.array([period_number(key) for key in period.keys])


def _latest(period: Coded, exposed: Bools) -> Any:
    numbers = _numbers(period)
    order = numbers if np.isfinite(numbers).all() else np.arange(period.size)
    return period.keys[int(np.where(exposed, order, -np.inf).argmax())]


def _refuse_later_periods(period: Coded, exposed: Bools, rules: Rules) -> None:
    if np.isfinite(_numbers(period)).all() and math.isnan(period_number(rules.as_of)):
        raise ModelError(
            f"{option('as_of')} is '{rules.as_of}', but the periods in '{rules.period}' are numbers.",
            f"Give the latest period that the rating uses, such as {period.keys[-1]}.",
        )
    later = later_than(period, rules.as_of) & exposed
    if later.any():
        raise DataError(
            f"'{rules.period}' has exposure in {quoted(np.array(period.keys)[later].tolist())}, which lies after "
            f"{option('as_of', rules.as_of)}.",
            "That is the latest period that the rating uses: raise it, or remove the later rows and their claims.",
            kind="period after as_of",
            column=rules.period,
        )


def _warn_of_gaps(period: Coded, rules: Rules) -> None:
    if rules.decay == 1 and rules.weights is None:
        return
    argument = "decay" if rules.weights is None else "weights"
    gap = np.diff(np.sort(np.append(_ages(argument, period, rules), 0.0))).max()
    if gap > _LONGEST_GAP:
        warn(
            f"{option(argument)} applies once for each unit of the period, and two neighbouring periods lie {gap:g} "
            "units apart.",
            f"If the periods are codes such as 202412, number them 1, 2, 3 and so on; or check {option('as_of')}.",
            kind="gaps between periods",
            column=rules.period,
        )


def _ages(argument: str, period: Coded, rules: Rules) -> Floats:
    numbers = _numbers(period)
    if not np.isfinite(numbers).all():
        raise DataError(
            f"{option(argument)} needs periods that are numbers, such as years, but they include "
            f"{quoted(np.array(period.keys)[~np.isfinite(numbers)].tolist())}.",
            "Number the periods.",
            column=rules.period,
        )
    # Rounded, so that 2024.3 less 2023.3 is an age of 1.
    return np.maximum(np.round(period_number(rules.as_of) - numbers, 9), 0.0)


def _by_period(factors: Mapping[Any, float], period: Coded) -> Floats:
    """The factor of each of the periods; NaN for one that has none."""
    keys = known_keys([level_key(key) for key in factors], period.keys, "period")
    known = dict(zip(keys, factors.values(), strict=True))
    return np.array([known.get(key, np.nan) for key in period.keys])


def _for_cells(argument: str, factors: Floats, period: Coded, needed: Bools) -> Floats:
    absent = np.isnan(factors) & (np.bincount(period.codes, needed, period.size) > 0)
    if absent.any():
        raise ModelError(
            f"{option(argument)} has no factor for {quoted(np.array(period.keys)[absent].tolist())}.",
            "Give one for every period, even if it is 1.",
            kind="period without a factor",
        )
    return np.nan_to_num(factors, nan=1.0).take(period.codes)
