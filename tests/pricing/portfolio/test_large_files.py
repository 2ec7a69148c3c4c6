"""`fit` and `rate` on data beyond memory, against the same command on the same files in memory."""

import re

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.errors import diverted_warnings
from glmcred.pricing.demo.simulation import simulate
from tests.cli.running import fail, run, succeed
from tests.pricing.portfolio.books import book_of, spec_of

pytestmark = pytest.mark.usefixtures("reports")

FILES = '[policies]\nfile = "policies.parquet"\n{}\n[claims]\nfile = "claims.parquet"\namount = "amount"\n{}\n'
BY_KEY = 'id = ["policy_id", "year"]\nexposure = "years"\n'
TERMS = """
[terms]
area = { type = "factor" }
fuel = { type = "factor" }
driver_age = { type = "bands", edges = 4 }
sum_insured = { type = "linear", log = true }
make = { type = "random", kappa = 30 }
"""
MODELS = '[frequency]\nterms = ["area", "driver_age", "make"]\n[severity]\nterms = ["fuel", "sum_insured"]\n'
INDEX = '[index]\ncolumn = "{}"\nfactors = {{ 2021 = 1.2, 2022 = 1.15, 2023 = 1.1, 2024 = 1.05, 2025 = 1 }}\n'
ASIDE = 'bad_rows = "set_aside"\n'


@pytest.fixture(scope="module")
def simulated():
    return simulate(vehicles=1_000)[:2]


@pytest.fixture
def files(simulated):
    return tuple(frame.copy() for frame in simulated)


def write(folder, spec, policies, claims):
    policies.to_parquet(folder / "policies.parquet", row_group_size=500)
    claims.to_parquet(folder / "claims.parquet")
    (folder / "spec.toml").write_text(spec, encoding="utf-8")
    return folder / "spec.toml"


@pytest.fixture
def fit_both(tmp_path, beyond_memory):
    """Requires the same warnings, reconciliation, rows set aside and tariff in memory and beyond."""

    def fit(spec, policies, claims):
        command = "fit", write(tmp_path, spec, policies, claims), "--verbose", "--out"
        folders = tmp_path / "a", tmp_path / "b"
        memory = succeed(*command, folders[0])
        beyond_memory()
        large = succeed(*command, folders[1])
        assert "cells of like policies" in large.out and "cells of like policies" not in memory.out
        assert sorted(large.err.splitlines()) == sorted(memory.err.splitlines())
        assert large.out.partition("Reconciliation")[2] == memory.out.partition("Reconciliation")[2] != ""
        assert len({(folder / "set_aside.csv").read_bytes() for folder in folders}) == 1
        one, other = (gc.load_tariff(folder / "tariff.json") for folder in folders)
        assert one._covers[0].loaded_base_rate == pytest.approx(other._covers[0].loaded_base_rate, rel=1e-9)
        pd.testing.assert_frame_equal(one.relativities(), other.relativities(), rtol=1e-9, atol=1e-11)
        return large

    return fit


@pytest.mark.slow
def test_a_join_by_key_with_every_kind_of_bad_row(files, fit_both):
    policies, claims = files
    claimed = policies.index[policies["claims"] > 0]
    policies.loc[claimed[:3], "years"] = [0, 0, -1]
    policies.loc[claimed[3:10], "area"] = [None, "", " ", "#N/A", " B ", "B\xa0", None]
    policies.loc[claimed[10:12], "sum_insured"] = 0
    policies["driver_age"] = policies["driver_age"].astype(str).mask(policies.index.isin([4, 2005]), "old")
    policies.loc[claimed[12:14], "policy_id"] = [None, "1.2E+11"]
    policies.loc[policies.index[policies["claims"] == 0][20:30], "fuel"] = "steam"
    # So that no indexed total lies on a half cent, where the order of summation decides what is shown.
    claims["amount"] = claims["amount"].round()
    claims.loc[100:105, "amount"] = [0, -50, np.nan, np.inf, 0, -1]
    claims["year"] = claims["year"].astype(float).mask(claims.index.isin([110, 111]), 1999)
    spec = FILES.format(BY_KEY + ASIDE + 'count = "claims"', ASIDE + "cap = 5000\nnet_negative = true")
    result = fit_both(spec + TERMS + MODELS + INDEX.format("year"), policies, claims)
    assert result.line("- no policy")[0] == 3 and result.line("- claims but no exposure in 'years'") == [2, 0]
    assert all(words in result.err for words in ("steam", "disagrees with the claims file", "'old' (rows 5, 2006)"))


@pytest.mark.slow
def test_covers_and_payments_joined_by_zoned_dates(files, fit_both):
    policies, claims = files
    claims.loc[3, "date"] = "2019-01-01"
    policies.loc[policies.index[policies["claims"] > 0][7], "end_date"] = None
    for frame, column in ((policies, "start_date"), (policies, "end_date"), (claims, "date")):
        frame[column] = pd.to_datetime(frame[column]).dt.tz_localize("Europe/Paris")
    claims = claims.assign(no=claims.index, cover=claims.index % 2, amount=claims["amount"].round(-1))
    spec = FILES.format(
        'id = "policy_id"\nstart = "start_date"\nend = "end_date"\n' + ASIDE,
        'date = "date"\nclaim = "no"\ncover = "cover"',
    )
    covers = '[covers.a]\nclaims = [0]\n[covers.b]\nclaims = [1]\nwhen = "has_b"\ncap = 4000\n'
    models = '[frequency]\nterms = ["area"]\n[severity]\nterms = []\n' + INDEX.format("date")
    policies["has_b"] = policies.index % 5 > 0
    result = fit_both(spec + TERMS + covers + models, policies, pd.concat([claims, claims]))
    assert result.line("- a date outside every period of the policy")[:2] == [2, 1]
    assert result.line("- a policy row that is set aside")[0] >= 2
    assert result.line("- a cover that the policy lacks")[0] > 0


