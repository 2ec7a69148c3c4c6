"""Solving with R, the random effects' block of the information (2.3).

Each effect's own block is diagonal, so the largest is eliminated for free. What is left is factored as a dense
matrix if it is small, eliminated in turn if the effects are nested, and else solved by conjugate gradients.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse

from glmcred.arrays import Floats, divide
from glmcred.glm.solver.control import CONTROL
from glmcred.threads import in_pieces

MOST_DENSE = 2_500
"""Levels."""
_WORTH_NESTING = 200
"""Fewer levels are as soon factored as a dense matrix."""


class Factored(Protocol):
    """A symmetric positive definite matrix M."""

    @property
    def exact(self) -> bool:
        """False if all but `solve` is approximate."""

    def solve(self, right: Floats) -> Floats:
        """M^-1 right, for a matrix `right`."""

    def log_determinant(self) -> float: ...

    def inverse_diagonal(self) -> Floats: ...

    def quadratic_forms(self, rows: Any) -> Floats:
        """r M^-1 r' for each row of a sparse matrix."""


def factorise(diagonal: Floats, upper: Any, sizes: Sequence[int], pseudo_weight: Floats) -> Factored:
    """Factor diag + upper + upper', whose blocks have those `sizes`. `pseudo_weight` is part of the diagonal."""
    if len(sizes) == 1:
        return Diagonal(diagonal)
    first = sizes[0]
    own = diagonal[:first]
    cross = upper[:first, first:]
    rest = upper[first:, first:]
    # Each row of `cross` over its diagonal entry. The Schur complement is then the rest less cross' multipliers.
    entries = cross.data / np.repeat(own, np.diff(cross.indptr))
    multipliers = sparse.csr_array((entries, cross.indices, cross.indptr), cross.shape)
    # The second block stays diagonal if no level of the first effect meets two of its levels.
    nested = sizes[1] > _WORTH_NESTING and np.diff(cross[:, : sizes[1]].indptr).max() <= 1
    inner: Factored
    # Eliminating on pays if what is left can be dense, or if all the effects are nested, so that nothing fills in.
    # Further blocks as large as the first are the same effect's slopes.
    left = sum(size for size in sizes[2:] if size < first)
    if nested and (left <= MOST_DENSE or np.diff(cross.indptr).max() < len(sizes)):
        taken = cross.T @ multipliers
        inner = factorise(
            diagonal[first:] - taken.diagonal(),
            (rest - sparse.triu(taken, 1)).tocsr(),
            sizes[1:],
            pseudo_weight[first:],
        )
    elif len(diagonal) - first <= MOST_DENSE:
        inner = Dense(np.diag(diagonal[first:]) + (rest - cross.T @ multipliers).toarray())
    else:
        inner = Iterative(diagonal[first:], rest, cross, multipliers, sizes[1:], pseudo_weight[first:])
    return Eliminated(own, multipliers, inner)


def absorb(matrix: Factored, cross: Floats) -> tuple[Floats, Floats]:
    """M^-1 cross, and cross' M^-1 cross. `cross` is the largest array of a fit, and may be overwritten."""
    if isinstance(matrix, Diagonal | Eliminated):
        return cross, matrix.absorbed(cross)
    solved = matrix.solve(cross)
    return solved, cross.T @ solved


class Diagonal:
    """The block of one effect."""

    exact = True

    def __init__(self, diagonal: Floats) -> None:
        self._inverse = 1 / diagonal

    def solve(self, right: Floats) -> Floats:
        return right * self._inverse[:, None]

    def absorbed(self, cross: Floats) -> Floats:
        """cross' M^-1 cross, with M^-1 cross left in its place."""
        root = np.sqrt(self._inverse)[:, None]

        def squared(levels: slice) -> Floats:
            half = cross[levels] * root[levels]
            np.multiply(half, root[levels], out=cross[levels])
            return half.T @ half

        return sum(in_pieces(squared, *cross.shape), np.zeros((cross.shape[1],) * 2))

    def log_determinant(self) -> float:
        return float(-np.log(self._inverse).sum())

    def inverse_diagonal(self) -> Floats:
        return self._inverse

    def quadratic_forms(self, rows: Any) -> Floats:
        return np.asarray(rows.power(2) @ self._inverse)


