"""`glmcred rate` on the files that `fit` reads, and with the tariffs that it writes."""

import os
from pathlib import Path
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.cli import main
from glmcred.errors import diverted_warnings
from tests.cli.running import fail, succeed

POLICIES = pd.DataFrame(
    {"area": list("ABCABC"), "year": [2022] * 3 + [2023] * 3, "years": 0.5, "claims": [1, 2, 3, 1, 2, 5]}
)
RATES = [2.0, 4.0, 8.0] * 2


@pytest.fixture(scope="module")
def by_area():
    return gc.GLM("poisson", response="claims", exposure="years", terms=["area"]).fit(POLICIES).tariff()


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch, by_area):
    monkeypatch.chdir(tmp_path)
    by_area.save("tariff.json")


def test_a_folder_above_the_one_that_is_named_gives_no_column():
    POLICIES.to_parquet("area=A/policies", partition_cols=["year"], index=False)
    result = succeed("rate", "tariff.json", "area=A/policies", "--out", "rated.csv")
    expected = POLICIES.assign(rate=RATES)
    pd.testing.assert_frame_equal(pd.read_csv("rated.csv"), expected, check_like=True, check_dtype=False)
    assert "run from 2.000 to 8.000, with a median of 4.000." in result.out
    assert "Write elsewhere" in fail("rate", "tariff.json", "area=A/policies", "--out", "area=A/policies/rated.csv")


def test_a_pattern_of_files_is_rated_into_one_and_a_fault_names_its_file():
    POLICIES[:3].to_csv("motor_1.csv", index=False)
    POLICIES[3:].iloc[:, ::-1].to_csv("motor_2.csv", index=False)
    succeed("rate", "tariff.json", "motor_*.csv", "--out", "rated.csv")
    pd.testing.assert_frame_equal(pd.read_csv("rated.csv"), POLICIES.assign(rate=RATES), check_dtype=False)
    Path("motor_3.csv").write_text("area,year,years,claims\nA,2024,1,0\n,2024,1,0\n", encoding="utf-8")
    assert "(line 3 of motor_3.csv)" in fail("rate", "tariff.json", "motor_*.csv", "--out", "again.csv")
    assert not Path("again.csv").exists()


@pytest.mark.parametrize("out", ["rated.xlsx", "rated.parquet"])
def test_numbers_are_written_as_numbers_and_codes_as_text(out):
    POLICIES.assign(postcode="01234").to_csv("policies.csv", index=False)
    succeed("rate", "tariff.json", "policies.csv", "--out", out)
    rated = pd.read_excel(out, dtype=object, engine="openpyxl") if out.endswith("xlsx") else pd.read_parquet(out)
    assert rated.iloc[0].tolist() == ["A", 2022, 0.5, 1, "01234", pytest.approx(2)]


def test_optional_covers_fees_and_limits(by_area):
    garages = POLICIES.assign(garage=POLICIES["area"])
    theft = gc.GLM("poisson", response="claims", exposure="years", terms=["garage"]).fit(garages).tariff()
    tariff = gc.Tariff.from_covers({"own": by_area, "theft": theft}, when={"theft": "has theft"})
    tariff.with_fee("policy", 1).limit_change("last", down=0.1, up=0.5).save("covers.json")
    Path("quotes.csv").write_text("area;garage;has theft;last\nA;B;yes;\nB;;no;2,5\nC;Z;;10\n", encoding="utf-8")
    assert succeed("rate", "covers.json", "quotes.csv", "--out", "rated.parquet").err == ""
    rated = pd.read_parquet("rated.parquet")[["rate_own", "rate_theft", "rate"]]
    np.testing.assert_allclose(rated, [[2, 4, 7], [4, 0, 3.75], [8, 0, 9]], rtol=1e-8)


def test_files_that_differ_in_types_and_decimal_marks_are_written_alike():
    Path("1.csv").write_text("area;size;code;note;share\nA;1;5;;1,5\n", encoding="utf-8")
    Path("2.csv").write_text("area,size,code,note,share\nB,0.5,007,new,2.5\n", encoding="utf-8")
    succeed("rate", "tariff.json", "?.csv", "--out", "rated.parquet")
    rated = pd.read_parquet("rated.parquet")[["size", "code", "note"]].fillna("")
    assert rated.to_numpy().tolist() == [[1, "5", ""], [0.5, "007", "new"]]
    succeed("rate", "tariff.json", "?.csv", "--out", "rated.csv")
    assert pd.read_csv("rated.csv", sep=";", decimal=",")["share"].tolist() == [1.5, 2.5]


def test_a_code_with_leading_zeros_that_is_also_cut_into_bands():
    policies = POLICIES.assign(county=["01", "02", "13"] * 2)
    columns = {"response": "claims", "exposure": "years"}
    by_level, by_band = (gc.GLM("poisson", **columns, terms=[t]) for t in ("county", gc.Bands("county", [10])))
    tariffs = {"a": by_level.fit(policies).tariff(), "b": by_band.fit(policies.astype({"county": int})).tariff()}
    gc.Tariff.from_covers(tariffs).save("both.json")
    policies.to_csv("policies.csv", index=False)
    succeed("rate", "both.json", "policies.csv", "--out", "rated.csv")
    assert pd.read_csv("rated.csv")["rate"].tolist() == pytest.approx([5, 7, 16] * 2)


