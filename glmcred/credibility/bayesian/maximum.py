"""The maximum of a smooth function of one variable, such as a profile likelihood."""

from collections.abc import Callable

import numpy as np

from glmcred.arrays import Floats

_STEP = 0.01


def maximise(function: Callable[[float], float], grid: Floats) -> float:
    """Where the function is largest, between the neighbours of the grid's best point.

    The variable is a logarithm or a logit. A grid of two points is a plain interval.
    """
    from scipy.optimize import minimize_scalar

    best = int(np.argmax([function(point) for point in grid])) if len(grid) > 2 else 0
    low = grid[max(best - 1, 0)]
    high = grid[min(best + 1, len(grid) - 1)]
    point = float(minimize_scalar(lambda x: -function(x), bounds=(low, high), method="bounded").x)
    # Comparing values finds only half of the digits. A Newton step on five-point differences finds the rest.
    values = np.array([function(point + _STEP * offset) for offset in range(-2, 3)])
    slope = values @ [1, -8, 0, 8, -1]
    curvature = values @ [-1, 16, -30, 16, -1]
    return point - float(_STEP * slope / curvature) if abs(slope) < -curvature else point
