"""Every export gives the rate of `Tariff.predict`, in the system that it is for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glmcred as gc
from tests.tariff import examples, systems
from tests.tariff.examples import bands, experience, factor, rates_of, tariff_of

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
    policies = sample(policies, 150)
    tariff.save(tmp_path / "rates.pmml")
    assert_same_rates(systems.in_pypmml(tmp_path / "rates.pmml", policies), tariff, policies)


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


def in_calculator(path, policies):
    systems.fill_calculators(path, policies, path.with_name("filled.xlsx"))
    (saved,) = systems.saved_by_libreoffice([path.with_name("filled.xlsx")], path.parent / "saved")
    return pd.DataFrame({"rate": systems.calculated(saved)[:, 0]})


@pytest.mark.parametrize("system", [*systems.DATABASES, "pmml", "xlsx"])
def test_a_policy_that_predict_refuses_gets_no_rate(system, tmp_path):
    tariff = examples.motor() * tariff_of(1.0, bands("age", [], [1.0]))
    good = {"area": "B", "age": 30.0, "value": 40_000.0, "make": "Kia", "model": "Rio"}
    faults = [
        *({"area": area} for area in ("Z", "b", "B ", "*", "?", "", None)),
        *({column: None} for column in ("age", "value", "make", "model")),
        *({"value": value} for value in (0.0, -1.0)),
        {"make": ""},
    ]
    policies = pd.DataFrame([{"id": number, **good, **fault} for number, fault in enumerate([{}, *faults])])
    for row in range(1, len(policies)):
        with pytest.raises(gc.DataError):
            rates_of(tariff, policies.iloc[[row]])
    path = tmp_path / ("rates.sql" if system in systems.DATABASES else f"rates.{system}")
    tariff.save(path, dialect=system if system in systems.DATABASES else None)
    rated = {**systems.DATABASES, "pmml": systems.in_pypmml, "xlsx": in_calculator}[system](path, policies)
    assert_allclose(rated["rate"], [220 * 1.5 * 2] + [np.nan] * len(faults), rtol=1e-12)


def test_pmml_does_not_take_a_long_float_for_a_new_group(tmp_path):
    tariff = tariff_of(1.0, experience(["fleet"], {"10000000": 2.0, "7": 3.0}), factor("a", {"x": 1.0, "": 5.0}))
    tariff.save(tmp_path / "rates.pmml")
    model = systems.pmml_model(tmp_path / "rates.pmml")
    given = [(10_000_000, "x"), (7.0, "x"), (8, float("nan")), (1e7, "x")]
    rates = [model.predict({"fleet": fleet, "a": a})["predicted_rate"] for fleet, a in given]
    assert_array_equal(np.array(rates, dtype=float), [2, 3, 5, np.nan])
