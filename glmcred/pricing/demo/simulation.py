"""A simulated portfolio of company cars, whose true relativities are known."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Intervals
from glmcred.data.exposure import DAYS_IN_YEAR

YEARS = range(2021, 2026)
BASE_FREQUENCY = 0.11
BASE_SEVERITY = 2_200.0
BASE_SUM_INSURED = 20_000.0

_DRIVER_AGE = Intervals("driver_age", (21, 26, 31, 51, 71))
_VEHICLE_AGE = Intervals("vehicle_age", (2, 5, 10))
_AREAS = list("ABCDEF")
_FUELS = ["diesel", "electric", "petrol"]
_MAKES = [
    first + last
    for first in ("Al", "Bor", "Cal", "Dor", "El", "Fen", "Gal", "Hal", "Ist", "Jor")
    for last in ("vex", "mira", "tano")
]
_MODELS = ["City", "Coupe", "Estate", "Hatch", "Saloon", "Sport", "Tourer", "Van"]

_RELATIVITIES = {
    "frequency": {
        "area": dict(zip(_AREAS, [0.72, 0.85, 1.0, 1.15, 1.35, 1.6], strict=True)),
        "fuel": dict(zip(_FUELS, [1.15, 0.9, 1.0], strict=True)),
        "driver_age": dict(zip(_DRIVER_AGE.labels, [2.3, 1.7, 1.25, 1.0, 0.88, 1.2], strict=True)),
        "vehicle_age": dict(zip(_VEHICLE_AGE.labels, [1.15, 1.0, 0.92, 0.8], strict=True)),
    },
    "severity": {
        "fuel": dict(zip(_FUELS, [1.05, 1.3, 1.0], strict=True)),
        "driver_age": dict(zip(_DRIVER_AGE.labels, [1.35, 1.2, 1.08, 1.0, 0.97, 1.1], strict=True)),
    },
}
_VARIANCES = {"frequency": {"make": 0.04, "model": 0.05, "fleet": 0.12}, "severity": {"make": 0.04}}
_SUM_INSURED_POWER = 0.35
_SEVERITY_SHAPE = 2.0
_DAY = np.timedelta64(1, "D")
_LARGE_SHARE = 0.003
_OLD_BASE_PREMIUM = 390.0


class Simulated(NamedTuple):
    policies: pd.DataFrame
    claims: pd.DataFrame
    truth: pd.DataFrame
    """part, term, level and relativity, labelled as `Fit.relativities()` labels them."""


def simulate(vehicles: int = 20_000, seed: int = 1) -> Simulated:
    """About 2.7 policy rows for each vehicle, one for each calendar year in which it is insured."""
    random = np.random.default_rng(seed)
    policies = _policy_years(_vehicles(vehicles, random), random)
    levels = {
        **{column: policies[column] for column in ("area", "fuel", "make", "fleet")},
        **{axis.column: pd.Series(np.take(axis.labels, axis.locate(policies))) for axis in (_DRIVER_AGE, _VEHICLE_AGE)},
        "model": policies["make"] + " / " + policies["model"],
    }
    size = (policies["sum_insured"].to_numpy() / BASE_SUM_INSURED) ** _SUM_INSURED_POWER
    rates = {"frequency": np.full(len(policies), BASE_FREQUENCY), "severity": BASE_SEVERITY * size}
    truth = [("severity", "sum_insured", "per unit of log, from 20000", float(np.exp(_SUM_INSURED_POWER)))]
    for part, rate in rates.items():
        tables = dict(_RELATIVITIES[part])
        for term, variance in _VARIANCES[part].items():
            groups = sorted(levels[term].unique())
            tables[term] = dict(zip(groups, random.gamma(1 / variance, variance, len(groups)), strict=True))
        for term, table in tables.items():
            rate *= levels[term].map(table).to_numpy(dtype=float)
            truth += [(part, term, level, relativity) for level, relativity in table.items()]

    policies["claims"] = random.poisson(rates["frequency"] * policies["years"].to_numpy())
    owner = np.repeat(np.arange(len(policies)), policies["claims"])
    claims = _claims(policies.iloc[owner], rates["severity"][owner], random)
    policies["amount"] = np.bincount(owner, claims["amount"], len(policies)).round(2)
    claims = claims.sort_values("date", kind="stable", ignore_index=True)
    claims.insert(0, "claim_id", [f"C{number + 1:06}" for number in range(len(claims))])
    return Simulated(policies, claims, pd.DataFrame(truth, columns=["part", "term", "level", "relativity"]))


def with_report_dates(claims: pd.DataFrame, seed: int = 1) -> pd.DataFrame:
    """Most claims are reported within weeks, and one in five after months, but all within a year."""
    random = np.random.default_rng(seed)
    mean_delay = np.where(random.random(len(claims)) < 0.2, 240, 15)
    delay = random.exponential(mean_delay).astype(int) % 350
    return claims.assign(reported=(claims["date"].to_numpy(dtype="datetime64[D]") + _DAY * delay).astype(str))


def policies_in_force(policies: pd.DataFrame) -> pd.DataFrame:
    """Those of the last day, with the premium of an older tariff that knows only the area and the driver's age."""
    rows = policies[policies["end_date"] == f"{YEARS[-1]}-12-31"]
    by_area = rows["area"].map(_RELATIVITIES["frequency"]["area"])
    by_age = np.select([rows["driver_age"] < 26, rows["driver_age"] < 31], [1.9, 1.3], 1.0)
    rating = rows.drop(columns=["year", "start_date", "end_date", "years", "claims", "amount"])
    return rating.assign(premium=(_OLD_BASE_PREMIUM * by_area * by_age).round())


