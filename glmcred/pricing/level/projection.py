"""The factors that take each accident period's reported claims to their ultimate cost at the future level.

For a period t, c and a develop its count and its capped amount, and F and S trend its frequency and its amounts. The
amounts are times S before they are capped. With the models' frequency and severity at the future level,

    expected reported count = exposure * frequency / (c F)
    expected reported size  = severity * c / a

So a half-reported period earns half a period's weight, as in the Cape Cod method.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import DataError
from glmcred.pricing.level.development import require_links, to_ultimate
from glmcred.pricing.level.trend import CostTrend, mean_accident_time, slope_in_time
from glmcred.pricing.level.triangles import ClaimHistory, Triangles, latest
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.level import CHAIN_LADDER, FITTED, GivenDevelopment, RateLevel

_FEWEST_PERIODS = 3
_LEAST_ELASTICITY = 0.02


class Mix(NamedTuple):
    """What the rating factors lead one to expect of each period. A change in these is no trend."""

    claims: Floats
    """Proportional to the expected number of claims; for a pure premium, to their expected amount."""
    sizes: Floats
    """Proportional to the expected size of one of the period's claims."""
    slope_variances: Mapping[str, float]
    """For "frequency" and "severity", what the errors of the relativities add to the variance of log(1 + trend)."""


