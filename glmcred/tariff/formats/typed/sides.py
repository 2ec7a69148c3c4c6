"""The columns that hold a factor's levels: one of levels or ranges, or those of the ranges' ends.

A heading is a column's name, and stays whole, unless it plainly heads an end: 'age from', or 'min_age' beside
'max_age'.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from glmcred.data.reader.header import folded
from glmcred.errors import warn
from glmcred.tariff.formats.typed import ranges, words
from glmcred.tariff.formats.typed.cells import IN_DOUBT, Typed, TypedSheet
from glmcred.tariff.formats.typed.contents import Label
from glmcred.tariff.formats.typed.words import is_word

_LOWER = f"{words.FROM}|{words.LOWEST}|{words.START}"
_UPPER = f"{words.TO}|{words.HIGHEST}|{words.END}"
_END = rf"\(?(?P<word>(?:lower|upper)[ _]bound|up[ _]to|från|à|{_LOWER}|{_UPPER})\.?\)?"
_BOUNDS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (rf"(?P<factor>){_END}", rf"(?P<factor>.+?)[\s_]+{_END}", rf"{_END}[\s_]+(?P<factor>.+)")
]


class HeadedColumn(NamedTuple):
    """A heading, and the first cells below it that hold something."""

    heading: Typed
    sample: list[Typed]

    @property
    def number(self) -> int:
        return self.heading.cell.column

    @property
    def holds_figures(self) -> bool:
        return 2 * sum(each.is_figure for each in self.sample) >= len(self.sample) > 0

    @property
    def holds_whole_numbers(self) -> bool:
        return all(re.fullmatch("-?[0-9]+", each.text) for each in self.sample if each.is_figure)


class Side(NamedTuple):
    """The numbers of the columns that hold one factor's levels, or the ends of its ranges."""

    name: Typed
    level: int | None = None
    lower: int | None = None
    upper: int | None = None

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.level, self.lower, self.upper) if column is not None]

    def label(self, sheet: TypedSheet, row: int) -> Label:
        nothing = Typed(self.name.cell._replace(row=row))
        level, lower, upper = (nothing if column is None else sheet.at(row, column) for column in self[1:])
        if not (lower.text or upper.text):
            return Label(level)
        if self.upper is None:
            return Label(lower, is_start=True)
        is_whole_range = lower.text and not upper.text and not _is_one_number(lower)
        return Label(lower) if is_whole_range else Label(lower, upper)


class _Bound(NamedTuple):
    """A heading such as 'age from', taken apart."""

    factor: str
    word: str
    word_is_first: bool

    @property
    def is_lower(self) -> bool:
        return is_word(self.word, _LOWER)


def sides_of(columns: Sequence[HeadedColumn], shares_columns: bool) -> list[Side]:
    """The factors' columns. With `shares_columns`, one row may use the column of levels and the next those of ends."""
    sides: list[Side] = []
    for column in columns:
        bound = _bound(column) if is_bound(column, columns) else None
        if bound is None:
            is_second_name = shares_columns and sides and sides[-1].level is not None
            if not is_second_name or column.heading.text.endswith(("2", "3")):
                sides.append(Side(column.heading, level=column.number))
            continue
        _warn_if_it_may_be_a_name(column, bound, columns)
        end = "lower" if bound.is_lower else "upper"
        joins = sides and getattr(sides[-1], end) is None and (shares_columns or sides[-1].level is None)
        if not joins:
            sides.append(Side(column.heading._replace(text="")))
        side = sides[-1]._replace(lower=column.number) if bound.is_lower else sides[-1]._replace(upper=column.number)
        sides[-1] = side._replace(name=side.name._replace(text=side.name.text or bound.factor))
    return sides


def is_bound(column: HeadedColumn, columns: Sequence[HeadedColumn]) -> bool:
    """Whether a column holds the lower or upper ends of ranges. `columns` are those around it."""
    bound = _bound(column)
    if bound is None:
        return False
    if not bound.factor or _has_other_end(bound, columns):
        return True
    if is_word(bound.word, words.FROM):
        return True
    # "min_driver_age" is written as a column's name, and "Min age" as words.
    is_a_name = bound.word_is_first and "_" in column.heading.text
    return is_word(bound.word, words.LOWEST) and not is_a_name


def _bound(column: HeadedColumn) -> _Bound | None:
    """The heading as that of an end, if its words allow that and single numbers stand below it."""
    for pattern in _BOUNDS:
        found = pattern.fullmatch(column.heading.text[:200])
        if found is None:
            continue
        numbers = sum(map(_is_one_number, column.sample))
        is_plain_end = not found["factor"] and not is_word(found["word"], f"{words.START}|{words.END}")
        if is_plain_end or 2 * numbers >= len(column.sample) > 0:
            return _Bound(found["factor"], found["word"], pattern is _BOUNDS[-1])
    return None


def _has_other_end(bound: _Bound, columns: Sequence[HeadedColumn]) -> bool:
    others = filter(None, map(_bound, columns))
    return any(each.is_lower != bound.is_lower and folded(each.factor) in ("", folded(bound.factor)) for each in others)


def _warn_if_it_may_be_a_name(column: HeadedColumn, bound: _Bound, columns: Sequence[HeadedColumn]) -> None:
    if bound.factor and is_word(bound.word, words.LOWEST) and not _has_other_end(bound, columns):
        warn(
            f"In {column.heading.cell}: '{column.heading.text}' is taken to give where the bands of '{bound.factor}' "
            "start, and not to name a column of its own.",
            f"If that is right, head it '{bound.factor} from'. If not, write the column's whole name before 'from'.",
            kind=IN_DOUBT,
        )


def _is_one_number(typed: Typed) -> bool:
    written = ranges.parse(typed.text)
    return typed.is_number or (written is not None and written.is_single)
