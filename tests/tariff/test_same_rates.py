"""Every export gives the rate of `Tariff.predict`, in the system that it is for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glmcred as gc
from glmcred.tariff.core.record import rated_columns, rated_policies
from glmcred.tariff.core.tables import LinearTable
from tests.tariff import examples, systems
from tests.tariff.examples import bands, experience, factor, rates_of, tariff_of
from tests.tariff.systems import priced_with_faults, rates_or_none

pytestmark = pytest.mark.slow

CASES = {
    "awkward": lambda: (examples.awkward(), examples.awkward_policies()),
    "demo": examples.demo,
    "pg17": examples.pg17,
}


@pytest.fixture(params=CASES)
def case(request):
    tariff, policies = CASES[request.param]()
    return tariff, policies[["id", *tariff.columns]]


def sample(policies, rows):
    return policies if len(policies) < 200 else policies.sample(rows, random_state=0).sort_index()


def assert_same_rates(rated, tariff, policies):
    assert_allclose(rated["rate"], rates_of(tariff, policies), rtol=1e-12)
    for cover in tariff._covers if len(tariff._covers) > 1 else ():
        assert_allclose(rated[f"rate_{cover.name}"], rates_of(tariff.cover(cover.name), policies), rtol=1e-12)


@pytest.mark.parametrize("dialect", systems.DATABASES)
def test_sql(case, dialect, tmp_path):
    tariff, policies = case
    policies = policies.iloc[:: 1 if dialect == "duckdb" or len(policies) < 200 else 5]
    tariff.save(tmp_path / "rates.sql", dialect=dialect)
    rated = systems.DATABASES[dialect](tmp_path / "rates.sql", policies)
    assert rated["id"].tolist() == policies["id"].tolist()
    assert [name for name in rated if not name.startswith("rate")] == list(policies)
    assert_same_rates(rated, tariff, policies)


def test_pmml(case, tmp_path):
    tariff, policies = case
    policies = sample(policies, 60)
    tariff.save(tmp_path / "rates.pmml")
    assert_same_rates(systems.in_jpmml(tmp_path / "rates.pmml", policies), tariff, policies)


def test_calculator_and_the_workbook_that_libreoffice_saves(case, tmp_path):
    tariff, policies = case
    policies = sample(policies, 8).head(56)
    tariff.save(tmp_path / "rates.xlsx")
    assert tariff.differences(gc.load_tariff(tmp_path / "rates.xlsx")).empty
    systems.fill_calculators(tmp_path / "rates.xlsx", policies, tmp_path / "filled.xlsx")
    (saved,) = systems.saved_by_libreoffice([tmp_path / "filled.xlsx"], tmp_path / "saved")
    names = [f"rate_{cover.name}" for cover in tariff._covers]
    assert_same_rates(pd.DataFrame(systems.calculated(saved), columns=["rate", *names]), tariff, policies)
    with pytest.warns(gc.GlmcredWarning, match="The sheet 'policy 0'"):
        loaded = gc.load_tariff(saved)
    assert loaded.steps == tariff.steps
    assert_array_equal(rates_of(loaded, case[1]), rates_of(tariff, case[1]))


@pytest.mark.parametrize(
    ("name", "options"),
    [("rates.json", {}), ("rates.csv", {}), ("rates.csv", {"decimal": ",", "separate_tables": True})],
)
def test_loaded_again(case, name, options, tmp_path):
    tariff, policies = case
    tariff.save(tmp_path / name, **options)
    assert_array_equal(rates_of(gc.load_tariff(tmp_path / name), policies), rates_of(tariff, policies))


SYSTEMS = [*systems.DATABASES, "pmml", "xlsx"]


def rates_in(system, tariff, policies, folder):
    path = folder / ("rates.sql" if system in systems.DATABASES else f"rates.{system}")
    tariff.save(path, dialect=system if system in systems.DATABASES else None)
    run = {**systems.DATABASES, "pmml": systems.in_jpmml, "xlsx": systems.in_calculator}[system]
    return run(path, policies.assign(id=range(len(policies))))["rate"]


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_policy_that_predict_refuses_gets_no_rate(system, tmp_path):
    tariff = examples.motor() * tariff_of(1.0, bands("age", [], [1.0]), experience(["owner"], {"VW ": 2.0, " a b": 3}))
    good = {"area": "B", "age": 30.0, "value": 40_000.0, "make": "Kia", "model": "Rio", "owner": "owner"}
    alike = [{"area": " B  "}, {"owner": "VW"}, {"owner": "a b "}, {"owner": "a  b"}]
    faults = [
        *({"area": area} for area in ("Z", "b", "B\xa0", "*", "?", "", "area", None)),
        *({column: None} for column in ("age", "value", "make", "model")),
        *({"value": value} for value in (0.0, -1.0)),
        *({"make": make} for make in ("", "  ")),
    ]
    policies = pd.DataFrame([good | change for change in [{}, *alike, *faults]])
    expected = [*(220 * 1.5 * 2 * np.array([1, 1, 2, 3, 1])), *[np.nan] * len(faults)]
    assert_allclose(rates_or_none(tariff, policies), expected)
    assert_allclose(rates_in(system, tariff, policies, tmp_path), expected, rtol=1e-12)


@pytest.mark.parametrize("system", SYSTEMS)
def test_covers_margins_fees_and_limits(system, tmp_path):
    tariff, policies, expected = priced_with_faults()
    assert_allclose(rates_or_none(tariff, policies), expected)
    assert_allclose(rates_in(system, tariff, policies, tmp_path), expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["rates.json", "rates.csv", "rates.xlsx"])
def test_such_a_tariff_is_exported_alike_after_loading(name, tmp_path):
    tariff, policies, expected = priced_with_faults()
    tariff.save(tmp_path / name)
    assert_allclose(rates_in("sqlite", gc.load_tariff(tmp_path / name), policies, tmp_path), expected, rtol=1e-12)


@pytest.mark.parametrize("system", SYSTEMS[:-1])
@pytest.mark.parametrize(
    ("limit", "expected"),
    [({"down": 0.5}, [110, 110, 200, 0]), ({"up": 0}, [110, 40, 110, 0]), ({"down": 0, "up": 0}, [110, 40, 400, 0])],
)
def test_a_limit_on_one_side_of_a_single_optional_cover(system, limit, expected, tmp_path):
    tariff = gc.Tariff.from_covers({"glass": tariff_of(100.0)}, when={"glass": "held"})
    policies = pd.DataFrame({"held": [1, 1, 1, 0], "last": [np.nan, 40, 400, 400]})
    rates = rates_in(system, tariff.with_fee("policy", 10).limit_change("last", **limit), policies, tmp_path)
    assert_allclose(rates, expected)


@pytest.mark.parametrize("system", SYSTEMS[:-1])
def test_a_column_that_is_read_as_levels_and_as_numbers(system, tmp_path):
    tariff = tariff_of(1.0, experience(["x"], {"5": 2.0}, missing=True), bands("x", [10], [3, 5, 7], missing=True))
    policies = pd.DataFrame({"x": ["5.0", " 30 ", None, "", "30d", "1_2", "old"]})
    assert_allclose(rates_in(system, tariff, policies, tmp_path), [6, 5, 7, 7, np.nan, np.nan, np.nan])


def test_pmml_does_not_take_a_long_float_for_a_new_group(tmp_path):
    tariff = tariff_of(1.0, experience(["fleet"], {"10000000": 2.0, "7": 3.0}), factor("a", {"x": 1.0, "": 5.0}))
    tariff.save(tmp_path / "rates.pmml")
    model = systems.pmml_evaluator(tmp_path / "rates.pmml")
    given = [(10_000_000, "x"), (7.0, "x"), (8, float("nan")), (1e7, "x")]
    rates = [model.evaluate({"fleet": fleet, "a": a})["rate"] for fleet, a in given]
    assert_array_equal(np.array(rates, dtype=float), [2, 3, 5, np.nan])


@pytest.fixture(scope="module")
def quotes():
    """The test quotes of a tariff with all that version 3 adds, and policies whose rates were worked out by hand."""
    tariff, policies, expected = examples.manual()
    by_hand = rated_policies(tariff, policies).assign(rate=expected)
    return tariff, pd.concat([tariff.test_quotes(), by_hand], ignore_index=True)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_manual_gives_the_rates_of_its_test_quotes(system, quotes, tmp_path):
    """The databases get the inputs alone, and the other systems the derived columns."""
    tariff, policies = quotes
    given = policies[list(tariff.columns if system in systems.DATABASES else rated_columns(tariff))]
    if system in systems.DATABASES:
        given = given.assign(**{name: given[name].dt.strftime("%Y-%m-%d") for name in ("born", "start")})
    assert_allclose(rates_in(system, tariff, given, tmp_path), policies["rate"], rtol=1e-12)


@pytest.mark.parametrize("name", ["rates.json", "rates.csv", "rates.xlsx"])
def test_a_manual_after_loading(name, quotes, tmp_path):
    tariff, policies = quotes
    tariff.save(tmp_path / name)
    loaded = gc.load_tariff(tmp_path / name)
    assert loaded.differences(tariff).empty
    assert_array_equal(loaded.predict(policies[list(tariff.columns)]), policies["rate"])


@pytest.mark.parametrize("system", SYSTEMS)
def test_interpolation_at_between_and_beyond_the_points(system, tmp_path):
    tariff = tariff_of(10.0, examples.points("x", {-1.5: 3.0, 0.1: 1.0, 0.7: 1.6, 5: 1.6}, base=1))
    policies = pd.DataFrame({"x": [-1.5, -0.7, 0.1, 0.3, 0.7, 5, 5.0001, -2, np.nan]})
    expected = [30, 20, 10, 12, 16, 16, np.nan, np.nan, np.nan]
    assert_allclose(rates_or_none(tariff, policies), expected)
    assert_allclose(rates_in(system, tariff, policies, tmp_path), expected, rtol=1e-12)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_half_is_rounded_up_whatever_its_binary_digits(system, tmp_path):
    """In binary, 1.005 and 0.285 lie just below the half. Three billion cents do not fit into 32 bits."""
    tariff = tariff_of(1.0, LinearTable("cost", log=True, coefficient=1.0, base=1.0)).with_rounding(0.01)
    policies = pd.DataFrame({"cost": [1.005, 0.285, 2.675, 1.00499999, 30_000_000.125, np.nan]})
    expected = [1.01, 0.29, 2.68, 1.0, 30_000_000.13, np.nan]
    assert_array_equal(rates_or_none(tariff, policies), expected)
    assert_allclose(rates_in(system, tariff, policies, tmp_path), expected, rtol=1e-14)
