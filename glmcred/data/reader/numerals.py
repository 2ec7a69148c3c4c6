"""Numbers as people write them, read both with a decimal point and with a decimal comma."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Bools, Floats
from glmcred.data.spelling import flags, matches

_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
_SPACERS = "' \xa0\u2009\u2019\u202f"
_PLAIN = rf"^[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}$"
_DIGITS = rf"(?:^-?,)?[0-9](?:[0-9.,{_SPACERS}]*[0-9])?{_EXPONENT}"
_CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥₹₩₪₺₽฿]|kr\.?|S?Fr\.|zł|Kč|Ft|lei|EUR|USD|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK"
    r"|DKK|ISK|PLN|CZK|HUF|RON|BGN|TRY|RUB|INR|BRL|MXN|ZAR|SGD|HKD|KRW|ILS|AED|SAR"
)
# What may surround the digits (#) once the currency is gone, and what it multiplies them by.
_SIGNS = {"#": 1, "+#": 1, "-#": -1, "#-": -1, "(#)": -1}
_NUMERAL = re.compile(
    rf"[-+(\s]*(?:{_CURRENCY})?[-+(\s]*[.,]?[0-9][0-9.,{_SPACERS}]*{_EXPONENT}\s*(?:{_CURRENCY})?[-)%\s]*"
)


@dataclass(frozen=True, eq=False)
class Numerals:
    """Each of some texts as a number, or NaN, under either decimal mark."""

    point: Floats
    comma: Floats
    units: pa.Array
    """Each text's currency or per cent sign, or ''."""

    def under(self, decimal: str) -> Floats:
        return self.point if decimal == "." else self.comma

    @property
    def readable(self) -> Bools:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    @property
    def ambiguous(self) -> Bools:
        return (self.point < self.comma) | (self.point > self.comma)


def is_numeral(text: str) -> bool:
    """Whether a cell looks like a number or a date in figures, and so unlike a heading."""
    return len(text) < 50 and bool(_NUMERAL.fullmatch(text) or re.fullmatch(r"\s*[0-9]+([-/][0-9]+){2}\s*", text))


def read_numerals(texts: pa.Array, stored: Bools | None = None) -> Numerals:
    """Each text as a number. `stored` marks those that stand for a file's own numbers, whose mark is a point."""
    only_digits = flags(pc.ascii_is_decimal(texts))
    if only_digits.all() and len(texts) and pc.max(pc.binary_length(texts)).as_py() < 300:
        whole = texts.cast(pa.float64()).to_numpy()
        return Numerals(whole, whole, pa.repeat("", len(texts)))
    point = np.full(len(texts), np.nan)
    comma = np.full(len(texts), np.nan)
    plain = matches(texts, _PLAIN)
    point[plain] = comma[plain] = texts.filter(plain).cast(pa.float64()).to_numpy()
    dotted = plain & flags(pc.match_substring(texts, "."))
    if stored is not None:
        dotted &= ~stored
    comma[dotted] = _read_digits(texts.filter(dotted), ",")
    others = np.flatnonzero(~plain)
    point[others], comma[others], units = _read_formatted(texts.take(others))
    point[np.isinf(point)] = comma[np.isinf(comma)] = np.nan
    return Numerals(point, comma, pc.replace_with_mask(pa.repeat("", len(texts)), pa.array(~plain), units))


def _read_formatted(texts: pa.Array) -> tuple[Floats, Floats, pa.Array]:
    """Numbers with separators, brackets or a currency: under a decimal point, under a comma, and their units.

    A text's number format is the text with # for its digits, such as "(€#)". A column has few different formats,
    so Python interprets each once, and Arrow reads the digits.
    """
    formats = pc.dictionary_encode(pc.replace_substring_regex(texts, _DIGITS, "#", max_replacements=1))
    meanings = [_meaning(number_format) for number_format in formats.dictionary.to_pylist()]
    format_codes = formats.indices.to_numpy()
    divisor = np.array([divisor for divisor, _ in meanings], dtype=np.float64)[format_codes]
    units = pa.array([unit for _, unit in meanings], pa.string()).take(format_codes)
    point = np.full(len(texts), np.nan)
    comma = np.full(len(texts), np.nan)
    numeric = ~np.isnan(divisor)
    digits = pc.extract_regex(texts.filter(numeric), f"(?P<digits>{_DIGITS})").field("digits")
    point[numeric] = _read_digits(digits, ".")
    comma[numeric] = _read_digits(digits, ",")
    point[np.isinf(divisor)] = comma[np.isinf(divisor)] = 0.0
    return point / divisor, comma / divisor, units


def _meaning(number_format: str) -> tuple[float, str]:
    """What a number format divides its digits by (NaN if it is no number's), and its unit."""
    bare = "".join(number_format.split()).replace("\u2212", "-").replace("\u2013", "-")
    found = re.search(f"{_CURRENCY}|%", bare)
    unit = found[0] if found else ""
    signs = re.sub("#[.,]-", "#", bare.replace(unit, "", 1))
    if unit and signs == "-":
        # Excel's accounting format shows nothing but a dash and the currency for 0.
        return np.inf, unit
    return _SIGNS.get(signs, np.nan) * (100 if unit == "%" else 1), unit


def _read_digits(digits: pa.Array, decimal: str) -> Floats:
    """Digits and separators as numbers under one decimal mark; NaN where the separators are out of place."""
    separator = "[" + ("," if decimal == "." else ".") + _SPACERS + "]"
    thousands = rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:,[0-9]{{2}})+{separator}[0-9]{{3}}" if decimal == "." else thousands
    whole = f"(?:[0-9]+|{thousands}|{lakhs})"
    valid = matches(digits, rf"^[+-]?(?:{whole}(?:[{decimal}][0-9]+)?|[{decimal}][0-9]+){_EXPONENT}$")
    bare = pc.replace_substring(pc.replace_substring_regex(digits.filter(valid), separator, ""), ",", ".")
    values = np.full(len(digits), np.nan)
    values[valid] = bare.cast(pa.float64()).to_numpy()
    return values


def number_text(number: float) -> str:
    """A stored number as text. One too long to be exact keeps an exponent, which shows that it is."""
    if abs(number) >= 1e15:
        return np.format_float_scientific(number, trim="-")
    return str(int(number)) if number.is_integer() else repr(number)
