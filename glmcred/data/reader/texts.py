"""Columns of keys and levels."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Bools
from glmcred.data.levels import level_key
from glmcred.data.reader.grid import ColumnCells, Fault, Grid, series_of
from glmcred.data.reader.numbers import DecimalMarks, only_numbers
from glmcred.data.reader.numerals import number_text, read_numerals
from glmcred.data.spelling import all_bytes, flags, matches, may_hold
from glmcred.errors import DataError, counted, listed, quoted
from glmcred.findings import Finding

_ERROR = r"^#(?:N/A|NV|N/D|[A-ZÄÖÜ/0]{3,}[!?]|####+)$"
# Excel shows 12 digits or more in this way, and saves what it shows. No float holds more than 15 for certain.
_ROUNDED = r"^[0-9](?:[.,][0-9]+)?(?:E\+(?:1[1-9]|[2-9][0-9])|e\+(?:1[5-9]|[2-9][0-9]))$"
# No insurer has a level called NULL, but NA is also Naples and Namibia. None is a level more often than not.
_NEVER_LEVELS = ("NULL", "null", "(null)", "(NULL)", "[null]", "[NULL]", "<null>", "<NULL>", "\\N", "<NA>", ".")
_RARELY_LEVELS = ("NA", "N/A", "n/a", "N.A.", "n.a.", "NaN", "nan", "NaT", "Null", "?", "(blank)", "(vide)", "(leer)")


def text_series(
    cells: ColumnCells, texts: pa.Array | None = None, faulty: Bools | None = None, categories: bool = False
) -> "pd.Series[Any]":
    """Each row's text, or its replacement among `texts`; missing where it is empty or faulty."""
    absent = cells.empty if faulty is None else cells.empty | faulty
    texts = cells.texts if texts is None else texts
    texts = pc.if_else(pa.array(absent), None, texts) if absent.any() else texts
    if categories and 2 * len(texts) <= len(cells.codes):
        levels = texts.dictionary_encode()
        places = levels.indices.fill_null(-1).to_numpy().astype(np.min_scalar_type(-len(texts) - 1))
        kind = pd.CategoricalDtype(series_of(levels.dictionary))
        return pd.Series(pd.Categorical.from_codes(places.take(cells.codes), dtype=kind, validate=False))
    return series_of(texts.take(cells.codes))


def read_text(
    column: str, cells: ColumnCells, grid: Grid, texts: pa.Array, categories: bool
) -> "tuple[pd.Series[Any], list[Fault]]":
    """A column of keys or levels, and the faults of the cells that a spreadsheet has spoilt."""
    if not may_hold(cells.texts, "#+"):
        return text_series(cells, texts, None, categories), []
    faulty = matches(cells.texts, f"{_ERROR}|{_ROUNDED}")
    error = faulty & flags(pc.starts_with(cells.texts, "#"))
    remedy = "Different keys may have become one. Export them again as text, without passing through a spreadsheet."
    faults = [
        *grid.fault(
            column, cells, error, "a spreadsheet's error", "Correct or recalculate the formulas.", "spreadsheet error"
        ),
        *grid.fault(column, cells, faulty & ~error, "a key rounded to scientific notation", remedy, "rounded key"),
    ]
    return text_series(cells, texts, faulty, categories), faults


def level_texts(column: str, cells: ColumnCells, marks: DecimalMarks, known: Collection[str]) -> pa.Array:
    """A column of numbers without what the locale added, and spelt like the `known` keys that they equal."""
    keys = set(known)
    if not cells.holds_numbers:
        return _composed(cells.texts, keys)
    if (flags(pc.ascii_is_decimal(cells.texts)) | cells.empty).all() or not only_numbers(cells):
        return _as_known(cells.texts, cells.texts, keys)
    own = marks.of(cells)
    if own == "," and not marks.option and marks.of_file(cells) == ".":
        # Among decimal points, 1,2 is a list or a code.
        return cells.texts
    readings = [_as_known(cells.texts, _without_locale(cells, mark), keys) for mark in own or ".,"]
    if len(readings) == 1 or readings[0].equals(readings[1]):
        return readings[0]
    known_by_point, known_by_comma = (sum(level_key(text) in keys for text in texts.to_pylist()) for texts in readings)
    if known_by_point == known_by_comma:
        raise DataError.of([marks.ambiguity(column, cells)])
    return readings[0] if known_by_point > known_by_comma else readings[1]


def _composed(texts: pa.Array, keys: set[str]) -> pa.Array:
    """The texts with each accented letter as one character. macOS stores the letter and its accent apart."""
    if flags(pc.string_is_ascii(texts)).all():
        return texts
    composed = [text if text in keys else unicodedata.normalize("NFC", text) for text in texts.to_pylist()]
    return pa.array(composed, pa.large_string())


def _without_locale(cells: ColumnCells, mark: str) -> pa.Array:
    """'1.234,50' becomes '1234.50'. Trailing zeros stay, since 1.1 and 1.10 may be two classes."""
    values = cells.numerals.under(mark)
    texts = cells.texts
    if (np.isnan(values) & ~cells.empty).any():
        return texts
    unformatted = r"^(?:-?[0-9]+(?:\.[0-9]+)?)?$" if mark == "." else "^(?:-?[0-9]+)?$"
    formatted = ~matches(texts, unformatted) & ~cells.stored
    plain = []
    for text, value in zip(texts.filter(formatted).to_pylist(), values[formatted].tolist(), strict=True):
        decimals = re.search(rf"[{mark}]([0-9]+)[^0-9]*$", text)
        plain.append(f"{value:.{len(decimals[1])}f}" if decimals and len(decimals[1]) < 10 else number_text(value))
    return pc.replace_with_mask(texts, pa.array(formatted), pa.array(plain, pa.large_string()))


