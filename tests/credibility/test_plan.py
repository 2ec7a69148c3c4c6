"""A plan, once estimated or typed in, rates any loss run without estimating anything."""

import pickle
import re

import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.credibility import Plan, experience_rating, load_plan
from tests.credibility.loss_runs import COLUMNS, INFLATION, RULES, last_year, of_fleet, portfolio
from tests.credibility.oracles import fleets, single_claims
from tests.support import portfolio as real_portfolio
from tests.support import reference

pytestmark = pytest.mark.filterwarnings("ignore:The bounds on the modification", "ignore:Total actual claims")
HISTORY, CLAIMS = portfolio()
LAST = last_year(HISTORY)
COUNTS = {"group": "fleet", "period": "year", "prior": "expected", "response": "claims"}


def rated(name):
    return experience_rating(HISTORY, **COLUMNS, claims=CLAIMS, last=LAST, **RULES[name])


def counts(claims, years=(2022, 2023, 2024), **more):
    return pd.DataFrame({"fleet": "a", "year": years, "expected": 10.0, "claims": claims, **more})


def modification(rating):
    return rating.table["modification"].item()


def on_a_calculator(worksheet):
    """The modification, from the printed figures alone."""
    lines = {name: formula for name, formula, _ in worksheet.attrs["arithmetic"]}
    values = {name: value for name, _, value in worksheet.attrs["arithmetic"]}
    assert values["Weight"] == pytest.approx(worksheet["weight"].sum(), rel=1e-12)
    if values["Weight"]:
        observed = np.average(worksheet["actual"] / worksheet["expected"], weights=worksheet["weight"])
        assert values["Observed"] == pytest.approx(observed, rel=1e-12)
    for name, formula in lines.items():
        if re.fullmatch(r"[-+*/()., 0-9e]+", formula):
            assert eval(formula.replace(",", "")) == pytest.approx(values[name], abs=2e-5, rel=2e-5)
    held = values.get("Balanced", values["Estimate"])
    held = min(max(held, values.get("Largest fall, to", 0)), values.get("Largest rise, to", np.inf))
    return min(max(held, values.get("Floor", 0)), values.get("Ceiling", np.inf))


@pytest.mark.parametrize("name", RULES)
def test_an_account_alone_gets_its_figures_in_the_portfolio(name, tmp_path):
    rating = rated(name)
    rating.plan.save(tmp_path / "plan.json")
    plan = load_plan(tmp_path / "plan.json")
    assert plan == rating.plan
    for fleet in (0, 1, 77):
        alone = plan.rate(of_fleet(HISTORY, fleet), claims=of_fleet(CLAIMS, fleet), as_of=2023, last=LAST)
        assert_allclose(alone.table, rating.table.loc[[fleet]], rtol=1e-12)
        assert on_a_calculator(alone.worksheet(fleet)) == pytest.approx(modification(alone), rel=1e-12)
        pd.testing.assert_frame_equal(alone.worksheet(str(fleet)), rating.worksheet(fleet))


@pytest.mark.parametrize("name", ["indexed", "split", "by column", "shares by column"])
def test_an_engine_gives_the_same(name):
    rating = rated(name)
    history, claims = duckdb.from_df(HISTORY), duckdb.from_df(CLAIMS)
    assert_allclose(experience_rating(history, **COLUMNS, claims=claims, last=LAST, **RULES[name]).table, rating.table)
    assert_allclose(rating.plan.rate(history, claims=CLAIMS, as_of=2023, last=LAST).table, rating.table)


def test_an_engine_caps_and_splits_rows_that_are_claims():
    rows = CLAIMS.merge(HISTORY).assign(size=lambda data: data["rate"] / data["frequency"])
    rules = {"cap": "cap", "split": 1000, "excess_weight": 0.4, "development": "factor", "ceiling": "ceiling"}
    rules |= {"group": "fleet", "response": "amount", "prior": "size", "power": 2, "kappa": 30}
    in_memory, on_engine = experience_rating(rows, **rules), experience_rating(duckdb.from_df(rows), **rules)
    assert_allclose(on_engine.table, in_memory.table)
    assert_allclose(in_memory.table["actual"], np.minimum(rows["amount"], rows["cap"]).groupby(rows["fleet"]).sum())
    assert_allclose(in_memory.plan.rate(of_fleet(rows, 3)).table, in_memory.table.loc[[3]], rtol=1e-12)


