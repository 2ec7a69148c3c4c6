"""From the cells of a claims history to each group's experience: at today's level, capped, and weighted by age."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide, sum_by
from glmcred.credibility.common.panel import GroupSums, squares_within, weighted_means
from glmcred.credibility.experience.capping import Claims
from glmcred.credibility.experience.cells import Cells
from glmcred.data.keys import known_keys
from glmcred.data.levels import Coded
from glmcred.errors import DataError, ModelError, as_number, quoted, warn

_LONGEST_GAP = 50


@dataclass(frozen=True, kw_only=True)
class Adjustments:
    """What is done to the history before it is compared with the prior."""

    cap: float | None
    share_below_cap: float | str | None
    inflation: Mapping[Any, float] | None
    development: Mapping[Any, float] | None
    decay: float

    def __post_init__(self) -> None:
        as_number("decay", self.decay, above=0, at_most=1)
        if self.cap is not None:
            as_number("cap", self.cap, above=0)
        elif self.share_below_cap is not None:
            raise ModelError("share_below_cap= needs cap=. Give the cap, or leave the share out.")
        if not isinstance(self.share_below_cap, str | None):
            as_number("share_below_cap", self.share_below_cap, above=0, at_most=1)


@dataclass(frozen=True, eq=False)
class Experience:
    """Each group's sums. `plain` counts every period in full, and its response is the capped claims."""

    plain: GroupSums
    weight: Floats
    observed: Floats
    """This and `weight` count older periods less."""
    premium: Floats
    expected: Floats
    excess: Floats
    share_below_cap: float
    compound_variance: float | None
    """The within variance if claims come in Poisson numbers; None unless every single claim is known."""


def experience_of(cells: Cells, adjust: Adjustments, power: float) -> Experience:
    codes = cells.groups.codes.astype(np.intp, copy=False)
    size = cells.groups.size
    inflation = _factors("inflation", adjust.inflation, cells)
    reported = 1 / _factors("development", adjust.development, cells)
    # Inflation comes first, so that the cap is in today's money in every period.
    claims = None if cells.claims is None else cells.claims.times(inflation)
    gross = cells.actual * inflation
    excess = np.zeros(len(gross)) if claims is None or adjust.cap is None else claims.excess(adjust.cap)
    actual = np.maximum(gross - excess, 0.0)
    share = _share_below_cap(adjust, actual, gross, cells)

    # A period that is partly reported is that much less exposure. Grossing its claims up would overstate its weight.
    expected = cells.expected * reported * share
    weight = cells.weight * reported * share ** (2 - power)
    ratio = divide(actual, expected, 0.0)
    group_weight, observed = weighted_means(codes, ratio, weight, size)
    plain = GroupSums(
        cells.groups.without_rows(),
        group_weight,
        observed,
        sum_by(codes, cells.exposure, size),
        sum_by(codes, actual, size),
        *squares_within(codes, ratio, weight, observed, group_weight),
    )
    if adjust.decay < 1:
        group_weight, observed = weighted_means(codes, ratio, weight * adjust.decay ** _ages(cells), size)
    complete = claims is not None and claims.are_all_of(gross)
    return Experience(
        plain=plain,
        weight=group_weight,
        observed=observed,
        premium=sum_by(codes, cells.premium, size),
        expected=sum_by(codes, expected, size),
        excess=sum_by(codes, excess, size),
        share_below_cap=float(expected.sum() / (cells.premium @ reported)),
        compound_variance=_compound_variance(claims, adjust.cap, expected, weight) if claims and complete else None,
    )


def _share_below_cap(adjust: Adjustments, actual: Floats, gross: Floats, cells: Cells) -> float:
    """The factor on all expected claims. A column of shares is already in the cells."""
    if adjust.cap is None or isinstance(adjust.share_below_cap, str):
        return 1.0
    if adjust.share_below_cap is not None:
        return float(adjust.share_below_cap)
    if cells.groups.size == 1:
        raise ModelError(
            "With one group, its own claims cannot tell what share of expected claims lies below the cap. "
            "Give share_below_cap=, from the whole portfolio."
        )
    return float(actual.sum() / gross.sum()) if gross.any() else 1.0


def _compound_variance(claims: Claims, cap: float | None, expected: Floats, weight: Floats) -> float:
    """The variance of a compound Poisson total is the expected sum of its squared claims."""
    squares = claims.total(np.minimum(claims.amount, cap or np.inf) ** 2)
    return float(squares @ divide(weight, expected, 0.0) ** 2 / weight.sum())


def _period(argument: str, cells: Cells) -> Coded:
    if cells.period is None:
        raise ModelError(f"{argument}= needs period=, the column that holds each row's year.")
    return cells.period


def _factors(argument: str, by_period: Mapping[Any, float] | None, cells: Cells) -> Floats:
    """Each cell's factor."""
    if by_period is None:
        return np.ones(len(cells.actual))
    period = _period(argument, cells)
    if not isinstance(by_period, Mapping | pd.Series):
        raise ModelError(f"{argument}= takes a factor for each period, such as {{2023: 1.1, 2024: 1.05}}.")
    given = {label: as_number(f"{argument} for {label}", value, above=0) for label, value in by_period.items()}
    factors = dict(zip(known_keys(list(given), period.keys, "period"), given.values(), strict=True))
    absent = [key for key in period.keys if key not in factors]
    if absent:
        raise ModelError(f"{argument}= has no factor for {quoted(absent)}. Give one for every period, even if it is 1.")
    return np.array([factors[key] for key in period.keys]).take(period.codes)


def _ages(cells: Cells) -> Floats:
    """How long each cell lies before the latest period with exposure."""
    period = _period("decay", cells)
    times = pd.to_numeric(pd.Series(period.keys), errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    if not np.isfinite(times).all():
        raise DataError(
            f"decay= needs periods that are numbers, such as years, but they include "
            f"{quoted(np.array(period.keys)[~np.isfinite(times)].tolist())}. Number the periods."
        )
    gap = np.diff(np.sort(times)).max(initial=0)
    if gap > _LONGEST_GAP:
        warn(
            f"decay= applies once for each unit of the period, and two neighbouring periods lie {gap:g} units apart. "
            "If the periods are codes such as 202412, number them 1, 2, 3 and so on."
        )
    time = times.take(period.codes)
    ages: Floats = np.maximum(time[cells.exposure > 0].max() - time, 0.0)
    return ages