@pytest.mark.parametrize("padded", [[True] * 6, [False] * 3 + [True] * 3], ids=["always", "in one year"])
def test_a_tariff_fitted_in_duckdb_on_padded_levels_rates_its_own_file(padded):
    POLICIES.assign(area=POLICIES["area"].mask(padded, POLICIES["area"].str.ljust(3))).to_parquet("policies.parquet")
    with duckdb.connect() as connection:
        rows = connection.read_parquet("policies.parquet")
        gc.GLM("poisson", response="claims", exposure="years", terms=["area"]).fit(rows).tariff().save("padded.json")
    succeed("rate", "padded.json", "policies.parquet", "--out", "rated.csv")
    assert pd.read_csv("rated.csv")["rate"].tolist() == pytest.approx(RATES)


def test_a_column_of_true_and_false_that_is_both_levels_and_numbers():
    policies = POLICIES.assign(garage=[True, True, False] * 2)
    models = (
        gc.GLM("poisson", response="claims", exposure="years", terms=[t]) for t in ("garage", gc.Linear("garage"))
    )
    tariffs = {name: model.fit(policies).tariff() for name, model in zip("ab", models, strict=True)}
    gc.Tariff.from_covers(tariffs, when={"a": "garage"}).save("both.json")
    policies.to_csv("policies.csv", index=False)
    succeed("rate", "both.json", "policies.csv", "--out", "rated.csv")
    assert pd.read_csv("rated.csv")["rate"].tolist() == pytest.approx([6, 6, 8] * 2)
    spec = 'policies = { exposure = "years", count = "claims" }\nfrequency = { prior = "both.json", terms = [] }'
    Path("spec.toml").write_text(spec, encoding="utf-8")
    with diverted_warnings():
        rates = gc.run_spec("spec.toml", "policies.csv").tariff.predict(policies)
    assert rates.tolist() == pytest.approx([4.2, 4.2, 5.6] * 2)


def test_policies_without_a_cover_so_far_are_left_out_of_a_comparison(by_area):
    gc.Tariff.from_covers({"theft": by_area}, when={"theft": "has"}).with_loading("profit", 2).save("old.json")
    POLICIES.assign(has=[1, 0] * 3).to_csv("policies.csv", index=False)
    result = succeed("compare", "old.json", "tariff.json", "policies.csv", "--out", "changes.csv")
    assert "leaves out 3 rows" in result.out + result.err
    np.testing.assert_allclose(pd.read_csv("changes.csv")["rate_change"], [-0.5, np.nan] * 3)


def test_a_pattern_reaches_the_command_as_it_was_typed_on_windows_too(monkeypatch):
    POLICIES[:3].to_csv("motor_1.csv", index=False)
    POLICIES[3:].to_csv("motor_2.csv", index=False)
    monkeypatch.setattr("typer.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr("glmcred.cli._spare_the_collector", lambda: None)
    monkeypatch.setattr("sys.argv", ["glmcred", "rate", "tariff.json", "motor_*.csv", "--out", "rated.csv"])
    assert main() == 0
    assert pd.read_csv("rated.csv")["rate"].tolist() == pytest.approx(RATES)


def test_columns_that_differ_only_in_a_digit_each_get_their_warning_once():
    data = pd.DataFrame({"zone1": list("AABB"), "zone2": list("XYXY"), "claims": [10, 12, 15, 18]})
    terms = [gc.RandomEffect("zone1", kappa=10), gc.RandomEffect("zone2", kappa=10)]
    gc.GLM("poisson", response="claims", terms=terms).fit(data).tariff().save("zones.json")
    for name in ("part_a.csv", "part_b.csv"):
        data[["zone1", "zone2"]].map(str.lower).assign(part=name).to_csv(name, index=False)
    said = succeed("rate", "zones.json", "part_*.csv", "--out", "rated.csv").err
    assert said.count("'a' and 'A'") == said.count("'x' and 'X'") == 1


def test_each_misspelt_column_gets_its_warning_when_the_policies_are_in_several_files(tmp_path):
    data = pd.DataFrame({"zone1": list("AABB"), "zone2": list("XYXY"), "claims": [10, 12, 15, 18]})
    terms = [gc.RandomEffect("zone1", kappa=10), gc.RandomEffect("zone2", kappa=10)]
    gc.GLM("poisson", response="claims", terms=terms).fit(data).tariff().save(tmp_path / "tariff.json")
    for name in ("part_a.csv", "part_b.csv"):
        data[["zone1", "zone2"]].map(str.lower).to_csv(tmp_path / name, index=False)
    warnings = succeed("rate", tmp_path / "tariff.json", tmp_path / "part_*.csv", "--out", tmp_path / "rated.csv").err
    assert (warnings.count("'a' and 'A'"), warnings.count("'x' and 'X'")) == (1, 1)