def test_every_account_of_the_wisconsin_fund_alone_and_a_year_later(tmp_path):
    history = real_portfolio("PropertyFundInsample.csv")
    claims = real_portfolio("PropertyFundClaims.csv").merge(history[["PolicyNum", "Year"]])
    glm = gc.GLM(gc.Tweedie(1.5), response="y", terms=[gc.Linear("LnCoverage"), gc.Linear("lnDeduct")]).fit(history)
    rules = {"group": "PolicyNum", "period": "Year", "prior": glm, "response": "Claim", "cap": 25_000, "power": 1.5}
    rules |= {"decay": 0.8, "floor": 0.6, "ceiling": 2, "balance": "actual"}
    rating = experience_rating(history, claims=claims, **rules)
    rating.plan.save(tmp_path / "plan.json")
    plan = load_plan(tmp_path / "plan.json")
    assert_allclose(plan.rate(history, claims=claims, as_of=2010).table, rating.table, rtol=1e-12)
    for account in rating.table.index[::25]:
        own = (frame[frame["PolicyNum"] == account] for frame in (history, claims))
        alone = plan.rate(next(own), claims=next(own), as_of=2010)
        assert modification(alone) == pytest.approx(rating.table.loc[account, "modification"], rel=1e-12)
        assert on_a_calculator(alone.worksheet(account)) == pytest.approx(modification(alone), rel=1e-12)
    bridge = rating.bridge(experience_rating(history.query("Year < 2010"), claims=claims.query("Year < 2010"), **rules))
    assert_allclose(bridge.iloc[:, :-1].prod(axis=1), bridge["modification"], rtol=1e-12)


def test_the_split_plan_of_werner_and_modlin():
    case = reference("experience_mod_split_plan")
    given, expected = case["inputs"], case["expected"]
    run = pd.DataFrame({"account": "A", "year": given["policy_years"], "payroll": given["payroll"]})
    claims = run.assign(amount=given["claims"]).explode("amount").astype({"amount": float})
    columns = {"group": "account", "period": "year", "prior": "rate", "response": "amount", "exposure": "payroll"}
    split = {"split": given["split_point"], "primary_share": given["d_ratio"], "excess_weight": given["weighting"]}
    plan = Plan(**columns, **split, kappa=given["ballast"])
    quote = plan.rate(run.assign(rate=given["expected_loss_rate_per_100"] / 100), claims=claims, as_of=2008)
    row = quote.table.loc["A"]
    assert row["modification"] == pytest.approx(expected["modification"], abs=case["tolerance"])
    assert (row["primary"], row["actual"]) == (expected["actual_primary"], 320_000)
    assert row["expected"] == pytest.approx(expected["expected_primary"] + expected["expected_excess"], abs=1)
    assert np.isnan(row["lower"]) and "Within variance" not in quote.summary()


@pytest.mark.parametrize("rule", [{"split": 1500, "excess_weight": 1}, {"split": 1e9}])
def test_a_split_that_cuts_nothing_changes_nothing(rule):
    plain, split = (experience_rating(HISTORY, **COLUMNS, claims=CLAIMS, cap=9000, **more) for more in ({}, rule))
    assert_allclose(split.table[plain.table.columns], plain.table)


