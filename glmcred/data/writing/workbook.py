"""A table as a workbook of one sheet."""

import datetime
import io
import math
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from glmcred.data.spelling import column_text, value_text
from glmcred.data.storage import plain_arrow
from glmcred.data.writing.columns import Piece, as_arrow, python_values
from glmcred.errors import DataError

_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_CELL_LENGTH = 32_767


class ExactNumber(float):
    """A number that XlsxWriter saves in full. It rounds others to 16 digits, and a float can need 17."""

    def __format__(self, specification: str) -> str:
        return repr(float(self))


def write_workbook(pieces: Iterable[Piece], path: Path) -> None:
    import xlsxwriter

    frames = _frames_within_limits(pieces)
    # Packed in memory, so that a full disk shows as an OSError and leaves no temporary files.
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        bold = book.add_format({"bold": True})
        day = book.add_format({"num_format": "yyyy-mm-dd"})
        moment = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        sheet.freeze_panes(1, 0)
        for place, name in enumerate(frames[0].columns):
            sheet.write_string(0, place, str(name), bold)
            sheet.set_column(place, place, min(max(len(str(name)) + 2, 12), 40))
            values = (_sheet_value(value, name) for frame in frames for value in _values(frame.iloc[:, [place]]))
            for row, value in enumerate(values, 1):
                if isinstance(value, ExactNumber):
                    sheet.write_number(row, place, value)
                elif isinstance(value, datetime.date):
                    sheet.write_datetime(row, place, value, moment if " " in value_text(value) else day)
                elif isinstance(value, bool):
                    sheet.write_boolean(row, place, value)
                elif value:
                    sheet.write_string(row, place, value)
    path.write_bytes(packed.getvalue())


def _frames_within_limits(pieces: Iterable[Piece]) -> list[pd.DataFrame]:
    """The pieces as frames, unless together they are too large for a sheet."""
    frames = []
    rows = 0
    for piece in pieces:
        frame = piece
        if not isinstance(piece, pd.DataFrame):
            frame = pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowExtensionArray, piece.columns))))
            frame.columns = pd.Index(piece.column_names)
        frames.append(frame)
        rows += len(frame)
        if rows >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
            raise DataError(
                f"{rows:,} rows of {frame.shape[1]:,} columns do not fit on a sheet. Write a .csv or .parquet file."
            )
    return frames


def _values(column: pd.DataFrame) -> list[Any]:
    if column.dtypes.iloc[0] == object:  # noqa: E721
        return python_values(column.iloc[:, 0])
    values = plain_arrow(as_arrow(column).column(0)).combine_chunks()
    kind = values.type
    if kind == pa.float32():
        values = column_text(values).cast(pa.float64())
    elif pa.types.is_nested(kind) or pa.types.is_time(kind) or pa.types.is_duration(kind) or "binary" in str(kind):
        values = column_text(values)
    try:
        return list((column_text(values) if getattr(kind, "tz", None) else values).to_pylist())
    except (ValueError, OverflowError):
        # Dates beyond the calendar.
        return list(column_text(values).to_pylist())


def _sheet_value(value: Any, column: object) -> Any:
    """The value if a cell holds it exactly, or else its text."""
    if isinstance(value, bool):
        return value
    if isinstance(value, float) and not math.isinf(value):
        return "" if math.isnan(value) else ExactNumber(value)
    if isinstance(value, int | Decimal) and -1e15 < value < 1e15:
        return ExactNumber(value)
    if isinstance(value, datetime.date) and value.year > 1900 and getattr(value, "tzinfo", None) is None:
        return value
    text = value_text(value)
    if len(text) > _CELL_LENGTH:
        raise DataError(f"'{column}' holds a text too long for a workbook's cell. Write a .csv or .parquet file.")
    return text
