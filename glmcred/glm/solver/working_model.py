"""The variances of the shrunk tables' shapes, by the restricted likelihood of the working model (6.3) to (6.6).

The method is Wood's (2011), with a complexity penalty on each table's standard deviation (Simpson and others 2017).
All is computed along the tables' directions, where a shape is a vector d. With M = D' P D and r = D' c,

    c' K c = d' r^2        trace(P K) = d' diag(M)        trace(P K P K') = d' M^2 d'

where the squares are of single entries. No step needs the rows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.shrinkage import Precision, submatrix

TYPICAL_DEVIATION = 0.1
"""The mean of the exponential distribution of a table's standard deviation: relativities are typically 10% from 1."""
_SMOOTHING = 0.001
"""Added to a table's variance under the root of the complexity penalty, so that its slope at 0 is finite."""


class Shrunk(NamedTuple):
    """What the data has made of one table's penalty."""

    variances: dict[str, float]
    """By shape."""
    parameters: float
    """Their effective number (6.6)."""
    covariance: Floats
    """That of the table's parameters before the data."""


class Scale(NamedTuple):
    """What turns a shape's ratio t into a variance of log relativities."""

    dispersion: float
    """phi_s of (6.7)."""
    unit: float
    """A large change of the linear predictor: 1 under the log link, and the mean rate under the identity.

    If it is infinite, there is no complexity penalty.
    """

    @property
    def variance_per_ratio(self) -> float:
        return self.dispersion / self.unit**2


class Step(NamedTuple):
    """A proposal for the shapes' variances."""

    ratios: Floats
    """Where it leads."""
    length: float
    """In standard errors."""


class WorkingModel:
    """The fit with its loss replaced by the quadratic about an iterate, at some variances."""

    def __init__(self, precision: Precision, score_at_zero: Floats) -> None:
        """`score_at_zero` is b of (6.3): the data's score where the shrunk tables are 0."""
        self.precision = precision
        self.solution = precision.solve(score_at_zero)
        self._score_at_zero = score_at_zero
        self._shrinkage = precision.shrinkage

    @property
    def ratios(self) -> Floats:
        return self._shrinkage.ratios

    @cached_property
    def expected(self) -> Floats:
        """trace(P K) for each shape. Times its ratio, that is the shape's effective number of parameters."""
        return np.asarray(self._left_over.diagonal @ self._shrinkage.loadings)

    def left_over(self, name: str, variances: Floats) -> tuple[Floats, Floats]:
        """T' P T and T' c: what the fit leaves of a table's information and score, along its `root(variances)`."""
        deviations = np.sqrt(self._shrinkage.penalties[name].loadings @ variances)
        directions = self._shrinkage.directions[name].start + np.flatnonzero(deviations)
        deviations = deviations[deviations > 0]
        information = self._left_over.among(directions)
        return information * deviations * deviations[:, None], self._score[directions] * deviations

    @cached_property
    def _left_over(self) -> "_LeftOver":
        return _LeftOver(self.precision)

    @cached_property
    def _score(self) -> Floats:
        """r: the score at the solution, by direction."""
        score = self._score_at_zero - self.precision.gram @ self.solution
        return self._shrinkage.along(score)[: len(self._shrinkage.variances)]

    # The objective

    def _objective(self, scale: Scale) -> float:
        """(6.3), up to a constant."""
        likelihood = float(self._score_at_zero @ self.solution) / scale.dispersion - self.precision.log_determinant
        return likelihood - 2 * float(self._table_deviations(scale).sum()) / TYPICAL_DEVIATION

    def _table_deviations(self, scale: Scale) -> Floats:
        """For each table, sqrt(its variance + 0.001)."""
        ratios = sum_by(self._shrinkage.table_of_shape, self.ratios, 0)
        return np.sqrt(ratios * scale.variance_per_ratio + _SMOOTHING)

    def _gradient(self, scale: Scale) -> Floats:
        """(6.4), by each shape's ratio."""
        observed = self._score**2 @ self._shrinkage.loadings / scale.dispersion
        complexity = scale.variance_per_ratio / TYPICAL_DEVIATION / self._table_deviations(scale)
        return np.asarray(observed - self.expected - complexity[self._shrinkage.table_of_shape])

    def _informations(self, shapes: Ints, scale: Scale) -> tuple[Floats, Floats]:
        """Among some shapes: Fisher's information F of (6.5), and the observed one, which is minus (6.3)'s Hessian."""
        loadings = self._shrinkage.loadings[:, shapes]
        directions = np.flatnonzero(np.diff(loadings.indptr))
        loadings = loadings[directions].T.tocsr()
        left_over = self._left_over.among(directions)
        weighted = loadings.multiply(self._score[directions]).tocsr()
        average = weighted @ (weighted @ left_over).T / scale.dispersion
        fisher = loadings @ (loadings @ np.square(left_over, out=left_over)).T

        # The complexity penalty is concave in the sum of a table's variances.
        tables = self._shrinkage.table_of_shape[shapes]
        bending = scale.variance_per_ratio**2 / TYPICAL_DEVIATION / self._table_deviations(scale)[tables] ** 3 / 2
        return fisher, 2 * average - fisher - bending * (tables[:, None] == tables)

    # The step

    def step(self, scale: Scale) -> Step:
        """(6.5): a step of Fisher scoring; or near the maximum, where that is quicker, of Newton's method."""
        gradient = self._gradient(scale)
        ratios = np.zeros(len(gradient))
        moving = self._moving_shapes(gradient)
        if not len(moving):
            return Step(ratios, 0.0)
        fisher, observed = self._informations(moving, scale)

        # In units of each shape's own standard error, so that one small ridge suits them all.
        unit = np.sqrt(fisher.diagonal())
        current = self.ratios[moving] * unit
        gradient = gradient[moving] / unit
        fisher = fisher / np.outer(unit, unit) + CONTROL.shape_ridge * np.eye(len(unit))
        following = _non_negative_maximum(fisher, gradient, current)
        if _length(fisher, following - current) < CONTROL.newton_below:
            following = _newton_maximum(observed / np.outer(unit, unit), fisher, gradient, current, following)
        ratios[moving] = following / unit
        return Step(ratios, _length(fisher, following - current))

    def _moving_shapes(self, gradient: Floats) -> Ints:
        """The shapes that are above 0 or would rise, but for those that unshrunk terms already give freely."""
        information_alone = self.precision.by_direction.diagonal()[: len(self._score)] @ self._shrinkage.loadings
        is_identified = self.expected > CONTROL.unidentified_shape * information_alone
        # On very much data, a shape in use also leaves next to nothing of its information over.
        is_identified |= self.ratios * self.expected > 0.5
        return np.flatnonzero(is_identified & ((self.ratios > 0) | (gradient > 0)))

    def after(self, step: Step, scale: Scale, share: float = 1.0) -> "WorkingModel":
        """The model after a share of the step, which is halved until the objective does not fall."""
        before = self._objective(scale)
        least = before - CONTROL.objective_rounding * (1 + abs(before))
        for _ in range(CONTROL.most_shape_halvings):
            ratios = (1 - share) * self.ratios + share * step.ratios
            trial = WorkingModel(self.precision.at(ratios), self._score_at_zero)
            if trial._objective(scale) >= least:
                break
            share /= 2
        return trial


