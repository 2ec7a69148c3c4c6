"""From a file to a frame, with all that is wrong with it."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmcred.data.reader.dates import Dates, orders_shown, read_dates
from glmcred.data.reader.delimited import read_delimited
from glmcred.data.reader.files import kind_of, read_bytes
from glmcred.data.reader.grid import Cells, Fault, Grid
from glmcred.data.reader.header import place_of, unique_names
from glmcred.data.reader.layout import only_data
from glmcred.data.reader.numbers import DecimalMarks, lossless_numbers, only_numbers, read_numbers, truth_values
from glmcred.data.reader.numerals import matches
from glmcred.data.reader.options import Options, how_to_set
from glmcred.data.reader.parquet import is_text, read_parquet
from glmcred.data.reader.texts import level_texts, note_on_spelling, read_text, text_series
from glmcred.data.reader.workbook import read_sheet
from glmcred.errors import DataError, ModelError

Names: TypeAlias = str | Iterable[str]
Location: TypeAlias = str | os.PathLike[str]

# A column that nobody named is taken for a factor, and its spelling checked, up to this many levels.
_MOST_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class Scan:
    frame: pd.DataFrame
    """Every row of data. Cells that are empty or faulty are missing."""
    faults: tuple[Fault, ...]
    notes: tuple[str, ...]
    """What was left out or guessed, for the user to be warned of."""
    _marks: DecimalMarks = field(repr=False)

    @cached_property
    def written(self) -> pd.DataFrame:
        """The same rows with all the file's columns, as they were written."""
        grid = self._marks.grid
        names = unique_names(grid.header)
        return _frame({name: cells.as_written() for name, cells in zip(names, grid.columns, strict=True)}, grid)

    @property
    def delimiter(self) -> str | None:
        return self._marks.grid.delimiter

    @property
    def decimal(self) -> str:
        """The mark for numbers that are to stand beside the written ones."""
        return self._marks.of_file() or "."

    def refuse_faults(self) -> None:
        if self.faults:
            raise DataError(_report(self._marks.grid.name, self.faults))


def _report(name: str, faults: Collection[Fault]) -> str:
    return f"In '{name}':" + ("\n" if len(faults) > 1 else " ") + "\n".join(map(str, faults))


def as_names(names: Names, argument: str) -> list[str]:
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not all(isinstance(name, str) for name in listed):
        raise ModelError(f"{argument} must be a column's name or a list of names, not {names!r}.")
    return listed


def column_names(
    path: Location, *, sheet: str | int | None = None, encoding: str | None = None, delimiter: str | None = None
) -> list[str]:
    return unique_names(_read_grid(path, (), Options(sheet, encoding, delimiter)).header)


