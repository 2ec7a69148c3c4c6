import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose

import glmcred as gc
from glmcred.data.axes import Groups
from glmcred.tariff.core.tables import CredibilityTable
from glmcred.tariff.tariff import save_with_sheets
from tests.tariff import examples, systems
from tests.tariff.examples import bands, experience, factor, motor, motor_policies, tariff_of

POLICIES, RATES = motor_policies()


@pytest.fixture
def path(tmp_path):
    motor().save(tmp_path / "rates.xlsx")
    return tmp_path / "rates.xlsx"


def changed(path, change):
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)
    return path


def edited(path, sheet, **cells):
    return changed(path, lambda book: [book[sheet].__setitem__(address, value) for address, value in cells.items()])


def values(sheet):
    return [[value for value in row if value is not None] for row in sheet.values]


def test_what_an_underwriter_finds(tmp_path):
    tariff = examples.demo()[0]
    gc.Tariff(tariff._covers, tariff.steps, {"policies": "policies.csv"}).save(tmp_path / "rates.xlsx")
    book = openpyxl.load_workbook(tmp_path / "rates.xlsx", data_only=True)
    visible = [sheet.title for sheet in book if sheet.sheet_state == "visible"]
    assert visible[:2] == ["Summary", "Calculator"]
    assert len(visible) == 2 + tariff.relativities()["term"].nunique()
    summary = values(book["Summary"])
    for row in (
        ["Base rate", pytest.approx(tariff.base_rate, rel=1e-15)],
        ["Loading: expenses", 1.2],
        [tariff.steps[0]],
        ["policies", "policies.csv"],
    ):
        assert row in summary
    make = pd.read_excel(tmp_path / "rates.xlsx", "make", header=3, engine="openpyxl")
    shown = tariff.relativities().query("term == 'make' and status != 'unseen'")
    for heading, column in {
        "Relativity": "relativity",
        "Exposure": "frequency_exposure",
        "Claims": "frequency_response",
        "Frequency lower bound": "frequency_lower",
        "Severity relativity": "severity_relativity",
        "Severity credibility": "severity_credibility",
    }.items():
        assert_allclose(make[heading], shown[column])


def test_the_calculator_has_lists_and_opens_with_a_true_rate(path):
    book = openpyxl.load_workbook(path, data_only=True)
    assert values(book["Calculator"])[3] == ["Rate per unit of exposure", pytest.approx(RATES[0])]
    lists = {str(rule.sqref): rule.formula1 for rule in book["Calculator"].data_validations.dataValidation}
    assert list(lists) == ["B7", "B10", "B11"]
    assert [cell.value for (cell,) in book["Lists"][lists["B7"].split("!")[1].replace("$", "")]] == ["A", "B", "C"]


def test_text_stays_text(tmp_path):
    levels = [*examples.AWKWARD_LEVELS[:-1], "<r><t>x</t></r>", "tab\there"]
    tariff = tariff_of(1.0, factor("=cmd()", dict.fromkeys(levels, 1.0)), loadings=(("=2+2", 1.0),))
    gc.Tariff(tariff._covers, ("=1+1",), {"=a": "=b"}).save(tmp_path / "rates.xlsx")
    book = openpyxl.load_workbook(tmp_path / "rates.xlsx")
    assert {cell.data_type for cell in book.worksheets[2]["A"][4:]} == {"s"}
    formulas = [cell.value for sheet in book for row in sheet.rows for cell in row if cell.data_type == "f"]
    assert not [formula for formula in formulas if any(text in formula for text in ("1+1", "2+2", "cmd()", "=b"))]
    assert gc.load_tariff(tmp_path / "rates.xlsx").relativities()["level"].tolist() == levels
    with zipfile.ZipFile(tmp_path / "rates.xlsx") as archive:
        assert not [name for name in archive.namelist() if name.endswith(".rels") and b"External" in archive.read(name)]


def test_long_clashing_and_illegal_sheet_names(tmp_path):
    names = ["x" * 40, "x" * 41, "summary", "History", "Area", "area", "a/b[c]*?\\:'", "'''", "Relativity", "🚗" * 31]
    tariff = tariff_of(1.0, *(factor(name, {"a": 1, "b": number + 2}) for number, name in enumerate(names)))
    tariff.save(tmp_path / "rates.xlsx")
    titles = openpyxl.load_workbook(tmp_path / "rates.xlsx").sheetnames
    assert len({title.casefold() for title in titles} - {"history"}) == len(names) + 4
    assert max(len(title.encode("utf-16-le")) for title in titles) <= 62
    assert gc.load_tariff(tmp_path / "rates.xlsx").differences(tariff).empty


