"""From policies and claims to a portfolio for each cover, with an account of every row."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import pandas as pd
import pyarrow as pa

from glmcred.errors import DataError, ModelError
from glmcred.pricing.portfolio import sources
from glmcred.pricing.portfolio.amounts import (
    Cost,
    costs_of,
    derive_period,
    price_claims,
    require_claims,
    warn_if_nil_claims_cluster,
    warn_of_not_positive,
    warn_of_strays,
)
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.cross_checks import compare_with_totals, warn_of_spellings, warn_of_time_without_claims
from glmcred.pricing.portfolio.database import Database, open_database
from glmcred.pricing.portfolio.joining import Covered, claims_from_file, claims_from_totals
from glmcred.pricing.portfolio.ledger import Ledger, Line, account_of, set_aside_table, settle
from glmcred.pricing.portfolio.policies import check_rating_columns, derive_exposure, with_cover
from glmcred.pricing.portfolio.portfolio import Measures, Portfolio, unused_name
from glmcred.pricing.portfolio.reconciliation import Reconciliation
from glmcred.pricing.portfolio.rows import Rows
from glmcred.pricing.portfolio.sources import Source, Wanted
from glmcred.pricing.spec import Spec
from glmcred.progress import announce

_BYTES_OF_A_VALUE = 50
"""About what a value takes while it is fetched, fitted and validated."""


@dataclass(frozen=True, eq=False)
class Book:
    """A book of business: all its covers."""

    covers: dict[str, Portfolio]
    policies: Any
    """Every row used, with the claims of all covers."""
    measures: Measures
    period: str | None
    """The column of `policies` with each row's year, if the spec gives a year or a start."""
    in_memory: bool
    accounts: dict[str, pd.DataFrame]
    """Where the rows of the whole files went."""
    set_aside: pd.DataFrame
    checksums: dict[str, str]


@contextmanager
def open_book(
    spec: Spec,
    policies: Any,
    claims: Any,
    columns: Mapping[str, ModelColumns],
    *,
    others: ModelColumns | None = None,
    rows_needed: bool = False,
    shared_keys: bool = False,
    needs_claims: bool = True,
) -> Iterator[Book]:
    """Rows beyond memory stay in DuckDB, and so last only as long as the context.

    `policies` and `claims` are paths or frames. `columns` are what each cover's models read, and `others` what else
    is. With `rows_needed`, the rows are fetched as long as the machine can hold them. With `shared_keys`, the spec's
    id stands for a group of rows. Unless it `needs_claims`, the book may have none.
    """
    files = [Source(policies, spec.policies.reader_options)]
    files += [Source(claims, spec.claims.reader_options, "claims")] if spec.claims else []
    announce("Reading " + " and ".join(f"'{source.name}'" for source in files))
    others = (others or ModelColumns()) | ModelColumns(either=_named(cover.when for cover in spec.covers.values()))
    every = reduce(or_, [*columns.values(), others])
    # The comparison with the rates in force goes policy by policy.
    rows_needed |= bool(spec.current or any(cover.current for cover in spec.covers.values()))
    with open_database(on_disk=not _fit_in_memory(files[0], len(every.names), rows_needed)) as database:
        book = _prepare(database, spec, files, columns, others, shared_keys, needs_claims)
        if not book.in_memory:
            yield book
            return
    yield book


def _prepare(
    database: Database,
    spec: Spec,
    files: Sequence[Source],
    columns: Mapping[str, ModelColumns],
    others: ModelColumns,
    shared_keys: bool,
    needs_claims: bool,
) -> Book:
    every = reduce(or_, [*columns.values(), others])
    ledgers = policies, *claim_file = _read(database, spec, files, every, needs_claims)
    in_memory = not database.on_disk
    covers = [
        Covered(name, own, with_cover(policies, spec.covers[name].when if name else None))
        for name, own in spec.by_cover.items()
    ]
    needs = [*((cover.policies, columns[cover.name]) for cover in covers), ("TRUE", others)]
    check_rating_columns(policies, needs)
    policies.review()
    if claim_file:
        claims = claims_from_file(spec, covers, policies, claim_file[0], shared_keys=shared_keys)
    else:
        claims = claims_from_totals(spec, covers, policies)
    settle(ledgers)

    if policies.used != "TRUE":
        unused = database.table(f"SELECT place FROM {policies.rows} WHERE NOT {policies.used}")
        claims.set_aside(f"owner IN (FROM {unused})", "a policy row that is set aside")
    if spec.claims:
        warn_of_time_without_claims(spec.policies, policies, claims, dated=bool(spec.claims.date))
    priced = price_claims(spec, covers, policies, claims)
    costs, claim_lines = costs_of(claims, priced), claims.lines(["count", "amount"], "cover")
    warn_of_strays(spec, claims, claim_lines)
    policy_lines = {rows: policies.lines(["exposure"], where=rows) for rows in dict(needs)}
    accounts = [
        _reconciliation(n, c, policies, policy_lines[c.policies], claim_lines, costs) for n, c in enumerate(covers)
    ]
    if needs_claims:
        require_claims(covers, costs)
    if claim_file:
        compare_with_totals(spec, policies, claims)

    # Without a claims file a row's claims and its policy can each be set aside; the row is then listed once.
    unlisted = "TRUE" if claim_file or policies.used == "TRUE" else f"place NOT IN (FROM {unused})"
    set_aside = set_aside_table([policies.rows_set_aside(), claims.rows_set_aside(unlisted)])
    for source in files:
        source.forget_rows()
    pa.default_memory_pool().release_unused()
    measures = Measures.beside(every.names)
    period = unused_name("period", every.names) if policies.has("year") and in_memory else None
    rows = Rows(policies, priced, measures, period, every)
    portfolios = {}
    for number, cover in enumerate(covers):
        names, used = (columns[cover.name] | others).names, costs.get((number, True), Cost())
        if cover.spec.severity and used.paid < used.claims:
            warn_if_nil_claims_cluster(policies, priced, number, columns[cover.name].names)
        own = rows.of_policies(names, cover.policies, number)
        # Severity is fitted on the paid claims, and each stands for its share of the nil ones too.
        single = rows.of_claims(names, number, used.claims / used.paid if used.paid else None)
        portfolios[cover.name] = Portfolio(own, single, measures, accounts[number])
    whole = {
        "Policies": account_of(policy_lines["TRUE"], ("rows", "years")).table(),
        "Claims": account_of(claim_lines, _claim_headings(covers)).table(),
    }
    all_rows = rows.of_policies(every.names) if spec.covers else portfolios[""].policies
    checksums = {name: checksum for source in files for name, checksum in source.checksums().items()}
    return Book(portfolios, all_rows, measures, period, in_memory, whole, set_aside, checksums)


