"""The dates: of each row's cover; of a claim's accident, report and bookings; and the day of the extract."""

import datetime
from itertools import permutations
from typing import Any

import pandas as pd

from glmcred.errors import counted
from glmcred.findings import Finding
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.guesses import Guesses
from glmcred.pricing.first_spec.names import is_called
from glmcred.pricing.first_spec.values import Column

_DAY = pd.Timedelta(days=1)
_NEARLY_ALL = 0.95


def days_of(dates: Column) -> Column:
    """Without their time zone and their times of day."""
    days: Column = dates.dt.tz_localize(None).dt.normalize()
    return days


def days_between(rows: pd.DataFrame, start: str, end: str) -> Column:
    days: Column = (days_of(rows[end]) - days_of(rows[start])).dt.days
    return days


def date_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows.columns if rows[name].dtype.kind == "M" and rows[name].notna().any()]


def cover_dates(policies: pd.DataFrame) -> tuple[str, str] | None:
    """The columns of the start and the end of each row's cover, if one pair is clearly the likeliest."""
    scores = {}
    for start, end in permutations(date_columns(policies), 2):
        days = days_between(policies, start, end)
        within_year = days.between(0, 366).mean()
        if is_called(start, names.START) and is_called(end, names.END) and (days >= 0).mean() > 0.5:
            scores[start, end] = 1 + within_year
        elif within_year > _NEARLY_ALL and days.between(364, 366).mean() > 0.1:
            scores[start, end] = within_year
    # A day of cancellation or of renewal, beside the end, leaves it open which one counts.
    best = [pair for pair, score in scores.items() if score > max(scores.values()) - 0.02]
    return best[0] if len(best) == 1 else None


def take_cover_dates(policies: pd.DataFrame, dates: tuple[str, str], found: Guesses) -> None:
    start, end = dates
    found.take("start", start, f"it is a date that comes before {end!r}, as the start of cover does")
    first = days_of(policies[start])
    last = days_of(policies[end])
    on_the_same_day = ((last.dt.day == first.dt.day) & (last > first)).mean()
    on_the_day_before = ((last + _DAY).dt.day == first.dt.day).mean()
    # Dates that give only months all fall on the first, and fit asks about those.
    only_months = (first.dt.day == 1).all() and (last.dt.day == 1).all()
    if on_the_same_day > max(on_the_day_before, 0.2) and not only_months:
        found.take("end", end, "it is taken as the first day without cover")
        found.take("end_inclusive", False, "periods end on the day of the month on which they start")
    else:
        found.take("end", end, "it is taken as the last day of cover")


def find_report_and_booking(claims: pd.DataFrame, dates: list[str], claim: "Column | None", found: Guesses) -> None:
    """Among `dates`, those that follow the accident. `claim` tells the claims apart, where they have several rows.

    A report is the same on all rows of a claim, and a booking is not. Where each claim has one row, the earlier of
    two such dates is the report.
    """
    accident = found.get("date")
    later = [name for name in dates if name != accident and _follows(claims, accident, name)]
    later.sort(key=lambda name: days_between(claims, accident, name).mean())
    # A day of settlement is missing while a claim is open.
    complete = [name for name in later if claims[name].notna().all()]
    reports, bookings = _reports_and_bookings(claims, complete, claim)
    if reports:
        found.take("reported", reports[0], "it is the first date to follow the accident")
    if bookings and found.get("amount"):
        reason = "it follows the report" if claim is None else "it differs between the rows of a claim"
        found.take("booked", bookings[0], f"{reason}, as the day of a payment does")
    nearly_complete = [name for name in later if name not in complete and claims[name].notna().mean() > _NEARLY_ALL]
    if nearly_complete and not reports:
        question = "Is one of the claims' dates that of their report? It is needed on every row."
        found.ask("reported", question, nearly_complete)
    for role in ("reported", "booked"):
        if found.get(role):
            _note_dates_before_accident(claims, accident, found.get(role), found)


def _reports_and_bookings(
    claims: pd.DataFrame, dates: list[str], claim: "Column | None"
) -> tuple[list[str], list[str]]:
    """The candidates for each, among `dates`, which follow the accident and are in their order."""
    if claim is None:
        return dates[:1], [name for name in dates[1:] if _follows(claims, dates[0], name)]
    bookings = [name for name in dates if claims[name].groupby(claim).nunique().max() > 1]
    reports = [name for name in dates if name not in bookings]
    if bookings:
        # A day of settlement is the same on all rows too, but comes after the bookings.
        reports = [name for name in reports if (days_between(claims, name, bookings[0]) >= 0).mean() > _NEARLY_ALL]
    return reports, bookings


def _follows(claims: pd.DataFrame, earlier: str, later: str) -> bool:
    """Whether `later` comes after a delay. The day of the extract, which all rows share, has none of its own."""
    days = days_between(claims, earlier, later).dropna()
    return bool((days >= 0).mean() > _NEARLY_ALL and (days > 0).any() and claims[later].nunique() > 1)


def _note_dates_before_accident(claims: pd.DataFrame, accident: str, name: str, found: Guesses) -> None:
    early = days_between(claims, accident, name) < 0
    if early.any():
        found.warnings.append(
            Finding(
                f"{counted(int(early.sum()), 'row has', 'rows have')} a date in {name!r} before that of the accident, "
                "at which fit will stop.",
                'Correct them. bad_rows = "set_aside" in [claims] would leave them out, and lower the rates by about '
                f"{early.mean():.1%}.",
                kind="known before the accident",
                column=name,
                rows=int(early.sum()),
            )
        )


def find_as_of(policies: pd.DataFrame, claims: pd.DataFrame | None, found: Guesses, of_claims: Guesses | None) -> None:
    """The day up to which the claims are known. It is set where the claims show it, and else asked for if needed."""
    if found.get("end"):
        first_covered = days_of(policies[found.get("start")]).min()
        last_covered = days_of(policies[found.get("end")]).max()
    elif found.get("year"):
        first_covered = pd.Timestamp(int(policies[found.get("year")].min()), 1, 1)
        last_covered = pd.Timestamp(int(policies[found.get("year")].max()), 12, 31)
    else:
        return
    if claims is None or of_claims is None or not of_claims.get("date"):
        today = pd.Timestamp.today().normalize()
        found.span = (first_covered.date(), min(last_covered, today).date())
        if last_covered > today:
            question = "Some cover runs on after today, and so lowers every rate. Up to which day are the claims known?"
            found.ask("as_of", question, [])
        return
    columns = [of_claims.get(role) for role in ("date", "reported", "booked") if of_claims.get(role)]
    as_of = _day_of_extract(pd.concat([days_of(claims[name]) for name in columns]).dropna())
    found.span = (first_covered.date(), as_of)
    if len(columns) > 1 or last_covered > pd.Timestamp(as_of) + _DAY:
        found.take("as_of", as_of, "the claims' dates end then, and any later cover is set aside")


def _day_of_extract(days: Any) -> datetime.date:
    """The last of the days, or the end of its month if chance explains the gap to that.

    A few days that follow a gap of over a year are slips.
    """
    latest = days[days >= days.quantile(0.99, interpolation="lower")].sort_values()
    is_slip = (latest.diff() > 366 * _DAY).cummax()
    last = latest[~is_slip].max()
    month_end = last + pd.offsets.MonthEnd(0)
    events_a_day = (days > last - 91 * _DAY).sum() / 91
    # With three events expected, there is none by chance once in twenty times.
    is_chance = (month_end - last).days * events_a_day < 3
    day: datetime.date = (month_end if is_chance else last).date()
    return day
