"""The figures by which the report judges a tariff."""

from dataclasses import replace
from typing import Any

import pandas as pd

from glmcred import review
from glmcred.glm.distributions.families import Tweedie
from glmcred.glm.result import Fit
from glmcred.glm.terms import Spatial
from glmcred.glm.terms.combining import rating_columns
from glmcred.pricing.run.balance import PricedCover
from glmcred.pricing.run.models import fit_model
from glmcred.pricing.run.steps import faults_of, step
from glmcred.pricing.run.totals import Rows

# The customary deviance for a pure premium that was not fitted with a power of its own.
_AMOUNTS = Tweedie(1.5)


def drop_one_tables(cover: PricedCover) -> dict[str, pd.DataFrame]:
    models, tables = cover.models, {}
    for section, fitted in cover.fitted.items():
        if models.spec.models[section].drop_one:
            with step(f"Dropping each term of {models.in_words(section)} in turn", models.heading(section)):
                tables[models.heading(section)] = review.drop_one(fitted.rows, fitted.fit)
    return tables


def validations(cover: PricedCover) -> dict[str, Any]:
    """Of counts and of capped amounts: on held-out rows if the spec has [validation], else on the rows fitted."""
    models, spec, fits = cover.models, cover.models.spec, cover.fits
    policies, measures, refits = cover.rows.frame, cover.portfolio.measures, _Refits(cover)
    tests: dict[str, tuple[Any, dict[str, Any]]] = {}
    if spec.frequency:
        rates: Any = (lambda train: refits(train)[0]) if spec.validation else fits[0]
        tests["claim counts"] = rates, {"response": measures.count, "family": fits[0].family}
    if spec.prices_amounts:
        rates = refits if spec.validation else (*fits, cover.balance)
        family = _AMOUNTS if len(fits) > 1 else fits[0].family
        tests["capped " * bool(spec.cap) + "claim amounts"] = rates, {"response": measures.amount, "family": family}
    results = {}
    for subject, (rates, arguments) in tests.items():
        arguments |= {"exposure": cover.rows.volume, "by": _charted_columns(cover)}
        heading = models.heading(subject)
        if spec.validation is None:
            with step(f"Comparing actual with expected {models.in_words(subject)}", heading):
                results[f"{heading}, on the rows fitted"] = review.validate(policies, rates, **arguments)
            continue
        remedy = "The tariff itself can be fitted: hold out less, or remove [validation]."
        doing = f"Validating {models.in_words(subject)} on held-out rows"
        with step(doing, models.heading("validation")), faults_of("validation", remedy):
            results[heading] = review.cross_validate(policies, rates, **dict(spec.validation), **arguments)
    return results


def _charted_columns(cover: PricedCover) -> list[str]:
    """Random effects and maps have too many levels."""
    terms = [term for fit in cover.fits for term in fit.terms]
    return list(rating_columns([term for term in terms if not (term._traits.random or isinstance(term, Spatial))]))


class _Refits:
    """The models fitted again on some of the policies, with their balance. Counts and amounts share each refit."""

    def __init__(self, cover: PricedCover) -> None:
        self._cover = cover
        self._done: dict[bytes, tuple[Fit | float, ...]] = {}

    def __call__(self, train: pd.DataFrame) -> tuple[Fit | float, ...]:
        rows = self._cover.portfolio.policies.index.isin(train.index).tobytes()
        if rows not in self._done:
            self._done[rows] = self._fit(train)
        return self._done[rows]

    def _fit(self, train: pd.DataFrame) -> tuple[Fit | float, ...]:
        models, whole = self._cover.models, self._cover.portfolio
        part = replace(whole, policies=train, claims=whole.claims[whole.claims.index.isin(train.index)])
        fits: list[Fit] = []
        for section, fitted in self._cover.fitted.items():
            model = models.describe(section, part.measures, fits[0] if fits else None)
            # Standard errors change no rate, and a power or theta is not worth estimating again.
            model = replace(model, family=fitted.fit.family, robust=False, cluster=None)
            fits.append(fit_model(model, models.spec.models[section].select, part).fit)
        actual = train[part.measures.amount if models.spec.prices_amounts else part.measures.count].sum()
        return *fits, float(actual) / Rows(train, self._cover.rows.volume).expected_claims(fits)
