"""Every source of rates, by every function that takes one, by every kind of table, in memory and on DuckDB.

A new kind of table joins by a line in KINDS, a new source by one in SOURCES, and a new function by one in FUNCTIONS.
All sources rest on one tariff that has a table of every kind. The claims are exactly its cost, which the formulas in
KINDS give independently, so every model that corrects it finds nothing to correct.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred import credibility, review
from glmcred.data.axes import Groups, Intervals, Levels
from glmcred.data.engine.source import Source
from glmcred.data.status import Status
from glmcred.errors import diverted_warnings
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable
from glmcred.tariff.rating.engine import with_rates
from glmcred.tariff.rating.sources import source_of
from tests.tariff.examples import bands, deriving, experience, factor, points, shrunk, tariff_of

NEW, UNSEEN, MISSING, OUT_OF_RANGE = Status.NEW, Status.UNSEEN, Status.MISSING, Status.OUT_OF_RANGE


class Kind(NamedTuple):
    table: object
    formula: Callable
    """The relativities of POLICIES."""
    odd: list
    """Changes to the first policy, each with its status, and with its relativity if it is rated."""
    definitions: dict = {}  # noqa: RUF012


def grid(axes, relativities):
    return GridTable(axes, np.array(relativities, float), (0,) * len(axes))


AREA, FUEL, AGE = Levels("area", ("A", "B")), Levels("fuel", ("gas", "oil"), unseen=True), Intervals("age", (30.0,))
FLEETS = Groups(("age", "fleet"), ((">= 30", "f0"), ("< 30", "f1")), bands=(Intervals("age", (30.0,), True),))
KINDS = {
    "factor": Kind(
        factor("area", {"A": 1.1, "B": 1.5}),
        lambda p: np.where(p.area == "A", 1.1, 1.5),
        [({"area": "Z"}, UNSEEN, 1.1), ({"area": None}, MISSING, 1.1)],
    ),
    "shrunk": Kind(
        shrunk("fuel", {"gas": 1.0, "oil": 0.8}, unseen=0.9),
        lambda p: np.where(p.fuel == "gas", 1, 0.8),
        [({"fuel": "coal"}, NEW, 0.9), ({"fuel": None}, MISSING, 0.9)],
    ),
    "bands": Kind(
        bands("age", [25], [2.0, 1.2], base=1), lambda p: np.where(p.age < 25, 2, 1.2), [({"age": None}, MISSING, 1.2)]
    ),
    "two columns": Kind(
        grid((AGE, AREA), [1, 1.1, 1.2, 1.3]),
        lambda p: 1 + 0.2 * (p.age >= 30) + 0.1 * (p.area == "B"),
        [({"area": "Z", "age": 40}, UNSEEN, 1.2), ({"area": "B", "age": None}, MISSING, 1.1)],
    ),
    "three columns": Kind(
        grid((AREA, AGE, FUEL), 1 + np.arange(12) / 100),
        lambda p: 1 + 0.06 * (p.area == "B") + 0.03 * (p.age >= 30) + 0.01 * (p.fuel == "oil"),
        [({"fuel": "coal"}, NEW, 1.02), ({"area": "Z", "age": 40}, UNSEEN, 1.03), ({"fuel": None}, MISSING, 1.02)],
    ),
    "groups": Kind(
        experience(["make"], {"VW": 1.25, "Kia": 0.75}, default=1.05),
        lambda p: np.where(p.make == "VW", 1.25, 0.75),
        [({"make": "Fiat"}, NEW, 1.05), ({"make": None}, MISSING, 1.05)],
    ),
    "groups in bands": Kind(
        CredibilityTable(FLEETS, np.array([1.4, 0.6])),
        lambda p: np.select([(p.age >= 30) & (p.fleet == "f0"), (p.age < 30) & (p.fleet == "f1")], [1.4, 0.6], 1),
        [({"fleet": "f9"}, NEW, 1), ({"fleet": None}, MISSING, 1)],
    ),
    "linear": Kind(
        LinearTable("power", log=False, coefficient=0.01, base=60.0),
        lambda p: np.exp(0.01 * (p.power - 60)),
        [({"power": None}, MISSING, 1), ({"power": 1e9}, OUT_OF_RANGE, 1)],
    ),
    "log-linear": Kind(
        LinearTable("weight", log=True, coefficient=0.5, base=4.0),
        lambda p: np.sqrt(p.weight / 4),
        [({"weight": None}, MISSING, 1), ({"weight": 0}, OUT_OF_RANGE, 1)],
    ),
    "interpolated": Kind(
        points("value", {100: 0.5, 200: 1.1, 600: 1.5}, base=1),
        lambda p: np.where(p.value < 200, 0.5 + 0.006 * (p.value - 100), 0.9 + p.value / 1000),
        [({"value": None}, MISSING, 1.1), ({"value": 601}, OUT_OF_RANGE, 1.1)],
    ),
    "derived": Kind(
        bands("car_age", [5], [1.3, 0.7]),
        lambda p: np.where(2025 - p.built < 5, 1.3, 0.7),
        [({"built": None}, MISSING, 1.3)],
        {"car_age": "2025 - built"},
    ),
}


def policies(rows=48):
    random = np.random.default_rng(0)
    drawn = {
        "area": ["A", "B"],
        "fuel": ["gas", "oil"],
        "age": [20.0, 27.0, 45.0],
        "make": ["VW", "Kia"],
        "fleet": ["f1", "f0"],
        "power": [50.0, 90.0],
        "weight": [1.0, 9.0],
        "value": [150.0, 200.0, 500.0],
        "built": [2015.0, 2024.0],
        "years": [10.0, 30.0],
    }
    frame = pd.DataFrame({name: [values[0], *random.choice(values, rows - 1)] for name, values in drawn.items()})
    frame = frame.assign(account=np.arange(rows) % 4, year=np.arange(rows) // 12, broker=np.arange(rows) % 2)
    cost = 10 * np.prod([kind.formula(frame) for kind in KINDS.values()], axis=0)
    return frame.assign(cost=cost, claims=cost * frame["years"])


def of_kinds(base_rate, *kinds):
    definitions = {name: text for kind in kinds for name, text in kind.definitions.items()}
    return deriving(tariff_of(base_rate, *(kind.table for kind in kinds)), **definitions)


POLICIES = policies()
COST = POLICIES["cost"].to_numpy()
PRICE = 1.25 * COST + 3
TARIFF = of_kinds(10.0, *KINDS.values()).with_loading("expenses", 1.25, margin=True).with_fee("policy", 3)
CLAIMS = {"response": "claims", "exposure": "years"}
BETWEEN = {"broker": 0.1, "account": 0.1}
KNOWN = {"collective": 1.0, "within_variance": 5.0, "between_variance": 0.1}


def fit(prior, data=POLICIES, family="quasipoisson", terms=("broker",)):
    return gc.GLM(family, terms=terms, prior=prior, **CLAIMS).fit(data)


def corrected(model, **arguments):
    return model(POLICIES, prior=TARIFF, **CLAIMS, **arguments)


class Rates(NamedTuple):
    make: Callable
    charged: np.ndarray = PRICE
    can: tuple = ("prior", "engine", "tables")
    """Whether it can be a prior, can rate on an engine, and rates by the tariff's tables."""


