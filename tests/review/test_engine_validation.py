"""Cross-validation on DuckDB against the same call in memory."""

from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import glmcred as gc
from glmcred.review.validation import engine_folds, engine_sums, on_engine
from tests.review.portfolios import AMOUNTS, AUTO, COUNTS, FREQUENCY, SEVERITY, crossed_portfolio

cross_validate = gc.review.cross_validate


@pytest.fixture(scope="module")
def duck():
    with duckdb.connect(config={"threads": 2}) as connection:
        yield connection.from_df


def assert_same(on_engine, in_memory):
    assert (on_engine.scheme, on_engine.rows, on_engine.rates) == (in_memory.scheme, in_memory.rows, None)
    assert on_engine.gini == pytest.approx(in_memory.gini)
    assert_frame_equal(on_engine.folds, in_memory.folds, rtol=1e-6)
    assert_frame_equal(on_engine.lift, in_memory.lift, rtol=1e-6)
    for column, table in in_memory.actual_vs_expected.items():
        assert_frame_equal(on_engine.actual_vs_expected[column], table, rtol=1e-6)


@pytest.mark.slow
def test_periods_and_few_groups_give_the_figures_of_memory(data, duck):
    def pure_premium(rows):
        return FREQUENCY.fit(rows).tariff().with_loading("expenses", 2, margin=True), SEVERITY.fit(rows), 1.1

    for model, options in (
        (FREQUENCY, {"period": "year", "folds": 2, "by": ["age", "value", "fleet"]}),
        (pure_premium, {"group": ["area", "fleet"], "holdout": 0.3, "family": gc.Tweedie(1.5), **AMOUNTS}),
    ):
        assert_same(cross_validate(duck(data), model, **options), cross_validate(data, model, **options))


@pytest.mark.parametrize("family", ["normal", "binomial", "gamma", "inverse_gaussian", gc.NegativeBinomial(3)])
def test_each_familys_deviance_and_intervals(data, duck, family):
    rows = data.assign(claims=data["claims"].clip(0.5 * (family in ("gamma", "inverse_gaussian")), 3), trials=3)
    options = {
        "period": "year",
        "holdout": 0.3,
        "response": "claims",
        "exposure": "trials",
        "family": family,
        "by": "area",
    }
    on_engine, in_memory = (
        cross_validate(each, lambda _: ("frequency", 0.1), **options) for each in (duck(rows), rows)
    )
    assert_same(on_engine, in_memory)


def test_auto_searches_for_pairs_in_each_fold(duck):
    data, in_memory = crossed_portfolio(), []

    def searched(rows):
        in_memory.append(AUTO.fit(rows))
        return in_memory[-1]

    expected = cross_validate(data, searched, period="year", folds=2, family="poisson", by="age", **COUNTS)
    assert [len(fit.terms) for fit in in_memory] == [2, 3]
    assert_same(cross_validate(duck(data), AUTO, period="year", folds=2, by="age"), expected)


def test_rows_that_are_alike_spread_over_random_folds(duck):
    alike, trained = pd.DataFrame({"area": list("aabb") * 1500, "claims": [0, 1, 1, 2] * 1500}), []

    def remember(rows):
        trained.append(rows.df().value_counts().sort_index())
        return 1.0

    result = cross_validate(duck(alike), remember, folds=3, response="claims")
    assert (sum(trained) == 3000).all()
    assert all((abs(counts - 1000) < 4 * np.sqrt(1500 * 2 / 9)).all() for counts in trained)
    assert (result.rows, result.gini) == (6000, pytest.approx(0))
    cross_validate(duck(alike.iloc[::-1]), remember, folds=3, response="claims")
    cross_validate(duck(alike), remember, folds=3, response="claims", seed=1)
    assert trained[3].equals(trained[0]) and not trained[6].equals(trained[0])


def test_many_groups_rates_and_values_stay_in_the_engine(data, duck, monkeypatch):
    for module in (engine_folds, engine_sums, on_engine):
        monkeypatch.setattr(module, "MOST_VALUES", 40)
    trained = []

    def remember(rows):
        trained.append(set(rows.df()["fleet"]))
        return "frequency"

    result = cross_validate(duck(data), remember, group="fleet", holdout=0.5, by="value", **COUNTS)
    expected = gc.review.validate(data[~data["fleet"].isin(trained[0])], "frequency", by="value", **COUNTS)
    assert (result.rows, result.deviance) == (expected.rows, pytest.approx(expected.deviance))
    assert result.gini == pytest.approx(expected.gini, abs=1e-3)
    assert result.actual_vs_expected["value"]["exposure"].to_numpy() == pytest.approx(result.exposure / 10, rel=0.05)


def test_an_unseen_level_and_bad_rows(data, duck):
    new = (data["year"] == 2024) & (data["area"] == "D")
    changed, model = data.assign(area=data["area"].mask(new, "E")), replace(FREQUENCY, terms=["area"])
    with pytest.warns(gc.GlmcredWarning, match=f"{new.sum()} held-out rows have a level of 'area'"):
        cross_validate(duck(changed), model, period="year", holdout=0.1)
    with pytest.raises(gc.DataError, match="negative response in 'claims'"):
        cross_validate(duck(data.assign(claims=data["claims"] - 1)), model)


def test_a_value_that_only_the_held_out_period_lacks_is_at_the_base_as_in_memory(data, duck):
    last = (data["year"] == 2024) & (data.index < 100)
    gaps = data.assign(area=data["area"].mask(last), age=data["age"].mask(last))
    model = replace(FREQUENCY, terms=[gc.Factor("area", base="B"), gc.Bands("age", [30], base=40)])
    at_base = gaps.fillna({"area": "B", "age": 40})
    expected = cross_validate(at_base, model, period="year", holdout=0.1).deviance
    for rows in (gaps, duck(gaps)):
        with pytest.warns(gc.GlmcredWarning, match=f"{last.sum()} held-out rows have a missing value"):
            assert cross_validate(rows, model, period="year", holdout=0.1).deviance == pytest.approx(expected)
