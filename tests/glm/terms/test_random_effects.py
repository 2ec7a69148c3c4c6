"""HGLMs against explicit matrices, exact likelihoods and their own identities."""

import contextlib
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import glmcred as gc
from glmcred.glm.solver import elimination
from tests.glm.portfolios import AMOUNTS, COUNTS, PREMIUMS, TERMS, dummies, relativities, simulated

FLEET = gc.RandomEffect("fleet")
LAPSES = {"response": "lapses", "exposure": "trials"}
NESTED = [gc.RandomEffect("make"), gc.RandomEffect("model", parent="make"), gc.RandomEffect("trim", parent="model")]


@pytest.fixture(scope="module")
def frame():
    return simulated()


@pytest.fixture(scope="module")
def vehicles():
    random = np.random.default_rng(3)
    sizes = {"make": 12, "model": 6, "trim": 3, "broker": 60, "area": 3}
    frame = pd.DataFrame({column: random.integers(0, size, 4000) for column, size in sizes.items()})
    risk = 1.2 ** frame["area"]
    for path in (["make"], ["make", "model"], ["make", "model", "trim"], ["broker"]):
        risk *= random.gamma(8, 1 / 8, 300)[frame.groupby(path).ngroup()]
    return frame.assign(years=2.0, claims=random.poisson(risk))


def poisson(frame, *terms, **options):
    return gc.GLM("poisson", terms=terms, **COUNTS, **options).fit(frame)


@pytest.mark.parametrize(("family", "columns"), [("poisson", COUNTS), ("gamma", AMOUNTS), (gc.Tweedie(1.5), PREMIUMS)])
def test_each_level_is_a_credibility_estimate(frame, family, columns):
    fit = gc.GLM(family, terms=[*TERMS, FLEET, gc.RandomEffect("trials", kappa=50)], **columns).fit(frame)
    for name in ("fleet", "trials"):
        rows, kappa = relativities(fit, name), fit.variance_table.loc[name, "kappa"]
        assert_allclose(rows["credibility"], rows["weight"] / (rows["weight"] + kappa))
        assert_allclose(rows["relativity"], rows["credibility"] * rows["observed"] + 1 - rows["credibility"], 1e-8)
        assert_allclose(rows["response"], frame.groupby(name)[columns["response"]].sum())
        assert ((rows["lower"] < rows["relativity"]) & (rows["relativity"] < rows["upper"])).all()
        assert_allclose(fit.variances[name], fit.dispersion / kappa)
    assert_allclose(fit.variance_table["cv"] ** 2, fit.variances)
    assert np.isnan(fit.aic) == (family != "poisson")


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, {"_WORTH_NESTING": 5}, {"_WORTH_NESTING": 5, "MOST_DENSE": 20}])
@pytest.mark.parametrize("crossed", [False, True])
def test_deep_and_crossed_effects_meet_their_equations(vehicles, monkeypatch, limits, crossed):
    """With the limits lowered, the small portfolio takes the routes of a large one."""
    for name, value in limits.items():
        monkeypatch.setattr(elimination, name, value)
    effects = NESTED + [gc.RandomEffect("broker")] * crossed
    approximate = crossed and "MOST_DENSE" in limits
    with pytest.warns(gc.GlmcredWarning, match="off by about") if approximate else contextlib.nullcontext() as told:
        fit = poisson(vehicles, gc.Factor("area", base=0), *effects)
    paths = [["make"], ["make", "model"], ["make", "model", "trim"], ["broker"]][: len(effects)]
    marks = [pd.get_dummies(vehicles.groupby(path).ngroup()).to_numpy(dtype=float) for path in paths]
    matrix = np.column_stack([np.ones(len(vehicles)), dummies(vehicles["area"]), *marks])
    levels = fit.relativities().query("term != 'area'")
    kappa, relativity = 1 / fit.variances[levels["term"]].to_numpy(), levels["relativity"].to_numpy()
    expected = (fit.predict(vehicles) * vehicles["years"]).to_numpy()

    assert_allclose(matrix.T @ (vehicles["claims"] - expected), [0, 0, 0, *(kappa * (relativity - 1))], atol=1e-6)
    variances = np.diag(np.linalg.inv((matrix.T * expected) @ matrix + np.diag([0, 0, 0, *(kappa * relativity)])))
    assert_allclose(fit.coefficients["std_error"], np.sqrt(variances[:3]), rtol=1e-7)

    def gap(shape):
        return np.log(shape) - stats.loggamma.mean(shape)

    right = pd.Series(relativity - 1 - np.log(relativity) + gap(1 / variances[3:])).groupby(levels["term"].to_numpy())
    admitted = int(re.search(r"(\d+)%", str(told[0].message))[1]) / 100 if approximate else 1e-6
    assert_allclose(right.mean()[fit.variances.index], gap(1 / fit.variances), rtol=admitted)


