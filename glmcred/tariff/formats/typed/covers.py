"""Which headings are covers: those that have base rates."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import takewhile

from glmcred.data.reader.header import folded
from glmcred.errors import quoted
from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.cells import Typed, TypedSheet
from glmcred.tariff.formats.typed.words import has_word, is_word

_FIGURE_WORD = (
    f"{words.RELATIVITY}|{words.MULTIPLIER}|{words.COEFFICIENT}|{words.RATE}|{words.VALUE}|base|premium|amount"
)
_CORNER = f"{words.FACTOR}|{words.COVER}|{words.LEVEL}|{words.ITEM}|"
_FARTHEST = 1000
"""Headings are looked for this many rows above a base rate."""


class CoverNames:
    """The covers of a manual, and the one that a heading or a title speaks of."""

    def __init__(self, sheets: Sequence[TypedSheet]) -> None:
        self._names: dict[str, str] = {}
        self._headings = Counter(_key(typed.text) for sheet in sheets for typed in _texts_over_figures(sheet))
        for sheet in sheets:
            for typed in sheet.cells.values():
                if not typed.is_figure and is_word(typed.text, f"{words.BASE_RATE}|{words.BASE}"):
                    for heading in self._beside(sheet, typed) or _below(sheet, typed):
                        self._names.setdefault(_key(heading.text), _name(heading.text))

    def __bool__(self) -> bool:
        return bool(self._names)

    def headed(self, heading: str) -> str:
        """The cover of a column headed 'Theft', 'theft_factor' or 'Rate (theft)'; '' if it is none's."""
        return self._names.get(_key(heading), "") if self._names else ""

    def named_in(self, title: str, factors: Sequence[str]) -> str:
        """The one cover that a table's title names, apart from its factors' names; else ''."""
        rest = f" {' '.join(words.words_of(title))} "
        for factor in factors:
            rest = rest.replace(f" {' '.join(words.words_of(factor))} ", " ")
        named = [name for name in self._names.values() if f" {' '.join(words.words_of(name))} " in rest]
        return named[0] if len(named) == 1 else ""

    def without_cover(self, title: str) -> str:
        """'area (theft)' and 'Theft: area' without the cover."""
        for pattern in (r"(?P<rest>.+?)\s*\((?P<cover>[^()]+)\)", r"(?P<cover>[^:]+?)\s*(?::| - )\s*(?P<rest>.+)"):
            found = re.fullmatch(pattern, title[:200])
            if found and self.headed(found["cover"]):
                return found["rest"]
        return title

    def _beside(self, sheet: TypedSheet, label: Typed) -> list[Typed]:
        """The headings above the base rates in the label's row, if they are covers."""
        headings = self._headings_over_figures(sheet, label)
        headings = [each for each in headings if not is_left_aside(sheet, each) or sheet.is_hidden(each)]
        if not headings or not all(map(_may_be_cover, headings)):
            return []
        if not self._are_covers(sheet, label, headings):
            return []
        if len(headings) > 1:
            _refuse_unless_summed(headings)
        return headings

    def _headings_over_figures(self, sheet: TypedSheet, label: Typed) -> list[Typed]:
        """The headings of the run of figures that follows a label in its row."""
        _, row, column = label.cell
        start = next((at for at in range(column + 1, column + 6) if sheet.at(row, at).is_figure), None)
        top = None if start is None else _heading_row(sheet, row, start)
        if start is None or top is None:
            return []
        while start > column + 1 and self._has_base_rate(sheet, sheet.at(top, start - 1), row):
            start -= 1
        return list(takewhile(lambda heading: self._has_base_rate(sheet, heading, row), sheet.run(top, start)))

    def _are_covers(self, sheet: TypedSheet, label: Typed, headings: Sequence[Typed]) -> bool:
        """Whether the headings are covers, and not the levels of one factor above their premiums."""
        _, row, column = label.cell
        _, top, start = headings[0].cell
        corner = sheet.at(top, column).text
        if not is_word(label.text, words.BASE_RATE) and not is_word(corner, words.FACTOR):
            return False  # "Base" may be a level of a grid.
        head_other_tables = any(self._headings[_key(each.text)] > 1 for each in headings)
        if len(headings) == 1:
            return head_other_tables
        has_more_rows = top < row - 1 or sheet.at(row + 1, start).is_figure
        return is_word(corner, _CORNER) or head_other_tables or has_more_rows

    def _has_base_rate(self, sheet: TypedSheet, heading: Typed, row: int) -> bool:
        """Whether a figure stands below the heading in this row, or a slip where it heads figures elsewhere."""
        typed = sheet.at(row, heading.cell.column)
        is_slip = bool(typed.text and _name(heading.text)) and self._headings[_key(heading.text)] > 0
        return typed.is_figure or is_slip or re.fullmatch(r"[0-9][^ ]*", typed.text) is not None


def is_left_aside(sheet: TypedSheet, heading: Typed) -> bool:
    """Whether a column of figures is plainly not meant to enter the rates."""
    return heading.text.startswith("#") or sheet.is_hidden(heading) or is_word(heading.text, words.STATISTIC)


def _below(sheet: TypedSheet, label: Typed) -> list[Typed]:
    """The covers of a list that is headed 'Cover' and 'Base rate'."""
    _, row, column = label.cell
    if not is_word(sheet.at(row, column - 1).text, words.COVER):
        return []
    names: list[Typed] = []
    while sheet.at(row + len(names) + 1, column).is_figure:
        names.append(sheet.at(row + len(names) + 1, column - 1))
    return [each for each in names if _name(each.text) and not is_word(each.text, words.TOTAL)]


def _heading_row(sheet: TypedSheet, row: int, column: int) -> int | None:
    """The nearest row above that has words in this column."""
    for above in range(row - 1, max(row - _FARTHEST, -1), -1):
        typed = sheet.at(above, column)
        if not typed.is_figure and words.words_of(typed.text):
            return above
    return None


def _texts_over_figures(sheet: TypedSheet) -> Iterator[Typed]:
    for (row, column), typed in sheet.cells.items():
        if not typed.is_figure and any(sheet.at(row + step, column).is_figure for step in (1, 2)):
            yield typed


def _may_be_cover(heading: Typed) -> bool:
    return not heading.is_figure and bool(_name(heading.text)) and not has_word(heading.text, words.VERSION)


def _refuse_unless_summed(headings: Sequence[Typed]) -> None:
    if any(is_word(_name(each.text), words.NO_COVER) for each in headings):
        raise headings[1].cell.fault(
            f"{quoted([each.text for each in headings])} each have a base rate. As covers, they would be added up. If "
            "that is meant, name them as covers. If they are alternatives, keep one; if they multiply, give their "
            "product."
        )


def _name(heading: str) -> str:
    """A heading without the words that only say that figures follow: 'Rate (theft)' is the cover 'theft'."""
    pieces = re.split(r"([\s_()\[\]:]+)", heading[:200])
    kept = ["" if is_word(piece, _FIGURE_WORD) else piece for piece in pieces]
    name = re.sub(r"[(\[](?:%|[€£$]|EUR|USD|GBP|CHF)[)\]]", "", "".join(kept)).strip(" _:-\n")
    bracketed = re.fullmatch(r"[(\[]([^()]*)[)\]]", name)
    name = bracketed[1] if bracketed else name
    return name if words.words_of(name) else ""


def _key(heading: str) -> str:
    return folded(_name(heading))
