"""The book as it stood on one day: earned cover, the claims that were known, and the periods that end on that day."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest

from glmcred import DataError, ModelError
from glmcred.errors import diverted_warnings
from glmcred.pricing.portfolio.book import open_book
from glmcred.pricing.portfolio.periods import date_at, decimal_year
from glmcred.pricing.spec import parse_spec
from tests.pricing.portfolio.books import BY_AREA, book_of, lines, spec_of

DATED = 'id = "id"\nstart = "start"\nend = "end"\nas_of = 2024-06-30\n'
WITH_DATE = 'amount = "amount"\ndate = "date"\n'
PAYMENTS = WITH_DATE + 'claim = "no"\nreported = "reported"\nbooked = "booked"\n'
POLICIES = pd.DataFrame(
    [
        (1, "2023-01-01", "2023-12-31", "A"),
        (1, "2024-01-01", "2024-12-31", "A"),
        (2, "2024-07-01", "2025-06-30", None),
        (3, "2024-06-21", "9999-12-31", "B"),
    ],
    columns=["id", "start", "end", "area"],
)
TRANSACTIONS = pd.DataFrame(
    [
        (1, "a", "2023-06-30", "2023-06-30", "2023-06-30", 100),
        (1, "a", "2023-06-30", "2023-06-30", "2023-07-01", 20),
        (1, "a", "2023-06-30", "2023-06-30", "2024-06-30", 3),
        (1, "a", "2023-06-30", "2023-06-30", "2024-07-01", 1000),
        (1, "b", "2023-07-01", "2023-08-01", "2023-08-01", 50),
        (1, "c", "2023-02-01", "2023-02-02", "2023-02-02", 7),
        (1, "c", "2023-02-01", "2023-02-02", "2024-02-02", -7),
        (1, "d", "2024-06-01", "2024-07-02", "2024-07-02", 2000),
        (1, "d", "2024-06-01", "2024-07-02", "2024-08-02", 2000),
        (1, "e", "2024-07-01", "2024-07-01", "2024-07-01", 8000),
        (1, "f", "2023-03-01", "2024-01-05", "2024-01-05", 60),
    ],
    columns=["id", "no", "date", "reported", "booked", "amount"],
)


def test_cover_and_claims_after_the_day_each_get_their_line():
    book = book_of(spec_of(DATED, PAYMENTS), POLICIES, TRANSACTIONS)
    assert (book.sole.policies["years"] * 365.25).tolist() == pytest.approx([365, 182, 10])
    policies = lines(book.accounts["Policies"])
    assert policies["- cover after 2024-06-30"] == pytest.approx([1, (184 + 365) / 365.25])
    assert policies["Used"] == pytest.approx([3, 557 / 365.25])
    assert lines(book.accounts["Claims"]) == {
        "Read": [11, 6, 13_233],
        "Set aside": [6, 3, 13_000],
        "- an accident after 2024-06-30": [1, 1, 8000],
        "- a report after 2024-06-30": [2, 1, 4000],
        "- a booking after 2024-06-30": [1, 0, 1000],
        "- an amount of 0 or below": [2, 1, 0],
        "Used": [5, 3, 233],
    }
    assert book.sole.claims["amount"].tolist() == [123, 50, 60]
    assert len(book.set_aside) == 7


def test_rows_are_split_at_the_anniversaries_and_amounts_go_by_their_age():
    book = book_of(spec_of(DATED, PAYMENTS), POLICIES, TRANSACTIONS, by_period=True)
    rows = book.sole.policies
    assert rows.index.tolist() == ["0 in 2023", "0 in 2024", "1 in 2024", "3 in 2024"]
    assert (rows["years"] * 365.25).tolist() == pytest.approx([181, 184, 182, 10])
    assert rows["amount"].tolist() == [183, 50, 0, 0]
    assert [str(date_at(time)) for time in rows[book.time]] == ["2023-04-01", "2023-10-01", "2024-04-01", "2024-06-26"]
    assert book.sole.claims[book.period].tolist() == [2023, 2024, 2023]
    assert book.periods.astype(str).to_numpy().tolist() == [
        ["2022-07-01", "2023-06-30", "False"],
        ["2023-07-01", "2024-06-30", "True"],
    ]
    assert book.sole.transactions[["period", "reported", "booked", "amount", "used"]].to_numpy().tolist() == [
        [2023, 0, 0, 100, True],
        [2023, 0, 1, 23, True],
        [2024, 0, 0, 50, True],
        [2023, 0, 0, 7, False],
        [2023, 0, 1, -7, False],
        [2023, 1, 1, 60, True],
    ]
    assert decimal_year(datetime.date(1974, 1, 1)) == 1974


@pytest.mark.slow
@pytest.mark.parametrize("as_of", ["2023-12-31", "2024-02-28", "2024-02-29", "2023-02-28", "2023-09-14"])
def test_the_periods_agree_with_a_look_at_every_day(as_of):
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2019-06-01") + pd.to_timedelta(rng.integers(0, 1800, 40), "D")
    end = start + pd.to_timedelta(rng.integers(0, 900, 40), "D")
    policies = pd.DataFrame({"id": range(40), "start": start, "end": end, "area": "A"})
    claims = pd.DataFrame({"id": range(40), "date": start + (end - start) * rng.random(40), "amount": 1})
    spec = spec_of(DATED.replace("2024-06-30", as_of) + "end_inclusive = true", WITH_DATE)
    book = book_of(spec, policies, claims, by_period=True)

    def by_period(days):
        days = days[days <= as_of]
        last = "02-29" if as_of.endswith("02-28") else as_of[5:]
        return pd.Series(days.year + (days.strftime("%m-%d") > last)).value_counts().to_dict()

    totals = book.sole.policies.groupby(book.period)[["years", "claims"]].sum()
    days = pd.DatetimeIndex(np.concatenate([pd.date_range(*period) for period in zip(start, end, strict=True)]))
    assert (totals["years"] * 365.25).to_dict() == pytest.approx(by_period(days))
    assert totals["claims"][lambda counts: counts > 0].to_dict() == by_period(
        pd.DatetimeIndex(claims["date"]).normalize()
    )


@pytest.mark.parametrize(
    ("given", "cars"),
    [("written", 1), ("written", 0.5), ("earned", 1), ("earned", 12), ("earned later", 1), ("earned later", 12)],
)
def test_a_column_of_exposure_is_earned_whichever_way_it_was_given(given, cars):
    start = pd.date_range("2022-01-01", "2024-06-30", freq="5D")
    end = start + pd.DateOffset(years=1) - pd.Timedelta(days=1)

    def years_until(day):
        return cars * ((pd.Series(end).clip(upper=pd.Timestamp(day)) - start).dt.days + 1) / 365.25

    until = {"written": "2030-01-01", "earned": "2024-06-30", "earned later": "2024-10-15"}[given]
    policies = pd.DataFrame({"id": range(len(start)), "start": start, "end": end, "years": years_until(until), "n": 1})
    spec = spec_of(DATED + 'exposure = "years"\nexposure_unit = "years"\ncount = "n"\namount = "n"', None)
    book = book_of(spec, policies.assign(area="A"))
    if given == "earned later" and cars != 1:
        assert [finding.kind for finding in book.findings] == ["unclear exposure"]
    else:
        assert book.warnings == []
        assert book.sole.policies["years"].tolist() == pytest.approx(years_until("2024-06-30").tolist(), abs=0.011)


@pytest.mark.parametrize(
    ("years", "expected"), [([1, 0.5], [0.497, 0.249]), ([0.5, 0.2], [0.5, 0.2]), (None, [0.497] * 2)]
)
def test_a_year_that_is_under_way(years, expected):
    policies = {"year": [2023, 2024, 2024, 2025], "years": [1, *(years or [1, 1]), 1], "n": [1, 1, 1, 0], "area": "A"}
    exposure = 'exposure = "years"' if years else ""
    book = book_of(
        spec_of(f'year = "year"\nas_of = "2024-06-30"\ncount = "n"\namount = "n"\n{exposure}', None), policies
    )
    assert book.sole.policies["years"].tolist() == pytest.approx([1, *expected], abs=0.001)


def test_claims_without_a_date_cannot_be_cut_and_say_so():
    spec = spec_of(DATED + 'count = "n"\namount = "n"', None)
    assert book_of(spec, POLICIES.assign(n=[1, 2, 0, 0])).findings == []
    (finding,) = book_of(spec, POLICIES.assign(n=[1, 2, 1, 0])).findings
    assert (finding.kind, finding.money) == ("undated claims after as_of", 2)


@pytest.mark.parametrize("column", ["reported", "booked"])
def test_a_claim_cannot_be_known_before_it_happened(column):
    early = TRANSACTIONS.assign(**{column: TRANSACTIONS[column].mask(TRANSACTIONS["no"] == "b", "2023-06-30")})
    with pytest.raises(DataError, match=rf"1 row has a date in '{column}' before that of the accident .*\(row 4\)"):
        book_of(spec_of(DATED, PAYMENTS), POLICIES, early)


@pytest.mark.parametrize(
    ("policies", "claims", "said"),
    [
        ('id = "id"\nas_of = 2024-06-30', 'amount = "a"', "as_of ends the cover on a day, so it needs start and end"),
        (DATED, 'amount = "a"\nreported = "r"', "so they need date"),
        (DATED.replace("2024-06-30", "2024"), WITH_DATE, "should be a date such as"),
    ],
)
def test_fields_that_lack_what_they_act_on(policies, claims, said):
    with pytest.raises(ModelError, match=said):
        parse_spec(spec_of(policies, claims))


def steady_book(last_start="2024-06-30"):
    """A policy starts each day, and has a claim in each of its months."""
    start = pd.date_range("2021-07-01", last_start)
    policies = pd.DataFrame(
        {"id": range(len(start)), "start": start, "end": start + pd.Timedelta(days=359), "area": "A"}
    )
    claims = policies.merge(pd.DataFrame({"days": range(15, 360, 30)}), how="cross")
    claims = claims.assign(date=claims["start"] + pd.to_timedelta(claims["days"], "D"), amount=10.0)
    return policies, claims.loc[claims["date"] <= "2024-06-30", ["id", "date", "amount"]]


@pytest.mark.parametrize("exposure", ["", 'exposure = "years"\n'])
def test_cover_that_has_not_run_is_told_until_as_of_ends_it(exposure):
    policies, claims = steady_book()
    policies["years"] = 360 / 365.25
    (finding,) = book_of(spec_of(DATED.replace("as_of", "# as_of") + exposure, WITH_DATE), policies, claims).findings
    assert finding.kind == "unearned cover"
    assert finding.money == pytest.approx(len(policies) * 120 - claims["amount"].sum(), rel=0.02)
    assert book_of(spec_of(DATED + exposure, WITH_DATE), policies, claims).findings == []


def test_cover_after_today_is_told():
    today = pd.Timestamp.today().normalize()
    policies = {"start": [today - pd.Timedelta(days=99)], "end": [today + pd.Timedelta(days=300)], "n": 1, "area": "A"}
    spec = spec_of('start = "start"\nend = "end"\nend_inclusive = true\ncount = "n"\namount = "n"', None)
    (warning,) = book_of(spec, policies).warnings
    assert warning.startswith("75.0% of the exposure lies after today")


def test_claims_that_thin_out_are_told_but_a_quiet_season_is_not():
    policies, claims = steady_book()
    in_spring = claims["date"].dt.month.isin([4, 5, 6]) & (claims["id"] % 2 == 0)
    assert book_of(spec_of(DATED, WITH_DATE), policies, claims[~in_spring]).findings == []
    late = in_spring & (claims["date"].dt.year == 2024)
    (finding,) = book_of(spec_of(DATED, WITH_DATE), policies, claims[~late]).findings
    assert finding.kind == "immature claims"
    assert finding.money == pytest.approx(claims["amount"][late].sum(), rel=0.05)


@pytest.mark.parametrize("in_memory", [True, False])
def test_trends_come_before_the_cap_and_each_cover_has_its_index(tmp_path, beyond_memory, in_memory):
    claims = pd.DataFrame(
        {
            "id": 1,
            "date": ["2023-01-01", "2023-08-01", "2023-08-01", "2023-01-01", "2024-01-01", "2023-01-01"],
            "amount": [60, 60, 0, 10, 10, -4],
            "cover": list("aaabbb"),
        }
    )
    covers = """[covers.a]\nclaims = "a"\ncap = 100\n[covers.b]\nclaims = "b"
