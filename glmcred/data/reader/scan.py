"""From a file to a frame, with all that is wrong with it."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcred.data.reader.columns import ColumnReader
from glmcred.data.reader.data_sets import read_data_set
from glmcred.data.reader.delimited import read_delimited
from glmcred.data.reader.files import kind_of, read_bytes
from glmcred.data.reader.grid import ColumnCells, Fault, Grid
from glmcred.data.reader.header import place_of, unique_names
from glmcred.data.reader.layout import only_data
from glmcred.data.reader.options import Options, how_to_set
from glmcred.data.reader.parquet import grid_of, read_parquet
from glmcred.data.reader.sheets import read_sheet
from glmcred.errors import DataError, ModelError
from glmcred.findings import Finding

Names: TypeAlias = str | Iterable[str]
Location: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Scan:
    """A file as it was read, with all that is wrong with it."""

    frame: pd.DataFrame
    """Every row of data. Cells that are empty or faulty are missing."""
    faults: tuple[Fault, ...]
    notes: tuple[Finding, ...]
    """What was left out or guessed, for the user to be warned of."""
    _reader: ColumnReader = field(repr=False)

    @property
    def grid(self) -> Grid:
        return self._reader.grid

    @cached_property
    def written(self) -> pd.DataFrame:
        """The same rows with all the file's columns, as they were written."""
        return self._all_columns(ColumnCells.as_written)

    def as_table(self, typed: bool) -> pd.DataFrame:
        """All the file's columns, to be written again. If `typed`, a text file's numbers are numbers."""
        reader = self._reader
        numbers = {id(reader.cells[name]): self.frame[name].array for name in reader.units}

        def column(cells: ColumnCells) -> "pd.Series[Any]":
            if isinstance(cells.original, np.ndarray):
                return cells.as_written()
            if not (typed and self.delimiter):
                return pd.Series(pd.arrays.ArrowExtensionArray(cells.original))
            converted = reader.converted(cells, words_for_missing=True)
            if converted is None and id(cells) in numbers and not self.faults:
                converted = pd.Series(numbers[id(cells)])
            return cells.as_written() if converted is None else converted

        return self._all_columns(column)

    def _all_columns(self, read: "Callable[[ColumnCells], pd.Series[Any]]") -> pd.DataFrame:
        grid = self._reader.grid
        return _frame(dict(zip(unique_names(grid.header), map(read, grid.columns), strict=True)), grid)

    @property
    def delimiter(self) -> str | None:
        return self._reader.grid.delimiter

    @property
    def decimal(self) -> str:
        """The mark for numbers that are to stand beside the written ones."""
        return self._reader.marks.of_file() or "."

    @property
    def units(self) -> dict[str, str]:
        """For each column that was asked for and read as numbers, its currency or per cent sign, or ''."""
        return self._reader.units

    @property
    def months(self) -> list[str]:
        """The columns of dates that give only months. Each was read as its first day."""
        return [name for name, dates in self._reader.dates.items() if dates.only_months]

    def refuse_faults(self) -> None:
        file = self._reader.grid.name
        if len(self.faults) > 1:
            raise DataError.of([fault.finding for fault in self.faults], f"In '{file}':")
        if self.faults:
            raise DataError.of(_findings_of(self.faults, file))


def _findings_of(faults: Iterable[Fault], file: str) -> list[Finding]:
    return [fault.finding.within(f"In '{file}'") for fault in faults]


def as_names(names: Names, argument: str) -> list[str]:
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not all(isinstance(name, str) for name in listed):
        raise ModelError(f"{argument} must be a column's name or a list of names, not {names!r}.")
    return listed


def column_names(
    path: Location, *, sheet: str | int | None = None, encoding: str | None = None, delimiter: str | None = None
) -> list[str]:
    return unique_names(only_data(_read_grid(path, {}, Options(sheet, encoding, delimiter)), None).header)


def scan_table(
    path: "Location | pa.Table | Grid",
    *,
    text: Names = (),
    levels: Names = (),
    either: Names = (),
    numbers: Names = (),
    dates: Names = (),
    known: Mapping[str, Collection[str]] | None = None,
    only_named: bool = False,
    categories: bool = False,
    tidy: bool = True,
    name: str = "the data",
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Scan:
    """`read_table`, but faulty rows and notes are handed back. What no removal of rows can mend is still raised.

    `levels` are `text`, except that numbers lose their locale and take the spelling of the column's `known` keys.
    `either` are numbers if they hold nothing else, and otherwise levels. A column named twice is read as the later
    of either, text, levels, numbers and dates. With `categories`, text that repeats comes as categories.

    An Arrow table is read as a Parquet file called `name` would be. Unless `tidy`, no row or column is left out.
    The `grid` of an earlier scan gives the same file's columns, without reading it again.
    """
    options = Options(sheet, encoding, delimiter, decimal, day_first)
    asked = {"either": either, "text": text, "levels": levels, "numbers": numbers, "dates": dates}
    kinds = {column: kind for kind, names in asked.items() for column in as_names(names, kind)}
    if isinstance(path, Grid):
        grid = path
    else:
        grid = grid_of(path, name) if isinstance(path, pa.Table) else _read_grid(path, kinds, options)
        grid = only_data(grid, decimal) if tidy else grid
    places, problems = _places(kinds, grid)
    reader = ColumnReader(grid, {each: grid.columns[at] for each, at in places.items()}, kinds, options, categories)
    columns: dict[str, pd.Series[Any]] = {}
    for place, own_name in enumerate(unique_names(grid.header)):
        names = [column for column in places if places[column] == place]
        for column in names:
            try:
                columns[column] = reader.named(column, (known or {}).get(column, ()))
            except DataError as error:
                problems += error.findings
        if not (names or only_named or problems):
            columns[own_name] = reader.unnamed(own_name, grid.columns[place])
    if problems:
        raise DataError.of(problems + _findings_of(reader.faults, grid.name))
    return Scan(_frame(columns, grid), tuple(reader.faults), tuple(reader.notes), reader)


def _read_grid(location: Location, names: Mapping[str, str], options: Options) -> Grid:
    if not isinstance(location, str | os.PathLike):
        raise ModelError(f"The path must be a text or a Path, not a {type(location).__name__}.")
    path = Path(os.path.expanduser(location))  # noqa: PTH111 (Path.expanduser raises on a name such as ~$book.xlsx)
    content = read_bytes(path)
    kind = kind_of(content, path.name)
    if kind == "workbook":
        return read_sheet(path, content, names, options)
    if kind == "parquet":
        return read_parquet(content, path.name)
    if kind != "text":
        return read_data_set(content, path.name, kind, names, options.encoding)
    return read_delimited(content, path.name, names, options)


def _places(names: Collection[str], grid: Grid) -> tuple[dict[str, int], list[Finding]]:
    """The position of each name's column, and the findings on the names that have none."""
    places = {}
    problems: list[Finding] = []
    for name in names:
        try:
            places[name] = place_of(name, grid.header, grid.name, grid.aliases)
        except DataError as error:
            problems += error.findings
    if not problems:
        return places, []
    if len(grid.header) == 1 and grid.delimiter:
        remedy = f"If it has more, set {how_to_set('delimiter')}."
        problems.append(Finding("The file was read as one column.", remedy, "one column"))
    # A wrong header or encoding may be why a name is not found.
    return places, problems + grid.notes


def _frame(columns: "dict[str, pd.Series[Any]]", grid: Grid) -> pd.DataFrame:
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(grid.lines)), copy=False)
    frame.index = pd.Index(grid.lines, dtype=np.int64, name=grid.noun)
    return frame
