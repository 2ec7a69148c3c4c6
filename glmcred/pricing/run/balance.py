"""From a cover's fits to its tariff: the balance, and the loadings for the claims that the models did not see."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from operator import mul

from glmcred.display import readable
from glmcred.errors import DataError, warn
from glmcred.glm.result import Fit
from glmcred.pricing.portfolio.portfolio import Portfolio
from glmcred.pricing.portfolio.reconciliation import Stage
from glmcred.pricing.run.adjusting import Build, add_margins
from glmcred.pricing.run.models import Fitted, Models
from glmcred.pricing.run.steps import faults_of, step
from glmcred.pricing.run.totals import Rows
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.sections import LARGE_CLAIMS, NEGATIVE_CLAIMS
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.tariff import Tariff

_NOTABLE_IMBALANCE = 0.05
_ANOTHER_UNIT = 4.0


@dataclass(frozen=True, eq=False)
class PricedCover:
    models: Models
    portfolio: Portfolio
    rows: Rows
    fitted: dict[str, Fitted]
    model_tariffs: dict[str, Tariff]
    balance: float
    """The factor that brings the models' total to that of the capped claims."""
    tariff: Tariff
    """With its loadings and margins, before the adjustments of the whole tariff."""
    stages: list[Stage]

    @property
    def fits(self) -> list[Fit]:
        return [each.fit for each in self.fitted.values()]


def price_cover(models: Models, portfolio: Portfolio, fitted: dict[str, Fitted], rows: Rows) -> PricedCover:
    with step(f"Balancing the {models.in_words('tariff')}", models.cover):
        tariffs = {section: each.fit.tariff() for section, each in fitted.items()}
        total = rows.expected_claims([each.fit for each in fitted.values()])
        priors = {section: prior for section, prior in models.priors.items() if prior}
        for section, prior in priors.items():
            _warn_of_another_unit(section, rows.expected_claims([fitted[section].fit]) / rows.premium(prior._at_cost()))
        earlier = [each for prior in priors.values() for each in prior.steps]
        fits = [own.steps[len(priors[name].steps) if name in priors else 0 :] for name, own in tariffs.items()]
        product = replace(product_of(tariffs.values()), steps=tuple(chain(*fits)))
        build = _balanced(models.spec, portfolio, rows, product, total)
        build.tariff = replace(build.tariff, steps=(*earlier, *build.tariff.steps))
        with faults_of("tariff"):
            add_margins(build, models.spec.tariff)
    balance = portfolio.reconciliation.capped / total
    return PricedCover(models, portfolio, rows, fitted, tariffs, balance, build.tariff, build.stages)


def product_of(tariffs: Iterable[Tariff]) -> Tariff:
    """Fees, limits and minimums belong to the whole tariff, and are left out."""
    return reduce(mul, (replace(tariff, _price=PriceRules()) for tariff in tariffs))


def _warn_of_another_unit(section: str, level: float) -> None:
    """The fit mends the level of a prior that rates something else, and would keep its relativities in silence."""
    if not 1 / _ANOTHER_UNIT < level < _ANOTHER_UNIT:
        warn(
            f"The rates of [{section}] are {readable(level, 3)} times those of its prior. Check that the prior rates "
            "the same thing: a whole tariff in money belongs to [pure_premium], frequency.json to [frequency], and "
            "severity.json to [severity]."
        )


def _balanced(spec: Spec, portfolio: Portfolio, rows: Rows, product: Tariff, fitted: float) -> Build:
    """The tariff that charges the portfolio its claims: control terms are active for that, and held afterwards."""
    totals, cap = portfolio.reconciliation, spec.cap
    stages = [Stage("Claims used", totals.claimed)]
    if spec.index:
        stages.append(Stage(f"Indexed by '{spec.index.column}'", totals.indexed))
    if cap:
        stages.append(Stage(f"Capped at {cap:,.10g}", totals.capped))
    stages += [Stage("Fitted by the models", fitted), Stage("Base rate balanced", totals.capped)]
    balance = totals.capped / fitted
    if abs(balance - 1) > _NOTABLE_IMBALANCE:
        warn(
            f"The models' total is {1 / balance - 1:+.1%} off that of the claims. The base rate makes up for it, but "
            "so large a gap suggests that they fit badly, or that large claims need a cap."
        )
    indexing = ", ".join(f"{key}: {factor:g}" for key, factor in spec.index.factors.items()) if spec.index else ""
    capping = f"single claims at {cap:,.10g}" if cap and spec.claims else f"each row at {cap or 0:,.10g} a claim"
    steps = (
        *([f"Indexed the claim amounts by '{spec.index.column}' ({indexing})."] if spec.index else []),
        *([f"Capped {capping}."] if cap else []),
        *product.steps,
        f"Balanced to the claims' total of {totals.capped:,.2f}: base rate times {balance:.6g}.",
    )
    tariff = replace(product._scaled(balance), steps=steps)
    if cap:
        tariff = tariff.with_loading(LARGE_CLAIMS, totals.indexed / totals.capped)
        stages.append(Stage("Large-claim loading", totals.indexed))
    if spec.claims and spec.claims.net_negative:
        if (net := totals.indexed + totals.negative) <= 0:
            raise DataError("The negative claims outweigh all others, so no rate is left. Remove net_negative.")
        tariff = tariff.with_loading(NEGATIVE_CLAIMS, net / totals.indexed)
        stages.append(Stage("Negative claims netted off", net))
    build = Build(tariff, rows, stages)
    if any(entry.arguments.get("control") for entry in spec.entries_in_use.values()):
        stages.append(Stage("Control terms held at their base", rows.premium(tariff._at_cost())))
    return build
