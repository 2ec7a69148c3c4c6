"""Tariffs built from their tables, and policies to rate with them."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import glmcred as gc
from glmcred import Tariff
from glmcred.data.axes import Groups, Intervals, Levels
from glmcred.data.expressions import parse_definitions
from glmcred.pricing.demo.simulation import simulate
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import with_definitions
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable, LinearTable, Part
from tests.support import portfolio

AGE = "driver age (années)"
QUOTED = 'it\'s "a" [b] `c` <d>'
AWKWARD_LEVELS = (
    *("01", "1", "NA", "1234567890123456789", "1234567890123456788", "=1+1", "1-5", "O'Neil", "<b>"),
    *('a"; drop table t; --', "a", "A", "a ", " a", "a*", "a?", "ab", "~", "%", "back\\slash", "ends\\", "\\n"),
    *("Zürich", "東京", "+1", "-1", "@x", "'quoted", "1.50", "2.5", "1e5", "TRUE", "(missing)", "(unseen)", "nan"),
    *("two\nlines", "semi;colon", "a,b", "${x}", "$(x)", "&amp;", "_x0041_", "{=1}", "http://localhost/", "?", ""),
)
AWKWARD_EDGES = (-1.5, 0.0, 1e-7, 0.1, 0.7, 2.5, 21.0, 1e5, 123456789012.5)


def factor(column, relativities, base=0, parts=()):
    return GridTable((Levels(column, tuple(relativities)),), np.array([*relativities.values()], float), (base,), parts)


def bands(column, edges, relativities, base=0, missing=False):
    return GridTable((Intervals(column, tuple(map(float, edges)), missing),), np.array(relativities, float), (base,))


def experience(columns, relativities, default=1.0, missing=False, parts=()):
    keys = tuple(key if isinstance(key, tuple) else (key,) for key in relativities)
    return CredibilityTable(Groups(tuple(columns), keys, missing), np.array([*relativities.values()]), default, parts)


def tariff_of(base_rate, *tables, loadings=()):
    return Tariff((Cover(base_rate, tables, loadings),))


def motor():
    """Round figures, so that a rate can be worked out by hand."""
    frequency = {
        "relativity": np.array([1.0, 1.25, 0.8]),
        "lower": np.array([np.nan, 1.1, 0.0]),
        "upper": np.array([np.nan, 1.4, np.inf]),
        "status": np.array(["base", "", "fixed"]),
        "exposure": np.array([900.0, 400.5, 20.0]),
        "response": np.array([90.0, 50.0, 2.0]),
    }
    return tariff_of(
        200.0,
        factor("area", {"A": 1.0, "B": 1.5, "C": 0.8}, parts=(Part("frequency", frequency),)),
        bands("age", [25, 60], [2.0, 1.0, 1.25], base=1),
        LinearTable("value", log=True, coefficient=0.5, base=10_000.0),
        experience(["make"], {"Audi": 1.1, "Fiat": 0.9}),
        experience(["make", "model"], {("Audi", "A3"): 1.2, ("Fiat", "500"): 0.5}),
        loadings=(("large claims", 1.1),),
    )


def motor_policies():
    """Policies, and their rates under `motor`."""
    policies = pd.DataFrame(
        {
            "area": ["A", "B", "C", "B"],
            "age": [25, 24.9, 60, 120],
            "value": [10_000, 40_000, 2_500, 10_000],
            "make": ["Audi", "Audi", "Fiat", "Kia"],
            "model": ["A3", "500", "500", "A3"],
        }
    )
    return policies, 220 * np.array([1.1 * 1.2, 1.5 * 2 * 2 * 1.1, 0.8 * 1.25 * 0.5 * 0.9 * 0.5, 1.5 * 1.25])


def awkward():
    """A sum of covers with every kind of table, on levels, edges and names that trip exports."""
    random = np.random.default_rng(6)

    def drawn(keys):
        return dict(zip(keys, random.uniform(0.5, 2, len(keys)).tolist(), strict=True))

    def grid(*axes):
        return GridTable(axes, random.uniform(0.5, 2, np.prod([axis.size for axis in axes])), (1,) * len(axes))

    nested = [("Audi", "A3"), ("Audi", "1"), ("Audi", "01"), ("BMW", "1"), ("a / b", "c"), ("a", "b / c"), ("BMW", "")]
    damage = tariff_of(
        123.456789012345678,
        factor("region", drawn(AWKWARD_LEVELS), base=1),
        grid(Intervals(AGE, AWKWARD_EDGES, missing=True)),
        LinearTable(AGE + " at issue", log=False, coefficient=-1.2345678901234567e-9, base=1e9),
        grid(Levels("garage", ("FALSE", "TRUE")), Intervals("power", (50.0, 100.5), missing=True)),
        experience(["make"], drawn(["Audi", "BMW", "a / b", "a"])),
        experience(["make", "model"], drawn(nested), missing=True),
        loadings=(("=large claims", 1.0625), ("expenses & <profit>", 1.3)),
    )
    theft = tariff_of(
        0.0123,
        factor("region", drawn(AWKWARD_LEVELS)),
        grid(Levels("doors", ("2", "3", "5", "10000000"))),
        LinearTable("doors", log=True, coefficient=0.25, base=3.0),
        grid(Levels("garage", ("FALSE", "TRUE")), Levels(QUOTED, ("0.5", "1", "2.5"))),
        grid(Intervals("power", (70.0,), missing=True), Intervals("doors", (4.0,))),
        experience(["fleet"], drawn([level for level in AWKWARD_LEVELS if level]), default=1.05),
    )
    return Tariff.from_covers({"own damage": damage, "theft/fire's": theft})


def awkward_policies(rows=120):
    """Every level and edge of `awkward`, values beside the edges and beyond them, and unseen groups."""
    random = np.random.default_rng(7)

    def cycled(values):
        return [values[position % len(values)] for position in random.permutation(rows)]

    ages = [*AWKWARD_EDGES, *(edge - max(abs(edge) * 1e-11, 1e-11) for edge in AWKWARD_EDGES), -1e15, 1e15, np.nan]
    return pd.DataFrame(
        {
            "id": range(rows),
            "region": cycled([*AWKWARD_LEVELS, None, "1.0", "true"]),
            AGE: cycled(ages),
            AGE + " at issue": random.integers(5e8, 2e9, rows),
            "garage": cycled([True, False]),
            "power": cycled([49.0, 50.0, 70.0, 100.5, np.nan]),
            "make": cycled(["Audi", "BMW", "a / b", "a", "Kia"]),
            "model": cycled(["A3", "1", "01", "c", "b / c", None, "Rio"]),
            "doors": cycled([2, 3, 5, 10_000_000]),
            QUOTED: cycled([0.5, 1.0, 2.5]),
            "fleet": cycled([*AWKWARD_LEVELS[:-1], "new", "1.00", "1.", "*", "01.0"]),
        }
    )


@cache
def demo():
    """The demo's tariff, with a spline, an interaction and an experience rating added, and its policies."""
    policies = simulate(vehicles=6_000).policies
    shared = [gc.Bands("driver_age", [21, 26, 31, 51, 71], base=40), gc.RandomEffect("make")]
    terms = ["area", gc.Spline("vehicle_age", df=3), gc.RandomEffect("model", parent="make"), *shared]
    frequency = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(policies)
    terms = [gc.Linear("sum_insured", log=True), gc.Interaction("fuel", gc.Bands("vehicle_age", [5])), *shared]
    severity = gc.GLM("gamma", response="amount", exposure="claims", terms=terms).fit(policies)
    fleets = gc.credibility.buhlmann_straub(
        policies, group="fleet", response="claims", exposure="years", prior=frequency, within_variance="poisson"
    )
    return (fleets.tariff() * severity.tariff()).with_loading("expenses", 1.2), policies.assign(id=policies.index)


