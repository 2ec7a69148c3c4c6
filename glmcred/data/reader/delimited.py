"""CSV and its kin: the delimiter, the rows and the line on which each starts.

Arrow splits a regular file, in which every line is a row of one length. Any other goes through the csv module,
which is slower but says where each row lies.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from glmcred.arrays import Ints
from glmcred.data.reader.decoding import decode
from glmcred.data.reader.files import require_few_columns
from glmcred.data.reader.grid import Cells, Fault, Grid, name_lines
from glmcred.data.reader.header import HEAD, Record, extent, filled, find_header, names_found, notes_on_head
from glmcred.data.reader.numerals import is_numeral, matches
from glmcred.data.reader.options import Options, how_to_set
from glmcred.data.writing import unguard_text
from glmcred.errors import DataError

# Commas come last, since they also occur inside the numbers and names of files that use another delimiter.
_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(rb'"?sep=([^\w\r\n"\x80-\xff])"?[,;\t ]*(?=[\r\n]|$)', re.IGNORECASE)
_LINE_END = re.compile(rb"\r\n?|\n")


def split_records(
    text: str, name: str, names: Collection[str] = (), delimiter: str | None = None
) -> tuple[str, list[Record]]:
    """The delimiter and all the rows of a small text. `names` are cells that its header should hold."""
    content, delimiter = _with_delimiter(text.encode("utf-8"), names, delimiter)
    return delimiter, list(_records(content, delimiter, name))


def read_delimited(content: bytes, name: str, names: Collection[str], options: Options) -> Grid:
    decoded = decode(content, name, options.encoding)
    # Text written twice through Windows' line ends has this one, which editors show as a single break.
    content, delimiter = _with_delimiter(decoded.utf8.replace(b"\r\r\n", b"\r\n"), names, options.delimiter)
    head = _head(_records(content, delimiter, name))
    if not head:
        raise DataError(f"'{name}' is empty.")
    position = find_header(head, names)
    line, header = head[position]
    require_few_columns(extent(header), name)
    notes = [decoded.note] * bool(decoded.note) + notes_on_head(head, position, name)
    grid = Grid(name, list(map(_unwrapped, header)), [], np.arange(0), delimiter=delimiter, notes=notes)
    first_line = line + 1 + sum(map(_line_breaks, header))
    ends = list(islice(_LINE_END.finditer(content), first_line - 1))
    body = content[ends[-1].end() :] if len(ends) == first_line - 1 else b""
    grid = _split_regular(grid, body, first_line) or _split_any(grid, body, first_line)
    if body and not body.endswith((b"\n", b"\r")) and len(grid.lines) and _seems_cut(grid.columns[len(header) - 1]):
        notes = [f"'{name}' may be cut off: it ends in the middle of line {grid.lines[-1]}. Check that it is whole."]
        grid = replace(grid, notes=grid.notes + notes)
    return grid


def _with_delimiter(content: bytes, names: Collection[str], delimiter: str | None) -> tuple[bytes, str]:
    """The content, with a `sep=` line emptied, and its delimiter."""
    if declared := _DECLARATION.match(content):
        return content[declared.end() :], delimiter or declared[1].decode()
    return content, delimiter or max(_DELIMITERS, key=lambda each: _merit(content[:500_000], each, names))


def _merit(start: bytes, delimiter: str, names: Collection[str]) -> tuple[int, bool, int, bool]:
    """Best is the delimiter that shows the names wanted, then a header, then the most rows of one length."""
    rows: list[list[str]] = []
    try:
        rows.extend(islice(filter(filled, csv.reader(_lines(start), delimiter=delimiter, skipinitialspace=True)), HEAD))
    except csv.Error:
        rows.append([])
    found = max((names_found(cells, names) for cells in rows), default=0)
    lengths = Counter(len(cells) for cells in rows if len(cells) > 1)
    length, count = max(lengths.items(), key=lambda item: item[::-1], default=(1, 0))
    if 3 * count < len(rows) and count < 3:
        return found, False, 0, delimiter == "," and not count
    headed = any(not any(map(is_numeral, cells)) for cells in rows if len(cells) == length)
    if not headed and len(rows[0]) == 1 and all(is_numeral(delimiter.join(cells)) for cells in rows[1:]):
        # One column of numbers with decimal commas.
        return found, False, -1, False
    return found, headed and count > 1, count, False


def _lines(content: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", errors="ignore", newline="")


def _line_breaks(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n")


def _head(records: Iterator[Record]) -> list[Record]:
    return list(islice((record for record in records if filled(record[1])), HEAD))


def _records(content: bytes, delimiter: str, name: str, line: int = 1) -> Iterator[Record]:
    """Every row. One stray quotation mark would swallow the rows after it, so a row of several lines is checked."""
    taken: list[str] = []

    def source() -> Iterator[str]:
        for text in _lines(content):
            taken.append(text)
            yield text
        taken.append("")

    sign = re.escape(delimiter)
    cell = rf'(?: *"(?:[^"]|"")*+" *|(?! *")[^{sign}\r\n]*+)'
    well_quoted = re.compile(rf"{cell}(?:{sign}{cell})*+[\r\n]*")
    try:
        for cells in csv.reader(source(), delimiter=delimiter, skipinitialspace=_pads_quotes(content, delimiter)):
            if len(taken) > 1 and not well_quoted.fullmatch("".join(taken)):
                raise csv.Error
            yield line, cells
            line += len(taken)
            taken.clear()
    except csv.Error:
        raise DataError(
            f"Line {line} of '{name}' opens a quotation mark that is not closed where its cell ends, or has a cell "
            f"of over {csv.field_size_limit():,} characters. Correct it; if it is the last line, the file is cut off."
        ) from None


def _pads_quotes(content: bytes, delimiter: str) -> bool:
    return b' "' in content and re.search(re.escape(delimiter.encode()) + b' +"', content) is not None


def _split_regular(grid: Grid, body: bytes, first_line: int) -> Grid | None:
    assert grid.delimiter is not None
    last_line = body[max(body.rfind(end, 0, len(body) - 2) for end in (b"\n", b"\r")) + 1 :]
    if last_line.count(b'"') % 2 or _pads_quotes(body, grid.delimiter):
        return None
    places = [str(place) for place in range(len(grid.header))]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=places),
            arrow_csv.ParseOptions(delimiter=grid.delimiter, newlines_in_values=b'"' in body, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(places, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    breaks = body.count(b"\n") + (body.count(b"\r") - body.count(b"\r\n") if b"\r" in body else 0)
    if table.num_rows != breaks + (not body.endswith((b"\n", b"\r"))):
        return None
    columns = [_cells(column.combine_chunks()) for column in table.columns]
    return replace(grid, columns=columns, lines=np.arange(first_line, first_line + table.num_rows))


def _split_any(grid: Grid, body: bytes, first_line: int) -> Grid:
    assert grid.delimiter is not None
    width, starts, lengths, spanning = len(grid.header), [], [], []
    batches, batch = [], []
    for line, cells in _records(body, grid.delimiter, grid.name, first_line):
        starts.append(line)
        lengths.append(len(cells))
        # What lies beyond the header is kept in one more column, so that the row can be handed back.
        beyond = grid.delimiter.join(filled(cells[width:])) if len(cells) > width else ""
        batch.extend(cells[:width])
        batch.extend([""] * (width - len(cells)) + [beyond])
        if len(batch) > 1_000_000:
            batches.append(pa.array(batch, pa.large_string()))
            batch.clear()
    flat = pa.concat_arrays([*batches, pa.array(batch, pa.large_string())])
    columns = [_cells(flat.take(np.arange(place, len(flat), width + 1))) for place in range(width + 1)]
    lines = np.array(starts, dtype=np.int64)
    if width > 1:
        # A closed quotation mark may also have swallowed rows: the cell then holds as many delimiters as a row.
        rows_inside = rf"[\r\n](?:[^\r\n]*\x{{{ord(grid.delimiter):x}}}){{{min(width - 1, 50)}}}"
        swallowed = np.any([matches(cells.texts, rows_inside)[cells.codes] for cells in columns], axis=0)
        spanning = lines[swallowed].tolist()
    notes = [
        f"In '{grid.name}', a quoted cell runs over lines that look like rows ({name_lines(spanning)}). "
        "If they are rows, remove the quotation marks around them."
    ] * bool(spanning)
    faults = _ragged(grid.header, columns, lines, np.array(lengths, dtype=np.int64))
    return replace(
        grid, header=[*grid.header, ""], columns=columns, lines=lines, notes=grid.notes + notes, faults=faults
    )


def _ragged(header: Sequence[str], columns: Sequence[Cells], lines: Ints, lengths: Ints) -> list[Fault]:
    """Rows whose cells may have slipped into other columns."""
    named = extent(header)
    overflows = np.any([~cells.empty[cells.codes] for cells in columns[named:]], axis=0)
    usual = np.bincount(lengths, minlength=1).argmax()
    regular = (lengths == len(header)) | ((lengths == usual) & (lengths >= named) & ~overflows)
    last = columns[named - 1]
    # Empty cells beyond the header are harmless, unless they can be the last column's, pushed along.
    may_be_pushed = last.empty[last.codes][regular].any() and not last.empty.all()
    long = ~regular & (lengths > named) & (overflows | (may_be_pushed & ~last.empty[last.codes]))
    short = lengths < named
    cut = "Fill them up, or export the file again: it may be cut off."
    quote = f"Put quotation marks around values that hold the delimiter, or set {how_to_set('delimiter')}."
    return [
        Fault(None, lines[rows], (), f"{amount} cells than the {named} of the header", remedy)
        for rows, amount, remedy in ((short, "fewer", cut), (long, "more", quote))
        if rows.any()
    ]


def _cells(written: pa.Array) -> Cells:
    encoded = pc.dictionary_encode(written)
    codes, texts = encoded.indices.to_numpy(), encoded.dictionary
    if pc.any(pc.or_(pc.starts_with(texts, "'"), pc.starts_with(texts, '="'))).as_py():
        texts = pa.array([_unwrapped(text) for text in texts.to_pylist()], pa.large_string())
        written = texts.take(codes)
    return Cells.of(codes, texts, False, written)


def _unwrapped(text: str) -> str:
    """Undoes the two ways to make a spreadsheet take a cell as text: ="01234", and an apostrophe."""
    formula = re.fullmatch(r'="([^"]*)"', text)
    return formula[1] if formula else unguard_text(text)


def _seems_cut(cells: Cells) -> bool:
    """Whether the last cell is the start of a value: of a common level, or of a number with fixed decimals."""
    last, code = cells.text_at(-1), cells.codes[-1]
    if not last or cells.counts[code] > 1 or len(cells.codes) < 20:
        return False
    if is_numeral(last):
        others = np.arange(len(cells.texts)) != code
        fixed = (matches(cells.texts, rf"[.,][0-9]{{{places}}}$") for places in range(1, 10))
        return any((alike | cells.empty)[others].all() and alike.any() and not alike[code] for alike in fixed)
    longer = np.asarray(pc.starts_with(cells.texts, last))
    return bool(cells.counts[longer].max() >= 5 and (cells.counts == 1).sum() == 1)
