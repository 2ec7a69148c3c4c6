"""What a tariff leads one to expect of a cover's reported claims, period by period.

With c and a the factors that develop a period's count and amount, and F and S those that trend its frequency and its
amounts to the tariff's date,

    expected count  = exposure * frequency / (c F)
    expected amount = exposure * cost / (a F S)

The tariff's cap is one at its own date, so a period's claims are capped at cap / S.
"""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.errors import DataError, quoted, warn
from glmcred.pricing.level.development import recorded_development
from glmcred.pricing.level.experience import projection_of
from glmcred.pricing.level.projection import Projection
from glmcred.pricing.level.trend import CostTrend, recorded_trend
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.portfolio.periods import date_at
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.level import CHAIN_LADDER, GivenDevelopment
from glmcred.pricing.spec.sections import LARGE_CLAIMS, NEGATIVE_CLAIMS
from glmcred.review.monitoring.sums import AMOUNTS, COUNTS
from glmcred.tariff.core.record import covers_of, without_loadings
from glmcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False)
class Expectation:
    """One cover's."""

    rates: dict[str, Tariff]
    """For AMOUNTS, COUNTS or both: the rates at the tariff's own date, of claims that are fully developed."""
    projection: Projection
    notes: list[str]

    @property
    def per_claim(self) -> bool:
        """Whether only the size of a claim is priced, so that the volume is the number of claims."""
        return self.projection.spec.unit == "a claim"

    def factors(self) -> pd.DataFrame:
        """By period: the factors on the rates of AMOUNTS and of COUNTS, and S as `trended`."""
        projection = self.projection
        columns = {
            AMOUNTS: projection.weights / projection.severity_factors,
            COUNTS: 1 / (projection.development.counts * projection.frequency_factors),
            "trended": projection.severity_factors,
        }
        return pd.DataFrame(columns, projection.periods.index)


def rates_to_expect(spec: Spec, cost: Tariff, frequency: Tariff | None) -> dict[str, Tariff]:
    """By measure. The claims that are compared leave out what lies above the cap or below 0, so the cost must too."""
    if not spec.prices_amounts:
        return {COUNTS: cost}
    has_loading = all(LARGE_CLAIMS in dict(cover.loadings) for cover in covers_of(cost))
    if spec.cap and not has_loading:
        warn(
            f"The claims are capped at {spec.cap:,.10g}, and the tariff has no loading '{LARGE_CLAIMS}' to take off. "
            "If its rates pay for the whole claims, they will look too high.",
            "In that case, remove the cap from a copy of the spec.",
            kind="cap without a loading",
        )
    rates = {AMOUNTS: without_loadings(cost, [NEGATIVE_CLAIMS, LARGE_CLAIMS] if spec.cap else [NEGATIVE_CLAIMS])}
    if frequency is not None and spec.unit != "a claim":
        rates[COUNTS] = frequency
    return rates


def expectation_of(
    spec: Spec, book: Book, cover: str, tariff: Tariff, rates: dict[str, Tariff], written_for: datetime.date | None
) -> Expectation:
    """`spec` is the cover's own. `written_for` is the as_of that its file has, which another may have replaced."""
    notes: list[str] = []
    # A tariff of one cover records its trend under that cover's name, whatever the spec calls it.
    covers = covers_of(tariff)
    name = covers[0].name if len(covers) == 1 else cover
    trend = _trend(tariff, name, book, notes)
    projection = _developed(spec, book, cover, trend, recorded_development(tariff, name), written_for, notes)
    if projection.level.development and book.period:
        _warn_of_latest_period(projection)
        notes.append("Expected claims are lowered to the share that each period should have reported by now.")
    if spec.cap and trend.severity:
        notes.append("The cap is brought back to each period's date too.")
    return Expectation(rates, projection, notes)


def _trend(tariff: Tariff, cover: str, book: Book, notes: list[str]) -> CostTrend:
    trend = recorded_trend(tariff, cover)
    if trend is None and any(recorded_trend(tariff, name) for name in tariff.covers):
        warn(
            "The tariff's covers each have a trend, which cannot be taken out of their sum. So the expected claims "
            "are those of the tariff's own date.",
            "Give the spec the same covers.",
            kind="trend not undone",
        )
    if trend is None or not (trend.frequency or trend.severity):
        return CostTrend()
    if book.period is None:
        warn(
            f"The tariff's cost is that of {date_at(trend.time)}, and the policies have no dates to bring it back to.",
            "Name start and end, or year, in [policies].",
            kind="trend not undone",
        )
        return CostTrend()
    notes.append(
        f"Expected claims are brought from {date_at(trend.time)} to each period's date, at {trend.rate:+.1%} a year."
    )
    return trend


def _developed(
    spec: Spec,
    book: Book,
    cover: str,
    trend: CostTrend,
    recorded: tuple[list[float], list[float]] | None,
    written_for: datetime.date | None,
    notes: list[str],
) -> Projection:
    """The projection by the spec's development. `recorded` has the tariff's factors, from the youngest period."""
    as_of = spec.policies.as_of
    development = spec.level.development if spec.level else None
    if isinstance(development, GivenDevelopment) and as_of and written_for:
        moved = _moved(development, written_for.year, as_of.year)
        if moved != development:
            notes.append(f"The spec's development factors are for {written_for}, and move on with the periods' ages.")
        return projection_of(_with_development(spec, moved), book, cover, trend)
    if development != CHAIN_LADDER or recorded is None or as_of is None:
        return projection_of(spec, book, cover, trend)
    counts, amounts = ({str(as_of.year - age): factor for age, factor in enumerate(own)} for own in recorded)
    as_fitted = _with_development(spec, GivenDevelopment.model_construct(counts=counts, amounts=amounts))
    projection = projection_of(as_fitted, book, cover, trend)
    if len(projection.periods) >= len(counts):
        try:
            return projection_of(spec, book, cover, trend)
        except DataError as error:
            if error.findings[0].kind not in ("short triangle", "thin triangle"):
                raise
    notes.append("The files hold too little history for the chain ladder, so the factors are those of the tariff.")
    return projection


def _moved(given: GivenDevelopment, written_for: int, year: int) -> GivenDevelopment:
    """A factor belongs to a period's age. One for a year after the spec's own as_of was written for the new date."""
    if any(int(period) > written_for for period in [*given.counts, *(given.amounts or ())]):
        return given

    def later(factors: dict[str, float]) -> dict[str, float]:
        return {str(int(period) + year - written_for): factor for period, factor in factors.items()}

    amounts = None if given.amounts is None else later(given.amounts)
    return given.model_copy(update={"counts": later(given.counts), "amounts": amounts})


def _with_development(spec: Spec, development: GivenDevelopment) -> Spec:
    assert spec.level is not None
    return spec.model_copy(update={"level": spec.level.model_copy(update={"development": development})})


def _warn_of_latest_period(projection: Projection) -> None:
    periods = projection.periods
    if not projection.is_developed:
        developed = periods.index[np.asarray(projection.maturity != 1)]
        if len(developed):
            warn(
                f"development has a factor for {quoted(list(developed))}, and none for the latest period, "
                f"{periods.index[-1]}.",
                "Give each period the factor for its age today.",
                kind="stale development",
            )
    elif not periods["whole"].iloc[-1] and projection.maturity[-1] < 1:
        warn(
            f"The policies cover only a part of the twelve months of {periods.index[-1]}, and its development is that "
            "of a whole period. Younger claims are less complete, so the ratios may come out too low.",
            "Give the policies and claims of all twelve months.",
            kind="partial period",
        )
