"""Finding the tables on a sheet: lists under a row of headings, grids of two factors, and single figures."""

import re

from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.accounting import CellAccount
from glmcred.tariff.formats.typed.cells import Typed
from glmcred.tariff.formats.typed.contents import Caption, Label, SingleFigure, TypedEntry, pair_of
from glmcred.tariff.formats.typed.covers import CoverNames
from glmcred.tariff.formats.typed.headings import headings_at
from glmcred.tariff.formats.typed.lists import ListReader, factor_of
from glmcred.tariff.formats.typed.single_figures import SINGLE_FIGURE
from glmcred.tariff.formats.typed.words import has_word, is_word

_ROW_OF_FIGURES = f"{words.RELATIVITY}|factor|coefficient|{words.DISCOUNT}|{words.BASE_RATE}"


class SheetReader:
    """Goes through a sheet's cells in the order of reading, and reads each table where it starts."""

    def __init__(self, account: CellAccount, covers: CoverNames) -> None:
        self.account = account
        self.sheet = account.sheet
        self.contents = account.contents
        self.covers = covers

    def read(self) -> None:
        for (row, column), typed in self.sheet.cells.items():
            if self.account.is_unused(row, column):
                self._read_from(typed)

    def _read_from(self, typed: Typed) -> None:
        _, row, column = typed.cell
        factors = self._grid_factors(row, column)
        if factors:
            self._read_grid(row, column, factors)
            return
        if self._is_across(row, column):
            self._read_across(row, column)
            return
        headings = headings_at(self.sheet, self.covers, row, column)
        if headings:
            title = self._title(row, headings.span.start)
            ListReader(self.account, self.covers, headings, title).read(self._starts_table)
        elif is_word(typed.text, f"{SINGLE_FIGURE}|{words.BASE}"):
            self._read_single_figure(typed)
        elif is_word(typed.text, words.RELATIVITY):
            self._warn_if_table_without_figures(typed)

    def _starts_table(self, first: Typed, follows_gap: bool) -> bool:
        _, row, column = first.cell
        has_figure = any(each.is_figure for each in self.sheet.run(row, column))
        if not has_figure and headings_at(self.sheet, self.covers, row, column):
            return True
        if not has_figure and any(is_word(each.text, words.RELATIVITY) for each in self.sheet.run(row, column)[1:]):
            return True
        return follows_gap and (self._is_across(row, column) or self._grid_factors(row, column) is not None)

    def _title(self, row: int, column: int) -> str:
        """The text just above a table, or else the name of its sheet."""
        for above in (row - 1, row - 2):
            if self.account.is_unused(above, column) and len(self.sheet.run(above, column)) == 1:
                return self.sheet.at(above, column).text.rstrip(": ")
        return self.sheet.name

    def _read_single_figure(self, label: Typed) -> None:
        """A label with its figure beside or below it."""
        _, row, column = label.cell
        beside = next(
            (self.sheet.at(row, at) for at in range(column + 1, column + 4) if (row, at) in self.sheet.cells), None
        )
        below = self.sheet.at(row + 1, column)
        typed = beside if beside and beside.is_figure else below
        if not typed.is_figure:
            self._tell_of_unread_figure(label, beside)
        else:
            self.contents.figures.append(SingleFigure(label.text, typed))
            self.account.use([label, typed])

    def _tell_of_unread_figure(self, label: Typed, beside: Typed | None) -> None:
        """Refuse or warn of a label without a figure, unless it is a title or says that there is none."""
        _, row, column = label.cell
        is_title = beside is None and any(self.sheet.at(row + step, column).text for step in (1, 2))
        is_title = is_title and not is_word(self.sheet.at(row + 1, column).text, SINGLE_FIGURE)
        is_none = beside is not None and is_word(beside.text, f"{words.NONE}|na|{SINGLE_FIGURE}|")
        if is_title or is_none or is_word(label.text, words.BASE if beside else f"{words.BASE}|{words.BASE_RATE}"):
            return
        typed = beside or self.sheet.at(row, column + 1)
        if re.search("[0-9]", typed.text):
            raise typed.cell.fault(f"'{label.text}' is '{typed.text[:80]}', which is no figure. Enter a plain number.")
        self.account.warn([typed], f"'{label.text}' has no figure, and enters no rate.", "Enter one, or delete it.")

    def _warn_if_table_without_figures(self, heading: Typed) -> None:
        _, row, column = heading.cell
        if self.sheet.at(row, column - 1).text and self.sheet.at(row + 1, column - 1).text:
            cells = [heading, self.sheet.at(row + 1, column)]
            problem = f"the table under '{heading.text}' holds no figure, and enters no rate."
            self.account.warn(cells, problem, "Enter its relativities as plain numbers, or delete it.")

    def _grid_factors(self, row: int, column: int) -> tuple[str, str] | None:
        """The factors of the rows and of the columns, if a grid's corner is here, or is empty and lies to the left."""
        corner = self._corner(row, column)
        own = self.sheet.at(row, corner)
        side, first, second = (self.sheet.at(row + 1, corner + step) for step in range(3))
        if side.text in ("", own.text) or not (first.is_figure or second.is_figure):
            return None
        tops = self.sheet.run(row, corner + 1)
        if len(tops) < 2 or any(map(self._heads_figures, tops)):
            return None
        in_corner = pair_of(self.covers.without_cover(own.text))
        if in_corner:
            return in_corner
        if not (first.is_figure and second.is_figure):
            return None
        if (
            own.text
            and self.account.is_unused(row - 1, corner + 1)
            and not self.sheet.at(row - 1, corner + 1).is_figure
        ):
            return own.text, self.sheet.at(row - 1, corner + 1).text
        return None if own.is_number else pair_of(self.covers.without_cover(self._title(row, corner)))

    def _heads_figures(self, top: Typed) -> bool:
        """Whether a cell above figures heads a list's column, and so is no level of a grid."""
        is_named_so = is_word(top.text, f"{words.RELATIVITY}|{words.FACTOR}") or has_word(top.text, words.MULTIPLIER)
        return is_named_so or bool(self.covers.headed(top.text))

    def _corner(self, row: int, column: int) -> int:
        is_empty = not self.sheet.at(row, column - 1).text and self.account.is_unused(row + 1, column - 1)
        return column - 1 if is_empty else column

    def _read_grid(self, row: int, column: int, factors: tuple[str, str]) -> None:
        corner = self._corner(row, column)
        tops = self.sheet.run(row, corner + 1)
        title = f"{self._title(row, corner)} {self.sheet.at(row, corner).text}"
        cover = self.covers.named_in(title, factors)
        self.account.use([self.sheet.at(row, corner), *tops])
        for below in range(row + 1, self.sheet.rows[-1] + 1):
            side = self.sheet.at(below, corner)
            figures = [self.sheet.at(below, top.cell.column) for top in tops]
            if not side.text or is_word(side.text, SINGLE_FIGURE) or not any(each.text for each in figures):
                return
            for top, typed in zip(tops, figures, strict=True):
                self.contents.entries.append(
                    TypedEntry(factors, (Label(side), Label(top)), typed, Caption("", title), cover)
                )
            self.account.use([side, *figures])

    def _is_across(self, row: int, column: int) -> bool:
        """Whether a factor's levels run along this row, above a row of figures."""
        if not self._labels_row_of_figures(row + 1, column):
            return False
        name, *tops = self.sheet.run(row, column)
        is_list = any(map(self._heads_figures, tops))
        is_corner = is_word(name.text, f"{words.COVER}|{words.FACTOR}|{words.ITEM}")
        if is_word(self.sheet.at(row + 1, column).text, words.BASE_RATE):
            has_all = all(self.sheet.at(row + 1, top.cell.column).is_figure for top in tops)
            is_list = is_list or is_corner or not has_all or any(has_word(top.text, words.VERSION) for top in tops)
        return len(tops) > 1 and not is_list

    def _labels_row_of_figures(self, row: int, column: int) -> bool:
        label = self.sheet.at(row, column).text
        if not label or not any(self.sheet.at(row, column + step).is_figure for step in (1, 2)):
            return False
        return is_word(label, _ROW_OF_FIGURES) or bool(self.covers.headed(label))

    def _read_across(self, row: int, column: int) -> None:
        """One row of figures, or one for each cover."""
        name, *tops = self.sheet.run(row, column)
        title = self._title(row, column)
        factor = factor_of(name, self.covers, title)
        self.account.use([name, *tops])
        for below in range(row + 1, self.sheet.rows[-1] + 1):
            label = self.sheet.at(below, column)
            if below > row + 1 and not self.covers.headed(label.text):
                return
            cover = self.covers.headed(label.text) or self.covers.named_in(title, [factor])
            figures = [self.sheet.at(below, top.cell.column) for top in tops]
            for top, typed in zip(tops, figures, strict=True):
                self.contents.entries.append(
                    TypedEntry((factor,), (Label(top),), typed, Caption(label.text, f"{title} {name.text}"), cover)
                )
            self.account.use([label, *figures])
