"""The covariance, intervals of rates, and the way out to statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import glmcred as gc
from tests.glm.portfolios import AMOUNTS, COUNTS, PREMIUMS, TERMS, design, simulated

LAPSES = {"response": "lapses", "exposure": "trials"}


@pytest.fixture(scope="module")
def frame():
    return simulated()


@pytest.mark.parametrize(
    ("family", "link", "columns", "peer"),
    [
        ("poisson", "log", COUNTS, sm.families.Poisson()),
        ("gamma", "log", AMOUNTS, sm.families.Gamma(sm.families.links.Log())),
        ("binomial", "logit", LAPSES, sm.families.Binomial()),
        ("normal", "identity", PREMIUMS, sm.families.Gaussian()),
    ],
)
def test_covariance_and_intervals_are_statsmodels(frame, family, link, columns, peer):
    rows = frame[frame[columns["exposure"]] > 0]
    total, volume = rows[columns["response"]], rows[columns["exposure"]]
    peer = sm.GLM(total / volume, design(rows), peer, var_weights=volume).fit(tol=1e-12)
    fit = gc.GLM(family, link=link, terms=TERMS, **columns).fit(frame)
    np.testing.assert_allclose(fit.covariance, peer.cov_params(), rtol=1e-5)
    assert list(fit.covariance) == list(fit.covariance.index) == list(fit.coefficients.index)
    expected = peer.get_prediction(design(rows)).summary_frame(alpha=0.1)[["mean", "mean_ci_lower", "mean_ci_upper"]]
    np.testing.assert_allclose(fit.predict_interval(rows, level=0.9), expected, rtol=1e-5)


def test_nested_effects_and_new_levels_follow_the_mixed_model_equations():
    random = np.random.default_rng(1)
    data = pd.DataFrame({"model": random.integers(0, 12, 90), "x": random.normal(size=90)})
    data["make"], data["y"] = data["model"] // 3, random.normal(size=12)[data["model"]] + random.normal(size=90)
    terms = [gc.Linear("x"), gc.RandomEffect("make", kappa=2), gc.RandomEffect("model", parent="make", kappa=5)]
    fit = gc.GLM("normal", response="y", terms=terms).fit(data)

    def rows(frame):
        return np.column_stack([np.ones(len(frame)), frame["x"], np.eye(5)[frame["make"]], np.eye(13)[frame["model"]]])

    inverse = np.linalg.inv(rows(data).T @ rows(data) + np.diag([0, 0] + [2] * 5 + [5] * 13))
    new = pd.DataFrame({"make": [0, 2, 2, 4], "model": [1, 7, 12, 12], "x": [0.5, -1, 2, 0]})
    error = np.sqrt(fit.dispersion * np.diag(rows(new) @ inverse @ rows(new).T))
    interval = fit.predict_interval(new)
    np.testing.assert_allclose(interval["upper"] - interval["rate"], 1.959964 * error, rtol=1e-6)


def test_rates_of_a_shrunk_table_and_of_thin_and_new_levels_are_covered():
    random, known, new = np.random.default_rng(2), [], []
    model = gc.GLM("poisson", response="claims", terms=[gc.Smooth("age"), gc.RandomEffect("fleet")])
    for _ in range(4):
        data = pd.DataFrame({"fleet": np.repeat(range(500), 8), "age": random.integers(20, 50, 4000)})
        truth = 0.3 * np.exp(np.sin(data["age"] / 8) / 2) * random.gamma(3, 1 / 3, 500)[data["fleet"]]
        interval = model.fit(data.assign(claims=random.poisson(truth))[:2400]).predict_interval(data)
        covered = (interval["lower"] <= truth) & (truth <= interval["upper"])
        known.append(covered[:2400].mean())
        new.append(covered[2400:].mean())
    assert (np.mean(known), np.mean(new)) == pytest.approx((0.95, 0.95), abs=0.025)


def test_margins_and_fees_come_on_top_of_an_interval(frame):
    costs = gc.GLM("poisson", terms=["fuel"], **COUNTS).fit(frame).tariff()
    priced = costs.with_loading("expenses", 1.25, margin=True).with_fee("policy", 2)
    plain, loaded = (gc.GLM("poisson", terms=["area"], prior=each, **COUNTS).fit(frame) for each in (costs, priced))
    np.testing.assert_allclose(loaded.predict_interval(frame), 1.25 * plain.predict_interval(frame) + 2)
    np.testing.assert_allclose(loaded.residuals(frame), plain.residuals(frame))
    with pytest.raises(gc.ModelError, match="between 0 and 1"):
        plain.predict_interval(frame, level=95)


@pytest.mark.filterwarnings("ignore:The response is overdispersed")
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("poisson", {**COUNTS, "prior": "tariff"}),
        ("poisson", {**COUNTS, "cluster": "fleet"}),
        ("quasipoisson", {**COUNTS, "link": "identity"}),
        ("gamma", AMOUNTS),
        ("binomial", {**LAPSES, "link": "cloglog"}),
        (gc.Tweedie(1.5), PREMIUMS),
        (gc.NegativeBinomial(), COUNTS),
    ],
)
def test_statsmodels_finds_the_same_fit(frame, family, options):
    fit = gc.GLM(family, terms=[*TERMS, "fuel", gc.Interaction("area", "fuel")], **options).fit(frame)
    peer = fit.to_statsmodels(frame)
    pd.testing.assert_series_equal(peer.params, fit.coefficients["estimate"], check_names=False, atol=1e-6)
    np.testing.assert_allclose(peer.bse, fit.coefficients["std_error"], rtol=1e-4)
    assert peer.deviance == pytest.approx(fit.deviance)


@pytest.mark.parametrize(("family", "columns"), [("poisson", COUNTS), ("gamma", AMOUNTS)])
def test_all_else_goes_into_the_offset(frame, family, columns):
    terms = [gc.Factor("area", base="A", fixed={"B": 1.2}), gc.Smooth("age"), gc.RandomEffect("fleet")]
    fit = gc.GLM(family, terms=terms, **columns).fit(frame)
    peer = fit.to_statsmodels(frame)
    assert list(peer.params.index) == ["intercept", "area[C]", "area[D]"]
    # The fit is scaled to the actual total, which statsmodels' is not.
    totals = (
        frame[columns["response"]].sum(),
        peer.fittedvalues @ frame.loc[peer.fittedvalues.index, columns["exposure"]],
    )
    balance = np.log(totals[0] / totals[1]) if family == "gamma" else 0
    np.testing.assert_allclose(peer.params + np.array([balance, 0, 0]), fit.coefficients["estimate"][:3], atol=1e-6)
    with pytest.raises(gc.DataError, match="not the data of the fit"):
        fit.to_statsmodels(frame[:1000])
