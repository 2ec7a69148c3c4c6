"""Last year's tariff meets a spec that has changed since."""

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.pricing.portfolio import sources
from tests.cli.running import write

pytestmark = [
    pytest.mark.usefixtures("reports"),
    pytest.mark.filterwarnings("ignore:(.*The indicated change of|The limits leave|The rate rises by more)"),
]

POLICIES = pd.DataFrame(
    {"area": list("AB") * 4, "has_theft": [True] * 4 + [False] * 4, "last": 500.0, "year": 2024}
    | {"damage": [300, 500, 100, 300] * 2, "theft": [40, 90, 60, 110, 0, 0, 0, 0]}
)
FILES = '[policies]\n[terms]\narea = { type = "factor" }\n[pure_premium]\npower = 1.5\n'
DAMAGE = '[covers.damage]\namount = "damage"\n'
THEFT = '[covers.theft]\namount = "theft"\nwhen = "has_theft"\n'
BY_AREA = 'terms = ["area"]\n'
PRIOR = 'terms = []\nprior = "old.json"\n'


@pytest.fixture
def run(tmp_path):
    return lambda text, policies=POLICIES: gc.run_spec(write(tmp_path, FILES + text)[1], policies)


@pytest.fixture
def old(run, tmp_path):
    tariff = run(BY_AREA + DAMAGE + THEFT + "[tariff]\nloadings = { expenses = 1.25 }\nfees = { policy = 20 }").tariff
    tariff.save(tmp_path / "old.json")
    return tariff


def test_a_single_cover_may_have_a_limit_on_change(run):
    tariff = run(BY_AREA + DAMAGE + '[tariff]\nlimit_change = { column = "last", down = 0.5 }').tariff
    np.testing.assert_allclose(tariff.predict(POLICIES), [250, 400] * 4)


def test_the_current_tariff_may_rate_by_a_column_that_the_new_one_drops(run, old, reports, tmp_path):
    run("terms = []\n" + DAMAGE + THEFT + '[current]\nfile = "old.json"').save(tmp_path / "out")
    assert reports[-1]["rate_review"].level["indicated_change"].tolist()[:2] == pytest.approx([-0.2, -0.2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message", "total"),
    [
        (DAMAGE, "the cover 'theft'", 1.25 * 2400 + 160),
        (DAMAGE + THEFT.replace('when = "has_theft"', ""), "now all pay for it", 1.25 * 2700 + 160),
        (DAMAGE + THEFT + "[tariff]\nloadings = { Expense = 1.3 }", "both are charged", 1.3 * 1.25 * 2700 + 160),
        (DAMAGE + THEFT + "[tariff]\nfees = { admin = 20 }", "both are charged", 1.25 * 2700 + 320),
    ],
)
def test_what_may_be_lost_or_charged_twice_is_pointed_out(run, old, text, message, total):
    with pytest.warns(gc.GlmcredWarning, match=message):
        assert run(PRIOR + text).tariff.predict(POLICIES).sum() == pytest.approx(total)


def test_a_cover_without_the_prior_is_not_left_without_margins_in_silence(run, old):
    text = BY_AREA + DAMAGE + 'pure_premium = { prior = "old.json" }\n' + THEFT
    with pytest.warns(gc.GlmcredWarning, match="margin 'expenses', but 'theft'"):
        run(text)
    assert not run(text + "[tariff]\nloadings = { expenses = 1.25 }").warnings


def test_last_years_trend_on_top_of_an_index_is_pointed_out(run, old, tmp_path):
    old.with_loading("trend", 1.1, margin=True).save(tmp_path / "old.json")
    text = PRIOR + DAMAGE + THEFT + '[index]\ncolumn = "year"\nfactors = { 2024 = 1.1 }\n'
    with pytest.warns(gc.GlmcredWarning, match="inflation may count twice"):
        run(text)
    once = run(text + "[tariff]\ntrend = { rate = 0.1, years = 0 }").tariff
    assert once.predict(POLICIES).sum() == pytest.approx(1.1 * 1.25 * 2700 + 160)


def test_a_prior_beyond_memory_is_said_not_to_be_compared(run, old, tmp_path, monkeypatch):
    POLICIES.to_parquet(tmp_path / "policies.parquet")
    monkeypatch.setattr(sources, "MOST_VALUES", 0)
    monkeypatch.setattr(sources, "MOST_OF_FOLDER", 0)
    with pytest.warns(gc.GlmcredWarning, match="not compared with the current"):
        tariff = run(PRIOR + DAMAGE + THEFT, tmp_path / "policies.parquet").tariff
    np.testing.assert_allclose(tariff.predict(POLICIES), old.predict(POLICIES))


def test_a_margin_in_the_priors_of_both_models_is_pointed_out(tmp_path):
    policies = POLICIES.assign(claims=[1, 2, 3, 1] * 2)
    text = '[policies]\ncount = "claims"\namount = "damage"\n'
    for section, names in {"frequency": ("claims", None), "severity": ("damage", "claims")}.items():
        fit = gc.GLM("quasipoisson", response=names[0], exposure=names[1], terms=[]).fit(policies)
        fit.tariff().with_loading("expenses", 1.25, margin=True).save(tmp_path / f"{section}.json")
        text += f'[{section}]\nterms = []\nprior = "{section}.json"\n'
    with pytest.warns(gc.GlmcredWarning, match="'expenses', so it is charged twice"):
        gc.run_spec(write(tmp_path, text)[1], policies)
    once = gc.run_spec(write(tmp_path, text + "[tariff]\nloadings = { expenses = 1.25 }")[1], policies)
    assert once.tariff.predict(policies).sum() == pytest.approx(1.25 * 2400)


def test_a_cover_has_its_own_trend_and_overrides(run):
    own = "trend = { rate = 0.1, years = 2 }\noverride = { area = { B = 1.5 } }\n"
    whole = "[tariff]\ntrend = { rate = 0.05, years = 1 }\noverride = { area = { B = 1.8 } }"
    rates = run(BY_AREA + DAMAGE + THEFT + own + whole).tariff.breakdown(POLICIES[:2])
    np.testing.assert_allclose(rates["rate_damage"], [200 * 1.05, 200 * 1.05 * 1.8], rtol=1e-6)
    np.testing.assert_allclose(rates["rate_theft"], [50 * 1.21, 50 * 1.21 * 1.5], rtol=1e-6)
