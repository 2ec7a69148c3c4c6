"""Each group's own regression, and the structural parameters that follow from those of all groups."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Bools, Floats, Ints, divide, sum_by
from glmcred.credibility.common.variances import iterative_between_variance, squares_about, squares_between
from glmcred.credibility.linear.credibility_formula import SINGULAR, Collective, OwnInformation, credibility_step
from glmcred.errors import ModelError

MOST_ROUNDS = 2000


class OwnFits(NamedTuple):
    """Least squares in each group (Bühlmann and Gisler 2005, eqs. 8.12 and 8.13), at a within variance of 1."""

    information: OwnInformation
    determined: Bools
    """Whether the group's rows settle all of its coefficients."""
    coefficients: Floats
    variance: Floats
    """The variance of each coefficient."""
    squares: float
    degrees: int


def fit_each_group(group: Ints, design: Floats, ratio: Floats, weight: Floats, groups: int) -> OwnFits:
    """Each group's weighted least squares fit. The design's columns must be of like size."""
    size = design.shape[1]
    weighted = np.ascontiguousarray(design.T) * weight
    precision = np.empty((groups, size, size))
    for row, column in zip(*np.triu_indices(size), strict=True):
        precision[:, row, column] = precision[:, column, row] = sum_by(group, weighted[row] * design[:, column], groups)
    score = np.column_stack([sum_by(group, each * ratio, groups) for each in weighted])

    values, vectors = np.linalg.eigh(precision)
    seen = values > SINGULAR * values[:, -1:]
    inverse = (vectors * divide(np.ones(1), values * seen, 0.0)[:, None, :]) @ vectors.mT
    coefficients = np.einsum("gij,gj->gi", inverse, score)
    squares = float(weight @ (ratio - np.einsum("ri,ri->r", design, coefficients[group])) ** 2)
    return OwnFits(
        OwnInformation(precision, score),
        determined=seen.all(axis=1),
        coefficients=coefficients,
        variance=np.einsum("gii->gi", inverse),
        squares=squares if squares > 1e-22 * (weight @ ratio**2) else 0.0,
        degrees=int(np.count_nonzero(weight) - seen.sum()),
    )


def separate_between_variance(observed: Floats, precision: Floats, collective: float, iterative: bool) -> float:
    """One coefficient's between variance, possibly negative (Bühlmann and Gisler 2005, section 8.4)."""
    known = None if np.isnan(collective) else collective
    squares = squares_between(observed, precision) if known is None else squares_about(known, observed, precision)
    raw = squares.pooled(1.0)
    if iterative and raw > 0:
        return iterative_between_variance(observed, precision, lambda _: 1.0, raw, collective=known)
    return raw


def full_between_variance(observed: Floats, information: OwnInformation, collective: Collective) -> Floats:
    """De Vylder's estimator: the matrix that equals the credibility-weighted spread that it implies.

    The coefficients must be about equally precise, since the matrix is measured against one figure for their noise.
    """
    groups, size = observed.shape
    degrees = groups - collective.free.shape[1] / size
    noise = np.eye(size) * size / np.trace(information.precision.mean(axis=0))

    def implied(between: Floats) -> Floats:
        step = credibility_step(information, between, collective)
        products = (step.estimate - step.collective).T @ (observed - step.collective) / degrees
        return _reflected((products + products.T) / 2)

    deviation = observed - observed.mean(axis=0)
    values, vectors = np.linalg.eigh(_fixed_matrix(implied, deviation.T @ deviation / degrees + noise, noise))
    # What is left of a direction in which the iteration tends to 0.
    values[values < 1e-6 * noise[0, 0] + SINGULAR * values[-1]] = 0.0
    between: Floats = (vectors * values) @ vectors.T
    return between


def _reflected(matrix: Floats) -> Floats:
    """The matrix with its negative eigenvalues made positive. At 0 they would stay, whatever the data says."""
    values, vectors = np.linalg.eigh(matrix)
    reflected: Floats = (vectors * np.abs(values)) @ vectors.T
    return reflected


def _fixed_matrix(update: Callable[[Floats], Floats], matrix: Floats, noise: Floats) -> Floats:
    """The matrix that `update` leaves as it is, by squared extrapolation.

    Repetition crawls when credibilities are small, so every two steps are extrapolated along their parabola.
    """
    longest = 4.0
    last_change = np.inf
    for _ in range(MOST_ROUNDS):
        once = update(matrix)
        twice = update(once)
        step = once - matrix
        bend = twice - 2 * once + matrix
        # Relative to the variance of the observed coefficients, so that a small direction counts beside a large one.
        unit = np.linalg.inv(np.linalg.cholesky(twice + noise))
        change, curvature = (float(np.linalg.norm(unit @ each @ unit.T)) for each in (step, bend))
        if change < 1e-10:
            return twice
        longest = min(2 * longest, 1e6) if change < last_change else max(longest / 4, 1.0)
        length = min(max(change / max(curvature, 1e-300), 1.0), longest)
        matrix = update(_reflected(matrix + 2 * length * step + length**2 * bend))
        last_change = change
    raise ModelError(
        'The between variance of the coefficients was still moving at the end. Choose method="barycentre", or give '
        "between_variance=."
    )
