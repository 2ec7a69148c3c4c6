"""Formulas mean what they mean to statsmodels."""

from itertools import product

import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import glmcred as gc
from glmcred.errors import diverted_warnings
from tests.glm.portfolios import simulated
from tests.support import portfolio


@pytest.fixture(scope="module")
def frame():
    return simulated(1500)


def assert_same(fit, peer, data, offset=0.0, coefficients=True):
    expected = peer.get_prediction(data, offset=offset).summary_frame()[["mean", "mean_ci_lower", "mean_ci_upper"]]
    np.testing.assert_allclose(fit.predict_interval(data), expected, rtol=1e-6)
    if coefficients:
        np.testing.assert_allclose(np.sort(fit.coefficients["estimate"]), np.sort(peer.params), atol=1e-7)
        np.testing.assert_allclose(np.sort(fit.coefficients["std_error"]), np.sort(peer.bse), rtol=1e-6)


@pytest.mark.parametrize(
    ("right", "coefficients"),
    [
        ("area + age + np.log(value)", True),
        ("area * fuel + C(trials)", True),
        ("(area + fuel) ** 2 - area:fuel", True),
        ("C(area, Treatment(reference='C')) * fuel", True),
        ("area:fuel", False),
        ("fuel * age", True),
        ("area * np.log(age)", True),
        ("age * trials", True),
        ("Q('area') + C(Q('trials'))", True),
        ("1", True),
    ],
)
def test_counts(frame, right, coefficients):
    fit = gc.GLM.from_formula(f"claims ~ {right} + offset(log(years))", "poisson").fit(frame)
    peer = smf.glm(f"claims ~ {right}", frame, family=sm.families.Poisson(), exposure=frame["years"]).fit(tol=1e-12)
    assert_same(fit, peer, frame, coefficients=coefficients)


def test_slopes_by_level_go_on_through_gaps_and_beyond_a_levels_data(frame):
    rows = frame[(frame["age"] % 7 != 0) & ((frame["fuel"] == "diesel") | (frame["age"] < 50))]
    peer = smf.glm("claims ~ fuel * age", rows, family=sm.families.Poisson()).fit(tol=1e-12)
    assert_same(gc.GLM.from_formula("claims ~ fuel * age", "poisson").fit(rows), peer, frame)


def test_names_that_python_would_misread(frame):
    data = frame.rename(columns={"area": "class", "age": "\N{MICRO SIGN}"})
    fit = gc.GLM.from_formula("claims ~ as.factor(class) + log(\N{MICRO SIGN})", "quasipoisson").fit(data)
    assert fit.columns == ("class", "\N{MICRO SIGN}")


def test_an_offset_does_not_weigh_the_rows_of_other_families(frame):
    rows = frame[frame["claims"] > 0]
    offset, family = np.log(rows["claims"]), sm.families.Gamma(sm.families.links.Log())
    peer = smf.glm("amount ~ area", rows, family=family, offset=offset).fit(tol=1e-12)
    assert_same(gc.GLM.from_formula("amount ~ area + offset(log(claims))", "gamma").fit(rows), peer, rows, offset)


@pytest.mark.slow
def test_the_belgian_portfolio():
    data = portfolio("beMTPL97.parquet")
    formula = "nclaims ~ coverage * fuel + sex * ageph + bm + np.log(power) + C(fleet)"
    peer = smf.glm(formula, data, family=sm.families.Poisson(), exposure=data["expo"]).fit(tol=1e-12)
    assert_same(gc.GLM.from_formula(f"{formula} + offset(log(expo))", "poisson").fit(data), peer, data[:2000])


def test_bands_smooths_effects_and_backticks(frame):
    data = frame.rename(columns={"claims": "n ~ (1|x)", "age": "driver's age", "fleet": "fleet.no", "years": "a+b"})
    formula = (
        "`n ~ (1|x)` ~ s(`driver's age`, jumps=FALSE) * fuel + bands(value, c(9000, 20000)) + (1 | area/fleet.no)"
        " + offset(log(`a+b`))"
    )
    age = gc.Smooth("age", jumps=False)
    terms = [age, "fuel", gc.Bands("value", [9000, 20000]), gc.Interaction("age", "fuel", shrink=True)]
    terms += [gc.RandomEffect("area"), gc.RandomEffect("fleet", parent="area")]
    expected = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(frame).predict(frame)
    np.testing.assert_allclose(gc.GLM.from_formula(formula, "poisson").fit(data).predict(data), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("claims + area", "one ~"),
        ("claims / years ~ area", "exposure="),
        ("claims ~ area - 1", "intercept"),
        ("claims ~ area * fuel * age", "two-way"),
        ("claims ~ (0 + age | fleet)", r"\(0 \+ age \| fleet\)"),
        ("claims ~ I(age ** 2)", "column of the data"),
        ("claims ~ log(age + 1)", "name of a column"),
        ("claims ~ offset(log(years / 2))", r"offset\(log"),
        ("claims ~ area - offset(log(years))", "An offset is added"),
        ("claims ~ area * offset(log(years))", "cannot have"),
        ("claims ~ area +", "Join its terms"),
        ("claims ~ .", "cannot have"),
        ("claims ~ fuel * value", "bands"),
        ("claims ~ fuel:age", r"fuel \* age"),
        ("claims ~ C(area, Sum)", "plain values"),
        ("claims ~ aera", "Did you mean 'area'"),
    ],
)
def test_what_a_tariff_cannot_hold_is_refused(frame, formula, message):
    with pytest.raises((gc.ModelError, gc.DataError), match=message):
        gc.GLM.from_formula(formula, "poisson").fit(frame)


