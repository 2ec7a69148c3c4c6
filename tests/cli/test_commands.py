"""rate, export, compare, experience and init, and what holds for every command."""

import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from shlex import split

import numpy as np
import pandas as pd
import pytest
import typer

import glmcred as gc
from glmcred.cli import main
from glmcred.cli.commands import app
from glmcred.pricing import rating
from tests.cli.running import fail, run, succeed

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def tariff(small):
    effects = [gc.RandomEffect("make", variance=0.04), gc.RandomEffect("model", parent="make", variance=0.05)]
    terms = [gc.Factor("area", base="C"), gc.Bands("driver_age", [26, 51]), *effects]
    return gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(small.policies).tariff()


@pytest.fixture
def here(tmp_path, monkeypatch, tariff, small):
    monkeypatch.chdir(tmp_path)
    tariff.save("tariff.json")
    small.policies.to_csv("policies.csv", index=False)
    return tmp_path


def in_a_new_process(*arguments, **environment):
    variables = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    return subprocess.run([sys.executable, *arguments], capture_output=True, env=variables, check=False)


@pytest.mark.parametrize(("kind", "out"), [("json", "a.csv"), ("xlsx", "a.parquet"), ("csv", "a.xlsx")])
def test_rate_takes_every_loadable_tariff(here, tariff, small, kind, out):
    tariff.save(f"rates.{kind}")
    small.policies.head(200).to_csv("some.csv", index=False)
    result = succeed("rate", f"rates.{kind}", "some.csv", "--out", out)
    rated = gc.read_table(out, numbers=["rate"])
    assert list(rated) == [*small.policies, "rate"]
    np.testing.assert_allclose(rated["rate"], tariff.predict(small.policies.head(200)), rtol=1e-12)
    assert "Unseen in 'make': 0 of 200 rows (0.0%)" in result.out


def test_rate_gives_the_users_columns_back_as_they_were_written(here, tariff):
    rows = ["No;AREA ;Driver Age;make;model;note", "007;A;25,50;Alvex;Van;NA", "1234567890123456789;B;51;New;Van;1,10"]
    Path("quotes.csv").write_text("\n".join(rows), encoding="utf-8")
    result = succeed("rate", "tariff.json", "quotes.csv", "--out", "rated.csv")
    lines = [line.rpartition(";") for line in Path("rated.csv").read_text(encoding="utf-8-sig").splitlines()]
    assert [line[0] for line in lines[1:]] == rows[1:]
    quotes = pd.DataFrame({"area": ["A", "B"], "driver_age": [25.5, 51], "make": ["Alvex", "New"], "model": "Van"})
    assert [float(line[2].replace(",", ".")) for line in lines[1:]] == tariff.predict(quotes).tolist()
    assert "Unseen in 'make': 1 of 2 rows (50.0%)" in result.out


def test_rate_lists_every_fault_and_takes_unseen_levels_on_request(here):
    header = "area,driver_age,make,model\n"
    Path("quotes.csv").write_text(header + "Z,30,Alvex,Van\nC,,Alvex,Van\n", encoding="utf-8")
    command = ("rate", "tariff.json", "quotes.csv", "--out", "rated.csv")
    message = fail(*command)
    assert all(words in message for words in ("'Z' (1 row)", "--unseen base", "'driver_age' (line 3)"))
    assert not Path("rated.csv").exists()
    Path("quotes.csv").write_text(header + "Z,30,Alvex,Van\nC,30,Alvex,Van\n", encoding="utf-8")
    assert "Unseen in 'area': 1 of 2 rows" in succeed(*command, "--unseen", "base").err
    assert pd.read_csv("rated.csv")["rate"].nunique() == 1


