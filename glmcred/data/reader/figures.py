"""A table as the search for totals sees it: which columns hold figures, and whether a row is the sum of others."""

from dataclasses import dataclass

import numpy as np

from glmcred.arrays import Bools, Floats, Ints
from glmcred.data.reader.grid import ColumnCells, Grid
from glmcred.data.reader.labels import Labels, find_labels

# Rounding each row for display moves their sum by about this share at most.
ROUNDING = 0.005


@dataclass(frozen=True)
class SumMatches:
    """For each of some rows, in how many columns it has a number other than 0, and in how many that is a sum."""

    numbers: Ints
    any_length: Ints
    """It equals the sum, be that of a single row."""
    of_several: Ints
    """It equals a sum of at least two rows."""
    beyond_chance: Ints
    """It equals a sum of so many rows, or to so many digits, that chance is ruled out."""
    roughly: Ints
    """It is within a fifth of the sum, as a total that is out of date would be."""

    @property
    def throughout(self) -> Bools:
        """Whether each row has numbers, and all of them are sums."""
        return np.where(self.numbers > 0, self.any_length == self.numbers, False)


class Figures:
    """A grid's columns of figures, and the words for totals in its other columns."""

    def __init__(self, grid: Grid, decimal: str | None) -> None:
        self.columns = grid.columns
        self.size = len(grid.lines)
        marks = decimal or (",." if grid.delimiter == ";" else ".,")
        found = {place: _numbers(cells, marks) for place, cells in enumerate(grid.columns)}
        self.numbers = {place: values for place, values in found.items() if values is not None}
        """For each column that is mostly numbers, each text's number, or 0."""
        self.labels = [self._labels(place) for place in range(len(grid.columns))]

    def _labels(self, place: int) -> Labels:
        cells = self.columns[place]
        if place in self.numbers and (cells.numerals.readable | cells.empty).all():
            return Labels(*np.zeros((3, len(cells.texts)), dtype=bool))
        return find_labels(cells.texts)

    def rows_with(self, chosen: list[Bools]) -> Bools:
        """The rows that have a chosen text in any column."""
        rows = np.zeros(self.size, dtype=bool)
        for cells, texts in zip(self.columns, chosen, strict=True):
            if texts.any():
                rows |= texts[cells.codes]
        return rows

    def led_by(self, chosen: list[Bools], rows: Ints) -> Bools:
        """Whether the first cell that is not empty is a chosen text, in each of some rows."""
        led = np.zeros(len(rows), dtype=bool)
        empty_so_far = np.ones(len(rows), dtype=bool)
        for cells, texts in zip(self.columns, chosen, strict=True):
            led |= empty_so_far & texts[cells.codes[rows]]
            empty_so_far &= cells.empty[cells.codes[rows]]
        return led

    def column(self, place: int, rows: Ints | Bools | slice = slice(None)) -> Floats:
        return self.numbers[place][self.columns[place].codes[rows]]

    def far_above(self, rows: Ints, data: Bools) -> Bools:
        """Whether each of some rows has a figure of over twice the largest in the `data` rows."""
        above = np.zeros(len(rows), dtype=bool)
        for place in self.numbers:
            largest = np.abs(self.column(place, data)).max(initial=0)
            above |= (np.abs(self.column(place, rows)) / 2 > largest) & (largest > 0)
        return above

    def sums(self, rows: Ints, data: Bools) -> SumMatches:
        """Compares rows with the sum of all `data` rows, and of those since the previous of `rows`."""
        counts = np.zeros((5, len(rows)), dtype=np.int64)
        if not len(rows):
            return SumMatches(*counts)
        starts = np.append(0, rows[:-1] + 1)
        for place in self.numbers:
            own = self.column(place, rows)
            terms = self.column(place)
            terms *= data
            above = terms[: rows[-1] + 1]
            with np.errstate(over="ignore", invalid="ignore"):
                of_block = is_sum(own, np.add.reduceat(above, starts), np.add.reduceat(above != 0, starts))
                of_all = is_sum(own, terms.sum(), int(np.count_nonzero(terms)))
            counts += np.vstack([own != 0, of_block | of_all])
        return SumMatches(*counts)


def _numbers(cells: ColumnCells, marks: str) -> Floats | None:
    """Each text's number or 0, under the one of `marks` that reads more; None unless most cells are numbers."""
    if not cells.holds_numbers:
        return None
    values = cells.numerals.under(marks[0])
    if not (np.isnan(values) & ~cells.empty).any():
        return np.nan_to_num(values) if cells.empty.any() else values
    values = max(map(cells.numerals.under, marks), key=lambda values: cells.counts[~np.isnan(values)].sum())
    mostly = 2 * cells.counts[~np.isnan(values)].sum() >= cells.counts[~cells.empty].sum()
    return np.nan_to_num(values) if mostly else None


def is_sum(own: Floats, total: Floats | float, terms: Ints | int) -> Bools:
    """Whether each number is the `total` of so many `terms`: a row for each of the four senses of `SumMatches`."""
    gap = np.abs(own - total)
    close = (own != 0) & (gap <= ROUNDING * np.abs(own))
    exact = close & (gap <= np.maximum(1e-9 * np.abs(own), 0.005 * (np.abs(own) > 100)))
    many_digits = (np.abs(own) > 100) & (own % 10 != 0) | (np.round(own, 2) != own)
    certain = (exact & (terms >= 10)) | (exact & many_digits & (terms >= 3)) | (close & (terms >= 200))
    return np.vstack([close, close & (terms >= 2), certain, (own != 0) & (gap <= np.abs(own) / 5) & (terms >= 2)])
