import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.data.axes import Intervals, Levels
from glmcred.tariff.core.tables import GridTable, LinearTable
from tests.tariff.examples import bands, experience, factor, motor, motor_policies, priced, tariff_of

POLICIES, RATES = motor_policies()


def relativities(tariff, term):
    table = tariff.relativities()
    return table.loc[table["term"] == term, "relativity"].tolist()


def changes(before, after):
    return before.differences(after).drop(columns="change").fillna(0).to_numpy().tolist()


@pytest.mark.parametrize(
    ("term", "level", "base_rate"),
    [("area", "B", 300), ("age", 18, 400), ("age", ">= 60", 250), ("value", 40_000, 400)],
)
def test_rebasing_changes_no_rate(term, level, base_rate):
    rebased = motor().rebase(term, level)
    assert rebased.base_rate == pytest.approx(base_rate)
    assert_allclose(rebased.predict(POLICIES), RATES)
    assert rebased.steps == (f"Rebased '{term}' to '{level}'.",)


def test_rebasing_moves_the_mark_and_the_parts():
    area = motor().rebase("area", "B").relativities().head(3)
    assert area["status"].tolist() == ["", "base", ""]
    assert_allclose(area["frequency_relativity"], [0.8, 1, 0.64])


def test_rounding_takes_halves_upwards_and_leaves_the_base_rate():
    tariff = tariff_of(1.23456, factor("a", {"x": 1.005, "y": 0.125}), experience(["b"], {"z": 2.344}, default=1.018))
    assert tariff.round(2).relativities()["relativity"].tolist() == [1.01, 0.13, 2.34, 1.02]
    assert tariff.round(2, term="b").relativities()["relativity"].tolist() == [1.005, 0.125, 2.34, 1.02]
    assert tariff.round(2).base_rate == 1.23456
    assert motor().differences(motor().round(2)).empty


def test_capping():
    assert relativities(motor().cap("area", lower=0.9, upper=1.2), "area") == [1, 1.2, 0.9]
    with pytest.warns(gc.GlmcredWarning, match="carries 'Audi / A3' past the limit"):
        assert relativities(motor().cap("make", upper=0.95), "make") == [0.95, 0.9, 0.95]


@pytest.mark.parametrize(
    ("term", "level", "row"),
    [("area", "C", 2), ("age", 25, 1), ("age", "[25, 60)", 1), ("model", ("Fiat", 500), 1), ("model", "Audi / A3", 0)],
)
def test_an_override_changes_one_cell_of_a_new_tariff(term, level, row):
    tariff, expected = motor(), relativities(motor(), term)
    expected[row] = 0.75
    changed = tariff.override(term, level, 0.75)
    assert relativities(changed, term) == expected
    assert len(tariff.differences(changed)) == 1
    assert_allclose(tariff.predict(POLICIES), RATES)


def test_an_override_in_a_two_way_table():
    axes = (Levels("a", ("x", "")), Intervals("b", (5.0,), missing=True))
    tariff = (
        tariff_of(1.0, GridTable(axes, np.ones(6), (0, 0)))
        .override("a:b", ("x", 7), 2)
        .override("a:b", (None, None), 3)
    )
    assert relativities(tariff, "a:b") == [1, 2, 1, 1, 1, 3]


def test_loading_and_rebalancing():
    assert_allclose(motor().with_loading("tax", 1.2).predict(POLICIES), 1.2 * RATES)
    years = np.array([0.1, 1, 0, 2])
    balanced = motor().rebalance(POLICIES.assign(years=years), total=5000, exposure="years")
    assert_allclose(balanced.predict(POLICIES), RATES * 5000 / (RATES @ years))
    assert motor().rebalance(POLICIES, total=1).predict(POLICIES).sum() == pytest.approx(1)


def test_an_adjustment_reaches_every_cover_or_the_one_named():
    total = gc.Tariff.from_covers({"damage": motor(), "theft": motor(), "fee": tariff_of(5.0)})
    assert total.differences(total.override("area", "B", 3))["cover"].tolist() == ["damage", "theft"]
    assert total.differences(total.cap("area", upper=1, cover="theft"))["cover"].tolist() == ["theft"]
    assert_allclose(total.with_loading("tax", 2, cover="fee").predict(POLICIES), 2 * RATES + 10)
    assert total.rebalance(POLICIES, total=7).predict(POLICIES).sum() == pytest.approx(7)


