"""One shrunk table's penalty: the covariance S of its parameters before the data, as a sum of fixed shapes (6.1)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from glmcred.arrays import Floats
from glmcred.glm.solver.control import CONTROL


@dataclass(frozen=True, eq=False)
class Penalty:
    """Each shape is K = D diag(d) D', for one set of directions D that all the shapes share.

    So the table is a sum of the directions with independent normal coefficients, and the shapes' variances decide only
    how large each coefficient may be. The directions need not be orthogonal, and may outnumber the parameters.
    """

    sides: tuple[Floats, ...]
    """D, as parameters by directions. For a two-way table, the two matrices whose Kronecker product it is."""
    shapes: Mapping[str, Floats]
    """For each shape by name, d: the variance that it gives each direction."""

    @property
    def two_way(self) -> bool:
        return len(self.sides) == 2

    @cached_property
    def loadings(self) -> Floats:
        """The d of all shapes, as directions by shapes."""
        return np.column_stack(list(self.shapes.values()))

    def along(self, values: Floats) -> Floats:
        """D' values: from sums by parameter to sums by direction."""
        return _kronecker_times([side.T for side in self.sides], values)

    def combined(self, values: Floats) -> Floats:
        """D values: from the directions' coefficients to the parameters."""
        return _kronecker_times(list(self.sides), values)

    def root(self, variances: Floats) -> Floats:
        """A matrix T with T T' = S, at these variances of the shapes. It has a column for each direction in use."""
        deviations = np.sqrt(self.loadings @ variances)
        directions = np.kron(*self.sides) if self.two_way else self.sides[0]
        return np.asarray(directions[:, deviations > 0] * deviations[deviations > 0])

    def covariance(self, variances: Floats) -> Floats:
        """S, at these variances of the shapes."""
        by_direction = self.loadings @ variances
        if self.two_way:
            return self.combined(self.combined(np.diag(by_direction)).T)
        root = self.root(variances)
        return root @ root.T

    def gradient(self, variances: Floats) -> Callable[[Floats], Floats]:
        """The function from the parameters b to the penalty's gradient: a solution g of S g = b.

        S may be singular, and any solution serves. Cholesky's method with pivoting stops where no variance is left.
        """
        covariance = self.covariance(variances)
        least = CONTROL.no_variance * covariance.diagonal().max()
        factor, order, rank, _ = linalg.lapack.dpstrf(covariance, tol=least, lower=True)
        pivots = order[:rank] - 1
        factor = np.asfortranarray(factor[:rank, :rank])

        def gradient(parameters: Floats) -> Floats:
            result = np.zeros(len(parameters))
            if rank:
                result[pivots] = linalg.lapack.dpotrs(factor, parameters[pivots], lower=True)[0]
            return result

        return gradient


def _kronecker_times(factors: list[Floats], values: Floats) -> Floats:
    """The Kronecker product of one or two matrices times the values, without forming it."""
    if len(factors) == 1:
        return factors[0] @ values
    first, second = factors
    width = values.size // len(values)
    half = first @ values.reshape(first.shape[1], second.shape[1] * width)
    whole = second @ half.reshape(len(first), second.shape[1], width)
    return whole.reshape(len(first) * len(second), *values.shape[1:])