def test_large_crossed_effects_are_approximated_closely(monkeypatch):
    random = np.random.default_rng(4)
    data = pd.DataFrame({"fleet": random.integers(0, 1000, 30_000), "postcode": random.integers(0, 300, 30_000)})
    risk = random.gamma(4, 1 / 4, 1000)[data["fleet"]] * random.gamma(9, 1 / 9, 300)[data["postcode"]]
    data = data.assign(years=1.0, claims=random.poisson(0.2 * risk))
    exact = poisson(data, FLEET, gc.RandomEffect("postcode"))
    monkeypatch.setattr(elimination, "MOST_DENSE", 100)
    approximate = poisson(data, FLEET, gc.RandomEffect("postcode"))
    assert_allclose(approximate.variances, exact.variances, rtol=0.01)
    assert_allclose(approximate.predict(data), exact.predict(data), rtol=0.005)


def test_the_likelihood_of_one_gamma_effect_is_exact(frame):
    fit = poisson(frame, *TERMS, FLEET)
    kappa = 1 / fit.variances["fleet"]
    expected = fit.predict(frame) * frame["years"] / relativities(fit, "fleet")["relativity"].to_numpy()[frame["fleet"]]
    exact = 0
    for _, fleet in frame.assign(expected=expected).groupby("fleet"):
        claims, mean = fleet["claims"].sum(), fleet["expected"].sum()
        exact += stats.nbinom.logpmf(claims, kappa, kappa / (kappa + mean))
        exact += stats.multinomial.logpmf(fleet["claims"].to_numpy(), claims, fleet["expected"].to_numpy() / mean)
    assert_allclose([fit.log_likelihood, fit.aic], [exact, 2 * 9 - 2 * exact], rtol=1e-10)
    assert "marginal likelihood" in fit.summary()


def test_beta_effects_approach_the_beta_binomial_maximum_likelihood():
    random = np.random.default_rng(5)
    trials = random.integers(5, 40, 3000)
    data = pd.DataFrame({"fleet": range(3000), "trials": trials})
    data["lapses"] = random.binomial(trials, random.beta(2, 8, 3000))
    fit = gc.GLM("binomial", terms=[FLEET], **LAPSES).fit(data)
    best = optimize.minimize(lambda x: -stats.betabinom.logpmf(data["lapses"], trials, *np.exp(x)).sum(), [1, 2])
    assert_allclose(fit.variances["fleet"], stats.beta.var(*np.exp(best.x)), rtol=0.005)
    kappa, mean = fit.variance_table.loc["fleet", "kappa"], 1 / (1 + np.exp(-fit.coefficients["estimate"].iloc[0]))
    exact = stats.betabinom.logpmf(data["lapses"], trials, kappa * mean, kappa * (1 - mean)).sum()
    assert_allclose(fit.log_likelihood, exact, rtol=1e-9)
    given = gc.GLM("binomial", terms=[gc.RandomEffect("fleet", variance=fit.variances["fleet"])], **LAPSES).fit(data)
    assert_allclose(given.predict(data), fit.predict(data), rtol=1e-6)


