"""Random slopes against statsmodels, regression credibility, lme4, plain matrices and a known truth."""

import pickle
import shutil
import subprocess
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special

import glmcred as gc
from glmcred.glm.solver import elimination
from tests.glm.portfolios import COUNTS, relativities

FLEET = gc.RandomEffect("fleet", slopes=["year"], distribution="normal")
YEAR = gc.Linear("year")
COVARIANCE = np.array([[0.2, 0.015], [0.015, 0.01]])
"""Of the intercept in 2022, and of the slope."""
TO_2022 = np.array([[1, 2022], [0, 1]])

pytestmark = pytest.mark.filterwarnings("ignore:No row matches", "ignore:The response is overdispersed")


def fleets(count=60, seed=1, years=20.0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"fleet": np.repeat(range(count), 6), "year": np.tile(range(2020, 2026), count)})
    data = data.assign(area=random.choice(list("ABC"), len(data)), broker=random.integers(0, 12, len(data)))
    data["years"] = (years * random.uniform(0.5, 2, len(data))).round()
    data["value"] = random.normal(size=len(data))
    lines = random.multivariate_normal([0, 0.03], COVARIANCE, count)[data["fleet"]]
    predictor = lines[:, 0] + lines[:, 1] * (data["year"] - 2022) + 0.2 * (data["area"] == "B")
    data["claims"] = random.poisson(0.5 * data["years"] * np.exp(predictor))
    data["lapses"] = random.binomial(data["years"].astype(int), special.expit(predictor - 1))
    data["cost"] = 10 + predictor + data["value"] * random.normal(0, 0.2, count)[data["fleet"]]
    data["cost"] += random.normal(0, 0.2, len(data))
    return data


def poisson(data, *terms, **options):
    return gc.GLM("poisson", terms=terms or ["area", YEAR, FLEET], **COUNTS, **options).fit(data)


@pytest.fixture(scope="module")
def data():
    return fleets()


@pytest.fixture(scope="module")
def fit(data):
    return poisson(data)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The MLE may be on the boundary")
@pytest.mark.parametrize(
    ("slopes", "optimiser"), [("time", {"method": "lbfgs"}), ("time + value", {"method": "bfgs", "gtol": 1e-7})]
)
def test_a_normal_response_is_statsmodels_mixed_model(data, slopes, optimiser):
    data = data.assign(time=data["year"] - 2021)
    fit = gc.GLM.from_formula(f"cost ~ area + {slopes} + (1 + {slopes} | fleet)", "normal").fit(data)
    model = smf.mixedlm(f"cost ~ area + {slopes}", data, groups="fleet", re_formula=f"~ {slopes}")
    peer = model.fit(reml=True, **optimiser)
    assert list(fit.effect_covariance["fleet"]) == ["intercept", *slopes.split(" + ")]
    assert_allclose(fit.effect_covariance["fleet"], peer.cov_re, rtol=1e-4, atol=1e-7)
    assert_allclose(fit.dispersion, peer.scale, rtol=1e-6)
    assert_allclose(fit.coefficients["estimate"], peer.fe_params, atol=1e-6)
    assert_allclose(fit.predict(data), peer.fittedvalues, rtol=1e-6)
    own_slopes = pd.DataFrame(peer.random_effects).loc["time"]
    assert_allclose(relativities(fit, "fleet per time")["relativity"], own_slopes, atol=1e-6)


@pytest.mark.parametrize("name", ["hachemeister", "fleets"])
def test_the_estimates_are_regression_credibility_at_the_same_covariance(data, name):
    history = data.rename(columns={"fleet": "state", "cost": "average_claim", "claims": "", "years": "claims"})
    history["quarter"] = history["year"] - 2019
    if name == "hachemeister":
        history = gc.credibility.textbook("hachemeister")
    columns = {"ratio": "average_claim", "exposure": "claims"}
    fit = gc.GLM("normal", terms=[gc.Linear("quarter"), gc.RandomEffect("state", slopes=["quarter"])], **columns)
    fit = fit.fit(history)
    known = {"between_variance": fit.effect_covariance["state"], "within_variance": fit.dispersion}
    peer = gc.credibility.regression(
        history, group="state", regressors="quarter", method="hachemeister", **columns, **known
    )
    quotes = pd.DataFrame({"state": [1, 2, 3, 4, 999], "quarter": 13})
    assert_allclose(fit.predict(quotes), peer.predict(quotes), rtol=1e-9)