IN_MEMORY = ("prior", "tables")
SOURCES = {
    "column": Rates(lambda: "cost", COST, ("prior", "engine")),
    "function": Rates(lambda: lambda frame: frame["cost"], COST, ("prior",)),
    "series": Rates(lambda: POLICIES["cost"], COST, ()),
    "tariff": Rates(lambda: TARIFF),
    "sum of covers": Rates(lambda: gc.Tariff.from_covers({"a": halved(), "b": halved()}), COST),
    "product": Rates(lambda: (halved(), 2), COST, ("engine", "tables")),
    "fit": Rates(lambda: fit(TARIFF)),
    "fit on a column": Rates(lambda: fit("cost"), COST, ("prior", "engine")),
    "fit on a result": Rates(lambda: fit(given("buhlmann_straub"))),
    "buhlmann_straub": Rates(lambda: corrected(credibility.buhlmann_straub, group="account", **KNOWN)),
    "hierarchical": Rates(
        lambda: corrected(
            credibility.hierarchical, groups=["broker", "account"], **KNOWN | {"between_variance": BETWEEN}
        )
    ),
    "experience_rating": Rates(lambda: corrected(credibility.experience_rating, group="account", kappa=50)),
    "limited_fluctuation": Rates(
        lambda: corrected(credibility.limited_fluctuation, group="account", volume="years", standard=1000)
    ),
    "regression": Rates(
        lambda: corrected(
            credibility.regression,
            group="account",
            regressors=["year"],
            within_variance=5.0,
            between_variance=np.eye(2),
        ),
        can=IN_MEMORY,
    ),
}


def halved():
    return of_kinds(5.0, *KINDS.values())


@cache
def given(name):
    with diverted_warnings():
        return SOURCES[name].make()


def check_predict(source, rates, data):
    rated = source.predict(data)
    assert_allclose(rated if isinstance(rated, pd.Series) else rated.df()["rate"], rates.charged, rtol=1e-7)


def check_tariff(source, rates, data):
    check_predict(source.tariff(), rates, data)


def check_prior_of_a_fit(source, rates, data):
    fitted = fit(source, data)
    check_predict(fitted, rates, POLICIES)


def check_prior_of_credibility(source, rates, data):
    result = credibility.experience_rating(data, prior=source, group="year", kappa=50, collective=1, **CLAIMS)
    assert_allclose(result.table["modification"], 1, rtol=1e-7)
    check_predict(result, rates, POLICIES)


def check_validate(source, rates, data):
    assert review.validate(data, source, **CLAIMS).expected == pytest.approx(POLICIES["claims"].sum())


