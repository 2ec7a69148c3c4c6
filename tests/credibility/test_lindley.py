import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats

from glmcred.credibility import lindley
from glmcred.errors import DataError, GlmcredWarning, ModelError
from tests.credibility.cases import NEW, by_totals, case, estimate, one_risk, risks

pytestmark = pytest.mark.filterwarnings("ignore:Lindley's approximation is more than")


def fit(totals, claims, **arguments):
    return lindley(risks(totals, claims), group="risk", response="total", exposure="volume", **arguments)


def arguments_of(row):
    jeffreys = row["prior"] == "extended_jeffreys"
    prior = {"jeffreys": row["c"]} if jeffreys else {"inverted_gamma": (row["alpha"], row["beta"])}
    return {**prior, "loss": row["loss"], "loss_parameter": row.get("a", row.get("q"))}


@pytest.mark.parametrize("name", ["lindley_moderate_claims", "lindley_large_claims"])
def test_premiums_exact_and_approximate(name):
    given, expected = case(name)
    data = pd.DataFrame({"risk": "A", "claim": given["x"]})
    for row in expected["premiums"]:
        for approximate, premium in (False, row["exact"]), (True, row["lindley_approx"]):
            arguments = {"group": "risk", "response": "claim", "approximate": approximate, **arguments_of(row)}
            if row["exact"] is None or premium is None or premium <= 0:
                with pytest.raises(
                    ModelError, match="inverted gamma prior" if row["exact"] is None else "not positive"
                ):
                    lindley(data, **arguments)
            else:
                assert estimate(lindley(data, **arguments)) == approx(premium, rel=1e-9)

    at_maximum = one_risk(given["x"], "lindley", prior_distribution={expected["theta_mle"]: 1})
    assert at_maximum.collective == approx(np.mean(given["x"]), rel=1e-12)
    assert at_maximum.within_variance == approx(expected["variance_at_mle"], rel=1e-12)
    assert at_maximum.predictive().logpdf(given["x"]).sum() == approx(expected["loglik_at_mle"], rel=1e-12)


def test_lindley_convergence():
    given, expected = case("lindley_convergence")
    for row in expected["premiums"]:
        for approximate, name in (False, "exact"), (True, "lindley_approx"):
            result = fit([given["mean"] * row["n"]], row["n"], approximate=approximate, **arguments_of(row))
            assert estimate(result) == approx(row[name], rel=1e-10)


def test_lindley_existence_and_conjugate():
    given, expected = case("lindley_existence_and_conjugate")
    small = [given["small_sample"]["total"]], given["small_sample"]["n"]
    for row in expected["small_sample"]:
        for loss, parameter in ("squared", None), ("entropy", 1):
            arguments = {"jeffreys": row["c"], "loss": loss, "loss_parameter": parameter}
            if row[loss] is None:
                with pytest.raises(ModelError, match="The premium" if row["posterior_proper"] else "The posterior"):
                    fit(*small, **arguments)
            else:
                assert estimate(fit(*small, **arguments)) == approx(row[loss], rel=1e-10)

    each = given["conjugate"]
    result = fit([each["total"]], each["n"], collective=each["m"], kappa=each["k"])
    found = {"Z": result.table["credibility"].item(), "premium": estimate(result), "collective": result.collective}
    assert found == approx(expected["conjugate"], rel=1e-10)

    each = given["buhlmann"]
    result = fit([each["total"]], each["n"], inverted_gamma=(each["alpha"], each["beta"]))
    linear = result.buhlmann().loc[0]
    found = {"mu": result.collective, "v": result.within_variance, "a": result.between_variance}
    assert found | {"Z": linear["credibility"], "premium": linear["estimate"]} == approx(expected["buhlmann"], rel=1e-9)


def test_a_divergent_integral_is_refused_though_its_truncations_look_settled():
    given, expected = (side["divergent_linex"] for side in case("lindley_existence_and_conjugate"))
    claims, loss = ([given["total"]], given["n"]), {"loss": "linex", "loss_parameter": given["a"]}
    with pytest.raises(ModelError, match="does not exist"):
        fit(*claims, jeffreys=given["c"], **loss)

    class Truncated(stats.rv_continuous):
        def _cdf(self, theta):
            return 1 - (2 / theta - 1 / (1 + theta)) / (2 / self.a - 1 / (1 + self.a))

        def _logpdf(self, theta):
            return np.log(2 / theta**2 - 1 / (1 + theta) ** 2)

    for limit, premium in zip(given["lower_limit"], expected["truncated_value"], strict=True):
        result = by_totals(*claims, "lindley", prior_distribution=Truncated(a=limit), **loss)
        assert estimate(result) == approx(premium, rel=1e-8)


