"""A sheet of a workbook as a table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcred.data.reader.files import require_few_columns
from glmcred.data.reader.grid import ColumnCells, Grid, name_lines, narrow
from glmcred.data.reader.header import HEAD, Header, Record, filled, find_header, folded, names_found
from glmcred.data.reader.numerals import number_text
from glmcred.data.reader.options import Options, how_to_set
from glmcred.data.reader.workbook import Merged, Sheet, Workbook
from glmcred.data.spelling import TEXT, value_text
from glmcred.errors import DataError, quoted, suggestion
from glmcred.findings import Finding

_CELLS_AT_ONCE = 20_000


def read_sheet(path: Path, content: bytes, kinds: Mapping[str, str], options: Options) -> Grid:
    """`kinds` says what each of the columns wanted is to be read as."""
    book = Workbook(path, content)
    notes: list[Finding] = []
    if options.sheet is None:
        sheet, notes = _only_table(book, kinds)
    else:
        sheet = book.sheet(_named_sheet(book, options.sheet))
    head = [] if sheet is None else _head(sheet)
    if sheet is None or not head:
        raise DataError(f"'{book.name}' is empty." if options.sheet is None else f"Sheet '{options.sheet}' is empty.")
    require_few_columns(len(head[0][1]), book.name)
    header = _header_of(sheet, head, kinds, book.name)
    values = _columns(islice(sheet.rows(), header.line, None), len(header.names))
    lines = np.arange(header.line + 1, header.line + len(values[0]) + 1)
    wanted = {folded(name): kind for name, kind in kinds.items()}
    for place, name in enumerate(header.names):
        merged = [cell for cell in sheet.merged if cell.left == place and cell.bottom > cell.top >= header.line]
        merged_figures = _fill_down(values, merged, header.line, wanted.get(folded(name)))
        if merged_figures:
            notes.append(_note_on_merged_figures(book.name, name, merged_figures))
    columns = list(map(_cells, values))
    notes += header.notes
    return Grid(book.name, header.names, columns, lines, notes=notes, aliases=header.aliases, day_zero=book.day_zero)


def _header_of(sheet: Sheet, head: list[Record], names: Mapping[str, str], file: str) -> Header:
    merged_across = {(top + 1, left) for top, left, _, right in sheet.merged if right > left}
    header = find_header(head, names, file, merged_across)
    by_line = dict(head)
    for top, left, bottom, _ in sheet.merged:
        # In a header of three rows or more, a short name is merged down from the first.
        if top < header.line - 1 <= bottom and top + 1 in by_line and left < len(header.names):
            header.names[left] = header.names[left] or by_line[top + 1][left]
    return header


def _note_on_merged_figures(file: str, column: str, lines: list[int]) -> Finding:
    return Finding(
        f"In '{file}', '{column}' has numbers in cells that are merged over several rows ({name_lines(lines)}). Each "
        "was read in its first row only.",
        "If it holds for every row, unmerge the cells and fill them in.",
        "merged figures",
        column,
    )


def _named_sheet(book: Workbook, sheet: str | int) -> str:
    alike = [name for name in book.sheets if folded(name) == folded(str(sheet))]
    if sheet in book.sheets:
        return str(sheet)
    if len(alike) == 1:
        return alike[0]
    numbered = {str(number): name for number, name in enumerate(book.visible, 1)}
    if str(sheet) not in numbered:
        raise DataError(f"'{book.name}' has no sheet '{sheet}'.{suggestion(sheet, book.sheets)}")
    return numbered[str(sheet)]


def _only_table(book: Workbook, names: Mapping[str, str]) -> tuple[Sheet | None, list[Finding]]:
    """The one visible sheet that holds anything, or else the one that has the columns wanted."""
    used = []
    fitting = []
    chosen = None
    for title in book.visible:
        sheet = book.sheet(title)
        if head := _head(sheet):
            used.append(title)
            if names and any(names_found(cells, names) == len(set(map(folded, names))) for _, cells in head):
                fitting.append(title)
            if len(used) == 1 or fitting == [title]:
                chosen = sheet
    if len(used) < 2:
        return chosen, []
    how = how_to_set("sheet")
    if len(fitting) != 1:
        raise DataError(f"'{book.name}' has several sheets: {quoted(used, 12)}. Choose one with {how}.")
    problem = f"Of the sheets of '{book.name}', only '{fitting[0]}' has the columns wanted, and was read."
    return chosen, [Finding(problem, f"To say so, set {how}.", "sheet guessed")]


def _head(sheet: Sheet) -> list[Record]:
    rows = ((line, cells) for line, cells in enumerate(sheet.rows(), 1) if cells.count("") < len(cells))
    records = ((line, list(map(_text, cells))) for line, cells in rows)
    return list(islice((record for record in records if filled(record[1])), HEAD))


def _columns(rows: Iterator[list[Any]], width: int) -> list[Any]:
    """The rows as columns of objects. They are taken a few at a time, since many lists slow Python's collector."""
    pieces = [np.empty((0, width), dtype=object)]
    while some := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        pieces.append(np.fromiter(chain.from_iterable(some), object, len(some) * width).reshape(-1, width))
    return [np.concatenate([piece[:, place] for piece in pieces]) for place in range(width)]


def _fill_down(columns: Sequence[Any], merged: Iterable[Merged], first_row: int, kind: str | None) -> list[int]:
    """Gives each row the label of its merged cell. Returns the lines of merged figures, which would count twice."""
    kept = []
    for cell in merged:
        column = columns[cell.left]
        top = cell.top - first_row
        bottom = cell.bottom - first_row
        if top >= len(column):
            continue
        # A number is a label, such as a year, if it was asked for as one or stands to the left of all figures.
        after_figures = any(
            type(left[top]) is float and len(set(left[top : bottom + 1])) > 1 for left in columns[: cell.left]
        )
        if type(column[top]) is float and (kind == "numbers" or (kind in (None, "either") and after_figures)):
            kept.append(cell.top + 1)
        else:
            column[top : bottom + 1] = column[top]
    return sorted(kept)


def _cells(values: Any) -> ColumnCells:
    keys = values
    if bool in set(map(type, values)):
        # Hashing would take True for 1.
        keys = np.fromiter((_text(each) if type(each) is bool else each for each in values), object)
    codes, found = pd.factorize(keys, use_na_sentinel=False)
    stored = np.array([not isinstance(each, str) for each in found], dtype=bool)
    return ColumnCells.of(narrow(codes, len(found)), pa.array(map(_text, found), TEXT), stored, values)


def _text(value: Any) -> str:
    return number_text(float(value)) if type(value) in (int, float) else value_text(value)
