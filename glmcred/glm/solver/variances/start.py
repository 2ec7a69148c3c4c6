"""Where the search for the shrunk tables' variances begins."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import ModelError
from glmcred.glm.distributions.families import Family
from glmcred.glm.solver.control import Purpose
from glmcred.glm.solver.fit_statistics import VarianceOptions
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.problem import Estimate, Iterate, Problem
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.shrinkage import LARGE
from glmcred.glm.solver.variances.search import estimate_variances

_FIRST_VARIANCE = 0.01
"""A relativity is then about 10% from 1. A two-way table starts at half of it."""


class FirstVariances:
    """Two-way tables make a round dear, so the others are first fitted roughly without them.

    That fit is the same for all the models of one search for interactions, and is kept for the next.
    """

    def __init__(self) -> None:
        self._one_way: dict[Family, tuple[dict[str, Floats], Floats]] = {}

    def note(self, iterate: Iterate) -> None:
        """A rough solution without random effects."""
        shrinkage = iterate.problem.shrinkage
        if not any(prior.two_way for prior in shrinkage.priors.values()):
            self._one_way[iterate.problem.family] = shrinkage.by_table(shrinkage.ratios), iterate.estimate.coefficients

    def of(self, problem: Problem, options: VarianceOptions, start: Estimate) -> tuple[Problem, Estimate]:
        if not (priors := problem.shrinkage.priors):
            return problem, start
        ratio, design = _first_ratio(problem, options, start), problem.design
        ratios = {
            name: np.full(len(prior.shapes), ratio / len(prior.shapes) / (1 + prior.two_way))
            for name, prior in priors.items()
        }

        def at_ratios() -> Problem:
            return replace(problem, shrinkage=problem.shrinkage.at(np.concatenate(list(ratios.values()))))

        two_way = {name for name, prior in priors.items() if prior.two_way}
        if design.size <= LARGE or len(two_way) in (0, len(priors)):
            return at_ratios(), start
        terms = {name: term for name, term in design.terms.items() if name not in two_way}
        kept = np.concatenate([[0], *(design.places[name] for name in terms)])
        if problem.family not in self._one_way:
            small, bounds = Design(problem.rows, terms), problem.constraints
            bounds = bounds and bounds._replace(matrix=bounds.matrix[:, kept])
            shrinkage = at_ratios().shrinkage.among(small.places)
            one_way = replace(problem, design=small, constraints=bounds, shrinkage=shrinkage, distributions={})
            with suppress(ModelError):
                one_way_start = Estimate(start.coefficients[kept], {})
                rough = estimate_variances(one_way, options, one_way_start, purpose=Purpose.SCREENING)
                self.note(rough.statistics.iterate)
        if problem.family in self._one_way:
            start = Estimate(np.zeros(design.size), {})
            found, start.coefficients[kept] = self._one_way[problem.family]
            ratios |= found
        return at_ratios(), start


def _first_ratio(problem: Problem, options: VarianceOptions, start: Estimate) -> float:
    variance = _FIRST_VARIANCE * problem.scale**2
    if not problem.family.has_dispersion:
        return variance
    pearson = problem.rows.add_up(passes.pearson, Iterate(problem.without(*problem.distributions), start, {}).tables)
    scatter = pearson if pearson > problem.rounding_scatter else problem.full_scatter
    return variance / (scatter / options.rows or 1.0)
