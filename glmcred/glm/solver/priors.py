"""One shrunk table's prior: a mixture of fixed covariance matrices, its shapes, and a root of that mixture."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg

from glmcred.arrays import Floats, divide

Shapes: TypeAlias = Mapping[str, Floats | tuple[Floats, Floats]]
"""By name. A pair stands for its Kronecker product."""

_NO_VARIANCE = 1e-11
"""As a share of the largest."""


class Axes(NamedTuple):
    """Directions in which a covariance is diagonal."""

    directions: Floats
    inverse: Floats


@dataclass(frozen=True, eq=False)
class Root:
    """The covariance is U diag(deviations ** 2) U', where U is the Kronecker product of the sides' directions."""

    sides: Sequence[Axes]
    deviations: Floats

    def along(self, values: Floats) -> Floats:
        """U' values."""
        return _product([side.directions.T for side in self.sides], values)

    def combined(self, values: Floats) -> Floats:
        """U values."""
        return _product([side.directions for side in self.sides], values)

    def by_parameter(self, scores: Floats) -> Floats:
        """U'^-1 scores, which undoes `along`."""
        return _product([side.inverse.T for side in self.sides], scores)

    @property
    def matrix(self) -> Floats:
        """Without the directions of no variance."""
        return self.combined(np.diag(self.deviations)[:, self.deviations > 0])

    def penalty_gradient(self, parameters: Floats) -> Floats:
        """A solution of covariance @ pull = parameters: the penalty's gradient."""
        parts = _product([side.inverse for side in self.sides], parameters)
        return self.by_parameter(divide(parts, self.deviations**2, 0.0))


def _product(factors: Sequence[Floats], values: Floats) -> Floats:
    """Their Kronecker product times the values, without forming it."""
    if len(factors) == 1:
        return factors[0] @ values
    first, second = factors
    width = values.size // len(values)
    half = first @ values.reshape(first.shape[1], second.shape[1] * width)
    whole = second @ half.reshape(len(first), second.shape[1], width)
    return whole.reshape(len(first) * len(second), *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Prior:
    shapes: Shapes

    @property
    def two_way(self) -> bool:
        return isinstance(next(iter(self.shapes.values())), tuple)

    def covariance(self, variances: Floats) -> Floats:
        matrices = (np.kron(*shape) if isinstance(shape, tuple) else shape for shape in self.shapes.values())
        return np.asarray(sum(variance * matrix for variance, matrix in zip(variances, matrices, strict=True)))

    def root(self, variances: Floats) -> Root:
        if self.two_way:
            sides, diagonals = self._common_axes
            return Root(sides, np.sqrt(variances @ diagonals))
        axes, deviations = _triangular(self.covariance(variances))
        return Root([axes], deviations)

    def on_axes(self, root: Root) -> Sequence[Floats]:
        """The shapes along the root's directions. Of one that is diagonal there, only the diagonal is given."""
        if self.two_way:
            return list(self._common_axes[1])
        inverse = root.sides[0].inverse
        return [inverse @ np.asarray(shape) @ inverse.T for shape in self.shapes.values()]

    @cached_property
    def _common_axes(self) -> tuple[list[Axes], Floats]:
        """A side has at most two shapes that overlap, so one set of directions makes all of them diagonal."""
        sides, diagonals = [], []
        for shapes in zip(*self.shapes.values(), strict=True):
            distinct = list({id(shape): shape for shape in shapes}.values())
            sizes, vectors = linalg.eigh(sum(distinct))
            kept = sizes > _NO_VARIANCE * sizes[-1]
            directions, inverse = vectors[:, kept] * np.sqrt(sizes[kept]), (vectors[:, kept] / np.sqrt(sizes[kept])).T
            # The weights keep the values of different shapes apart, so that their directions do not mix.
            overlapping = sorted(distinct, key=np.linalg.matrix_rank, reverse=True)
            mixture = sum(3.0**place * shape for place, shape in enumerate(overlapping))
            turn = linalg.eigh(inverse @ mixture @ inverse.T)[1]
            sides.append(axes := Axes(directions @ turn, turn.T @ inverse))
            shares = np.array([np.einsum("ij,ij->i", axes.inverse @ shape, axes.inverse) for shape in shapes])
            diagonals.append(np.where(shares > _NO_VARIANCE, shares, 0))
        return sides, np.array([reduce(np.kron, pair) for pair in zip(*diagonals, strict=True)])


def _triangular(covariance: Floats) -> tuple[Axes, Floats]:
    """By Cholesky's method with pivoting, which stops where no variance is left."""
    size, largest = len(covariance), covariance.diagonal().max()
    lower, deviations = np.eye(size), np.zeros(size)
    if not largest > 0:
        return Axes(lower, lower), deviations
    factor, order, rank, _ = linalg.lapack.dpstrf(covariance, tol=_NO_VARIANCE * largest, lower=True)
    deviations[:rank], back = factor.diagonal()[:rank], np.argsort(order)
    lower[:, :rank] = np.tril(factor[:, :rank]) / deviations[:rank]
    return Axes(lower[back], linalg.lapack.dtrtri(lower.T, unitdiag=True)[0].T[:, back]), deviations
