"""From last year's modification to this year's, one cause at a time."""

from dataclasses import replace

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.credibility import Plan, experience_rating
from tests.credibility.loss_runs import COLUMNS, RULES, portfolio

pytestmark = pytest.mark.filterwarnings("ignore:The bounds on the modification", "ignore:Total actual claims")
CAUSES = ["revised_claims", "prior_rates", "ageing", "new_period", "plan", "limits"]
PLAN = Plan(group="fleet", period="year", prior="expected", response="claims", kappa=10, decay=0.5)
LAST_RUN = pd.DataFrame({"fleet": "a", "year": [2022, 2023], "expected": 10.0, "claims": [20, 15]})


def test_each_cause_by_hand():
    run = pd.DataFrame({"fleet": "a", "year": [2022, 2023, 2024], "expected": 12.0, "claims": [20, 25, 30]})
    last = PLAN.rate(LAST_RUN, as_of=2023)
    quote = replace(PLAN, kappa=5, limit_change=(0.1, 0.2)).rate(run, as_of=2024, last=last)
    stages = pd.Series([35 / 25, 45 / 25, 45 / 28, 27.5 / 19, 57.5 / 31, 52.5 / 26, 1.2 * 35 / 25])
    bridge = quote.bridge(last)
    assert bridge.columns.tolist() == ["last", *CAUSES, "modification"]
    assert_allclose(bridge.loc["a"], [stages[0], *(stages / stages.shift())[1:], stages[6]])


@pytest.mark.parametrize(
    ("cause", "run", "plan", "more"),
    [
        ("revised_claims", LAST_RUN.assign(claims=[25, 15]), PLAN, {}),
        ("prior_rates", LAST_RUN.assign(expected=11), PLAN, {}),
        ("prior_rates", LAST_RUN, PLAN, {"inflation": {2022: 1.1, 2023: 1.1}}),
        ("ageing", LAST_RUN, PLAN, {"as_of": 2024}),
        ("ageing", LAST_RUN[1:], PLAN, {}),
        ("plan", LAST_RUN, replace(PLAN, decay=0.9, off_balance=1.1), {}),
        ("limits", LAST_RUN, replace(PLAN, ceiling=1.1), {}),
    ],
)
def test_one_change_shows_under_its_own_cause_alone(cause, run, plan, more):
    row = plan.rate(run, **{"as_of": 2023, **more}).bridge(PLAN.rate(LAST_RUN, as_of=2023)).loc["a"]
    assert row[cause] == pytest.approx(row["modification"] / row["last"]) and abs(row[cause] - 1) > 0.01
    assert_allclose(row[CAUSES].drop(cause), 1)


@pytest.mark.parametrize("name", RULES)
def test_the_factors_multiply_to_the_change_and_a_new_cap_is_no_revised_claim(name):
    history, claims = portfolio(size=60)
    old = (frame.query("year < 2023 and fleet != 7") for frame in (history, claims))
    last = experience_rating(next(old), **COLUMNS, claims=next(old), **RULES[name])
    new = (frame.query("year > 2020 and fleet != 8") for frame in (history, claims))
    rules = RULES[name] if "share_below_cap" in RULES[name] or name == "by column" else {**RULES[name], "cap": 5000}
    rating = experience_rating(next(new), **COLUMNS, claims=next(new), last=last, **rules)
    bridge = rating.bridge(last)
    assert bridge.index.tolist() == [fleet for fleet in range(60) if fleet not in (7, 8)]
    assert_allclose(bridge["last"], last.table["modification"][bridge.index])
    assert_allclose(
        bridge["last"] * bridge[CAUSES].prod(axis=1), rating.table["modification"][bridge.index], rtol=1e-12
    )
    assert_allclose(bridge[["revised_claims", "prior_rates"]], 1)


def test_ratings_that_no_bridge_can_join_are_refused():
    last = PLAN.rate(LAST_RUN, as_of=2023)
    with pytest.raises(gc.ModelError, match="earlier rating to the later"):
        last.bridge(PLAN.rate(LAST_RUN, as_of=2024))
    with pytest.raises(gc.ModelError, match="differ in the power"):
        replace(PLAN, power=1.5).rate(LAST_RUN, as_of=2023).bridge(last)
    with pytest.raises(gc.ModelError, match="with periods"):
        replace(PLAN, period=None, decay=1).rate(LAST_RUN).bridge(last)
