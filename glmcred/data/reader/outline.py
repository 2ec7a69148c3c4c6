"""The subtotals of a report, each of which stands just above or below the rows that it sums.

They show without a label: in a column of volumes, the rows fall into runs that each add up to their neighbour.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Bools, Floats, Ints
from glmcred.data.reader.figures import ROUNDING, Figures, is_sum
from glmcred.data.reader.subtotals import open_rows

_MOST_DEPTH = 4
_MOST_LONE_ROWS = 20


class _Run(NamedTuple):
    """A subtotal's place, and the places that it sums."""

    total: int
    start: int
    stop: int


def find_outline(table: Figures) -> tuple[Bools, bool]:
    """The subtotals, and whether something besides their sums marks them as such."""
    found = np.zeros(table.size, dtype=bool)
    for order in (slice(None), slice(None, None, -1)):
        for place, depth in product(table.numbers, range(_MOST_DEPTH, 0, -1)):
            runs = _Walk(table, place, order).runs(depth)
            if len(runs) > 1 and _beyond_chance(table, runs, order):
                found[order][[run.total for run in runs]] = True
                return found, _is_marked(table, found, runs, order)
    return found, False


def _is_marked(table: Figures, subtotals: Bools, runs: list[_Run], order: slice) -> bool:
    """Whether each subtotal has a label or a gap, or a labelled grand total proves them by leaving them out."""
    labelled = table.rows_with([labels.total for labels in table.labels])
    widest = max(runs, key=lambda run: run.stop - run.start)
    if widest.stop - widest.start == table.size - 1 and labelled[order][widest.total]:
        return True
    return bool((labelled | _rows_with_own_gaps(table, subtotals))[subtotals].all())


class _Walk:
    """Goes through a column from the side on which subtotals come first. In ordinary data it ends within a few rows."""

    def __init__(self, table: Figures, place: int, order: slice) -> None:
        self.values = table.numbers[place]
        self.codes = table.columns[place].codes[order]
        self.found: list[_Run] = []
        self.lone = 0

    def value(self, row: int) -> float:
        return float(self.values[self.codes[row]])

    def runs(self, depth: int) -> list[_Run]:
        """The runs of subtotals `depth` levels deep, if they cover the table. A grand total may stand at its end."""
        row: int | None = 0
        size = len(self.codes)
        total = 0.0
        while row is not None and row < size - 1:
            total += self.value(row)
            row = self.after(row, depth)
        if row == size - 1 and self.found and abs(self.value(row) - total) <= ROUNDING * total:
            return [*self.found, _Run(row, 0, row)]
        return self.found if row == size else []

    def after(self, row: int, depth: int) -> int | None:
        """The row after all those that this one sums, through `depth` levels."""
        total = self.value(row)
        if total <= 0 or self.lone > _MOST_LONE_ROWS:
            return None
        most = total * (1 + ROUNDING)
        stop, summed = self.details(row + 1, most) if depth == 1 else self.subtotals(row + 1, most, depth - 1)
        if stop is None or summed < total * (1 - ROUNDING):
            return None
        self.found.append(_Run(row, row + 1, stop))
        return stop

    def details(self, start: int, most: float) -> tuple[int, float]:
        """Where the longest run ends whose sum is at `most` this, and that sum."""
        length = count = 8
        while count == length:
            length *= 8
            terms = self.values[self.codes[start : start + length]]
            with np.errstate(over="ignore", invalid="ignore"):
                count = int(np.append((np.cumsum(terms) > most) | (terms < 0), True).argmax())
        # Keys, flags and constants equal a single neighbour all the way down.
        self.lone += 1 if np.count_nonzero(terms[:count]) == 1 else -1
        return start + count, float(terms[:count].sum())

    def subtotals(self, start: int, most: float, depth: int) -> tuple[int | None, float]:
        """As `details`, for a run of subtotals that each have `depth` levels below them."""
        stop: int | None = start
        summed = 0.0
        while stop is not None and stop < len(self.codes) and summed + self.value(stop) <= most:
            summed += self.value(stop)
            stop = self.after(stop, depth)
        return stop, summed


def _beyond_chance(table: Figures, runs: list[_Run], order: slice) -> bool:
    """Whether the runs add up in enough figures, over all columns, to be no accident."""
    totals, starts, stops = np.array(runs).T
    evidence = 0
    for place in table.numbers:
        terms = table.column(place, order)
        own = terms[totals]
        terms[totals] = 0
        with np.errstate(over="ignore", invalid="ignore"):
            sums, counts = (_between(each, starts, stops) for each in (terms, terms != 0))
            close, of_several, certain, _ = is_sum(own, sums, counts.astype(np.int64))
        if (close | ((own == 0) & (sums == 0))).all() and len(np.unique(own[of_several])) > 1:
            evidence += int(of_several.sum() + certain.sum())
    return evidence >= 4


def _between(terms: Floats, starts: Ints, stops: Ints) -> Floats:
    running = np.append(0.0, np.cumsum(terms))
    return np.asarray(running[stops] - running[starts])


def _rows_with_own_gaps(table: Figures, totals: Bools) -> Bools:
    """The rows with a gap, or a word such as All, in a column where no other row has one."""
    gaps = (open_rows(table, place) for place in range(len(table.columns)))
    own = [rows for rows in gaps if rows is not None and not rows[~totals].any()]
    return np.asarray(np.any([np.zeros(table.size, dtype=bool), *own], axis=0))
