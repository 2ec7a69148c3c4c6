"""What filed manuals have: tables that interpolate, tables of three columns, and a rounded rate."""

import json
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.data.axes import Intervals, Levels
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import GridTable
from tests.tariff import examples
from tests.tariff.examples import bands, factor, points, tariff_of

CURVE = tariff_of(100.0, points("value", {100: 0.5, 200: 1.0, 600: 2.0}, base=1))
VALUES = pd.DataFrame({"value": [100, 150, 400, 600]})
AXES = (Levels("use", ("home", "shop")), Intervals("age", (25.0,)), Levels("zone", ("1", "2")))
CUBE = GridTable(AXES, np.arange(1.0, 9.0), (0, 0, 0))
CELLS = pd.MultiIndex.from_product([["home", "shop"], [20, 30], [1, 2]], names=["use", "age", "zone"]).to_frame(False)
COSTS = gc.Tariff((Cover.of_column("cost"),))


def test_a_value_beyond_the_points_has_no_rate():
    assert CURVE.predict(VALUES).tolist() == [50, 75, 150, 200]
    with pytest.raises(gc.DataError, match=r"2 rows have a value in 'value' outside .* from 100 to 600 \(rows 0, 2\)"):
        CURVE.predict(pd.DataFrame({"value": [99, 100, 601]}), unseen="base")


def test_points_are_adjusted_as_rows_are():
    assert_allclose(CURVE.rebase("value", 600).predict(VALUES), [50, 75, 150, 200])
    assert CURVE.rebase("value", 600).relativities()["status"].tolist() == ["", "", "base"]
    assert_allclose(CURVE.override("value", "600", 3).predict(VALUES), [50, 75, 200, 300])
    assert_allclose(CURVE.cap("value", lower=0.8).predict(VALUES), [80, 90, 150, 200])
    assert CURVE.round(0).relativities()["relativity"].tolist() == [1, 1, 2]
    with pytest.raises(gc.ModelError, match="'value' has no level '300'"):
        CURVE.override("value", 300, 1.5)


def test_a_product_with_a_curve_is_exact_between_the_points():
    assert_allclose((CURVE * CURVE).predict(VALUES), [2500, 5625, 22500, 40000])
    history = VALUES.assign(claims=[100, 150, 450, 600])
    for term in (gc.Bands("value", [300]), gc.Factor("value")):
        fit = gc.GLM("poisson", response="claims", terms=[term], prior=CURVE).fit(history)
        assert_allclose(fit.tariff().predict(VALUES), history["claims"])


def test_tables_of_three_columns_multiply_whatever_the_order_of_their_sides():
    product = tariff_of(1.0, CUBE) * tariff_of(1.0, CUBE.in_order(("zone", "use", "age")))
    assert len(product.relativities()) == 8
    assert_allclose(product.predict(CELLS), np.arange(1, 9) ** 2)
    assert tariff_of(1.0, CUBE).differences(tariff_of(1.0, CUBE.in_order(("age", "zone", "use")))).empty
    assert tariff_of(1.0, CUBE).override("use:age:zone", ("shop", 20, 2), 9).predict(CELLS)[5] == 9
    with pytest.warns(gc.GlmcredWarning, match="binds the table 'zone' but not 'use:age:zone'.* of 'use', 'age'"):
        tariff_of(1.0, CUBE, factor("zone", {"1": 1.0, "2": 1.2})).cap("zone", upper=1.5)


def test_the_report_shows_them(tmp_path):
    tariff, policies, _ = examples.manual()
    gc.review.write_report(tariff, tmp_path / "report.html", data=policies)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "follows a straight line" in page
    assert "shop / 25 and over / 2" in page


@pytest.mark.parametrize("term", ["fire: use:age:zone", "fire: sum_insured", "theft: per_room"])
def test_each_can_be_plotted(term):
    tariff, policies, _ = examples.manual()
    assert gc.review.plot_relativities(tariff, term, data=policies, ax=Figure().subplots()).has_data()


