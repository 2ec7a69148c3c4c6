"""Where the Newton steps begin."""

from collections.abc import Iterator

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import ModelError
from glmcred.glm.distributions.links import IDENTITY, LOG
from glmcred.glm.solver.problem import Estimate, Iterate, Problem
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.criteria import Criterion
from glmcred.glm.solver.shrinkage import Precision, Shrinkage


def first_guess(problem: Problem) -> Estimate:
    """At worst a flat rate that the family can have on every row."""
    design, rows = problem.design, problem.rows
    coefficients, mean = np.zeros(design.size), np.float64(rows.total / rows.volume)
    flat = rows.outline.offset is None and not any(each.offset.any() for each in design.terms.values() if each)
    if flat and problem.link is LOG and problem.criterion.newton and not (problem.constraints or problem.shrinkage):
        return Estimate(_from_additive_fit(problem), {})
    if problem.constraints:
        coefficients += problem.constraints.correction(coefficients, Precision(np.eye(design.size), Shrinkage()))
    averaged = Criterion(problem.family, LOG if problem.link is LOG else IDENTITY)
    present = rows.add_up(passes.mean_a_priori_rate, design.lookup.tables(averaged, coefficients, {}), rows.volume)
    balancing = float(np.log(mean / present) if problem.link is LOG else problem.link.predictor(mean) - present)
    for coefficients[0] in _intercepts(balancing, problem.scale):
        if np.isfinite(Iterate(problem.without(*problem.distributions), Estimate(coefficients, {}), {}).loss):
            return Estimate(coefficients, {})
    given = "the fixed relativities" if rows.outline.offset is None else "the prior"
    raise ModelError(
        f"Under the {problem.link.name} link, no one shift of {given} gives every row a possible "
        f'{problem.family.name} rate. Use link="{problem.family.links[0]}".'
    )


def _intercepts(balancing: float, scale: float) -> Iterator[float]:
    """The one that gives about the observed total may push some rates out of bounds, where the prior's own were in."""
    yield from (balancing, balancing / 2, 0.0)
    for power in range(-3, 12):
        yield from (-scale * 2.0**power, scale * 2.0**power)


def _from_additive_fit(problem: Problem) -> Floats:
    """The additive fit needs no new information, and its factors' effects, as ratios, are near the relativities."""
    design, rows = problem.design, problem.rows
    mean, shares = rows.total / rows.volume, design.volume_gram[0] / design.volume_gram[0, 0]
    additive = np.linalg.solve(design.volume_gram, rows.add_up(passes.totals_by_parameter, design.lookup)) / mean
    coefficients = np.append(np.log(mean), np.zeros(design.size - 1))
    for name, places in design.places.items():
        table = design.terms[name]
        if table and isinstance(table.basis, np.ndarray) and np.isin(table.basis, (0, 1)).all():
            base = 1 - shares[places] @ additive[places]
            shifts = np.log(np.clip(np.append(base, base + additive[places]), 0.3, 5))
            coefficients[0] += shifts[0]
            coefficients[places] = shifts[1:] - shifts[0]
    return coefficients
