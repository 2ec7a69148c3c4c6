"""From a cover's fits to the tariff of its cost: the balance, and loadings for claims that the models did not see."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import mul

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.display import readable
from glmcred.errors import DataError, warn
from glmcred.glm.details import FitDetails
from glmcred.glm.terms.combining import traits_of
from glmcred.pricing.level.experience import as_years
from glmcred.pricing.level.guards import warn_if_immature, warn_if_still_growing, warn_of_trend
from glmcred.pricing.level.indication import CostWalk, CoverLevel
from glmcred.pricing.level.projection import Projection
from glmcred.pricing.level.uncertainty import errors_of
from glmcred.pricing.portfolio.periods import date_at
from glmcred.pricing.portfolio.reconciliation import Reconciliation, Stage
from glmcred.pricing.run.controls import warn_of_controls
from glmcred.pricing.run.models import FittedModels, Models
from glmcred.pricing.run.projecting import Experience
from glmcred.pricing.run.totals import RatedPolicies, policies_of_fits
from glmcred.pricing.spec.level import CHAIN_LADDER, FITTED
from glmcred.pricing.spec.sections import LARGE_CLAIMS, NEGATIVE_CLAIMS
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import at_cost, scaled, with_price
from glmcred.tariff.tariff import Tariff

_NOTABLE_IMBALANCE = 0.05
_ANOTHER_UNIT = 4.0


@dataclass(frozen=True, eq=False)
class PricedCover:
    experience: Experience
    fitted: FittedModels
    policies: RatedPolicies
    """Those that were fitted, with their whole exposure."""
    model_tariffs: dict[str, Tariff]
    balance: float
    """The factor at which the models expect the reported claims."""
    level: CoverLevel
    tariff: Tariff
    """With its loadings, and in the end its margins, before the adjustments of the whole tariff."""
    stages: list[Stage]

    @property
    def models(self) -> Models:
        return self.experience.models


def balance_cover(experience: Experience, fitted: FittedModels) -> PricedCover:
    """The tariff that charges the policies their claims. Controls are active for that, unless they are at their mix."""
    models = experience.models
    spec = models.spec
    projection = experience.projection
    claims = experience.reported.reconciliation
    policies = _policies_of(experience, fitted)
    _warn_of_another_unit(models, fitted, policies)

    at_mix = [FitDetails(fit).at_mix for fit in fitted.fits.values()]
    expected = policies.expected_by(experience.period, at_mix).reindex(projection.periods.index, fill_value=0.0)
    rates = divide(expected.to_numpy(), projection.volumes, 0.0)
    balance = projection.balance(rates)
    walk = _walk(projection, claims, balance * expected.to_numpy())

    model_tariffs = {section: fit.tariff() for section, fit in fitted.fits.items()}
    steps = (
        *_history_of(models, projection, model_tariffs),
        f"Balanced to the claims' total of {projection.actual.sum():,.2f}: base rate times {balance:.6g}.",
    )
    tariff = replace(scaled(product_of(model_tariffs.values()), balance), steps=steps)
    if spec.cap:
        tariff = tariff.with_loading(LARGE_CLAIMS, projection.loading)
    if NEGATIVE_CLAIMS in spec.claim_loadings:
        tariff = tariff.with_loading(NEGATIVE_CLAIMS, walk.negative_claims / walk.large_claims)
    stages = _stages(projection, walk, float(expected.sum()))
    if any(traits_of(term).control is True for term in models.terms):
        walk = walk._replace(controls=policies.premium(at_cost(tariff)))
        stages.append(Stage("Control terms held at their base", walk.controls))

    level = CoverLevel(
        projection=projection,
        rates=balance * rates,
        errors=errors_of(projection, rates),
        walk=walk,
        columns_of_time=models.columns_of_time,
        indicated_cost=walk.controls / projection.volumes.sum(),
    )
    cover = PricedCover(experience, fitted, policies, model_tariffs, balance, level, tariff, stages)
    _warn_of_level(cover)
    return cover


def product_of(tariffs: Iterable[Tariff]) -> Tariff:
    """Fees, limits and minimums belong to the whole tariff, and are left out."""
    return reduce(mul, (with_price(tariff, PriceRules()) for tariff in tariffs))


def _policies_of(experience: Experience, fitted: FittedModels) -> RatedPolicies:
    portfolio = experience.reported
    measures = portfolio.measures
    volume = measures.count if experience.models.spec.unit == "a claim" else measures.exposure
    exact = [experience.period] if experience.period else []
    return policies_of_fits(portfolio.policies, volume, measures, fitted.fits.values(), exact)


def _walk(projection: Projection, claims: Reconciliation, expected: Floats) -> CostWalk:
    """`expected` is each period's capped cost at the future level, and so adds up to the claims once it is weighted."""
    spec = projection.spec
    capped = float(projection.actual.sum())
    trended = float(projection.reported.uncapped.sum()) if spec.prices_amounts else capped
    future = float(expected.sum())
    loaded = future * projection.loading
    net = loaded
    if NEGATIVE_CLAIMS in spec.claim_loadings:
        net = loaded * (1 + claims.negative / trended)
        if net <= 0:
            raise DataError("The negative claims outweigh all others, so no rate is left.", "Remove net_negative.")
    return CostWalk(
        reported=claims.claimed,
        index=claims.indexed,
        severity_trend=trended,
        capping=capped,
        development=float(expected @ (1 / projection.frequency_factors)),
        frequency_trend=future,
        large_claims=loaded,
        negative_claims=net,
        controls=net,
    )