def test_rounding_comes_after_all_else():
    tariff = COSTS.with_rounding(1).with_minimum(10.4).limit_change("last", up=0.1).with_fee("policy", 0.3)
    policies = pd.DataFrame({"cost": [20.2, 20.1, 1, 100], "last": [0, 0, 0, 15]})
    assert tariff.predict(policies).tolist() == [21, 20, 10, 17]
    assert_allclose(tariff.breakdown(policies)["rounding"], [0.5, -0.4, -0.4, 0.5])
    assert tariff.with_rounding(5).predict(policies).tolist() == [20, 20, 10, 15]
    assert tariff.steps[0] == "Rounded each rate to a multiple of 1."


@pytest.mark.parametrize("unit", [0, -1, float("inf"), True, "0.05", None])
def test_the_unit_is_a_number_above_0(unit):
    with pytest.raises(gc.ModelError, match="unit must be a"):
        COSTS.with_rounding(unit)


@pytest.mark.parametrize("frame", [lambda rows: rows, duckdb.from_df], ids=["memory", "duckdb"])
def test_a_cover_that_is_rounded_to_nothing_gets_a_warning(frame):
    with pytest.warns(gc.GlmcredWarning, match="1 row has a rate below half of 1, which is rounded to 0"):
        COSTS.with_rounding(1).predict(frame(pd.DataFrame({"cost": [0.49, 0.5, 3]})))


def test_a_total_is_met_as_nearly_as_rounded_rates_allow():
    policies = pd.DataFrame({"cost": [10.0, 20, 70]})
    assert COSTS.with_rounding(1).rebalance(policies, total=120).predict(policies).tolist() == [12, 24, 84]
    assert COSTS.with_rounding(10).rebalance(policies, total=123).predict(policies).sum() == 120


def test_a_rounded_prior_is_fitted_at_cost_and_rated_rounded():
    prior = tariff_of(10.3, bands("age", [25], [2.0, 1.0])).with_rounding(5)
    policies = pd.DataFrame({"age": [20, 30], "claims": [41.2, 20.6]})
    fit = gc.GLM("quasipoisson", response="claims", prior=prior).fit(policies)
    assert fit.tariff(corrections_only=True).base_rate == pytest.approx(2)
    assert fit.predict(policies).tolist() == fit.tariff().predict(policies).tolist() == [40, 20]


@pytest.mark.parametrize(
    ("tariff", "version"),
    [
        (tariff_of(1.0, GridTable(AXES[:2], np.ones(4), (0, 0))), 1),
        (COSTS.with_minimum(1), 2),
        (CURVE, 3),
        (tariff_of(1.0, CUBE), 3),
        (COSTS.with_rounding(1), 3),
        (examples.deriving(COSTS, cost="2 * x"), 3),
        (examples.deriving(COSTS, unused="2 * x"), 1),
    ],
)
def test_a_file_has_the_earliest_version_that_holds_it(tariff, version, tmp_path):
    tariff.save(tmp_path / "rates.json")
    assert json.loads((tmp_path / "rates.json").read_text(encoding="utf-8"))["version"] == version


def edited(folder: Path, **cells):
    CURVE.with_rounding(0.05).save(folder / "rates.xlsx")
    book = openpyxl.load_workbook(folder / "rates.xlsx")
    for address, value in cells.items():
        book["Summary" if address == "rounding" else "value"]["B7" if address == "rounding" else address] = value
    book.save(folder / "rates.xlsx")
    return gc.load_tariff(folder / "rates.xlsx")


def test_points_and_the_unit_may_be_edited_in_a_workbook(tmp_path):
    assert edited(tmp_path, A8=400, B8=1.91, rounding=10).predict(VALUES).tolist() == [50, 80, 190, 200]
    with pytest.warns(gc.GlmcredWarning, match="no longer lists '600'"):
        assert edited(tmp_path, A7=1000).predict(VALUES).tolist() == [50, 75, 125, 150]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"A7": 200}, "cell A7: the point 200 repeats cell A6"),
        ({"A7": "600+"}, r"cell A7: the point '600\+' is not a number"),
        ({"C6": None}, "no row with the status 'base'"),
        ({"rounding": -1}, "cell B7: the rounding is -1"),
    ],
)
def test_a_faulty_edit_names_its_cell(cells, message, tmp_path):
    with pytest.raises(gc.DataError, match=message):
        edited(tmp_path, **cells)
