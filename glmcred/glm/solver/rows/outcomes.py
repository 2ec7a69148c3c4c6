"""The passes that need only the rows' totals and volumes: the saturated part of a likelihood."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, sum_by
from glmcred.glm.distributions.families import Family
from glmcred.glm.solver.rows.cells import Cells

_LARGEST_LOG_PRECISION = 60
_NODES = np.arange(6) - 2.5
"""The grid points over which a row is spread, counted from the middle of its interval."""


class Claimed(NamedTuple):
    total: Floats
    volume: Floats
    times: Floats
    """How many rows each stands for."""


def claimed(cells: Cells, power: float) -> Claimed:
    """The rows that add to the saturated likelihood. A total of 0 is certain at a rate of 0, unless it is normal."""
    rows = np.flatnonzero((cells.total != 0) | (power == 0))
    times = np.ones(len(rows)) if cells.times is None else cells.times[rows]
    return Claimed(cells.total[rows], cells.volume[rows], times)


def saturated_counts(cells: Cells, family: Family) -> float:
    total, volume, times = claimed(cells, family.power)
    return float(times @ family.saturated(total, volume, 1.0))


class OnGrid(NamedTuple):
    log_ratios: float
    """The sum over the rows."""
    weights: Floats
    """For each point of `precision_grid`."""


def precision_grid(power: float) -> Floats:
    """Even steps in the log precision. Near a power of 1 the density has a narrow hump for each number of claims."""
    spacing = 0.05 * (power - 1) if 1 < power < 2 else 0.05
    return np.arange(-_LARGEST_LOG_PRECISION, _LARGEST_LOG_PRECISION, spacing)


def precisions_on_grids(cells: Cells, powers: Sequence[float]) -> list[OnGrid]:
    """For each Tweedie power, weights on its grid that stand for the rows.

    A ratio y on a volume w has the density of a ratio of 1 on the volume w * y ** (2 - power), over y. That density is
    smooth in the logarithm of this precision, so a row is spread over its six nearest points with Lagrange's weights.
    """
    return [_on_grid(claimed(cells, power), power) for power in powers]


def _on_grid(rows: Claimed, power: float) -> OnGrid:
    grid = precision_grid(power)
    log_ratio = np.zeros(len(rows.total)) if power == 0 else np.log(rows.total / rows.volume)
    place = (np.log(rows.volume) + (2 - power) * log_ratio - grid[0]) / (grid[1] - grid[0])
    first_node = np.clip(np.floor(place) - 2, 0, len(grid) - len(_NODES)).astype(np.intp)
    from_middle = place - first_node + _NODES[0]
    # Lagrange's weights are those that keep the first six moments of each interval's rows.
    moments = []
    values = rows.times
    for _ in _NODES:
        moments.append(sum_by(first_node, values, len(grid)))
        values = values * from_middle
    at_nodes = np.linalg.solve(np.vander(_NODES, increasing=True).T, np.array(moments))
    weights = np.zeros(len(grid))
    for node, node_weights in enumerate(at_nodes):
        weights += np.roll(node_weights, node)
    return OnGrid(float(rows.times @ log_ratio), weights)
