"""The sheet whose live formulas rate a policy from the tables.

MATCH and VLOOKUP ignore case, read * and ? as wildcards and tell 1 from "1", so rows are found with EXACT.
Hidden columns hold the steps between an entry and its relativity.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from glmcred.data.axes import UNSEEN, Levels
from glmcred.data.keys import key_owners
from glmcred.errors import DataError, diverted_warnings
from glmcred.tariff.core.cover import NO, YES, Cover
from glmcred.tariff.core.keys import banded, levels_by_column
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Table
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.entries import Entry, Lists, Policy, first_policy, write_entries
from glmcred.tariff.formats.workbook.layout import HEADER_ROW, OPEN_END, TableSheet
from glmcred.tariff.formats.workbook.page import Page, lines_of, rate_format, reference

NO_RATE = "no rate"
_NO_RATE = f'"{NO_RATE}"'
_WIDTHS = (36, 26, 44)
_RESULT_ROW, _FIRST_ENTRY_ROW = 3, 6
_LAST_HIDDEN = 30
_SPARE_ROWS = 500
"""Rows added below a table are found too."""
_NOT_LISTED = "not listed: no experience of its own"


def write_calculator(
    page: Page, lists: Page, tariff: TariffRecord, sheets: Sequence[TableSheet], figures: Sequence[Sequence[str]]
) -> None:
    """`figures` has, for each cover, references to its base rate and loadings."""
    for column, width in enumerate(_WIDTHS):
        page.sheet.set_column(column, column, width)
    page.sheet.set_column(3, _LAST_HIDDEN, None, None, {"hidden": True})
    page.put(0, 0, "Calculator", page.style("title"))
    page.paragraph(1, (0, 2), "Enter a policy in the yellow cells, or choose from their lists.", sum(_WIDTHS), "note")
    calculator = _Calculator(page, Lists(lists), tariff)
    rates = dict(
        calculator.cover(cover, cells, [sheet for sheet in sheets if sheet.cover is cover])
        for cover, cells in zip(tariff._covers, figures, strict=True)
    )
    formula, total = f"IF(COUNT({','.join(rates)})={len(rates)},SUM({','.join(rates)}),{_NO_RATE})", sum(rates.values())
    if tariff._price:
        formula, total = calculator.price(formula, total)
    page.put(_RESULT_ROW, 0, "Rate per unit of exposure", page.style("result"))
    page.formula(_RESULT_ROW, 1, formula, _or_no_rate(total), page.style("result", rate_format(total), "right"))
    # Without a password: it only keeps a formula from being typed over.
    page.sheet.protect("", {"format_columns": True, "format_rows": True})


class _Calculator:
    """It writes from the top down. Each formula is stored with its result for the first policy, for a preview."""

    def __init__(self, page: Page, lists: Lists, tariff: TariffRecord) -> None:
        self.page, self.lists, self.tariff = page, lists, tariff
        self.policy, self.missing = first_policy(tariff), layout.missing_label(tariff)
        self.row = _FIRST_ENTRY_ROW - 2
        self._header("Policy", "Entry")
        self.entries: Mapping[str, Entry] = write_entries(page, self.row, lists, tariff, self.policy)
        self.row += len(self.entries)

    def cover(self, cover: Cover, figures: Sequence[str], sheets: Sequence[TableSheet]) -> tuple[str, float]:
        """Gives the cell of the cover's rate, and that rate for the first policy."""
        self._header(f"Rate for {cover.name}" if cover.name else "How the rate is made up", "Factor")
        with diverted_warnings():
            try:
                rate = float(cover.rate(pd.DataFrame([self.policy]))[0])
            except DataError:
                rate = math.nan
        held = None if cover.when is None else self._has_cover(cover.when, rate != 0)
        first = self.row
        self._line("Base rate", _if_positive(figures[0]), cover.base_rate, rate_format(cover.base_rate))
        for (name, factor), cell in zip(cover.loadings, figures[1:], strict=True):
            self._line(layout.loading_label(cover, name), _if_positive(cell), factor)
        for sheet in sheets:
            formula, note = self._look_up(sheet)
            note = note if held is None else f'IF({held}="no","not needed without the cover",{note})'
            relativity, is_listed = _first_relativity(sheet.table, self.policy)
            self._line(sheet.term, formula, relativity, note=note, first_note="" if is_listed else _NOT_LISTED)
        factors = reference("", first, 1, self.row - 1)
        formula = f"IF(COUNT({factors})={self.row - first},PRODUCT({factors}),{_NO_RATE})"
        if held is not None:
            formula = f'IF({held}="yes",{formula},IF({held}="no",0,{_NO_RATE}))'
        return self._line("Rate", formula, rate, rate_format(rate), style="total"), rate

    def price(self, cost_formula: str, cost: float) -> tuple[str, float]:
        """What each fee, the limit and the minimum add. Gives the cell of their total, and that total."""
        price, figures = self.tariff._price, layout.price_figures(self.tariff)
        cells = {figure.kind: _if_amount(reference(layout.SUMMARY, figure.row, 1)) for figure in figures}
        try:
            stages = [float(rates[0]) for _, rates in price.stages(np.array([cost]), pd.DataFrame([self.policy]))]
        except DataError:
            stages = [math.nan] * len(figures)
        money, added = rate_format(stages[-1]), iter(np.diff([cost, *stages]).tolist())
        self._header("From cost to price", "Amount")
        first, covers = self.row, self._line("Sum of the covers", cost_formula, cost, money)

        def so_far() -> str:
            return f"SUM({reference('', first, 1, self.row - 1)})"

        def step(label: str, formula: str, note: str = '""', first_note: str = "") -> None:
            guarded = f"IF(ISNUMBER({covers}),IFERROR(({covers}>0)*({formula}),{_NO_RATE}),{_NO_RATE})"
            self._line(label, guarded, next(added), money, note, first_note)

        for figure in figures[: len(price.fees)]:
            step(figure.label, _if_amount(reference(layout.SUMMARY, figure.row, 1)))
        if price.limit:
            entry, rate = self.entries[price.limit.column], so_far()
            last = f'IF(EXACT({entry.key},"{self.missing}"),0,{_if_amount(entry.number)})'
            rate = f"MAX({rate},{entry.number}*(1-{cells['down']}))" if "down" in cells else rate
            rate = f"MIN({rate},{entry.number}*(1+{cells['up']}))" if "up" in cells else rate
            note = f'IF(ISERROR({last}),"the last rate must be a number of 0 or more",IF({last}=0,"a new policy",""))'
            is_new = not self.policy[price.limit.column]
            step("Limit on change", f"IF({last}=0,0,{rate}-{so_far()})", note, "a new policy" * is_new)
        if price.minimum:
            step("Raised to the minimum", f"MAX({cells['minimum']}-{so_far()},0)")
        total = f"IF(COUNT({reference('', first, 1, self.row - 1)})={self.row - first},{so_far()},{_NO_RATE})"
        return self._line("Rate to charge", total, stages[-1], money, style="total"), stages[-1]

    def _has_cover(self, column: str, at_first: bool) -> str:
        _, key, number = self.entries[column]
        yes, no = (",".join(f'EXACT(LOWER({key}),"{word}")' for word in words) for words in (YES, (*NO, self.missing)))
        by_number = f'IF(ISNUMBER({number}),IF({number}>0,"yes","no"),"unclear")'
        note = f'IF({reference("", self.row, 1)}="unclear","enter yes or no","")'
        formula = f'IF(OR({yes}),"yes",IF(OR({no}),"no",{by_number}))'
        return self._line(f"Has the cover ({column})", formula, "yes" if at_first else "no", note=note)

    def _look_up(self, sheet: TableSheet) -> tuple[str, str]:
        """Formulas for the relativity and for a note on it."""
        table, row = sheet.table, self.row
        if isinstance(table, LinearTable):
            x = self.entries[table.column].number
            base, slope = (reference(sheet.name, HEADER_ROW + 1, column) for column in (0, 1))
            exponent = f"{slope}*" + (f"(LN({x})-LN({base}))" if table.log else f"({x}-{base})")
            usable = f"IF(COUNT({x},{base},{slope})=3,IFERROR(ABS({exponent})<700,FALSE),FALSE)"
            note = f'IF(ISNUMBER({reference("", row, 1)}),"","needs a number{" above 0" * table.log}")'
            return f"IF({usable},EXP({exponent}),{_NO_RATE})", note
        # The ranges start at the header, so that they grow when a row is inserted right below it.
        last = min(HEADER_ROW + len(table.relativity) + _SPARE_ROWS, layout.SHEET_ROWS - 1)
        *key_ranges, relativities = (reference(sheet.name, HEADER_ROW, c, last) for c in range(sheet.figure_column + 1))
        in_table = f"(ROW({relativities})>ROW({reference(sheet.name, HEADER_ROW, 0)}))"
        ranges, tests, gaps, unlisted = iter(key_ranges), [in_table], ["FALSE"], ["FALSE"]
        for place, (column, cut) in enumerate(zip(table.columns, banded(table), strict=True)):
            entry = self.entries[column]
            is_missing = f'EXACT({entry.key},"{self.missing}")'
            if cut:
                tests.append(_in_band(entry, next(ranges), next(ranges), self.missing))
                gaps.append(f"NOT(OR({is_missing},ISNUMBER({entry.number})))")
                continue
            levels = next(ranges)
            key = self._spelt(entry, levels_by_column([table])[column], place)
            if isinstance(table, GridTable) and isinstance(axis := table.axes[place], Levels) and axis.unseen:
                is_listed = f"OR({is_missing},SUMPRODUCT({in_table}*EXACT({levels},{key}))>0)"
                key = self._hidden(_LAST_HIDDEN - place, f'IF({is_listed},{key},"{sheet.unseen_label}")', "")
                unlisted.append(f'EXACT({key},"{sheet.unseen_label}")')
            tests.append(f"EXACT({levels},{key})")
            gaps += [is_missing] * (isinstance(table, CredibilityTable) and not table.groups.missing)
        count = self._hidden(3, f"SUMPRODUCT({'*'.join(tests)})", 1)
        found = _if_positive(self._hidden(4, f"SUMPRODUCT({'*'.join(tests)},{relativities})", 1))
        formula = f"IF({count}=1,{found},{_NO_RATE})"
        if isinstance(table, CredibilityTable):
            refused = f"OR({','.join(gaps)})"
            default = _if_positive(reference(sheet.name, layout.UNLISTED_ROW, sheet.figure_column))
            formula = f"IF({refused},{_NO_RATE},IF({count}=0,{default},{formula}))"
            fault = "the entry is missing" + " or no number" * any(banded(table))
            note = f'IF({refused},"{fault}",IF({count}=0,"{_NOT_LISTED}",""))'
        else:
            absent = "the entry is missing or not in the table"
            note = f'IF({count}=0,"{absent}",IF(OR({",".join(unlisted)}),"{_NOT_LISTED}",""))'
        return formula, f'IF({count}>1,"several rows of the table match",{note})'

    def _spelt(self, entry: Entry, known: Sequence[str], place: int) -> str:
        """The cell with the entry's key as a table spells it, which may be with padding."""
        owners = key_owners(known)
        padded = [key for key in known if key not in owners]
        if not padded:
            return entry.key
        spelt = {key: key for key in padded} | {bare or self.missing: x for bare, x in owners.items() if bare != x}
        given, meant = self.lists.add(list(spelt)), self.lists.add(list(spelt.values()))
        formula = entry.key
        for cell in (entry.key, entry.text):
            line = f"SUMPRODUCT(EXACT({given},{cell})*ROW({given}))"
            formula = f"IF({line}>0,INDEX({meant},{line}),{formula})"
        return self._hidden(5 + place, formula, "")

    def _hidden(self, column: int, formula: str, result: str | float) -> str:
        self.page.formula(self.row, column, formula, result)
        return reference("", self.row, column)

    def _header(self, title: str, heading: str) -> None:
        for column, text in enumerate((title, heading, "")):
            self.page.put(self.row + 1, column, text, self.page.style("header", align="right" * (column == 1)))
        self.page.sheet.set_row(self.row + 1, 15 * lines_of(title, _WIDTHS[0] - 4))
        self.row += 2

    def _line(
        self,
        label: str,
        formula: str,
        result: str | float,
        number_format: str = "0.0000",
        note: str = "",
        first_note: str = "",
        style: str = "cell",
    ) -> str:
        """Gives the cell of its figure."""
        page, row = self.page, self.row
        page.put(row, 0, label, page.style(style, wrap=True))
        page.formula(row, 1, formula, _or_no_rate(result), page.style(style, number_format, "right"))
        if note:
            page.formula(row, 2, note, first_note or " ", page.style("informative", align="left"))
        else:
            page.put(row, 2, "", page.style(style))
        self.row += 1
        return reference("", row, 1)


