"""From the covers' fits to the tariff that is sold."""

from collections.abc import Mapping
from dataclasses import dataclass

from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.portfolio.reconciliation import Stage
from glmcred.pricing.run.adjusting import Build, change_tables
from glmcred.pricing.run.balance import PricedCover, price_cover
from glmcred.pricing.run.constraint_checks import warn_of_broken_constraints
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import FittedModels
from glmcred.pricing.run.slips import warn_of_slips
from glmcred.pricing.run.steps import faults_of
from glmcred.pricing.run.totals import RatedPolicies, rated_policies
from glmcred.tariff.adjustments import fees_of, limits_of
from glmcred.tariff.core.record import tables_of
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Pricing:
    covers: dict[str, PricedCover]
    indicated: Tariff
    """The sum of the covers and the fees, before any adjustment."""
    tariff: Tariff
    policies: RatedPolicies
    """Those that the premium is measured on."""
    stages: list[Stage]


def price(inputs: Inputs, book: Book, fitted: Mapping[str, FittedModels]) -> Pricing:
    covers = {name: price_cover(models, book.covers[name], fitted[name]) for name, models in inputs.models.items()}
    build = _sum_of_covers(inputs, book, covers)
    with faults_of("tariff"):
        build.adjust(fees_of(inputs.price_rules))
        indicated = build.tariff
        indicated_total = build.total
        change_tables(build, inputs.spec)
        build.adjust(limits_of(inputs.price_rules))
        if inputs.spec.tariff.rebalance:
            total = indicated_total if inputs.spec.tariff.rebalance is True else inputs.spec.tariff.rebalance
            build.record("Base rate rebalanced", build.policies.rebalanced(build.tariff, total))
    for name, cover in covers.items():
        warn_of_broken_constraints(build.tariff.cover(name) if name else build.tariff, cover.models.spec)
    build.record("Rate times exposure", build.tariff)
    warn_of_slips(inputs.spec, covers, indicated_total, build.total)
    return Pricing(covers, indicated, build.tariff, build.policies, build.stages)


def _sum_of_covers(inputs: Inputs, book: Book, covers: Mapping[str, PricedCover]) -> Build:
    limit = inputs.price_rules.limit
    first = next(iter(covers.values()))
    if not inputs.spec.covers and not limit:
        return Build(first.tariff, first.policies, list(first.stages))
    when = inputs.spec.optional_covers
    if inputs.spec.covers:
        tariff = Tariff.from_covers({name: cover.tariff for name, cover in covers.items()}, when=when)
        stages = [Stage("Sum of the covers", sum(cover.stages[-1].total for cover in covers.values()))]
    else:
        tariff = first.tariff
        stages = list(first.stages)
    exact = list(when.values())
    if limit:
        exact.append(limit.column)
    policies = rated_policies(book.policies, first.policies.volume, book.measures, tables_of(tariff), exact)
    return Build(tariff, policies, stages)
