"""A run's one list of warnings, the slips in a spec that it questions, and what becomes of a run afterwards."""

import html
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.pricing.portfolio import sources
from tests.cli.running import succeed, write

POLICIES = pd.DataFrame({"area": ["A", "B"] * 3, "years": 100.0, "year": 2024, "claims": [10, 20, 12, 18, 8, 22]})
POLICIES["paid"] = [9e3, 2e4, 13e3, 19e3, 8e3, 21e3]
HEAD = """
policies = { file = "policies.csv", exposure = "years", exposure_unit = "years", count = "claims", amount = "paid" }
terms.area = { type = "factor" }
"""
MODELS = 'frequency.terms = ["area"]\nseverity.terms = []\n'


@pytest.fixture
def run(tmp_path):
    return lambda text: gc.run_spec(write(tmp_path, text)[1], POLICIES)


def test_the_console_the_report_and_the_workbook_list_the_same_warnings_most_money_first(tmp_path):
    text = HEAD + MODELS + 'current.column = "premium"\ntariff = { fees = { policy = 0.5 }, loadings = { tax = 4 } }'
    arguments = write(tmp_path, text, policies=POLICIES.assign(premium=100.0))
    shown = [line.removeprefix("Warning: ") for line in succeed(*arguments).err.splitlines()]
    # They concern the whole premium of 360,000, a rise of 300,300, and no known amount.
    places = [next(n for n, line in enumerate(shown) if words in line) for words in ("'tax'", "very large", "'policy'")]
    assert places == sorted(places)
    with pytest.warns(gc.GlmcredWarning) as caught:
        assert gc.run_spec(arguments[1]).warnings == shown
    assert [str(each.message) for each in caught] == shown
    sheet = pd.read_excel(tmp_path / "out" / "tariff.xlsx", "Warnings", header=None, engine="calamine")
    assert [cell for cell in sheet.to_numpy().ravel() if cell in shown] == shown
    page = html.unescape(re.sub("<[^>]*>", "", (tmp_path / "out" / "report.html").read_text(encoding="utf-8")))
    assert all(line in page for line in shown)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tariff.loadings = { expenses = 0.25 }", "'expenses' multiplies every rate by 0.25"),
        ("tariff.loadings = { expenses = 25 }", "'expenses' multiplies every rate by 25"),
        ("tariff.trend = { rate = 0.03, years = 18 }", "for 18 years"),
        ("tariff.trend = { rate = 0.3, years = 1 }", "30% a year"),
        ("tariff.rebalance = 1.03", "from 90,000.00 to 1.03"),
        ("tariff.rebalance = 90", "take the premium from"),
        ("tariff.fees = { tax = 0.12 }", "fee 'tax' is 0.12"),
        ("tariff.cap = { area = { upper = 150 } }", "write 1.5"),
        ('index = { column = "year", factors = { 2024 = 103 } }', "amounts of 2024 by 103"),
        ('index = { column = "year", factors = { 2024 = 0.03 } }', "amounts of 2024 by 0.03"),
    ],
)
def test_a_likely_slip_is_questioned_once(run, text, message):
    with pytest.warns(gc.GlmcredWarning, match=message):
        assert len(run(HEAD + MODELS + text).warnings) == 1


def test_usual_figures_are_not_questioned(run):
    usual = "tariff = { loadings = { expenses = 1.6, discount = 0.9 }, trend = { rate = 0.08, years = 2.5 } }"
    assert not run(HEAD + MODELS + usual).warnings
    assert not run(HEAD + 'frequency.terms = []\ntariff.loadings = { "mean claim" = 2000 }').warnings


def test_rebalance_1_is_not_taken_for_a_total(run):
    with pytest.raises(gc.ModelError, match="write true"):
        run(HEAD + MODELS + "tariff.rebalance = 1")


@pytest.mark.parametrize("name", ["चोरी", "อัคคีภัย", "de\u0301ga\u0302t"])
def test_a_cover_may_be_named_with_vowel_signs_and_accents(run, name):
    result = run(f'{HEAD}{MODELS}[covers."{name}"]\ncount = "claims"\namount = "paid"\n')
    assert result.tariff.cover(name).predict(POLICIES[:2]).tolist() == pytest.approx([100, 200])


@pytest.mark.parametrize("in_memory", [True, False])
def test_a_run_comes_back_from_a_worker_whole(tmp_path, monkeypatch, in_memory):
    POLICIES.to_parquet(tmp_path / "policies.parquet")
    if not in_memory:
        monkeypatch.setattr(sources, "MOST_VALUES", 0)
        monkeypatch.setattr(sources, "MOST_OF_FOLDER", 0)
    spec = write(tmp_path, HEAD.replace(".csv", ".parquet") + MODELS)[1]
    copy = pickle.loads(pickle.dumps(gc.run_spec(spec)))
    copy.save(tmp_path / "out")
    for tariff in (copy.tariff, gc.load_tariff(tmp_path / "out" / "tariff.xlsx")):
        np.testing.assert_allclose(tariff.predict(POLICIES[:2]), [100, 200])


@pytest.mark.usefixtures("reports")
def test_the_model_files_of_the_replaced_run_go_and_no_others(tmp_path):
    out = tmp_path / "out"
    succeed(*write(tmp_path, HEAD + MODELS, policies=POLICIES))
    (out / "kept.frequency.json").write_bytes((out / "frequency.json").read_bytes())
    second = succeed(*write(tmp_path, HEAD + 'pure_premium = { terms = ["area"], power = 1.5 }'))
    assert "Removed 'frequency.json', 'severity.json'" in second.out
    assert {path.name for path in out.glob("*.json")} == {"tariff.json", "pure_premium.json", "kept.frequency.json"}
