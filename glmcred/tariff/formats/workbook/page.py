"""A worksheet with the workbook's styles, on which text stays text."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from glmcred.data.writing import ExactNumber
from glmcred.tariff.formats.limits import LONGEST_TEXT
from glmcred.tariff.formats.rows import column_letters
from glmcred.tariff.formats.workbook.long_columns import FIRST_LOW_ROW, LongColumn

_DARK = "#1F3864"
_GREY = "#595959"
_EDITABLE = "#FFF9E5"
_LINE = {"bottom": 1, "bottom_color": "#D9D9D9"}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 15, "font_color": _DARK, "num_format": "@"},
    "note": {"font_color": _GREY, "italic": True, "text_wrap": True, "valign": "top"},
    "header": {"bold": True, "font_color": "white", "bg_color": _DARK, "text_wrap": True, "valign": "top"},
    "side header": {"bold": True, "font_color": "#262626", "bg_color": "#D9DEE8", "text_wrap": True, "valign": "top"},
    "plain": {},
    "cell": _LINE,
    "editable": {**_LINE, "bg_color": _EDITABLE, "locked": False},
    "informative": {**_LINE, "font_color": _GREY},
    "link": {**_LINE, "font_color": "#0563C1", "underline": 1},
    "total": {"bold": True, "top": 1},
    "result": {"bold": True, "font_size": 13, "bg_color": "#E2EFDA"},
    "paragraph": {"text_wrap": True, "valign": "top"},
}
TEXT = "@"
FOUR_DECIMALS = "0.0000"


class Page:
    def __init__(self, book: Any, name: str, hidden: bool = False, first_low_row: int | None = None) -> None:
        self.book = book
        self.sheet = book.add_worksheet(name)
        self._formats: dict[tuple[str, str, str, bool], Any] = {}
        self._first_low_row = first_low_row or FIRST_LOW_ROW
        self.long_columns: list[LongColumn] = []
        """What `with_long_columns` must add once the workbook is closed."""
        self.sheet.hide_gridlines(2)
        self.sheet.set_paper(9)
        self.sheet.fit_to_pages(1, 0)
        self.sheet.set_margins(left=0.5, right=0.5)
        self.sheet.set_footer("&L&A&RPage &P of &N")
        # Levels such as 01234 are text on purpose: Excel's offer to convert them would strip the zero.
        self.sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        if hidden:
            self.sheet.hide()

    def style(self, name: str, number_format: str = "", align: str = "", wrap: bool = False) -> Any:
        if (name, number_format, align, wrap) not in self._formats:
            extras = {"num_format": number_format, "align": align, "indent": int(bool(align)), "text_wrap": wrap}
            properties = {"valign": "top", **_STYLES[name], **{key: value for key, value in extras.items() if value}}
            self._formats[name, number_format, align, wrap] = self.book.add_format(properties)
        return self._formats[name, number_format, align, wrap]

    def put(self, row: int, column: int, value: str | float, style: Any = None) -> None:
        if not isinstance(value, str):
            self.sheet.write_number(row, column, ExactNumber(value), style)
            return
        text = value[:LONGEST_TEXT].encode("utf-8", "replace").decode()
        if not text:
            self.sheet.write_blank(row, column, None, style)
        elif text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take the whole string for its own markup.
            styles = [] if style is None else [style]
            self.sheet.write_rich_string(row, column, text[0], text[1], text[2:], *styles)
        else:
            self.sheet.write_string(row, column, text, style)

    def put_column(self, first_row: int, column: int, values: Sequence[str | float], style: Any = None) -> None:
        """Values from a row near the top downwards."""
        upper = self._first_low_row - first_row
        for row, value in enumerate(values[:upper], first_row):
            self.put(row, column, value, style)
        if len(values) > upper:
            self.long_columns.append(LongColumn(column, self._first_low_row, values[upper:]))

    def formula(self, row: int, column: int, formula: str, result: str | float, style: Any = None) -> None:
        """`result` is what shows until the workbook is recalculated, as in a preview."""
        self.sheet.write_formula(row, column, f"={formula}", style, result)

    def paragraph(self, row: int, columns: tuple[int, int], text: str, width: float, style: str = "paragraph") -> None:
        """Text across merged cells of about `width` characters, which do not find their own height."""
        self.sheet.merge_range(row, columns[0], row, columns[1], "", self.style(style))
        self.put(row, columns[0], text, self.style(style))
        self.sheet.set_row(row, min(15 * lines_of(text, width) + 2, 409))

    def require_positive(self, first_row: int, last_row: int, column: int) -> None:
        rule = {"validate": "decimal", "criteria": ">", "value": 0, "error_message": "Enter a number above 0."}
        self.sheet.data_validation(first_row, column, last_row, column, rule)


def lines_of(text: str, width: float) -> int:
    return sum(len(textwrap.wrap(line, int(width))) or 1 for line in text[:LONGEST_TEXT].split("\n"))


def reference(sheet: str, row: int, column: int, last_row: int | None = None) -> str:
    """An absolute reference. The layout leaves no quotation mark in a sheet's name."""
    letters = column_letters(column)
    prefix = f"'{sheet}'!" if sheet else ""
    return f"{prefix}${letters}${row + 1}" + ("" if last_row is None else f":${letters}${last_row + 1}")


def rate_format(rate: float) -> str:
    """Two decimals for money, and five significant digits for a frequency."""
    magnitude = math.floor(math.log10(rate)) if 0 < rate < math.inf else 0
    return "#,##0." + "0" * min(max(4 - magnitude, 2), 15)
