"""Linear constraints on the coefficients, such as those of monotone bands."""

from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.shrinkage import Precision


class Constraints(NamedTuple):
    """matrix @ coefficients >= bound."""

    matrix: Floats
    bound: Floats

    def correction(self, coefficients: Floats, precision: Precision) -> Floats:
        """(2.5): the change c that meets the constraints at the least c' A c, and so costs the least likelihood.

        Where A is the identity, that is the shortest vector beyond some planes. Non-negative least squares finds it
        (Lawson and Hanson 1974, chapter 23).
        """
        from scipy.optimize import nnls

        shortfall = self.bound - self.matrix @ coefficients
        if shortfall.max() <= 0:
            return np.zeros_like(coefficients)
        normals = precision.whitened(self.matrix.T)
        lengths = np.linalg.norm(normals, axis=0)
        # A table whose variances are 0 cannot move, and is flat.
        movable = lengths > 1e-9 * lengths.max()
        normals = normals[:, movable] / lengths[movable]
        distances = shortfall[movable] / lengths[movable]
        farthest = distances.max(initial=0)
        if not farthest > 0:
            return np.zeros_like(coefficients)
        # A constraint that is met by far cannot become active, and would only spoil the scaling.
        system = np.vstack([normals, np.maximum(distances / farthest, -1e8)])
        system /= np.linalg.norm(system, axis=0)
        target = np.append(np.zeros(len(normals)), 1.0)
        multipliers, _ = nnls(system, target, maxiter=30 * len(distances) + 100)
        residual = system @ multipliers - target
        return precision.coloured(-farthest * residual[:-1] / residual[-1])

    def active(self, coefficients: Floats, scale: float, free: Ints) -> Floats:
        """The rows that pool bands of an unshrunk table. A shrunk one keeps the uncertainty that it has unpooled."""
        without_slack = self.matrix @ coefficients - self.bound < CONTROL.active_constraint * scale
        return np.asarray(self.matrix[without_slack & self.matrix[:, free].any(axis=1)])
