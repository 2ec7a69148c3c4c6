"""The structural parameters of a one-level model: those that were given, and estimates of the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmcred.credibility.common.panel import GroupSums, Panel
from glmcred.credibility.common.poisson_check import warn_if_not_poisson
from glmcred.credibility.common.variances import (
    Spread,
    collective_of,
    fixed_point,
    iterative_between_variance,
    kappa_of,
    pooling_weight,
    spread,
    spread_about,
)
from glmcred.data.columns import refuse_rows
from glmcred.display import readable
from glmcred.errors import ModelError, as_number, require_choice, warn


class VarianceFunction(NamedTuple):
    """A law that ties the within variance to the others: at_mean(collective) + slope * between variance."""

    at_mean: Callable[[float], float]
    slope: float
    power: float | None
    """The power of the prior rate in its variance, if it has one."""
    highest: float = math.inf


VARIANCE_FUNCTIONS = {
    "poisson": VarianceFunction(lambda mean: mean, 0.0, 1.0),
    "binomial": VarianceFunction(lambda mean: max(mean * (1 - mean), 0.0), -1.0, None, highest=1.0),
    "exponential": VarianceFunction(lambda mean: mean**2, 1.0, 2.0),
}


@dataclass(frozen=True)
class Assumptions:
    """The user's arguments on the structural parameters, checked."""

    collective: float | None = None
    within_variance: float | str | None = None
    between_variance: float | str = "unbiased"
    kappa: float | None = None
    of_totals: bool = False
    """Whether the data gives totals. Those of rounded ratios are not whole numbers, even for counts."""

    def __post_init__(self) -> None:
        if isinstance(self.within_variance, str):
            require_choice("within_variance", self.within_variance, VARIANCE_FUNCTIONS)
        elif self.within_variance is not None:
            as_number("within_variance", self.within_variance, at_least=0)
        if isinstance(self.between_variance, str):
            require_choice("between_variance", self.between_variance, ("unbiased", "iterative"))
        else:
            as_number("between_variance", self.between_variance, at_least=0)
        if self.collective is not None:
            highest = self.law.highest if self.law and math.isfinite(self.law.highest) else None
            as_number("collective", self.collective, above=0 if self.law else None, at_most=highest)
        if self.kappa is not None:
            as_number("kappa", self.kappa, above=0, infinite=True)
            if self.between_variance != "unbiased":
                raise ModelError("Give kappa= or between_variance=, not both: each fixes the other.")

    @property
    def law(self) -> VarianceFunction | None:
        return VARIANCE_FUNCTIONS[self.within_variance] if isinstance(self.within_variance, str) else None

    def check_power(self, power: float) -> None:
        """For a model with a prior: the law must agree with the way the variance follows the prior rate."""
        if self.law is None or self.law.power == power:
            return
        chosen = f'within_variance="{self.within_variance}"'
        if self.law.power is None:
            raise ModelError(f"{chosen} takes no prior. Leave within_variance out, or fit a binomial GLM.")
        raise ModelError(f"With a prior, {chosen} needs power={self.law.power:g}, not {power:g}.")

    def check_panel(self, panel: Panel, column: str, power: float) -> None:
        if self.law is None:
            return
        if panel.prior_rate is not None:
            self.check_power(power)
        remedy = f"The {self.within_variance} law allows none: correct them, or leave within_variance out."
        refuse_rows(panel.frame, panel.response < 0, f"a negative value in '{column}'", remedy)
        if math.isfinite(self.law.highest):
            refuse_rows(panel.frame, panel.ratio > self.law.highest, f"a share above 1 in '{column}'", remedy)


class Structure(NamedTuple):
    within_variance: float
    between_variance: float
    raw_between_variance: float
    """Before a negative estimate is set to 0."""


def estimate_structure(sums: GroupSums, given: Assumptions) -> Structure:
    """Bühlmann and Gisler (2005), section 4.8; for a law, the iteration of their section 4.10."""
    estimated = isinstance(given.between_variance, str) and given.kappa is None
    found = _spread_of(sums, given) if estimated else None
    if given.law is None:
        structure = _solve(sums, given, found, _within_variance(sums, given), 0.0)
    else:
        structure = _solve_law(sums, given, found, given.law)
    if given.within_variance == "poisson":
        warn_if_not_poisson(sums, given.of_totals)
    if estimated and structure.between_variance == 0:
        warn_of_no_differences(" / ".join(sums.groups.columns), structure.raw_between_variance, "the collective")
    elif structure.within_variance == 0 and given.within_variance is None:
        warn_of_no_noise()
    return structure


