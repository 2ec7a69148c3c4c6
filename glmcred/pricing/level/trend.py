"""Trends in the frequency and the size of claims, and how a tariff records them."""

import datetime
from dataclasses import dataclass

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import DataError
from glmcred.pricing.portfolio.periods import date_at, decimal_year
from glmcred.tariff.core.record import TariffRecord

EFFECTIVE = "effective"
"""The key in a tariff's provenance of the day from which it is sold."""
_DATE = "trended to"
_FREQUENCY = "frequency trend"
_SEVERITY = "severity trend"


@dataclass(frozen=True)
class CostTrend:
    """Rates a year, and the mean accident date of the new rates, as a decimal year."""

    frequency: float = 0.0
    severity: float = 0.0
    time: float = 0.0

    @property
    def rate(self) -> float:
        """Of the cost."""
        return (1 + self.frequency) * (1 + self.severity) - 1

    def frequency_factors(self, times: Floats) -> Floats:
        """F = (1 + f) ** d, where d is the span from each of the times to the trend's."""
        return (1 + self.frequency) ** (self.time - times)

    def severity_factors(self, times: Floats) -> Floats:
        """S = (1 + s) ** d."""
        return (1 + self.severity) ** (self.time - times)

    def provenance(self, cover: str) -> dict[str, str]:
        """What `recorded_trend` reads."""
        entries = {_FREQUENCY: repr(self.frequency), _SEVERITY: repr(self.severity), _DATE: str(date_at(self.time))}
        return {_key(cover, name): value for name, value in entries.items()}


def mean_accident_time(effective: datetime.date, months: float, term: float) -> float:
    """Of the policies of `term` months that are sold evenly for `months` from the day `effective`."""
    return decimal_year(effective) + (months + term) / 2 / 12


def recorded_trend(tariff: TariffRecord, cover: str = "") -> CostTrend | None:
    """The trend that lies in a cover's base rate. Divide by its factors to bring the cost back to an earlier date."""
    keys = [_key(cover, name) for name in (_FREQUENCY, _SEVERITY, _DATE)]
    if not all(key in tariff.provenance for key in keys):
        return None
    frequency, severity, date = (tariff.provenance[key] for key in keys)
    try:
        return CostTrend(float(frequency), float(severity), decimal_year(datetime.date.fromisoformat(date)))
    except ValueError:
        raise DataError(
            f"The tariff records a trend of '{frequency}' and '{severity}' to '{date}', which cannot be read.",
            "Write two rates such as 0.03, and a date such as 2027-04-01.",
        ) from None


def recorded_effective(tariff: TariffRecord) -> datetime.date | None:
    written = tariff.provenance.get(EFFECTIVE)
    try:
        return None if written is None else datetime.date.fromisoformat(written)
    except ValueError:
        raise DataError(
            f"The tariff records that it is effective from '{written}', which is no date.", "Write it as 2026-04-01."
        ) from None


def _key(cover: str, name: str) -> str:
    return f"{cover}: {name}" if cover else name


def slope_in_time(actual: Floats, expected: Floats, times: Floats) -> float:
    """The b at which expected * exp(a + b * time) matches the actual totals in their sum and in their mean time.

    These are the equations of a Poisson GLM, solved by Newton's method. Two times must have claims.
    """
    centred = times - actual @ times / actual.sum()
    slope = 0.0
    for _ in range(100):
        fitted = expected * np.exp(slope * centred)
        shares = fitted / fitted.sum()
        mean = shares @ centred
        step = float(np.clip(-mean / (shares @ (centred - mean) ** 2), -0.5, 0.5))
        slope += step
        if abs(step) < 1e-13:
            break
    return slope


def exponential_trend(values: Floats, times: Floats) -> float:
    """The rate a year of the least-squares line through the logarithms. NaN unless two values are above 0."""
    positive = values > 0
    if positive.sum() < 2:
        return np.nan
    return float(np.expm1(np.polyfit(times[positive] - times.mean(), np.log(values[positive]), 1)[0]))
