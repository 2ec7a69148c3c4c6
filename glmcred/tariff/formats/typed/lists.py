"""The rows of a list: one level a row, under a row of headings."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

from glmcred.errors import quoted
from glmcred.tariff.core.tables import MOST_AXES
from glmcred.tariff.formats.typed import ranges, words
from glmcred.tariff.formats.typed.accounting import CellAccount
from glmcred.tariff.formats.typed.cells import IN_DOUBT, Typed
from glmcred.tariff.formats.typed.contents import Caption, Label, SingleFigure, TypedEntry, pair_of
from glmcred.tariff.formats.typed.covers import CoverNames, is_left_aside
from glmcred.tariff.formats.typed.headings import HOW_TO_PICK, Headings
from glmcred.tariff.formats.typed.single_figures import SINGLE_FIGURE
from glmcred.tariff.formats.typed.words import ends_in, is_word


class _ListRow(NamedTuple):
    number: int
    filled: list[Typed]
    """The cells that hold something."""
    names: list[str]
    """The factors that the row names itself."""
    labels: list[Label]
    figures: list[Typed]
    follows_gap: bool

    @property
    def first_text(self) -> str:
        """What says whose figure the row holds: its factor, or else its level, or else its first cell."""
        return next(filter(None, [*self.names[:1], *(label.typed.text for label in self.labels)]), self.filled[0].text)

    @property
    def is_title(self) -> bool:
        """Whether it is a title or a note: one cell, apart from the rows above or in the column of factors."""
        return len(self.filled) == 1 and (self.follows_gap or self.names[:1] == [self.filled[0].text])


class ListReader:
    """Reads one list into the contents of the `account`. `title` is the text above it, or the name of its sheet."""

    def __init__(self, account: CellAccount, covers: CoverNames, headings: Headings, title: str) -> None:
        self.account = account
        self.sheet = account.sheet
        self.covers = covers
        self.headings = headings
        self.title = title
        self.unit = ""
        self.is_in_groups = False
        """Whether the first levels have a title too, so that titles head groups of one factor's levels."""
        self.entries: list[TypedEntry] = []
        # A name, an outer level or a cover may be typed only where it changes, as in merged cells.
        self.factors = [""] * len(headings.factors)
        self.outer_labels: list[Label] = []
        self.cover = ""

    def read(self, starts_table: Callable[[Typed, bool], bool]) -> None:
        """`starts_table` says whether a cell, which may follow an empty row, begins another table."""
        self.account.use(self.sheet.at(self.headings.row, column) for column in self.headings.span)
        rows = self._rows(starts_table)
        self._drop_descriptions(rows)
        rows = [self._row(row.number, row.follows_gap) for row in rows]
        for place, row in enumerate(rows):
            if place == 0 and self._is_unit(row):
                self.unit = row.filled[0].text
            elif row.is_title:
                self._read_title(row, rows[place + 1 : place + 2])
                continue
            elif self._is_single_figure(row, rows[place + 1 :]):
                self._read_single_figure(row)
            elif not self._is_total(row):
                self._read_entries(row)
                self._warn_if_it_may_be_no_level(row, rows[max(place - 2, 0) : place])
            self.account.use(each for each in row.filled if not self._is_in_other_column(each))
        self._pass_over_other_columns([row for row in rows if not row.is_title])
        self.account.contents.entries += self.entries

    def _rows(self, starts_table: Callable[[Typed, bool], bool]) -> list[_ListRow]:
        """The rows that hold something, down to the start of another table."""
        rows: list[_ListRow] = []
        last_with_figure = self.headings.row
        for number in self.sheet.rows[bisect_right(self.sheet.rows, self.headings.row) :]:
            row = self._row(number, follows_gap=number > last_with_figure + 1)
            if not row.filled:
                continue
            if starts_table(row.filled[0], row.follows_gap):
                break
            rows.append(row)
            if not row.is_title:
                last_with_figure = number
        return rows

    def _row(self, number: int, follows_gap: bool) -> _ListRow:
        cells = (self.sheet.at(number, column) for column in self.headings.span)
        return _ListRow(
            number,
            [each for each in cells if each.text],
            [self._below(heading, number).text for heading in self.headings.factors],
            [side.label(self.sheet, number) for side in self.headings.sides],
            [self._below(heading, number) for heading in self.headings.figures],
            follows_gap,
        )

    def _below(self, heading: Typed, row: int) -> Typed:
        return self.sheet.at(row, heading.cell.column)

    def _drop_descriptions(self, rows: Sequence[_ListRow]) -> None:
        """Where one column of levels tells all rows apart, the others describe it, and make no table of pairs."""
        sides = self.headings.sides
        complete = [row.labels for row in rows if all(row.labels)]
        if not self.headings.factors and len(sides) > 1 and complete:
            counts = [len({labels[side].text for labels in complete}) for side in range(len(sides))]
            if max(counts) == len(complete) and sorted(counts)[-2] > 1:
                kept = sides[counts.index(len(complete))]
                dropped = [
                    self.sheet.at(self.headings.row, at) for side in sides if side != kept for at in side.columns
                ]
                self.account.warn(
                    dropped,
                    f"the table rates by '{kept.name.text}' alone, and {quoted([each.text for each in dropped])} is "
                    "taken to describe it.",
                    "If so, head that column 'Description'. A table of two factors needs a row for each pair.",
                    IN_DOUBT,
                )
                self.headings = self.headings._replace(sides=[kept], others=[*self.headings.others, *dropped])
        if len(self.headings.sides) > MOST_AXES:
            names = quoted([side.name.text for side in sides])
            raise sides[-1].name.cell.fault(
                f"a table has at most {MOST_AXES} factors, and this has the columns {names}. Remove some."
            )

    def _is_unit(self, row: _ListRow) -> bool:
        """Whether a row only gives the figures' unit, right under their heading."""
        return not row.follows_gap and all(each in row.figures and not each.is_figure for each in row.filled)

    def _is_total(self, row: _ListRow) -> bool:
        return bool(row.names) and not any(row.labels) and is_word(row.first_text, words.TOTAL)

    def _is_in_other_column(self, typed: Typed) -> bool:
        return any(typed.cell.column == heading.cell.column for heading in self.headings.others)

    def _read_title(self, row: _ListRow, following: Sequence[_ListRow]) -> None:
        """A title names the factor of the rows below it. Any other text stays unused, as a note."""
        title = row.filled[0]
        below = [each for each in following if each.number <= row.number + 2 and not each.is_title]
        heads_rows = any(not is_word(each.first_text, SINGLE_FIGURE) for each in below)
        if title.is_figure or (row.names and not row.names[0]):
            return
        if row.names:
            self.factors[0] = title.text
            if heads_rows and not following[0].names[0]:
                self.account.use([title])
        elif heads_rows and not (self.entries or self.title or self.headings.sides[0].name.text):
            self.title = title.text.rstrip(": ")
        elif heads_rows and not self.entries:
            self.is_in_groups = True
        elif heads_rows and self._names_another_factor(title.text):
            self.title = title.text.rstrip(": ")
            self.factors = [self.covers.without_cover(self.title)]
            self.outer_labels = []
            self.account.use([title])

    def _names_another_factor(self, title: str) -> bool:
        """Whether a title is written as the list's own name is. Otherwise it heads a group of the same levels."""
        is_alike = title[0].isupper() == self.factors[0][0].isupper() and len(title.split()) <= 3
        return len(self.factors) == 1 and is_alike and not self.is_in_groups

    def _is_single_figure(self, row: _ListRow, following: Sequence[_ListRow]) -> bool:
        """Whether the row holds a base rate, a loading, a fee or a minimum, and no level."""
        text = row.first_text
        if is_word(text, words.BASE_RATE) or (row.names and is_word(row.names[0], words.BASE)):
            return True
        if not is_word(text, SINGLE_FIGURE):
            return False
        if row.names:
            return not (row.names[0] and any(row.labels)) and (bool(row.names[0]) or row.follows_gap)
        if row.follows_gap or (len(row.labels) > 1 and not all(row.labels)):
            return True
        # "Front loading" amid levels is one of them, and so is "No fee" beside what looks like a relativity.
        is_at_an_end = all(each.follows_gap or is_word(each.first_text, SINGLE_FIGURE) for each in following[:1])
        is_like_a_level = not is_word(text, words.LOADING) and not row.figures[0].unit and 0 < row.figures[0].point < 3
        return len(row.labels) == 1 and (is_at_an_end or not self.entries) and not is_like_a_level

    def _read_single_figure(self, row: _ListRow) -> None:
        figures = self.account.contents.figures
        is_in_columns = any(each.text for each in row.figures) and not (row.follows_gap and len(row.figures) > 1)
        if len(row.filled) == 2 and not is_in_columns:
            figures.append(SingleFigure(row.first_text, row.filled[1]))
            self.account.use(row.filled)
            return
        for heading, typed in zip(self.headings.figures, row.figures, strict=True):
            cover = self.covers.headed(heading.text) or self._own_cover(row)
            figures.append(SingleFigure(row.first_text, typed, cover))

    def _own_cover(self, row: _ListRow) -> str:
        """The cover that the row names in the column of covers; '' if it holds for all."""
        if self.headings.cover is None:
            return ""
        text = self._below(self.headings.cover, row.number).text or self.cover
        self.cover = text
        return "" if is_word(text, words.ALL_COVERS) else self.covers.headed(text) or text

    def _read_entries(self, row: _ListRow) -> None:
        if row.names and row.names[0]:
            self.factors = list(row.names)
        if not self.factors:
            self.factors = [factor_of(side.name, self.covers, self.title) for side in self.headings.sides]
        factors, labels = _factors_and_labels(self.factors, self._with_outer_labels(row.labels), row.filled[0])
        title = f"{self.title} {self.headings.sides[0].name.text} {self._operation(row)}"
        for heading, typed in zip(self.headings.figures, row.figures, strict=True):
            if len(labels) == 1 and is_word(heading.text, words.BASE_RATE) and is_word(factors[0], words.COVER):
                self._read_base_rate_of_cover(labels[0], heading, typed)
                continue
            cover = self.covers.headed(heading.text) or self._own_cover(row)
            cover = cover or self.covers.named_in(self.title, factors)
            self.entries.append(
                TypedEntry(factors, labels, typed, Caption(f"{heading.text} {self.unit}", title), cover)
            )

    def _read_base_rate_of_cover(self, label: Label, heading: Typed, typed: Typed) -> None:
        if not is_word(label.text, words.TOTAL):
            self.account.contents.figures.append(SingleFigure(heading.text, typed, self.covers.headed(label.text)))

    def _with_outer_labels(self, labels: list[Label]) -> list[Label]:
        """The labels, with each empty one before the first that is given taken from the row above."""
        first = next((place for place, label in enumerate(labels) if label), 0)
        self.outer_labels = [*self.outer_labels[:first], *labels[len(self.outer_labels[:first]) :]]
        return self.outer_labels

    def _operation(self, row: _ListRow) -> str:
        """What the row says that it does to the rate. An amount that is added has no place in a table."""
        columns = [self.headings.operation] if self.headings.operation else self.headings.others
        for typed in (self._below(heading, row.number) for heading in columns):
            if typed.text == "+" or is_word(typed.text, words.ADDED):
                raise typed.cell.fault(
                    f"the row is marked '{typed.text}', but the figures of a table multiply. Give an amount for every "
                    "policy as a row 'Policy fee', and one for some policies as a cover with a base rate of its own."
                )
        return self._below(self.headings.operation, row.number).text if self.headings.operation else ""

    def _warn_if_it_may_be_no_level(self, row: _ListRow, before: Sequence[_ListRow]) -> None:
        """Warn of a level that is named like a figure for every policy, or that stands apart below its list."""
        label = row.labels[0]
        if (row.names and row.names[0]) or len(self.factors) > 1 or label.typed.is_number or ranges.parse(label.text):
            return
        previous = len(self.entries) - len(row.figures) - 1
        is_first = previous < 0 or self.entries[previous].factors != self.entries[-1].factors
        is_apart = not self.is_in_groups and _stands_apart(row, before)
        is_quoted = label.text[0] in "'\""
        if not (is_first or is_quoted) and (_is_named_like_a_figure(label.text) or is_apart):
            self.account.warn(
                [label.typed, *row.figures],
                f"'{label.text}' is read as a level of '{self.factors[0]}'.",
                "If it is one, put it in quotation marks. If it holds for every policy, call it a loading or a fee; if "
                "it starts another table, give that its own headings.",
                IN_DOUBT,
            )

    def _pass_over_other_columns(self, rows: Sequence[_ListRow]) -> None:
        for heading in self.headings.others:
            cells = [self._below(heading, row.number) for row in rows]
            cells = [each for each in cells if self.account.is_unused(each.cell.row, each.cell.column)]
            if is_left_aside(self.sheet, heading):
                self.account.pass_over(heading, cells)
            elif self.covers.headed(self.headings.figures[0].text) and any(each.is_figure for each in cells):
                raise heading.cell.fault(
                    f"'{heading.text}' stands beside covers, but has no base rate. If it is a cover, give it one or "
                    "mend its spelling. If it is not to be read, hide it or put # before its heading."
                )
            else:
                used = quoted([each.text for each in self.headings.figures])
                self.account.pass_over(heading, cells, f"Those under {used} were read. {HOW_TO_PICK}")


