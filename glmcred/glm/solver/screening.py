"""What a shrunk two-way table would add to the restricted log-likelihood, from its cells' sums alone.

With A the shape in the cells' standardised scores e, both without the margins, a variance t gains
(e' e - e' (I + t A)^-1 e - log det(I + t A)) / 2.
"""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from glmcred.arrays import Floats

_VARIANCES = np.geomspace(1e-5, 1, 21)


def gain(weight: Floats, score: Floats, row_shapes: Iterable[Floats], column_shapes: Iterable[Floats]) -> float:
    """The most that one product of the sides' shapes gains. The two tables of sums are over the dispersion."""
    rows, columns = np.nonzero(weight > 0)
    root = np.sqrt(weight[rows, columns])
    sides = np.hstack([np.eye(len(weight))[rows], np.eye(weight.shape[1])[columns]])
    margins = linalg.orth(sides * root[:, None], rcond=1e-10)
    residual = score[rows, columns] / root
    residual -= margins @ (margins.T @ residual)
    by_column = [shape[columns][:, columns] * root for shape in column_shapes]
    gains = [0.0]
    for by_row in (shape[rows][:, rows] * root[:, None] for shape in row_shapes):
        gains += [_best_gain(_beyond(margins, by_row * each), residual) for each in by_column]
    return max(gains)


def _beyond(margins: Floats, shape: Floats) -> Floats:
    half = shape @ margins
    half -= margins @ (margins.T @ half) / 2
    shape -= np.hstack([margins, half]) @ np.hstack([half, margins]).T
    return shape


def _best_gain(shape: Floats, residual: Floats) -> float:
    """A rotation makes the shape tridiagonal and the residual its last axis, at a quarter of the eigenvectors' cost."""
    size = len(residual) + 1
    if size < 3:
        return 0.0
    bordered = np.zeros((size, size), order="F")
    bordered[1:, 0], bordered[1:, 1:] = residual, shape.T
    _, diagonal, beside, _, _ = linalg.lapack.dsytrd(bordered, lower=True, lwork=64 * size, overwrite_a=True)
    gains = []
    for variance in _VARIANCES:
        pivots, _, failed = linalg.lapack.dpttrf(1 + variance * diagonal[:0:-1], variance * beside[:0:-1])
        gains += [] if failed else [(beside[0] ** 2 * (1 - 1 / pivots[-1]) - np.log(pivots).sum()) / 2]
    return float(max(gains, default=0))