LME4 = """
suppressMessages(library(lme4))
data <- read.csv(commandArgs(TRUE)[1])
fit <- glmer(claims ~ area + time + (1 + time | fleet), data, poisson, offset = log(years))
cat(VarCorr(fit)$fleet, logLik(fit), fitted(fit), sep = "\\n")
"""


@pytest.mark.slow
def test_counts_agree_with_lme4(tmp_path):
    """lme4 maximises the marginal likelihood, not the restricted one, so its variances are about 1 / levels smaller."""
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "find.package('lme4')"]).returncode:
        pytest.skip("R with lme4 is not installed")
    data = fleets(150).eval("time = year - 2022")
    data.to_csv(tmp_path / "fleets.csv")
    printed = subprocess.run(["Rscript", "-e", LME4, tmp_path / "fleets.csv"], capture_output=True, check=True).stdout
    peer = np.array(printed.split(), dtype=float)
    fit = gc.GLM.from_formula("claims ~ area + time + (time | fleet) + offset(log(years))", "poisson").fit(data)
    assert_allclose(fit.effect_covariance["fleet"].to_numpy().ravel(), peer[:4], rtol=0.02)
    assert_allclose(fit.log_likelihood, peer[4], atol=0.05)
    assert_allclose(fit.aic, 2 * 7 - 2 * fit.log_likelihood)
    assert_allclose(fit.predict(data) * data["years"], peer[5:], rtol=0.01)


class Dense:
    """Laplace's restricted likelihood of a model with an intercept, the year, the fleets' lines and the brokers."""

    def __init__(self, data, family):
        self.data, self.family = data, family
        self.total = data["claims" if family == "poisson" else "lapses"].to_numpy()

    def matrix(self, rows, roots):
        line = np.column_stack([np.ones(len(rows)), rows["year"] - 2022])
        turned = line @ np.array([[roots[0], 0], roots[1:3]])
        marks = rows["fleet"].to_numpy()[:, None] == np.unique(self.data["fleet"])
        return np.hstack([line, marks * turned[:, :1], marks * turned[:, 1:], np.eye(12)[rows["broker"]] * roots[3]])

    def solve(self, roots):
        matrix, volume = self.matrix(self.data, roots), self.data["years"].to_numpy()
        penalty, estimate = np.diag(np.arange(matrix.shape[1]) > 1), np.zeros(matrix.shape[1])
        for _ in range(9):
            predictor = matrix @ estimate
            rate = np.exp(predictor) if self.family == "poisson" else special.expit(predictor)
            weight = volume * rate * (1 if self.family == "poisson" else 1 - rate)
            self.information = matrix.T * weight @ matrix + penalty
            score = matrix.T @ (self.total - volume * rate) - penalty @ estimate
            estimate += np.linalg.solve(self.information, score)
        self.rate, self.scores = rate, matrix * (self.total - volume * rate)[:, None]
        cumulant = rate if self.family == "poisson" else np.logaddexp(0, predictor)
        loss = volume @ cumulant - self.total @ predictor + estimate @ penalty @ estimate / 2
        return loss + np.linalg.slogdet(self.information)[1] / 2


def roots_of(fit):
    (first, _), (second, third) = np.linalg.cholesky(TO_2022 @ fit.effect_covariance["fleet"].to_numpy() @ TO_2022.T)
    return np.array([first, second, third, fit.variances["broker"] ** 0.5])


@pytest.fixture(scope="module")
def brokered():
    data = fleets(15, seed=4)
    random = np.random.default_rng(0)
    kept = random.uniform(0.4, 1, 12)[data["broker"]]
    return data.assign(claims=random.binomial(data["claims"], kept), lapses=random.binomial(data["lapses"], kept))


TERMS = [YEAR, FLEET, gc.RandomEffect("broker", distribution="normal")]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "response"), [("poisson", "claims"), ("binomial", "lapses")])
def test_beside_a_crossed_effect_the_fit_is_that_of_a_general_optimiser(brokered, family, response):
    fit = gc.GLM(family, response=response, exposure="years", terms=TERMS).fit(brokered)
    dense = Dense(brokered, family)
    best = optimize.minimize(dense.solve, [0.4, 0.0, 0.1, 0.2], jac="3-point", options={"gtol": 1e-6})
    dense.solve(best.x)
    assert_allclose(np.abs(roots_of(fit)), np.abs(best.x), atol=1e-5)
    assert_allclose(fit.predict(brokered), dense.rate, rtol=1e-5)