@pytest.mark.parametrize("name", ["rates.json", "rates.xlsx"])
def test_the_file_records_the_steps(name, tmp_path):
    motor().cap("area", upper=1.4).override("age", 70, 1.3).round(1).save(tmp_path / name)
    assert gc.load_tariff(tmp_path / name).steps == (
        "Capped 'area' to at most 1.4.",
        "Overrode 'age' at '>= 60' from 1.25 to 1.3.",
        "Rounded the relativities to 1 decimal.",
    )


@pytest.mark.parametrize(
    ("adjust", "message"),
    [
        (lambda t: t.rebase("aera", "B"), "Did you mean 'area'"),
        (lambda t: t.rebase("area", "Z"), "no level 'Z'"),
        (lambda t: t.rebase("make", "Audi"), "no base level"),
        (lambda t: t.rebase("value", 0), "above 0"),
        (lambda t: t.rebase("age", None), "no level"),
        (lambda t: t.override("model", "A3", 1), "each of 'make', 'model'"),
        (lambda t: t.override("value", 1, 1), "linear term"),
        (lambda t: t.override("area", "B", 0), "above 0"),
        (lambda t: t.override("area", "B", "1.2"), "must be a number"),
        (lambda t: t.override(None, "B", 1.2), "not a choice for term"),
        (lambda t: t.cap("area"), "lower=, upper= or both"),
        (lambda t: t.cap("area", lower=2, upper=1), "not above"),
        (lambda t: t.round(-1), "whole number"),
        (lambda t: t.override("area", "B", 0.04).round(1), "rounded to 0"),
        (lambda t: t.with_loading("large claims", 1.1), "already has"),
        (lambda t: t.with_loading("tax", np.nan), "must be a number"),
        (lambda t: t.rebalance(POLICIES, total=-1), "above 0"),
        (lambda t: t.differences("old.json"), "takes a Tariff"),
    ],
)
def test_a_bad_argument_is_refused(adjust, message):
    with pytest.raises(gc.ModelError, match=message):
        adjust(motor())


def test_rebalancing_needs_exposure():
    with pytest.raises(gc.DataError, match="no exposure"):
        motor().rebalance(POLICIES.assign(years=0), total=1, exposure="years")


def test_differences_compare_what_a_policy_would_pay():
    before = tariff_of(
        2.0, factor("a", {"x": 1, "y": 2}), bands("b", [10], [1, 3]), experience(["c"], {"p": 2.0, "q": 1.0})
    )
    after = tariff_of(
        3.0,
        experience(["c"], {"r": 4.0}),
        bands("b", [12], [1, 3]),
        factor("a", {"z": 5, "x": 1}),
        loadings=(("tax", 2.0),),
    )
    assert changes(before, after) == [
        ["base rate", "", 2, 3],
        ["loading", "tax", 0, 2],
        ["a", "y", 2, 0],
        ["a", "z", 0, 5],
        ["b", "[10, 12)", 3, 1],
        ["c", "p", 2, 1],
        ["c", "r", 1, 4],
    ]
    assert before.differences(after)["change"][0] == 0.5


def test_differences_list_a_table_or_cover_that_only_one_has():
    plain, with_table = tariff_of(1.0), tariff_of(1.0, factor("a", {"x": 2}))
    assert changes(plain, with_table) == [["a", "x", 0, 2]]
    before, after = gc.Tariff.from_covers({"p": plain, "q": plain}), gc.Tariff.from_covers({"p": plain, "r": plain})
    assert changes(before, after) == [["q", "base rate", "", 1, 0], ["r", "base rate", "", 0, 1]]