def _stages(projection: Projection, walk: CostWalk, fitted: float) -> list[Stage]:
    spec = projection.spec
    trend = projection.trend
    stages = [Stage("Claims used", walk.reported)]
    if spec.index:
        stages.append(Stage(f"Indexed by '{spec.index.column}'", walk.index))
    if trend.severity:
        stages.append(Stage(f"Severity trend of {trend.severity:.1%} a year", walk.severity_trend))
    if spec.cap:
        stages.append(Stage(f"Capped at {spec.cap:,.10g}", walk.capping))
    if projection.level.development:
        stages.append(Stage("Developed", walk.development))
    if trend.frequency:
        stages.append(Stage(f"Frequency trend of {trend.frequency:.1%} a year", walk.frequency_trend))
    stages.append(Stage("Fitted by the models", fitted))
    stages.append(Stage("Base rate balanced", walk.frequency_trend))
    if spec.cap:
        stages.append(Stage("Large-claim loading", walk.large_claims))
    if NEGATIVE_CLAIMS in spec.claim_loadings:
        stages.append(Stage("Negative claims netted off", walk.negative_claims))
    return stages


def _history_of(models: Models, projection: Projection, model_tariffs: Mapping[str, Tariff]) -> list[str]:
    """The tariff's steps before the balance: the priors', the claims' preparation, and the fits."""
    spec = models.spec
    steps = [sentence for prior in models.priors.values() for sentence in prior.steps]
    if spec.index:
        factors = ", ".join(f"{period}: {factor:g}" for period, factor in spec.index.factors.items())
        steps.append(f"Indexed the claim amounts by '{spec.index.column}' ({factors}).")
    if projection.level.trend is not None:
        steps.append(_trend_in_words(projection))
    if spec.cap and spec.claims:
        steps.append(f"Capped single claims at {spec.cap:,.10g}.")
    elif spec.cap:
        steps.append(f"Capped each row at {spec.cap:,.10g} a claim.")
    if projection.level.development:
        steps.append(_development_in_words(projection))
    for section, tariff in model_tariffs.items():
        inherited = len(models.priors[section].steps) if section in models.priors else 0
        steps += tariff.steps[inherited:]
    return steps


def _trend_in_words(projection: Projection) -> str:
    rates = []
    for part, setting in projection.spec.trends.items():
        origin = " (fitted)" if setting == FITTED else ""
        rates.append(f"{part} by {getattr(projection.trend, part):+.2%}{origin}")
    return f"Trended the claims to {date_at(projection.trend.time)}: {' and '.join(rates)} a year."


def _development_in_words(projection: Projection) -> str:
    method = "the chain ladder" if projection.level.development == CHAIN_LADDER else "given factors"
    measures = {"counts": projection.development.counts}
    if projection.spec.prices_amounts:
        measures["amounts"] = projection.development.capped
    lists = []
    for name, factors in measures.items():
        by_period = zip(projection.periods.index, factors, strict=True)
        lists.append(f"{name} {', '.join(f'{period}: {factor:.4g}' for period, factor in by_period)}")
    return f"Developed the claims by {method} ({'; '.join(lists)})."


def _warn_of_another_unit(models: Models, fitted: FittedModels, policies: RatedPolicies) -> None:
    """The fit mends the level of a prior that rates something else, and would keep its relativities in silence."""
    for section, prior in models.priors.items():
        level = policies.expected_claims([fitted.fits[section]]) / policies.premium(at_cost(prior))
        if not 1 / _ANOTHER_UNIT < level < _ANOTHER_UNIT:
            warn(
                f"The rates of [{section}] are {readable(level, 3)} times those of its prior.",
                "Check that the prior rates the same thing: a whole tariff in money belongs to [pure_premium], "
                "frequency.json to [frequency], and severity.json to [severity].",
                kind="prior in another unit",
            )


def _warn_of_level(cover: PricedCover) -> None:
    projection = cover.level.projection
    money = cover.level.walk.frequency_trend if projection.spec.prices_amounts else None
    if abs(cover.balance - 1) > _NOTABLE_IMBALANCE:
        warn(
            f"The models' total is {1 / cover.balance - 1:+.1%} off that of the claims.",
            "The base rate makes up for it, but so large a gap suggests that they fit badly, or that large claims "
            "need a cap.",
            kind="imbalance",
            money=None if money is None else money * (1 / cover.balance - 1),
        )
    warn_of_controls(cover.fitted.fits, money=money)
    year = cover.experience.period or _control_of_years(cover)
    if year and not projection.is_developed:
        warn_if_immature(projection, _claims_by_year(cover, year))
    warn_if_still_growing(projection)
    warn_of_trend(projection, cover.level.errors)


def _control_of_years(cover: PricedCover) -> str | None:
    """For a spec without dates, the column of a control term whose values are a few years."""
    for term in cover.models.terms:
        if traits_of(term).control:
            years = as_years(pd.Index(cover.policies.frame[term.name].unique()))
            if not np.isnan(years).any() and np.ptp(years) < 15:
                return term.name
    return None


def _claims_by_year(cover: PricedCover, year: str) -> pd.DataFrame:
    """As `warn_if_immature` takes them. An index develops the amounts alone, so beside one the counts say nothing."""
    spec = cover.models.spec
    policies = cover.policies
    measures = cover.experience.reported.measures
    table = pd.DataFrame({"amount": policies.total_by(year, measures.amount)})
    if spec.frequency and not spec.index:
        table["number"] = policies.total_by(year, measures.count)
        table["expected number"] = policies.expected_by(year, [cover.model_tariffs["frequency"]])
    if spec.prices_amounts:
        table["expected amount"] = policies.expected_by(year, list(cover.model_tariffs.values()))
    return table.set_axis(as_years(table.index).astype(np.int64)).sort_index()
