"""From cost to price: optional covers, margins, fees, the limit on change and the minimum."""

import json

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.tariff.core.record import at_cost
from tests.tariff.examples import factor, motor, motor_policies, priced, shrunk, tariff_of

TARIFF, POLICIES, RATES = priced()
FLAT = tariff_of(100.0)


@pytest.mark.filterwarnings("ignore:No row matches")
def test_a_rate_is_the_covers_then_fees_then_the_limit_then_the_minimum():
    assert_allclose(TARIFF.predict(POLICIES), RATES)
    assert_allclose(TARIFF.predict(pa.Table.from_pandas(POLICIES))["rate"], RATES)
    assert_allclose(TARIFF.predict(POLICIES[::-2]), RATES[::-2])
    assert TARIFF.predict(POLICIES.head(0)).empty
    assert set(TARIFF.columns) == set(POLICIES)


@pytest.mark.parametrize(
    "values",
    [
        [True, False, False],
        pd.array([True, False, None], dtype="boolean"),
        [True, False, None],
        [0.5, 0, np.nan],
        pd.array([2, -1, None], dtype="Int64"),
        ["Yes", "no ", ""],
        pd.Categorical(["TRUE", "false", None]),
        ["1500", "0.0", " "],
    ],
)
def test_a_policy_has_a_cover_where_its_column_is_true_or_above_0(values):
    optional = gc.Tariff.from_covers({"theft": FLAT}, when={"theft": "x"})
    assert optional.predict(pd.DataFrame({"x": values})).tolist() == [100, 0, 0]


def test_a_limit_may_have_one_side():
    last = pd.DataFrame({"last": [50, 200, 0]})
    assert_allclose(FLAT.limit_change("last", up=0.1).predict(last), [55, 100, 100])
    assert_allclose(FLAT.limit_change("last", down=0.1).predict(last), [100, 180, 100])
    assert_allclose(FLAT.limit_change("last", down=0, up=0).predict(last), [50, 200, 100])


@pytest.mark.parametrize(("up", "rise"), [(15, "1,500%"), (1.15, "115%")])
def test_a_limit_that_looks_like_a_percentage_or_a_factor_gets_a_warning(up, rise):
    with pytest.warns(gc.GlmcredWarning, match=f"rise by {rise}"):
        FLAT.limit_change("last", up=up)


def test_the_breakdown_adds_up_to_the_rate():
    parts = TARIFF.breakdown(POLICIES)
    rules = ["policy fee", "roadside fee", "limit on change", "minimum"]
    assert list(parts) == ["rate_liability", "rate_theft", *rules, "rate"]
    assert_allclose(parts.drop(columns="rate").sum(axis=1), RATES)
    assert_allclose(parts.loc[6], [34.375, 0, 25, 5, 57.5 - 64.375, 62.5, 120])
    assert not parts.loc[8].any()


def test_the_breakdown_of_one_optional_cover():
    parts = TARIFF.cover("theft").with_fee("policy", 3).breakdown(POLICIES.head(2))
    assert list(parts)[-4:] == ["has the cover", "cover's rate", "policy fee", "rate"]
    assert_allclose(parts, [[20, 1.25, 2, 2, 1, 100, 3, 103], [20, 1.25, np.nan, np.nan, 0, 0, 0, 0]])


@pytest.mark.parametrize("total", [2200, RATES.sum(), 3000, 1e7])
def test_rebalancing_meets_its_total_through_fees_and_limits(total):
    balanced = TARIFF.rebalance(POLICIES, total=total)
    assert balanced.predict(POLICIES).sum() == pytest.approx(total, rel=1e-12)
    assert set(TARIFF.differences(balanced)["term"]) <= {"base rate"}


def test_rebalancing_says_why_a_total_is_out_of_reach():
    renewing = pd.DataFrame({"last": [100, 200], "years": [1, 0.5]})
    limited = FLAT.limit_change("last", down=0.1, up=0.2)
    with pytest.raises(gc.ModelError, match=r"limit on change, these policies pay at most 240\.00"):
        limited.rebalance(renewing, total=241, exposure="years")
    with pytest.raises(gc.ModelError, match=r"limit on change and the minimum, these policies pay at least 185\.00"):
        limited.with_minimum(95).rebalance(renewing, total=184, exposure="years")
    assert_allclose(limited.rebalance(renewing, total=240, exposure="years").predict(renewing), [120, 240])


def test_the_summary_and_the_differences_show_each_rule():
    summary = " ".join(TARIFF.summary().split())
    for line in ("theft: Margin for expenses 1.25", "theft: Only for policies with value", "Fee for policy 25"):
        assert line in summary
    assert "Limit on change 10% down and 15% up from 'last_rate' Minimum 120" in summary
    other = TARIFF.with_minimum(130).limit_change("last_rate", up=0.15).with_fee("tax", 2)
    assert TARIFF.differences(other).fillna(0)[["term", "level", "before", "after"]].to_numpy().tolist() == [
        ["fee", "tax", 0, 2],
        ["limit on change", "down from last_rate", 0.1, 0],
        ["minimum", "", 120, 130],
    ]
    marked = FLAT.with_loading("a", 2).differences(FLAT.with_loading("a", 2, margin=True))
    assert marked["term"].tolist() == ["loading", "margin"]


