"""From policies and claims to a portfolio for each cover, with an account of every row."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import pandas as pd
import pyarrow as pa

from glmcred.errors import DataError
from glmcred.findings import setting
from glmcred.pricing.portfolio.amounts import (
    Costs,
    cap_claims,
    costs_of,
    index_claims,
    require_claims,
    warn_if_nil_claims_cluster,
    warn_of_not_positive,
    warn_of_strays,
)
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.cross_checks import compare_with_totals, warn_of_time_without_claims
from glmcred.pricing.portfolio.database import open_database
from glmcred.pricing.portfolio.faults import stop_at_faults, warn_of_rows_set_aside
from glmcred.pricing.portfolio.joining import Covered, claims_from_file, claims_from_totals
from glmcred.pricing.portfolio.ledger import Ledger, Tally
from glmcred.pricing.portfolio.policies import check_rating_columns, with_cover
from glmcred.pricing.portfolio.portfolio import Measures, Portfolio, unused_name
from glmcred.pricing.portfolio.reading import fits_in_memory, given, read_files
from glmcred.pricing.portfolio.reconciliation import Account, Reconciliation
from glmcred.pricing.portfolio.rows import UsedRows
from glmcred.pricing.portfolio.sources import Source
from glmcred.pricing.spec import Spec
from glmcred.progress import announce

_POLICY_HEADINGS = ("rows", "years")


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


@dataclass(frozen=True, eq=False)
class _Joined:
    """The policies and their claims, after all checks."""

    spec: Spec
    covers: list[Covered]
    policies: Ledger
    claims: Ledger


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
    """The book of a spec's files. Rows beyond memory stay in DuckDB, and so last only as long as the context.

    Parameters
    ----------
    policies, claims
        Paths or frames.
    columns
        What each cover's models read.
    others
        What else is read.
    rows_needed
        Whether to fetch the rows as long as the machine can hold them.
    shared_keys
        Whether the spec's id stands for a group of rows.
    needs_claims
        Whether a book without claims is an error.
    """
    files = [Source(policies, spec.policies.reader_options)]
    if spec.claims:
        files.append(Source(claims, spec.claims.reader_options, "claims"))
    announce("Reading " + " and ".join(f"'{source.name}'" for source in files))
    others = (others or ModelColumns()) | ModelColumns(either=given(cover.when for cover in spec.covers.values()))
    every = reduce(or_, [*columns.values(), others])
    # The comparison with the rates in force goes policy by policy.
    is_compared = bool(spec.current or any(cover.current for cover in spec.covers.values()))
    in_memory = fits_in_memory(files[0], len(every.names), rows_needed or is_compared)
    with open_database(on_disk=not in_memory) as database:
        ledgers = read_files(database, spec, files, every, needs_claims)
        book = _book_of(_join(spec, ledgers, columns, others, shared_keys), files, columns, others, needs_claims)
        del ledgers
        if not in_memory:
            yield book
            return
    yield book


def _join(
    spec: Spec, ledgers: Sequence[Ledger], columns: Mapping[str, ModelColumns], others: ModelColumns, shared_keys: bool
) -> _Joined:
    policies = ledgers[0]
    covers = []
    for name, own in spec.by_cover.items():
        when = spec.covers[name].when if name else None
        covers.append(Covered(name, own, with_cover(policies, when)))
    check_rating_columns(policies, [*((cover.policies, columns[cover.name]) for cover in covers), ("TRUE", others)])
    policies.run_checks()
    if spec.claims:
        claims = claims_from_file(spec, covers, policies, ledgers[1], shared_keys=shared_keys)
    else:
        claims = claims_from_totals(spec, covers, policies)
    stop_at_faults(ledgers)
    warn_of_rows_set_aside(policies, claims)
    if policies.used != "TRUE":
        claims.set_aside(f"owner IN (FROM {_unused_places(policies)})", "a policy row that is set aside")
    if spec.claims:
        warn_of_time_without_claims(spec.policies, policies, claims, dated=bool(spec.claims.date))
    return _Joined(spec, covers, policies, claims)


def _unused_places(policies: Ledger) -> str:
    return policies.database.table(f"SELECT place FROM {policies.rows} WHERE NOT {policies.used}")


def _book_of(
    joined: _Joined,
    files: Sequence[Source],
    columns: Mapping[str, ModelColumns],
    others: ModelColumns,
    needs_claims: bool,
) -> Book:
    spec = joined.spec
    policies = joined.policies
    priced = cap_claims(index_claims(spec, policies, joined.claims), joined.covers)
    costs = costs_of(joined.claims, priced, joined.covers)
    accounts, reconciliations = _reconcile(joined, costs)
    if needs_claims:
        require_claims(joined.covers, costs)
    if spec.claims:
        compare_with_totals(spec, policies, joined.claims)
    set_aside = _set_aside_table(joined)
    for source in files:
        source.forget_rows()
    pa.default_memory_pool().release_unused()

    every = reduce(or_, [*columns.values(), others])
    in_memory = not policies.database.on_disk
    measures = Measures.beside(every.names)
    period = unused_name("period", every.names) if policies.has("year") and in_memory else None
    rows = UsedRows(policies, priced, measures, period, every)
    portfolios = {}
    for number, cover in enumerate(joined.covers):
        names = (columns[cover.name] | others).names
        used = costs[cover.name].used
        if cover.spec.severity and used.paid < used.claims:
            warn_if_nil_claims_cluster(policies, priced, number, columns[cover.name].names)
        own = rows.of_policies(names, cover.policies, number)
        # Severity is fitted on the paid claims, and each stands for its share of the nil ones too.
        single = rows.of_claims(names, number, used.claims / used.paid if used.paid else None)
        portfolios[cover.name] = Portfolio(own, single, measures, reconciliations[cover.name])
    all_rows = rows.of_policies(every.names) if spec.covers else portfolios[""].policies
    checksums = {name: checksum for source in files for name, checksum in source.checksums().items()}
    return Book(portfolios, all_rows, measures, period, in_memory, accounts, set_aside, checksums)


def _reconcile(
    joined: _Joined, costs: Mapping[str, Costs]
) -> tuple[dict[str, pd.DataFrame], dict[str, Reconciliation]]:
    """The accounts of the whole files, and each cover's reconciliation. Warns of the claims that are not used."""
    of_claims = joined.claims.tallies(["count", "amount"], "cover")
    warn_of_strays(joined.spec, joined.claims, of_claims)
    of_policies = {}
    for rows in dict.fromkeys(["TRUE", *(cover.policies for cover in joined.covers)]):
        of_policies[rows] = Account.of(joined.policies.tallies(["exposure"], where=rows), _POLICY_HEADINGS)
    reconciliations = {}
    for number, cover in enumerate(joined.covers):
        _require_exposure(joined.policies, cover, of_policies[cover.policies])
        own = [tally for tally in of_claims if tally.cover == number]
        reconciliations[cover.name] = _reconciliation(cover, of_policies[cover.policies], own, costs[cover.name])
    accounts = {
        "Policies": of_policies["TRUE"].table(),
        "Claims": Account.of(of_claims, _claim_headings(joined.covers)).table(),
    }
    return accounts, reconciliations


