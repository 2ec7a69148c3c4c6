"""Claims, exposure and bad rows, on portfolios small enough to add up by hand."""

import pandas as pd
import pytest

import glmcred as gc
from tests.cli.running import fail, succeed, write

pytestmark = pytest.mark.usefixtures("reports")

MODELS = """
[terms]
area = { type = "factor" }
[frequency]
terms = ["area"]
[severity]
terms = []
"""
POLICIES = "id,years,area,count\n1,1,A,2\n2,0.5,A,0\n3,0.5,A,1\n4,1,B,1\n5,1,B,0\n6,1,B,0\n"
CLAIMS = "id,amount\n1,100\n1,100\n3,400\n4,600\n"
DATED = (
    "id,start,end,area\n"
    "1,2023-07-01,2023-12-31,B\n1,2023-01-01,2023-06-30,A\n2,2023-01-01,2023-12-31,A\n3,2023-03-01,2023-03-31,B\n"
)
DATED_CLAIMS = "id,date,amount\n1,2023-06-30,100\n1,2023-07-01,200\n1,2023-12-31,300\n2,2023-01-01,600\n"
PERIODS = 'start = "start"\nend = "end"\n'


def spec(policies='exposure = "years"', claims="", rest=""):
    files = f'[policies]\nfile = "policies.csv"\nid = "id"\n{policies}\n'
    if claims is not None:
        files += f'[claims]\nfile = "claims.csv"\namount = "amount"\n{claims}\n'
    return files + rest + MODELS


def rates(folder):
    return gc.load_tariff(folder / "out" / "tariff.json").predict(pd.DataFrame({"area": ["A", "B"]})).tolist()


def set_aside(folder):
    return pd.read_csv(folder / "out" / "set_aside.csv", dtype=str)


# Three claims in two years and one in three, of 300 on average.
BY_HAND = pytest.approx([450, 100])


def test_rates_are_frequency_times_severity_and_identical_rows_are_separate_claims(tmp_path):
    result = succeed(*write(tmp_path, spec(), policies=POLICIES, claims=CLAIMS))
    assert rates(tmp_path) == BY_HAND
    assert result.err == ""
    assert result.line("Rate times exposure") == [1200]
    assert list(set_aside(tmp_path)) == ["file", "line", "reason"]


def test_claims_without_a_policy_are_set_aside_written_out_and_reconciled(tmp_path, reports):
    claims = "id,amount,reason\n1,100,\n1,100,\n9,70,=1+1\n3,400,\n,30,hail\n4,600,\n"
    result = succeed(*write(tmp_path, spec(), policies=POLICIES, claims=claims))
    assert rates(tmp_path) == BY_HAND
    totals = [result.line(start, after="\nClaims  ") for start in ("Read", "Set aside", "Used")]
    assert totals == [[6, 6, 1300], [2, 2, 100], [4, 4, 1200]]
    aside = set_aside(tmp_path)
    assert aside[["line", "reason", "amount"]].to_numpy().tolist() == [
        ["4", "no policy", "70"],
        ["6", "no policy", "30"],
    ]
    assert not aside["reason_"][0].startswith("=")
    assert gc.read_table(tmp_path / "out" / "set_aside.csv")["reason_"].tolist() == ["=1+1", "hail"]
    (warning,) = map(str, reports[0]["warnings"])
    assert "lines 4, 6" in warning
    assert warning in result.err


def test_the_claims_file_decides_over_a_count_column(tmp_path):
    policies = POLICIES.replace("2,0.5,A,0", "2,0.5,A,5")
    result = succeed(*write(tmp_path, spec('exposure = "years"\ncount = "count"'), policies=policies, claims=CLAIMS))
    assert rates(tmp_path) == BY_HAND
    assert "on 1 policy row (line 3). It adds up to 9, and the claims file has 4" in result.err


