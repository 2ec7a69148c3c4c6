import numpy as np
import pandas as pd
import pytest

import glmcred as gc
from glmcred.data.reader import scan_table
from tests.data.saving import csv_text, read, saved, workbook

HEADER = ["id", "cover", "age", "years", "claims", "amount"]


def policies(count=40, seed=0):
    random = np.random.default_rng(seed)
    claims = random.poisson(0.4, count)
    columns = (
        [f"P{row}" for row in range(count)],
        random.choice(["Partial", "Total", "Total loss"], count).tolist(),
        random.integers(18, 90, count).tolist(),
        random.choice([0.25, 0.5, 1.0], count).tolist(),
        claims.tolist(),
        (claims * random.lognormal(7, 1.5, count)).round(2).tolist(),
    )
    return [list(row) for row in zip(*columns, strict=True)]


def sums(rows):
    return [round(sum(row[place] for row in rows), 2) for place in (3, 4, 5)]


ROWS = policies()
IDS = [row[0] for row in ROWS]
LABELS = ["Total", "TOTAL:", "Grand Total", "Summe", "Gesamtergebnis", "Total général", "Totaal", "Итого", "合計"]


@pytest.mark.parametrize(
    "total",
    [
        *([label, "", "", *sums(ROWS)] for label in [*LABELS, "Heildarfjöldi", "", "40"]),
        ["", "Total", "", *sums(ROWS)],
        ["Total", "All", 47.3, *sums(ROWS)],
        ["All", "All", 47.3, *sums(ROWS)],
        ["", "", "", "", "", sums(ROWS)[2]],
        ["", "", "", *(round(value) for value in sums(ROWS))],
        ["Total", "", "", 999, 99, 99999],
        ["Total (40 policies)", "", "", "", "", ""],
        ["Total", sums(ROWS)[2]],
    ],
    ids=str,
)
def test_a_totals_row_is_left_out_and_told(tmp_path, total):
    with pytest.warns(gc.GlmcredWarning, match="as totals: line 42"):
        frame = read(tmp_path, csv_text([HEADER, *ROWS, total]), numbers=["age", "years"])
    assert frame["id"].tolist() == IDS
    assert frame["claims"].dtype == np.int64


@pytest.mark.parametrize("label", ["Total", ""])
def test_totals_on_top_and_subtotals_are_left_out(tmp_path, label):
    first, second = ROWS[:15], ROWS[15:]
    top, middle, end = ([label, "", "", *sums(rows)] for rows in (ROWS, first, second))
    with pytest.warns(gc.GlmcredWarning, match="lines 2, 18, 44, 45"):
        assert read(tmp_path, csv_text([HEADER, top, *first, middle, *second, end, top]))["id"].tolist() == IDS


@pytest.mark.parametrize("inner", [[2021, 2022], ["fire", "theft"]])
@pytest.mark.parametrize("label", ["Total", ""])
def test_each_groups_total_is_left_out(tmp_path, inner, label):
    one, two = inner
    rows = [["A", one, 10, 1], ["A", two, 12, 3], ["A", label, 22, 4], ["B", one, 7, 2], ["B", label, 7, 2]]
    with pytest.warns(gc.GlmcredWarning, match="lines 4, 6"):
        frame = read(tmp_path, csv_text([["fleet", "part", "years", "claims"], *rows]))
    assert frame["years"].tolist() == [10, 12, 7]


def test_a_total_is_found_in_a_table_of_numbers_alone(tmp_path):
    rows = [[place, *row[3:]] for place, row in enumerate(ROWS, 1)]
    with pytest.warns(gc.GlmcredWarning, match="as totals"):
        assert len(read(tmp_path, csv_text([["id", "years", "claims", "amount"], *rows, [820, *sums(ROWS)]]))) == 40


def test_a_total_with_an_unknown_label_is_found_below_a_few_keys(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="as totals: line 5"):
        assert len(read(tmp_path, "id,amount\nP1,100\nP2,250\nP3,80\nAll,430\n")) == 3


def test_a_total_is_found_in_every_format(tmp_path):
    rows = [*ROWS, ["Total", None, None, *sums(ROWS)]]
    pd.DataFrame(rows, columns=HEADER).to_parquet(tmp_path / "table.parquet")
    workbook(tmp_path / "table.xlsx", data=[HEADER, *rows])
    saved(tmp_path, csv_text([HEADER, *rows], ";").replace(".", ","))
    for path in tmp_path.iterdir():
        with pytest.warns(gc.GlmcredWarning, match="as totals"):
            assert gc.read_table(path)["id"].tolist() == IDS


@pytest.mark.parametrize(
    "policy",
    [
        ["Total", "Partial", 40, 1.0, 0, 0],
        ["Total Transport Ltd", "Partial", "", 1.0, 1, 900.5],
        ["Total Transport Ltd", "", 40, 1.0, 1, 900.5],
        ["P99", "Total", "", 1.0, 0, 0],
        ["P99", "Total", 40, 1.0, 1, 5_000_000],
        ["", "Total", 40, 1.0, 0, 0],
        ["", "", 40, 1.0, 1, 900.5],
    ],
    ids=str,
)
@pytest.mark.parametrize("place", [2, 40])
def test_a_policy_is_not_taken_for_a_total(tmp_path, policy, place):
    assert len(read(tmp_path, csv_text([HEADER, *ROWS[:place], policy, *ROWS[place:]]))) == 41


def test_no_policy_of_many_small_portfolios_with_gaps_is_left_out(tmp_path):
    for seed in range(36):
        rows = policies(2 + seed % 12, seed)
        rows[seed % len(rows)][1 + seed % 2] = ""
        scan = scan_table(saved(tmp_path, csv_text([HEADER, *rows])))
        assert (len(scan.frame), scan.faults) == (len(rows), ()), seed


def test_a_complete_row_that_holds_one_sum_is_kept_and_told(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="line 42 .* read as data"):
        assert len(read(tmp_path, csv_text([HEADER, *ROWS, ["P99", "Partial", 40, 1.0, sums(ROWS)[1], 5]]))) == 41


def test_a_row_that_may_be_a_stale_total_stops_the_reading(tmp_path):
    with pytest.raises(gc.DataError, match=r"label of a total.*line 5"):
        read(tmp_path, "id,amount\nP1,100\nP2,250\nP3,80\nTotal,9000\n")
