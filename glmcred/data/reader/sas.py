"""The columns of SAS's data sets (.sas7bdat) and transport files (.xpt). Text comes as bytes."""

import io
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmcred.arrays import Bools, Floats
from glmcred.errors import DataError, counted

# The layout of a transport file is that of SAS's technical note TS-140, and of its sequel for versions 8 and 9.
_CARD = 80
_SECTION = re.compile(rb"HEADER RECORD\*{7}([A-Z0-9 ]{8})HEADER RECORD!{7}(.{32})", re.DOTALL)
_DATE_FORMAT = re.compile(
    r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|(IS|[EB])8601DA|JULIAN|MONYY|YYMON|WEEKDAT[EX]|WORDDAT[EX]"
    r"|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)|YEAR"
)
_MOMENT_FORMAT = re.compile(r"DATETIME|DATEAMPM|DT[A-Z]+|(IS|[EB])8601D[NTXZ]|NLDATM[A-Z]*|MDYAMPM|[A-Z]{3}DFDT")
_SAS_DAY_ZERO = np.datetime64("1960-01-01", "ms")

# The layout of a data set is as Shotwell and Cummins (2013) describe it; that of deleted rows, as Parso reads them.
_ROW_SIZE_SIGNATURE = b"\xf7" * 4
_PAGE_KIND = 0xFF00
_PAGES_OF_ROWS = (0x100, 0x200)
_HAS_DELETED_ROWS = 0x80


def data_set_columns(content: bytes, name: str) -> dict[str, Any]:
    """The columns of a .sas7bdat file, without the rows that were deleted in it."""
    deleted = _Pages(content).deleted_rows(name)
    reader: Any = pd.read_sas(io.BytesIO(content), format="sas7bdat", encoding=None, iterator=True)
    with reader:
        frame = reader.read()
        if len(frame) < reader.row_count:
            raise ValueError("it has fewer rows than it declares")
        if not frame.columns.is_unique or "" in frame.columns:
            # pandas loses the last names in some files that SAS itself did not write, and then mixes up their values.
            raise ValueError("the names of its columns cannot all be read")
        formats = dict(zip(reader.column_names, reader.column_formats, strict=False))
    if deleted.any():
        frame = frame[~deleted]
    columns = {}
    for column, values in frame.items():
        # pandas knows only some of the formats of dates, and leaves the others as numbers.
        is_number = values.dtype.kind == "f"
        columns[str(column)] = _dated(values.to_numpy(), formats.get(column, "")) if is_number else values
    return columns


class _Page(NamedTuple):
    start: int
    kind: int
    blocks: int
    """The number of its subheaders and rows together."""
    subheaders: int