def test_what_a_sheet_cannot_hold_is_refused_by_name(tmp_path):
    rows = 1_048_573
    policies = CredibilityTable(Groups(("policy",), (("P1",),) * rows), np.ones(rows))
    with pytest.raises(gc.ModelError, match="'policy' has 1,048,573 rows"):
        tariff_of(1.0, policies).save(tmp_path / "rates.xlsx")
    with pytest.raises(gc.ModelError, match=r"'x' has the edges 0\.3 and 0\.30000000000000004"):
        tariff_of(1.0, bands("x", [0.3, 0.1 + 0.2], [1, 2, 3])).save(tmp_path / "rates.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_edits_win_in_the_loaded_tariff_and_in_the_calculator(path):
    edited(path, "Summary", B5=100, B6=2.2)
    edited(path, "area", B6="=1.5*2", A8="D", B8=4)
    edited(path, "age", B5=24, A6=24)
    edited(path, "value", B5=1)
    edited(path, "make", B3=1.25)
    policies = pd.concat([POLICIES, POLICIES[:1].assign(area="D")])
    expected = [*(RATES * [1, 2 * 0.5 * 2, 0.5, 2 * 1.25]), RATES[0] * 4]
    systems.fill_calculators(path, policies, path.with_name("filled.xlsx"))
    saved, filled = systems.saved_by_libreoffice([path, path.with_name("filled.xlsx")], path.parent / "saved")
    assert_allclose(systems.calculated(filled)[:, 0], expected)
    tariff = gc.load_tariff(saved)
    assert_allclose(tariff.predict(policies), expected)
    assert tariff.steps[0].startswith(
        "Edited 7 figures in 'rates.xlsx': base rate from 200 to 100, loading large claims"
    )
    assert_allclose(tariff.relativities()["frequency_exposure"][:4], [900, 400.5, 20, np.nan])


def copied_by_a_script(path):
    """XlsxWriter stores 0 as the result of every formula."""
    target = path.with_name("copy.xlsx")
    with xlsxwriter.Workbook(target) as copy:
        for sheet in openpyxl.load_workbook(path):
            page = copy.add_worksheet(sheet.title)
            for cell in (cell for row in sheet.rows for cell in row if cell.value is not None):
                write = page.write_string if cell.data_type == "s" else page.write
                write(cell.row - 1, cell.column - 1, cell.value)
    return target


def test_the_placeholder_of_a_formula_is_neither_a_figure_nor_an_edit(path):
    assert gc.load_tariff(copied_by_a_script(path)).differences(motor()).empty
    for sheet, address, name in (("value", "B5", "coefficient"), ("area", "B6", "relativity")):
        with pytest.raises(gc.DataError, match=f"{address}: the {name} is a formula without a result"):
            gc.load_tariff(copied_by_a_script(edited(path, sheet, **{address: "=0.5*1.1"})))


def test_the_calculators_ranges_start_at_the_header_so_that_they_take_in_a_row_inserted_below_it(path):
    cells = [cell.value for row in openpyxl.load_workbook(path)["Calculator"].rows for cell in row]
    assert set(re.findall(r"'area'!\$[A-Z]\$([0-9]+):", " ".join(map(str, cells)))) == {"4"}


def test_the_summarys_figures_are_read_under_their_heading(path):
    changed(path, lambda book: book["Summary"].insert_cols(2))
    assert gc.load_tariff(path).differences(motor()).empty
    with pytest.warns(gc.GlmcredWarning, match="B5: the entry is ignored"):
        assert gc.load_tariff(edited(path, "Summary", B4="Last year", B5=95)).differences(motor()).empty


@pytest.mark.slow
def test_fees_limits_and_the_row_for_unseen_levels_can_be_edited(path):
    tariff = tariff_of(100.0, examples.shrunk("area", {"A": 1.0}, unseen=1.5)).with_fee("policy", 10)
    tariff.limit_change("last", down=0.1, up=0.2).with_minimum(50).save(path)
    edited(edited(path, "Summary", B7=20, B8=0.5, B9=0, B10=70), "area", B6=3)
    policies = pd.DataFrame({"area": ["A", "new", "A", "A", "A"], "last": [0, 0, 400, 100, 60]})
    assert_allclose(gc.load_tariff(path).predict(policies), [120, 320, 200, 100, 70])
    assert_allclose(systems.in_calculator(path, policies)["rate"], [120, 320, 200, 100, 70])


def test_sheets_for_reading_keep_text_as_text_and_are_passed_over_in_loading(path):
    frame = pd.DataFrame({"level": ["=1+1", "01"], "exposure": [1200.0, np.nan], "proposed_change": [0.05, -0.1]})
    frame.attrs["note"] = "Who moves most."
    save_with_sheets(motor(), path, {"Dislocation": frame, "area": frame})
    book = openpyxl.load_workbook(path)
    assert book["Dislocation"]["A2"].value.startswith("Who moves most.") and ["area_2"] in values(book["Summary"])
    assert values(book["area_2"])[3:] == [["Level", "Exposure", "Proposed change"], ["=1+1", 1200, 0.05], ["01", -0.1]]
    assert (book["Dislocation"]["A5"].data_type, book["Dislocation"]["C5"].number_format[:5]) == ("s", "+0.0%")
    assert gc.load_tariff(path).differences(motor()).empty


def test_sorting_and_moving_change_nothing(path):
    def change(book):
        book["area"].move_range("A5:Z5", rows=5)
        book["age"].move_range("A5:Z5", rows=3)
        book["make"].insert_rows(1, 2)
        book["model"].insert_cols(1)
        book["area"]["B4"], book["Summary"]["A9"] = " RELATIVITY ", "TABLES"

    pd.testing.assert_frame_equal(gc.load_tariff(changed(path, change)).relativities(), motor().relativities())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheet", "cells", "message"),
    [
        ("area", {"B6": None}, "B6: the relativity is empty"),
        ("area", {"B6": -1}, "B6: the relativity is -1"),
        ("area", {"B6": "high"}, "B6: the relativity 'high' is not a number"),
        ("area", {"B6": "1.5"}, "B6: the relativity '1.5' is text"),
        ("area", {"B6": True}, "B6: the relativity 'True' is not a number"),
        ("area", {"B6": datetime.date(2027, 5, 1)}, "B6: .* is not a number"),
        ("area", {"B6": "#DIV/0!"}, "B6: .* is not a number"),
        ("area", {"B6": "=B5*2"}, "B6: the relativity is a formula without a result"),
        ("area", {"A7": '=UPPER("c")'}, "A7: the level is a formula without a result"),
        ("area", {"A7": "A"}, "A7: 'A' repeats cell A5"),
        ("area", {"A7": None}, "A7: the level is empty"),
        ("area", {"A7": 1234}, "A7: the level 1234 is new, and is not text"),
        ("area", {"C6": "base"}, "A5: the table has 2 rows"),
        ("area", {"D4": "Relativity"}, "B4: the heading 'Relativity' repeats"),
        ("age", {"A6": 26}, "A6: .* leaves a gap after the band < 25 in cell A5"),
        ("age", {"B6": 61}, "A7: .* overlaps"),
        ("age", {"B7": "old"}, "B7: the edge 'old' is not a number"),
        ("value", {"A5": 0}, "A5: the base value is 0"),
        ("make", {"B3": None}, "B3: the relativity is empty"),
        ("Summary", {"B5": "n/a"}, "B5: the base rate 'n/a' is not a number"),
        ("Summary", {"A8": "Loading: tax", "B8": 1.2}, "B8: 'Loading: tax' is not a figure of the tariff"),
    ],
)
def test_a_fault_names_its_sheet_and_cell(path, sheet, cells, message):
    with pytest.raises(gc.DataError, match=f"In sheet '{sheet}' of 'rates.xlsx', cell {message}"):
        gc.load_tariff(edited(path, sheet, **cells))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda book: book.remove(book["age"]), "lost the sheet 'age'"),
        (lambda book: book.remove(book["Record"]), "is not a tariff"),
        (lambda book: book["Record"].__setitem__("A3", "abcd"), "'Record' of 'rates.xlsx' has been changed"),
        (lambda book: book["Record"].__setitem__("B1", 4), "version 4, which is later"),
        (lambda book: book["Summary"].delete_rows(6), "the row 'Loading: large claims' has gone"),
        (lambda book: book["area"].delete_cols(2), "no row has the headings"),
        (lambda book: book["make"].delete_rows(5, 2), "the table has no rows"),
    ],
)
def test_a_lost_part_is_an_error(path, change, message):
    with pytest.raises(gc.DataError, match=message):
        gc.load_tariff(changed(path, change))


