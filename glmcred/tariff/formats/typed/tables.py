"""From the entries that were typed for a factor, or for several together, to its table."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from statistics import mode

import numpy as np

from glmcred.data.levels import MISSING
from glmcred.tariff.core.keys import Band, KeyPart, Other
from glmcred.tariff.core.tables import GridTable, InterpolatedTable
from glmcred.tariff.formats.rows import Row, grid_table
from glmcred.tariff.formats.typed import ranges, words
from glmcred.tariff.formats.typed.contents import Caption, TypedEntry
from glmcred.tariff.formats.typed.levels import Meanings, meanings_of, points_of
from glmcred.tariff.formats.typed.relativities import relativities_of


def table_of(entries: Sequence[TypedEntry], mark: str) -> tuple[GridTable | InterpolatedTable, list[str]]:
    """The table, and sentences on how its ranges and per cents were read. Its base is the row nearest to 1."""
    factors = mode(entry.factors for entry in entries)
    if len(set(factors)) < len(factors):
        raise entries[0].figure.cell.fault(f"the table crosses '{factors[0]}' with itself. Name two factors.")
    if _is_interpolated(entries[0].caption):
        return _interpolated_table(entries, factors, mark)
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


def _is_interpolated(caption: Caption) -> bool:
    captions = " ".join(caption)
    return words.has_word(captions, words.INTERPOLATED) and not words.has_word(captions, "no|not|never|without")


def _interpolated_table(
    entries: Sequence[TypedEntry], factors: Sequence[str], mark: str
) -> tuple[InterpolatedTable, list[str]]:
    if len(factors) > 1 or len(entries) < 2:
        raise entries[0].figure.cell.fault("a table that is interpolated has one factor, and two points or more.")
    points = points_of(factors[0], [entry.labels[0] for entry in entries], mark)
    relativities, notes = relativities_of(entries, mark)
    order = np.argsort(points, kind="stable").tolist()
    for earlier, later in pairwise(order):
        if points[earlier] == points[later]:
            raise _repeat(entries[later], entries[earlier])
    values = np.array(relativities)[order]
    table = InterpolatedTable(factors[0], tuple(sorted(points)), values, int(np.abs(np.log(values)).argmin()))
    notes.append(f"relativities are interpolated from {table.labels[0]} to {table.labels[-1]}, and end there.")
    return table, [f"{factors[0]}: {note}" for note in notes]


def _keys(entry: TypedEntry, sides: Sequence[Meanings]) -> Iterator[tuple[KeyPart, ...]]:
    return product(*(side[label.text] for side, label in zip(sides, entry.labels, strict=True)))


def _refuse_repeats_and_holes(entries: Sequence[TypedEntry], sides: Sequence[Meanings]) -> None:
    """Refuse them in the user's own words, and with the sheet, since a factor's entries may lie on several."""
    seen: dict[tuple[KeyPart, ...], TypedEntry] = {}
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


def _repeat(entry: TypedEntry, earlier: TypedEntry) -> Exception:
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
