"""How a workbook shows its cells, which calamine does not tell: number formats and hidden columns.

A cell that shows +20% holds 0.2, and only its format says that this is a change and no relativity.
"""

import re
from typing import NamedTuple

from glmcred.data.reader.workbook import Workbook, place_of_address

_BUILT_IN = {"9": "0%", "10": "0.00%"} | dict.fromkeys(["5", "6", "7", "8", "42", "44"], "$0")
_LITERAL = re.compile(r'"[^"]*"|\\.')
_CURRENCY = re.compile(r"[$€£¥]|\b(?:EUR|USD|GBP|CHF|kr)\b")


class NumberFormat(NamedTuple):
    unit: str = ""
    is_signed: bool = False
    scale: float = 1.0
    """What the stored number is multiplied by to mean what is shown: 0.01 where 20 shows as 20%."""


def number_formats(book: Workbook, sheet: str) -> dict[tuple[int, int], NumberFormat]:
    """By row and column, the formats that add a unit or a sign to their cell."""
    styles = _styles(book)
    found = {}
    for cell in book.elements(sheet, "c"):
        place = place_of_address(cell.get("r", ""))
        if place is not None and cell.get("s") in styles:
            found[place] = styles[cell.get("s", "")]
    return found


def hidden_columns(book: Workbook, sheet: str) -> frozenset[int]:
    hidden: set[int] = set()
    for columns in book.elements(sheet, "col"):
        first, last = (columns.get(end, "") for end in ("min", "max"))
        if columns.get("hidden") in ("1", "true") and first.isdecimal() and last.isdecimal():
            hidden.update(range(int(first[:5]) - 1, int(last[:5])))
    return frozenset(hidden)


def _styles(book: Workbook) -> dict[str, NumberFormat]:
    """By a style's number, those formats that show more than the number."""
    styles = book.styles()
    codes = _BUILT_IN | {
        each.get("numFmtId", ""): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    formats = (_meaning(codes.get(style.get("numFmtId", ""), "")) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number): each for number, each in enumerate(formats) if each != NumberFormat()}


def _meaning(code: str) -> NumberFormat:
    """What a format code such as +0%;-0% does to a positive number."""
    # Brackets hold a colour, a condition or a language, and after a dollar sign a currency.
    positive = re.sub(r"\[(?:\$([^-\]]*))?[^\]]*\]", r"\1", code[:300].split(";")[0])
    positive = re.sub(r"[_*].", "", positive)
    is_signed = re.match(r"[^0#?]*\+", positive) is not None
    if "%" in positive:
        return NumberFormat("%", is_signed, 1.0 if "%" in _LITERAL.sub("", positive) else 0.01)
    currency = _CURRENCY.search(positive)
    return NumberFormat(currency[0] if currency else "", is_signed)
