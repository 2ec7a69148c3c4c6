"""One table on its way to fewer rows: neighbouring bands are merged, or the whole table is dropped.

A merged row takes the premium-weighted mean m of its log relativities. Merging rows of weights w1 and w2 adds
w1 w2 / (w1 + w2) * (m1 - m2) ** 2 to the weighted sum of squared changes, as in Ward's clustering.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.data.axes import Intervals
from glmcred.tariff.core.tables import SUMMED_COLUMNS, TEXT_COLUMNS, GridTable, Part

DROP = -1
"""In place of a side, for the step that drops the table."""
_TOKEN_WEIGHT = 1e-12
"""What a row without premium weighs, so that such rows have a mean."""


class Reduction(NamedTuple):
    """A step to fewer rows."""

    cost: float
    """What it adds to the weighted sum of squared changes, for each row that it saves."""
    side: int
    """The axis whose bands are merged, or DROP."""
    band: int = 0
    """The first of the two bands."""


class Coarsening:
    """The merged rows of a table, as arrays in its present shape."""

    def __init__(self, table: GridTable, premium: Floats, leeway: Floats, sides: Collection[int]) -> None:
        """`leeway` is how far each row's log relativity may move; below 0, the row is never merged with another.

        `sides` has the axes whose bands may be merged, and DROP if the table may go.
        """
        self.table = table
        self.sides = set(sides)
        self.is_dropped = False
        self._logs = np.log(table.relativity)
        self._row_weight = premium + _TOKEN_WEIGHT
        self._weight = self._row_weight.reshape(table.shape)
        self._moment = (self._row_weight * self._logs).reshape(table.shape)
        self._lowest = (self._logs - leeway).reshape(table.shape)
        self._highest = (self._logs + leeway).reshape(table.shape)
        self._positions: list[Ints] = [np.arange(size) for size in table.shape]
        """For each axis, the present position of each of its original ones."""

    def cheapest_step(self) -> Reduction | None:
        steps = [self._drop() if side == DROP else self._cheapest_merge(side) for side in sorted(self.sides)]
        return min((step for step in steps if np.isfinite(step.cost)), default=None)

    def changes_after(self, step: Reduction) -> Floats:
        """The change in each original row's log relativity, once this step is taken too."""
        if step.side == DROP:
            return np.asarray(self._moment.sum() / self._weight.sum() - self._logs)
        means = _merged(self._moment, step, np.add) / _merged(self._weight, step, np.add)
        return np.asarray(means[np.ix_(*self._positions_after(step))].ravel() - self._logs)

    def take(self, step: Reduction) -> None:
        if step.side == DROP:
            self.is_dropped = True
            self.sides.clear()
            return
        self._positions = self._positions_after(step)
        self._weight = _merged(self._weight, step, np.add)
        self._moment = _merged(self._moment, step, np.add)
        self._lowest = _merged(self._lowest, step, np.maximum)
        self._highest = _merged(self._highest, step, np.minimum)

    def result(self) -> GridTable:
        """The table on its merged bands. Its base keeps the relativity that it had."""
        table = self.table
        if self._weight.shape == table.shape:
            return table
        axes = []
        for axis, positions in zip(table.axes, self._positions, strict=True):
            if isinstance(axis, Intervals):
                edges = [edge for band, edge in enumerate(axis.edges) if positions[band] != positions[band + 1]]
                axis = replace(axis, edges=tuple(edges))
            axes.append(axis)
        rows = np.ravel_multi_index(np.ix_(*self._positions), self._weight.shape).ravel()
        base = tuple(int(positions[row]) for positions, row in zip(self._positions, table.base, strict=True))
        relativity = _mean_relativities(table.relativity, rows, self._row_weight, table.base_row)
        parts = tuple(_merged_part(part, rows, self._row_weight, table.base_row) for part in table.parts)
        return GridTable(tuple(axes), relativity, base, parts)

    def _positions_after(self, step: Reduction) -> list[Ints]:
        positions = list(self._positions)
        positions[step.side] = positions[step.side] - (positions[step.side] > step.band)
        return positions

    def _drop(self) -> Reduction:
        mean = self._moment.sum() / self._weight.sum()
        if not self._lowest.max() <= mean <= self._highest.min():
            return Reduction(np.inf, DROP)
        squares = (self._weight * (self._moment / self._weight - mean) ** 2).sum()
        return Reduction(float(squares) / self._weight.size, DROP)

    def _cheapest_merge(self, side: int) -> Reduction:
        # The row for missing values has no neighbour.
        bands = self._weight.shape[side] - self.table.axes[side].missing
        if bands < 2:
            return Reduction(np.inf, side)

        def by_band(values: Floats) -> Floats:
            return np.moveaxis(values, side, 0)[:bands].reshape(bands, -1)

        weight = by_band(self._weight)
        moment = by_band(self._moment)
        joint_weight = weight[:-1] + weight[1:]
        joint_mean = (moment[:-1] + moment[1:]) / joint_weight
        squares = weight[:-1] * weight[1:] / joint_weight * np.diff(moment / weight, axis=0) ** 2
        lowest = by_band(self._lowest)
        highest = by_band(self._highest)
        is_allowed = (joint_mean >= np.maximum(lowest[:-1], lowest[1:])) & (
            joint_mean <= np.minimum(highest[:-1], highest[1:])
        )
        costs = np.where(is_allowed.all(axis=1), squares.mean(axis=1), np.inf)
        return Reduction(float(costs.min()), side, int(costs.argmin()))


