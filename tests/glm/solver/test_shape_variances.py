"""The shrunk tables' variances against a dense restricted likelihood, and the search for interactions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import glmcred as gc
from glmcred.progress import announcing_to
from tests.glm.portfolios import COUNTS


def standard(shape, volume):
    """Centred on the volume-weighted mean, and scaled to a plain mean variance of 1."""
    share = volume / volume.sum()
    centring = np.eye(len(share)) - share
    centred = centring @ shape @ centring.T
    return centred / centred.diagonal().mean()


def ordered_shapes(volume):
    rank = np.linspace(0, 1, len(volume))
    line = np.column_stack([np.ones(len(rank)), rank])
    twice_summed = np.linalg.matrix_power(np.tril(np.ones((len(rank),) * 2)), 2)[:, 1:]
    curve = twice_summed - line @ np.linalg.solve(line.T * volume @ line, line.T * volume @ twice_summed)
    shapes = np.outer(rank, rank), curve @ curve.T, np.minimum.outer(rank, rank), np.eye(len(rank))
    return [standard(shape, volume) for shape in shapes]


def best_variances(shapes, response, noise, variances, table_of_shape, is_penalised):
    """The maximum of a linear mixed model's restricted likelihood; its fitted values, and its effective parameters."""

    def residual_precision(variances):
        inverse = np.linalg.inv(np.tensordot(variances, shapes, 1) + np.diag(noise))
        sums = inverse.sum(axis=0)
        return inverse - np.outer(sums, sums) / sums.sum(), np.log(sums.sum()) - np.linalg.slogdet(inverse)[1]

    def criterion(variances):
        precision, determinants = residual_precision(variances)
        residual = precision @ response
        deviations = np.sqrt(np.bincount(table_of_shape, variances) + 0.001)
        gradient = np.tensordot(shapes, precision - np.outer(residual, residual))
        value = determinants + response @ residual + is_penalised * 2 * deviations.sum() / 0.1
        return value, gradient + is_penalised / 0.1 / deviations[table_of_shape]

    bounds = [(0, None)] * len(variances)
    best = optimize.minimize(criterion, variances, jac=True, bounds=bounds, options={"ftol": 0, "gtol": 1e-7}).x
    precision = residual_precision(best)[0]
    return best, response - noise * (precision @ response), len(response) - noise @ precision.diagonal()


def simulated_response(family, random, predictor, volume):
    """Totals; and as functions of the linear predictor, the rate, its slope and the variance function."""
    if family == "normal":
        return random.normal(3 * predictor, volume**-0.5) * volume, lambda eta: (eta, 1.0, 1.0)
    if family == "binomial":
        chance = special.expit(predictor + random.normal(0, 0.6, len(volume)))
        return random.binomial(volume, chance), lambda eta: (p := special.expit(eta), p * (1 - p), p * (1 - p))
    power = {"poisson": 1, "gamma": 2}.get(family, 1.5)
    counts = random.poisson(volume * np.exp(predictor) * random.gamma(10, 0.1, len(volume)))
    totals = {1: counts, 1.5: random.gamma(counts, 1), 2: random.gamma(volume, np.exp(predictor))}[power]
    return totals, lambda eta: (np.exp(eta), np.exp(eta), np.exp(power * eta))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "cluster"),
    [("normal", None), ("poisson", "policy"), ("binomial", None), ("gamma", None), (gc.Tweedie(1.5), "policy")],
)
def test_rates_are_those_of_a_dense_restricted_likelihood_under_a_general_optimiser(family, cluster):
    random, rows = np.random.default_rng(1), 120
    age, area, volume = random.integers(0, 9, rows), random.integers(0, 4, rows), random.integers(5, 25, rows)
    policy = np.arange(rows) // 2
    truth = (np.sin(age / 2) + (age > 5) + area / 3 + (area == 1) * (age - 4) / 2 + np.sin(policy) / 2) / 2
    total, working = simulated_response(family, random, truth, volume)

    by_age, by_area = ordered_shapes(np.bincount(age, volume)), standard(np.eye(4), np.bincount(area, volume))
    by_age, by_area = [shape[np.ix_(age, age)] for shape in by_age], by_area[np.ix_(area, area)]
    shapes = np.array([*by_age, by_area, by_age[2] * by_area, by_age[3] * by_area])
    table_of_shape = np.array([0, 0, 0, 0, 1, 2, 2])
    predictor, variances, parameters = np.zeros(rows), np.full(7, 0.01), 1.0
    for _ in range(12):
        rate, slope, variance = working(predictor)
        weight, score = volume * slope**2 / variance, (total - volume * rate) * slope / variance
        units = [score, np.bincount(policy, score)] if cluster else [score]
        dispersion = max(each @ each / weight.sum() * len(each) / (len(each) - parameters) for each in units)
        variances, predictor, parameters = best_variances(
            shapes, predictor + score / weight, dispersion / weight, variances, table_of_shape, family != "normal"
        )
    expected = working(predictor)[0]
    if family not in ("normal", "binomial"):
        expected *= total.sum() / (volume @ expected)
    assert variances[-2:].any() and (dispersion > 1.2 or family not in ("poisson", "binomial"))

    data = pd.DataFrame({"age": age, "area": area.astype(str), "total": total, "volume": volume, "policy": policy})
    terms = [gc.Smooth("age"), gc.Factor("area", shrink=True), gc.Interaction("age", "area", shrink=True)]
    fit = gc.GLM(family, response="total", exposure="volume", terms=terms, cluster=cluster).fit(data)
    np.testing.assert_allclose(fit.predict(data), expected, rtol=1e-5, atol=1e-5)
    assert fit.df_residual == pytest.approx(rows - parameters, rel=1e-4)