POWER = factor("power", {"4": 1.0, "6": 1.1, "8": 1.5})


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("other", "against_base"),
    [
        (bands("power", [7], [0.5, 1.0], base=1), [1, 1, 2]),
        (LinearTable("power", log=True, coefficient=1.0, base=1.0), [1, 1.5, 2]),
        (experience(["power"], {"4": 0.5}), [1, 2, 2]),
    ],
)
def test_a_cap_and_an_override_bind_the_product_of_a_columns_tables(first, other, against_base):
    tariff, cars = tariff_of(10.0, *[POWER, other][:: 1 if first else -1]), pd.DataFrame({"power": [4, 6, 8]})
    base, before = tariff.predict(cars)[0], np.array([1, 1.1, 1.5]) * against_base
    assert_allclose(tariff.cap("power", upper=1.2).predict(cars), base * before.clip(max=1.2))
    assert_allclose(tariff.override("power", 8, 1.2).predict(cars), base * np.array([*before[:2], 1.2]))


def test_a_cap_warns_of_a_table_that_it_cannot_reach():
    tariff = tariff_of(1.0, bands("age", [25], [2, 1], base=1), LinearTable("age", False, 0.01, 40.0))
    with pytest.warns(gc.GlmcredWarning, match=r"cap binds the table 'age' but not 'age \(linear\)'"):
        assert relativities(tariff.cap("age", upper=1.5), "age") == [1.5, 1]


@pytest.mark.parametrize("transpose", [False, True])
def test_a_two_way_table_that_undoes_a_cap_or_an_override_is_warned_of(transpose):
    """Against power 4, a diesel of power 6 pays 1.1 * 1.2 and one of power 8 pays 1.5."""
    axes, effects = (POWER.axes[0], Levels("fuel", ("petrol", "diesel"))), np.array([[1, 2], [1, 2.4], [1, 2]])
    two_way = (
        GridTable(axes[::-1], effects.T.ravel(), (0, 0)) if transpose else GridTable(axes, effects.ravel(), (0, 0))
    )
    tariff = tariff_of(1.0, POWER, two_way)
    assert relativities(tariff.cap("power", upper=1.32).override("power", 8, 1.25), "power") == [1, 1.1, 1.25]
    with pytest.warns(gc.GlmcredWarning, match=f"cap binds .* not '{two_way.name}'.* at some levels of 'fuel'"):
        tariff.cap("power", upper=1.3)
    with pytest.warns(gc.GlmcredWarning, match=f"override binds .* not '{two_way.name}'"):
        tariff.override("power", 6, 1.05)


def test_the_second_table_of_a_column_can_be_capped_alone():
    capped = tariff_of(1.0, POWER, experience(["power"], {"8": 2.0})).cap("power (credibility)", upper=1.2)
    assert capped.relativities()["relativity"].tolist() == [1, 1.1, 1.5, 1.2, 1]


def test_an_override_reaches_unseen_levels_and_groups_within_bands():
    before = priced()[0].cover("liability")
    after = before.override("area", "(unseen)", 9).override("brand:age", ("(unseen)", 40), 8)
    assert changes(before, after.override("fleet", (70, "f2"), 7)) == [
        ["area", "(unseen)", 1.5, 9],
        ["brand:age", "(unseen) / >= 30", 4, 8],
        ["fleet", ">= 55 / f2", 1.4, 7],
    ]


@pytest.mark.parametrize(
    "parent",
    [gc.Factor("brand"), gc.Bands("brand", [2]), gc.RandomEffect("brand", variance=1)],
    ids=lambda term: type(term).__name__,
)
def test_a_cap_on_a_parent_tells_of_the_nested_groups_that_pass_it(parent):
    data = pd.DataFrame({"brand": [1, 1, 2, 2], "model": list("abcd"), "years": [2000, 2000, 1000, 1000]})
    terms = [parent, gc.RandomEffect("model", parent="brand", variance=1)]
    model = gc.GLM("poisson", response="claims", exposure="years", terms=terms)
    tariff = model.fit(data.assign(claims=[200, 200, 150, 450])).tariff()
    with pytest.warns(gc.GlmcredWarning, match=r"not 'model', which is nested in it and carries '[^']* / d' past"):
        tariff.cap("brand", upper=1.2)
    # The dearest model has 4.5 times the frequency of the cheapest.
    assert tariff.differences(tariff.cap("brand", upper=5)).empty
