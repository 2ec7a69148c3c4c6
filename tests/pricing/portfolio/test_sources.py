"""The same rows give the same portfolio from a file, a folder, several files or a frame."""

import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest

from glmcred import DataError
from glmcred.pricing.portfolio.columns import ModelColumns
from tests.pricing.portfolio.books import book_of, by_area, spec_of

POLICIES = pd.DataFrame({"id": range(1001, 1013), "area": list("ABC") * 4, "years": np.arange(1, 13) / 16})
CLAIMS = pd.DataFrame({"id": [1001, 1001, 1002, 1006, 1011, 1012], "amount": [500.0, 900, 500, 900, 500, 500]})
AMOUNTS, YEARS = {"A": 1400, "B": 1000, "C": 1400}, {"A": 22 / 16, "B": 26 / 16, "C": 30 / 16}
PARIS = pd.Timestamp("2022-01-01", tz="Europe/Paris")


def accented(frame, form):
    return frame.assign(id=[unicodedata.normalize(form, f"ÉTÉ-{key}") for key in frame["id"]])


def in_euros():
    claims = CLAIMS.assign(amount=CLAIMS["amount"].map("€{:.0f}".format))
    return pd.concat([pd.DataFrame({"id": 1001, "amount": ["$100", "$200", "$300"]}), claims])


CASES = {
    "keys with decimal commas": (spec_of(), POLICIES, CLAIMS.assign(id=CLAIMS["id"].astype(str) + ",00")),
    "accents stored apart": (spec_of(), accented(POLICIES, "NFC"), accented(CLAIMS, "NFD")),
    "a key with a time zone": (
        spec_of('id = ["id", "start"]\nexposure = "years"'),
        POLICIES.assign(start=PARIS),
        CLAIMS.assign(start=PARIS.date()),
    ),
    "a day order that another column shows": (
        spec_of('id = "id"\nexposure = "years"\nstart = "start"\nend = "end"'),
        POLICIES.assign(start="01/02/2022", end="31/01/2023"),
        CLAIMS,
    ),
    "padded levels": (spec_of(), POLICIES.assign(area=["A  ", "B  ", "C  ", *"ABC" * 3]), CLAIMS),
    "a few rows in dollars": (spec_of(claims='amount = "amount"\nbad_rows = "set_aside"'), POLICIES, in_euros()),
    "an empty row": (spec_of(), POLICIES.convert_dtypes().reindex(range(13)), CLAIMS),
    "a row of totals": (
        spec_of(),
        pd.concat([POLICIES.astype({"id": str}), pd.DataFrame({"id": ["Total"], "years": POLICIES["years"].sum()})]),
        CLAIMS,
    ),
}


def assert_whole(book):
    assert by_area(book.sole.policies, "amount") == AMOUNTS
    assert by_area(book.sole.policies, "years") == YEARS


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_folder_is_read_as_a_file_is_and_so_are_its_pieces(tmp_path, case, beyond_memory):
    spec, policies, claims = CASES[case]
    (tmp_path / "policies").mkdir()
    policies[:6].to_parquet(tmp_path / "policies" / "a.parquet", index=False)
    policies[6:].to_parquet(tmp_path / "policies" / "b.parquet", index=False)
    claims.to_parquet(tmp_path / "claims.parquet", index=False)
    assert_whole(book_of(spec, tmp_path / "policies", tmp_path / "claims.parquet"))
    beyond_memory(rows=9)
    if "row" in case.split():
        spec = spec.replace("[claims]", 'bad_rows = "set_aside"\n[claims]')
    assert_whole(book_of(spec, tmp_path / "policies", tmp_path / "claims.parquet"))


def test_frames_name_their_rows_by_label_and_stay_as_they_are():
    assert_whole(book_of(spec_of(), pl.from_pandas(POLICIES), pl.from_pandas(CLAIMS).lazy()))
    policies = POLICIES.set_index("id").assign(other=[1, "a", None] * 4)
    before = policies.copy()
    assert_whole(book_of(spec_of(), policies, CLAIMS))
    pd.testing.assert_frame_equal(policies, before)
    with pytest.raises(DataError, match=r"negative exposure in 'years' \(row 1003\)"):
        book_of(spec_of(), policies.replace(3 / 16, -1), CLAIMS)
    with pytest.raises(DataError, match="not a data frame"):
        book_of(spec_of(), 7, CLAIMS)


