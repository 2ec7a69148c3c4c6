"""`where` and `[columns]`."""

import pandas as pd
import pytest

from glmcred import DataError, ModelError
from glmcred.errors import diverted_warnings
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.in_force import read_in_force
from glmcred.pricing.spec import parse_spec
from tests.pricing.portfolio.books import BY_AREA, book_of, lines, spec_of

CARS = 'id = "id"\nexposure = "years"\nwhere = "product = \'car\'"\n'
POLICIES = """id;product;years;area;born;from;to;zip
1;car;0,5;A;15.03.1980;15.03.2020;14.09.2020;01067
2;car;1;B;16.03.1980;15.03.2020;14.03.2021;80331
3;home;n/a?;;unknown;;;
3;home;2;;;;;
"""
CLAIMS = pd.DataFrame({"id": [1, 2, 2, 3], "amount": [10, 20, 40, 80], "status": ["open", "open", "declined", "open"]})
COLUMNS = """[columns]
age = '''date_sub('year', born, "from")'''
days = '"to" - "from" + 1'
young = "age < 40"
zone = "left(zip, 2)"
unused = "abs(nowhere)"
"""
DERIVED = ModelColumns(levels=("young", "zone"), numbers=("age",), either=("days",), complete={"age": "Fill them in."})


@pytest.fixture
def policies(tmp_path):
    (tmp_path / "policies.csv").write_text(POLICIES, encoding="utf-8")
    return tmp_path / "policies.csv"


def test_rows_that_are_left_out_get_their_lines_and_their_faults_do_not_count(policies):
    book = book_of(spec_of(CARS, 'amount = "amount"\nwhere = "status <> \'declined\'"'), policies, CLAIMS)
    assert book.warnings == []
    assert book.sole.policies[["years", "amount"]].to_numpy().tolist() == [[0.5, 10], [1, 20]]
    assert lines(book.accounts["Policies"])["- not meeting where"] == [2, 2]
    claims = lines(book.accounts["Claims"])
    assert claims["- not meeting where"] == [1, 1, 40]
    assert claims["- a policy row that does not meet where"] == [1, 1, 80]
    assert book.set_aside["line"].tolist() == [4, 5, 2, 3]


def test_rows_too_many_to_list_are_counted(policies, monkeypatch):
    monkeypatch.setattr("glmcred.pricing.portfolio.ledger.MOST_LEFT_OUT_LISTED", 1)
    book = book_of(spec_of(CARS), policies, CLAIMS)
    assert book.set_aside["file"].tolist() == ["claims"]
    assert "The 2 rows of 'policies.csv' that where or as_of leaves out" in book.sole.reconciliation.notes[0]


def test_derived_columns_read_their_inputs_as_the_file_writes_them(policies):
    book = book_of(spec_of(CARS, rest=COLUMNS), policies, CLAIMS, DERIVED)
    assert book.warnings == []
    assert book.sole.policies[DERIVED.names].astype(object).to_numpy().tolist() == [
        ["FALSE", "01", 40, 184],
        ["TRUE", "80", 39, 365],
    ]
    assert book.definitions["days"].text == 'CAST("to" AS DATE) - CAST("from" AS DATE) + 1'
    assert set(book.definitions) == set(DERIVED.names)


def test_a_derived_column_can_be_the_exposure_or_a_part_of_where(policies):
    spec = spec_of(
        'id = "id"\nexposure = "days"\nexposure_unit = "days"\nwhere = "coalesce(age, 0) >= 40"', rest=COLUMNS
    )
    with pytest.raises(DataError, match=r"no date in 'born': 'unknown' \(line 4\)"):
        book_of(spec, policies, CLAIMS)
    book = book_of(spec.replace("[claims]", 'bad_rows = "set_aside"\n[claims]'), policies, CLAIMS)
    assert book.sole.policies["years"].tolist() == [184 / 365.25]


def test_the_same_beyond_memory(tmp_path, beyond_memory):
    rows = pd.DataFrame({"id": range(30), "product": ["car", "home", "car"] * 10, "years": 1.0, "zip": "01067"})
    rows = rows.assign(born=pd.date_range("1970-01-01", periods=30, freq="YS"), to=pd.Timestamp("2020-12-31"))
    rows.assign(**{"from": pd.Timestamp("2020-01-01")}).to_parquet(tmp_path / "policies.parquet")
    beyond_memory(4)
    book = book_of(spec_of(CARS, rest=COLUMNS), tmp_path / "policies.parquet", CLAIMS, DERIVED)
    assert not book.in_memory
    used = book.sole.policies.sort_values("age", ascending=False)
    assert used["age"].tolist() == [50 - row for row in range(30) if row % 3 != 1]
    assert used["young"].tolist() == ["FALSE"] * 7 + ["TRUE"] * 13
    assert set(used["days"]) == {366}
    assert lines(book.accounts["Policies"])["- not meeting where"] == [10, 10]


def test_what_where_cannot_tell_and_claims_that_may_be_another_rows_are_told():
    policies = {"id": [1, 1, 2, 3], "product": ["car", "home", "car", None], "years": 1, "area": "A"}
    book = book_of(spec_of(CARS), policies, CLAIMS)
    assert {finding.kind: finding.money for finding in book.findings} == {
        "claims of rows left out": 10,
        "where on a missing value": 80,
    }
    assert book.sole.policies["amount"].tolist() == [10, 60]


def test_a_definition_takes_the_place_of_the_files_column_and_says_so():
    policies = {"id": [1, 2, 3], "years": 1, "area": "old", "zone": ["a", "b", "c"]}
    book = book_of(spec_of(rest='[columns]\narea = "upper(zone)"'), policies, CLAIMS)
    assert book.sole.policies["area"].tolist() == ["A", "B", "C"]
    assert [finding.kind for finding in book.findings] == ["hidden column"]


@pytest.mark.parametrize(
    ("where", "error", "said"),
    [
        ('product = "car"', DataError, r"no column 'car'.*put it between single quotes"),
        ("product = 'Car'", DataError, r"No row of .* meets where in \[policies\]"),
        ("years * 2", ModelError, r"\[policies\] where: .*gives a number, where true or false is needed"),
        ("id IN (SELECT 1)", ModelError, "holds a query"),
    ],
)
def test_slips_in_where(policies, where, error, said):
    with pytest.raises(error, match=said):
        book_of(spec_of(f"id = 'id'\nwhere = '''{where} '''"), policies, CLAIMS)


def test_the_policies_in_force_are_filtered_and_derived_as_far_as_their_columns_allow(policies):
    spec = parse_spec(spec_of(CARS, rest=COLUMNS))
    assert read_in_force(spec, policies, {"": DERIVED}, BY_AREA).policies["age"].to_dict() == {2: 40, 3: 39}
    findings = []
    with diverted_warnings(findings.append):
        given = read_in_force(spec, pd.DataFrame({"age": [30]}), {"": ModelColumns(numbers=("age",))}, ModelColumns())
    assert given.policies["age"].tolist() == [30]
    assert [finding.kind for finding in findings] == ["where does not apply"]
