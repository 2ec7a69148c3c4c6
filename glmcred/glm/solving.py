"""From a prepared model to its solution, with every variance and the family's own parameter estimated."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from glmcred.errors import ModelError
from glmcred.glm.design.description import Description
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.families import FamilyChoice, family_of
from glmcred.glm.solver.control import CONTROL, Purpose, Stop
from glmcred.glm.solver.fit_statistics import FitStatistics, VarianceOptions
from glmcred.glm.solver.likelihood import Likelihood
from glmcred.glm.solver.newton import solve
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.start import first_guess
from glmcred.glm.solver.variances.local_maxima import other_maxima
from glmcred.glm.solver.variances.search import FoundVariances, estimate_variances
from glmcred.glm.solver.variances.start import FirstVariances
from glmcred.threads import one_blas_thread


@contextmanager
def solver_settings() -> Iterator[None]:
    """One thread for BLAS, and no warnings from NumPy: a trial step may overflow, and is then halved."""
    with one_blas_thread(), np.errstate(all="ignore"):
        yield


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


class Solved(NamedTuple):
    solution: Solution
    family: FamilyChoice
    """With its power or theta, if that was estimated."""
    family_interval: tuple[float, float] | None = None


def solved(
    model: Description, preparation: Preparation, rows: int, first: FirstVariances, purpose: Purpose = Purpose.RATES
) -> Solved:
    effects = {name: block.term for name, block in preparation.blocks.effects.items()}
    given_as_zero = [name for name, effect in effects.items() if effect.variance == 0 or effect.kappa == math.inf]
    problem = preparation.problem.without(*given_as_zero)
    options = VarianceOptions(effects, model._by_likelihood, rows)

    def solution_of(problem: Problem) -> Solution:
        likelihood = Likelihood(problem.family, problem.link, preparation.rows, preparation.outcomes)
        return _find_solution(problem, options, likelihood, first, purpose)

    if not model._estimates_family:
        return Solved(solution_of(problem), model.family)
    from glmcred.glm.solver.profiles import estimate_family

    choice, interval = estimate_family(problem, lambda trial: solution_of(trial).final.iterate)
    return Solved(solution_of(replace(problem, family=family_of(choice))), choice, interval)


def _find_solution(
    problem: Problem, options: VarianceOptions, likelihood: Likelihood, first: FirstVariances, purpose: Purpose
) -> Solution:
    """The solution for a given family."""
    problem, start = first.of(problem, options, first_guess(problem))
    if problem.distributions:
        tolerance = CONTROL.start_of_shapes if problem.shrinkage else CONTROL.start_of_effects
        plain = solve(problem.without(*problem.distributions), start, {}, tolerance)
        found = estimate_variances(problem, options, plain.estimate, purpose=purpose)
        found = _at_highest_maximum(found, likelihood, purpose)
        return Solution(likelihood, plain, *found)
    if problem.shrinkage:
        found = estimate_variances(problem, options, start, purpose=purpose)
        if purpose is Purpose.SCREENING:
            first.note(found.statistics.iterate)
        return Solution(likelihood, found.statistics.iterate, *found)
    plain = solve(problem, start, {})
    return Solution(likelihood, plain, FitStatistics(plain, options), [], plain.stop)


def _at_highest_maximum(found: FoundVariances, likelihood: Likelihood, purpose: Purpose) -> FoundVariances:
    """Search again from each other maximum that the scan (4.7) shows.

    The scan holds the other terms, so the restricted likelihood has the last word where there is one.
    """
    options = found.statistics.options
    margin = CONTROL.scan_margin if options.by_likelihood else 0.0
    for name in filter(options.estimated, found.statistics.iterate.distributions):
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
