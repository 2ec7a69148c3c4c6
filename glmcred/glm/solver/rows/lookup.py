"""What travels to the rows in a pass: the fixed part as look-ups by the packs' codes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats, Ints
from glmcred.glm.solver.rows.criteria import Criterion


@dataclass(frozen=True, eq=False)
class Tables:
    """All that a row's linear predictor is looked up from, but for its prior."""

    criterion: Criterion
    packs: Mapping[int, Floats]
    slopes: Mapping[str, Any]
    effects: Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class PackBasis:
    """The parameters that one pack's codes look up."""

    parameters: Ints
    basis: Any
    """Codes by parameters, dense or sparse."""
    offset: Floats

    @cached_property
    def _transposed(self) -> Any:
        """None if each code has a parameter to itself, as in a shrunk table."""
        size, count = self.basis.shape
        diagonal = sparse.issparse(self.basis) and size == count == self.basis.nnz
        return None if diagonal and (self.basis.diagonal() == 1).all() else self.basis.T

    def gathered(self, by_code: Any) -> Any:
        """From sums by code to sums by parameter."""
        return by_code if self._transposed is None else self._transposed @ by_code

    @cached_property
    def _span(self) -> slice | None:
        first, count = int(self.parameters[0]) if len(self.parameters) else 0, len(self.parameters)
        return slice(first, first + count) if (self.parameters == first + np.arange(count)).all() else None

    def by(self, other: "PackBasis") -> tuple[Any, Any]:
        """The place of these parameters by the other's in a matrix. Slices are far quicker than lists."""
        if self._span is None and other._span is None:
            return self.parameters[:, None], other.parameters
        return self._span or self.parameters, other._span or other.parameters


@dataclass(frozen=True, eq=False)
class Lookup:
    size: int
    packs: Mapping[int, PackBasis]
    linear: Mapping[str, int]
    """Each linear term's parameter."""

    def tables(self, criterion: Criterion, coefficients: Floats, shifts: Mapping[str, Floats]) -> Tables:
        """Several columns of `coefficients` give as many columns of each table, without the fixed relativities."""
        packs = {
            number: pack.basis @ coefficients[pack.parameters] + (pack.offset if coefficients.ndim == 1 else 0)
            for number, pack in self.packs.items()
        }
        return Tables(criterion, packs, {name: coefficients[place] for name, place in self.linear.items()}, shifts)