def _named(names: Iterable[str | None]) -> tuple[str, ...]:
    return tuple(filter(None, names))


def _read(
    database: Database, spec: Spec, files: Sequence[Source], columns: ModelColumns, needs_claims: bool
) -> list[Ledger]:
    """The policies, and the claims if they have a file. What keeps either from being read is told of at once."""
    own, claims = spec.policies, spec.claims
    period = spec.index.column if spec.index else None
    in_claims = period is not None and claims is not None and files[1].has_column(period)
    totals = [own.count, own.amount, *(name for each in spec.covers.values() for name in (each.count, each.amount))]
    wanted = [
        Wanted(
            columns.either,
            _named([*(own.id or ()), *columns.levels, own.year, None if in_claims else period]),
            _named([*columns.wanted.numbers, own.exposure, *totals]),
            _named([own.start, own.end]),
        )
    ]
    if claims:
        levels = [*(claims.id or own.id or ()), claims.claim, claims.cover, period if in_claims else None]
        wanted.append(Wanted((), _named(levels), _named([claims.amount]), _named([claims.date])))
    ledgers, errors = [], []
    for source, asked, section in zip(files, wanted, filter(None, (own, claims)), strict=True):
        try:
            known = columns.known if section is own else None
            ledgers.append(Ledger(database, source, asked, known, stop_at_bad_rows=section.bad_rows == "stop"))
            if not ledgers[-1].length and (section is own or needs_claims):
                raise DataError(f"{source.title} has a header but no rows.")
        except DataError as error:
            errors.append(str(error))
    if errors:
        raise DataError("\n".join(errors))
    for ledger in ledgers:
        warn_of_spellings(ledger)
    derive_exposure(ledgers[0], own)
    if period:
        derive_period(ledgers[in_claims], period)
    return ledgers


def _fit_in_memory(policies: Source, columns: int, rows_needed: bool) -> bool:
    values = policies.parquet_rows * (columns + 4)
    if values <= sources.MOST_OF_FOLDER or not policies.in_pieces:
        return True
    if rows_needed and (needed := values * _BYTES_OF_A_VALUE) > _memory():
        raise ModelError(
            f"The {policies.parquet_rows:,} rows of {policies.title} would take about {needed / 1e9:,.0f} GB of "
            "memory, which this machine lacks. [validation], [current], select, drop_one and experience rating work "
            "on rows in memory: leave them out, or run them on a sample's file."
        )
    return rows_needed


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return float("inf")  # Windows does not say, and raises MemoryError in good order.


def _claim_headings(covers: Sequence[Covered]) -> tuple[str, ...]:
    has_amounts = any((cover.spec.claims or cover.spec.policies).amount for cover in covers)
    return ("rows", "claims", "amount")[: 2 + has_amounts]


def _reconciliation(
    number: int,
    cover: Covered,
    policies: Ledger,
    policy_lines: Sequence[Line],
    claim_lines: Sequence[Line],
    costs: Mapping[tuple[int, bool], Cost],
) -> Reconciliation:
    spec, used, left_out = cover.spec, costs.get((number, True), Cost()), costs.get((number, False))
    of_policies = account_of(policy_lines, ("rows", "years"))
    under = f" under '{cover.name}'" if cover.name else ""
    if not of_policies.used[1] > 0:
        raise DataError(
            f"No row of {policies.source.title} is left with any exposure{under}, so there is nothing to fit."
        )
    if left_out:
        warn_of_not_positive(cover, used, left_out)
    notes = []
    if not (spec.policies.exposure or spec.policies.start):
        notes.append("[policies] names no exposure and no dates, so each row counts as one year.")
    return Reconciliation(
        of_policies,
        account_of((line for line in claim_lines if line.cover == number), _claim_headings([cover])),
        *((used.amount, used.indexed, used.capped) if spec.prices_amounts else (used.claims,) * 3),
        (left_out or Cost()).indexed,
        tuple(notes),
    )
