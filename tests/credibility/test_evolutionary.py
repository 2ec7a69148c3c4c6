import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import glmcred as gc
from tests.credibility.projection import grid, project, ragged
from tests.support import reference

WALK = {"within_variance": 3.0, "between_variance": 2.0, "movement_variance": 0.5}
COMMON = {"common_start_variance": 1.5, "common_movement_variance": 0.7}


def fit(data, **options):
    options = {"group": "group", "period": "period", "ratio": "ratio", "exposure": "weight", **options}
    return gc.credibility.evolutionary(data, **options)


def simulated(seed, groups=60, periods=6, persistence=1.0, start=2.0, movement=0.5, level=0.0, common=0.0):
    random = np.random.default_rng(seed)
    weight, path = random.uniform(1, 8, (groups, periods)), [random.normal(0, start**0.5, groups)]
    for _ in range(periods - 1):
        path.append(persistence * path[-1] + random.normal(0, movement**0.5, groups))
    shared = 30 + random.normal(0, level**0.5, (groups, 1)) + random.normal(0, common**0.5, periods).cumsum()
    return grid(shared + np.transpose(path) + random.normal(0, np.sqrt(3 / weight)), weight)


def path_covariance(period, start, movement, persistence):
    variance = [start]
    for _ in range(period.max()):
        variance.append(persistence**2 * variance[-1] + movement)
    return np.take(variance, np.minimum.outer(period, period)) * persistence ** np.abs(period[:, None] - period)


def projection(data, given):
    groups = np.unique(data["group"])
    group = np.append(data["group"], groups)
    period = np.append(data["period"], np.full(len(groups), data["period"].max() + 1))
    own = path_covariance(period, given["between_variance"], given["movement_variance"], given.get("persistence", 1))
    common = path_covariance(period, *(given.get(name, 0) for name in COMMON), given.get("common_persistence", 1))
    covariance = np.equal.outer(group, group) * (own + given.get("level_variance", 0)) + common
    noise = np.diag(given["within_variance"] / data["weight"])
    return project(data["ratio"].to_numpy(), noise, covariance, np.ones((len(group), 1)), given.get("collective"))


@pytest.mark.parametrize("name", ["random_walk", "ar1", "ar1_random_mean"])
def test_one_risk(name):
    case = reference("derived_evolutionary_single_risk")
    model, expected = case["inputs"]["models"][name], case["expected"][name]
    level = model["Q1"][1][1] if name == "ar1_random_mean" else None
    result = fit(
        pd.DataFrame(case["inputs"]["data"]).assign(group=4),
        process=name.replace("random_mean", "level"),
        collective=model["x1"][0],
        within_variance=case["inputs"]["sigma2"],
        between_variance=model["Q1"][0][0] - (level or 0),
        movement_variance=model["D"][0][0],
        persistence=model["F"][0][0],
        level_variance=level,
    )
    assert_allclose([*result.history["estimate"], *result.table["estimate"]], expected["premium"])
    assert_allclose([*result.history["mse"], *result.table["mse"]], expected["loss"])
    assert_allclose(result.history["credibility"], expected["alpha"])
    assert_allclose(result.log_likelihood, expected["loglik"])
    assert result.next_period == 13


@pytest.mark.parametrize("name", ["random_walk", "ar1", "random_walk_weighted"])
def test_joint_and_individual_movement(name):
    case = reference("derived_evolutionary_joint_movement")
    inputs, model, expected = case["inputs"], case["inputs"]["models"][name], case["expected"][name]
    result = fit(
        pd.DataFrame(inputs["data"]),
        group="state",
        exposure="weight" if "sigma2" in model else None,
        process=name.removesuffix("_weighted"),
        common=name.removesuffix("_weighted"),
        collective=inputs["common_start"],
        within_variance=model.get("sigma2") or model["observation_variance"],
        between_variance=inputs["individual_start_variance"],
        movement_variance=inputs["delta_sq"],
        persistence=model["rho1"],
        common_start_variance=inputs["common_start_variance"],
        common_movement_variance=inputs["omega_sq"],
        common_persistence=model["rho0"],
    )
    assert_allclose(result.common, expected["common"])
    assert_allclose(result.table["estimate"], expected["final_premium"])
    assert_allclose(result.table["estimate"] - result.common[13], expected["final_individual"])
    assert_allclose(result.table["mse"], np.diag(expected["final_loss_matrix"]))
    assert_allclose(result.log_likelihood, expected["loglik"])


