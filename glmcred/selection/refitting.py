"""What the drop-one table and selection share: refits with parameters held."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from glmcred.errors import diverted_warnings
from glmcred.glm.details import FitDetails, model_details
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
    details = FitDetails(fit)
    kappas = details.kappas
    problem = replace(problem, shrinkage=problem.shrinkage.at(details.variance_ratios), random_slopes=details.slopes)
    problem = problem.without(*(name for name in problem.distributions if name not in kappas))
    iterate = solve(problem.without(*kappas), first_guess(problem), {})
    if kappas:
        iterate = solve(problem, iterate.estimate, kappas)
    effects = {name: block.term for name, block in details.blocks.effects.items()}
    return FitStatistics(iterate, VarianceOptions(effects, model_details(fit.model).by_likelihood, fit.rows))
