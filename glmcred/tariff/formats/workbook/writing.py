"""The workbook: a summary, a calculator, and a sheet for each table."""

import io
import zipfile
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import pandas as pd
import xlsxwriter

from glmcred.data.reader.files import unpacked_limit
from glmcred.data.writing.drafts import write_files
from glmcred.errors import ModelError
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import InterpolatedTable
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.appendix import write_appendix
from glmcred.tariff.formats.workbook.calculator import write_calculator
from glmcred.tariff.formats.workbook.layout import HEADER_ROW, TableSheet
from glmcred.tariff.formats.workbook.long_columns import with_long_columns
from glmcred.tariff.formats.workbook.page import Page
from glmcred.tariff.formats.workbook.record import record_rows
from glmcred.tariff.formats.workbook.sheet_writing import write_table
from glmcred.tariff.formats.workbook.summary import write_summary


def write(tariff: TariffRecord, path: Path, appendix: Mapping[str, pd.DataFrame] | None = None) -> None:
    """Each frame of the `appendix` gets a sheet, which is for reading and is not loaded."""
    sheets = layout.table_sheets(tariff)
    for sheet in sheets:
        _require_fit(sheet)
    limits.require_text(tariff, "a workbook")
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    book.set_properties({"title": "Tariff", "comments": "Written by glmcred"})
    summary = Page(book, layout.SUMMARY)
    calculator = Page(book, layout.CALCULATOR)
    pages = []
    for sheet in sheets:
        pages.append(Page(book, sheet.name))
        write_table(pages[-1], sheet)
    appended = layout.appended_names(appendix or {}, sheets)
    for name, (title, frame) in zip(appended, (appendix or {}).items(), strict=True):
        pages.append(Page(book, name))
        write_appendix(pages[-1], title, frame)
    figures = write_summary(summary, tariff, sheets, appended)
    lists = Page(book, layout.LISTS, hidden=True)
    write_calculator(calculator, lists, tariff, sheets, figures)
    pages += [lists, _record_page(book, record_rows(tariff, path.name, appended))]
    book.close()
    packed = with_long_columns(content.getvalue(), {page.sheet.index: page.long_columns for page in pages})
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
    limits.require_within(path.name, len(packed), limits.MOST_BYTES, "bytes")
    limits.require_within(path.name, unpacked, unpacked_limit(len(packed)), "bytes when unpacked")
    write_files({path: packed})


def _record_page(book: xlsxwriter.Workbook, rows: list[list[str | float]]) -> Page:
    """All rows but the first have one long text, which XlsxWriter would be slow to pack."""
    page = Page(book, layout.RECORD, hidden=True, first_low_row=20)
    heading, *pieces = rows
    for column, value in enumerate(heading):
        page.put(0, column, value)
    page.put_column(1, 0, [piece for (piece,) in pieces])
    return page


def _require_fit(sheet: TableSheet) -> None:
    """A sheet has a limited number of rows, and compares only 15 digits."""
    table = sheet.table
    rows = len(table.relativity)
    most = layout.SHEET_ROWS - HEADER_ROW - 1
    if rows > most:
        raise ModelError(
            f"The table '{sheet.title}' has {rows:,} rows, and a sheet holds {most:,}. "
            "Save the tariff as CSV, JSON or SQL."
        )
    for edges in [table.points] if isinstance(table, InterpolatedTable) else [axis.edges for axis in table.axes]:
        for low, high in pairwise(edges):
            if high - low < 1e-13 * abs(high):
                raise ModelError(
                    f"The table '{sheet.title}' has the edges {low!r} and {high!r}, which a spreadsheet cannot tell "
                    "apart. Round the column before fitting, or save the tariff as CSV, JSON or SQL."
                )
