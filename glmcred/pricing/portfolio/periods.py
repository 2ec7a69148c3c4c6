"""Time: the part of each row's cover that is earned by a day, and the years into which that day divides the past.

A period is the twelve months that end on an anniversary of `as_of`, and is named for the year in which it ends.
"""

import datetime
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.data.engine.source import double
from glmcred.data.exposure import DAYS_IN_YEAR
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.spec.sections import Policies

_EPOCH = datetime.date(1970, 1, 1)
_DAY = datetime.timedelta(days=1)
_SLACK_DAYS = 4
"""An exposure that is rounded to a hundredth of a year is this near to its days."""
_PLAUSIBLE_RATIO = 1.15


def decimal_year(day: datetime.date) -> float:
    """The start of a day, in years of 365.25 days on which 1 January 1970 is 1970."""
    return _EPOCH.year + (day - _EPOCH).days / DAYS_IN_YEAR


def date_at(time: float) -> datetime.date:
    """The day in which a `decimal_year` lies."""
    return _EPOCH + datetime.timedelta(days=math.floor((time - _EPOCH.year) * DAYS_IN_YEAR + 1e-6))


def date_in_sql(day: datetime.date) -> str:
    return f"DATE '{day.isoformat()}'"


@dataclass(frozen=True)
class Calendar:
    """The periods that start on one day of each year."""

    month: int = 1
    day: int = 1

    @classmethod
    def ending_on(cls, as_of: datetime.date | None) -> "Calendar":
        """Without a day, those of the calendar. A period that ends in late February takes in the leap day."""
        if as_of is None:
            return cls()
        first = as_of + _DAY
        return cls(3, 1) if (first.month, first.day) == (2, 29) else cls(first.month, first.day)

    @property
    def _years_to_end(self) -> int:
        """From the year in which a period starts to that in which it ends."""
        return 0 if (self.month, self.day) == (1, 1) else 1

    def first_day(self, period: int) -> datetime.date:
        return datetime.date(period - self._years_to_end, self.month, self.day)

    def first_day_in_sql(self, period: str) -> str:
        return f"make_date({period} - {self._years_to_end}, {self.month}, {self.day})"

    def period_in_sql(self, day: str) -> str:
        is_before_start = f"100 * month({day}) + day({day}) < {100 * self.month + self.day}"
        return f"(year({day}) + {self._years_to_end} - ({is_before_start})::INTEGER)"


class Earning(NamedTuple):
    """How much of each row's exposure has run by some day."""

    exposure: str
    """The SQL of that part."""
    reading: str = ""
    """How a column of exposure was read on the rows that run on, in a sentence, if there are such rows."""
    is_doubtful: bool = False


def earning(policies: Ledger, section: Policies, last_day: datetime.date) -> Earning:
    """The exposure up to and including `last_day`. The ledger must have `start`, `stop` and `exposure`.

    A row's exposure is spread evenly from its start. A column of exposure may be that of the row's whole period, or
    only of the part that had run when the file was made. The rows that are complete by `last_day` show which.
    """
    cut = date_in_sql(last_day + _DAY)
    whole_period = "(stop - start)"
    elapsed = f"({cut} - start)"

    def spread_over(days: str) -> str:
        part = f"exposure * {elapsed} / greatest(least({days}, {whole_period}), {elapsed})"
        return f"CASE WHEN start >= {cut} THEN 0 WHEN stop > {cut} THEN {part} ELSE exposure END"

    if not section.exposure:
        return Earning(spread_over(whole_period))
    complete = _cover_given(policies, f"stop <= {cut} AND stop > start", cut)
    running = _cover_given(policies, f"start < {cut} AND stop > {cut}", cut)
    if not running.days > 0:
        return Earning(spread_over(whole_period))
    lead = f"On the rows that run on after {last_day}, '{section.exposure}'"
    are_single_risks = max(complete.share_above_period, running.share_above_period) < 0.01
    if are_single_risks and section.year:
        longest = round(running.longest * DAYS_IN_YEAR / (complete.longest or DAYS_IN_YEAR))
        if longest > DAYS_IN_YEAR - _SLACK_DAYS:
            return Earning(spread_over(whole_period), f"{lead} is spread evenly over the year.")
        days = f"CASE WHEN {longest} > {elapsed} + {_SLACK_DAYS} THEN {longest} ELSE 0 END"
        return Earning(spread_over(days), f"{lead} is spread evenly over the first {longest} days of the year.")
    if are_single_risks and complete.share_equal_to_period >= 0.9:
        own_days = f"exposure * {double(DAYS_IN_YEAR)}"
        days = f"CASE WHEN {own_days} > {elapsed} + {_SLACK_DAYS} THEN {own_days} ELSE 0 END"
        return Earning(spread_over(days), f"{lead} counts for no longer than from their start to that day.")
    # A row stands for several risks, or for a share of one. Both readings are set against the usual number.
    usual = complete.days / complete.period_days if complete.days > 0 else 1.0
    off_if_whole = abs(np.log(running.days / running.period_days / usual))
    off_if_earned = abs(np.log(running.days / running.elapsed_days / usual))
    is_doubtful = min(off_if_whole, off_if_earned) > np.log(_PLAUSIBLE_RATIO)
    if off_if_earned < off_if_whole:
        return Earning(spread_over("0"), f"{lead} is taken to be earned already.", is_doubtful)
    return Earning(spread_over(whole_period), f"{lead} is taken to be for the whole period, and is cut.", is_doubtful)