@pytest.mark.parametrize("within", [None, "poisson"])
def test_an_estimated_split_plan_sharpens_the_modifications_and_keeps_the_total(within):
    history = fleets(4, size=8000).eval("rate = 1000 * frequency")
    claims, truth = single_claims(history, 4), history.groupby("fleet")["truth"].first()
    plain = experience_rating(history, **COLUMNS, claims=claims)
    split = experience_rating(history, **COLUMNS, claims=claims, split=2000, within_variance=within)
    assert split.plan.primary_share == pytest.approx(claims["amount"].clip(upper=2000).sum() / claims["amount"].sum())
    assert split.plan.excess_weight < 0.15
    assert split.between_variance == pytest.approx(0.2, rel=0.12)
    assert split.predict(history) @ history["years"] == pytest.approx(claims["amount"].sum())
    errors = [((rating.table["modification"] - truth) ** 2).mean() for rating in (split, plain)]
    assert errors[0] < 0.8 * errors[1]
    assert 0.92 < truth.between(split.table["lower"], split.table["upper"]).mean() < 0.98


def test_the_excess_weight_is_high_where_accounts_differ_in_their_claim_sizes():
    history = fleets(5, size=4000, variance=0.01, vehicles=(100, 200)).eval("rate = 1000 * frequency")
    claims = single_claims(history, 5, sigma=0.5)
    claims["amount"] *= np.random.default_rng(5).gamma(5, 0.2, 4000)[claims["fleet"]]
    assert experience_rating(history, **COLUMNS, claims=claims, split=1000).plan.excess_weight > 0.6


def test_ages_count_from_as_of_and_not_from_the_accounts_last_period():
    plan = Plan(**COUNTS, kappa=10, decay=0.5)
    assert modification(plan.rate(counts([20], [2022]), as_of=2024)) == pytest.approx((5 + 10) / (2.5 + 10))
    rating = experience_rating(counts([20], [2022]), **COUNTS, kappa=10, decay=0.5, collective=1, as_of=2024)
    assert modification(rating) == pytest.approx(15 / 12.5)


def test_weights_go_back_from_the_latest_period_and_older_ones_need_no_factor():
    plan = Plan(**COUNTS, kappa=10, weights=[1, 0.5], inflation={2023: 1, 2024: 1})
    assert modification(plan.rate(counts([99, 4, 18]), as_of=2024)) == pytest.approx((2 + 18 + 10) / (15 + 10))
    with pytest.warns(gc.GlmcredWarning, match="No period of the loss run has any weight"):
        assert modification(plan.rate(counts([99, 4, 18]), as_of=2030)) == 1
    with pytest.warns(gc.GlmcredWarning, match="weight of 50"):
        Plan(**COUNTS, kappa=10, weights=[50, 30]).rate(counts(1), as_of=2024)


@pytest.mark.parametrize("development", [[2, 1.25], {0: 2, 1: 1.25}, {2022: 1.25, 2023: 2}])
def test_development_stays_with_the_age_and_not_with_the_year(development):
    plan = Plan(**COUNTS, kappa=10, development=development)
    assert plan.development == {0: 2, 1: 1.25}
    assert plan.rate(counts(5), as_of=2024).worksheet("a")["expected"].tolist() == [10, 8, 5]
    anew = plan.rate(counts(5), as_of=2024, development={2022: 1, 2023: 1.25, 2024: 4})
    assert anew.worksheet("a")["expected"].tolist() == [10, 8, 2.5]
    assert anew.plan.development == {0: 4, 1: 1.25, 2: 1}


def test_periods_that_are_no_numbers_keep_their_own_factors():
    run = counts(5, ["21/22", "22/23", "23/24"])
    factors = {"21/22": 1, "22/23": 2}
    plan = experience_rating(run[:2], **COUNTS, kappa=10, collective=1, development=factors).plan
    assert modification(plan.rate(run[:2], as_of="22/23")) == pytest.approx(20 / 25)
    with pytest.raises(gc.ModelError, match="development= anew"):
        plan.rate(run, as_of="23/24")
    with pytest.raises(gc.DataError, match="'23/24', which lies after"):
        plan.rate(run, as_of="22/23")


