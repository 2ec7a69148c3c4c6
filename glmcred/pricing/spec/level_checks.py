"""The faults that lie between [level], the selected changes and the rest of a spec."""

from collections.abc import Iterator

from glmcred.pricing.spec.level import CHAIN_LADDER, EXPENSES, FITTED, FIXED_EXPENSES, GivenDevelopment, RateLevel
from glmcred.pricing.spec.sections import Spec
from glmcred.tariff.core.record import TREND


def faults_of_one_level(spec: Spec) -> Iterator[str]:
    """Of one cover's own spec."""
    if spec.level is not None:
        yield from _lacking_dates(spec, spec.level)
        yield from _counted_twice(spec, spec.level)
        yield from _not_priced(spec, spec.level)


def _lacking_dates(spec: Spec, level: RateLevel) -> Iterator[str]:
    policies = spec.policies
    if (level.development or level.trend is not None) and not (policies.start or policies.year):
        yield "[level] develops and trends the claims year by year, so [policies] needs start and end, or year."
    if level.trend is not None and level.effective is None:
        yield "[level] trend needs effective: the day from which the new rates are sold, such as 2026-04-01."
    if level.development != CHAIN_LADDER:
        return
    if not (spec.claims and spec.claims.date and (spec.claims.reported or spec.claims.booked)):
        yield (
            "The chain ladder needs date in [claims], and reported, booked or both: the columns with the days on "
            "which each claim was reported and each amount was booked."
        )
    if policies.as_of is None:
        yield "The chain ladder needs as_of in [policies]: the last day of the data, such as 2025-12-31."


def _counted_twice(spec: Spec, level: RateLevel) -> Iterator[str]:
    if spec.index and level.trend is not None:
        yield "[index] and the trend of [level] both raise the amounts, so inflation would count twice. Keep one."
    if spec.index and level.development:
        yield (
            "[index] may hold development, which [level] would count twice. Take it out, and give the inflation as "
            "trend in [level]."
        )
    if level.trend is not None and TREND in spec.tariff.margins:
        yield "[tariff] has a trend, and so has [level], so it would count twice. Keep one."
    if level.expenses is None:
        return
    for name in spec.tariff.loadings:
        if name.casefold() == EXPENSES or (name.casefold() == "profit" and level.expenses.profit):
            yield f"The loading '{name}' and the expenses of [level] would charge the same thing twice. Keep one."
    if FIXED_EXPENSES in spec.tariff.fees:
        yield f"The fee '{FIXED_EXPENSES}' and the expenses of [level] would charge the same thing twice. Keep one."


def _not_priced(spec: Spec, level: RateLevel) -> Iterator[str]:
    trends = spec.trends
    gives_amounts = isinstance(level.development, GivenDevelopment) and level.development.amounts
    if not spec.prices_amounts and (trends["severity"] or gives_amounts or level.expenses):
        yield "[level] has expenses, or a trend or development of amounts, which no model prices. Add [severity]."
    if spec.unit == "a claim" and trends["frequency"]:
        yield "[level] has a trend in frequency, which no model prices. Add [frequency]."
    if spec.pure_premium and trends["frequency"] == FITTED and trends["severity"] != FITTED:
        yield "[pure_premium] cannot tell a trend in frequency from the rest. Give it as a figure, or fit both."


def faults_between_levels(spec: Spec) -> Iterator[str]:
    """Of the whole spec."""
    own_specs = spec.by_cover
    if spec.level and spec.level.large_claims and not any(own.cap for own in own_specs.values()):
        yield "[level] large_claims is the loading for what lies above a cap, and there is none. Give cap."
    shared_fixed = spec.level.expenses.fixed if spec.level and spec.level.expenses else 0
    for name, cover in spec.covers.items():
        level = own_specs[name].level
        if cover.level and cover.level.large_claims and not own_specs[name].cap:
            yield f"[covers.{name}] level.large_claims is the loading for what lies above a cap, and there is none."
        if level and level.expenses and level.expenses.fixed != shared_fixed:
            yield f"[covers.{name}] has fixed expenses, but a policy pays those once. Give them in [level]."
        if level and level.expenses and not 0 < 1 - level.expenses.variable - level.expenses.profit < 2:
            yield f"[covers.{name}] has expenses and profit that take 100% of the premium or more."
    if spec.current and spec.current.policies and spec.unit == "a claim":
        yield "[current] policies each count a year, and these rates are for a claim. Add [frequency]."
    yield from _in_changes(spec)


def _in_changes(spec: Spec) -> Iterator[str]:
    section = spec.tariff
    selected = [cover.change is not None for cover in spec.covers.values()]
    if section.change is not None and section.rebalance:
        yield "[tariff] change and rebalance both set the total. Keep one."
    if selected and all(selected) and (section.change is not None or section.rebalance):
        yield "Every cover has a change of its own, so none is left to meet the total of [tariff]. Leave one out."
    if _has_current_rates(spec):
        return
    if section.change is not None or any(selected):
        yield "change is measured from the current rates, and there are none. Name their file or column in [current]."
    if any(own.level and own.level.credibility is not False for own in spec.by_cover.values()):
        yield "[level] credibility weighs the claims against the current rates. Name their file or column in [current]."


def _has_current_rates(spec: Spec) -> bool:
    if spec.current and (spec.current.file or spec.current.column):
        return True
    if any(cover.current for cover in spec.covers.values()):
        return True
    return any(model.prior for own in spec.by_cover.values() for model in own.models.values())