@pytest.mark.parametrize(
    ("sheet", "cells", "message"),
    [
        ("area", {"F6": 1.3}, "1 cell has been changed that no rate is read from: F6"),
        ("area", {"M4": "New relativity", "M6": 1.3}, "no rate is read from: M6"),
        ("Summary", {"B7": 250}, "cell B7: the loaded base rate has been typed over"),
        ("Summary", {"C5": 250}, "cell C5: the entry is ignored"),
        ("Summary", {"F10": 1.2}, "cell F10: .* does not cap the table"),
    ],
)
def test_an_edit_that_enters_no_rate_gets_a_warning(path, sheet, cells, message):
    with pytest.warns(gc.GlmcredWarning, match=message):
        assert gc.load_tariff(edited(path, sheet, **cells)).differences(motor()).empty


def test_a_group_that_is_lost_or_retyped_gets_a_warning(tmp_path):
    path = tmp_path / "rates.xlsx"
    tariff_of(1.0, experience(["commune"], {"01234": 2.0, "2A004": 3.0})).save(path)
    with pytest.warns(gc.GlmcredWarning, match="'1234' and '01234'"):
        gc.load_tariff(edited(path, "commune", A5="1234"))
    with pytest.warns(gc.GlmcredWarning, match="no longer lists '01234'"):
        gc.load_tariff(edited(path, "commune", A5=None, B5=None))