def test_a_new_period_needs_its_inflation():
    plan = Plan(**COUNTS, kappa=10, inflation={2022: 1.1, 2023: 1})
    with pytest.raises(gc.ModelError, match="inflation= has no factor for '2024'"):
        plan.rate(counts(10), as_of=2024)
    assert modification(plan.rate(counts(10), as_of=2024, inflation={2022: 2, 2023: 1, 2024: 1})) == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("last", "claims", "expected"),
    [(1.0, 30, 1.2), (1.0, 0, 0.9), (1.0, 12, 1.15), (1.9, 30, 2), (3.0, 0, 2), (0.3, 30, 0.5), (np.nan, 30, 2)],
)
def test_the_limit_on_change_holds_within_the_bounds(last, claims, expected):
    plan = Plan(**COUNTS, kappa=10, limit_change=(0.1, 0.2), floor=0.5, ceiling=2)
    table = pd.DataFrame({"fleet": ["a", "gone"], "modification": [last, 1]})
    for form in (table, table.set_index("fleet"), table.set_index("fleet")["modification"], {"a": last}):
        assert modification(plan.rate(counts(claims), as_of=2024, last=form)) == pytest.approx(expected)


def test_the_balance_holds_together_with_the_limit_on_change_and_bounds_by_column():
    rules = {"cap": 3000, "limit_change": (0.05, 0.05), "floor": "floor", "ceiling": "ceiling", "balance": "expected"}
    rating = experience_rating(HISTORY, **COLUMNS, claims=CLAIMS, last=LAST, **rules)
    assert "whose change has no limit  75" in rating.summary()
    table = rating.table
    assert table["rate"] @ table["exposure"] == pytest.approx(HISTORY["rate"] @ HISTORY["years"])
    renewed = table[table["last"].between(0.85, 1.2)]
    assert (renewed["modification"] / renewed["last"]).between(0.95 - 1e-12, 1.05 + 1e-12).all()
    assert table["modification"].groupby(table.index % 2).agg(["min", "max"]).to_numpy().tolist() == [
        [0.8, 1.3],
        [0.6, 1.8],
    ]


@pytest.mark.parametrize("power", [1, 1.5])
def test_constant_columns_are_their_numbers(power):
    numbers = {"cap": 3000, "floor": 0.7, "ceiling": 1.5}
    by_number = experience_rating(HISTORY, **COLUMNS, claims=CLAIMS, power=power, development=[1.3, 1], **numbers)
    history = HISTORY.assign(**numbers, factor=np.where(HISTORY["year"] == 2023, 1.3, 1))
    by_column = experience_rating(history, **COLUMNS, claims=CLAIMS, power=power, **RULES["by column"])
    assert_allclose(by_column.table, by_number.table)


def test_an_account_without_claims_needs_none():
    plan = rated("capped").plan
    run = of_fleet(HISTORY, 5)
    quotes = [plan.rate(run, claims=CLAIMS[:0], as_of=2023), plan.rate(run.assign(amount=0), as_of=2023)]
    assert_allclose(quotes[0].table, quotes[1].table)
    assert quotes[0].table["estimate"].item() == pytest.approx((1 - quotes[0].table["credibility"]) * plan.collective)
    # With one year to a row, a total would pass for a single claim.
    with pytest.raises(gc.ModelError, match="4 totals in the loss run could hold one"):
        plan.rate(run.assign(amount=9000, years=1), as_of=2023)


def test_the_tariff_shows_the_modifications_themselves(tmp_path):
    rating = rated("capped")
    rating.tariff(corrections_only=True).save(tmp_path / "rates.xlsx")
    sheet = pd.read_excel(tmp_path / "rates.xlsx", "fleet", skiprows=3, engine="calamine")
    assert [sheet["Relativity"].min(), sheet["Relativity"].max()] == [0.7, 1.6]
    quotes = pd.DataFrame({"fleet": [3, 999], "rate": 1.0})
    assert_allclose(gc.load_tariff(tmp_path / "rates.xlsx").predict(quotes), rating.predict(quotes))
    assert rating.predict(quotes)[1] == rating.new_modification != 1