def test_intervals_and_errors_are_those_of_plain_matrices(brokered):
    fit, dense = poisson(brokered, *TERMS), Dense(brokered, "poisson")
    roots = roots_of(fit)
    dense.solve(roots)
    covariance = np.linalg.inv(dense.information)
    quotes = pd.DataFrame({"fleet": [0, 7, 99], "year": [2026, 2019, 2027], "broker": 3})
    rows = dense.matrix(quotes, roots)
    variances = np.einsum("ij,jk,ik->i", rows, covariance, rows)
    variances[2] += [1, 2027] @ fit.effect_covariance["fleet"].to_numpy() @ [1, 2027]
    given = poisson(brokered, YEAR, FLEET, replace(TERMS[2], variance=fit.variances["broker"]))
    interval = given.predict_interval(quotes)
    assert_allclose(np.log(interval["upper"] / interval["rate"]), 1.959964 * np.sqrt(variances), rtol=1e-6)
    assert_allclose(fit.coefficients.loc["year", "std_error"], covariance[1, 1] ** 0.5, rtol=1e-6)

    slope = np.zeros(len(covariance))
    slope[[2, 17]] = roots[1:3]
    own = relativities(fit, "fleet per year").iloc[0]
    assert_allclose(np.log(own["upper"] / own["relativity"]), 1.959964 * np.sqrt(slope @ covariance @ slope), rtol=1e-6)

    meat = dense.scores.T @ dense.scores * (len(brokered) - 2) / fit.df_residual + np.diag(np.arange(len(slope)) > 1)
    robust = poisson(brokered, *TERMS, robust=True).coefficients.loc["year", "std_error"]
    assert_allclose(robust, (covariance @ meat @ covariance)[1, 1] ** 0.5, rtol=1e-6)

    sums = pd.DataFrame(dense.scores).groupby(brokered.index % 30).sum().to_numpy()
    meat = sums.T @ sums * 30 / 29 * 89 / 88 + np.diag(np.arange(len(slope)) > 1)
    clustered = poisson(brokered.assign(cluster=brokered.index % 30), *TERMS, cluster="cluster").coefficients
    assert_allclose(clustered.loc["year", "std_error"], (covariance @ meat @ covariance)[1, 1] ** 0.5, rtol=1e-6)


def test_a_known_covariance_is_recovered_and_a_new_level_averages_the_truth():
    fit = poisson(fleets(5_000, years=6.0))
    assert_allclose(TO_2022 @ fit.effect_covariance["fleet"].to_numpy() @ TO_2022.T, COVARIANCE, rtol=0.15)
    for year in (2020, 2022, 2026):
        line = np.array([1, year - 2022])
        truth = 0.5 * np.exp(0.03 * line[1] + line @ COVARIANCE @ line / 2)
        assert_allclose(fit.predict(pd.DataFrame({"fleet": [-1], "area": "A", "year": year})), truth, rtol=0.04)


def test_large_fits_take_the_route_of_nested_effects_to_the_same_rates(data, monkeypatch):
    terms = [
        YEAR,
        gc.Linear("value"),
        gc.RandomEffect("fleet", slopes=["year", "value"]),
        gc.RandomEffect("broker", kappa=9),
    ]
    model = gc.GLM("normal", response="cost", terms=terms)
    expected = model.fit(data).predict_interval(data)
    monkeypatch.setattr(elimination, "_WORTH_NESTING", 5)
    monkeypatch.setattr(elimination, "MOST_DENSE", 20)
    assert_allclose(model.fit(data).predict_interval(data), expected, rtol=1e-7)


def test_a_singular_covariance_is_a_regular_result():
    data = pd.DataFrame({"fleet": np.repeat(range(8), 4), "year": np.tile([-3, -1, 1, 3], 8)})
    data["cost"] = data["fleet"] * (1 + data["year"] / 10) + np.tile([1, -1, -1, 1], 8) * (data["fleet"] % 2 - 0.5)
    fit = gc.GLM("normal", response="cost", terms=[YEAR, FLEET]).fit(data)
    covariance = fit.effect_covariance["fleet"].to_numpy()
    assert_allclose(covariance / covariance[0, 0], [[1, 0.1], [0.1, 0.01]], rtol=1e-6)
    assert "singular" in fit.summary()