@cache
def pg17():
    """Thousands of communes, and models within makes, on a tenth of a real portfolio."""
    policies, claims, key = (
        portfolio("pg17trainpol.parquet"),
        portfolio("pg17trainclaim.csv"),
        ["id_client", "id_vehicle"],
    )
    counts = claims.groupby(key).size().rename("claims")
    policies = policies.join(counts, on=key).fillna({"claims": 0})[::10].reset_index(drop=True)
    terms = [
        "pol_coverage",
        gc.Bands("drv_age1", [26, 30, 36, 50, 60, 70]),
        gc.Linear("pol_bonus"),
        gc.RandomEffect("vh_make", variance=0.0045),
        gc.RandomEffect("vh_model", parent="vh_make", variance=0.026),
        gc.RandomEffect("pol_insee_code", variance=0.041),
    ]
    tariff = gc.GLM("poisson", response="claims", terms=terms).fit(policies).tariff()
    return tariff, policies[list(tariff.columns)].astype({"pol_coverage": str}).assign(id=range(len(policies)))


def rates_of(tariff, policies):
    """`predict`, for policies with unseen groups that are meant to look like known ones."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* (has unseen groups|matches a known group)")
        return tariff.predict(policies).to_numpy()


def shrunk(column, relativities, unseen, base=0):
    axis = Levels(column, tuple(relativities), unseen=True)
    return GridTable((axis,), np.array([*relativities.values(), unseen], float), (base,))


def priced():
    """A tariff with all that format version 2 adds; policies; and their rates, worked out by hand."""
    brand_by_age = (Levels("brand", ("VW", "(unseen)"), unseen=True), Intervals("age", (30.0,)))
    in_bands = (Intervals("age", (30.0, 55.0), missing=True),)
    fleets = Groups(("age", "fleet"), (("< 30", "f1"), (">= 55", "f1"), (">= 55", "f2")), bands=in_bands)
    liability = tariff_of(
        100.0,
        shrunk("area", {"A": 1.0, "B": 2.0}, unseen=1.5),
        GridTable(brand_by_age, np.array([1.0, 1.0, 3.0, 4.0, 0.5, 0.25]), (0, 1)),
        CredibilityTable(fleets, np.array([1.2, 0.8, 1.4])),
        loadings=(("large claims", 1.1),),
    )
    theft = tariff_of(20.0, factor("garage", {"yes": 1.0, "no": 2.0}), LinearTable("value", True, 1.0, 10_000.0))
    tariff = (
        Tariff.from_covers({"liability": liability, "theft": theft}, when={"liability": "insured", "theft": "value"})
        .with_minimum(120)
        .limit_change("last_rate", down=0.10, up=0.15)
        .with_fee("policy", 25)
        .with_loading("expenses", 1.25, margin=True)
        .with_fee("roadside", 5)
    )
    rows = [
        ("A", "VW", 40, "f1", True, "no", 20_000, None, 137.5 + 100 + 30),
        ("B", "VW", 29, "f1", True, None, 0, 0, 137.5 * 2 * 1.2 + 30),
        ("Z", "Kia", 20, "f2", True, "unknown", None, None, 137.5 * 1.5 * 0.5 + 30),
        ("B", "(unseen)", 55, "f2", True, "yes", 10_000, 1000, 1150),
        ("A", "VW", 60, "f1", True, "yes", 10_000, 400, 360),
        ("A", "VW", 30, "f1", True, "yes", 10_000, 190, 137.5 + 25 + 30),
        ("A", "Kia", 40, "f3", True, "no", 0, 50, 120),
        (None, None, None, None, False, "no", 40_000, None, 200 + 30),
        ("A", "VW", 40, "f1", False, "no", 0, 300, 0),
    ]
    columns = ["area", "brand", "age", "fleet", "insured", "garage", "value", "last_rate", "expected"]
    policies = pd.DataFrame(rows, columns=columns)
    return tariff, policies.drop(columns="expected"), policies["expected"].to_numpy()


def points(column, relativities, base=0):
    return InterpolatedTable(column, tuple(map(float, relativities)), np.array([*relativities.values()], float), base)


def deriving(tariff, **texts):
    return with_definitions(tariff, parse_definitions(texts))


def manual():
    """A tariff with all that format version 3 adds; policies; and their rates, worked out by hand."""
    axes = (Levels("use", ("home", "shop")), Intervals("age", (25.0,)), Levels("zone", ("1", "2"), unseen=True))
    fire = tariff_of(
        100.0,
        GridTable(axes, np.array([2, 2.2, 2.4, 1, 1.1, 1.2, 3, 3.3, 3.6, 1.5, 1.65, 1.8]), (0, 1, 0)),
        points("sum_insured", {50_000: 0.7, 100_000: 1.0, 300_000: 2.0}, base=1),
        bands("age", [21, 70], [1.25, 1.0, 1.1], base=1),
    )
    theft = tariff_of(30.0, bands("per_room", [20_000.5], [1.0, 1.5, 2.0], missing=True))
    tariff = Tariff.from_covers({"fire": fire, "theft": theft}, when={"theft": "has_theft"})
    tariff = deriving(
        tariff.with_rounding(0.05).with_minimum(90.02).with_fee("policy", 0.025),
        age="date_sub('year', born, start)",
        zone="left(postcode, 1)",
        per_room="sum_insured / rooms",
        has_theft="product IN ('full', 'it''s all')",
    )
    rows = [
        ("home", "2000-07-01", "1234", 100_000, 4, "basic", 100.05),
        ("home", "2000-07-02", "1234", 100_000, 4, "basic", 200.05),
        ("shop", "2005-01-01", "2000", 75_000, 5, "full", 380.65),  # 100 * 3.3 * 0.85 * 1.25 + 30 + 0.025
        ("shop", "1950-02-28", "9999", 300_000, 0, "it's all", 456.05),  # 100 * 1.8 * 2 * 1.1 + 30 * 2 + 0.025
        ("home", "1980-02-29", "2", 123_456, 2, "full", 167.95),  # 100 * 1.1 * 1.11728 + 30 * 1.5 + 0.025 = 167.9258
        ("home", "1980-02-29", "1", 50_000, 2, "basic", 90.0),  # The minimum is rounded too.
    ]
    columns = ["use", "born", "postcode", "sum_insured", "rooms", "product", "expected"]
    policies = pd.DataFrame(rows, columns=columns).assign(start=pd.Timestamp("2025-07-01"))
    policies["born"] = pd.to_datetime(policies["born"])
    return tariff, policies.drop(columns="expected"), policies["expected"].to_numpy()
