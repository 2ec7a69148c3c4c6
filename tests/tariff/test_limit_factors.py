"""Limit and deductible factors, against Werner and Modlin's Basic Ratemaking (2016) and a known lognormal law."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import integrate, stats

import glmcred as gc

LAW = stats.lognorm(1.4, scale=2000)


def grouped(claims, losses):
    """Each claim of a class has the class's mean size, which keeps all sums at the classes' edges."""
    return pd.DataFrame({"loss": np.repeat(np.divide(losses, claims), claims)})


def factors(tariff, column, amounts):
    return tariff.predict(pd.DataFrame({column: amounts})).to_numpy()


def layer(lower, upper):
    return integrate.quad(LAW.sf, lower, upper, limit=200)[0]


@pytest.fixture(scope="module")
def mixed():
    """Losses below their deductible are never reported, and those above their limit are cut there."""
    rng = np.random.default_rng(3)
    claims = pd.DataFrame({"loss": LAW.rvs(400_000, random_state=rng)})
    claims["deductible"] = rng.choice([250, 1000, 5000], len(claims))
    claims["limit"] = rng.choice([10_000, 25_000, 100_000], len(claims))
    claims["loss"] = np.minimum(claims["loss"], claims["limit"])
    return claims[claims["loss"] > claims["deductible"]]


def test_the_increased_limit_factor_of_table_11_3():
    claims = grouped([2324, 1923, 680, 73], [117_629_223, 307_599_929, 222_793_514, 43_047_470])
    tariff = gc.limit_factors(claims, amount="loss", limits=[100_000, 250_000], column="limit")
    assert factors(tariff, "limit", [100_000, 250_000]) == pytest.approx([1, 122_696 / 77_046], abs=2e-5)


def test_the_loss_elimination_ratio_of_table_11_7():
    claims = grouped([3200, 1225, 1187, 1845, 2543], [240_365, 207_588, 463_954, 1_551_938, 11_140_545])
    tariff = gc.deductible_factors(claims, amount="loss", deductibles=[0, 250], column="deductible")
    assert 1 - factors(tariff, "deductible", [250]) == pytest.approx(1_841_703 / 13_604_390, abs=1e-7)


def test_mixed_limits_and_deductibles_give_the_true_limit_factors(mixed):
    limits = [25_000, 10_000, 100_000]
    tariff = gc.limit_factors(mixed, amount="loss", limits=limits, column="limit", deductible="deductible")
    true = [layer(250, limit) / layer(250, 25_000) for limit in limits]
    assert factors(tariff, "limit", limits) == pytest.approx(true, rel=0.01)
    assert "above 250" in tariff.steps[0]
    assert tariff.base_rate == 1


def test_mixed_limits_and_deductibles_give_the_true_deductible_factors(mixed):
    deductibles = [1000, 250, 2500, 5000]
    arguments = {"amount": "loss", "deductibles": deductibles, "column": "deductible", "limit": "limit"}
    tariff = gc.deductible_factors(pl.from_pandas(mixed), **arguments)
    true = [layer(deductible, 100_000) / layer(1000, 100_000) for deductible in deductibles]
    assert factors(tariff, "deductible", deductibles) == pytest.approx(true, rel=0.01)
    assert "up to 100,000" in tariff.steps[0]


def test_the_factors_multiply_a_tariff_and_are_saved_with_it(mixed, tmp_path):
    claims = mixed.assign(limit=np.inf)
    tariff = gc.limit_factors(claims, amount="loss", limits=[5000, 8000.5], column="limit")
    expected = np.minimum(claims["loss"], 8000.5).mean() / np.minimum(claims["loss"], 5000).mean()
    (tariff * tariff).save(tmp_path / "limits.csv")
    assert factors(gc.load_tariff(tmp_path / "limits.csv"), "limit", [8000.5]) == pytest.approx(expected**2)


def test_what_the_claims_cannot_show_is_refused(mixed):
    with pytest.raises(gc.DataError, match="limit in 'limit' above 100,000"):
        gc.limit_factors(mixed, amount="loss", limits=[10_000, 250_000], column="limit")
    with pytest.raises(gc.DataError, match="deductible in 'deductible' below 250"):
        gc.deductible_factors(mixed, amount="loss", deductibles=[250, 0], column="deductible")
    small = pd.DataFrame({"loss": [100, 100, 40], "limit": [100, 100, 500]})
    with pytest.raises(gc.DataError, match="goes on beyond 100"):
        gc.limit_factors(small, amount="loss", limits=[100, 500], column="limit")
    apart = pd.DataFrame({"loss": [150, 900, 800], "deductible": [100, 500, 500]})
    with pytest.raises(gc.DataError, match="goes on beyond 150"):
        gc.deductible_factors(apart, amount="loss", deductibles=[100, 500], column="deductible")


@pytest.mark.parametrize(
    ("changes", "limits", "message"),
    [
        ({"limit": [500, None]}, [100], "missing value in 'limit'.*inf"),
        ({"loss": [50, -1]}, [100], "negative amount in 'loss'"),
        ({"Limit": 100}, [100], "have 'Limit', but no 'limit'"),
        ({}, [100, 100], "each only once"),
        ({}, 100, "takes a list"),
        ({}, [0, 100], "not above the lowest deductible"),
    ],
)
def test_bad_input_is_named(changes, limits, message):
    claims = pd.DataFrame({"loss": [50, 200]}).assign(**changes)
    with pytest.raises((gc.DataError, gc.ModelError), match=message):
        gc.limit_factors(claims, amount="loss", limits=limits, column="limit")


def test_a_thin_layer_and_amounts_net_of_the_deductible_get_a_warning(mixed):
    claims = pd.DataFrame({"loss": [50] * 40 + [300] * 3})
    with pytest.warns(gc.GlmcredWarning, match="Only 3 claims reach above 100"):
        gc.limit_factors(claims, amount="loss", limits=[100, 500], column="limit")
    net = mixed.assign(loss=mixed["loss"] - mixed["deductible"])
    with pytest.warns(gc.GlmcredWarning, match="add the deductible"):
        gc.deductible_factors(net, amount="loss", deductibles=[250, 1000], column="deductible")
