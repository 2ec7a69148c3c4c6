"""From a problem to its solution, with every variance estimated and ready to be tested."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from glmcred.errors import ModelError
from glmcred.glm.solver.control import CONTROL, Purpose, Stop
from glmcred.glm.solver.fit_statistics import FitStatistics, VarianceOptions
from glmcred.glm.solver.likelihood import Likelihood
from glmcred.glm.solver.newton import solve
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.start import first_guess
from glmcred.glm.solver.variances.local_maxima import other_maxima
from glmcred.glm.solver.variances.search import FoundVariances, estimate_variances
from glmcred.glm.solver.variances.slopes import first_kappas
from glmcred.glm.solver.variances.start import FirstVariances


@dataclass(frozen=True, eq=False)
class Solution:
    likelihood: Likelihood
    plain: Iterate
    """The fit without random effects."""
    search: FitStatistics
    """Where the search ended, with the variances of `zero` at their floor."""
    zero: list[str]
    """The effects whose variance is estimated at 0."""
    stop: Stop

    @cached_property
    def final(self) -> FitStatistics:
        """The fit without the effects of `zero`."""
        if not self.zero:
            return self.search
        iterate = self.search.iterate
        kappas = {name: kappa for name, kappa in iterate.kappas.items() if name not in self.zero}
        return FitStatistics(solve(iterate.problem.without(*self.zero), iterate.estimate, kappas), self.search.options)

    @cached_property
    def _restricted_likelihood(self) -> float:
        return self.likelihood.restricted(self.search)

    def p_value(self, name: str) -> float:
        """The likelihood ratio test of a zero variance, whose statistic is 0 half the time (Self and Liang 1987)."""
        if name in self.zero:
            return 1.0
        try:
            without = self._refitted_without(name)
        except ModelError:
            return np.nan
        statistic = 2 * (self._restricted_likelihood - self.likelihood.restricted(without))
        return float(special.chdtrc(1, max(statistic, 0.0))) / 2

    def _refitted_without(self, name: str) -> FitStatistics:
        iterate = self.search.iterate
        options = self.search.options
        problem = iterate.problem.without(name)
        if not problem.distributions and not problem.shrinkage:
            return FitStatistics(self.plain, options)
        return estimate_variances(problem, options, iterate.estimate, iterate.kappas, Purpose.TEST).statistics


def find_solution(
    problem: Problem,
    options: VarianceOptions,
    likelihood: Likelihood,
    first: FirstVariances,
    purpose: Purpose,
    nearby: Iterate | None = None,
) -> Solution:
    """The solution for a given family. A model without variances starts from a `nearby` fit, if there is one."""
    if not problem.distributions and not problem.shrinkage:
        plain = solve(problem, first_guess(problem) if nearby is None else nearby.estimate, {})
        return Solution(likelihood, plain, FitStatistics(plain, options), [], plain.stop)
    problem, start = first.of(problem, options, purpose)
    if problem.distributions:
        tolerance = CONTROL.start_of_shapes if problem.shrinkage else CONTROL.start_of_effects
        plain = solve(problem.without(*problem.distributions), start, {}, tolerance)
        found = _from_best_start(problem, options, plain, likelihood, purpose)
        found = _at_highest_maximum(found, likelihood, purpose)
        return Solution(likelihood, plain, *found)
    found = estimate_variances(problem, options, start, purpose=purpose)
    if purpose is Purpose.SCREENING:
        first.note(found.statistics.iterate)
    return Solution(likelihood, found.statistics.iterate, *found)


def _from_best_start(
    problem: Problem, options: VarianceOptions, plain: Iterate, likelihood: Likelihood, purpose: Purpose
) -> FoundVariances:
    """A covariance cannot be scanned, so an effect with slopes may get a second start instead."""
    if problem.random_slopes is None:
        return estimate_variances(problem, options, plain.estimate, purpose=purpose)
    first, *others = first_kappas(plain, problem.random_slopes)
    found = estimate_variances(problem, options, plain.estimate, first, purpose)
    for kappas in others:
        with suppress(ModelError):
            other = estimate_variances(problem, options, plain.estimate, kappas, purpose)
            if _is_higher(other, found, likelihood):
                found = other
    return found


def _at_highest_maximum(found: FoundVariances, likelihood: Likelihood, purpose: Purpose) -> FoundVariances:
    """Search again from each other maximum that the scan (4.7) shows.

    The scan holds the other terms, so the restricted likelihood has the last word where there is one.
    """
    options = found.statistics.options
    margin = CONTROL.scan_margin if options.by_likelihood else 0.0
    for name in filter(options.estimated, found.statistics.iterate.problem.effects_without_slopes):
        for kappa in other_maxima(found.statistics, name, margin):
            iterate = found.statistics.iterate
            kappas = {**iterate.kappas, name: kappa}
            with suppress(ModelError):
                other = estimate_variances(iterate.problem, options, iterate.estimate, kappas, purpose)
                if not options.by_likelihood or _is_higher(other, found, likelihood):
                    found = other
    return found


def _is_higher(other: FoundVariances, found: FoundVariances, likelihood: Likelihood) -> bool:
    return likelihood.restricted(other.statistics) > likelihood.restricted(found.statistics) + CONTROL.higher_maximum
