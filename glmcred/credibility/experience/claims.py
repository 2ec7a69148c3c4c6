"""Single claims, matched to the cells of a history, so that each can be capped and split."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, Ints, sum_by
from glmcred.credibility.common.arguments import option
from glmcred.data.columns import as_frame, numbers, refuse_rows
from glmcred.data.levels import CodedPath, encode
from glmcred.errors import DataError, ModelError, counted, listed

# Totals that were rounded apart from their claims still agree this well.
_ROUNDING = 1e-6

ROWS_HOLD_TOTALS = "rows hold totals"
"""The kind of the error for a cap or a split without single claims."""


@dataclass(frozen=True, eq=False)
class SingleClaims:
    """Each claim's amount, and its cell among `cells`."""

    cell: Ints
    amount: Floats
    cells: int

    def total(self, values: Floats | None = None) -> Floats:
        """Each cell's sum of the amounts, or of other `values`, one for each claim."""
        return sum_by(self.cell, self.amount if values is None else values, self.cells)

    def limited(self, limit: float | Floats) -> Floats:
        """Each claim's amount up to a limit, which may be one for each cell."""
        limits: Floats = np.broadcast_to(limit, self.cells)[self.cell]
        return np.minimum(self.amount, limits)

    def excess(self, limit: float | Floats) -> Floats:
        """Each cell's sum of the claims' parts above the limit."""
        return self.total(self.amount - self.limited(limit))

    def times(self, factor_by_cell: Floats) -> "SingleClaims":
        return SingleClaims(self.cell, self.amount * factor_by_cell[self.cell], self.cells)

    def only(self, kept: Bools) -> "SingleClaims":
        """The claims of some of the cells, which are numbered anew."""
        in_kept = kept[self.cell]
        return SingleClaims((np.cumsum(kept) - 1)[self.cell[in_kept]], self.amount[in_kept], int(kept.sum()))

    def are_all_of(self, totals: Floats) -> bool:
        return bool(np.allclose(self.total(), totals, rtol=_ROUNDING, atol=0))


def rows_as_claims(total: Floats, volume: Floats, cell: Ints, cells: int) -> SingleClaims:
    """The data's own rows, where each is one claim or one observation of weight 1."""
    if not np.isin(volume, (0, 1)).all():
        raise ModelError(
            "A cap or a split applies to single claims, but the rows have exposures other than 1, so they hold totals.",
            f"Give the single claims as {option('claims')}.",
            kind=ROWS_HOLD_TOTALS,
        )
    return SingleClaims(cell, total, cells)


@contextmanager
def in_claims() -> Iterator[None]:
    """Errors that arise inside are said to lie in the claims, and not in the history."""
    try:
        yield
    except DataError as error:
        raise error.within(f"In {option('claims')}") from None


def read_claims(claims: Any, amount: str | None, cells: CodedPath, exposure: Floats) -> SingleClaims:
    """The frame `claims=`, whose rows must each belong to a cell with exposure."""
    if amount is None:
        raise ModelError("With claims=, give response=: the name of the column that holds each claim's amount.")
    with in_claims():
        frame = as_frame(claims, [*cells.columns, amount])
        amounts = numbers(frame, amount)
        cell = locate(frame, cells)
        refuse_rows(frame, amounts < 0, f"a negative amount in '{amount}'", "Net them off their claims or remove them.")
        refuse_rows(
            frame,
            (cell < 0) | (exposure.take(cell) == 0),
            f"no exposure in the history for their '{' / '.join(cells.columns)}'",
            "Correct their keys, add the exposure, or remove them.",
            kind="claim without exposure",
        )
    return SingleClaims(cell, amounts, cells.size)


def locate(frame: pd.DataFrame, cells: CodedPath) -> Ints:
    """Each row's place among the combinations of levels in `cells`, or -1."""
    positions = []
    for column, member in zip(cells.columns, cells.members, strict=True):
        coded = encode(frame, column, ordered=False, known=member.keys)
        positions.append(pd.Index(member.keys).get_indexer(pd.Index(coded.keys)).take(coded.codes))
    known = pd.MultiIndex.from_arrays([member.codes.astype(np.intp) for member in cells.members])
    return known.get_indexer(pd.MultiIndex.from_arrays(positions))


def require_within_totals(claims: SingleClaims, totals: Floats, cells: CodedPath, column: str) -> None:
    """The claims may be the large ones only, but cannot be more than the history's totals."""
    over: Bools = claims.total() > totals * (1 + _ROUNDING)
    if over.any():
        raise DataError(
            f"For {counted(int(over.sum()), 'value')} of '{' / '.join(cells.columns)}' the claims add up to more than "
            f"the history's '{column}': {listed(cells.index[over].tolist())}.",
            "Correct either, or drop that column from the history, so that the claims alone count.",
            kind="claims above their total",
            column=column,
        )
