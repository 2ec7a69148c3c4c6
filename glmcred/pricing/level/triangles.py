"""A cover's claims as they stood at each anniversary of the valuation date, and their totals by period and age."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats

_ROUNDING = 1e-12


class Triangles(NamedTuple):
    """Totals to date, with a row for each accident period and a column for each age. Ages yet to come are NaN."""

    counts: Floats
    capped: Floats
    uncapped: Floats


def latest(triangle: Floats) -> Floats:
    """Each period's total at the valuation date."""
    ages = np.isfinite(triangle).sum(axis=1)
    diagonal: Floats = triangle[np.arange(len(triangle)), ages - 1]
    return diagonal


class PeriodClaims(NamedTuple):
    """One accident period's claims, with a row for each and a column for each age.

    Both arrays are 0 at an age at which a run would not have counted the claim: before it was reported and booked, or
    while its amount set it aside.
    """

    counts: Floats
    amounts: Floats

    def measures(self, factor: float, cap: float | None) -> Floats:
        """The counts, capped amounts and uncapped amounts, on the middle axis. Amounts are times `factor` first."""
        amounts = self.amounts * factor
        capped = amounts if cap is None else np.minimum(amounts, cap * self.counts)
        return np.stack([self.counts, capped, amounts], axis=1)


@dataclass(frozen=True, eq=False)
class ClaimHistory:
    """A cover's claims, by accident period from the oldest. `factors` are always one for each period's amounts."""

    periods: list[PeriodClaims]

    @classmethod
    def of(cls, transactions: pd.DataFrame, ages: "pd.Series[int]", keeps_nil: bool) -> "ClaimHistory":
        """From the ledger's transactions. `ages` has each period's number of ages; later ones fall into its last."""
        periods = []
        for period, count in ages.items():
            periods.append(_period_claims(transactions[transactions["period"] == period], count, keeps_nil))
        return cls(periods)

    def triangles(self, factors: Floats, cap: float | None) -> Triangles:
        ages = max(claims.counts.shape[1] for claims in self.periods)
        totals = np.full((len(Triangles._fields), len(self.periods), ages), np.nan)
        for row, (claims, factor) in enumerate(zip(self.periods, factors, strict=True)):
            totals[:, row, : claims.counts.shape[1]] = claims.measures(factor, cap).sum(axis=0)
        return Triangles(*totals)

    def covariances(self, factors: Floats, cap: float | None) -> list[Floats]:
        """For each period, the covariance of its totals in the triangles, ordered by measure and then by age.

        Claims arise as in a Poisson process, so that is the sum of x x' over the claims, where x holds one claim's
        measures. A row that sums n claims gives x x' / n, and n - 1 times the covariance between single claims.
        """
        covariances = []
        hidden_claims = []
        for claims, factor in zip(self.periods, factors, strict=True):
            sizes = claims.counts.max(axis=1)
            measures = claims.measures(factor, cap).reshape(len(sizes), 3 * claims.counts.shape[1])
            covariances.append(measures.T @ (measures / sizes[:, None]))
            hidden_claims.append(np.maximum(sizes - 1, 0).sum())
        if not any(hidden_claims):
            return covariances
        scatter = self._scatter(factors, cap)
        return [own + hidden * scatter for own, hidden in zip(covariances, hidden_claims, strict=True)]

    def _scatter(self, factors: Floats, cap: float | None) -> Floats:
        """The covariance between single claims, from that between the means of rows. Such rows have only one age.

        It is measured within the periods, unless each has only one row.
        """
        groups = [rows for rows in self._current_by_period(factors, cap) if len(rows)]
        if all(len(rows) == 1 for rows in groups):
            groups = [np.concatenate(groups)]
        scatter = np.zeros((len(Triangles._fields),) * 2)
        for rows in groups:
            counts = rows[:, :1]
            deviations = rows / counts - rows.sum(axis=0) / counts.sum()
            scatter += deviations.T @ (deviations * counts)
        return scatter / max(sum(len(rows) - 1 for rows in groups), 1)

    def current(self, factors: Floats, cap: float | None) -> Floats:
        """The count, capped amount and uncapped amount of each claim that counts at the valuation date."""
        return np.concatenate(self._current_by_period(factors, cap))

    def _current_by_period(self, factors: Floats, cap: float | None) -> list[Floats]:
        parts = []
        for claims, factor in zip(self.periods, factors, strict=True):
            is_counted = claims.counts[:, -1] > 0
            now = PeriodClaims(claims.counts[is_counted, -1:], claims.amounts[is_counted, -1:])
            parts.append(now.measures(factor, cap)[:, :, 0])
        return parts


def _period_claims(transactions: pd.DataFrame, ages: int, keeps_nil: bool) -> PeriodClaims:
    claim, labels = pd.factorize(transactions["claim"])
    # Nothing is known of a claim before it is reported, and a file of bookings lacks it until its first.
    age = np.minimum(transactions[["reported", "booked"]].to_numpy(np.intp).max(axis=1), ages - 1)
    moved = transactions["amount"].fillna(0).to_numpy(np.float64)
    cell = claim * ages + age

    def to_date(values: Floats) -> Floats:
        sums = np.bincount(cell, values, len(labels) * ages).astype(np.float64)
        return sums.reshape(len(labels), ages).cumsum(axis=1)

    amounts = to_date(moved)
    # Payments and their reversals cancel only to rounding.
    amounts[np.abs(amounts) < _ROUNDING * to_date(np.abs(moved))] = 0
    is_known = to_date(np.ones(len(moved))) > 0
    is_counted = is_known & (amounts >= 0 if keeps_nil else amounts > 0)
    sizes = np.zeros(len(labels))
    sizes[claim] = transactions["count"].to_numpy(np.float64)
    counts = sizes[:, None] * is_counted
    kept = counts.any(axis=1)
    return PeriodClaims(counts[kept], (amounts * is_counted)[kept])
