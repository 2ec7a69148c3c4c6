"""From a CSV file, a workbook or a folder of them to sheets of cells."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from glmcred.data.reader.decoding import decode
from glmcred.data.reader.delimited import split_records
from glmcred.data.reader.files import kind_of, read_bytes
from glmcred.data.reader.grid import SPACES
from glmcred.data.reader.numerals import number_text, read_numerals
from glmcred.data.reader.workbook import Workbook
from glmcred.data.writing import unguard_text
from glmcred.errors import DataError, pass_on, quoted, warn
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.rows import Cell
from glmcred.tariff.formats.typed import words
from glmcred.tariff.formats.typed.appearance import NumberFormat, hidden_columns, number_formats
from glmcred.tariff.formats.typed.cells import NOT_READ, Typed, TypedSheet

_HEADINGS = ("factor", "level", "relativity", "base rate", "from", "to")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_NO_TABLE = re.compile(r"\..*|~\$.*|readme.*|thumbs\.db|desktop\.ini|.*\.(md|pdf|docx?|html?|png|jpe?g)", re.IGNORECASE)
_WORDS_AROUND_FIGURE = re.compile(
    r"^[x×*] ?(?=[0-9])|(?<=[0-9]) ?[x×]$| ?(?:(?:per|a|/) ?(?:policy|year|annum)|p\.a\.)$",  # noqa: RUF001
    re.IGNORECASE,
)


def read_sheets(path: Path) -> list[TypedSheet]:
    """The visible sheets of a file, or of all the files of a folder."""
    if not path.is_dir():
        return _sheets_of(path, "")
    sheets = []
    cells = 0
    for file in _table_files(path):
        limits.require_small_file(file)
        own = _sheets_of(file, file.stem)
        sheets += own
        cells += sum(len(sheet.cells) for sheet in own)
        limits.require_within(path.name, cells, limits.MOST_ROWS, "cells")
    return sheets


def _table_files(folder: Path) -> list[Path]:
    """The files of tables. Whatever else might hold one is named in a warning."""
    paths = [path for path in sorted(folder.iterdir()) if not _NO_TABLE.fullmatch(path.name)]
    saved = [path.name for path in paths if path.name in ("tariff.json", "frequency.json")]
    if saved:
        raise DataError(f"'{folder}' is a folder of glmcred's own files.", f"Name one, such as '{folder / saved[-1]}'.")
    files = [path for path in paths if path.suffix.lower() in _TABLE_SUFFIXES and path.is_file()]
    if not files:
        raise DataError(f"'{folder}' holds no table.", "Name a tariff's file, or a folder of .csv or .xlsx files.")
    limits.require_within(folder.name, len(files), limits.MOST_TABLES, "files")
    others = [path.name for path in paths if path not in files]
    if others:
        warn(
            f"In '{folder.name}', {quoted(others, 20)} was not read, and enters no rate.",
            "Save a table as a .csv or .xlsx file in the folder itself, and move anything else out.",
            kind=NOT_READ,
        )
    return files


def _sheets_of(path: Path, name: str) -> list[TypedSheet]:
    """`name` is that of the file's table, if the file has only one sheet and the table no title."""
    content = read_bytes(path)
    if kind_of(content, path.name) == "workbook":
        return _worksheets(Workbook(path, content), name)
    decoded = decode(content, path.name)
    for note in decoded.notes:
        pass_on(note)
    rows = []
    breaks_within_cells = 0
    for line, cells in split_records(decoded.text, path.name, _HEADINGS)[1]:
        rows.append((line - 1 - breaks_within_cells, cells))
        breaks_within_cells += "".join(cells).count("\n")
    source = f"'{path.name}'"
    return [TypedSheet(path.name, source, name, _cells(source, rows, {}))]


def _worksheets(book: Workbook, name: str) -> list[TypedSheet]:
    sheets = []
    for title in book.sheets:
        if title not in book.visible:
            _warn_if_it_has_relativities(book, title)
            continue
        source = f"sheet '{title}' of '{book.name}'"
        cells = _cells(source, enumerate(book.rows(title)), number_formats(book, title))
        is_unnamed = words.is_word(title, r"(sheet|feuil|tabelle|hoja|blad)[0-9]*")
        own_name = name if name and is_unnamed else title
        sheets.append(TypedSheet(book.name, source, own_name, cells, hidden_columns(book, title)))
    return sheets


def _warn_if_it_has_relativities(book: Workbook, title: str) -> None:
    texts = (value for row in book.rows(title) for value in row if value and isinstance(value, str))
    if any(words.is_word(text, f"{words.RELATIVITY}|{words.BASE_RATE}") for text in texts):
        warn(
            f"Sheet '{title}' of '{book.name}' is hidden, so its figures enter no rate.",
            "Unhide it if it is a part of the tariff, and otherwise delete it.",
            kind=NOT_READ,
        )


def _cells(
    source: str, rows: Iterable[tuple[int, Sequence[Any]]], formats: Mapping[tuple[int, int], NumberFormat]
) -> dict[tuple[int, int], Typed]:
    values = {(row, column): value for row, cells in rows for column, value in enumerate(cells) if _text(value)}
    limits.require_within(source, len(values), limits.MOST_ROWS, "cells")
    texts = list(map(_text, values.values()))
    bare = [_WORDS_AROUND_FIGURE.sub("", text) if len(text) < 50 else text for text in texts]
    stored = np.array([not isinstance(value, str) for value in values.values()], dtype=bool)
    numerals = read_numerals(pa.array(bare, pa.large_string()), stored)
    figures = zip(numerals.point.tolist(), numerals.comma.tolist(), numerals.units.to_pylist(), strict=True)
    cells = {}
    for (place, value), text, digits, (point, comma, unit) in zip(values.items(), texts, bare, figures, strict=True):
        shown = NumberFormat(unit, is_signed=text.startswith("+"))
        if not isinstance(value, str):
            shown = formats.get(place, shown)
        cells[place] = Typed(
            Cell(source, *place),
            text,
            point * shown.scale,
            comma * shown.scale,
            shown.unit,
            shown.is_signed,
            is_worded=digits != text,
            is_date=isinstance(value, datetime.date),
        )
    return cells


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return number_text(float(value))
    return unguard_text(unicodedata.normalize("NFC", str(value)).strip(SPACES))
