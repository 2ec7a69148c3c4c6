"""[level], selected changes and the book in force, on books without noise, whose right rates are worked by hand."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from tests.support import reference

pytestmark = [
    pytest.mark.usefixtures("reports"),
    pytest.mark.filterwarnings("ignore:(.*The indicated change of|The limits leave|The rate rises by more)"),
    pytest.mark.filterwarnings("ignore:.*Frequency. The response is overdispersed"),
]

HEAD = """
policies = { year = "year", exposure = "years", exposure_unit = "years", count = "claims", amount = "amount" }
terms.area = { type = "factor" }
"""
BOTH = 'frequency.terms = ["area"]\nseverity.terms = []\n'
PURE = 'pure_premium = { terms = ["area"], power = 1.5 }\n'
AREAS = pd.DataFrame({"area": ["A", "B"]})
IN_FORCE = pd.DataFrame({"area": list("AAABB"), "premium": [80, 100, np.nan, 180, 240]})
CURRENT = '[current]\npolicies = "in_force.csv"\ncolumn = "premium"\n'


def cells(frequency_trend=0.0, severity_trend=0.0, counts=1.0, amounts=1.0, years=10_000.0):
    """In mid-2027 a year costs 0.1 times 1,000 in A, and twice that in B, whose share grows. 2025 is immature."""
    rows = pd.DataFrame({"year": np.repeat([2022, 2023, 2024, 2025], 4), "area": list("AABB") * 4})
    rows["years"] = years * np.where(rows["area"] == "A", 1, (rows["year"] - 2021) / 2)
    span = 2027 - rows["year"]
    ultimate = rows["years"] * np.where(rows["area"] == "A", 0.1, 0.2) / (1 + frequency_trend) ** span
    size = np.resize([990, 1010], len(rows)) / (1 + severity_trend) ** span
    is_latest = rows["year"] == 2025
    return rows.assign(
        claims=ultimate / np.where(is_latest, counts, 1), amount=ultimate * size / np.where(is_latest, amounts, 1)
    )


LATE = cells(-0.02, 0.05, counts=1.25, amounts=1.6)
LEVEL = """[level]
effective = 2026-07-02
development = { counts = { 2025 = 1.25 }, amounts = { 2025 = 1.6 } }
"""
GIVEN = "trend = { frequency = -0.02, severity = 0.05 }\n"


@pytest.mark.slow
@pytest.mark.parametrize("models", [BOTH, PURE])
@pytest.mark.parametrize("trend", [GIVEN, 'trend = "fitted"', 'trend = { frequency = -0.02, severity = "fitted" }'])
def test_development_and_trend_give_the_future_cost_whatever_the_mix(run, models, trend):
    result = run(HEAD + models + LEVEL + trend, LATE)
    np.testing.assert_allclose(result.tariff.predict(AREAS), [100, 200], rtol=5e-4)
    np.testing.assert_allclose(result.experience["actual_to_expected"], 1, rtol=5e-4)


@pytest.mark.parametrize(
    ("models", "level", "rates"),
    [
        ('frequency.terms = ["area"]\n', "development.counts = { 2025 = 1.25 }\ntrend = -0.02", [0.1, 0.2]),
        ('frequency.terms = ["area"]\n', 'development.counts = { 2025 = 1.25 }\ntrend = "fitted"', [0.1, 0.2]),
        ("severity.terms = []\n", LEVEL.partition("02\n")[2] + "trend = 0.05", [1000, 1000]),
        ("severity.terms = []\n", LEVEL.partition("02\n")[2] + 'trend = "fitted"', [1000, 1000]),
    ],
)
def test_frequency_or_severity_alone(run, models, level, rates):
    result = run(f"{HEAD}{models}[level]\neffective = 2026-07-02\n{level}", LATE)
    np.testing.assert_allclose(result.tariff.predict(AREAS), rates, rtol=5e-4)


def test_the_trend_runs_to_the_middle_of_the_accidents_that_the_rates_cover(run):
    rates = [
        run(f"{HEAD}{BOTH}[level]\neffective = 2026-01-01\ntrend = 0.1\n{months}", cells()).tariff.base_rate
        for months in ("", "months = 24\nterm = 6")
    ]
    assert rates[1] / rates[0] == pytest.approx(1.1 ** (15 / 12 - 1))


def test_amounts_without_factors_of_their_own_develop_as_the_counts_do(run):
    result = run(HEAD + BOTH + "level.development.counts = { 2025 = 1.25 }", cells(counts=1.25, amounts=1.25))
    np.testing.assert_allclose(result.tariff.predict(AREAS), [100, 200])


@pytest.mark.parametrize(
    "entry",
    [
        '{ type = "factor", control = true, base = 2022 }',
        '{ type = "factor", control = true, base = 2025 }',
        '{ type = "factor" }',
        '{ type = "linear", control = true, base = 2030 }',
    ],
)
def test_a_term_for_the_period_is_held_at_its_mix(run, entry):
    """2022 had a fifth more claims than was due, which raises the level by its share of all."""
    rows = cells()
    rows.loc[rows["year"] == 2022, ["claims", "amount"]] *= 1.2
    text = f'{HEAD}terms.year = {entry}\nfrequency.terms = ["area", "year"]\nseverity.terms = []\n[level]\n'
    tariff = run(text, rows).tariff
    assert tariff.columns == ("area",)
    assert tariff.predict(rows) @ rows["years"] == pytest.approx(rows["amount"].sum())


@pytest.mark.parametrize(
    ("labels", "is_time"),
    [("abcd", True), (["old", "old", "new", "new"], False), (["old", "both", "both", "new"], False)],
)
def test_a_column_stands_for_the_period_only_if_it_follows_it(run, labels, is_time):
    """One product gives way to another, at once or while both are sold."""
    rows = cells()
    rows["version"] = np.repeat(list(labels), 4)
    rows["version"] = rows["version"].mask(rows["version"] == "both", np.resize(["old", "new"], len(rows)))
    models = 'terms.version.type = "factor"\nfrequency.terms = ["area", "version"]\n[level]'
    assert ("version" not in run(HEAD + models, rows).tariff.columns) == is_time


def test_a_fitted_trend_passes_over_the_terms_for_the_period(run):
    terms = 'terms.year.type = "factor"\nfrequency.terms = ["area", "year"]\nseverity.terms = ["year"]\n'
    result = run(HEAD + terms + LEVEL + 'trend = "fitted"', LATE)
    np.testing.assert_allclose(result.tariff.predict(AREAS), [100, 200], rtol=5e-4)


def test_amounts_are_trended_before_they_are_capped(run):
    policies = pd.DataFrame({"policy": [1, 2], "year": [2024, 2025], "years": 10.0})
    claims = pd.DataFrame({"policy": [1, 1, 2, 2], "year": [2024, 2024, 2025, 2025], "amount": [100, 900, 200, 2000]})
    text = """
        policies = { id = ["policy", "year"], year = "year", exposure = "years", exposure_unit = "years" }
        claims = { amount = "amount", cap = 1000 }
        frequency.terms = []
        severity.terms = []
        [level]
        effective = 2025-07-02
        trend = 0.1
    """
    observed = run(text, policies, claims)
    np.testing.assert_allclose(observed.experience["capped"], [121 + 1000, 220 + 1000], rtol=1e-4)
    assert observed.tariff.predict(policies[:1])[0] == pytest.approx((1210 + 2420) / 20, rel=5e-4)
    recovered = pd.concat([claims, pd.DataFrame({"policy": [1], "year": 2024, "amount": -300})])
    with pytest.warns(gc.GlmcredWarning, match="amount of 0 or below"):
        net = run(text.replace("cap =", "net_negative = true, cap ="), policies, recovered)
    assert net.tariff.predict(policies[:1])[0] == pytest.approx((1210 - 363 + 2420) / 20, rel=5e-4)
    given = run(text + "large_claims = 1.18", policies, claims)
    assert given.tariff.predict(policies[:1])[0] == pytest.approx(1.18 * 2341 / 20, rel=1e-4)


def test_expenses_give_the_published_rate_and_fee(run):
    rate, fee = reference("werner_modlin_expenses")["cases"]
    rows = pd.DataFrame({"year": 2025, "area": "A", "years": 10.0, "claims": 1, "amount": [2000, 4000]})

    def tariff(case):
        names = {"variable": "variable_expense_ratio", "profit": "profit", "fixed": "fixed_expense"}
        expenses = ", ".join(f"{ours} = {case['inputs'][theirs]}" for ours, theirs in names.items())
        return run(f"{HEAD}frequency.terms = []\nseverity.terms = []\nlevel.expenses = {{ {expenses} }}", rows).tariff

    assert tariff(rate).predict(rows)[0] == pytest.approx(rate["expected"]["rate"])
    assert tariff(fee).breakdown(rows)["fixed expenses fee"][0] == pytest.approx(fee["expected"]["fee"])


def test_credibility_is_the_square_root_rule_on_the_claims(run):
    random = np.random.default_rng(0)
    policies = pd.DataFrame({"policy": range(1000), "premium": 400.0})
    claims = pd.DataFrame({"policy": range(178), "amount": random.lognormal(6.5, 1, 178)})
    text = """
        policies.id = "policy"
        claims.amount = "amount"
        frequency.terms = []
        severity.terms = []
        current.column = "premium"
        level = { credibility = true, expenses = { variable = 0.2, profit = 0.05, fixed = 30 } }
    """
    result = run(text, policies, claims)
    error = np.sqrt((claims["amount"] ** 2).sum()) / claims["amount"].sum()
    weight = 0.05 / (1.644854 * error)
    cost = weight * claims["amount"].sum() / 1000 + (1 - weight) * (400 * 0.75 - 30)
    assert result.tariff.predict(policies)[0] == pytest.approx((cost + 30) / 0.75, rel=1e-6)
    row = result.indication.loc["all"]
    assert row["credibility"] == pytest.approx(weight, rel=1e-6)
    assert row["upper"] / row["indicated_cost"] == pytest.approx(np.exp(1.959964 * error), rel=1e-4)
    with pytest.raises(gc.ModelError, match="expenses would count as claims"):
        run(text.partition(", expenses")[0] + " }", policies, claims)


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [
        BOTH + 'current.file = "old/tariff.json"\n',
        'pure_premium = { terms = [], power = 1.5, prior = "old/tariff.xlsx" }\n',
        'frequency = { terms = [], prior = "old/frequency.json" }\n'
        'severity = { terms = [], prior = "old/severity.json" }\n',
    ],
)
def test_the_complement_is_last_years_cost_trended_from_its_own_date(run, tmp_path, source):
    """Sold half a year earlier, with other expenses. The new claims are 30% dearer, and get half the weight."""
    rest = "\ntrend = 0.05\nexpenses = { variable = 0.2, fixed = 8 }\n"
    rows = cells(severity_trend=0.05)
    run(f"{HEAD}{BOTH}[level]\neffective = 2026-01-01{rest.replace('0.2', '0.3')}", rows).save(tmp_path / "old")
    text = f"{HEAD}{source}[level]\neffective = 2026-07-02{rest}credibility = 0.5"
    result = run(text, rows.assign(amount=1.3 * rows["amount"]))
    np.testing.assert_allclose(result.tariff.predict(AREAS), [(115 + 8) / 0.8, (230 + 8) / 0.8], rtol=2e-4)


def test_a_second_year_with_nothing_new_changes_nothing(run, tmp_path):
    level = LEVEL + GIVEN + "expenses = { variable = 0.2, fixed = 8 }\n"
    run(HEAD + BOTH + level, LATE).save(tmp_path / "old")
    result = run(HEAD + PURE.replace("1.5", '1.5, prior = "old/tariff.json"') + level + "credibility = true", LATE)
    assert result.indication["indicated_change"]["all"] == pytest.approx(0, abs=1e-4)


def test_this_years_expenses_replace_all_of_last_years(run, tmp_path):
    run(HEAD + BOTH + "level.expenses = { variable = 0.3, fixed = 8 }", cells()).save(tmp_path / "old")
    text = HEAD + PURE.replace("1.5", '1.5, prior = "old/tariff.json"') + "level.expenses.variable = 0.2"
    np.testing.assert_allclose(run(text, cells()).tariff.predict(AREAS), [125, 250])


@pytest.mark.parametrize("entry", ['{ type = "random", column = "year" }', '{ type = "auto", columns = ["year"] }'])
def test_a_term_for_the_period_that_cannot_be_held_is_refused(run, entry):
    with pytest.raises(gc.ModelError, match="it is on the period"):
        run(f'{HEAD}terms.it = {entry}\nfrequency.terms = ["it"]\n[level]', cells())


def test_a_priors_margin_of_trend_gives_way_to_the_trend_of_the_level(run, tmp_path):
    run(HEAD + BOTH + "tariff.trend = { rate = 0.05, years = 3 }", cells()).save(tmp_path / "old")
    result = run(HEAD + PURE.replace("1.5", '1.5, prior = "old/tariff.json"') + LEVEL + GIVEN, LATE)
    np.testing.assert_allclose(result.tariff.predict(AREAS), [100, 200], rtol=5e-4)


def test_changes_and_totals_are_measured_on_the_book_in_force(run):
    result = run(HEAD + BOTH + CURRENT, cells(), in_force=IN_FORCE)
    row = result.indication.loc["all"]
    assert row["indicated_cost"] == pytest.approx(140)
    assert row["indicated_change"] == pytest.approx(0, abs=1e-9)
    rebalanced = run(HEAD + BOTH + CURRENT + "[tariff]\nrebalance = 770", cells())
    np.testing.assert_allclose(rebalanced.tariff.predict(AREAS), [110, 220])


def test_a_level_in_force_that_was_never_fitted_is_named(run):
    with pytest.raises(gc.DataError, match=r"'C'.*shrink = true"):
        run(HEAD + BOTH + CURRENT, cells(), in_force=IN_FORCE.assign(area=list("AAABC")))


def test_a_selected_change_is_met_through_the_limit_and_new_business_has_its_own_figure(run):
    """The renewals are to pay 630. Three stand at their limits of 88, 110 and 198, so the fourth pays 234."""
    rules = '[tariff]\nchange = 0.05\nlimit_change = { column = "premium", up = 0.1 }'
    with pytest.warns(gc.GlmcredWarning, match="(?i)new business"):
        result = run(HEAD + BOTH + CURRENT + rules, cells(), in_force=IN_FORCE)
    np.testing.assert_allclose(result.tariff.predict(IN_FORCE), [88, 110, 117, 198, 234])
    changes = result.indication.loc["all", ["selected_change", "new_business_change"]]
    assert changes.tolist() == pytest.approx([0.05, 0.17])


COVERS = """
[covers.damage]
count = "claims"
amount = "amount"
current = "damage"
[covers.theft]
count = "thefts"
amount = "stolen"
current = "theft"
when = "theft"
"""
TWO_COVERS = cells().assign(thefts=lambda rows: rows["claims"] / 2, stolen=lambda rows: rows["amount"] / 2, theft=1)
PREMIUMS = pd.DataFrame({"area": list("ABB"), "damage": [150, 250, 200], "theft": [0, 140, 110]})


def test_a_covers_own_change_holds_while_the_others_meet_the_whole(run):
    text = f'{HEAD}{BOTH}{COVERS}change = -0.04\n[current]\npolicies = "in_force.csv"\n'
    result = run(text + "[tariff]\nchange = 0.02\nfees = { policy = 9 }", TWO_COVERS, in_force=PREMIUMS)
    rates = result.tariff.breakdown(PREMIUMS).sum()
    assert rates[["rate_theft", "rate_damage", "rate"]].tolist() == pytest.approx([240, 600, 867])
    assert result.indication["selected_change"].tolist() == pytest.approx([0, -0.04], abs=1e-9)


def test_a_cover_replaces_single_fields_of_the_level(run):
    """The fixed expenses of 3 times 17, grossed up to 63.75, are 7.5% of the covers' current premiums."""
    own = "level = { credibility = 0.25, expenses = { variable = 0.35 } }\n"
    shared = '[level]\nexpenses = { variable = 0.15, profit = 0.05, fixed = 17 }\n[current]\npolicies = "in_force.csv"'
    result = run(HEAD + BOTH + COVERS + own + shared, TWO_COVERS, in_force=PREMIUMS)
    theft = 0.25 * 100 + 0.75 * 125 * (1 - 0.075) * 0.6
    expected = [100 / 0.8 + 21.25, 200 / 0.8 + theft / 0.6 + 21.25]
    np.testing.assert_allclose(result.tariff.predict(PREMIUMS[:2]), expected)


