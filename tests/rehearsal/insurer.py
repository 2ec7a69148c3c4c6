"""A simulated motor insurer with known costs: three covers, fleets, late claims, trends and a drifting mix."""

from typing import NamedTuple

import numpy as np
import pandas as pd

FIRST_YEAR = 2021
LAST_YEAR = 2027
FREQUENCY_TREND = -0.01
SEVERITY_TREND = 0.06
AREAS = {"A": 0.75, "B": 1.0, "C": 1.25, "D": 1.7}
AGE_EDGES = [25, 35, 60]
FLEET_VARIANCE = 0.06


class TrueCover(NamedTuple):
    """The frequency and the mean claim are those of area B, petrol and the age of 40, at the start of 2025."""

    frequency: float
    by_age: list[float]
    size: float
    diesel: float
    shape: float
    """Of the claims' gamma distribution."""
    delay: float
    """The mean days from an accident to its report."""


COVERS = {
    "liability": TrueCover(0.35, [1.8, 1.3, 1, 1.15], size=1_500, diesel=1.2, shape=2, delay=150),
    "damage": TrueCover(0.45, [1.5, 1.2, 1, 0.9], size=900, diesel=1.1, shape=3, delay=45),
    "glass": TrueCover(0.3, [1, 1, 1, 1], size=250, diesel=1, shape=6, delay=15),
}


def years_since_2025(days):
    return (days - pd.Timestamp("2025-01-01")) / pd.Timedelta(days=365.25)


def completed_years(born, day):
    before_birthday = day.dt.month * 100 + day.dt.day < born.dt.month * 100 + born.dt.day
    return day.dt.year - born.dt.year - before_birthday


def true_frequency(policies, cover, time):
    """Without the fleet's own effect, whose mean is 1. `time` is in years since the start of 2025."""
    own = COVERS[cover]
    by_age = np.take(own.by_age, np.searchsorted(AGE_EDGES, policies["age"], side="right"))
    insured = policies["has_damage"] if cover == "damage" else 1
    return own.frequency * policies["area"].map(AREAS) * by_age * insured * (1 + FREQUENCY_TREND) ** time


def true_size(policies, cover, time):
    own = COVERS[cover]
    return own.size * np.where(policies["fuel"] == "diesel", own.diesel, 1) * (1 + SEVERITY_TREND) ** time


def true_cost(policies, day, covers=COVERS):
    """Of a year's cover around that day."""
    time = years_since_2025(pd.Timestamp(day))
    return sum(true_frequency(policies, cover, time) * true_size(policies, cover, time) for cover in covers).to_numpy()


class Insurer:
    """`policies` and `claims` hold all years. Each fleet renews all its vehicles on one day."""

    def __init__(self, vehicles, fleets, seed):
        rng = np.random.default_rng(seed)
        self.fleet_effects = pd.Series(
            rng.gamma(1 / FLEET_VARIANCE, FLEET_VARIANCE, fleets), [f"F{number:03}" for number in range(fleets)]
        )
        self.policies = self._policies(vehicles, rng)
        claims = pd.concat([self._claims(cover, rng) for cover in COVERS]).sort_values("accident", kind="stable")
        self.claims = claims.assign(claim_id=np.arange(len(claims)) + 500_000).reset_index(drop=True)

    def _policies(self, vehicles, rng):
        fleets = self.fleet_effects.index
        fleet = rng.integers(len(fleets), size=vehicles)
        month = rng.integers(1, 13, len(fleets))[fleet]
        joins = rng.integers(FIRST_YEAR - 3, LAST_YEAR + 1, vehicles)
        # The book moves into the towns, which raises its mean cost by itself.
        towns = 0.25 + 0.05 * (joins - joins.min())
        area = 2 * (rng.random(vehicles) < towns) + rng.integers(2, size=vehicles)
        days_old = rng.integers(19 * 365, 68 * 365, vehicles)
        cars = pd.DataFrame(
            {
                "policy_id": [f"P{number:05}" for number in range(vehicles)],
                "fleet": fleets[fleet],
                "area": np.take(list(AREAS), area),
                "fuel": rng.choice(["diesel", "petrol"], vehicles, p=[0.4, 0.6]),
                "born": pd.to_datetime({"year": joins, "month": 1, "day": 1}) - pd.to_timedelta(days_old, "D"),
                "has_damage": rng.random(vehicles) < 0.65,
                "month": month,
                "joins": joins,
            }
        )
        rows = cars.merge(pd.DataFrame({"year": range(FIRST_YEAR, LAST_YEAR + 1)}), how="cross")
        rows = rows[(rows["year"] - rows["joins"]).between(0, 3)].reset_index(drop=True)
        rows["start"] = pd.to_datetime(rows[["year", "month"]].assign(day=1))
        rows["end"] = rows["start"] + pd.DateOffset(years=1) - pd.Timedelta(days=1)
        rows["age"] = completed_years(rows["born"], rows["start"])
        return rows.drop(columns=["month", "joins"])

    def _claims(self, cover, rng):
        own = COVERS[cover]
        middle = years_since_2025(self.policies["start"]) + 0.5
        expected = true_frequency(self.policies, cover, middle) * self.policies["fleet"].map(self.fleet_effects)
        hit = self.policies.loc[self.policies.index.repeat(rng.poisson(expected))]
        accident = hit["start"] + pd.to_timedelta(rng.integers(365, size=len(hit)), "D")
        sizes = true_size(hit, cover, years_since_2025(accident).to_numpy())
        delays = pd.to_timedelta(rng.exponential(own.delay, len(hit)).astype(int), "D")
        amounts = rng.gamma(own.shape, sizes / own.shape).round(2)
        return hit[["policy_id", "year"]].assign(
            cover=cover, accident=accident, reported=accident + delays, amount=amounts
        )

    def extract(self, day):
        """The policies that have started, and the claims that have been reported, by that day."""
        return self.policies[self.policies["start"] <= day], self.claims[self.claims["reported"] <= day]

    def in_force(self, day):
        return self.policies[(self.policies["start"] <= day) & (self.policies["end"] >= day)].reset_index(drop=True)


MANUAL = """\
Factor,liability,damage,glass
Base rate,760,520,105

area,Relativity
A,0.9
B,1
C,1.15
D,1.4

age,liability,damage,glass
18-24,1.5,1.3,1
25-64,1,1,1
65+,1.1,1,1

Policy fee,30
"""
"""The rate manual in force, as someone typed it. It is flatter than the truth."""


def premium_by_manual(policies):
    """By cover, and `premium` with the fee."""
    by_area = policies["area"].map({"A": 0.9, "B": 1, "C": 1.15, "D": 1.4})
    band = np.searchsorted([25, 65], policies["age"], side="right")
    premiums = pd.DataFrame(
        {
            "liability_premium": 760 * by_area * np.take([1.5, 1, 1.1], band),
            "damage_premium": 520 * by_area * np.take([1.3, 1, 1], band) * policies["has_damage"],
            "glass_premium": 105 * by_area,
        }
    )
    return premiums.assign(premium=premiums.sum(axis=1) + 30)
