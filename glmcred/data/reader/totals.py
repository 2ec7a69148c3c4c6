"""Rows of totals, told from policies by three signs: a label, gaps where policies have values, and sums.

No sign is enough alone. Total is also a cover and an oil company, policies have gaps, and 1 + 1 is 2 by chance.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from glmcred.arrays import Bools, Ints
from glmcred.data.reader.figures import Figures, SumMatches
from glmcred.data.reader.grid import ColumnCells, Fault, Grid, name_lines, shortened
from glmcred.data.reader.outline import find_outline
from glmcred.data.reader.subtotals import find_subtotals
from glmcred.data.spelling import matches
from glmcred.findings import Finding


def without_totals(grid: Grid, decimal: str | None) -> Grid:
    """The grid without its totals, subtotals and averages, and with a note on the rows that may be one."""
    if len(grid.lines) < 2:
        return grid
    table = _TotalsSearch(grid, decimal)
    totals = find_subtotals(table)
    outline, is_marked = find_outline(table)
    if is_marked:
        totals |= outline
    marked, doubtful = table.marked_totals(totals)
    totals |= marked
    totals |= table.averages(totals)
    totals |= table.group_totals(totals)
    for fault in grid.faults:
        # A label and a figure or two, without the delimiters that would put them under their columns.
        short = np.flatnonzero(np.isin(grid.lines, fault.lines) & grid.columns[-1].empty[grid.columns[-1].codes])
        totals[short] |= table.led_by(table.alone, short)
    last = 0 if totals.all() else table.size - 1 - int(totals[::-1].argmin())
    verdict = table.verdict_on_last(last, totals) if last else "data"
    totals[last] |= verdict == "total"
    doubtful[last] |= verdict == "doubtful"
    if verdict == "labelled":
        text = shortened(grid.row_text(last))
        reason = "the label of a total, and figures far above the other rows' that are not their sum"
        remedy = "Remove it if it is a total; if not, move it up from the end."
        fault = Fault(None, grid.lines[[last]], (text,), reason, remedy, grid.noun, "possible total")
        grid = replace(grid, faults=[*grid.faults, fault])
    elif verdict == "chance":
        grid = _with_note(grid, np.array([last]), "holds a sum of the rows above")
    elif (outline & ~totals).any():
        grid = _with_note(grid, np.flatnonzero(outline & ~totals), "holds the sums of the rows next to it")
    elif (doubtful & ~totals).any():
        grid = _with_note(grid, np.flatnonzero(doubtful & ~totals), "is named like a total")
    return grid.without(totals, "totals")


def _with_note(grid: Grid, rows: Ints, sign: str) -> Grid:
    """The grid with a note on rows that were read as data, though they have a `sign` of being totals."""
    place = name_lines(grid.lines[rows[:1]], grid.noun)
    text = shortened(grid.row_text(int(rows[0])))
    problem = f"In '{grid.name}', {place} ('{text}') {sign}, but was read as data."
    remedy = "Remove it if it is a total."
    if len(rows) > 1:
        remedy += f" So for {name_lines(grid.lines[rows[1:]], grid.noun)}."
    return replace(grid, notes=[*grid.notes, Finding(problem, remedy, "possible total", rows=len(rows))])


class _TotalsSearch(Figures):
    """The rules that weigh the three signs.

    A row is `labelled` if it has a word for a total, and `keyless` if its first cell is empty. It `has_gap` if it
    lacks a value that ordinary rows have, and is `textless` if it holds no text but such a word.
    """

    def __init__(self, grid: Grid, decimal: str | None) -> None:
        super().__init__(grid, decimal)
        self.total = [labels.total for labels in self.labels]
        self.alone = [labels.alone for labels in self.labels]
        self.average = [labels.average for labels in self.labels]
        self.labelled = self.rows_with(self.total)
        self.keyless = self.columns[0].empty[self.columns[0].codes]

    def marked_totals(self, known: Bools) -> tuple[Bools, Bools]:
        """Totals anywhere that have a label, or no value in the first column; and the rows that are in doubt."""
        totals, doubtful = np.zeros((2, self.size), dtype=bool)
        if not ((self.labelled | self.keyless) & ~known).any():
            return totals, doubtful
        has_gap, textless = self._gaps(~(self.labelled | self.keyless | known))
        labelled = np.zeros(self.size, dtype=bool)
        for cells, labels in zip(self.columns, self.total, strict=True):
            if labels.any():
                labelled |= self._not_levels(cells, labels, has_gap, known)
        rows = np.flatnonzero((labelled | (self.keyless & has_gap & textless)) & ~known)
        data = ~known
        data[rows] = False
        sums = self.sums(rows, data)
        labelled = labelled[rows]
        has_gap = has_gap[rows]
        textless = textless[rows]
        adds_up = (sums.throughout & (sums.of_several > 0)) | (sums.beyond_chance > 0)
        adds_up &= has_gap | (sums.beyond_chance > 0) | ~self._has_key(rows, data)
        mostly = 2 * sums.of_several >= np.maximum(sums.numbers, 1)
        led = self.led_by(self.total, rows) & has_gap & textless
        outsized = led & self.far_above(rows, data) if led.any() else led
        # Somme is also a part of France. Figures of an ordinary size in every column are no stale total.
        ordinary = (sums.numbers == len(self.numbers)) & (sums.numbers > 0) & ~outsized & (sums.roughly == 0)
        alone = led & self.led_by(self.alone, rows)
        stale = (alone & ~ordinary) | (led & (sums.numbers == 0)) | (outsized & (sums.roughly > 0))
        with_gaps = stale | (has_gap & (mostly | (textless & sums.throughout)))
        totals[rows] = adds_up | (labelled & (with_gaps | (sums.throughout & (adds_up.any() | known.any()))))
        doubtful[rows] = labelled & (outsized | alone)
        return totals, doubtful

    def averages(self, totals: Bools) -> Bools:
        """A row of averages stands outside the table, and is no level: Average is also a class of risk."""
        found = np.zeros(self.size, dtype=bool)
        labelled = self.rows_with(self.average) & ~totals
        data = ~labelled & ~totals
        if not labelled.any() or not data.any():
            return found
        rows = np.flatnonzero(labelled)
        first, last = np.flatnonzero(data)[[0, -1]]
        means, numbers = np.zeros((2, len(rows)), dtype=np.int64)
        for place in self.numbers:
            cells = self.columns[place]
            own = self.column(place, rows)
            values = self.column(place, data & ~cells.empty[cells.codes])
            if len(values) and values.min() < values.max():
                with np.errstate(over="ignore", invalid="ignore"):
                    numbers += own != 0
                    means += (own != 0) & np.isclose(own, values.mean(), rtol=0.005, atol=0.005)
        has_gap, textless = (each[rows] for each in self._gaps(data, among_texts=True))
        outside = (rows < first) | (rows > last)
        beside_total = totals[np.maximum(rows - 1, 0)] | totals[np.minimum(rows + 1, self.size - 1)]
        led = self.led_by(self.average, rows) & textless
        is_mean = (2 * means > numbers) & ((means > 1) | has_gap | self._has_key(rows, data, instead=True))
        found[rows] = led & ((outside & is_mean) | (beside_total & (is_mean | has_gap)))
        return found

    def group_totals(self, totals: Bools) -> Bools:
        """Subtotals that keep their group's name and have no label: a column is empty just where rows add up."""
        found = np.zeros(self.size, dtype=bool)
        for cells in self.columns[1:4]:
            if cells.empty.any() and 2 <= cells.counts[cells.empty].sum() <= self.size / 2:
                gaps = cells.empty[cells.codes] & ~totals
                # The first few settle it in most files.
                if gaps.sum() > 1 and all(
                    self._add_up(np.flatnonzero(gaps)[:most], gaps, totals) for most in (20, None)
                ):
                    found |= gaps
        return found

    def _add_up(self, rows: Ints, gaps: Bools, totals: Bools) -> bool:
        sums = self.sums(rows, ~gaps & ~totals)
        return bool((sums.any_length == sums.numbers).all() and (sums.of_several > 1).any())

    def _gaps(self, ordinary: Bools, among_texts: bool = False) -> tuple[Bools, Bools]:
        """The rows that lack a value which ordinary rows have, and those with no text but a label."""
        has_gap = np.zeros(self.size, dtype=bool)
        textless = np.ones(self.size, dtype=bool)
        for place, cells in enumerate(self.columns):
            is_text = place not in self.numbers
            label = self.total[place] | self.average[place]
            absent = cells.empty if is_text else cells.empty | label
            counts = absent.any() and ordinary.any() and (is_text or not among_texts)
            if counts and cells.empty[cells.codes[ordinary]].mean() < 0.05:
                has_gap |= absent[cells.codes]
            if is_text:
                textless &= (cells.empty | label)[cells.codes]
        return has_gap, textless

    def _not_levels(self, cells: ColumnCells, labels: Bools, has_gap: Bools, known: Bools) -> Bools:
        """The rows with a label, but for labels that are a level: those of a complete row that sums nothing."""
        labelled = labels[cells.codes] & ~known
        rows = np.flatnonzero(labelled)
        sums = self.sums(rows, ~labelled & ~known & ~(has_gap & (self.labelled | self.keyless)))
        ordinary = rows[~has_gap[rows] & ~sums.throughout & (sums.beyond_chance == 0)]
        return labelled & ~np.isin(cells.codes, cells.codes[ordinary])

    def verdict_on_last(self, last: int, totals: Bools) -> Literal["total", "data", "labelled", "doubtful", "chance"]:
        """What the last row that is no total so far is.

        With a total's label and outsized figures that are no sums, it is "labelled" (a fault) or, on weaker signs,
        "doubtful". With sums but no other sign, it is "chance".
        """
        row = np.array([last])
        data = ~totals
        data[last] = False
        sums = self.sums(row, data)
        if not (sums.of_several[0] or self.labelled[last]):
            return "data"
        if self._is_last_total(last, data, sums):
            return "total"
        if self.led_by(self.total, row)[0] and self.far_above(row, data)[0]:
            return "labelled" if self.led_by(self.alone, row)[0] or sums.roughly[0] else "doubtful"
        if sums.beyond_chance[0] or (sums.of_several[0] > 1 and sums.throughout[0] and data.sum() > 2):
            return "chance"
        return "data"

    def _is_last_total(self, last: int, data: Bools, sums: SumMatches) -> bool:
        """Whether the last row has sums and one more sign: a label, a gap, more sums, or a word for its key."""
        row = np.array([last])
        several = sums.of_several[0]
        certain = sums.beyond_chance[0]
        throughout = sums.throughout[0]
        mostly_sums = 2 * several >= sums.numbers[0] > 0
        if self.labelled[last] and (certain or (mostly_sums and not self._has_key(row, data)[0])):
            return True
        has_gap, textless = (each[last] for each in self._gaps(data))
        has_text = len(self.numbers) < len(self.columns)
        if has_gap and several and (certain or throughout or (textless and (has_text or self.keyless[last]))):
            return True
        if certain > 1 or (certain and several > 1):
            return True
        return bool(throughout and several and self._has_key(row, data, instead=True)[0])

    def _has_key(self, rows: Ints, data: Bools, instead: bool = False) -> Bools:
        """Whether each row has a key with figures where all `data` rows have their own; or a word `instead` of it."""
        found = np.zeros(len(rows), dtype=bool)
        for place, cells in enumerate(self.columns):
            if instead or (place not in self.numbers and len(cells.texts) >= data.sum()):
                has_figures = matches(cells.texts, "[0-9]")
                if has_figures[cells.codes[data]].all():
                    own = (has_figures & ~self.total[place])[cells.codes[rows]]
                    found |= ~own if instead else own
        return found
