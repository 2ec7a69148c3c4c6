"""Each modelling feature from the spec, against the library called by hand or a property that it promises."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from tests.cli.running import fail, succeed, write

pytestmark = pytest.mark.usefixtures("reports")

FILES = """
[policies]
file = "policies.csv"
id = ["policy_id", "year"]
exposure = "years"
[claims]
file = "claims.csv"
amount = "amount"
[terms]
area = { type = "factor", base = "C" }
age = { type = "bands", column = "driver_age", edges = [26, 51], base = 40 }
"""
AGE = gc.Bands("driver_age", [26, 51], base=40)


@pytest.fixture
def fit(tmp_path, small):
    write(tmp_path, "", policies=small.policies, claims=small.claims)

    def run(text):
        result = succeed(*write(tmp_path, FILES + text))
        return gc.load_tariff(tmp_path / "out" / "tariff.json"), result

    return run


def models(frequency, severity=None):
    return f"\n[frequency]\nterms = {frequency}\n[severity]\nterms = {frequency if severity is None else severity}\n"


def relativities(tariff, term):
    table = tariff.relativities()
    return table[table["term"] == term].set_index("level")["relativity"]


def single_claims(small):
    return small.claims.merge(small.policies.drop(columns="amount"), on=["policy_id", "year"])


def balanced(small, *fits):
    rates = np.prod([each.predict(small.policies) for each in fits], axis=0)
    return rates * small.claims["amount"].sum() / (rates @ small.policies["years"])


def test_splines_interactions_groups_and_random_effects_give_the_librarys_rates(fit, small, reports):
    entries = """
fuel = { type = "factor", groups = { burning = ["diesel", "petrol"] } }
vehicle_age = { type = "spline", df = 3 }
both = { type = "interaction", a = "fuel", b = "age" }
sum_insured = { type = "linear", log = true }
make = { type = "random", variance = 0.04, distribution = "normal" }
brand = { type = "random", column = "make", kappa = 30 }
model = { type = "random", parent = "brand", variance = 0.02 }
"""
    tariff, _ = fit(entries + models(["fuel", "age", "both", "vehicle_age", "make"], ["sum_insured", "brand", "model"]))
    fuel = gc.Factor("fuel", groups={"burning": ["diesel", "petrol"]})
    make = gc.RandomEffect("make", variance=0.04, distribution="normal")
    terms = [fuel, AGE, gc.Interaction("fuel", "driver_age"), gc.Spline("vehicle_age", 3), make]
    frequency = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(small.policies)
    model = gc.RandomEffect("model", parent="make", variance=0.02)
    terms = [gc.Linear("sum_insured", log=True), gc.RandomEffect("make", kappa=30), model]
    severity = gc.GLM("gamma", response="amount", terms=terms).fit(single_claims(small))
    np.testing.assert_allclose(tariff.predict(small.policies), balanced(small, frequency, severity), rtol=1e-6)
    assert reports[0]["fits"]["Severity"].dispersion == pytest.approx(severity.dispersion, rel=1e-6)


def test_severity_takes_the_edges_and_base_of_frequency(fit, reports):
    tariff, _ = fit('sum_insured = { type = "bands", edges = 5 }' + models(["sum_insured"]))
    frequency, severity = reports[0]["fits"].values()
    assert frequency.terms == severity.terms
    assert len(relativities(tariff, "sum_insured")) == 5


@pytest.mark.slow
@pytest.mark.parametrize("terms", [(["fuel", "car"], ["fuel", "car"]), (["fuel"], ["car"]), (["car"], ["fuel"])])
def test_a_fixed_relativity_is_that_of_the_tariff_in_every_output(fit, tmp_path, terms):
    entries = """