def test_a_repeated_key_stops_the_run_even_if_bad_rows_are_set_aside(tmp_path):
    text = spec('exposure = "years"\nbad_rows = "set_aside"')
    message = fail(*write(tmp_path, text, policies=POLICIES + "3.0,1,B,0\n", claims=CLAIMS))
    assert "1 key repeats in 'id', such as '3' (lines 4, 8)" in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("keys", "warns"), [([1.0, 1, 3, 4], False), (["001", "001", "003", "004"], True)])
def test_a_key_that_is_a_number_in_one_file_matches_text_in_the_other(tmp_path, keys, warns):
    pd.DataFrame({"policy": keys, "amount": [100, 100, 400, 600]}).to_parquet(tmp_path / "claims.parquet")
    arguments = write(tmp_path, spec(claims='id = "policy"'), policies=POLICIES)
    result = succeed(*arguments, "--claims", tmp_path / "claims.parquet")
    assert rates(tmp_path) == BY_HAND
    assert ("leading zeros" in result.err) == warns


def test_no_claim_matching_is_an_error_that_shows_both_keys(tmp_path):
    message = fail(*write(tmp_path, spec(), policies=POLICIES, claims="id,amount\nP1,100\n"))
    assert "keys like 'P1', and the policies like '1'" in message


@pytest.mark.parametrize(("option", "factor"), [("", 1), ("net_negative = true", 1000 / 1200)])
def test_claims_of_0_or_below_leave_the_counts_too_and_may_be_netted_off(tmp_path, option, factor):
    result = succeed(*write(tmp_path, spec(claims=option), policies=POLICIES, claims=CLAIMS + "5,0\n6,-200\n"))
    assert rates(tmp_path) == pytest.approx([450 * factor, 100 * factor])
    assert "2, for -200.00. That raises the rates by 20.0%" in result.err
    assert set_aside(tmp_path)["line"].tolist() == ["6", "7"]


BAD_POLICIES = POLICIES + "7,-1,A,0\n8,1,,0\n9,n/a?,B,0\n10,0,B,1\n11,0,B,0\n"
BAD_CLAIMS = CLAIMS + "8,50\n10,20\n2,\n2,much\n"


def test_bad_rows_stop_the_run_with_every_fault_of_both_files(tmp_path):
    message = fail(*write(tmp_path, spec(), policies=BAD_POLICIES, claims=BAD_CLAIMS))
    of_policies, of_claims = message.split("\n- claims.csv: ", 1)
    for fault in ("negative exposure in 'years' (line 8)", "missing value in 'area' (line 9)", "(line 10)"):
        assert fault in of_policies
    assert "claims but no exposure in 'years' (line 11)" in of_policies
    assert "has 4 faults" in of_policies
    assert "missing value in 'amount' (line 8)" in of_claims
    assert "much" in of_claims
    assert 'bad_rows = "set_aside" in [claims]' in of_claims


def test_bad_rows_are_set_aside_on_request_with_their_claims(tmp_path):
    option = 'bad_rows = "set_aside"'
    text = spec(f'exposure = "years"\n{option}', option)
    result = succeed(*write(tmp_path, text, policies=BAD_POLICIES, claims=BAD_CLAIMS))
    assert rates(tmp_path) == BY_HAND
    assert [result.line(start) for start in ("Read", "Set aside", "Used")] == [[11, 5], [4, 0], [7, 5]]
    assert result.line("- a policy row that is set aside") == [2, 2, 70]
    assert set_aside(tmp_path).groupby("file")["line"].agg(" ".join).tolist() == ["6 7 8 9", "8 9 10 11"]