def test_the_test_of_zero_is_half_the_restricted_likelihood_ratios():
    random = np.random.default_rng(2)
    data = pd.DataFrame({"fleet": np.repeat(range(15), 6)})
    data["y"] = 10 + random.normal(0, 0.5, 15)[data["fleet"]] + random.normal(0, 1, 90)
    fit = gc.GLM("normal", response="y", terms=[FLEET]).fit(data)
    peer = sm.MixedLM(data["y"], np.ones(90), data["fleet"]).fit(reml=True, gtol=1e-10)
    null = -(89 * (np.log(2 * np.pi * data["y"].var()) + 1) + np.log(90)) / 2
    assert_allclose(fit.variance_table["p_value"], stats.chi2.sf(2 * (peer.llf - null), 1) / 2, rtol=1e-5)


def test_no_true_differences_give_a_variance_of_zero(frame):
    twins = pd.concat([frame.assign(twin=twin) for twin in "abc"])
    with pytest.warns(gc.GlmcredWarning, match="variance of 'twin' is estimated at 0"):
        fit = poisson(twins, "area", gc.RandomEffect("twin"), FLEET)
    row, levels = fit.variance_table.loc["twin"], relativities(fit, "twin")
    assert [row["variance"], row["lower"], row["kappa"], row["p_value"]] == [0, 0, np.inf, 1]
    assert 0 < row["upper"] < 0.1
    assert levels["relativity"].tolist() == [1, 1, 1]
    assert levels["credibility"].tolist() == [0, 0, 0]
    assert_allclose(fit.predict(twins), poisson(twins, "area", FLEET).predict(twins), rtol=1e-6)


def test_a_negative_between_variance():
    data = pd.DataFrame({"group": list("AABB"), "y": [1, 3, 3, 1.2]})
    with pytest.warns(gc.GlmcredWarning, match="estimated at 0"):
        fit = gc.GLM("normal", response="y", terms=[gc.RandomEffect("group")]).fit(data)
    assert_allclose(fit.predict(data), 2.05)


def test_a_given_variance_of_zero_is_the_glm(frame):
    fit, plain = poisson(frame, "area", gc.RandomEffect("fleet", variance=0)), poisson(frame, "area")
    assert_allclose([fit.deviance, fit.aic], [plain.deviance, plain.aic])


def test_a_given_variance_is_kept_while_the_dispersion_is_estimated(frame):
    estimated = gc.GLM("gamma", terms=["area", FLEET], **AMOUNTS).fit(frame)
    effect = gc.RandomEffect("fleet", variance=estimated.variances["fleet"])
    given = gc.GLM("gamma", terms=["area", effect], **AMOUNTS).fit(frame)
    assert_allclose([given.dispersion, *given.variances], [estimated.dispersion, *estimated.variances], rtol=1e-6)


def test_pearsons_equation_on_request(frame):
    fit = poisson(frame, FLEET, variance_method="pearson")
    rows = relativities(fit, "fleet")
    fitted, kappa = (rows["weight"] * rows["relativity"]).to_numpy(), 1 / fit.variances["fleet"]
    matrix = np.column_stack([np.ones(40), np.eye(40)])
    inverse = np.linalg.inv((matrix.T * fitted) @ matrix + np.diag([0, *(kappa * rows["relativity"])]))
    shares = 1 - kappa * rows["relativity"] * np.diag(inverse)[1:]
    assert_allclose(fit.variances["fleet"], ((rows["relativity"] - 1) ** 2).sum() / shares.sum(), rtol=1e-6)
    assert np.isnan(fit.aic)