class _LeftOver:
    """M = D' P D: the information on the tables' directions that the fit leaves over, with P = G - G A^-1 G.

    Among the columns of T that is (I - H^-1) / (s s'), where H = L L' and s are their standard deviations. It takes no
    further product, but would lose its digits where s is tiny. For such faint directions, and those without any
    variance, it is D' G D - B' B, with B = L^-1 T' G D.
    """

    def __init__(self, precision: Precision) -> None:
        self._precision = precision
        variances = precision.shrinkage.variances
        alone = precision.by_direction.diagonal()[: len(variances)]
        self._is_faint = variances * alone < CONTROL.faint_direction
        faint = np.flatnonzero(self._is_faint)
        clear = np.flatnonzero(~self._is_faint)
        self._place = np.empty(len(variances), dtype=np.intp)
        """A faint direction's column in B, and a clear one's in T."""
        self._place[faint] = np.arange(len(faint))
        self._place[clear] = np.searchsorted(precision.used, clear)

        inverse_factor = precision.inverse_factor
        crossed = submatrix(precision.by_direction, faint, precision.used) * precision.deviations
        self._explained: Floats = linalg.blas.dtrmm(1.0, inverse_factor, crossed.T, lower=True, overwrite_b=True)
        """B, for the faint directions."""
        self.diagonal = np.empty(len(variances))
        self.diagonal[faint] = alone[faint] - np.einsum("ij,ij->j", self._explained, self._explained)
        inverse_diagonal = np.einsum("ij,ij->j", inverse_factor, inverse_factor)
        self.diagonal[clear] = (1 - inverse_diagonal[self._place[clear]]) / variances[clear]

    def among(self, directions: Ints) -> Floats:
        """The rows and columns of M for those directions."""
        precision = self._precision
        is_faint = self._is_faint[directions]
        # The faint directions first get the entries of any column of T, and are then written over.
        columns = np.where(is_faint, 0, self._place[directions])
        scale = 1 / precision.deviations[columns]
        matrix = submatrix(precision.inverse, columns, columns)
        matrix *= -scale
        matrix *= scale[:, None]
        if is_faint.any():
            faint = directions[is_faint]
            explained = self._explained[:, self._place[faint]]
            rows = (explained.T @ precision.inverse_factor).take(columns, axis=1) * scale
            rows[:, is_faint] = submatrix(precision.by_direction, faint, faint) - explained.T @ explained
            matrix[is_faint] = rows
            matrix[:, is_faint] = rows.T
        np.fill_diagonal(matrix, self.diagonal[directions])
        return matrix


def _non_negative_maximum(curvature: Floats, gradient: Floats, current: Floats) -> Floats:
    """The maximum of a quadratic over values of 0 or more, so that a variance can reach 0 and leave it again."""
    from scipy.optimize import nnls

    root = np.linalg.cholesky(curvature)
    target = root.T @ current + linalg.solve_triangular(root, gradient, lower=True)
    return np.asarray(nnls(root.T, target, maxiter=50 * len(target) + 100)[0])


def _newton_maximum(observed: Floats, fisher: Floats, gradient: Floats, current: Floats, scored: Floats) -> Floats:
    """Newton's step among the variances that are above 0, now or in the step of Fisher scoring that led to `scored`.

    Where the objective is nearly flat or convex, the step is held back: measured against Fisher's information, the
    curvature counts with its absolute value, and at least with `least_curvature`.
    """
    positive = np.flatnonzero((scored > 0) | (current > 0))
    if not len(positive):
        return scored
    among = np.ix_(positive, positive)
    values, vectors = linalg.eigh(observed[among], fisher[among])
    vectors = fisher[among] @ vectors
    curvature = vectors * np.maximum(np.abs(values), CONTROL.least_curvature) @ vectors.T
    following = np.zeros(len(current))
    following[positive] = _non_negative_maximum(curvature, gradient[positive], current[positive])
    return following


def _length(fisher: Floats, step: Floats) -> float:
    """In standard errors. F belongs to twice the log-likelihood."""
    return float(np.sqrt(max(float(step @ fisher @ step), 0) / 2))
