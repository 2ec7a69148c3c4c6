"""The new rates beside those in force."""

from collections.abc import Mapping
from dataclasses import replace

from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.run.balance import PricedCover, product_of
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.steps import step
from glmcred.review.comparison import CoverReview, RateReview, review_rates
from glmcred.tariff.tariff import Tariff

MODEL = "Model"
"""In the provenance of a model's own tariff, which is a cost and was never charged as it is."""


def compare(
    inputs: Inputs, book: Book, covers: Mapping[str, PricedCover], indicated: Tariff, proposed: Tariff
) -> RateReview:
    reviewed = [
        CoverReview(
            name=name,
            policies=cover.portfolio.policies,
            count=book.measures.count,
            amount=book.measures.uncapped if inputs.spec.prices_amounts else None,
            current=inputs.spec.covers[name].current if name else None,
            fits={section.replace("_", " ").capitalize(): each.fit for section, each in cover.fitted.items()},
        )
        for name, cover in covers.items()
    ]
    validation = inputs.spec.validation
    with step("Reviewing the rates", "Review"):
        return review_rates(
            book.policies,
            exposure=next(iter(covers.values())).rows.volume,
            proposed=proposed,
            indicated=indicated,
            current=inputs.current or _of_priors(inputs, covers, indicated),
            covers=reviewed,
            period=book.period or (validation.period if validation else None),
        )


def _of_priors(inputs: Inputs, covers: Mapping[str, PricedCover], indicated: Tariff) -> Tariff | None:
    """The tariff that the priors make up. A limit on change is left out, since the last rates are now these."""
    if not any(prior for cover in covers.values() for prior in cover.models.priors.values()):
        return None
    charged = {name: _as_charged(inputs, cover) for name, cover in covers.items()}
    tariffs = {name: charged[name] or _loaded_alike(cover) for name, cover in covers.items()}
    when = {name: cover.when for name, cover in inputs.spec.covers.items() if cover.when}
    tariff = Tariff.from_covers(tariffs, when=when) if inputs.spec.covers else tariffs[""]
    files = [
        inputs.tariffs[cover.models.spec.models["pure_premium"].prior or ""]
        for name, cover in covers.items()
        if charged[name]
    ]
    rules = next((file._price for file in files if file._price), files[0]._price) if files else indicated._price
    return replace(tariff, _price=replace(rules, limit=None))


def _as_charged(inputs: Inputs, cover: PricedCover) -> Tariff | None:
    """The prior as its file has it, if that is a whole tariff."""
    section, name = cover.models.spec.pure_premium, cover.models.cover
    if not (section and section.prior) or MODEL in (tariff := inputs.tariffs[section.prior]).provenance:
        return None
    tariff = product_of([tariff.cover(name) if name in tariff.covers else tariff])
    # The spec says who has the cover.
    return replace(tariff, _covers=(replace(tariff._covers[0], when=None),)) if name else tariff


def _loaded_alike(cover: PricedCover) -> Tariff:
    """The priors with this run's balance and loadings, so that what differs is the cost. A model without one stays."""
    tariff = product_of(cover.models.priors[section] or own for section, own in cover.model_tariffs.items())
    for name, factor in cover.tariff._covers[0].loadings:
        if not any(name in dict(each.loadings) for each in tariff._covers):
            tariff = tariff.with_loading(name, factor, margin=name in cover.tariff._covers[0].margins)
    return tariff._scaled(cover.balance)
