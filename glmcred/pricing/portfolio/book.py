"""From policies and claims to a portfolio for each cover, with an account of every row."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from glmcred.data.expressions import Expression
from glmcred.pricing.portfolio.accounts import reconcile, set_aside_table
from glmcred.pricing.portfolio.amounts import (
    Costs,
    costs_of,
    index_claims,
    price_claims,
    require_claims,
    warn_if_nil_claims_cluster,
)
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.cross_checks import compare_with_totals
from glmcred.pricing.portfolio.database import open_database
from glmcred.pricing.portfolio.faults import stop_at_faults, warn_of_rows_set_aside
from glmcred.pricing.portfolio.joining import Covered, Joined, claims_from_file, claims_from_totals
from glmcred.pricing.portfolio.maturity import warn_of_time_without_claims
from glmcred.pricing.portfolio.periods import Calendar, period_table
from glmcred.pricing.portfolio.policies import check_rating_columns, with_cover
from glmcred.pricing.portfolio.portfolio import Measures, Portfolio, Trends, unused_name
from glmcred.pricing.portfolio.reading import Files, fits_in_memory, given, read_files
from glmcred.pricing.portfolio.reconciliation import Reconciliation
from glmcred.pricing.portfolio.rows import UsedRows
from glmcred.pricing.portfolio.sources import Source
from glmcred.pricing.portfolio.transactions import transactions_of
from glmcred.pricing.portfolio.trending import trended_in_memory, trended_totals, with_amounts_of
from glmcred.pricing.spec import Spec
from glmcred.progress import announce


class _Reads(NamedTuple):
    """The columns that each cover's models read, and those that are read for all."""

    by_cover: Mapping[str, ModelColumns]
    others: ModelColumns

    @property
    def every(self) -> ModelColumns:
        return reduce(or_, [*self.by_cover.values(), self.others])


@dataclass(frozen=True, eq=False)
class _Tables:
    """All that it takes to fetch a book's rows from its database."""

    joined: Joined
    indexed: str
    """The table of `index_claims`."""
    costs: Mapping[str, Costs]
    reconciliations: Mapping[str, Reconciliation]
    reads: _Reads
    rows: UsedRows

    def fetch(self, trends: Trends | None = None) -> tuple[dict[str, Portfolio], Any]:
        """Each cover's portfolio, and all policy rows."""
        rows = replace(self.rows, priced=price_claims(self.indexed, self.joined.covers, trends))
        portfolios = {}
        for number, cover in enumerate(self.joined.covers):
            names = (self.reads.by_cover[cover.name] | self.reads.others).names
            used = self.costs[cover.name].used
            # Severity is fitted on the paid claims, and each stands for its share of the nil ones too.
            weight = used.claims / used.paid if used.paid else None
            portfolios[cover.name] = Portfolio(
                policies=rows.of_policies(names, cover.policies, number),
                claims=rows.of_claims(names, number, weight),
                measures=rows.measures,
                reconciliation=self.reconciliations[cover.name],
                cap=cover.spec.cap,
                paid_weight=weight or 1.0,
            )
        if self.joined.spec.covers:
            return portfolios, rows.of_policies(self.reads.every.names)
        return portfolios, portfolios[""].policies


