import csv
import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcred as gc
from tests.tariff import examples
from tests.tariff.examples import bands, experience, factor, motor, motor_policies, tariff_of
from tests.tariff.systems import saved_by_libreoffice

POLICIES, RATES = motor_policies()


@pytest.fixture
def path(tmp_path):
    motor().save(tmp_path / "rates.csv")
    return tmp_path / "rates.csv"


def rows_of(path):
    return list(csv.reader(io.StringIO(path.read_bytes().decode("utf-8-sig"), newline="")))


def rewrite(path, rows, encoding="utf-8", **options):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, **options).writerows(rows)
    return path


def edited(path, **cells):
    rows = rows_of(path)
    for address, value in cells.items():
        rows[int(address[1:]) - 1][ord(address[0]) - ord("A")] = value
    return rewrite(path, rows)


def test_it_is_one_long_table_at_full_precision(tmp_path):
    motor().override("area", "B", 0.1 + 0.2).save(tmp_path / "rates.csv")
    table = pd.read_csv(tmp_path / "rates.csv", converters={"relativity": lambda text: float(text or 0)}).set_index(
        "term"
    )
    assert table.loc["base rate", "relativity"] == 200
    assert table.loc["area"].set_index("level")["relativity"].to_dict() == {"A": 1, "B": 0.1 + 0.2, "C": 0.8}
    assert table.loc["age", ["from", "to"]].fillna(0).to_numpy().tolist() == [[0, 25], [25, 60], [60, 0]]


def test_the_continental_form(tmp_path):
    motor().save(tmp_path / "rates.csv", delimiter=";", decimal=",")
    assert ";area;factor;area;B;;;;;;;1,5;" in (tmp_path / "rates.csv").read_text(encoding="utf-8")


def test_a_file_for_each_table(tmp_path):
    motor().save(tmp_path / "rates.csv", separate_tables=True)
    assert pd.read_csv(tmp_path / "rates.area.csv")["relativity"].tolist() == [1, 1.5, 0.8]
    assert gc.load_tariff(tmp_path / "rates.csv").differences(motor()).empty
    with pytest.raises(gc.DataError, match="load the file with the base rate"):
        gc.load_tariff(tmp_path / "rates.area.csv")
    (tmp_path / "rates.make.csv").unlink()
    with pytest.raises(gc.DataError, match=r"'rates\.make\.csv' is not in the same folder"):
        gc.load_tariff(tmp_path / "rates.csv")
    for name in ("../rates.area.csv", "..\\rates.area.csv", "rates.csv"):
        with pytest.raises(gc.DataError, match="must name a further CSV file"):
            gc.load_tariff(edited(tmp_path / "rates.csv", E6=name))


def test_no_text_can_run_as_a_formula(tmp_path):
    examples.awkward().save(tmp_path / "rates.csv")
    cells = {cell for row in rows_of(tmp_path / "rates.csv") for cell in row}
    assert {"'=1+1", "'=large claims", "'@x"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_spaces_and_delimiters_within_levels_survive(tmp_path):
    tariff = tariff_of(1.0, factor("x", {'; "': 1, " ": 2, " a": 3, "a;=1+1": 4, "": 5}))
    tariff.save(tmp_path / "rates.csv", decimal=",")
    assert gc.load_tariff(tmp_path / "rates.csv").differences(tariff).empty


def test_edited_figures_win_and_are_noted(path):
    tariff = gc.load_tariff(edited(path, L4="100", L7="3", G9="24", F10="24"))
    assert_allclose(tariff.predict(POLICIES), RATES / 2 * [1, 2 / 2, 1, 2])
    assert tariff.steps == ("Loaded from 'rates.csv', with 4 rows added or changed since it was written.",)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_order_spaces_and_encoding_do_not_matter(encoding, tmp_path):
    tariff = motor() * tariff_of(1.0, factor("région", {"Île-de-France": 1, "Rhône": 2}))
    tariff.save(tmp_path / "rates.csv")
    header, *rows = ([f" {cell} " for cell in row[::-1]] for row in rows_of(tmp_path / "rates.csv"))
    rewrite(tmp_path / "rates.csv", [["Rates for 2027"], header, [], *sorted(rows)], encoding, delimiter="\t")
    assert gc.load_tariff(tmp_path / "rates.csv").differences(tariff).empty


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"L7": ""}, "cell L7: the relativity is empty"),
        ({"L7": "-1.5"}, "cell L7: the relativity is -1.5"),
        ({"L7": "0"}, "cell L7: the relativity is 0"),
        ({"L7": "150%"}, "cell L7: the relativity '150%' is not a number"),
        ({"L7": "1e999"}, "cell L7: .* not a number"),
        ({"L7": "1,5"}, "cell L7: the number has a comma"),
        ({"L4": "nan"}, "cell L4: the base rate 'nan' is not a number"),
        ({"E7": "A"}, "cell E7: 'A' repeats cell E6"),
        ({"F10": "26"}, r"cell F10: the band \[26, 60\) leaves a gap after the band < 25 in cell F9"),
        ({"F10": "24"}, "cell F10: .* overlaps"),
        ({"F9": "18"}, "cell F9: there is a gap below 18"),
        ({"G11": "99"}, "cell F11: there is a gap from 99"),
        ({"G10": "20"}, "cell F10: .* is empty"),
        ({"N6": ""}, "no row with the status 'base'"),
        ({"N7": "fixed"}, "cell N7: the status must be"),
        ({"N15": ""}, "exactly one row with the status 'unseen'"),
        ({"L12": "1.2"}, "cell L12: 'relativity' has no meaning in this row"),
        ({"F7": "3"}, "cell F7: 'from' has no meaning"),
        ({"C7": "facter"}, "cell C7: .* Did you mean 'factor'"),
        ({"D7": "zone"}, "cell D7: the term 'area' has 'zone' here"),
        ({"C5": "base rate"}, "cell C5: .* a second base rate"),
        ({"A7": "theft"}, "the cover is empty"),
        ({"E2": "4"}, "format version 4, which is later"),
        ({"E7": "Z"}, "cell E7: the row, now 'Z', does not have the level"),
    ],
)
def test_a_fault_names_its_cell(path, cells, message):
    with pytest.raises(gc.DataError, match=message):
        gc.load_tariff(edited(path, **cells))


