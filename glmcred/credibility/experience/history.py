"""From the cells of a history to each account's experience by period: at today's level, capped and split."""

from dataclasses import dataclass, fields, replace

import numpy as np

from glmcred.arrays import Bools, Floats, Ints, divide, sum_by
from glmcred.credibility.common.panel import weighted_means
from glmcred.credibility.experience.cells import ClaimSums, HistoryCells
from glmcred.credibility.experience.periods import development_factors, inflation_factors
from glmcred.credibility.experience.rules import Rules
from glmcred.data.levels import Coded, CodedPath
from glmcred.errors import DataError, counted, quoted


@dataclass(frozen=True, eq=False)
class PeriodExperience:
    """Arrays with an entry for each account and period, sorted by both; without periods, for each account.

    The fields that are not described here are those of `ClaimSums`.
    """

    accounts: CodedPath
    """Its codes give each entry's account."""
    period: Coded | None
    exposure: Floats
    premium: Floats
    """Exposure times the prior rate."""
    reported_premium: Floats
    """That, over the development factor."""
    expected: Floats
    """That, times the share below the cap."""
    inflation: Floats
    cap: Floats
    gross: Floats
    excess: Floats
    capped: Floats
    primary: Floats
    precision: Floats
    observed: Floats
    observed_primary: Floats
    scatter: Floats
    degrees: Floats

    def by_account(self, values: Floats) -> Floats:
        return sum_by(self.accounts.codes, values, self.accounts.size)

    def mean_by_account(self, ratio: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Each account's weight, and its weighted mean of `ratio`: 0 if it has no weight."""
        return weighted_means(self.accounts.codes, ratio, weight, self.accounts.size)

    def only(self, kept: Bools | slice) -> "PeriodExperience":
        """Some of the entries. The accounts stay, even if none of their entries does."""
        arrays = {each.name: getattr(self, each.name)[kept] for each in fields(self)[2:]}
        period = None if self.period is None else Coded(self.period.codes[kept], self.period.labels)
        return PeriodExperience(replace(self.accounts, codes=self.accounts.codes[kept]), period, **arrays)

    def times_share(self, share: float | Floats, power: float) -> "PeriodExperience":
        """The experience with only this share of the expected claims."""
        return replace(
            self,
            expected=self.expected * share,
            precision=self.precision * share ** (2 - power),
            observed=self.observed / share,
            observed_primary=self.observed_primary / share,
            scatter=self.scatter / share**power,
        )


def experience_of(cells: HistoryCells, rules: Rules, needed: Bools | None = None) -> PeriodExperience:
    """The experience before any share below the cap that is no column. The `needed` cells must have their factors."""
    needed = cells.exposure > 0 if needed is None else needed
    inflation = inflation_factors(rules, cells.period, needed)
    sums = claim_sums(cells, rules, inflation) if cells.pooled is None else cells.pooled
    experience = PeriodExperience(
        accounts=cells.groups,
        period=cells.period,
        exposure=cells.exposure,
        premium=cells.premium,
        reported_premium=cells.reported_premium,
        expected=cells.expected,
        inflation=inflation,
        cap=caps_of(cells, rules),
        **sums._asdict(),
    )
    development = development_factors(rules, cells.period, needed)
    if (development == 1).all():
        return experience
    # A period that is partly reported is that much less exposure. Grossing its claims up would overstate its weight.
    return replace(
        experience,
        reported_premium=experience.reported_premium / development,
        expected=experience.expected / development,
        precision=experience.precision / development,
        observed=experience.observed * development,
        observed_primary=experience.observed_primary * development,
    )


def caps_of(cells: HistoryCells, rules: Rules) -> Floats:
    """Each cell's cap; infinite if there is none."""
    if isinstance(rules.cap, str):
        return cells.limits["cap"]
    return np.broadcast_to(rules.cap or np.inf, len(cells.actual))


def claim_sums(cells: HistoryCells, rules: Rules, inflation: Floats) -> ClaimSums:
    """The claims of cells that are one observation each. Inflation comes first, so limits are in today's money."""
    gross = cells.actual * inflation
    nothing = np.broadcast_to(0.0, len(gross))
    excess = nothing
    capped = gross
    primary = gross
    if cells.claims is not None:
        claims = cells.claims.times(inflation)
        cap = caps_of(cells, rules)
        # By subtraction, since the single claims need only include those that are cut.
        excess = claims.excess(cap)
        capped = np.maximum(gross - excess, 0.0)
        primary = capped
        if rules.split is not None:
            primary = np.maximum(gross - claims.excess(np.minimum(cap, rules.split)), 0.0)
    observed = divide(capped, cells.expected, 0.0)
    observed_primary = observed if primary is capped else divide(primary, cells.expected, 0.0)
    return ClaimSums(gross, excess, capped, primary, cells.precision, observed, observed_primary, nothing, nothing)


def counted_ratio(observed: Floats, observed_primary: Floats, rules: Rules) -> Floats:
    """Actual over expected, where the excess part of each claim counts with the excess weight alone."""
    if rules.excess_weight is None:
        return observed
    return observed_primary + rules.excess_weight * (observed - observed_primary)


def pooled_by_account(cells: HistoryCells, rules: Rules) -> HistoryCells:
    """A cell for each account, from one for each row of a history without periods, or for each part of its rows."""
    codes = cells.groups.codes.astype(np.intp, copy=False)
    size = cells.groups.size
    parts = cells.pooled or claim_sums(cells, rules, np.broadcast_to(1.0, len(codes)))
    summed = ("exposure", "actual", "premium", "reported_premium", "expected", "variance")
    return HistoryCells(
        groups=replace(cells.groups, codes=np.arange(size)),
        period=None,
        **{name: sum_by(codes, getattr(cells, name), size) for name in summed},  # type: ignore[arg-type]
        limits={name: _account_limit(name, cells, codes) for name in cells.limits},
        pooled=_pooled_sums(parts, codes, size, rules),
    )


def _pooled_sums(parts: ClaimSums, codes: Ints, size: int, rules: Rules) -> ClaimSums:
    precision, observed = weighted_means(codes, parts.observed, parts.precision, size)
    observed_primary = observed
    if rules.split is not None:
        _, observed_primary = weighted_means(codes, parts.observed_primary, parts.precision, size)
    of_account = counted_ratio(observed, observed_primary, rules)
    deviation = counted_ratio(parts.observed, parts.observed_primary, rules) - of_account.take(codes)
    observations = sum_by(codes, parts.degrees + (parts.precision > 0), size)
    return ClaimSums(
        gross=sum_by(codes, parts.gross, size),
        excess=sum_by(codes, parts.excess, size),
        capped=sum_by(codes, parts.capped, size),
        primary=sum_by(codes, parts.primary, size),
        precision=precision,
        observed=observed,
        observed_primary=observed_primary,
        scatter=sum_by(codes, parts.scatter + parts.precision * deviation**2, size),
        degrees=np.maximum(observations - 1, 0),
    )


def _account_limit(name: str, cells: HistoryCells, codes: Ints) -> Floats:
    """An account's one floor or ceiling. Its rows have been capped one by one, so its cap is their mean."""
    values = cells.limits[name]
    of_account = np.empty(cells.groups.size)
    of_account[codes] = values
    differs = of_account.take(codes) != values
    if name == "cap":
        exposure, mean = weighted_means(codes, values, cells.exposure, cells.groups.size)
        return np.where(exposure > 0, mean, of_account)
    if differs.any():
        accounts = cells.groups.index[np.unique(codes[differs])]
        raise DataError(
            f"{counted(len(accounts), 'account has', 'accounts have')} more than one {name} ({quoted(accounts)}).",
            "Give all rows of an account the same one.",
        )
    return of_account
