"""CSV and its kin: the delimiter, the header, and the signs of a damaged file."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Ints
from glmcred.data.reader.decoding import decode
from glmcred.data.reader.files import require_few_columns
from glmcred.data.reader.grid import ColumnCells, Fault, Grid, distinct, name_lines, narrow
from glmcred.data.reader.header import HEAD, Record, extent, filled, find_header, names_found
from glmcred.data.reader.numerals import is_numeral
from glmcred.data.reader.options import Options, how_to_set
from glmcred.data.reader.splitting import LINE_END, line_breaks, lines_of, records, split_rows
from glmcred.data.spelling import TEXT, matches, may_hold, rewritten
from glmcred.data.writing.guard import unguard_text
from glmcred.errors import DataError
from glmcred.findings import Finding
from glmcred.threads import on_threads

# Commas come last, since they also occur inside the numbers and names of files that use another delimiter.
_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(rb'"?sep=([^\w\r\n"\x80-\xff])"?[,;\t ]*(?=[\r\n]|$)', re.IGNORECASE)


def split_records(
    text: str, name: str, names: Collection[str] = (), delimiter: str | None = None
) -> tuple[str, list[Record]]:
    """The delimiter and all the rows of a small text. `names` are cells that its header should hold."""
    content, delimiter = _with_delimiter(text.encode("utf-8"), names, delimiter)
    return delimiter, list(records(content, delimiter, name))


def read_delimited(content: bytes, name: str, names: Collection[str], options: Options) -> Grid:
    decoded = decode(content, name, options.encoding)
    # Text written twice through Windows' line ends has this one, which editors show as a single break.
    content = decoded.utf8.replace(b"\r\r\n", b"\r\n") if b"\r" in decoded.utf8 else decoded.utf8
    content, delimiter = _with_delimiter(content, names, options.delimiter)
    head = _head(records(content, delimiter, name))
    if not head:
        raise DataError(f"'{name}' is empty.")
    require_few_columns(max(extent(cells) for _, cells in head), name)
    found = find_header(head, names, name)
    header = found.names
    notes = decoded.notes + found.notes
    first_line = found.line + 1 + sum(map(line_breaks, dict(head)[found.line]))
    ends = list(islice(LINE_END.finditer(content), first_line - 1))
    start = ends[-1].end() if len(ends) == first_line - 1 else len(content)
    rows = split_rows(content, start, delimiter, len(header), first_line, name)
    columns = list(on_threads(_cells, rows.columns))
    if rows.next_line - first_line > len(rows.lines):
        notes += _note_on_swallowed_rows(columns, rows.lines, delimiter, name)
    if start < len(content) and not content.endswith((b"\n", b"\r")) and _seems_cut(columns[len(header) - 1]):
        problem = f"'{name}' may be cut off: it ends in the middle of line {rows.lines[-1]}."
        notes.append(Finding(problem, "Check its end.", "file cut off"))
    faults = _ragged(header, columns, rows.lines, rows.lengths)
    return Grid(
        name, [*map(_unwrapped, header), ""], columns, rows.lines, "line", delimiter, notes, faults, found.aliases
    )


def _with_delimiter(content: bytes, names: Collection[str], delimiter: str | None) -> tuple[bytes, str]:
    """The content, with a `sep=` line emptied, and its delimiter."""
    if declared := _DECLARATION.match(content):
        return content[declared.end() :], delimiter or declared[1].decode()
    return content, delimiter or max(_DELIMITERS, key=lambda each: _merit(content[:500_000], each, names))


class _Merit(NamedTuple):
    """How well a delimiter splits a file. The best is the greatest, so an earlier field counts for more."""

    names_found: int
    has_header: bool = False
    rows_of_one_length: int = 0
    is_default: bool = False


def _merit(start: bytes, delimiter: str, names: Collection[str]) -> _Merit:
    rows: list[list[str]] = []
    try:
        rows.extend(
            islice(filter(filled, csv.reader(lines_of(start), delimiter=delimiter, skipinitialspace=True)), HEAD)
        )
    except csv.Error:
        rows.append([])
    found = max((names_found(cells, names) for cells in rows), default=0)
    lengths = Counter(len(cells) for cells in rows if len(cells) > 1)
    length, count = max(lengths.items(), key=lambda item: item[::-1], default=(1, 0))
    if not count or (3 * count < len(rows) and count < 3):
        return _Merit(found, is_default=delimiter == "," and not count)
    headed = any(not any(map(is_numeral, cells)) for cells in rows if len(cells) == length)
    if not headed and len(rows[0]) == 1 and all(is_numeral(delimiter.join(cells)) for cells in rows[1:]):
        # One column of numbers with decimal commas.
        return _Merit(found, rows_of_one_length=-1)
    return _Merit(found, headed and count > 1, count)


def _head(rows: Iterator[Record]) -> list[Record]:
    return list(islice((record for record in rows if filled(record[1])), HEAD))


def _note_on_swallowed_rows(columns: Sequence[ColumnCells], lines: Ints, delimiter: str, name: str) -> list[Finding]:
    """Two stray quotation marks make one cell of the rows between them. It then holds a row's delimiters."""
    delimiters = min(len(columns) - 2, 50)
    if not delimiters:
        return []
    pattern = rf"(?s)(?:.*\x{{{ord(delimiter):x}}}){{{delimiters}}}"
    swallowed = [(matches(cells.texts, r"[\r\n]") & matches(cells.texts, pattern))[cells.codes] for cells in columns]
    if not np.any(swallowed):
        return []
    place = name_lines(lines[np.any(swallowed, axis=0)])
    problem = f"In '{name}', a quoted cell runs over lines that look like rows ({place})."
    return [Finding(problem, "If they are rows, remove the quotation marks around them.", "rows within quotes")]


