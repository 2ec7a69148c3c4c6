"""Random tariffs, typed in every layout with stray notes and slips: the same rates, or a message on the cell."""

import csv
import itertools
import math
import random
import re
import warnings
from typing import NamedTuple

import openpyxl
import pandas as pd
import pytest

import glmcred as gc

# For each factor, its labels and a value that each holds.
FACTORS = {
    "area": {"A": "A", "B": "B", "North": "North"},
    "min_driver_age": {"<21": 19, "21-70": 40, "71+": 80},
    "sum_insured": {"under 250k": 1e5, "250k to <2M": 1e6, "2M+": 5e6},
    "past_claims": {"None": 0, "1-2": 2, "3 or more": 4},
    "van_class": {"1": 1, "2": 2, "4": 4},
}
NOTES = ["Approved by the board", "Tariff of 2025", "See section 4.2", "Add 10% for learners", "Levy of £12", "7.5"]
SLIPS = ["#REF!", "=B2*2", "tbc", "", "1.2.3", "1O5", "#N/A", "1.1 or 1.2"]


class Figure(NamedTuple):
    """A cell that enters the rates."""

    value: float
    style: str = "plain"

    def __str__(self):
        change = round(100 * self.value - 100)
        texts = {
            "plain": f"{self.value:g}",
            "change": f"{change:+}%",
            "discount": f"{-change}%",
            "times": f"x{self.value}",
        }
        return texts[self.style]


class Manual:
    def __init__(self, rng):
        self.rng = rng
        self.covers = rng.choice([["Relativity"], ["Relativity"], ["Liability", "Theft"], ["Fire", "Glass", "Storm"]])
        self.factors = rng.sample(sorted(FACTORS), rng.randint(2, 4))
        self.base = {cover: rng.randint(40, 900) for cover in self.covers}
        self.fee = rng.choice([0, 25])
        self.relativity = {
            (cover, factor, label): 1 if place == 0 else rng.randint(55, 99) / 100
            for cover in self.covers
            for factor in self.factors
            for place, label in enumerate(FACTORS[factor])
        }

    def policies_and_rates(self):
        rows = [dict(zip(self.factors, x, strict=True)) for x in itertools.product(*map(FACTORS.get, self.factors))]
        policies = pd.DataFrame([{factor: FACTORS[factor][label] for factor, label in row.items()} for row in rows])
        return policies, [self.fee + sum(self.rate(cover, row) for cover in self.covers) for row in rows]

    def rate(self, cover, labels):
        return self.base[cover] * math.prod(self.relativity[cover, *each] for each in labels.items())

    def figures(self, factor, label, style="plain"):
        return [Figure(self.relativity[cover, factor, label], style) for cover in self.covers]

    def long_list(self):
        rows = [["Factor", "Level", *self.covers], ["Base rate", "", *map(Figure, self.base.values())]]
        for factor in self.factors:
            style = self.rng.choice(["plain", "change"])
            names = [factor] * 3 if self.rng.random() < 0.5 else [factor, "", ""]
            for name, label in zip(names, FACTORS[factor], strict=True):
                rows.append([name, label, *self.figures(factor, label, style)])
        return [rows + ([["Policy fee", "", Figure(self.fee)]] if self.fee else [])]

    def blocks(self):
        base = [["Base rate", *map(Figure, self.base.values())]]
        if len(self.covers) > 1:
            base = [["Factor", *self.covers], *base]
        factors = list(self.factors)
        blocks = [base]
        if len(self.covers) == 1 and self.rng.random() < 0.3:
            blocks.append(self.grid(factors.pop(), factors.pop()))
        blocks += [self.rng.choice([self.down, self.down, self.across])(factor) for factor in factors]
        return blocks + ([[["Policy fee", Figure(self.fee)]]] if self.fee else [])

    def down(self, factor):
        style, headings = self.rng.choice(["plain", "change", "times"]), self.covers
        if len(self.covers) == 1:
            style, headings = self.rng.choice(
                [(style, headings), ("discount", ["Discount"]), (style, [f"{factor}_factor"])]
            )
        head = self.rng.choice([[[factor, *headings]], [[factor], ["Level", *headings]]])
        return head + [[label, *self.figures(factor, label, style)] for label in FACTORS[factor]]

    def across(self, factor):
        by_cover = zip(*(self.figures(factor, label) for label in FACTORS[factor]), strict=True)
        return [[factor, *FACTORS[factor]], *([cover, *own] for cover, own in zip(self.covers, by_cover, strict=True))]

    def grid(self, side, top):
        def cell(row, column):
            return Figure(round(self.figures(side, row)[0].value * self.figures(top, column)[0].value, 4))

        body = [[row, *(cell(row, column) for column in FACTORS[top])] for row in FACTORS[side]]
        return [[f"{side} x {top}", *FACTORS[top]], *body]


