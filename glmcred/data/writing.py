"""Writing files: so that a failure leaves the earlier one whole, and users' text never becomes a formula."""

import codecs
import datetime
import io
import math
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmcred.errors import DataError, ModelError

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")

_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-+=@])")
_HARMLESS = re.compile(r" *(?:-|[-+][€£$]?[.,]?[0-9][0-9.,' \xa0\u202f]*(?:[eE][-+]?[0-9]+)? ?[€£$%]?) *")
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path` to write to. It takes the place of `path` only if the block succeeds."""
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def guard_text(text: str) -> str:
    """Text for a CSV cell, led by an apostrophe if a spreadsheet would run it as a formula.

    So is such text that has apostrophes in front already, which makes the guard reversible. Numbers are left alone.
    """
    return "'" + text if _needs_guard(text) else text


def unguard_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _needs_guard(cell[1:]) else cell


def _needs_guard(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _HARMLESS.fullmatch(text.lstrip("'"))


def write_table(
    frame: pd.DataFrame, path: str | os.PathLike[str], *, delimiter: str | None = None, decimal: str = "."
) -> None:
    """Write a frame, without its index, in the format of the suffix.

    `delimiter` is that of a .csv file, and `decimal` the mark of the numbers in a .csv or .tsv file.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise ModelError(f"'{path.name}' must end in one of {', '.join(TABLE_SUFFIXES)}.")
    with replacing(path) as draft:
        if suffix == ".parquet":
            _write_parquet(frame, draft)
        elif suffix == ".xlsx":
            _write_workbook(frame, draft)
        else:
            _write_delimited(frame, draft, "\t" if suffix == ".tsv" else delimiter or ",", decimal)


def _distinct(column: "pd.Series[Any]") -> tuple[Any, list[Any]]:
    """Codes and Python values, the last of which is None and stands for the missing ones."""
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        # Hashing would take True for 1.
        codes, values = np.where(column.isna(), -1, np.arange(len(column))), column.tolist()
    else:
        codes, distinct = pd.factorize(column)
        values = (distinct.astype(str).astype(float) if column.dtype == np.float32 else distinct).tolist()
    return codes, [value.item() if isinstance(value, np.number | np.bool_) else value for value in values] + [None]


def _as_text(value: Any, decimal: str = ".") -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float | Decimal):
        return str(value).removesuffix(".0").replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _write_delimited(frame: pd.DataFrame, path: Path, delimiter: str, decimal: str) -> None:
    # Excel takes a file that starts with a bare ID for another format.
    needs_quotes = re.compile(rf'["\r\n\t;|{re.escape(delimiter)}]|^ID$')

    def cell(value: Any) -> str:
        text = _as_text(value, decimal)
        if not isinstance(value, float | int):
            text = guard_text(text)
        return '"' + text.replace('"', '""') + '"' if needs_quotes.search(text) else text

    header, columns = [cell(str(name)) for name in frame.columns], []
    is_ascii = "".join(header).isascii()
    for _, column in frame.items():
        codes, values = _distinct(column)
        cells = [cell(value) for value in values]
        if (delimiter, decimal) != (",", "."):
            _settle_decimals(values, cells)
        is_ascii = is_ascii and "".join(cells).isascii()
        columns.append(np.array(cells, dtype=object)[codes])
    with path.open("wb") as file:
        # Without the mark, Excel reads UTF-8 in the machine's code page.
        file.write(b"" if is_ascii else codecs.BOM_UTF8)
        file.write(f"{delimiter.join(header)}\n".encode())
        for start in range(0, len(frame), 100_000):
            rows = zip(*(column[start : start + 100_000].tolist() for column in columns), strict=True)
            file.write("".join(f"{delimiter.join(row)}\n" for row in rows).encode())


def _settle_decimals(values: list[Any], cells: list[str]) -> None:
    """Adds a 0 to fractions that all look like 1.234, which could be taken for thousands."""
    fractions = [place for place, value in enumerate(values) if isinstance(value, float) and not value.is_integer()]
    if all(re.fullmatch(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}", cells[place]) for place in fractions):
        for place in fractions:
            cells[place] += "0"


class ExactNumber(float):
    """A number that XlsxWriter saves in full. It rounds others to 16 digits, and a float can need 17."""

    def __format__(self, specification: str) -> str:
        return repr(float(self))


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    import xlsxwriter

    if len(frame) >= _SHEET_ROWS or frame.shape[1] > _SHEET_COLUMNS:
        raise DataError(
            f"{len(frame):,} rows of {frame.shape[1]:,} columns do not fit on a sheet. Write a .csv or .parquet file."
        )
    # Packed in memory, so that a full disk shows as an OSError and leaves no temporary files.
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, {"in_memory": True}) as book:
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        day, moment = (book.add_format({"num_format": form}) for form in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"))
        sheet.freeze_panes(1, 0)
        for place, (name, column) in enumerate(frame.items()):
            sheet.write_string(0, place, str(name), bold)
            sheet.set_column(place, place, min(max(len(str(name)) + 2, 12), 40))
            codes, values = _distinct(column)
            cells = [_sheet_value(value, name) for value in values]
            for row, code in enumerate(codes.tolist(), 1):
                value = cells[code]
                if isinstance(value, datetime.date):
                    sheet.write_datetime(row, place, value, moment if " " in _as_text(value) else day)
                elif not isinstance(value, str):
                    sheet.write(row, place, value)
                elif value:
                    sheet.write_string(row, place, value)
    path.write_bytes(packed.getvalue())


def _sheet_value(value: Any, column: object) -> Any:
    """The value if a cell holds it exactly, or else its text."""
    if isinstance(value, bool):
        return value
    if (isinstance(value, float) and math.isfinite(value)) or (
        isinstance(value, int | Decimal) and -1e15 < value < 1e15
    ):
        return ExactNumber(value)
    if isinstance(value, datetime.date) and value.year > 1900 and getattr(value, "tzinfo", None) is None:
        return value
    text = _as_text(value)
    if len(text) > _CELL_LENGTH:
        raise DataError(f"'{column}' holds a text too long for a workbook's cell. Write a .csv or .parquet file.")
    return text


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    columns = [pa.array(_of_one_type(column), from_pandas=True) for _, column in frame.items()]
    with path.open("wb") as file:
        parquet.write_table(pa.table(columns, names=[str(name) for name in frame.columns]), file)


def _of_one_type(column: "pd.Series[Any]") -> Any:
    """A sheet's column may mix numbers, dates and text, and has '' for an empty cell. Parquet's has one type."""
    if column.dtype != object:
        return column
    codes, distinct = _distinct(column)
    values = [None if isinstance(value, str) and not value else value for value in distinct]
    kinds = {type(value) for value in values if value is not None}
    if kinds == {datetime.date, datetime.datetime}:
        values = [value and pd.Timestamp(value).to_pydatetime() for value in values]
    elif (len(kinds) > 1 and kinds != {int, float}) or any(
        type(value) is int and abs(value) > 2**53 for value in values
    ):
        values = [_as_text(value) or None for value in values]
    return np.fromiter(values, object, len(values))[codes]
