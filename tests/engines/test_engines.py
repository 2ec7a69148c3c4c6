"""DuckDB and Spark against the same calls in memory."""

import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import glmcred as gc
from glmcred.credibility import buhlmann_straub, experience_rating, hierarchical
from glmcred.pricing.demo.simulation import simulate
from tests.engines.engines import Duck, arrow, counts, outcome, same_error, same_fit, same_rates


@pytest.fixture(scope="module")
def small():
    policies, _, _ = simulate(vehicles=2_000)
    return policies


AGES = gc.Bands("driver_age", [21, 26, 31, 51, 71])


@pytest.mark.slow
def test_the_demo_gives_the_tariff_and_the_rates_that_it_gives_in_memory(engine):
    policies, _, _ = simulate()
    make = gc.RandomEffect("make")
    frequency = counts(
        "area", "fuel", AGES, gc.Bands("vehicle_age", [2, 5, 10]), make, gc.RandomEffect("model", parent="make")
    )
    terms = ["fuel", AGES, gc.Linear("sum_insured", log=True), make]
    severity = gc.GLM("gamma", response="amount", exposure="claims", terms=terms)
    tariff = same_fit(frequency, policies, engine).tariff() * same_fit(severity, policies, engine).tariff()
    expected = (frequency.fit(policies).tariff() * severity.fit(policies).tariff()).predict(policies)

    frame = engine(policies)
    rated = tariff.predict(frame)
    assert type(rated) is type(frame)
    rows = engine.fetch(rated)
    assert list(rows.columns) == [*policies.columns, "rate"]
    assert rows["policy_id"].tolist() == policies["policy_id"].tolist()
    np.testing.assert_allclose(rows["rate"], expected, rtol=1e-9)


