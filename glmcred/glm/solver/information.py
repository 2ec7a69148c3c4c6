"""The information matrix of coefficients and random effects together, at dispersion 1.

    H = [[X'WX + the shrunk tables' penalties, C'], [C, R]]      C = Z'WX      R = Z'WZ + the pseudo-observations

The levels of all effects form one vector, the largest effect first.
"""

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from glmcred.arrays import Floats
from glmcred.glm.solver.elimination import Factored, absorb, factorise
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.parts import joined
from glmcred.glm.solver.shrinkage import Precision, Shrinkage
from glmcred.threads import in_pieces


class Blocks(NamedTuple):
    fixed: Floats
    cross: Floats
    diagonal: Floats
    """Of Z'WZ."""
    upper: Any
    """Z'WZ above its diagonal; None with fewer than two effects."""


class Structure:
    """The place of each effect's levels in the information."""

    def __init__(self, design: Design, effects: Iterable[str]) -> None:
        self.design = design
        sizes = {name: design.rows.outline.effects[name].size for name in effects}
        self.sizes = dict(sorted(sizes.items(), key=lambda item: -item[1]))
        starts = np.cumsum([0, *self.sizes.values()]).tolist()
        self.levels: int = starts[-1]
        self.spans = {name: slice(starts[k], starts[k + 1]) for k, name in enumerate(self.sizes)}

    def blocks(self, weights: passes.Weights) -> Blocks:
        design = self.design
        fixed, runs, upper = design.rows.add_up(passes.two_way_weights, design.lookup, weights, list(self.spans))
        cross = joined(runs.values()).reshape(self.levels, design.size)
        # The first parameter is the intercept, so its column holds the levels' own weights.
        return Blocks(fixed, cross, cross[:, 0].copy(), upper)


class Information:
    def __init__(self, structure: Structure, blocks: Blocks, pseudo_weight: Floats, shrinkage: Shrinkage) -> None:
        self._structure, self._pseudo_weight = structure, pseudo_weight
        profiled, self.diagonal = blocks.fixed, blocks.diagonal + pseudo_weight
        sizes = list(structure.sizes.values())
        self.random: Factored = factorise(self.diagonal, blocks.upper, sizes or [0], pseudo_weight)
        self.response = blocks.cross
        """R^-1 C: how far each level gives way when a coefficient rises."""
        if sizes:
            self.response, absorbed = absorb(self.random, blocks.cross)
            profiled -= absorbed
        self.precision = Precision(profiled, shrinkage)
        """Of the coefficients, with the random effects allowed for."""

    def under(self, precision: Precision) -> "Information":
        """The same sums, with other variances of the shrunk tables."""
        other = copy(self)
        other.precision = precision
        return other

    def profiled(self, coefficient_score: Floats, level_score: Floats) -> Floats:
        """The coefficients' score once the levels have taken their own step."""
        return coefficient_score - level_score @ self.response

    def solve(self, coefficient_score: Floats, level_score: Floats) -> tuple[Floats, Floats]:
        step = self.precision.solve(self.profiled(coefficient_score, level_score))
        return step, self.random.solve(level_score[:, None])[:, 0] - self.response @ step

    def log_determinant(self) -> float:
        return self.random.log_determinant() + self.precision.log_determinant

    def level_variances(self, root_covariance: Floats) -> Floats:
        """The levels' part of the diagonal of H^-1."""

        def through_coefficients(levels: slice) -> Floats:
            spread = self.response[levels] @ root_covariance
            return np.asarray(np.einsum("ij,ij->i", spread, spread))

        pieces = list(in_pieces(through_coefficients, *self.response.shape))
        return np.asarray(self._own_variances + np.concatenate(pieces))

    @cached_property
    def _own_variances(self) -> Floats:
        return self.random.inverse_diagonal()

    def approximation_error(self) -> float:
        """The relative error in the levels' shares of a parameter, against exact solves for a few of each effect."""
        if self.random.exact:
            return 0.0
        errors = []
        for span in self._structure.spans.values():
            sampled = np.unique(np.linspace(span.start, span.stop - 1, 8).astype(np.intp))
            units = np.zeros((len(self.diagonal), len(sampled)))
            units[sampled, np.arange(len(sampled))] = 1
            exact = 1 - self._pseudo_weight[sampled] * np.diag(self.random.solve(units)[sampled])
            approximate = 1 - self._pseudo_weight[sampled] * self._own_variances[sampled]
            errors.append(float(np.abs(approximate - exact).sum() / max(exact.sum(), 1e-12)))
        return max(errors)
