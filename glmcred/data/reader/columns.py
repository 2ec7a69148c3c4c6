"""Each of a file's columns as the text, levels, numbers or dates that were asked for."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.data.reader.dates import Dates, orders_shown, read_dates
from glmcred.data.reader.grid import ColumnCells, Grid
from glmcred.data.reader.numbers import (
    DecimalMarks,
    lossless_numbers,
    only_numbers,
    read_numbers,
    truth_values,
    usual_unit,
)
from glmcred.data.reader.options import Options
from glmcred.data.reader.parquet import is_text
from glmcred.data.reader.texts import (
    level_texts,
    note_on_missing_words,
    note_on_spelling,
    notes_on_converted,
    read_text,
    text_series,
)
from glmcred.data.spelling import matches
from glmcred.findings import Finding

# A column that nobody named is taken for a factor, and its spelling checked, up to this many levels.
_MOST_LEVELS = 1000


class ColumnReader:
    """Reads a file's columns one by one, and gathers their faults and notes."""

    def __init__(
        self, grid: Grid, cells: Mapping[str, ColumnCells], kinds: Mapping[str, str], options: Options, categories: bool
    ) -> None:
        self.grid = grid
        self.cells = cells
        self.day_first = options.day_first
        self.categories = categories
        self.kinds = {name: _kind_to_read(kinds[name], cells[name]) for name in cells}
        numbers = {name: cells[name] for name in cells if self.kinds[name] == "numbers"}
        self.marks = DecimalMarks(grid, options.decimal, numbers)
        self.units = {name: usual_unit(own) for name, own in numbers.items()}
        self.dates = {name: Dates(cells[name], grid.day_zero) for name in cells if kinds[name] == "dates"}
        self.faults = list(grid.faults)
        self.notes: list[Finding] = list(grid.notes)

    def named(self, name: str, known: Collection[str]) -> "pd.Series[Any]":
        """A column that was asked for, read as its kind. `known` holds the levels that a tariff has for it."""
        cells = self.cells[name]
        kind = self.kinds[name]
        if kind == "numbers":
            series, faults = read_numbers(name, cells, self.marks)
        elif kind == "dates":
            shown = orders_shown(self.dates.values())
            series, faults, notes = read_dates(name, self.dates[name], self.grid, self.day_first, shown)
            self.notes += notes
        else:
            texts = level_texts(name, cells, self.marks, known) if kind == "levels" else cells.texts
            series, faults = read_text(name, cells, self.grid, texts, self.categories)
            self.notes += note_on_spelling(name, texts, self.grid.name)
            self.notes += note_on_missing_words(name, cells, self.grid.name, known, is_level=kind == "levels")
            self.notes += notes_on_converted(name, cells, self.grid.name)
        self.faults += faults
        return series

    def unnamed(self, name: str, cells: ColumnCells) -> "pd.Series[Any]":
        """A column that was not asked for: numbers, dates or truth values where nothing is lost by it, else text."""
        if self.grid.noun == "row":
            converted = None if is_text(cells.original.type) else cells.as_written()
        else:
            converted = self.converted(cells)
            if converted is None and only_numbers(cells) and not self.marks.of(cells):
                ambiguity = self.marks.ambiguity(name, cells)
                self.notes.append(replace(ambiguity, remedy=f"{ambiguity.remedy} Until then the column is text."))
        if converted is not None:
            return converted
        if len(cells.texts) <= _MOST_LEVELS:
            self.notes += note_on_spelling(name, cells.texts, self.grid.name)
            self.notes += note_on_missing_words(name, cells, self.grid.name)
            self.notes += notes_on_converted(name, cells, self.grid.name)
        return text_series(cells, categories=self.categories)

    def converted(self, cells: ColumnCells, *, words_for_missing: bool = False) -> "pd.Series[Any] | None":
        """The cells as numbers, truth values or dates, if all are of that one kind; else None."""
        if only_numbers(cells, words_for_missing):
            mark = self.marks.of(cells)
            return lossless_numbers(cells, mark) if mark else None
        truth = truth_values(cells)
        if truth is not None and not cells.empty.any():
            return pd.Series(truth.astype(np.bool_)[cells.codes], copy=False)
        if cells.stored.any() and ((cells.stored & matches(cells.texts, "^[0-9]{4}-")) | cells.empty).all():
            return pd.Series(Dates(cells).day_first[cells.codes], copy=False)
        return None


def _kind_to_read(kind: str, cells: ColumnCells) -> str:
    """The kind that was asked for. "either" gives way to "numbers" or "levels", by what the cells hold."""
    if kind != "either":
        return kind
    return "numbers" if only_numbers(cells, words_for_missing=True) else "levels"
