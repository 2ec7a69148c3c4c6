import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.pricing.portfolio.leaks import warn_of_leaks

ROWS = 5000


@pytest.fixture(scope="module")
def portfolio():
    """Rating factors, however strong, and then columns that are made from the claims."""
    random = np.random.default_rng(0)
    fleet, covered = random.random(ROWS) < 0.03, random.random(ROWS) < 0.7
    score = random.lognormal(0, 0.8, ROWS)
    claims = random.poisson(0.1 * covered * score * np.where(fleet, 100, 1))
    amount = random.gamma(2 * claims, 700)
    factors = {"fleet": fleet & covered, "covered": covered, "score": score, "key": np.arange(ROWS).astype(str)}
    leaks = {
        "had one": np.where(claims > 0, "yes", "no"),
        "reported": claims + (random.random(ROWS) < 0.02),
        "injuries": random.binomial(claims, 0.2),
        "mean size": amount / np.where(claims > 0, claims, np.nan),
        "profit": 200 * score - amount,
        "claim number": [f"C{row}" if count else None for row, count in enumerate(claims)],
    }
    return pd.DataFrame(factors | leaks | {"claims": claims, "amount": amount})


@pytest.mark.parametrize("column", ["had one", "reported", "injuries", "mean size", "profit", "claim number"])
def test_a_column_made_from_the_claims_is_named(portfolio, column):
    with pytest.warns(gc.GlmcredWarning, match=f"'{column}' gives away the response") as caught:
        warn_of_leaks(portfolio, ["fleet", "covered", "score", "key", column], "claims", "amount")
    assert len(caught) == 1


@pytest.mark.parametrize("scale", [np.log, lambda amount: np.where(amount > 2000, "large", "small")])
def test_among_claims_alone_only_a_measure_of_their_size_is_named(portfolio, scale):
    claims = portfolio[portfolio["claims"] > 0]
    with pytest.warns(gc.GlmcredWarning, match="'size' gives away .* by their size") as caught:
        warn_of_leaks(claims.assign(size=scale(claims["amount"])), ["fleet", "score", "size"], "claims", "amount")
    assert len(caught) == 1
