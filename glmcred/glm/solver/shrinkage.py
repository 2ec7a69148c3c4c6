"""The penalties of all shrunk tables, and the precision of the coefficients that goes with them (6.1), (6.2).

The solver's coefficients are written as T z. The columns of T are the tables' directions, each times its standard
deviation, and then the unshrunk parameters. A table's z has the identity as its penalty, and a direction without
variance is simply left out. So a singular S and a variance of 0 need no case of their own, and cost nothing.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse

from glmcred.arrays import Floats, Ints
from glmcred.glm.solver.penalty import Penalty
from glmcred.threads import on_threads

LARGE = 1_000
"""With more parameters, their matrix costs more than the passes over most portfolios."""
_STRIP = 256
"""The rows of a matrix product that one thread takes at a time."""


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """The shrunk tables of a design, at some variances. The parameters of no shrunk table are called free."""

    spans: Mapping[str, slice] = field(default_factory=dict)
    """Each table's parameters among the coefficients."""
    penalties: Mapping[str, Penalty] = field(default_factory=dict)
    ratios: Floats = field(default_factory=lambda: np.empty(0))
    """t of (6.1): for each shape of each table in turn, its variance over the dispersion."""
    loadings: Any = None
    """The tables' loadings as one sparse matrix, of all directions by all shapes."""

    @classmethod
    def of(cls, places: Mapping[str, Ints], penalties: Mapping[str, Penalty]) -> "Shrinkage":
        """With all variances at 0. `places` are each term's parameters."""
        if not penalties:
            return cls()
        spans = {name: slice(int(places[name][0]), int(places[name][-1]) + 1) for name in penalties}
        loadings = sparse.block_diag([sparse.coo_array(each.loadings) for each in penalties.values()], format="csr")
        return cls(spans, penalties, np.zeros(loadings.shape[1]), sparse.csr_array(loadings))

    def __bool__(self) -> bool:
        return bool(self.penalties)

    def at(self, ratios: Floats) -> "Shrinkage":
        return replace(self, ratios=ratios)

    # The shapes

    def by_table(self, values: Floats) -> dict[str, Floats]:
        """A value for each shape, split among the tables."""
        runs = _runs(len(penalty.shapes) for penalty in self.penalties.values())
        return {name: values[run] for name, run in zip(self.penalties, runs, strict=True)}

    @cached_property
    def table_of_shape(self) -> Ints:
        """For each shape, the number of its table."""
        counts = [len(penalty.shapes) for penalty in self.penalties.values()]
        return np.repeat(np.arange(len(counts)), counts)

    def penalty_gradient(self, coefficients: Floats) -> Floats:
        """S^-1 b for each table's parameters b, and 0 for the free ones."""
        gradient = np.zeros(len(coefficients))
        for name, of_table in self._gradients.items():
            gradient[self.spans[name]] = of_table(coefficients[self.spans[name]])
        return gradient

    @cached_property
    def _gradients(self) -> dict[str, Callable[[Floats], Floats]]:
        ratios = self.by_table(self.ratios)
        return {name: penalty.gradient(ratios[name]) for name, penalty in self.penalties.items() if ratios[name].any()}

    # The directions: those of all tables in turn, and then one for each free parameter

    @cached_property
    def directions(self) -> dict[str, slice]:
        """Each table's place among the directions."""
        runs = _runs(len(penalty.loadings) for penalty in self.penalties.values())
        return dict(zip(self.penalties, runs, strict=True))

    @cached_property
    def variances(self) -> Floats:
        """The variance of each direction of the tables, over the dispersion."""
        return np.asarray(self.loadings @ self.ratios) if self else np.empty(0)

    def free(self, size: int) -> Ints:
        """The free parameters, among `size` in all."""
        is_free = np.ones(size, dtype=bool)
        for span in self.spans.values():
            is_free[span] = False
        return np.flatnonzero(is_free)

    def along(self, values: Floats) -> Floats:
        """D' values: from sums by parameter to sums by direction."""
        free = self.free(len(values))
        result = np.empty((len(self.variances) + len(free), *values.shape[1:]))
        result[len(self.variances) :] = values[free]

        def fill(name: str) -> None:
            result[self.directions[name]] = self.penalties[name].along(values[self.spans[name]])

        _for_each(fill, self.penalties, on_all_cores=values.size > LARGE**2)
        return result

    def combined(self, values: Floats, size: int) -> Floats:
        """D values: from the directions' coefficients to the `size` parameters."""
        result = np.empty((size, *values.shape[1:]))
        result[self.free(size)] = values[len(self.variances) :]

        def fill(name: str) -> None:
            result[self.spans[name]] = self.penalties[name].combined(values[self.directions[name]])

        _for_each(fill, self.penalties, on_all_cores=values.size > LARGE**2)
        return result


