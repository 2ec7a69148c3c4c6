"""Tables with credibility. Every row has a parameter, and a normal prior says which of them should be alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from glmcred.arrays import Bools, Floats, Ints, sum_by
from glmcred.data.axes import UNSEEN_LABEL, Axis, Intervals, Levels
from glmcred.errors import ModelError
from glmcred.glm.blocks.block import TIED, Blocks, Contrast, EffectBlock
from glmcred.glm.blocks.fixed import OneWayBlock, TwoWayBlock
from glmcred.glm.blocks.grids import SIDE_BANDS, cuts
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shapes import KNOTS, ordered_shapes, spatial_columns, spatial_shapes, standardised
from glmcred.glm.solver.priors import Shapes

MOST_SHRUNK_CELLS = 2_500


@dataclass(frozen=True, eq=False)
class ShrunkBlock(OneWayBlock):
    in_order: int = 0
    kinds: tuple[str, ...] = ("own",)
    """The names of the shapes that the term allows."""

    @classmethod
    def on(cls, term: Any, axis: Axis, **fields: Any) -> Any:
        return cls(term, axis, np.arange(axis.size), axis.labels, **fields)

    @property
    def ordered(self) -> int:
        return self.in_order

    @property
    def shrunk_rows(self) -> int:
        return self.size

    def contrast(self, volume: Floats) -> Contrast:
        base, first, parameter = self._parameters(volume)
        basis = sparse.csr_array((np.ones(self.size), parameter, np.arange(self.size + 1)))
        contrast = Contrast(basis, self.offset, [self.names[row] for row in first], (base,), np.zeros(self.size, bool))
        # With all the volume in one row, there is nothing to compare.
        return contrast if len(np.unique(parameter[volume > 0])) > 1 else contrast.keeping(np.zeros(len(first), bool))

    def chosen_base(self, volume: Floats, empty: Bools) -> int:
        return super().chosen_base(volume, empty | (np.arange(self.size) >= (self.in_order or self.size)))

    def shapes(self, volume: Floats) -> dict[str, Floats]:
        volume = sum_by(self._parameters(volume)[2], volume, 0)
        shapes = ordered_shapes(self.kinds, volume[: self.in_order]) if self.in_order > 2 else {}
        # Rows outside the order have no neighbours, and keep their own shape where the bands are to have none.
        alone = np.arange(len(volume)) >= (self.in_order if shapes and "own" not in self.kinds else 0)
        return standardised({**shapes, "own": np.diag(alone.astype(np.float64))}, volume)

    def _parameters(self, volume: Floats) -> tuple[int, Ints, Ints]:
        """The base, each parameter's first row, and each row's parameter. A fixed row moves with the base."""
        base = self.chosen_base(volume, np.zeros(self.size, dtype=bool))
        _, first, parameter = np.unique(
            np.where(self.unit == TIED, self.unit[base], self.unit), return_index=True, return_inverse=True
        )
        return base, first, parameter


@dataclass(frozen=True, eq=False)
class ShrunkTwoWayBlock(TwoWayBlock):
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

    def shapes(self, volume: Floats) -> Shapes:
        a, b = (side.shapes(margin) for side, margin in zip(self.sides, self.margins(volume), strict=True))
        if not (a and b):
            return {}
        shapes = {f"{left} by {right}": (a[left], b[right]) for left in a for right in b}
        level_a, level_b = np.ones_like(a["own"]), np.ones_like(b["own"])
        if self.alone[0]:
            shapes |= {f"{left} by all": (a[left], level_b) for left in a}
        if self.alone[1]:
            shapes |= {f"all by {right}": (level_a, b[right]) for right in b}
        return shapes


@dataclass(frozen=True, eq=False, kw_only=True)
class MapBlock(ShrunkBlock):
    """Areas that are like their neighbours. The rows for missing and unseen areas come last, and have no place."""

    longitudes_and_latitudes: Floats
    points: Floats

    @property
    def coordinates(self) -> Floats:
        return np.pad(
            self.longitudes_and_latitudes, ((0, self.size - len(self.points)), (0, 0)), constant_values=np.nan
        )

    @property
    def zones(self) -> int | None:
        zones: int | None = self.term.zones
        return zones

    def shapes(self, volume: Floats) -> dict[str, Floats]:
        return standardised({"own": np.eye(self.size), **spatial_shapes(self.points)}, volume)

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
        count = len(self.points)
        if not volume[:count].any():
            raise ModelError(f"No row with exposure has an area in '{self.axis.column}'. Drop the term.")
        basis, share = np.zeros((self.size, self.shrunk_rows)), volume[:count] / volume[:count].sum()
        for name, span in self._spans.items():
            columns = spatial_columns(self.points, name)
            columns -= share @ columns
            variance = volume[:count] @ np.einsum("ij,ij->i", columns, columns) / volume.sum()
            if variance > 1e-12:
                basis[:count, span[: columns.shape[1]]] = columns / np.sqrt(variance)
                # An unseen area could be anywhere.
                basis[-1, span[-1]] = 1
        labels = [f"{name} {number + 1}" for name, span in self._spans.items() for number in range(len(span))]
        empty = np.zeros(self.size, dtype=bool)
        return Contrast(basis, np.zeros(self.size), labels, (self.chosen_base(volume, empty),), empty)

    def shapes(self, volume: Floats) -> dict[str, Floats]:
        return {name: np.diag(np.isin(range(self.shrunk_rows), span) * 1.0) for name, span in self._spans.items()}

    @property
    def _spans(self) -> dict[str, Ints]:
        return dict(zip(KNOTS, np.split(np.arange(self.shrunk_rows), [KNOTS["near"] + 1]), strict=True))

    def enter(self, name: str, blocks: Blocks) -> None:
        super().enter(name, blocks)
        blocks.effects[f"{name} (own)"] = EffectBlock(self.own, self.axis, within=name)


def as_side(block: OneWayBlock, sample: Sample, widened: bool) -> ShrunkBlock:
    """A table's rows as the side of a shrunk interaction. If `widened`, some of its edges make at most 20 bands."""
    axis, base, kinds = block.axis, block.base, ("steps", "own")
    if isinstance(axis, Levels):
        axis, count = replace(axis, unseen=True), len(axis.keys)
        unit, names = np.append(block.unit[:count], count), [*block.names[:count], UNSEEN_LABEL]
        return ShrunkBlock(block.term, axis, unit, names, base=base, in_order=block.ordered, kinds=kinds)
    if widened and block.ordered > SIDE_BANDS:
        values, volume = sample.distribution(axis.column)
        volume = sum_by(axis.band(values), volume, axis.size)
        base = block.chosen_base(volume, volume == 0)
        filled = np.flatnonzero(volume)
        starts = np.array([-np.inf, *axis.edges, np.nan])
        axis = Intervals(axis.column, tuple(starts[filled[cuts(volume[filled], SIDE_BANDS)]].tolist()), axis.missing)
        base = int(axis.band(starts[[base]])[0])
    side: ShrunkBlock = ShrunkBlock.on(block.term, axis, base=base, in_order=len(axis.edges) + 1, kinds=kinds)
    return side