def test_the_lower_rows_of_a_long_sheet_are_written_as_the_upper_ones_are(tmp_path, monkeypatch):
    awkward = ["a & <b>", " padded ", "=1+1", "01", "_x0041_", "a'b", "two\nlines", "<r>x</r>", "Zürich", '"']
    keys = [*(f"F{number}" for number in range(12)), *awkward]
    policies = pd.DataFrame({"fleet": keys * 2, "years": [0.0, *[1.0] * 21] * 2, "claims": np.arange(44) % 22})
    model = gc.GLM("poisson", response="claims", exposure="years", terms=[gc.RandomEffect("fleet", kappa=3)])
    tariff = model.fit(policies).tariff()
    sheets = {
        "Notes": pd.DataFrame(
            {"fleet": [*keys[1:], "bell\a"], "figure": [np.nan, 1e-300, np.inf, 0.1 + 0.2, *range(18)][::-1]}
        )
    }
    save_with_sheets(tariff, tmp_path / "by cell.xlsx", sheets)
    monkeypatch.setattr("glmcred.tariff.formats.workbook.page.FIRST_LOW_ROW", 9)
    monkeypatch.setattr("glmcred.tariff.formats.workbook.long_columns._ROWS_AT_ONCE", 7)
    save_with_sheets(tariff, tmp_path / "by column.xlsx", sheets)

    def cells(name):
        book = openpyxl.load_workbook(tmp_path / name, read_only=True)
        rows = [row for sheet in ("fleet", "Notes", "Lists") for row in book[sheet].iter_rows()]
        return [
            (cell.value.replace("_x005F_", "_") if cell.data_type == "s" else cell.value, cell.number_format)
            for row in rows
            for cell in row
        ]

    assert cells("by column.xlsx") == cells("by cell.xlsx")
    assert_allclose(gc.load_tariff(tmp_path / "by column.xlsx").predict(policies), tariff.predict(policies), rtol=0)


def test_a_long_list_of_figures_is_stored_exactly(tmp_path):
    relativities = np.exp(np.random.default_rng(0).normal(0, 20, 10_001))
    tariff = tariff_of(
        1.0, CredibilityTable(Groups(("fleet",), tuple((f"F{n}",) for n in range(10_001))), relativities)
    )
    policies = pd.DataFrame({"fleet": [f"F{n}" for n in range(10_001)]})
    for name in ("long.json", "long.xlsx"):
        tariff.save(tmp_path / name)
        assert gc.load_tariff(tmp_path / name).predict(policies).tolist() == relativities.tolist()