def check_actual_vs_expected(source, rates, data):
    table = review.actual_vs_expected(data, source, by="area", **CLAIMS)
    assert_allclose(table["expected"], POLICIES.groupby("area")["claims"].sum(), rtol=1e-7)


def check_double_lift(source, rates, data):
    table = review.double_lift(data, "years", source, **CLAIMS)
    assert_allclose(table["proposed_rate"], table["actual_rate"], rtol=1e-7)


def check_cross_validate(source, rates, data):
    result = review.cross_validate(data, lambda training: source, period="year", holdout=0.25, **CLAIMS)
    assert result.expected == pytest.approx(POLICIES["claims"][POLICIES["year"] == 3].sum())


def check_dislocation(source, rates, data):
    assert review.dislocation(data, "cost", source).proposed == pytest.approx(rates.charged.sum())


def check_unseen_at_base(source, rates, data):
    new = POLICIES["area"].replace("A", "Z")
    with pytest.raises(gc.DataError, match="has not seen: 'Z'"):
        review.dislocation(data.assign(area=new), "cost", source)
    change = review.dislocation(data.assign(area=new), "cost", source, unseen="base")
    assert change.proposed == pytest.approx(rates.charged.sum())


class Function(NamedTuple):
    check: Callable
    needs: str = ""
    """Something that the source `can`, or a method that it has."""
    on_engine: bool = False


FUNCTIONS = {
    "predict": Function(check_predict, "predict", on_engine=True),
    "tariff": Function(check_tariff, "tariff"),
    "prior of a fit": Function(check_prior_of_a_fit, "prior", on_engine=True),
    "prior of credibility": Function(check_prior_of_credibility, "prior", on_engine=True),
    "validate": Function(check_validate),
    "actual_vs_expected": Function(check_actual_vs_expected),
    "double_lift": Function(check_double_lift),
    "cross_validate": Function(check_cross_validate, "prior", on_engine=True),
    "dislocation": Function(check_dislocation),
    "unseen at base": Function(check_unseen_at_base, "tables"),
}


@pytest.mark.slow
@pytest.mark.parametrize("place", ["memory", "duckdb"])
@pytest.mark.parametrize("name", SOURCES)
def test_each_function_gives_the_known_rates(name, place):
    source, rates = given(name), SOURCES[name]
    data = POLICIES if place == "memory" else duckdb.from_df(POLICIES)
    for function in FUNCTIONS.values():
        applies = not function.needs or function.needs in rates.can or hasattr(source, function.needs)
        if not applies or (place == "duckdb" and not function.on_engine):
            continue
        with diverted_warnings():
            if place == "memory" or "engine" in rates.can:
                function.check(source, rates, data)
            else:
                with pytest.raises(gc.ModelError, match="An engine can rate by tables only"):
                    function.check(source, rates, data)


def in_memory(source, frame, treatment):
    rates = source.rates(frame, treatment)
    return rates, [flagged.counted_in(frame) for flagged in source.flags(frame)]


def on_duckdb(source, frame, treatment):
    policies = Source(duckdb.from_df(frame.assign(id=frame.index)))
    rated, counts = with_rates(policies, source, treatment, "rated")
    return rated.frame.order(policies.alias("id")).df()["rated"].to_numpy(float), counts


@pytest.mark.slow
@pytest.mark.parametrize("rate", [in_memory, on_duckdb])
@pytest.mark.parametrize("name", KINDS)
def test_each_status_under_each_treatment(name, rate):
    kind = KINDS[name]
    source = source_of(of_kinds(1.0, kind))
    good = POLICIES.iloc[0].to_dict() | {"fleet": "f1"}
    frame = pd.DataFrame([good, *(good | change for change, _, _ in kind.odd)])
    statuses = [status for _, status, _ in kind.odd]
    at_base = np.array([np.asarray(kind.formula(frame[:1]))[0], *(relativity for _, _, relativity in kind.odd)])

    rates, counts = rate(source, frame, "all at base")
    assert_allclose(rates, at_base, rtol=1e-12)
    assert {count.status: count.rows for count in counts} == dict.fromkeys(statuses, 1)
    left_out = np.where([True, *(status is NEW for status in statuses)], at_base, np.nan)
    assert_allclose(rate(source, frame, "leave out")[0], left_out, rtol=1e-12)
    for row, status in enumerate(statuses, 1):
        pair = frame.iloc[[0, row]]
        if status in (NEW, UNSEEN):
            assert_allclose(rate(source, pair, "base")[0], at_base[[0, row]], rtol=1e-12)
        if status is not NEW:
            with pytest.raises(gc.DataError) as refusal:
                rate(source, pair, "error" if status is UNSEEN else "base")
            assert [(finding.kind, finding.rows) for finding in refusal.value.findings] == [(status.value, 1)]


def test_a_missing_rate_in_a_column_of_rates_is_never_taken_for_1():
    source = source_of(fit("cost").tariff())
    with pytest.raises(gc.DataError, match="a missing value in 'cost'"):
        source.rates(POLICIES.assign(cost=np.nan), "all at base")
