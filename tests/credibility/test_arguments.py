"""What is given to a credibility model is read as it was meant, or refused."""

import inspect
from functools import partial

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred import credibility as cr
from tests.credibility.test_priors import COLUMNS, HISTORY, MODELS

FUNCTIONS = {
    **{name: partial(model, **COLUMNS) for name, model in MODELS.items() if name != "GLM"},
    "experience_rating": partial(MODELS["experience_rating"], prior="years", **COLUMNS),
    "lindley": partial(cr.lindley, group="fleet", response="years", jeffreys=0.5),
    "pareto_index": partial(cr.pareto_index, group="fleet", response="years", threshold=1),
    "claim_counts": partial(cr.claim_counts, response="claims"),
}


@pytest.mark.filterwarnings("ignore::glmcred.GlmcredWarning")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_series_in_place_of_any_argument_is_refused(name):
    column = HISTORY["years"].set_axis(HISTORY.index + 100)
    for argument in list(inspect.signature(FUNCTIONS[name]).parameters)[1:]:
        if argument == "last":
            continue  # It takes a Series.
        with pytest.raises((gc.ModelError, gc.DataError)):
            FUNCTIONS[name](HISTORY, **{argument: column})


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("regression", "intercept"),
        ("state_space", "intercept"),
        ("lindley", "approximate"),
        ("claim_counts", "zero_modified"),
    ],
)
def test_text_is_no_flag(name, flag):
    with pytest.raises(gc.ModelError, match=f"{flag} must be True or False"):
        FUNCTIONS[name](HISTORY, **{flag: "False"})


def test_text_does_not_leave_the_prior_out():
    with pytest.raises(gc.ModelError, match="corrections_only must be True or False"):
        FUNCTIONS["buhlmann_straub"](HISTORY).tariff(corrections_only="no")


def fleets(size):
    """Alike in their claim sizes, with about 5 * size claims each."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"fleet": range(200), "years": size * rng.uniform(10, 90, 200), "year": 1, "cover": "a"})
    data["claims"] = rng.poisson(0.1 * data["years"] * rng.gamma(4, 1 / 4, 200))
    data["amount"] = rng.gamma(2 * rng.poisson(0.1 * data["years"]), 1000)
    return data.assign(whole=data["amount"].round(), millions=data["amount"] / 1e6, premium=200 * data["years"], one=1)


POISSON = {
    "buhlmann_straub": partial(cr.buhlmann_straub, group="fleet", within_variance="poisson"),
    "hierarchical": partial(cr.hierarchical, groups=["fleet"], within_variance="poisson"),
    "multidimensional": partial(cr.multidimensional, group="fleet", component="cover", within_variance="poisson"),
    "bayes": partial(cr.bayes, group="fleet", likelihood="poisson"),
}


@pytest.mark.parametrize("model", POISSON)
@pytest.mark.parametrize(
    ("size", "response", "exposure"),
    [(1, "amount", "years"), (1, "whole", "premium"), (10, "whole", "years"), (10, "whole", "premium")],
)
def test_amounts_are_not_taken_for_poisson_counts(model, size, response, exposure):
    with pytest.warns(gc.GlmcredWarning) as caught:
        POISSON[model](fleets(size), response=response, exposure=exposure)
    assert any("looks like amounts" in str(each.message) for each in caught)


def test_amounts_in_a_large_unit_are_not_taken_for_counts_either():
    rate = partial(cr.experience_rating, group="fleet", exposure="years", within_variance="poisson", kappa=1)
    with pytest.warns(gc.GlmcredWarning, match="not whole numbers"):
        rate(fleets(1).assign(rate=2e-4), response="millions", prior="rate")


@pytest.mark.parametrize("model", POISSON)
@pytest.mark.parametrize("size", [0.3, 30, 3000])
def test_counts_of_any_size_get_no_such_warning(model, size):
    result = POISSON[model](fleets(size), response="claims", exposure="years")
    assert np.ravel(result.collective) == pytest.approx(0.1, rel=0.15)


def test_amounts_are_not_held_against_a_standard_in_claims():
    blend = partial(cr.limited_fluctuation, fleets(10), group="fleet", exposure="years")
    with pytest.warns(gc.GlmcredWarning, match="'amount' looks like amounts"):
        blend(response="amount", volume="amount", standard=1082)
    assert blend(response="amount", volume="amount", standard=3e6).table["credibility"].max() < 0.5
    assert blend(response="claims", volume="claims", standard=1).table["credibility"].min() == 1
