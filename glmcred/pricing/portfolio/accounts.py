"""The account of a book's rows: each cover's reconciliation, and the list of the rows that are set aside."""

from collections.abc import Mapping, Sequence

import pandas as pd

from glmcred.errors import DataError, counted
from glmcred.findings import setting
from glmcred.pricing.portfolio.amounts import Costs, warn_of_not_positive, warn_of_strays
from glmcred.pricing.portfolio.joining import Covered, Joined
from glmcred.pricing.portfolio.ledger import Ledger, Subtotal
from glmcred.pricing.portfolio.policies import cover_after
from glmcred.pricing.portfolio.portfolio import unused_name
from glmcred.pricing.portfolio.reconciliation import Account, Reconciliation


def reconcile(joined: Joined, costs: Mapping[str, Costs]) -> tuple[dict[str, pd.DataFrame], dict[str, Reconciliation]]:
    """The accounts of the whole files, and each cover's reconciliation. Warns of the claims that are not used."""
    of_claims = joined.claims.subtotals(["count", "amount"], "cover")
    warn_of_strays(joined.spec, joined.claims, of_claims)
    sets_of_rows = dict.fromkeys(["TRUE", *(cover.policies for cover in joined.covers)])
    of_policies = {rows: _policy_account(joined, rows) for rows in sets_of_rows}
    notes = _notes(joined)
    reconciliations = {}
    for number, cover in enumerate(joined.covers):
        policies = of_policies[cover.policies]
        _require_exposure(joined.policies, cover, policies)
        claims = Account.of([subtotal for subtotal in of_claims if subtotal.cover == number], _claim_headings([cover]))
        reconciliations[cover.name] = _reconciliation(cover, policies, claims, costs[cover.name], notes)
    accounts = {
        "Policies": of_policies["TRUE"].table(),
        "Claims": Account.of(of_claims, _claim_headings(joined.covers)).table(),
    }
    return accounts, reconciliations


def _policy_account(joined: Joined, rows: str) -> Account:
    """The part of a used row's exposure that lies after `as_of` is set aside, though the row is not."""
    as_of = joined.spec.policies.as_of
    subtotals = []
    for subtotal in joined.policies.subtotals(["exposure", "earned"] if as_of else ["exposure"], where=rows):
        if as_of and subtotal.reason is None:
            count, exposure, earned = subtotal.totals
            subtotals.append(subtotal._replace(totals=[count, earned]))
            if exposure > earned:
                subtotals.append(Subtotal(subtotal.cover, cover_after(as_of), [], [0, exposure - earned]))
        else:
            subtotals.append(subtotal)
    return Account.of(subtotals, ("rows", "years"))


def _notes(joined: Joined) -> list[str]:
    spec = joined.spec
    notes = list(joined.policies.notes)
    if not (spec.policies.exposure or spec.policies.start):
        notes.append("[policies] names no exposure and no dates, so each row counts as one year.")
    for ledger in (joined.policies, joined.claims):
        count = ledger.count_unlisted()
        if count:
            notes.append(
                f"The {counted(count, 'row')} of '{ledger.source.name}' that where or as_of leaves out are counted in "
                "the reconciliation, but are too many to list among the rows set aside."
            )
    return notes


def _require_exposure(policies: Ledger, cover: Covered, account: Account) -> None:
    _, years = account.used
    if not years > 0:
        as_of = cover.spec.policies.as_of
        raise DataError(
            f"No row of {policies.source.title} is left with any exposure{cover.under}, so there is nothing to "
            f"{setting(spec='fit', flags='rate')}.",
            f"Check as_of, which is {as_of}." if as_of else "",
            kind="no exposure",
        )


def _claim_headings(covers: Sequence[Covered]) -> tuple[str, ...]:
    has_amounts = any((cover.spec.claims or cover.spec.policies).amount for cover in covers)
    return ("rows", "claims", "amount") if has_amounts else ("rows", "claims")


def _reconciliation(
    cover: Covered, policies: Account, claims: Account, costs: Costs, notes: Sequence[str]
) -> Reconciliation:
    used = costs.used
    if costs.not_positive:
        warn_of_not_positive(cover, used, costs.not_positive)
    if not cover.spec.prices_amounts:
        used = used._replace(amount=used.claims, indexed=used.claims, capped=used.claims)
    return Reconciliation(
        policies,
        claims,
        claimed=used.amount,
        indexed=used.indexed,
        trended=used.indexed,
        capped=used.capped,
        negative=costs.not_positive.indexed if costs.not_positive else 0.0,
        notes=tuple(notes),
    )


def set_aside_table(joined: Joined) -> pd.DataFrame:
    """One table for both files. A user's column that is called as one of the first three gains an underscore."""
    policies = joined.policies
    not_yet_listed = "TRUE"
    if not joined.spec.claims and policies.used != "TRUE":
        # Without a claims file a row's claims and its policy can each be set aside. The row is then listed once.
        not_yet_listed = f"place NOT IN (FROM {policies.places_set_aside()})"
    parts = [policies.rows_set_aside(), joined.claims.rows_set_aside(not_yet_listed)]
    origins = pd.concat([origin.astype(object) for origin, _ in parts], ignore_index=True)
    tables = []
    for _, rows in parts:
        names = list(origins.columns)
        for column in rows.columns:
            names.append(unused_name(str(column), names))
        tables.append(rows.set_axis(names[len(origins.columns) :], axis=1))
    return pd.concat([origins, pd.concat(tables, ignore_index=True)], axis=1)
