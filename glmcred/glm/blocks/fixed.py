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
from glmcred.findings import setting
from glmcred.glm.blocks.block import TIED, Contrast, TableBlock, a_random_effect, refuse_many_parameters, unit_sums

MOST_LEVELS = 1_000
MOST_CELLS = 20_000


@dataclass(frozen=True, eq=False)
class OneWayBlock(TableBlock):
    """A table on one column."""

    axis: Axis
    unit: Ints
    """For each row, the first row of its group, whose parameter it shares; or TIED."""
    names: list[str]
    """For each row, the label of its group, or else its own."""
    fixed: Mapping[int, float] = field(default_factory=dict)
    """The fixed relativities, by row."""
    base: int | None = None
    """The base row, if the user has chosen one."""
    curves: Floats | None = None
    """A spline's basis, rows by parameters."""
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
        """The block with this base, and with these rows fixed at these relativities, each with its whole group."""
        fixed: dict[int, float] = {}
        for level, relativity in given:
            for member in np.flatnonzero(self.unit == self.unit[level]).tolist():
                if fixed.get(member, relativity) != relativity:
                    raise ModelError(f"'{self.names[level]}' of '{self.axis.column}' is fixed at two relativities.")
                fixed[member] = float(relativity)
        if base is not None and fixed.get(base, 1.0) != 1:
            raise ModelError(
                f"'{self.names[base]}' is the base of '{self.axis.column}', so its relativity is 1 and cannot be "
                f"fixed at {fixed[base]:g}.",
                "Choose another base.",
            )
        unit = self.unit.copy()
        unit[list(fixed)] = TIED
        return replace(self, unit=unit, fixed=fixed, base=base)

    def contrast(self, volume: Floats) -> Contrast:
        """A spline's curves, and an indicator for each group that has volume, but for that of the base."""
        unit = self.unit
        empty = (unit != TIED) & (unit_sums(unit, volume) == 0)
        if self.base is not None and empty[self.base]:
            raise ModelError(
                f"'{self.names[self.base]}' cannot be the base of '{self.axis.column}': it has no volume, or "
                "no claims, to compare the other levels with.",
                "Choose another base.",
                kind="base without data",
                column=self.axis.column,
            )
        base = self.chosen_base(volume, empty)
        free = [level for level in np.unique(unit[~empty]).tolist() if level not in (TIED, unit[base])]
        basis = (unit[:, None] == free).astype(np.float64)
        labels = [self.names[level] for level in free]
        if self.curves is not None:
            basis = np.hstack([(self.curves - self.curves[base]) * (unit == TIED)[:, None], basis])
            labels = [f"curve {number + 1}" for number in range(self.curves.shape[1])] + labels
        return Contrast(basis, self.offset, labels, (base,), empty)

    @property
    def offset(self) -> Floats:
        """The logarithms of the fixed relativities, and 0 for the other rows."""
        offset = np.zeros(self.size)
        offset[list(self.fixed)] = np.log(list(self.fixed.values()))
        return offset

    def chosen_base(self, volume: Floats, empty: Bools) -> int:
        """The user's base; or else the largest row that is fixed at 1; or else the largest that is fitted."""
        if self.base is not None:
            return self.base
        # Rounded, so that the order of summation cannot decide a tie. A row with volume of its own beats its group's.
        size = np.round(unit_sums(self.unit, volume) / volume.sum(), 12) + (volume > 0)
        fixed_at_one = np.array([self.fixed.get(level) == 1 for level in range(self.size)])
        fitted = self.unit == TIED if self.curved else self.unit != TIED
        for candidates in (fixed_at_one, fitted & ~empty):
            if candidates.any():
                return int(np.argmax(np.where(candidates, size, -1)))
        return int(np.argmax(size))

    def guesses(self, shift: Floats, volume: Floats, multiplies: bool) -> Floats:
        """The table's volume-weighted mean."""
        if multiplies:
            return np.full(self.size, np.log(np.average(np.exp(shift), weights=volume)))
        return np.full(self.size, np.average(shift, weights=volume))

    def settled(self, base: tuple[int, ...]) -> Any:
        (row,) = base
        if self.term.base is not None or self.fixed.get(row, 1) != 1:
            return self.term
        if not isinstance(self.axis, Intervals):
            # Where every level is fixed, the base is the row for unseen ones, which has no key.
            return replace(self.term, base=self.axis.keys[row]) if row < len(self.axis.keys) else self.term
        edges = self.axis.edges
        if row > len(edges):
            # The row for missing values.
            return replace(self.term, base=self.axis.labels[row])
        # A value in the band still finds a base on another sample's grid, where a label would not.
        value_in_band = (edges[0] - 1, *edges) if edges else (0.0,)
        return replace(self.term, base=value_in_band[row])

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
    """A table on two columns. Its rows are the cells of the two sides, with the second side running fastest."""

    sides: tuple[OneWayBlock, OneWayBlock]

    def __post_init__(self) -> None:
        self.refuse_many_cells(MOST_CELLS)

    def refuse_many_cells(self, most: int) -> None:
        if self.size > most:
            parent = setting("parent=", spec="a parent")
            raise ModelError(
                f"'{self.term.name}' would have {self.shape[0]:,} by {self.shape[1]:,} cells; the limit is {most:,}.",
                f"Use fewer bands or levels, or {a_random_effect()} with {parent}.",
                kind="too many parameters",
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
        """The volume of each side's rows."""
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
        """The mean plus the row and column effects that fit the table best. No choice of base moves that value."""
        row_groups = _group_indicators(self.sides[0])
        column_groups = _group_indicators(self.sides[1])
        mean = np.average(shift, weights=volume)
        weights = row_groups.T @ volume.reshape(self.shape) @ column_groups
        sums = row_groups.T @ (volume * (shift - mean)).reshape(self.shape) @ column_groups

        # Weighted least squares, by its normal equations.
        row_weight = weights.sum(axis=1)
        column_weight = weights.sum(axis=0)
        normal = np.block([[np.diag(row_weight), weights], [weights.T, np.diag(column_weight)]])
        effects = np.linalg.lstsq(normal, np.concatenate([sums.sum(axis=1), sums.sum(axis=0)]), rcond=1e-12)[0]

        row_effects = _centred(effects[: len(row_weight)], row_weight)
        column_effects = _centred(effects[len(row_weight) :], column_weight)
        return np.asarray(mean + (row_groups @ row_effects)[:, None] + column_groups @ column_effects).ravel()

    def within_data(self, shift: Floats, volume: Floats, shift_of: Callable[[Any], Floats]) -> tuple[Floats, Bools]:
        first, second = self.sides
        # A side's own curve is that of the other side's base level, so it is held flat together with this table.
        own_curves = np.zeros(self.shape)
        if first.curved:
            own_curves += shift_of(first)[:, None]
        if second.curved:
            own_curves += shift_of(second)
        curves = shift.reshape(self.shape) + own_curves
        volume = volume.reshape(self.shape)
        beyond = np.zeros(self.shape, dtype=bool)
        if first.curved:
            beyond |= _flatten_ends(curves, volume, first.ordered, second)
        if second.curved:
            beyond |= _flatten_ends(curves.T, volume.T, second.ordered, first).T
        return np.where(beyond, curves - own_curves, shift.reshape(self.shape)).ravel(), beyond.ravel()

    def without_base(self) -> "TwoWayBlock":
        return replace(self, sides=(self.sides[0].without_base(), self.sides[1].without_base()))


def _group_indicators(side: OneWayBlock) -> Floats:
    """Rows by groups: 1 where the row is in the group. A tied row is a group of its own."""
    group = np.where(side.unit == TIED, np.arange(side.size), side.unit)
    return np.eye(side.size)[group]


def _centred(effects: Floats, weight: Floats) -> Floats:
    """The effects less their weighted mean, and 0 for those without weight."""
    return np.where(weight > 0, effects - np.average(effects, weights=weight), 0)


def _flatten_ends(curves: Floats, volume: Floats, bands: int, levels: OneWayBlock) -> Bools:
    """Hold each level's curve flat beyond its first and last band with volume, in place. Returns the cells so held.

    `curves` and `volume` have a column for each of the `levels`, and their first rows are the `bands`.
    """
    has_data = np.array([unit_sums(levels.unit, row) > 0 for row in volume[:bands]])
    beyond = np.zeros(curves.shape, dtype=bool)
    band = np.arange(bands)
    for level in range(levels.size):
        filled = band[has_data[:, level]]
        if level in levels.fixed or not len(filled):
            continue
        nearest = np.clip(band, filled[0], filled[-1])
        curves[band, level] = curves[nearest, level]
        beyond[band, level] = nearest != band
    return beyond
