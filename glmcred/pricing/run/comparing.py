"""The new rates beside those in force."""

from collections.abc import Mapping
from dataclasses import replace

from glmcred.errors import pass_on, warn
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.run.balance import PricedCover, product_of
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.pricing import Pricing
from glmcred.pricing.run.steps import step
from glmcred.review.comparison import CoverReview, RateReview, review_rates
from glmcred.tariff.core.record import covers_of, price_of, scaled, with_covers, with_price
from glmcred.tariff.tariff import Tariff

MODEL = "Model"
"""In the provenance of a model's own tariff, which is a cost and was never charged as it is."""


def compare(inputs: Inputs, book: Book, pricing: Pricing) -> RateReview | None:
    """None beyond memory, since the comparison goes policy by policy."""
    spec = inputs.spec
    if not book.in_memory:
        if inputs.tariffs:
            warn(
                "The policies are too many for memory, so the new rates are not compared with the current ones of the "
                "prior.",
                "To see that comparison, run the spec on a sample's file too, or name them in [current].",
                kind="no comparison",
            )
        return None
    reviewed = [
        CoverReview(
            name=name,
            policies=cover.portfolio.policies,
            count=book.measures.count,
            amount=book.measures.uncapped if spec.prices_amounts else None,
            current=spec.covers[name].current if name else None,
            fits={section.replace("_", " ").capitalize(): fit for section, fit in cover.fitted.fits.items()},
        )
        for name, cover in pricing.covers.items()
    ]
    period = book.period
    if period is None and spec.validation:
        period = spec.validation.period
    with step("Reviewing the rates", "Review"):
        rate_review = review_rates(
            book.policies,
            exposure=pricing.policies.volume,
            proposed=pricing.tariff,
            indicated=pricing.indicated,
            current=inputs.current or _tariff_of_priors(inputs, pricing.covers, pricing.indicated),
            covers=reviewed,
            period=period,
        )
    for finding in rate_review.findings():
        pass_on(finding)
    return rate_review


def _tariff_of_priors(inputs: Inputs, covers: Mapping[str, PricedCover], indicated: Tariff) -> Tariff | None:
    """The tariff that the priors make up. A limit on change is left out, since the last rates are now these."""
    if not any(cover.models.priors for cover in covers.values()):
        return None
    tariffs = {}
    rules_of_files = []
    for name, cover in covers.items():
        whole = _whole_prior(inputs, cover)
        if whole is None:
            tariffs[name] = _loaded_alike(cover)
        else:
            tariffs[name] = _cover_of(whole, name)
            rules_of_files.append(price_of(whole))
    rules = price_of(indicated)
    if rules_of_files:
        rules = next((each for each in rules_of_files if each), rules_of_files[0])
    tariff = Tariff.from_covers(tariffs, when=inputs.spec.optional_covers) if inputs.spec.covers else tariffs[""]
    return with_price(tariff, replace(rules, limit=None))


def _whole_prior(inputs: Inputs, cover: PricedCover) -> Tariff | None:
    """The cover's prior as its file has it, if that is a tariff that was charged, and not a model's own."""
    section = cover.models.spec.pure_premium
    if section is None or section.prior is None:
        return None
    tariff = inputs.tariffs[section.prior]
    return None if MODEL in tariff.provenance else tariff


def _cover_of(tariff: Tariff, name: str) -> Tariff:
    own = product_of([tariff.cover(name) if name in tariff.covers else tariff])
    if not name:
        return own
    # The spec says who has the cover.
    return with_covers(own, [replace(covers_of(own)[0], when=None)])


def _loaded_alike(cover: PricedCover) -> Tariff:
    """The priors with this run's balance and loadings, so that what differs is the cost. A model without one stays."""
    tariff = product_of(cover.models.priors.get(section, own) for section, own in cover.model_tariffs.items())
    new = covers_of(cover.tariff)[0]
    for name, factor in new.loadings:
        if not any(name in dict(each.loadings) for each in covers_of(tariff)):
            tariff = tariff.with_loading(name, factor, margin=name in new.margins)
    return scaled(tariff, cover.balance)