def _merged(values: Floats, step: Reduction, combine: Callable[[Any, Any], Any]) -> Floats:
    """The values with those of the step's two bands combined into one."""
    merged = np.delete(values, step.band + 1, axis=step.side)
    by_band = np.moveaxis(values, step.side, 0)
    np.moveaxis(merged, step.side, 0)[step.band] = combine(by_band[step.band], by_band[step.band + 1])
    return merged


def _mean_relativities(relativity: Floats, rows: Ints, weight: Floats, base_row: int) -> Floats:
    """The weighted geometric mean in each merged row, scaled so that the base keeps its figure."""
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.exp(sum_by(rows, weight * np.log(relativity), 0) / sum_by(rows, weight, 0))
        # exp(log(x)) need not be x.
        alike = _are_alike(relativity, rows)
        means[rows[alike]] = relativity[alike]
        scale = relativity[base_row] / means[rows[base_row]]
    means *= scale
    means[rows[base_row]] = relativity[base_row]
    return means


def _are_alike(values: NDArray[Any], rows: Ints) -> NDArray[np.bool_]:
    """For each original row, whether all that are merged with it have its value."""
    _, first = np.unique(rows, return_index=True)
    differs = values != values[first][rows]
    return np.asarray(np.bincount(rows, differs)[rows] == 0)


def _merged_part(part: Part, rows: Ints, weight: Floats, base_row: int) -> Part:
    """Sums add up and relativities are averaged. Intervals and credibilities hold for the original rows only."""
    _, first = np.unique(rows, return_index=True)
    is_single = np.bincount(rows) == 1
    columns: dict[str, NDArray[Any]] = {}
    scale = 1.0
    if "relativity" in part.columns:
        columns["relativity"] = _mean_relativities(part.columns["relativity"], rows, weight, base_row)
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = columns["relativity"] / part.columns["relativity"][first]
    for name, values in part.columns.items():
        if name in TEXT_COLUMNS:
            columns[name] = np.where(_are_alike(values, rows)[first], values[first], "").astype(object)
        elif name in SUMMED_COLUMNS:
            has_figure = np.bincount(rows, ~np.isnan(values)) > 0
            columns[name] = np.where(has_figure, sum_by(rows, np.nan_to_num(values), 0), np.nan)
        elif name == "credibility":
            columns[name] = np.where(is_single, values[first], np.nan)
        elif name != "relativity":
            columns[name] = np.where(is_single, values[first] * scale, np.nan)
    if "status" in columns:
        columns["status"][rows[part.columns["status"] == "base"]] = "base"
    return Part(part.name, columns)
