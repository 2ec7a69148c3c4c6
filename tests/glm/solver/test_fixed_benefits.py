"""Claims that all cost the same leave no dispersion to weigh levels by."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc


@pytest.mark.parametrize("family", ["gamma", "normal"])
@pytest.mark.parametrize("columns", [["plan"], ["plan", "age", "employer"]])
def test_shrunk_tables_come_out_flat(family, columns):
    row = pd.Series(range(240))
    data = pd.DataFrame({"plan": (row % 2).astype(str), "age": row % 23, "employer": (row % 37).astype(str)})
    data = data.assign(claims=1 + row % 3, amount=500 * (1 + row % 3))
    fit = gc.GLM(family, response="amount", exposure="claims", terms=[gc.Auto(columns)]).fit(data)
    np.testing.assert_allclose(fit.predict(data), 500, rtol=1e-12)


@pytest.mark.parametrize("family", ["gamma", "normal", gc.Tweedie(1.5)])
def test_rounding_errors_give_a_random_effect_no_variance(family):
    for rows in range(200, 420, 11):
        row, benefit = pd.Series(range(rows)), 437.3 + rows
        data = pd.DataFrame({"plan": (row % 2).astype(str), "employer": (row % 37).astype(str), "claims": 1 + row % 3})
        model = gc.GLM(family, response="amount", exposure="claims", terms=["plan", gc.RandomEffect("employer")])
        with pytest.warns(gc.GlmcredWarning, match="'employer' is estimated at 0"):
            fit = model.fit(data.assign(amount=benefit * data["claims"]))
        np.testing.assert_allclose(fit.predict(data), benefit, rtol=1e-12)
