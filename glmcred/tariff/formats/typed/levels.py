"""The level or band that each label of a typed table stands for."""

import math
import re
from collections.abc import Sequence

from glmcred.data.levels import MISSING, level_key
from glmcred.errors import warn
from glmcred.tariff.core.keys import Band, KeyPart, Other
from glmcred.tariff.formats.typed import ranges, words
from glmcred.tariff.formats.typed.cells import IN_DOUBT, Typed
from glmcred.tariff.formats.typed.contents import Label
from glmcred.tariff.formats.typed.words import has_word, is_word

Meanings = dict[str, list[KeyPart]]
"""For each label's text, the rows that it gives. Only 'None' gives two: it is 0, and it is an empty cell."""

_BASE_MARK = re.compile(r"\s*\((?:base|basis|ref\.?|reference)(?: level)?\)$", re.IGNORECASE)
_AS_DATE = re.compile(r"\d\d?[-. ]+(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])\w*\.?", re.IGNORECASE)
_IN_M = re.compile(r"[0-9] ?m\b", re.IGNORECASE)


def meanings_of(factor: str, labels: Sequence[Label], mark: str) -> Meanings:
    """The labels are bands if most of them are ranges or numbers and at least one is a range; otherwise levels."""
    cells: dict[str, Typed] = {}
    for label in labels:
        cells.setdefault(label.text, label.typed)
        for typed in filter(None, (label.typed, label.upper)):
            typed.refuse_error("level")
    m_is_million = _is_in_millions(factor, list(cells))
    parsed = {text: ranges.parse(_BASE_MARK.sub("", text), bool(m_is_million)) for text in cells}
    written = {text: (each, cells[text].cell) for text, each in parsed.items() if each}
    starts = any(label.is_start and label.text in written and written[label.text][0].is_single for label in labels)
    spans = [text for text, (each, _) in written.items() if starts or not each.is_single]
    special = [text for text in cells if is_word(text, f"{words.MISSING}|{words.NONE}")]
    others = [text for text in cells if text not in written and text not in special]
    _refuse_dates(others, cells)
    if not spans or len(others) > len(cells) / 2:
        return _levels(cells, mark)
    if others:
        raise cells[others[0]].cell.fault(
            f"'{others[0]}' is no range, while '{spans[0]}' of '{factor}' is. Write it like 18-20, 71+ or <21. If the "
            "policies hold these very texts, put each in quotation marks."
        )
    if m_is_million is None:
        _warn_of_m(factor, next(typed for text, typed in cells.items() if _IN_M.search(text)))
    bands = ranges.bands_of(factor, written, mark, starts)
    meanings: Meanings = {text: [band] for text, band in bands.by_text.items()}
    return _with_special_labels(meanings, special, bands.room_for_zero, cells)


def points_of(factor: str, labels: Sequence[Label], mark: str) -> list[float]:
    """The numbers at which a table that interpolates gives its relativities."""
    m_is_million = _is_in_millions(factor, [label.text for label in labels])
    written = {}
    for label in labels:
        parsed = ranges.parse(_BASE_MARK.sub("", label.text), bool(m_is_million))
        if parsed is None or not parsed.is_single:
            raise label.typed.cell.fault(f"'{factor}' is to be interpolated, but '{label.text}' is no single number.")
        written[label.text] = (parsed, label.typed.cell)
    if m_is_million is None:
        _warn_of_m(factor, labels[-1].typed)
    points = ranges.points_of(written, mark)
    return [points[label.text] for label in labels]


def _is_in_millions(factor: str, texts: Sequence[str]) -> bool | None:
    """Whether the unit m stands for millions, and not for metres or months; None if nothing tells."""
    with_m = [text for text in texts if _IN_M.search(text)]
    if not with_m:
        return False
    is_money = any(re.search(r"[€£$]|[0-9] ?(k|bn)\b|[0-9]{3}[,. ]?000", text, re.IGNORECASE) for text in texts)
    if is_money or has_word(factor, words.MONEY):
        return True
    if has_word(factor, words.LENGTH_OR_TIME):
        return False
    return True if any(re.search(r"[0-9] ?M\b", text) for text in with_m) else None


def _warn_of_m(factor: str, typed: Typed) -> None:
    warn(
        f"In {typed.cell}: the m in the ranges of '{factor}' is taken for metres or months, and not for millions.",
        "Write millions as 5M, and otherwise leave the m out.",
        kind=IN_DOUBT,
    )


def _refuse_dates(texts: Sequence[str], cells: dict[str, Typed]) -> None:
    for text in texts:
        if cells[text].is_date or (_AS_DATE.fullmatch(text) and len(texts) < len(cells)):
            raise cells[text].cell.fault(
                f"'{text}' is a date. A spreadsheet makes one of a range such as 1-5; type it as '1 to 5'."
            )


def _with_special_labels(
    meanings: Meanings, special: Sequence[str], room_for_zero: float | None, cells: dict[str, Typed]
) -> Meanings:
    """The bands, and the labels such as 'Unknown' and 'None'. That one is 0, unless a range holds 0 already."""
    has_unknown = any(not is_word(text, words.NONE) for text in special)
    for text in special:
        is_zero = is_word(text, words.NONE) and room_for_zero is not None
        is_missing = is_word(text, words.MISSING) and not (is_zero and has_unknown)
        if not (is_zero or is_missing):
            raise cells[text].cell.fault(f"'{text}' is 0, which a range holds already. Remove one of the two.")
        meanings[text] = [MISSING] if is_missing else []
        if is_zero and room_for_zero is not None:
            for parts in meanings.values():
                if parts and isinstance(parts[0], Band) and parts[0].lower == -math.inf:
                    parts[0] = Band(room_for_zero, parts[0].upper)
            meanings[text].insert(0, Band(-math.inf, room_for_zero))
    return {text: meanings[text] for text in cells}


def _levels(cells: dict[str, Typed], mark: str) -> Meanings:
    meanings: Meanings = {text: [_level(text, typed, mark)] for text, typed in cells.items()}
    counts = [text for text in cells if text.isdecimal()]
    words_among_them = [text for text in cells if not text.isdecimal() and meanings[text] != [Other.LEVELS]]
    if counts and "0" not in counts and len(words_among_them) == 1 and is_word(words_among_them[0], words.NONE):
        meanings[words_among_them[0]].append("0")
    return meanings


def _level(text: str, typed: Typed, mark: str) -> KeyPart:
    """'Other' and 'Unknown' are often levels of the policies, so they stand for nothing else."""
    in_quotes = re.fullmatch("[\"'\u201c\u201e](.+)[\"'\u201c\u201d]", text)
    if in_quotes:
        return level_key(in_quotes[1])
    if text == "*" or is_word(text, words.ALL_OTHERS):
        return Other.LEVELS
    if text.startswith("(") and is_word(text, words.MISSING):
        return MISSING
    if mark == "," and re.fullmatch("-?[0-9]+,[0-9]+", text):
        return level_key(typed.number(mark) if typed.is_number else text)
    return level_key(_BASE_MARK.sub("", text) or text)
