"""The priors of all shrunk tables, and the information that goes with them.

A shrunk table's parameters have the covariance dispersion * S, with S = sum of ratio * shape. With S = R R' they are
R z, and z has the identity as its penalty. So a singular S and a variance of 0 need no case of their own.
T takes the free parameters and each table's z to the coefficients.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from glmcred.arrays import Floats, Ints
from glmcred.glm.solver.priors import Prior, Root, Shapes
from glmcred.threads import on_threads

_TRACE = 1e-30
"""A deviation that changes no digit of a fit. It stands for 0, and so keeps what the data says of that direction."""
_STRIP = 256
LARGE = 1_000
"""With more parameters, their matrix costs more than the passes over most portfolios."""


class Rooted(NamedTuple):
    prior: Prior
    root: Root
    parameters: slice
    z: slice

    def information_by_parameter(self, of_z: Floats) -> Floats:
        scale = 1 / np.maximum(self.root.deviations, _TRACE)
        return self.root.by_parameter(self.root.by_parameter((of_z * scale).T * scale).T)


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """At some variances. The parameters of no shrunk table are free."""

    spans: Mapping[str, slice] = field(default_factory=dict)
    """Each table's parameters."""
    priors: Mapping[str, Prior] = field(default_factory=dict)
    ratios: Floats = field(default_factory=lambda: np.empty(0))
    """For each shape of each table in turn, its variance over the dispersion."""

    @classmethod
    def of(cls, places: Mapping[str, Ints], shapes: Mapping[str, Shapes]) -> "Shrinkage":
        """With all variances at 0."""
        priors = {name: Prior(each) for name, each in shapes.items()}
        return cls(_spans(places, priors), priors, np.zeros(sum(map(len, shapes.values()))))

    def __bool__(self) -> bool:
        return bool(self.priors)

    def at(self, ratios: Floats) -> "Shrinkage":
        return Shrinkage(self.spans, self.priors, ratios)

    def among(self, places: Mapping[str, Ints]) -> "Shrinkage":
        """For a design that has only some of the tables."""
        priors = {name: prior for name, prior in self.priors.items() if name in places}
        ratios = self.by_table(self.ratios)
        return Shrinkage(_spans(places, priors), priors, np.concatenate([[], *(ratios[name] for name in priors)]))

    def by_table(self, values: Floats) -> dict[str, Floats]:
        """A value for each shape, split among the tables."""
        ends = np.cumsum([len(prior.shapes) for prior in self.priors.values()], dtype=np.intp)
        return dict(zip(self.priors, np.split(values, ends), strict=False))

    @cached_property
    def tables(self) -> list[Rooted]:
        """The z of all tables come first, and then the free parameters."""
        tables, start = [], 0
        for name, ratios in self.by_table(self.ratios).items():
            root = self.priors[name].root(ratios)
            z = slice(start, start := start + len(root.deviations))
            tables.append(Rooted(self.priors[name], root, self.spans[name], z))
        return tables

    @property
    def size(self) -> int:
        """Of all z."""
        return self.tables[-1].z.stop if self else 0

    def free(self, size: int) -> Ints:
        is_free = np.ones(size, dtype=bool)
        for span in self.spans.values():
            is_free[span] = False
        return np.flatnonzero(is_free)

    def penalty_gradient(self, coefficients: Floats) -> Floats:
        pull = np.zeros(len(coefficients))
        for table in self.tables:
            pull[table.parameters] = table.root.penalty_gradient(coefficients[table.parameters])
        return pull

    def reduced(self, values: Floats, least: float = 0.0) -> Floats:
        """T' values, with no deviation below the `least`."""
        if not self:
            return values
        free = self.free(len(values))
        result = np.empty((self.size + len(free), *values.shape[1:]))
        result[self.size :] = values[free]
        for _, root, parameters, z in self.tables:
            np.multiply(root.along(values[parameters]).T, np.maximum(root.deviations, least), out=result[z].T)
        return result

    def expanded(self, values: Floats, size: int) -> Floats:
        """T values."""
        if not self:
            return values
        result = np.empty((size, *values.shape[1:]))
        result[self.free(size)] = values[self.size :]
        for _, root, parameters, z in self.tables:
            result[parameters] = root.combined((values[z].T * root.deviations).T)
        return result

    def reduced_gram(self, gram: Floats) -> Floats:
        """T' gram T on and above its diagonal. It goes table by table, so that no whole copy is made on the way."""
        free = self.free(len(gram))
        matrix = np.zeros((self.size + len(free),) * 2)
        matrix[:, self.size :] = self.reduced(gram[:, free], _TRACE)

        def fill(place: int) -> None:
            _, root, parameters, z = self.tables[place]
            last = max(table.parameters.stop for table in self.tables[: place + 1])
            rows = root.along(gram[parameters, :last]).T * np.maximum(root.deviations, _TRACE)
            for earlier in self.tables[: place + 1]:
                block = earlier.root.along(np.ascontiguousarray(rows[earlier.parameters]))
                np.multiply(block, np.maximum(earlier.root.deviations, _TRACE)[:, None], out=matrix[earlier.z, z])

        places = range(len(self.tables))[::-1]
        list(on_threads(fill, places) if len(gram) > LARGE else map(fill, places))
        return matrix

    def shapes_in_z(self) -> list[tuple[slice, Floats]]:
        """R^-1 shape R'^-1, or its diagonal where it has no more."""
        shapes: list[tuple[slice, Floats]] = []
        for prior, root, _, z in self.tables:
            scale = 1 / np.maximum(root.deviations, _TRACE)
            shapes += [(z, (shape * scale).T * scale) for shape in prior.on_axes(root)]
        return shapes

    def score_in_z(self, score: Floats) -> Floats:
        return self.reduced(score, _TRACE)[: self.size]