index = { column = "date", factors = { 2023 = 2, 2024 = 3 } }"""
    spec = parse_spec(spec_of(DATED, WITH_DATE + 'cover = "cover"\nnil = "count"\nnet_negative = true', covers))
    POLICIES.to_parquet(tmp_path / "policies.parquet")
    if not in_memory:
        beyond_memory(2)
    columns = dict.fromkeys("ab", BY_AREA)
    with diverted_warnings(), open_book(spec, tmp_path / "policies.parquet", claims, columns, by_period=True) as book:
        assert book.in_memory == in_memory
        trends = {"a": {2023: 2, 2024: 1.5}, "b": {2023: 10}}
        trended = (pickle.loads(pickle.dumps(book)) if in_memory else book).trended(trends)

        def by_period(rows, column):
            return (rows if in_memory else rows.df()).groupby(book.period)[column].sum().to_dict()

        assert by_period(trended.covers["a"].policies, "amount") == {2023: 100, 2024: 90}
        assert by_period(trended.covers["a"].claims, "uncapped amount") == {2023: 120, 2024: 90}
        assert by_period(trended.policies, "amount") == {2023: 300, 2024: 120}
        assert by_period(book.policies, "amount") == {2023: 80, 2024: 90}
    a, b = (trended.covers[name].reconciliation for name in "ab")
    assert (a.indexed, a.trended, a.capped, b.indexed, b.trended, b.negative) == (120, 210, 190, 50, 230, -80)
