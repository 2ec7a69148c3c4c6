"""The information matrix (2.3) of the coefficients and the random effects together, at dispersion 1.

    H = [[X'WX + S^-1, C'], [C, R]]      C = Z'WX      R = Z'WZ + diag(kappa a(v))

The levels of all effects form one vector, the largest effect first.
"""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats
from glmcred.glm.solver.elimination import Factored, absorb, factorise
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.lookup import Component
from glmcred.glm.solver.rows.parts import joined
from glmcred.glm.solver.shrinkage import Precision, Shrinkage
from glmcred.threads import in_pieces

_CHECKED_LEVELS = 8
"""For each effect, how many levels' approximate variances are compared with exact ones."""


class NewtonStep(NamedTuple):
    """A change of beta, and of the vector of all levels' v."""

    coefficients: Floats
    levels: Floats

    def times(self, share: float) -> "NewtonStep":
        return NewtonStep(share * self.coefficients, share * self.levels)


class InformationBlocks(NamedTuple):
    """The data's part of H."""

    fixed: Floats
    """X'WX."""
    cross: Floats
    """C."""
    diagonal: Floats
    """The diagonal of Z'WZ."""
    upper: Any
    """Z'WZ above its diagonal, as a sparse matrix; None with fewer than two effects."""


class EffectStructure:
    """The place of each effect's levels in the vector of all levels."""

    def __init__(self, design: Design, components: Mapping[str, Component]) -> None:
        self.design = design
        sizes = {name: design.rows.outline.effects[each.effect].size for name, each in components.items()}
        self.sizes = dict(sorted(sizes.items(), key=lambda item: -item[1]))
        self._components = {name: components[name] for name in self.sizes}
        self.levels = 0
        self.spans: dict[str, slice] = {}
        for name, size in self.sizes.items():
            self.spans[name] = slice(self.levels, self.levels + size)
            self.levels += size

    def blocks(self, weights: passes.Weights) -> InformationBlocks:
        """The sums of the rows' `weights`, in one pass."""
        design = self.design
        return self.blocks_of(design.rows.add_up(passes.two_way_weights, design.lookup, weights, self._components))

    def blocks_of(self, sums: passes.TwoWayWeights) -> InformationBlocks:
        cross = joined(sums.cross.values()).reshape(self.levels, self.design.size)
        return InformationBlocks(sums.fixed, cross, joined(sums.diagonal.values()), sums.upper)


class Information:
    """H, factored: the levels are eliminated, and the Schur complement A = X'WX + S^-1 - C' R^-1 C is left (2.4)."""

    def __init__(
        self, structure: EffectStructure, blocks: InformationBlocks, pseudo_weight: Floats, shrinkage: Shrinkage
    ) -> None:
        self._structure = structure
        self._pseudo_weight = pseudo_weight
        self.diagonal = blocks.diagonal + pseudo_weight
        """The diagonal of R."""
        sizes = list(structure.sizes.values())
        self.random: Factored = factorise(self.diagonal, blocks.upper, sizes or [0], pseudo_weight)
        """R."""
        self.sensitivity = blocks.cross
        """R^-1 C: how far each level's solution falls when a coefficient rises."""
        gram = blocks.fixed
        if sizes:
            self.sensitivity, absorbed = absorb(self.random, blocks.cross)
            gram -= absorbed
        self.precision = Precision(gram, shrinkage)
        """A: the precision of the coefficients, with the random effects allowed for."""

    def under(self, precision: Precision) -> "Information":
        """The same sums, with other variances of the shrunk tables."""
        other = copy(self)
        other.precision = precision
        return other

    def profiled(self, coefficient_score: Floats, level_score: Floats) -> Floats:
        """g_beta - C' R^-1 g_v: the coefficients' score once the levels have taken their own step."""
        return coefficient_score - level_score @ self.sensitivity

    def solve(self, coefficient_score: Floats, level_score: Floats) -> NewtonStep:
        """H^-1 times the scores, by (2.4)."""
        coefficients = self.precision.solve(self.profiled(coefficient_score, level_score))
        levels = self.random.solve(level_score[:, None])[:, 0] - self.sensitivity @ coefficients
        return NewtonStep(coefficients, levels)

    def log_determinant(self) -> float:
        """log det H = log det R + log det A."""
        return self.random.log_determinant() + self.precision.log_determinant

    def level_variances(self, root_covariance: Floats) -> Floats:
        """The levels' part of the diagonal of H^-1: that of R^-1 + R^-1 C A^-1 C' R^-1, given a root of A^-1."""

        def through_coefficients(levels: slice) -> Floats:
            half = self.sensitivity[levels] @ root_covariance
            return np.asarray(np.einsum("ij,ij->i", half, half))

        pieces = list(in_pieces(through_coefficients, *self.sensitivity.shape))
        return np.asarray(self._variances_at_known_coefficients + np.concatenate(pieces))

    def scaled_covariances(self, first: slice, second: slice, root_covariance: Floats) -> Floats:
        """The entries of H^-1 between two components at each level, times the roots of their pseudo-weights.

        The part of R^-1 comes from Var(a + b) = Var a + Var b + 2 Cov(a, b).
        """
        count = first.stop - first.start
        places = np.column_stack([np.r_[first], np.r_[second]])
        roots = np.sqrt(self._pseudo_weight[places])
        shape = (count, len(self.diagonal))
        sums = sparse.csr_array((roots.ravel(), places.ravel(), 2 * np.arange(count + 1)), shape=shape)
        own = (roots**2 * self._variances_at_known_coefficients[places]).sum(axis=1)
        at_known_coefficients = (self.random.quadratic_forms(sums) - own) / 2
        covariance = root_covariance @ root_covariance.T
        through_coefficients = np.einsum("ij,ij->i", self.sensitivity[first] @ covariance, self.sensitivity[second])
        return np.asarray(at_known_coefficients + roots.prod(axis=1) * through_coefficients)

    @cached_property
    def _variances_at_known_coefficients(self) -> Floats:
        return self.random.inverse_diagonal()

    def approximation_error(self) -> float:
        """The relative error of the levels' effective degrees of freedom, against exact solves for a few of them."""
        if self.random.exact:
            return 0.0
        errors = []
        for span in self._structure.spans.values():
            checked = np.unique(np.linspace(span.start, span.stop - 1, _CHECKED_LEVELS).astype(np.intp))
            units = np.zeros((len(self.diagonal), len(checked)))
            units[checked, np.arange(len(checked))] = 1
            exact = 1 - self._pseudo_weight[checked] * np.diag(self.random.solve(units)[checked])
            approximate = 1 - self._pseudo_weight[checked] * self._variances_at_known_coefficients[checked]
            errors.append(float(np.abs(approximate - exact).sum() / max(exact.sum(), 1e-12)))
        return max(errors)