def nodes_of_total(theta, claims):
    """A Gauss rule for the sample total: Gamma(claims + J, theta), with J binomial."""
    scores, weights = np.polynomial.hermite_e.hermegauss(8)
    doubles = np.arange(claims + 1)
    shares = stats.binom.pmf(doubles, claims, 1 / (1 + theta))

    def excess(total, probability):
        return shares @ stats.gamma.cdf(theta * total, claims + doubles) - probability

    totals = [optimize.brentq(excess, 0, 9 * claims / theta, args=(p,)) for p in stats.norm.cdf(scores)]
    return totals, weights / weights.sum()


@pytest.mark.slow
@pytest.mark.parametrize("claims", case("lindley_simulation_study")[0]["n"])
def test_lindley_simulation_study(claims):
    given, expected = case("lindley_simulation_study")
    tables = {table["table"]: table for table in given["tables"]}
    rules = [nodes_of_total(theta, claims) for theta in given["theta"]]
    for row in (row for row in expected["rows"] if row["n"] == claims):
        arguments = arguments_of(tables[row["table"]] | row)
        for place, (totals, weights) in enumerate(rules):
            if row["exact_mean"][place] is None:
                with pytest.raises(ModelError, match="does not exist"):
                    fit(totals, claims, **arguments)
                continue
            for kind in (kind for kind in ("exact", "approx") if row[f"{kind}_mean"][place] is not None):
                premiums = fit(totals, claims, approximate=kind == "approx", **arguments).table["estimate"]
                errors = premiums - expected["individual_premium"][place]
                assert weights @ premiums == approx(row[f"{kind}_mean"][place], rel=1e-4)
                assert weights @ errors**2 == approx(row[f"{kind}_mse"][place], rel=1e-4)


def test_a_poor_approximation_is_named():
    with pytest.warns(GlmcredWarning, match="by up to 4.2%"):
        result = fit([92], 5, jeffreys=1, approximate=True)
    assert "Lindley's approximation" in result.summary()


def test_close_to_the_limit_of_existence_the_far_tail_still_counts():
    # Near theta = 0 the posterior is theta ** (2 (n - c)), so the premium times (n - c) has a finite limit.
    scaled = [gap * estimate(fit([3], 2, jeffreys=2 - gap)) for gap in (1e-4, 1e-5)]
    assert scaled[0] == approx(scaled[1], rel=1e-3)


def test_the_predictive_law_has_the_premium_as_its_mean():
    result = fit([17.3], 10, inverted_gamma=(1, 1.5))
    claims = np.linspace(0, 150, 3001)
    assert np.trapezoid(result.predictive(0).sf(claims), claims) == approx(estimate(result), rel=1e-4)
    assert_allclose(result.predictive(0).mean(), estimate(result))


def test_an_improper_prior_has_no_collective():
    result = lindley(pd.DataFrame({"risk": "A", "x": [1, 2]}), group="risk", response="x", jeffreys=0.5)
    for use in (lambda: result.collective, lambda: result.predict(NEW), result.buhlmann, result.posterior):
        with pytest.raises(ModelError, match="does not exist"):
            use()
    assert "Collective" not in result.summary()


@pytest.mark.parametrize(
    ("total", "arguments", "error", "message"),
    [
        (3, {}, ModelError, "Give one prior"),
        (3, {"jeffreys": 1, "kappa": 2}, ModelError, "Give one prior"),
        (3, {"inverted_gamma": 1}, ModelError, "a shape and a scale"),
        (3, {"jeffreys": 1, "loss": "absolute", "approximate": True}, ModelError, "not a median"),
        (3, {"jeffreys": 1, "loss": "esscher", "loss_parameter": 0.1}, ModelError, "no Esscher premium"),
        (0, {"jeffreys": 1}, DataError, "0 or below"),
    ],
)
def test_bad_input_is_refused(total, arguments, error, message):
    with pytest.raises(error, match=message):
        fit([total], 2, **arguments)
