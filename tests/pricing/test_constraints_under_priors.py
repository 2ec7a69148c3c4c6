"""In a second year, `monotone` binds the finished table, and a warning gives the finished figure of `fixed`."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from tests.cli.running import succeed, write

pytestmark = pytest.mark.usefixtures("reports")

CLASSES = pd.DataFrame({"malus": [1, 2, 3, 4]})
SPEC = """
policies = {{ file = "policies.csv", exposure = "years", count = "claims", amount = "amount" }}
terms.malus = {{ type = "bands", edges = [2, 3, 4], base = 1{constraint} }}
frequency = {{ terms = ["malus"]{frequency} }}
severity = {{ terms = ["malus"]{severity} }}
"""


def book(counts, sizes):
    cells = CLASSES.assign(years=10_000.0, claims=np.round(1_000 * np.array(counts)), size=sizes)
    rows = pd.concat([cells.assign(luck=luck) for luck in (0.98, 1.02) * 3])
    return rows.assign(amount=rows["claims"] * 1_000 * rows["size"] * rows["luck"])


@pytest.fixture
def second_year(tmp_path):
    """A function from a constraint to the warnings and the finished relativities."""
    (tmp_path / "old").mkdir()
    spec = SPEC.format(constraint="", frequency="", severity="")
    succeed(*write(tmp_path / "old", spec, policies=book([1, 1.5, 2.2, 3], [1, 1.2, 1.4, 1.6])))
    priors = {model: f', prior = "old/out/{model}.json"' for model in ("frequency", "severity")}

    def review(constraint):
        policies = book([1, 1.1, 1.2, 1.5], [1, 1.1, 1, 1.1])
        run = succeed(*write(tmp_path, SPEC.format(constraint=constraint, **priors), policies=policies))
        rates = gc.load_tariff(tmp_path / "out" / "tariff.json").predict(CLASSES).to_numpy()
        return " ".join(run.err.split()), rates / rates[0]

    return review


def test_a_monotone_table_flattens_in_both_models(second_year):
    warnings, relativities = second_year(', monotone = "increasing"')
    pooled = (1.1 * 1.1 + 1.2 * 1) / (1.1 + 1.2)
    np.testing.assert_allclose(relativities, [1, 1.1 * pooled, 1.2 * pooled, 1.5 * 1.1], rtol=1e-6)
    assert "monoton" not in warnings and "increasing" not in warnings


def test_the_finished_figure_of_a_fixed_relativity_counts_both_priors(second_year):
    warnings, relativities = second_year(", fixed = { 2 = 0.9 }")
    assert relativities[1] == pytest.approx(0.9 * 1.5 * 1.2)
    assert warnings.count("is fixed at") == 1
    assert "'[2, 3)' is fixed at 0.9 and comes to 1.62." in warnings
    assert 'write fixed = { "[2, 3)" = 0.5 }' in warnings
    assert second_year(', fixed = { "[2, 3)" = 0.5 }')[1][1] == pytest.approx(0.9)
