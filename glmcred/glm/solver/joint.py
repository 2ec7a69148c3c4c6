"""The uncertainty of a linear predictor, from the coefficients and the levels together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats, Ints, dense, pieces
from glmcred.glm.solver.elimination import Factored
from glmcred.glm.solver.fit_statistics import FitStatistics

_MOST_DOUBLES = 2**22
"""A larger R^-1 C is kept in single precision."""


@dataclass(frozen=True, eq=False)
class JointCovariance:
    """phi H^-1, as the pieces that (2.4) leaves of it. It holds none of the rows."""

    coefficients: Floats
    """Their covariance V."""
    _sensitivity: Floats
    """R^-1 C."""
    _levels: Factored
    """R."""
    _spans: Mapping[str, slice]
    _dispersion: float

    @classmethod
    def of(cls, statistics: FitStatistics, covariance: Floats) -> "JointCovariance":
        """With that `covariance` of the coefficients, which may be a sandwich."""
        information = statistics.iterate.information
        dtype = np.float32 if information.sensitivity.size > _MOST_DOUBLES else np.float64
        sensitivity: Floats = information.sensitivity.astype(dtype)
        spans = statistics.iterate.problem.structure.spans
        return cls(covariance, sensitivity, information.random, spans, statistics.dispersion)

    def variance(self, rows: Any, levels: Mapping[str, Ints], multipliers: Mapping[str, Floats]) -> Floats:
        """The variance of x' beta + z' v, for each row x of the design and its level in each effect.

        That is phi z' R^-1 z + (x - C' R^-1 z)' V (x - C' R^-1 z). A level of -1 is left out, and so is an effect whose
        variance is 0. A row's entry in z is 1, but for the `multipliers` of an effect's components.
        """
        count = rows.shape[0]
        z = sparse.csr_array((count, len(self._sensitivity)))
        for name in levels.keys() & self._spans.keys():
            known = np.flatnonzero(levels[name] >= 0)
            places = self._spans[name].start + levels[name][known]
            entries = multipliers[name][known] if name in multipliers else np.ones(len(known))
            z += sparse.csr_array((entries, (known, places)), shape=z.shape)
        variances = self._dispersion * self._levels.quadratic_forms(z) if z.nnz else np.zeros(count)
        z = z.astype(self._sensitivity.dtype)
        for piece in pieces(count, len(self.coefficients)):
            net = dense(rows[piece]) - z[piece] @ self._sensitivity
            variances[piece] += np.einsum("ij,ij->i", net @ self.coefficients, net)
        return np.maximum(variances, 0)
