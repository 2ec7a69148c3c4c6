"""What all the formats share, and JSON."""

import json
import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.tariff.formats import limits
from tests.tariff import examples
from tests.tariff.examples import factor, motor, rates_of, tariff_of

STORED = Path(__file__).parent / "stored"
SUFFIXES = [".json", ".csv", ".xlsx", ".sql", ".pmml"]
LOADABLE = SUFFIXES[:3]
STORED_NAMES = ["tariff.json", "tariff.csv", "tariff.xlsx", "separate/tariff.csv"]


@pytest.mark.parametrize("folder", [STORED, STORED / "version_2", STORED / "version_3"], ids="123")
@pytest.mark.parametrize("name", STORED_NAMES)
def test_a_stored_file_still_gives_its_rates(folder, name):
    policies = pd.DataFrame(json.loads((folder / "rates.json").read_text(encoding="utf-8")))
    assert_allclose(rates_of(gc.load_tariff(folder / name), policies), policies["rate"], rtol=1e-13)


@pytest.mark.parametrize("name", STORED_NAMES)
def test_a_stored_file_of_version_2_keeps_what_no_rate_shows(name):
    tariff = gc.load_tariff(STORED / "version_2" / name)
    assert [cover.margins for cover in tariff._covers] == [{"expenses"}, {"expenses"}]
    assert tariff._price.fees == (("policy", 25), ("roadside", 5))
    if not name.endswith(".csv"):
        assert (tariff.steps[0], tariff.provenance) == ("Set the minimum rate to 120.", {"portfolio": "motor"})
        assert tariff.relativities()["frequency_credibility"][:3].tolist() == [0.9, 0.75, 0]


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_the_record_is_exact(suffix, tmp_path):
    tariff = gc.Tariff(examples.demo()[0]._covers, ("Fitted.",), {"spec": "a = 1\nb = 'é'"})
    tariff.save(tmp_path / f"rates{suffix}")
    loaded = gc.load_tariff(str(tmp_path / f"rates{suffix}"))
    pd.testing.assert_frame_equal(loaded.relativities(), tariff.relativities(), check_exact=True)
    assert (loaded.base_rate, loaded.steps, loaded.provenance) == (tariff.base_rate, tariff.steps, tariff.provenance)


@pytest.mark.parametrize("suffix", LOADABLE)
def test_a_fixed_relativity_is_exactly_that_in_every_file(suffix, tmp_path):
    policies = examples.demo()[1]
    terms = [gc.Factor("area", base="C", fixed={"A": 0.8}), "fuel"]
    tariff = gc.GLM("poisson", response="claims", exposure="years", terms=terms).fit(policies).tariff()
    tariff.save(tmp_path / f"rates{suffix}")
    assert gc.load_tariff(tmp_path / f"rates{suffix}").relativities().set_index("level").loc["A", "relativity"] == 0.8


