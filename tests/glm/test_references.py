"""Worked cases from R's MASS, hglm, lme4 and mgcv, and from explicit sparse matrices."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from tests.support import reference

AREA = gc.Factor("area", base="A")
NESTED = [gc.RandomEffect("make"), gc.RandomEffect("model", parent="make")]
CROSSED = [gc.RandomEffect("fleet"), gc.RandomEffect("broker")]
NORMAL = [gc.RandomEffect("fleet", distribution="normal"), gc.RandomEffect("broker", distribution="normal")]
COUNTS = {"response": "claims", "exposure": "exposure"}


def case(name):
    stored = reference(name)
    inputs = dict(stored["inputs"])
    variances = inputs.pop("variance", None)
    return pd.DataFrame(inputs), variances, stored["expected"]


def test_negative_binomial():
    frame, _, expected = case("glm_negative_binomial")
    fit = gc.GLM(gc.NegativeBinomial(), terms=[AREA], **COUNTS).fit(frame)
    assert_allclose(fit.family.theta, expected["theta"], rtol=1e-5)
    assert_allclose(fit.coefficients["estimate"], expected["coef"], rtol=1e-5)
    assert_allclose(fit.coefficients["std_error"], expected["se"], rtol=1e-5)
    assert_allclose([fit.deviance, fit.aic], [expected["deviance"], expected["aic"]], rtol=1e-5)


@pytest.mark.parametrize("name", ["hglm_poisson_gamma_one_effect", "hglm_poisson_gamma_crossed"])
def test_given_variances(name):
    frame, variances, expected = case(name)
    effects = [gc.RandomEffect(column, variance=v) for column, v in zip(["fleet", "broker"], variances, strict=False)]
    fit = gc.GLM("poisson", terms=[AREA, *effects], **COUNTS).fit(frame)
    assert_allclose(fit.coefficients["estimate"], expected["coef"], rtol=1e-6)
    assert_allclose(fit.predict(frame), expected["fitted"], rtol=1e-6)
    assert_allclose(fit.coefficients["std_error"], expected["se"], rtol=1e-4)
    assert_allclose(fit.variances, variances)


@pytest.mark.parametrize(
    ("name", "family", "columns", "effects", "tolerance"),
    [
        ("hglm_poisson_gamma_nested_estimated", "poisson", COUNTS, NESTED, 1e-3),
        ("hglm_gamma_nested_estimated", "gamma", {"response": "amount", "exposure": "claims"}, NESTED, 1e-3),
        (
            "hglm_tweedie_nested_estimated",
            gc.Tweedie(1.5),
            {"response": "amount", "exposure": "exposure"},
            NESTED,
            1e-3,
        ),
        ("hglm_normal_normal_crossed", "normal", {"ratio": "ratio", "exposure": "exposure"}, CROSSED, 1e-4),
        ("glmm_poisson_normal_crossed", "poisson", COUNTS, NORMAL, 1e-3),
        ("glmm_binomial_normal_crossed", "binomial", {"response": "lapses", "exposure": "trials"}, NORMAL, 1e-3),
    ],
)
def test_estimated_variances(name, family, columns, effects, tolerance):
    frame, _, expected = case(name)
    fit = gc.GLM(family, terms=[AREA, *effects], **columns).fit(frame)
    assert_allclose(fit.variances, expected["variance"], rtol=tolerance)
    assert_allclose(fit.dispersion, expected.get("dispersion", 1), rtol=tolerance)
    assert_allclose(fit.coefficients["estimate"], expected["coef"], rtol=1e-4)
    assert_allclose(fit.coefficients["std_error"], expected["se"], rtol=1e-4)
    assert_allclose(fit.predict(frame), expected["fitted"], rtol=1e-4)
