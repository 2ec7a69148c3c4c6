"""Tables without credibility, on one column or on two: their base, their basis, and their rows without data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from glmcred.arrays import Bools, Floats, Ints
from glmcred.data.axes import Axis, Intervals
from glmcred.errors import ModelError
from glmcred.glm.blocks.block import TIED, Contrast, TableBlock, refuse_many_parameters, unit_sums

MOST_LEVELS = 1_000
MOST_CELLS = 20_000


@dataclass(frozen=True, eq=False)
class OneWayBlock(TableBlock):
    axis: Axis
    unit: Ints
    names: list[str]
    """For each level, the label of its unit."""
    fixed: Mapping[int, float] = field(default_factory=dict)
    base: int | None = None
    curves: Floats | None = None
    grouped: bool = False

    @property
    def axes(self) -> tuple[Axis]:
        return (self.axis,)

    @property
    def units(self) -> Ints:
        return self.unit

    @property
    def held(self) -> Mapping[int, float]:
        return self.fixed

    @property
    def groups(self) -> list[str] | None:
        return self.names if self.grouped else None

    @property
    def ordered(self) -> int:
        return len(self.axis.edges) + 1 if isinstance(self.axis, Intervals) else 0

    @property
    def curved(self) -> bool:
        return self.curves is not None

    def holding(self, given: Sequence[tuple[int, float]], base: int | None) -> "OneWayBlock":
        """The block with its base, and with every level of a fixed unit fixed."""
        fixed: dict[int, float] = {}
        for level, relativity in given:
            for member in np.flatnonzero(self.unit == self.unit[level]).tolist():
                if fixed.setdefault(member, float(relativity)) != relativity:
                    raise ModelError(f"'{self.names[level]}' of '{self.axis.column}' is fixed at two relativities.")
        if base is not None and fixed.get(base, 1.0) != 1:
            raise ModelError(
                f"'{self.names[base]}' is the base of '{self.axis.column}', so its relativity is 1 and cannot be "
                f"fixed at {fixed[base]:g}. Choose another base."
            )
        unit = self.unit.copy()
        unit[list(fixed)] = TIED
        return replace(self, unit=unit, fixed=fixed, base=base)

    def contrast(self, volume: Floats) -> Contrast:
        unit = self.unit
        empty = (unit != TIED) & (unit_sums(unit, volume) == 0)
        if self.base is not None and empty[self.base]:
            raise ModelError(
                f"'{self.names[self.base]}' cannot be the base of '{self.axis.column}': it has no volume, or "
                "no claims, to compare the other levels with. Choose another base."
            )
        base = self.chosen_base(volume, empty)
        free = [level for level in np.unique(unit[~empty]).tolist() if level not in (TIED, unit[base])]
        basis, labels = (unit[:, None] == free).astype(np.float64), [self.names[level] for level in free]
        if self.curves is not None:
            basis = np.hstack([(self.curves - self.curves[base]) * (unit == TIED)[:, None], basis])
            labels = [f"curve {number + 1}" for number in range(self.curves.shape[1])] + labels
        return Contrast(basis, self.offset, labels, (base,), empty)

    @property
    def offset(self) -> Floats:
        offset = np.zeros(self.size)
        offset[list(self.fixed)] = np.log(list(self.fixed.values()))
        return offset

    def chosen_base(self, volume: Floats, empty: Bools) -> int:
        if self.base is not None:
            return self.base
        at_one = np.array([self.fixed.get(level) == 1 for level in range(self.size)])
        # Rounded, so that the order of summation cannot decide a tie.
        share = np.round(unit_sums(self.unit, volume) / volume.sum(), 12) + (volume > 0)
        for candidates in (at_one, ((self.unit == TIED) == self.curved) & ~empty):
            if candidates.any():
                return int(np.argmax(np.where(candidates, share, -1)))
        return int(np.argmax(share))

    def guesses(self, shift: Floats, volume: Floats, multiplies: bool) -> Floats:
        mean = np.log(np.average(np.exp(shift), weights=volume)) if multiplies else np.average(shift, weights=volume)
        return np.full(self.size, mean)

    def settled(self, base: tuple[int, ...]) -> Any:
        (row,) = base
        if self.term.base is not None or self.fixed.get(row, 1) != 1:
            return self.term
        if not isinstance(self.axis, Intervals):
            return replace(self.term, base=self.axis.keys[row])
        edges = self.axis.edges
        # A value in the band still finds a base on another sample's grid, where a label would not.
        inside = (edges[0] - 1, *edges) if edges else (0.0,)
        return replace(self.term, base=inside[row] if row < len(inside) else self.axis.labels[row])

    def without_base(self) -> "OneWayBlock":
        return self if self.fixed else replace(self, base=None)


@dataclass(frozen=True, eq=False)
class LineBlock(OneWayBlock):
    """An interaction's side whose one curve is a number itself. Like a slope, it goes on beyond a level's data."""

    @property
    def curved(self) -> bool:
        return False

    def contrast(self, volume: Floats) -> Contrast:
        empty = np.zeros(self.size, dtype=bool)
        return Contrast(self.curves, self.offset, ["slope"], (self.chosen_base(volume, empty),), empty)


@dataclass(frozen=True, eq=False)
class TwoWayBlock(TableBlock):
    sides: tuple[OneWayBlock, OneWayBlock]

    def __post_init__(self) -> None:
        self.refuse_many_cells(MOST_CELLS)

    def refuse_many_cells(self, most: int) -> None:
        if self.size > most:
            raise ModelError(
                f"'{self.term.name}' would have {self.shape[0]:,} by {self.shape[1]:,} cells; the limit is "
                f"{most:,}. Use fewer bands or levels, or a RandomEffect with parent=."
            )

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.sides[0].axis, self.sides[1].axis

    @property
    def units(self) -> Ints:
        rows, columns = np.ix_(self.sides[0].unit, self.sides[1].unit)
        return np.where((rows == TIED) | (columns == TIED), TIED, rows * self.sides[1].size + columns).ravel()

    @property
    def curved(self) -> bool:
        return any(side.curves is not None for side in self.sides)

    def combined(self, positions: Sequence[NDArray[Any]]) -> Ints:
        return positions[0].astype(np.int32) * self.sides[1].size + positions[1].astype(np.int32)

    def margins(self, volume: Floats) -> tuple[Floats, Floats]:
        grid = volume.reshape(self.shape)
        return grid.sum(axis=1), grid.sum(axis=0)

    def contrast(self, volume: Floats) -> Contrast:
        """All products of the sides' bases, with their constants: what other terms already cover is dropped later."""
        a, b = (side.contrast(margin) for side, margin in zip(self.sides, self.margins(volume), strict=True))
        refuse_many_parameters((len(a.labels) + 1) * (len(b.labels) + 1), f"'{self.term.name}'")
        rows, columns = (sparse.csc_array(side.basis) for side in (a, b))
        factors = [(rows, np.ones((len(b.empty), 1))), (np.ones((len(a.empty), 1)), columns), (rows, columns)]
        basis = sparse.hstack([sparse.kron(left, right) for left, right in factors], format="csc")
        labels = [*a.labels, *b.labels, *(f"{left} / {right}" for left in a.labels for right in b.labels)]
        empty = (self.units != TIED) & (unit_sums(self.units, volume) == 0)
        empty |= (a.empty[:, None] | b.empty).ravel()
        return Contrast(sparse.csc_array(basis), np.zeros(self.size), labels, a.base + b.base, empty)

    def guesses(self, shift: Floats, volume: Floats, multiplies: bool) -> Floats:
        """The row and column effects that come closest: a value that no choice of base moves."""
        # Levels of one group share their effect.
        rows, columns = (
            np.eye(side.size)[np.where(side.unit == TIED, np.arange(side.size), side.unit)] for side in self.sides
        )
        mean = np.average(shift, weights=volume)
        grid, weighted = (rows.T @ each.reshape(self.shape) @ columns for each in (volume, volume * (shift - mean)))
        by_row, by_column = grid.sum(axis=1), grid.sum(axis=0)
        normal = np.block([[np.diag(by_row), grid], [grid.T, np.diag(by_column)]])
        effects = np.linalg.lstsq(normal, np.concatenate([weighted.sum(axis=1), weighted.sum(axis=0)]), rcond=1e-12)[0]
        down, across = (
            np.where(weight > 0, effect - np.average(effect, weights=weight), 0)
            for effect, weight in zip(np.split(effects, [len(by_row)]), (by_row, by_column), strict=True)
        )
        return np.asarray(mean + (rows @ down)[:, None] + columns @ across).ravel()

    def within_data(self, shift: Floats, volume: Floats, shift_of: Callable[[Any], Floats]) -> tuple[Floats, Bools]:
        # A side's own curve is that of the base level, so the two are held together.
        sides = [shift_of(side) * side.curved for side in self.sides]
        margins = sides[0][:, None] + sides[1]
        whole, beyond = shift.reshape(self.shape) + margins, np.zeros(self.shape, dtype=bool)
        for place, side in enumerate(self.sides):
            if not side.curved:
                continue
            units = self.sides[1 - place].unit
            curves, outside, weight = (
                np.moveaxis(each, place, 0) for each in (whole, beyond, volume.reshape(self.shape))
            )
            filled, bands = (
                np.array([unit_sums(units, row) > 0 for row in weight[: side.ordered]]),
                np.arange(side.ordered),
            )
            for level in np.flatnonzero(
                filled.any(axis=0) & ~np.isin(range(len(units)), list(self.sides[1 - place].fixed))
            ):
                ends = np.clip(bands, *bands[filled[:, level]][[0, -1]])
                curves[bands, level] = curves[ends, level]
                outside[bands, level] |= ends != bands
        return np.where(beyond, whole - margins, shift.reshape(self.shape)).ravel(), beyond.ravel()

    def without_base(self) -> "TwoWayBlock":
        return replace(self, sides=(self.sides[0].without_base(), self.sides[1].without_base()))
