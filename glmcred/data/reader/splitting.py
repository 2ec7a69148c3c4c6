"""From delimited text to cells, and the line on which each row starts.

Arrow splits a regular block of the file, in which every line is a row of one length. Any other goes through the
csv module, which is slower but says where each row lies.
"""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from glmcred.arrays import Ints
from glmcred.data.reader.header import Record, filled
from glmcred.errors import DataError

BLOCK = 1 << 21


class Rows(NamedTuple):
    columns: list[list[pa.Array]]
    """The pieces of each of the header's columns, and of one more for whatever lies beyond them."""
    lines: Ints
    lengths: Ints
    """The number of cells that each row had."""
    next_line: int


def split_rows(body: bytes, delimiter: str, width: int, line: int, name: str) -> Rows:
    blocks: list[Rows] = []
    start = 0
    while start < len(body) or not blocks:
        stop = body.find(b"\n", start + BLOCK) + 1 or len(body)
        try:
            block = body[start:stop]
            rows = _split_regular(block, delimiter, width, line) or _split_any(block, delimiter, width, line, name)
        except DataError:
            if stop == len(body):
                raise
            # The block may end inside a quoted cell.
            rows, stop = _split_any(body[start:], delimiter, width, line, name), len(body)
        blocks.append(rows)
        start, line = stop, rows.next_line
    return Rows(
        [[piece for rows in blocks for piece in rows.columns[place]] for place in range(width + 1)],
        np.concatenate([rows.lines for rows in blocks]),
        np.concatenate([rows.lengths for rows in blocks]),
        line,
    )


def lines_of(content: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", errors="ignore", newline="")


def line_breaks(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n")


def records(content: bytes, delimiter: str, name: str, line: int = 1) -> Iterator[Record]:
    """Every row. One stray quotation mark would swallow the rows after it, so a row of several lines is checked."""
    taken: list[str] = []

    def source() -> Iterator[str]:
        for text in lines_of(content):
            taken.append(text)
            yield text
        # Only a row with an open quotation mark asks for more than there is.
        taken.append("")

    try:
        for cells in csv.reader(source(), delimiter=delimiter, skipinitialspace=_pads_quotes(content, delimiter)):
            if len(taken) > 1 and not _is_well_quoted("".join(taken), delimiter):
                raise csv.Error
            yield line, cells
            line += len(taken)
            taken.clear()
    except csv.Error:
        raise DataError(
            f"Line {line} of '{name}' opens a quotation mark that is not closed where its cell ends, or has a cell "
            f"of over {csv.field_size_limit():,} characters. Correct it; if it is the last line, the file is cut off."
        ) from None


def _is_well_quoted(row: str, delimiter: str) -> bool:
    sign = re.escape(delimiter)
    cell = rf'(?: *"(?:[^"]|"")*+" *|(?! *")[^{sign}\r\n]*+)'
    return re.fullmatch(rf"{cell}(?:{sign}{cell})*+[\r\n]*", row) is not None


def _pads_quotes(content: bytes, delimiter: str) -> bool:
    """Whether a space comes between a delimiter and a quotation mark, which would then be taken for text."""
    return b'"' in content and re.search(re.escape(delimiter.encode()) + b' +"', content) is not None


def _split_regular(block: bytes, delimiter: str, width: int, line: int) -> Rows | None:
    last_line = block.rstrip(b"\r\n").rpartition(b"\n")[2].rpartition(b"\r")[2]
    if not _is_well_quoted(last_line.decode("utf-8"), delimiter) or _pads_quotes(block, delimiter):
        return None
    places = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=places, use_threads=False, block_size=2 * BLOCK),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(places, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    size = table.num_rows
    breaks = block.count(b"\n") + (block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0)
    if size != breaks + (not block.endswith((b"\n", b"\r"))):
        return None
    columns = [*(column.chunks for column in table.columns), [pa.repeat("", size)]]
    return Rows(columns, np.arange(line, line + size), np.full(size, width), line + size)


def _split_any(block: bytes, delimiter: str, width: int, line: int, name: str) -> Rows:
    starts, lengths, pieces, flat = [], [], [], []
    for start, cells in records(block, delimiter, name, line):
        starts.append(start)
        # An empty line counts as a whole row, as it does for Arrow.
        lengths.append(len(cells) or width)
        flat += cells[:width]
        flat += [""] * (width - len(cells))
        flat.append(delimiter.join(filled(cells[width:])) if len(cells) > width else "")
        if len(flat) > 1_000_000:
            pieces.append(pa.array(flat, pa.string()))
            flat.clear()
    pieces.append(pa.array(flat, pa.string()))
    columns = [[piece.take(np.arange(place, len(piece), width + 1)) for piece in pieces] for place in range(width + 1)]
    next_line = line + sum(1 for _ in lines_of(block))
    return Rows(columns, np.array(starts, dtype=np.int64), np.array(lengths, dtype=np.int64), next_line)
