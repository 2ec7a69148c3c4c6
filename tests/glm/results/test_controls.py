"""Control terms that are held at the portfolio's mix, and what a control at its base does to the level."""

from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.glm.details import FitDetails
from tests.glm.portfolios import AMOUNTS, COUNTS, PREMIUMS, simulated

# Men claim twice as often as women, and drive most of the fast cars, which are no worse in themselves.
CELLS = pd.DataFrame({"sex": list("FFMM"), "car": ["slow", "fast"] * 2, "years": [3000, 1000, 1000, 5000]})
CELLS["claims"] = CELLS["years"] * np.where(CELLS["sex"] == "M", 0.2, 0.1)


@pytest.fixture(scope="module")
def policies():
    return simulated(3000)


@pytest.mark.parametrize("base", [None, "F", "M"])
def test_no_other_factor_stands_in_for_a_control_at_its_mix(base):
    fit = gc.GLM("poisson", terms=["car", gc.Factor("sex", base=base, control="mix")], **COUNTS).fit(CELLS)
    tariff = fit.tariff()
    assert tariff.columns == ("car",)
    np.testing.assert_allclose(tariff.predict(CELLS), 0.4 * 0.1 + 0.6 * 0.2)
    np.testing.assert_allclose(fit.predict(CELLS), [0.1, 0.1, 0.2, 0.2])
    assert "Held the control term 'sex' at the portfolio's mix." in tariff.steps


@pytest.mark.parametrize(
    "control",
    [
        gc.Bands("age", [25, 40], base=30, control=True),
        gc.Spline("age", 3, base=30, control=True),
        gc.Smooth("age", base=30, control=True),
        gc.Linear("age", log=True, base=30, control=True),
    ],
    ids=lambda term: type(term).__name__,
)
@pytest.mark.parametrize(("family", "columns"), [("poisson", COUNTS), ("gamma", AMOUNTS), (gc.Tweedie(1.5), PREMIUMS)])
def test_the_mix_is_the_tariff_at_the_base_balanced_to_the_claims(policies, control, family, columns):
    others = ["fuel", gc.Linear("value", log=True), gc.RandomEffect("fleet", kappa=20)]
    at_base = gc.GLM(family, terms=[*others, control], prior="tariff", **columns)
    at_mix = replace(at_base, terms=[*others, replace(control, control="mix", base=None)]).fit(policies)
    rates = at_base.fit(policies).tariff().predict(policies)
    expected = rates * policies[columns["response"]].sum() / (rates @ policies[columns["exposure"]])
    np.testing.assert_allclose(at_mix.tariff().predict(policies), expected, rtol=1e-5)
    np.testing.assert_allclose(FitDetails(at_mix).at_mix.predict(policies), expected, rtol=1e-5)


def test_a_control_at_its_base_still_moves_the_level_beside_one_at_its_mix():
    years = pd.concat([CELLS.assign(year=1), CELLS.assign(year=2, claims=1.5 * CELLS["claims"])])
    terms = ["car", gc.Factor("sex", control="mix"), gc.Factor("year", base=2, control=True)]
    for data in (years, duckdb.from_df(years)):
        np.testing.assert_allclose(gc.GLM("poisson", terms=terms, **COUNTS).fit(data).tariff().predict(CELLS), 0.24)


def test_a_level_without_claims_counts_in_the_mix():
    cells = pd.concat([CELLS, pd.DataFrame({"sex": ["X"], "car": "slow", "years": 6000, "claims": 0})])
    with pytest.warns(gc.GlmcredWarning, match="no claims"):
        fit = gc.GLM("poisson", terms=["car", gc.Factor("sex", control="mix")], **COUNTS).fit(cells)
    np.testing.assert_allclose(fit.tariff().predict(cells), 1600 / 16_000)


def test_the_move_of_a_control_at_its_base_and_its_test():
    cells = pd.DataFrame({"year": [1, 2], "years": 1000, "claims": [100, 130]})
    fit = gc.GLM("poisson", terms=[gc.Factor("year", base=2, control=True)], **COUNTS).fit(cells)
    (move,) = FitDetails(fit).level_moves
    assert (move.column, move.held_at, move.factor) == ("year", "2", pytest.approx(130 / 115))
    # With two levels it is the test of their one contrast, on another scale.
    assert move.p_value == pytest.approx(fit.coefficients["p_value"].iloc[1], rel=0.4)


def test_control_takes_no_other_word():
    with pytest.raises(gc.ModelError, match="or \"mix\", not 'mean'"):
        gc.Factor("sex", control="mean")
