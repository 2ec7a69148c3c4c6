"""Control terms in a spec: at their base they move the level, and at their mix they do not."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from tests.cli.running import fail, succeed, write

pytestmark = pytest.mark.usefixtures("reports")

SPEC = """
policies = {{ file = "policies.csv", exposure = "years", count = "claims", amount = "amount" }}
frequency.terms = ["car", "sex"]
severity.terms = ["car", "sex"]
terms.car = {{ type = "factor" }}
terms.sex = {{ type = "factor", {control} }}
"""


def book(of_men):
    """Men drive most of the fast cars, and their claims are `of_men` times as many and as large."""
    cells = pd.DataFrame(list(product("FM", ["slow", "fast"], [0.9, 1.1] * 5)), columns=["sex", "car", "luck"])
    cells["years"] = np.where((cells["sex"] == "M") == (cells["car"] == "fast"), 3000, 1000)
    cells["claims"] = cells["years"] * np.where(cells["sex"] == "M", of_men, 1) / 10
    size = 1000 * np.where(cells["sex"] == "M", of_men, 1) * np.where(cells["car"] == "fast", 1.5, 1)
    return cells.assign(amount=cells["claims"] * size * cells["luck"])


@pytest.mark.parametrize("base", ["", ', base = "F"', ', base = "M"'])
def test_at_its_mix_the_rates_meet_the_claims_whatever_the_base(tmp_path, base):
    policies = book(1.2)
    assert succeed(*write(tmp_path, SPEC.format(control='control = "mix"' + base), policies=policies)).err == ""
    rates = gc.load_tariff(tmp_path / "out" / "tariff.json").predict(policies.drop(columns="sex"))
    by_car = np.where(policies["car"] == "fast", 1.5, 1)
    np.testing.assert_allclose(rates, by_car * policies["amount"].sum() / (by_car @ policies["years"]), rtol=1e-6)


def test_at_its_base_a_move_beyond_chance_gets_a_warning(tmp_path):
    spec = SPEC.format(control='control = true, base = "M"')
    warnings = " ".join(succeed(*write(tmp_path, spec, policies=book(1.2))).err.split())
    assert "'sex' is held at M, which puts every policy's frequency 9.1% above" in warnings
    assert 'control = "mix"' in warnings
    assert succeed(*write(tmp_path, spec, policies=book(1))).err == ""


def test_any_other_word_is_refused(tmp_path):
    assert 'should be true, false or "mix"' in fail(
        *write(tmp_path, SPEC.format(control='control = "mean"'), policies=book(1))
    )
