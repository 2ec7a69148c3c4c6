"""Files whose rows are sound, but which do not belong together."""

import pandas as pd
import pytest

from glmcred import DataError
from glmcred.findings import in_notation, most_money_first
from tests.pricing.portfolio.books import book_of, spec_of

POLICIES = pd.DataFrame({"id": range(20), "years": 1, "area": ["01", "North"] * 10})
CLAIMS = pd.DataFrame({"id": range(20), "amount": range(100, 120)})
WITH_DATE = 'amount = "amount"\ndate = "date"'


def saved(folder, *frames):
    for number, frame in enumerate(frames):
        frame.to_csv(folder / f"{number}.csv", index=False)
    return folder / "*.csv"


def test_a_level_that_each_file_spells_in_its_own_way(tmp_path):
    assert book_of(spec_of(), saved(tmp_path, POLICIES[:10], POLICIES[10:]), CLAIMS).warnings == []
    files = saved(tmp_path, POLICIES[:10], POLICIES[10:].replace({"01": "1", "North": "NORTH"}))
    (warning,) = book_of(spec_of(), files, CLAIMS).warnings
    assert "of 'area': '01' and '1', 'North' and 'NORTH' (lines 2 of 0.csv, 2 of 1.csv)" in warning


def test_extracts_that_overlap_and_claims_that_are_alike_by_chance(tmp_path):
    assert book_of(spec_of(), POLICIES, saved(tmp_path, CLAIMS[:12], CLAIMS[10:])).warnings == []
    (warning,) = book_of(spec_of(), POLICIES, saved(tmp_path, CLAIMS[:3], CLAIMS)).warnings
    assert "3 rows of the claims repeat a row of an earlier file (lines 2 of 1.csv, 3 of 1.csv, 4 of" in warning


def test_a_year_whose_claims_were_not_extracted():
    policies = POLICIES.merge(pd.DataFrame({"year": [2021, 2022, 2023]}), how="cross")
    claims = CLAIMS.merge(pd.DataFrame({"date": ["2021-12-31", "2022-12-31", "2023-12-31"]}), how="cross")
    spec = spec_of('id = "id"\nyear = "year"', WITH_DATE)
    assert book_of(spec, policies, claims).warnings == []
    (warning,) = book_of(spec, policies, claims[claims["date"] > "2022"]).warnings
    assert "The policies of 2021 have 33.3% of the exposure and no claim" in warning
    (warning,) = book_of(spec, policies, claims.replace("2023-12-31", "2023-01-01")).warnings
    assert f"{364 / 1095:.1%} of the exposure lies after the last claim's date" in warning


@pytest.mark.parametrize(
    ("ids", "years", "numbers", "warns"),
    [
        ([1, 1, 2], [2022, 2023, 2023], "aab", True),
        ([1, 2, 2], [2022, 2022, 2023], "aab", False),
        ([1, 1, 2], [2022, 2023, 2023], "aaa", False),
    ],
    ids=["paid in two years", "one accident of two policies", "numbers that start again"],
)
def test_a_claim_that_its_year_of_payment_parts(ids, years, numbers, warns):
    policies = POLICIES.merge(pd.DataFrame({"year": [2022, 2023]}), how="cross")
    spec = spec_of('id = ["id", "year"]', 'amount = "amount"\nclaim = "no"')
    book = book_of(spec, policies, {"id": ids, "year": years, "no": list(numbers), "amount": [1, 2, 3]})
    assert ["the rows differ in 'year' (row 0)" in warning for warning in book.warnings] == [True] * warns


def test_warnings_rank_by_the_claims_that_they_concern():
    policies = pd.concat([POLICIES, POLICIES[:1]], ignore_index=True).assign(
        years=lambda rows: rows["years"].mask(rows["id"] == 1)
    )
    claims = pd.concat([CLAIMS, pd.DataFrame({"id": [77, 2], "amount": [5000, -300]})], ignore_index=True)
    spec = spec_of('id = "id"\nexposure = "years"\nrepeated = "set_aside"\nbad_rows = "set_aside"')
    ranked = most_money_first(book_of(spec, policies, claims).findings)
    assert [(each.kind, each.column, each.rows, each.money) for each in ranked] == [
        ("claims without a policy", None, 1, 5000),
        ("claims of 0 or below", "amount", 1, 300),
        ("missing value", "years", 1, 101),
        ("repeated key", "id", 2, 100),
    ]


def test_an_error_has_a_finding_for_each_fault_and_speaks_of_flags_if_asked():
    policies = POLICIES.assign(years=[-1, None, *[1] * 18])
    with in_notation("flags"), pytest.raises(DataError, match="set --bad-rows set_aside") as caught:
        book_of(spec_of(), policies, CLAIMS)
    faults = [(each.kind, each.column) for each in caught.value.findings]
    assert faults == [("missing value", "years"), ("negative exposure", "years"), ("bad rows", None)]


@pytest.mark.parametrize("fields", ['amount = "paid"', 'count = "n"\namount = "paid"'])
def test_empty_cells_mean_no_claim_where_a_column_has_no_zero(fields):
    policies = POLICIES.assign(n=[1, 2, *[None] * 18], paid=[100, 300, *[None] * 18])
    spec = f'[policies]\nexposure = "years"\n{fields}\n[pure_premium]\nterms = []'
    book = book_of(spec, policies)
    assert book.sole.policies[["years", "amount"]].sum().tolist() == [20, 400]
    assert "18 empty cells are taken for no claim" in book.sole.reconciliation.notes[0]
    policies.loc[2:4, ["n", "paid"]] = 0
    with pytest.raises(
        DataError, match=r"(?s)with 0 where there was no claim.*75.0% of the known exposure.*by \+300.0%"
    ):
        book_of(spec, policies)


def test_the_advice_to_set_claims_aside_says_what_that_does():
    with pytest.raises(DataError, match=r"lowers the rates by about 10\.0%"):
        book_of(spec_of(), POLICIES, CLAIMS.assign(amount=[None, None, *[1] * 18]))


def test_the_columns_that_the_spec_does_not_read(tmp_path):
    policies = POLICIES.assign(years=[None, *[1] * 19], size=range(20), colour=["red", "Red"] * 10)
    spec = spec_of('id = "id"\nexposure = "years"\nbad_rows = "set_aside"')
    book = book_of(spec, saved(tmp_path, policies[:10], policies[10:]), CLAIMS, spare_columns=True)
    assert [finding.column for finding in book.findings] == ["years"]
    assert book.spare.index.equals(book.policies.index)
    assert book.spare.astype(object).to_numpy().tolist() == policies[["size", "colour"]][1:].to_numpy().tolist()


def test_a_year_in_the_key_needs_no_date():
    policies = POLICIES.merge(pd.DataFrame({"year": [2022, 2023]}), how="cross")
    book = book_of(spec_of('id = ["id", "year"]\nyear = "year"'), policies, CLAIMS.assign(year=[2022, 2023] * 10))
    assert book.policies.groupby(book.period)["amount"].sum().to_dict() == {2022: 1090, 2023: 1100}
