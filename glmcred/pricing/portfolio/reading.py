"""Which columns of a spec's files are read, and in which way."""

import os
from collections.abc import Iterable, Sequence

from glmcred.errors import DataError, ModelError
from glmcred.findings import Finding
from glmcred.pricing.portfolio import sources
from glmcred.pricing.portfolio.amounts import derive_period
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.cross_checks import warn_of_spellings
from glmcred.pricing.portfolio.database import Database
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.portfolio.policies import derive_exposure
from glmcred.pricing.portfolio.sources import Source, Wanted
from glmcred.pricing.spec import Spec

_BYTES_OF_A_VALUE = 50
"""About what a value takes while it is fetched, fitted and validated."""


def read_files(
    database: Database, spec: Spec, files: Sequence[Source], columns: ModelColumns, needs_claims: bool
) -> list[Ledger]:
    """The policies, and the claims if they have a file. What keeps either from being read is in one error."""
    period = spec.index.column if spec.index else None
    period_in_claims = period is not None and spec.claims is not None and files[1].has_column(period)
    ledgers = []
    faults: list[Finding] = []
    try:
        wanted = _of_policies(spec, columns, None if period_in_claims else period)
        stop = spec.policies.bad_rows == "stop"
        ledgers.append(Ledger(database, files[0], wanted, columns.known, stop_at_bad_rows=stop))
        _require_rows(ledgers[-1])
    except DataError as error:
        faults += error.findings
    if spec.claims:
        try:
            wanted = _of_claims(spec, period if period_in_claims else None)
            ledgers.append(Ledger(database, files[1], wanted, stop_at_bad_rows=spec.claims.bad_rows == "stop"))
            if needs_claims:
                _require_rows(ledgers[-1])
        except DataError as error:
            faults += error.findings
    if faults:
        raise DataError.of(faults)
    for ledger in ledgers:
        warn_of_spellings(ledger)
    derive_exposure(ledgers[0], spec.policies)
    if period:
        derive_period(ledgers[1] if period_in_claims else ledgers[0], period)
    return ledgers


def _of_policies(spec: Spec, columns: ModelColumns, period: str | None) -> Wanted:
    section = spec.policies
    totals = [section.count, section.amount]
    for cover in spec.covers.values():
        totals += [cover.count, cover.amount]
    return Wanted(
        either=columns.either,
        levels=given([*(section.id or ()), *columns.levels, section.year, period]),
        numbers=given([*columns.wanted.numbers, section.exposure, *totals]),
        dates=given([section.start, section.end]),
    )


def _of_claims(spec: Spec, period: str | None) -> Wanted:
    section = spec.claims
    assert section is not None
    key = section.id or spec.policies.id or ()
    return Wanted(
        levels=given([*key, section.claim, section.cover, period]),
        numbers=given([section.amount]),
        dates=given([section.date]),
    )


def given(names: Iterable[str | None]) -> tuple[str, ...]:
    """The names of the columns that the user has given."""
    return tuple(name for name in names if name)


def _require_rows(ledger: Ledger) -> None:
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