def test_levels_that_do_not_differ_give_the_glm(data):
    twins = pd.concat([data.assign(fleet=twin) for twin in "abc"])
    with pytest.warns(gc.GlmcredWarning) as told:
        fit = poisson(twins, YEAR, FLEET, gc.RandomEffect("broker"))
    assert "covariance of 'fleet' is estimated at 0" in str(told[0].message)
    assert not fit.effect_covariance["fleet"].to_numpy().any()
    assert_allclose(fit.predict(twins), poisson(twins, YEAR, gc.RandomEffect("broker")).predict(twins), rtol=1e-6)
    assert_allclose(fit.tariff(at={"year": 2020}).predict(twins.head(1)), fit.predict(twins.head(1)))


def test_the_unit_and_the_origin_of_a_column_change_no_rate(data, fit):
    days = data.assign(year=365.0 * (2030 - data["year"]))
    assert_allclose(poisson(days).predict(days), fit.predict(data), rtol=1e-6)


def test_a_new_level_and_one_without_exposure_get_the_mean_of_the_fitted_ones(data):
    idle = pd.concat([data, data.head(1).assign(fleet=77, years=0, claims=0)])
    quotes = pd.DataFrame({"fleet": [*range(60), 77, 99], "area": "A", "year": 2028})
    rates = poisson(idle).predict(quotes)
    assert_allclose(rates[60:], rates[:60].mean())


@pytest.mark.parametrize(
    "others",
    [
        ["area", YEAR],
        ["area", gc.Linear("year", control=True, base=2020)],
        [gc.Factor("area", control="mix"), YEAR],
        ["area", "year", gc.Interaction("area", "year")],
        [gc.Factor("area", shrink=True), gc.Smooth("year"), gc.RandomEffect("broker", kappa=20)],
        ["area", gc.Bands("year", [2022, 2024], monotone="decreasing")],
    ],
)
def test_the_tariff_at_a_value_gives_the_fits_rates_without_that_column(data, others, tmp_path):
    fit = poisson(data, *others, FLEET)
    quotes = pd.concat([data, data.head(3).assign(fleet=99)]).assign(year=2025)
    tariff = fit.tariff(at={"year": 2025})
    assert "year" not in tariff.columns
    assert "Fixed 'year' at 2025." in tariff.steps
    if getattr(others[0], "control", False):
        assert np.ptp((tariff.predict(quotes) / fit.predict(quotes.assign(area="A"))).to_numpy()) < 1e-12
        paid = sum(fit.tariff(at={"year": year}).predict(rows) @ rows["years"] for year, rows in data.groupby("year"))
        assert_allclose(paid, data["claims"].sum())
        return
    tariff.save(tmp_path / "tariff.json")
    rates = gc.load_tariff(tmp_path / "tariff.json").predict(quotes.drop(columns="year"))
    assert_allclose(rates, fit.predict(quotes), rtol=1e-12)


def test_a_prior_is_multiplied_into_the_rates_and_the_tariff(data):
    prior = poisson(data, "area", YEAR).tariff().with_loading("expenses", 1.2, margin=True)
    fit = poisson(data, FLEET, prior=prior)
    by_column = poisson(data.assign(old=prior.predict(data) / 1.2), FLEET, prior="old")
    assert_allclose(fit.effect_covariance["fleet"], by_column.effect_covariance["fleet"], rtol=1e-6)
    latest = data.query("year == 2025")
    assert_allclose(fit.tariff(at={"year": 2025}).predict(latest), fit.predict(latest), rtol=1e-12)
    assert_allclose(fit.predict(data) @ data["years"], 1.2 * data["claims"].sum())