def test_misspelt_columns_of_both_files_get_their_nearest_match(tmp_path):
    policies, claims = POLICIES.replace("years", "yaers"), CLAIMS.replace("amount", "amounts")
    message = fail(*write(tmp_path, spec(), policies=policies, claims=claims))
    assert "Did you mean 'yaers'" in message
    assert "Did you mean 'amounts'" in message


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "year"), [("months", 12), ("days", 365.25)])
def test_exposure_in_months_or_days(tmp_path, unit, year):
    policies = POLICIES.replace(",1,", f",{year},").replace(",0.5,", f",{year / 2},")
    assert f'exposure_unit = "{unit}"' in succeed(*write(tmp_path, spec(), policies=policies, claims=CLAIMS)).err
    assert succeed(*write(tmp_path, spec(f'exposure = "years"\nexposure_unit = "{unit}"'))).err == ""
    assert rates(tmp_path) == BY_HAND


# Area A has 181 + 365 days and area B 184 + 31, each with two claims of 300 on average.
BY_DAYS = pytest.approx([600 * 365.25 / 546, 600 * 365.25 / 215])


def test_a_claims_date_picks_the_row_whose_period_holds_it(tmp_path):
    claims = DATED_CLAIMS + "3,2023-04-01,5\n3,2023-02-28,5\n4,2023-03-05,5\n"
    succeed(*write(tmp_path, spec(PERIODS, 'date = "date"'), policies=DATED, claims=claims))
    assert rates(tmp_path) == BY_DAYS
    assert set_aside(tmp_path)["reason"].tolist() == ["a date outside every period of the policy"] * 2 + ["no policy"]


def test_ends_that_are_the_first_day_without_cover_need_their_option(tmp_path):
    policies = DATED.replace("2023-12-31", "2024-01-01").replace("06-30", "07-01").replace("03-31", "04-01")
    files = {"policies": policies, "claims": DATED_CLAIMS}
    assert "end_inclusive = false" in fail(*write(tmp_path, spec(PERIODS, 'date = "date"'), **files))
    assert "overlap is one day" in fail(*write(tmp_path, spec(PERIODS + "end_inclusive = true", 'date = "date"')))
    succeed(*write(tmp_path, spec(PERIODS + "end_inclusive = false", 'date = "date"')))
    assert rates(tmp_path) == BY_DAYS


def test_overlapping_reversed_and_endless_periods_are_reported_together(tmp_path):
    more = (
        "2,2023-02-01,2023-02-28,A\n2,2023-05-01,2023-05-31,A\n4,2023-05-01,2023-03-31,A\n5,2023-01-01,2099-12-31,A\n"
    )
    message = fail(*write(tmp_path, spec(PERIODS, 'date = "date"'), policies=DATED + more, claims=DATED_CLAIMS))
    assert "2 rows overlap an earlier period of the same policy (lines 6, 7)" in message
    assert "'end' before 'start' (line 8)" in message
    assert "more than 50 years from 'start' to 'end' (line 9)" in message


def test_periods_without_a_claim_date_are_repeated_keys(tmp_path):
    assert "date in [claims]" in fail(*write(tmp_path, spec(PERIODS), policies=DATED, claims=DATED_CLAIMS))


def test_amounts_are_indexed_before_they_are_capped_and_trended_afterwards(tmp_path):
    rest = '[index]\ncolumn = "year"\nfactors = { 2022 = 1.5, 2023 = 1 }\n[tariff]\ntrend = { rate = 0.1, years = 2 }\n'
    claims = "id,amount,year\n1,100,2022\n1,100,2023\n3,400,2022\n4,600,2023\n"
    result = succeed(*write(tmp_path, spec(claims="cap = 500", rest=rest), policies=POLICIES, claims=claims))
    steps = ("Claims used", "Indexed", "Capped", "Large-claim", "Trend", "Rate times")
    assert [result.line(step, "From claims")[-1] for step in steps] == [1200, 1450, 1250, 1450, 1754.5, 1754.5]
    assert rates(tmp_path) == pytest.approx([1.5 * 1754.5 / 4, 1754.5 / 12])
    loadings = gc.load_tariff(tmp_path / "out" / "tariff.json")._covers[0].loadings
    assert dict(loadings) == pytest.approx({"large claims": 1450 / 1250, "trend": 1.21})
    assert "no factor for '2023'" in fail(*write(tmp_path, spec(rest=rest.replace(", 2023 = 1", ""))))


