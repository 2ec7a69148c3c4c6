"""The data sets of SAS and Stata, as tables."""

import io
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.data.reader import sas
from glmcred.data.reader.decoding import decode
from glmcred.data.reader.files import damaged, require_few_columns
from glmcred.data.reader.grid import Grid
from glmcred.data.reader.header import folded
from glmcred.data.reader.parquet import grid_of, is_text
from glmcred.data.spelling import TEXT, value_text
from glmcred.errors import DataError
from glmcred.findings import Finding

_STATA_ROWS = 2**15
"""So many rows are read at a time, since pandas makes two objects of each text."""
_STATA_IN_UTF8 = re.compile(rb"<stata_dta><header><release>(?!117)")
"""The start of a file of Stata 14 or later. Earlier ones are in the code page of the machine that wrote them."""
_SEPARATOR = b"\n\x1f"


def read_data_set(content: bytes, name: str, kind: str, kinds: Mapping[str, str], encoding: str | None) -> Grid:
    """`kind` is the file's format, and `kinds` says what each of the columns wanted is to be read as."""
    numbers = {folded(column) for column in kinds if kinds[column] == "numbers"}
    try:
        if kind == "Stata file":
            columns = _stata_columns(content, numbers)
        elif kind == "SAS transport file":
            columns = sas.transport_columns(content, name)
        else:
            columns = sas.data_set_columns(content, name)
    except DataError:
        raise
    except Exception as error:  # pandas passes on whatever a damaged file makes it stumble over.
        raise damaged(name, kind, f"{error}; CSV and Parquet can be read in its place") from None
    require_few_columns(len(columns), name)
    notes = []
    if kind != "Stata file":
        notes = _decode_sas_texts(columns, name, encoding)
    elif not _STATA_IN_UTF8.match(content):
        columns, notes = _in_own_code_page(columns, name, encoding)
    grid = grid_of(pa.table({column: pa.array(values, from_pandas=True) for column, values in columns.items()}), name)
    grid.notes.extend(notes)
    return grid


def _stata_columns(content: bytes, numbers: set[str]) -> dict[str, Any]:
    """The columns as Stata shows them. A value has its label, unless the column is wanted as numbers."""
    reader: Any = pd.read_stata(io.BytesIO(content), convert_categoricals=False, chunksize=_STATA_ROWS)
    with reader:
        first = next(reader, None)
        # Until it has the labels, pandas reads all long texts again for each piece.
        label_sets = reader.value_labels()
        frame = reader.read() if first is None else pd.concat([first, *reader])
        # pandas has no public way to tell a column's labels and format, and itself refuses labels that repeat.
        described = list(zip(frame.items(), reader._lbllist, reader._fmtlist, strict=True))
    columns: dict[str, Any] = {}
    for (name, column), label_set, stata_format in described:
        labels = label_sets.get(label_set)
        if stata_format.startswith("%ty") and column.dtype.kind == "M":
            # pandas has made 1 January of a year.
            column = column.dt.year
        elif labels and folded(name) not in numbers:
            codes, values = pd.factorize(column)
            texts = pa.array([labels.get(value, value_text(value)) for value in values.tolist()], TEXT)
            column = texts.take(pa.array(codes, mask=codes < 0))
        columns[str(name)] = column
    return columns


def _in_own_code_page(columns: dict[str, Any], name: str, encoding: str | None) -> tuple[dict[str, Any], list[Finding]]:
    """The names and texts of an older Stata file, which pandas has read as Latin-1, decoded again."""
    arrays = {column: pa.array(values, from_pandas=True) for column, values in columns.items()}
    coded = {
        column: pa.chunked_array([values]).combine_chunks().dictionary_encode()
        for column, values in arrays.items()
        if is_text(values.type) and not pc.all(pc.string_is_ascii(values), min_count=0).as_py()
    }
    as_latin = [*columns, *(text for values in coded.values() for text in values.dictionary.to_pylist())]
    texts, notes = _decoded([text.encode("latin-1") for text in as_latin], name, encoding)
    if texts == as_latin:
        return columns, []
    remaining = iter(texts)
    names = list(islice(remaining, len(columns)))
    for column, values in coded.items():
        arrays[column] = pa.array(islice(remaining, len(values.dictionary)), TEXT).take(values.indices)
    return dict(zip(names, arrays.values(), strict=True)), notes


def _decode_sas_texts(columns: dict[str, Any], name: str, encoding: str | None) -> list[Finding]:
    """Replace each column of bytes by its texts."""
    coded = {
        column: pd.factorize(values)
        for column, values in columns.items()
        if isinstance(values, pd.Series) and pd.api.types.infer_dtype(values) == "bytes"
    }
    texts, notes = _decoded((text for _, values in coded.values() for text in values), name, encoding)
    remaining = iter(texts)
    for column, (codes, values) in coded.items():
        own = [text.rstrip(" ") for text in islice(remaining, len(values))]
        columns[column] = pa.array(own, TEXT).take(pa.array(codes, mask=codes < 0))
    return notes


def _decoded(texts: Iterable[bytes], name: str, encoding: str | None) -> tuple[list[str], list[Finding]]:
    """Texts of one encoding, which is found as that of a text file is, and the note if it was guessed."""
    clean = [text.replace(b"\0", b"").replace(b"\x1f", b" ") for text in texts]
    decoded = decode(_SEPARATOR.join([b"", *clean, b""]), name, encoding)
    return decoded.text.split(_SEPARATOR.decode())[1:-1], decoded.notes
