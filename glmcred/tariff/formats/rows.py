"""From the rows of a sheet or a CSV file, which a person may have edited, to a table. Faults name their cell."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from glmcred.data.axes import Axis, Groups, Intervals, Levels, edge_label
from glmcred.data.levels import MISSING
from glmcred.errors import DataError, listed
from glmcred.tariff.core.keys import Band, Key, KeyPart, Other, axis_keys, key_label, part_label
from glmcred.tariff.core.price import SMALLEST_UNIT
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable


class ForeignLayoutError(DataError):
    """The file is not one that glmcred laid out, though it may hold a typed table of relativities."""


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
        return DataError(f"In {self}: {problem}", kind="faulty cell")


class Row(NamedTuple):
    key: Key
    relativity: float
    cells: tuple[Cell, ...]
    """Where the level, or the start of the band, stands for each column."""
    base: bool = False


class Point(NamedTuple):
    """A row of a table that interpolates."""

    value: float
    relativity: float
    cell: Cell
    base: bool = False


def column_letters(column: int) -> str:
    """A spreadsheet's name for a column: A for 0, AA for 26."""
    leading = column_letters(column // 26 - 1) if column >= 26 else ""
    return leading + chr(ord("A") + column % 26)


def figure(value: object, cell: Cell, name: str, positive: bool = True) -> float:
    """A cell's value, which must be a number."""
    if isinstance(value, str) and not value.strip():
        wanted = "a number above 0" if positive else "a number"
        raise cell.fault(f"the {name} is empty. Enter {wanted}.")
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise cell.fault(f"the {name} '{value}' is not a number. Enter a plain number, without a unit or separators.")
    if positive and value <= 0:
        raise cell.fault(f"the {name} is {value:g}. Enter a number above 0.")
    return float(value)


def grid_table(columns: Sequence[str], banded: Sequence[bool], rows: Sequence[Row]) -> GridTable:
    """The rows, of which there is at least one, may come in any order."""
    row_of = _by_key(rows)
    axes = tuple(_axis(column, banded[position], rows, position) for position, column in enumerate(columns))
    on_axes = [axis_keys(axis) for axis in axes]
    relativities = []
    for key in product(*on_axes):
        if key not in row_of:
            raise rows[-1].cells[0].fault(f"the table ends without a row for '{key_label(key)}'. Add that row.")
        relativities.append(row_of[key].relativity)
    bases = [row for row in rows if row.base]
    _require_one_base([row.cells[0] for row in bases], rows[0].cells[0])
    base = tuple(keys.index(part) for keys, part in zip(on_axes, bases[0].key, strict=True))
    return GridTable(axes, np.array(relativities), base)


def interpolated_table(column: str, points: Sequence[Point]) -> InterpolatedTable:
    """The points, of which there is at least one, may come in any order."""
    if len(points) < 2:
        raise points[0].cell.fault(f"'{column}' has one point, and to interpolate it needs two. Add another.")
    rising = sorted(points, key=lambda point: point.value)
    for earlier, point in pairwise(rising):
        if point.value == earlier.value:
            repeat = f"the point {edge_label(point.value)} repeats cell {earlier.cell.address}"
            raise point.cell.fault(f"{repeat}. Keep one of the two rows.")
    _require_one_base([point.cell for point in points if point.base], points[0].cell)
    relativities = np.array([point.relativity for point in rising])
    base_row = [point.base for point in rising].index(True)
    return InterpolatedTable(column, tuple(point.value for point in rising), relativities, base_row)


def _require_one_base(bases: Sequence[Cell], first: Cell) -> None:
    if not bases:
        raise first.fault("the table has no row with the status 'base'. Mark exactly one.")
    if len(bases) > 1:
        found = f"{len(bases)} rows ({listed([cell.address for cell in bases])})"
        raise bases[0].fault(f"the table has {found} with the status 'base'. Mark exactly one.")


def credibility_table(
    columns: Sequence[str], banded: Sequence[bool], rows: Sequence[Row], default: float, missing: bool
) -> CredibilityTable:
    bands = tuple(_parent_bands(column, rows, position) for position, column in enumerate(columns) if banded[position])
    keys = tuple(tuple(map(_group_key, key, banded)) for key in _by_key(rows))
    groups = Groups(tuple(columns), keys, missing, bands)
    return CredibilityTable(groups, np.array([row.relativity for row in rows]), default)


def _group_key(part: KeyPart, is_banded: bool) -> str:
    return part_label(part) if is_banded else str(part)


def _parent_bands(column: str, rows: Sequence[Row], position: int) -> Intervals:
    """A band in which no group is listed may be left out, but none may overlap another."""
    cell_of = {part: cell for part, cell in _first_cells(rows, position).items() if isinstance(part, Band)}
    axis = Intervals(column, tuple(sorted({edge for band in cell_of for edge in band if math.isfinite(edge)})), True)
    whole = set(axis_keys(axis))
    for band, cell in cell_of.items():
        if band not in whole:
            raise cell.fault(f"the band {part_label(band)} is empty, or overlaps another. Correct its edges.")
    return axis


def at_least_zero(value: float, cell: Cell, name: str, most: float = math.inf) -> float:
    """A fee, a minimum or a limit on change, each of which may be 0."""
    if not 0 <= value <= most:
        wanted = "0 or more" if math.isinf(most) else "a share from 0 to 1, such as 0.1 for 10%"
        raise cell.fault(f"the {name} is {value:g}. Enter {wanted}.")
    return value


def unit_of_rounding(value: float, cell: Cell) -> float | None:
    """The unit to which rates are rounded, where 0 stands for no rounding."""
    if 0 < value < SMALLEST_UNIT:
        raise cell.fault(f"the rounding is {value:g}. Enter a unit such as 0.01, or 0 for none.")
    return value or None


def _by_key(rows: Sequence[Row]) -> dict[Key, Row]:
    row_of: dict[Key, Row] = {}
    for row in rows:
        if row.key in row_of:
            raise row.cells[0].fault(
                f"'{key_label(row.key)}' repeats cell {row_of[row.key].cells[0].address}. Keep one of the two rows, "
                "unless a spreadsheet has made two levels one, as it does with '01' and '1'."
            )
        row_of[row.key] = row
    return row_of


def _first_cells(rows: Sequence[Row], position: int) -> dict[KeyPart, Cell]:
    """The levels or bands of one column, in the order of the rows, each with the cell where it first stands."""
    cell_of: dict[KeyPart, Cell] = {}
    for row in rows:
        if row.key[position] not in cell_of:
            cell_of[row.key[position]] = row.cells[position]
    return cell_of


def _axis(column: str, is_banded: bool, rows: Sequence[Row], position: int) -> Axis:
    cell_of = _first_cells(rows, position)
    return _bands(column, cell_of) if is_banded else _levels(column, cell_of)


def _levels(column: str, cell_of: Mapping[KeyPart, Cell]) -> Levels:
    keys = tuple(part for part in cell_of if isinstance(part, str))
    if not keys:
        raise cell_of[Other.LEVELS].fault(f"'{column}' lists no level. Restore the rows.")
    return Levels(column, keys, Other.LEVELS in cell_of)


def _bands(column: str, cell_of: Mapping[KeyPart, Cell]) -> Intervals:
    """The bands must cover every number, and each number once."""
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
