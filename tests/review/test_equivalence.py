"""Three routes to one estimate: the closed form, the solver, and the h-likelihood under a general optimiser."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import glmcred as gc
from tests.support import reference

COLUMNS = {"group": "risk", "ratio": "ratio", "exposure": "volume"}
HACHEMEISTER = {"group": "state", "ratio": "average_claim", "exposure": "claims"}
POWERS = {"normal": 0, "poisson": 1, "quasipoisson": 1, "gamma": 2, "inverse_gaussian": 3}


def panel(seed=0, groups=6, periods=5, gaps=0.2, volume=50.0, unevenness=1.0):
    """Ratios between 0 and 1, which every family allows. A gap is a row without volume, or no row."""
    random = np.random.default_rng(seed)
    risk = np.repeat(np.arange(groups), periods)
    frame = pd.DataFrame({"risk": risk, "volume": volume * random.lognormal(0, unevenness, len(risk))})
    frame["ratio"] = special.expit(np.linspace(-2, 0.5, groups)[risk] + random.normal(0, 0.2, len(risk)))
    frame["tariff"] = random.uniform(0.7, 1.4, len(risk))
    gap = (random.random(len(risk)) < gaps) & (np.arange(len(risk)) % periods > 1)
    frame.loc[gap, ["volume", "ratio"]] = 0.0, np.nan
    return frame[~gap | (random.random(len(risk)) < 0.5)]


def log_density(ratio, mean, power):
    """y * theta - b(theta), and its derivative by log mean (by the logit for the binomial, whose power is None)."""
    if power is None:
        return ratio * np.log(mean) + (1 - ratio) * np.log1p(-mean), ratio - mean
    # Box-Cox keeps the limits at powers 1 and 2.
    value = ratio * special.boxcox(mean, 1 - power) - special.boxcox(mean, 2 - power)
    return value, (ratio - mean) * mean ** (1 - power)


def maximised(frame, power, kappa, collective=None, prior=None):
    """The groups' means that maximise the h-likelihood, on the canonical scale of the conjugate law.

    That law adds kappa * (collective * theta - b(theta)) for each group. Its mean is estimated as the mean of the
    groups' means, unless given: for power > 1, maximising over it too is another estimator.
    """
    rows = frame[frame["volume"] > 0]
    risk, tariff = rows["risk"].to_numpy(), rows[prior].to_numpy() if prior else 1.0
    ratio, volume = rows["ratio"].to_numpy(), rows["volume"].to_numpy()
    link, inverse = (special.logit, special.expit) if power is None else (np.log, np.exp)
    scale = np.sqrt(np.bincount(risk, volume) + kappa)

    def at(centre):
        def loss(scaled):
            mean = inverse(link(centre) + scaled / scale)
            data, data_slope = log_density(ratio, tariff * mean[risk], power)
            law, law_slope = log_density(centre, mean, power)
            slope = np.bincount(risk, volume * data_slope) + kappa * law_slope
            return -(volume @ data + kappa * law.sum()), -slope / scale

        found = optimize.minimize(loss, np.zeros(len(scale)), jac=True, method="BFGS", options={"gtol": 1e-10})
        # BFGS stops where the loss no longer changes in floating point; its gradient can be taken further.
        return inverse(link(centre) + optimize.root(lambda x: loss(x)[1], found.x, tol=1e-13).x / scale)

    relative = ratio / tariff
    return at(collective or optimize.brentq(lambda centre: at(centre).mean() - centre, relative.min(), relative.max()))


def assert_three_routes(frame, family, power, kappa=None, prior=None):
    result = gc.review.equivalence(frame, **COLUMNS, family=family, kappa=kappa, prior=prior)
    np.testing.assert_allclose(result.table["hglm"], result.table["buhlmann_straub"], rtol=1e-8)
    np.testing.assert_allclose(result.table["hglm"], maximised(frame, power, result.kappa, prior=prior), rtol=1e-6)


@pytest.mark.parametrize("family", [*POWERS, "binomial", gc.Tweedie(1.5)])
def test_three_routes_agree_for_each_pair(family):
    assert_three_routes(panel(), family, 1.5 if isinstance(family, gc.Tweedie) else POWERS.get(family))


@pytest.mark.parametrize("family", POWERS)
def test_three_routes_agree_with_a_prior(family):
    assert_three_routes(panel(), family, POWERS[family], prior="tariff")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(no more than chance|times as much as):glmcred.GlmcredWarning")
@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    frame=st.builds(
        panel,
        seed=st.integers(0, 1000),
        groups=st.integers(2, 9),
        periods=st.integers(2, 6),
        gaps=st.floats(0, 0.9),
        volume=st.floats(5, 1e5),
        unevenness=st.floats(0, 2),
    ),
    power=st.sampled_from([None, 0, 1, 2]) | st.floats(1, 3),
    share=st.floats(0.01, 20),
    with_prior=st.booleans(),
)
@example(
    frame=panel(seed=497, groups=2, periods=2, gaps=0, volume=8, unevenness=0), power=None, share=1, with_prior=False
)
@example(
    frame=panel(seed=497, groups=2, periods=2, gaps=0, volume=120, unevenness=0), power=None, share=1, with_prior=False
)
def test_three_routes_agree_for_any_volumes_gaps_and_power(frame, power, share, with_prior):
    family, prior = ("binomial", None) if power is None else (gc.Tweedie(power), "tariff" if with_prior else None)
    assert_three_routes(frame, family, power, share * frame["volume"].mean(), prior)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_the_joint_maximum_is_buhlmann_straub_only_up_to_power_one(power):
    frame = panel(gaps=0)
    result = gc.review.equivalence(frame, **COLUMNS, family=["normal", "poisson", "gamma"][power], kappa=300)
    risk, ratio, volume = (frame[column].to_numpy() for column in ("risk", "ratio", "volume"))

    def loss(parameters):
        centre, shift = parameters[0], parameters[1:]
        mean, law = centre + shift, -(shift**2) / 2
        if power:
            mean, law = np.exp(mean), log_density(1.0, np.exp(shift), power)[0]
        data = log_density(ratio, mean[risk], power)[0] if power else -((ratio - mean[risk]) ** 2) / 2
        return -(volume @ data + result.hglm_kappa * law.sum())

    found = optimize.minimize(loss, np.zeros(7), method="BFGS", jac="3-point", options={"gtol": 1e-9}).x
    joint = (np.exp if power else np.asarray)(found[0] + found[1:])
    if power <= 1:
        np.testing.assert_allclose(joint, result.table["hglm"], rtol=1e-6)
    else:
        assert (joint < 0.99 * result.table["hglm"]).all()


def test_the_hglm_gives_the_textbooks_fire_estimates():
    expected = reference("bg_ex_4_1_e")["expected"]
    columns = {"group": "risk", "response": "loss", "exposure": "sum_insured", "prior": "old_relativity"}
    result = gc.review.equivalence(gc.credibility.textbook("fire"), **columns, family="quasipoisson")
    np.testing.assert_allclose(result.table["hglm"], expected["transformed_estimate"], rtol=1e-8)
    assert result.hglm_kappa == pytest.approx(expected["kappa"] * expected["mu0"])


@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_own_variances_are_close_and_are_those_of_the_public_fits(family):
    data = gc.credibility.textbook("hachemeister")
    result = gc.review.equivalence(data, **HACHEMEISTER, family=family)
    fit = gc.GLM(family, ratio="average_claim", exposure="claims", terms=[gc.RandomEffect("state")]).fit(data)
    np.testing.assert_allclose(result.table["own_hglm"], fit.predict(pd.DataFrame({"state": range(1, 6)})))
    np.testing.assert_allclose(result.table["own_hglm"], result.table["own_buhlmann_straub"], rtol=0.02)
    again = gc.credibility.buhlmann_straub(data, **HACHEMEISTER, kappa=result.parameters.loc["hglm", "kappa"])
    np.testing.assert_allclose(result.table["own_hglm"], again.table["estimate"], rtol=1e-6)
    iterative = gc.credibility.buhlmann_straub(data, **HACHEMEISTER, between_variance="iterative")
    assert result.parameters.loc["hglm", "between_variance"] == pytest.approx(iterative.between_variance, rel=0.03)
    assert "Common kappa" in result.summary()


def test_a_group_without_volume_gets_the_collective_on_both_sides():
    frame = pd.concat([panel(), pd.DataFrame({"risk": [-1], "volume": [0.0]})])
    result = gc.review.equivalence(frame, **COLUMNS, family="gamma")
    collective = result.parameters.loc["buhlmann_straub", "collective"]
    assert list(result.table.loc[-1, ["buhlmann_straub", "hglm"]]) == pytest.approx([collective] * 2, rel=1e-8)


def test_groups_that_do_not_differ_all_get_the_mean():
    frame = pd.DataFrame({"risk": list("AABB"), "ratio": [1, 3, 3, 1.2], "volume": 1})
    with pytest.warns(gc.GlmcredWarning, match="no more than chance"):
        result = gc.review.equivalence(frame, **COLUMNS)
    np.testing.assert_allclose(result.table.iloc[:, 3:], 2.05)


def test_one_row_a_group_is_compared_at_a_given_kappa():
    frame = panel().groupby("risk").head(1)
    with pytest.raises(gc.ModelError, match="kappa="):
        gc.review.equivalence(frame, **COLUMNS)
    with pytest.warns(gc.GlmcredWarning, match="given kappa only"):
        assert_three_routes(frame, "gamma", 2, kappa=40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "binomial", "prior": "tariff"}, "not equivalent"),
        ({"family": gc.Tweedie()}, "same power"),
        ({"family": gc.NegativeBinomial(2)}, "no conjugate effect"),
        ({"group": ["risk"]}, "one column"),
        ({"kappa": -1}, "kappa"),
    ],
)
def test_what_has_no_equivalent_is_refused(options, message):
    with pytest.raises(gc.ModelError, match=message):
        gc.review.equivalence(panel(), **{**COLUMNS, **options})