def _vehicles(count: int, random: np.random.Generator) -> pd.DataFrame:
    """Young drivers are more urban and drive older cars; towns have more electric cars; new cars are dearer."""
    age = np.minimum(18 + random.gamma(2.6, 9.5, count), 88).astype(int)
    urban = random.normal(size=count) - (age - 43) / 45
    electric = random.random(count) < 0.12 + 0.05 * np.clip(urban, -2, 2)
    diesel = random.random(count) < 0.42 - 0.08 * np.clip(urban, -2, 2)
    vehicle_age = random.gamma(1.5, np.where(electric, 1.3, 3.0) * np.where(age < 26, 1.4, 1)).astype(int)
    make = random.choice(len(_MAKES), count, p=_shares(len(_MAKES), 1.0, random))
    model = (make + random.choice(len(_MODELS), count, p=_shares(len(_MODELS), 0.9, random))) % len(_MODELS)
    fleets = max(count // 40, 2)
    price = 26_000 * random.lognormal(0, 0.25, len(_MAKES))[make] * random.lognormal(0.2 * electric, 0.3)
    return pd.DataFrame(
        {
            "policy_id": [f"P{number + 1:06}" for number in range(count)],
            "area": np.take(_AREAS, np.searchsorted([-1.2, -0.55, 0.25, 0.85, 1.45], urban)),
            "fuel": np.where(electric, "electric", np.where(diesel, "diesel", "petrol")),
            "driver_age": age,
            "vehicle_age": np.minimum(vehicle_age, 25),
            "sum_insured": price,
            "make": np.take(_MAKES, make),
            "model": np.take(_MODELS, model),
            "fleet": [f"F{fleet + 1:03}" for fleet in random.choice(fleets, count, p=_shares(fleets, 0.6, random))],
        }
    )


def _shares(count: int, skew: float, random: np.random.Generator) -> Floats:
    """A few large shares and many small ones, in no order."""
    sizes = random.permutation(np.arange(1.0, count + 1) ** -skew)
    shares: Floats = sizes / sizes.sum()
    return shares


def _policy_years(vehicles: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    joins = np.datetime64(f"{YEARS[0]}-01-01") + _DAY * np.maximum(random.integers(-700, 1_750, len(vehicles)), 0)
    leaves = joins + _DAY * (30 + random.exponential(1_150, len(vehicles)).astype(int))
    rows = []
    for year in YEARS:
        start = np.maximum(joins, np.datetime64(f"{year}-01-01"))
        end = np.minimum(leaves, np.datetime64(f"{year}-12-31"))
        elapsed = year - 1970 - joins.astype("datetime64[Y]").astype(int)
        aged = vehicles.assign(
            year=year,
            start_date=start.astype(str),
            end_date=end.astype(str),
            years=(((end - start).astype(int) + 1) / DAYS_IN_YEAR).round(6),
            driver_age=vehicles["driver_age"] + elapsed,
            vehicle_age=vehicles["vehicle_age"] + elapsed,
        )
        value = np.maximum(aged["sum_insured"] * 0.93 ** aged["vehicle_age"].to_numpy(), 1_000)
        rows.append(aged.assign(sum_insured=np.round(value, -2).astype(int))[start <= end])
    first = ["policy_id", "year", "start_date", "end_date", "years"]
    policies: pd.DataFrame = pd.concat(rows).sort_values(first[:2], ignore_index=True)
    return policies.reindex(columns=[*first, *vehicles.columns[1:]])


def _claims(owners: pd.DataFrame, mean: Floats, random: np.random.Generator) -> pd.DataFrame:
    """Gamma amounts, of which a few in a thousand are multiplied by a Pareto factor of 10 or more."""
    start, end = (owners[column].to_numpy(dtype="datetime64[D]") for column in ("start_date", "end_date"))
    large = np.where(random.random(len(mean)) < _LARGE_SHARE, 10 * (1 + random.pareto(1.8, len(mean))), 1)
    amount = random.gamma(_SEVERITY_SHAPE, mean / _SEVERITY_SHAPE) * large
    claims: pd.DataFrame = owners[["policy_id", "year"]].assign(
        date=(start + _DAY * random.integers(0, (end - start).astype(int) + 1)).astype(str),
        amount=np.maximum(amount, 1).round(2),
    )
    return claims
