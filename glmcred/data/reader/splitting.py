"""From delimited text to cells, and the line on which each row starts.

Arrow splits a regular block of the file, in which every line is a row of one length. Any other goes through the
csv module, which is slower but says where each row lies.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from glmcred.arrays import Ints
from glmcred.data.reader.grid import narrow
from glmcred.data.reader.header import Record, filled
from glmcred.errors import DataError
from glmcred.threads import on_threads

BLOCK = 1 << 20
LINE_END = re.compile(rb"\r\n?|\n")
_CODED = pa.dictionary(pa.int32(), pa.string())


class SplitRows(NamedTuple):
    """Rows of a text file, split into their cells."""

    columns: list[list[pa.Array]]
    """The pieces of each of the header's columns, and of one more for whatever lies beyond them."""
    lines: Ints
    lengths: Ints
    """The number of cells that each row had."""
    next_line: int


def split_rows(content: bytes, start: int, delimiter: str, width: int, line: int, name: str) -> SplitRows:
    """The rows from the position `start` on. A piece of a column is a dictionary if its cells repeat."""
    stops = [start]
    while stops[-1] < len(content) or len(stops) == 1:
        stops.append(_end_of_line(content, stops[-1] + BLOCK))
    kinds = [pa.string()] * width
    if len(stops) > 2:
        kinds = _column_types(content[start : stops[1]], delimiter, width)
    blocks: list[SplitRows] = []
    regular = on_threads(lambda ends: _split_regular(content[slice(*ends)], delimiter, kinds), pairwise(stops))
    for (own_start, stop), rows in zip(pairwise(stops), regular, strict=True):
        if rows and start == own_start:
            rows = rows._replace(lines=rows.lines + line, next_line=rows.next_line + line)
        else:
            try:
                rows = _split_any(content[start:stop], delimiter, kinds, line, name)
            except DataError:
                # The block may end inside a quoted cell. It is tried again together with the next.
                if stop < len(content) and stop - start < 3 * BLOCK:
                    continue
                blocks.append(_split_any(content[start:], delimiter, kinds, line, name))
                break
        blocks.append(rows)
        start = stop
        line = rows.next_line
    return SplitRows(
        [[piece for rows in blocks for piece in rows.columns[place]] for place in range(width + 1)],
        np.concatenate([rows.lines for rows in blocks]),
        np.concatenate([rows.lengths for rows in blocks]),
        blocks[-1].next_line,
    )


def _end_of_line(content: bytes, start: int) -> int:
    found = LINE_END.search(content, start)
    return found.end() if found else len(content)


def _column_types(block: bytes, delimiter: str, width: int) -> list[pa.DataType]:
    """A dictionary for each column whose cells repeat in this block, and plain text for the others."""
    rows = _split_regular(block, delimiter, [pa.string()] * width)
    if rows is None:
        return [pa.string()] * width
    firsts = [pieces[0] for pieces in rows.columns[:width]]
    return [_CODED if 2 * len(pc.unique(cells)) < len(cells) else pa.string() for cells in firsts]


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


def _split_regular(block: bytes, delimiter: str, kinds: list[pa.DataType]) -> SplitRows | None:
    """A block split by Arrow, with its lines counted from 0; None unless each line is a row of the right length."""
    lines = block.rstrip(b"\r\n")
    last_line = lines[lines.rfind(b"\n") + 1 :].rpartition(b"\r")[2]
    if not _is_well_quoted(last_line.decode("utf-8"), delimiter) or _pads_quotes(block, delimiter):
        return None
    places = [str(place) for place in range(len(kinds))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=places, use_threads=False, block_size=min(len(block) + 1, 2**30)),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=dict(zip(places, kinds, strict=True))),
        )
    except pa.ArrowInvalid:
        return None
    size = table.num_rows
    if size != _count_lines(block):
        return None
    nothing = pa.DictionaryArray.from_arrays(np.zeros(size, np.int8), [""])
    columns = [*([_narrowed(piece) for piece in column.chunks] for column in table.columns), [nothing]]
    return SplitRows(columns, np.arange(size), np.full(size, len(kinds), np.int32), size)


def _count_lines(block: bytes) -> int:
    """The number of lines. NumPy counts them, since bytes.count would hold up the other threads."""
    signs = np.frombuffer(block, np.uint8)
    ends = signs == ord("\n")
    if b"\r" in block:
        ends |= (signs == ord("\r")) & ~np.append(ends[1:], False)
    return int(np.count_nonzero(ends[:-1])) + 1


def _narrowed(piece: pa.Array) -> pa.Array:
    if piece.type == pa.string():
        return piece
    codes = narrow(piece.indices.to_numpy(), len(piece.dictionary))
    return pa.DictionaryArray.from_arrays(codes, piece.dictionary, safe=False)


def _split_any(block: bytes, delimiter: str, kinds: list[pa.DataType], line: int, name: str) -> SplitRows:
    """A block split by the csv module, whatever the length of its rows. It starts on `line`."""
    width = len(kinds)
    starts = []
    lengths = []
    # The cells row after row, `width` and one more for each, which go to Arrow a million at a time.
    flat = []
    pieces = []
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
    for place, kind in enumerate([*kinds, _CODED]):
        if kind == _CODED:
            columns[place] = [_narrowed(piece.dictionary_encode()) for piece in columns[place]]
    next_line = line + sum(1 for _ in lines_of(block))
    return SplitRows(columns, np.array(starts, dtype=np.int64), np.array(lengths, dtype=np.int32), next_line)
