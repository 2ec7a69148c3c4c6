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
_HEADINGS = layout.headings(limits.MOST_COLUMNS)


@dataclass(frozen=True)
class Line:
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


def read_lines(path: Path) -> list[Line]:
    limits.require_small_file(path)
    decoded, source = decode(path.read_bytes(), path.name), f"'{path.name}'"
    text = decoded.text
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
        warn(decoded.note)
    _warn_of_mangled_figures(lines, [cells for _, cells in filled])
    return lines


def _numbered(records: Sequence[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """Rows as a spreadsheet counts them, in which a cell may span several lines."""
    within_cells = 0
    for line, cells in records:
        yield line - 1 - within_cells, cells
        within_cells += "".join(cells).count("\n")


def _header(rows: Iterator[tuple[int, list[str]]], source: str) -> tuple[dict[str, int], int]:
    for row, cells in rows:
        names = [cell.strip().casefold() for cell in cells]
        if all(name in names for name in _REQUIRED):
            if repeated := [name for name in _HEADINGS if names.count(name) > 1]:
                raise Cell(source, row, names.index(repeated[0])).fault(
                    f"the heading '{repeated[0]}' repeats. Keep one."
                )
            column_of = {name: names.index(name) for name in _HEADINGS if name in names}
            return column_of, max(column_of.values()) + 1
    raise ForeignLayoutError(
        f"{source} is not a tariff: no row has the headings {quoted(_REQUIRED)}. Give a file from Tariff.save."
    )


def _require_version(rows: Sequence[tuple[int, list[str]]], column_of: Mapping[str, int], name: str) -> None:
    """Before anything else is read, since a later version may mean other things by the same cells."""
    kind, level = column_of["kind"], column_of.get("level", 0)
    for _, cells in rows:
        if len(cells) > max(kind, level) and cells[kind].strip().casefold() == layout.VERSION:
            require_version(name, whole_number(cells[level]))


def whole_number(text: str) -> int | None:
    match = re.fullmatch(r"([0-9]{1,12})([.,]0*)?", text.strip())
    return int(match[1]) if match else None


def _warn_of_other_columns(rows: Sequence[tuple[int, list[str]]], column_of: Mapping[str, int], source: str) -> None:
    known, others = set(column_of.values()), dict[int, Cell]()
    for row, cells in rows:
        for column, value in enumerate(cells):
            if column not in known and value.strip():
                others.setdefault(column, Cell(source, row, column))
    if others:
        warn(
            f"{source} has values outside the columns of a tariff, in {listed([c.address for c in others.values()])}, "
            "and they are ignored. Only 'relativity' sets a rate."
        )


def _line(cells: Sequence[str], source: str, row: int, column_of: Mapping[str, int], marks: dict[str, Cell]) -> Line:
    """`marks` collects the first cell with each decimal mark."""
    exact: dict[str, str | float] = {}
    trimmed: dict[str, str | float] = {}
    for heading, column in column_of.items():
        if column >= len(cells) or not (written := cells[column]):
            continue
        value = written.strip()
        if layout.is_figure(heading) and (number := _NUMBER.fullmatch(value)):
            if mark := number[1] or number[2]:
                marks.setdefault(mark, Cell(source, row, column))
            exact[heading] = trimmed[heading] = float(value.replace(",", ".")) + 0.0
        elif value and heading in ("kind", "status", "check"):
            exact[heading] = trimmed[heading] = value.casefold()
        elif value:
            exact[heading], trimmed[heading] = unguard_text(written), unguard_text(value)
        elif not layout.is_figure(heading) and heading not in ("kind", "status", "check"):
            exact[heading] = written
    check = str(trimmed.get("check", ""))
    if not check:
        return Line(trimmed, source, row, column_of, altered=False, edited=True)
    # Spaces around a level belong to it only if the check says that they were written.
    fitting = (
        each for each in (exact, trimmed) for edges in (False, True) if check[:9] == layout.key_check(each, edges)
    )
    record = next(fitting, None)
    return Line(record or trimmed, source, row, column_of, record is None, check[9:] != layout.figures_check(trimmed))


def _warn_of_mangled_figures(lines: Sequence[Line], rows: Sequence[Sequence[str]]) -> None:
    shortened, extreme = [], []
    for line, cells in zip(lines, rows, strict=True):
        if line.edited and "check" in line.record:
            figures = filter(layout.is_figure, line.record)
            shortened += [line.cell(name) for name in figures if _SHORTENED.fullmatch(cells[line.column_of[name]])]
            relativity = line.record.get("relativity")
            is_money = line.text("kind") in (layout.BASE_RATE, layout.FEE, layout.MINIMUM)
            if not is_money and isinstance(relativity, float) and 100 <= relativity < math.inf:
                extreme.append(line.cell("relativity"))
    for found, suspicion in (
        (shortened, "a spreadsheet seems to have cut the number to a few digits"),
        (extreme, "the relativity has been changed to 100 or more, as when a decimal mark is lost"),
    ):
        if found:
            warn(
                f"In {found[0].source}, cell {listed([cell.address for cell in found])}: {suspicion}. It is used as "
                "it stands. Check it against the original, or edit the tariff as a workbook."
            )
