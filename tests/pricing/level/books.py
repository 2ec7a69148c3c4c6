"""A simulated book with a known truth: late claims, growing reserves, trends, a drifting mix and unearned cover."""

from typing import NamedTuple

import numpy as np
import pandas as pd

FIRST_DAY = pd.Timestamp("2020-01-01")
FREQUENCY_TREND = -0.02
SEVERITY_TREND = 0.06
EFFECTIVE = "2026-04-01"
_FUTURE = pd.Timestamp("2027-04-01")

SPEC = """
[policies]
id = "policy"
start = "start"
end = "end"
as_of = {as_of}
[claims]
claim = "claim"
date = "accident"
reported = "reported"
booked = "booked"
amount = "amount"
{claims}
[terms]
area = {{ type = "factor", base = "country" }}
[frequency]
terms = ["area"]
[severity]
terms = ["area"]
[level]
effective = 2026-04-01
development = "chain_ladder"
trend = {trend}
"""
GIVEN = f"{{ frequency = {FREQUENCY_TREND}, severity = {SEVERITY_TREND} }}"


class Simulated(NamedTuple):
    policies: pd.DataFrame
    bookings: pd.DataFrame
    """As an extract on the valuation date has them."""
    in_force: pd.DataFrame


def spec_of(as_of="2025-12-31", trend=GIVEN, claims=""):
    return SPEC.format(as_of=as_of, trend=trend, claims=claims)


def true_cost(policies):
    """Of a year whose accidents centre on 1 April 2027."""
    is_town = (policies["area"] == "town").to_numpy()
    return _frequency(is_town, 0) * _size(is_town, 0)


def _frequency(is_town, years):
    return 0.3 * np.where(is_town, 1.8, 1) * (1 + FREQUENCY_TREND) ** years


def _size(is_town, years):
    return 2000 * np.where(is_town, 1.25, 1) * (1 + SEVERITY_TREND) ** years


def simulate(policies, as_of="2025-12-31", seed=0):
    """Yearly policies, of which more and more are in town. Every claim is settled within four years."""
    random = np.random.default_rng(seed)
    as_of = pd.Timestamp(as_of)
    last = (as_of - FIRST_DAY).days
    future = (_FUTURE - FIRST_DAY).days
    sold = random.integers(-364, last + 1, policies)
    is_town = random.random(policies) < 0.3 + 0.3 * sold / last
    start = np.maximum(sold, 0)
    days = sold + 365 - start

    # Accidents at the highest rate of all, thinned to that of their day.
    highest = _frequency(True, -future / 365.25)
    owner = np.repeat(np.arange(policies), random.poisson(highest * days / 365.25))
    accident = start[owner] + random.random(len(owner)) * days[owner]
    years = (accident - future) / 365.25
    happens = random.random(len(owner)) < _frequency(is_town[owner], years) / highest
    owner, accident, years = owner[happens], accident[happens], years[happens]

    ultimate = _size(is_town[owner], years) * random.lognormal(-0.32, 0.8, len(owner))
    reported = accident + np.minimum(random.exponential(110, len(owner)), 600)
    settled = reported + np.minimum(random.exponential(220, len(owner)), 700)
    first_share = random.uniform(0.3, 1.1, len(owner))
    claims = pd.DataFrame({"policy": owner, "claim": range(len(owner)), "accident": _dates(accident)})
    claims["reported"] = _dates(reported)
    opened = claims.assign(booked=claims["reported"], amount=ultimate * first_share)
    closed = claims.assign(booked=_dates(settled), amount=ultimate * (1 - first_share))
    bookings = pd.concat([opened, closed], ignore_index=True)

    rows = pd.DataFrame({"policy": range(policies), "start": _dates(start), "end": _dates(start + days - 1)})
    rows["area"] = np.where(is_town, "town", "country")
    return Simulated(rows, bookings[bookings["booked"] <= as_of], rows.loc[rows["end"] >= as_of, ["policy", "area"]])


def _dates(days):
    return FIRST_DAY + pd.to_timedelta(np.floor(days), "D")