def test_a_younger_cover_shares_the_factors_of_years_that_it_lacks(run):
    rows = TWO_COVERS.assign(theft=1 * (TWO_COVERS["year"] > 2023), damage=200)
    rows[["thefts", "stolen"]] = rows[["thefts", "stolen"]].mul(rows["theft"], axis=0)
    result = run(HEAD + BOTH + COVERS + "[level]\ndevelopment.counts = { 2022 = 1.01, 2025 = 1.1 }", rows)
    assert result.experience["count_development"]["theft"].to_dict() == {2024: 1, 2025: 1.1}


def test_validation_compares_like_with_like(run):
    rows = pd.concat([cells(-0.02, 0.05, counts=1.25, amounts=1.6, years=1000.0)] * 10, ignore_index=True)
    result = run(HEAD + BOTH + LEVEL + GIVEN + '[validation]\nperiod = "year"\nfolds = 2', rows)
    for validation in result._result.review.validation.values():
        assert validation.actual / validation.expected == pytest.approx(1, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        HEAD + BOTH,
        HEAD + BOTH + '[level]\neffective = 2026-07-02\ntrend = "fitted"',
        HEAD.replace('year = "year", ', "") + 'terms.year = { type = "factor", control = "mix" }\n'
        'frequency.terms = ["area", "year"]\nseverity.terms = []',
    ],
)
@pytest.mark.parametrize(
    ("late", "measure"), [({"counts": 1.25, "amounts": 1.25}, "number"), ({"amounts": 1.25}, "amount")]
)
@pytest.mark.filterwarnings("ignore:The fitted trend")
def test_an_immature_year_is_pointed_out(run, text, late, measure):
    with pytest.warns(gc.GlmcredWarning, match=f"The {measure} of the claims of 2025 is (1[89]|20)% below"):
        run(text, cells(**late))