def scan_table(
    path: Location,
    *,
    text: Names = (),
    levels: Names = (),
    numbers: Names = (),
    dates: Names = (),
    known: Mapping[str, Collection[str]] | None = None,
    only_named: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Scan:
    """`read_table`, but faulty rows and notes are handed back. What no removal of rows can mend is still raised.

    `levels` are `text`, except that numbers lose their locale and take the spelling of the column's `known` keys.
    A column named twice is read as the later of text, levels, numbers and dates.
    """
    options = Options(sheet, encoding, delimiter, decimal, day_first)
    asked = {"text": text, "levels": levels, "numbers": numbers, "dates": dates}
    kinds = {name: kind for kind, names in asked.items() for name in as_names(names, kind)}
    grid = _read_grid(path, kinds, options)
    places, problems = _places(kinds, grid)
    reader = _ColumnReader(grid, {name: grid.columns[place] for name, place in places.items()}, kinds, options)
    columns: dict[str, pd.Series[Any]] = {}
    for place, own_name in enumerate(unique_names(grid.header)):
        names = [name for name in places if places[name] == place]
        for name in names:
            try:
                columns[name] = reader.named(name, (known or {}).get(name, ()))
            except DataError as problem:
                problems.append(str(problem))
        if not (names or only_named or problems):
            columns[own_name] = reader.unnamed(own_name, grid.columns[place])
    if problems:
        raise DataError("\n".join(problems + [_report(grid.name, reader.faults)] * bool(reader.faults)))
    return Scan(_frame(columns, grid), tuple(reader.faults), tuple(reader.notes), reader.marks)


def _read_grid(location: Location, names: Collection[str], options: Options) -> Grid:
    if not isinstance(location, str | os.PathLike):
        raise ModelError(f"The path must be a text or a Path, not a {type(location).__name__}.")
    path = Path(os.path.expanduser(location))  # noqa: PTH111 (Path.expanduser raises on a name such as ~$book.xlsx)
    content = read_bytes(path)
    kind = kind_of(content, path.name)
    if kind == "workbook":
        grid = read_sheet(path, content, names, options)
    elif kind == "parquet":
        grid = read_parquet(content, path.name)
    else:
        grid = read_delimited(content, path.name, names, options)
    return only_data(grid, options.decimal)


def _places(names: Collection[str], grid: Grid) -> tuple[dict[str, int], list[str]]:
    """Each name's column, and what stands in the way of the others."""
    places, problems = {}, []
    for name in names:
        try:
            places[name] = place_of(name, grid.header, grid.name)
        except DataError as problem:
            problems.append(str(problem))
    if problems and len(grid.header) == 1 and grid.delimiter:
        problems.append(f"The file was read as one column. If it has more, set {how_to_set('delimiter')}.")
    # A wrong header or encoding may be why a name is not found.
    return places, problems + grid.notes if problems else []


def _frame(columns: "dict[str, pd.Series[Any]]", grid: Grid) -> pd.DataFrame:
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(grid.lines)), copy=False)
    frame.index = pd.Index(grid.lines, dtype=np.int64, name=grid.noun)
    return frame


class _ColumnReader:
    """Reads a file's columns one by one, and gathers their faults and notes."""

    def __init__(self, grid: Grid, cells: Mapping[str, Cells], kinds: Mapping[str, str], options: Options) -> None:
        self.grid, self.cells, self.kinds, self.day_first = grid, cells, kinds, options.day_first
        numbers = {name: cells[name] for name in cells if kinds[name] == "numbers"}
        self.marks = DecimalMarks(grid, options.decimal, numbers)
        self.dates = {name: Dates(cells[name]) for name in cells if kinds[name] == "dates"}
        self.faults, self.notes = list(grid.faults), list(grid.notes)

    def named(self, name: str, known: Collection[str]) -> "pd.Series[Any]":
        cells, kind = self.cells[name], self.kinds[name]
        if kind == "numbers":
            series, faults = read_numbers(name, cells, self.marks)
        elif kind == "dates":
            shown = orders_shown(self.dates.values())
            series, faults = read_dates(name, self.dates[name], self.grid, self.day_first, shown)
        else:
            texts = level_texts(name, cells, self.marks, known) if kind == "levels" else cells.texts
            series, faults = read_text(name, cells, self.grid, texts)
            self.notes += note_on_spelling(name, texts, self.grid.name)
        self.faults += faults
        return series

    def unnamed(self, name: str, cells: Cells) -> "pd.Series[Any]":
        """Numbers, dates or truth values where nothing is lost by it; else text."""
        if self.grid.noun == "row":
            converted = None if is_text(cells.original.type) else cells.as_written()
        else:
            converted = self._converted(name, cells)
        if converted is not None:
            return converted
        if len(cells.texts) <= _MOST_LEVELS:
            self.notes += note_on_spelling(name, cells.texts, self.grid.name)
        return text_series(cells)

    def _converted(self, name: str, cells: Cells) -> "pd.Series[Any] | None":
        if only_numbers(cells):
            if mark := self.marks.of(cells):
                return lossless_numbers(cells, mark)
            self.notes.append(f"{self.marks.doubt(name, cells)} Until then the column is text.")
        elif (truth := truth_values(cells)) is not None and not cells.empty.any():
            return pd.Series(truth.astype(bool)[cells.codes])
        elif cells.stored.any() and ((cells.stored & matches(cells.texts, "^[0-9]{4}-")) | cells.empty).all():
            return pd.Series(Dates(cells).day_first[cells.codes])
        return None
