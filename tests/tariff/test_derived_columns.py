"""Columns that a tariff derives from others."""

import json
from xml.etree import ElementTree

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.tariff.core.record import definitions_of
from tests.engines.engines import outcome
from tests.tariff import systems
from tests.tariff.examples import bands, deriving, factor, tariff_of

AGE = "date_sub('year', born, start)"
TARIFF = deriving(tariff_of(100.0, bands("age", [25], [2.0, 1.0], base=1)), age=AGE)
DATES = pd.DataFrame({"born": pd.to_datetime(["2000-07-01", "2000-07-02"]), "start": pd.Timestamp("2025-07-01")})
FRAMES = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "duckdb": duckdb.from_df}


def rates(tariff, frame, kind):
    rated = tariff.predict(FRAMES[kind](frame))
    return list(rated if kind == "pandas" else (rated.df() if kind == "duckdb" else rated)["rate"])


@pytest.mark.parametrize("kind", FRAMES)
def test_it_is_derived_from_its_inputs_or_else_taken_as_given(kind):
    assert rates(TARIFF, DATES, kind) == [100, 200]
    assert rates(TARIFF, DATES.astype(str), kind) == [100, 200]
    assert rates(TARIFF, DATES.assign(age=[25, 24]), kind) == [100, 200]
    assert rates(TARIFF, DATES.assign(age=[20, 30]).drop(columns="born"), kind) == [200, 100]
    with pytest.warns(gc.GlmcredWarning, match=r"1 row has a value in 'age' other than the tariff derives as date_sub"):
        assert rates(TARIFF, DATES.assign(age=[25, 25]), kind) == [100, 200]
    with pytest.raises(gc.DataError, match="no column 'age', and lacks 'born' to derive it"):
        rates(TARIFF, DATES.drop(columns="born"), kind)
    with pytest.raises(gc.DataError, match=r"'born'.*'soon'|'soon'.*'born'"):
        rates(TARIFF, DATES.assign(born=["2000-07-01", "soon"]), kind)


@pytest.mark.parametrize("kind", ["pandas", "duckdb"])
def test_a_given_level_is_compared_as_a_level(kind):
    tariff = deriving(tariff_of(1.0, factor("zone", {"1": 1.0, "2": 3.0})), zone="left(postcode, 1)")
    policies = pd.DataFrame({"postcode": ["1000", "2000"]})
    assert outcome(lambda: rates(tariff, policies.assign(zone=[1.0, 2.0]), kind)) == ([1, 3], [])
    found, warned = outcome(lambda: rates(tariff, policies.assign(zone=["1", None]), kind))
    assert (found, len(warned)) == ([1, 3], 1)


def test_each_use_of_a_tariff_derives_it():
    assert TARIFF.columns == ("born", "start")
    assert TARIFF.breakdown(DATES)["age"].tolist() == [1, 2]
    assert TARIFF.rebalance(DATES, total=600).base_rate == TARIFF.rebalance(duckdb.from_df(DATES), total=600).base_rate
    assert gc.review.dislocation(DATES, TARIFF, TARIFF).segments.loc["age", "current"].tolist() == [200, 100]
    for data in (DATES, duckdb.from_df(DATES)):
        assert TARIFF.simplify(data, tolerance=0.01).predict(DATES).tolist() == [100, 200]
    assert AGE in TARIFF.summary()


def test_a_product_a_sum_and_a_correction_keep_it():
    plain = tariff_of(2.0)
    assert (plain * TARIFF).predict(DATES).tolist() == [200, 400]
    both = gc.Tariff.from_covers({"own": TARIFF, "glass": plain})
    assert both.predict(DATES).tolist() == [102, 202]
    assert not definitions_of(both.cover("glass"))
    history = DATES.assign(age=[25, 24], claims=[110, 300])
    fit = gc.GLM("poisson", response="claims", terms=[gc.Bands("age", [25])], prior=TARIFF).fit(history)
    assert fit.columns == ("born", "start")
    assert_allclose([fit.predict(DATES), fit.tariff().predict(DATES)], [[110, 300]] * 2)


def test_one_tariff_holds_one_definition_of_a_name():
    respelt = deriving(tariff_of(1.0, bands("age", [], [1.0])), age="DATESUB('years', born,start)")
    assert (TARIFF * respelt).predict(DATES).tolist() == [100, 200]
    with pytest.raises(gc.ModelError, match=r"'age' is derived both as date_sub.* and as 2025 - year"):
        TARIFF * deriving(tariff_of(1.0, bands("age", [], [1.0])), age="2025 - year(born)")
    other = deriving(tariff_of(100.0, bands("age", [25], [2.0, 1.0], base=1)), age="2025 - year(born)")
    assert TARIFF.differences(other)["level"].tolist() == [f"age = {AGE}", "age = 2025 - year(born)"]


@pytest.mark.parametrize("dialect", systems.DATABASES)
def test_sql_derives_it_even_where_it_is_given_and_its_texts_stay_text(dialect, tmp_path):
    tariff = tariff_of(1.0, factor("kind", {"two\nlines": 2.0, "é'; --": 3.0}))
    tariff = deriving(tariff, kind="""CASE WHEN "a ""b" > 0 THEN 'two\nlines' ELSE 'é''; --' END""")
    tariff.save(tmp_path / "rates.sql", dialect=dialect)
    policies = pd.DataFrame({"id": [0, 1], 'a "b': [1, -1], "kind": "other"})
    assert systems.DATABASES[dialect](tmp_path / "rates.sql", policies)["rate"].tolist() == [2, 3]


def test_the_workbook_and_pmml_show_the_definition(tmp_path):
    TARIFF.save(tmp_path / "rates.pmml")
    field = ElementTree.parse(tmp_path / "rates.pmml").find(".//{*}DataField")
    assert (field.get("name"), field[0].get("value")) == ("age", AGE)
    TARIFF.save(tmp_path / "rates.xlsx")
    book = openpyxl.load_workbook(tmp_path / "rates.xlsx")
    assert ("age", 25, f"a number, worked out as {AGE}") in [row[:3] for row in book["Calculator"].values]
    (cell,) = [cell for row in book["Summary"] for cell in row if cell.value == AGE]
    cell.value = "year(start) - year(born)"
    book.save(tmp_path / "rates.xlsx")
    with pytest.warns(gc.GlmcredWarning, match="the definition of 'age' has been changed or removed. That is ignored"):
        assert gc.load_tariff(tmp_path / "rates.xlsx").differences(TARIFF).empty


@pytest.mark.parametrize("text", ["(SELECT 1)", "read_text('rates.json')", "born; DROP TABLE p", "age + 1", ""])
def test_a_stored_expression_is_checked_as_a_specs_is(text, tmp_path):
    TARIFF.save(tmp_path / "rates.json")
    record = json.loads((tmp_path / "rates.json").read_text(encoding="utf-8"))
    (tmp_path / "rates.json").write_text(json.dumps(record | {"definitions": {"age": text}}), encoding="utf-8")
    TARIFF.save(tmp_path / "rates.csv")
    rows = pd.read_csv(tmp_path / "rates.csv", dtype=str).drop(columns="check")
    rows.assign(level=np.where(rows["kind"] == "definition", text, rows["level"])).to_csv(
        tmp_path / "rates.csv", index=False
    )
    for name in ("rates.json", "rates.csv"):
        with pytest.raises(gc.DataError, match=f"In the definitions of '{name}': age: "):
            gc.load_tariff(tmp_path / name)
