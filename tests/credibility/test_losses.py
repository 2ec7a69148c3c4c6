import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats

from glmcred.credibility import esscher_premium
from glmcred.errors import ModelError
from tests.credibility.cases import NEW, by_totals, case, estimate, one_risk

GIVEN, EXPECTED = (side["cases"] for side in case("conjugate_loss_functions"))


def models(given):
    """The named likelihood with its constants, the same as a function, and the prior."""
    if given["model"] == "normal_normal":
        within = given["process_variance"]
        prior = stats.norm(given["prior_mean"], given["prior_variance"] ** 0.5)
        return "normal", {"within_variance": within}, lambda theta: stats.norm(theta, within**0.5), prior
    if "shape" in given:
        prior = stats.gamma(given["shape"], scale=1 / given["rate"])
    else:
        prior = stats.beta(given["alpha"], given["beta"])
    return *{
        "poisson_gamma": ("poisson", {}, stats.poisson),
        "bernoulli_beta": ("binomial", {}, stats.bernoulli),
        "geometric_beta": ("geometric", {}, lambda theta: stats.nbinom(1, theta)),
        "exponential_gamma": ("gamma", {"shape": 1}, lambda theta: stats.expon(scale=1 / theta)),
    }[given["model"]], prior


@pytest.mark.slow
@pytest.mark.parametrize("route", ["closed form", "quadrature"])
@pytest.mark.parametrize(("given", "expected"), [*zip(GIVEN, EXPECTED, strict=True)], ids=[c["model"] for c in GIVEN])
def test_conjugate_loss_functions(given, expected, route):
    name, constants, function, prior = models(given)
    model = {"likelihood": name, **constants} if route == "closed form" else {"likelihood": function}
    net = one_risk(given["x"], **model, prior_distribution=prior)
    assert (estimate(net), net.collective) == approx((expected["squared"], expected["collective"]), rel=1e-10)
    assert net.buhlmann()["credibility"].item() == approx(expected["Z"], rel=1e-10)
    for loss, parameters in ("linex", given["linex_a"]), ("entropy", given["entropy_q"]):
        for parameter, premium in zip(parameters, expected[loss], strict=True):
            arguments = {**model, "prior_distribution": prior, "loss": loss, "loss_parameter": parameter}
            if premium is None:
                with pytest.raises(ModelError, match=r"does not exist for 1 group of 'risk' \('A'\): \w"):
                    one_risk(given["x"], **arguments)
            else:
                assert estimate(one_risk(given["x"], **arguments)) == approx(premium, rel=1e-9)


@pytest.mark.parametrize("given", GIVEN, ids=[c["model"] for c in GIVEN])
def test_closed_forms_agree_with_quadrature_on_median_error_and_predictive_law(given):
    name, constants, function, prior = models(given)
    closed = one_risk(given["x"], name, **constants, prior_distribution=prior, loss="absolute")
    numerical = one_risk(given["x"], function, prior_distribution=prior, loss="absolute")
    assert_allclose(closed.table, numerical.table, rtol=1e-8)
    assert closed.within_variance == approx(numerical.within_variance, rel=1e-8)
    assert_allclose(closed.predictive("A").cdf(given["x"]), numerical.predictive("A").cdf(given["x"]), rtol=1e-8)
    assert_allclose(closed.predictive("A").stats(), numerical.predictive("A").stats(), rtol=1e-8)


@pytest.mark.parametrize(
    ("loss", "parameter", "cost"),
    [
        ("absolute", None, lambda premium, mean: abs(premium - mean)),
        ("linex", -0.7, lambda premium, mean: np.exp(-0.7 * (premium - mean)) + 0.7 * (premium - mean)),
        ("entropy", 2, lambda premium, mean: (premium / mean) ** 2 - 2 * np.log(premium / mean)),
        ("esscher", 0.3, lambda premium, mean: np.exp(0.3 * mean * np.e**0.3) * (premium - mean * np.e**0.3) ** 2),
    ],
)
def test_under_a_discrete_prior_each_premium_minimises_its_loss(loss, parameter, cost):
    means, prior, claims = np.array([0.5, 1.0, 3.0]), np.array([0.5, 0.3, 0.2]), [1, 0, 3]
    weights = prior * stats.poisson(means[:, None]).pmf(claims).prod(axis=1)
    best = optimize.minimize_scalar(lambda p: weights @ cost(p, means), bounds=(0.1, 9), options={"xatol": 1e-9}).x
    for likelihood in ("poisson", stats.poisson):
        arguments = {"loss": loss, "loss_parameter": parameter}
        result = one_risk(claims, likelihood, prior_distribution=dict(zip(means, prior, strict=True)), **arguments)
        assert estimate(result) == approx(best, rel=1e-6)


