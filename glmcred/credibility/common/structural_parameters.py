"""The structural parameters of a one-level model: those that were given, and estimates of the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmcred.credibility.common.arguments import option
from glmcred.credibility.common.panel import GroupSums, Panel
from glmcred.credibility.common.poisson_check import warn_if_not_poisson
from glmcred.credibility.common.variances import (
    StructuralVariances,
    SumsOfSquares,
    collective_of,
    fixed_point,
    iterative_between_variance,
    kappa_of,
    pooling_weight,
    squares_about,
    squares_between,
)
from glmcred.data.columns import refuse_rows
from glmcred.display import readable
from glmcred.errors import ModelError, as_number, require_choice, warn


class VarianceFunction(NamedTuple):
    """A distribution that ties the within variance to the other parameters.

    within variance = at_mean(collective) + slope * between variance
    """

    at_mean: Callable[[float], float]
    slope: float
    power: float | None
    """The power of the prior rate in its variance, if it has one."""
    highest: float | None = None
    """The greatest ratio that it allows, if there is one."""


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
            if self.variance_function is None:
                as_number("collective", self.collective)
            else:
                as_number("collective", self.collective, above=0, at_most=self.variance_function.highest)
        if self.kappa is not None:
            as_number("kappa", self.kappa, above=0, infinite=True)
            if self.between_variance != "unbiased":
                raise ModelError(
                    f"Give {option('kappa')} or {option('between_variance')}, not both: each fixes the other."
                )

    @property
    def variance_function(self) -> VarianceFunction | None:
        return VARIANCE_FUNCTIONS[self.within_variance] if isinstance(self.within_variance, str) else None

    def check_power(self, power: float) -> None:
        """For a model with a prior: the distribution must agree with the way the variance follows the prior rate."""
        function = self.variance_function
        if function is None or function.power == power:
            return
        chosen = option("within_variance", self.within_variance)
        if function.power is None:
            raise ModelError(f"{chosen} takes no prior.", "Leave it out, or fit a binomial GLM.")
        raise ModelError(f"With a prior, {chosen} needs {option('power', function.power)}, not {power:g}.")

    def check_panel(self, panel: Panel, column: str, power: float) -> None:
        """Refuse the rows that the distribution does not allow."""
        function = self.variance_function
        if function is None:
            return
        if panel.prior_rate is not None:
            self.check_power(power)
        remedy = f"The {self.within_variance} law allows none: correct them, or let the within variance be estimated."
        refuse_rows(panel.frame, panel.response < 0, f"a negative value in '{column}'", remedy)
        if function.highest is not None:
            refuse_rows(panel.frame, panel.ratio > function.highest, f"a share above 1 in '{column}'", remedy)


def estimate_structure(sums: GroupSums, given: Assumptions) -> StructuralVariances:
    """The within and between variances (Bühlmann and Gisler 2005, section 4.8; under a distribution, section 4.10)."""
    estimated = isinstance(given.between_variance, str) and given.kappa is None
    found = _between_squares(sums, given) if estimated else None
    if given.variance_function is None:
        structure = _solve(sums, given, found, _within_variance(sums, given), 0.0)
    else:
        structure = _solve_with_function(sums, given, found, given.variance_function)
    if given.within_variance == "poisson":
        warn_if_not_poisson(sums, given.of_totals)
    if estimated and structure.between_variance == 0:
        warn_of_no_differences(" / ".join(sums.groups.columns), structure.raw_between_variance, "the collective")
    elif structure.within_variance == 0 and given.within_variance is None and given.kappa is None:
        warn_of_no_noise()
    if given.collective is None:
        warn_if_single_group(sums)
    return structure


def _between_squares(sums: GroupSums, given: Assumptions) -> SumsOfSquares:
    if given.collective is not None:
        return squares_about(given.collective, sums.observed, sums.weight)
    if np.count_nonzero(sums.weight) < 2:
        raise ModelError(
            f"Only one group of '{' / '.join(sums.groups.columns)}' has any weight, so the variance between groups "
            "cannot be estimated.",
            f"Add groups, or give {option('collective')}, best with {option('between_variance')} or {option('kappa')}.",
            kind="single group",
        )
    return squares_between(sums.observed, sums.weight)


def _within_variance(sums: GroupSums, given: Assumptions) -> float:
    if given.within_variance is not None:
        return float(given.within_variance)
    degrees = np.count_nonzero(sums.weight) - (given.collective is None)
    if given.kappa is None or degrees == 0:
        return pooled_within_variance(sums)
    if sums.within_degrees > 0 and pooled_within_variance(sums) > 0:
        return pooled_within_variance(sums)
    # With kappa known, each group's variance is a known multiple of the within variance.
    mean = collective_of(sums.observed, sums.weight, given.kappa) if given.collective is None else given.collective
    precision = pooling_weight(sums.weight, given.kappa) * (given.kappa if math.isfinite(given.kappa) else 1)
    return float(precision @ (sums.observed - mean) ** 2 / degrees)


def pooled_within_variance(sums: GroupSums) -> float:
    if sums.within_degrees <= 0:
        raise ModelError(
            f"No group of '{' / '.join(sums.groups.columns)}' has more than one observation, so the variance within "
            "groups cannot be estimated.",
            f"Give several periods for each, or {option('within_variance', 'poisson')} for claim counts, or "
            f"{option('within_variance')} as a number.",
            kind="single period",
        )
    is_rounding = sums.within_squares <= 1e-24 * (sums.weight @ sums.observed**2)
    return 0.0 if is_rounding else sums.within_squares / sums.within_degrees


def _solve_with_function(
    sums: GroupSums, given: Assumptions, found: SumsOfSquares | None, function: VarianceFunction
) -> StructuralVariances:
    """The variances and the collective, solved together: the within variance follows from the collective."""
    if found is not None and (found.divisor + function.slope * found.degrees).sum() <= 1e-9 * found.divisor.sum():
        raise ModelError(
            "With one trial for each group, the variance between groups cannot be told from the binomial one. "
            "Give more trials as exposure=, or between_variance= or kappa=."
        )

    def at(mean: float) -> StructuralVariances:
        return _solve(sums, given, found, function.at_mean(mean), function.slope)

    def implied_mean(mean: float) -> float:
        return collective_of(sums.observed, sums.weight, at(mean).kappa)

    mean = given.collective
    if mean is None:
        overall = collective_of(sums.observed, sums.weight, math.inf)
        mean = fixed_point(implied_mean, overall) if overall > 0 else 0.0
    most = function.at_mean(mean)
    if not isinstance(given.between_variance, str) and most + function.slope * given.between_variance < 0:
        raise ModelError(
            f"Probabilities with a mean of {readable(mean)} have a variance of at most {readable(most)}, "
            f"so between_variance cannot be {given.between_variance}."
        )
    return at(mean)


def _solve(
    sums: GroupSums, given: Assumptions, found: SumsOfSquares | None, base: float, slope: float
) -> StructuralVariances:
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
    kappa = kappa_of(within(between), between) if given.kappa is None else float(given.kappa)
    return StructuralVariances(within(between), between, raw, kappa)


def warn_of_no_differences(name: str, raw: float, fallback: str) -> None:
    warn(
        f"The groups of '{name}' differ no more than chance explains: their between variance comes out at "
        f"{readable(raw)}. It is taken as 0, so every credibility is 0 and each group gets {fallback}.",
        f"If you know that they differ, give {option('between_variance')} as a number.",
        kind="no between variance",
        column=name,
    )


def warn_if_single_group(sums: GroupSums) -> None:
    """For a collective that is estimated. A group alone is its own collective, whatever its credibility."""
    if np.count_nonzero(sums.weight) == 1:
        name = " / ".join(sums.groups.columns)
        warn(
            f"Only one group of '{name}' has any weight, so the collective is its own experience, and its estimate is "
            "that experience in full, whatever the credibility.",
            f"Give {option('collective')}, the mean of the portfolio that it belongs to.",
            kind="single group",
            column=name,
        )


def warn_of_no_noise() -> None:
    warn(
        "The ratios do not vary within any group, so the within variance is 0 and the experience looks free of chance.",
        f"If the rows repeat a group's total or mean, keep one and give {option('within_variance')}.",
        kind="no within variance",
    )
