"""Columns of dates, and whether their day or their month comes first."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmcred.arrays import Bools
from glmcred.data.reader.grid import Cells, Fault, Grid
from glmcred.data.reader.numbers import missing_words
from glmcred.data.reader.options import how_to_set
from glmcred.errors import DataError, quoted

# In English, French, German, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_TIME = re.compile(
    r"(?:t|,? +|:)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,][0-9]+)?)? ?([ap]m)?"
    r" ?(?:z|utc|[+-][0-9]{2}:?(?:[0-9]{2})?)?$"
)
_YEAR_FIRST = (
    re.compile(r"([0-9]{4})[-/.年] ?([0-9]{1,2}|[a-z]+)[-/.月] ?([0-9]{1,2})[.日]?"),
    re.compile(r"((?:19|20|99)[0-9]{2})([0-9]{2})([0-9]{2})"),
)
_YEAR = "([0-9]{4}|[0-9]{2})"
_YEAR_LAST = re.compile(rf"([0-9]{{1,2}})[-/.] ?([0-9]{{1,2}})[-/.] ?{_YEAR}")
_DAY_THEN_NAME = re.compile(rf"([0-9]{{1,2}})(?:st|nd|rd|th|er)?[-/. ]*(?:de )?([a-z]+)[-/., ]*(?:de )?{_YEAR}")
_NAME_THEN_DAY = re.compile(rf"([a-z]+)[-/. ]*([0-9]{{1,2}})(?:st|nd|rd|th)?[-/, ]+{_YEAR}")


class Dates:
    """A column's texts as dates, or NaT, with the day first and with the month first."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        readings = np.array([_readings(text) for text in cells.texts.to_pylist()], dtype="datetime64[s]").reshape(-1, 2)
        self.day_first: NDArray[np.datetime64] = readings[:, 0]
        self.month_first: NDArray[np.datetime64] = readings[:, 1]
        self.readable: Bools = ~np.isnat(readings).all(axis=1)
        self.ambiguous = ~np.isnat(readings).any(axis=1) & (self.day_first != self.month_first)

    def under(self, day_first: bool) -> NDArray[np.datetime64]:
        return self.day_first if day_first else self.month_first

    def only(self, day_first: bool) -> Bools:
        """The dates that can be read in this order alone."""
        return self.readable & np.isnat(self.under(not day_first))

    @property
    def orders(self) -> set[bool]:
        return {day_first for day_first in (True, False) if self.only(day_first).any()}


def orders_shown(columns: Iterable[Dates]) -> set[bool]:
    return set().union(*(dates.orders for dates in columns))


def read_dates(
    column: str, dates: Dates, grid: Grid, day_first: bool | None, shown: set[bool]
) -> "tuple[pd.Series[Any], list[Fault]]":
    """`shown` holds the orders that the file's date columns show between them."""
    cells = dates.cells
    _refuse_half_converted(column, dates, grid)
    if day_first is None:
        orders = dates.orders or shown
        if len(dates.orders) > 1 or (len(orders) != 1 and dates.ambiguous.any()):
            raise DataError(_doubt(column, dates, grid))
        day_first = True in orders
    values = dates.under(day_first)
    order = "day" if day_first else "month"
    unreadable = ~dates.readable & ~missing_words(cells)
    serial = unreadable & cells.numerals.readable
    as_dates = "Spreadsheets and SAS count days from different years, so format them as dates and save again."
    reorder = f"Write all dates alike, or set {how_to_set('day_first')}."
    faults = [
        *grid.fault(column, cells, unreadable & ~serial, "text that is no date", "Write them as 2024-12-31."),
        *grid.fault(column, cells, serial, "a number in place of a date", as_dates),
        *grid.fault(column, cells, dates.only(not day_first), f"a date that does not start with the {order}", reorder),
    ]
    return pd.Series(values[cells.codes]), faults


def _doubt(column: str, dates: Dates, grid: Grid) -> str:
    if len(dates.orders) > 1:
        day, month = (dates.cells.examples(dates.only(order))[0] for order in (True, False))
        cause = f"have the day first in '{day}' but the month first in '{month}'. Write them alike, or set"
    else:
        cause = (
            f"are ambiguous: {quoted(dates.cells.examples(dates.ambiguous))} may have the day or the month first. Set"
        )
    return f"In '{grid.name}', the dates in '{column}' {cause} {how_to_set('day_first')} to true or false."


def _refuse_half_converted(column: str, dates: Dates, grid: Grid) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    stored = dates.cells.stored & dates.readable
    as_text = dates.only(True) | dates.only(False)
    if stored.any() and as_text.any() and not dates.ambiguous.any():
        days = pd.DatetimeIndex(dates.day_first[stored])
        if (days.day <= 12).all() and (days.day != days.month).any():
            raise DataError(
                f"In '{grid.name}', '{column}' holds dates up to the 12th of a month, and text such as "
                f"'{dates.cells.examples(as_text)[0]}' for later days. The spreadsheet has probably swapped day and "
                "month in the first. Read the file that it was made from."
            )


def _readings(text: str) -> tuple[datetime.datetime | None, datetime.datetime | None]:
    text = "".join(sign for sign in unicodedata.normalize("NFKD", text[:60].lower()) if not unicodedata.combining(sign))
    clock = (0, 0, 0)
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        text, clock = text[: time.start()], (hour, int(time[2]), int(time[3] or 0))
    if found := _YEAR_LAST.fullmatch(text):
        return _date(found[3], found[2], found[1], clock), _date(found[3], found[1], found[2], clock)
    if found := _YEAR_FIRST[0].fullmatch(text) or _YEAR_FIRST[1].fullmatch(text):
        date = _date(found[1], found[2], found[3], clock)
    elif found := _DAY_THEN_NAME.fullmatch(text):
        date = _date(found[3], found[2], found[1], clock)
    elif found := _NAME_THEN_DAY.fullmatch(text):
        date = _date(found[3], found[1], found[2], clock)
    else:
        date = None
    return date, date


def _date(year: str, month: str, day: str, clock: tuple[int, int, int]) -> datetime.datetime | None:
    # Two digits mean 1969 to 2068, as in POSIX.
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime.datetime(century + int(year), _month_number(month), int(day), *clock)
    except ValueError:
        return None


def _month_number(month: str) -> int:
    """0 unless it is a number, or starts the name of just one month."""
    if month.isdigit():
        return int(month)
    numbers = [number for number, names in enumerate(_MONTHS, 1) if f" {month}" in f" {names}"]
    return numbers[0] if len(numbers) == 1 and len(month) > 2 else 0
