import subprocess
import zipfile
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import glmcred as gc
from glmcred.data.reader import scan_table
from tests.data.saving import cells, saved, workbook
from tests.support import program

TABLE = [["id", "years"], ["P1", 0.5], ["P2", 1]]


def test_a_sheet_keeps_its_types_and_row_numbers(tmp_path):
    rows = [
        [],
        [None, "Motor book"],
        [None, "key", "code", "sum", "start", "new"],
        [None, 123456789012345, "01234", 1.234, date(2024, 1, 2), True],
        [],
        [None, 7, 1, "2.500,5", datetime(2024, 3, 4, 12), False],
    ]
    with pytest.warns(gc.GlmcredWarning, match="line 2 .'Motor book'"):
        frame = gc.read_table(workbook(tmp_path / "book.xlsx", data=rows), text="key", numbers="sum")
    assert frame.index.tolist() == [4, 6]
    assert cells(frame) == {
        "key": ["123456789012345", "7"],
        "code": ["01234", "1"],
        "sum": [1.234, 2500.5],
        "start": [datetime(2024, 1, 2), datetime(2024, 3, 4, 12)],
        "new": [True, False],
    }


def test_errors_and_uncalculated_formulas_are_not_taken_for_empty_cells(tmp_path):
    rows = [["area", "amount"], ["A", "#DIV/0!"], ["#N/A", 5], ["B", "=1+1"], ["C", date(2024, 1, 5)], ["D", True]]
    scan = scan_table(workbook(tmp_path / "book.xlsx", data=rows), text="area", numbers="amount")
    assert [(fault.lines.tolist(), fault.values) for fault in scan.faults] == [
        ([3], ("#N/A",)),
        ([2, 4, 5, 6], ("#DIV/0!", "#UNCALCULATED!", "2024-01-05", "TRUE")),
    ]


def test_a_workbook_that_a_spreadsheet_calculated_gives_results_and_errors(tmp_path):
    rows = [["id", "amount", "note"], ["P1", "=2*3", '=""'], ["P2", "=1/0", '="a"&"b"']]
    source = workbook(tmp_path / "book.xlsx", data=rows)
    command = [program("soffice", "libreoffice"), f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"]
    subprocess.run([*command, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "out", source], check=True)
    scan = scan_table(tmp_path / "out" / "book.xlsx", numbers="amount", text="note")
    assert cells(scan.frame) == {"id": ["P1", "P2"], "amount": [6, None], "note": [None, "ab"]}
    assert [fault.values for fault in scan.faults] == [("#DIV/0!",)]


def test_a_key_too_long_for_a_stored_number_is_a_fault(tmp_path):
    pd.DataFrame({"id": [1234567890123456789.0]}).to_parquet(tmp_path / "table.parquet")
    workbook(tmp_path / "book.xlsx", data=[["id"], [1234567890123456789]])
    for path in tmp_path.iterdir():
        with pytest.raises(gc.DataError, match="rounded to scientific notation in 'id'"):
            gc.read_table(path, text="id")


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    path = workbook(tmp_path / "book.xlsx", data=[["start"], [date(2024, 2, 1)], ["13/01/2024"]])
    with pytest.raises(gc.DataError, match="swapped day and month"):
        gc.read_table(path, dates="start")


def test_of_several_sheets_none_is_picked_in_silence(tmp_path):
    path = workbook(tmp_path / "book.xlsx", About=[["An extract"]], Old=[["id"], ["P0"]], New=TABLE, Empty=[])
    for options in ({}, {"text": "id"}):
        with pytest.raises(gc.DataError, match=r"several sheets: 'About', 'Old', 'New'\..*--sheet"):
            gc.read_table(path, **options)
    with pytest.warns(gc.GlmcredWarning, match="only 'New' has the columns"):
        assert len(gc.read_table(path, numbers="years")) == 2
    for sheet in ("New", " new", 3, "3"):
        assert gc.read_table(path, sheet=sheet)["id"].tolist() == ["P1", "P2"]
    with pytest.raises(gc.DataError, match="Did you mean 'New'"):
        gc.read_table(path, sheet="News")


def test_empty_and_hidden_sheets_need_no_choice(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Empty=[], Lists=[["a"], ["b"]], Data=TABLE)
    book = openpyxl.load_workbook(path)
    book["Lists"].sheet_state = "hidden"
    book.save(path)
    assert cells(gc.read_table(path)) == {"id": ["P1", "P2"], "years": [0.5, 1]}


def test_a_workbook_past_the_limits_is_refused(tmp_path):
    path = workbook(tmp_path / "book.xlsx", data=TABLE)
    book = openpyxl.load_workbook(path)
    book["data"]["XFD1048576"] = "stray"
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(gc.DataError, match="reaches to cell XFD1048576"):
        gc.read_table(tmp_path / "stray.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive, archive.open("xl/large.xml", "w") as part:
        for _ in range(101):
            part.write(b" " * 10**6)
    with pytest.raises(gc.DataError, match="unpacks to 101 MB"):
        gc.read_table(path)


def test_the_content_decides_the_format(tmp_path):
    assert len(gc.read_table(workbook(tmp_path / "book.csv", data=TABLE))) == 2
    assert len(gc.read_table(saved(tmp_path, "id\tyears\nP1\t1\n", "text.xlsx"))) == 1


def test_parquet_keeps_its_types_and_gives_exact_text(tmp_path):
    columns = {
        "key": pa.array([1234567890123456789, None]),
        "size": pa.array([0.7, float("nan")], pa.float32()),
        "excess": pa.array([Decimal("1.50"), Decimal("100.00")]),
        "start": pa.array([datetime(2023, 12, 31, 23), None], pa.timestamp("ms", "Europe/Paris")),
        "day": pa.array([date(2024, 1, 2), None]),
        "area": pa.array([" A", "007"]).dictionary_encode(),
        "new": pa.array([True, False]),
        "drivers": pa.array([[1, 2], None]),
    }
    path = tmp_path / "table.parquet"
    parquet.write_table(pa.table(columns), path)
    frame = gc.read_table(path)
    assert (frame.index.name, frame.index.tolist()) == ("row", [1, 2])
    assert frame["key"].iloc[0] == 1234567890123456789
    assert frame["area"].tolist() == ["A", "007"]
    assert cells(gc.read_table(path, text=list(columns))) == {
        "key": ["1234567890123456789", None],
        "size": ["0.7", None],
        "excess": ["1.5", "100"],
        "start": ["2024-01-01", None],
        "day": ["2024-01-02", None],
        "area": ["A", "007"],
        "new": ["TRUE", "FALSE"],
        "drivers": ["[1, 2]", None],
    }
    named = cells(gc.read_table(path, numbers=["size", "excess", "new"], dates="start").drop(columns="drivers"))
    assert (named["size"], named["excess"], named["new"]) == ([0.7, None], [1.5, 100], [1, 0])
    assert named["start"] == [datetime(2024, 1, 1), None]
    with pytest.raises(gc.DataError, match=r"no number in 'area': 'A' \(row 1\)"):
        gc.read_table(path, numbers="area")
