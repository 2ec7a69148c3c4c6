"""Columns of dates, and whether their day or their month comes first."""

import datetime
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Bools
from glmcred.data.reader.date_forms import Moments, read_forms
from glmcred.data.reader.grid import ColumnCells, Fault, Grid
from glmcred.data.reader.numbers import missing_words
from glmcred.data.reader.numerals import read_numerals
from glmcred.data.reader.options import how_to_set
from glmcred.data.spelling import matches
from glmcred.errors import DataError, quoted
from glmcred.findings import Finding

# The days from 1990 to 2060, as a spreadsheet counts them. As SAS counts days, they would all be after 2049.
_LIKELY_DAYS = np.array(["1990-01-01", "2060-01-01"], "datetime64[s]")
# What MySQL and mainframes write for a missing date.
_NO_DATE = r"^00[-./0 :]{6,}$"
_USUAL_DAYS = (1, 15, 28, 29, 30, 31)


class Dates:
    """A column's texts as dates, or NaT, with the day first and with the month first."""

    def __init__(self, cells: ColumnCells, day_zero: np.datetime64 | None = None) -> None:
        """`day_zero` is the day from which a workbook counts."""
        self.cells = cells
        self.day_first, self.month_first, self.year_first, self.short_year, whole_month = read_forms(cells.texts)
        if (self.readable & ~whole_month).any():
            # A month among days has lost its day.
            self.day_first[whole_month] = self.month_first[whole_month] = np.datetime64("NaT", "s")
        self.only_months = bool((self.readable & whole_month).any())
        counts = cells.stored & ~self.readable
        if day_zero is not None and counts.any():
            self.day_first[counts] = self.month_first[counts] = self._counted_days(counts, day_zero)
        self.ambiguous: Bools = (self.day_first < self.month_first) | (self.day_first > self.month_first)

    def _counted_days(self, counts: Bools, day_zero: np.datetime64) -> Moments:
        """The dates of numbers in a sheet that have lost their date format; NaT where that date is unlikely."""
        days = np.nan_to_num(read_numerals(self.cells.texts.filter(counts)).point).clip(0, 10**7)
        moments = day_zero + np.round(days * 86_400).astype("timedelta64[s]")
        around = np.append(self.day_first[~np.isnat(self.day_first)], _LIKELY_DAYS)
        likely = (moments >= around.min()) & (moments <= _LIKELY_DAYS[1]) & (days > 3000)
        return np.where(likely, moments, np.datetime64("NaT", "s"))

    @property
    def readable(self) -> Bools:
        return ~(np.isnat(self.day_first) & np.isnat(self.month_first))

    def under(self, day_first: bool) -> Moments:
        return self.day_first if day_first else self.month_first

    def only(self, day_first: bool) -> Bools:
        """The dates that can be read in this order alone."""
        return self.readable & np.isnat(self.under(not day_first))

    @property
    def orders(self) -> set[bool]:
        """The orders that some date needs: True for the day first, False for the month first."""
        return {day_first for day_first in (True, False) if self.only(day_first).any()}


def orders_shown(columns: Iterable[Dates]) -> set[bool]:
    return set().union(*(dates.orders for dates in columns))


def read_dates(
    column: str, dates: Dates, grid: Grid, day_first: bool | None, shown: set[bool]
) -> "tuple[pd.Series[Any], list[Fault], list[Finding]]":
    """The dates, their faults, and notes. `shown` holds the orders that the file's date columns show between them."""
    cells = dates.cells
    notes = _check_half_converted(column, dates, grid)
    if day_first is None:
        orders = dates.orders or shown
        if len(dates.orders) > 1 or (len(orders) != 1 and dates.ambiguous.any()):
            raise _ambiguous_order(column, dates, grid.name)
        day_first = True in orders
        notes += _note_on_year_first(column, dates, day_first, grid.name)
    values = dates.under(day_first)
    notes += _note_on_century(column, dates, values, grid.name)
    order = "day" if day_first else "month"
    unreadable = ~dates.readable
    serial = np.zeros_like(unreadable)
    if unreadable.any():
        unreadable &= ~missing_words(cells) & ~matches(cells.texts, _NO_DATE)
        serial[unreadable] = read_numerals(cells.texts.filter(unreadable)).readable
    fault = partial(grid.fault, column, cells)
    faults = fault(unreadable & ~serial, "text that is no date", "Write them as 2024-12-31.", "not a date")
    faults += fault(
        serial,
        "a number in place of a date",
        "Spreadsheets and SAS count days from different years, so format them as dates and save again.",
        "not a date",
    )
    faults += fault(
        dates.only(not day_first),
        f"a date that does not start with the {order}",
        f"Write all dates alike, or set {how_to_set('day_first')}.",
        "other order of date",
    )
    return pd.Series(values[cells.codes], copy=False), faults, notes