def _require_exposure(policies: Ledger, cover: Covered, account: Account) -> None:
    _, years = account.used
    if not years > 0:
        raise DataError(
            f"No row of {policies.source.title} is left with any exposure{cover.under}, so there is nothing to "
            f"{setting(spec='fit', flags='rate')}.",
            kind="no exposure",
        )


def _claim_headings(covers: Sequence[Covered]) -> tuple[str, ...]:
    has_amounts = any((cover.spec.claims or cover.spec.policies).amount for cover in covers)
    return ("rows", "claims", "amount") if has_amounts else ("rows", "claims")


def _reconciliation(cover: Covered, policies: Account, claims: Sequence[Tally], costs: Costs) -> Reconciliation:
    spec = cover.spec
    used = costs.used
    if costs.not_positive:
        warn_of_not_positive(cover, used, costs.not_positive)
    notes = []
    if not (spec.policies.exposure or spec.policies.start):
        notes.append("[policies] names no exposure and no dates, so each row counts as one year.")
    if not spec.prices_amounts:
        used = used._replace(amount=used.claims, indexed=used.claims, capped=used.claims)
    return Reconciliation(
        policies,
        Account.of(claims, _claim_headings([cover])),
        claimed=used.amount,
        indexed=used.indexed,
        capped=used.capped,
        negative=costs.not_positive.indexed if costs.not_positive else 0.0,
        notes=tuple(notes),
    )


def _set_aside_table(joined: _Joined) -> pd.DataFrame:
    """One table for both files. A user's column that is called as one of the first three gains an underscore."""
    not_yet_listed = "TRUE"
    if not joined.spec.claims and joined.policies.used != "TRUE":
        # Without a claims file a row's claims and its policy can each be set aside. The row is then listed once.
        not_yet_listed = f"place NOT IN (FROM {_unused_places(joined.policies)})"
    parts = [joined.policies.rows_set_aside(), joined.claims.rows_set_aside(not_yet_listed)]
    origins = pd.concat([origin.astype(object) for origin, _ in parts], ignore_index=True)
    tables = []
    for _, rows in parts:
        names = list(origins.columns)
        for column in rows.columns:
            names.append(unused_name(str(column), names))
        tables.append(rows.set_axis(names[len(origins.columns) :], axis=1))
    return pd.concat([origins, pd.concat(tables, ignore_index=True)], axis=1)
