"""The sheet whose live formulas rate a policy from the tables.

MATCH and VLOOKUP ignore case, read * and ? as wildcards and tell 1 from "1", so rows are found with EXACT.
Hidden columns hold the steps between an entry and its relativity.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.data.keys import key_owners
from glmcred.errors import DataError, diverted_warnings
from glmcred.tariff.core.continuous import LARGEST_EXPONENT
from glmcred.tariff.core.cover import NO, YES, Cover
from glmcred.tariff.core.keys import banded
from glmcred.tariff.core.price import NUDGE, ChangeLimit
from glmcred.tariff.core.record import TariffRecord, covers_of, price_of
from glmcred.tariff.core.samples import Policy, base_policy
from glmcred.tariff.core.tables import InterpolatedTable, KeyedTable, LinearTable, Table
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.entries import EntryCells, Lists, write_entries
from glmcred.tariff.formats.workbook.layout import HEADER_ROW, OPEN_END, TableSheet
from glmcred.tariff.formats.workbook.page import FOUR_DECIMALS, Page, lines_of, rate_format, reference

NO_RATE = "no rate"
_NO_RATE = f'"{NO_RATE}"'
_WIDTHS = (36, 26, 44)
_RESULT_ROW = 3
_FIRST_ENTRY_ROW = 6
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
    covers = []
    for cover, cells in zip(covers_of(tariff), figures, strict=True):
        covers.append(calculator.cover(cover, cells, [sheet for sheet in sheets if sheet.cover is cover]))
    rates = ",".join(cover.formula for cover in covers)
    cost = f"IF(COUNT({rates})={len(covers)},SUM({rates}),{_NO_RATE})"
    formula, total = calculator.price(_Figure(cost, sum(cover.value for cover in covers)))
    page.put(_RESULT_ROW, 0, "Rate per unit of exposure", page.style("result"))
    page.formula(_RESULT_ROW, 1, formula, _or_no_rate(total), page.style("result", rate_format(total), "right"))
    # Without a password: it only keeps a formula from being typed over.
    page.sheet.protect("", {"format_columns": True, "format_rows": True})


class _Figure(NamedTuple):
    formula: str
    value: float
    """Its result for the policy that the calculator opens with, which shows in a preview. NaN is no rate."""


class _Relativity(NamedTuple):
    """The formulas of a table's relativity, and of a note on it."""

    formula: str
    note: str


