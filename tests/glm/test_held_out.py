"""Held-out Poisson deviances on four real portfolios, against fits with explicit sparse matrices."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import glmcred as gc
from tests.glm.real_portfolios import SPLITS

pytestmark = pytest.mark.slow


def held_out(split, effects):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'.*' has unseen groups|The response is overdispersed")
        fit = gc.GLM("poisson", response="claims", exposure="years", terms=[*split.terms, *effects]).fit(split.train)
        claims, expected = split.test["claims"], fit.predict(split.test) * split.test["years"]
    return fit, 2 * float(np.sum(special.xlogy(claims, claims / expected) - claims + expected))


@pytest.mark.parametrize(
    ("name", "without", "conjugate", "variances"),
    [
        ("beMTPL97", 17_627.8, 17_554.8, [0.0384]),
        ("pg17", 11_732.7, 11_708.0, [0.0045, 0.026, 0.041]),
        ("fremotor2", 42_291.4, 37_693.5, [0.164, 1.102]),
        ("Wisconsin", 3_044.7, 1_574.2, [1.214]),
    ],
)
def test_conjugate_effects(name, without, conjugate, variances):
    split = SPLITS[name]()
    fit, deviance = held_out(split, split.effects)
    assert_allclose([held_out(split, [])[1], deviance], [without, conjugate], rtol=0.0005)
    # The variances are recorded to as few as two digits.
    assert_allclose(fit.variances, variances, rtol=0.02)


def test_normal_effects_suit_wisconsins_heavy_tail():
    assert held_out(SPLITS["Wisconsin"](), [gc.RandomEffect("PolicyNum", distribution="normal")])[1] <= 1_520
