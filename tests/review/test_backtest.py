import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_tweedie_deviance

import glmcred as gc
from glmcred.credibility import experience_rating
from glmcred.errors import diverted_warnings
from glmcred.review import backtest
from glmcred.review.validation.backtest import quintile_test
from tests.credibility.loss_runs import COLUMNS, portfolio
from tests.credibility.oracles import fleets, single_claims
from tests.support import reference

HISTORY, CLAIMS = portfolio(size=120, years=5)
COUNTS = {"group": "fleet", "period": "year", "response": "claims", "exposure": "years", "prior": "frequency"}


@pytest.mark.parametrize("plan", ["A", "B"])
def test_the_quintile_test_of_fisher_and_others(plan):
    case = reference("experience_mod_quintile_test")
    given, expected = case["inputs"], case["expected"]
    columns = given["manual_premium"], given["loss"], given["modification"][plan]
    test = quintile_test(*(np.array(column, dtype=float)[::-1] for column in columns))
    assert_allclose(test.manual, expected["manual_loss_ratio"], atol=case["tolerance"]["ratios"])
    assert_allclose(test.modified, expected["modified_loss_ratio"][plan], atol=case["tolerance"]["ratios"])
    assert test.efficiency == pytest.approx(expected["efficiency"][plan], abs=case["tolerance"]["efficiency"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "rules",
    [
        {"power": 1, "cap": 3000, "decay": 0.8, "within_variance": "poisson"},
        {"power": 1.5, "cap": "cap", "weights": [1, 0.5], "ceiling": 1.4, "balance": "expected"},
        {"power": 1, "split": 2000, "limit_change": (0.05, 0.05)},
    ],
)
def test_it_is_a_rating_of_the_earlier_periods_set_against_the_next(rules):
    # One fleet joins late, and is rated as new.
    history, claims = (frame.query("fleet != 3 or year > 2022") for frame in (HISTORY, CLAIMS))
    rows = history.join(claims.groupby(["fleet", "year"])["amount"].sum(), on=["fleet", "year"]).fillna(0)
    later, last = [], None
    for year in (2022, 2023, 2024):
        with diverted_warnings():
            earlier = (frame[frame["year"] < year] for frame in (history, claims))
            last = experience_rating(next(earlier), **COLUMNS, claims=next(earlier), last=last, **rules)
        later.append(rows[rows["year"] == year].assign(corrected=last.predict))
    later = pd.concat(later)

    def deviance(rows, rate):
        observed = rows["amount"] / rows["years"]
        mean = mean_tweedie_deviance(observed, rows[rate], sample_weight=rows["years"], power=rules["power"])
        return mean * rows["years"].sum()

    table = backtest(history, **COLUMNS, claims=claims, **rules)
    assert table["plan"].tolist() == ["experience", "no experience"]
    assert_allclose(table["deviance"], [deviance(later, "corrected"), deviance(later, "rate")])
    gains = [deviance(own, "rate") - deviance(own, "corrected") for _, own in later.groupby("fleet")]
    assert_allclose(table["difference"], [0, sum(gains)])
    assert_allclose(table["standard_error"], [0, np.std(gains, ddof=1) * np.sqrt(len(gains))])


def test_it_finds_the_cap_and_the_decay_that_the_truth_calls_for():
    history = fleets(11, size=4000, years=7, variance=0.4, drift=0.7).eval("rate = 1000 * frequency")
    table = backtest(history, **COLUMNS, claims=single_claims(history, 11), cap=[None, 3000], decay=[1, 0.6])
    assert table["plan"].tolist()[::4] == ["cap 3,000, decay 0.6", "no experience"]
    best = table.iloc[0]
    assert (best["cap"], best["decay"], best["split"]) == (3000, 0.6, None)
    assert best.filter(like="manual_").is_monotonic_increasing
    assert best["efficiency"] < 0.1


def test_any_rule_may_be_a_list_and_rules_without_their_limit_are_dropped():
    table = backtest(HISTORY, **COLUMNS, claims=CLAIMS, split=[None, 2000], excess_weight=[0.1, 0.5])
    plans = {"no split, no excess weight", "split 2,000, excess weight 0.1", "split 2,000, excess weight 0.5"}
    assert set(table["plan"]) == {*plans, "no experience"}
    assert set(backtest(fleets(0), **COUNTS, weights=[[1], [1, 0.5]])["weights"]) == {(1,), (1, 0.5), None}


@pytest.mark.parametrize(
    ("history", "rules", "message"),
    [
        (fleets(0, years=2), {}, "at least three periods"),
        (fleets(0), {"period": None}, "needs period="),
        (fleets(0), {"decay": []}, "empty list"),
        (fleets(0), {"celing": 2}, "Did you mean 'ceiling'"),
        (fleets(0), {"power": 2}, "infinite deviance"),
        (fleets(0), {"cap": [1, 2], "share_below_cap": 0.5}, "several values of cap"),
        (fleets(0), {"floor": [0.5, 1.2], "balance": "expected"}, "In the backtest of floor 1.2: Balance needs"),
    ],
)
def test_what_cannot_be_tested_is_refused(history, rules, message):
    with pytest.raises((gc.ModelError, gc.DataError), match=message):
        backtest(history, **{**COUNTS, **rules})