def _ambiguous_order(column: str, dates: Dates, file: str) -> DataError:
    option = f"{how_to_set('day_first')} to true or false."
    if len(dates.orders) > 1:
        day, month = (dates.cells.examples(dates.only(order))[0] for order in (True, False))
        cause = f"have the day first in '{day}' but the month first in '{month}'"
        remedy = f"Write them alike, or set {option}"
    else:
        cause = f"are ambiguous: {quoted(dates.cells.examples(dates.ambiguous))} may have the day or the month first"
        remedy = f"Set {option}"
    if not np.isnat(dates.year_first).all():
        remedy += " If the year comes first, write it with four digits."
    return DataError(f"In '{file}', the dates in '{column}' {cause}.", remedy, kind="ambiguous dates", column=column)


def _note_on_year_first(column: str, dates: Dates, day_first: bool, file: str) -> list[Finding]:
    """The note on dates such as 24-03-01, if they were read with the year last but look as if it came first.

    Real days spread over the month or fall on its usual ones. First fields that do neither look like years.
    """
    short = dates.short_year & ~np.isnat(dates.under(day_first))
    year_first = dates.year_first[short]
    year_last = dates.under(day_first)[short]
    if np.isnat(year_first).any() or len(np.unique(year_first)) < 2 or (year_first == year_last).all():
        return []
    texts = dates.cells.texts.filter(short)
    first_fields, last_fields = (pd.DatetimeIndex(each).year.to_numpy() for each in (year_first, year_last))
    # Beside a month's name the year is seldom first, so it takes more to doubt it.
    in_figures = matches(texts[:1], "^[0-9]+.[0-9]").all()
    range_of_years = max(np.ptp(last_fields), 15) if in_figures else np.ptp(last_fields) - 1
    look_like_days = np.ptp(first_fields) > range_of_years or np.isin(first_fields % 100, _USUAL_DAYS).all()
    month_ends = pd.DatetimeIndex(year_first).is_month_end.all()
    month_starts = (last_fields == 2001).all() and np.ptp(first_fields) <= 15
    if look_like_days and not (month_ends or month_starts):
        return []
    example = int((year_first != year_last).argmax())
    read, other = (each[example].astype("datetime64[D]") for each in (year_last, year_first))
    problem = (
        f"In '{file}', the dates in '{column}' may have their year first: '{texts[example]}' was read as {read}, "
        f"not {other}."
    )
    remedy = f"If that is wrong, write the years with four digits; if it is right, set {how_to_set('day_first')}."
    return [Finding(problem, remedy, "year may be first", column)]


def _note_on_century(column: str, dates: Dates, values: Moments, file: str) -> list[Finding]:
    far = dates.short_year & (values >= np.datetime64(f"{datetime.date.today().year + 6}-01-01"))
    if not far.any():
        return []
    first = int(far.argmax())
    problem = (
        f"In '{file}', '{column}' has years of two digits that lie far ahead: '{dates.cells.texts[first]}' was read "
        f"as {values[first].astype('datetime64[D]')}."
    )
    return [Finding(problem, "If that is wrong, write the years with four digits.", "century in doubt", column)]


def _check_half_converted(column: str, dates: Dates, grid: Grid) -> list[Finding]:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    cells = dates.cells
    stored = cells.stored & dates.readable
    as_text = dates.only(True) | dates.only(False)
    if not (stored.any() and as_text.any()) or dates.ambiguous.any():
        return []
    days = pd.DatetimeIndex(dates.day_first[stored])
    if (days.day > 12).any() or (days.day == days.month).all():
        return []
    seen = (
        f"In '{grid.name}', '{column}' holds dates up to the 12th of a month, and text such as "
        f"'{cells.examples(as_text)[0]}' for later days. The spreadsheet"
    )
    # After a swap, the stored days are the months of the texts, and more than half of the dates are texts.
    months = pd.DatetimeIndex(np.fmax(dates.day_first, dates.month_first)[as_text]).month
    if months.isin(days.day).mean() >= 0.5 and 3 * cells.counts[as_text].sum() >= cells.counts[stored].sum():
        problem = f"{seen} has probably swapped day and month in the first."
        raise DataError(problem, "Read the file that it was made from.", kind="day and month swapped", column=column)
    if (days.day == 1).all():
        return []
    problem = f"{seen} may have swapped day and month in the first."
    return [Finding(problem, "Compare them with the file that it was made from.", "day and month swapped", column)]
