"""A row's status: what a table says of a policy's value, and what the caller wants done about it.

A table flags the rows that it does not know, and decides nothing. `treat` alone decides which of them are refused.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Bools
from glmcred.data.columns import finding_on_rows, row_counts
from glmcred.data.keys import MISSING, level_label
from glmcred.errors import DataError, pass_on
from glmcred.findings import Finding


class Status(Enum):
    """The values are also the kinds of the findings."""

    KNOWN = "known level"
    """The table has a row for the value. Such rows are never flagged."""
    NEW = "new level"
    """The table does not list the level, but has a relativity for all such levels."""
    UNSEEN = "unseen level"
    """The table does not list the level, and has no relativity for it."""
    MISSING = "missing value"
    """There is no value, and the table has no row for that."""
    OUT_OF_RANGE = "out of range"
    """The table's formula does not hold for the number, as a logarithm does not for 0."""


Unseen: TypeAlias = Literal["error", "base"]
"""The treatments that users choose by `unseen=`."""
Treatment: TypeAlias = Literal["error", "base", "all at base", "leave out"]
"""What becomes of the rows for which a table has no relativity.

"error" refuses them. "base" rates unseen levels at the table's base, and refuses the rest. "all at base" rates them all
there, as a validation must. "leave out" gives them no rate, as a comparison of two tariffs may.
"""

_UNRATABLE = frozenset({Status.UNSEEN, Status.MISSING, Status.OUT_OF_RANGE})
_REFUSED: dict[Treatment, frozenset[Status]] = {
    "error": _UNRATABLE,
    "base": _UNRATABLE - {Status.UNSEEN},
    "all at base": frozenset(),
    "leave out": frozenset(),
}


class StatusCount(NamedTuple):
    """How many rows have one status in one column. An engine gives these in place of the rows."""

    status: Status
    column: str
    rows: int
    values: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class FlaggedRows:
    """The rows of a frame that have one status in one column."""

    status: Status
    column: str
    rows: Bools
    values: tuple[str, ...] = ()
    """The levels concerned, as labels. Numbers that are out of range are not listed."""
    refusal: Finding | None = None
    """The error, if the treatment refuses the rows."""
    warning: Finding | None = None
    """The warning, if the rows are rated although they look like a slip in the data."""

    @classmethod
    def missing(cls, frame: pd.DataFrame, rows: Bools, column: str, remedy: str) -> "FlaggedRows":
        fault = f"a missing value in '{column}'"
        refusal = finding_on_rows(frame, rows, fault, remedy, kind=Status.MISSING.value, column=column)
        return cls(Status.MISSING, column, rows, (level_label(MISSING),), refusal)

    @classmethod
    def out_of_range(cls, frame: pd.DataFrame, rows: Bools, column: str, fault: str, remedy: str) -> "FlaggedRows":
        refusal = finding_on_rows(frame, rows, fault, remedy, kind=Status.OUT_OF_RANGE.value, column=column)
        return cls(Status.OUT_OF_RANGE, column, rows, (), refusal)

    @property
    def is_ratable(self) -> bool:
        """Whether the table has a relativity of its own for these rows."""
        return self.status not in _UNRATABLE

    def counted_in(self, frame: pd.DataFrame) -> StatusCount:
        return StatusCount(self.status, self.column, int(row_counts(frame)[self.rows].sum()), self.values)

    def within(self, chosen: Bools) -> "FlaggedRows":
        """The flags of `frame[chosen]`, on the rows of the whole frame."""
        rows = np.zeros(len(chosen), dtype=bool)
        rows[chosen] = self.rows
        return replace(self, rows=rows)


def refusals(flags: Iterable[FlaggedRows], treatment: Treatment) -> list[Finding]:
    """Why the treatment refuses some of the flagged rows, if it does."""
    return [flagged.refusal for flagged in flags if flagged.refusal and flagged.status in _REFUSED[treatment]]


def treat(flags: Iterable[FlaggedRows], treatment: Treatment) -> None:
    """Raise the first refusal, or else give the warnings. The rows that pass are for the table to rate at its base."""
    flags = list(flags)
    refused = refusals(flags, treatment)
    if refused:
        raise DataError.of(refused[:1])
    for flagged in flags:
        is_rated = flagged.is_ratable or treatment != "leave out"
        if flagged.warning and is_rated:
            pass_on(flagged.warning)


def by_column(flags: Iterable[FlaggedRows]) -> list[FlaggedRows]:
    """One record for each column and status, where several tables have flagged the same column."""
    joined: dict[tuple[str, Status], FlaggedRows] = {}
    for flagged in flags:
        key = (flagged.column, flagged.status)
        earlier = joined.get(key)
        if earlier is None:
            joined[key] = flagged
        else:
            values = tuple(dict.fromkeys(earlier.values + flagged.values))
            joined[key] = replace(earlier, rows=earlier.rows | flagged.rows, values=values)
    return list(joined.values())


def unratable_rows(flags: Iterable[FlaggedRows], size: int) -> Bools:
    """The rows for which some table has no relativity."""
    rows = np.zeros(size, dtype=bool)
    for flagged in flags:
        if not flagged.is_ratable:
            rows |= flagged.rows
    return rows
