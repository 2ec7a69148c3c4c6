"""The variances of the shrunk tables' shapes, by the restricted likelihood of the working model (Wood 2011).

In the tables' z, with Q = I - H^-1 and r the score at the working model's solution, twice the likelihood's gradient is
r' K r / dispersion - trace(Q K) for a shape K. No update needs the rows.
"""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg

from glmcred.arrays import Floats
from glmcred.glm.solver.shrinkage import LARGE, Precision
from glmcred.threads import on_threads

_NEAR = 1.0
"""In standard errors. Further off, Fisher scoring gets there sooner than Newton's method."""


class Shrunk(NamedTuple):
    """What the data has made of one table's prior."""

    variances: dict[str, float]
    parameters: float
    """Their effective number."""
    prior: Floats
    """The covariance of the table's parameters before the data."""


class Step(NamedTuple):
    ratios: Floats
    """Where it leads."""
    length: float
    """In standard errors."""


class WorkingModel:
    """The fit with its loss replaced by the quadratic about a point, at some variances."""

    def __init__(self, precision: Precision, right: Floats) -> None:
        """`right` is the data's score where the shrunk tables are 0."""
        self.precision, self._right = precision, right
        self.solution = precision.solve(right)

    @property
    def ratios(self) -> Floats:
        return self.precision.shrinkage.ratios

    def _likelihood(self, dispersion: float) -> float:
        """Twice the restricted log-likelihood, up to a constant."""
        return float(self._right @ self.solution) / dispersion - self.precision.log_determinant

    @cached_property
    def _shapes(self) -> list[tuple[slice, Floats]]:
        return self.precision.shrinkage.shapes_in_z()

    def _learnt(self, z: slice) -> Floats:
        """Some rows of Q."""
        inverse, diagonal = self.precision.inverse
        rows = -inverse[z, : len(diagonal)]
        np.fill_diagonal(rows[:, z], diagonal[z])
        return rows

    @cached_property
    def _score(self) -> Floats:
        return self._right - self.precision.gram @ self.solution

    def left_over(self, name: str) -> tuple[Floats, Floats]:
        """What the fit leaves of a table's information, and of its score."""
        shrinkage = self.precision.shrinkage
        table = shrinkage.tables[list(shrinkage.priors).index(name)]
        return table.information_by_parameter(self._learnt(table.z)[:, table.z]), self._score[table.parameters]

    @cached_property
    def expected(self) -> Floats:
        """trace(Q K). Times its ratio, that is a shape's effective number of parameters."""
        inverse, diagonal = self.precision.inverse
        traces = []
        for z, shape in self._shapes:
            own = shape if shape.ndim == 1 else shape.diagonal()
            beside = 0 if shape.ndim == 1 else np.einsum("ij,ij->", inverse[z, z], shape - np.diag(own))
            traces.append(diagonal[z] @ own - beside)
        return np.array(traces)

    def _informations(self, pulls: Floats) -> tuple[Floats, Floats]:
        """Fisher's, trace(Q K Q K'), and the average one, pulls' Q pulls."""
        shapes, size = self._shapes, len(pulls)
        diagonals, products = np.empty((len(shapes), size)), {}

        def of_table(z: slice) -> Floats:
            rows, places = self._learnt(z), [place for place, (own, _) in enumerate(shapes) if own == z]
            average = pulls[z].T @ (rows @ pulls)
            if shapes[places[0]][1].ndim == 1:
                diagonals[places] = np.array([shapes[place][1] for place in places]) @ np.square(rows, out=rows)
                return average
            for place in places:
                products[place] = shapes[place][1] @ rows
                diagonals[place] = np.einsum("ij,ij->j", products[place], rows)
            return average

        tables = [table.z for table in self.precision.shrinkage.tables]
        average = np.sum(list(on_threads(of_table, tables) if size > LARGE else map(of_table, tables)), axis=0)
        fisher = np.empty_like(average)
        for place, (z, shape) in enumerate(shapes):
            if shape.ndim == 1:
                fisher[place] = fisher[:, place] = diagonals[:, z] @ shape
        for k, m in combinations_with_replacement(sorted(products), 2):
            first, second = products[k][:, shapes[m][0]], products[m][:, shapes[k][0]]
            fisher[k, m] = fisher[m, k] = np.einsum("ij,ji->", first, second)
        return fisher, average

    def step(self, dispersion: float) -> Step:
        precision = self.precision
        score = precision.shrinkage.score_in_z(self._score)
        pulls, alone = np.zeros((len(score), len(self._shapes))), np.empty(len(self._shapes))
        for place, (z, shape) in enumerate(self._shapes):
            pulls[z, place] = shape * score[z] if shape.ndim == 1 else shape @ score[z]
            alone[place] = precision.alone[z] @ (shape if shape.ndim == 1 else shape.diagonal())
        gradient, (fisher, average) = score @ pulls / dispersion - self.expected, self._informations(pulls)
        # The data is silent on a shape that unshrunk terms already give freely.
        told = (self.expected > 1e-11 * alone) & (fisher.diagonal() > 0)
        ratios = np.zeros(len(told))
        if not told.any():
            return Step(ratios, 0.0)
        unit, among = np.sqrt(fisher.diagonal()[told]), np.ix_(told, told)
        current, gradient = self.ratios[told] * unit, gradient[told] / unit
        fisher = fisher[among] / np.outer(unit, unit) + 1e-4 * np.eye(len(unit))
        following = _top(fisher, gradient, current)
        if _length(fisher, following - current) < _NEAR:
            average = average[among] / np.outer(unit, unit) / dispersion
            following = _near_top(2 * average - fisher, fisher, gradient, current, following)
        ratios[told] = following / unit
        return Step(ratios, _length(fisher, following - current))

    def after(self, step: Step, dispersion: float, share: float = 1.0) -> "WorkingModel":
        """After a share of the step, which is halved until the likelihood does not fall."""
        before = self._likelihood(dispersion)
        for _ in range(8):
            shrinkage = self.precision.shrinkage.at((1 - share) * self.ratios + share * step.ratios)
            trial = WorkingModel(Precision(self.precision.gram, shrinkage), self._right)
            if trial._likelihood(dispersion) >= before - 1e-9 * (1 + abs(before)):
                break
            share /= 2
        return trial


def _top(curvature: Floats, gradient: Floats, current: Floats) -> Floats:
    """Of a quadratic over values of 0 or more, so that a variance can reach 0 and leave it again."""
    from scipy.optimize import nnls

    root = np.linalg.cholesky(curvature)
    target = root.T @ current + linalg.solve_triangular(root, gradient, lower=True)
    return np.asarray(nnls(root.T, target, maxiter=50 * len(target) + 100)[0])


def _near_top(observed: Floats, fisher: Floats, gradient: Floats, current: Floats, scored: Floats) -> Floats:
    """Newton's step among the variances that Fisher scoring leaves above 0. Where it is flat, it is held back."""
    free = np.flatnonzero(scored > 0)
    if not len(free) or current[scored == 0].any():
        return scored
    among = np.ix_(free, free)
    values, vectors = linalg.eigh(observed[among], fisher[among])
    vectors = fisher[among] @ vectors
    following = np.zeros(len(current))
    following[free] = _top(vectors * np.maximum(np.abs(values), 0.05) @ vectors.T, gradient[free], current[free])
    return following


def _length(fisher: Floats, step: Floats) -> float:
    return float(np.sqrt(max(float(step @ fisher @ step), 0) / 2))
