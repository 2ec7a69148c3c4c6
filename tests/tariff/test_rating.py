import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.data.axes import Intervals, Levels
from glmcred.errors import diverted_warnings
from glmcred.tariff.core.tables import GridTable, LinearTable
from tests.tariff.examples import bands, experience, factor, motor, motor_policies, tariff_of

POLICIES, RATES = motor_policies()


def test_the_rate_is_the_product_and_needs_no_exposure_or_response():
    rates = motor().predict(POLICIES)
    assert rates.name == "rate"
    assert_allclose(rates, RATES)
    assert_allclose(motor().predict(pa.Table.from_pandas(POLICIES))["rate"], RATES)


@pytest.mark.parametrize("rows", [[0], [2, 1], [3, 3, 0, 3], []])
def test_a_row_has_the_same_rate_in_any_frame(rows):
    some = POLICIES.iloc[rows].astype({"area": pd.CategoricalDtype(["unused", "C", "B", "A"])})
    rates = motor().predict(some)
    assert rates.index.tolist() == rows
    assert_allclose(rates, RATES[rows])


def test_an_unseen_level_is_an_error_unless_the_base_is_chosen():
    policies = POLICIES.assign(area=["Z", "Z", "Y", "B"])
    with pytest.raises(gc.DataError, match=r"'area' has 2 levels .* 'Z' \(2 rows\), 'Y' \(1 row\)"):
        motor().predict(policies)
    assert_allclose(motor().predict(policies, unseen="base"), RATES / [1, 1.5, 0.8, 1])
    with pytest.raises(gc.ModelError, match="Did you mean 'base'"):
        motor().predict(policies, unseen="bse")


def test_an_unseen_group_gets_its_parents_rate_or_the_collectives():
    policies = POLICIES.iloc[[0, 0, 0]].assign(make=["Audi", "Audi", "Kia"], model=["A3", "A8", "A3"])
    assert_allclose(motor().predict(policies), [220 * 1.1 * 1.2, 220 * 1.1, 220])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["x", "y"], "No row matches a known group of 'commune'"),
        ([1234, "2A004"], "'1234' and '01234'"),
        (["2a004", "01234"], "'2a004' and '2A004'"),
        (["2A 004", "01234"], "'2A 004' and '2A004'"),
    ],
)
def test_keys_that_look_like_a_slip_get_a_warning(given, message):
    with pytest.warns(gc.GlmcredWarning, match=message):
        tariff_of(1.0, experience(["commune"], {"01234": 2.0, "2A004": 3.0})).predict(pd.DataFrame({"commune": given}))


@pytest.mark.parametrize("column", ["area", "age", "value", "make", "model"])
@pytest.mark.parametrize("unseen", ["error", "base"])
def test_a_missing_value_is_an_error(column, unseen):
    with pytest.raises(gc.DataError, match=f"missing value in '{column}' \\(row 2\\)"):
        motor().predict(POLICIES.assign(**{column: POLICIES[column].mask(POLICIES.index == 2)}), unseen=unseen)


def test_missing_values_may_have_a_level():
    tariff = tariff_of(1.0, factor("a", {"x": 1, "": 2}), bands("b", [5], [1, 3, 7], missing=True))
    assert tariff.predict(pd.DataFrame({"a": [None, "", "x"], "b": [5, None, 4]})).tolist() == [6, 14, 1]


def test_a_level_is_the_same_however_it_is_stored():
    tariff = tariff_of(1.0, factor("x", {"1": 2, "01": 3, "TRUE": 5, "NA": 7, "1234567890123456789": 11}))
    for values, rate in [([1], 2), ([1.0], 2), (["1"], 2), (["01"], 3), ([True], 5), (["TRUE"], 5), (["NA"], 7)]:
        assert tariff.predict(pd.DataFrame({"x": values})).tolist() == [rate]
    assert tariff.predict(pd.DataFrame({"x": [1234567890123456789]})).tolist() == [11]
    with pytest.raises(gc.DataError, match="1234567890123456788"):
        tariff.predict(pd.DataFrame({"x": [1234567890123456788]}))