@pytest.mark.parametrize(
    ("level", "mangled"),
    [
        ("01234", "1234"),
        ("1-5", "05-Jan"),
        ("1234567890123456789", "1.23457E+18"),
        ("1.50", "1.5"),
        ("TRUE", "WAHR"),
        ("é", "?"),
    ],
)
def test_a_level_that_a_spreadsheet_has_mangled_is_refused(level, mangled, tmp_path):
    tariff_of(1.0, experience(["commune"], {level: 2.0})).save(tmp_path / "rates.csv")
    with pytest.raises(gc.DataError, match=r"cell E5: .* strips leading zeros"):
        gc.load_tariff(edited(tmp_path / "rates.csv", E5=mangled))
    renamed = gc.load_tariff(edited(tmp_path / "rates.csv", K5=""))
    assert renamed.relativities()["level"][0] == mangled


def test_so_is_a_long_edge_that_it_has_rounded(tmp_path):
    tariff_of(1.0, bands("share", [2 / 3], [1, 2])).save(tmp_path / "rates.csv")
    with pytest.raises(gc.DataError, match="rounds long numbers"):
        gc.load_tariff(edited(tmp_path / "rates.csv", G5="0.666666667", F6="0.666666667"))


@pytest.mark.slow
def test_a_file_that_libreoffice_has_saved_is_read_or_refused(tmp_path):
    motor().save(tmp_path / "plain.csv")
    tariff_of(1.0, experience(["commune"], {"01234": 2.0})).save(tmp_path / "zeros.csv")
    plain, zeros = saved_by_libreoffice([tmp_path / "plain.csv", tmp_path / "zeros.csv"], tmp_path / "saved", "csv")
    assert gc.load_tariff(plain).differences(motor()).empty
    with pytest.raises(gc.DataError, match="now '1234'"):
        gc.load_tariff(zeros)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: edited(path, M12="1.23457E-07"), "cell M12: a spreadsheet seems to have cut the number"),
        (lambda path: edited(path, L11="125"), "cell L11: .* a decimal mark is lost"),
        (lambda path: rewrite(path, rows_of(path)[:-3]), "written with 17 rows and now has 14"),
        (lambda path: rewrite(path, [row for row in rows_of(path) if "Fiat" not in row]), "now has 15"),
        (
            lambda path: rewrite(path, [[*row, "1.4"] for row in rows_of(path)]),
            "outside the columns of a tariff, in P2",
        ),
    ],
)
def test_a_suspect_change_gets_a_warning(path, change, message):
    with pytest.warns(gc.GlmcredWarning, match=message):
        gc.load_tariff(change(path))


def test_a_file_cut_within_a_number_is_refused(path):
    path.write_bytes(path.read_bytes().rpartition(b".25")[0])
    with pytest.raises(gc.DataError, match="breaks off"):
        gc.load_tariff(path)


def test_a_level_can_be_added(path):
    tariff = gc.load_tariff(rewrite(path, [*rows_of(path), ["", "area", "factor", "area", "D", *[""] * 6, "2"]]))
    assert motor().differences(tariff)[["level", "after"]].to_numpy().tolist() == [["D", 2]]


def test_a_file_written_by_another_program_needs_few_columns(tmp_path):
    text = "term,kind,column,level,relativity,status\n,version,,1,,\n,base rate,,,50,\n"
    text += "x,factor,x,a,1,base\nx,factor,x,b,2,\n"
    (tmp_path / "rates.csv").write_text(text, encoding="utf-8")
    assert gc.load_tariff(tmp_path / "rates.csv").predict(pd.DataFrame({"x": ["b"]})).tolist() == [100]
