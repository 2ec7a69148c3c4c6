"""The rows of one CSV file of a tariff, as text and numbers, with signs of what a spreadsheet has done to them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from glmcred.data.reader.decoding import decode
from glmcred.data.reader.delimited import split_records
from glmcred.data.writing import unguard_text
from glmcred.errors import listed, quoted, warn
from glmcred.tariff.core.versions import require_version
from glmcred.tariff.formats import csv_layout as layout
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.csv_layout import Record
from glmcred.tariff.formats.rows import Cell, ForeignLayoutError, figure

_NUMBER = re.compile(r"[-+]?(?:[0-9]++([.,])?[0-9]*+|([.,])[0-9]++)(?:[eE][-+]?[0-9]{1,3})?")
_SHORTENED = re.compile(r"-?[0-9][.,][0-9]{1,5}E[-+][0-9]+")
_REQUIRED = ("term", "kind", "relativity")
_WORDS = ("kind", "status", "check")
"""The headings of the format's own words, whose case and spaces do not count."""
_MONEY = (layout.BASE_RATE, layout.FEE, layout.MINIMUM, layout.ROUNDING)
_KEY_CHECK = len("k00000000")
_HEADINGS = layout.headings(limits.MOST_COLUMNS)


@dataclass(frozen=True)
class CsvRow:
    """A row of the file. `altered` and `edited` say whether its text, and its figures, fail its check."""

    record: Record
    source: str
    row: int
    column_of: Mapping[str, int]
    altered: bool
    edited: bool

    def cell(self, heading: str) -> Cell:
        return Cell(self.source, self.row, self.column_of.get(heading, 0))

    def text(self, heading: str) -> str:
        return str(self.record.get(heading, ""))

    def figure(self, heading: str, name: str, positive: bool = True) -> float:
        return figure(self.record.get(heading, ""), self.cell(heading), name, positive)


def read_lines(path: Path) -> list[CsvRow]:
    limits.require_small_file(path)
    decoded = decode(path.read_bytes(), path.name)
    text = decoded.text
    source = f"'{path.name}'"
    limits.require_within(path.name, max(map(text.count, ",;\t|")), limits.MOST_VALUES, "cells")
    limits.require_within(path.name, max(map(text.count, "\r\n")), 2 * limits.MOST_ROWS, "lines")
    rows = _numbered(split_records(text, path.name, _HEADINGS)[1])
    column_of, width = _header(rows, source)
    filled = [(row, cells) for row, cells in rows if any(map(str.strip, cells))]
    _require_version(filled, column_of, path.name)
    if filled and len(filled[-1][1]) <= column_of["relativity"] + 1 < width and not text.endswith(("\n", "\r")):
        raise Cell(source, filled[-1][0], 0).fault("the file breaks off in this row. Get a complete copy.")
    _warn_of_other_columns(filled, column_of, source)
    marks: dict[str, Cell] = {}
    lines = [_line(cells, source, row, column_of, marks) for row, cells in filled]
    if len(marks) > 1:
        raise marks[","].fault(
            f"the number has a comma, while that in cell {marks['.'].address} has a point. "
            "Use one decimal mark throughout, and no thousands separators."
        )
    if decoded.note and any("check" not in line.record and not str(line.record).isascii() for line in lines):
        warn(decoded.note, kind="guessed encoding")
    _warn_of_mangled_figures(lines, [cells for _, cells in filled])
    return lines