def _as_known(written: pa.Array, texts: pa.Array, keys: set[str]) -> pa.Array:
    """Each text that is no known key, but a number equal to just one of them, becomes that key."""
    if not keys:
        return texts
    by_value: dict[float, list[str]] = {}
    for key, value in zip(keys, _plain_values(pa.array(list(keys), pa.large_string())), strict=True):
        by_value.setdefault(value, []).append(key)
    spelt = []
    for own, text, value in zip(written.to_pylist(), texts.to_pylist(), _plain_values(texts), strict=True):
        equal = by_value.get(value, [])
        if level_key(text) in keys:
            spelt.append(text)
        elif own in keys:
            spelt.append(own)
        else:
            spelt.append(equal[0] if len(equal) == 1 else text)
    return pa.array(spelt, pa.large_string())


def _plain_values(texts: pa.Array) -> list[float]:
    """The texts as numbers, with NaN, which equals nothing, for codes with leading zeros or too many digits."""
    numerals = read_numerals(texts)
    values = np.where(np.isnan(numerals.point), numerals.comma, numerals.point)
    plain = matches(texts, r"^-?(?:0|[1-9][0-9]{0,14})(?:[.,][0-9]+)?(?:e[+-][0-9]+)?$")
    return list(np.where(plain & ~(numerals.ambiguous & matches(texts, ",")), values, np.nan).tolist())


def note_on_spelling(column: str, texts: pa.Array, name: str) -> list[Finding]:
    """The note on levels that differ only in letter case, inner spaces or the way an accent is stored."""
    content = np.frombuffer(all_bytes(texts), np.uint8)
    if ord("!") <= content.min(initial=ord("!")) and content.max(initial=0) <= ord("`"):
        # Keys of capitals and figures have one spelling.
        return []
    texts = pc.unique(texts)
    foldings = [" ".join(unicodedata.normalize("NFKC", text).casefold().split()) for text in texts.to_pylist()]
    if len(set(foldings)) == len(foldings):
        return []
    spellings: dict[str, dict[str, None]] = {}
    for folding, text in zip(foldings, texts.to_pylist(), strict=True):
        spellings.setdefault(folding, {})[level_key(text)] = None
    alike = [" and ".join(f"'{text}'" for text in each) for each in spellings.values() if len(each) > 1]
    if not alike:
        return []
    problem = f"In '{name}', '{column}' has levels that differ only in letter case or spaces: {listed(alike, 3)}."
    remedy = "They count as different levels; if they are the same, write them alike."
    return [Finding(problem, remedy, "levels spelt alike", column)]


def note_on_missing_words(
    column: str, cells: ColumnCells, file: str, known: Collection[str] = (), *, is_level: bool = False
) -> list[Finding]:
    """The note on the words that R, SAS and databases write for a missing value, since text is kept as it is."""
    suspect = _NEVER_LEVELS + _RARELY_LEVELS if is_level else _NEVER_LEVELS
    words = [word for word in suspect if word not in known]
    found = flags(pc.is_in(cells.texts, pa.array(words, cells.texts.type)))
    if not found.any():
        return []
    rows = int(cells.counts[found].sum())
    problem = (
        f"In '{file}', '{column}' has {quoted(cells.examples(found))} in {counted(rows, 'row')}, which was read as a "
        "level like any other."
    )
    remedy = "If it stands for a missing value, leave those cells empty."
    return [Finding(problem, remedy, "word for a missing value", column, rows)]


def notes_on_converted(column: str, cells: ColumnCells, file: str) -> list[Finding]:
    """The note on levels that a spreadsheet turned into numbers or dates, where others of their kind are still text."""
    if cells.stored.all() or not cells.stored.any():
        return []
    notes = []
    padded = cells.texts.filter(~cells.stored & matches(cells.texts, "^0[0-9]+$"))
    twins = padded.filter(pc.is_in(pc.utf8_ltrim(padded, "0"), cells.texts.filter(cells.stored)))
    pairs = [f"'{text}' and {text.lstrip('0')}" for text in twins.to_pylist()]
    if pairs:
        problem = (
            f"In '{file}', '{column}' has codes both as text with leading zeros and as numbers: {listed(pairs, 3)}."
        )
        remedy = "They count as different levels; if they are the same, store them all as text."
        notes.append(Finding(problem, remedy, "codes turned into numbers", column))
    dates = cells.stored & matches(cells.texts, "^[0-9]{4}-")
    ranges = matches(cells.texts, "^[0-9]+ ?- ?[0-9]+$")
    if dates.any() and ranges.any():
        problem = (
            f"In '{file}', '{column}' has dates ({quoted(cells.examples(dates))}) among ranges such as "
            f"'{cells.examples(ranges)[0]}'."
        )
        remedy = "A spreadsheet takes 1-5 for a date: type those cells again, as text."
        notes.append(Finding(problem, remedy, "ranges turned into dates", column))
    return notes
