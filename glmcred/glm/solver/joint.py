"""The uncertainty of a linear predictor, from the coefficients and the levels together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats, Ints, dense, pieces
from glmcred.glm.solver.elimination import Factored
from glmcred.glm.solver.fit_statistics import FitStatistics

_LARGE = 2**22


@dataclass(frozen=True, eq=False)
class JointCovariance:
    """It holds none of the rows."""

    coefficients: Floats
    _response: Floats
    _levels: Factored
    _spans: Mapping[str, slice]
    _dispersion: float

    @classmethod
    def of(cls, statistics: FitStatistics, covariance: Floats) -> "JointCovariance":
        """With that `covariance` of the coefficients, which may be a sandwich."""
        information, spans = statistics.iterate.information, statistics.iterate.problem.structure.spans
        response: Floats = information.response.astype(np.float32 if information.response.size > _LARGE else np.float64)
        return cls(covariance, response, information.random, spans, statistics.dispersion)

    def variance(self, rows: Any, levels: Mapping[str, Ints]) -> Floats:
        """Of each row of the design times the coefficients, plus the shift of its level in each effect.

        A level of -1 is left out, and so is an effect whose variance is 0.
        """
        count, marks = rows.shape[0], sparse.csr_array((rows.shape[0], len(self._response)))
        for name in levels.keys() & self._spans.keys():
            known = np.flatnonzero(levels[name] >= 0)
            entries = np.ones(len(known)), (known, self._spans[name].start + levels[name][known])
            marks += sparse.csr_array(entries, shape=marks.shape)
        variances = self._dispersion * self._levels.quadratic_forms(marks) if marks.nnz else np.zeros(count)
        marks = marks.astype(self._response.dtype)
        for piece in pieces(count, len(self.coefficients)):
            # A level gives way when a coefficient rises.
            net = dense(rows[piece]) - marks[piece] @ self._response
            variances[piece] += np.einsum("ij,ij->i", net @ self.coefficients, net)
        return np.maximum(variances, 0)