def test_text_stays_text_in_pmml(tmp_path):
    levels = [*examples.AWKWARD_LEVELS, "cr\rlf", "]]>", "<Constant a>x"]
    tariff_of(1.0, factor('<a b="c">', dict.fromkeys(levels, 1.0))).save(tmp_path / "rates.pmml")
    root = ElementTree.parse(tmp_path / "rates.pmml").getroot()
    assert (root.tag, root.get("version")) == ("{http://www.dmg.org/PMML-4_4}PMML", "4.4")
    assert root.find(".//{*}DataField").get("name") == '<a b="c">'
    assert [cell.text for cell in root.iterfind(".//{*}key_1")] == [f"[{level}]" for level in levels]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failed_write_leaves_the_earlier_files_whole(suffix, tmp_path, monkeypatch):
    options = {"separate_tables": suffix in (".csv", ".sql")}
    motor().save(tmp_path / f"rates{suffix}", **options)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    flushed = []

    def fill_disk_at_the_last_file(_):
        flushed.append(1)
        if len(flushed) == len(before):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_disk_at_the_last_file)
    with pytest.raises(OSError, match="No space"):
        motor().with_loading("tax", 2).round(0, term="age").round(0, term="make").save(
            tmp_path / f"rates{suffix}", **options
        )
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rates.pkl", {}, r"End it in one of \.json"),
        ("no/rates.json", {}, "There is no folder"),
        ("rates.json", {"dialect": "spark"}, r"dialect is an option for \.sql files"),
        ("rates.sql", {"dialect": "postgresql"}, "Did you mean 'postgres'"),
        ("rates.sql", {"table": "a..b"}, "must name the policies' table"),
        ("rates.csv", {"delimiter": ",", "decimal": ","}, "cannot be both"),
    ],
)
def test_a_bad_name_or_option_is_refused(name, options, message, tmp_path):
    with pytest.raises(gc.ModelError, match=message):
        motor().save(tmp_path / name, **options)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_could_not_be_read_back_is_not_written(suffix, tmp_path):
    with pytest.raises(gc.ModelError, match="a relativity of 'x' is not a number above 0"):
        tariff_of(1.0, factor("x", {"a": 1, "b": np.inf})).save(tmp_path / f"rates{suffix}")
    if suffix != ".json":
        with pytest.raises(gc.ModelError, match="control character"):
            tariff_of(1.0, factor("x", {"a\0b": 1})).save(tmp_path / f"rates{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_no_tariff_file_is_refused(suffix, tmp_path):
    (tmp_path / f"folder{suffix}").mkdir()
    (tmp_path / f"empty{suffix}").touch()
    (tmp_path / f"policies{suffix}").write_text("id,area\n1,A\n", encoding="utf-8")
    for name in ("folder", "empty", "policies", "absent"):
        with pytest.raises(gc.DataError, match=name):
            gc.load_tariff(tmp_path / f"{name}{suffix}")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4, "novelty": 1', "version 4, which is later than this glmcred reads"),
        ('"base_rate": 200.0', '"base_rate": NaN', r"covers\[0\].base_rate must be a number above 0"),
        ('"base_rate": 200.0', '"base_rate": 1, "base_rate": 2', "'base_rate' twice"),
        ('"loadings"', '"loading"', "unknown field 'loading'. Did you mean 'loadings'"),
        ("[1.0, 1.5, 0.8]", "[1.0, -1.5, 0.8]", r"tables\[0\].relativities\[1\] must be a number above 0, not -1.5"),
        ("[1.0, 1.5, 0.8]", "[1.0, 1.5]", "has 2 values where 3 are needed"),
        ("[25.0, 60.0]", "[60, 25]", "edges must rise"),
        ('["A", "B", "C"]', '["1", "B", "1.0"]', "levels repeats '1'"),
        ('"base": [1]', '"base": [3]', "position from 0 to 2"),
        ('["Fiat", "500"]', '["Fiat"]', r"groups\[1\] has 1 values"),
        ('"log": true', '"log": true,', "not valid JSON at line"),
    ],
)
def test_a_fault_in_json_names_its_place(old, new, message, tmp_path):
    path = tmp_path / "rates.json"
    motor().save(path)
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(gc.DataError, match=message):
        gc.load_tariff(path)


def test_json_past_a_limit_is_refused(tmp_path):
    path = tmp_path / "rates.json"
    axis = {"column": "x", "edges": list(range(3000)), "missing": False}
    table = {"kind": "grid", "axes": [axis, axis], "base": [0, 0], "relativities": []}
    huge = {"format": "glmcred tariff", "version": 1, "covers": [{"base_rate": 1, "tables": [table]}]}
    for text, message in (("[" * 100_000, "100,000 levels of nesting"), (json.dumps(huge), "9,006,001 rows")):
        path.write_text(text, encoding="utf-8")
        with pytest.raises(gc.DataError, match=message):
            gc.load_tariff(path)


@pytest.mark.parametrize("suffix", LOADABLE)
@pytest.mark.parametrize(
    ("limit", "value"), [("MOST_BYTES", 500), ("MOST_VALUES", 50), ("MOST_ROWS", 5), ("MOST_TABLES", 3)]
)
def test_each_limit_holds_for_loading_and_for_saving(suffix, limit, value, tmp_path, monkeypatch):
    motor().save(tmp_path / f"rates{suffix}")
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(gc.DataError, match="the limit"):
        gc.load_tariff(tmp_path / f"rates{suffix}")
    with pytest.raises((gc.DataError, gc.ModelError), match="the limit"):
        motor().save(tmp_path / f"again{suffix}")


def test_the_manuals_example_files_give_the_rate_that_it_specifies(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    policy = pd.DataFrame({"area": ["B"], "age": [24], "make": ["Audi"], "model": ["A3"], "value": [40_000]})
    for language in ("json", "csv"):
        (tmp_path / f"rates.{language}").write_text(page.split(f"```{language}\n")[1].split("```")[0], encoding="utf-8")
        assert_allclose(gc.load_tariff(tmp_path / f"rates.{language}").predict(policy), 200 * 1.1 * 1.5 * 2 * 1.2 * 2)
