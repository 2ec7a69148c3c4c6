"""Columns of numbers: which decimal mark they use, and which cells are no numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Bools, Floats
from glmcred.data.reader.grid import MISSING_WORDS, ColumnCells, Fault, Grid
from glmcred.data.reader.options import how_to_set
from glmcred.data.spelling import flags, matches
from glmcred.errors import DataError, quoted
from glmcred.findings import Finding

# Leading zeros, a plus sign, 16 digits, 12E3, EUR5, 25- and (1) mark codes, which a number would not keep.
_CODE = r"^-?0[0-9]|^\+|^\(?[0-9]{1,2}[-)]$|^-?[0-9]{16,}(?:\.0*)?$|^[0-9]+[eE][0-9]|^\pL+[0-9]|[0-9]\pL+$|%"
_DURATION = r"^(?:-?[0-9]+ days?,? \+?)?[0-9]+:[0-9]{2}:[0-9.]+$"
_USUAL_MARK: dict[str | None, str] = {",": ".", ";": ","}
_MARK_NAMES = {".": "point", ",": "comma"}


def missing_words(cells: ColumnCells) -> Bools:
    return flags(pc.is_in(pc.ascii_lower(cells.texts), pa.array(MISSING_WORDS, cells.texts.type)))


def own_mark(cells: ColumnCells) -> str | None:
    """The decimal mark under which more of a column's cells are numbers."""
    by_point = ~np.isnan(cells.numerals.point)
    by_comma = ~np.isnan(cells.numerals.comma)
    if (by_point == by_comma).all():
        return None
    lead_of_point = cells.counts[by_point].sum() - cells.counts[by_comma].sum()
    if lead_of_point == 0:
        return None
    return "." if lead_of_point > 0 else ","


@dataclass(frozen=True)
class DecimalMarks:
    """Settles each column's decimal mark: by the option, by its own cells, or by the file's other columns."""

    grid: Grid
    option: str | None
    named: Mapping[str, ColumnCells]
    """The columns known to hold numbers."""

    def of(self, cells: ColumnCells) -> str | None:
        """A column's mark; None if its numbers differ with the mark, and nothing shows which is meant."""
        own = own_mark(cells)
        ambiguous = cells.numerals.ambiguous
        if self.option or not ambiguous.any():
            return self.option or own or "."
        ambiguous_texts = cells.texts.filter(ambiguous)
        if self.grid.delimiter == "," and own != "," and not matches(ambiguous_texts, ",").any():
            # In a plain CSV file 1.234 is a fraction, unless its numbers are seen to have decimal commas.
            return "." if own or "," not in _marks_shown(self.named.values()) else self.of_file(cells)
        if own is None:
            return self.of_file(cells)
        # One slip, such as 1,50, must not turn a whole column of thousands into fractions.
        other = "," if own == "." else "."
        decisive_rows = cells.counts[cells.numerals.readable & np.isnan(cells.numerals.under(other))].sum()
        is_weak = 20 * decisive_rows < cells.counts[ambiguous].sum() and matches(ambiguous_texts, f"[{own}]").any()
        return None if is_weak and self.of_file(cells) != own else own

    def of_file(self, apart_from: ColumnCells | None = None) -> str | None:
        """The one mark that the file's columns show, or None."""
        if self.option:
            return self.option
        shown = _marks_shown(cells for cells in self.named.values() if cells is not apart_from)
        if shown:
            return min(shown) if len(shown) == 1 else None
        numeric = [cells for cells in self.grid.columns if cells is not apart_from and cells.holds_numbers]
        shown = _marks_shown(cells for cells in numeric if (cells.numerals.readable | missing_words(cells)).all())
        # A column that nobody called numeric may hold codes such as 1.2, so it cannot overrule the delimiter.
        usual = _USUAL_MARK.get(self.grid.delimiter)
        return min(shown) if len(shown) == 1 and usual in (None, *shown) else None

    def ambiguity(self, column: str, cells: ColumnCells) -> Finding:
        """The finding on a column whose mark cannot be told."""
        numerals = cells.numerals
        first = int(numerals.ambiguous.argmax())
        examples = quoted(cells.examples(numerals.ambiguous))
        return Finding(
            f"In '{self.grid.name}', the numbers in '{column}' are ambiguous: {examples}. "
            f"The first is {numerals.point[first]:g} if the decimal mark is a point, "
            f"and {numerals.comma[first]:g} if it is a comma.",
            f'Set {how_to_set("decimal")} to "." or ",".',
            "ambiguous numbers",
            column,
        )


