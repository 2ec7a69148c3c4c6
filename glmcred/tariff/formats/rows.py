"""From the rows of a sheet or a CSV file, which a person may have edited, to a table. Faults name their cell."""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from glmcred.data.axes import Axis, Groups, Intervals, Levels, edge_label
from glmcred.data.levels import MISSING
from glmcred.errors import DataError, listed
from glmcred.tariff.keys import Band, Key, axis_keys, key_label
from glmcred.tariff.tables import CredibilityTable, GridTable


class Cell(NamedTuple):
    """`source` is a phrase such as "sheet 'area' of 'rates.xlsx'". Rows and columns count from 0."""

    source: str
    row: int
    column: int

    @property
    def address(self) -> str:
        return f"{column_letters(self.column)}{self.row + 1}"

    def __str__(self) -> str:
        return f"{self.source}, cell {self.address}"

    def fault(self, problem: str) -> DataError:
        return DataError(f"In {self}: {problem}")


class Row(NamedTuple):
    key: Key
    relativity: float
    cells: tuple[Cell, ...]
    """Where the level, or the start of the band, stands for each column."""
    base: bool = False


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def figure(value: object, cell: Cell, name: str, positive: bool = True) -> float:
    """A cell's value, which must be a number."""
    if isinstance(value, str) and not value.strip():
        raise cell.fault(f"the {name} is empty. Enter a number{' above 0' * positive}.")
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise cell.fault(f"the {name} '{value}' is not a number. Enter a plain number, without a unit or separators.")
    if positive and value <= 0:
        raise cell.fault(f"the {name} is {value:g}. Enter a number above 0.")
    return float(value)


def grid_table(columns: Sequence[str], banded: Sequence[bool], rows: Sequence[Row]) -> GridTable:
    """The rows, of which there is at least one, may come in any order."""
    row_of = _by_key(rows)
    axes = tuple(_axis(column, banded[position], rows, position) for position, column in enumerate(columns))
    on_axes, ordered = list(map(axis_keys, axes)), []
    for key in product(*on_axes):
        if key not in row_of:
            raise rows[-1].cells[0].fault(f"the table ends without a row for '{key_label(key)}'. Add that row.")
        ordered.append(row_of[key].relativity)
    bases = [row for row in rows if row.base]
    if len(bases) != 1:
        found = f"{len(bases)} rows ({listed([row.cells[0].address for row in bases])})" if bases else "no row"
        raise (bases or rows)[0].cells[0].fault(f"the table has {found} with the status 'base'. Mark exactly one.")
    return GridTable(axes, np.array(ordered), tuple(map(list.index, on_axes, bases[0].key)))


def credibility_table(columns: Sequence[str], rows: Sequence[Row], default: float, missing: bool) -> CredibilityTable:
    keys = tuple(tuple(map(str, key)) for key in _by_key(rows))
    return CredibilityTable(Groups(tuple(columns), keys, missing), np.array([row.relativity for row in rows]), default)


def _by_key(rows: Sequence[Row]) -> dict[Key, Row]:
    row_of: dict[Key, Row] = {}
    for row in rows:
        if (first := row_of.setdefault(row.key, row)) is not row:
            raise row.cells[0].fault(
                f"'{key_label(row.key)}' repeats cell {first.cells[0].address}. Keep one of the two rows, unless a "
                "spreadsheet has made two levels one, as it does with '01' and '1'."
            )
    return row_of


def _axis(column: str, is_banded: bool, rows: Sequence[Row], position: int) -> Axis:
    cell_of: dict[str | Band, Cell] = {}
    for row in rows:
        cell_of.setdefault(row.key[position], row.cells[position])
    if not is_banded:
        return Levels(column, tuple(map(str, cell_of)))
    bands = sorted(band for band in cell_of if isinstance(band, Band))
    if not bands:
        raise cell_of[MISSING].fault(f"'{column}' has no band. Add bands that cover every number.")
    for band in bands:
        if band.lower >= band.upper:
            raise cell_of[band].fault(f"the band {key_label((band,))} is empty. It must end above its start.")
    for earlier, band in pairwise(bands):
        if earlier.upper != band.lower:
            raise cell_of[band].fault(
                f"the band {key_label((band,))} {'leaves a gap after' if earlier.upper < band.lower else 'overlaps'} "
                f"the band {key_label((earlier,))} in cell {cell_of[earlier].address}. "
                "Each band must start where the one before it ends."
            )
    for band, edge, side in ((bands[0], bands[0].lower, "below"), (bands[-1], bands[-1].upper, "from")):
        if math.isfinite(edge):
            raise cell_of[band].fault(f"there is a gap {side} {edge_label(edge)}. Leave the outer edge empty.")
    return Intervals(column, tuple(band.lower for band in bands[1:]), MISSING in cell_of)
