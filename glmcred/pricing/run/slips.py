"""Figures of a spec that are valid, but look like a share typed for a factor, or a percentage for a share."""

from collections.abc import Mapping

from glmcred.display import readable
from glmcred.errors import warn
from glmcred.pricing.run.balance import PricedCover
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.level import GivenDevelopment

_KIND = "likely slip"
_LEAST_FACTOR = 0.5
_GREATEST_FACTOR = 3.0
_LEAST_DEVELOPMENT = 0.85
_LEAST_MEAN_CLAIM = 200.0
_STEEPEST_TREND = 0.3
_MOST_YEARS_OF_TREND = 6.0
_GREATEST_RELATIVITY = 20.0


def warn_of_slips(spec: Spec, covers: Mapping[str, PricedCover], indicated: float, charged: float) -> None:
    """`indicated` and `charged` are the premium before and after the adjustments."""
    premiums = {name: cover.stages[-1].total for name, cover in covers.items()}
    for name, cover in covers.items():
        own = cover.models.spec
        # A cover that takes the spec's figure repeats the warning word for word, so that it is shown once.
        money = premiums[name] if spec.prices_amounts else None
        _warn_of_loadings(own, money)
        _warn_of_trend(own, money)
        _warn_of_level(own, money)
        _warn_of_index(own, money)
        _warn_of_low_cap(cover, money)
    _warn_of_amounts_below_1(spec)
    _warn_of_relativities(spec)
    if not _is_usual(charged / indicated):
        warn(
            f"The adjustments of [tariff] take the premium from {indicated:,.2f} to {charged:,.2f}.",
            "The reconciliation shows which. A figure in rebalance is the whole premium, a minimum is for one year, "
            "and a relativity is a factor, such as 1.25 for 25% more.",
            kind=_KIND,
            money=charged - indicated if spec.prices_amounts else None,
        )


def _is_usual(factor: float) -> bool:
    return _LEAST_FACTOR < factor < _GREATEST_FACTOR


def _warn_of_loadings(spec: Spec, money: float | None) -> None:
    for name, factor in spec.tariff.loadings.items():
        # A tariff of frequencies may be turned into money by a loading.
        is_mean_claim = not spec.prices_amounts and factor >= _LEAST_MEAN_CLAIM
        if not (_is_usual(factor) or is_mean_claim):
            warn(
                f"The loading '{name}' multiplies every rate by {factor:g}.",
                "If it is a share or a percentage, write the factor: 25% on top is 1.25.",
                kind=_KIND,
                money=money,
            )


def _warn_of_trend(spec: Spec, money: float | None) -> None:
    trend = spec.tariff.trend
    if trend and (abs(trend.rate) >= _STEEPEST_TREND or abs(trend.years) >= _MOST_YEARS_OF_TREND):
        warn(
            f"A trend of {100 * trend.rate:g}% a year for {trend.years:g} years multiplies every rate by "
            f"{readable((1 + trend.rate) ** trend.years, 3)}.",
            "Check both figures: 3% for 18 months is { rate = 0.03, years = 1.5 }.",
            kind=_KIND,
            money=money,
        )


def _warn_of_level(spec: Spec, money: float | None) -> None:
    if spec.level is None:
        return
    doubts = [
        (f"The trend in {part} is {rate:.0%} a year.", "It is a share: 3% is 0.03.")
        for part, rate in spec.trends.items()
        if not isinstance(rate, str) and abs(rate) >= _STEEPEST_TREND
    ]
    if spec.level.large_claims and spec.level.large_claims >= _GREATEST_FACTOR:
        doubts.append((f"The large-claim loading is {spec.level.large_claims:g}.", "It is a factor: 18% is 1.18."))
    if isinstance(spec.level.development, GivenDevelopment):
        given = spec.level.development
        for year, factor in [*given.counts.items(), *(given.amounts or {}).items()]:
            if not _LEAST_DEVELOPMENT < factor < _GREATEST_RELATIVITY:
                remedy = "It takes what is reported to the ultimate: a year that is 80% reported has 1.25."
                doubts.append((f"The development of {year} is {factor:g}.", remedy))
    for problem, remedy in doubts:
        warn(problem, remedy, kind=_KIND, money=money)


def _warn_of_index(spec: Spec, money: float | None) -> None:
    """Young years of a slow cover, and old years under high inflation, rightly have factors of several."""
    if spec.index is None:
        return
    factors = spec.index.factors
    unusual = [period for period, factor in factors.items() if not _LEAST_FACTOR < factor < _GREATEST_RELATIVITY]
    if unusual:
        warn(
            f"[index] multiplies the amounts of {unusual[0]} by {factors[unusual[0]]:g}.",
            "Its figures are factors: 3% more is 1.03. From a price index, divide the latest level by each period's.",
            kind=_KIND,
            column=spec.index.column,
            money=money,
        )


def _warn_of_low_cap(cover: PricedCover, money: float | None) -> None:
    cap = cover.models.spec.cap
    totals = cover.level.walk
    if cap and totals.capping < totals.severity_trend / 10:
        warn(
            f"The cap of {cap:,.10g} leaves {totals.capping / totals.severity_trend:.1%} of the amounts to the models.",
            "It is an amount in the claims' own currency and unit, and no quantile.",
            kind=_KIND,
            money=money,
        )


def _warn_of_amounts_below_1(spec: Spec) -> None:
    amounts = {f"fee '{name}'": amount for name, amount in spec.tariff.fees.items()}
    if spec.level and spec.level.expenses:
        amounts["fixed expense"] = spec.level.expenses.fixed
    amounts["minimum"] = spec.tariff.minimum or 0.0
    for name, amount in amounts.items():
        if spec.prices_amounts and 0 < amount < 1:
            warn(
                f"The {name} is {amount:g} a year.",
                "It is an amount of money. A share of the rate belongs in loadings, as a factor such as 1.05.",
                kind=_KIND,
            )


def _warn_of_relativities(spec: Spec) -> None:
    typed = [(name, entry.arguments.get("fixed") or {}) for name, entry in spec.entries_in_use.items()]
    typed += [(name, {"lower": cap.lower or 1, "upper": cap.upper or 1}) for name, cap in spec.tariff.cap.items()]
    typed += spec.tariff.override.items()
    for cover in spec.covers.values():
        typed += cover.override.items()
    for name, relativities in typed:
        greatest = max(relativities.values(), default=1)
        if greatest >= _GREATEST_RELATIVITY:
            warn(
                f"The spec gives '{name}' a relativity of {greatest:g}.",
                f"If that is a percentage, write {greatest / 100:g}.",
                kind=_KIND,
                column=spec.column_of(name),
            )
