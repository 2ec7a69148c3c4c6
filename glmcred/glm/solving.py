"""From a prepared model to its solution, with every variance and the family's own parameter estimated."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmcred.glm.design.description import Description
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.families import FamilyChoice, family_of
from glmcred.glm.solver.control import Purpose
from glmcred.glm.solver.dispersion import Units
from glmcred.glm.solver.fit_statistics import VarianceOptions
from glmcred.glm.solver.likelihood import Likelihood
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.variances.solution import Solution, find_solution
from glmcred.glm.solver.variances.start import FirstVariances
from glmcred.threads import one_blas_thread


@contextmanager
def solver_settings() -> Iterator[None]:
    """One thread for BLAS, and no warnings from NumPy: a trial step may overflow, and is then halved."""
    with one_blas_thread(), np.errstate(all="ignore"):
        yield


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
    units = Units.of(problem, rows) if problem.shrinkage or purpose is Purpose.SCREENING else Units()
    options = VarianceOptions(effects, model._by_likelihood, rows, units)

    def solution_of(problem: Problem, nearby: Iterate | None = None) -> Solution:
        likelihood = Likelihood(problem.family, problem.link, preparation.rows, preparation.outcomes)
        return find_solution(problem, options, likelihood, first, purpose, nearby)

    if not model._estimates_family:
        return Solved(solution_of(problem), model.family)
    from glmcred.glm.solver.profiles import estimate_family

    family, interval, nearby = estimate_family(problem, lambda trial, nearby: solution_of(trial, nearby).final.iterate)
    return Solved(solution_of(replace(problem, family=family_of(family)), nearby), family, interval)