def _lower_squared(lower: Floats) -> Floats:
    """lower' lower, in strips that threads share out. LAPACK's own routine would hold up the other threads."""
    size = len(lower)
    square = np.empty((size, size))

    def fill(start: int) -> None:
        strip, stop = slice(start, start + _STRIP), start + _STRIP
        np.matmul(lower[start:, strip].T, lower[start:, :stop], out=square[strip, :stop])
        square[:start, strip] = square[strip, :start].T

    starts = range(0, size, _STRIP)
    list(on_threads(fill, starts) if size > LARGE else map(fill, starts))
    return square


def _spans(places: Mapping[str, Ints], names: Collection[str]) -> dict[str, slice]:
    return {name: slice(int(places[name][0]), int(places[name][-1]) + 1) for name in names}


class Precision:
    """What the data and the priors together know of the coefficients: H = L L' = T' G T + the identity on each z."""

    def __init__(self, gram: Floats, shrinkage: Shrinkage) -> None:
        self.gram, self.shrinkage = gram, shrinkage
        matrix = shrinkage.reduced_gram(gram) if shrinkage else gram.copy()
        of_z = np.einsum("ii->i", matrix)[: shrinkage.size]
        self.alone = of_z.copy()
        """What the data would know of each z if all else were known."""
        of_z += 1
        self._factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed or not np.isfinite(self._factor.diagonal()).all():
            raise np.linalg.LinAlgError("The information is not positive definite.")

    def solve(self, score: Floats) -> Floats:
        return self.coloured(self.whitened(score))

    def whitened(self, scores: Floats) -> Floats:
        """L^-1 T' scores."""
        return np.asarray(linalg.lapack.dtrtrs(self._factor, self.shrinkage.reduced(scores), lower=True)[0])

    def coloured(self, white: Floats) -> Floats:
        """T L'^-1 white."""
        solved, _ = linalg.lapack.dtrtrs(self._factor, white, lower=True, trans=1)
        return self.shrinkage.expanded(solved, len(self.gram))

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self._factor.diagonal()).sum())

    @cached_property
    def inverse(self) -> tuple[Floats, Floats]:
        """H^-1; and 1 less its diagonal on each z, taken from L so that no digit is lost where that is tiny."""
        size, diagonal, work = self.shrinkage.size, self._factor.diagonal(), self._factor.copy(order="F")

        def squares_off_diagonal(axes: str) -> Floats:
            kept = work.diagonal().copy()
            np.fill_diagonal(work, 0)
            squares = np.einsum(f"ij,ij->{axes}", work, work)
            np.fill_diagonal(work, kept)
            return np.asarray(squares[:size])

        learnt = (self.alone - squares_off_diagonal("i")) / diagonal[:size] ** 2
        work = linalg.lapack.dtrtri(work, lower=True, overwrite_c=True)[0]
        learnt -= squares_off_diagonal("j")
        return _lower_squared(work), learnt

    def root(self, held: Floats | None = None) -> Floats:
        """A root of the covariance at dispersion 1, given that `held` @ coefficients cannot move."""
        root = self.shrinkage.expanded(linalg.lapack.dtrtri(self._factor, lower=True)[0].T, len(self.gram))
        return root if held is None or not len(held) else np.asarray(root @ linalg.null_space(held @ root))

    def covariance(self, held: Floats | None = None) -> Floats:
        """The square of that root."""
        if not self.shrinkage or (held is not None and len(held)):
            root = self.root(held)
            return root @ root.T
        half = self.shrinkage.expanded(self.inverse[0], len(self.gram))
        return self.shrinkage.expanded(half.T, len(self.gram))