@pytest.mark.parametrize(
    ("index", "total"), [('"area"\nfactors = { A = 2, B = 1 }', 1900), ('"date"\nfactors = { 2023 = 2 }', 2400)]
)
def test_the_index_may_go_by_a_policy_column_or_by_the_year_of_a_date(tmp_path, index, total):
    text = spec(PERIODS, 'date = "date"', f"[index]\ncolumn = {index}\n")
    assert succeed(*write(tmp_path, text, policies=DATED, claims=DATED_CLAIMS)).line("Rate times") == [total]


TOTALS = "id,years,area,n,cost\n1,1,A,2,200\n2,0.5,A,0,\n3,0.5,A,1,400\n4,1,B,1,600\n5,1,B,2,-50\n6,1,B,0,0\n"
OF_TOTALS = 'exposure = "years"\ncount = "n"\namount = "cost"\n'


def test_totals_in_the_policy_file_give_the_same_rates(tmp_path):
    result = succeed(*write(tmp_path, spec(OF_TOTALS, None), policies=TOTALS))
    assert rates(tmp_path) == BY_HAND
    assert result.line("Set aside") == [0, 0]
    assert result.line("- an amount of 0 or below") == [1, 2, -50]


def test_faulty_totals_are_bad_rows_and_are_listed_once(tmp_path):
    policies = TOTALS + "7,1,A,0,80\n8,1,A,-1,0\n9,1,A,1,\n"
    message = fail(*write(tmp_path, spec(OF_TOTALS, None), policies=policies))
    for fault in ("but 0 in 'n' (line 8)", "negative count in 'n' (line 9)", "missing value in 'cost' (line 10)"):
        assert fault in message
    result = succeed(*write(tmp_path, spec(OF_TOTALS + 'bad_rows = "set_aside"', None)))
    assert rates(tmp_path) == BY_HAND
    assert result.line("Read", after="\nClaims  ") == [7, 6, 1230]
    assert sorted(map(int, set_aside(tmp_path)["line"])) == [6, 8, 9, 10]


def test_frequency_alone_gives_a_tariff_of_frequencies(tmp_path):
    text = spec('exposure = "years"\ncount = "count"', None).replace("[severity]\nterms = []", "")
    assert succeed(*write(tmp_path, text, policies=POLICIES)).line("Rate times") == [4]
    assert rates(tmp_path) == pytest.approx([3 / 2, 1 / 3])


def test_a_level_without_claims_stops_with_the_remedies_and_each_of_them_works(tmp_path):
    arguments = write(tmp_path, spec(), policies=POLICIES + "7,1,C,0\n", claims=CLAIMS)
    message = fail(*arguments)
    assert all(words in message for words in ("no claims at 'C' in 'area'", "groups =", "fixed =", '"random"'))
    for remedy in ('"factor", groups = { rest = ["B", "C"] }', '"factor", fixed = { C = 0.8 }', '"random", kappa = 2'):
        text = spec().replace('"factor"', remedy).replace("terms = []", 'terms = ["area"]')
        assert succeed(*write(tmp_path, text)).line("Rate times") == [1200]


def test_a_level_without_claims_that_only_severity_rates_still_gets_a_rate(tmp_path):
    text = spec().replace('["area"]', "[ ]").replace("terms = []", 'terms = ["area"]')
    result = succeed(*write(tmp_path, text, policies=POLICIES + "7,1,C,0\n", claims=CLAIMS))
    assert "'C'" in result.err
    a, b, c = gc.load_tariff(tmp_path / "out" / "tariff.json").predict(pd.DataFrame({"area": list("ABC")}))
    assert (b / a, c / a) == pytest.approx((600 / 200, 300 / 200))