def arranged(blocks, rng):
    """Sheets of cells by their place: a block on each, or all on one, downwards or side by side."""
    arrangement = rng.choice(["apart", "down", "beside"])
    sheets, top, left = [{}], rng.randint(0, 2), rng.randint(0, 2)
    for block in blocks:
        if arrangement == "apart" and sheets[-1]:
            sheets.append({})
        sheets[-1] |= {(top + r, left + c): x for r, row in enumerate(block) for c, x in enumerate(row) if x != ""}
        top += (len(block) + rng.randint(1, 2)) * (arrangement == "down")
        left += (max(map(len, block)) + 2) * (arrangement == "beside")
    return sheets


def written(sheets, folder, rng):
    if rng.random() < 0.3:
        book = openpyxl.Workbook()
        for cells in sheets:
            sheet = book.create_sheet()
            for (row, column), value in cells.items():
                cell = sheet.cell(row + 1, column + 1, str(value))
                if isinstance(value, Figure) and value.style != "times":
                    stored = {"plain": value.value, "change": value.value - 1, "discount": 1 - value.value}
                    cell.value = stored[value.style]
                    cell.number_format = {"plain": "0.00", "change": "+0%;-0%", "discount": "0%"}[value.style]
        book.save(folder / "manual.xlsx")
        return folder / "manual.xlsx"
    for number, cells in enumerate(sheets):
        height, width = (1 + max(each) for each in zip(*cells, strict=True))
        with (folder / f"part{number}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([cells.get((r, c), "") for c in range(width)] for r in range(height))
    return folder if len(sheets) > 1 else folder / "part0.csv"


def outcome(path, policies):
    """The rates, if the manual loads, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            tariff = gc.load_tariff(path)
        except gc.DataError as error:
            tariff, refusal = None, str(error)
    said = " ".join(str(each.message) for each in caught if each.category is gc.GlmcredWarning)
    return (None, f"{said} {refusal}") if tariff is None else (tariff.predict(policies).tolist(), said)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(240))
def test_a_manual_gives_its_rates_or_names_the_cell(seed, tmp_path):
    rng = random.Random(seed)
    manual = Manual(rng)
    sheets = arranged(manual.long_list() if rng.random() < 0.3 else manual.blocks(), rng)
    cells, spoilt = rng.choice(sheets), None
    change = ["nothing", "note", "slip"][seed % 3]
    if change == "note":
        height, width = (1 + max(each) for each in zip(*cells, strict=True))
        place = rng.choice([(height + 1, rng.randrange(width)), (rng.randrange(height), width + 1)])
        cells[place] = rng.choice(NOTES)
        spoilt = place if NOTES.index(cells[place]) > 2 else None
    elif change == "slip":
        spoilt = rng.choice([place for place, value in cells.items() if isinstance(value, Figure)])
        cells[spoilt] = rng.choice(SLIPS)
    policies, expected = manual.policies_and_rates()
    rates, said = outcome(written(sheets, tmp_path, rng), policies)
    if spoilt is None:
        assert said == ""
    elif cells[spoilt] == "" and "Base rate" in [value for (row, _), value in cells.items() if row == spoilt[0]]:
        assert rates is None
        assert "no base rate" in said or "is empty" in said
    else:
        assert re.search(rf"\b{openpyxl.utils.get_column_letter(spoilt[1] + 1)}{spoilt[0] + 1}\b", said), said
    if spoilt is None or (change == "note" and rates is not None):
        assert rates == pytest.approx(expected)
