"""From a cover's fits to its tariff: the balance, and the loadings for the claims that the models did not see."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import mul

from glmcred.display import readable
from glmcred.errors import DataError, warn
from glmcred.glm.details import FitDetails
from glmcred.pricing.portfolio.portfolio import Portfolio
from glmcred.pricing.portfolio.reconciliation import Reconciliation, Stage
from glmcred.pricing.run.adjusting import Build, add_margins
from glmcred.pricing.run.controls import warn_of_controls
from glmcred.pricing.run.models import FittedModels, Models
from glmcred.pricing.run.steps import faults_of, step
from glmcred.pricing.run.totals import RatedPolicies, rated_policies
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import LARGE_CLAIMS, NEGATIVE_CLAIMS
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import at_cost, covers_of, scaled, tables_of, with_price
from glmcred.tariff.tariff import Tariff

_NOTABLE_IMBALANCE = 0.05
_ANOTHER_UNIT = 4.0


@dataclass(frozen=True, eq=False)
class PricedCover:
    portfolio: Portfolio
    policies: RatedPolicies
    fitted: FittedModels
    model_tariffs: dict[str, Tariff]
    balance: float
    """The factor that brings the models' total to that of the capped claims."""
    tariff: Tariff
    """With its loadings and margins, before the adjustments of the whole tariff."""
    stages: list[Stage]

    @property
    def models(self) -> Models:
        return self.fitted.models


def price_cover(models: Models, portfolio: Portfolio, fitted: FittedModels) -> PricedCover:
    """The tariff that charges the portfolio its claims: control terms are active for that, and held afterwards."""
    spec = models.spec
    claims = portfolio.reconciliation
    with step(f"Balancing the {models.in_words('tariff')}", models.cover):
        policies = _policies_of(models, portfolio, fitted)
        _warn_of_another_unit(models, fitted, policies)
        expected = policies.expected_claims([FitDetails(fit).at_mix for fit in fitted.fits.values()])
        balance = claims.capped / expected
        _warn_of_imbalance(spec, claims.capped, expected)
        warn_of_controls(fitted.fits, money=claims.capped if spec.prices_amounts else None)

        model_tariffs = {section: fit.tariff() for section, fit in fitted.fits.items()}
        steps = (
            *_history_of(models, model_tariffs),
            f"Balanced to the claims' total of {claims.capped:,.2f}: base rate times {balance:.6g}.",
        )
        balanced = replace(scaled(product_of(model_tariffs.values()), balance), steps=steps)
        build = Build(balanced, policies, _stages_to_balance(spec, claims, expected))
        _add_claim_loadings(build, spec, claims)
        if any(entry.arguments.get("control") is True for entry in spec.entries_in_use.values()):
            build.stages.append(Stage("Control terms held at their base", policies.premium(at_cost(build.tariff))))
        with faults_of("tariff"):
            add_margins(build, spec.tariff)
    fitted = replace(fitted, models=models)
    return PricedCover(portfolio, policies, fitted, model_tariffs, balance, build.tariff, build.stages)


def product_of(tariffs: Iterable[Tariff]) -> Tariff:
    """Fees, limits and minimums belong to the whole tariff, and are left out."""
    return reduce(mul, (with_price(tariff, PriceRules()) for tariff in tariffs))


def _policies_of(models: Models, portfolio: Portfolio, fitted: FittedModels) -> RatedPolicies:
    measures = portfolio.measures
    volume = measures.count if models.spec.unit == "a claim" else measures.exposure
    tables = [table for fit in fitted.fits.values() for table in FitDetails(fit).rating_tables]
    exact = []
    for prior in models.priors.values():
        tables += tables_of(prior)
        exact += [cover.when for cover in covers_of(prior) if cover.when]
    return rated_policies(portfolio.policies, volume, measures, tables, exact)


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


def _warn_of_imbalance(spec: Spec, actual: float, expected: float) -> None:
    if abs(actual / expected - 1) > _NOTABLE_IMBALANCE:
        warn(
            f"The models' total is {expected / actual - 1:+.1%} off that of the claims.",
            "The base rate makes up for it, but so large a gap suggests that they fit badly, or that large claims "
            "need a cap.",
            kind="imbalance",
            money=expected - actual if spec.prices_amounts else None,
        )


def _history_of(models: Models, model_tariffs: Mapping[str, Tariff]) -> list[str]:
    """The tariff's steps before the balance: the priors', the claims' preparation, and the fits."""
    spec = models.spec
    steps = [sentence for prior in models.priors.values() for sentence in prior.steps]
    if spec.index:
        factors = ", ".join(f"{period}: {factor:g}" for period, factor in spec.index.factors.items())
        steps.append(f"Indexed the claim amounts by '{spec.index.column}' ({factors}).")
    if spec.cap and spec.claims:
        steps.append(f"Capped single claims at {spec.cap:,.10g}.")
    elif spec.cap:
        steps.append(f"Capped each row at {spec.cap:,.10g} a claim.")
    for section, tariff in model_tariffs.items():
        inherited = len(models.priors[section].steps) if section in models.priors else 0
        steps += tariff.steps[inherited:]
    return steps


def _stages_to_balance(spec: Spec, claims: Reconciliation, expected: float) -> list[Stage]:
    stages = [Stage("Claims used", claims.claimed)]
    if spec.index:
        stages.append(Stage(f"Indexed by '{spec.index.column}'", claims.indexed))
    if spec.cap:
        stages.append(Stage(f"Capped at {spec.cap:,.10g}", claims.capped))
    stages.append(Stage("Fitted by the models", expected))
    stages.append(Stage("Base rate balanced", claims.capped))
    return stages


def _add_claim_loadings(build: Build, spec: Spec, claims: Reconciliation) -> None:
    if spec.cap:
        loaded = build.tariff.with_loading(LARGE_CLAIMS, claims.indexed / claims.capped)
        build.record("Large-claim loading", loaded, claims.indexed)
    if spec.claims and spec.claims.net_negative:
        net = claims.indexed + claims.negative
        if net <= 0:
            raise DataError("The negative claims outweigh all others, so no rate is left.", "Remove net_negative.")
        loaded = build.tariff.with_loading(NEGATIVE_CLAIMS, net / claims.indexed)
        build.record("Negative claims netted off", loaded, net)
