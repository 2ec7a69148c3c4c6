"""The new rates beside those in force."""

from dataclasses import replace

from glmcred.errors import pass_on, warn
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.run.current import current_tariff
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.pricing import Pricing
from glmcred.pricing.run.steps import step
from glmcred.review.comparison import CoverReview, RateReview, review_rates
from glmcred.review.comparison.covers import covers_in_force


def compare(inputs: Inputs, book: Book, pricing: Pricing) -> RateReview | None:
    """It goes policy by policy. So beyond memory it has the book in force alone, and without that it is None."""
    spec = inputs.spec
    if not (book.in_memory or pricing.in_force):
        if inputs.tariffs:
            warn(
                "The policies are too many for memory, so the new rates are not compared with the current ones of the "
                "prior.",
                "To see that comparison, name the policies in force in [current].",
                kind="no comparison",
            )
        return None
    policies = book.policies
    exposure = next(iter(pricing.covers.values())).policies.volume
    covers = [_cover_review(inputs, book, pricing, name) for name in pricing.covers]
    period = book.period
    if period is None and spec.validation:
        period = spec.validation.period
    in_force = pricing.policies.frame if pricing.in_force else None
    if not book.in_memory:
        policies = pricing.policies.frame
        exposure = pricing.policies.volume
        covers = covers_in_force(policies, pricing.tariff, covers)
        period = None
        in_force = None
    with step("Reviewing the rates", "Review"):
        rate_review = review_rates(
            policies,
            exposure=exposure,
            proposed=pricing.tariff,
            indicated=pricing.indicated,
            current=current_tariff(inputs, pricing.covers),
            covers=covers,
            period=period,
            in_force=in_force,
        )
    for finding in rate_review.findings():
        pass_on(finding)
    return replace(rate_review, on_book_in_force=pricing.in_force is not None)


def _cover_review(inputs: Inputs, book: Book, pricing: Pricing, name: str) -> CoverReview:
    """With the claims as they were reported."""
    fits = pricing.covers[name].fitted.fits
    return CoverReview(
        name=name,
        policies=book.covers[name].policies,
        count=book.measures.count,
        amount=book.measures.uncapped if inputs.spec.prices_amounts else None,
        current=inputs.spec.covers[name].current if name else None,
        fits={section.replace("_", " ").capitalize(): fit for section, fit in fits.items()},
    )
