"""From a spec's files to ledgers: the columns that are read, and the rows that the spec leaves out."""

import datetime
import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from glmcred.errors import DataError, ModelError, counted
from glmcred.findings import Finding
from glmcred.pricing.portfolio import sources
from glmcred.pricing.portfolio.amounts import derive_index_level
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.cross_checks import warn_of_spellings
from glmcred.pricing.portfolio.database import Database
from glmcred.pricing.portfolio.derivation import MEETS_WHERE, Derivation
from glmcred.pricing.portfolio.joining import index_columns
from glmcred.pricing.portfolio.ledger import Flagged, Ledger
from glmcred.pricing.portfolio.periods import date_in_sql
from glmcred.pricing.portfolio.policies import derive_exposure
from glmcred.pricing.portfolio.sources import Source, Wanted
from glmcred.pricing.spec import Spec

_BYTES_OF_A_VALUE = 50
"""About what a value takes while it is fetched, fitted and validated."""

ACCIDENT = "an accident"


class Files(NamedTuple):
    """The spec's files, read but not yet checked against each other."""

    policies: Ledger
    claims: Ledger | None

    @property
    def ledgers(self) -> list[Ledger]:
        return [self.policies, self.claims] if self.claims else [self.policies]


def read_files(
    database: Database, spec: Spec, files: Sequence[Source], columns: ModelColumns, needs_claims: bool
) -> Files:
    """The policies, and the claims if they have a file. What keeps either from being read is in one error."""
    indexing = index_columns(spec)
    in_claims = [name for name in indexing if spec.claims and files[1].has_column(name)]
    in_policies = [name for name in indexing if name not in in_claims]
    faults: list[Finding] = []
    claims = None
    try:
        derivation = Derivation(
            files[0],
            _of_policies(spec, columns, in_policies),
            spec.definitions,
            spec.policy_filter,
            columns.definitions,
        )
        policies = Ledger(database, derivation, columns.known, stop_at_bad_rows=spec.policies.bad_rows == "stop")
        require_rows(policies)
    except DataError as error:
        faults += _with_heading(error)
    if spec.claims:
        try:
            derivation = Derivation(files[1], _of_claims(spec, in_claims), {}, spec.claim_filter)
            claims = Ledger(database, derivation, stop_at_bad_rows=spec.claims.bad_rows == "stop")
            if needs_claims:
                require_rows(claims)
        except DataError as error:
            faults += _with_heading(error)
    if faults:
        raise DataError.of(faults)

    if spec.policies.where:
        apply_where(policies)
    derive_exposure(policies, spec.policies)
    if claims:
        _leave_out_claims(spec, claims)
    read = Files(policies, claims)
    for ledger in read.ledgers:
        ledger.flag_unreadable_rows()
        warn_of_spellings(ledger)
    for name, derived in indexing.items():
        derive_index_level(claims if claims and name in in_claims else policies, name, derived)
    return read


def _with_heading(error: DataError) -> list[Finding]:
    """The error's findings, each led by the heading that they stood under."""
    return [finding.within(error.heading.removesuffix(":")) for finding in error.findings]


def _of_policies(spec: Spec, columns: ModelColumns, indexing: Sequence[str]) -> Wanted:
    section = spec.policies
    totals = [section.count, section.amount]
    for cover in spec.covers.values():
        totals += [cover.count, cover.amount]
    return Wanted(
        either=columns.either,
        levels=given([*(section.id or ()), *columns.levels, section.year, *indexing]),
        numbers=given([*columns.wanted.numbers, section.exposure, *totals]),
        dates=given([section.start, section.end]),
    )


def _of_claims(spec: Spec, indexing: Sequence[str]) -> Wanted:
    section = spec.claims
    assert section is not None
    key = section.id or spec.policies.id or ()
    return Wanted(
        levels=given([*key, section.claim, section.cover, *indexing]),
        numbers=given([section.amount]),
        dates=given([section.date, section.reported, section.booked]),
    )


def apply_where(ledger: Ledger) -> None:
    """Leave out the rows that do not meet `where`. As in SQL, a row on which it is missing does not meet it."""
    meets = ledger.column(MEETS_WHERE)
    section = ledger.source.section
    ledger.leave_out(f"{meets} = 0", "not meeting where")
    count, places = ledger.find(f"{meets} IS NULL")
    if count:
        ledger.leave_out(f"{meets} IS NULL", "a value that where needs is missing")
        finding = Finding(
            f"Of '{ledger.source.name}', where in [{section}] leaves out {counted(count, 'row')} on which it is "
            f"neither true nor false, since a value is missing ({places}).",
            "Say what becomes of them with IS NULL or coalesce().",
            kind="where on a missing value",
            rows=count,
        )
        ledger.warnings.append(Flagged(finding, f"{meets} IS NULL"))
    if ledger.length and not ledger.find(f"{meets} = 1")[0]:
        raise DataError(
            f"No row of {ledger.source.title} meets where in [{section}].",
            "Check its values. Text must match exactly, in its case too.",
            kind="no rows",
        )


def _leave_out_claims(spec: Spec, claims: Ledger) -> None:
    section = spec.claims
    assert section is not None
    if section.where:
        apply_where(claims)
    as_of = spec.policies.as_of
    for event, name in ((ACCIDENT, section.date), ("a report", section.reported), ("a booking", section.booked)):
        if as_of and name:
            claims.leave_out(f"{claims.day(name)} > {date_in_sql(as_of)}", event_after(event, as_of))


def event_after(event: str, as_of: datetime.date) -> str:
    """The reason for which a claim is left out."""
    return f"{event} after {as_of}"


def given(names: Iterable[str | None]) -> tuple[str, ...]:
    """The names of the columns that the user has given."""
    return tuple(name for name in names if name)


def require_rows(ledger: Ledger) -> None:
    if not ledger.length:
        raise DataError(f"{ledger.source.title} has a header but no rows.", kind="no rows")


def fits_in_memory(policies: Source, columns: int, rows_needed: bool) -> bool:
    """Whether the rows are to be held in memory. If they are `rows_needed`, they are as long as the machine can."""
    values = policies.parquet_rows * (columns + 4)
    if values <= sources.MOST_OF_FOLDER or not policies.in_pieces:
        return True
    needed = values * _BYTES_OF_A_VALUE
    if rows_needed and needed > _memory():
        raise ModelError(
            f"The {policies.parquet_rows:,} rows of {policies.title} would take about {needed / 1e9:,.0f} GB of "
            "memory, which this machine lacks.",
            "[validation], [current], select, drop_one and experience rating work on rows in memory: leave them out, "
            "or run them on a sample's file.",
            kind="beyond memory",
        )
    return rows_needed


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return float("inf")  # Windows does not say, and raises MemoryError in good order.
