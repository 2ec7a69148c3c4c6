"""On a simulation of its own model, every model's rates average the truth: for groups it has seen, and for new ones."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred import credibility as cr

pytestmark = pytest.mark.filterwarnings("ignore:No row matches a known group")
GROUPS, YEARS = 3000, 4
COUNTS = {"response": "claims", "exposure": "years", "prior": "frequency"}
AMOUNTS = {"period": "year", "response": "amount", "exposure": "years", "prior": "rate"}


@cache
def portfolio(seed):
    """Groups that are seen, and as many that are not, in the same regions. All factors have the mean 1.

    Frequency and claim size both grow as the root of the rate, which is the Tweedie model of power 1.5.
    """
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"risk": np.repeat(range(2 * GROUPS), YEARS), "year": np.tile(range(YEARS), 2 * GROUPS)})
    rows["region"] = rows["risk"] % 600
    scale = rng.choice([1.0, 3.0, 10.0], 2 * GROUPS, p=[0.7, 0.2, 0.1])[rows["risk"]]
    rows["years"] = rng.uniform(1, 3, 2 * GROUPS)[rows["risk"]]
    rows["frequency"], rows["rate"], rows["kind"] = scale, 2000 * scale**2, np.where(rows["year"] % 2, "odd", "even")
    rows["factor"] = rng.gamma(8, 1 / 8, 2 * GROUPS)[rows["risk"]] * rng.gamma(50, 1 / 50, 600)[rows["region"]]
    rows["claims"] = rng.poisson(rows["years"] * scale * rows["factor"])
    claims = rows.loc[rows.index.repeat(rows["claims"]), ["risk", "year"]]
    claims["amount"] = rng.gamma(1, 2000 * scale.repeat(rows["claims"]))
    seen = rows["risk"] < GROUPS
    # Nothing is known of an unseen group, so its true rate is that of the mean factor.
    return rows[seen], claims[claims["risk"] < GROUPS], rows[~seen].assign(factor=1.0)


by_risk = {"group": "risk", **COUNTS}
given_walk = {"between_variance": 0.15, "movement_variance": 0.001, "within_variance": 1}
OF_COUNTS = {
    "buhlmann_straub": partial(cr.buhlmann_straub, **by_risk),
    "hierarchical": partial(cr.hierarchical, groups=["region", "risk"], **COUNTS),
    "bayes": partial(cr.bayes, **by_risk, likelihood="poisson"),
    "limited_fluctuation": partial(cr.limited_fluctuation, **by_risk, volume="years", standard=40),
    "multidimensional": partial(cr.multidimensional, **by_risk, component="kind"),
    "regression": partial(cr.regression, **by_risk, regressors="year"),
    "evolutionary": partial(cr.evolutionary, **by_risk, period="year", **given_walk),
    "state_space": partial(cr.state_space, **by_risk, period="year", **given_walk),
    "experience_rating": partial(cr.experience_rating, **by_risk, period="year", decay=0.7),
}
OF_AMOUNTS = {
    "power 1": partial(cr.experience_rating),
    "cap": partial(cr.experience_rating, cap=10_000, power=1.5),
    "cap and a known collective": partial(cr.experience_rating, cap=10_000, power=1.5, collective=1),
    "cap and weights": partial(cr.experience_rating, cap=5000, power=1.8, weights=[1, 0.5, 0.5]),
    "semilinear": partial(cr.semilinear, cap=10_000, power=1.5),
}


def over_truth(result, rows, prior):
    return (result.predict(rows) @ rows["years"]) / (rows[prior] * rows["factor"] @ rows["years"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::glmcred.GlmcredWarning")
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", OF_COUNTS)
def test_frequencies_average_the_truth(name, seed):
    seen, _, unseen = portfolio(seed)
    result = OF_COUNTS[name](seen)
    assert over_truth(result, seen, "frequency") == pytest.approx(1, abs=0.015)
    assert over_truth(result, unseen, "frequency") == pytest.approx(1, abs=0.04)
    in_new_regions = unseen.assign(region=-1)
    assert over_truth(result, in_new_regions, "frequency") == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", OF_AMOUNTS)
def test_amounts_average_the_truth_among_small_and_large_risks_alike(name, seed):
    seen, claims, unseen = portfolio(seed)
    result = OF_AMOUNTS[name](seen, group="risk", **AMOUNTS, claims=claims)
    for _, rows in seen.groupby("rate"):
        assert over_truth(result, rows, "rate") == pytest.approx(1, abs=0.04)
    assert over_truth(result, unseen, "rate") == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "rules",
    [{"cap": 10_000}, {"cap": 10_000, "share_below_cap": 0.5}, {"split": 5000, "excess_weight": 0.3}, {"cap": "cap"}],
)
@pytest.mark.parametrize("power", [1, 1.5])
def test_rules_for_large_claims_lose_no_premium(rules, power):
    seen, claims, _ = portfolio(0)
    seen = seen.assign(cap=np.sqrt(seen["rate"]) * 100)
    rating = cr.experience_rating(seen, group="risk", **AMOUNTS, claims=claims, power=power, **rules)
    total = claims["amount"].clip(upper=10_000).sum() / 0.5 if "share_below_cap" in rules else claims["amount"].sum()
    assert rating.predict(seen) @ seen["years"] == pytest.approx(total)


def test_a_total_that_leaves_the_claims_gets_a_warning():
    seen, claims, _ = portfolio(0)
    with pytest.warns(gc.GlmcredWarning, match=r"add up to -\d\d\.\d% against the claims"):
        cr.semilinear(seen, group="risk", **AMOUNTS, claims=claims, cap=10_000)
    rising = claims.assign(amount=claims["amount"] * np.array([0.6, 0.9, 1.1, 1.4])[claims["year"]])
    with pytest.warns(gc.GlmcredWarning, match=r"add up to \+\d\d\.\d% against the claims"):
        cr.experience_rating(seen, group="risk", **AMOUNTS, claims=rising, decay=0.5)


def test_lindley_premiums_average_the_truth():
    rng = np.random.default_rng(0)
    theta = 1 / rng.gamma(6, 1 / 5, 60)
    means = 2 / theta - 1 / (1 + theta)
    rows = pd.DataFrame({"risk": np.repeat(range(60), 50)})
    own = theta[rows["risk"]]
    rows["amount"] = rng.gamma(np.where(rng.random(3000) < own / (1 + own), 1, 2), 1 / own)
    result = cr.lindley(rows, group="risk", response="amount", inverted_gamma=(6, 5))
    assert result.table["estimate"].mean() == pytest.approx(means.mean(), rel=0.04)
    many = 1 / rng.gamma(6, 1 / 5, 100_000)
    assert result.predict(pd.DataFrame({"risk": [-1]})).item() == pytest.approx(
        np.mean(2 / many - 1 / (1 + many)), 0.01
    )
