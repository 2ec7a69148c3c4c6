"""The data sets of SAS and Stata."""

import io
import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmcred.arrays import Floats
from glmcred.data.reader.decoding import decode
from glmcred.data.reader.files import damaged, require_few_columns
from glmcred.data.reader.grid import Grid
from glmcred.data.reader.header import folded
from glmcred.data.reader.parquet import grid_of
from glmcred.data.spelling import TEXT, value_text
from glmcred.errors import DataError

# The layout of a transport file is that of SAS's technical note TS-140, and of its sequel for versions 8 and 9.
_CARD = 80
_SECTION = re.compile(rb"HEADER RECORD\*{7}([A-Z0-9 ]{8})HEADER RECORD!{7}(.{32})", re.DOTALL)
_DATE_FORMAT = re.compile(
    r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|(IS|[EB])8601DA|JULIAN|MONYY|YYMON|WEEKDAT[EX]|WORDDAT[EX]"
    r"|NLDATE[A-Z]*|EURDFD[DE]|YEAR"
)
_MOMENT_FORMAT = re.compile(r"DATETIME|DATEAMPM|DT[A-Z]+|(IS|[EB])8601D[NTXZ]|NLDATM[A-Z]*|MDYAMPM|EURDFDT")
_SAS_DAY_ZERO = np.datetime64("1960-01-01", "ms")
_STATA_ROWS = 2**15
"""At a time, since pandas makes two objects of each text."""


def read_data_set(content: bytes, name: str, kind: str, kinds: Mapping[str, str], encoding: str | None) -> Grid:
    """`kinds` says what each of the columns wanted is to be read as."""
    numbers = {folded(column) for column in kinds if kinds[column] == "numbers"}
    try:
        if kind == "Stata file":
            columns = _stata_columns(content, numbers)
        else:
            columns = _transport_columns(content, name) if kind == "SAS transport file" else _sas_columns(content)
    except DataError:
        raise
    except Exception as error:  # pandas passes on whatever a damaged file makes it stumble over.
        raise damaged(name, kind, f"{error}; CSV and Parquet can be read in its place") from None
    require_few_columns(len(columns), name)
    notes = _decode_texts(columns, name, encoding)
    grid = grid_of(pa.table({column: pa.array(values, from_pandas=True) for column, values in columns.items()}), name)
    grid.notes.extend(notes)
    return grid


def _stata_columns(content: bytes, numbers: set[str]) -> dict[str, Any]:
    """A value has its label, unless the column is wanted as numbers."""
    reader: Any = pd.read_stata(io.BytesIO(content), convert_categoricals=False, chunksize=_STATA_ROWS)
    with reader:
        first = next(reader, None)
        # Until it has the labels, pandas reads all long texts again for each piece.
        labels = reader.value_labels()
        frame = reader.read() if first is None else pd.concat([first, *reader])
        columns: dict[str, Any] = {str(name): column for name, column in frame.items()}
        # pandas has no public way to tell which labels are a column's, and itself refuses labels that repeat.
        sets = dict(zip(columns, reader._lbllist, strict=True))
    for name, column in columns.items():
        if (own := labels.get(sets[name])) and folded(name) not in numbers:
            codes, values = pd.factorize(column)
            texts = pa.array([own.get(value, value_text(value)) for value in values.tolist()], TEXT)
            columns[name] = texts.take(pa.array(codes, mask=codes < 0))
    return columns


def _sas_columns(content: bytes) -> dict[str, Any]:
    with pd.read_sas(io.BytesIO(content), format="sas7bdat", encoding=None, iterator=True) as reader:
        frame = reader.read()
        if len(frame) < reader.row_count:  # type: ignore[attr-defined]
            raise ValueError("it has fewer rows than it declares")
        if not frame.columns.is_unique or "" in frame.columns:
            # pandas loses the last names in some files that SAS itself did not write, and then mixes up their values.
            raise ValueError("the names of its columns cannot all be read")
    return {str(name): column for name, column in frame.items()}


