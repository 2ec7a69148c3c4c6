"""Excel workbooks. Their size is checked before calamine, which holds a whole sheet in memory, sees them."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from glmcred.data.reader.files import CHUNK, damaged, kind_of, read_bytes, require_few_columns, unpacked_limit
from glmcred.data.reader.grid import Cells, Grid
from glmcred.data.reader.header import HEAD, Record, filled, find_header, folded, names_found, notes_on_head
from glmcred.data.reader.numerals import number_text
from glmcred.data.reader.options import Options, how_to_set
from glmcred.errors import DataError, quoted, suggestion

MOST_CELLS = 100_000_000
NOT_CALCULATED = "#UNCALCULATED!"

_TAG = rb"<(?:\w+:)?"
_FILLED_CELL = rb' r="(%s)([0-9]%s)"[^>]*(?<!/)>'
_ERROR_CELL = re.compile(_TAG + rb'c ([^>]*\bt="e"[^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
_BARE_FORMULA = re.compile(
    _TAG
    + rb'c ((?![^>]*t="str")[^>]*)>'
    + _TAG
    + rb"f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)(?:<v ?/>|<v></v>)?</(?:\w+:)?c>"
)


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
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def rows(self, sheet: str) -> list[list[Any]]:
        """The cells from A1 on, in rows of one length. An empty cell is '' and an error is its text, as '#N/A'."""
        with self._reading():
            xml = self._archive.read(self._parts[sheet])
            self._check_extent(xml, sheet)
            errors = dict(_errors(xml))
            del xml
            rows: list[list[Any]] = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        if errors:
            width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in errors))
            rows += [[] for _ in range(max(row + 1 for row, _ in errors) - len(rows))]
            for cells in rows:
                cells += [""] * (width - len(cells))
            for (row, column), text in errors.items():
                rows[row][column] = text
        return rows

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

    def _check_extent(self, xml: bytes, sheet: str) -> None:
        """One stray cell far from the table makes a small file take the memory of all the cells up to it."""
        if not any(re.search(_FILLED_CELL % far, xml) for far in ((b"[A-Z]{2,}", b"+"), (b"[A-Z]", b"{7,}"))):
            return
        height, letters = 0, set()
        for cell in re.finditer(_FILLED_CELL % (b"[A-Z]+", b"+"), xml):
            letters.add(cell[1])
            height = max(height, int(cell[2]))
        last = max(letters, key=_column_number)
        if height * _column_number(last) > MOST_CELLS:
            raise DataError(
                f"Sheet '{sheet}' of '{self.name}' reaches to cell {last.decode()}{height}; the limit is "
                f"{MOST_CELLS:,} cells. Delete stray cells far from the table, or save the sheet as CSV."
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _errors(xml: bytes) -> Iterator[tuple[tuple[int, int], str]]:
    """Error cells and formulas without a result, both of which calamine would pass off as empty."""
    found = []
    if b't="e"' in xml:
        for attributes, content in _ERROR_CELL.findall(xml):
            value = re.search(rb"v>(#[^<]*)<", content)
            found.append((attributes, value[1].decode() if value else "#VALUE!"))
    if re.search(rb"[<:]f[ >]", xml):
        found += [(attributes, NOT_CALCULATED) for attributes in _BARE_FORMULA.findall(xml)]
    for attributes, text in found:
        if place := re.search(rb'\br="([A-Z]+)([0-9]+)"', attributes):
            yield (int(place[2]) - 1, _column_number(place[1]) - 1), text


def read_sheet(path: Path, content: bytes, names: Collection[str], options: Options) -> Grid:
    book = Workbook(path, content)
    if options.sheet is None:
        rows, notes = _only_table(book, names)
    else:
        rows, notes = book.rows(_named_sheet(book, options.sheet)), []
    head = _head(rows)
    if not head:
        raise DataError(f"'{book.name}' is empty." if options.sheet is None else f"Sheet '{options.sheet}' is empty.")
    position = find_header(head, names)
    line, header = head[position]
    require_few_columns(len(header), book.name)
    columns = [_cells([cells[place] for cells in islice(rows, line, None)]) for place in range(len(header))]
    lines = np.arange(line + 1, len(rows) + 1)
    return Grid(book.name, header, columns, lines, notes=notes + notes_on_head(head, position, book.name))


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


def _only_table(book: Workbook, names: Collection[str]) -> tuple[list[list[Any]], list[str]]:
    """The rows of the one visible sheet that holds anything, or else of the one that has the columns wanted."""
    used, fitting, chosen = [], [], []
    for sheet in book.visible:
        rows = book.rows(sheet)
        if head := _head(rows):
            used.append(sheet)
            if names and any(names_found(cells, names) == len(set(map(folded, names))) for _, cells in head):
                fitting.append(sheet)
            if len(used) == 1 or fitting == [sheet]:
                chosen = rows
    if len(used) < 2:
        return chosen, []
    how = how_to_set("sheet")
    if len(fitting) != 1:
        raise DataError(f"'{book.name}' has several sheets: {quoted(used, 12)}. Choose one with {how}.")
    note = f"Of the sheets of '{book.name}', only '{fitting[0]}' has the columns wanted, and was read. To say so, set"
    return chosen, [f"{note} {how}."]


def _head(rows: Sequence[list[Any]]) -> list[Record]:
    records = ((line, list(map(_text, cells))) for line, cells in enumerate(rows, 1) if cells.count("") < len(cells))
    return list(islice((record for record in records if filled(record[1])), HEAD))


def _cells(values: list[Any]) -> Cells:
    # Hashing would take True for 1.
    keys = [str(value).upper() if type(value) is bool else value for value in values]
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    codes = np.fromiter(map(places.__getitem__, keys), np.intp, len(keys))
    stored = np.array([not isinstance(key, str) for key in places], dtype=bool)
    original = np.fromiter(values, object, len(values))
    return Cells.of(codes, pa.array(map(_text, places), pa.large_string()), stored, original)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return number_text(float(value))
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)
