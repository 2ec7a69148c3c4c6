"""Faults that lay between two features, each on a book without noise whose right rates are worked by hand."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.errors import diverted_warnings
from tests.cli.running import succeed, write

POLICIES = pd.DataFrame(
    {"area": list("AB") * 4, "has_theft": [True] * 4 + [False] * 4, "year": 2025}
    | {"damage": [300, 500, 100, 300] * 2, "theft": [40, 90, 60, 110, 0, 0, 0, 0]}
)
"""Damage costs 200 in A and 400 in B; theft 50 and 100."""
TERMS = 'policies.file = "policies.csv"\nterms.area.type = "factor"\n'
MODEL = 'pure_premium = { power = 1.5, terms = ["area"] }\n'
COVERS = 'covers.damage.amount = "damage"\ncovers.theft = { amount = "theft", when = "has_theft" }\n'
MANUAL = "Factor,damage,theft\nBase rate,200,50\n\narea,Relativity\nA,1\nB,2\n"


@pytest.fixture
def run(tmp_path):
    def run(text, policies=POLICIES, **files):
        with diverted_warnings():
            return gc.run_spec(write(tmp_path, text, policies=policies, **files)[1])

    return run


def test_a_typed_manual_charges_an_optional_cover_only_to_those_who_have_it(run):
    tariff = run(TERMS + MODEL + COVERS + 'current.file = "manual.csv"\ntariff.change = 0.1', manual=MANUAL).tariff
    np.testing.assert_allclose(tariff.predict(POLICIES), 1.1 * np.array([250, 500] * 2 + [200, 400] * 2))


def test_so_it_does_when_two_tariffs_are_compared_on_a_specs_claims(run, tmp_path):
    run(TERMS + MODEL + COVERS, manual=MANUAL).tariff.save(tmp_path / "new.json")
    compared = succeed("compare", tmp_path / "manual.csv", tmp_path / "new.json", tmp_path / "spec.toml")
    assert "change in level is +0.0%" in compared.out


@pytest.mark.parametrize(
    "source", [MODEL + 'current.file = "old.json"\n', MODEL.replace("}", ', prior = "old.json" }')]
)
def test_a_change_starts_from_the_rates_that_last_years_limit_has_led_to(run, tmp_path, source):
    head = TERMS + 'policies.amount = "damage"\n'
    limit = 'tariff.limit_change = { column = "premium", up = 0.1 }\n'
    last_year = POLICIES.assign(premium=[100.0, 400] * 4)
    old = run(head + MODEL + limit, last_year).tariff
    old.save(tmp_path / "old.json")
    this_year = last_year.assign(premium=old.predict(last_year))
    np.testing.assert_allclose(this_year["premium"], [110, 400] * 4)

    review = run(head + source + limit + "tariff.change = 0.02", this_year)
    in_area_b = 1.02 * 510 - 121
    np.testing.assert_allclose(review.tariff.predict(this_year), [121, in_area_b] * 4)
    # New business paid 200 and 400 last year, and met no limit.
    assert review.indication["new_business_change"]["all"] == pytest.approx(in_area_b / 400 - 1)


def test_experience_rating_keeps_the_trend_of_the_level(run):
    history = pd.DataFrame({"fleet": list("aabb"), "year": [2024, 2025] * 2, "amount": [140.0, 160, 40, 60]})
    text = 'policies = { file = "policies.csv", year = "year", amount = "amount" }\n'
    text += "pure_premium = { power = 1.5, terms = [] }\n"
    tariff = run(text + "level = { effective = 2026-01-01, trend = 0.1 }", history).tariff
    assert tariff.predict(history)[0] > 120

    def mean_modification(**rules):
        with diverted_warnings():
            columns = {"group": "fleet", "period": "year", "response": "amount"}
            return (
                gc.credibility.experience_rating(history, prior=tariff, **columns, **rules).table["modification"].mean()
            )

    assert mean_modification() == pytest.approx(1)
    assert mean_modification(balance="actual") == pytest.approx(100 / tariff.predict(history)[0])


def test_a_premium_is_not_offered_as_a_factor_that_the_model_leaves_out(run, tmp_path):
    policies = POLICIES.assign(theft_premium=POLICIES["theft"], colour=list("rrggbbww"))
    run(TERMS + 'policies.amount = "damage"\n' + MODEL, policies).save(tmp_path / "out")
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "colour" in report
    assert "theft_premium" not in report
