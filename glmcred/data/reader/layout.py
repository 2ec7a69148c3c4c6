"""What lies below the header but is no data: empty rows and columns, the header again, totals and footnotes."""

import re
from dataclasses import replace

import numpy as np

from glmcred.arrays import Bools, Ints
from glmcred.data.reader.grid import SPACES, ColumnCells, Grid
from glmcred.data.reader.header import filled, folded
from glmcred.data.reader.numerals import is_numeral
from glmcred.data.reader.totals import without_totals
from glmcred.data.spelling import matches
from glmcred.errors import DataError

_FAR = 50
"""A cell this many empty rows below the table is no part of it."""
_FOOTNOTE = re.compile(
    r"[#*©]|\(?[0-9,.]+ (rows?|records?)\b|(source|notes?|quelle|fuente|fonte)\s*:"
    r"|(end of|generated|exported|printed) ",
    re.IGNORECASE,
)


def only_data(grid: Grid, decimal: str | None) -> Grid:
    grid = _without_empty_columns(grid)
    grid = grid.without(_filled_cells(grid) == 0)
    if len(grid.columns) < 2 or not len(grid.lines):
        return grid
    grid = grid.without(_strays(grid), "a stray cell beside the table")
    grid = grid.without(_rules(grid), "a ruled line")
    grid = grid.without(_repeated_headers(grid), "the header again")
    grid = grid.without(_footnotes(grid), "a note below the table")
    return _without_empty_columns(without_totals(grid, decimal))


def _without_empty_columns(grid: Grid) -> Grid:
    used = [
        place for place, name in enumerate(grid.header) if name.strip(SPACES) or not grid.columns[place].empty.all()
    ]
    return replace(
        grid,
        header=[grid.header[place] for place in used],
        columns=[grid.columns[place] for place in used],
        aliases=[grid.aliases[place] for place in used if place < len(grid.aliases)],
    )


def _filled_cells(grid: Grid) -> Ints:
    """How many cells of each row hold something."""
    count = np.full(len(grid.lines), len(grid.columns), dtype=np.int16)
    for cells in grid.columns:
        if cells.empty.any():
            count -= cells.empty[cells.codes]
    return count


def _strays(grid: Grid) -> Bools:
    """Rows of one cell, far below the table or in a column that has no name and no value in any row of the table."""
    unnamed = [cells for cells, name in zip(grid.columns, grid.header, strict=True) if not name.strip(SPACES)]
    strays = np.zeros(len(grid.lines), dtype=bool)
    if len(unnamed) < len(grid.columns) - 1:
        for cells in unnamed:
            used = ~cells.empty[cells.codes]
            if used.sum() <= 10 and (_filled_cells(grid)[used] == 1).all():
                strays |= used
    last = grid.lines[-11:]
    gaps = np.flatnonzero(np.diff(last) > _FAR)
    if len(grid.columns) > 2 and gaps.size:
        below = slice(gaps[0] + 1 - len(last), None)
        strays[below] |= (_filled_cells(grid)[below] == 1).all()
    return strays


def _rules(grid: Grid) -> Bools:
    """Rows of dashes, as database clients print under the header."""
    ruled = np.ones(len(grid.lines), dtype=bool)
    for cells in sorted(grid.columns, key=lambda cells: len(cells.texts)):
        if ruled.any():
            ruled &= matches(cells.texts, r"^(?:[-=_+`]{2,})?$")[cells.codes]
    return ruled


def _repeated_headers(grid: Grid) -> Bools:
    """Rows that repeat the header, as where files were joined end to end, or a report starts a new page."""
    names = [folded(name) for name in grid.header]
    repeated = np.zeros(len(grid.lines), dtype=bool)
    named = [cells for cells, name in zip(grid.columns, names, strict=True) if name]
    if len(named) < 2:
        return repeated
    suspect = ~repeated
    # Two columns of few values rule out nearly all rows.
    for cells in sorted(named, key=lambda cells: len(cells.texts))[:2]:
        if suspect.any():
            suspect &= _holds_a_name(cells, suspect, names)
    for row in np.flatnonzero(suspect).tolist():
        found = [folded(cells.text_at(row)) for cells in grid.columns]
        repeated[row] = found == names
        if found != names and sorted(filled(found)) == sorted(filled(names)):
            raise DataError(
                f"{grid.noun.capitalize()} {grid.lines[row]} of '{grid.name}' repeats the header with the columns in "
                "another order. Give all parts of the file the same order."
            )
    return repeated


def _holds_a_name(cells: ColumnCells, rows: Bools, names: list[str]) -> Bools:
    """Whether each row's cell is one of the folded `names`. Only the texts of `rows` are looked at."""
    used = np.flatnonzero(np.bincount(cells.codes[rows]))
    # Amounts may be many, and need no look unless a column is named by a number.
    if not any(map(is_numeral, names)):
        used = used[matches(cells.texts.take(used), r"[^-0-9.,]")]
    is_name = np.zeros(len(cells.texts), dtype=bool)
    is_name[used] = [bool(text) and folded(text) in names for text in cells.texts.take(used).to_pylist()]
    return is_name[cells.codes]


def _footnotes(grid: Grid) -> Bools:
    """Last rows of one cell of prose that stand apart from the table or begin as notes do."""
    notes = np.zeros(len(grid.lines), dtype=bool)
    for row in range(len(grid.lines) - 1, max(len(grid.lines) - 20, 0), -1):
        texts = filled([cells.text_at(row) for cells in grid.columns])
        marked = bool(_FOOTNOTE.match(texts[0])) and " " in texts[0]
        if len(texts) > 1 and not (marked and 2 * len(texts) <= len(grid.columns)):
            break
        apart = grid.lines[row] > grid.lines[row - 1] + 1 and re.search(r"[^\W\d]{2}.* ", texts[0])
        if marked or apart:
            notes[row:] = True
        elif " " not in texts[0]:
            break
    return notes
