"""On a correctly specified simulation, the rates of seen and of unseen levels both average the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import glmcred as gc

pytestmark = pytest.mark.filterwarnings("ignore:No row matches")

TRIALS = 6


def tweedie(random, mean):
    return random.gamma(random.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2)


FAMILIES = {
    "poisson": ("poisson", "log", lambda random, mean: random.poisson(mean)),
    "quasipoisson": ("quasipoisson", "log", lambda random, mean: 2 * random.poisson(mean / 2)),
    "gamma": ("gamma", "log", lambda random, mean: random.gamma(4, mean / 4)),
    "inverse gaussian": ("inverse_gaussian", "log", lambda random, mean: random.wald(mean, 60)),
    "tweedie": (gc.Tweedie(1.5), "log", tweedie),
    "normal, log": ("normal", "log", lambda random, mean: np.abs(random.normal(mean, 0.5))),
    "normal": ("normal", "identity", lambda random, mean: random.normal(mean)),
    "binomial": ("binomial", "logit", lambda random, mean: random.binomial(TRIALS, mean) / TRIALS),
}
KINDS = [*((name, "conjugate") for name in FAMILIES), ("poisson", "normal"), ("binomial", "normal")]
RATE = {"log": lambda x: 5 * np.exp(x), "identity": lambda x: 5 + x, "logit": lambda x: special.expit(x - np.log(4))}


def levels(random, layout):
    """For each row, its level of each effect, and the parent of each effect."""
    if layout == "single":
        return {"firm": np.repeat(np.arange(1500), 3)}, {}
    if layout == "crossed":
        return {"firm": random.integers(0, 200, 4500), "site": np.repeat(np.arange(1500), 3)}, {}
    site = np.repeat(np.arange(1500), 3)
    found = {"firm": random.integers(0, 700, 1500)[site], "site": site}
    if layout == "nested":
        return found, {"site": "firm"}
    if layout == "nested, unsaid":
        return found, {}
    car = np.repeat(np.arange(2250), 2)
    return {"firm": car // 4, "site": car // 2, "car": car}, {"site": "firm", "car": "site"}


def true_effects(random, link, distribution, count):
    if distribution == "normal" or link == "identity":
        return random.normal(0, 0.6, count)
    if link == "logit":
        return special.logit(random.beta(2, 8, count)) + np.log(4)
    return np.log(random.gamma(3, 1 / 3, count))


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["single", "nested", "nested, unsaid", "three deep", "crossed"])
@pytest.mark.parametrize(("name", "distribution"), KINDS)
def test_seen_and_unseen_levels_average_the_truth(name, distribution, layout):
    family, link, draw = FAMILIES[name]
    random = np.random.default_rng(1)
    codes, parents = levels(random, layout)
    data = pd.DataFrame(codes).assign(area=random.integers(0, 3, 4500), volume=TRIALS if link == "logit" else 1)
    effects = sum(true_effects(random, link, distribution, each.max() + 1)[each] for each in codes.values())
    truth = RATE[link](0.2 * (data["area"] - 1) + effects)
    data["ratio"] = draw(random, truth)

    terms = [gc.RandomEffect(column, parent=parents.get(column), distribution=distribution) for column in codes]
    fit = gc.GLM(family, link=link, ratio="ratio", exposure="volume", terms=["area", *terms]).fit(data)
    noise = 3.5 * (data["ratio"] - truth).sem()
    assert fit.predict(data).mean() == pytest.approx(truth.mean(), abs=noise + 0.01 * truth.mean())
    for depth, column in enumerate(codes):
        new = [column] if layout == "crossed" else list(codes)[depth:]
        rates = fit.predict(data.assign(**dict.fromkeys(new, -1)))
        assert rates.mean() == pytest.approx(truth.mean(), abs=noise + 0.02 * truth.mean())


@pytest.mark.parametrize("name", [*FAMILIES, "negative binomial"])
def test_a_glm_averages_the_truth(name):
    negative_binomial = gc.NegativeBinomial(), "log", lambda random, mean: random.negative_binomial(4, 4 / (4 + mean))
    family, link, draw = FAMILIES.get(name, negative_binomial)
    random = np.random.default_rng(2)
    data = pd.DataFrame({"area": random.integers(0, 3, 20_000), "volume": TRIALS if link == "logit" else 1})
    data["age"] = random.normal(size=len(data))
    truth = RATE[link](0.2 * data["area"] + 0.3 * data["age"])
    data["ratio"] = draw(random, truth)
    fit = gc.GLM(family, link=link, ratio="ratio", exposure="volume", terms=["area", gc.Linear("age")]).fit(data)
    assert fit.predict(data).mean() == pytest.approx(truth.mean(), rel=0.015)


def test_a_level_without_exposure_is_rated_as_a_new_one():
    random = np.random.default_rng(3)
    data = pd.DataFrame({"firm": np.repeat(range(300), 2), "site": np.tile(range(2), 300), "years": 2.0})
    data["claims"] = random.poisson(6 * random.gamma(2, 1 / 2, 300)[data["firm"]] * random.gamma(2, 1 / 2, 600))
    data.loc[0, ["years", "claims"]] = 0
    terms = [gc.RandomEffect("firm"), gc.RandomEffect("site", parent="firm")]
    fit = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(data)
    quotes = pd.DataFrame({"firm": 0, "site": [0, 99]})
    np.testing.assert_allclose(fit.tariff().predict(quotes), fit.predict(quotes.head(1)).iloc[0])
