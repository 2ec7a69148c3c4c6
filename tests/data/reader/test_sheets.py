import subprocess
import zipfile
from datetime import date, datetime, timedelta

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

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


@pytest.mark.slow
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


def sheet(folder, rows, merged=(), **options):
    with xlsxwriter.Workbook(folder / "book.xlsx", {"default_date_format": "dd/mm/yyyy", **options}) as book:
        page = book.add_worksheet()
        for cell in merged:
            page.merge_range(cell, "")
        for row, values in enumerate(rows):
            page.write_row(row, 0, values)
    return folder / "book.xlsx"


def test_a_formula_whose_result_is_only_a_placeholder_is_a_fault(tmp_path):
    with pytest.raises(gc.DataError, match=r"'#UNCALCULATED!' \(line 2\)"):
        gc.read_table(sheet(tmp_path, [["id", "amount"], ["P1", "=2*3"], ["P2", 0]]), numbers="amount")


def test_dates_on_the_first_among_typed_dates_are_not_taken_for_swapped(tmp_path):
    firsts = [datetime(2023, month, 1) for month in range(1, 13)]
    path = sheet(tmp_path, [["start"], *zip(firsts), ["15/01/2023"], ["20/09/2023"]])
    expected = [*firsts, datetime(2023, 1, 15), datetime(2023, 9, 20)]
    assert gc.read_table(path, dates="start")["start"].tolist() == expected


@pytest.mark.parametrize(("from_1904", "count"), [(False, 44972), (True, 43510)])
def test_a_date_that_lost_its_format_counts_from_the_workbooks_first_day(tmp_path, from_1904, count):
    path = sheet(tmp_path, [["start"], [date(2023, 1, 20)], [count + 0.5], [2023], [23056]], date_1904=from_1904)
    scan = scan_table(path, dates="start")
    assert cells(scan.frame)["start"] == [datetime(2023, 1, 20), datetime(2023, 2, 15, 12), None, None]
    assert [fault.values for fault in scan.faults] == [("2023", "23056")]


def test_a_code_held_both_as_text_and_as_a_number_is_told(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="'postcode' has codes both .* '01067' and 1067"):
        gc.read_table(sheet(tmp_path, [["postcode"], [1067], ["01067"]]), text="postcode")


def test_truth_values_among_ones_and_zeros_are_numbers(tmp_path):
    path = sheet(tmp_path, [["claimed"], [True], [0], [1], [False]])
    assert gc.read_table(path, numbers="claimed")["claimed"].tolist() == [1, 0, 1, 0]


def test_a_label_merged_down_holds_for_each_row_but_an_amount_counts_once(tmp_path):
    rows = [["year", "area", "years", "paid"], [2023, "A", 4.5, 700], [None, None, 6, None], [None, "B", 9, 50]]
    with pytest.warns(gc.GlmcredWarning, match=r"'paid' has numbers in cells that are merged .*\(line 2\)"):
        frame = gc.read_table(sheet(tmp_path, rows, ["A2:A4", "B2:B3", "D2:D3"]))
    assert cells(frame) == {"year": [2023] * 3, "area": ["A", "A", "B"], "years": [4.5, 6, 9], "paid": [700, None, 50]}


@pytest.mark.parametrize("parts", [["count", "amount"], ["glass", "theft", "fire", "hail"], [2022, 2023]])
def test_a_heading_merged_over_several_columns_joins_their_names(tmp_path, parts):
    figures = list(range(1, len(parts) + 1))
    rows = [["policy", "Claims"], [None, *parts], ["P1", *figures], ["P2", *figures]]
    path = sheet(tmp_path, rows, ["A1:A2", f"B1:{'ABCDE'[len(parts)]}1"])
    frame = gc.read_table(path)
    assert frame.columns.tolist() == ["policy", *(f"Claims {part}" for part in parts)]
    assert frame.to_numpy().tolist() == rows[2:]
    for name in (f"claims_{parts[1]}", str(parts[1])):
        assert gc.read_table(path, numbers=name)[name].tolist() == [2, 2]


def test_a_title_merged_over_the_table_is_no_heading(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="titles above the header"):
        assert gc.read_table(sheet(tmp_path, [["Motor"], *TABLE], ["A1:B1"])).columns.tolist() == TABLE[0]


def test_a_stray_cell_is_left_out_or_refused_before_it_takes_the_memory(tmp_path):
    def with_stray(cell):
        book = openpyxl.load_workbook(workbook(tmp_path / "book.xlsx", data=TABLE))
        book["data"][cell] = "x"
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    with pytest.warns(gc.GlmcredWarning, match="stray cell beside the table: line 900"):
        assert cells(gc.read_table(with_stray("K900"))) == {"id": ["P1", "P2"], "years": [0.5, 1]}
    with pytest.raises(gc.DataError, match=r"reaches to cell CV999999.*stray"):
        gc.read_table(with_stray("CV999999"))


def test_a_lone_cell_far_below_the_table_is_no_policy(tmp_path):
    rows = [["id", "area", "years"], ["P1", "A", 0.5], ["P2", "B", 1], *[[]] * 100, [None, None, "x"]]
    with pytest.warns(gc.GlmcredWarning, match="stray cell beside the table: line 104"):
        assert gc.read_table(sheet(tmp_path, rows))["years"].tolist() == [0.5, 1]


def test_names_that_are_broken_over_two_rows_are_joined(tmp_path):
    rows = [["Policy", "Number of", "Earned"], ["number", "claims", "years"], ["P1", 1, 0.5], ["P2", 0, 1]]
    with pytest.warns(gc.GlmcredWarning, match="both taken for the header"):
        frame = gc.read_table(sheet(tmp_path, rows))
    assert cells(frame) == {"Policy number": ["P1", "P2"], "Number of claims": [1, 0], "Earned years": [0.5, 1]}


def test_a_name_merged_down_a_header_of_three_rows_is_kept(tmp_path):
    rows = [["id", "Claims"], [None, "Own", None, "Other"], [None, "count", "paid", "cost"], *[["P1", 1, 9, 5]] * 3]
    with pytest.warns(gc.GlmcredWarning, match="titles above the header"):
        frame = gc.read_table(sheet(tmp_path, rows, ["A1:A3", "B1:D1", "B2:C2"]), text="id", numbers="paid")
    assert frame.to_numpy().tolist() == rows[3:]


def test_a_band_that_a_spreadsheet_took_for_a_date_is_told(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match=r"'age' has dates \('2023-05-01'\) among ranges such as '16-20'"):
        gc.read_table(sheet(tmp_path, [["age"], [date(2023, 5, 1)], ["16-20"]]), text="age")


def test_hours_and_minutes_are_refused_as_durations(tmp_path):
    path = workbook(tmp_path / "book.xlsx", data=[["cover"], [timedelta(hours=36)], [timedelta(hours=6)]])
    with pytest.raises(gc.DataError, match="'cover' holds durations"):
        gc.read_table(path, numbers="cover")
