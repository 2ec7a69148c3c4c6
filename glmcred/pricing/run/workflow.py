"""From a spec's inputs to its tariff, and the figures that judge it.

`run` calls four steps, and each can be called alone: `reading` the files, `Models.fit` for each cover, `price` and
`review`. No step changes what an earlier one gave, so one reading serves many fits, and one fit many prices.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from glmcred.errors import pass_on
from glmcred.findings import Finding
from glmcred.pricing.portfolio.book import Book, open_book
from glmcred.pricing.portfolio.reconciliation import bridge
from glmcred.pricing.run.columns import advising
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.pricing import Pricing, price
from glmcred.pricing.run.prior_checks import warn_of_priors
from glmcred.pricing.run.result import Result, Totals
from glmcred.pricing.run.reviewing import Review, review
from glmcred.pricing.run.steps import gathering_findings, model_name


def run(inputs: Inputs) -> Result:
    findings: list[Finding] = []
    with gathering_findings(findings):
        for finding in inputs.findings:
            pass_on(finding)
        with reading(inputs) as book:
            warn_of_priors(inputs)
            fitted = {name: models.fit(book.covers[name]) for name, models in inputs.models.items()}
            pricing = price(inputs, book, fitted)
            return result_of(inputs, book, pricing, review(inputs, book, pricing), findings)


@contextmanager
def reading(inputs: Inputs) -> Iterator[Book]:
    """The policies and claims, checked and joined. Nothing is fitted."""
    terms = [term for models in inputs.models.values() for term in models.terms]
    with (
        advising(terms, inputs.price_rules.limit),
        open_book(
            inputs.spec,
            inputs.policies,
            inputs.claims,
            inputs.columns_by_cover,
            others=inputs.other_columns,
            rows_needed=_needs_single_rows(inputs),
        ) as book,
    ):
        yield book


def _needs_single_rows(inputs: Inputs) -> bool:
    """Validation, selection, drop-one tables and the comparison with current rates go policy by policy."""
    spec = inputs.spec
    if spec.validation or spec.current or any(cover.current for cover in spec.covers.values()):
        return True
    return any(model.select or model.drop_one for own in spec.by_cover.values() for model in own.models.values())


def result_of(inputs: Inputs, book: Book, pricing: Pricing, reviewed: Review, findings: list[Finding]) -> Result:
    checksums = {**inputs.checksums, **book.checksums}
    origins = {f"SHA-256 of {name}": checksum for name, checksum in checksums.items()}
    policies = pricing.policies
    totals = Totals(
        years=policies.total(book.measures.exposure),
        claims=policies.total(book.measures.count),
        mean_rate=pricing.stages[-1].total / policies.total(policies.volume),
    )
    notes = [note for cover in pricing.covers.values() for note in cover.portfolio.reconciliation.notes]
    if policies.note:
        notes.append(policies.note)
    return Result(
        inputs=replace(inputs, policies=None, claims=None),
        fitted={name: cover.fitted for name, cover in pricing.covers.items()},
        tariff=replace(pricing.tariff, provenance=origins),
        model_tariffs={
            model_name(name, section): tariff
            for name, cover in pricing.covers.items()
            for section, tariff in cover.model_tariffs.items()
        },
        policies=policies.frame,
        volume=policies.volume,
        totals=totals,
        reconciliation=_reconciliation(book, pricing),
        set_aside=book.set_aside,
        checksums=checksums,
        review=reviewed,
        notes=list(dict.fromkeys(notes)),
        findings=findings,
    )


def _reconciliation(book: Book, pricing: Pricing) -> dict[str, pd.DataFrame]:
    if "" in pricing.covers:
        return pricing.covers[""].portfolio.reconciliation.tables(pricing.stages)
    tables = dict(book.accounts)
    for name, cover in pricing.covers.items():
        for heading, table in cover.portfolio.reconciliation.tables(cover.stages).items():
            tables[f"{name}: {heading}"] = table
    tables["From covers to premium"] = bridge(pricing.stages)
    return tables