@pytest.mark.parametrize(
    ("family", "columns", "terms", "message"),
    [
        ("poisson", COUNTS, [gc.RandomEffect("one")], "one level"),
        ("gamma", AMOUNTS, [gc.RandomEffect("row")], "cannot be told from the dispersion"),
        ("poisson", COUNTS, ["fleet", FLEET], "already give each level"),
        ("poisson", COUNTS, [FLEET, gc.RandomEffect("one", parent="fleet")], "cannot be told apart"),
        ("binomial", LAPSES, [gc.RandomEffect("fleet", variance=0.3)], "cannot have a variance of 0.3"),
    ],
)
def test_variances_that_cannot_be_had(frame, family, columns, terms, message):
    with pytest.raises(gc.ModelError, match=message):
        gc.GLM(family, terms=terms, **columns).fit(frame.assign(one="x", row=frame.index))


def test_labels_keep_their_natural_order_and_their_parent(vehicles):
    fit = poisson(vehicles.assign(make=(vehicles["make"] + 1).astype(str)), *NESTED[:2])
    assert relativities(fit, "make").index.tolist() == [str(make) for make in range(1, 13)]
    assert relativities(fit, "model").index[[0, 6]].tolist() == ["1 / 0", "2 / 0"]


def test_an_unseen_model_is_rated_at_its_make(vehicles):
    fit = poisson(vehicles, *NESTED[:2])
    quotes = pd.DataFrame({"make": [3, 3, 99], "model": [0, 99, 0]})
    make, model = relativities(fit, "make")["relativity"]["3"], relativities(fit, "model")["relativity"]["3 / 0"]
    models = relativities(fit, "model")["relativity"]
    makes = relativities(fit, "make")["relativity"][models.index.str.split(" / ").str[0]].to_numpy()
    new = np.average(models, weights=makes)
    expected = np.exp(fit.coefficients["estimate"].iloc[0]) * np.array([make * model, make * new, new])
    assert_allclose([fit.predict(quotes), fit.tariff().predict(quotes)], [expected, expected])


def test_a_fit_as_prior_is_multiplied_into_the_tariff(frame):
    prior = poisson(frame, *TERMS)
    fit = poisson(frame, FLEET, prior=prior)
    assert_allclose(fit.tariff().predict(frame), fit.predict(frame), rtol=1e-12)
    by_function = poisson(frame, FLEET, prior=lambda data: prior.predict(data).to_numpy())
    assert_allclose(by_function.tariff(corrections_only=True).predict(frame) * prior.predict(frame), fit.predict(frame))
    with pytest.raises(gc.ModelError, match="corrections_only"):
        by_function.tariff()
    with pytest.warns(gc.GlmcredWarning, match="already rates 'fleet'"):
        poisson(frame, gc.RandomEffect("fleet", kappa=10), prior=fit)


def test_summary_shows_text_as_text(frame):
    summary = poisson(frame.assign(area=frame["area"].replace("A", "<b>")), "area", FLEET).summary()
    assert "expected claims" in summary
    assert "<b>" in summary
    assert "<b>" not in summary._repr_html_()


def test_many_thin_levels_give_the_fit_of_their_unsorted_rows():
    """Rows are sorted into cells and taken in runs of levels, unless a prior keeps them as they are."""
    random, rows = np.random.default_rng(3), 30_000
    policy = random.integers(0, 10_000, rows)
    frame = pd.DataFrame({"policy": policy, "years": 1.0 * (policy % 50 > 0), "flat": 1.0})
    frame = frame.assign(area=random.integers(0, 20, rows), use=random.integers(0, 15, rows))
    frame["claims"] = random.poisson(frame["years"] * (1 + frame["use"] / 10) * random.gamma(3, 0.1, 10_000)[policy])
    terms = ["area", "use", gc.RandomEffect("policy")]
    in_cells, in_rows = (gc.GLM("poisson", terms=terms, prior=prior, **COUNTS).fit(frame) for prior in (None, "flat"))
    pd.testing.assert_frame_equal(in_cells.relativities(), in_rows.relativities(), rtol=1e-7)
    pd.testing.assert_frame_equal(in_cells.variance_table, in_rows.variance_table, rtol=1e-6)
