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


@pytest.mark.slow
@pytest.mark.parametrize("blank", ["", "NULL", "Total", "(All)"])
@pytest.mark.parametrize("order", ["first", "last", "shuffled"])
@pytest.mark.parametrize(
    "groupings",
    [[["area", "year"], ["area"], []], [["area", "year"], ["area", "fuel"], ["year", "fuel"], ["fuel"]]],
    ids=["rollup", "cube"],
)
def test_a_databases_subtotals_are_left_out_wherever_they_are_sorted(tmp_path, groupings, order, blank):
    levels = {"area": ["A", "B", "C"], "year": ["2022", "2023"], "fuel": ["diesel", "petrol"]}
    keys, random = list(levels), np.random.default_rng(1)
    details = pd.MultiIndex.from_product(levels.values(), names=keys).to_frame(index=False)[1:]
    details = details.assign(years=random.integers(400, 3600, 11) / 4, claims=random.integers(0, 9, 11), all=1)
    parts = [details.groupby([*by, "all"], as_index=False)[["years", "claims"]].sum() for by in groupings]
    rows = pd.concat([details, *parts]).drop(columns="all").eval("frequency = claims / years")
    rows = rows.sample(frac=1, random_state=0) if order == "shuffled" else rows.sort_values(keys, na_position=order)
    with pytest.warns(gc.GlmcredWarning, match="as totals"):
        frame = read(tmp_path, rows.fillna(blank).to_csv(index=False), text=keys)
    assert sorted(frame["years"]) == sorted(details["years"])


@pytest.mark.parametrize(
    "lines",
    [
        "kind,garage,amount|Repair,North,400|Total loss,,9000|Repair,South,650|Total loss,,14000|Repair,South,1200",
        "cause,claims,amount|Glass,300,90000|Theft,15,20000|Fire,9,10000|Total loss,40,720000",
        "cause,claims,amount|Vol,1,900|Bris,1,100|Perte totale,2,1000",
        "risk,years,claims,amount|Good,1,0,0|Poor,1,1,300|Average,1,0,|Good,1,2,700|Poor,0.5,1,450",
        "risk,years,claims,amount|Good,1,0,0|Poor,1,1,300|Good,1,2,700|Average,1,0,",
        "policy,risk,years,claims|P1,Good,0.5,0|P2,Poor,0.5,1|P3,Average,1,1|P4,Good,1,0|P5,Poor,1,2",
        "policy,cover,years,claims|P1,Glass,0.5,0|P2,Fire,0.5,1|P3,Total,1,1|P4,Fire,1,0|P5,Glass,1,2",
        "policy,cover,years,claims|P1,Glass,0.5,0|P2,Fire,0.5,1|P3,Total,1,1",
    ],
)
def test_a_level_named_like_a_total_is_read_without_a_word(tmp_path, lines):
    assert len(read(tmp_path, lines.replace("|", "\n") + "\n")) == lines.count("|")


def test_a_large_row_whose_name_only_starts_like_a_total_is_kept_and_told(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="line 4 .* named like a total, but was read as data"):
        assert len(read(tmp_path, "fleet,amount\nAcme,100\nBolt,250\nTotal Energies,9000\n")) == 3


@pytest.mark.parametrize("with_total", [False, True])
def test_a_row_of_averages_is_left_out(tmp_path, with_total):
    average = ["Average", "", "", *(round(total / 40, 2) for total in sums(ROWS))]
    with pytest.warns(gc.GlmcredWarning, match="as totals"):
        frame = read(tmp_path, csv_text([HEADER, *ROWS, *[["Total", "", "", *sums(ROWS)]] * with_total, average]))
    assert frame["id"].tolist() == IDS


def test_no_row_of_tables_with_missing_levels_is_taken_for_a_subtotal(tmp_path):
    for seed in range(30):
        random, size = np.random.default_rng(seed), 8 + 3 * seed
        keys = {name: random.choice(["A", "B", "C", ""], size, p=[0.3, 0.3, 0.3, 0.1]) for name in ("area", "fuel")}
        frame = pd.DataFrame({**keys, "years": random.choice([0.5, 1], size), "claims": random.poisson(0.3, size)})
        assert len(scan_table(saved(tmp_path, frame.to_csv(index=False))).frame) == size, seed


def report(label, above, grand_total=None):
    """Three areas of three fuels, with a subtotal beside each area's rows."""
    random, rows = np.random.default_rng(2), []
    for area in ("North", "South", "East"):
        own = [[area, fuel, random.integers(400, 3600) / 4, random.integers(10, 90)] for fuel in ("gas", "oil", "sun")]
        total = [*label.format(area).split(","), *(sum(row[place] for row in own) for place in (2, 3))]
        rows += [total, *own] if above else [*own, total]
    if grand_total:
        rows.append([grand_total, "", *(sum(row[place] for row in rows) / 2 for place in (2, 3))])
    return csv_text([["area", "fuel", "years", "claims"], *rows])


@pytest.mark.parametrize("above", [False, True])
@pytest.mark.parametrize(
    ("label", "grand_total"),
    [("{} Total,", None), ("Total {},", "Total"), (",", None), ("{},Sum of all", None), ("{},ZZZ", "Grand Total")],
)
def test_a_reports_subtotals_are_left_out_above_their_rows_as_below(tmp_path, label, grand_total, above):
    with pytest.warns(gc.GlmcredWarning, match="as totals"):
        assert read(tmp_path, report(label, above, grand_total))["fuel"].tolist() == ["gas", "oil", "sun"] * 3


def test_subtotals_that_nothing_but_their_sums_marks_are_kept_and_told(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="line 2 .* sums of the rows next to it.* So for lines 6, 10"):
        assert len(read(tmp_path, report("{},ZZZ", above=True))) == 12


def test_the_nested_rows_of_a_compact_pivot_table_are_left_out(tmp_path):
    lines = "A,70,9|gas,30,4|old,10,1|new,20,3|oil,40,5|old,15,5|new,25,0|B,21,3|gas,21,3|old,8,1|new,13,2|Total,91,12"
    with pytest.warns(gc.GlmcredWarning, match="as totals"):
        frame = read(tmp_path, f"Row Labels,years,claims|{lines}|".replace("|", "\n"))
    assert frame["years"].tolist() == [10, 20, 15, 25, 8, 13]


def test_rows_that_add_up_in_a_pattern_are_no_subtotals(tmp_path):
    rows = [[f"P{row}", [1, 0.5, 0.5][row % 3], [2, 1, 1][row % 3], row % 2] for row in range(60)]
    assert len(read(tmp_path, csv_text([["id", "years", "claims", "garage"], *rows]))) == 60


def test_a_place_named_like_a_total_is_kept_in_spite_of_a_gap(tmp_path):
    with pytest.warns(gc.GlmcredWarning, match="line 3 .* named like a total, but was read as data"):
        assert (
            len(read(tmp_path, "part,town,years,claims\nAisne,x,100,5\nSomme,,140,12\nOise,y,130,9\nNord,z,40,3\n"))
            == 4
        )
