"""The account of a sheet's cells. Each that holds a figure is used, or is named to the user."""

import re
from collections.abc import Iterable, Sequence

from glmcred.errors import listed, warn
from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.cells import NOT_READ, Typed, TypedSheet
from glmcred.tariff.formats.typed.contents import ManualContents

_MOST_NAMED = 30
_AMOUNT_IN_TEXT = re.compile(
    r"[0-9] ?(?:%|per ?cent|[€£$]|EUR|USD|GBP|CHF)|(?:[€£$]|EUR|USD|GBP|CHF) ?[0-9]"
    r"|(?<![0-9.,])[0-9]+[.,][0-9]+(?![.,]?[0-9])",
    re.IGNORECASE,
)
# Numbers that are no amounts: a version or a section, a date or a year, and a unit such as "per 1,000".
_REFERENCE = re.compile(
    r"\b(?:v|version|rev|revision|edition|release|section|table|rule|page|exhibit|per)\.? ?[€£$]?[0-9][0-9.,]*"
    r"|^[0-9]+(?:\.[0-9]+)*\.? (?=[^\W\d])|\b(?:[0-9]{1,2}[-./ ])*(?:19|20)[0-9]{2}(?:[-./][0-9]{1,2})*\b",
    re.IGNORECASE,
)


class CellAccount:
    """The cells of a sheet that nothing has used yet. Reading takes cells out, and `close` tells of the rest."""

    def __init__(self, sheet: TypedSheet, contents: ManualContents) -> None:
        self.sheet = sheet
        self.contents = contents
        self._unused = dict(sheet.cells)

    def is_unused(self, row: int, column: int) -> bool:
        return (row, column) in self._unused

    def use(self, cells: Iterable[Typed]) -> None:
        for typed in cells:
            self._unused.pop((typed.cell.row, typed.cell.column), None)

    def pass_over(self, heading: Typed, cells: Sequence[Typed], remedy: str = "") -> None:
        """Leave out a column of a table. Its figures get a warning with the `remedy`, or else a line in the summary."""
        self.use(cells)
        figures = [typed for typed in cells if _holds_figure(typed)]
        errors = [typed for typed in cells if typed.is_error and not self.sheet.is_hidden(typed)]
        if figures and remedy:
            self.warn(figures, f"the figures under '{heading.text}' enter no rate.", remedy)
        elif errors:
            self.warn(errors, f"'{heading.text}' holds {errors[0].text}, and enters no rate.", "Mend or delete it.")
        elif figures:
            self.contents.notes.append(f"In {heading.cell}: the column '{heading.text}' enters no rate.")

    def warn(self, cells: Sequence[Typed], problem: str, remedy: str, kind: str = NOT_READ) -> None:
        addresses = listed([typed.cell.address for typed in cells], _MOST_NAMED)
        warn(f"In {self.sheet.source}, cell {addresses}: {problem}", remedy, kind=kind)

    def close(self) -> None:
        """Refuse figures that look like a table, which would be missing from every rate, and warn of single ones."""
        hidden = [typed for typed in self._unused.values() if self.sheet.is_hidden(typed) and typed.is_figure]
        if hidden:
            self.contents.notes.append(f"In {hidden[0].cell}: the hidden figures enter no rate.")
        visible = [typed for typed in self._unused.values() if not self.sheet.is_hidden(typed)]
        self._refuse_blocks_of_numbers(visible)
        self._warn_of_single_figures(visible)

    def _refuse_blocks_of_numbers(self, unused: Sequence[Typed]) -> None:
        for typed in unused:
            _, row, column = typed.cell
            neighbours = (self.sheet.at(row + 1, column), self.sheet.at(row, column - 1))
            if typed.is_number and any(each.is_number for each in neighbours):
                raise typed.cell.fault(
                    f"the number {typed.shown} belongs to no table. Head a list 'Factor', 'Level' and 'Relativity', "
                    r"and name a grid's factors in its corner, as in 'area \ age'. Delete or hide what is not to be "
                    "read."
                )

    def _warn_of_single_figures(self, unused: Sequence[Typed]) -> None:
        strays = [typed for typed in unused if typed.is_figure]
        remedy = "Label it as a base rate, a loading, a fee or a minimum premium, or delete it."
        numbers = [typed for typed in strays if not typed.is_error]
        if numbers:
            self.warn(numbers, "the number belongs to no table, and enters no rate.", remedy)
        errors = [typed for typed in strays if typed.is_error]
        if errors:
            self.warn(
                errors, f"{errors[0].text} stands in place of a figure, and enters no rate.", "Mend or delete it."
            )
        texts = [typed for typed in unused if not typed.is_figure and _holds_figure(typed)]
        if texts:
            problem = f"the figure in '{texts[0].text[:80]}' enters no rate."
            self.warn(texts, problem, "If it should, give it a cell of its own, in a table or beside a label.")


def _holds_figure(typed: Typed) -> bool:
    """Whether the cell is a figure, or a text that states one, such as 'Add 10% for a second driver'."""
    if typed.is_figure:
        return True
    if typed.is_date:
        return False
    text = _REFERENCE.sub("", typed.text[:1000])
    if _AMOUNT_IN_TEXT.search(text):
        return True
    return re.search("[0-9]", text) is not None and words.has_word(text, words.ADJUSTMENT + "|multiply|add")
