"""Columns of numbers: which decimal mark they use, and which cells are no numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Bools, Floats
from glmcred.data.reader.grid import MISSING_WORDS, Cells, Fault, Grid
from glmcred.data.reader.options import how_to_set
from glmcred.data.spelling import flags, matches
from glmcred.errors import DataError, quoted

# Leading zeros, a plus sign, 16 digits, 12E3, EUR5, 25- and (1) mark codes, which a number would not keep.
_CODE = r"^-?0[0-9]|^\+|^\(?[0-9]{1,2}[-)]$|^-?[0-9]{16,}(?:\.0*)?$|^[0-9]+[eE][0-9]|^\pL+[0-9]|[0-9]\pL+$|%"
_DURATION = r"^(?:-?[0-9]+ days?,? \+?)?[0-9]+:[0-9]{2}:[0-9.]+$"
_USUAL_MARK: dict[str | None, str] = {",": ".", ";": ","}
_MARK_NAMES = {".": "point", ",": "comma"}


def missing_words(cells: Cells) -> Bools:
    return flags(pc.is_in(pc.ascii_lower(cells.texts), pa.array(MISSING_WORDS, cells.texts.type)))


def own_mark(cells: Cells) -> str | None:
    """The decimal mark under which more of a column's cells are numbers."""
    by_point, by_comma = (~np.isnan(cells.numerals.under(mark)) for mark in ".,")
    if (by_point == by_comma).all():
        return None
    point, comma = cells.counts[by_point].sum(), cells.counts[by_comma].sum()
    return None if point == comma else "." if point > comma else ","


@dataclass(frozen=True)
class DecimalMarks:
    """Settles each column's decimal mark: by the option, by its own cells, or by the file's other columns."""

    grid: Grid
    option: str | None
    named: Mapping[str, Cells]
    """The columns known to hold numbers."""

    def of(self, cells: Cells) -> str | None:
        """None if the column's numbers differ with the mark, and nothing shows which is meant."""
        own, ambiguous = own_mark(cells), cells.numerals.ambiguous
        if self.option or not ambiguous.any():
            return self.option or own or "."
        doubtful = cells.texts.filter(ambiguous)
        if self.grid.delimiter == "," and own != "," and not matches(doubtful, ",").any():
            # In a plain CSV file 1.234 is a fraction, unless its numbers are seen to have decimal commas.
            return "." if own or "," not in _marks_shown(self.named.values()) else self.of_file(cells)
        if own is None:
            return self.of_file(cells)
        # One slip, such as 1,50, must not turn a whole column of thousands into fractions.
        decisive = cells.counts[cells.numerals.readable & np.isnan(cells.numerals.under(".,".replace(own, "")))].sum()
        weak = 20 * decisive < cells.counts[ambiguous].sum() and matches(doubtful, f"[{own}]").any()
        return None if weak and self.of_file(cells) != own else own

    def of_file(self, apart_from: Cells | None = None) -> str | None:
        shown = _marks_shown(cells for cells in self.named.values() if cells is not apart_from)
        if self.option or shown:
            return self.option or (min(shown) if len(shown) == 1 else None)
        numeric = [cells for cells in self.grid.columns if cells is not apart_from and cells.holds_numbers]
        shown = _marks_shown(cells for cells in numeric if (cells.numerals.readable | missing_words(cells)).all())
        # A column that nobody called numeric may hold codes such as 1.2, so it cannot overrule the delimiter.
        usual = _USUAL_MARK.get(self.grid.delimiter)
        return min(shown) if len(shown) == 1 and usual in (None, *shown) else None

    def doubt(self, column: str, cells: Cells) -> str:
        ambiguous = cells.numerals.ambiguous
        first = int(ambiguous.argmax())
        point, comma = cells.numerals.point[first], cells.numerals.comma[first]
        return (
            f"In '{self.grid.name}', the numbers in '{column}' are ambiguous: {quoted(cells.examples(ambiguous))}. "
            f"The first is {point:g} if the decimal mark is a point, and {comma:g} if it is a comma. "
            f'Set {how_to_set("decimal")} to "." or ",".'
        )


