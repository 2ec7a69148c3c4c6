"""The rows' outcomes in a few numbers, from which a likelihood follows for any dispersion, power or theta.

A sum over the rows of a smooth function of one value is, to many digits, a weighted sum over an even grid of such
values. The weights take one pass, add up over the parts, and then serve for every such function.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, sum_by
from glmcred.glm.distributions.families import Family
from glmcred.glm.solver.rows.cells import Cells

_LARGEST_LOGARITHM = 60
_NODES = np.arange(6) - 2.5
"""The grid points over which a row is spread, counted from the middle of its interval."""
COUNT_GRID = np.arange(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM, 0.02)
"""Logarithms of counts and of their means."""


def on_grid(values: Floats, weights: Floats, grid: Floats) -> Floats:
    """Weights on the grid that stand for weighted values. Each is spread over its six nearest points as by Lagrange."""
    place = (np.clip(values, grid[2], grid[-4]) - grid[0]) / ((grid[-1] - grid[0]) / (len(grid) - 1))
    first_node = np.maximum(place.astype(np.intp) - 2, 0)
    from_middle = place - first_node + _NODES[0]
    # Lagrange's weights are those that keep the first six moments of each interval's values.
    moments = []
    for _ in _NODES:
        moments.append(sum_by(first_node, weights, len(grid)))
        weights = weights * from_middle
    at_nodes = np.linalg.solve(np.vander(_NODES, increasing=True).T, np.array(moments))
    spread = np.zeros(len(grid))
    for node, node_weights in enumerate(at_nodes):
        spread += np.roll(node_weights, node)
    return spread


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


# Counts


def saturated_counts(cells: Cells, family: Family) -> float:
    total, volume, times = claimed(cells, family.power)
    return float(times @ family.saturated(total, volume, 1.0))


class CountsOnGrid(NamedTuple):
    """Weights on COUNT_GRID."""

    counts: Floats
    """The rows with claims, by their count."""
    rows_by_mean: Floats
    """All rows, by their expected count."""
    claims_by_mean: Floats
    """Their counts, likewise."""
    excess: float
    """The counts' squared errors beyond Poisson's."""
    squared_means: float
    poisson: float
    """The sum of count * log(mean), which no theta changes."""


def counts_on_grid(count: Floats, expected: Floats) -> CountsOnGrid:
    log_expected = np.log(expected)
    with_claims = np.flatnonzero(count != 0)
    claims = count[with_claims]
    return CountsOnGrid(
        counts=on_grid(np.log(claims), np.ones(len(claims)), COUNT_GRID),
        rows_by_mean=on_grid(log_expected, np.ones(len(count)), COUNT_GRID),
        claims_by_mean=on_grid(log_expected[with_claims], claims, COUNT_GRID),
        excess=float(((count - expected) ** 2 - count).sum()),
        squared_means=float(expected @ expected),
        poisson=float(claims @ log_expected[with_claims]),
    )


# The Tweedie families


class PrecisionsOnGrid(NamedTuple):
    log_ratios: float
    """The sum over the rows."""
    weights: Floats
    """For each point of `precision_grid`."""


def precision_grid(power: float) -> Floats:
    """Even steps in the log precision. Near a power of 1 the density has a narrow hump for each number of claims."""
    spacing = 0.05 * (power - 1) if 1 < power < 2 else 0.05
    return np.arange(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM, spacing)


def precisions_on_grids(cells: Cells, powers: Sequence[float]) -> list[PrecisionsOnGrid]:
    """For each power, weights that stand for the rows' precisions w * y ** (2 - power). A power of 0 comes alone.

    A ratio y on a volume w has the density of a ratio of 1 on that precision as its volume, over y.
    """
    total, volume, times = claimed(cells, powers[0])
    log_ratio = np.zeros(len(total)) if powers[0] == 0 else np.log(total / volume)
    log_volume = np.log(volume)
    sums = []
    for power in powers:
        weights = on_grid(log_volume + (2 - power) * log_ratio, times, precision_grid(power))
        sums.append(PrecisionsOnGrid(float(times @ log_ratio), weights))
    return sums
