"""What a further shrunk table would add to the restricted log-likelihood, from its cells' sums alone (6.8).

Along directions in which both the table's shape and the data's information are diagonal, let lambda be the information
and e the standardised score. A variance theta then gains

    1/2 sum of [ e^2 theta lambda / (1 + theta lambda) - log(1 + theta lambda) ] - sqrt(theta) / 0.1

Where the dispersion is estimated, no unit may vouch for itself: e^2 gives way to e^2 + 1 less the sum of the units' own
squared contributions to e. So one huge claim makes no table.

Weights are over the dispersion, and so are scores. Both are in the unit of the linear predictor.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg

from glmcred.arrays import Floats, divide
from glmcred.glm.solver.working_model import TYPICAL_DEVIATION

_VARIANCES = np.geomspace(1e-5, 1, 21)
_NEGLIGIBLE = 1e-10
"""A smaller share of the largest eigenvalue is rounding error."""


class CellSums(NamedTuple):
    """Sums over the rows in each cell of a one-way or two-way table."""

    weight: Floats
    score: Floats
    squared_score: Floats | None
    """Of the single rows. None where the dispersion is known."""


def smooth_directions(root: Floats, weight: Floats) -> Floats:
    """For a side's shape K = root root': a root with a weighted mean of 0, whose columns the weights keep apart."""
    centred = root - weight @ root / weight.sum()
    information, rotation = linalg.eigh(centred.T * weight @ centred)
    return np.asarray(centred @ rotation[:, information > _NEGLIGIBLE * information[-1]])


def one_way_gain(sums: CellSums, shapes: Sequence[Floats]) -> float:
    """The most that one shape gains over a flat table. Each is given by its `smooth_directions`."""
    gains = [0.0]
    for directions in shapes:
        information = sums.weight @ directions**2
        squares = (sums.score @ directions) ** 2 / information
        if sums.squared_score is not None:
            squares += 1 - sums.squared_score @ directions**2 / information
        gains.append(_best_gain(information, squares))
    return max(gains)


def rough_gains(sums: CellSums, row_shapes: Sequence[Floats], column_shapes: Sequence[Floats]) -> Floats:
    """The gain of each product of the sides' shapes, each of which is given by its `smooth_directions`.

    The products of the sides' directions are taken to be independent. That is exact if the two columns are, and costs
    a hundredth of `exact_gain`.
    """
    weight = sums.weight
    rows = len(weight)
    whitening = _margin_whitening(weight)
    white_score = whitening @ np.concatenate([sums.score.sum(axis=1), sums.score.sum(axis=0)])
    margins = white_score @ whitening
    residual = sums.score - weight * (margins[:rows, None] + margins[rows:])

    gains = np.zeros((len(row_shapes), len(column_shapes)))
    for (i, down), (j, across) in product(enumerate(row_shapes), enumerate(column_shapes)):
        whole = down.T**2 @ weight @ across**2
        # For each product of two directions, the part of it that the margins give already.
        in_margins = (whitening[:, None, :rows] * down.T) @ (weight @ across)
        in_margins += (down.T @ weight) @ (whitening[:, rows:, None] * across)
        information = whole - np.einsum("kij,kij->ij", in_margins, in_margins)
        is_new = information > _NEGLIGIBLE * whole.max(initial=0)
        squares = (down.T @ residual @ across)[is_new] ** 2 / information[is_new]
        if sums.squared_score is not None:
            squares += 1 - divide(down.T**2 @ sums.squared_score @ across**2, whole)[is_new]
        gains[i, j] = _best_gain(information[is_new], squares)
    return gains


def exact_gain(sums: CellSums, down: Floats, across: Floats, own_squares: Floats | None) -> float:
    """The gain of one product of the sides' shapes, which are given by their roots.

    `own_squares` is the sum over the units of s s', where s holds a unit's score in each cell. None if the dispersion
    is known.
    """
    filled = np.flatnonzero(sums.weight > 0)
    row, column = np.unravel_index(filled, sums.weight.shape)
    root_weight = np.sqrt(sums.weight[row, column])

    # Orthonormal columns for the margins, and a root of the shape without them, both in the standardised scores.
    whitening = _margin_whitening(sums.weight)
    margins = (whitening[:, row] + whitening[:, len(down) + column]).T * root_weight[:, None]
    root = (down[row, :, None] * across[column, None, :]).reshape(len(filled), -1) * root_weight[:, None]
    root -= margins @ (margins.T @ root)
    information, rotation = linalg.eigh(root.T @ root, driver="evd")
    is_new = information > _NEGLIGIBLE * sums.weight.sum()
    information = information[is_new]
    # Each column takes the cells' scores to one standardised score e.
    to_scores = root @ (rotation[:, is_new] / np.sqrt(information)) / root_weight[:, None]

    squares = (sums.score[row, column] @ to_scores) ** 2
    if own_squares is not None:
        squares += 1 - np.einsum("ij,ij->j", to_scores, own_squares[filled][:, filled] @ to_scores)
    return _best_gain(information, squares)


def _margin_whitening(weight: Floats) -> Floats:
    """A matrix N such that N' N is a generalised inverse of the information on a table's row and column effects."""
    information = np.block([[np.diag(weight.sum(axis=1)), weight], [weight.T, np.diag(weight.sum(axis=0))]])
    scale = divide(np.ones(len(information)), np.sqrt(information.diagonal()), 0.0)
    values, vectors = linalg.eigh(information * scale * scale[:, None], driver="evd", check_finite=False)
    kept = values > _NEGLIGIBLE
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T * scale)


def _best_gain(information: Floats, squares: Floats) -> float:
    """The maximum of (6.8) over theta."""
    signal = np.outer(_VARIANCES, information)
    likelihood = ((signal / (1 + signal)) @ squares - np.log1p(signal).sum(axis=1)) / 2
    return max(float((likelihood - np.sqrt(_VARIANCES) / TYPICAL_DEVIATION).max()), 0.0)
