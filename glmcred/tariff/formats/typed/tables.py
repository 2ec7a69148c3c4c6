"""From the entries that were typed for a factor, or for several together, to its table."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from statistics import mode

from glmcred.data.levels import MISSING
from glmcred.tariff.core.keys import Band, KeyPart, Other
from glmcred.tariff.core.tables import GridTable
from glmcred.tariff.formats.rows import Row, grid_table
from glmcred.tariff.formats.typed import ranges
from glmcred.tariff.formats.typed.contents import Entry
from glmcred.tariff.formats.typed.levels import Meanings, meanings_of
from glmcred.tariff.formats.typed.relativities import relativities_of


def table_of(entries: Sequence[Entry], mark: str) -> tuple[GridTable, list[str]]:
    """The table, and sentences on how its ranges and per cents were read. Its base is the row nearest to 1."""
    factors = mode(entry.factors for entry in entries)
    if len(set(factors)) < len(factors):
        raise entries[0].figure.cell.fault(f"the table crosses '{factors[0]}' with itself. Name two factors.")
    sides = [meanings_of(name, [each.labels[side] for each in entries], mark) for side, name in enumerate(factors)]
    relativities, notes = relativities_of(entries, mark)
    _refuse_repeats_and_holes(entries, sides)
    rows = [
        Row(key, relativity, tuple(label.typed.cell for label in entry.labels))
        for entry, relativity in zip(entries, relativities, strict=True)
        for key in _keys(entry, sides)
    ]
    base = min(range(len(rows)), key=lambda place: abs(math.log(rows[place].relativity)))
    rows[base] = rows[base]._replace(base=True)
    banded = [any(isinstance(parts[0], Band) for parts in side.values()) for side in sides]
    notes = [f"{' x '.join(factors)}: {note}" for note in notes]
    return grid_table(factors, banded, rows), [*notes, *_readings(factors, sides)]


def _keys(entry: Entry, sides: Sequence[Meanings]) -> Iterator[tuple[KeyPart, ...]]:
    return product(*(side[label.text] for side, label in zip(sides, entry.labels, strict=True)))


def _refuse_repeats_and_holes(entries: Sequence[Entry], sides: Sequence[Meanings]) -> None:
    """Refuse them in the user's own words, and with the sheet, since a factor's entries may lie on several."""
    seen: dict[tuple[KeyPart, ...], Entry] = {}
    for entry in entries:
        for key in _keys(entry, sides):
            if key in seen:
                raise _repeat(entry, seen[key])
            seen[key] = entry
    for labels in product(*(side.items() for side in sides)):
        if tuple(parts[0] for _, parts in labels) not in seen:
            level = " x ".join(text for text, _ in labels)
            last = entries[-1].labels[0].typed.cell
            raise last.fault(f"the table ends without '{level}'. Add it, with 1 if it changes nothing.")


def _repeat(entry: Entry, earlier: Entry) -> Exception:
    side = next((at for at, label in enumerate(entry.labels) if label != earlier.labels[at]), 0)
    here = entry.labels[side].typed.cell
    there = earlier.labels[side].typed.cell
    level = " x ".join(label.text for label in entry.labels)
    place = f"cell {there.address}" if there.source == here.source else str(there)
    return here.fault(f"'{level}' of '{' x '.join(entry.factors)}' is given twice, here and in {place}. Keep one.")


def _readings(factors: Sequence[str], sides: Sequence[Meanings]) -> Iterator[str]:
    """A sentence for each label that is read as more than its own text."""
    for factor, side in zip(factors, sides, strict=True):
        for text, parts in side.items():
            for part in parts:
                if isinstance(part, Band):
                    yield f"{factor}: '{text}' is read as {ranges.described(part)}."
                elif part == MISSING:
                    yield f"{factor}: '{text}' is read as an empty cell."
                elif part == Other.LEVELS:
                    yield f"{factor}: '{text}' is read as every level not listed."
                elif part is not parts[0]:
                    yield f"{factor}: '{text}' is read as {part} too."
