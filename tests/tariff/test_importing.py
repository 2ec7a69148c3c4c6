"""Models of statsmodels and glum as tariffs. Each library's own rates are the expected ones."""

import warnings

import glum
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf

import glmcred as gc

POISSON = sm.families.Poisson()


@pytest.fixture(scope="module")
def cars():
    rng, rows = np.random.default_rng(5), 1500
    cars = pd.DataFrame(
        {
            "area": rng.choice(list("ABC"), rows),
            "fuel type": pd.Categorical(rng.choice(["petrol", "diesel"], rows), ["petrol", "diesel"]),
            "doors": rng.integers(2, 6, rows),
            "garage": rng.random(rows) < 0.3,
            "age": rng.integers(18, 80, rows),
            "value": rng.lognormal(13, 0.5, rows),
            "years": rng.uniform(0.2, 1, rows),
        }
    )
    cars["band"] = pd.cut(cars["age"], [0, 25, 60, 99])
    return cars.assign(claims=rng.poisson(cars["years"] * 20 / cars["age"]))


def assert_same_rates(fitted, policies, expected):
    np.testing.assert_allclose(gc.Tariff.from_model(fitted).predict(policies), expected, rtol=1e-11)


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "area + C(doors) + garage + age + value",
        "0 + area + np.log(value) + value + np.log10(age)",
        "C(area, Sum) * C(doors, Helmert)",
        "C(area, Treatment('B')) * Q('fuel type') + C(doors, Poly) + band",
        "area:garage + C(doors, Diff)",
    ],
)
def test_statsmodels_in_any_coding(cars, formula):
    fitted = smf.glm(f"claims ~ {formula}", cars, family=POISSON, offset=np.log(cars["years"])).fit()
    assert_same_rates(fitted, cars, fitted.fittedvalues / cars["years"])


def test_statsmodels_with_formulaic(cars, monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    formula = "claims ~ C(area, contr.sum) * C(doors) + log(value) + garage"
    fitted = smf.glm(formula, cars, family=POISSON, exposure=cars["years"]).fit()
    assert_same_rates(fitted, cars, fitted.fittedvalues / cars["years"])


def test_other_log_link_models_of_statsmodels(cars):
    gamma = sm.families.Gamma(sm.families.links.Log())
    for model in (
        smf.glm("value ~ area + age", cars, family=gamma),
        smf.poisson("claims ~ area + age", cars),
        smf.gee("claims ~ area + age", "doors", cars, family=POISSON),
    ):
        fitted = model.fit(disp=0) if isinstance(model, sm.Poisson) else model.fit()
        assert_same_rates(fitted, cars, fitted.predict(cars))


def test_the_base_is_the_models_own_and_the_tariff_can_be_saved(cars, tmp_path):
    fitted = smf.glm("claims ~ C(area, Treatment('B'))", cars, family=POISSON).fit()
    tariff = gc.Tariff.from_model(fitted)
    assert tariff.base_rate == pytest.approx(cars.loc[cars["area"] == "B", "claims"].mean())
    fitted = smf.glm("claims ~ area * garage + age + np.log(age)", cars, family=POISSON).fit()
    gc.Tariff.from_model(fitted).save(tmp_path / "tariff.xlsx")
    np.testing.assert_allclose(gc.load_tariff(tmp_path / "tariff.xlsx").predict(cars), fitted.fittedvalues, rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.01},
        {"drop_first": True, "fit_intercept": False},
        {"alpha": 0.01, "formula": "area * `fuel type` + C(doors) + np.log(value) + age + garage"},
        {"drop_first": True, "formula": "C(area, levels=['C', 'A', 'B']) + area:C(doors) + log(age)", "alpha": 0.1},
    ],
)
def test_glum(cars, options):
    policies = cars.drop(columns=["claims", "years"]).astype({"area": "category"})
    fitted = glum.GeneralizedLinearRegressor(family="poisson", **options).fit(policies, cars["claims"])
    assert_same_rates(fitted, cars, fitted.predict(policies))


