"""A random effect with slopes, from its block to the solver's problem."""

from dataclasses import replace

import numpy as np

from glmcred.errors import ModelError, quoted
from glmcred.glm.blocks.block import EffectBlock
from glmcred.glm.distributions.effects import EffectDistribution
from glmcred.glm.solver.problem import Problem
from glmcred.glm.solver.random_slopes import RandomSlopes
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.parts import joined

_CONSTANT = 1e-9
"""The share of a column's variance that must lie within the levels."""


def with_random_slopes(problem: Problem, name: str, block: EffectBlock, rows: int) -> Problem:
    """The problem with the effect's components in its place. `rows` is their number before any were summed."""
    columns = tuple(block.slopes_by_name(name))
    _refuse_unidentified(problem, name, block, columns, rows)
    slopes = RandomSlopes(name, columns, rotation=np.eye(1 + len(columns)))
    distributions: dict[str, EffectDistribution] = {}
    for effect, distribution in problem.distributions.items():
        distributions |= dict.fromkeys(slopes.components if effect == name else [effect], distribution)
    return replace(problem, distributions=distributions, random_slopes=slopes)


def _refuse_unidentified(problem: Problem, name: str, block: EffectBlock, columns: tuple[str, ...], rows: int) -> None:
    by_level, squares = problem.rows.add_up(passes.moments_by_level, name, columns)
    sums = joined([by_level])
    sums = sums[sums[:, 1] > 0]
    cells = sums[:, 0]
    volume = sums[:, 1]
    means = sums[:, 2:] / volume[:, None]
    # The standardised columns have a variance of 1 in all.
    within = (squares - means.T * volume @ means) / volume.sum()
    written = [slope.scale.column for slope in block.slopes]
    for column, variance in zip(written, within.diagonal(), strict=True):
        if variance < _CONSTANT:
            raise ModelError(
                f"'{column}' is constant within every level of '{name}', so no level shows a slope of its own.",
                "Take it out of slopes=, and give it an ordinary term.",
                kind="unidentified variance",
                column=column,
            )
    if np.linalg.eigvalsh(within)[0] < _CONSTANT:
        raise ModelError(
            f"Within the levels of '{name}', the columns {quoted(written)} move together, so their slopes cannot be "
            "told apart.",
            "Take one of them out of slopes=.",
            kind="unidentified variance",
            column=name,
        )
    if problem.family.has_dispersion and rows <= np.minimum(cells, 1 + len(columns)).sum():
        raise ModelError(
            f"No level of '{name}' has more observations than its intercept and slopes, so their covariance cannot be "
            "told from the dispersion.",
            "Give more periods, or the rows behind the sums, or drop the slopes.",
            kind="unidentified variance",
            column=name,
        )