def _is_named_like_a_figure(text: str) -> bool:
    """'Minimum' and 'Premium' alone are common levels, as of a cover."""
    is_common_level = is_word(text, "minimum|premium")
    return not is_common_level and (is_word(text, SINGLE_FIGURE) or ends_in(text, words.ADJUSTMENT))


def _stands_apart(row: _ListRow, before: Sequence[_ListRow]) -> bool:
    """Whether an empty row or a note parts it from a list whose rows are otherwise close together."""
    if not row.follows_gap or len(before) < 2 or is_word(row.first_text, f"{words.ALL_OTHERS}|{words.MISSING}|other"):
        return False
    return before[1].is_title or not before[1].follows_gap


def factor_of(heading: Typed, covers: CoverNames, title: str) -> str:
    """The factor of a column of levels: its heading, or where that says only 'Level', the table's title."""
    name = covers.without_cover(title if is_word(heading.text, f"{words.ANY_LEVEL}|") else heading.text)
    if not name:
        raise heading.cell.fault("the table has no name. Type its factor, a column of the policies, in the row above.")
    name = re.sub(rf"\s*\({words.INTERPOLATED}\)$", "", name, flags=re.IGNORECASE)
    pair = pair_of(name)
    return pair[0] if pair and covers and is_word(pair[1], words.COVER) else name


def _factors_and_labels(
    factors: Sequence[str], labels: Sequence[Label], first: Typed
) -> tuple[tuple[str, ...], tuple[Label, ...]]:
    """A row's factors, each with its level. One cell may name two, as 'area x age' does."""
    if not factors[0]:
        raise first.cell.fault("the row has no factor. Type the name of the policies' column beside its level.")
    given = [(factor, label) for factor, label in zip(factors, labels, strict=False) if factor]
    for factor, label in given:
        if not label:
            raise label.typed.cell.fault(f"'{factor}' has no level here. Enter one, or label the row 'Base rate'.")
    pair = pair_of(factors[0]) if len(given) == 1 else None
    both = tuple(labels) if len(labels) == 2 and all(labels) else labels[0].halves()
    if pair and both:
        return pair, both
    extra = [label.text for label in labels[len(given) :] if label]
    if extra:
        raise first.cell.fault(f"the level {quoted(extra)} has no factor. Name both, as in 'area x age'.")
    return tuple(factor for factor, _ in given), tuple(label for _, label in given)
