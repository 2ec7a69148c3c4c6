"""One account, rated from its own loss run with the portfolio's parameters."""

import pandas as pd
import pytest

import glmcred as gc
from glmcred import credibility

COLUMNS = {"group": "account", "response": "claims", "exposure": "years", "prior": "rate"}


def loss_run(claims):
    return pd.DataFrame({"account": "new", "year": [2022, 2023, 2024], "years": 100.0, "rate": 0.1, "claims": claims})


@pytest.mark.filterwarnings("ignore:Total actual claims")
@pytest.mark.parametrize("claims", [0, 10, 20, [5, 25, 30]])
@pytest.mark.parametrize(
    ("model", "more"),
    [
        (credibility.buhlmann_straub, {}),
        (credibility.buhlmann_straub, {"within_variance": 0}),
        (credibility.experience_rating, {"period": "year"}),
        (credibility.bayes, {"likelihood": "poisson"}),
        (credibility.limited_fluctuation, {"volume": "expected"}),
    ],
)
def test_a_given_kappa_holds_even_if_the_years_are_alike(model, more, claims):
    run = loss_run(claims).assign(expected=10)
    result = model(run, **COLUMNS, **more, collective=1, kappa=10)
    assert result.kappa == 10
    assert result.table["credibility"].iloc[0] == pytest.approx(30 / 40)
    assert result.table["estimate"].iloc[0] == pytest.approx((run["claims"].sum() + 10) / 40)


def test_years_that_are_alike_do_not_make_the_estimate_certain():
    assert credibility.buhlmann_straub(loss_run(20), **COLUMNS, collective=1, kappa=10).table["mse"].iloc[0] > 0.01


def test_years_that_differ_by_rounding_alone_have_no_within_variance():
    run = loss_run([3, 6, 21]).assign(years=[10, 20, 70], rate=0.3 / 1.7)
    with pytest.warns(gc.GlmcredWarning, match="do not vary within any group"):
        assert credibility.buhlmann_straub(run, **COLUMNS, collective=1, between_variance=0.1).within_variance == 0


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (credibility.buhlmann_straub, {"kappa": 10}),
        (credibility.experience_rating, {"kappa": 10}),
        (credibility.bayes, {"likelihood": "poisson", "kappa": 10}),
        (credibility.limited_fluctuation, {"volume": "years", "kappa": 10}),
    ],
)
def test_a_group_that_is_its_own_collective_gets_a_warning(model, more):
    with pytest.warns(gc.GlmcredWarning, match="collective is its own experience"):
        model(loss_run([9, 10, 12]), **COLUMNS, **more)
