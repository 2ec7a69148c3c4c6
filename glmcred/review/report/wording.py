"""Bands as people write them: '21 to 25' for the label '[21, 26)' of a column of whole numbers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from glmcred.review.charts.description import Chart, HeatMap, HeatMapAxis, Hint, Picture
from glmcred.review.validation.segments import holds_whole_numbers
from glmcred.tariff.core.tables import Table

_NUMBER = r"(-?[0-9]+(?:\.[0-9]+)?)"
_BAND = re.compile(rf"< {_NUMBER}|\[{_NUMBER}, {_NUMBER}\)|>= {_NUMBER}")


@dataclass(frozen=True)
class Wording:
    """The words for the levels of each column. Only a band is reworded: any other level stays as it was written."""

    banded: frozenset[str] = frozenset()
    """The columns that a table cuts into bands."""
    data: pd.DataFrame | None = None
    """The policies, which show what columns are numbers, and which of those are whole."""
    whole: dict[str, bool] = field(default_factory=dict)
    """For the columns of numbers that have been looked at, whether all are whole."""

    @classmethod
    def of(cls, tables: Iterable[Table], data: pd.DataFrame | None = None) -> "Wording":
        axes = [axis for table in tables for axis in table.axes]
        return cls(frozenset(axis.column for axis in axes if axis.is_banded), data)

    def level(self, columns: Sequence[str], label: object) -> str:
        """The label of a level of one column, or of a cell of several, such as 'B / [21, 26)'."""
        if len(columns) == 1:
            return self._band(columns[0], str(label))
        parts = str(label).split(" / ")
        if len(parts) != len(columns):
            return str(label)
        return " / ".join(map(self._band, columns, parts))

    def index(self, columns: Sequence[str], table: pd.DataFrame) -> pd.DataFrame:
        """A frame whose index holds the levels."""
        return table.rename(index=partial(self.level, columns))

    def picture(self, columns: Sequence[str], picture: Picture) -> Picture:
        words = partial(self.level, columns)
        if isinstance(picture, Chart):
            return picture.relabelled(words)
        if isinstance(picture, HeatMap):
            hints = [Hint(words(label), figures, rows) for label, figures, rows in picture.hints]
            return replace(picture, across=self._axis(picture.across), up=self._axis(picture.up), hints=hints)
        return picture

    def _axis(self, axis: HeatMapAxis) -> HeatMapAxis:
        return HeatMapAxis(axis.column, axis.name, [self._band(axis.column, label) for label in axis.labels])

    def _band(self, column: str, label: str) -> str:
        found = _BAND.fullmatch(label)
        if not found or not (column in self.banded or column in self.whole or self._is_number(column)):
            return label
        below, low, high, lowest = found.groups()
        if below:
            return f"under {_grouped(below)}"
        if lowest:
            return f"{_grouped(lowest)} and over"
        if not self._is_whole(column):
            return f"{_grouped(low)} to under {_grouped(high)}"
        first = int(np.ceil(float(low)))
        last = int(np.ceil(float(high))) - 1
        if first > last:
            return f"{_grouped(low)} to under {_grouped(high)}"
        return _grouped(str(first)) if first == last else f"{_grouped(str(first))} to {_grouped(str(last))}"

    def _is_number(self, column: str) -> bool:
        return self.data is not None and column in self.data and self.data[column].dtype.kind in "iuf"

    def _is_whole(self, column: str) -> bool:
        if column not in self.whole and self.data is not None and self._is_number(column):
            self.whole[column] = holds_whole_numbers(self.data[column])
        return self.whole.get(column, False)


def _grouped(number: str) -> str:
    """With commas between the thousands, from 10,000 up: a smaller number may be a year."""
    whole, point, decimals = number.partition(".")
    return f"{int(whole):,}{point}{decimals}" if abs(int(whole)) >= 10_000 else number