def test_several_files_of_any_kind_are_one_table_whose_rows_keep_their_file(tmp_path):
    POLICIES[:4].to_csv(tmp_path / "motor_1.csv", index=False)
    POLICIES[4:8][::-1].to_csv(tmp_path / "motor_2.csv", index=False, sep=";", decimal=",")
    POLICIES[8:].to_parquet(tmp_path / "motor_3.parquet")
    book = book_of(spec_of(), tmp_path / "motor_*", CLAIMS)
    assert_whole(book)
    assert list(book.checksums) == ["motor_1.csv (policies)", "motor_2.csv (policies)", "motor_3.parquet (policies)"]

    (tmp_path / "motor_4.csv").write_text("years,id,area,note\nlong,1,A,x\n1,1002,B,y\n", encoding="utf-8")
    with pytest.raises(DataError) as error:
        book_of(spec_of(), tmp_path / "motor_*", CLAIMS)
    assert "(lines 3 of motor_1.csv, 3 of motor_4.csv)" in str(error.value)
    assert "'long' (line 2 of motor_4.csv)" in str(error.value)
    lenient = spec_of('id = "id"\nexposure = "years"\nbad_rows = "set_aside"\nrepeated = "set_aside"')
    aside = book_of(lenient, tmp_path / "motor_*", CLAIMS).set_aside
    assert aside[["file", "line", "note"]].fillna("").to_numpy().tolist() == [
        ["motor_1.csv", 3, ""],
        ["motor_4.csv", 2, "x"],
        ["motor_4.csv", 3, "y"],
        ["claims", 2, ""],
    ]


def test_files_that_would_count_twice_or_differ_in_currency(tmp_path):
    first, second = tmp_path / "a[1].csv", tmp_path / "a1.csv"
    first.write_text("id,amount\n1001,€5\n", encoding="utf-8")
    second.write_text("id,amount\n1002,$7\n", encoding="utf-8")
    assert book_of(spec_of(), POLICIES, first).sole.reconciliation.claimed == 5
    with pytest.raises(DataError, match=r"'amount' is in € at first, but in \$ from line 2 of a1.csv"):
        book_of(spec_of(), POLICIES, [first, second])
    with pytest.raises(DataError, match="more than once"):
        book_of(spec_of(), POLICIES, [second, tmp_path / "a?.csv"])
    second.write_bytes(first.read_bytes())
    assert "copies of one file" in book_of(spec_of(), POLICIES, [first, second]).warnings[0]


def test_only_the_subfolders_of_a_folder_give_columns(tmp_path):
    folder, names = tmp_path / "years=9" / "O'Neil [1]", {"A": "01", "B": "1", "C": "é x/y"}
    policies = POLICIES.assign(area=POLICIES["area"].map(names))
    policies.to_parquet(folder, partition_cols=["area"], basename_template="part{i}.parquet")
    (folder / "_SUCCESS").touch()
    book = book_of(spec_of(), folder, CLAIMS)
    assert by_area(book.sole.policies, "years") == {names[area]: years for area, years in YEARS.items()}
    assert book.sole.policies.index[5] == "2 of O'Neil [1]/area=01/part0.parquet"


def test_files_of_a_folder_may_store_a_column_in_unlike_types(tmp_path):
    POLICIES[:4].astype({"id": "int32", "area": "category"}).to_parquet(tmp_path / "a.parquet")
    POLICIES[4:8].astype({"id": str, "years": "float32"}).to_parquet(tmp_path / "b.parquet")
    POLICIES[8:].iloc[:, ::-1].to_parquet(tmp_path / "c.parquet")
    POLICIES[:0].to_parquet(tmp_path / "d.parquet")
    assert_whole(book_of(spec_of(), tmp_path, CLAIMS))


def test_folders_that_cannot_be_read(tmp_path):
    def refusal():
        with pytest.raises(DataError) as error:
            book_of(spec_of(), tmp_path, CLAIMS)
        return str(error.value)

    assert "without files" in refusal()
    POLICIES.to_parquet(tmp_path / "a.parquet")
    POLICIES.drop(columns="area").to_parquet(tmp_path / "b.parquet")
    assert "has 'area'" in refusal()
    sound = (tmp_path / "a.parquet").read_bytes()
    (tmp_path / "b.parquet").write_bytes(sound[:10] + b"\xff" * 100 + sound[110:])
    assert "damaged" in refusal()
    POLICIES.to_csv(tmp_path / "b.parquet")
    assert "is no Parquet file" in refusal()
    (tmp_path / "_delta_log").mkdir()
    assert "deleted or replaced" in refusal()


def test_a_column_of_either_kind_is_numbers_only_if_it_holds_nothing_else(tmp_path):
    text = "id,years,age,code\n1001,1,30,01\n1002,1,NA,02\n1003,1,2.5,3\n"
    (tmp_path / "policies.csv").write_text(text, encoding="utf-8")
    rows = book_of(spec_of(), tmp_path / "policies.csv", CLAIMS, ModelColumns(either=("age", "code"))).policies
    np.testing.assert_array_equal(rows["age"], [30, np.nan, 2.5])
    assert rows["code"].tolist() == ["01", "02", "3"]