def test_a_product_keeps_fees_apart_and_marks_with_their_loadings():
    left, right = FLAT.with_loading("a", 2, margin=True).with_fee("policy", 7), tariff_of(0.5).with_loading("a", 3)
    for product in (left * right, right * left):
        assert product.predict(POLICIES.head(1)).item() == 307
        assert at_cost(product).predict(POLICIES.head(1)).item() == 150


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FLAT.with_fee("policy", -1), "amount must be a number of at least 0"),
        (lambda: FLAT.with_fee("a", 1).with_fee("a", 2), "already has the fee 'a'"),
        (lambda: FLAT.with_minimum("120"), "amount must be a number"),
        (lambda: FLAT.limit_change("last"), "down=, up= or both"),
        (lambda: FLAT.limit_change("last", down=10), "0.1 for 10%"),
        (lambda: FLAT.limit_change("last", down=-0.1), "at least 0"),
        (lambda: FLAT.limit_change(POLICIES["age"], up=0.1), "name of a column"),
        (lambda: FLAT.with_loading("a", 2, margin="no"), "margin must be True or False"),
        (lambda: FLAT.save("x.csv", separate_tables="False"), "separate_tables must be True or False"),
        (lambda: FLAT.rebalance(POLICIES, total=1, exposure=POLICIES["age"]), "exposure takes the name"),
        (lambda: gc.Tariff.from_covers({"a": FLAT.with_minimum(1)}), "give them to the sum"),
        (lambda: gc.Tariff.from_covers({"theft": FLAT}, when={"thief": "x"}), "Did you mean 'theft'"),
        (lambda: FLAT.with_minimum(1) * FLAT.with_fee("a", 1), "Both tariffs have"),
        (lambda: TARIFF.cover("theft") * TARIFF.cover("liability"), "give when= to the product"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(gc.ModelError, match=message):
        call()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("last_rate", -1.0, "negative last rate in 'last_rate'"),
        ("last_rate", "n/a", "no number in 'last_rate'"),
        ("insured", "perhaps", "'insured' that does not say whether they have the cover: 'perhaps'"),
        ("area", None, "missing value in 'area'"),
    ],
)
def test_a_value_that_cannot_be_rated_is_named(column, value, message):
    with pytest.raises(gc.DataError, match=message):
        TARIFF.predict(POLICIES.assign(**{column: value}))


@pytest.mark.parametrize(
    ("name", "options"),
    [("t.json", {}), ("t.xlsx", {}), ("t.csv", {}), ("t.csv", {"separate_tables": True, "decimal": ","})],
)
def test_a_file_holds_every_rule(name, options, tmp_path):
    TARIFF.save(tmp_path / name, **options)
    loaded = gc.load_tariff(tmp_path / name)
    assert TARIFF.differences(loaded).empty
    assert_allclose(loaded.predict(POLICIES), RATES)


@pytest.mark.parametrize(
    ("tariff", "version"),
    [
        (gc.Tariff.from_covers({"a": tariff_of(1.0, factor("x", {"(unseen)": 1})).with_loading("b", 2)}), 1),
        (FLAT.with_loading("a", 2, margin=True), 2),
        (FLAT.with_fee("a", 0), 2),
        (tariff_of(1.0, shrunk("x", {"a": 1}, 2)), 2),
        (at_cost(TARIFF.cover("theft")), 2),
    ],
)
def test_a_file_has_the_earliest_version_that_holds_it(tariff, version, tmp_path):
    tariff.save(tmp_path / "t.json")
    tariff.save(tmp_path / "t.csv")
    assert json.loads((tmp_path / "t.json").read_text(encoding="utf-8"))["version"] == version
    assert f",version,,{version}," in (tmp_path / "t.csv").read_text(encoding="utf-8")
    assert tariff.differences(gc.load_tariff(tmp_path / "t.csv")).empty


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("t.json", '"down": 0.1', '"down": 10', "limit_change.down must be from 0 to 1"),
        ("t.json", '"amount": 5.0', '"amount": -5', r"fees\[1\].amount must be 0 or more"),
        ("t.json", '"roadside"', '"policy"', "fees repeats 'policy'"),
        ("t.json", '["< 30", "f1"]', '["< 31", "f1"]', "'< 31', where a band of 'age' must be"),
        ("t.csv", ",0.1,", ",10,", "Enter a share from 0 to 1"),
        ("t.csv", ",roadside,", ",policy,", "repeats that of cell"),
        ("t.csv", "\n,minimum", "\ntheft,minimum", "whole rate, not to a cover"),
        ("t.csv", ",age,,,30,fleet", ",age,,,60,fleet", "overlaps another"),
    ],
)
def test_a_fault_in_a_file_is_named(name, old, new, message, tmp_path):
    TARIFF.save(tmp_path / name)
    (tmp_path / name).write_text((tmp_path / name).read_text("utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(gc.DataError, match=message):
        gc.load_tariff(tmp_path / name)


@pytest.mark.slow
@pytest.mark.parametrize("exposure", [None, "years"])
def test_rebalancing_on_an_engine_meets_the_same_total(exposure):
    policies, tariff = motor_policies()[0].assign(years=[0.1, 1, 0, 2]), motor().with_fee("policy", 9).with_minimum(200)
    balanced = tariff.rebalance(duckdb.from_df(policies), total=5000, exposure=exposure)
    assert balanced.predict(policies) @ (policies[exposure] if exposure else np.ones(4)) == pytest.approx(5000)
    with pytest.raises(gc.DataError, match="negative exposure"):
        tariff.rebalance(duckdb.from_df(policies.assign(years=-1)), total=5000, exposure="years")
