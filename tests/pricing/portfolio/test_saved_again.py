"""The demo's files, saved again as people save them, give the same tariff or a message that names the cause."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred import review
from glmcred.data.writing import write_table
from glmcred.pricing.demo.simulation import simulate
from tests.cli.running import fail, succeed
from tests.data.saving import csv_text, workbook
from tests.pricing.banded import SPEC

pytestmark = pytest.mark.slow

MONEY = ("sum_insured", "amount")
DATES = ("start_date", "end_date", "date")
# The demo's spec, with claims joined by their dates, so that dates count too.
DATED = (
    SPEC.partition("[validation]")[0]
    .replace('id = ["policy_id", "year"]', 'id = "policy_id"\nstart = "start_date"\nend = "end_date"')
    .replace("cap =", 'date = "date"\ncap =')
    .replace('base = "C"', 'base = "Zürich"')
)


def rows_of(frame, money=str, number=str, date=str):
    def written(column, value):
        if column in MONEY or column in DATES:
            return money(value) if column in MONEY else date(value)
        return number(value) if isinstance(value, float) else str(value)

    rows = frame.itertuples(index=False)
    return [list(frame), *([written(*cell) for cell in zip(frame, row, strict=True)] for row in rows)]


def german(number, form=""):
    return format(number, form).translate(str.maketrans(",.", ".,"))


def dated(form):
    return lambda text: pd.Timestamp(text).strftime(form)


def with_total(frame, label):
    total = [round(frame[column].sum(), 6) if column in (*MONEY, "years") else "" for column in frame]
    return csv_text([*rows_of(frame), [label, *total[1:]]])


def as_text(change=lambda rows: rows, *layout, **formats):
    return lambda frame: csv_text(change(rows_of(frame, **formats)), *layout)


CLEAN = as_text()
WAYS = {
    "gzipped TSV": lambda frame: gzip.compress(csv_text(rows_of(frame), "\t").encode()),
    "byte-order mark": lambda frame: CLEAN(frame).encode("utf-8-sig"),
    "UTF-16": lambda frame: csv_text(rows_of(frame), "\t", "\r\n").encode("utf-16"),
    "code page": lambda frame: CLEAN(frame).encode("cp1252"),
    "bars and old Mac line ends": lambda frame: csv_text(rows_of(frame), "|", "\r"),
    "sep line": lambda frame: "sep=;\r\n" + csv_text(rows_of(frame), ";", "\r\n"),
    "German": lambda frame: csv_text(
        rows_of(frame, lambda money: german(money, ",.2f") + " €", german, dated("%d.%m.%Y")), ";"
    ),
    "American": as_text(money="${:,}".format, date=dated("%m/%d/%Y")),
    "SAS": as_text(money="{:>14,.2f}".format, date=dated("%d%b%Y")),
    "titles": as_text(lambda rows: [["Motor book"], ["Run on", "2026-01-31"], [], *rows]),
    "empty rows and columns": as_text(lambda rows: [each for row in rows for each in ([*row, "", ""], [])]),
    "names and spaces": as_text(
        lambda rows: [
            [f" {name.replace('_', ' ').title()}" for name in rows[0]],
            *([f" {c} " for c in r] for r in rows[1:]),
        ]
    ),
    "header again": as_text(lambda rows: [*rows[:50], rows[0], *rows[50:]]),
    "labelled total": lambda frame: with_total(frame, "Gesamt"),
    "unlabelled total": lambda frame: with_total(frame, ""),
}
TOLD = {"titles": "titles above the header", "header again": "the header again", "code page": "read as cp1252"}
TOLD |= dict.fromkeys(("labelled total", "unlabelled total"), "as totals")


@pytest.fixture(scope="module", autouse=True)
def no_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(review, "write_report", lambda tariff, path, **_: path.touch())
        yield


@pytest.fixture(scope="module")
def tables():
    policies, claims, _ = simulate(600, seed=4)
    areas = dict(zip("ABCDEF", ["01234", "1234", "Zürich", "NA", "St. Gallen, SG", "1.50"], strict=True))
    keys = {key: str(1234567890123456000 + int(key[1:])) for key in policies["policy_id"]}
    return {
        "policies": policies.assign(area=policies["area"].map(areas), policy_id=policies["policy_id"].map(keys)),
        "claims": claims.assign(policy_id=claims["policy_id"].map(keys)),
    }


def save(folder, tables, way=CLEAN, spec=DATED):
    contents = {f"{name}.csv": way(frame) for name, frame in tables.items()} | {"spec.toml": spec}
    for name, content in contents.items():
        (folder / name).write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
    return "fit", folder / "spec.toml", "--out", folder / "out"


def with_option(line):
    return re.sub(r"(?m)^file = .*$", lambda file: f"{file[0]}\n{line}", DATED)


def rates(folder, tables):
    return gc.load_tariff(folder / "out" / "tariff.json").predict(tables["policies"]).to_numpy()


@pytest.fixture(scope="module")
def clean(tmp_path_factory, tables):
    folder = tmp_path_factory.mktemp("clean")
    succeed(*save(folder, tables))
    return folder


@pytest.fixture
def same_tariff(tmp_path, tables, clean):
    def check(*arguments):
        result = succeed(*arguments)
        np.testing.assert_allclose(rates(tmp_path, tables), rates(clean, tables), rtol=1e-9)
        return " ".join(result.err.split())

    return check


def test_the_clean_files_lose_no_level_and_no_claim(clean, tables):
    premium = rates(clean, tables) @ tables["policies"]["years"]
    assert premium == pytest.approx(tables["claims"]["amount"].sum(), rel=1e-9)
    levels = gc.load_tariff(clean / "out" / "tariff.json").relativities().query("term == 'area'")["level"]
    assert set(levels) == set(tables["policies"]["area"])


@pytest.mark.parametrize("way", WAYS)
def test_text_files_give_the_same_tariff(tmp_path, tables, same_tariff, way):
    assert TOLD.get(way, "") in same_tariff(*save(tmp_path, tables, WAYS[way]))


def typed(frame):
    return frame.assign(**{column: pd.to_datetime(frame[column]) for column in DATES if column in frame})


def test_parquet_gives_the_same_tariff_with_keys_of_another_type(tmp_path, tables, same_tariff):
    typed(tables["policies"]).astype({"policy_id": "int64", "area": "category"}).to_parquet(tmp_path / "p.parquet")
    same_tariff(*save(tmp_path, tables), "--policies", tmp_path / "p.parquet")


def test_sheets_of_one_workbook_give_the_same_tariff(tmp_path, tables, same_tariff):
    sheets = {name: [["Motor book"], frame, *typed(frame).itertuples(index=False)] for name, frame in tables.items()}
    workbook(tmp_path / "book.xlsx", **sheets, copy=sheets["claims"])
    spec = re.sub(r'file = "(\w+)\.csv"', r'file = "book.xlsx"\nsheet = "\1"', DATED)
    same_tariff(*save(tmp_path, {}, spec=spec))
    assert "--sheet" in fail(*save(tmp_path, {}, spec=spec.replace('sheet = "claims"', "")))


@pytest.mark.parametrize("spec", [DATED.encode("utf-8-sig"), DATED.replace("\n", "\r\n").encode("utf-16")], ids=len)
def test_the_spec_saved_by_windows_gives_the_same_tariff(tmp_path, tables, same_tariff, spec):
    same_tariff(*save(tmp_path, tables, spec=spec))


def test_accounting_brackets_are_a_minus_sign(tmp_path, tables, same_tariff):
    recovery = "C9,{},2024,{},(250.00)\n".format(*tables["claims"].iloc[0][["policy_id", "date"]])
    arguments = save(tmp_path, tables)
    (tmp_path / "claims.csv").write_bytes((CLEAN(tables["claims"]) + recovery).encode())
    same_tariff(*arguments)
    assert "(250.00)" in (tmp_path / "out" / "set_aside.csv").read_text(encoding="utf-8")


def test_ambiguous_numbers_name_the_option_that_settles_them(tmp_path, tables, same_tariff):
    def way(frame):
        if "claim_id" in frame:
            return CLEAN(frame)
        days = (pd.to_datetime(frame["end_date"]) - pd.to_datetime(frame["start_date"])).dt.days + 1
        return csv_text(rows_of(frame.drop(columns="amount").assign(years=days), money="{:,}".format), ";")

    assert re.search(r"(?s)'sum_insured'\s+are\s+ambiguous.*--decimal", fail(*save(tmp_path, tables, way)))
    spec = with_option('decimal = "."').replace('exposure = "years"', 'exposure = "years"\nexposure_unit = "days"')
    succeed(*save(tmp_path, tables, way, spec))
    exact = tables | {
        "policies": tables["policies"].assign(years=(tables["policies"]["years"] * 365.25).round() / 365.25)
    }
    settled = rates(tmp_path, tables)
    succeed(*save(tmp_path, exact))
    np.testing.assert_allclose(settled, rates(tmp_path, tables), rtol=1e-9)


def test_ambiguous_dates_name_the_option_that_settles_them(tmp_path, tables):
    claims = tables["claims"][tables["claims"]["date"].str[-2:] <= "12"]
    message = fail(*save(tmp_path, tables | {"claims": claims}, as_text(date=dated("%d/%m/%Y"))))
    assert re.search(r"(?s)'date'\s+are\s+ambiguous.*day_first", message)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-30], "cut off"),
        (lambda text: re.sub(r"1234567890123456\d+", "1.23457E+18", text), "scientific notation"),
        (lambda text: text.replace('"St. Gallen, SG"', "St. Gallen, SG"), "more cells"),
        (lambda text: text.replace("sum_insured", "sum_insrued"), "Did you mean 'sum_insrued'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_file_gets_its_cause(tmp_path, tables, damage, cause):
    assert cause in " ".join(fail(*save(tmp_path, tables, lambda frame: damage(CLEAN(frame)))).split())


def test_levels_that_differ_only_in_case_get_a_warning(tmp_path, tables):
    result = succeed(*save(tmp_path, tables, lambda frame: CLEAN(frame).replace("Estate", "ESTATE", 1)))
    assert "'ESTATE' and 'Estate'" in " ".join(result.err.split())


@pytest.mark.parametrize("source", ["csv", "parquet"])
def test_a_tariff_from_one_format_rates_the_same_policies_from_another(tmp_path, tables, source):
    engines = tables["policies"]["fuel"].map({"petrol": 1.5, "diesel": 2.0, "electric": 0.25})
    policies = tables["policies"].assign(fuel=engines)
    files = {suffix: tmp_path / f"engines.{suffix}" for suffix in ("csv", "parquet", "xlsx")}
    padded = policies.assign(fuel=[german(engine, ".2f") for engine in engines])
    files["csv"].write_bytes(csv_text(rows_of(padded, german, german), ";").encode())
    policies.to_parquet(files["parquet"])
    write_table(policies.head(200), files["xlsx"])
    succeed(*save(tmp_path, tables, spec=DATED.replace(', base = "petrol"', "")), "--policies", files[source])
    rated = []
    for path in files.values():
        succeed("rate", tmp_path / "out" / "tariff.json", path, "--out", tmp_path / "rated.parquet")
        rated.append(pd.read_parquet(tmp_path / "rated.parquet")["rate"].tolist())
    assert rated[0] == rated[1]
    assert rated[2] == rated[0][:200]
    assert np.dot(rated[0], policies["years"]) == pytest.approx(tables["claims"]["amount"].sum())
