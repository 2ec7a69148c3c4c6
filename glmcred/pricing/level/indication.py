"""The indication: the way from a cover's reported claims to the change in its rate, as frames."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.pricing.level.projection import Projection
from glmcred.pricing.level.uncertainty import Errors, interval
from glmcred.review.comparison import RateReview
from glmcred.review.comparison.level import NEW_BUSINESS

SOLE_COVER = "all"
"""The frames' name for the one cover of a spec without covers."""
_CHANGES = ("current", "indicated_change", "change_lower", "change_upper", "selected_change", "new_business_change")


class CostWalk(NamedTuple):
    """The cost of the policies that were fitted, after each step. Only claims are in it, and no margin."""

    reported: float
    index: float  # type: ignore[assignment]
    severity_trend: float
    capping: float
    development: float
    frequency_trend: float
    large_claims: float
    negative_claims: float
    controls: float


@dataclass(frozen=True, eq=False, kw_only=True)
class CoverLevel:
    """How a cover's level came about. Costs are means over the book that changes are measured on."""

    projection: Projection
    rates: Floats
    """By period: the balanced models' mean rate at the future level, for capped claims."""
    errors: Errors
    walk: CostWalk
    indicated_cost: float
    credibility: float = 1.0
    complement: float = np.nan
    complement_has_date: bool = True
    """Whether the current rates record when they took effect."""
    margins: float = 1.0
    columns_of_time: frozenset[str] = frozenset()
    """Those whose terms are held at their mix."""
    earlier_loading: float | None = None
    """The large-claim loading of the prior or the current tariff."""

    @property
    def cost(self) -> float:
        if self.credibility == 1:
            return self.indicated_cost
        return self.credibility * self.indicated_cost + (1 - self.credibility) * self.complement


def indication_frame(levels: Mapping[str, CoverLevel], review: RateReview | None, fees: float) -> pd.DataFrame:
    """A row for each cover. Only that of a sole cover which all policies have is with the `fees` and the limits."""
    compared = pd.DataFrame() if review is None else review.level
    is_whole_rate = len(levels) == len(compared) == 1
    rows = []
    for name, level in levels.items():
        row = _way_to_rate(level)
        row["fees"] = fees if is_whole_rate else 0.0
        row |= dict.fromkeys(_CHANGES, np.nan)
        if name in compared.index:
            row |= _changes(row, compared.loc[name].to_dict())
        if is_whole_rate and review is not None and len(review.business):
            row["new_business_change"] = review.business["change"][NEW_BUSINESS]
        rows.append(row)
    return pd.DataFrame(rows, pd.Index([name or SOLE_COVER for name in levels], name="cover"))


def _way_to_rate(level: CoverLevel) -> dict[str, float]:
    projection = level.projection
    walk = level.walk
    volume = float(projection.volumes.sum())
    row = {
        "exposure": float(projection.periods["exposure"].sum()),
        "claims": float(projection.reported.counts.sum()),
        "reported": walk.reported,
        "reported_cost": walk.reported / volume,
    }
    for name, (before, after) in zip(walk._fields[1:], pairwise(walk), strict=True):
        row[name] = after / before
    lower, upper = interval(level.indicated_cost, level.errors.cost)
    return row | {
        "book": level.indicated_cost / (walk.controls / volume),
        "indicated_cost": level.indicated_cost,
        "lower": lower,
        "upper": upper,
        "credibility": level.credibility,
        "complement": level.complement,
        "cost": level.cost,
        "margins": level.margins,
        "rate": level.cost * level.margins,
    }


def _changes(row: Mapping[str, float], compared: Mapping[Any, float]) -> dict[str, float]:
    """The interval is that of the claims alone, without the complement."""
    fixed = row["fees"] * compared["exposure"]

    def change_at(cost: float) -> float:
        return ((compared["indicated"] - fixed) * cost / row["cost"] + fixed) / compared["current"] - 1

    return {
        "current": compared["current"] / compared["exposure"],
        "indicated_change": compared["indicated_change"],
        "change_lower": change_at(row["lower"]),
        "change_upper": change_at(row["upper"]),
        "selected_change": compared["proposed_change"],
        "new_business_change": compared["proposed_change"],
    }


def experience_frame(levels: Mapping[str, CoverLevel]) -> pd.DataFrame:
    """A row for each cover and period."""
    return pd.concat({name or SOLE_COVER: _by_period(level) for name, level in levels.items()}, names=["cover"])


def _by_period(level: CoverLevel) -> pd.DataFrame:
    projection = level.projection
    reported = projection.reported
    development = projection.development
    expected = projection.volumes * level.rates * projection.weights
    loadings = divide(reported.uncapped * development.uncapped, reported.capped * development.capped, np.nan)
    columns = {
        "exposure": projection.periods["exposure"].to_numpy(),
        "claims": reported.counts,
        "count_development": development.counts,
        "reported": reported.uncapped / projection.severity_factors,
        "severity_trend": projection.severity_factors,
        "capped": reported.capped,
        "amount_development": development.capped,
        "frequency_trend": projection.frequency_factors,
        "projected_cost": divide(projection.actual / projection.weights, projection.volumes, np.nan),
        "actual_to_expected": divide(projection.actual, expected, np.nan),
        "weight": expected / expected.sum(),
        "large_claims": np.maximum(loadings, 1),
    }
    frame = pd.DataFrame(columns, projection.periods.index)
    if not projection.spec.prices_amounts:
        frame[["reported", "severity_trend", "capped", "amount_development", "large_claims"]] = np.nan
    return frame