class _Pages:
    """The pages of a .sas7bdat file, as far as they tell which rows were deleted. pandas takes those for data."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.order = "<" if content[37] == 1 else ">"
        self.word = 8 if content[32:33] == b"3" else 4
        shift = 4 if content[35:36] == b"3" else 0
        self.header_length, self.page_length = struct.unpack_from(f"{self.order}2I", content, 196 + shift)

    def deleted_rows(self, name: str) -> Bools:
        """Whether each row is deleted. The marks must agree with the file's own count, or the file is refused."""
        row_length, rows, declared = self._row_sizes()
        if not declared and not any(page.kind & _HAS_DELETED_ROWS for page in self._pages_of_rows()):
            return np.zeros(0, dtype=bool)
        marks = [self._marks(page, row_length) for page in self._pages_of_rows()]
        deleted = np.concatenate([np.zeros(0, dtype=bool), *marks])[:rows]
        if len(deleted) < rows or deleted.sum() != declared:
            raise DataError(
                f"'{name}' still holds {counted(max(declared, int(deleted.sum())), 'deleted row')}, and which they "
                "are cannot be told, as in a compressed data set.",
                "Copy it in SAS with a DATA step, which leaves them out, or export it as CSV.",
                kind="deleted rows",
            )
        return deleted

    def _pages(self) -> Iterator[_Page]:
        if self.page_length < 256:
            raise ValueError("its pages are too short")
        for start in range(self.header_length, len(self.content) - self.page_length + 1, self.page_length):
            yield _Page(start, *struct.unpack_from(f"{self.order}3H", self.content, start + 4 * self.word))

    def _pages_of_rows(self) -> Iterator[_Page]:
        return (page for page in self._pages() if page.kind & _PAGE_KIND in _PAGES_OF_ROWS)

    def _number(self, position: int) -> int:
        return int(struct.unpack_from(self.order + ("Q" if self.word == 8 else "I"), self.content, position)[0])

    def _pointer(self, page: _Page, subheader: int) -> int:
        """The position of a subheader's pointer. The pointers follow the page's header, and the rows follow them."""
        return page.start + 4 * self.word + 8 + 3 * self.word * subheader

    def _row_sizes(self) -> tuple[int, int, int]:
        """The length of a row, the number of rows with the deleted ones, and the number of those."""
        page = next(self._pages(), None)
        if page is None:
            raise ValueError("it is cut off")
        for subheader in range(page.subheaders):
            start = page.start + self._number(self._pointer(page, subheader))
            if _ROW_SIZE_SIGNATURE in self.content[start : start + self.word]:
                length, rows, deleted = (self._number(start + place * self.word) for place in (5, 6, 7))
                return length, rows, deleted
        return 0, 0, 0

    def _marks(self, page: _Page, row_length: int) -> Bools:
        """Whether each row of a page is deleted: a bit for each, after the rows and the page's unused bytes."""
        rows = max(page.blocks - page.subheaders, 0)
        if not page.kind & _HAS_DELETED_ROWS:
            return np.zeros(rows, dtype=bool)
        first_row = self._pointer(page, page.subheaders)
        first_row += (first_row - page.start) % 8
        unused = self._number(page.start + 3 * self.word)
        bitmap = first_row + rows * row_length + unused
        bits = np.unpackbits(np.frombuffer(self.content[bitmap : bitmap + (rows + 7) // 8], np.uint8))
        return bits[:rows].astype(bool)


def transport_columns(content: bytes, name: str) -> dict[str, Any]:
    """The columns of an .xpt file. pandas knows only version 5, reads 0 as 5e-79 and leaves dates as numbers."""
    sections = [found for found in _SECTION.finditer(content) if found.start() % _CARD == 0]
    members = [found for found in sections if found[1].startswith(b"MEMB")]
    names = [found for found in sections if found[1].startswith(b"NAM")]
    observations = [found for found in sections if found[1].startswith(b"OBS")]
    if len(members) > 1:
        raise DataError(f"'{name}' holds {len(members)} SAS data sets.", "Export one to a file of its own, or as CSV.")
    if len(content) % _CARD or not observations:
        raise ValueError("it is cut off")
    step = int(members[0][2][26:30])
    count = int(names[0][2][5:10])
    fields = [content[start : start + step] for start in range(names[0].end(), names[0].end() + step * count, step)]
    widths = [struct.unpack_from(">h", field, 4)[0] for field in fields]
    table = _transport_rows(memoryview(content)[observations[0].end() :], sum(widths))
    has_long_names = names[0][1].startswith(b"NAMSTV8")
    columns: dict[str, Any] = {}
    for field, width, end in zip(fields, widths, np.cumsum(widths).tolist(), strict=True):
        long_name = _field_text(field[88:120]) if has_long_names else ""
        column = long_name or _field_text(field[8:16])
        cells = table[:, end - width : end]
        is_number = field[1] == 1
        if is_number:
            columns[column] = _dated(_ibm_numbers(cells), _field_text(field[56:64]))
        else:
            columns[column] = pd.Series(np.ascontiguousarray(cells).view(f"S{width}")[:, 0].astype(object))
    return columns


def _field_text(padded: bytes) -> str:
    return padded.strip(b"\0 ").decode("latin-1")


def _transport_rows(body: memoryview, width: int) -> NDArray[np.uint8]:
    """The bytes of each row. The last card is filled up with spaces, which may look like rows."""
    size = len(body) // width
    while size and len(body) - (size - 1) * width < _CARD and not bytes(body[(size - 1) * width :]).strip():
        size -= 1
    if bytes(body[size * width :]).strip():
        raise ValueError("it is cut off")
    return np.frombuffer(body, np.uint8, size * width).reshape(size, width)


def _ibm_numbers(cells: NDArray[np.uint8]) -> Floats:
    """IBM's floats: a sign, a power of 16 and a fraction. A missing value is a point or a letter, and then zeros."""
    whole = np.zeros((len(cells), 8), np.uint8)
    whole[:, : cells.shape[1]] = cells
    first = whole[:, 0].astype(np.int32)
    fraction = (whole.view(">u8")[:, 0] & (2**56 - 1)).astype(np.float64)
    values = np.ldexp(fraction, 4 * (first % 128 - 64) - 56) * np.where(first < 128, 1, -1)
    return np.where((fraction == 0) & (first % 128 != 0), np.nan, values)


def _dated(values: Floats, sas_format: str) -> Any:
    """The numbers as dates, if their format shows them as days or seconds since 1960; else as they are."""
    if _DATE_FORMAT.fullmatch(sas_format.upper()):
        seconds = values * 86_400
    elif _MOMENT_FORMAT.fullmatch(sas_format.upper()):
        seconds = values
    else:
        return values
    if (np.abs(seconds) > 3e11).any():
        return values
    moments = _SAS_DAY_ZERO + np.round(np.nan_to_num(seconds) * 1000).astype("timedelta64[ms]")
    return pa.array(moments, mask=np.isnan(values))