fuel = { type = "factor", fixed = { electric = 0.8 } }
car = { type = "bands", column = "vehicle_age", edges = [2, 5, 10], fixed = { 12 = 0.7 } }
"""
    assert fit(entries + models(*terms))[1].err == ""
    for name in ("tariff.json", "tariff.xlsx", "tariff.csv"):
        tariff = gc.load_tariff(tmp_path / "out" / name)
        assert relativities(tariff, "fuel")["electric"] == 0.8
        assert relativities(tariff, "vehicle_age")[">= 10"] == 0.7


def test_monotone_bands_in_both_models_give_a_monotone_tariff(fit):
    entry = 'driver_age = { type = "bands", edges = 12%s }' + models(["driver_age"])
    assert not relativities(fit(entry % "")[0], "driver_age").is_monotonic_decreasing
    ordered = relativities(fit(entry % ', monotone = "decreasing"')[0], "driver_age")
    assert ordered.round(12).is_monotonic_decreasing
    assert ordered.iloc[0] > ordered.iloc[-1]


def test_an_adjustment_that_breaks_fixed_or_monotone_gets_a_warning(fit):
    entries = """
fuel = { type = "factor", fixed = { electric = 0.8 } }
vehicle_age = { type = "bands", edges = [2, 5], monotone = "decreasing" }
[tariff]
override = { fuel = { electric = 0.9 }, vehicle_age = { 7 = 3 } }
"""
    _, result = fit(entries + models(["fuel", "vehicle_age"]))
    assert "moved fixed relativities of 'fuel': electric is 0.9" in result.err
    assert "'vehicle_age' is to be decreasing, but in the tariff it turns at '>= 5'" in result.err


def test_control_terms_are_active_for_the_balance_and_held_afterwards(fit, small):
    tariff, result = fit('year = { type = "factor", control = true, base = 2025 }' + models(["area", "year"]))
    assert tariff.columns == ("area",)
    terms = ["area", "year"]
    frequency = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(small.policies)
    severity = gc.GLM("gamma", response="amount", terms=terms).fit(single_claims(small))
    latest = (small.policies["year"] == 2025).to_numpy()
    rates = tariff.predict(small.policies)
    np.testing.assert_allclose(rates[latest], balanced(small, frequency, severity)[latest], rtol=1e-6)
    assert result.line("Control terms")[-1] == pytest.approx(rates @ small.policies["years"], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("section", "family", "response"),
    [
        ("[pure_premium]\npower = 1.4", gc.Tweedie(1.4), "amount"),
        ('[pure_premium]\nfamily = "tweedie"', gc.Tweedie(), "amount"),
        ('[frequency]\nfamily = "negative_binomial"\ntheta = 2', gc.NegativeBinomial(2), "claims"),
        ('[frequency]\nfamily = "negative_binomial"', gc.NegativeBinomial(), "claims"),
    ],
)
def test_power_and_theta_are_given_or_estimated(fit, small, reports, section, family, response):
    tariff, _ = fit(f'{section}\nterms = ["area"]')
    expected = gc.GLM(family, response=response, exposure="years", terms=["area"]).fit(small.policies)
    (fitted,) = reports[0]["fits"].values()
    assert vars(fitted.family) == pytest.approx(vars(expected.family), rel=1e-4)
    assert fitted.deviance == pytest.approx(expected.deviance, rel=1e-4)
    assert tariff.predict(small.policies) @ small.policies["years"] == pytest.approx(small.policies[response].sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "arguments"), [("robust = true", {"robust": True}), ('cluster = "fleet"', {"cluster": "fleet"})]
)
def test_robust_and_clustered_errors(fit, small, reports, option, arguments):
    fit(models(["area"]) + option)
    model = gc.GLM("gamma", response="amount", terms=[gc.Factor("area", base="C")], **arguments)
    expected = model.fit(single_claims(small)).coefficients["std_error"]
    np.testing.assert_allclose(reports[0]["fits"]["Severity"].coefficients["std_error"], expected, rtol=1e-6)


def test_the_variance_method(fit, small, reports):
    fit('fleet = { type = "random" }\n[frequency]\nterms = ["fleet"]\nvariance_method = "pearson"')
    terms = [gc.RandomEffect("fleet")]
    model = gc.GLM("poisson", response="claims", exposure="years", terms=terms, variance_method="pearson")
    np.testing.assert_allclose(reports[0]["fits"]["Frequency"].variances, model.fit(small.policies).variances)


def test_the_drop_one_table_goes_into_the_report(fit, small, reports):
    fit(models(["area", "age"]) + "drop_one = true")
    claims = single_claims(small)
    severity = gc.GLM("gamma", response="amount", terms=["area", AGE]).fit(claims)
    assert list(reports[0]["drop_one"]) == ["Severity"]
    pd.testing.assert_frame_equal(reports[0]["drop_one"]["Severity"], gc.review.drop_one(claims, severity), rtol=1e-5)


def test_selection_drops_a_term_without_effect_and_keeps_what_is_fixed(tmp_path, small, reports):
    policies = small.policies.assign(noise=np.random.default_rng(0).integers(0, 4, len(small.policies)))
    entries = """
