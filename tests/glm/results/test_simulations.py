"""Known truths, recovered from seeded simulations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special

import glmcred as gc
from tests.glm.portfolios import relativities

FLEET = gc.RandomEffect("fleet")
AREAS = np.array([0.8, 1.0, 1.2])


def panel(random, levels, rows_each):
    fleet = np.repeat(np.arange(levels), rows_each)
    return pd.DataFrame({"fleet": fleet, "area": random.integers(0, 3, len(fleet))})


def counts(random, mean):
    return random.poisson(mean)


def sizes(random, mean):
    return random.gamma(2, mean / 2)


def premiums(random, mean, power=1.5, dispersion=100):
    """Tweedie amounts, as sums of gamma claims."""
    claims = random.poisson(mean ** (2 - power) / (2 - power) / dispersion)
    return random.gamma(claims * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1))


def new_level_rates(fit):
    with pytest.warns(gc.GlmcredWarning, match="No row matches"):
        return fit.predict(pd.DataFrame({"fleet": "new", "area": [0, 1, 2]}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "draw", "mean", "variance", "levels", "rows_each"),
    [
        ("poisson", counts, 0.1, 0.5, 50_000, 3),
        ("gamma", sizes, 1000, 0.16, 5_000, 2),
        (gc.Tweedie(1.5), premiums, 400, 0.16, 5_000, 10),
    ],
)
def test_conjugate_effects_recover_the_truth(family, draw, mean, variance, levels, rows_each):
    variances, covered, new_rates = [], [], []
    for seed in range(6):
        random = np.random.default_rng(seed)
        frame, truth = panel(random, levels, rows_each), random.gamma(1 / variance, variance, levels)
        frame["y"] = draw(random, mean * AREAS[frame["area"]] * truth[frame["fleet"]])
        fit = gc.GLM(family, response="y", terms=["area", FLEET]).fit(frame)
        rows = relativities(fit, "fleet")
        variances.append(fit.variances["fleet"])
        covered.append(np.mean((rows["lower"] < truth) & (truth < rows["upper"])))
        new_rates.append(np.mean(new_level_rates(fit) / (mean * AREAS)))
    assert_allclose(np.mean(variances), variance, rtol=0.05)
    assert 0.92 < np.mean(covered) < 0.98
    assert_allclose(np.mean(new_rates), 1, rtol=0.02)


@pytest.mark.parametrize("mean", [0.1, 1, 10])
def test_normal_effects_price_a_new_level_at_its_true_mean(mean):
    random = np.random.default_rng(1)
    frame, truth = panel(random, 30_000, 3), np.exp(random.normal(0, 0.6, 30_000))
    frame["y"] = counts(random, mean * AREAS[frame["area"]] * truth[frame["fleet"]])
    effect = gc.RandomEffect("fleet", distribution="normal")
    fit = gc.GLM("poisson", response="y", terms=["area", effect]).fit(frame)
    assert_allclose(np.mean(new_level_rates(fit) / (mean * AREAS)), np.exp(0.6**2 / 2), rtol=0.02)


def test_beta_effects_beside_covariates():
    random = np.random.default_rng(2)
    frame, shift = panel(random, 8_000, 4).assign(trials=5), special.logit(random.beta(3, 12, 8_000)) - np.log(1 / 4)
    fixed = special.expit(np.log(1 / 4) + np.log(AREAS)[frame["area"]])
    frame["y"] = random.binomial(5, special.expit(special.logit(fixed) + shift[frame["fleet"]]))
    fit = gc.GLM("binomial", response="y", exposure="trials", terms=["area", FLEET]).fit(frame)
    rows = relativities(fit, "fleet")
    assert_allclose(fit.variances["fleet"], 0.2 * 0.8 / 16, rtol=0.06)
    assert 0.92 < np.mean((rows["lower"] < np.exp(shift)) & (np.exp(shift) < rows["upper"])) < 0.98
    assert_allclose(new_level_rates(fit).mean(), frame["y"].mean() / 5, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "draw", "mean"), [("poisson", counts, 0.5), ("gamma", sizes, 1000)])
@pytest.mark.parametrize("options", [{}, {"robust": True}, {"cluster": "fleet"}])
def test_intervals_of_the_variance_and_of_a_coefficient_cover(family, draw, mean, options):
    variance_covered, coefficient_covered = [], []
    for seed in range(100):
        random = np.random.default_rng(seed)
        frame = panel(random, 80, 10)
        frame["large"] = frame["fleet"] % 2
        frame["y"] = draw(random, mean * 1.3 ** frame["large"] * random.gamma(4, 1 / 4, 80)[frame["fleet"]])
        fit = gc.GLM(family, response="y", terms=[gc.Factor("large", base=0), FLEET], **options).fit(frame)
        variance, large = fit.variance_table.loc["fleet"], fit.coefficients.iloc[1]
        variance_covered.append(variance["lower"] < 0.25 < variance["upper"])
        coefficient_covered.append(abs(large["estimate"] - np.log(1.3)) < 1.96 * large["std_error"])
    assert np.mean(variance_covered) >= 0.89
    assert np.mean(coefficient_covered) >= 0.89


@pytest.mark.parametrize(("power", "effects"), [(1.3, []), (1.7, []), (1.5, [FLEET])])
def test_tweedies_power_is_recovered(power, effects):
    random = np.random.default_rng(3)
    frame = panel(random, 50, 160)
    truth = random.gamma(10, 0.1, 50)[frame["fleet"]] if effects else 1
    frame["y"] = premiums(random, 400 * AREAS[frame["area"]] * truth, power, 2.5 * 400 ** (2 - power))
    fit = gc.GLM(gc.Tweedie(), response="y", terms=["area", *effects]).fit(frame)
    lower, upper = fit.family_interval
    assert lower < fit.family.power < upper < lower + 0.03
    # Three standard errors.
    assert abs(fit.family.power - power) < 3 * (upper - lower) / 3.92


def test_tweedies_power_and_its_interval_are_the_profile_likelihoods():
    random = np.random.default_rng(6)
    frame = panel(random, 1, 400)
    frame["y"] = premiums(random, 400 * AREAS[frame["area"]], dispersion=40)
    means = frame.groupby("area")["y"].transform("mean").to_numpy()

    def profile(power):
        family = sm.families.Tweedie(var_power=power)
        return -optimize.minimize_scalar(lambda x: -family.loglike(frame["y"], means, scale=np.exp(x)), (3, 4)).fun

    fit = gc.GLM(gc.Tweedie(), response="y", terms=["area"]).fit(frame)
    best = optimize.minimize_scalar(lambda power: -profile(power), bounds=(1.3, 1.7))
    assert_allclose(fit.family.power, best.x, atol=2e-4)
    assert_allclose([2 * (-best.fun - profile(bound)) for bound in fit.family_interval], 3.8415, rtol=2e-3)


def test_a_large_tweedie_dispersion_has_a_likelihood():
    random = np.random.default_rng(4)
    frame = panel(random, 1, 50_000)
    frame["y"] = premiums(random, 400 * AREAS[frame["area"]])
    fits = [gc.GLM(gc.Tweedie(1.5), response="y", terms=terms).fit(frame) for terms in (["area"], [])]
    assert_allclose(fits[0].dispersion, 100, rtol=0.03)
    assert fits[0].aic < fits[1].aic


def test_the_interval_of_theta_is_the_profile_likelihoods():
    random = np.random.default_rng(5)
    frame = panel(random, 1, 3000)
    frame["y"] = counts(random, AREAS[frame["area"]] * random.gamma(2, 1 / 2, 3000))

    def fit(theta):
        return gc.GLM(gc.NegativeBinomial(theta), response="y", terms=["area"]).fit(frame)

    best = fit(None)
    assert best.family_interval[0] < 2 < best.family_interval[1]
    drops = [2 * (best.log_likelihood - fit(bound).log_likelihood) for bound in best.family_interval]
    assert_allclose(drops, 3.8415, rtol=1e-3)
