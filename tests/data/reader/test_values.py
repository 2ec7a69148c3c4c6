import pandas as pd
import pytest

import glmcred as gc
from glmcred.data.levels import encode
from glmcred.data.reader import scan_table
from tests.data.saving import cells, column, read, saved, workbook


@pytest.mark.parametrize(
    "written",
    [
        ["1234567.5", "-20", "0"],
        ["1,234,567.50", "(20.00)", "0.00"],
        ["1.234.567,5", "20,0-", "0"],
        ["1 234 567,50 €", "-20,00 €", "-   €"],
        ["1\u202f234\u202f567,5", "\u221220", ",0"],
        ["CHF 1'234'567.50", "CHF -20.-", "CHF 0"],
        ["$1,234,567.50", "($20)", "$ -"],
        ["£ 1234567.5", "-£20", "£0"],
        ["₹12,34,567.50", "₹(20)", "0"],
        ["1.2345675E+06", "-2e1", ".0"],
        ["1,2345675E+06", "-2,0E+01", "0"],
    ],
)
@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("numbers", [(), "x"])
def test_numbers_are_read_as_people_write_them(tmp_path, written, delimiter, numbers):
    assert read(tmp_path, column(written, delimiter), numbers=numbers)["x"].tolist() == [1234567.5, -20, 0]


def test_a_column_named_as_numbers_takes_codes_percentages_and_words_for_missing(tmp_path):
    frame = read(tmp_path, column(["007", "+5", "12.5%", "NA", "NULL", ".", ""]), numbers="x")
    assert cells(frame)["x"] == [7, 5, 0.125, None, None, None, None]


@pytest.mark.parametrize(
    "written",
    [
        ["01234", "56789"],
        ["NA", "1"],
        ["1234567890123456789", "1234567890123456788"],
        ["1.1", "1.10"],
        ["12E3", "1"],
        ["+4412", "+4413"],
        ["EUR5", "EUR6"],
        ["1-5", "6"],
        ["2", "3+"],
        ["25-", "26"],
        ["(1)", "(2)"],
        ["$5", "€5"],
        ["nan", "inf"],
        ["1_000", "2"],
    ],
)
def test_other_columns_stay_text_if_a_number_would_lose_something(tmp_path, written):
    assert read(tmp_path, column(written))["x"].tolist() == written


def test_text_is_kept_as_written(tmp_path):
    frame = read(tmp_path, column([" 1.50 ", "1,5", "NA", "", "007"]), text="x")
    assert cells(frame)["x"] == ["1.50", "1,5", "NA", None, "007"]


@pytest.mark.parametrize(("written", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";"), ("1.234", "\t")])
def test_numbers_that_depend_on_the_decimal_mark_ask_for_it(tmp_path, written, delimiter):
    text = column([written, "500"], delimiter)
    with pytest.raises(gc.DataError, match=r"'x' are ambiguous.*decimal \(--decimal"):
        read(tmp_path, text, numbers="x")
    with pytest.warns(gc.GlmcredWarning, match="ambiguous"):
        assert read(tmp_path, text)["x"].tolist() == [written, "500"]
    for decimal in ".,":
        assert read(tmp_path, text, decimal=decimal)["x"].tolist() == [1.234 if decimal in written else 1234, 500]


def test_other_numbers_settle_the_decimal_mark_but_codes_do_not(tmp_path):
    assert read(tmp_path, "years;x\n0,5;1.234\n", numbers="x")["x"].tolist() == [1234]
    assert read(tmp_path, 'years,x\n0.5,"1,234"\n', numbers="x")["x"].tolist() == [1234]
    assert read(tmp_path, 'codes,x\n"1,2",1.234\n', numbers="x")["x"].tolist() == [1.234]
    with pytest.raises(gc.DataError, match="ambiguous"):
        read(tmp_path, "engine;x\n1.6;1.234\n", numbers="x")


@pytest.mark.parametrize("delimiter", ",;\t")
def test_one_slip_does_not_settle_the_decimal_mark_of_a_column(tmp_path, delimiter):
    with pytest.raises(gc.DataError, match="ambiguous"):
        read(tmp_path, column([f"{1 + row},000" for row in range(60)] + ["1,50"], delimiter), numbers="x")


def test_all_faults_come_at_once_with_their_lines(tmp_path):
    rows = ["id;years;amount;start", "P1;0.5;€5;2024-01-01", "P2;one;€7;2024-02-30", "", "1.23E+18;0,5;$9;45292"]
    path = saved(tmp_path, "\n".join([*rows, "#N/A;0.25;#DIV/0!;", "P5;1;1e999;"]))
    named = {"text": "id", "numbers": ["years", "amount"], "dates": "start"}
    scan = scan_table(path, **named)
    assert [(fault.column, fault.lines.tolist(), fault.values) for fault in scan.faults] == [
        ("id", [6], ("#N/A",)),
        ("id", [5], ("1.23E+18",)),
        ("years", [3], ("one",)),
        ("years", [5], ("0,5",)),
        ("amount", [6, 7], ("#DIV/0!", "1e999")),
        ("amount", [5], ("$9",)),
        ("start", [3], ("2024-02-30",)),
        ("start", [5], ("45292",)),
    ]
    assert cells(scan.frame)["years"] == [0.5, None, None, 0.25, 1]
    assert scan.written["years"].tolist() == ["0.5", "one", "0,5", "0.25", "1"]
    with pytest.raises(gc.DataError) as raised:
        gc.read_table(path, **named)
    assert "1 row has text that is no number in 'years': 'one' (line 3)." in str(raised.value)
    assert str(raised.value).count("\n") == 8


