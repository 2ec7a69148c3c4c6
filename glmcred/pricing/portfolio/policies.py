"""The checks on single policy rows: their periods, exposure, covers and rating columns."""

import datetime
from collections.abc import Sequence

from glmcred.data.engine.source import double
from glmcred.data.exposure import DAYS_IN_YEAR, LONGEST_PERIOD_YEARS, UNITS_IN_YEAR, warn_if_not_years
from glmcred.errors import DataError, counted, warn
from glmcred.findings import setting
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.database import literal
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.portfolio.periods import date_in_sql, earning
from glmcred.pricing.spec.sections import Policies
from glmcred.tariff.core.cover import NO, YES

_SAMPLE_ROWS = 1_000_000


def derive_exposure(policies: Ledger, section: Policies) -> None:
    """Adds `exposure` in years, and `earned`: its part up to `as_of`.

    With dates or a year it also adds `year`, `start`, `stop` (the first day without cover) and `until`, which is the
    first day without earned cover.
    """
    if section.year:
        _periods_from_year(policies, section.year)
    if section.start and section.end:
        _periods_from_dates(policies, section)
    if section.as_of:
        policies.leave_out(f"start > {date_in_sql(section.as_of)}", cover_after(section.as_of))
    _derive_given_exposure(policies, section)
    if section.as_of:
        _earn(policies, section, section.as_of)
        return
    policies.derive(earned="exposure")
    if policies.has("stop"):
        policies.derive(until="stop")


def cover_after(as_of: datetime.date) -> str:
    """The reason for which exposure that is not earned is set aside."""
    return f"cover after {as_of}"


def _earn(policies: Ledger, section: Policies, as_of: datetime.date) -> None:
    earned = earning(policies, section, as_of)
    policies.derive(earned=earned.exposure, until=f"least(stop, {date_in_sql(as_of)} + 1)")
    if earned.is_doubtful:
        warn(
            f"{earned.reading} But it fits neither their whole periods nor the parts up to that day, so the earned "
            "exposure, and with it every rate, may be wrong.",
            "Leave exposure out of [policies], so that the dates give it; or end the periods on the day of as_of.",
            kind="unclear exposure",
            column=section.exposure,
        )
    if earned.reading:
        policies.notes.append(earned.reading)


def _derive_given_exposure(policies: Ledger, section: Policies) -> None:
    if section.exposure:
        _exposure_from_column(policies, section.exposure, section.exposure_unit)
    elif section.start:
        policies.derive(exposure=f"(stop - start) / {double(DAYS_IN_YEAR)}")
        policies.check(
            f"exposure > {LONGEST_PERIOD_YEARS}",
            f"more than {LONGEST_PERIOD_YEARS} years from '{section.start}' to '{section.end}'",
            setting(
                spec="Set as_of in [policies] to the day of the extract, on which their cover is then taken to end.",
                flags="End their periods on the day of the extract.",
            ),
            kind="open period",
            column=section.end,
        )
    else:
        policies.derive(exposure=double(1))


def _exposure_from_column(policies: Ledger, name: str, unit: str | None) -> None:
    policies.derive(exposure=f"{policies.number(name)} / {double(UNITS_IN_YEAR[unit or 'years'])}")
    policies.require(name)
    policies.check("exposure < 0", f"a negative exposure in '{name}'", kind="negative exposure", column=name)
    if unit is None:
        in_sample = f"hash(place) % {policies.length // _SAMPLE_ROWS + 1} = 0"
        sample = policies.database.arrays(
            f"SELECT exposure FROM {policies.rows} WHERE {in_sample} AND exposure > 0 AND {policies.kept}"
        )
        warn_if_not_years(sample["exposure"], name)


def _periods_from_year(policies: Ledger, name: str) -> None:
    text = f"CAST({policies.key(name)} AS TEXT)"
    year = f"CASE WHEN regexp_full_match({text}, '(19|2[0-9])[0-9][0-9]') THEN TRY_CAST({text} AS INTEGER) END"
    policies.derive(year=year)
    policies.derive(start="make_date(year, 1, 1)", stop="make_date(year + 1, 1, 1)")
    policies.require(name)
    dates = setting(spec="start and end in [policies] in place of year", flags="--id, --start and --end")
    policies.check(
        f"year IS NULL AND {text} IS NOT NULL",
        f"a value in '{name}' that is no year",
        f"Write it in four digits, or give {dates}.",
        kind="not a year",
        column=name,
        shown=text,
    )


