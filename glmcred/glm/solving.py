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
from glmcred.glm.solver.fit_statistics import FitStatistics, VarianceOptions
from glmcred.glm.solver.likelihood import Likelihood
from glmcred.glm.solver.newton import TOLERANCE, solve
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.start import first_guess
from glmcred.glm.solver.variances.effects import FIRST_ACCURACY, FOR_A_TEST, ROUGH, estimate_variances
from glmcred.glm.solver.variances.local_maxima import other_maxima
from glmcred.glm.solver.variances.start import FirstVariances
from glmcred.threads import one_blas_thread


@contextmanager
def solver_settings() -> Iterator[None]:
    """A trial step may overflow, and is halved."""
    with one_blas_thread(), np.errstate(all="ignore"):
        yield


@dataclass(frozen=True, eq=False)
class Solution:
    likelihood: Likelihood
    plain: Iterate
    """Without random effects."""
    search: FitStatistics
    """With the variances of `zero` at their floor."""
    zero: list[str]

    @cached_property
    def final(self) -> FitStatistics:
        """Without the effects of `zero`."""
        if not self.zero:
            return self.search
        iterate = self.search.iterate
        kappas = {name: kappa for name, kappa in iterate.kappas.items() if name not in self.zero}
        return FitStatistics(solve(iterate.problem.without(*self.zero), iterate.estimate, kappas), self.search.options)

    @cached_property
    def _restricted(self) -> float:
        return self.likelihood.restricted(self.search)

    def p_value(self, name: str) -> float:
        """The likelihood ratio test of a zero variance, whose statistic is 0 half the time (Self and Liang 1987)."""
        iterate, options = self.search.iterate, self.search.options
        if name in self.zero:
            return 1.0
        if len(iterate.distributions) == 1 and not iterate.problem.shrinkage:
            without = FitStatistics(self.plain, options)
        else:
            try:
                without, _ = estimate_variances(
                    iterate.problem.without(name), options, iterate.estimate, iterate.kappas, FOR_A_TEST
                )
            except ModelError:
                return np.nan
        statistic = 2 * (self._restricted - self.likelihood.restricted(without))
        return float(special.chdtrc(1, max(statistic, 0.0))) / 2


def find_solution(
    problem: Problem, options: VarianceOptions, likelihood: Likelihood, first: FirstVariances, tolerance: float = 1e-7
) -> Solution:
    problem, start = first.of(problem, options, first_guess(problem))
    if problem.shrinkage and not problem.distributions:
        search, _ = estimate_variances(problem, options, start, tolerance=tolerance)
        if tolerance == ROUGH:
            first.note(search.iterate)
        return Solution(likelihood, search.iterate, search, [])
    rough = FIRST_ACCURACY if problem.shrinkage else 1e-4 if problem.distributions else TOLERANCE
    plain = solve(problem.without(*problem.distributions), start, {}, rough)
    if not problem.distributions:
        return Solution(likelihood, plain, FitStatistics(plain, options), [])
    search, zero = estimate_variances(problem, options, plain.estimate, tolerance=tolerance)
    for name in filter(options.estimated, problem.distributions):
        # The scan holds the other terms, so a likelihood has the last word where there is one.
        for kappa in other_maxima(search, name, margin=5 if options.by_likelihood else 0):
            iterate = search.iterate
            with suppress(ModelError):
                other = estimate_variances(
                    iterate.problem, options, iterate.estimate, {**iterate.kappas, name: kappa}, tolerance
                )
                if not options.by_likelihood or likelihood.restricted(other[0]) > likelihood.restricted(search) + 1e-6:
                    search, zero = other
    return Solution(likelihood, plain, search, zero)


class Solved(NamedTuple):
    solution: Solution
    family: FamilyChoice
    family_interval: tuple[float, float] | None = None


def solved(
    model: Description, preparation: Preparation, rows: int, first: FirstVariances, tolerance: float = 1e-7
) -> Solved:
    effects = {name: block.term for name, block in preparation.blocks.effects.items()}
    absent = [name for name, effect in effects.items() if effect.variance == 0 or effect.kappa == math.inf]
    problem, options = preparation.problem.without(*absent), VarianceOptions(effects, model._by_likelihood, rows)

    def solve(problem: Problem) -> Solution:
        likelihood = Likelihood(problem.family, problem.link, preparation.rows, preparation.outcomes)
        return find_solution(problem, options, likelihood, first, tolerance)

    if not model._estimates_family:
        return Solved(solve(problem), model.family)
    from glmcred.glm.solver.profiles import estimate_family

    choice, interval = estimate_family(problem, lambda trial: solve(trial).final.iterate)
    return Solved(solve(replace(problem, family=family_of(choice))), choice, interval)
