"""Exposure in years, from the ways in which policy files give it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import DataError, counted, warn

DAYS_IN_YEAR = 365.25
UNITS_IN_YEAR = {"years": 1.0, "months": 12.0, "days": DAYS_IN_YEAR}
LONGEST_PERIOD_YEARS = 50
"""A longer period ends on a date such as 9999-12-31, which stands for 'still in force'."""


class Periods(NamedTuple):
    """Each row's first day of cover and its first day without, as day numbers. NaN where a date is missing."""

    start: Floats
    stop: Floats

    @property
    def years(self) -> Floats:
        return (self.stop - self.start) / DAYS_IN_YEAR


def day_numbers(dates: "pd.Series[pd.Timestamp]") -> Floats:
    """Days since 1970, without the time of day."""
    days = dates.to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(days), np.nan, days.astype(np.int64))


def periods_of(frame: pd.DataFrame, start: str, end: str, end_inclusive: bool | None) -> Periods:
    """Unless `end_inclusive` is False the end is the last day of cover; if it is None, the dates must look so."""
    if end_inclusive is None:
        _refuse_exclusive_ends(frame, start, end)
    return Periods(day_numbers(frame[start]), day_numbers(frame[end]) + (end_inclusive is not False))


def _refuse_exclusive_ends(frame: pd.DataFrame, start: str, end: str) -> None:
    """Most policies run for whole months, which shows on which side of the end date cover stops."""
    first, last = frame[start], frame[end]
    exclusive = int(((last.dt.day == first.dt.day) & (last > first)).sum())
    inclusive = int((np.where(last.dt.is_month_end, 1, last.dt.day + 1) == first.dt.day).sum())
    if exclusive > max(inclusive, len(frame) / 5):
        raise DataError(
            f"{counted(exclusive, 'row ends', 'rows end')} on the day of the month on which they start, so '{end}' "
            "looks like the first day without cover. If it is, set end_inclusive = false in [policies]; if it is "
            "the last day of cover, set end_inclusive = true."
        )


def warn_if_not_years(exposure: Floats, column: str) -> None:
    """Exposure in days or months gives rates that are 365 or 12 times too low."""
    positive = exposure[exposure > 0]
    if len(positive) == 0:
        return
    middle, high = np.quantile(positive, [0.5, 0.99])
    unit = "days" if 359 <= high <= 367 and middle > 20 else "months" if 11.9 <= high <= 12.1 and middle > 2 else ""
    if unit:
        warn(
            f"'{column}' is taken for years, but its values run to {high:.0f}, as if they were {unit}. "
            f'Set exposure_unit = "{unit}" in [policies], or "years" if that is right.'
        )


def warn_if_unexpired(periods: Periods, claim_days: Floats) -> None:
    """Cover that runs on after the claims were extracted cannot have claims, and so lowers every rate."""
    if len(claim_days) == 0:
        return
    last, total = claim_days.max(), np.sum(periods.stop - periods.start)
    share = np.maximum(periods.stop - np.maximum(periods.start, last + 1), 0).sum() / total
    # By chance alone, the share after the last of n claims is about 1 / n.
    if share > max(0.01, 10 / len(claim_days)):
        warn(
            f"{share:.1%} of the exposure lies after the last claim's date, {np.datetime64(int(last), 'D')}. If the "
            "claims were extracted then, the rates are too low by about that much. End the periods on that day."
        )