def _ragged(header: Sequence[str], columns: Sequence[ColumnCells], lines: Ints, lengths: Ints) -> list[Fault]:
    """Rows whose cells may have slipped into other columns."""
    if (lengths == len(header)).all():
        return []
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
        Fault(None, lines[rows], (), f"{amount} cells than the {named} of the header", remedy, kind="ragged row")
        for rows, amount, remedy in ((short, "fewer", cut), (long, "more", quote))
        if rows.any()
    ]


def _cells(pieces: list[pa.Array]) -> ColumnCells:
    """A column from its pieces. The list is emptied, to give back its memory."""
    if pieces[0].type == pa.string():
        codes, texts = distinct(pa.chunked_array(pieces).cast(TEXT))
    else:
        codes, texts = _joined_dictionaries(pieces)
    pieces.clear()
    if may_hold(texts, "'="):
        texts = rewritten(texts, matches(texts, """^(?:'|=")"""), _unwrapped)
    has_a_text_for_each_row = len(texts) == len(codes) and (np.diff(codes) == 1).all()
    written = texts if has_a_text_for_each_row else pa.DictionaryArray.from_arrays(codes, texts, safe=False)
    return ColumnCells.of(codes, texts, False, written)


def _joined_dictionaries(pieces: Sequence[pa.Array]) -> tuple[Ints, pa.Array]:
    """Each row's code and the texts, from pieces that each have a dictionary of their own."""
    entries = pa.chunked_array([piece.dictionary for piece in pieces]).cast(TEXT).combine_chunks().dictionary_encode()
    new_codes = narrow(entries.indices.to_numpy(), len(entries.dictionary))
    by_piece = np.split(new_codes, np.cumsum([len(piece.dictionary) for piece in pieces]))
    codes = [own.take(piece.indices.to_numpy()) for own, piece in zip(by_piece, pieces, strict=False)]
    return np.concatenate(codes), entries.dictionary


def _unwrapped(text: str) -> str:
    """Undoes the two ways to make a spreadsheet take a cell as text: ="01234", and an apostrophe."""
    formula = re.fullmatch(r'="([^"]*)"', text)
    return formula[1] if formula else unguard_text(text)


def _seems_cut(cells: ColumnCells) -> bool:
    """Whether the last cell is the start of a value: of a common level, or of a number with fixed decimals."""
    last = cells.text_at(-1)
    code = cells.codes[-1]
    if not last or cells.counts[code] > 1 or len(cells.codes) < 20:
        return False
    if is_numeral(last):
        others = np.arange(len(cells.texts)) != code
        fixed = (matches(cells.texts, rf"[.,][0-9]{{{places}}}$") for places in range(1, 10))
        return any((alike | cells.empty)[others].all() and alike.any() and not alike[code] for alike in fixed)
    longer = np.asarray(pc.starts_with(cells.texts, last))
    return bool(cells.counts[longer].max() >= 5 and (cells.counts == 1).sum() == 1)
