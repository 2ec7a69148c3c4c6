"""CSV files. Arrow makes the text; Python sees only the cells that may need a guard."""

import codecs
import re
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.data.spelling import TEXT, all_bytes, column_text, flags, matches, may_hold, rewritten
from glmcred.data.storage import local_clock, plain_arrow
from glmcred.data.writing.guard import guard_text
from glmcred.threads import on_threads

_ROWS = 1 << 15
_MAY_BE_FORMULA = r"^'*(?:[\t\r]|[\s\pZ\pC]*[-+=@])"
_PLAIN_NUMBER = r"^-[0-9][0-9.,]*$"


def write_delimited(tables: Iterable[pa.Table], path: Path, delimiter: str, decimal: str) -> None:
    dialect = _Dialect(delimiter, decimal)
    is_ascii = True
    with path.open("w+b") as file:
        for number, table in enumerate(tables):
            if number == 0:
                header = delimiter.join(dialect.cells(pa.array(table.column_names, TEXT)).to_pylist())
                is_ascii = header.isascii()
                file.write(f"{header}\n".encode())
            columns = [dialect.with_spelt_dictionary(column) for column in table.columns]
            slices = ([column[start : start + _ROWS] for column in columns] for start in range(0, len(table), _ROWS))
            for lines in on_threads(dialect.lines, slices):
                is_ascii = is_ascii and np.frombuffer(lines, np.uint8).max(initial=0) < 128
                file.write(lines)
        if not is_ascii:
            _prepend_byte_order_mark(file, path.parent)


def _prepend_byte_order_mark(file: BinaryIO, folder: Path) -> None:
    """Without the mark, Excel reads UTF-8 in the machine's code page."""
    with tempfile.TemporaryFile(dir=folder) as copy:
        file.seek(0)
        shutil.copyfileobj(file, copy)
        file.seek(0)
        copy.seek(0)
        file.write(codecs.BOM_UTF8)
        shutil.copyfileobj(copy, file)


@dataclass(frozen=True)
class _Dialect:
    """The delimiter and the decimal mark, and how values are spelt with them."""

    delimiter: str
    decimal: str

    def with_spelt_dictionary(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        """A dictionary's entries become cells once, however many rows have them."""
        if not pa.types.is_dictionary(column.type):
            return column
        chunks = [pa.DictionaryArray.from_arrays(each.indices, self.cells(each.dictionary)) for each in column.chunks]
        return pa.chunked_array(chunks, pa.dictionary(column.type.index_type, TEXT))

    def lines(self, columns: list[pa.ChunkedArray]) -> pa.Buffer:
        arrays = (column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in columns)
        cells = [each.dictionary_decode() if pa.types.is_dictionary(each.type) else self.cells(each) for each in arrays]
        cells[-1] = _joined([cells[-1], pa.scalar("", TEXT)], "\n")
        return all_bytes(_joined(cells, self.delimiter))

    def cells(self, values: pa.Array) -> pa.Array:
        values = plain_arrow(pa.chunked_array([values])).combine_chunks()
        texts = column_text(values)
        kind = values.type
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            if (self.delimiter, self.decimal) != (",", "."):
                texts = _unlike_thousands(texts)
            texts = texts if self.decimal == "." else pc.replace_substring(texts, ".", self.decimal)
        elif pa.types.is_timestamp(kind) and kind.tz:
            texts = _with_offsets(values, texts)
        elif not pa.types.is_integer(kind) and may_hold(texts, "\t\r-+=@"):
            texts = rewritten(texts, matches(texts, _MAY_BE_FORMULA) & ~matches(texts, _PLAIN_NUMBER), guard_text)
        return self._quoted(texts)

    def _quoted(self, texts: pa.Array) -> pa.Array:
        signs = f'"\r\n\t;|{self.delimiter}'
        # Excel takes a file that starts with a bare ID for another format.
        if not may_hold(texts, signs) and not pc.any(pc.equal(texts, "ID")).as_py():
            return texts
        mark = pa.scalar('"', TEXT)
        quoted = _joined([mark, pc.replace_substring(texts, '"', '""'), mark], "")
        return pc.if_else(pc.match_substring_regex(texts, f"[{re.escape(signs)}]|^ID$"), quoted, texts)


def _joined(parts: list[pa.Array], between: str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, pa.scalar(between, TEXT), null_handling="replace")


def _unlike_thousands(numbers: pa.Array) -> pa.Array:
    """Adds a 0 to fractions that all look like 1.234, which could be taken for thousands."""
    fractions = flags(pc.match_substring(numbers, "."))
    like_thousands = r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$"
    with_point = numbers.filter(fractions)
    # The first few nearly always settle it.
    if not matches(with_point[:9], like_thousands).all() or not matches(with_point, like_thousands).all():
        return numbers
    return pc.if_else(pa.array(fractions), _joined([numbers, pa.scalar("0", TEXT)], ""), numbers)


def _with_offsets(moments: pa.Array, clocks: pa.Array) -> pa.Array:
    """The `clocks` of zoned moments, each followed by its offset from UTC, such as +01:00."""
    ahead = pc.subtract(local_clock(moments), moments.cast(pa.timestamp(moments.type.unit)))
    seconds = ahead.cast(pa.duration("s")).cast(pa.int64()).cast(TEXT)

    def offset(text: str) -> str:
        minutes, rest = divmod(abs(int(text)), 60)
        sign = "-" if text.startswith("-") else "+"
        spelt = f"{sign}{minutes // 60:02}:{minutes % 60:02}"
        return f"{spelt}:{rest:02}" if rest else spelt

    clocks = pc.replace_substring_regex(clocks, "^([^ ]+)$", r"\1 00:00:00")
    return _joined([clocks, rewritten(seconds, flags(seconds.is_valid()), offset)], "")
