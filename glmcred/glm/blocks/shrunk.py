"""Tables with credibility. Every row has a parameter, and a penalty says which of them should be alike."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from glmcred.arrays import Bools, Floats, Ints, sum_by
from glmcred.data.axes import UNSEEN_LABEL, Axis, Intervals, Levels
from glmcred.errors import ModelError
from glmcred.glm.blocks.block import TIED, Blocks, Contrast, EffectBlock
from glmcred.glm.blocks.fixed import OneWayBlock, TwoWayBlock
from glmcred.glm.blocks.grids import SIDE_BANDS, cuts
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shapes import (
    KNOTS,
    NO_NEIGHBOURS,
    one_way_penalty,
    ordered_shapes,
    spatial_columns,
    spatial_shapes,
)
from glmcred.glm.solver.penalty import Penalty

MOST_SHRUNK_CELLS = 2_500
_OF_SIDE = ("steps", "own")
"""The shapes of an interaction's side."""


class _Parameters(NamedTuple):
    """How a shrunk table's rows share its parameters."""

    base: int
    """The base row."""
    first_row: Ints
    """For each parameter, the first row that has it."""
    of_row: Ints
    """For each row, its parameter."""


@dataclass(frozen=True, eq=False)
class ShrunkBlock(OneWayBlock):
    """A shrunk table on one column."""

    in_order: int = 0
    """How many of the first rows have an order."""
    shape_names: tuple[str, ...] = ("own",)
    """The shapes that the term allows."""

    @classmethod
    def on(cls, term: Any, axis: Axis, **fields: Any) -> Self:
        """A block with a parameter for each row of the axis."""
        return cls(term, axis, np.arange(axis.size), axis.labels, **fields)

    @property
    def ordered(self) -> int:
        return self.in_order

    @property
    def shrunk_rows(self) -> int:
        return self.size

    def contrast(self, volume: Floats) -> Contrast:
        """An indicator for each parameter, the base's too: the penalty keeps them apart from the intercept."""
        parameters = self._parameters(volume)
        basis = sparse.csr_array((np.ones(self.size), parameters.of_row, np.arange(self.size + 1)))
        labels = [self.names[row] for row in parameters.first_row]
        contrast = Contrast(basis, self.offset, labels, (parameters.base,), np.zeros(self.size, dtype=bool))
        if len(np.unique(parameters.of_row[volume > 0])) < 2:
            # With all the volume in one row, there is nothing to compare.
            return contrast.keeping(np.zeros(len(labels), dtype=bool))
        return contrast

    def chosen_base(self, volume: Floats, empty: Bools) -> int:
        """Where the rows have an order, the base is one of those."""
        if self.in_order:
            empty = empty | (np.arange(self.size) >= self.in_order)
        return super().chosen_base(volume, empty)

    def penalty(self, volume: Floats) -> Penalty | None:
        volume = sum_by(self._parameters(volume).of_row, volume, 0)
        neighbours = ordered_shapes(self.shape_names, volume[: self.in_order]) if self.in_order > 2 else NO_NEIGHBOURS
        return one_way_penalty(neighbours, volume, all_have_own="own" in self.shape_names)

    def _parameters(self, volume: Floats) -> _Parameters:
        """A group has one parameter. A fixed row has that of the base, so that it stays a fixed multiple of it."""
        base = self.chosen_base(volume, np.zeros(self.size, dtype=bool))
        units = np.where(self.unit == TIED, self.unit[base], self.unit)
        _, first_row, of_row = np.unique(units, return_index=True, return_inverse=True)
        return _Parameters(base, first_row, of_row)


@dataclass(frozen=True, eq=False)
class ShrunkTwoWayBlock(TwoWayBlock):
    """A shrunk table on two columns. Its shapes are the Kronecker products of its sides' shapes."""

    sides: tuple[ShrunkBlock, ShrunkBlock]
    alone: tuple[bool, bool] = (False, False)
    """For each side, whether the model has no other term on it, so that this table holds its effect too."""

    def __post_init__(self) -> None:
        self.refuse_many_cells(MOST_SHRUNK_CELLS)

    @property
    def shrunk_rows(self) -> int:
        return self.size

    def contrast(self, volume: Floats) -> Contrast:
        a, b = (side.contrast(margin) for side, margin in zip(self.sides, self.margins(volume), strict=True))
        labels = [f"{left} / {right}" for left in a.labels for right in b.labels]
        basis = sparse.csr_array(sparse.kron(a.basis, b.basis, format="csr"))
        return Contrast(basis, np.zeros(self.size), labels, a.base + b.base, np.zeros(self.size, dtype=bool))

    def penalty(self, volume: Floats) -> Penalty | None:
        a, b = (side.penalty(margin) for side, margin in zip(self.sides, self.margins(volume), strict=True))
        if a is None or b is None:
            return None
        names = [(left, right) for left in a.shapes for right in b.shapes]
        # A side that has no table of its own also varies alike for all levels of the other.
        if self.alone[0]:
            names += [(left, "all") for left in a.shapes]
        if self.alone[1]:
            names += [("all", right) for right in b.shapes]
        if self.alone[0]:
            b = _with_constant(b)
        if self.alone[1]:
            a = _with_constant(a)
        shapes = {f"{left} by {right}": np.kron(a.shapes[left], b.shapes[right]) for left, right in names}
        return Penalty(a.sides + b.sides, shapes)


