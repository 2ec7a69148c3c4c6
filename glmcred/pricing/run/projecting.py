"""The step between reading and fitting: each cover's claims are developed and trended, as [level] says."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, divide
from glmcred.errors import ModelError, diverted_warnings, quoted
from glmcred.glm.details import model_details
from glmcred.glm.result import Fit
from glmcred.glm.terms import Linear
from glmcred.glm.terms.combining import rating_columns
from glmcred.pricing.level.experience import columns_of_time, projection_of, with_period_values
from glmcred.pricing.level.projection import Mix, Projection
from glmcred.pricing.portfolio import leaks
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.portfolio.portfolio import Portfolio, unused_name
from glmcred.pricing.run.inputs import Inputs
from glmcred.pricing.run.models import Models
from glmcred.pricing.run.steps import faults_of, section_name, step
from glmcred.pricing.run.totals import policies_of_fits, sample_of
from glmcred.pricing.spec.level import FITTED, GivenDevelopment


@dataclass(frozen=True, eq=False)
class Experience:
    """One cover's claims, with the factors that take them to the future level."""

    models: Models
    """Under [level], with any term for the period held at its mix."""
    reported: Portfolio
    """The policies and claims as they were observed, but for the trend in the amounts."""
    period: str | None
    projection: Projection

    @property
    def portfolio(self) -> Portfolio:
        """What the models are fitted to."""
        rows = self.reported
        return replace(rows, policies=self.for_fitting(rows.policies), claims=self.for_fitting(rows.claims))

    def for_fitting(self, rows: Any) -> Any:
        """The rows with the exposure that their reported claims stand for, and with those claims' ultimate size."""
        measures = self.reported.measures
        values = {}
        for name, factors in zip((measures.exposure, measures.amount), self.projection.for_fitting(), strict=True):
            if name in rows.columns and (factors != 1).any():
                values[name] = pd.Series(factors, self.projection.periods.index)
        return with_period_values(rows, self.period, values) if self.period and values else rows


def project(inputs: Inputs, book: Book) -> dict[str, Experience]:
    """By cover. Without [level] every factor is 1, and the rows stay as they are."""
    covers = {}
    for name, models in inputs.models.items():
        with faults_of(section_name(name, "level")):
            covers[name] = _experience(models, book)
    factors = {
        name: dict(zip(each.projection.periods.index, each.projection.severity_factors, strict=True))
        for name, each in covers.items()
        if each.projection.trend.severity
    }
    if not factors:
        return covers
    trended = book.trended(factors)
    return {name: replace(each, reported=trended.covers[name]) for name, each in covers.items()}


def _experience(models: Models, book: Book) -> Experience:
    spec = models.spec
    portfolio = book.covers[models.cover]
    projection = projection_of(spec, book, models.cover)
    _require_known_years(projection, book)
    if spec.level and book.period:
        sample = sample_of(portfolio.policies, leaks.MOST_ROWS)
        models = models.with_time_at_mix(columns_of_time(sample, book.period, rating_columns(models.terms)))
    experience = Experience(models, portfolio, book.period, projection)
    if FITTED not in spec.trends.values():
        return experience
    projection.require_periods_for_trend()
    # Whatever these fits have to warn of, the models' own fits say too.
    with step(f"Fitting the {models.in_words('trend')}"), diverted_warnings():
        return replace(experience, projection=projection.with_fitted_trend(_mix(experience)))


def _require_known_years(projection: Projection, book: Book) -> None:
    """The book's years count, since a younger cover may share its factors with the others."""
    given = projection.level.development
    if not isinstance(given, GivenDevelopment) or book.periods is None:
        return
    years = [str(period) for period in book.periods.index]
    unknown = [year for year in dict.fromkeys([*given.counts, *(given.amounts or ())]) if year not in years]
    if unknown:
        raise ModelError(
            f"development has a factor for {quoted(unknown)}, and the policies have exposure only in "
            f"{quoted(years, 12)}.",
            "A year is named for the one in which it ends, on the anniversary of as_of.",
            kind="unknown period",
        )


def _mix(experience: Experience) -> Mix:
    """Each period's expected claims by the relativities of fits that have a linear term in time beside the others."""
    projection = experience.projection
    spec = projection.spec
    period = experience.period
    assert period is not None
    time = unused_name("time of the period", experience.reported.policies.columns)
    times = pd.Series(projection.times - projection.times.mean(), projection.periods.index)
    developed = experience.portfolio
    timed = replace(
        developed,
        policies=with_period_values(developed.policies, period, {time: times}),
        claims=with_period_values(developed.claims, period, {time: times}),
    )
    exposed = with_period_values(experience.reported.policies, period, {time: times})
    ones = np.ones(len(times))
    expected = {"frequency": ones, "severity": ones}
    variances = {}
    for section in spec.models:
        part = "severity" if section == "severity" else "frequency"
        if section != "pure_premium" and spec.trends[part] != FITTED:
            continue
        fit = _fit_with_time(experience.models, section, timed, time)
        volume = timed.measures.count if section == "severity" else timed.measures.exposure
        policies = policies_of_fits(exposed, volume, timed.measures, [fit], [period])
        totals = policies.expected_by(period, [fit]).reindex(times.index, fill_value=0.0).to_numpy()
        expected[part] = totals / np.exp(fit.coefficients["estimate"][time] * times.to_numpy())
        if section != "pure_premium":
            variances[part] = _variance_from_relativities(fit, time, projection.reported.counts, times.to_numpy())
    sizes = divide(expected["severity"], projection.reported.counts, 0.0)
    return Mix(expected["frequency"], sizes, variances)


def _fit_with_time(models: Models, section: str, portfolio: Portfolio, time: str) -> Fit:
    """The terms for the period are left out, being aliased with the time."""
    model = models.describe(section, portfolio.measures)
    terms = model_details(model).terms
    kept = [term for term in terms if models.columns_of_time.isdisjoint(term.columns)]
    model = replace(model, terms=[*kept, Linear(time, base=0.0)])
    with faults_of(section_name(models.cover, section)):
        fit, _ = models.fitter(model, False, portfolio)
    return fit


def _variance_from_relativities(fit: Fit, time: str, claims: Floats, times: Floats) -> float:
    """The slope's variance in the fit, less what it would be if the other terms were known."""
    centred = times - np.average(times, weights=claims)
    if_known = fit.dispersion / (claims @ centred**2)
    return max(float(np.nan_to_num(fit.coefficients["std_error"][time] ** 2 - if_known)), 0.0)