@pytest.mark.parametrize("formula", [None, "age + area"])
@pytest.mark.parametrize("method", ["convert", "zero"])
def test_glum_with_missing_levels(cars, method, formula):
    policies = cars[["age"]].assign(area=cars["area"].where(cars["doors"] > 2).astype("category"))
    model = glum.GeneralizedLinearRegressor(family="poisson", alpha=0.01, cat_missing_method=method, formula=formula)
    assert_same_rates(model.fit(policies, cars["claims"]), policies, model.predict(policies))


@pytest.mark.parametrize(
    "term",
    ["I(age ** 2)", "bs(age, df=4)", "area:age", "age:value", "area:garage:C(doors)", "C(age > 30)", "np.log1p(age)"],
)
def test_any_other_term_is_refused_by_name(cars, term):
    with pytest.raises(gc.ModelError, match="no exact table") as refusal:
        gc.Tariff.from_model(smf.glm(f"claims ~ area + {term}", cars, family=POISSON).fit())
    assert term in str(refusal.value)


def test_other_models_are_refused(cars):
    def log(values):
        return np.sqrt(values)

    for fitted, message in (
        (smf.glm("claims ~ log(age)", cars, family=POISSON).fit(), "not what its name says"),
        (smf.glm("value ~ area", cars).fit(), "identity link"),
        (smf.ols("np.log(value) ~ area", cars).fit(), "OLS"),
        (sm.GLM(cars["claims"], cars[["age"]], family=POISSON).fit(), "no formula"),
        (smf.glm("claims ~ area", cars, family=POISSON), "fitted model"),
        (glum.GeneralizedLinearRegressor(family="poisson"), "fitted model"),
        (glum.GeneralizedLinearRegressor().fit(cars[["age"]], cars["claims"]), "IdentityLink"),
        (glum.GeneralizedLinearRegressor(family="poisson").fit(cars[["age"]].to_numpy(), cars["claims"]), "an array"),
    ):
        with pytest.raises(gc.ModelError, match=message):
            gc.Tariff.from_model(fitted)


def test_an_offset_that_is_more_than_the_exposure_gets_a_warning(cars):
    offset = np.log(cars["years"]) + 0.2 * cars["garage"]
    with pytest.warns(gc.GlmcredWarning, match="offset"):
        gc.Tariff.from_model(smf.glm("claims ~ area", cars, family=POISSON, offset=offset).fit())


@pytest.mark.parametrize("offset", ["np.log(bonus)", "np.log(bonus / 100)", "log_bonus", "0 * bonus + 0.3"])
def test_an_offset_beside_an_exposure_is_in_the_tariff(cars, offset):
    data = cars.assign(bonus=50 + 10.0 * cars["doors"] ** 2)
    data = data.assign(log_bonus=np.log(data["bonus"])) if offset == "log_bonus" else data
    values = eval(offset, {"np": np, **dict(data.items())})
    fitted = smf.glm("claims ~ area", data, family=POISSON, exposure=data["years"], offset=values).fit()
    assert_same_rates(fitted, data, fitted.fittedvalues / data["years"])


def test_an_offset_beside_weights_is_in_the_tariff_unless_it_is_the_weights(cars):
    data = cars.assign(rate=cars["claims"] / cars["years"])
    options = {"family": POISSON, "var_weights": data["years"]}
    fitted = smf.glm("rate ~ area", data, offset=np.log(data["doors"]), **options).fit()
    assert_same_rates(fitted, data, fitted.fittedvalues)
    fitted = smf.glm("claims ~ area", data, offset=np.log(data["years"]), **options).fit()
    assert_same_rates(fitted, data, fitted.fittedvalues / data["years"])


