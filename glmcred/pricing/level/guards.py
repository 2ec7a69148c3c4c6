"""Warnings on a cover's level: claims that are still developing, and trends that the data hardly supports."""

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import warn
from glmcred.pricing.level.development import link_totals
from glmcred.pricing.level.projection import Projection
from glmcred.pricing.level.trend import slope_in_time
from glmcred.pricing.level.uncertainty import NORMAL_QUANTILE, Errors, interval, process_variances
from glmcred.pricing.portfolio.periods import date_at
from glmcred.pricing.spec.level import CHAIN_LADDER, FITTED

IMMATURE = "immature claims"
_BEYOND_CHANCE = 3.1
"""Standard errors that chance exceeds once in a thousand times."""
_NOTABLE_SHORTFALL = 0.05
_NOTABLE_GROWTH = 0.02
_WIDEST_TREND = 0.1
_LONGEST_SPAN = 5.0


def warn_if_immature(projection: Projection, by_year: pd.DataFrame) -> None:
    """Warn where the latest year has too few claims, or too little amount, for claims that are not developed.

    `by_year` has the actual `number` and capped `amount`, and for those that are to be tested an `expected number` or
    `expected amount` from the tariff's relativities.
    """
    # A fitted trend would take an immature year for a fall, so the amounts are judged as they were reported.
    factors = pd.Series(projection.severity_factors, projection.periods.index).reindex(by_year.index, fill_value=1.0)
    by_year = by_year.assign(amount=by_year["amount"] / factors)
    dispersions = {"number": 1.0}
    if projection.spec.prices_amounts:
        squares = process_variances(projection).capped / projection.severity_factors**2
        dispersions["amount"] = squares.sum() / by_year["amount"].sum()
    for measure, dispersion in dispersions.items():
        if f"expected {measure}" not in by_year:
            continue
        years = by_year[by_year[f"expected {measure}"] > 0]
        actual = years[measure].to_numpy()
        shortfall = _shortfall(actual, years[f"expected {measure}"].to_numpy(), dispersion, years.index.to_numpy())
        if shortfall > _NOTABLE_SHORTFALL * (actual[-1] + shortfall):
            warn(
                f"The {measure} of the claims of {years.index[-1]} is {shortfall / (actual[-1] + shortfall):.0%} below "
                "what the earlier years lead one to expect, which is beyond chance. If that year is immature, the "
                "rates are too low.",
                'Develop it in [level], with development = "chain_ladder" or with given factors, or leave it out.',
                kind=IMMATURE,
                money=shortfall * years["amount"].sum() / actual.sum() if projection.spec.prices_amounts else None,
            )
            return


def _shortfall(actual: Floats, expected: Floats, dispersion: float, years: Floats) -> float:
    """How far the last year lies below the earlier ones, and below their trend; 0 if chance explains it.

    `dispersion` is a total's variance over its mean.
    """
    earlier = actual[:-1]
    if not earlier.sum() > 0:
        return 0.0
    slope = 0.0
    if np.count_nonzero(earlier) > 1:
        slope = min(slope_in_time(earlier, expected[:-1], years[:-1]), 0.0)
    on_trend = expected * np.exp(slope * (years - years[-1]))
    due = float(on_trend[-1] * earlier.sum() / on_trend[:-1].sum())
    error = np.sqrt(dispersion * due * (1 + due / earlier.sum()))
    return due - actual[-1] if due - actual[-1] > _BEYOND_CHANCE * error else 0.0


def warn_if_still_growing(projection: Projection) -> None:
    """The chain ladder takes the oldest age for the ultimate, which the last link ratio may belie."""
    if projection.level.development != CHAIN_LADDER:
        return
    is_whole = projection.periods["whole"].to_numpy()
    measure = 1 if projection.spec.prices_amounts else 0
    earlier, later = link_totals(projection.triangles[measure], is_whole)
    age = len(earlier)
    squares = 0.0
    for claims, factor, whole in zip(projection.history.periods, projection.severity_factors, is_whole, strict=True):
        if whole and claims.counts.shape[1] > age:
            values = claims.measures(factor, projection.cap)[:, measure]
            squares += float(((values[:, age] - values[:, age - 1]) ** 2).sum())
    growth = later[-1] - earlier[-1]
    if growth > _NOTABLE_GROWTH * earlier[-1] and growth > _BEYOND_CHANCE * np.sqrt(squares):
        warn(
            f"The claims still grow by {growth / earlier[-1]:.1%} from {12 * age} to {12 * (age + 1)} months, the "
            "oldest age in the triangle. Nothing is allowed for later growth, so the rates may be too low.",
            "Add earlier years, or give the factors in development with a tail in them.",
            kind="no tail",
            money=projection.actual.sum() * growth / earlier[-1] if projection.spec.prices_amounts else None,
        )


def warn_of_trend(projection: Projection, errors: Errors) -> None:
    if projection.level.trend is None:
        return
    trend = projection.trend
    money = float(projection.actual.sum()) if projection.spec.prices_amounts else None
    beyond_data = trend.time - projection.times[-1]
    if not 0 < beyond_data < _LONGEST_SPAN:
        warn(
            f"The claims are trended to {date_at(trend.time)}, the mean accident date of the new rates, and the latest "
            f"year's is {date_at(projection.times[-1])}.",
            "Check effective in [level]; months and term are in months.",
            kind="likely slip",
            money=money,
        )
    move = float(np.expm1(NORMAL_QUANTILE * errors.trend * abs(projection.mean_span)))
    if FITTED in projection.spec.trends.values() and move > _WIDEST_TREND:
        lower, upper = interval(1 + trend.rate, errors.trend)
        warn(
            f"The fitted trend of {trend.rate:+.1%} a year has a 95% interval from {lower - 1:+.1%} to "
            f"{upper - 1:+.1%}, which is wide enough to move the rates by {move:.0%}.",
            "Give the trend as a figure, from the market's experience, or weigh the level with credibility.",
            kind="uncertain trend",
            money=None if money is None else money * move,
        )