def _transport_columns(content: bytes, name: str) -> dict[str, Any]:
    """pandas knows only version 5, reads 0 as 5e-79 and leaves dates as numbers."""
    sections = [found for found in _SECTION.finditer(content) if found.start() % _CARD == 0]
    member, names, rows = (
        [found for found in sections if found[1].startswith(start)] for start in (b"MEMB", b"NAM", b"OBS")
    )
    if len(member) > 1:
        raise DataError(f"'{name}' holds {len(member)} SAS data sets. Export one to a file of its own, or as CSV.")
    if len(content) % _CARD or not rows:
        raise ValueError("it is cut off")
    step, count = int(member[0][2][26:30]), int(names[0][2][5:10])
    fields = [content[start : start + step] for start in range(names[0].end(), names[0].end() + step * count, step)]
    widths = [struct.unpack_from(">h", field, 4)[0] for field in fields]
    body, width = memoryview(content)[rows[0].end() :], sum(widths)
    size = len(body) // width
    # The last card is filled up with spaces, which may look like rows.
    while size and len(body) - (size - 1) * width < _CARD and not bytes(body[(size - 1) * width :]).strip():
        size -= 1
    if bytes(body[size * width :]).strip():
        raise ValueError("it is cut off")
    table = np.frombuffer(body, np.uint8, size * width).reshape(size, width)
    columns: dict[str, Any] = {}
    for field, own_width, end in zip(fields, widths, np.cumsum(widths).tolist(), strict=True):
        long_name = field[88:120].strip(b"\0 ") if names[0][1].startswith(b"NAMSTV8") else b""
        column, cells = (long_name or field[8:16].strip(b"\0 ")).decode("latin-1"), table[:, end - own_width : end]
        if field[1] == 1:
            columns[column] = _dated(_ibm_numbers(cells), field[56:64].strip(b"\0 ").decode("latin-1").upper())
        else:
            columns[column] = pd.Series(np.ascontiguousarray(cells).view(f"S{own_width}")[:, 0].astype(object))
    return columns


def _ibm_numbers(cells: NDArray[np.uint8]) -> Floats:
    """A sign, a power of 16 and a fraction. A missing value is a point or a letter, and then only zeros."""
    whole = np.zeros((len(cells), 8), np.uint8)
    whole[:, : cells.shape[1]] = cells
    first, fraction = whole[:, 0].astype(np.int32), (whole.view(">u8")[:, 0] & (2**56 - 1)).astype(np.float64)
    values = np.ldexp(fraction, 4 * (first % 128 - 64) - 56) * np.where(first < 128, 1, -1)
    return np.where((fraction == 0) & (first % 128 != 0), np.nan, values)


def _dated(values: Floats, form: str) -> Any:
    unit = 86_400 if _DATE_FORMAT.fullmatch(form) else 1 if _MOMENT_FORMAT.fullmatch(form) else 0
    if not unit or (np.abs(values * unit) > 3e11).any():
        return values
    moments = _SAS_DAY_ZERO + np.round(np.nan_to_num(values) * unit * 1000).astype("timedelta64[ms]")
    return pa.array(moments, mask=np.isnan(values))


def _decode_texts(columns: dict[str, Any], name: str, encoding: str | None) -> list[str]:
    """SAS's texts come as bytes, whose encoding is found as that of a text file is."""
    raw = {
        column: pd.factorize(values)
        for column, values in columns.items()
        if isinstance(values, pd.Series) and pd.api.types.infer_dtype(values) == "bytes"
    }
    pieces = [text.replace(b"\0", b"").replace(b"\x1f", b" ") for _, texts in raw.values() for text in texts]
    decoded = decode(b"\n\x1f" + b"\n\x1f".join([*pieces, b""]), name, encoding)
    found = iter(decoded.text.split("\n\x1f")[1:])
    for column, (codes, texts) in raw.items():
        columns[column] = pa.array([next(found).rstrip(" ") for _ in texts], TEXT).take(pa.array(codes, mask=codes < 0))
    return [decoded.note] * bool(decoded.note)