def test_a_band_starts_at_its_edge_and_the_outer_ones_are_open():
    tariff = tariff_of(1.0, bands("x", [2.5, 1e5], [1, 2, 3]))
    assert tariff.predict(pd.DataFrame({"x": [-1e99, 2.4999, 2.5, 1e5, 1e99]})).tolist() == [1, 1, 2, 3, 3]
    assert tariff.relativities()["level"].tolist() == ["< 2.5", "[2.5, 100000)", ">= 100000"]


def test_unlike_bands_merge_on_the_union_of_their_edges_with_the_left_base():
    product = tariff_of(2.0, bands("x", [10], [1, 3])) * tariff_of(5.0, bands("x", [5, 20], [4, 2, 1], base=2))
    table = product.relativities()
    assert table["level"].tolist() == ["< 5", "[5, 10)", "[10, 20)", ">= 20"]
    assert table["status"].tolist() == ["base", "", "", ""]
    assert_allclose(table["relativity"], [1, 0.5, 1.5, 0.75])
    assert product.base_rate == 40


def test_a_product_rates_as_its_factors_do():
    two_way = (Levels("area", ("C", "B", "A")), Intervals("age", (30.0,)))
    left = motor() * tariff_of(1.0, GridTable(two_way, np.arange(1.0, 7), (0, 0)))
    right = tariff_of(
        3.0,
        factor("area", {"C": 1, "A": 2, "B": 7}),
        LinearTable("age", log=False, coefficient=0.01, base=40.0),
        LinearTable("value", log=True, coefficient=-0.2, base=500.0),
        experience(["make"], {"Kia": 1.3, "Audi": 0.7}, default=1.1),
        factor("model", {"A3": 1, "500": 2}),
        GridTable(two_way[::-1], np.arange(2.0, 8), (0, 0)),
    )
    product = left * right
    assert_allclose(product.predict(POLICIES), left.predict(POLICIES) * right.predict(POLICIES))
    terms = ["area", "age", "value", "make", "model", "area:age", "age (linear)", "model (table)"]
    assert product.relativities()["term"].unique().tolist() == terms


@pytest.mark.parametrize("in_prior", [False, True])
@pytest.mark.parametrize("term", [gc.Bands("doors", [4]), gc.Linear("doors"), gc.RandomEffect("doors", variance=0.1)])
def test_a_factor_and_a_term_of_another_kind_that_corrects_it_or_is_corrected_make_one_table(term, in_prior):
    cars = pd.DataFrame({"doors": [2, 3, 5], "last": [200, 300, 350], "claims": [240, 280, 400]})
    first, second = ("doors", term) if in_prior else (term, "doors")
    with diverted_warnings():
        prior = gc.GLM("poisson", response="last", terms=[first]).fit(cars).tariff()
        fit = gc.GLM("poisson", response="claims", terms=[second], prior=prior).fit(cars)
    assert fit.tariff().relativities()["term"].tolist() == ["doors"] * 3
    assert_allclose(fit.tariff().predict(cars), fit.predict(cars), rtol=1e-13)


def test_a_product_warns_of_levels_that_only_one_side_rates():
    left, right = tariff_of(1.0, factor("x", {"a": 1, "b": 2})), tariff_of(1.0, factor("x", {"b": 1, "c": 2}))
    with pytest.warns(gc.GlmcredWarning, match="rates 'a', 'c' in 'x'"):
        assert (left * right).predict(pd.DataFrame({"x": ["b"]})).tolist() == [2]
    with pytest.raises(gc.ModelError, match="no level of 'x' in common"):
        left * tariff_of(1.0, factor("x", {"z": 1}))


def test_the_breakdown_multiplies_out_to_the_rate():
    parts = motor().breakdown(POLICIES.set_axis(list("wxyz")))
    assert list(parts) == ["base rate", "large claims", "area", "age", "value", "make", "model", "rate"]
    assert_allclose(parts.loc["x"], [200, 1.1, 1.5, 2, 2, 1.1, 1, 1452])
    assert_allclose(parts.drop(columns="rate").prod(axis=1), RATES)