@pytest.mark.parametrize("pair", [("Petrol", "petrol"), ("ÉTÉ", "été"), ("A  B", "A B"), ("é", "e\u0301")])
@pytest.mark.parametrize("text", [(), "x"])
def test_levels_that_look_alike_stay_apart_with_a_warning(tmp_path, pair, text):
    with pytest.warns(gc.GlmcredWarning, match=f"letter case.*'{pair[0]}' and '{pair[1]}'"):
        assert read(tmp_path, column(pair), text=text)["x"].tolist() == list(pair)


def keys(path, **options):
    coded = encode(scan_table(path, levels="x", **options).frame, "x")
    return [coded.keys[code] for code in coded.codes]


def test_levels_have_the_same_keys_in_every_format(tmp_path):
    frame = pd.DataFrame({"id": ["a", "b", "c"], "x": [1.5, 2.0, 100_000.0]})
    frame.to_parquet(tmp_path / "double.parquet")
    frame.astype({"x": "float32"}).to_parquet(tmp_path / "single.parquet")
    workbook(tmp_path / "book.xlsx", data=[frame.columns, *frame.to_numpy()])
    saved(tmp_path, column(["1,5", "2", "100.000"], ";"), "german.csv")
    saved(tmp_path, column(["1.5", "2.0", "100,000"]), "english.csv")
    saved(tmp_path, column(["1.5", "2", "1e+05"]), "r.csv")
    for path in tmp_path.iterdir():
        assert keys(path) == ["1.5", "2", "100000"], path.name


def test_levels_lose_a_way_of_storing_accents_but_no_comma_of_a_code(tmp_path):
    assert keys(saved(tmp_path, column(["Zu\u0308rich", "Zürich"]))) == ["Zürich", "Zürich"]
    assert keys(saved(tmp_path, 'x,years\n"1,2",0.5\n')) == ["1,2"]


def test_a_number_finds_the_one_known_key_that_it_equals(tmp_path):
    path = saved(tmp_path, column(["1,50", "1,1", "1,10", "2,0", "7,7"], ";"))
    assert keys(path) == ["1.50", "1.1", "1.10", "2", "7.7"]
    known = ["1.5", "1.1", "1.10", "2", "7.70", "7.700", "other"]
    assert keys(path, known={"x": known}) == ["1.5", "1.1", "1.10", "2", "7.7"]
    assert keys(saved(tmp_path, column(["1.5", "01", "2"])), known={"x": ["1.50", "1", "02"]}) == ["1.50", "01", "2"]


def test_a_known_key_stays_as_written_in_a_file_that_holds_only_its_like(tmp_path):
    path = saved(tmp_path, column(["1,5"], ";"))
    assert keys(path, known={"x": ["1,5", "unknown"]}) == ["1,5"]


def test_a_level_that_may_be_either_of_two_known_keys_asks_for_the_decimal_mark(tmp_path):
    path = saved(tmp_path, column(["1.000"], ";"))
    assert keys(path, known={"x": ["500", "1000"]}) == ["1000"]
    with pytest.raises(gc.DataError, match="ambiguous"):
        keys(path, known={"x": ["1", "1000"]})


@pytest.mark.parametrize("word", ["NA", "NULL", ".", "\\N", "N/A"])
def test_a_word_for_missing_stays_a_level_and_is_told_unless_the_tariff_knows_it(tmp_path, word):
    path = saved(tmp_path, column(["A", word, word, "None"]))
    scan = scan_table(path, levels="x")
    assert scan.frame["x"].tolist() == ["A", word, word, "None"]
    assert [f"'x' has '{word}' in 2 rows" in str(note) for note in scan.notes] == [True]
    assert scan_table(path, levels="x", known={"x": ["A", word]}).notes == ()


def test_a_column_of_either_kind_is_numbers_only_if_it_holds_no_code(tmp_path):
    path = saved(tmp_path, "a,b,c\n€5,01,x\nNA,2,1\n€7,2,1\n")
    scan = scan_table(path, either=["a", "b", "c"])
    assert cells(scan.frame) == {"a": [5, None, 7], "b": ["01", "2", "2"], "c": ["x", "1", "1"]}
    assert scan.units == {"a": "€"}


def test_categories_hold_the_same_text(tmp_path):
    frame = scan_table(saved(tmp_path, column([" A", "B", "A", ""] * 5)), levels=["id", "x"], categories=True).frame
    assert frame["x"].cat.categories.tolist() == ["A", "B"]
    assert cells(frame)["x"] == ["A", "B", "A", None] * 5