def test_rate_gives_each_cover_and_the_total_and_replaces_no_column(here, tariff, small):
    gc.Tariff.from_covers({"damage": tariff, "theft": tariff.with_loading("share", 0.25)}).save("covers.json")
    succeed("rate", "covers.json", "policies.csv", "--out", "rated.csv")
    expected = np.outer(tariff.predict(small.policies), [1, 0.25, 1.25])
    np.testing.assert_allclose(pd.read_csv("rated.csv")[["rate_damage", "rate_theft", "rate"]], expected, rtol=1e-12)
    command = ("rate", "tariff.json", "rated.csv", "--out", "twice.csv")
    assert "--column" in fail(*command)
    succeed(*command, "--column", "new")
    np.testing.assert_allclose(pd.read_csv("twice.csv")[["new", "rate"]], expected[:, [0, 2]], rtol=1e-12)


def test_export_passes_its_options_on(here, tariff, small):
    succeed("export", "tariff.json", "--to", "csv/rates.csv", "--decimal", ",", "--separate-tables")
    assert gc.load_tariff("csv/rates.csv").differences(tariff).empty
    assert len(list(Path("csv").iterdir())) == 5
    succeed("export", "csv/rates.csv", "--to", "rates.sql", "--dialect", "sqlite", "--table", "quotes")
    with closing(sqlite3.connect(":memory:")) as database:
        small.policies.head(50).to_sql("quotes", database, index=False)
        rated = pd.read_sql(Path("rates.sql").read_text(encoding="utf-8"), database)
    np.testing.assert_allclose(rated["rate"], tariff.predict(rated), rtol=1e-9)
    assert ".pmml" in fail("export", "tariff.json", "--to", "rates.pdf")


def test_compare_shows_and_writes_the_changes(here, tariff, small):
    area = tariff.relativities().set_index(["term", "level"])["relativity"]["area"]
    tariff.override("area", "F", 1.5 * area["F"]).save("new.json")
    command = ("compare", "tariff.json", "new.json", "policies.csv", "--exposure", "years")
    result = succeed(*command, "--by", "fuel", "--out", "changes.csv")
    raised = small.policies["area"] == "F"
    np.testing.assert_allclose(pd.read_csv("changes.csv")["rate_change"], 0.5 * raised, atol=1e-12)
    premium = tariff.predict(small.policies) * small.policies["years"]
    assert f"{0.5 * premium[raised].sum() / premium.sum():+.1%}" in result.out
    assert "electric" in result.out
    succeed(*command, "--out", "changes.html")
    assert "new.json against tariff.json" in Path("changes.html").read_text(encoding="utf-8")


def test_experience_gives_the_librarys_modifications_on_top_of_the_tariff(here, tariff, small):
    columns = split("--group fleet --period year --response claims --exposure years")
    rules = split("--within-variance poisson --decay 0.8 --floor 0.9 --ceiling 1.2 --balance expected")
    factors = {year: 1 + (year == 2025) / 10 for year in range(2021, 2026)}
    rules += [word for year, factor in factors.items() for word in ("--development", f"{year}={factor}")]
    succeed("experience", "policies.csv", "--tariff", "tariff.json", *columns, *rules, "--out", "fleets")
    names = {"group": "fleet", "period": "year", "response": "claims", "exposure": "years"}
    bounds = {"decay": 0.8, "floor": 0.9, "ceiling": 1.2, "balance": "expected", "development": factors}
    expected = gc.credibility.experience_rating(
        small.policies, prior=tariff, within_variance="poisson", **names, **bounds
    )
    table = pd.read_csv("fleets/experience.csv", index_col="fleet")
    pd.testing.assert_frame_equal(table, expected.table, check_dtype=False, check_index_type=False)
    rates = gc.load_tariff("fleets/tariff.xlsx").predict(small.policies)
    np.testing.assert_allclose(rates, expected.predict(small.policies), rtol=1e-12)