@dataclass(frozen=True, eq=False)
class Book:
    """A book of business: all its covers.

    Attributes
    ----------
    policies
        Every row used, with the claims of all covers.
    period
        The column with each row's period, if the spec gives a year or a start. Unless the rows are split, that is the
        year in which the row starts.
    time
        In a book by period, the column with the middle of each row's cover, as a `decimal_year`.
    periods
        In a book by period, the `period_table`.
    accounts
        Where the rows of the whole files went.
    definitions
        Of the derived columns that were read.
    spare
        If it was asked for and the rows are in memory: the columns of the policy file that the spec does not read, on
        the index of `policies`. Each is numbers if it holds nothing else, and otherwise levels.
    """

    covers: dict[str, Portfolio]
    policies: Any
    measures: Measures
    period: str | None
    in_memory: bool
    accounts: dict[str, pd.DataFrame]
    set_aside: pd.DataFrame
    checksums: dict[str, str]
    definitions: dict[str, Expression] = field(default_factory=dict)
    time: str | None = None
    periods: pd.DataFrame | None = None
    spare: pd.DataFrame | None = None
    _tables: _Tables | None = None
    """Beyond memory only."""

    def trended(self, trends: Trends) -> "Book":
        """The book with each claim's amount times the factor of its cover and period, and then capped.

        It must be a book by period, as `open_book` gave it. Name only covers whose models price amounts.
        """
        assert self.period is not None
        if self._tables:
            fetched, policies = self._tables.fetch(trends)
            covers = {name: replace(fetched[name], transactions=own.transactions) for name, own in self.covers.items()}
        else:
            covers = {
                name: trended_in_memory(own, self.period, trends.get(name, {})) for name, own in self.covers.items()
            }
            claims = [own.claims for own in covers.values()]
            policies = covers[""].policies if "" in covers else with_amounts_of(self.policies, claims, self.measures)
        for name, factors in trends.items():
            covers[name] = replace(covers[name], reconciliation=trended_totals(covers[name], factors))
        return replace(self, covers=covers, policies=policies)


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
    by_period: bool = False,
    spare_columns: bool = False,
    with_transactions: bool = False,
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
    by_period
        Whether to give the rows' `time`, the `periods` and each cover's `transactions`. If the claims have a date, a
        row that spans several periods then becomes a row for each.
    spare_columns
        Whether to give `spare`.
    with_transactions
        Whether to give the `transactions` even if the book is not by period.
    """
    sources = [Source(policies, spec.policies.reader_options)]
    if spec.claims:
        sources.append(Source(claims, spec.claims.reader_options, "claims"))
    announce("Reading " + " and ".join(f"'{source.name}'" for source in sources))
    has_cover = ModelColumns(either=given(cover.when for cover in spec.covers.values()))
    reads = _Reads(columns, (others or ModelColumns()) | has_cover)
    in_memory = fits_in_memory(sources[0], len(reads.every.names), rows_needed)
    with open_database(on_disk=not in_memory) as database:
        files = read_files(database, spec, sources, reads.every, needs_claims)
        joined = _join(spec, files, reads, shared_keys)
        book = _book_of(joined, reads, needs_claims, by_period, spare_columns and in_memory, with_transactions)
        del files, joined
        if not in_memory:
            yield book
            return
    yield book


def _join(spec: Spec, files: Files, reads: _Reads, shared_keys: bool) -> Joined:
    policies = files.policies
    covers = []
    for name, own in spec.by_cover.items():
        when = spec.covers[name].when if name else None
        covers.append(Covered(name, own, with_cover(policies, when)))
    needs = [(cover.policies, reads.by_cover[cover.name]) for cover in covers]
    check_rating_columns(policies, [*needs, ("TRUE", reads.others)])
    policies.run_checks()
    if files.claims:
        claims = claims_from_file(spec, covers, policies, files.claims, shared_keys=shared_keys)
    else:
        claims = claims_from_totals(spec, covers, policies)
    stop_at_faults(files.ledgers, claims)
    warn_of_rows_set_aside(policies, claims)
    if policies.used != "TRUE":
        claims.set_aside(f"owner IN (FROM {policies.places_set_aside()})", "a policy row that is set aside")
    warn_of_time_without_claims(spec, policies, claims)
    return Joined(spec, covers, policies, claims)


def _book_of(
    joined: Joined, reads: _Reads, needs_claims: bool, by_period: bool, spare_columns: bool, with_transactions: bool
) -> Book:
    spec, covers, policies, claims = joined
    has_periods = by_period and policies.has("year")
    calendar = _calendar(spec) if has_periods else None
    period = _period_of_claims(calendar, policies.has("year") and (by_period or with_transactions))
    indexed = index_claims(spec, covers, policies, claims, period)
    priced = price_claims(indexed, covers)
    costs = costs_of(claims, priced, covers)
    accounts, reconciliations = reconcile(joined, costs)
    if needs_claims:
        require_claims(covers, costs)
    _warn_of_claims(joined, priced, costs, reads)
    set_aside = set_aside_table(joined)
    unread = policies.source.unread_columns(policies.names) if spare_columns else None
    sources = dict.fromkeys([policies.source, claims.source])
    for source in sources:
        source.forget_rows()
    pa.default_memory_pool().release_unused()

    names = reads.every.names
    rows = UsedRows(
        policies,
        priced,
        Measures.beside(names),
        reads.every,
        period=unused_name("period", names) if policies.has("year") else None,
        time=unused_name("time", names) if has_periods else None,
        calendar=calendar,
    )
    tables = _Tables(joined, indexed, costs, reconciliations, reads, rows)
    portfolios, all_rows = tables.fetch()
    if by_period or with_transactions:
        for number, cover in enumerate(covers):
            transactions = transactions_of(claims, priced, number, calendar)
            portfolios[cover.name] = replace(portfolios[cover.name], transactions=transactions)
    return Book(
        covers=portfolios,
        policies=all_rows,
        measures=rows.measures,
        period=rows.period,
        in_memory=not policies.database.on_disk,
        accounts=accounts,
        set_aside=set_aside,
        checksums={name: checksum for source in sources for name, checksum in source.checksums().items()},
        definitions=policies.definitions,
        time=rows.time,
        periods=period_table(policies, calendar) if has_periods else None,
        spare=None if unread is None else rows.beside(all_rows, unread),
        _tables=tables if policies.database.on_disk else None,
    )


def _calendar(spec: Spec) -> Calendar | None:
    """That by which the rows are split. Claims without a date cannot be shared out among a row's parts."""
    return Calendar.ending_on(spec.policies.as_of) if spec.claims and spec.claims.date else None


def _period_of_claims(calendar: Calendar | None, by_year: bool) -> str:
    """Its SQL: from the claim's date, or the year in which its policy row starts, or else 0."""
    if calendar:
        return calendar.period_in_sql("day")
    return "year" if by_year else "0"


def _warn_of_claims(joined: Joined, priced: str, costs: Mapping[str, Costs], reads: _Reads) -> None:
    if joined.spec.claims:
        compare_with_totals(joined.spec, joined.policies, joined.claims)
    for number, cover in enumerate(joined.covers):
        used = costs[cover.name].used
        if cover.spec.severity and used.paid < used.claims:
            warn_if_nil_claims_cluster(joined.policies, priced, number, reads.by_cover[cover.name].names)
