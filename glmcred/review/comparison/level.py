"""The change in the overall level, apart from the changes in relativities, and what the limits do to the premium."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.review.comparison.covers import CoverRates, without_limit_on_change
from glmcred.tariff.core.record import price_of, with_price
from glmcred.tariff.tariff import Tariff

GIVEN_AWAY = "Rises held at the limit"
RENEWALS = "Renewals"
NEW_BUSINESS = "New business"


def level_table(covers: Sequence[CoverRates]) -> pd.DataFrame:
    """`relativity_change` is the mean change, up or down, that is left if the indicated total is the current one."""
    rows = {}
    for cover in covers:
        current = float(cover.exposure @ cover.rates["current"])
        indicated = float(cover.exposure @ cover.rates["indicated"])
        proposed = float(cover.exposure @ cover.rates["proposed"])
        at_current_level = cover.rates["indicated"] * (current / indicated)
        rows[cover.name] = {
            "policies": len(cover.exposure),
            "exposure": cover.exposure.sum(),
            "current": current,
            "indicated": indicated,
            "proposed": proposed,
            "indicated_change": indicated / current - 1,
            "proposed_change": proposed / current - 1,
            "relativity_change": cover.exposure @ abs(at_current_level - cover.rates["current"]) / current,
        }
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="cover"))


def business_table(whole: CoverRates, proposed: Tariff, current: Tariff | str | None) -> pd.DataFrame:
    """The mean rates of the same policies as renewals, and as new business, which meets no limit on change.

    That holds under the current tariff too, so the two kinds of business may start from different rates.
    """
    rows = {
        RENEWALS: _changes(whole.exposure, whole.rates["current"], whole.rates["proposed"]),
        NEW_BUSINESS: _changes(
            whole.exposure, _for_new_business(whole, "current", current), _for_new_business(whole, "proposed", proposed)
        ),
    }
    return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="business"))


def _for_new_business(whole: CoverRates, basis: str, source: Tariff | str | None) -> Floats:
    if isinstance(source, Tariff) and price_of(source).limit:
        return np.asarray(without_limit_on_change(source).predict(whole.policies))
    return whole.rates[basis]


def _changes(exposure: Floats, current: Floats, proposed: Floats) -> dict[str, float]:
    """The mean rates and their change, and the changes between which nine tenths of the exposure lie."""
    mean_current = np.average(current, weights=exposure)
    mean_proposed = np.average(proposed, weights=exposure)
    low, high = np.quantile(proposed / current - 1, [0.05, 0.95], weights=exposure, method="inverted_cdf")
    return {
        "current": mean_current,
        "proposed": mean_proposed,
        "change": mean_proposed / mean_current - 1,
        "low_change": low,
        "high_change": high,
    }


def limits_table(whole: CoverRates, tariff: Tariff) -> pd.DataFrame:
    """The premium that each limit adds, or gives away; `change` is against the premium without any limit."""
    price = price_of(tariff)
    if not (price.limit or price.minimum):
        return pd.DataFrame(index=pd.Index([], name="rule"))
    unlimited = with_price(tariff, replace(price, limit=None, minimum=None)).predict(whole.policies).to_numpy()
    limited = unlimited
    moves = {}
    if price.limit:
        limited = np.clip(unlimited, *price.limit.bounds(whole.policies)) * (unlimited > 0)
        moves[GIVEN_AWAY] = np.minimum(limited - unlimited, 0)
        moves["Falls held at the limit"] = np.maximum(limited - unlimited, 0)
    if price.minimum:
        moves["Raised to the minimum"] = np.maximum(price.minimum - limited, 0) * (unlimited > 0)
    moves["Net"] = np.sum(list(moves.values()), axis=0)
    rows = []
    for move in moves.values():
        moved = abs(move) > 1e-9 * unlimited
        premium = float(whole.exposure @ move)
        share = whole.exposure[moved].sum() / whole.exposure.sum()
        change = premium / (whole.exposure @ unlimited)
        rows.append({"policies": int(moved.sum()), "share": share, "premium": premium, "change": change})
    return pd.DataFrame(rows, index=pd.Index(list(moves), name="rule"))
