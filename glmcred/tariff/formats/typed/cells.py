"""The cells of a typed manual, and the figures that people type in them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from glmcred.data.reader.workbook import NOT_CALCULATED
from glmcred.tariff.formats.rows import Cell, figure

IN_DOUBT = "reading of a manual in doubt"
NOT_READ = "part of a manual not read"
"""The two kinds of warning on a typed manual."""

_ERROR = re.compile(r"#(?:N/A|NV|N/D|[A-ZÄÖÜ/0]{3,}[!?]|#+)|=[^=\s].*|Err:[0-9]+", re.DOTALL)


class Typed(NamedTuple):
    """A cell as its reader sees it. `point` and `comma` are its figure under either decimal mark, or NaN."""

    cell: Cell
    text: str = ""
    point: float = math.nan
    comma: float = math.nan
    unit: str = ""
    """The per cent sign or the currency that the figure is shown with."""
    is_signed: bool = False
    """Whether a positive figure is shown with a plus."""
    is_worded: bool = False
    """Whether the figure stands among words, as in "x 1.25" or "£25 per policy"."""
    is_date: bool = False

    @property
    def is_readable(self) -> bool:
        return not (math.isnan(self.point) and math.isnan(self.comma))

    @property
    def is_number(self) -> bool:
        return self.is_readable and not self.is_worded

    @property
    def is_error(self) -> bool:
        """Whether it holds a spreadsheet's error, or a formula in place of its result."""
        return _ERROR.fullmatch(self.text) is not None

    @property
    def is_figure(self) -> bool:
        """Whether a figure stands here, or was meant to."""
        return self.is_readable or self.is_error

    @property
    def is_ambiguous(self) -> bool:
        return self.point < self.comma or self.point > self.comma

    @property
    def shown(self) -> str:
        """The text, with the per cent sign that a workbook's number format adds."""
        if self.unit != "%" or "%" in self.text:
            return self.text
        return format(100 * self.point, "+g" if self.is_signed else "g") + "%"

    def number(self, mark: str) -> float:
        """The figure. `mark` is the file's decimal mark, or '' if that is not known."""
        if self.is_ambiguous and not mark:
            raise self.cell.fault(
                f"'{self.text}' may mean {self.point:g} or {self.comma:g}. Write it without a thousands separator, or "
                "with another number of decimals."
            )
        return self.comma if math.isnan(self.point) or (self.is_ambiguous and mark == ",") else self.point

    def required_number(self, mark: str, name: str, positive: bool = True) -> float:
        """The figure of a cell that must have one. `name` says in a message what it is."""
        self.refuse_error(name)
        return figure(self.number(mark) if self.is_readable else self.text, self.cell, name, positive)

    def refuse_error(self, name: str) -> None:
        if self.text == NOT_CALCULATED or (self.is_error and self.text.startswith("=")):
            raise self.cell.fault(
                f"the {name} is a formula without its result. Open the file in a spreadsheet and save it again, or "
                "type the value."
            )
        if self.is_error:
            raise self.cell.fault(f"the {name} is the error {self.text}. Mend its formula, or type the value.")


@dataclass(frozen=True, eq=False)
class TypedSheet:
    """A worksheet, or a CSV file."""

    file: str
    source: str
    """The sheet as messages name it."""
    name: str
    """What names a table that has no title: the sheet, or in a folder the file."""
    cells: dict[tuple[int, int], Typed]
    """Those that hold something, by row and column, in the order of reading."""
    hidden_columns: frozenset[int] = frozenset()

    def at(self, row: int, column: int) -> Typed:
        return self.cells.get((row, column)) or Typed(Cell(self.source, row, column))

    def run(self, row: int, column: int) -> list[Typed]:
        """The cells from here to the right, up to an empty one."""
        found: list[Typed] = []
        while (row, column + len(found)) in self.cells:
            found.append(self.cells[row, column + len(found)])
        return found

    def is_hidden(self, typed: Typed) -> bool:
        return typed.cell.column in self.hidden_columns

    @cached_property
    def rows(self) -> list[int]:
        return sorted({row for row, _ in self.cells})


def decimal_mark(relativities: Sequence[Typed], others: Sequence[Typed]) -> str:
    """The one mark that the figures show, or ''. Failing that, a relativity of 1.250 is not above a thousand."""
    figures = [each for each in (*relativities, *others) if each.is_readable]
    marks = {"," for each in figures if math.isnan(each.point)} | {"." for each in figures if math.isnan(each.comma)}
    if not marks:
        marks = {"." if each.point < each.comma else "," for each in relativities if each.is_ambiguous}
    return marks.pop() if len(marks) == 1 else ""
