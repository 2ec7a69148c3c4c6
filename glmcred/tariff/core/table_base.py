"""The questions that every kind of table answers, so that code need not ask a table for its kind.

Beside them, each kind has `axes`, `groups`, `base_row` and `default`, which are empty or None where they do not apply.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Self

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Axis, Intervals
from glmcred.data.status import FlaggedRows, Treatment
from glmcred.errors import ModelError, quoted, suggestion


class TableBase(ABC):
    """The questions that every kind of table answers."""

    is_continuous: ClassVar[bool] = False
    """Whether the relativity follows a number, and so is not one figure for all the policies of a row."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns of the policies that it reads."""

    @property
    @abstractmethod
    def kind(self) -> str:
        """The kind in the words of the files, such as 'factor', 'factor x bands', 'credibility' or 'linear'."""

    @property
    @abstractmethod
    def base_label(self) -> str:
        """What the relativities are measured against."""

    @abstractmethod
    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        """The policies whose status is not KNOWN."""

    @abstractmethod
    def rate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        """Each policy's relativity."""

    @abstractmethod
    def rebased(self, level: object) -> tuple[Self, float]:
        """The table with a relativity of 1 at another level, and the factor that moves into the base rate."""

    @abstractmethod
    def renamed(self, names: Mapping[str, str]) -> Self:
        """The table on other columns. `names` gives the new name of each column that changes."""

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def short_kind(self) -> str:
        """One word, by which a second table of the same name is told from the first."""
        return "table"

    @property
    def factor(self) -> tuple[str, ...]:
        """What it rates, whatever its kind and the order of its sides."""
        return tuple(sorted(self.columns))

    @property
    def only_axis(self) -> Axis | None:
        """The axis, if this is a table of the levels or bands of one column."""
        return None

    @property
    def has_unseen_row(self) -> bool:
        """Whether an axis of levels has a row for all others."""
        return False

    @property
    def positive_columns(self) -> tuple[str, ...]:
        """The columns whose numbers must be above 0."""
        return ()

    def bands_of(self, column: str) -> Intervals | None:
        """The bands into which it cuts the column, if it does."""
        return None

    def levels_of(self, column: str) -> tuple[str, ...] | None:
        """The keys that it lists for the column, if it reads that as levels."""
        return None

    def reads_number(self, column: str) -> bool:
        return column in self.columns and (self.is_continuous or self.bands_of(column) is not None)

    def allows_missing(self, column: str) -> bool:
        """Whether it has a relativity for a missing value in one of its columns."""
        return False

    def with_unseen_at_base(self) -> Self:
        """The table with a row for unseen levels on each axis that lacks one, at the relativity of the base level."""
        return self

    def without_unseen_rows(self) -> Self:
        return self


class RowsBase(TableBase):
    """What the tables share whose relativities stand in rows, where a user can round, cap and override them."""

    relativity: Floats

    @property
    @abstractmethod
    def labels(self) -> list[str]:
        """Each row in words."""

    def row_of(self, level: object) -> int:
        """The row for a value of each column, or else for one of the `labels`."""
        values = _values_of(level)
        has_each_column = len(values) == len(self.columns)
        row = self._row_of_values(values) if has_each_column else None
        if row is not None:
            return row
        labels = self.labels
        if isinstance(level, str) and labels.count(level) == 1:
            return labels.index(level)
        if has_each_column:
            remedy = suggestion(level, labels).strip()
        else:
            remedy = f"Give a value for each of {quoted(self.columns)}, as a tuple."
        raise ModelError(f"'{self.name}' has no level {level_text(level)}.", remedy, kind="no such level")

    @abstractmethod
    def _row_of_values(self, values: tuple[object, ...]) -> int | None: ...


def level_text(level: object) -> str:
    """A level as a user gave it, in quotes."""
    return "'" + " / ".join(map(str, _values_of(level))) + "'"


def _values_of(level: object) -> tuple[object, ...]:
    return tuple(level) if isinstance(level, tuple | list) else (level,)
