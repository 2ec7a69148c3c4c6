"""Excel workbooks. Their size is checked before calamine, which holds a whole sheet in memory, sees them."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from glmcred.data.reader.files import CHUNK, damaged, kind_of, read_bytes, unpacked_limit
from glmcred.errors import DataError

MOST_CELLS = 100_000_000
ALWAYS_READ_CELLS = 10_000_000
MOST_CELLS_PER_VALUE = 20
NOT_CALCULATED = "#UNCALCULATED!"

_TAG = rb"<(?:\w+:)?"
_FILLED_CELL = re.compile(rb' r="([A-Za-z]{1,9})([0-9]+)"[^>]*+(?<!/)>')
_ERROR_CELL = re.compile(_TAG + rb'c ([^>]*\bt="e"[^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
_FORMULA = _TAG + rb'c ((?![^>]*t="str")[^>]*)>' + _TAG + rb"f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)"
_BARE_FORMULA = re.compile(_FORMULA + rb"(?:<v ?/>|<v></v>)?</(?:\w+:)?c>")
_PLACEHOLDER = re.compile(_FORMULA + rb"(?:<v ?/>|<v>0?</v>)?</(?:\w+:)?c>")


class Merged(NamedTuple):
    """The first and last row and column of a merged cell, from 0."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(frozen=True)
class Sheet:
    """A worksheet: calamine's cells, and what calamine leaves out."""

    cells: Any
    errors: dict[int, dict[int, str]]
    """The text of each error cell, by row and column."""
    merged: list[Merged]

    def rows(self) -> Iterator[list[Any]]:
        """The cells from A1 on, in rows of one length. An empty cell is '' and an error is its text, as '#N/A'."""
        last_row, last_column = self.cells.end or (-1, -1)
        width = 1 + max([last_column, *map(max, self.errors.values())])
        height = 1 + max([last_row, *self.errors])
        # calamine gives the empty rows above the first cell, but not the empty columns to its left.
        given: Iterator[list[Any]] = chain(self.cells.iter_rows() if self.cells.end else (), repeat([]))
        for row, cells in zip(range(height), given, strict=False):
            if len(cells) < width:
                cells = [""] * (last_column + 1 - len(cells)) + cells + [""] * (width - last_column - 1)
            if row in self.errors:
                for column, text in self.errors[row].items():
                    cells[column] = text
            yield cells


