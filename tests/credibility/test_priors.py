"""A tariff as the prior of a model: its margins, fees and limits; its tables and their corrections."""

from functools import partial

import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred import credibility as cr
from glmcred.tariff.core.combining import product_of
from tests.tariff.examples import bands, experience, factor, shrunk, tariff_of

COST = tariff_of(0.2, factor("area", {"A": 1.0, "B": 2.0}))
SOLD = COST.with_loading("expenses", 1.25, margin=True).with_fee("policy", 0.05).limit_change("last", up=0.1)
COLUMNS = {"response": "claims", "exposure": "years"}
MODELS = {
    "buhlmann_straub": partial(cr.buhlmann_straub, group="fleet"),
    "experience_rating": partial(cr.experience_rating, group="fleet", period="year"),
    "hierarchical": partial(cr.hierarchical, groups=["sector", "fleet"], between_variance={"sector": 0.01}),
    "limited_fluctuation": partial(cr.limited_fluctuation, group="fleet", volume="claims", standard=1082),
    "bayes": partial(cr.bayes, group="fleet", likelihood="poisson"),
    "semilinear": partial(cr.semilinear, group="fleet", capped="claims"),
    "evolutionary": partial(cr.evolutionary, group="fleet", period="year", movement_variance=0.001),
    "regression": partial(cr.regression, group="fleet", regressors="year", between_variance=[None, 0]),
    "multidimensional": partial(cr.multidimensional, group="fleet", component="area", between_variance=0.1),
    "state_space": partial(cr.state_space, group="fleet", period="year", movement_variance=0.001),
}


def simulated():
    rng = np.random.default_rng(1)
    rows = pd.MultiIndex.from_product([range(12), [1, 2, 3], ["A", "B"]], names=["fleet", "year", "area"])
    data = rows.to_frame(index=False).assign(years=rng.uniform(50, 200, len(rows)))
    truth = np.tile([0.6, 0.9, 1.1, 1.4], 3)[data["fleet"]]
    return data.assign(sector=data["fleet"] // 4, claims=rng.poisson(data["years"] * COST.predict(data) * truth))


HISTORY = simulated()
RENEWALS = HISTORY.assign(last=np.where(HISTORY["year"] == 1, 0.3, 0))


def as_sold(cost):
    return np.minimum(1.25 * cost + 0.05, np.where(RENEWALS["last"] > 0, 0.33, np.inf))


@pytest.mark.parametrize("model", MODELS)
def test_a_model_is_fitted_on_its_priors_cost_and_carries_the_rest(model):
    plain, result = (MODELS[model](HISTORY, prior=prior, **COLUMNS) for prior in (COST, SOLD))
    expected = as_sold(plain.predict(HISTORY))
    assert_allclose(result.predict(RENEWALS), expected)
    if hasattr(result, "tariff"):
        assert_allclose(result.tariff().predict(RENEWALS), expected)


@pytest.mark.parametrize("model", MODELS)
def test_a_loading_that_is_cancelled_is_named(model):
    loaded = COST.with_loading("large claims", 1.01).with_loading("expenses", 1.02).with_loading("none", 1)
    with pytest.warns(gc.GlmcredWarning, match="cancels the prior's loading for 'expenses':") as caught:
        MODELS[model](HISTORY, prior=loaded, **COLUMNS)
    assert len(caught) == 1


def test_balancing_to_the_existing_rates_cancels_no_loading():
    loaded = COST.with_loading("expenses", 1.02)
    rating = MODELS["experience_rating"](HISTORY, prior=loaded, balance="expected", **COLUMNS)
    assert rating.predict(HISTORY) @ HISTORY["years"] == pytest.approx(loaded.predict(HISTORY) @ HISTORY["years"])


def test_margins_pass_through_a_chain_of_models():
    def chain(prior):
        first = cr.limited_fluctuation(HISTORY, group="sector", volume="claims", kappa=99, prior=prior, **COLUMNS)
        return cr.buhlmann_straub(HISTORY, group="fleet", prior=first, **COLUMNS)

    expected, result = as_sold(chain(COST).predict(HISTORY)), chain(SOLD)
    assert_allclose(result.predict(RENEWALS), expected)
    assert_allclose(result.tariff().predict(RENEWALS), expected)
    assert result.columns == ("sector", "area", "last", "fleet")


@pytest.mark.parametrize("engine", [lambda frame: frame, duckdb.from_df], ids=["pandas", "duckdb"])
def test_the_trend_is_a_cost_where_inflation_brings_claims_to_the_priors_money(engine):
    prior = COST.with_loading("trend", 1.1, margin=True).with_loading("expenses", 1.25, margin=True)
    rate = partial(MODELS["experience_rating"], engine(HISTORY), prior=prior, **COLUMNS)
    cost = COST.predict(HISTORY) @ HISTORY["years"]
    for rating, expected in ((rate(), cost), (rate(inflation=dict.fromkeys([1, 2, 3], 1.1)), 1.1 * cost)):
        table, charged = rating.table, rating.predict(HISTORY) @ HISTORY["years"]
        assert table["expected"].sum() == pytest.approx(expected)
        assert charged == pytest.approx(1.1 * 1.25 * HISTORY["claims"].sum())
        assert table["rate"] @ table["exposure"] == pytest.approx(charged)


@pytest.mark.parametrize("engine", [lambda frame: frame, duckdb.from_df], ids=["pandas", "duckdb"])
def test_a_level_that_the_prior_lacks_is_an_error_that_says_how_to_add_it(engine):
    with pytest.raises(gc.DataError, match=r"that the prior has not seen: 'C' .* add each to the prior"):
        cr.buhlmann_straub(engine(HISTORY.replace({"B": "C"})), group="fleet", prior=COST, **COLUMNS)


@pytest.mark.parametrize(
    ("table", "correction", "rates_unseen"),
    [
        (factor("x", {"1": 1, "2": 2, "3": 3}), shrunk("x", {"1": 0.9, "2": 1.2}, unseen=1.1), False),
        (factor("x", {"1": 1, "2": 2, "3": 3}), experience(["x"], {"2": 1.2}, default=1.1), False),
        (factor("x", {"1": 1, "2": 2, "3": 3}), bands("x", [2], [0.9, 1.2]), False),
        (shrunk("x", {"1": 1, "3": 3}, unseen=2), shrunk("x", {"1": 0.9, "2": 1.2}, unseen=1.1), True),
        (shrunk("x", {"1": 1, "3": 3}, unseen=2), experience(["x"], {"2": 1.2}, default=1.1), True),
        (experience(["x"], {"3": 3.0}, default=2), shrunk("x", {"1": 0.9, "2": 1.2}, unseen=1.1), True),
    ],
)
def test_a_table_and_its_correction_become_one(table, correction, rates_unseen):
    prior, corrections, cars = tariff_of(5.0, table), tariff_of(2.0, correction), pd.DataFrame({"x": [1, 2, 3, 4]})
    corrected = product_of(prior, corrections, corrects=True)
    assert set(corrected.relativities()["term"]) == {"x"}
    if not rates_unseen:
        with pytest.raises(gc.DataError, match="has not seen: '4'"):
            corrected.predict(cars)
        cars = cars.head(3)
    assert_allclose(corrected.predict(cars), prior.predict(cars) * corrections.predict(cars))
