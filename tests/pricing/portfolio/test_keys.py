"""Which policy row a claim belongs to."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glmcred import DataError
from tests.pricing.portfolio.books import book_of, lines, spec_of

DATED = 'id = "id"\nstart = "start"\nend = "end"\nexposure = "years"\nend_inclusive = false\n'
BY_YEAR = 'id = "id"\nyear = "year"\n'
WITH_DATE = 'amount = "amount"\ndate = "date"'
ASIDE = 'repeated = "set_aside"\n'


def owners(book, count):
    """Each claim's row, from amounts of 1, 2, 3 and so on; None if it is set aside."""
    found = dict(zip(book.sole.claims["amount"], book.sole.claims.index, strict=True))
    return [found.get(amount) for amount in range(1, count + 1)]


def joined(policies, claims):
    spec = spec_of(f'id = {list(policies)}\nbad_rows = "set_aside"')
    claims = pd.DataFrame(claims).assign(amount=lambda rows: rows.index + 1)
    book = book_of(spec, pd.DataFrame(policies).assign(area="A"), claims)
    return owners(book, len(claims)), " ".join(book.warnings)


def test_every_column_of_a_key_must_match():
    policies = {"client": ["a", "a", "b", None], "car": [1, 2, 1, 2]}
    claims = {"client": ["b", "a", "b", None, "c"], "car": ["1", "2.0", "2", "2", "1"]}
    assert joined(policies, claims)[0] == [2, 1, None, None, None]


@pytest.mark.parametrize("first", [900719925474099200, 9007199254740992000])
def test_long_keys_lose_no_digit(first):
    assert joined({"id": [first + 1, first + 2]}, {"id": [str(first + 2)]})[0] == [1]


def test_leading_zeros_tell_policies_apart_where_both_forms_occur():
    assert joined({"id": ["01", "1"]}, {"id": ["1", "01"]}) == ([1, 0], "")
    found, said = joined({"id": ["01", "1", "02"]}, {"id": [1, 2]})
    assert found == [1, None]
    assert "'2' and '02'" in said


def test_keys_that_differ_in_case_do_not_match_and_are_named():
    found, said = joined({"id": ["P1", "P2"]}, {"id": ["p1", "P2"]})
    assert found == [None, 1]
    assert "'p1' and 'P1'" in said


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(1, 3), st.integers(-9, 9), st.integers(0, 5)), min_size=1, max_size=7),
    st.lists(st.tuples(st.integers(1, 4), st.integers(-10, 14)), min_size=1, max_size=8),
)
def test_overlaps_and_owners_agree_with_a_look_at_every_day(rows, claims):
    rows, claims = [*rows, (9, 0, 1)], [*claims, (9, 0)]
    on_day = {}
    for row, (key, start, days) in enumerate(rows):
        for day in range(start, start + days):
            on_day.setdefault((key, day), []).append(row)
    overlapping = {row for sharing in on_day.values() if len(sharing) > 1 for row in sharing}

    def date(day):
        return pd.Timestamp("2024-01-01") + pd.Timedelta(days=day)

    policies = [(key, date(start), date(start + days), 1, "A") for key, start, days in rows]
    claimed = [(key, date(day), amount) for amount, (key, day) in enumerate(claims, 1)]
    book = book_of(
        spec_of(DATED + ASIDE, WITH_DATE),
        pd.DataFrame(policies, columns=["id", "start", "end", "years", "area"]),
        pd.DataFrame(claimed, columns=["id", "date", "amount"]),
    )
    assert set(book.sole.policies.index) == set(range(len(rows))) - overlapping
    expected = [on_day.get(claim, [None])[0] for claim in claims]
    assert owners(book, len(claims)) == [None if row in overlapping else row for row in expected]


YEARS = {"id": [1, 1, 2, 3, 3, 3], "year": [2022, 2023, 2023, 2022, 2023, 2023], "area": list("ABABAB")}
OF_YEARS = {
    "id": [1, 1, 2, 3, 3],
    "date": ["2022-12-31", "2023-01-01", "2022-06-01", "2022-06-01", "2023-06-01"],
    "amount": [1, 2, 3, 4, 5],
}


def test_a_claims_date_picks_its_year_and_a_repeated_key_goes_with_its_claims():
    with pytest.raises(
        DataError, match=r"(?s)1 key repeats in 'id / year', such as '3 / 2023' \(rows 4, 5\).*repeated"
    ):
        book_of(spec_of(BY_YEAR, WITH_DATE), YEARS, OF_YEARS)
    book = book_of(spec_of(BY_YEAR + ASIDE, WITH_DATE), YEARS, OF_YEARS)
    assert owners(book, 5) == [0, 1, None, 3, None]
    assert book.policies[book.period].tolist() == [2022, 2023, 2023, 2022]
    assert lines(book.accounts["Policies"])["- a key that repeats"] == [2, 2]
    claims = lines(book.accounts["Claims"])
    assert claims["- a date outside every period of the policy"] == [1, 1, 3]
    assert claims["- a policy row that is set aside"] == [1, 1, 5]
    assert "with their claims: 2 rows" in book.warnings[0]


def test_a_year_must_be_one():
    with pytest.raises(DataError, match=r"1 row has a value in 'year' that is no year: '23' \(row 5\)"):
        book_of(spec_of(BY_YEAR, WITH_DATE), YEARS | {"year": [*YEARS["year"][:5], 23]}, OF_YEARS)


def test_cover_long_after_the_last_claim_gets_a_warning():
    spec = spec_of('id = "id"\nstart = "start"\nend = "end"', WITH_DATE)
    policies = {"id": [1], "start": ["1970-01-01"], "end": ["1971-02-04"], "area": ["A"]}
    claims = pd.DataFrame({"id": 1, "date": pd.date_range("1970-01-01", periods=399), "amount": 1})
    assert book_of(spec, policies, claims).warnings == []
    (warning,) = book_of(spec, policies, claims[:300]).warnings
    assert "25.0% of the exposure lies after the last claim's date, 1970-10-27" in warning
