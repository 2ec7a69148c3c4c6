"""From a problem to its solution, with every variance estimated."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from glmcred.errors import ModelError
from glmcred.glm.solver.assessment import Assessment, Rules
from glmcred.glm.solver.likelihood import Likelihood
from glmcred.glm.solver.newton import TOLERANCE, solve
from glmcred.glm.solver.problem import Point, Problem
from glmcred.glm.solver.start import first_guess
from glmcred.glm.solver.variances.effects import FIRST_ACCURACY, FOR_A_TEST, ROUGH, estimate_variances
from glmcred.glm.solver.variances.local_maxima import other_peaks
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
    plain: Point
    """Without random effects."""
    search: Assessment
    """With the variances of `zero` at their floor."""
    zero: list[str]

    @cached_property
    def final(self) -> Assessment:
        """Without the effects of `zero`."""
        if not self.zero:
            return self.search
        point = self.search.point
        kappas = {name: kappa for name, kappa in point.kappas.items() if name not in self.zero}
        return Assessment(solve(point.problem.without(*self.zero), point.estimate, kappas), self.search.rules)

    @cached_property
    def _restricted(self) -> float:
        return self.likelihood.restricted(self.search)

    def p_value(self, name: str) -> float:
        """The likelihood ratio test of a zero variance, whose statistic is 0 half the time (Self and Liang 1987)."""
        point, rules = self.search.point, self.search.rules
        if name in self.zero:
            return 1.0
        if len(point.laws) == 1 and not point.problem.shrinkage:
            without = Assessment(self.plain, rules)
        else:
            try:
                without, _ = estimate_variances(
                    point.problem.without(name), rules, point.estimate, point.kappas, FOR_A_TEST
                )
            except ModelError:
                return np.nan
        statistic = 2 * (self._restricted - self.likelihood.restricted(without))
        return float(special.chdtrc(1, max(statistic, 0.0))) / 2


def find_solution(
    problem: Problem, rules: Rules, likelihood: Likelihood, first: FirstVariances, tolerance: float = 1e-7
) -> Solution:
    problem, start = first.of(problem, rules, first_guess(problem))
    if problem.shrinkage and not problem.laws:
        search, _ = estimate_variances(problem, rules, start, tolerance=tolerance)
        if tolerance == ROUGH:
            first.note(search.point)
        return Solution(likelihood, search.point, search, [])
    rough = FIRST_ACCURACY if problem.shrinkage else 1e-4 if problem.laws else TOLERANCE
    plain = solve(problem.without(*problem.laws), start, {}, rough)
    if not problem.laws:
        return Solution(likelihood, plain, Assessment(plain, rules), [])
    search, zero = estimate_variances(problem, rules, plain.estimate, tolerance=tolerance)
    for name in filter(rules.estimated, problem.laws):
        # The scan holds the other terms, so a likelihood has the last word where there is one.
        for kappa in other_peaks(search, name, margin=5 if rules.by_likelihood else 0):
            point = search.point
            with suppress(ModelError):
                other = estimate_variances(
                    point.problem, rules, point.estimate, {**point.kappas, name: kappa}, tolerance
                )
                if not rules.by_likelihood or likelihood.restricted(other[0]) > likelihood.restricted(search) + 1e-6:
                    search, zero = other
    return Solution(likelihood, plain, search, zero)