def _marks_shown(columns: Iterable[Cells]) -> set[str]:
    return {mark for mark in map(own_mark, columns) if mark}


def read_numbers(column: str, cells: Cells, marks: DecimalMarks) -> "tuple[pd.Series[Any], list[Fault]]":
    """A column that must hold numbers."""
    _refuse_durations(column, cells, marks.grid.name)
    mark, missing = marks.of(cells), missing_words(cells)
    if mark is None:
        raise DataError(marks.doubt(column, cells))
    if (truth := truth_values(cells)) is not None:
        return _series(cells, truth), []
    values, grid = cells.numerals.under(mark), marks.grid
    other_mark = np.isnan(values) & cells.numerals.readable
    foreign = _in_another_unit(cells) & ~np.isnan(values)
    faults = [
        *grid.fault(column, cells, ~cells.numerals.readable & ~missing, "text that is no number", "Correct them."),
        *grid.fault(
            column,
            cells,
            other_mark,
            f"a number that is not written with a decimal {_MARK_NAMES[mark]}",
            f"Write all numbers alike, or set {how_to_set('decimal')}.",
        ),
        *grid.fault(column, cells, foreign, "another currency or unit than the other rows", "Convert them."),
    ]
    return _series(cells, np.where(foreign, np.nan, values)), faults


def _refuse_durations(column: str, cells: Cells, file: str) -> None:
    """No unit can be assumed: the column may be an exposure in years or a waiting time in days."""
    durations = matches(cells.texts[:100], _DURATION)
    if 2 * durations.sum() > (~cells.empty[:100]).sum():
        raise DataError(
            f"In '{file}', '{column}' holds durations, such as '{cells.texts[int(durations.argmax())]}', not numbers. "
            "Store it as a number of years or days."
        )


def truth_values(cells: Cells) -> Floats | None:
    """1 and 0, if a column holds TRUE or FALSE, and otherwise only 1 and 0."""
    if len(cells.texts) > 20:
        return None
    meanings = {"true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0, "": np.nan}
    texts = pc.ascii_lower(cells.texts).to_pylist()
    if {"true", "false"}.isdisjoint(texts) or not set(texts) <= set(meanings):
        return None
    return np.array([meanings[text] for text in texts])


def usual_unit(cells: Cells) -> str:
    """The currency or per cent sign of most of the rows that have one, or ''."""
    marked = _has_unit(cells)
    if not marked.any():
        return ""
    units = cells.numerals.units.filter(marked).dictionary_encode()
    return str(units.dictionary[np.bincount(units.indices.to_numpy(), cells.counts[marked]).argmax()].as_py())


def _has_unit(cells: Cells) -> Bools:
    return flags(pc.not_equal(cells.numerals.units, "")) & cells.numerals.readable


def _in_another_unit(cells: Cells) -> Bools:
    return _has_unit(cells) & flags(pc.not_equal(cells.numerals.units, usual_unit(cells)))


def only_numbers(cells: Cells, words_for_missing: bool = False) -> bool:
    """Whether every cell is missing or a number that is no code."""
    if not cells.holds_numbers:
        return False
    if not (cells.numerals.readable | (missing_words(cells) if words_for_missing else cells.empty)).all():
        return False
    return not (matches(cells.texts, _CODE) & ~cells.stored).any() and not _in_another_unit(cells).any()


def lossless_numbers(cells: Cells, mark: str) -> "pd.Series[Any] | None":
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


def _series(cells: Cells, values: Floats) -> "pd.Series[Any]":
    whole = (values == np.floor(values)).all() and np.abs(values).max(initial=0) < 1e15
    return pd.Series((values.astype(np.int64) if whole else values)[cells.codes], copy=False)