def test_no_column_of_the_breakdown_hides_another():
    tariff = tariff_of(2.0, factor("rate", {"a": 3}), loadings=(("rate", 5.0), ("rate", 7.0)))
    parts = tariff.breakdown(pd.DataFrame({"rate": ["a"]}))
    assert sorted(parts.iloc[0]) == [2, 3, 5, 7, 210]
    assert parts["rate"].tolist() == [210]


def test_a_sum_of_covers():
    total = gc.Tariff.from_covers(
        {"damage": motor(), "theft": tariff_of(10.0, factor("area", {"A": 1, "B": 2, "C": 3}))}
    )
    assert (total.covers, motor().covers) == (("damage", "theft"), ())
    theft = np.array([10, 20, 30, 20])
    expected = pd.DataFrame({"rate_damage": RATES, "rate_theft": theft, "rate": RATES + theft}, dtype=float)
    pd.testing.assert_frame_equal(total.breakdown(POLICIES), expected)
    assert_allclose(total.cover("theft").predict(POLICIES), theft)
    assert_allclose((total * tariff_of(2.0)).predict(POLICIES), 2 * (RATES + theft))
    assert total.relativities()["cover"].unique().tolist() == ["damage", "theft"]
    assert repr(total) == "<Tariff: the sum of 2 covers, 'damage', 'theft'>"
    for call, message in [
        (lambda: total.cover("teft"), "Did you mean 'theft'"),
        (lambda: total.base_rate, "cannot have one base rate"),
        (lambda: total * total, "cannot multiply another sum"),
        (lambda: motor().cover("theft"), "not a sum"),
        (lambda: gc.Tariff.from_covers({"a": 1.0}), "no Tariff"),
    ]:
        with pytest.raises(gc.ModelError, match=message):
            call()


def test_relativities_summary_and_repr():
    table = motor().relativities().set_index(["term", "level"]).sort_index()
    assert table.loc[("area", "B"), ["relativity", "frequency_relativity", "frequency_exposure"]].tolist() == [
        1.5,
        1.25,
        400.5,
    ]
    assert table.loc["model", "relativity"].to_dict() == {"Audi / A3": 1.2, "Fiat / 500": 0.5, "(unseen)": 1.0}
    assert tariff_of(1.0).relativities().empty
    assert (
        repr(motor())
        == "<Tariff: base rate 200.000; loadings large claims 1.100; tables area, age, value, make, model>"
    )
    summary = motor().with_loading("<b>", 2).summary()
    assert all(text in summary for text in ("440.000", "[25, 60)", "Applied the loading '<b>' of 2."))
    assert "<b>" not in summary._repr_html_()


def test_many_policies_have_the_product_of_their_relativities_and_the_same_digits_in_any_frame():
    rng = np.random.default_rng(1)
    sizes = {"a": 3, "b": 127, "c": 60, "d": 200, "e": 2, "f": 40_000}
    values = {column: rng.uniform(0.5, 2, size) for column, size in sizes.items()}
    tables = [factor(column, dict(zip(map(str, range(len(x))), x, strict=True))) for column, x in values.items()]
    fleets, ages = experience(["fleet"], {"0": 3.0}, default=0.5), bands("age", [1, 2], [1, 2, 4])
    tariff = tariff_of(7.0, fleets, *tables[:2], ages, *tables[2:])
    policies = pd.DataFrame(
        {name: rng.integers(0, size, 70_000) for name, size in (sizes | {"fleet": 5, "age": 3}).items()}
    )
    policies.loc[0, "fleet"] = 0
    expected = np.prod([x[policies[column]] for column, x in values.items()], axis=0)
    expected *= 7 * np.where(policies["fleet"] == 0, 3, 0.5) * 2.0 ** policies["age"]
    rates = tariff.predict(policies.astype({"b": "category", "c": str}))
    assert_allclose(rates, expected, rtol=1e-14)
    assert tariff.predict(policies.head(5)).tolist() == rates.head(5).tolist()
