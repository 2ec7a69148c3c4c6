"""The rate manual that is printed: a reader who follows it gets the tariff's rates."""

import datetime
import math
from dataclasses import replace

import pandas as pd
import pytest

import glmcred as gc
from tests.review.browser import opened

HOSTILE = "<script>alert(1)</script>"
TYPED = f"""Factor,Fire,Theft
Base rate,300,80

area,Fire,Theft
A,1,1
{HOSTILE},1.2,2.125

sum (interpolated),Relativity
100k,1
1M,1.9

use x age,<21,21-70,71+
private,2,1,1.25
trade,2.5,1.1,1.5

Expense loading,1.25
Policy fee,25
Minimum premium,100
"""


@pytest.fixture
def tariff(tmp_path):
    (tmp_path / "typed.csv").write_text(TYPED, encoding="utf-8")
    return gc.load_tariff(tmp_path / "typed.csv").with_rounding(0.05)


def cells(page, selector):
    return [row.locator("td, th").all_inner_texts() for row in page.locator(f"{selector} tr").all()]


@pytest.mark.slow
def test_the_manual_has_its_rules_its_tables_and_a_quote_that_adds_up(tariff, tmp_path):
    tariff.save(tmp_path / "manual.html", title=f"Motor {HOSTILE}", effective=datetime.date(2026, 4, 1))
    with opened(tmp_path / "manual.html") as page:
        text = page.inner_text("body")
        rules = page.locator("ol li").all_inner_texts()
        area, grid = cells(page, "#table-4 + table"), cells(page, "#table-3 + table")
        policy, working = dict(cells(page, "#policy")[1:]), cells(page, "#working")[1:]
    assert f"Motor {HOSTILE}" in text
    assert "Effective from 2026-04-01" in text
    assert [rule.split()[0] for rule in rules] == ["For", "Add", "Add", "Raise", "Round", "The"]
    assert area == [["area", "Relativity"], ["A", "1.000"], [HOSTILE, "2.125"]]
    assert grid[0] == ["use \\ age", "under 21", "21 to under 71", "71 and over"]
    assert grid[2] == ["trade", "2.50", "1.10", "1.50"]
    theft = [step for step, _, _ in working].index("Base rate of Theft")
    factors = [
        [float(each[2:]) for _, each, _ in part if each[:1] == "\u00d7"] for part in (working[:theft], working[theft:])
    ]
    by_hand = 300 * math.prod(factors[0]) + 80 * math.prod(factors[1]) + 25
    assert by_hand > 1.25 * 380 + 26
    assert float(working[-1][2].replace(",", "")) == pytest.approx(by_hand, abs=0.03)
    assert tariff.predict(pd.DataFrame([policy])).item() == pytest.approx(by_hand, abs=0.03)


def test_a_fitted_tariff_prints_every_level_and_no_diagnostics(tmp_path):
    fleets = [f"F{number}" for number in range(300)]
    cars = pd.DataFrame({"fleet": fleets * 2, "power": range(1, 601), "claims": [0, 1, 5] * 200, "years": 77.7})
    terms = [gc.RandomEffect("fleet", kappa=3), gc.Linear("power", log=True)]
    tariff = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(cars).tariff()
    replace(tariff, provenance={"effective": "2027-01-01"}).save(tmp_path / "fleet_rates.html")
    page = (tmp_path / "fleet_rates.html").read_text(encoding="utf-8")
    assert all(f"<td>{fleet}</td>" in page for fleet in fleets)
    for words in ("<h1>fleet rates</h1>", "2027-01-01", "Any other", "to the power of", "6 decimals"):
        assert words in page
    assert "155.4" not in page
    assert "credib" not in page.lower()


def test_the_manuals_options_are_checked(tariff, tmp_path):
    with pytest.raises(gc.ModelError, match="effective must be a date"):
        tariff.save(tmp_path / "manual.html", effective="next April")
    with pytest.raises(gc.ModelError, match=r"title is an option for \.html"):
        tariff.save(tmp_path / "rates.csv", title="Motor")