@pytest.mark.parametrize("kind", [sm.NegativeBinomial, sm.NegativeBinomialP, sm.GeneralizedPoisson])
def test_count_models_with_an_exposure(cars, kind):
    data = cars.assign(claims=cars["claims"] * (cars["doors"] - 1))
    fitted = kind.from_formula("claims ~ area", data, exposure=data["years"]).fit(disp=0)
    assert_same_rates(fitted, data, fitted.predict() / data["years"])


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_dropped_columns_count_as_0(cars, engine, monkeypatch):
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", engine)
    fitted = smf.glm("claims ~ area + np.log(age)", cars, family=POISSON, drop_cols=["area[T.B]"]).fit()
    assert_same_rates(fitted, cars, fitted.fittedvalues)


@pytest.mark.parametrize("stored", ["float32", "category"])
def test_levels_in_single_precision_keep_their_decimals(cars, stored):
    data = cars.assign(litres=pd.Series(np.float32([1.2, 1.6, 2.0, 2.7])[cars["doors"] - 2]).astype(stored))
    theirs = smf.glm("claims ~ C(litres)", data, family=POISSON).fit()
    assert_same_rates(theirs, data, theirs.fittedvalues)
    theirs = glum.GeneralizedLinearRegressor(family="poisson", alpha=0.01, formula="claims ~ C(litres)").fit(data)
    assert_same_rates(theirs, data, theirs.predict(data))


@pytest.mark.parametrize(
    ("formula", "method"),
    [
        ("C(doors, levels=[4, 2, 3, 5])", "fail"),
        ("C(area_detail, missing_method='convert') + area", "fail"),
        ("C(area_detail, missing_method='convert', missing_name='none')", "zero"),
        ("C(area_detail, missing_method='zero') + area", "convert"),
        ("area + area_detail", "convert"),
        (None, "convert"),
    ],
)
def test_each_factor_of_glum_keeps_its_own_levels(cars, formula, method):
    detail = pd.Series(np.where(cars["age"] > 30, "u", "v")).where(cars["garage"])
    policies = cars[["area"]].assign(area_detail=detail).astype("category").assign(doors=cars["doors"])
    model = glum.GeneralizedLinearRegressor(family="poisson", alpha=0.01, cat_missing_method=method, formula=formula)
    assert_same_rates(model.fit(policies, cars["claims"]), policies, model.predict(policies))


def test_levels_without_claims_or_data_are_named(cars):
    data = cars.assign(claims=cars["claims"].where(cars["area"] != "C", 0))
    data["area"] = pd.Categorical(data["area"], list("ABCD"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        of_statsmodels = smf.glm("claims ~ area", data, family=POISSON).fit()
        data["area"] = data["area"].cat.remove_unused_categories()
        of_glum = glum.GeneralizedLinearRegressor(family="poisson", drop_first=True).fit(data[["area"]], data["claims"])
    with pytest.warns(gc.GlmcredWarning) as caught:
        gc.Tariff.from_model(of_statsmodels)
        gc.Tariff.from_model(of_glum)
    nothing = "The model rates 1 level of 'area' ('C') at next to nothing"
    expected = [nothing, "The model had no data for 1 level of 'area' ('D')", nothing]
    assert [str(each.message).partition(",")[0] for each in caught] == expected


def test_a_fit_that_did_not_converge_gets_a_warning(cars):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stopped = [
            smf.glm("claims ~ area + age", cars, family=POISSON).fit(maxiter=1),
            smf.poisson("claims ~ area + age", cars).fit(maxiter=1, disp=0),
            glum.GeneralizedLinearRegressor(family="poisson", max_iter=1).fit(cars[["age"]], cars["claims"]),
        ]
    for fitted in stopped:
        with pytest.warns(gc.GlmcredWarning, match="did not converge"):
            gc.Tariff.from_model(fitted)


def test_a_function_of_the_users_is_not_taken_for_formulaics_own(cars, monkeypatch):
    def log(values):
        return np.sqrt(values)

    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    fitted = smf.glm("claims ~ log(age)", cars, family=POISSON).fit()
    assert fitted.model.exog[0, 1] == log(cars["age"][0])
    with pytest.raises(gc.ModelError, match="not what its name says"):
        gc.Tariff.from_model(fitted)
