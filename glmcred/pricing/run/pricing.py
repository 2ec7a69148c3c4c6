"""From the covers' fits to the tariff that is sold."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import pandas as pd

from glmcred.data.status import Status
from glmcred.errors import DataError
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.portfolio.in_force import InForce
from glmcred.pricing.portfolio.portfolio import unused_name
from glmcred.pricing.portfolio.reconciliation import Stage
from glmcred.pricing.run.adjusting import Build, add_margins, change_tables
from glmcred.pricing.run.balance import PricedCover, balance_cover
from glmcred.pricing.run.constraint_checks import warn_of_broken_constraints
from glmcred.pricing.run.current import CurrentRates
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import FittedModels
from glmcred.pricing.run.projecting import Experience
from glmcred.pricing.run.slips import warn_of_slips
from glmcred.pricing.run.steps import faults_of, section_name, step
from glmcred.pricing.run.targets import meet_target, select_changes_of_covers, with_credibility
from glmcred.pricing.run.totals import RatedPolicies, rated_policies
from glmcred.tariff.adjustments import Rescale, fees_of, limits_of
from glmcred.tariff.core.cover import has_cover
from glmcred.tariff.core.record import at_cost, tables_of
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Pricing:
    covers: dict[str, PricedCover]
    indicated: Tariff
    """The sum of the covers and the fees, before any adjustment."""
    tariff: Tariff
    policies: RatedPolicies
    """Those that the premium is measured on: the book in force, or else the policies that were fitted."""
    in_force: InForce | None
    stages: list[Stage]


def price(
    inputs: Inputs,
    book: Book,
    experience: Mapping[str, Experience],
    fitted: Mapping[str, FittedModels],
    in_force: InForce | None = None,
) -> Pricing:
    spec = inputs.spec
    on_book = None if in_force is None else _for_a_year(in_force.policies)
    covers = {}
    for name, each in experience.items():
        with step(f"Balancing the {each.models.in_words('tariff')}", name):
            covers[name] = _with_margins(balance_cover(each, fitted[name]), inputs, on_book)
    policies = on_book or _all_policies(inputs, book, covers)
    current = CurrentRates(inputs, covers, policies)
    covers = {name: _with_credibility(cover, current) for name, cover in covers.items()}

    build = _sum_of_covers(inputs, covers, policies)
    with faults_of("tariff"):
        build.adjust(fees_of(inputs.price_rules))
        indicated = build.tariff
        indicated_total = build.total
        change_tables(build, spec)
        select_changes_of_covers(build, spec, current)
        build.adjust(limits_of(inputs.price_rules))
        meet_target(build, spec, current, indicated_total)
    for name, cover in covers.items():
        warn_of_broken_constraints(build.tariff.cover(name) if name else build.tariff, cover.models.spec)
    build.record("Rate times exposure", build.tariff)
    warn_of_slips(spec, covers, indicated_total, build.total)
    return Pricing(covers, indicated, build.tariff, policies, in_force, build.stages)


def _for_a_year(in_force: pd.DataFrame) -> RatedPolicies:
    years = unused_name("years", in_force.columns)
    return RatedPolicies(in_force.assign(**{years: 1.0}), years)


def _with_margins(cover: PricedCover, inputs: Inputs, in_force: RatedPolicies | None) -> PricedCover:
    """The cover with its margins, and with its cost measured on the book in force, if there is one."""
    build = Build(cover.tariff, cover.policies, list(cover.stages))
    level = cover.level
    if in_force is not None:
        with faults_of("current"), _advising_of_new_levels():
            build.policies = _with_cover(in_force, inputs.spec.optional_covers.get(cover.models.cover))
            build.record("On the book in force", build.tariff, build.policies.premium(at_cost(build.tariff)))
        level = replace(level, indicated_cost=build.total / len(build.policies.frame))
    cost = build.total
    with faults_of("tariff"):
        add_margins(build, cover.models.spec.tariff)
    return replace(cover, level=replace(level, margins=build.total / cost), tariff=build.tariff, stages=build.stages)


@contextmanager
def _advising_of_new_levels() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        remedy = (
            "No policy that was fitted has it. Correct the file of the policies in force; or give the term "
            "shrink = true, which rates a new level at the collective."
        )
        unseen = Status.UNSEEN.value
        advised = [replace(each, remedy=remedy) if each.kind == unseen else each for each in error.findings]
        raise DataError.of(advised, error.heading) from None


def _with_cover(in_force: RatedPolicies, when: str | None) -> RatedPolicies:
    if when is None:
        return in_force
    covered = in_force.frame[has_cover(in_force.frame, when)]
    if covered.empty:
        raise DataError(
            f"No policy in force has the cover that '{when}' stands for.", "Check that column.", column=when
        )
    return replace(in_force, frame=covered)


def _with_credibility(cover: PricedCover, current: CurrentRates) -> PricedCover:
    name = cover.models.cover
    with faults_of(section_name(name, "level")):
        level = with_credibility(cover.level, current, name)
    level = replace(level, earlier_loading=current.large_claims_of(name))
    if level.credibility == 1:
        return replace(cover, level=level)
    factor = level.cost / level.indicated_cost
    reason = f"Gave the claims a credibility of {level.credibility:.4g} against the current rates' cost"
    stage = Stage(f"Credibility of {level.credibility:.0%}", cover.stages[-1].total * factor)
    return replace(
        cover, level=level, tariff=Rescale(factor, reason).apply(cover.tariff), stages=[*cover.stages, stage]
    )


def _all_policies(inputs: Inputs, book: Book, covers: Mapping[str, PricedCover]) -> RatedPolicies:
    """The policies that were fitted, with what all covers and the limit on change read."""
    limit = inputs.price_rules.limit
    first = next(iter(covers.values())).policies
    if not inputs.spec.covers and not limit:
        return first
    exact = list(inputs.spec.optional_covers.values())
    if limit:
        exact.append(limit.column)
    tables = [table for cover in covers.values() for table in tables_of(cover.tariff)]
    return rated_policies(book.policies, first.volume, book.measures, tables, exact)


def _sum_of_covers(inputs: Inputs, covers: Mapping[str, PricedCover], policies: RatedPolicies) -> Build:
    if not inputs.spec.covers:
        return Build(covers[""].tariff, policies, list(covers[""].stages))
    tariff = Tariff.from_covers({name: each.tariff for name, each in covers.items()}, when=inputs.spec.optional_covers)
    return Build(tariff, policies, [Stage("Sum of the covers", sum(each.stages[-1].total for each in covers.values()))])