def test_esscher_balanced_poisson_gamma():
    given, expected = case("esscher_balanced_poisson_gamma")
    prior, h = stats.gamma(given["shape"], scale=1 / given["rate"]), given["h"]
    model = {"likelihood": "poisson", "prior_distribution": prior, "loss": "esscher", "loss_parameter": h}
    result = one_risk(given["x"], **model)
    assert_allclose(result.predict(NEW), [expected["bayes_two_stage"], expected["collective"]], rtol=1e-12)
    assert estimate(one_risk(given["x"], **model, target_weight=given["omega"])) == approx(
        expected["balanced"], rel=1e-12
    )
    assert estimate(one_risk(given["x"], **model, target_weight=1)) == approx(expected["target"], rel=1e-12)
    credibility = (estimate(result) - expected["collective"]) / (expected["target"] - expected["collective"])
    assert credibility == approx(expected["Z"])
    assert esscher_premium(result.predictive("A"), h) == approx(expected["predictive_esscher"], rel=1e-12)
    assert esscher_premium(given["x"], h) == approx(expected["empirical_esscher"], rel=1e-12)
    pair = given["monotonicity"]
    for name in "XY":
        assert esscher_premium(pair[name], pair["h"]) == approx(expected["monotonicity"][f"H_{name}"], rel=1e-12)


def test_esscher_individual_premiums():
    given, expected = case("esscher_individual_premiums")
    for name, each in given.items():
        premiums = [esscher_premium(stats.poisson(theta), each["h"]) for theta in each["theta"]]
        assert_allclose(premiums, expected[name], rtol=1e-12)


@pytest.mark.parametrize(
    ("claims", "h", "premium"),
    [
        (stats.gamma(2, scale=1000), 0.0005, 4000),
        (stats.norm(-5, 3), 2, 13),
        (stats.poisson(50_000), 0.5, 50_000 * np.exp(0.5)),
        (stats.rv_discrete(values=([0, 2.5], [0.5, 0.5])), 1, 2.5 / (1 + np.exp(-2.5))),
        (stats.lognorm(1), 0, np.exp(0.5)),
        ([1e6, 2e6], 1, 2e6),
    ],
)
def test_esscher_premiums_of_known_laws(claims, h, premium):
    assert esscher_premium(claims, h) == approx(premium, rel=1e-9)


@pytest.mark.parametrize(
    ("claims", "h"),
    [
        (stats.lognorm(0.5), 1e-6),
        (stats.expon(), 1),
        (stats.zipf(30), 1e-4),
        (stats.geom(0.5), 0.7),
        (stats.cauchy(), 0),
    ],
)
def test_a_heavy_tail_has_no_esscher_premium(claims, h):
    with pytest.raises(ModelError, match="too heavy"):
        esscher_premium(claims, h)


@pytest.mark.parametrize(
    ("model", "individual"),
    [
        ({"likelihood": "binomial", "prior_distribution": stats.beta(2, 3)}, lambda t: t * np.e / (1 - t + t * np.e)),
        ({"likelihood": "normal", "within_variance": 2, "prior_distribution": stats.norm(1, 0.5)}, lambda t: t + 2),
        ({"likelihood": "gamma", "shape": 2, "prior_distribution": stats.uniform(1, 2)}, lambda t: 2 / (2 * t - 1)),
    ],
)
def test_the_esscher_premium_is_taken_twice(model, individual):
    result = one_risk([1, 1], **model, loss="esscher", loss_parameter=1)
    posterior = result.posterior("A")
    theta = np.linspace(*np.clip(posterior.support(), -9, 9), 20_001)[1:-1:2]
    weights = posterior.pdf(theta) * np.exp(individual(theta))
    assert estimate(result) == approx(np.average(individual(theta), weights=weights), rel=1e-7)


@pytest.mark.parametrize("model", [{"likelihood": "gamma", "shape": 1}, {"likelihood": "geometric"}])
def test_a_conjugate_prior_leaves_no_esscher_premium_for_exponential_tails(model):
    with pytest.raises(ModelError, match="no Esscher premium"):
        one_risk([1, 2], **model, collective=1, cv=0.1, loss="esscher", loss_parameter=0.01)


def test_balanced_squared_loss_mixes_the_observed_ratio_in():
    result = by_totals([6, 0], [2, 0], "poisson", collective=1, kappa=2, target_weight=0.25)
    assert_allclose(result.table["estimate"], [0.25 * 3 + 0.75 * 2, 1])


@pytest.mark.parametrize("a", [1e-12, 1e-7, 1e-3])
@pytest.mark.parametrize("claims", [3, 1_000_000])
def test_linex_keeps_its_digits_for_small_parameters_and_large_volumes(a, claims):
    arguments = {"shape": 2, "collective": 1, "cv": 0.2}
    net = by_totals([1.2 * claims], claims, "gamma", **arguments).table.loc[0]
    premium = estimate(by_totals([1.2 * claims], claims, "gamma", **arguments, loss="linex", loss_parameter=a))
    assert premium == approx(net["estimate"] - a * net["mse"] / 2, rel=1e-8)


def test_a_new_group_without_a_premium_is_an_error_only_when_it_is_rated():
    result = one_risk([3, 4], "poisson", collective=1, cv=1, loss="entropy", loss_parameter=1)
    assert result.predict(NEW[:1]).item() == approx(7 / 3)
    for use in (lambda: result.predict(NEW), result.tariff):
        with pytest.raises(ModelError, match="q below 1, the posterior's shape"):
            use()
