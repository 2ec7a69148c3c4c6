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
    """Coefficients that meet the constraints, and give every row a rate that the family can have."""
    design = problem.design
    has_prior = problem.rows.outline.offset is not None
    has_fixed_relativities = any(table.offset.any() for table in design.terms.values() if table)
    unrestricted = not (has_prior or has_fixed_relativities or problem.constraints or problem.shrinkage)
    if unrestricted and problem.link is LOG and problem.criterion.newton:
        return Estimate(_from_additive_fit(problem), {})
    coefficients = np.zeros(design.size)
    if problem.constraints:
        coefficients += problem.constraints.correction(coefficients, Precision(np.eye(design.size), Shrinkage()))
    fixed_part = problem.without(*problem.distributions)
    for intercept in _intercepts(_balancing_intercept(problem, coefficients), problem.scale):
        coefficients[0] = intercept
        if np.isfinite(Iterate(fixed_part, Estimate(coefficients, {}), {}).loss):
            return Estimate(coefficients, {})
    given = "the prior" if has_prior else "the fixed relativities"
    raise ModelError(
        f"Under the {problem.link.name} link, no one shift of {given} gives every row a possible "
        f"{problem.family.name} rate.",
        f'Use link="{problem.family.links[0]}".',
        kind="impossible rate",
    )


def _balancing_intercept(problem: Problem, coefficients: Floats) -> float:
    """The intercept that gives the observed total: exactly under the log link, and otherwise roughly."""
    rows = problem.rows
    mean_rate = np.float64(rows.total / rows.volume)
    # Under any other link, it is the linear predictors that are averaged.
    averaged = Criterion(problem.family, LOG if problem.link is LOG else IDENTITY)
    tables = problem.design.lookup.tables(averaged, coefficients, {})
    present = rows.add_up(passes.mean_a_priori_rate, tables, rows.volume)
    if problem.link is LOG:
        return float(np.log(mean_rate / present))
    return float(problem.link.predictor(mean_rate) - present)


def _intercepts(balancing: float, scale: float) -> Iterator[float]:
    """Intercepts to try in turn. The balancing one may push some rates out of bounds, where the prior's own were in."""
    yield from (balancing, balancing / 2, 0.0)
    for power in range(-3, 12):
        yield from (-scale * 2.0**power, scale * 2.0**power)


def _from_additive_fit(problem: Problem) -> Floats:
    """Least squares needs no new information, and its factors' effects, as ratios, are near the relativities."""
    design = problem.design
    rows = problem.rows
    mean_rate = rows.total / rows.volume
    volume_shares = design.volume_gram[0] / design.volume_gram[0, 0]
    additive = np.linalg.solve(design.volume_gram, rows.add_up(passes.totals_by_parameter, design.lookup)) / mean_rate
    coefficients = np.zeros(design.size)
    coefficients[0] = np.log(mean_rate)
    for name, places in design.places.items():
        table = design.terms[name]
        is_factor = table and isinstance(table.basis, np.ndarray) and np.isin(table.basis, (0, 1)).all()
        if is_factor:
            base = 1 - volume_shares[places] @ additive[places]
            log_ratios = np.log(np.clip(np.append(base, base + additive[places]), 0.3, 5))
            coefficients[0] += log_ratios[0]
            coefficients[places] = log_ratios[1:] - log_ratios[0]
    return coefficients