MODELS = {
    "edges from the data": counts(gc.Bands("sum_insured", 6), gc.Spline("driver_age", 4), gc.Spline("years", 2)),
    "two bandings of a column": counts(AGES, gc.Interaction(gc.Bands("driver_age", [40]), "fuel"), "fuel"),
    "bands and a slope": counts(AGES, gc.Linear("driver_age"), gc.Factor("year", base=2025, control=True)),
    "no terms": counts(),
    "quasipoisson": counts("area", gc.RandomEffect("fleet"), family="quasipoisson"),
    "clusters": counts("area", AGES, cluster="fleet"),
    "clusters across an effect": counts("area", gc.RandomEffect("make", variance=0.1), cluster="fleet"),
    "a column of prior rates": counts("fuel", prior="sum_insured"),
    "tweedie": gc.GLM(gc.Tweedie(1.6), response="amount", exposure="years", terms=["area", AGES]),
    "shrunk amounts": gc.GLM(gc.Tweedie(1.6), response="amount", exposure="years", terms=[gc.Auto(["area", "fuel"])]),
    "inverse Gaussian": gc.GLM("inverse_gaussian", response="amount", exposure="claims", terms=["fuel"]),
    "normal": gc.GLM("normal", response="amount", exposure="years", terms=["fuel", gc.RandomEffect("area")]),
    "a ratio": gc.GLM("gamma", ratio="mean", exposure="claims", terms=["area"]),
    "binomial": gc.GLM("binomial", response="claimed", terms=["area", AGES]),
    "binomial trials": gc.GLM("binomial", response="claims", exposure="driver_age", terms=["area"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_equals_that_in_memory(name, small, duck):
    data = small.assign(mean=small["amount"] / small["claims"], claimed=small["claims"] > 0)
    same_fit(MODELS[name], data, duck)


@pytest.mark.parametrize("cluster", [None, "policy"])
def test_auto_on_dependent_counts_equals_that_in_memory(engine, cluster):
    random, size = np.random.default_rng(0), 1_000
    policies = pd.DataFrame(
        {"policy": range(size), "age": random.integers(0, 5, size), "use": random.integers(0, 2, size)}
    )
    risk = (1 + 2 * (policies["age"] < 2) * policies["use"]) * random.gamma(2, 0.5, size)
    data = pd.concat([policies.assign(years=years, claims=random.poisson(years * risk)) for years in (1, 0.5, 0.8)])
    fit = same_fit(counts(gc.Auto(["age", "use"]), cluster=cluster), data.reset_index(drop=True), engine, rtol=1e-7)
    assert fit.terms[-1].name == "age:use"


def test_a_fit_is_a_prior_with_its_control_terms(small, duck):
    first = counts("area", AGES, gc.Factor("year", base=2021, control=True)).fit(small)
    second = same_fit(counts("fuel", prior=first), small, duck)
    np.testing.assert_allclose(second.predict(duck(small)).df()["rate"], second.predict(small), rtol=1e-12)


def awkward_table():
    """NaN beside NULL, single precision on an edge, decimals, keys in several spellings, and unwelcome names."""
    rng, size = np.random.default_rng(5), 1_200

    def drawn(values, kind=None):
        return pa.array([values[place] for place in rng.integers(len(values), size=size)], kind)

    years = rng.uniform(0.2, 1, size).astype(np.float32)
    years[:3] = 0
    columns = {
        'a"; drop table t; --': drawn(["1", "1.0", "01", "O'Neil", "o'neil", "${x}", "a\\b", "", None]),
        "driver.age `(années)`": drawn([0.6, 0.7, 0.8, np.nan, None], pa.float32()),
        "total": drawn([Decimal("0.10"), Decimal("0.30"), Decimal("2.00")], pa.decimal128(9, 2)),
        "c0": drawn([2**62 + 1, 2**62 + 2, None], pa.int64()),
        "{text}": drawn(["1", " 2.5", "1e1", "", "nan", None]),
        "day": drawn([datetime.date(2024, 1, 1), datetime.date(2025, 1, 1)]),
        "flag": drawn([True, False, None]),
        "code": drawn([1.0, 2.5, np.nan, None]),
        "idle": pa.array(["rare"] * 3 + ["usual", "other", "usual"] * 399),
        "years": years,
        "claims": rng.poisson(2 * years),
    }
    return pa.table(columns)


def test_awkward_types_and_names(engine):
    table = awkward_table()
    names, data = table.column_names, table.to_pandas(integer_object_nulls=True)
    model = counts(
        *(gc.Factor(column, missing=True) for column in (names[0], "c0", "flag", "code")),
        gc.Bands(names[1], [0.7], missing=True),
        gc.Bands("total", 2),
        gc.Bands("{text}", [2.5], missing=True),
        "day",
        "idle",
    )
    fit = same_fit(model, data, lambda _: engine(table))
    assert fit.relativities().set_index("level").loc["rare", "status"] == "no data"
    rated = engine.fetch(fit.predict(engine(table)))
    assert list(rated.columns) == [*names, "rate"]
    np.testing.assert_allclose(rated["rate"], fit.predict(data), rtol=1e-12)


def test_a_collation_does_not_merge_levels(duck):
    rows = duck(pd.DataFrame({"area": ["a", "A"], "claims": [1, 3], "years": 1})).project(
        "area COLLATE NOCASE AS area, claims, years"
    )
    assert sorted(counts("area").fit(rows).relativities()["response"]) == [1, 3]


def test_the_scatter_does_not_cancel(engine):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"group": np.repeat([1, 2], 50), "weight": rng.integers(1, 9, 100)})
    data["ratio"] = 1e9 * data["group"] + rng.normal(size=100)
    squares = 0
    for _, rows in data.groupby("group"):
        pairs = [(int(w), Fraction(x)) for w, x in zip(rows["weight"], rows["ratio"], strict=True)]
        mean = sum(w * x for w, x in pairs) / sum(w for w, _ in pairs)
        squares += sum(w * (x - mean) ** 2 for w, x in pairs)
    result = buhlmann_straub(engine(data), group="group", ratio="ratio", exposure="weight")
    # The ratios themselves are exact to 1e-7 of their spread; a sum of squares would have no digit right.
    assert result.within_variance == pytest.approx(float(squares / 98), rel=1e-6)


def spoilt(data, **values):
    """Three rows with claims get the values."""
    rows = data.index.isin(data.index[data["claims"] > 0][:3])
    kinds = {column: str if isinstance(value, str) else object for column, value in values.items()}
    return data.assign(**{c: data[c].astype(kinds[c]).mask(rows, x).infer_objects() for c, x in values.items()})


FAULTS = [
    ({"years": -1}, "3 rows have a negative exposure"),
    ({"years": 0}, "3 rows have a response in 'claims' but no exposure"),
    ({"years": np.nan}, "3 rows have a missing value in 'years'"),
    ({"claims": -2}, "3 rows have a negative response"),
    ({"claims": np.inf}, "3 rows have an infinite value in 'claims'"),
    ({"years": "1_2"}, "3 rows have text that is no number in 'years': '1_2'"),
    ({"area": None}, "3 rows have a missing value in 'area'"),
    ({"area": ""}, "3 rows have a missing value in 'area'"),
    ({"make": None}, "3 rows have a missing value in 'make'"),
    ({"driver_age": np.nan}, "3 rows have a missing value in 'driver_age'"),
    ({"driver_age": -np.inf}, "3 rows have an infinite value in 'driver_age'"),
    ({"driver_age": "old"}, "3 rows have text that is no number in 'driver_age': 'old'"),
    ({"sum_insured": 0}, "3 rows have a value of 0 or below in 'sum_insured'"),
]
FULL = counts("area", AGES, gc.Linear("sum_insured", log=True), gc.RandomEffect("make", variance=0.1))


@pytest.mark.parametrize(("values", "message"), FAULTS)
def test_bad_rows_give_the_error_that_they_give_in_memory(values, message, small, duck):
    same_error(FULL.fit, spoilt(small, **values), duck, message)
    if not {"years", "claims"} & set(values):
        same_error(FULL.fit(small).tariff().predict, spoilt(small, **values), duck, message)


def test_spark_gives_those_errors_too(small, spark):
    same_error(FULL.fit, spoilt(small, years="1d"), spark, "no number in 'years': '1d'")
    same_error(FULL.fit, spoilt(small, claims=np.inf), spark, "infinite")
    same_error(counts("area").fit(small).predict, spoilt(small, area="Z"), spark, r"'Z' \(3 rows\)")


def test_other_bad_data(small, duck):
    same_error(FULL.fit, small.head(0), duck, "no rows")
    same_error(FULL.fit, small.drop(columns="area"), duck, "no column 'area'")
    same_error(FULL.fit, small.assign(years=0, claims=0), duck, "No row has any exposure")
    same_error(FULL.fit, small.assign(driver_age=pd.Timestamp("2020-01-01")), duck, "holds dates")
    same_error(counts(prior="sum_insured").fit, spoilt(small, sum_insured=0), duck, "3 rows have a prior rate of 0")
    same_error(counts(family="binomial").fit, small, duck, "above the number of trials")
    same_error(counts(family="gamma").fit, small, duck, "response of 0 or below")
    with pytest.raises(gc.DataError, match="3 rows have a number in 'driver_age' that the engine cannot read"):
        FULL.fit(duck(spoilt(small, driver_age="\t40")))


def test_a_function_as_prior_is_refused(small, duck):
    with pytest.raises(gc.ModelError, match="not by a function"):
        counts(prior=lambda frame: frame["years"]).fit(duck(small))


def test_other_functions_say_how_to_fetch_the_rows(small, duck):
    fit = counts("area").fit(small)
    with pytest.raises(gc.DataError, match=r"\.df\(\)"):
        fit.residuals(duck(small))
    with pytest.raises(gc.ModelError, match="log link"):
        counts("area", link="identity").fit(small).predict(duck(small))


def test_too_many_groups_are_refused(small, duck, monkeypatch):
    monkeypatch.setattr("glmcred.data.engine.source.MOST_CELLS", 100)
    with pytest.raises(gc.DataError, match=r"cells; at most 100 are fetched"):
        buhlmann_straub(duck(small), group="policy_id", response="claims", exposure="years")


def test_data_that_changes_between_passes_is_refused(small, duck):
    duck.connection.execute("CREATE SEQUENCE passing")
    with pytest.raises(gc.DataError, match="on one pass and"):
        counts("area").fit(duck(small).filter(f"nextval('passing') < {1.5 * len(small)}"))


def test_unseen_levels_and_groups(small, engine):
    fit = counts("area", "fuel", gc.Interaction("area", "fuel"), gc.RandomEffect("fleet", variance=0.2)).fit(small)
    warned = same_rates(fit.tariff(), spoilt(small, area="a", fleet="f001"), engine, unseen="base")
    assert "'a' and 'A'" in warned[0] and "'f001' and 'F001'" in warned[-1]


def test_rating_in_other_ways(small, duck):
    fleets = counts(gc.RandomEffect("fleet", variance=0.2)).fit(small).tariff()
    assert "No row matches" in same_rates(fleets, small.assign(fleet="new"), duck)[0]
    assert not same_rates(fleets, spoilt(small, fleet="new"), duck)
    assert not same_rates(fleets, small.head(0), duck)
    covers = gc.Tariff.from_covers({"a": fleets.with_loading("costs", 1.2, margin=True), "b": FULL.fit(small).tariff()})
    assert not same_rates(covers, small, duck)
    assert not same_rates(counts().fit(small), small, duck)
    assert not same_rates(counts("area", prior=covers, family="quasipoisson").fit(small), small, duck)
    with pytest.raises(gc.DataError, match="already has a column 'Rate'"):
        fleets.predict(duck(small.assign(Rate=1)))


def test_rating_leaves_nothing_in_the_database_and_never_gives_null(small):
    engine = Duck()
    engine(small).create("policies")
    listing = "SELECT table_name FROM information_schema.tables"
    before = engine.connection.sql(listing).fetchall()
    rated = counts("area").fit(engine.connection.table("policies")).predict(engine.connection.table("policies"))
    assert engine.connection.sql(listing).fetchall() == before
    engine.connection.execute("UPDATE policies SET area = 'Z' WHERE area = 'A'")
    with pytest.raises(Exception, match="cannot be rated has appeared"):
        rated.df()


@pytest.mark.parametrize("kind", ["polars", "lazy", "arrow"])
def test_frames_in_memory_come_back_in_their_kind(kind, small):
    frame = arrow(small) if kind == "arrow" else pytest.importorskip("polars").from_arrow(arrow(small))
    frame = frame.lazy() if kind == "lazy" else frame
    fit = same_fit(counts("fuel", prior=FULL.fit(frame)), small, lambda _: frame)
    fleets = buhlmann_straub(frame, group="fleet", response="claims", exposure="years", prior=fit, kappa=9)
    for rater in (fit, fit.tariff(), fleets):
        rated = rater.predict(frame)
        assert type(rated) is type(frame)
        rated = rated.collect() if kind == "lazy" else rated
        np.testing.assert_allclose(rated["rate"].to_numpy(), rater.predict(small), rtol=1e-12)


def same_credibility(function, data, engine, claims=None, **arguments):
    def call(convert):
        return function(convert(data), **arguments, **({} if claims is None else {"claims": convert(claims)}))

    (expected, warned), (result, warnings_) = outcome(lambda: call(lambda x: x)), outcome(lambda: call(engine))
    assert not isinstance(result, str), result
    assert warnings_ == warned
    pd.testing.assert_frame_equal(result.table, expected.table, rtol=1e-9, atol=1e-11)
    assert result.within_variance == pytest.approx(expected.within_variance, rel=1e-9)
    assert str(result.summary()) == str(expected.summary())
    return result


@pytest.fixture(scope="module")
def history():
    policies, claims, _ = simulate(vehicles=4_000)
    claims = claims.merge(policies[["policy_id", "year", "fleet"]])
    price = policies["amount"].sum() / policies["years"].sum()
    policies = policies.assign(price=price * (policies["sum_insured"] / policies["sum_insured"].mean()) ** 0.3)
    return policies.assign(share=np.where(policies["area"] == "A", 0.7, 0.8)), claims


COUNTS = {"group": "fleet", "response": "claims", "exposure": "years"}
AMOUNTS = {"group": "fleet", "response": "amount", "exposure": "years", "prior": "price"}


def test_credibility_with_a_tariff_as_prior(history, engine):
    policies, claims = history
    prior = counts("area", AGES).fit(policies)
    same_credibility(buhlmann_straub, policies, engine, **COUNTS, prior=prior)
    inflation = {year: 1.03 ** (2025 - year) for year in range(2021, 2026)}
    options = {"period": "year", "cap": 5_000, "inflation": inflation, "decay": 0.8, "power": 1.5}
    same_credibility(experience_rating, policies, engine, claims, **AMOUNTS, **options)


def test_buhlmann_straub_in_its_forms(history, duck):
    policies, _ = history
    fleets = same_credibility(buhlmann_straub, policies, duck, **COUNTS, within_variance="poisson")
    assert not same_rates(fleets, policies, duck)
    same_credibility(buhlmann_straub, policies, duck, **AMOUNTS | {"group": ["make", "model"]}, power=1.5)
    same_credibility(hierarchical, policies, duck, groups=["make", "model"], response="claims", exposure="years")
    spelt = policies.assign(fleet=policies["vehicle_age"].astype(str) + np.where(policies["year"] > 2023, ".0", ""))
    result = buhlmann_straub(duck(spelt), **COUNTS)
    plain = buhlmann_straub(policies, **COUNTS | {"group": "vehicle_age"})
    assert (result.within_variance, result.kappa) == pytest.approx((plain.within_variance, plain.kappa), rel=1e-9)
    sizes = policies.assign(mean=policies["amount"] / policies["claims"], sd=policies["price"] * 9)
    options = {"group": "make", "ratio": "mean", "exposure": "claims", "claim_sd": "sd"}
    same_credibility(buhlmann_straub, sizes, duck, **options, prior="price", power=2)
    same_error(lambda data: buhlmann_straub(data, **options), spoilt(sizes, claims=1.5), duck, "3 rows .* no whole")
    same_error(lambda data: buhlmann_straub(data, **COUNTS, within_variance="binomial"), policies, duck, "above 1")
    same_error(lambda data: buhlmann_straub(data, **COUNTS), spoilt(policies, fleet=None), duck, "3 rows .* missing")


def test_experience_rating_in_its_forms(history, duck):
    policies, claims = history
    same_credibility(experience_rating, policies, duck, **AMOUNTS, power=1.5, floor=0.9, balance="actual")
    same_credibility(experience_rating, policies, duck, **AMOUNTS, period="year")
    bare = policies.drop(columns="amount")
    same_credibility(experience_rating, bare, duck, claims, **AMOUNTS, cap=4_000, within_variance="poisson")
    same_credibility(
        experience_rating, policies, duck, claims, **AMOUNTS, period="year", cap=4_000, share_below_cap="share"
    )
    sizes = claims.assign(usual=np.where(claims["year"] > 2023, 1.1, 0.9) * claims["amount"].mean())
    single = {"group": "fleet", "response": "amount", "prior": "usual", "cap": 4_000, "power": 1.8, "kappa": 20}
    same_credibility(experience_rating, sizes, duck, **single)
    same_credibility(experience_rating, sizes, duck, **single, period="year", decay=0.9)
    same_error(lambda data: experience_rating(data, **AMOUNTS, cap=4_000), policies, duck, "applies to single claims")
    same_error(lambda data: experience_rating(data, **AMOUNTS), spoilt(policies, amount=-1), duck, "3 rows .* negative")
    strays = claims.assign(fleet=claims["fleet"].mask(claims.index < 2, "none"))
    same_error(lambda rows: experience_rating(policies, **AMOUNTS, claims=rows), strays, duck, "In claims=: 2 rows")
