"""The checks on single policy rows: their periods, exposure, covers and rating columns."""

from collections.abc import Sequence

from glmcred.data.engine.source import double
from glmcred.data.exposure import DAYS_IN_YEAR, LONGEST_PERIOD_YEARS, UNITS_IN_YEAR, warn_if_not_years
from glmcred.errors import DataError, counted
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.database import literal
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.spec.sections import Policies
from glmcred.tariff.core.cover import NO, YES

_SAMPLE = 1_000_000


def derive_exposure(policies: Ledger, section: Policies) -> None:
    """Adds `exposure` in years, and with dates or a year `start`, `stop` (the first day without cover) and `year`."""
    exposure = double(1)
    if section.year:
        _periods_from_year(policies, section.year)
    if section.start and section.end:
        _periods_from_dates(policies, section.start, section.end, section.end_inclusive)
        exposure = f"(stop - start) / {double(DAYS_IN_YEAR)}"
        if not section.exposure:
            reason = f"more than {LONGEST_PERIOD_YEARS} years from '{section.start}' to '{section.end}'"
            policies.check(f"exposure > {LONGEST_PERIOD_YEARS}", reason, "End their periods on the day of the extract.")
    if section.exposure:
        exposure = f"{policies.number(section.exposure)} / {double(UNITS_IN_YEAR[section.exposure_unit or 'years'])}"
        policies.require(section.exposure)
        policies.check("exposure < 0", f"a negative exposure in '{section.exposure}'")
    policies.derive(exposure=exposure)
    if section.exposure and section.exposure_unit is None:
        sample = f"SELECT exposure FROM {policies.rows} WHERE hash(place) % {policies.length // _SAMPLE + 1} = 0"
        found = policies.database.connection.execute(f"{sample} AND exposure > 0").fetchnumpy()
        warn_if_not_years(found["exposure"], section.exposure)


def _periods_from_year(policies: Ledger, name: str) -> None:
    text = f"CAST({policies.key(name)} AS TEXT)"
    year = f"CASE WHEN regexp_full_match({text}, '(19|2[0-9])[0-9][0-9]') THEN TRY_CAST({text} AS INTEGER) END"
    policies.derive(year=year)
    policies.derive(start="make_date(year, 1, 1)", stop="make_date(year + 1, 1, 1)")
    policies.require(name)
    remedy = "Write it in four digits, or give start and end in [policies] in place of year."
    policies.check(f"year IS NULL AND {text} IS NOT NULL", f"a value in '{name}' that is no year", remedy, text)


def _periods_from_dates(policies: Ledger, start: str, end: str, end_inclusive: bool | None) -> None:
    first, last = (f"CAST({policies.column(name)} AS DATE)" for name in (start, end))
    if end_inclusive is None:
        _refuse_exclusive_ends(policies, first, last, end)
    if end_inclusive is not False:
        last = f"last_day({last}) + 1" if end in policies.months else f"{last} + 1"
    policies.derive(start=first, stop=last, year=f"year({first})")
    policies.require(start)
    policies.require(end, "Give a policy that is still in force the day of the extract as its end.")
    policies.check("stop < start", f"'{end}' before '{start}'")


def _refuse_exclusive_ends(policies: Ledger, first: str, last: str, end: str) -> None:
    """Most policies run for whole months, which shows on which side of the end date cover stops."""
    exclusive, inclusive = policies.database.row(
        f"""SELECT count(*) FILTER (day({last}) = day({first}) AND {last} > {first}),
            count(*) FILTER (day({last} + 1) = day({first})) FROM {policies.rows}"""
    )
    if end in policies.months:
        raise DataError(
            f"'{end}' holds months, not days. If it is the last month of cover, set end_inclusive = true in "
            "[policies]; if it is the first month without, set end_inclusive = false."
        )
    if exclusive > max(inclusive, policies.length / 5):
        raise DataError(
            f"{counted(exclusive, 'row ends', 'rows end')} on the day of the month on which they start, so '{end}' "
            "looks like the first day without cover. If it is, set end_inclusive = false in [policies]; if it is "
            "the last day of cover, set end_inclusive = true."
        )


def with_cover(policies: Ledger, when: str | None) -> str:
    """The rows where the column is true or above 0, as `has_cover` finds them when a tariff rates."""
    if when is None:
        return "TRUE"
    cell = policies.column(when)
    if policies.kind(when) in ("numbers", "whole"):
        return f"COALESCE({cell} > 0, FALSE)"
    yes, no = (f"lower(CAST({cell} AS TEXT)) IN ({', '.join(map(literal, words))})" for words in (YES, NO))
    answer = f"CASE WHEN {yes} THEN TRUE WHEN {no} THEN FALSE ELSE NULLIF(TRY_CAST({cell} AS DOUBLE), 'nan') > 0 END"
    reason = f"a value in '{when}' that does not say whether they have the cover"
    remedy = "Write true or false, yes or no, or a number that is above 0 for yes."
    policies.check(f"{cell} IS NOT NULL AND ({answer}) IS NULL", reason, remedy, cell)
    return f"COALESCE({answer}, FALSE)"


def check_rating_columns(policies: Ledger, needs: Sequence[tuple[str, ModelColumns]]) -> None:
    """`needs` holds sets of rows, each with the columns that it is rated by."""

    def among(rows: list[str]) -> str:
        return "TRUE" if "TRUE" in rows else " OR ".join(rows)

    remedies = {name: remedy for _, columns in needs for name, remedy in columns.complete.items()}
    for name, remedy in remedies.items():
        policies.require(name, remedy, among([rows for rows, columns in needs if name in columns.complete]))
    for name in dict.fromkeys(name for _, columns in needs for name in columns.positive):
        rows = among([rows for rows, columns in needs if name in columns.positive])
        reason = f"a value of 0 or below in '{name}', which has no logarithm"
        policies.check(
            f"{policies.number(name)} <= 0 AND ({rows})", reason, "Correct them, or use bands for this column."
        )
