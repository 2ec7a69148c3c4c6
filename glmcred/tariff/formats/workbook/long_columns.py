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

from glmcred.tariff.formats.limits import LONGEST_TEXT
from glmcred.tariff.formats.rows import column_letters

FIRST_LOW_ROW = 2_000
"""From this row on, a sheet that has long columns holds nothing else."""
_ROWS_AT_ONCE = 20_000
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")
"""Characters that a workbook spells as _xHHHH_, and an underscore that would look like that."""


class LongColumn(NamedTuple):
    place: int
    values: Sequence[str | float]
    """From FIRST_LOW_ROW down. They take the style of the cell above."""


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
    upper, end, rest = xml.partition(b"</sheetData>")
    yield re.sub(rb'(<dimension ref="[^"]*?)[0-9]+"', rb'\g<1>%d"' % (FIRST_LOW_ROW + rows), upper, count=1)
    in_order = sorted(columns, key=lambda column: column.place)
    styles = [_style_above(upper, column) for column in in_order]
    for start in range(0, rows, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, rows)
        numbers = pa.array(FIRST_LOW_ROW + 1 + np.arange(start, stop)).cast(pa.string())
        cells = [_cells(column, style, start, numbers) for column, style in zip(in_order, styles, strict=True)]
        yield "".join(_joined('<row r="', numbers, '">', *cells, "</row>").to_pylist()).encode()
    yield end + rest


def _style_above(upper: bytes, column: LongColumn) -> str:
    """The attribute that gives the last of the column's upper cells its style; '' if it has none."""
    found = re.search(f'<c r="{column_letters(column.place)}{FIRST_LOW_ROW}"( s="[0-9]+")'.encode(), upper)
    return found[1].decode() if found else ""


def _cells(column: LongColumn, style: str, start: int, row_numbers: pa.Array) -> pa.Array:
    """The XML of a column's cell in each of these rows; '' below its end."""
    values = np.array(column.values[start : start + len(row_numbers)], dtype=object)
    is_text = np.array([isinstance(value, str) for value in values], dtype=bool)
    # Arrow writes the fewest digits that give the same number again.
    figures = pa.array(np.where(is_text, 0.0, values).astype(np.float64)).cast(pa.string())
    contents = _joined("><v>", figures, "</v></c>")
    texts = pa.array([_text_content(text) for text in values[is_text]], pa.string())
    contents = pc.replace_with_mask(contents, pa.array(is_text), texts)
    cells = _joined(f'<c r="{column_letters(column.place)}', row_numbers[: len(values)], f'"{style}', contents)
    return pa.concat_arrays([cells, pa.repeat("", len(row_numbers) - len(values))])


def _text_content(text: str) -> str:
    """What follows a cell's place and style."""
    if not text:
        return "/>"
    text = text[:LONGEST_TEXT]
    if not (text.isascii() and text.isalnum()):
        text = text.encode("utf-8", "replace").decode()
        text = escape(_NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    space = ' xml:space="preserve"' if text[0].isspace() or text[-1].isspace() else ""
    return f' t="inlineStr"><is><t{space}>{text}</t></is></c>'


def _joined(*pieces: str | pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*pieces, "")
