"""What the drop-one table and selection share: refits with parameters held."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from glmcred.errors import diverted_warnings
from glmcred.glm.result import Fit
from glmcred.glm.solver.fit_statistics import FitStatistics, VarianceOptions
from glmcred.glm.solver.newton import solve
from glmcred.glm.solver.problem import Problem
from glmcred.glm.solver.start import first_guess
from glmcred.glm.solving import solver_settings


@contextmanager
def quietly() -> Iterator[None]:
    """For fits whose rates nobody sees: their warnings repeat those of the user's own fit."""
    with diverted_warnings(), solver_settings():
        yield


def solved_at_kappas(problem: Problem, fit: Fit) -> FitStatistics:
    """The problem's solution, with each random effect's kappa and each shrunk table's variances held at the fit's."""
    kappas: Mapping[str, float] = {str(name): kappa for name, kappa in fit.variance_table["kappa"].items()}
    active = {name: kappa for name, kappa in kappas.items() if math.isfinite(kappa)}
    problem = replace(problem, shrinkage=problem.shrinkage.at(fit._ratios))
    problem = problem.without(*(name for name in kappas if name not in active))
    start = solve(problem.without(*active), first_guess(problem), {})
    effects = {
        name: replace(each.term, variance=None, kappa=kappas[name]) for name, each in fit._blocks.effects.items()
    }
    iterate = solve(problem, start.estimate, active) if active else start
    return FitStatistics(iterate, VarianceOptions(effects, fit.model._by_likelihood, fit.rows))