class _Calculator:
    """It writes from the top down. `row` is the next free one."""

    def __init__(self, page: Page, lists: Lists, tariff: TariffRecord) -> None:
        self.page = page
        self.lists = lists
        self.tariff = tariff
        self.policy = base_policy(tariff)
        self.missing = layout.missing_label(tariff)
        self.row = _FIRST_ENTRY_ROW - 2
        self._header("Policy", "Entry")
        self.entries: Mapping[str, EntryCells] = write_entries(page, self.row, lists, tariff, self.policy)
        self.row += len(self.entries)

    def cover(self, cover: Cover, figures: Sequence[str], sheets: Sequence[TableSheet]) -> _Figure:
        """The lines of one cover. Gives the cell of its rate."""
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
            formula, note = self._relativity(sheet)
            if held is not None:
                note = f'IF({held}="no","not needed without the cover",{note})'
            relativity, is_listed = _first_relativity(sheet.table, self.policy)
            self._line(sheet.term, formula, relativity, note=note, first_note="" if is_listed else _NOT_LISTED)
        formula = self._of_lines("PRODUCT", first)
        if held is not None:
            formula = f'IF({held}="yes",{formula},IF({held}="no",0,{_NO_RATE}))'
        return _Figure(self._line("Rate", formula, rate, rate_format(rate), style="total"), rate)

    def price(self, cost: _Figure) -> _Figure:
        """A line for what each price rule adds. Gives the rate to charge."""
        price = price_of(self.tariff)
        if not price:
            return cost
        figures = layout.price_figures(self.tariff)
        cells = [_if_amount(reference(layout.SUMMARY, figure.row, 1)) for figure in figures]
        cell_of = {figure.kind: cell for figure, cell in zip(figures, cells, strict=True)}
        stages = self._first_stages(cost.value, len(figures))
        money = rate_format(stages[-1])
        added = iter(np.diff([cost.value, *stages]).tolist())
        self._header("From cost to price", "Amount")
        first = self.row
        covers = self._line("Sum of the covers", cost.formula, cost.value, money)

        def so_far() -> str:
            return f"SUM({reference('', first, 1, self.row - 1)})"

        def step(label: str, formula: str, note: str = '""', first_note: str = "") -> None:
            guarded = f"IF(ISNUMBER({covers}),IFERROR(({covers}>0)*({formula}),{_NO_RATE}),{_NO_RATE})"
            self._line(label, guarded, next(added), money, note, first_note)

        for figure, cell in zip(figures[: len(price.fees)], cells, strict=False):
            step(figure.label, cell)
        if price.limit:
            formula, note = self._limit(price.limit, so_far(), cell_of.get("down"), cell_of.get("up"))
            step("Limit on change", formula, note, "" if self.policy[price.limit.column] else "a new policy")
        if price.minimum:
            step("Raised to the minimum", f"MAX({cell_of['minimum']}-{so_far()},0)")
        if price.rounding:
            unit = cell_of["rounding"]
            step("Rounding", f"IF({unit}=0,0,INT({so_far()}/{unit}*{NUDGE}+0.5)*{unit}-{so_far()})")
        total = self._line("Rate to charge", self._of_lines("SUM", first), stages[-1], money, style="total")
        return _Figure(total, stages[-1])

    def _first_stages(self, cost: float, most: int) -> list[float]:
        """The first policy's rate after each price rule, of which there are at `most` so many."""
        stages = price_of(self.tariff).stages(np.array([cost]), pd.DataFrame([self.policy]))
        with diverted_warnings():
            try:
                return [float(rates[0]) for _, rates in stages]
            except DataError:
                return [math.nan] * most

    def _limit(self, limit: ChangeLimit, rate: str, down: str | None, up: str | None) -> tuple[str, str]:
        """The formulas of what the limit adds to `rate`, and of a note."""
        entry = self.entries[limit.column]
        last = f"IF({self._is_missing(entry)},0,{_if_amount(entry.number)})"
        limited = rate
        if down:
            limited = f"MAX({limited},{entry.number}*(1-{down}))"
        if up:
            limited = f"MIN({limited},{entry.number}*(1+{up}))"
        note = f'IF(ISERROR({last}),"the last rate must be a number of 0 or more",IF({last}=0,"a new policy",""))'
        return f"IF({last}=0,0,{limited}-{rate})", note

    def _of_lines(self, function: str, first: int) -> str:
        """The product or the sum of the lines from `first` on, if each is a number."""
        cells = reference("", first, 1, self.row - 1)
        return f"IF(COUNT({cells})={self.row - first},{function}({cells}),{_NO_RATE})"

    def _is_missing(self, entry: EntryCells) -> str:
        return f'EXACT({entry.key},"{self.missing}")'

    def _has_cover(self, column: str, at_first: bool) -> str:
        """Gives the cell that says yes, no or unclear."""
        entry = self.entries[column]
        yes = ",".join(f'EXACT(LOWER({entry.key}),"{word}")' for word in YES)
        no = ",".join(f'EXACT(LOWER({entry.key}),"{word}")' for word in (*NO, self.missing))
        by_number = f'IF(ISNUMBER({entry.number}),IF({entry.number}>0,"yes","no"),"unclear")'
        note = f'IF({reference("", self.row, 1)}="unclear","enter yes or no","")'
        formula = f'IF(OR({yes}),"yes",IF(OR({no}),"no",{by_number}))'
        return self._line(f"Has the cover ({column})", formula, "yes" if at_first else "no", note=note)

    def _relativity(self, sheet: TableSheet) -> _Relativity:
        table = sheet.table
        if isinstance(table, LinearTable):
            return self._linear(sheet, table)
        if isinstance(table, InterpolatedTable):
            return self._interpolated(sheet, table)
        return self._looked_up(sheet, table)

    def _linear(self, sheet: TableSheet, table: LinearTable) -> _Relativity:
        x = self.entries[table.column].number
        base = reference(sheet.name, HEADER_ROW + 1, 0)
        slope = reference(sheet.name, HEADER_ROW + 1, 1)
        exponent = f"{slope}*(LN({x})-LN({base}))" if table.log else f"{slope}*({x}-{base})"
        usable = f"IF(COUNT({x},{base},{slope})=3,IFERROR(ABS({exponent})<{LARGEST_EXPONENT},FALSE),FALSE)"
        needed = "a number above 0" if table.log else "a number"
        return _Relativity(f"IF({usable},EXP({exponent}),{_NO_RATE})", self._unless_rated(f"needs {needed}"))

    def _interpolated(self, sheet: TableSheet, table: InterpolatedTable) -> _Relativity:
        """The points are found by their rank, so the rows may be in any order."""
        x = self.entries[table.column].number
        points, relativities = _ranges(sheet)
        rank = self._hidden(3, f"SUMPRODUCT(ISNUMBER({points})*({points}<={x}))", 1)
        lower = self._hidden(4, f'IFERROR(SMALL({points},{rank}),"")', 0)
        upper = self._hidden(5, f'IF({x}={lower},{lower},IFERROR(SMALL({points},{rank}+1),""))', 0)

        def at(column: int, point: str) -> str:
            is_point = f"ISNUMBER({points})*({points}={point})"
            found = self._hidden(column, f"IF(SUMPRODUCT({is_point})=1,SUMPRODUCT({is_point},{relativities}),0)", 1)
            return _if_positive(found)

        start = at(6, lower)
        end = at(7, upper)
        line = f"IF({x}={lower},{start},{start}+({x}-{lower})*({end}-{start})/({upper}-{lower}))"
        formula = f"IF(COUNT({x},{lower},{upper})=3,IFERROR({line},{_NO_RATE}),{_NO_RATE})"
        return _Relativity(formula, self._unless_rated("needs a number from the first point to the last"))

    def _unless_rated(self, note: str) -> str:
        return f'IF(ISNUMBER({reference("", self.row, 1)}),"","{note}")'

    def _looked_up(self, sheet: TableSheet, table: KeyedTable) -> _Relativity:
        *key_ranges, relativities = _ranges(sheet)
        ranges = iter(key_ranges)
        in_table = f"(ROW({relativities})>ROW({reference(sheet.name, HEADER_ROW, 0)}))"
        matches = [in_table]
        takes_unseen_row = ["FALSE"]
        for place, column in enumerate(table.columns):
            entry = self.entries[column]
            known = table.levels_of(column)
            if known is None:
                matches.append(_in_band(entry, next(ranges), next(ranges), self.missing))
                continue
            levels = next(ranges)
            key = self._spelt(entry, known, place)
            if table.axes and table.axes[place].unseen:
                is_listed = f"OR({self._is_missing(entry)},SUMPRODUCT({in_table}*EXACT({levels},{key}))>0)"
                key = self._hidden(_LAST_HIDDEN - place, f'IF({is_listed},{key},"{sheet.unseen_label}")', "")
                takes_unseen_row.append(f'EXACT({key},"{sheet.unseen_label}")')
            matches.append(f"EXACT({levels},{key})")
        count = self._hidden(3, f"SUMPRODUCT({'*'.join(matches)})", 1)
        found = _if_positive(self._hidden(4, f"SUMPRODUCT({'*'.join(matches)},{relativities})", 1))
        formula = f"IF({count}=1,{found},{_NO_RATE})"
        if table.groups is None:
            absent = "the entry is missing or not in the table"
            note = f'IF({count}=0,"{absent}",IF(OR({",".join(takes_unseen_row)}),"{_NOT_LISTED}",""))'
        else:
            refused = self._has_no_group(table)
            default = _if_positive(reference(sheet.name, layout.UNLISTED_ROW, sheet.figure_column))
            formula = f"IF({refused},{_NO_RATE},IF({count}=0,{default},{formula}))"
            fault = "the entry is missing or no number" if any(banded(table)) else "the entry is missing"
            note = f'IF({refused},"{fault}",IF({count}=0,"{_NOT_LISTED}",""))'
        return _Relativity(formula, f'IF({count}>1,"several rows of the table match",{note})')

    def _has_no_group(self, table: KeyedTable) -> str:
        """The test for entries that are not even a new group."""
        faults = ["FALSE"]
        for column in table.columns:
            entry = self.entries[column]
            if table.bands_of(column):
                faults.append(f"NOT(OR({self._is_missing(entry)},ISNUMBER({entry.number})))")
            elif not table.allows_missing(column):
                faults.append(self._is_missing(entry))
        return f"OR({','.join(faults)})"

    def _spelt(self, entry: EntryCells, known: Sequence[str], place: int) -> str:
        """The cell with the entry's key as a table spells it, which may be with padding."""
        owners = key_owners(known)
        padded = [key for key in known if key not in owners]
        if not padded:
            return entry.key
        spelt = {key: key for key in padded}
        spelt |= {bare or self.missing: key for bare, key in owners.items() if bare != key}
        given = self.lists.add(list(spelt))
        meant = self.lists.add(list(spelt.values()))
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
            self.page.put(self.row + 1, column, text, self.page.style("header", align="right" if column == 1 else ""))
        self.page.sheet.set_row(self.row + 1, 15 * lines_of(title, _WIDTHS[0] - 4))
        self.row += 2

    def _line(
        self,
        label: str,
        formula: str,
        result: str | float,
        number_format: str = FOUR_DECIMALS,
        note: str = "",
        first_note: str = "",
        style: str = "cell",
    ) -> str:
        """Gives the cell of its figure."""
        page = self.page
        row = self.row
        page.put(row, 0, label, page.style(style, wrap=True))
        page.formula(row, 1, formula, _or_no_rate(result), page.style(style, number_format, "right"))
        if note:
            page.formula(row, 2, note, first_note or " ", page.style("informative", align="left"))
        else:
            page.put(row, 2, "", page.style(style))
        self.row += 1
        return reference("", row, 1)


def _ranges(sheet: TableSheet) -> list[str]:
    """Each column of keys, and the relativities. They start at the header, so they grow by a row inserted below it."""
    last = min(HEADER_ROW + len(sheet.table.relativity) + _SPARE_ROWS, layout.SHEET_ROWS - 1)
    return [reference(sheet.name, HEADER_ROW, column, last) for column in range(sheet.figure_column + 1)]


def _in_band(entry: EntryCells, lower: str, upper: str, missing: str) -> str:
    """1 in the rows of the entry's band, given the ranges of the two edges, and 0 in the others."""
    x = entry.number
    filled = f"(LEN({lower}&{upper})>0)"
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
            is_listed = table.groups is None or not table.flags(frame)
            return float(table.rate(frame)[0]), is_listed
        except DataError:
            return math.nan, True


def _or_no_rate(value: str | float) -> str | float:
    return value if isinstance(value, str) or math.isfinite(value) else NO_RATE
