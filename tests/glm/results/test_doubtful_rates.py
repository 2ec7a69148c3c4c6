"""Rates that are not what the user asked for, or that claim more than the data says, come with a warning."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc


@pytest.fixture(scope="module")
def cars():
    random = np.random.default_rng(1)
    cars = pd.DataFrame({"model": random.integers(0, 60, 10_000), "dealer": random.integers(0, 40, 10_000)})
    cars["power"], cars["plug"] = cars["model"] // 20, (cars["model"] < 20) * 1.0
    cars["fuel"] = np.where(cars["plug"], "electric", "petrol")
    risk = np.where(cars["plug"], 0.42, 0.3) * random.gamma(10, 0.1, 40)[cars["dealer"]]
    return cars.assign(claims=random.poisson(risk))


FIXED = gc.Factor("fuel", base="petrol", fixed={"electric": 0.8})
RISING = gc.Bands("power", [1, 2], monotone="increasing")


@pytest.mark.filterwarnings("ignore:.*nearly say the same")
@pytest.mark.parametrize("bound", [FIXED, RISING], ids=["fixed", "monotone"])
@pytest.mark.parametrize("other", [gc.RandomEffect("model"), gc.Smooth("model"), gc.Linear("model")])
def test_a_term_that_is_nested_in_the_data_and_undoes_a_constraint(cars, bound, other):
    with pytest.warns(gc.GlmcredWarning, match=f"'{other.name}' tells the levels of '{bound.name}' apart"):
        gc.GLM("poisson", response="claims", terms=[bound, other]).fit(cars)


def test_an_effect_that_cuts_across_the_levels_leaves_them_fixed(cars):
    rates = gc.GLM("poisson", response="claims", terms=[FIXED, gc.RandomEffect("dealer")]).fit(cars).predict(cars)
    assert rates[cars["plug"] == 1].mean() / rates[cars["plug"] == 0].mean() == pytest.approx(0.8, rel=0.02)


@pytest.mark.parametrize(
    ("family", "columns"),
    [
        ("gamma", {"response": "amount", "exposure": "claims"}),
        ("poisson", {"response": "claims", "exposure": "years"}),
        (gc.Tweedie(1.5), {"response": "amount", "exposure": "years"}),
    ],
)
def test_a_level_that_rests_on_one_claim(family, columns):
    random = np.random.default_rng(1)
    data = pd.DataFrame({"area": ["island"] + ["town", "country"] * 1500, "years": 1.0})
    data["claims"] = np.append(1, random.poisson(0.1, 3000))
    data["amount"] = np.append(12_000, random.gamma(2 * data["claims"][1:], 500))
    with pytest.warns(gc.GlmcredWarning, match="about one claim: 'island'"):
        gc.GLM(family, terms=["area"], **columns).fit(data)


def test_probabilities_above_one():
    data = pd.DataFrame({"increase": [0, 1, 2, 3], "policies": 200, "lapses": [20, 35, 65, 120]})
    fit = gc.GLM("binomial", response="lapses", exposure="policies", link="log", terms=[gc.Linear("increase")]).fit(
        data
    )
    with pytest.raises(gc.DataError, match="no possible binomial rate"):
        fit.predict(pd.DataFrame({"increase": [8]}))
    with pytest.warns(gc.GlmcredWarning, match="probability above 1"):
        fit.tariff()


@pytest.mark.filterwarnings("ignore:The variance of 'region' is estimated at 0")
def test_intervals_of_an_effect_with_few_levels_cover():
    random, covered = np.random.default_rng(3), []
    model = gc.GLM("poisson", response="claims", exposure="years", terms=[gc.RandomEffect("region")])
    for truth in random.gamma(20, 1 / 20, (60, 5)):
        fit = model.fit(pd.DataFrame({"region": range(5), "years": 1000.0, "claims": random.poisson(100 * truth)}))
        if fit.variances["region"] > 0:
            covered.extend((fit.relativities()["lower"] <= truth) & (truth <= fit.relativities()["upper"]))
    assert 0.92 < np.mean(covered) < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("levels", [5, 12])
def test_intervals_of_a_shrunk_table_with_few_levels_cover_on_average(levels):
    """With the variance taken as known they would cover too little, since it often comes out at 0."""
    random, covered = np.random.default_rng(4), []
    for truth in 100 * np.exp(np.linspace(0.02, 0.2, 30)[:, None] * random.normal(size=(30, levels + 1))):
        data = pd.DataFrame({"x": range(levels + 1), "claims": random.poisson(truth)})
        interval = frequency(data[:-1], gc.Factor("x", shrink=True)).predict_interval(data)
        covered.extend((interval["lower"] <= truth) & (truth <= interval["upper"]))
    assert 0.91 < np.mean(covered) < 0.99


def test_one_lapse_under_the_logit_link():
    data = pd.DataFrame({"channel": ["agent", "web", "fair"], "policies": [4000, 3000, 3], "lapses": [200, 180, 1]})
    with pytest.warns(gc.GlmcredWarning, match="about one claim: 'fair'"):
        gc.GLM("binomial", response="lapses", exposure="policies", terms=["channel"]).fit(data)


@pytest.fixture(scope="module")
def ages():
    age = np.arange(18, 60)
    return pd.DataFrame({"age": age, "claims": np.random.default_rng(5).poisson(3000 * np.exp(-0.015 * age))})


def frequency(data, *terms, prior=None):
    return gc.GLM("poisson", response="claims", terms=terms, prior=prior).fit(data)


def test_a_smooth_table_whose_edges_go_far_beyond_the_data(ages):
    frequency(ages, gc.Smooth("age", range(19, 65)))
    with pytest.warns(gc.GlmcredWarning, match="'age' runs on far beyond its data"):
        frequency(ages, gc.Smooth("age", range(19, 120)))


def test_a_smooth_table_that_runs_off_where_the_data_thins_out():
    age = np.arange(50)
    years = 1e5 * np.exp(-age / 5)
    data = pd.DataFrame({"age": age, "years": years, "claims": np.round(0.1 * years * np.exp(-((age / 22) ** 3)))})
    with pytest.warns(gc.GlmcredWarning, match="'age' runs on far beyond its data"):
        gc.GLM("poisson", response="claims", exposure="years", terms=[gc.Smooth("age")]).fit(data)
    gc.GLM("poisson", response="claims", exposure="years", terms=[gc.Smooth("age", range(1, 26))]).fit(data)


def test_narrow_monotone_bands_that_another_column_undoes_a_little_at_a_time(ages):
    with pytest.warns(gc.GlmcredWarning, match="'born' tells the levels of 'age' apart"):
        frequency(ages.assign(born=2025 - ages["age"]), gc.Smooth("age", monotone="increasing"), gc.Linear("born"))


def test_a_second_term_brings_a_control_column_back_into_the_tariff(cars):
    year = gc.Factor("power", base=1, control=True)
    with pytest.warns(gc.GlmcredWarning, match="'dealer' also rates by 'power', so the tariff still depends on it"):
        frequency(cars, year, gc.RandomEffect("dealer", parent="power"))


@pytest.mark.parametrize("family", ["gamma", gc.Tweedie(1.5)])
def test_one_huge_claim_that_decides_a_random_effect_beside_shrunk_tables(family):
    random = np.random.default_rng(2)
    claims = pd.DataFrame({"area": random.choice(list("ABCDEFGH"), 300), "amount": random.gamma(2, 500, 300)})
    claims["brand"] = random.integers(0, 20, 300).astype(str)
    claims.loc[0, "amount"] = 3e5
    flat = gc.GLM(family, response="amount", terms=[gc.Auto(["area", "brand"])]).fit(claims).predict(claims)
    assert flat.max() < 1.5 * flat.min()
    model = gc.GLM(family, response="amount", terms=[gc.RandomEffect("area", kappa=20), gc.Auto(["brand"])])
    with pytest.warns(gc.GlmcredWarning, match="decide the rates of 'area'.* Cap the claims"):
        model.fit(claims)
    model.fit(claims.assign(amount=claims["amount"].clip(upper=10_000)))
