"""The specs of datasets/, on the published portfolios."""

from pathlib import Path

import pandas as pd
import pytest
from scipy.special import xlogy

import glmcred as gc
from tests.cli.running import succeed, write
from tests.support import portfolio, portfolio_path

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("reports")]

DATASETS = Path(__file__).parents[2] / "datasets"


def test_fremtpl2_is_charged_exactly_its_claims(tmp_path):
    policies, claims = portfolio_path("freMTPL2freq.parquet"), portfolio_path("freMTPL2sev.parquet")
    result = succeed(
        "fit", DATASETS / "freMTPL2.toml", "--policies", policies, "--claims", claims, "--out", tmp_path, "--verbose"
    )
    assert result.line("Used", after="\nClaims  ") == [26_444, 26_444, 59_909_216.50]
    assert "on 9,117 policy rows" in result.err
    aside = pd.read_csv(tmp_path / "set_aside.csv")
    assert (len(aside), round(aside["ClaimAmount"].sum(), 2)) == (195, 788_714.18)
    succeed("rate", tmp_path / "tariff.json", policies, "--out", tmp_path / "rated.parquet")
    rated = pd.read_parquet(tmp_path / "rated.parquet")
    assert round(rated["rate"] @ rated["Exposure"], 2) == 59_909_216.50
    pd.testing.assert_frame_equal(rated.drop(columns="rate"), pd.read_parquet(policies))


def test_pg17s_claims_of_0_or_below_are_set_aside_with_their_effect(tmp_path):
    policies, claims = portfolio_path("pg17trainpol.parquet"), portfolio_path("pg17trainclaim.csv")
    result = succeed(
        "fit", DATASETS / "pg17.toml", "--policies", policies, "--claims", claims, "--out", tmp_path, "--verbose"
    )
    assert result.line("- an amount of 0 or below")[0] == 1_263 + 589
    assert "raises the rates by 5.5%" in result.err
    total = gc.load_tariff(tmp_path / "tariff.json").predict(pd.read_parquet(policies)).sum()
    assert total == pytest.approx(pd.read_csv(claims)["claim_amount"].clip(lower=0).sum(), rel=1e-12)


def test_bemtpl97_is_fitted_from_its_totals(tmp_path):
    policies = portfolio("beMTPL97.parquet")
    succeed("fit", DATASETS / "beMTPL97.toml", "--policies", portfolio_path("beMTPL97.parquet"), "--out", tmp_path)
    total = gc.load_tariff(tmp_path / "tariff.json").predict(policies) @ policies["expo"]
    assert total == pytest.approx(policies["amount"].sum(), rel=1e-12)


@pytest.mark.filterwarnings("ignore:The rate rises by more than 30%")  # The old tariff is coarse on purpose.
def test_credible_corrections_beat_keeping_last_years_tariff_and_refitting_it(tmp_path):
    """A coarse tariff from 2009 is corrected on 8,000 rows of 2010, and judged on the other rows of that year."""
    policies = portfolio("pg15training.parquet").assign(years=lambda frame: frame["Exppdays"] / 365)
    factors, numbers = ["Gender", "Type", "Category", "Occupation", "Group2"], ["Age", "Bonus", "Density", "Group1"]
    entries = [f'{name} = {{ type = "factor" }}' for name in factors]
    entries += [f'{name} = {{ type = "bands", edges = 4 }}' for name in numbers]
    start = 'policies = { exposure = "years", count = "Numtppd" }\n[terms]\n' + "\n".join(entries)
    start += f'\nall = {{ type = "auto", columns = {factors + numbers} }}\n[frequency]\n'
    this_year = policies[policies["CalYear"] == 2010].sample(frac=1, random_state=0)
    fitted, held_out = this_year[:8_000], this_year[8_000:]

    def deviance(model, rows):
        run = gc.run_spec(write(tmp_path, start + model)[1], rows)
        expected, claims = run.tariff.predict(held_out) * held_out["years"], held_out["Numtppd"]
        return run.tariff, 200 * (xlogy(claims, claims / expected) - claims + expected).mean()

    old, kept = deviance(f"terms = {factors + numbers}", policies[policies["CalYear"] == 2009])
    old.save(tmp_path / "2009.json")
    _, refitted = deviance(f"terms = {factors + numbers}", fitted)
    _, corrected = deviance('prior = "2009.json"\nterms = ["all"]', fitted)
    assert corrected < min(kept, refitted)
