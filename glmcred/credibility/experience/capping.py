"""Single claims, matched to the cells of a history, so that each can be capped."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, Ints, sum_by
from glmcred.data.columns import as_frame, numbers, refuse_rows
from glmcred.data.levels import CodedPath, encode
from glmcred.errors import DataError, ModelError, counted, listed

# Totals that were rounded apart from their claims still agree this well.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Claims:
    """Each claim's amount, and its cell among `cells`."""

    cell: Ints
    amount: Floats
    cells: int

    def total(self, values: Floats | None = None) -> Floats:
        """Each cell's sum of the amounts, or of other `values`, one for each claim."""
        return sum_by(self.cell, self.amount if values is None else values, self.cells)

    def excess(self, cap: float) -> Floats:
        return self.total(np.maximum(self.amount - cap, 0.0))

    def times(self, factor_by_cell: Floats) -> "Claims":
        return Claims(self.cell, self.amount * factor_by_cell.take(self.cell), self.cells)

    def are_all_of(self, totals: Floats) -> bool:
        return bool(np.allclose(self.total(), totals, rtol=_ROUNDING, atol=0))


def rows_as_claims(total: Floats, volume: Floats, cell: Ints, cells: int) -> Claims:
    """The data's own rows, where each is one claim or one observation of weight 1."""
    if not np.isin(volume, (0, 1)).all():
        raise ModelError(
            "cap= applies to single claims, but the rows have exposures other than 1, so they hold totals. "
            "Give the single claims as claims=."
        )
    return Claims(cell, total, cells)


def read_claims(claims: Any, amount: str | None, cells: CodedPath, exposure: Floats) -> Claims:
    """The frame `claims=`, whose rows must each belong to a cell with exposure."""
    if amount is None:
        raise ModelError("With claims=, give response=: the name of the column that holds each claim's amount.")
    try:
        frame = as_frame(claims, [*cells.columns, amount])
        amounts = numbers(frame, amount)
        cell = _locate(frame, cells)
        refuse_rows(frame, amounts < 0, f"a negative amount in '{amount}'", "Net them off their claims or remove them.")
        refuse_rows(
            frame,
            (cell < 0) | (exposure.take(cell) == 0),
            f"no exposure in the history for their '{' / '.join(cells.columns)}'",
            "Correct their keys, add the exposure, or remove them.",
        )
    except DataError as error:
        raise DataError(f"In claims=: {error}") from None
    return Claims(cell, amounts, cells.size)


def _locate(frame: pd.DataFrame, cells: CodedPath) -> Ints:
    """Each claim's cell, or -1."""
    positions = []
    for column, member in zip(cells.columns, cells.members, strict=True):
        coded = encode(frame, column, ordered=False, known=member.keys)
        positions.append(pd.Index(member.keys).get_indexer(pd.Index(coded.keys)).take(coded.codes))
    known = pd.MultiIndex.from_arrays([member.codes.astype(np.intp) for member in cells.members])
    return known.get_indexer(pd.MultiIndex.from_arrays(positions))


def require_within_totals(claims: Claims, totals: Floats, cells: CodedPath, column: str) -> None:
    """The claims may be the large ones only, but cannot be more than the history's totals."""
    over: Bools = claims.total() > totals * (1 + _ROUNDING)
    if over.any():
        raise DataError(
            f"For {counted(int(over.sum()), 'value')} of '{' / '.join(cells.columns)}' the claims add up to more than "
            f"the history's '{column}': {listed(cells.index[over].tolist())}. Correct either, or drop that column "
            "from the history, so that the claims alone count."
        )
