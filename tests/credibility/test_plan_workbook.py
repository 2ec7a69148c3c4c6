"""The workbook's live sheet, typed into as an underwriter would and recalculated by LibreOffice."""

import pandas as pd
import pytest

from glmcred.credibility import Plan, experience_rating, load_plan
from glmcred.errors import diverted_warnings
from tests.credibility.loss_runs import COLUMNS, RULES, last_year, of_fleet, portfolio
from tests.support import portfolio as real_portfolio
from tests.tariff.systems import saved_by_libreoffice

pytestmark = pytest.mark.slow

openpyxl = pytest.importorskip("openpyxl")

HISTORY, CLAIMS = portfolio(size=80)
LAST = last_year(HISTORY)
PERIOD_COLUMNS = {"Period": "year", "Exposure": "years", "Prior rate": "rate", "Cap": "cap", "Total claims": "total"}
PERIOD_COLUMNS |= {"Development": "factor", "Share below the cap": "share"}
FAULTS = {
    "A period lies after the latest": {"Latest period": 2022},
    "A claim or a total has no exposure in its period": {"claims": lambda claims: claims.assign(year=2019)},
    "A figure is text, or below 0": {"claims": lambda claims: claims.assign(amount="1 000")},
    "A period is missing, or typed twice": {"run": lambda run: pd.concat([run, run[:1]])},
    "A period lacks a figure": {"run": lambda run: run.assign(rate=None)},
    "A period's claims exceed its total": {"run": lambda run: run.assign(total=1)},
    "A period has no factor on the sheet Plan": {
        "Latest period": 2024,
        "run": lambda run: pd.concat([run, run[:1].assign(year=2024)]),
    },
}


def type_in(sheet, entries, run, claims):
    """Clear the yellow cells, and fill them by their headings."""
    rows = {cell.value: cell.row for cell in sheet["A"] if isinstance(cell.value, str)}
    for row in sheet.iter_rows():
        for cell in row:
            if not cell.protection.locked:
                cell.value = None
    for label in entries.keys() & rows.keys():
        sheet.cell(rows[label], 2).value = entries[label]
    for heading, frame, names in [
        ("Period", run, PERIOD_COLUMNS),
        ("Claim's period", claims, {"Claim's period": "year", "Amount": "amount"}),
    ]:
        for header in sheet[rows[heading]]:
            if names.get(header.value) in frame and not sheet.cell(header.row + 1, header.column).protection.locked:
                for row, value in enumerate(frame[names[header.value]].tolist(), header.row + 1):
                    sheet.cell(row, header.column).value = value


def add_quote(book, title, fleet, change):
    """A copy of the live sheet, with a fleet's loss run in place of the example."""
    sheet = book.copy_worksheet(book["Quote"])
    sheet.title = title
    run = change.get("run", pd.DataFrame)(of_fleet(HISTORY, fleet))
    entries = {"Latest period": 2023, "Last modification, if any": LAST.get(fleet)}
    entries |= {"Floor": run["floor"].iloc[0], "Ceiling": run["ceiling"].iloc[0], **change}
    type_in(sheet, entries, run, change.get("claims", pd.DataFrame)(of_fleet(CLAIMS, fleet)))


def shown(path, title="Quote"):
    sheet = pd.read_excel(path, title, header=None, engine="calamine", dtype=object)
    return dict(zip(sheet[0], sheet[1], strict=True))


