"""The factors on the base rates that come from outside the claims: credibility, selected changes and a given total."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from glmcred.arrays import Bools, Floats
from glmcred.errors import DataError, ModelError, counted
from glmcred.pricing.level.indication import CoverLevel
from glmcred.pricing.level.uncertainty import credibility_of
from glmcred.pricing.run.adjusting import Build
from glmcred.pricing.run.current import CurrentRates
from glmcred.pricing.spec import Spec
from glmcred.tariff.adjustments import Rescale, apply_all
from glmcred.tariff.core.record import TREND, at_cost, covers_of, price_of
from glmcred.tariff.rating.sources import source_of


def with_credibility(level: CoverLevel, current: CurrentRates, name: str) -> CoverLevel:
    """A cover's level with its weight Z, and the complement: the current rates' cost, trended to the new ones' date."""
    cover = current.covers[name]
    projection = level.projection
    setting = projection.level.credibility
    if setting is False:
        return level
    section = projection.spec.tariff
    yearly = section.trend.rate if section.trend else projection.trend.rate
    years = current.years_old(name)
    costs = current.cost_of(name) * (1 + yearly) ** (1 if years is None else years)
    # The two are compared on the policies that have both, and a trend that is a margin is in both.
    renews = _renewals(costs, "credibility")
    indicated = source_of(at_cost(cover.tariff, [TREND])).rates(current.policies.frame[renews])
    volumes = current.policies.volumes[renews]
    complement = level.indicated_cost * float(volumes @ costs[renews] / (volumes @ indicated))
    weight = credibility_of(projection) if setting is True else float(setting)
    return replace(level, credibility=weight, complement=complement, complement_has_date=years is not None)


def select_changes_of_covers(build: Build, spec: Spec, current: CurrentRates) -> None:
    """Each cover with a `change` of its own brings its current premium times 1 + change, before fees and limits."""
    for name, cover in spec.covers.items():
        if cover.change is None:
            continue
        rates = current.of_cover(name)
        if rates is None:
            raise ModelError(
                f"The cover '{name}' has a change, but no current rates of its own.",
                "Give it current, the column with its premium, or name a tariff with that cover in [current].",
                kind="no current rate",
            )
        renews = _renewals(rates, f"the change of '{name}'")
        volumes = current.policies.volumes[renews]
        new = source_of(build.tariff.cover(name)).rates(current.policies.frame[renews])
        factor = (1 + cover.change) * float(volumes @ rates[renews] / (volumes @ new))
        rescale = Rescale(factor, f"Selected a change of {cover.change:+.2%}", name)
        build.record(f"Change of {cover.change:+.1%} selected for '{name}'", rescale.apply(build.tariff))


def meet_target(build: Build, spec: Spec, current: CurrentRates, indicated: float) -> None:
    """The whole tariff's `change` or `rebalance`, through its fees and limits. Covers with their own change stay."""
    section = spec.tariff
    held = [name for name, cover in spec.covers.items() if cover.change is not None]
    if section.change is not None:
        if current.whole is None:
            raise ModelError(
                "change needs the current rate of the whole policy, and only some covers have one.",
                "Name it in [current], or give every cover its current.",
                kind="no current rate",
            )
        renews = _renewals(current.whole * (source_of(build.tariff).rates(current.policies.frame) > 0), "change")
        volumes = current.policies.volumes * renews
        total = (1 + section.change) * float(volumes @ current.whole)
        reason = f"Selected a change of {section.change:+.2%} on {counted(int(renews.sum()), 'row')}"
        _scale_to(build, total, volumes, held, reason, f"Change of {section.change:+.1%} selected")
    elif section.rebalance:
        total = indicated if section.rebalance is True else section.rebalance
        if held:
            reason = f"Rebalanced to a total of {total:,.2f}"
            _scale_to(build, total, build.policies.volumes, held, reason, "Base rate rebalanced")
        else:
            build.record("Base rate rebalanced", build.policies.rebalanced(build.tariff, total))


def _scale_to(build: Build, total: float, volumes: Floats, held: Collection[str], reason: str, title: str) -> None:
    """Scale the covers that are not `held`, so that the policies pay the total for these volumes."""
    frame = build.policies.frame
    rules = price_of(build.tariff)
    fixed = np.zeros(len(frame))
    free = np.zeros(len(frame))
    for cover in covers_of(build.tariff):
        if cover.name in held:
            fixed += cover.rate(frame)
        else:
            free += cover.rate(frame)

    def paid(factor: float) -> float:
        return float(volumes @ rules.apply(fixed + factor * free, frame))

    of_held = float(volumes @ fixed)
    if held and of_held >= total:
        raise ModelError(
            f"The covers with a change of their own already bring {of_held:,.2f}, and the total is {total:,.2f}.",
            "Choose other changes.",
        )
    factor = rules.factor_for(total, paid) if rules else (total - of_held) / float(volumes @ free)
    names = [name for name in build.tariff.covers if name not in held] if held else [None]
    build.record(title, apply_all([Rescale(factor, reason, name) for name in names], build.tariff))


def _renewals(rates: Floats, purpose: str) -> Bools:
    """The policies that have a current rate."""
    renews = rates > 0
    if not renews.any():
        raise DataError(
            f"No policy has a current rate above 0, which {purpose} needs.",
            "Check the current rates.",
            kind="no current rate",
        )
    return renews