def _with_constant(penalty: Penalty) -> Penalty:
    """A side's penalty with one more direction and shape, "all", in which all its rows move together."""
    (directions,) = penalty.sides
    shapes = {name: np.append(variances, 0) for name, variances in penalty.shapes.items()}
    shapes["all"] = np.append(np.zeros(directions.shape[1]), 1)
    return Penalty((np.column_stack([directions, np.ones(len(directions))]),), shapes)


@dataclass(frozen=True, eq=False, kw_only=True)
class MapBlock(ShrunkBlock):
    """Areas that are like their neighbours. The rows for missing and unseen areas come last, and have no place."""

    longitudes_and_latitudes: Floats
    points: Floats
    """The areas on a plane, where their largest distance is 1."""

    @property
    def coordinates(self) -> Floats:
        without_place = np.full((self.size - len(self.points), 2), np.nan)
        return np.vstack([self.longitudes_and_latitudes, without_place])

    @property
    def zones(self) -> int | None:
        zones: int | None = self.term.zones
        return zones

    def penalty(self, volume: Floats) -> Penalty | None:
        return one_way_penalty(spatial_shapes(self.points, volume[: len(self.points)]), volume, all_have_own=True)

    def settled(self, base: tuple[int, ...]) -> Any:
        return self.term


@dataclass(frozen=True, eq=False, kw_only=True)
class LargeMapBlock(MapBlock):
    """Too many areas for a parameter each: knots carry what neighbours share, and a random effect the rest."""

    own: Any
    """The random effect's term."""

    @property
    def shrunk_rows(self) -> int:
        return sum(KNOTS.values()) + len(KNOTS)

    def contrast(self, volume: Floats) -> Contrast:
        """For each spatial shape, a column for each knot and a last one for the unseen areas."""
        count = len(self.points)
        if not volume[:count].any():
            raise ModelError(f"No row with exposure has an area in '{self.axis.column}'.", "Drop the term.")
        basis = np.zeros((self.size, self.shrunk_rows))
        share = volume[:count] / volume[:count].sum()
        for name, span in self._spans.items():
            columns = spatial_columns(self.points, name)
            columns -= share @ columns
            variance = np.einsum("ij,ij->i", columns, columns) @ (share > 0) / np.count_nonzero(volume)
            if variance > 1e-12:
                basis[:count, span[: columns.shape[1]]] = columns / np.sqrt(variance)
                # An unseen area could be anywhere.
                basis[-1, span[-1]] = 1
        labels = [f"{name} {number + 1}" for name, span in self._spans.items() for number in range(len(span))]
        empty = np.zeros(self.size, dtype=bool)
        return Contrast(basis, np.zeros(self.size), labels, (self.chosen_base(volume, empty),), empty)

    def penalty(self, volume: Floats) -> Penalty:
        """The basis carries the correlations, so each shape is the identity on its own columns."""
        shapes = {name: np.isin(range(self.shrunk_rows), span).astype(np.float64) for name, span in self._spans.items()}
        return Penalty((np.eye(self.shrunk_rows),), shapes)

    @property
    def _spans(self) -> dict[str, Ints]:
        """The parameters of each spatial shape."""
        return dict(zip(KNOTS, np.split(np.arange(self.shrunk_rows), [KNOTS["near"] + 1]), strict=True))

    def enter(self, name: str, blocks: Blocks) -> None:
        super().enter(name, blocks)
        blocks.effects[f"{name} (own)"] = EffectBlock(self.own, self.axis, within=name)


def as_side(block: OneWayBlock, sample: Sample, widened: bool) -> ShrunkBlock:
    """A table's rows as the side of a shrunk interaction. If `widened`, its bands are merged into at most 20."""
    axis = block.axis
    if isinstance(axis, Levels):
        count = len(axis.keys)
        unit = np.append(block.unit[:count], count)
        names = [*block.names[:count], UNSEEN_LABEL]
        axis = replace(axis, unseen=True)
        return ShrunkBlock(block.term, axis, unit, names, base=block.base, in_order=block.ordered, shape_names=_OF_SIDE)
    base = block.base
    if widened and block.ordered > SIDE_BANDS:
        axis, base = _wider_bands(block, axis, sample)
    return ShrunkBlock.on(block.term, axis, base=base, in_order=len(axis.edges) + 1, shape_names=_OF_SIDE)


def _wider_bands(block: OneWayBlock, axis: Intervals, sample: Sample) -> tuple[Intervals, int]:
    """At most 20 bands of about equal volume, on edges of the block's own; and the band that holds its base."""
    distribution = sample.distribution(axis.column)
    volume = sum_by(axis.band(distribution.values), distribution.volume, axis.size)
    filled = np.flatnonzero(volume)
    # The last stands for the row of missing values.
    lower_edges = np.array([-np.inf, *axis.edges, np.nan])
    edges = lower_edges[filled[cuts(volume[filled], SIDE_BANDS)]]
    wider = Intervals(axis.column, tuple(edges.tolist()), axis.missing)
    base = block.chosen_base(volume, volume == 0)
    return wider, int(wider.band(lower_edges[[base]])[0])