class Dense:
    """A small matrix, by its Cholesky factor."""

    exact = True

    def __init__(self, upper_triangle: Floats) -> None:
        self._factor = linalg.cholesky(upper_triangle.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(linalg.cho_solve((self._factor, True), right, check_finite=False))

    def log_determinant(self) -> float:
        return float(2 * np.log(np.diag(self._factor)).sum())

    @cached_property
    def _inverse(self) -> Floats:
        triangle = linalg.lapack.dpotri(self._factor, lower=True)[0]
        inverse: Floats = np.add(triangle, triangle.T, order="C")
        np.fill_diagonal(inverse, np.diag(triangle))
        return inverse

    def inverse_diagonal(self) -> Floats:
        return np.diag(self._inverse)

    def quadratic_forms(self, rows: Any) -> Floats:
        """Rows with equally many entries are done together, and touch only those entries of the inverse."""
        forms = np.zeros(rows.shape[0])
        lengths = np.diff(rows.indptr)
        order = np.argsort(lengths, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
            length = int(lengths[alike[0]])
            for batch in np.array_split(alike, min(1 + len(alike) * length**2 // 2**20, len(alike))):
                entries = rows.indptr[batch, None] + np.arange(length)
                columns = rows.indices[entries].astype(np.intp)
                values = rows.data[entries]
                blocks = self._inverse.take(columns[:, :, None] * len(self._inverse) + columns[:, None, :])
                forms[batch] = np.einsum("ri,ri->r", np.einsum("rij,rj->ri", blocks, values), values)
        return forms


class Eliminated:
    """[[D, D G], [G' D, S + G' D G]] for a diagonal D, sparse multipliers G and the factored Schur complement S."""

    def __init__(self, diagonal: Floats, multipliers: Any, inner: Factored) -> None:
        self._own = Diagonal(diagonal)
        self._multipliers = multipliers
        self._inner = inner
        self._size = len(diagonal)
        self.exact = inner.exact

    def solve(self, right: Floats) -> Floats:
        own = right[: self._size]
        rest = self._inner.solve(right[self._size :] - self._multipliers.T @ own)
        return np.concatenate([self._own.solve(own) - self._multipliers @ rest, rest])

    def absorbed(self, cross: Floats) -> Floats:
        """cross' M^-1 cross, with M^-1 cross left in its place."""
        own = cross[: self._size]
        rest = cross[self._size :]
        solved, absorbed = absorb(self._inner, rest - self._multipliers.T @ own)
        rest[:] = solved
        absorbed += self._own.absorbed(own)

        def substitute_back(levels: slice) -> None:
            own[levels] -= self._multipliers[levels] @ rest

        list(in_pieces(substitute_back, *own.shape))
        return absorbed

    def log_determinant(self) -> float:
        return self._own.log_determinant() + self._inner.log_determinant()

    def inverse_diagonal(self) -> Floats:
        own = self._own.inverse_diagonal() + self._inner.quadratic_forms(self._multipliers)
        return np.concatenate([own, self._inner.inverse_diagonal()])

    def quadratic_forms(self, rows: Any) -> Floats:
        own = rows[:, : self._size]
        rest = rows[:, self._size :]
        return self._own.quadratic_forms(own) + self._inner.quadratic_forms((rest - own @ self._multipliers).tocsr())


class Iterative:
    """A Schur complement too large to form, which is solved by conjugate gradients.

    The matrix before the elimination, with the data's part scaled so that the diagonals agree, is the preconditioner.
    It also stands in for the determinant and the inverse.
    """

    exact = False

    def __init__(
        self, diagonal: Floats, upper: Any, cross: Any, multipliers: Any, sizes: Sequence[int], pseudo_weight: Floats
    ) -> None:
        self._matrix = sparse.diags_array(diagonal) + upper + upper.T
        self._cross = cross
        self._multipliers = multipliers
        reduced = diagonal - np.bincount(cross.indices, cross.data * multipliers.data, len(diagonal))
        scale = sparse.diags_array(np.sqrt(divide(reduced - pseudo_weight, diagonal - pseudo_weight, 0).clip(0, 1)))
        self._stand_in = factorise(reduced, (scale @ upper @ scale).tocsr(), sizes, pseudo_weight)

    def solve(self, right: Floats) -> Floats:
        """Preconditioned conjugate gradients, on all columns at once."""
        solution = np.zeros_like(right)
        residual = right.copy()
        direction = self._stand_in.solve(residual)
        size = np.einsum("ij,ij->j", residual, direction)
        goal = CONTROL.conjugate_gradients**2 * size
        for _ in range(CONTROL.most_conjugate_gradients):
            if (size <= goal).all():
                return solution
            image = self._matrix @ direction - self._cross.T @ (self._multipliers @ direction)
            moving = size > goal
            length = np.where(moving, size, 0) / np.where(moving, np.einsum("ij,ij->j", direction, image), 1)
            solution += length * direction
            residual -= length * image
            preconditioned = self._stand_in.solve(residual)
            earlier = size
            size = np.einsum("ij,ij->j", residual, preconditioned)
            direction = preconditioned + size / np.where(moving, earlier, np.inf) * direction
        raise np.linalg.LinAlgError("conjugate gradients did not converge")

    def log_determinant(self) -> float:
        return self._stand_in.log_determinant()

    def inverse_diagonal(self) -> Floats:
        return self._stand_in.inverse_diagonal()

    def quadratic_forms(self, rows: Any) -> Floats:
        return self._stand_in.quadratic_forms(rows)
