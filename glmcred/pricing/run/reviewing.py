"""The figures by which the report judges a tariff."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from glmcred import review as library
from glmcred.data.columns import is_among
from glmcred.glm.details import by_policy
from glmcred.glm.distributions.families import Tweedie
from glmcred.glm.result import Fit
from glmcred.glm.terms import Spatial
from glmcred.glm.terms.combining import rating_columns, traits_of
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.run.balance import PricedCover
from glmcred.pricing.run.comparing import compare
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import rows_to_fit
from glmcred.pricing.run.pricing import Pricing
from glmcred.pricing.run.steps import faults_of, step
from glmcred.pricing.run.totals import RatedPolicies
from glmcred.review.comparison import RateReview

# The customary deviance for a pure premium that was not fitted with a power of its own.
_FAMILY_OF_AMOUNTS = Tweedie(1.5)


@dataclass(frozen=True, eq=False)
class Review:
    """The mappings are by their headings in the report."""

    drop_one: dict[str, pd.DataFrame]
    validation: dict[str, Any]
    rates: RateReview | None


def review(inputs: Inputs, book: Book, pricing: Pricing) -> Review:
    drop_one: dict[str, pd.DataFrame] = {}
    for cover in pricing.covers.values():
        drop_one |= drop_one_tables(cover)
    validation: dict[str, Any] = {}
    for cover in pricing.covers.values():
        validation |= validations(cover)
    return Review(drop_one, validation, compare(inputs, book, pricing))


def drop_one_tables(cover: PricedCover) -> dict[str, pd.DataFrame]:
    models = cover.models
    tables = {}
    for section, fit in cover.fitted.fits.items():
        if models.spec.models[section].drop_one:
            heading = models.heading(section)
            with step(f"Dropping each term of {models.in_words(section)} in turn", heading):
                tables[heading] = library.drop_one(rows_to_fit(fit.model, cover.experience.portfolio), fit)
    return tables


def validations(cover: PricedCover) -> dict[str, Any]:
    """Of counts and of capped amounts: on held-out rows if the spec has [validation], else on the rows fitted."""
    spec = cover.models.spec
    fits = list(cover.fitted.fits.values())
    measures = cover.experience.reported.measures
    refits = Refits(cover)
    results: dict[str, Any] = {}
    if spec.frequency:
        rates: Any = refits.frequency if spec.validation else fits[0]
        results |= _validation(cover, "claim counts", rates, response=measures.count, family=fits[0].family)
    if spec.prices_amounts:
        rates = refits.factors if spec.validation else (*fits, cover.balance)
        family = _FAMILY_OF_AMOUNTS if len(fits) > 1 else fits[0].family
        subject = "capped claim amounts" if spec.cap else "claim amounts"
        results |= _validation(cover, subject, rates, response=measures.amount, family=family)
    return results


def _validation(cover: PricedCover, subject: str, rates: Any, **arguments: Any) -> dict[str, Any]:
    """One validation, under its heading."""
    models = cover.models
    policies = cover.experience.for_fitting(cover.policies.frame)
    heading = models.heading(subject)
    arguments |= {"exposure": cover.policies.volume, "by": _charted_columns(cover)}
    if models.spec.validation is None:
        with step(f"Comparing actual with expected {models.in_words(subject)}", heading):
            return {f"{heading}, on the rows fitted": library.validate(policies, rates, **arguments)}
    with (
        step(f"Validating {models.in_words(subject)} on held-out rows", models.heading("validation")),
        faults_of("validation", "The tariff itself can be fitted: hold out less, or remove [validation]."),
    ):
        return {heading: library.cross_validate(policies, rates, **dict(models.spec.validation), **arguments)}


def _charted_columns(cover: PricedCover) -> list[str]:
    """The rating columns, but for random effects and maps, which have too many levels."""
    terms = [term for fit in cover.fitted.fits.values() for term in fit.terms]
    return list(rating_columns([term for term in terms if not (traits_of(term).random or isinstance(term, Spatial))]))


class Refits:
    """The models fitted again on some of the policies. Counts and amounts share each refit."""

    def __init__(self, cover: PricedCover) -> None:
        self._cover = cover
        self._done: dict[bytes, tuple[Fit | float, ...]] = {}

    def frequency(self, train: pd.DataFrame) -> Fit | float:
        return self.factors(train)[0]

    def factors(self, train: pd.DataFrame) -> tuple[Fit | float, ...]:
        """Each model's fit, and last their balance."""
        rows = is_among(self._cover.policies.frame.index, train.index).tobytes()
        if rows not in self._done:
            self._done[rows] = self._fit(train)
        return self._done[rows]

    def _fit(self, train: pd.DataFrame) -> tuple[Fit | float, ...]:
        models = self._cover.models
        whole = self._cover.experience.portfolio
        part = replace(whole, policies=train, claims=whole.claims[is_among(whole.claims.index, train.index)])
        fits: dict[str, Fit] = {}
        for section, fit in self._cover.fitted.fits.items():
            model = models.describe(section, part.measures, fits.get("frequency"))
            # Standard errors change no rate, and a power or theta is not worth estimating again.
            clusters = [model.cluster] if model.cluster else []
            model = by_policy(replace(model, family=fit.family, robust=False, cluster=None), clusters)
            fits[section], _ = models.fitter(model, models.spec.models[section].select, part)
        actual = train[part.measures.amount if models.spec.prices_amounts else part.measures.count].sum()
        expected = RatedPolicies(train, self._cover.policies.volume).expected_claims(list(fits.values()))
        return *fits.values(), float(actual) / expected