def _in_band(entry: Entry, lower: str, upper: str, missing: str) -> str:
    x, filled = entry.number, f"(LEN({lower}&{upper})>0)"
    starts = f'(ISNUMBER({lower})*({lower}<={x})+({lower}="{OPEN_END}")+(LEN({lower})=0))'
    ends = f'(ISNUMBER({upper})*({upper}>{x})+({upper}="{OPEN_END}")+(LEN({upper})=0))'
    return f'(ISNUMBER({x})*{filled}*{starts}*{ends}+EXACT({lower},"{missing}")*EXACT({entry.key},"{missing}"))'


def _if_positive(cell: str) -> str:
    return f"IF(N({cell})>0,{cell},{_NO_RATE})"


def _if_amount(cell: str) -> str:
    """An error unless it is a number of 0 or more."""
    return f"IF(AND(ISNUMBER({cell}),N({cell})>=0),{cell},NA())"


def _first_relativity(table: Table, policy: Policy) -> tuple[float, bool]:
    """The first policy's relativity, or NaN, and whether the table lists it."""
    frame = pd.DataFrame([policy])
    with diverted_warnings():
        try:
            is_listed = not isinstance(table, CredibilityTable) or table.groups.locate(frame)[0] != UNSEEN
            return float(table.rate(frame)[0]), is_listed
        except DataError:
            return math.nan, True


def _or_no_rate(value: str | float) -> str | float:
    return value if isinstance(value, str) or math.isfinite(value) else NO_RATE