def _spread_of(sums: GroupSums, given: Assumptions) -> Spread:
    if given.collective is not None:
        return spread_about(given.collective, sums.observed, sums.weight)
    if np.count_nonzero(sums.weight) < 2:
        raise ModelError(
            f"Only one group of '{' / '.join(sums.groups.columns)}' has any weight, so the variance between groups "
            "cannot be estimated. Add groups, or give collective=, best with between_variance= or kappa=."
        )
    return spread(sums.observed, sums.weight)


def _within_variance(sums: GroupSums, given: Assumptions) -> float:
    if given.within_variance is not None:
        return float(given.within_variance)
    degrees = np.count_nonzero(sums.weight) - (given.collective is None)
    if sums.within_degrees > 0 or given.kappa is None or degrees == 0:
        return pooled_within_variance(sums)
    # With kappa known, each group's variance is a known multiple of the within variance.
    mean = collective_of(sums.observed, sums.weight, given.kappa) if given.collective is None else given.collective
    precision = pooling_weight(sums.weight, given.kappa) * (given.kappa if math.isfinite(given.kappa) else 1)
    return float(precision @ (sums.observed - mean) ** 2 / degrees)


def pooled_within_variance(sums: GroupSums) -> float:
    if sums.within_degrees <= 0:
        raise ModelError(
            f"No group of '{' / '.join(sums.groups.columns)}' has more than one observation, so the variance within "
            'groups cannot be estimated. Give several periods for each, or within_variance="poisson" for claim '
            "counts, or within_variance= as a number."
        )
    return sums.within_squares / sums.within_degrees


def _solve_law(sums: GroupSums, given: Assumptions, found: Spread | None, law: VarianceFunction) -> Structure:
    if found is not None and (found.divisor + law.slope * found.degrees).sum() <= 1e-9 * found.divisor.sum():
        raise ModelError(
            "With one trial for each group, the variance between groups cannot be told from the binomial one. "
            "Give more trials as exposure=, or between_variance= or kappa=."
        )

    def at(mean: float) -> Structure:
        return _solve(sums, given, found, law.at_mean(mean), law.slope)

    def implied_mean(mean: float) -> float:
        within, between, _ = at(mean)
        return collective_of(sums.observed, sums.weight, kappa_of(within, between))

    mean = given.collective
    if mean is None:
        overall = collective_of(sums.observed, sums.weight, math.inf)
        mean = fixed_point(implied_mean, overall) if overall > 0 else 0.0
    if not isinstance(given.between_variance, str) and law.at_mean(mean) + law.slope * given.between_variance < 0:
        raise ModelError(
            f"Probabilities with a mean of {readable(mean)} have a variance of at most {readable(law.at_mean(mean))}, "
            f"so between_variance cannot be {given.between_variance}."
        )
    return at(mean)


def _solve(sums: GroupSums, given: Assumptions, found: Spread | None, base: float, slope: float) -> Structure:
    """The two variances, where the within variance is base + slope * between variance."""

    def within(between: float) -> float:
        return max(base + slope * between, 0.0)

    if given.kappa is not None:
        if given.kappa <= slope:
            raise ModelError(f"Exponential claims have a kappa above 1, so it cannot be {given.kappa}.")
        raw = between = base / (given.kappa - slope)
    elif found is None:
        raw = between = float(given.between_variance)
    else:
        raw = found.pooled(base, slope)
        between = max(raw, 0.0)
        if given.between_variance == "iterative" and raw > 0:
            raw = between = iterative_between_variance(
                sums.observed, sums.weight, within, raw, collective=given.collective
            )
    return Structure(within(between), between, raw)


def warn_of_no_differences(name: str, raw: float, fallback: str) -> None:
    warn(
        f"The groups of '{name}' differ no more than chance explains: their between variance comes out at "
        f"{readable(raw)}. It is taken as 0, so every credibility is 0 and each group gets {fallback}. If you know "
        "that they differ, give between_variance= as a number."
    )


def warn_of_no_noise() -> None:
    warn(
        "The ratios do not vary within any group, so the within variance is 0 and the experience looks free of "
        "chance. If the rows repeat a group's total or mean, keep one and give within_variance=."
    )