class Workbook:
    """An xlsx file that is within the limits."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.name = path.name
        content = read_bytes(path) if content is None else content
        if kind_of(content, self.name) != "workbook":
            raise DataError(f"'{self.name}' is not an xlsx workbook. Save it as one.")
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            self._check_size(unpacked_limit(len(content)))
            self._parts = self._sheet_parts()
            settings = self._archive.read("xl/workbook.xml")
            from_1904 = re.search(rb'date1904="(1|true)"', settings)
            # A program that cannot calculate stores 0 for each formula, and asks the spreadsheet to do it.
            self._formula = _PLACEHOLDER if re.search(rb'fullCalcOnLoad="(1|true)"', settings) else _BARE_FORMULA
            self.day_zero = np.datetime64("1904-01-01" if from_1904 else "1899-12-30", "s")
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def sheet(self, title: str) -> Sheet:
        with self._reading():
            errors: dict[int, dict[int, str]] = {}
            filled = height = width = 0
            for xml in self._pieces(self._parts[title]):
                count, last_row, last_column = _extent(xml)
                filled += count
                height = max(height, last_row)
                width = max(width, last_column)
                for (row, column), text in _errors(xml, self._formula):
                    errors.setdefault(row, {})[column] = text
            self._check_extent(title, filled, height, width)
            cells = self._book.get_sheet_by_name(title)
            return Sheet(cells, errors, [Merged(*first, *last) for first, last in cells.merged_cell_ranges or ()])

    def rows(self, sheet: str) -> list[list[Any]]:
        with self._reading():
            return list(self.sheet(sheet).rows())

    def elements(self, sheet: str, tag: str) -> Iterator[ElementTree.Element]:
        """The elements of a sheet's XML that have this tag, for what calamine does not tell."""
        with self._reading(), self._archive.open(self._parts[sheet]) as stream:
            for _, element in ElementTree.iterparse(stream):
                if element.tag.rpartition("}")[2] == tag:
                    yield element
                element.clear()

    def styles(self) -> ElementTree.Element:
        with self._reading():
            has_styles = "xl/styles.xml" in self._archive.namelist()
            return ElementTree.fromstring(self._archive.read("xl/styles.xml") if has_styles else "<styleSheet/>")

    def _pieces(self, part: str) -> Iterator[bytes]:
        """A sheet's XML, cut between rows."""
        with self._archive.open(part) as stream:
            rest = b""
            while more := stream.read(max(CHUNK // 8, len(rest))):
                xml, end, rest = (rest + more).rpartition(b"row>")
                yield xml + end
            yield rest

    @contextmanager
    def _reading(self) -> Iterator[None]:
        from python_calamine import CalamineError

        unreadable = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, OSError, EOFError)
        try:
            yield
        except DataError:
            raise
        except BaseException as error:
            # A panic in calamine is no Exception, and its class cannot be imported.
            panic = type(error).__name__ == "PanicException"
            if panic or isinstance(error, (*unreadable, LookupError, ValueError, RuntimeError, OverflowError)):
                raise damaged(self.name, "workbook", error) from None
            raise

    def _check_size(self, limit: int) -> None:
        if "xl/workbook.xml" not in self._archive.namelist():
            raise DataError(
                f"'{self.name}' is a zip archive or another kind of document, not an xlsx workbook. "
                "Unpack it, or save it as xlsx or CSV."
            )
        size = sum(part.file_size for part in self._archive.infolist())
        if size > limit:
            raise DataError(
                f"'{self.name}' unpacks to {size // 10**6:,} MB; the limit for a workbook of its size is "
                f"{limit // 10**6:,} MB. Save the sheet as CSV."
            )
        # A part that is longer than it declares fails its checksum here.
        for part in self._archive.infolist():
            with self._archive.open(part) as stream:
                while stream.read(CHUNK):
                    pass

    def _sheet_parts(self) -> dict[str, str]:
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        parts = {}
        for sheet in ElementTree.fromstring(self._archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
            target = targets[next((link for key, link in sheet.items() if key.endswith("}id")), "")]
            parts[sheet.get("name", "")] = "xl/" + target.removeprefix("/").removeprefix("xl/")
        return parts

    def _check_extent(self, sheet: str, filled: int, height: int, width: int) -> None:
        """One stray cell far from the table makes a small file take the memory of all the cells up to it."""
        limit = min(MOST_CELLS, max(ALWAYS_READ_CELLS, MOST_CELLS_PER_VALUE * filled))
        if height * width > limit:
            raise DataError(
                f"Sheet '{sheet}' of '{self.name}' reaches to cell {_column_letters(width)}{height}; the limit for a "
                f"sheet with {filled:,} values is {limit:,} cells. Delete stray cells far from the table, or save the "
                "sheet as CSV."
            )


def _extent(xml: bytes) -> tuple[int, int, int]:
    """How many cells hold something, and their last row and column."""
    places = _FILLED_CELL.findall(xml)
    if not places:
        return 0, 0, 0
    letters, rows = map(set, zip(*places, strict=True))
    return len(places), max(map(int, rows)), max(_column_number(each.upper()) for each in letters)


def _column_letters(number: int) -> str:
    return _column_letters((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def place_of_address(address: str) -> tuple[int, int] | None:
    """The row and the column, from 0, of an address such as B7."""
    found = re.fullmatch(r"([A-Z]{1,9})([0-9]{1,9})", address)
    return (int(found[2]) - 1, _column_number(found[1].encode()) - 1) if found else None


def _errors(xml: bytes, uncalculated: re.Pattern[bytes]) -> Iterator[tuple[tuple[int, int], str]]:
    """Error cells and formulas without a result, both of which calamine would pass off as empty."""
    found = []
    if b't="e"' in xml:
        for attributes, content in _ERROR_CELL.findall(xml):
            value = re.search(rb"v>(#[^<]*)<", content)
            found.append((attributes, value[1].decode() if value else "#VALUE!"))
    if any(tag in xml for tag in (b"<f>", b"<f ", b":f>", b":f ")):
        found += [(attributes, NOT_CALCULATED) for attributes in uncalculated.findall(xml)]
    for attributes, text in found:
        if place := re.search(rb'\br="([A-Z]+)([0-9]+)"', attributes):
            yield (int(place[2]) - 1, _column_number(place[1]) - 1), text