def _periods_from_dates(policies: Ledger, section: Policies) -> None:
    start = section.start
    end = section.end
    assert start is not None and end is not None
    if section.end_inclusive is None:
        _refuse_exclusive_ends(policies, start, end)
    if section.end_inclusive is False:
        stop = policies.day(end)
    elif end in policies.months:
        stop = f"last_day({policies.day(end)}) + 1"
    else:
        stop = f"{policies.day(end)} + 1"
    if section.as_of:
        # An end such as 9999-12-31 stands for 'still in force'.
        is_open = f"year({policies.day(end)}) > {section.as_of.year + LONGEST_PERIOD_YEARS}"
        open_stop = f"greatest({date_in_sql(section.as_of)} + 1, {policies.day(start)})"
        stop = f"CASE WHEN {is_open} THEN {open_stop} ELSE {stop} END"
    policies.derive(start=policies.day(start), stop=stop, year=f"year({policies.day(start)})")
    policies.require(start)
    policies.require(end, "Give a policy that is still in force the day of the extract as its end.")
    policies.check("stop < start", f"'{end}' before '{start}'", kind="end before start", column=end)


def _refuse_exclusive_ends(policies: Ledger, start: str, end: str) -> None:
    """Most policies run for whole months, which shows on which side of the end date cover stops."""
    if end in policies.months:
        inclusive = setting(spec="end_inclusive = true in [policies]", flags="--end-inclusive")
        exclusive = setting(spec="end_inclusive = false", flags="--end-exclusive")
        raise DataError(
            f"'{end}' holds months, not days.",
            f"If it is the last month of cover, set {inclusive}; if it is the first month without, set {exclusive}.",
            kind="unclear end",
            column=end,
        )
    first = policies.day(start)
    last = policies.day(end)
    rows, on_the_same_day, on_the_day_before = policies.database.row(
        f"""SELECT count(*), count(*) FILTER (day({last}) = day({first}) AND {last} > {first}),
            count(*) FILTER (day({last} + 1) = day({first})) FROM {policies.rows} WHERE {policies.kept}"""
    )
    if on_the_same_day > max(on_the_day_before, rows / 5):
        exclusive = setting(spec="end_inclusive = false in [policies]", flags="--end-exclusive")
        inclusive = setting(spec="end_inclusive = true", flags="--end-inclusive")
        raise DataError(
            f"{counted(on_the_same_day, 'row ends', 'rows end')} on the day of the month on which they start, so "
            f"'{end}' looks like the first day without cover.",
            f"If it is, set {exclusive}; if it is the last day of cover, set {inclusive}.",
            kind="unclear end",
            column=end,
            rows=on_the_same_day,
        )


def with_cover(policies: Ledger, when: str | None) -> str:
    """The rows where the column is true or above 0, as `has_cover` finds them when a tariff rates."""
    if when is None:
        return "TRUE"
    cell = policies.column(when)
    if policies.kind(when) in ("numbers", "whole"):
        return f"COALESCE({cell} > 0, FALSE)"
    word = f"lower(CAST({cell} AS TEXT))"
    answer = f"""CASE WHEN {word} IN ({", ".join(map(literal, YES))}) THEN TRUE
        WHEN {word} IN ({", ".join(map(literal, NO))}) THEN FALSE
        ELSE NULLIF(TRY_CAST({cell} AS DOUBLE), 'nan') > 0 END"""
    policies.check(
        f"{cell} IS NOT NULL AND ({answer}) IS NULL",
        f"a value in '{when}' that does not say whether they have the cover",
        "Write true or false, yes or no, or a number that is above 0 for yes.",
        kind="unclear cover",
        column=when,
        shown=cell,
    )
    return f"COALESCE({answer}, FALSE)"


def check_rating_columns(policies: Ledger, needs: Sequence[tuple[str, ModelColumns]]) -> None:
    """`needs` holds sets of rows, each with the columns that it is rated by."""
    remedies = {name: remedy for _, columns in needs for name, remedy in columns.complete.items()}
    for name, remedy in remedies.items():
        policies.require(name, remedy, _union([rows for rows, columns in needs if name in columns.complete]))
    for name in dict.fromkeys(name for _, columns in needs for name in columns.positive):
        concerned = _union([rows for rows, columns in needs if name in columns.positive])
        policies.check(
            f"{policies.number(name)} <= 0 AND ({concerned})",
            f"a value of 0 or below in '{name}', which has no logarithm",
            "Correct them, or use bands for this column.",
            kind="no logarithm",
            column=name,
        )


def _union(sets_of_rows: Sequence[str]) -> str:
    return "TRUE" if "TRUE" in sets_of_rows else " OR ".join(sets_of_rows)