def _marks_shown(columns: Iterable[ColumnCells]) -> set[str]:
    return {mark for mark in map(own_mark, columns) if mark}


def read_numbers(column: str, cells: ColumnCells, marks: DecimalMarks) -> "tuple[pd.Series[Any], list[Fault]]":
    """A column that must hold numbers."""
    _refuse_durations(column, cells, marks.grid.name)
    mark = marks.of(cells)
    if mark is None:
        raise DataError.of([marks.ambiguity(column, cells)])
    truth = truth_values(cells)
    if truth is not None:
        return _series(cells, truth), []
    values = cells.numerals.under(mark)
    fault = partial(marks.grid.fault, column, cells)
    unreadable = ~cells.numerals.readable & ~missing_words(cells)
    faults = fault(unreadable, "text that is no number", "Correct them.", "not a number")
    faults += fault(
        np.isnan(values) & cells.numerals.readable,
        f"a number that is not written with a decimal {_MARK_NAMES[mark]}",
        f"Write all numbers alike, or set {how_to_set('decimal')}.",
        "other decimal mark",
    )
    foreign = _in_another_unit(cells) & ~np.isnan(values)
    faults += fault(foreign, "another currency or unit than the other rows", "Convert them.", "other unit")
    return _series(cells, np.where(foreign, np.nan, values)), faults


def _refuse_durations(column: str, cells: ColumnCells, file: str) -> None:
    """Refuse a column of durations. No unit can be assumed: an exposure is in years, a waiting time in days."""
    durations = matches(cells.texts[:100], _DURATION)
    if 2 * durations.sum() > (~cells.empty[:100]).sum():
        raise DataError(
            f"In '{file}', '{column}' holds durations, such as '{cells.texts[int(durations.argmax())]}', not numbers.",
            "Store it as a number of years or days.",
            kind="dates for numbers",
            column=column,
        )


def truth_values(cells: ColumnCells) -> Floats | None:
    """1 and 0, if a column holds TRUE or FALSE, and otherwise only 1 and 0."""
    if len(cells.texts) > 20:
        return None
    meanings = {"true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0, "": np.nan}
    texts = pc.ascii_lower(cells.texts).to_pylist()
    if {"true", "false"}.isdisjoint(texts) or not set(texts) <= set(meanings):
        return None
    return np.array([meanings[text] for text in texts])


def usual_unit(cells: ColumnCells) -> str:
    """The currency or per cent sign of most of the rows that have one, or ''."""
    marked = _has_unit(cells)
    if not marked.any():
        return ""
    units = cells.numerals.units.filter(marked).dictionary_encode()
    return str(units.dictionary[np.bincount(units.indices.to_numpy(), cells.counts[marked]).argmax()].as_py())


def _has_unit(cells: ColumnCells) -> Bools:
    return flags(pc.not_equal(cells.numerals.units, "")) & cells.numerals.readable


def _in_another_unit(cells: ColumnCells) -> Bools:
    return _has_unit(cells) & flags(pc.not_equal(cells.numerals.units, usual_unit(cells)))


def only_numbers(cells: ColumnCells, words_for_missing: bool = False) -> bool:
    """Whether every cell is missing or a number that is no code."""
    if not cells.holds_numbers:
        return False
    if not (cells.numerals.readable | (missing_words(cells) if words_for_missing else cells.empty)).all():
        return False
    return not (matches(cells.texts, _CODE) & ~cells.stored).any() and not _in_another_unit(cells).any()


def lossless_numbers(cells: ColumnCells, mark: str) -> "pd.Series[Any] | None":
    """A column of `only_numbers`, unless that would make one value of two, as of 1.1 and 1.10."""
    values = cells.numerals.under(mark)
    if (np.isnan(values) & cells.numerals.readable).any():
        return None
    fractions = (values > np.floor(values)) & ~cells.stored
    if len(pd.unique(np.abs(values[fractions]))) < fractions.sum():
        digits = pc.replace_substring_regex(cells.texts.filter(fractions), "[^0-9]", "").to_pylist()
        if len(set(zip(values[fractions].tolist(), digits, strict=True))) > len(pd.unique(values[fractions])):
            return None
    return _series(cells, values)


def _series(cells: ColumnCells, values: Floats) -> "pd.Series[Any]":
    """Each row's number, from the `values` of the column's texts: as integers, if all are whole."""
    whole = (values == np.floor(values)).all() and np.abs(values).max(initial=0) < 1e15
    return pd.Series((values.astype(np.int64) if whole else values)[cells.codes], copy=False)