@pytest.mark.parametrize("term", ["open({}, 'w')", "s(age, base=open({}, 'w'))", "{{open({}, 'w')}}"])
def test_nothing_is_evaluated(tmp_path, term):
    with pytest.raises(gc.ModelError):
        gc.GLM.from_formula("claims ~ " + term.format(repr(str(tmp_path / "made"))), "poisson")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("written", "pasted"),
    [
        ("(1 | a:b:c)", "(1 | abc)"),
        ("a + b + (1 | a:b:c)", "a + b + (1 | abc)"),
        ("(1 | a/b:c)", "(1 | a) + (1 | abc)"),
        ("(1 | a:b/c)", "(1 | ab) + (1 | abc)"),
        ("a + (1 | a:b) + (1 | b:c)", "a + (1 | ab) + (1 | bc)"),
        ("(1 | c) + (1 | b:c) + (1 | c:b)", "(1 | c) + (1 | bc)"),
    ],
)
def test_a_random_effect_has_a_level_for_each_combination_of_its_columns(written, pasted):
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(list(product("ABCD", "xyz", "pqrst", range(2))), columns=["a", "b", "c", "year"])
    risk = 100
    for name in ("a", "c", "ab", "bc", "abc"):
        cells[name] = cells[list(name)].sum(axis=1)
        risk = risk * rng.gamma(10, 0.1, 60)[cells[name].factorize()[0]]
    cells["claims"] = rng.poisson(risk)
    with diverted_warnings():
        fit, expected = (gc.GLM.from_formula(f"claims ~ {each}", "poisson").fit(cells) for each in (written, pasted))
    np.testing.assert_allclose(fit.tariff().predict(cells), expected.predict(cells), rtol=1e-5)


def test_an_offset_that_is_a_logarithm_already_is_the_exposure(frame):
    data = frame.assign(**{"log years": np.log(frame["years"])}).drop(columns="years")
    model = gc.GLM.from_formula("claims ~ area + offset(`log years`)", "poisson")
    peer = smf.glm("claims ~ area", data, family=sm.families.Poisson(), offset=data["log years"]).fit(tol=1e-12)
    fit = model.fit(data)
    assert_same(fit, peer, frame)
    assert_same(model.fit(duckdb.from_df(data)), peer, frame)
    np.testing.assert_allclose(fit.residuals(data), peer.resid_deviance, rtol=1e-6)
    assert fit.to_statsmodels(data).deviance == pytest.approx(peer.deviance)
    for result in (gc.review.validate(data, fit), gc.review.cross_validate(data, model, folds=2)):
        assert result.exposure == pytest.approx(frame["years"].sum())


def test_an_exposure_in_place_of_its_logarithm_gets_a_warning(frame):
    with pytest.warns(gc.GlmcredWarning, match=r"write offset\(log\(years\)\)"):
        gc.GLM.from_formula("claims ~ offset(years)", "poisson").fit(frame.assign(years=frame["years"].clip(0.1, 1)))


@pytest.mark.parametrize(
    "offsets",
    ["offset(log(tariff)) + offset(bonus)", "offset(bonus) + offset(log(tariff))", "offset(bonus + log(tariff))"],
)
def test_offsets_beside_an_exposure_multiply_the_rate(frame, offsets):
    data = frame.assign(bonus=np.where(frame["age"] < 30, 0.3, -0.1))
    offset = np.log(data["tariff"]) + data["bonus"]
    peer = smf.glm("claims ~ area", data, family=sm.families.Poisson(), offset=offset, exposure=data["years"]).fit()
    fit = gc.GLM.from_formula(f"claims ~ area + {offsets}", "poisson", exposure="years").fit(data)
    np.testing.assert_allclose(fit.tariff().predict(data) * data["years"], peer.fittedvalues, rtol=1e-6)


def test_several_offsets_without_an_exposure_say_which_is_taken_for_it():
    with pytest.warns(gc.GlmcredWarning, match="one unit of 'years', and are multiplied by 'bonus'"):
        model = gc.GLM.from_formula("claims ~ offset(log(years)) + offset(log(bonus))", "poisson")
    assert (model.exposure, model.prior) == ("years", "bonus")