def test_the_live_sheet_gives_the_plans_figure_or_names_the_fault(tmp_path):
    plans = {name: RULES[name] for name in ("indexed", "tweedie", "split", "by column")}
    plans["no periods"] = {"period": None, "cap": 3000, "share_below_cap": "share", "kappa": 5000}
    plans["split"] = {**plans["split"], "decay": 0.8, "floor": 0.9, "balance": "expected"}
    plans["tweedie"] = {**plans["tweedie"], "development": [1.3, 1.1]}
    expected = {}
    for name, rules in plans.items():
        with diverted_warnings():
            rating = experience_rating(HISTORY, **{**COLUMNS, **rules}, claims=CLAIMS, last=LAST)
        rating.save(tmp_path / name)
        stored = shown(tmp_path / name / "experience.xlsx")
        expected[name, "Quote"] = rating.table.loc[int(stored["Account"]), "modification"]
        assert stored["Modification"] == expected[name, "Quote"]
        # openpyxl drops the stored results, so LibreOffice must work them out.
        book = openpyxl.load_workbook(tmp_path / name / "experience.xlsx")
        for fleet in [] if name == "no periods" else [2, 9]:
            add_quote(book, str(fleet), fleet, {})
            expected[name, str(fleet)] = rating.table.loc[fleet, "modification"]
        for number, (fault, change) in enumerate(FAULTS.items() if name == "indexed" else ()):
            add_quote(book, f"fault {number}", 9, change)
            expected[name, f"fault {number}"] = fault
        book.save(tmp_path / f"{name}.xlsx")
    saved_by_libreoffice([tmp_path / f"{name}.xlsx" for name in plans], tmp_path / "done")
    for (name, title), value in expected.items():
        lines = shown(tmp_path / "done" / f"{name}.xlsx", title)
        if isinstance(value, str):
            assert lines["Check"] == value and pd.isna(lines["Modification"])
        else:
            assert (lines["Check"], lines["Modification"]) == ("OK", pytest.approx(value, rel=1e-12)), (name, title)


def test_the_live_sheet_agrees_on_the_wisconsin_fund(tmp_path):
    history = real_portfolio("PropertyFundInsample.csv").rename(columns={"Year": "year", "Premium": "rate"})
    claims = real_portfolio("PropertyFundClaims.csv").rename(columns={"Year": "year", "Claim": "amount"})
    claims = claims.merge(history[["PolicyNum", "year"]])
    columns = {**COLUMNS, "group": "PolicyNum", "exposure": None}
    with diverted_warnings():
        rating = experience_rating(history, **columns, claims=claims, cap=25_000, power=1.5, decay=0.8)
    rating.save(tmp_path / "fund")
    book = openpyxl.load_workbook(tmp_path / "fund" / "experience.xlsx")
    accounts = rating.table.query("excess > 0").index[::100]
    for account in accounts:
        sheet = book.copy_worksheet(book["Quote"])
        sheet.title = str(account)
        own = [frame[frame["PolicyNum"] == account] for frame in (history.assign(years=1), claims)]
        type_in(sheet, {"Latest period": 2010}, *own)
    book.save(tmp_path / "typed.xlsx")
    (done,) = saved_by_libreoffice([tmp_path / "typed.xlsx"], tmp_path / "done")
    for account in accounts:
        assert shown(done, str(account))["Modification"] == pytest.approx(
            rating.table.loc[account, "modification"], rel=1e-12
        )


def test_a_saved_rating_has_its_tables_and_keeps_text_as_text(tmp_path):
    run = pd.DataFrame({"weight": ["=1+1", "{x}"], "year": 2024, "expected": 10.0, "claims": [0, 50]})
    plan = Plan(group="weight", period="year", prior="expected", response="claims", kappa=10, floor=0.7, ceiling=1.6)
    plan.rate(run, as_of=2024).save(tmp_path / "new" / "quotes")
    folder = tmp_path / "new" / "quotes"
    assert pd.read_csv(folder / "experience.csv")[["weight_", "modification"]].to_numpy().tolist() == [
        ["'=1+1", 0.7],
        ["{x}", 1.6],
    ]
    assert pd.read_csv(folder / "periods.csv")["weight"].tolist() == [10, 10]
    assert load_plan(folder / "plan.json").as_of == 2024
    book = openpyxl.load_workbook(folder / "experience.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    assert {0.7, 1.6} <= {cell.value for row in book["Accounts"].iter_rows() for cell in row}