@pytest.mark.parametrize("collective", [None, 19.0])
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"between_variance": 0.0, "movement_variance": 0.0},
        {"process": "ar1", "persistence": -0.4},
        {"process": "ar1_level", "persistence": 0.7, "level_variance": 1.2},
        {"common": "random_walk", **COMMON},
        {"process": "ar1", "persistence": 0.6, "common": "ar1", "common_persistence": 0.9, **COMMON},
    ],
)
def test_agrees_with_the_projection(model, collective):
    data, given = ragged(1).query("period != 4"), {**WALK, **model, "collective": collective}
    result, expected = fit(data, **given), projection(data, given)
    assert_allclose(result.table["estimate"], expected.estimate)
    assert_allclose(result.table["mse"], np.diag(expected.mse), atol=1e-12)
    assert_allclose(result.collective, expected.collective)
    assert_allclose(result.log_likelihood, expected.log_likelihood)


def test_without_movement_it_is_buhlmann_straub_in_many_groups():
    data = simulated(2, groups=20_000, periods=3).sample(frac=0.8, random_state=0)
    data["tariff"] = 25.0 + data["period"]
    given = {"within_variance": 0.1, "between_variance": 0.003, "prior": "tariff"}
    scalar = gc.credibility.buhlmann_straub(data, group="group", ratio="ratio", exposure="weight", **given)
    pd.testing.assert_frame_equal(fit(data, movement_variance=0, **given).table, scalar.table)


def test_without_movement_equal_weights_give_buhlmanns_estimators():
    data = simulated(3).assign(weight=2.0)
    scalar = gc.credibility.buhlmann_straub(data, group="group", ratio="ratio", exposure="weight")
    result = fit(data, movement_variance=0)
    assert_allclose(result.within_variance, scalar.within_variance, rtol=1e-6)
    assert_allclose(result.between_variance, scalar.between_variance, rtol=1e-6)


def test_the_estimates_maximise_the_likelihood_of_the_full_covariance_matrix():
    data = simulated(4, groups=14, common=1.0).sample(frac=0.9, random_state=0)
    names = [*WALK, "common_movement_variance"]

    def depth(logarithms):
        return -projection(data, dict(zip(names, np.exp(logarithms), strict=True))).log_likelihood

    best, result = minimize(depth, np.zeros(4)), fit(data, common="random_walk")
    assert_allclose([getattr(result, name) for name in names], np.exp(best.x), rtol=1e-3)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "truth"),
    [
        ("random_walk", {"start": 2.0, "movement": 0.5}),
        ("random_walk", {"start": 5e4, "movement": 0.5}),
        ("ar1", {"start": 2.0, "movement": 0.72, "persistence": 0.8}),
        ("ar1", {"start": 2.0, "movement": 1.5, "persistence": -0.5}),
        ("ar1_level", {"start": 2.0, "movement": 1.5, "persistence": 0.5, "level": 3.0}),
    ],
)
def test_recovers_the_parameters(process, truth):
    data = simulated(5, groups=3000, **truth)
    result = fit(data.assign(ratio=data["ratio"] + 5000), process=process)
    found = [result.between_variance, result.movement_variance, result.persistence, result.level_variance]
    assert_allclose(
        found, [truth["start"], truth["movement"], truth.get("persistence", 1), truth.get("level", 0)], 0.12
    )
    assert result.within_variance == pytest.approx(3, rel=0.12)


def test_the_currency_and_split_rows_do_not_matter():
    data = simulated(6)
    half = data.assign(weight=data["weight"] / 2, period=data["period"] + 2020)
    split = pd.concat([half.assign(ratio=(half["ratio"] + shift) * 1e6) for shift in (-1, 1)])
    assert_allclose(fit(split).table["estimate"], fit(data).table["estimate"] * 1e6, rtol=1e-6)


