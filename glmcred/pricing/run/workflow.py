"""From a spec's inputs to its tariff, and the figures that judge it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from glmcred.errors import warn
from glmcred.pricing.portfolio import leaks
from glmcred.pricing.portfolio.book import Book, open_book
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.portfolio import Measures, Portfolio
from glmcred.pricing.portfolio.reconciliation import Stage, bridge
from glmcred.pricing.run.adjusting import Build, add_fees, adjust, warn_of_broken_rules
from glmcred.pricing.run.balance import PricedCover, price_cover
from glmcred.pricing.run.columns import advising
from glmcred.pricing.run.comparing import compare
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import Models
from glmcred.pricing.run.prior_checks import warn_of_priors
from glmcred.pricing.run.reviewing import drop_one_tables, validations
from glmcred.pricing.run.steps import faults_of, noting_warnings
from glmcred.pricing.run.totals import Rows, rows_of, sample_of
from glmcred.pricing.spec import Spec
from glmcred.review.comparison import RateReview
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Outcome:
    inputs: Inputs
    covers: dict[str, PricedCover]
    tariff: Tariff
    rows: Rows
    measures: Measures
    totals: dict[str, float]
    """Of the premium, and of each of the measures."""
    reconciliation: dict[str, pd.DataFrame]
    set_aside: pd.DataFrame
    checksums: dict[str, str]
    validation: dict[str, Any]
    drop_one: dict[str, pd.DataFrame]
    rate_review: RateReview | None
    warnings: list[str]


def work_out(inputs: Inputs) -> Outcome:
    warnings: list[str] = []
    with noting_warnings(warnings), reading(inputs) as book:
        warn_of_priors(inputs)
        covers = {name: _fit_and_price(models, book.covers[name]) for name, models in inputs.models.items()}
        build = _sum_of_covers(inputs, book, covers)
        with faults_of("tariff"):
            add_fees(build, inputs.price_rules)
            indicated = build.tariff
            adjust(build, inputs.spec, inputs.price_rules)
        for name, cover in covers.items():
            warn_of_broken_rules(build.tariff.cover(name) if name else build.tariff, cover.models.spec)
        build.record("Rate times exposure", build.tariff)
        if inputs.tariffs and not book.in_memory:
            warn(
                "The policies are too many for memory, so the new rates are not compared with the current ones of the "
                "prior. To see that comparison, run the spec on a sample's file too, or name them in [current]."
            )
        checksums = {**inputs.checksums, **book.checksums}
        origins = {f"SHA-256 of {name}": checksum for name, checksum in checksums.items()}
        measures = book.measures
        return Outcome(
            inputs,
            covers,
            replace(build.tariff, provenance=origins),
            build.rows,
            measures,
            {"premium": build.total} | {name: build.rows.total(name) for name in (measures.exposure, measures.count)},
            _reconciliation(book, covers, build.stages),
            book.set_aside,
            checksums,
            drop_one={name: each for cover in covers.values() for name, each in drop_one_tables(cover).items()},
            validation={name: each for cover in covers.values() for name, each in validations(cover).items()},
            rate_review=compare(inputs, book, covers, indicated, build.tariff) if book.in_memory else None,
            warnings=warnings,
        )


@contextmanager
def reading(inputs: Inputs) -> Iterator[Book]:
    """The policies and claims, checked and joined. Nothing is fitted."""
    spec, current, limit = inputs.spec, inputs.current, inputs.price_rules.limit
    others = ModelColumns(numbers=(limit.column,) if limit else ())
    if current is not None:
        others |= ModelColumns(numbers=(current,)) if isinstance(current, str) else _optional_columns(current)
    models = [model for own in spec.by_cover.values() for model in own.models.values()]
    rows_needed = bool(spec.validation) or any(model.select or model.drop_one for model in models)
    columns = {name: each.columns for name, each in inputs.models.items()}
    columns |= {
        name: columns[name] | ModelColumns(numbers=(c.current,)) for name, c in spec.covers.items() if c.current
    }
    with (
        advising((term for each in inputs.models.values() for term in each.terms), limit),
        open_book(spec, inputs.policies, inputs.claims, columns, others=others, rows_needed=rows_needed) as book,
    ):
        yield book


def _optional_columns(tariff: Tariff) -> ModelColumns:
    """A policy that the current tariff cannot rate is left out of the comparison alone."""
    return replace(ModelColumns.of_tariff(tariff), complete={}, positive=())


def _fit_and_price(models: Models, portfolio: Portfolio) -> PricedCover:
    measures, spec = portfolio.measures, models.spec
    rated = [column for term in models.terms for column in term.columns]
    amount = measures.amount if spec.prices_amounts else None
    leaks.warn_of_leaks(sample_of(portfolio.policies, leaks.MOST_ROWS), rated, measures.count, amount)
    fitted = models.fit(portfolio)
    priors = [prior._at_cost() for prior in models.priors.values() if prior]
    tables = [table for each in fitted.values() for table in each.fit._rating_tables]
    tables += [table for prior in priors for table in prior._tables]
    exact = [cover.when for prior in priors for cover in prior._covers if cover.when]
    rows = rows_of(portfolio.policies, _volume(spec, measures), measures, tables, exact)
    return price_cover(models, portfolio, fitted, rows)


def _sum_of_covers(inputs: Inputs, book: Book, covers: Mapping[str, PricedCover]) -> Build:
    spec, limit, first = inputs.spec, inputs.price_rules.limit, next(iter(covers.values()))
    tariff, stages = first.tariff, list(first.stages)
    if spec.covers:
        when = {name: cover.when for name, cover in spec.covers.items() if cover.when}
        tariff = Tariff.from_covers({name: cover.tariff for name, cover in covers.items()}, when=when)
        stages = [Stage("Sum of the covers", sum(cover.stages[-1].total for cover in covers.values()))]
    elif not limit:
        return Build(tariff, first.rows, stages)
    exact = filter(None, [*(cover.when for cover in tariff._covers), limit and limit.column])
    return Build(tariff, rows_of(book.policies, first.rows.volume, book.measures, tariff._tables, exact), stages)


def _volume(spec: Spec, measures: Measures) -> str:
    return measures.count if spec.unit == "a claim" else measures.exposure


def _reconciliation(book: Book, covers: Mapping[str, PricedCover], stages: list[Stage]) -> dict[str, pd.DataFrame]:
    if "" in covers:
        return covers[""].portfolio.reconciliation.tables(stages)
    tables = dict(book.accounts)
    for name, cover in covers.items():
        own = cover.portfolio.reconciliation.tables(cover.stages)
        tables |= {f"{name}: {heading}": table for heading, table in own.items()}
    return tables | {"From covers to premium": bridge(stages)}
