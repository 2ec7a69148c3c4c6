"""The solver against the equations of docs/methods.md, with random effects and shrunk tables together."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import glmcred as gc
from tests.glm.portfolios import TERMS, simulated
from tests.glm.solver.dense_reference import dense_fit
from tests.glm.solver.test_shape_variances import ordered_shapes, standard

ROWS = 160


def power_of(power):
    return lambda m, w: m**power / w


def binomial(m, w):
    return m * (1 - m) / w


def draw(random, family, link, predictor, w):
    """Ratios."""
    if family == "binomial":
        return random.binomial(w, special.expit(predictor)) / w
    m = np.exp(predictor)
    if family == "normal":
        return random.normal(predictor + 2 if link == "identity" else m, 0.5 * w**-0.5)
    if family == "inverse_gaussian":
        return random.wald(m, 3 * w)
    if family == "gamma":
        return random.gamma(w, m / w)
    if isinstance(family, gc.Tweedie):
        return random.gamma(random.poisson(w * m**0.5), m**0.5) / w
    return random.poisson(w * m) / w


@pytest.mark.parametrize(
    ("family", "link", "kinds", "variance", "power"),
    [
        ("poisson", "log", ["gamma", "gamma"], power_of(1), 1),
        ("poisson", "log", ["normal", "gamma"], power_of(1), 1),
        ("quasipoisson", "log", ["gamma", "gamma"], power_of(1), 1),
        (gc.Tweedie(1.5), "log", ["gamma", "gamma"], power_of(1.5), 1.5),
        ("gamma", "log", ["gamma", "gamma"], power_of(2), 2),
        ("inverse_gaussian", "log", ["gamma", "gamma"], power_of(3), 3),
        ("normal", "log", ["gamma", "gamma"], power_of(0), 0),
        ("normal", "identity", ["normal", "normal"], power_of(0), 0),
        ("binomial", "logit", ["beta", "beta"], binomial, 1),
        ("binomial", "logit", ["normal", "normal"], binomial, 1),
        ("binomial", "probit", [], binomial, 1),
        ("gamma", "log", [], power_of(2), 2),
        (gc.NegativeBinomial(8), "log", [], lambda m, w: m / w + m**2 / 8, 1),
    ],
)
def test_the_fit_solves_the_documented_equations(family, link, kinds, variance, power):
    random = np.random.default_rng(3)
    sizes = {"age": 8, "area": 5, "fuel": 2, "fleet": 16, "broker": 9}
    data = pd.DataFrame({name: random.permutation(ROWS) % size for name, size in sizes.items()})
    w = random.integers(10, 40, ROWS)
    predictor = np.sin(data["age"] / 2) / 2 + (data["area"] - 2) / 6 + data["fuel"] / 5
    predictor += random.normal(0, 0.3, 16)[data["fleet"]] + random.normal(0, 0.3, 9)[data["broker"]]
    data = data.assign(w=w, y=draw(random, family, link, predictor.to_numpy(), w))

    columns = dict(zip(["fleet", "broker"], kinds, strict=False))
    terms = [gc.Factor("fuel", base=0), gc.Smooth("age"), gc.Factor("area", shrink=True)]
    for column, kind in columns.items():
        terms.append(gc.RandomEffect(column, distribution="normal" if kind == "normal" else "conjugate"))
    fit = gc.GLM(family, link=link, ratio="y", exposure="w", terms=terms).fit(data)

    age, area = data["age"], data["area"]
    tables = [
        [shape[np.ix_(age, age)] for shape in ordered_shapes(np.bincount(age, w))],
        [standard(np.eye(5), np.bincount(area, w))[np.ix_(area, area)]],
    ]
    effects = [(kind, np.eye(sizes[column])[data[column]]) for column, kind in columns.items()]
    fixed = np.column_stack([np.ones(ROWS), data["fuel"]])
    has_dispersion = family not in ("poisson", "binomial") and not isinstance(family, gc.NegativeBinomial)
    options = {"variance": variance, "link": link, "power": power, "has_dispersion": has_dispersion}
    expected = dense_fit(data["y"].to_numpy(), w, fixed, tables, effects, **options)

    assert_allclose(fit.predict(data), expected.rates, rtol=1e-5)
    assert_allclose(fit.variance_table["kappa"].to_numpy(float), expected.kappas, rtol=1e-5)
    assert_allclose([fit.dispersion, fit.df_residual], [expected.dispersion, expected.df_residual], rtol=1e-5)
    assert_allclose(fit.coefficients.loc["fuel[1]", "std_error"], expected.errors[1], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The response is overdispersed")
def test_a_fit_says_how_it_converged():
    data = pd.DataFrame({"area": list("ab") * 10, "fleet": np.repeat(range(5), 4), "claims": np.arange(20)})
    plain = gc.GLM("poisson", response="claims", terms=["area"]).fit(data).convergence
    mixed = gc.GLM("poisson", response="claims", terms=["area", gc.RandomEffect("fleet")]).fit(data).convergence
    assert (plain.converged, plain.rule) == (True, "the last step was negligible")
    assert (mixed.converged, mixed.rule) == (True, "the variances no longer changed")
    assert 0 < plain.rounds < plain.passes < mixed.passes
    assert 1 < mixed.rounds < mixed.passes


@pytest.mark.parametrize(("family", "response"), [(gc.NegativeBinomial(), "claims"), (gc.Tweedie(), "amount")])
def test_a_power_or_theta_takes_few_passes(family, response):
    fit = gc.GLM(family, response=response, exposure="years", terms=TERMS).fit(simulated())
    assert fit.convergence.passes <= 60