@pytest.mark.parametrize(("key", "flags"), [("scheme", ()), ("policy", ("--id", "policy"))])
def test_experience_on_a_column_of_rates_with_single_claims_capped(here, key, flags):
    Path("history.csv").write_text("scheme,policy,years,old\nx,2,10,100\ny,1,30,100\n", encoding="utf-8")
    claims = {"scheme": list("xxyyy"), "policy": [2, 2, 1, 1, 1], "cost": [900, 400, 500, 500, 200]}
    pd.DataFrame(claims)[[key, "cost"]].to_csv("claims.csv", index=False)
    columns = split("--prior old --group scheme --response cost --exposure years --claims claims.csv")
    rules = split("--cap 500 --share-below-cap 0.5 --collective 1 --kappa 500 --within-variance poisson")
    succeed("experience", "history.csv", *columns, *rules, *flags, "--out", "schemes")
    # (capped claims + kappa) / (expected capped claims + kappa)
    assert pd.read_csv("schemes/experience.csv")["modification"].tolist() == pytest.approx([1400 / 1000, 1700 / 2000])


@pytest.mark.slow
def test_the_first_spec_can_be_fitted_as_it_is(here, small, reports):
    small.claims.to_csv("claims.csv", index=False)
    succeed("init", "policies.csv", "--claims", "claims.csv", "--out", "work/spec.toml")
    result = succeed("fit", "work/spec.toml", "--out", "work/out", "--verbose")
    assert result.line("Base rate balanced")[-1] == round(small.claims["amount"].sum(), 2)


@pytest.mark.parametrize(
    "command",
    [
        "",
        "fitt",
        "fit spec.toml",
        "rate a.json b.csv --out c.csv --unseen bas",
        "experience h.csv --group g --response r --out o --prior p --tariff t.json",
        "experience h.csv --group g --response r --out o --prior p --inflation 2024",
        "experience h.csv --group g --response r --out o --prior p --inflation 2024=1.1,2025=1",
    ],
)
def test_wrong_usage_has_status_2(command):
    result = run(*command.split())
    assert result.status == 2
    assert "Usage:" in result.out + result.err


def test_a_missing_file_is_one_message_with_status_1(here):
    assert fail("fit", "nowhere.toml", "--out", "out") == "Error: 'nowhere.toml': No such file or directory.\n"
    assert "glmcred init" in fail("fit", "policies.csv", "--out", "out")


def test_a_fault_of_the_package_is_no_traceback_either(monkeypatch, capsys):
    monkeypatch.setattr(rating, "export", lambda *arguments: {}["key"])
    assert main(["export", "a.json", "--to", "b.csv"]) == 1
    message = capsys.readouterr().err
    assert "KeyError" in message
    assert "Traceback" not in message


@pytest.mark.slow
def test_users_text_is_no_markup_and_survives_an_ascii_console(here):
    Path("quotes.csv").write_text("area,driver_age,make,model\n[/b]Łódź\x1b[2J,30,Alvex,Van\n", encoding="utf-8")
    command = ("-m", "glmcred", "rate", "tariff.json", "quotes.csv", "--out", "rated.csv")
    result = in_a_new_process(*command, PYTHONIOENCODING="ascii")
    assert result.returncode == 1
    assert rb"'[/b]\u0141\xf3d\u017a\x1b[2J'" in result.stderr
    assert b"Traceback" not in result.stderr


def test_help_imports_nothing_heavy():
    result = in_a_new_process("-X", "importtime", "-m", "glmcred", "--help", PYTHONIOENCODING="ascii")
    assert result.returncode == 0
    imported = set(re.findall(r"\| +(\S+)\s*$", result.stderr.decode(), re.MULTILINE))
    assert "typer" in imported
    heavy = {"glum", "jinja2", "matplotlib", "pandas", "pydantic", "rich", "scipy.stats", "sqlglot", "xlsxwriter"}
    assert not imported & heavy


def test_version():
    assert succeed("--version").out == f"glmcred {gc.__version__}\n"


def test_the_manual_names_every_command_and_flag():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"## {name}\n" in page
        assert not [flag for each in command.params for flag in each.opts if flag[:2] == "--" and flag not in page]