def drivers(seed, interaction, rows=30_000):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"age": random.integers(18, 80, rows), "power": random.integers(4, 14, rows)})
    data = data.assign(sex=random.choice(["f", "m"], rows), area=random.choice(list("ABCDE"), rows), years=1.0)
    risk = 0.2 * np.exp(np.exp((18 - data["age"]) / 10) + 0.05 * data["power"] + 0.2 * (data["area"] == "A"))
    return data.assign(
        claims=random.poisson(risk * np.where((data["age"] < 30) & (data["sex"] == "m"), interaction, 1))
    )


def pairs_of(fit):
    return [set(term.columns) for term in fit.terms if isinstance(term, gc.Interaction)]


AUTO = gc.GLM("poisson", terms=[gc.Auto(["age", "power", "sex", "area"])], **COUNTS)


def test_the_search_finds_a_true_interaction_and_its_terms_give_the_tariff_again():
    data, said = drivers(0, interaction=1.5), []
    with announcing_to(said.append):
        fit = AUTO.fit(data)
    assert pairs_of(fit) == [{"age", "sex"}]
    assert said[:2] == ["Ranking 6 pairs of columns", "Adding 'age:sex'"]
    rates = fit.predict(pd.DataFrame({"age": [22, 22, 60, 60], "sex": ["m", "f"] * 2, "power": 8, "area": "B"}))
    assert rates[0] / rates[1] == pytest.approx(1.5, rel=0.1) and rates[2] / rates[3] == pytest.approx(1, rel=0.1)
    again = gc.GLM("poisson", terms=fit.terms, **COUNTS).fit(data)
    np.testing.assert_allclose(again.predict(data), fit.predict(data), rtol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_no_pair_in_noise(seed):
    assert not pairs_of(AUTO.fit(drivers(seed, interaction=1)))


def as_if_large(monkeypatch):
    for module in ("variances.search", "variances.shapes", "variances.start", "shrinkage"):
        monkeypatch.setattr(f"glmcred.glm.solver.{module}.LARGE", 10)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "quasipoisson", gc.NegativeBinomial()])
def test_a_large_models_terms_give_the_tariff_again(family, monkeypatch):
    data = drivers(0, interaction=1.5, rows=15_000)
    data["claims"] *= 1 + (data.index % 20 == 0)
    exact = replace(AUTO, family=family).fit(data).predict_interval(data)
    as_if_large(monkeypatch)
    fit = replace(AUTO, family=family).fit(data)
    assert pairs_of(fit) == [{"age", "sex"}]
    again = replace(AUTO, family=family, terms=fit.terms).fit(data)
    np.testing.assert_allclose(again.predict(data), fit.predict(data), rtol=1e-9)
    assert ((fit.predict(data) - exact["rate"]) / (exact["upper"] - exact["lower"])).abs().max() < 0.1


def test_a_large_model_stops_near_the_exact_rates(monkeypatch):
    data = drivers(1, interaction=1.5)
    terms = [gc.Smooth("age", monotone="decreasing"), gc.Smooth("power"), gc.RandomEffect("area"), "sex"]
    model = gc.GLM("poisson", terms=[*terms, gc.Interaction("power", "sex", shrink=True)], **COUNTS)
    exact = model.fit(data).predict_interval(data)
    as_if_large(monkeypatch)
    error = (model.fit(data).predict(data) - exact["rate"]) / (exact["upper"] - exact["lower"])
    assert 0 < error.abs().max() < 0.1


def test_columns_that_group_the_rows_alike_do_not_stop_auto():
    random = np.random.default_rng(1)
    code = random.integers(0, 40, 3_000)
    data = pd.DataFrame({"code": code, "years": 1.0, "claims": random.poisson(random.gamma(8, 1 / 8, 40)[code])})
    data = data.assign(name="n" + data["code"].astype(str), label="l" + data["code"].astype(str))
    alone = gc.GLM("poisson", terms=[gc.RandomEffect("name")], **COUNTS).fit(data)
    fit = gc.GLM("poisson", terms=[gc.Auto(["code", "name", "label"])], **COUNTS).fit(data)
    assert "'label' groups the rows as 'name' does, so it is left out." in fit.summary()
    np.testing.assert_allclose(fit.predict(data), alone.predict(data), rtol=0.05)


def test_an_effect_that_auto_chose_may_come_out_flat_without_a_warning():
    data = pd.DataFrame({"name": [f"n{row // 60}" for row in range(3_000)], "claims": [1, 2] * 1_500, "years": 1})
    assert gc.GLM("poisson", terms=[gc.Auto(["name"])], **COUNTS).fit(data).variances["name"] == 0
