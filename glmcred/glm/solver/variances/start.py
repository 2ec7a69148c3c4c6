"""Where the search for the shrunk tables' variances begins."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.errors import ModelError
from glmcred.glm.solver.control import Purpose
from glmcred.glm.solver.dispersion import Fitted, table_dispersion
from glmcred.glm.solver.fit_statistics import VarianceOptions
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.problem import Estimate, Iterate, Problem
from glmcred.glm.solver.shrinkage import LARGE, Shrinkage
from glmcred.glm.solver.start import first_guess
from glmcred.glm.solver.variances.search import estimate_variances
from glmcred.glm.solver.working_model import TYPICAL_DEVIATION


class _OneWayFit(NamedTuple):
    ratios: dict[str, Floats]
    coefficients: Floats


class FirstVariances:
    """The search starts from a rough fit of the one-way tables alone, and other tables from the typical variance.

    That rough fit is the first of `Auto`'s search for interactions, and is kept for the later ones. So a fit does not
    depend on whether `Auto` chose its terms, and yet costs `Auto` less.
    """

    def __init__(self) -> None:
        self._one_way: dict[Hashable, _OneWayFit] = {}

    def note(self, iterate: Iterate) -> None:
        """Keep a rough solution without random effects, if it has no two-way tables either."""
        problem = iterate.problem
        if not _two_way_tables(problem):
            ratios = problem.shrinkage.by_table(problem.shrinkage.ratios)
            key = (problem.family, *problem.design.labels)
            self._one_way[key] = _OneWayFit(ratios, iterate.estimate.coefficients)

    def of(self, problem: Problem, options: VarianceOptions, purpose: Purpose) -> tuple[Problem, Estimate]:
        """The problem at its first variances, and the estimate from which to solve it."""
        start = first_guess(problem)
        if not problem.shrinkage:
            return problem, start
        ratios = _typical_ratios(problem, options, start)
        two_way = _two_way_tables(problem)
        if not _starts_from_one_way_fit(problem, two_way, purpose):
            return _at(problem, ratios), start

        design = problem.design
        terms = [name for name in design.terms if name not in two_way]
        kept = np.concatenate([[0], *(design.places[name] for name in terms)])
        key = (problem.family, *(design.labels[place] for place in kept))
        if key not in self._one_way:
            one_way = _at(_with_terms(problem, terms, kept), ratios)
            try:
                rough = estimate_variances(
                    one_way, options, Estimate(start.coefficients[kept], {}), None, Purpose.SCREENING
                )
            except ModelError:
                return _at(problem, ratios), start
            self.note(rough.statistics.iterate)
        found = self._one_way[key]
        coefficients = np.zeros(design.size)
        coefficients[kept] = found.coefficients
        return _at(problem, ratios | found.ratios), Estimate(coefficients, {})


def _starts_from_one_way_fit(problem: Problem, two_way: list[str], purpose: Purpose) -> bool:
    if len(two_way) == len(problem.shrinkage.penalties):
        return False
    if problem.distributions:
        # The rough fit lacks the random effects, so it pays only if it is far smaller.
        size = problem.design.size
        return size > LARGE and 2 * sum(len(problem.design.places[name]) for name in two_way) > size
    return bool(two_way) or purpose is not Purpose.SCREENING


def _two_way_tables(problem: Problem) -> list[str]:
    return [name for name, penalty in problem.shrinkage.penalties.items() if penalty.two_way]


def _typical_ratios(problem: Problem, options: VarianceOptions, start: Estimate) -> dict[str, Floats]:
    """For each table, the typical variance shared evenly among its shapes. A two-way table gets half of it."""
    flat = Iterate(problem.without(*problem.distributions), start, {})
    dispersion = table_dispersion(flat, options.units, options.rows, Fitted())
    if problem.family.has_dispersion and not dispersion * options.rows > 2 * problem.rounding_scatter:
        # One rate fits every row exactly.
        dispersion = problem.full_scatter / options.rows or 1.0
    ratio = (TYPICAL_DEVIATION * problem.scale) ** 2 / dispersion
    ratios = {}
    for name, penalty in problem.shrinkage.penalties.items():
        count = len(penalty.shapes)
        ratios[name] = np.full(count, ratio / count / len(penalty.sides))
    return ratios


def _at(problem: Problem, ratios: Mapping[str, Floats]) -> Problem:
    """The problem with these ratios of its tables' shapes."""
    shrinkage = problem.shrinkage
    return replace(problem, shrinkage=shrinkage.at(np.concatenate([ratios[name] for name in shrinkage.penalties])))


def _with_terms(problem: Problem, terms: list[str], parameters: Ints) -> Problem:
    """The problem with only those terms, whose parameters these are, and without random effects."""
    design = Design(problem.rows, {name: problem.design.terms[name] for name in terms})
    constraints = problem.constraints
    if constraints:
        constraints = constraints._replace(matrix=constraints.matrix[:, parameters])
    penalties = {name: penalty for name, penalty in problem.shrinkage.penalties.items() if name in terms}
    shrinkage = Shrinkage.of(design.places, penalties)
    return replace(problem, design=design, constraints=constraints, shrinkage=shrinkage, distributions={})
