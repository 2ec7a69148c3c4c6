import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import glmcred as gc
from glmcred.review.factors.association import association
from glmcred.review.factors.importance import importance, rates_across, sampled
from glmcred.review.factors.left_out import NOTABLE_GAIN, rank_left_out
from glmcred.review.validation.experience import Target, rated_experience
from glmcred.review.validation.segments import segment
from glmcred.tariff.core.record import named_tables_of
from tests.review.portfolios import motor


def tables_for(policies, rates, terms):
    return named_tables_of(gc.GLM("gamma", response="rate", terms=terms).fit(policies.assign(rate=rates)).tariff())


def test_importance_is_the_share_of_the_premium_that_a_table_moves():
    policies = pd.DataFrame({"a": list("xxyy") * 2, "b": list("uvuv") * 2})
    tables = tables_for(policies, np.array([1, 1.1, 3, 3.3] * 2) * np.repeat([0.9, 1.1], 4), ["b", "a"])
    found = importance(tables, policies, np.ones(8))
    assert list(found.index) == ["a", "b"]
    assert_allclose(found, [[0.5, 0.5, 1.5], [0.05 / 1.05, 1 / 1.05, 1.1 / 1.05]], rtol=1e-6)


def test_a_sample_of_many_rows_keeps_the_shares_of_exposure():
    policies = pd.DataFrame({"kind": np.resize([0, 1, 2], 300_000)})
    rows, weight = sampled(policies, np.resize([0, 1.0, 3.0], 300_000), ["kind"])
    assert_allclose(np.bincount(rows["kind"], weight) / weight.sum(), [0, 0.25, 0.75], atol=0.005)


def test_a_controls_levels_differ_through_the_factors_that_they_go_with(data):
    policies = data.assign(sex=np.where(data["area"] == "D", "m", "f"), young=data["age"] < 30)
    rates = policies["area"].map({"A": 1, "B": 1, "C": 1, "D": 2.0}) * np.where(policies["young"], 1.5, 1)
    tables = tables_for(pd.concat([policies] * 2), np.append(0.9 * rates, 1.1 * rates), ["area", "young"])
    volume = policies["years"].to_numpy()
    totals, through = rates_across(segment(policies, "sex", volume, ()), tables, policies, volume)
    means = (rates * volume).groupby(policies["sex"]).sum() / policies.groupby("sex")["years"].sum()
    assert_allclose(totals["mean_rate"], means / np.average(rates, weights=volume), rtol=1e-6)
    assert through["area"]["m"] / through["area"]["f"] == pytest.approx(2, rel=1e-6)
    assert_allclose(through["young"], 1, atol=0.02)


def test_association_is_cramers_v_and_many_levels_do_not_look_associated(data):
    policies = data.assign(zone=np.where(data["fleet"] < 20, "A", data["area"]), tag=data.index % 400)
    volume = np.ones(len(data))
    cuts = {column: segment(policies.astype(str), column, volume, ()) for column in ("area", "zone", "tag")}
    found = association(cuts, volume)
    expected = stats.contingency.association(pd.crosstab(policies["area"], policies["zone"]).to_numpy())
    assert found.iloc[0].tolist() == ["area", "zone", pytest.approx(expected, abs=1e-3)]
    assert found["cramers_v"].iloc[1:].max() < 0.1


def measures(policies, counts, amounts=None):
    found = {"counts": rated_experience(policies, counts, Target("claims", None, "years"))[1]}
    if amounts is not None:
        found["amounts"] = rated_experience(policies, amounts, Target("amount", None, "years"))[1]
    return found


def test_the_gain_is_twice_the_rise_in_the_likelihood_of_a_gamma_effect():
    claims = np.array([10, 25, 18, 40, 7])
    policies = pd.DataFrame({"zone": np.repeat(list("abcde"), 1000), "years": 1.0, "rate": 0.02})
    policies["claims"] = (np.arange(5000) % 1000 < np.repeat(claims, 1000)) * 1.0
    ranked = rank_left_out(policies, measures(policies, "rate"), ["zone"]).columns
    # A total of claims of 0 or 1 has a variance of 1 - 0.02 times its mean.
    actual, mean, effect = claims[:, None] / 0.98, 20 / 0.98, np.linspace(0.001, 6, 3000)

    def loss(kappa):
        likelihood = effect**actual * np.exp(-mean * (effect - 1)) * stats.gamma.pdf(effect, kappa, scale=1 / kappa)
        return -np.log(np.trapezoid(likelihood, effect)).sum()

    assert ranked["gain"]["zone"] == pytest.approx(-2 * optimize.minimize_scalar(loss, bounds=(1, 50)).fun, rel=0.002)


def test_real_effects_lead_and_neither_many_levels_nor_one_huge_claim_does():
    policies = motor(30_000).assign(
        key=lambda rows: rows.index.astype(str), tag=lambda rows: (rows.index % 3000).astype(str)
    )
    rng = np.random.default_rng(1)
    policies["garage"] = rng.random(len(policies)) < 0.5
    crossed = (policies["area"] == "D") & (policies["age"] > 60)
    policies["claims"] = rng.poisson(0.3 * policies["years"] * np.where(policies["garage"], 0.8, 1) * (1 + crossed))
    policies["amount"] = rng.gamma(2 * policies["claims"], 500) * np.where(policies["value"] > 13_000, 1.6, 1)
    policies.loc[policies["claims"].idxmax(), "amount"] = 120_000
    rates = policies["years"] * 0 + 0.3
    ranked = rank_left_out(
        policies, measures(policies, rates, rates), ["year", "tag", "key", "garage", "value"], ["area", "age", "fleet"]
    )
    notable = ranked.columns[ranked.columns["gain"] > NOTABLE_GAIN]
    assert notable["measure"].to_dict() == {"garage": "counts", "value": "amounts"}
    assert "key" not in ranked.columns.index
    assert list(ranked.pairs.index[ranked.pairs["gain"] > NOTABLE_GAIN]) == [("area", "age")]
    assert ranked.actual_vs_expected["garage"]["actual"].sum() == policies["claims"].sum()
