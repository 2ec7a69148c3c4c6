"""The lower rows of long sheets, written as XML a column at a time. XlsxWriter takes fifteen times as long by cell."""

import io
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Floats
from glmcred.data.spelling import all_bytes
from glmcred.tariff.formats.limits import LONGEST_TEXT
from glmcred.tariff.formats.rows import column_letters

FIRST_LOW_ROW = 2_000
"""From this row on, a sheet that has long columns holds nothing else. A page may choose an earlier one."""
_ROWS_AT_ONCE = 20_000
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")
"""Characters that a workbook spells as _xHHHH_, and an underscore that would look like that."""


class LongColumn(NamedTuple):
    place: int
    first_row: int
    """The same for all long columns of a sheet."""
    values: Sequence[str | float]
    """They take the style of the cell above."""


def with_long_columns(packed: bytes, by_sheet: Mapping[int, Sequence[LongColumn]]) -> bytes:
    """The closed workbook with these columns added to its sheets, which count from 0."""
    parts = {f"xl/worksheets/sheet{number + 1}.xml": columns for number, columns in by_sheet.items() if columns}
    if not parts:
        return packed
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(packed)) as source,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            with target.open(name, "w") as part:
                part.writelines(_sheet(source.read(name), parts[name]) if name in parts else [source.read(name)])
    return result.getvalue()


def _sheet(xml: bytes, columns: Sequence[LongColumn]) -> Iterator[bytes]:
    rows = max(len(column.values) for column in columns)
    first_row = columns[0].first_row
    upper, end, rest = xml.partition(b"</sheetData>")
    yield re.sub(rb'(<dimension ref="[^"]*?)[0-9]+"', rb'\g<1>%d"' % (first_row + rows), upper, count=1)
    in_order = sorted(columns, key=lambda column: column.place)
    styles = [_style_above(upper, column) for column in in_order]
    for start in range(0, rows, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, rows)
        numbers = pa.array(first_row + 1 + np.arange(start, stop)).cast(pa.string())
        cells = [_cells(column, style, start, numbers) for column, style in zip(in_order, styles, strict=True)]
        yield all_bytes(_joined('<row r="', numbers, '">', *cells, "</row>")).to_pybytes()
    yield end + rest


def _style_above(upper: bytes, column: LongColumn) -> str:
    """The attribute that gives the last of the column's upper cells its style; '' if it has none."""
    found = re.search(f'<c r="{column_letters(column.place)}{column.first_row}"( s="[0-9]+")'.encode(), upper)
    return found[1].decode() if found else ""


def _cells(column: LongColumn, style: str, start: int, row_numbers: pa.Array) -> pa.Array:
    """The XML of a column's cell in each of these rows; '' below its end."""
    values = column.values[start : start + len(row_numbers)]
    contents = _contents(values)
    cells = _joined(f'<c r="{column_letters(column.place)}', row_numbers[: len(values)], f'"{style}', contents)
    return pa.concat_arrays([cells, pa.repeat("", len(row_numbers) - len(values))])


def _contents(values: Sequence[str | float]) -> pa.Array:
    """What follows each cell's place and style."""
    if not any(issubclass(kind, str) for kind in set(map(type, values))):
        return _figure_contents(np.array(values, dtype=np.float64))
    cells = np.array(values, dtype=object)
    is_text = np.array([isinstance(value, str) for value in values], dtype=bool)
    figures = _figure_contents(np.where(is_text, 0.0, cells).astype(np.float64))
    texts = pa.array([_text_content(text) for text in cells[is_text]], pa.string())
    return pc.replace_with_mask(figures, pa.array(is_text), texts)


def _figure_contents(figures: Floats) -> pa.Array:
    """Arrow writes the fewest digits that give the same number again."""
    return _joined("><v>", pa.array(figures).cast(pa.string()), "</v></c>")


def _text_content(text: str) -> str:
    if not text:
        return "/>"
    text = text[:LONGEST_TEXT]
    if text.isalnum():
        return f' t="inlineStr"><is><t>{text}</t></is></c>'
    if "_" in text or not text.isprintable():
        text = _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text.encode("utf-8", "replace").decode())
    text = escape(text)
    space = ' xml:space="preserve"' if text[0].isspace() or text[-1].isspace() else ""
    return f' t="inlineStr"><is><t{space}>{text}</t></is></c>'


def _joined(*pieces: str | pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*pieces, "")
