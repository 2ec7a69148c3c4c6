"""From the entries that were typed for a factor, or for a pair of them, to its table."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import product
from statistics import mode

from glmcred.data.levels import MISSING, level_key
from glmcred.errors import warn
from glmcred.tariff.core.keys import Band, KeyPart, Other
from glmcred.tariff.core.tables import GridTable
from glmcred.tariff.formats.rows import Row, figure, grid_table
from glmcred.tariff.formats.typed import ranges, words
from glmcred.tariff.formats.typed.headings import Label
from glmcred.tariff.formats.typed.layouts import Entry
from glmcred.tariff.formats.typed.sheets import Typed
from glmcred.tariff.formats.typed.words import is_word

_BASE_MARK = re.compile(r"\s*\((?:base|basis|ref\.?|reference)(?: level)?\)$", re.IGNORECASE)
_AS_DATE = re.compile(r"\d\d?[-. ]+(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])\w*\.?", re.IGNORECASE)


def table_of(entries: Sequence[Entry], mark: str) -> tuple[GridTable, list[str]]:
    """The table, and sentences on how its ranges and per cents were read."""
    factors = mode(entry.factors for entry in entries)
    if len(set(factors)) < len(factors):
        raise entries[0].relativity.cell.fault(f"the table crosses '{factors[0]}' with itself. Name two factors.")
    keys = [_keys(factor, [each.labels[side] for each in entries], mark) for side, factor in enumerate(factors)]
    relativities, notes = _relativities([entry.relativity for entry in entries], mark)
    notes = [f"{' x '.join(factors)}: {note}" for note in notes]
    base = min(range(len(entries)), key=lambda place: abs(math.log(relativities[place])))
    rows = [
        Row(
            tuple(key[label.text] for key, label in zip(keys, entry.labels, strict=True)),
            relativities[place],
            tuple(label.typed.cell for label in entry.labels),
            place == base,
        )
        for place, entry in enumerate(entries)
    ]
    _refuse_repeats_and_holes(entries, rows, keys)
    banded = [any(isinstance(part, Band) for part in key.values()) for key in keys]
    return grid_table(factors, banded, rows), [*notes, *_readings(factors, keys)]


def number_in(typed: Typed, mark: str, name: str, positive: bool = True) -> float:
    return figure(typed.number(mark) if typed.is_number else typed.text, typed.cell, name, positive)


def _relativities(cells: Sequence[Typed], mark: str) -> tuple[list[float], list[str]]:
    """Per cents are changes if any has a sign or is 0."""
    shares = [each for each in cells if each.is_number and "%" in each.text]
    if not any(each.text.startswith("+") or each.number(mark) <= 0 for each in shares):
        return [number_in(each, mark, "relativity") for each in cells], []
    changes = [number_in(each, mark, "relativity", positive=False) for each in cells]
    for typed, change in zip(cells, changes, strict=True):
        if change and "%" not in typed.text:
            raise typed.cell.fault(f"'{typed.text}' stands among changes such as '{shares[0].text}'. Write all alike.")
    relativities = [figure(1 + change, each.cell, "relativity") for each, change in zip(cells, changes, strict=True)]
    return relativities, [f"per cents are changes, so '{cells[0].text}' is a relativity of {relativities[0]:.6g}."]


def _keys(factor: str, labels: Sequence[Label], mark: str) -> dict[str, KeyPart]:
    """The level or band that each text stands for."""
    first = {label.text: label for label in reversed(labels)}
    texts = list(dict.fromkeys(label.text for label in labels))
    parsed = {text: ranges.parse(_BASE_MARK.sub("", text)) for text in texts}
    starts = any(label.is_start and label.typed.is_number for label in labels)
    spans = [text for text, each in parsed.items() if each and (starts or not each.is_single)]
    blank = [text for text in texts if is_word(text, words.MISSING)]
    others = [text for text in texts if not parsed[text] and text not in blank]
    for text in others:
        if first[text].typed.is_date or (_AS_DATE.fullmatch(text) and len(others) < len(texts)):
            raise first[text].typed.cell.fault(
                f"'{text}' is a date. A spreadsheet makes one of a range such as 1-5; type it as '1 to 5'."
            )
    if not spans or len(others) > len(texts) / 2:
        return {text: _level(text, first[text].typed, mark) for text in texts}
    if others:
        raise first[others[0]].typed.cell.fault(
            f"'{others[0]}' is no range, while '{spans[0]}' of '{factor}' is. Write it like 18-20, 71+ or <21. If the "
            "policies hold these very texts, put each in quotation marks."
        )
    written = {text: (each, first[text].typed.cell) for text, each in parsed.items() if each}
    return {**ranges.bands_of(factor, written, mark, starts), **dict.fromkeys(blank, MISSING)}


def _level(text: str, typed: Typed, mark: str) -> KeyPart:
    """'Other' and 'Unknown' are often levels of the policies, so they stand for nothing else."""
    if quoted := re.fullmatch("[\"'\u201c\u201e](.+)[\"'\u201c\u201d]", text):
        return level_key(quoted[1])
    if text == "*" or is_word(text, words.ALL_OTHERS):
        return Other.LEVELS
    if text.startswith("(") and is_word(text, words.MISSING):
        return MISSING
    if mark == "," and re.fullmatch("-?[0-9]+,[0-9]+", text):
        return level_key(typed.number(mark) if typed.is_number else text)
    return level_key(_BASE_MARK.sub("", text) or text)


def _refuse_repeats_and_holes(entries: Sequence[Entry], rows: Sequence[Row], keys: list[dict[str, KeyPart]]) -> None:
    """In the user's own words, and with the sheet, as a factor's entries may lie on several."""
    seen: dict[tuple[KeyPart, ...], Entry] = {}
    for entry, row in zip(entries, rows, strict=True):
        if (earlier := seen.setdefault(row.key, entry)) is not entry:
            side = next((at for at, label in enumerate(entry.labels) if label != earlier.labels[at]), 0)
            here, there = (each.labels[side].typed.cell for each in (entry, earlier))
            level = " x ".join(label.text for label in entry.labels)
            place = f"cell {there.address}" if there.source == here.source else str(there)
            raise here.fault(
                f"'{level}' of '{' x '.join(entry.factors)}' is given twice, here and in {place}. Keep one."
            )
    for pair in product(*(key.items() for key in keys)):
        if tuple(part for _, part in pair) not in seen:
            level = " x ".join(text for text, _ in pair)
            raise rows[-1].cells[0].fault(f"the table ends without '{level}'. Add it, with 1 if it changes nothing.")


def _readings(factors: Sequence[str], keys: list[dict[str, KeyPart]]) -> Iterator[str]:
    for factor, key in zip(factors, keys, strict=True):
        for text, part in key.items():
            if isinstance(part, Band):
                yield f"{factor}: '{text}' is read as {ranges.described(part)}."
            elif part in (MISSING, Other.LEVELS):
                meaning = "an empty cell" if part == MISSING else "every level not listed"
                yield f"{factor}: '{text}' is read as {meaning}."


def warn_if_no_relativities(table: GridTable, entries: Sequence[Entry]) -> None:
    if table.relativity.min() > 10 or table.relativity.max() < 0.3:
        warn(
            f"In {entries[0].relativity.cell}: the figures of '{table.name}' run from {table.relativity.min():g} to "
            f"{table.relativity.max():g}, and multiply the rate as they stand. If they are an index or surcharges, "
            "write them as factors, such as 1.2."
        )