def test_a_plan_takes_new_rates_and_keeps_their_margins():
    tariff = gc.GLM("quasipoisson", response="rate", terms=["zone"]).fit(HISTORY).tariff()
    plan = rated("capped").plan
    cost = plan.rate(HISTORY, claims=CLAIMS, as_of=2023, prior=tariff)
    loaded = plan.rate(HISTORY, claims=CLAIMS, as_of=2023, prior=tariff.with_loading("expenses", 1.25, margin=True))
    assert_allclose(loaded.table["modification"], cost.table["modification"])
    assert_allclose(loaded.predict(HISTORY), 1.25 * cost.predict(HISTORY))


def test_a_portfolio_in_another_unit_gets_a_warning():
    with pytest.warns(gc.GlmcredWarning, match=r"0\.0\d+ times the expected"):
        rated("plain").plan.rate(HISTORY.eval("years = years * 12"), claims=CLAIMS, as_of=2023)


def test_a_rating_shows_as_tables_in_a_notebook_and_pickles():
    history = counts(5).assign(fleet="<b>")
    rating = pickle.loads(pickle.dumps(Plan(**COUNTS, kappa=10).rate(history, as_of=2024)))
    for shown in (rating, rating.worksheet("<b>")):
        assert "<table" in shown._repr_html_() and "&lt;b&gt;" in shown._repr_html_() and "0.625" in shown._repr_html_()
    assert "<th>Kappa</th><td>10</td>" in rating.plan._repr_html_()
    assert "30 / (30 + 10) = 0.75" in repr(rating.worksheet("<b>"))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"kappa": None}, "lacks kappa="),
        ({"cap": 100}, "lacks share_below_cap="),
        ({"split": 100}, "lacks primary_share=, excess_weight="),
        ({"primary_share": 0.2}, "needs split="),
        ({"weights": [1, 0.5], "decay": 0.9}, "not both"),
        ({"weights": 0.5}, "takes a list"),
        ({"weights": [0, 0]}, "no period any weight"),
        ({"limit_change": 0.1}, "largest fall and the largest rise"),
        ({"limit_change": (10, 20)}, "at most 1"),
        ({"period": None, "weights": [1]}, "needs period="),
    ],
)
def test_an_unsound_plan_is_refused(rules, message):
    with pytest.raises(gc.ModelError, match=message):
        Plan(**{**COUNTS, "kappa": 10, **rules})


def test_a_loss_run_that_does_not_fit_is_refused():
    plan = rated("by column").plan

    def refused(error, message, history=HISTORY, claims=CLAIMS, as_of=2023, **more):
        with pytest.raises(error, match=message):
            plan.rate(history, claims=claims, as_of=as_of, **more)

    refused(gc.ModelError, "needs as_of=", as_of=None)
    refused(gc.DataError, "'2023', which lies after as_of=2022", as_of=2022)
    refused(gc.ModelError, "periods in 'year' are numbers", as_of="2023-12-31")
    refused(gc.DataError, "In claims=: .* no exposure in the history", history=of_fleet(HISTORY, 1))
    refused(gc.DataError, "In claims=: .* no exposure in the history", history=HISTORY.query("year > 2020"))
    refused(gc.DataError, "another cap in 'cap'", history=pd.concat([HISTORY, HISTORY[:1].assign(cap=5)]))
    refused(gc.DataError, "a floor above the ceiling", history=HISTORY.assign(floor=1.5))
    refused(gc.DataError, "development factor of 0", history=HISTORY.assign(factor=0))
    refused(gc.DataError, "In last=: .* an earlier row", last=pd.concat([LAST, LAST]))
    refused(gc.ModelError, "takes the last rating", last=1.1)
    with pytest.raises(gc.DataError, match="has no account 999"):
        rated("plain").worksheet(999)
    with pytest.warns(gc.GlmcredWarning, match="all count as new"):
        plan.rate(HISTORY, claims=CLAIMS, as_of=2023, last={"F1": 1.1})


def test_inflation_in_the_plan_is_by_the_users_own_periods():
    assert rated("indexed").plan.inflation == INFLATION