@pytest.mark.parametrize(
    "rows", [cells(-0.06), cells(severity_trend=-0.08), cells(counts=1.25, amounts=1.25, years=50)]
)
def test_a_steady_fall_or_chance_is_not_taken_for_an_immature_year(run, rows):
    assert "immature" not in " ".join(run(HEAD + BOTH, rows).warnings)


def test_a_trend_that_the_data_hardly_supports_is_pointed_out(run):
    with pytest.warns(gc.GlmcredWarning, match="wide enough to move the rates"):
        run(HEAD + BOTH + LEVEL + 'trend = "fitted"', cells(counts=1.25, amounts=1.6, years=100))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEVEL + "trend = 3", "A trend of 3% is 0.03"),
        (LEVEL + "trend = { severity = 5 }", r"\[level\] trend.severity should be"),
        (LEVEL + "trend = { severty = 0.05 }", "Did you mean 'severity'"),
        ("level.trend = 0.03", "needs effective"),
        ('level.effective = "April"', "a date such as"),
        ("level.expenses = { variable = 0.8, profit = 0.2 }", "must be under 100%"),
        ("level.expenses = { variable = 17 }", "17% is 0.17"),
        ("level.large_claims = 0.18", "18% is 1.18"),
        ("level.large_claims = 1.18", "Give cap"),
        ("level.credibility = 50", "from 0 to 1"),
        ("level.credibility = true", r"Name their file or column in \[current\]"),
        ('level.development = "chain ladder"', 'should be "chain_ladder"'),
        ('level.development = "chain_ladder"', "reported, booked or both"),
        ("level.development.counts = { 2052 = 1.2 }", "a factor for '2052'"),
        ('index = { column = "year", factors = { 2025 = 1 } }\n' + LEVEL + GIVEN, "inflation would count twice"),
        ('index = { column = "year", factors = { 2025 = 1 } }\n' + LEVEL, "may hold development"),
        ("tariff.trend = { rate = 0.03, years = 1 }\n" + LEVEL + GIVEN, "so it would count twice"),
        ("tariff.loadings.expenses = 1.2\nlevel.expenses.variable = 0.2", "the same thing twice"),
        ("tariff.change = 3", "3% is 0.03"),
        ("tariff.change = 0.03", "there are none"),
        ('current.column = "years"\ntariff = { change = 0.03, rebalance = true }', "both set the total"),
        (COVERS + "level.expenses.fixed = 5", "pays those once"),
    ],
)
def test_bad_input_is_named(run, text, message):
    with pytest.raises(gc.ModelError, match=message):
        run(HEAD + BOTH + text, LATE)


def test_a_trend_is_not_fitted_to_two_years(run):
    with pytest.raises(gc.DataError, match="needs the claims of 3 years"):
        run(HEAD + BOTH + LEVEL + 'trend = "fitted"', LATE[LATE["year"] > 2023])