def test_multiplies_onto_a_tariff():
    data = simulated(7, common=0.5).assign(rate=lambda rows: 28.0 + rows["period"] % 2, region="north")
    level = gc.credibility.buhlmann_straub(
        data, group="region", ratio="ratio", prior="rate", collective=1.0, between_variance=0.1
    )
    result = fit(data, prior=level.tariff(), common="random_walk")
    renewals = pd.DataFrame({"group": [3, 999], "rate": [30.0, 40.0], "region": "north"})
    factors = [result.table.loc[3, "estimate"], result.common[6]]
    assert_allclose(result.predict(renewals), level.predict(renewals) * factors)
    assert_allclose(result.tariff().predict(renewals), result.predict(renewals))
    assert_allclose((level.tariff() * result.tariff(corrections_only=True)).predict(renewals), result.predict(renewals))
    assert "Common movement variance" in result.summary()


def test_poisson_counts_have_their_mean_as_within_variance():
    data = simulated(8).assign(claims=lambda rows: np.random.default_rng(0).poisson(rows["ratio"] * rows["weight"]))
    result = fit(data, ratio=None, response="claims", within_variance="poisson", movement_variance=0.5)
    assert result.within_variance == pytest.approx(data["claims"].sum() / data["weight"].sum())


def test_variances_reach_zero():
    data = grid([[1, 3, 1, 3], [3, 1, 3, 1.2], [1, 3, 1.2, 3]])
    with pytest.warns(gc.GlmcredWarning, match="(between|movement)_variance is estimated at 0"):
        result = fit(data)
    assert (result.between_variance, result.movement_variance) == (0, 0)
    assert_allclose(result.table["estimate"], data["ratio"].mean())
    assert_allclose(result.within_variance, data["ratio"].var(), rtol=1e-6)


def test_steady_trends_leave_no_within_variance():
    data = grid(50 + np.outer([1, -2, 3, -1], np.arange(5)) + np.array([[0], [9], [-7], [4]]))
    with pytest.warns(gc.GlmcredWarning, match="within_variance is estimated at next to 0"):
        result = fit(data)
    assert_allclose(result.table["estimate"], data.query("period == 4")["ratio"], rtol=1e-6)


def test_warns_of_inflation_that_the_model_leaves_out():
    data = simulated(10).assign(index=lambda rows: 1.06 ** rows["period"])
    data["ratio"] *= data["index"]
    with pytest.warns(gc.GlmcredWarning, match="move together"):
        fit(data, within_variance=3)
    assert fit(data, prior="index").collective == pytest.approx(30, rel=0.02)


def test_warns_of_periods_that_are_not_numbered_in_a_row():
    data = simulated(9).assign(period=lambda rows: 202310 + rows["period"] + 88 * (rows["period"] > 2))
    with pytest.warns(gc.GlmcredWarning, match="only 6 of those periods have rows"):
        fit(data, **WALK)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data[data["group"] == 0], {}, "identify between_variance:"),
        (lambda data: data[data["period"] == 0], {}, "identify movement_variance:"),
        (lambda data: data[data["period"] == 0].assign(weight=1), {"movement_variance": 0}, "within_variance, between"),
        (lambda data: data[data["period"] < 2].assign(weight=1), {"process": "ar1"}, "identify .*persistence"),
        (lambda data: data[data["group"] == 0], {"common": "random_walk", "between_variance": 1}, "common_movement"),
        (lambda data: data.assign(ratio=0.1), {}, "the same ratio"),
        (lambda data: data.assign(period=data["period"] / 4), {}, "no whole number"),
        (lambda data: data.assign(period=data["period"] * 10_000), {}, "Number the periods"),
        (lambda data: data, {"persistence": 0.5}, 'choose process="ar1"'),
        (lambda data: data, {"process": "ar1", "persistence": 1.2}, "at most 1"),
        (lambda data: data, {"group": ["group", "period"]}, "both the period and"),
        (lambda data: data, {"level_variance": 1}, "ar1_level"),
        (lambda data: data, {"common_movement_variance": 1}, "needs common="),
        (lambda data: data, {"movement_variance": -1}, "at least 0"),
    ],
)
def test_refuses(change, options, message):
    with pytest.raises((gc.ModelError, gc.DataError), match=message):
        fit(change(simulated(9)), **options)