noise = { type = "factor" }
fuel = { type = "factor", fixed = { electric = 0.8 } }
[frequency]
terms = ["age", "noise", "fuel"]
select = true
[severity]
terms = ["fuel"]
"""
    succeed(*write(tmp_path, FILES + entries, policies=policies, claims=small.claims))
    tariff = gc.load_tariff(tmp_path / "out" / "tariff.json")
    assert tariff.columns == ("driver_age", "fuel")
    assert relativities(tariff, "fuel")["electric"] == 0.8
    assert list(reports[0]["selection"]) == ["Frequency"]


@pytest.mark.slow
def test_adjustments_apply_in_order_and_are_recorded(fit, small):
    plain, _ = fit(models(["area", "age"]))
    section = """[tariff]
loadings = { expenses = 1.25 }
rebase = { area = "A" }
cap = { age = { upper = 1.1 } }
override = { area = { F = 1.987654 } }
round = 2
"""
    tariff, result = fit(models(["area", "age"]) + section + "rebalance = true")
    areas = (relativities(plain, "area") / relativities(plain, "area")["A"]).round(2)
    assert relativities(tariff, "area").tolist() == [*areas[:-1], 1.99]
    assert relativities(tariff, "driver_age").max() == 1.1
    total = tariff.predict(small.policies) @ small.policies["years"]
    assert total == pytest.approx(1.25 * small.claims["amount"].sum(), rel=1e-12)
    assert result.line("Rate times exposure") == [round(total, 2)]
    assert len(tariff.steps) == len(plain.steps) + 6
    tariff, _ = fit(models(["area", "age"]) + section + "rebalance = 2_000_000")
    assert tariff.predict(small.policies) @ small.policies["years"] == pytest.approx(2e6, rel=1e-12)


def test_a_misspelt_adjustment_gets_the_nearest_match(fit, tmp_path):
    message = fail(*write(tmp_path, FILES + models(["area"]) + "[tariff]\ncap = { aera = { upper = 2 } }"))
    assert "[tariff]" in message
    assert "Did you mean 'area'" in message


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ['folds = 3\ngroup = "fleet"\nseed = 7', 'holdout = 0.2\nperiod = "year"'])
def test_validation_adds_held_out_figures_and_leaves_the_tariff_alone(fit, small, reports, scheme):
    plain, _ = fit(models(["area", "age"]))
    tariff, result = fit(models(["area", "age"]) + f"[validation]\n{scheme}")
    assert tariff.differences(plain).empty
    model = gc.GLM("poisson", response="claims", exposure="years", terms=["area", AGE])
    arguments = {"folds": 3, "group": "fleet", "seed": 7} if "folds" in scheme else {"holdout": 0.2, "period": "year"}
    expected = gc.review.cross_validate(small.policies, model, **arguments)
    counts, amounts = reports[1]["validation"].values()
    assert counts.deviance == pytest.approx(expected.deviance, rel=1e-8)
    assert amounts.rows == counts.rows
    assert f"Gini {amounts.gini:.3f}" in result.out


def test_missing_values_get_a_level_on_request(tmp_path, small):
    policies = small.policies.assign(fuel=small.policies["fuel"].replace("electric", None))
    text = FILES + 'fuel = { type = "factor", missing = true }' + models(["fuel"])
    succeed(*write(tmp_path, text, policies=policies, claims=small.claims))
    rate = gc.load_tariff(tmp_path / "out" / "tariff.json").predict(pd.DataFrame({"fuel": [None]}))[0]
    electric = policies[policies["fuel"].isna()]
    assert rate == pytest.approx(electric["amount"].sum() / electric["years"].sum())
