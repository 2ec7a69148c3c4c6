"""What a prior brings with it, or leaves behind, where the spec may not mean it to."""

from collections.abc import Mapping
from difflib import get_close_matches

from glmcred.errors import quoted, warn
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import Models
from glmcred.pricing.spec.level import FIXED_EXPENSES
from glmcred.tariff.core.record import TREND, covers_of, price_of
from glmcred.tariff.tariff import Tariff


def warn_of_priors(inputs: Inputs) -> None:
    files = [model.prior for own in inputs.models.values() for model in own.spec.models.values() if model.prior]
    for written in dict.fromkeys(files):
        prior = inputs.tariffs[written]
        _warn_if_renamed("fee", dict(price_of(prior).fees), inputs.spec.with_expenses_charged().tariff.fees)
        _warn_of_fees_beside_expenses(inputs, prior)
        if inputs.spec.covers:
            _warn_of_changed_covers(inputs, written, prior)
            _warn_of_lost_margins(inputs, written, prior)
    for models in inputs.models.values():
        _warn_if_renamed("margin", _margins_of_priors(models), models.spec.tariff.margins)
        _warn_of_shared_margins(models)
        _warn_of_trend_on_index(models)
        _warn_of_margins_beside_expenses(models)


def _margins_of(prior: Tariff) -> dict[str, float]:
    return {name: factor for cover in covers_of(prior) for name, factor in cover.loadings if name in cover.margins}


def _margins_of_priors(models: Models) -> dict[str, float]:
    return {name: factor for prior in models.priors.values() for name, factor in _margins_of(prior).items()}


def _warn_of_trend_on_index(models: Models) -> None:
    carried = _margins_of_priors(models).get(TREND, 1)
    if models.spec.index and carried != 1 and TREND not in models.spec.tariff.margins:
        warn(
            f"The prior's trend of {carried:.4g} carries over, on top of the amounts that [index] has raised, so "
            "inflation may count twice.",
            "Give trend in [tariff], from the indexed level on; years = 0 removes it.",
            kind="charged twice",
        )


def _warn_of_margins_beside_expenses(models: Models) -> None:
    spec = models.spec
    carried = [name for name in _margins_of_priors(models) if name not in (*spec.tariff.margins, TREND)]
    if carried and spec.level and spec.level.expenses:
        warn(
            f"The prior's margin {quoted(carried)} carries over, on top of the expenses and profit of [level].",
            "If those hold it, give it as 1 in the loadings of [tariff]. If not, give it there as it is.",
            kind="charged twice",
        )


def _warn_of_fees_beside_expenses(inputs: Inputs, prior: Tariff) -> None:
    spec = inputs.spec
    carried = [
        name for name, amount in price_of(prior).fees if amount and name not in (*spec.tariff.fees, FIXED_EXPENSES)
    ]
    if carried and spec.level and spec.level.expenses and spec.level.expenses.fixed:
        warn(
            f"The prior's fee {quoted(carried)} carries over, on top of the fixed expenses of [level].",
            "If those hold it, give it as 0 in the fees of [tariff]. If not, give it there as it is.",
            kind="charged twice",
        )


def _warn_of_shared_margins(models: Models) -> None:
    if len(models.priors) < 2:
        return
    in_both = set.intersection(*(set(_margins_of(prior)) for prior in models.priors.values()))
    shared = sorted(in_both - set(models.spec.tariff.margins))
    if shared:
        warn(
            f"The priors of both frequency and {models.in_words('severity')} have the margin {quoted(shared)}, so it "
            "is charged twice.",
            "To charge it once, give it in [tariff], which replaces both.",
            kind="charged twice",
        )


def _warn_if_renamed(noun: str, carried: Mapping[str, float], given: Mapping[str, float]) -> None:
    """A fee or margin of the spec's that has the figure, or nearly the name, of one that carries over."""
    added = [name for name in given if name not in carried]
    kept = [name for name in carried if name not in given]
    for new in added:
        for old in kept:
            if carried[old] == given[new] or get_close_matches(new.casefold(), [old.casefold()], cutoff=0.8):
                warn(
                    f"The prior's {noun} '{old}' carries over, and the spec adds '{new}', so both are charged.",
                    f"If they are one {noun}, call it '{old}'. If not, give both in the spec.",
                    kind="charged twice",
                )


def _warn_of_changed_covers(inputs: Inputs, written: str, prior: Tariff) -> None:
    covers = inputs.spec.covers
    dropped = [name for name in prior.covers if name not in covers]
    if dropped and len(prior.covers) > 1:
        warn(
            f"The prior '{written}' has the cover {quoted(dropped)}, which the spec lacks, so the new rates lack it.",
            kind="changed covers",
        )
    for old in covers_of(prior):
        if old.when and old.name in covers and not covers[old.name].when:
            warn(
                f"In the prior '{written}', only the policies with '{old.when}' have the cover '{old.name}', but now "
                "all pay for it.",
                f'To keep it optional, give when = "{old.when}" in [covers.{old.name}].',
                kind="changed covers",
                column=old.when,
            )


def _warn_of_lost_margins(inputs: Inputs, written: str, prior: Tariff) -> None:
    if len(prior.covers) < 2:
        return
    common = frozenset.intersection(*(cover.margins for cover in covers_of(prior)))
    for name, models in inputs.models.items():
        lacking = sorted(common - {*_margins_of_priors(models), *models.spec.tariff.margins})
        if lacking:
            warn(
                f"Every cover of the prior '{written}' has the margin {quoted(lacking)}, but '{name}' does not start "
                "from that prior, and is priced without.",
                "Give each such margin in [tariff], or in the cover's loadings.",
                kind="margin left out",
            )
