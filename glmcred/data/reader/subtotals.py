"""The subtotals of a database's ROLLUP or CUBE, and of a pivot table, wherever they are sorted.

Such a row leaves some keys open, and holds the sums of all the rows that share its other keys.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Bools, Ints
from glmcred.data.levels import compact
from glmcred.data.reader.figures import Figures, is_sum
from glmcred.data.reader.grid import MISSING_WORDS
from glmcred.data.spelling import flags

_ANY_VALUE = (*MISSING_WORDS, "_all_", "all", "(all)", "*", "-", "alle", "tous", "toutes", "todos", "tutti", "alla")
_MOST_NUMERIC_KEYS = 3
_MOST_GROUPINGS = 64


def find_subtotals(table: Figures) -> Bools:
    """The rows that are such subtotals. Keys are the columns of text, and up to three of numbers."""
    best = np.zeros(table.size, dtype=bool)
    numeric = list(table.numbers)
    texts = [place for place in range(len(table.columns)) if place not in table.numbers]
    gaps = _open_rows_by_column(table, texts + numeric[:_MOST_NUMERIC_KEYS])
    # A column that is mostly empty holds remarks, and is no key.
    texts = [place for place in texts if place not in gaps or gaps[place].mean() < 0.7]
    # Keys such as the year stand to the left of the figures.
    for count in range(min(_MOST_NUMERIC_KEYS + 1, len(numeric))):
        keys = texts + numeric[:count]
        opened = {place: gaps[place] for place in keys if place in gaps}
        if 0 < len(opened) < 63:
            found = _subtotals(table, keys, opened, numeric[count:])
            best = max(best, found, key=np.count_nonzero)
    return best


def _open_rows_by_column(table: Figures, places: list[int]) -> dict[int, Bools]:
    found = {place: open_rows(table, place) for place in places}
    return {place: rows for place, rows in found.items() if rows is not None}


def open_rows(table: Figures, place: int) -> Bools | None:
    """The rows that leave a column open, with a gap or a word such as All; None if none does."""
    cells = table.columns[place]
    short = flags(pc.less_equal(pc.binary_length(cells.texts), 6))
    if place in table.numbers:
        short &= ~cells.numerals.readable
    short[short] = flags(pc.is_in(pc.ascii_lower(cells.texts.filter(short)), pa.array(_ANY_VALUE, cells.texts.type)))
    chosen = short | table.labels[place].alone
    return chosen[cells.codes] if chosen.any() else None


def _subtotals(table: Figures, keys: list[int], opened: dict[int, Bools], figures: list[int]) -> Bools:
    """The subtotals under these `keys`. A grouping is a set of keys that rows leave open, with a bit for each."""
    candidates = np.flatnonzero(np.logical_or.reduce(list(opened.values())))
    groupings = sum(rows[candidates].astype(np.int64) << bit for bit, rows in enumerate(opened.values()))
    kinds, counts = np.unique(groupings, return_counts=True)
    found = np.zeros(table.size, dtype=bool)
    evidence = 0
    for kind in kinds[np.argsort(-counts)[:_MOST_GROUPINGS]].tolist():
        rows = candidates[groupings == kind]
        left_open = [place for bit, place in enumerate(opened) if kind >> bit & 1]
        details = np.flatnonzero(~np.logical_or.reduce([opened[place] for place in left_open]))
        shared = [place for place in keys if place not in left_open]
        # In most files the first row settles it, which spares grouping all the others.
        alike = details
        for place in sorted(shared, key=lambda place: -len(table.columns[place].texts)):
            alike = alike[table.columns[place].codes[alike] == table.columns[place].codes[rows[0]]]
        if len(alike) and _evidence(table, rows[:1], alike, [], figures) is not None:
            own = _evidence(table, rows, details, shared, figures)
            if own is not None:
                found[rows] = True
                evidence += own
    # A lone total is left to the search that also weighs its label and place.
    return found & (evidence >= 3 and found.sum() > 1)


def _evidence(table: Figures, rows: Ints, details: Ints, shared: list[int], figures: list[int]) -> int | None:
    """How many figures of the rows are sums of several details with their keys; None if some row is no sum at all."""
    both = np.append(rows, details)
    groups: Ints = np.zeros(len(both), dtype=np.int64)
    for place in shared:
        cells = table.columns[place]
        same_text = cells.texts.dictionary_encode().indices.to_numpy()[cells.codes[both]]
        groups = compact(groups.astype(np.int64) * len(cells.texts) + same_text)[0]
    own_groups = groups[: len(rows)]
    detail_groups = groups[len(rows) :]
    size = int(groups.max()) + 1
    if len(np.unique(own_groups)) < len(rows):
        return None
    summed = np.zeros(len(rows), dtype=bool)
    has_figures = np.zeros(len(rows), dtype=bool)
    evidence = 0
    for place in figures:
        own = table.column(place, rows)
        terms = table.column(place, details)
        with np.errstate(over="ignore", invalid="ignore"):
            totals, counts = (np.bincount(detail_groups, each, size)[own_groups] for each in (terms, terms != 0))
            close, of_several, certain, _ = is_sum(own, totals.astype(np.float64), counts.astype(np.int64))
        has_figures |= own != 0
        # A column holds sums in all of these rows or in none: the others hold averages and ratios.
        if (close | ((own == 0) & (totals == 0))).all():
            summed |= close
            evidence += int(of_several.sum() + certain.sum())
    has_details = np.bincount(detail_groups, minlength=size)[own_groups] > 0
    return evidence if (has_details & (summed | ~has_figures)).all() else None
