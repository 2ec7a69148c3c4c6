"""What a prior brings with it, or leaves behind, where the spec may not mean it to."""

from collections.abc import Mapping
from difflib import get_close_matches

from glmcred.errors import quoted, warn
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import Models
from glmcred.tariff.core.record import TREND
from glmcred.tariff.tariff import Tariff


def warn_of_priors(inputs: Inputs) -> None:
    named = (model.prior for own in inputs.models.values() for model in own.spec.models.values())
    for written in dict.fromkeys(filter(None, named)):
        prior = inputs.tariffs[written]
        _warn_if_renamed("fee", dict(prior._price.fees), inputs.spec.tariff.fees)
        if inputs.spec.covers:
            _warn_of_covers(inputs, written, prior)
    for models in inputs.models.values():
        carried, given = _margins_of_priors(models), models.spec.tariff.margins
        _warn_if_renamed("margin", carried, given)
        _warn_of_shared_margins(models)
        if models.spec.index and carried.get(TREND, 1) != 1 and TREND not in given:
            warn(
                f"The prior's trend of {carried[TREND]:.4g} carries over, on top of the amounts that [index] has "
                "raised, so inflation may count twice. Give trend in [tariff], from the indexed level on; "
                "years = 0 removes it."
            )


def _margins_of_priors(models: Models) -> dict[str, float]:
    covers = (cover for prior in models.priors.values() if prior for cover in prior._covers)
    return {name: factor for cover in covers for name, factor in cover.loadings if name in cover.margins}


def _warn_of_shared_margins(models: Models) -> None:
    margins = [{name for cover in prior._covers for name in cover.margins} for prior in models.priors.values() if prior]
    if len(margins) > 1 and (shared := sorted(set.intersection(*margins) - {*models.spec.tariff.margins})):
        warn(
            f"The priors of both frequency and {models.in_words('severity')} have the margin {quoted(shared)}, so it "
            "is charged twice. To charge it once, give it in [tariff], which replaces both."
        )


def _warn_if_renamed(noun: str, carried: Mapping[str, float], given: Mapping[str, float]) -> None:
    for new in (name for name in given if name not in carried):
        for old in (name for name in carried if name not in given):
            if carried[old] == given[new] or get_close_matches(new.casefold(), [old.casefold()], cutoff=0.8):
                warn(
                    f"The prior's {noun} '{old}' carries over, and the spec adds '{new}', so both are charged. If "
                    f"they are one {noun}, call it '{old}'. If not, give both in the spec."
                )


def _warn_of_covers(inputs: Inputs, written: str, prior: Tariff) -> None:
    covers = inputs.spec.covers
    if len(prior._covers) > 1 and (dropped := [name for name in prior.covers if name not in covers]):
        warn(f"The prior '{written}' has the cover {quoted(dropped)}, which the spec lacks, so the new rates lack it.")
    for old in prior._covers:
        if old.when and old.name in covers and not covers[old.name].when:
            warn(
                f"In the prior '{written}', only the policies with '{old.when}' have the cover '{old.name}', but now "
                f'all pay for it. To keep it optional, give when = "{old.when}" in [covers.{old.name}].'
            )
    common = frozenset.intersection(*(cover.margins for cover in prior._covers)) if len(prior._covers) > 1 else set()
    for name, models in inputs.models.items():
        if lacking := sorted(common - {*_margins_of_priors(models), *models.spec.tariff.margins}):
            warn(
                f"Every cover of the prior '{written}' has the margin {quoted(lacking)}, but '{name}' does not start "
                "from that prior, and is priced without. Give each such margin in [tariff], or in the cover's loadings."
            )