@pytest.mark.parametrize("options", [{}, {"robust": True}])
def test_a_fit_on_duckdb_is_that_in_memory(data, options):
    rows = pd.concat([data, data.assign(claims=data["claims"] // 2)])
    expected, fit = poisson(rows, **options), poisson(duckdb.from_df(rows), **options)
    assert_allclose(fit.predict_interval(data), expected.predict_interval(data), rtol=1e-6)
    with pytest.raises(gc.ModelError, match=r"tariff\(at="):
        fit.predict(duckdb.from_df(data))


def test_the_fit_can_be_reviewed_and_pickled(data, fit, tmp_path):
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(data), fit.predict(data))
    assert_allclose(np.square(fit.residuals(data)).sum(), fit.deviance)
    assert_allclose(fit.to_statsmodels(data).fittedvalues, fit.predict(data) * data["years"], rtol=1e-6)
    assert fit.columns == ("area", "year", "fleet")
    assert fit.variances["fleet"] == pytest.approx([1, 2023] @ fit.effect_covariance["fleet"].to_numpy() @ [1, 2023])
    robust = replace(fit.model, robust=True).fit(data)
    tests = gc.review.drop_one(data, robust)
    assert_allclose(tests.loc["year", "p_value"], robust.coefficients.loc["year", "p_value"], rtol=1e-5)
    assert tests.loc["fleet", "aic"] > fit.aic
    gc.review.write_report(fit.tariff(at={"year": 2026}), tmp_path / "report.html", fits={"Frequency": fit})
    assert "fleet" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_slopes_without_a_collective_trend_get_a_warning(data):
    with pytest.warns(gc.GlmcredWarning, match=r"add Linear\('year'\)"):
        poisson(data, FLEET)


def sloped(*slopes, **arguments):
    return gc.RandomEffect("fleet", slopes=slopes, distribution="normal", **arguments)


@pytest.mark.filterwarnings("ignore:The slopes of")
@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda data, _: poisson(data.eval("size = fleet * 2"), sloped("size")), "'size' is constant within every"),
        (lambda data, _: poisson(data.assign(one=1), sloped("one")), "'one' is constant within every"),
        (lambda data, _: poisson(data.eval("age = year - fleet"), sloped("year", "age")), "move together"),
        (lambda data, _: poisson(data, "fleet", YEAR, FLEET), "already give each level"),
        (lambda data, _: poisson(data, sloped("area")), "'area'"),
        (lambda data, _: poisson(data.drop(columns="year"), FLEET), "'year'"),
        (lambda data, _: poisson(data, gc.RandomEffect("fleet", slopes=["year"])), 'Add distribution="normal"'),
        (lambda data, _: poisson(data, FLEET, replace(FLEET, column="broker")), "Only one random effect"),
        (lambda data, _: gc.GLM("gamma", response="cost", terms=[FLEET]), "takes no random slopes"),
        (lambda data, _: gc.GLM("normal", response="cost", terms=[FLEET]).fit(data.query("year < 2022")), "dispersion"),
        (lambda data, _: gc.RandomEffect("fleet", slopes="year"), "takes a list"),
        (lambda data, _: sloped("year", "year"), "twice"),
        (lambda data, _: sloped("year", kappa=3), "whole covariance"),
        (lambda data, _: gc.GLM.from_formula("claims ~ (0 + year | fleet)", "poisson"), r"\(1 \+ x \| a\)"),
        (lambda data, _: gc.GLM.from_formula("claims ~ (1 | fleet) + (year | fleet)", "poisson"), "one bracket"),
        (lambda data, fit: fit.tariff(), r'at=\{"year": 2023\}'),
        (lambda data, fit: fit.tariff(at={"yaer": 2026}), "Did you mean 'year'"),
        (lambda data, fit: fit.tariff(at={"year": "next"}), "must be a number"),
        (lambda data, fit: fit.tariff(at={"year": 2026, "area": "Z"}), "'Z'"),
        (lambda data, fit: fit.tariff(at={"year": 20260101}), "0 or infinite"),
        (lambda data, fit: fit.predict(data.assign(year=np.nan)), "missing"),
        (lambda data, fit: poisson(data, "area", prior=fit).tariff(), "random slopes"),
        (lambda data, fit: gc.review.select_terms(data, fit.model), "cannot take the random slopes"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(data, fit, attempt, message):
    with pytest.raises((gc.ModelError, gc.DataError), match=message):
        attempt(data, fit)


def test_a_spec_says_where_slopes_are_fitted(tmp_path):
    text = '[policies]\nfile = "policies.csv"\n[terms]\nfleet = { type = "random", slopes = ["year"] }\n'
    (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
    with pytest.raises(gc.ModelError, match="fitted in Python"):
        gc.run_spec(tmp_path / "spec.toml")