@pytest.mark.slow
def test_a_filter_a_derived_column_and_a_day_in_mid_year(files, fit_both):
    policies, claims = files
    dated = 'id = "policy_id"\nstart = "start_date"\nend = "end_date"\nas_of = 2025-06-30\nwhere = "area <> \'F\'"'
    spec = FILES.format(dated, 'date = "date"\nwhere = "amount < 20000"')
    spec += """[columns]\nyoung = "driver_age < 30"\n[terms]\nyoung = { type = "factor" }\n"""
    result = fit_both(spec + '[frequency]\nterms = ["young"]\n[severity]\nterms = []', policies, claims)
    kept = policies[policies["area"] != "F"]
    days = pd.to_datetime(kept["end_date"]).clip(upper="2025-06-30") - pd.to_datetime(kept["start_date"])
    earned = (days.dt.days + 1).clip(lower=0).sum() / 365.25
    assert result.line("Used")[1] == pytest.approx(earned, abs=0.01)


def test_rows_are_fetched_for_validation_if_the_machine_can_hold_them(files, tmp_path, beyond_memory, monkeypatch):
    spec = FILES.format(BY_KEY, "") + TERMS + '[frequency]\nterms = ["area"]\n[validation]\nfolds = 2'
    command = ("fit", write(tmp_path, spec, *files), "--out", tmp_path / "out")
    held_out = re.search("Held-out.*", succeed(*command).out)[0]
    beyond_memory()
    assert held_out in succeed(*command).out
    monkeypatch.setattr("glmcred.pricing.portfolio.reading._memory", lambda: 1000)
    assert "which this machine lacks. [validation]" in fail(*command)


def test_rows_that_are_needed_are_fetched_at_any_size_that_the_machine_holds(files, beyond_memory, tmp_path):
    files[0].to_parquet(tmp_path / "policies.parquet")
    spec = spec_of(BY_KEY)
    beyond_memory()
    assert not book_of(spec, tmp_path / "policies.parquet", files[1]).in_memory
    assert book_of(spec, tmp_path / "policies.parquet", files[1], rows_needed=True).in_memory


def test_rating_in_pieces(files, tmp_path, beyond_memory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    policies, _ = files
    terms = ["area", gc.Bands("driver_age", [30, 60]), gc.Linear("sum_insured"), gc.RandomEffect("make", kappa=9)]
    cover = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(policies).tariff()
    gc.Tariff.from_covers({"a": cover, "b": cover.with_loading("costs", 2)}).save("tariff.json")
    policies.loc[[3, 900, 2_100], "area"] = ["Z", " A", "Z"]
    policies.loc[[7, 2_000], "make"] = ["=1+1", "Škoda"]
    policies.assign(waiting=pd.Timedelta(days=30)).to_parquet("policies.parquet", row_group_size=500)

    def rate(out, *flags):
        return run("rate", "tariff.json", "policies.parquet", "--out", out, *flags)

    in_memory, _ = (rate(f"memory.{suffix}", "--unseen", "base") for suffix in ("csv", "parquet"))
    beyond_memory(1500)
    large, _ = (rate(f"large.{suffix}", "--unseen", "base") for suffix in ("csv", "parquet"))
    assert "Unseen in 'area': 2 of" in large.err and large.err == in_memory.err
    assert "Unseen in 'make': 2 of" in large.out and large.out.splitlines()[-2:] == in_memory.out.splitlines()[-2:]
    assert (tmp_path / "large.csv").read_bytes() == (tmp_path / "memory.csv").read_bytes()
    pd.testing.assert_frame_equal(pd.read_parquet("large.parquet"), pd.read_parquet("memory.parquet"))
    assert "rows from row 1 on" in rate("refused.csv").err
    assert not (tmp_path / "refused.csv").exists()


def test_columns_that_differ_only_in_case_are_two_columns(tmp_path, beyond_memory):
    policies = pd.DataFrame({"zone": [0, 1] * 2, "ZONE": [0, 0, 1, 1], "claims": [1, 2, 3, 6]})
    pd.concat([policies] * 10).to_parquet(tmp_path / "policies.parquet", index=False)
    text = 'policies = { file = "policies.parquet", count = "claims" }\nfrequency.terms = ["zone", "ZONE"]\n'
    (tmp_path / "spec.toml").write_text(text + 'terms = { zone.type = "factor", ZONE.type = "factor" }', "utf-8")
    beyond_memory()
    with diverted_warnings():
        tariff = gc.run_spec(tmp_path / "spec.toml").tariff
    np.testing.assert_allclose(tariff.predict(policies), policies["claims"])