class _CoverGiven(NamedTuple):
    """A column of exposure against the periods of some rows."""

    days: float
    """The sum of the exposure, in days."""
    period_days: float
    elapsed_days: float
    longest: float
    """The exposure, in days, that only one row in a hundred exceeds."""
    share_above_period: float
    share_equal_to_period: float


def _cover_given(policies: Ledger, rows: str, cut: str) -> _CoverGiven:
    days = f"exposure * {double(DAYS_IN_YEAR)}"
    excess = f"({days} - (stop - start))"
    totals = f"fsum({days}), sum(stop - start), sum({cut} - start), approx_quantile(round({days}), 0.99)"
    shares = f"avg(({excess} > {_SLACK_DAYS})::INTEGER), avg((abs({excess}) <= {_SLACK_DAYS})::INTEGER)"
    found = policies.database.row(
        f"SELECT {totals}, {shares} FROM {policies.rows} WHERE {rows} AND exposure > 0 AND {policies.kept}"
    )
    return _CoverGiven(0, 0, 0, 0, 0, 1) if found[0] is None else _CoverGiven(*map(float, found))


def with_periods(rows: str, calendar: Calendar | None) -> str:
    """Policy rows with `period`, `time` and `earned`, as a subquery. They must have `start`, `earned` and `until`.

    With a calendar, a row that spans several periods becomes a row for each, with its share of the exposure by days.
    Without one, a row's period is the year in which it starts. `time` is the middle of its cover, as a `decimal_year`.
    """

    def middle(first: str, stop: str) -> str:
        days = f"({first} - {date_in_sql(_EPOCH)}) + ({stop} - {first}) / 2"
        return f"{_EPOCH.year} + ({days}) / {double(DAYS_IN_YEAR)}"

    if calendar is None:
        return f"(SELECT *, year AS period, {middle('start', 'until')} AS time FROM {rows})"
    first_period = calendar.period_in_sql("start")
    last_period = calendar.period_in_sql("greatest(until - 1, start)")
    first = f"greatest(start, {calendar.first_day_in_sql('period')})"
    stop = f"least(until, {calendar.first_day_in_sql('period + 1')})"
    share = f"CASE WHEN until > start THEN ({stop} - {first}) / (until - start) ELSE 1 END"
    pieces = f"SELECT *, unnest(generate_series({first_period}, {last_period})) AS period FROM {rows}"
    return f"(SELECT * REPLACE (earned * {share} AS earned), {middle(first, stop)} AS time FROM ({pieces}))"


def period_table(policies: Ledger, calendar: Calendar | None) -> pd.DataFrame:
    """The periods of `with_periods`: `first_day`, `last_day`, and whether the cover runs through the `whole` of it."""
    own = calendar or Calendar()
    last_day = "greatest(until - 1, start)" if calendar else "start"
    earliest, latest, first, last = policies.database.row(
        f"""SELECT min(start), max(until), min({own.period_in_sql("start")}), max({own.period_in_sql(last_day)})
        FROM {policies.rows} WHERE {policies.used} AND earned > 0"""
    )
    table = pd.DataFrame(index=pd.RangeIndex(first, last + 1, name="period"))
    table["first_day"] = [own.first_day(period) for period in table.index]
    table["last_day"] = [own.first_day(period + 1) - _DAY for period in table.index]
    # A book whose first policy starts a few days into the year is whole all the same.
    slack = 7 * _DAY
    table["whole"] = (table["first_day"] >= earliest - slack) & (table["last_day"] < latest + slack)
    return table
