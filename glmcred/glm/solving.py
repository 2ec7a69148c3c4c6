"""From a prepared model to its solution, with the family's own parameter estimated if it is to be."""

import math
from dataclasses import replace
from typing import NamedTuple

from glmcred.glm.design.description import Description
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.families import FamilyChoice, family_of
from glmcred.glm.solver.assessment import Rules
from glmcred.glm.solver.likelihood import Likelihood
from glmcred.glm.solver.problem import Problem
from glmcred.glm.solver.solution import Solution, find_solution
from glmcred.glm.solver.variances.start import FirstVariances


class Solved(NamedTuple):
    solution: Solution
    family: FamilyChoice
    family_interval: tuple[float, float] | None = None


def solved(
    model: Description, preparation: Preparation, rows: int, first: FirstVariances, tolerance: float = 1e-7
) -> Solved:
    effects = {name: block.term for name, block in preparation.blocks.effects.items()}
    absent = [name for name, effect in effects.items() if effect.variance == 0 or effect.kappa == math.inf]
    problem, rules = preparation.problem.without(*absent), Rules(effects, model._by_likelihood, rows)

    def solve(problem: Problem) -> Solution:
        likelihood = Likelihood(problem.family, problem.link, preparation.rows, preparation.outcomes)
        return find_solution(problem, rules, likelihood, first, tolerance)

    if not model._estimates_family:
        return Solved(solve(problem), model.family)
    from glmcred.glm.solver.profiles import estimate_family

    choice, interval = estimate_family(problem, lambda trial: solve(trial).final.point)
    return Solved(solve(replace(problem, family=family_of(choice))), choice, interval)
