"""[tariff] simplify, against `Tariff.simplify` and beside the other adjustments."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from tests.cli.running import fail, succeed, write

SPEC = """
policies = { file = "policies.csv", exposure = "years", count = "claims" }
terms.age = { type = "smooth", monotone = "decreasing" }
terms.colour = { type = "factor" }
frequency.terms = ["age", "colour"]
[tariff]
"""


@pytest.fixture(scope="module")
def policies():
    cells = pd.DataFrame({"age": np.repeat(np.arange(18, 78), 2), "colour": ["red", "blue"] * 60, "years": 5_000.0})
    return cells.assign(claims=np.round(500 * (1 + 2 * np.exp((18 - cells["age"]) / 8))))


def tariff_of(folder, policies, section):
    succeed(*write(folder, SPEC + section, policies=policies))
    return gc.load_tariff(folder / "out" / "tariff.json")


def test_it_is_the_librarys_and_the_report_says_what_it_did(tmp_path, policies):
    whole = tariff_of(tmp_path, policies, "")
    simpler = tariff_of(tmp_path, policies, "simplify = 0.03")
    expected = whole.simplify(policies, 0.03, exposure="years")
    np.testing.assert_allclose(simpler.predict(policies), expected.predict(policies), rtol=1e-12)
    largest = max(simpler.predict(policies) / whole.predict(policies) - 1, key=abs)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert f"from 62 rows to {len(simpler.relativities())}" in report
    assert f"largest change of any policy {largest:+.1%}" in report


def test_overrides_and_caps_come_after_it_and_keep_their_bands(tmp_path, policies, reports):
    section = 'simplify = 0.03\noverride.age = { "[60, 61)" = 0.5 }\ncap.colour = { upper = 1.1 }\nrebase.age = 50'
    with_turn = SPEC.replace(', monotone = "decreasing"', "")
    succeed(*write(tmp_path, with_turn + section, policies=policies))
    tariff = gc.load_tariff(tmp_path / "out" / "tariff.json")
    table = tariff.relativities()
    assert len(table) < 20 and tariff.columns == ("age", "colour")
    assert table.loc[table["relativity"] == 0.5, "level"].tolist() == ["[60, 61)"]
    assert tariff.predict(pd.DataFrame({"age": [50], "colour": "red"}))[0] == pytest.approx(tariff.base_rate)


def test_a_tolerance_in_per_cent_is_refused(tmp_path, policies):
    assert "simplify" in fail(*write(tmp_path, SPEC + "simplify = 3", policies=policies))
