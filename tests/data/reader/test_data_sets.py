"""The SAS files in files/ were written by ReadStat."""

from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest

import glmcred as gc
from tests.data.reader.sas_files import sas_file
from tests.data.saving import cells, read

FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize(("file", "years"), [("version5.xpt", "years"), ("version8.xpt", "years_of_exposure")])
def test_a_sas_transport_file_gives_its_text_numbers_and_dates(file, years):
    assert cells(gc.read_table(FILES / file, numbers=years, dates="start")) == {
        "policy": ["P1", "Zürich", None],
        years: [0.1, 0, None],
        "paid": [-1234.56, 1e-5, 123456789012],
        "start": [datetime(2023, 3, 25), None, datetime(1955, 1, 2)],
    }


def test_a_sas_data_set_gives_its_text_and_numbers_or_is_refused_whole():
    assert cells(gc.read_table(FILES / "labelled.sas7bdat.gz")) == {
        "policy": ["P1", "Zürich", None],
        "years": [0.1, 0, None],
        "paid": [-1234.56, 1e-5, 123456789012],
    }
    with pytest.raises(gc.DataError, match=r"SAS data set .*names of its columns.*CSV"):
        gc.read_table(FILES / "unlabelled.sas7bdat.gz")


@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_file_gives_labels_unless_numbers_are_asked_for(tmp_path, version):
    frame = pd.DataFrame({"town": ["Zürich", "Bern", ""], "fuel": [1, 2, 9], "years": [0.7, 1, None]})
    frame = frame.astype({"years": "float32"}).assign(start=pd.Timestamp("2023-03-25"))
    labels = {"fuel": {1: "diesel", 2: "petrol"}}
    path = tmp_path / "policies.dta"
    frame.to_stata(path, write_index=False, version=version, value_labels=labels, convert_dates={"start": "td"})
    assert cells(gc.read_table(path, numbers="years", dates="start")) == {
        "town": ["Zürich", "Bern", None],
        "fuel": ["diesel", "petrol", "9"],
        "years": [0.7, 1, None],
        "start": [datetime(2023, 3, 25)] * 3,
    }
    assert gc.read_table(path, numbers="fuel")["fuel"].tolist() == [1, 2, 9]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ((FILES / "version5.xpt").read_bytes()[:-80], "SAS transport file"),
        ((FILES / "version8.xpt").read_bytes()[:500], "SAS transport file"),
        (b"\0" * 12 + b"\xc2\xea\x81\x60 and no more", "SAS data set"),
        (b"<stata_dta><header><release>118", "Stata file"),
    ],
    ids=range(4),
)
def test_a_damaged_file_is_refused_by_its_format(tmp_path, content, kind):
    with pytest.raises(gc.DataError, match=f"damaged or incomplete {kind}"):
        read(tmp_path, content)


CLAIMS = [(policy, 100 * policy) for policy in range(1, 12)]


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("deleted", [set(), {1, 3}, {0, 8, 10}])
def test_rows_that_were_deleted_in_sas_do_not_count(tmp_path, deleted, wide):
    content = sas_file(["policy", "amount"], CLAIMS, deleted, wide=wide)
    kept = [amount for row, (_, amount) in enumerate(CLAIMS) if row not in deleted]
    assert read(tmp_path, content)["amount"].tolist() == kept


def test_deleted_rows_that_cannot_be_found_are_refused(tmp_path):
    content = sas_file(["policy", "amount"], CLAIMS, {1, 3}, marked={1})
    with pytest.raises(gc.DataError, match=r"still holds 2 deleted rows.*DATA step"):
        read(tmp_path, content)


@pytest.mark.parametrize("form", ["DDMMYY", "EURDFDD", "DEUDFDE", "NLDATE", "IS8601DA"])
def test_each_date_format_of_sas_counts_days_from_1960(tmp_path, form):
    content = sas_file(["start"], [(23376,), (23400,)], set(), form=form)
    assert cells(read(tmp_path, content, dates="start")) == {"start": [datetime(2024, 1, 1), datetime(2024, 1, 25)]}


def test_a_stata_year_is_a_number(tmp_path):
    years = pd.DataFrame({"year": pd.to_datetime(["2021-01-01", None, "2023-01-01"]), "claims": [1, 0, 2]})
    years.to_stata(tmp_path / "panel.dta", convert_dates={"year": "ty"}, write_index=False)
    assert cells(gc.read_table(tmp_path / "panel.dta", numbers="year"))["year"] == [2021, None, 2023]


@pytest.mark.parametrize("version", [114, 117])
def test_an_older_stata_file_is_read_in_its_own_code_page(tmp_path, version):
    towns = ["Łódź", "Kraków", "Łódź"]
    stored = [town.encode("cp1250").decode("latin-1") for town in towns]
    frame = pd.DataFrame({"town": stored, "region": [1, 2, 1], "plain": list("abc")})
    path = tmp_path / "towns.dta"
    frame.to_stata(path, version=version, write_index=False, value_labels={"region": {1: stored[0], 2: stored[1]}})
    expected = {"town": towns, "region": towns, "plain": list("abc")}
    assert cells(gc.read_table(path, encoding="cp1250")) == expected
    with pytest.warns(gc.GlmcredWarning, match="was read as cp1250"):
        assert cells(gc.read_table(path)) == expected