class Precision:
    """What the data and the penalties know of the coefficients: L L' = T' G T + I of (6.2), at dispersion 1."""

    def __init__(self, gram: Floats, shrinkage: Shrinkage, by_direction: Floats | None = None) -> None:
        """`gram` is G. `by_direction` is D' G D, if that is known: it does not depend on the variances."""
        self.gram = gram
        self.shrinkage = shrinkage
        if by_direction is None:
            by_direction = shrinkage.along(shrinkage.along(gram).T) if shrinkage else gram
        self.by_direction = by_direction
        deviations = np.ones(len(by_direction))
        deviations[: len(shrinkage.variances)] = np.sqrt(shrinkage.variances)
        self.used = np.flatnonzero(deviations)
        """The directions that are columns of T."""
        self.deviations = deviations[self.used]
        """Their standard deviations; 1 for a free parameter."""
        self._factor = self._factorised()

    def _factorised(self) -> Floats:
        if self.shrinkage:
            matrix = submatrix(self.by_direction, self.used, self.used)
            matrix *= self.deviations
            matrix *= self.deviations[:, None]
            penalised = np.arange(np.count_nonzero(self.shrinkage.variances))
            matrix[penalised, penalised] += 1
        else:
            matrix = self.gram.copy()
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed or not np.isfinite(factor.diagonal()).all():
            raise np.linalg.LinAlgError("The information is not positive definite.")
        return np.asarray(factor)

    def at(self, ratios: Floats) -> "Precision":
        """The same data, at other variances of the shapes."""
        return Precision(self.gram, self.shrinkage.at(ratios), self.by_direction)

    def solve(self, score: Floats) -> Floats:
        """A^-1 score."""
        return self.coloured(self.whitened(score))

    def whitened(self, scores: Floats) -> Floats:
        """L^-1 T' scores."""
        if self.shrinkage:
            scores = (self.shrinkage.along(scores)[self.used].T * self.deviations).T
        return np.asarray(linalg.lapack.dtrtrs(self._factor, scores, lower=True)[0])

    def coloured(self, white: Floats) -> Floats:
        """T L'^-1 white."""
        return self._to_coefficients(linalg.lapack.dtrtrs(self._factor, white, lower=True, trans=1)[0])

    def _to_coefficients(self, z: Floats) -> Floats:
        """T z."""
        if not self.shrinkage:
            return z
        by_direction = np.zeros((len(self.by_direction), *z.shape[1:]))
        by_direction[self.used] = (z.T * self.deviations).T
        return self.shrinkage.combined(by_direction, len(self.gram))

    @property
    def log_determinant(self) -> float:
        """log det(T' G T + I)."""
        return float(2 * np.log(self._factor.diagonal()).sum())

    @cached_property
    def inverse_factor(self) -> Floats:
        """L^-1."""
        return np.asarray(linalg.lapack.dtrtri(self._factor, lower=True)[0])

    @cached_property
    def inverse(self) -> Floats:
        """(T' G T + I)^-1."""
        return _lower_squared(self.inverse_factor)

    def root(self, held: Floats | None = None) -> Floats:
        """A root of A^-1, the covariance at dispersion 1, given that `held` @ coefficients cannot move."""
        root = self._to_coefficients(self.inverse_factor.T)
        if held is None or not len(held):
            return root
        return np.asarray(root @ linalg.null_space(held @ root))

    def covariance(self, held: Floats | None = None) -> Floats:
        """The square of that root."""
        if self.shrinkage and (held is None or not len(held)):
            return self._to_coefficients(self._to_coefficients(self.inverse).T)
        root = self.root(held)
        return root @ root.T


def submatrix(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    """A copy of those rows and columns. Two steps are much quicker than NumPy's one."""
    return matrix.take(rows, axis=0).take(columns, axis=1)


def _lower_squared(lower: Floats) -> Floats:
    """lower' lower, in strips that threads share out. LAPACK's own routine would hold up the other threads."""
    size = len(lower)
    square = np.empty((size, size))

    def fill(start: int) -> None:
        stop = start + _STRIP
        np.matmul(lower[start:, start:stop].T, lower[start:, :stop], out=square[start:stop, :stop])
        square[:start, start:stop] = square[start:stop, :start].T

    _for_each(fill, range(0, size, _STRIP), on_all_cores=size > LARGE)
    return square


def _for_each(work: Callable[[Any], None], jobs: Iterable[Any], on_all_cores: bool) -> None:
    list(on_threads(work, jobs) if on_all_cores else map(work, jobs))


def _runs(lengths: Iterable[int]) -> list[slice]:
    """Slices of those lengths, one after the other."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(lengths, initial=0))]