def _numbered(records: Sequence[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """Rows as a spreadsheet counts them, in which a cell may span several lines."""
    within_cells = 0
    for line, cells in records:
        yield line - 1 - within_cells, cells
        within_cells += "".join(cells).count("\n")


def _header(rows: Iterator[tuple[int, list[str]]], source: str) -> tuple[dict[str, int], int]:
    """The column of each heading, and the width up to the last. The rows are used up as far as the header."""
    for row, cells in rows:
        names = [cell.strip().casefold() for cell in cells]
        if all(name in names for name in _REQUIRED):
            for name in _HEADINGS:
                if names.count(name) > 1:
                    raise Cell(source, row, names.index(name)).fault(f"the heading '{name}' repeats. Keep one.")
            column_of = {name: names.index(name) for name in _HEADINGS if name in names}
            return column_of, max(column_of.values()) + 1
    raise ForeignLayoutError(
        f"{source} is not a tariff: no row has the headings {quoted(_REQUIRED)}. Give a file from Tariff.save, "
        "or a typed manual with the label 'Base rate' to the left of its figure."
    )


def _require_version(rows: Sequence[tuple[int, list[str]]], column_of: Mapping[str, int], name: str) -> None:
    """Before anything else is read, since a later version may mean other things by the same cells."""
    kind = column_of["kind"]
    level = column_of.get("level", 0)
    for _, cells in rows:
        if len(cells) > max(kind, level) and cells[kind].strip().casefold() == layout.VERSION:
            require_version(name, whole_number(cells[level]))


def whole_number(text: str) -> int | None:
    match = re.fullmatch(r"([0-9]{1,12})([.,]0*)?", text.strip())
    return int(match[1]) if match else None


def _warn_of_other_columns(rows: Sequence[tuple[int, list[str]]], column_of: Mapping[str, int], source: str) -> None:
    known = set(column_of.values())
    first_cells: dict[int, Cell] = {}
    for row, cells in rows:
        for column, value in enumerate(cells):
            if column not in known and column not in first_cells and value.strip():
                first_cells[column] = Cell(source, row, column)
    if first_cells:
        addresses = listed([cell.address for cell in first_cells.values()])
        warn(
            f"{source} has values outside the columns of a tariff, in {addresses}, and they are ignored.",
            "Only 'relativity' sets a rate.",
            kind="ignored cell",
        )


def _line(cells: Sequence[str], source: str, row: int, column_of: Mapping[str, int], marks: dict[str, Cell]) -> CsvRow:
    """A row's cells, read and set against its check. `marks` collects the first cell with each decimal mark."""
    trimmed: dict[str, str | float] = {}
    padded: dict[str, str | float] = {}
    for heading, column in column_of.items():
        written = cells[column] if column < len(cells) else ""
        text = written.strip()
        if text:
            trimmed[heading] = _value(heading, text, Cell(source, row, column), marks)
        if written != text and not layout.is_figure(heading) and heading not in _WORDS:
            padded[heading] = unguard_text(written) if text else written
    check = str(trimmed.get("check", ""))
    if not check:
        return CsvRow(trimmed, source, row, column_of, altered=False, edited=True)
    # Spaces around a level belong to it only if the check says that they were written.
    record = _fitting(check[:_KEY_CHECK], trimmed | padded, trimmed)
    edited = check[_KEY_CHECK:] != layout.figures_check(trimmed)
    return CsvRow(record or trimmed, source, row, column_of, altered=record is None, edited=edited)


def _value(heading: str, text: str, cell: Cell, marks: dict[str, Cell]) -> str | float:
    number = _NUMBER.fullmatch(text) if layout.is_figure(heading) else None
    if number is None:
        return text.casefold() if heading in _WORDS else unguard_text(text)
    mark = number[1] or number[2]
    if mark and mark not in marks:
        marks[mark] = cell
    return float(text.replace(",", ".")) + 0.0


def _fitting(key_check: str, *readings: Record) -> Record | None:
    """The first reading that the check was made of."""
    for record in readings:
        for with_edges in (False, True):
            if key_check == layout.key_check(record, with_edges):
                return record
    return None


def _warn_of_mangled_figures(lines: Sequence[CsvRow], rows: Sequence[Sequence[str]]) -> None:
    shortened: list[Cell] = []
    extreme: list[Cell] = []
    for line, cells in zip(lines, rows, strict=True):
        if line.edited and "check" in line.record:
            figures = filter(layout.is_figure, line.record)
            shortened += [line.cell(name) for name in figures if _SHORTENED.fullmatch(cells[line.column_of[name]])]
            relativity = line.record.get("relativity")
            if line.text("kind") not in _MONEY and isinstance(relativity, float) and 100 <= relativity < math.inf:
                extreme.append(line.cell("relativity"))
    _warn_of_cells(shortened, "a spreadsheet seems to have cut the number to a few digits")
    _warn_of_cells(extreme, "the relativity has been changed to 100 or more, as when a decimal mark is lost")


def _warn_of_cells(cells: Sequence[Cell], suspicion: str) -> None:
    if cells:
        addresses = listed([cell.address for cell in cells])
        warn(
            f"In {cells[0].source}, cell {addresses}: {suspicion}. It is used as it stands.",
            "Check it against the original, or edit the tariff as a workbook.",
            kind="mangled figure",
        )
