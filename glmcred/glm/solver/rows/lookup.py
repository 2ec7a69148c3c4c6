"""What travels to the rows in a pass: the fixed part as look-ups by the packs' codes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats, Ints
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.criteria import Criterion


@dataclass(frozen=True, eq=False)
class Component:
    """A block of columns of Z: one for each level of `effect`, in which a row has intercept + sum of slope * column.

    An effect without slopes is one component, whose rows all have 1. One with slopes has several (7.2).
    """

    effect: str
    intercept: float = 1.0
    slopes: Mapping[str, float] = field(default_factory=dict)

    def times(self, cells: Cells, values: Floats, piece: slice = slice(None)) -> Floats:
        """The values of a run of cells, times their entries in Z."""
        if not self.slopes:
            return values
        entries = self.intercept + sum(slope * cells.linear[name][piece] for name, slope in self.slopes.items())
        return np.asarray(values * entries)


@dataclass(frozen=True, eq=False)
class Tables:
    """All that a row's linear predictor is looked up from, but for its prior."""

    criterion: Criterion
    packs: Mapping[int, Floats]
    """What each code of a pack adds to the linear predictor."""
    slopes: Mapping[str, Any]
    """The coefficient of each linear term."""
    effects: Mapping[str, Floats]
    """v, by random effect or by component."""
    components: Mapping[str, Component] = field(default_factory=dict)
    """Those of an effect with slopes."""

    def component(self, name: str) -> Component:
        return self.components.get(name) or Component(name)

    def random_part(self, cells: Cells, name: str, piece: slice = slice(None)) -> Floats:
        """What one of the `effects` adds to the linear predictor of a run of cells."""
        component = self.component(name)
        return component.times(cells, self.effects[name].take(cells.effects[component.effect].codes[piece]), piece)


@dataclass(frozen=True, eq=False)
class PackBasis:
    """The parameters that one pack's codes look up."""

    parameters: Ints
    basis: Any
    """Codes by parameters, dense or sparse."""
    offset: Floats
    """What fixed relativities add at each code."""

    @cached_property
    def _transposed(self) -> Any:
        """The transposed basis; None if each code has a parameter to itself, as in a shrunk table."""
        size, count = self.basis.shape
        filled = self.basis.nnz if sparse.issparse(self.basis) else np.count_nonzero(self.basis)
        is_identity = size == count == filled and (self.basis.diagonal() == 1).all()
        return None if is_identity else self.basis.T

    def gathered(self, by_code: Any) -> Any:
        """From sums by code to sums by parameter."""
        return by_code if self._transposed is None else self._transposed @ by_code

    @cached_property
    def _span(self) -> slice | None:
        """The parameters as a slice, if they follow one another."""
        count = len(self.parameters)
        first = int(self.parameters[0]) if count else 0
        return slice(first, first + count) if (self.parameters == first + np.arange(count)).all() else None

    def by(self, other: "PackBasis") -> tuple[Any, Any]:
        """The place of these parameters by the other's in a matrix. Slices are far quicker than lists."""
        if self._span is None and other._span is None:
            return self.parameters[:, None], other.parameters
        return self._span or self.parameters, other._span or other.parameters


@dataclass(frozen=True, eq=False)
class DesignLookup:
    """The matrix X as look-ups: a basis for each pack, and a column for each linear term."""

    size: int
    """The number of parameters."""
    packs: Mapping[int, PackBasis]
    linear: Mapping[str, int]
    """Each linear term's parameter."""

    def tables(self, criterion: Criterion, coefficients: Floats, effects: Mapping[str, Floats]) -> Tables:
        """The tables at an estimate.

        Several columns of `coefficients` give as many columns of each table, without the fixed relativities.
        """
        packs = {}
        for number, pack in self.packs.items():
            packs[number] = pack.basis @ coefficients[pack.parameters]
            if coefficients.ndim == 1:
                packs[number] += pack.offset
        slopes = {name: coefficients[place] for name, place in self.linear.items()}
        return Tables(criterion, packs, slopes, effects)