@dataclass(frozen=True, eq=False)
class Projection:
    """Its arrays have one figure for each period."""

    spec: Spec
    """The cover's own."""
    periods: pd.DataFrame
    """`exposure`; `time`, the exposure's mean date as a decimal year; and `whole`, whether it spans twelve months."""
    history: ClaimHistory
    trend: CostTrend
    cap: float | None
    triangles: Triangles
    """Of the amounts at the future level."""
    mix: Mix | None = None
    """Given where a trend is fitted."""

    @classmethod
    def of(
        cls, spec: Spec, periods: pd.DataFrame, history: ClaimHistory, trend: CostTrend | None = None
    ) -> "Projection":
        """With the spec's trends, unless `trend` is given. One that is to be fitted is 0 until `with_fitted_trend`."""
        trend = trend or _given_trend(spec)
        triangles = history.triangles(trend.severity_factors(periods["time"].to_numpy()), spec.cap)
        projection = cls(spec, periods, history, trend, spec.cap, triangles)
        if projection.level.development == CHAIN_LADDER:
            require_links(triangles.counts, periods["whole"].to_numpy())
        return projection

    @property
    def level(self) -> RateLevel:
        return self.spec.level or RateLevel()

    @cached_property
    def times(self) -> Floats:
        return self.periods["time"].to_numpy()

    @cached_property
    def reported(self) -> Triangles:
        """The latest diagonal of each triangle."""
        return Triangles(*map(latest, self.triangles))

    @property
    def as_booked(self) -> Triangles:
        """The triangles in each period's own money, so that a trend does not change the weights of a link ratio."""
        factors = self.severity_factors[:, None]
        return Triangles(self.triangles.counts, self.triangles.capped / factors, self.triangles.uncapped / factors)

    @cached_property
    def development(self) -> Triangles:
        """The factors to ultimate: c, a, and the like for uncapped amounts."""
        given = self.level.development
        if given == CHAIN_LADDER:
            is_whole = self.periods["whole"].to_numpy()
            return Triangles(*(to_ultimate(triangle, is_whole) for triangle in self.as_booked))
        if not isinstance(given, GivenDevelopment):
            given = GivenDevelopment()
        counts = np.array([given.counts.get(str(period), 1.0) for period in self.periods.index])
        if given.amounts is None:
            return Triangles(counts, counts, counts)
        amounts = np.array([given.amounts.get(str(period), 1.0) for period in self.periods.index])
        return Triangles(counts, amounts, amounts)

    @property
    def is_developed(self) -> bool:
        """Whether anything allows for the claims of the latest period that are still to come."""
        counts, amounts, _ = self.development
        return self.level.development == CHAIN_LADDER or bool(counts[-1] != 1 or amounts[-1] != 1)

    @property
    def mean_span(self) -> float:
        """The years from the claims, as they are weighted, to the trend's date."""
        return self.trend.time - float(np.average(self.times, weights=self.volumes * self.weights))

    @property
    def frequency_factors(self) -> Floats:
        return self.trend.frequency_factors(self.times)

    @property
    def severity_factors(self) -> Floats:
        return self.trend.severity_factors(self.times)

    @property
    def actual(self) -> Floats:
        """What the models are fitted to: the capped amounts, or the counts where no amount is priced."""
        return self.reported.capped if self.spec.prices_amounts else self.reported.counts

    @property
    def volumes(self) -> Floats:
        """What a rate is for one unit of: years of exposure, or claims where only their size is priced."""
        return self.reported.counts if self._is_per_claim else self.periods["exposure"].to_numpy()

    @property
    def maturity(self) -> Floats:
        """The share of the ultimate cost of `volumes` that has been reported."""
        counts, amounts, _ = self.development
        if self._is_per_claim:
            return counts / amounts
        return 1 / (amounts if self.spec.prices_amounts else counts)

    @property
    def weights(self) -> Floats:
        """The expected `actual`, as a share of the cost of `volumes` at the future level."""
        return self.maturity / self.frequency_factors

    @property
    def observed_loading(self) -> float:
        """The developed uncapped amounts over the developed capped ones."""
        if self.cap is None:
            return 1.0
        ultimate = self.reported.uncapped @ self.development.uncapped
        return max(float(ultimate / (self.reported.capped @ self.development.capped)), 1.0)

    @property
    def loading(self) -> float:
        """For large claims."""
        if self.cap is None or self.level.large_claims is None:
            return self.observed_loading
        return self.level.large_claims

    def balance(self, rates: Floats) -> float:
        """The factor on each period's mean rate at which the expected reported claims are the reported ones."""
        return float(self.actual.sum() / ((self.volumes * rates) @ self.weights))

    def with_cap(self, cap: float | None) -> "Projection":
        return replace(self, cap=cap, triangles=self.history.triangles(self.severity_factors, cap))

    def require_periods_for_trend(self) -> None:
        periods = int((self.actual > 0).sum())
        if periods < _FEWEST_PERIODS:
            raise DataError(
                f"A fitted trend needs the claims of {_FEWEST_PERIODS} years, and there are those of {periods}.",
                "Give it as a figure, such as trend = 0.03.",
                kind="too few periods",
            )

    def with_fitted_trend(self, mix: Mix) -> "Projection":
        """The trends at which the developed, trended and capped claims have no slope in time, given the mix."""
        projection = replace(self, mix=mix)
        for _ in range(100):
            earlier = projection.trend
            # Under a cap that step is only a linear approximation, so the claims are capped again.
            projection = projection.refitted(projection.elasticity()).with_cap(self.cap)
            if abs(projection.trend.severity - earlier.severity) < 1e-12:
                break
        return projection

    def elasticity(self) -> float:
        """By how many per cent the capped total rises, if all amounts rise by 1%."""
        if self.cap is None or self.spec.trends["severity"] != FITTED:
            return 1.0
        _, capped, uncapped = self.history.current(self.severity_factors, self.cap).T
        below_cap = float(capped[capped == uncapped].sum() / capped.sum())
        if below_cap < _LEAST_ELASTICITY:
            raise DataError(
                f"Nearly all claims reach the cap of {self.cap:,.10g}, so they show no trend in their size.",
                "Raise the cap, or give the trend as a figure.",
                kind="no trend under the cap",
            )
        return below_cap

    def refitted(self, elasticity: float) -> "Projection":
        """With the trends that are to be fitted estimated from these triangles."""
        if self.mix is None:
            return self
        counts, amounts, _ = self.development
        trend = self.trend
        if self.spec.trends["frequency"] == FITTED:
            slope = slope_in_time(self.reported.counts, self.mix.claims / counts, self.times)
            trend = replace(trend, frequency=float(np.expm1(slope)))
        if self.spec.trends["severity"] != FITTED:
            return replace(self, trend=trend)

        if self.spec.pure_premium:
            expected = self.mix.claims / (amounts * trend.frequency_factors(self.times))
        else:
            expected = self.reported.counts * self.mix.sizes * counts / amounts
        slope_left = slope_in_time(self.reported.capped, expected, self.times)
        step = slope_left / elasticity
        spans = (trend.time - self.times)[:, None]
        triangles = self.triangles._replace(
            capped=self.triangles.capped * np.exp(slope_left * spans),
            uncapped=self.triangles.uncapped * np.exp(step * spans),
        )
        severity = float((1 + trend.severity) * np.exp(step) - 1)
        return replace(self, trend=replace(trend, severity=severity), triangles=triangles)

    def for_fitting(self) -> tuple[Floats, Floats]:
        """The factors on each period's exposure and on its amounts under which the models fit the future level."""
        counts, amounts, _ = self.development
        if self.spec.pure_premium:
            return self.weights, np.ones(len(amounts))
        return 1 / (counts * self.frequency_factors), amounts / counts

    @property
    def _is_per_claim(self) -> bool:
        return list(self.spec.models) == ["severity"]


def _given_trend(spec: Spec) -> CostTrend:
    level = spec.level
    if level is None or level.effective is None:
        return CostTrend()
    rates = {part: 0.0 if isinstance(rate, str) else rate for part, rate in spec.trends.items()}
    return CostTrend(**rates, time=mean_accident_time(level.effective, level.months, level.term))
