"""The workbook: a summary, a calculator, and a sheet for each table."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import pandas as pd
import xlsxwriter

from glmcred.data.axes import Intervals
from glmcred.data.reader.files import unpacked_limit
from glmcred.data.writing.drafts import write_files
from glmcred.errors import ModelError
from glmcred.tariff.core.keys import banded, has_unseen_row, row_keys
from glmcred.tariff.core.listing import base_label, kind_of
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import TEXT_COLUMNS, CredibilityTable, GridTable, LinearTable
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.appendix import write_appendix
from glmcred.tariff.formats.workbook.calculator import write_calculator
from glmcred.tariff.formats.workbook.layout import HEADER_ROW, TableSheet
from glmcred.tariff.formats.workbook.page import TEXT, Page, lines_of, rate_format, reference
from glmcred.tariff.formats.workbook.record import record_rows

_FOUR_DECIMALS = "0.0000"
_SUMMARY_WIDTHS = (38, 17, 10, 26, 11, 11)


def write(tariff: TariffRecord, path: Path, appendix: Mapping[str, pd.DataFrame] | None = None) -> None:
    """Each frame of the `appendix` gets a sheet, which is for reading and is not loaded."""
    sheets = layout.table_sheets(tariff)
    for sheet in sheets:
        _require_fit(sheet)
    limits.require_text(tariff, "a workbook")
    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    book.set_properties({"title": "Tariff", "comments": "Written by glmcred"})
    summary, calculator = Page(book, layout.SUMMARY), Page(book, layout.CALCULATOR)
    for sheet in sheets:
        _write_table(Page(book, sheet.name), sheet)
    appended = layout.appended_names(appendix or {}, sheets)
    for name, (title, frame) in zip(appended, (appendix or {}).items(), strict=True):
        write_appendix(Page(book, name), title, frame)
    figures = _write_summary(summary, tariff, sheets, appended)
    write_calculator(calculator, Page(book, layout.LISTS, hidden=True), tariff, sheets, figures)
    record = Page(book, layout.RECORD, hidden=True)
    for row, values in enumerate(record_rows(tariff, path.name, appended)):
        for column, value in enumerate(values):
            record.put(row, column, value)
    book.close()
    packed = content.getvalue()
    with zipfile.ZipFile(content) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
    limits.require_within(path.name, len(packed), limits.MOST_BYTES, "bytes")
    limits.require_within(path.name, unpacked, unpacked_limit(len(packed)), "bytes when unpacked")
    write_files({path: packed})


def _require_fit(sheet: TableSheet) -> None:
    rows, most = len(sheet.table.relativity), layout.SHEET_ROWS - HEADER_ROW - 1
    if rows > most:
        raise ModelError(
            f"The table '{sheet.title}' has {rows:,} rows, and a sheet holds {most:,}. "
            "Save the tariff as CSV, JSON or SQL."
        )
    for axis in sheet.table.axes if isinstance(sheet.table, GridTable) else ():
        for low, high in pairwise(axis.edges if isinstance(axis, Intervals) else ()):
            if high - low < 1e-13 * abs(high):
                raise ModelError(
                    f"The table '{sheet.title}' has the edges {low!r} and {high!r}, which a spreadsheet cannot tell "
                    "apart. Round the column before fitting, or save the tariff as CSV, JSON or SQL."
                )


def _write_summary(
    page: Page, tariff: TariffRecord, sheets: Sequence[TableSheet], appended: Sequence[str]
) -> list[list[str]]:
    """Gives, for each cover, references to its base rate and its loadings."""
    last, width = len(_SUMMARY_WIDTHS) - 1, sum(_SUMMARY_WIDTHS)
    for column, each in enumerate(_SUMMARY_WIDTHS):
        page.sheet.set_column(column, column, each)
    page.put(0, 0, "Tariff", page.style("title"))
    rule = "the base rate, times the loadings, times one relativity from each table"
    rule = f"the sum of its covers. Each cover's rate is {rule}" if len(tariff._covers) > 1 else rule
    note = f"A policy's rate per unit of exposure is {rule}."
    if tariff._price:
        note += " Any fees are then added, the change is limited, and the rate is raised to the minimum."
    note += " Yellow cells may be edited, and the calculator follows them."
    page.paragraph(1, (0, last), note, width, "note")
    row, figures = _heading(page, layout.FIRST_FIGURE_ROW - 1, layout.FIGURES, layout.VALUE), []
    for cover, labels in zip(tariff._covers, layout.figure_labels(tariff._covers), strict=True):
        first, money = row, rate_format(cover.base_rate)
        for label, value in zip(labels, [cover.base_rate, *(factor for _, factor in cover.loadings)], strict=False):
            _label(page, row, label, "cell")
            page.put(row, 1, value, page.style("editable", money if row == first else _FOUR_DECIMALS, "right"))
            row += 1
        figures.append([reference(layout.SUMMARY, each, 1) for each in range(first, row)])
        _require_positive(page, first, row - 1, 1)
        if cover.loadings:
            _label(page, row, labels[-1], "total")
            product = f"PRODUCT({reference('', first, 1, row - 1)})"
            page.formula(row, 1, product, cover.loaded_base_rate, page.style("total", money, "right"))
            row += 1
        if cover.when is not None:
            page.put(row, 0, f"Only for policies where '{cover.when}' is true or above 0", page.style("informative"))
            row += 1
        row += 1
    for figure in layout.price_figures(tariff):
        _label(page, figure.row, figure.label, "cell")
        money = "#,##0.00" if round(figure.value, 2) == figure.value else rate_format(figure.value)
        number_format = "0.0%" if figure.kind in ("down", "up") else money
        page.put(figure.row, 1, figure.value, page.style("editable", number_format, "right"))
        row = figure.row + 2
    row = _heading(page, row, layout.TABLES, "Kind", "Rows", "Base", layout.LOWEST, layout.HIGHEST)
    for sheet in sheets:
        _write_overview(page, row, sheet)
        row += 1
    if appended:
        row = _heading(page, row + 1, "Sheets for information", *[""] * last)
        for name in appended:
            _link(page, row, name, name)
            row += 1
    if tariff.steps:
        row = _heading(page, row + 1, "How the tariff came about", *[""] * last)
        for step in tariff.steps:
            page.paragraph(row, (0, last), step, width)
            row += 1
    if tariff.provenance:
        row = _heading(page, row + 1, "Provenance", *[""] * last)
        for name, text in tariff.provenance.items():
            page.put(row, 0, str(name), page.style("paragraph"))
            page.paragraph(row, (1, last), str(text), width - _SUMMARY_WIDTHS[0])
            row += 1
    return figures


def _heading(page: Page, row: int, title: str, *headings: str) -> int:
    for column, heading in enumerate([title, *headings]):
        align = "right" if heading in ("Value", "Rows", "Lowest", "Highest") else "left" * bool(column)
        page.put(row, column, heading, page.style("header", align=align))
    return row + 1


def _label(page: Page, row: int, text: str, style: str) -> None:
    page.put(row, 0, text, page.style(style, wrap=True))


def _link(page: Page, row: int, sheet: str, text: str) -> None:
    page.sheet.write_url(row, 0, f"internal:'{sheet}'!A1")
    _label(page, row, text, "link")


def _write_overview(page: Page, row: int, sheet: TableSheet) -> None:
    table, rows = sheet.table, len(sheet.table.relativity)
    _link(page, row, sheet.name, sheet.title)
    page.put(row, 1, kind_of(table), page.style("cell", align="left"))
    page.put(row, 2, rows, page.style("cell", "#,##0", "right"))
    page.put(row, 3, base_label(table), page.style("cell", TEXT, "left", wrap=True))
    cells = reference(sheet.name, HEADER_ROW + 1, sheet.figure_column, HEADER_ROW + rows)
    for column, extreme in enumerate((min, max), layout.LOWEST_COLUMN):
        style = page.style("cell", _FOUR_DECIMALS, "right")
        if isinstance(table, LinearTable) or not rows:
            page.put(row, column, "", style)
        else:
            page.formula(row, column, f"{extreme.__name__.upper()}({cells})", extreme(table.relativity.tolist()), style)


def _write_table(page: Page, sheet: TableSheet) -> None:
    table, first = sheet.table, HEADER_ROW + 1
    columns = _rating_columns(sheet) + [
        (column.values, "informative", _informative_format(column.name, column.values)) for column in sheet.informative
    ]
    headings = [*sheet.headings, *(column.heading for column in sheet.informative)]
    widths = []
    for column, (heading, (values, style, number_format)) in enumerate(zip(headings, columns, strict=True)):
        align = "left" if number_format == TEXT else "right"
        widths.append(_width(heading, values, number_format, 22 if column == 0 else 13))
        # The whole column, so that a level typed into a new row is text too.
        page.sheet.set_column(column, column, widths[-1], page.style("plain", number_format, align))
        header = "side header" if style == "informative" else "header"
        page.put(HEADER_ROW, column, heading, page.style(header, align=align))
        cell_style = page.style(style, number_format, align)
        for row, value in enumerate(values, first):
            page.put(row, column, value, cell_style)
    # The last line is left free for the filter's buttons.
    page.sheet.set_row(HEADER_ROW, 15 * max(map(lines_of, headings, (width - 1 for width in widths))) + 16)
    page.put(0, 0, sheet.title, page.style("title"))
    span = min(max(len(widths), 4), 8)
    page.paragraph(1, (0, span - 1), _description(sheet), sum([*widths, 9, 9][:span]), "note")
    if isinstance(table, CredibilityTable):
        page.put(layout.UNLISTED_ROW, 0, layout.UNLISTED, page.style("cell", align="left"))
        page.put(
            layout.UNLISTED_ROW, sheet.figure_column, table.default, page.style("editable", _FOUR_DECIMALS, "right")
        )
    if not isinstance(table, LinearTable) and (rows := len(table.relativity)):
        page.sheet.autofilter(HEADER_ROW, 0, HEADER_ROW + rows, len(headings) - 1)
        _require_positive(page, first, HEADER_ROW + rows, sheet.figure_column)
    page.sheet.freeze_panes(first, sheet.figure_column + 1 if len(headings) > 8 else 0)
    page.sheet.repeat_rows(HEADER_ROW)
    if sum(widths) > 95:
        page.sheet.set_landscape()


def _rating_columns(sheet: TableSheet) -> list[tuple[Sequence[str | float], str, str]]:
    """The values, style and number format of each column that is read back."""
    table = sheet.table
    if isinstance(table, LinearTable):
        return [([table.base], "editable", "General"), ([table.coefficient], "editable", "General")]
    keys = [sheet.key_cells(key) for key in row_keys(table)]
    columns: list[tuple[Sequence[str | float], str, str]] = []
    for cut, headings in zip(banded(table), sheet.key_headings, strict=True):
        for _ in headings:
            values = [cells[len(columns)] for cells in keys]
            columns.append((values, "cell", _edge_format(values) if cut else TEXT))
    columns.append((table.relativity.tolist(), "editable", _FOUR_DECIMALS))
    if isinstance(table, GridTable):
        base_row = table.base_row
        columns.append((["base" * (row == base_row) for row in range(len(keys))], "cell", TEXT))
    return columns


def _edge_format(values: Sequence[str | float]) -> str:
    edges = [value for value in values if not isinstance(value, str)]
    return "#,##0" if all(edge.is_integer() for edge in edges) and max(edges, default=0) >= 10_000 else "General"


def _informative_format(name: str, values: Sequence[str | float]) -> str:
    if name in TEXT_COLUMNS:
        return TEXT
    figures = [abs(value) for value in values if not isinstance(value, str)]
    if name in ("exposure", "response", "weight"):
        return (
            "#,##0" if all(float(x).is_integer() for x in figures) or sum(figures) > 1e3 * len(figures) else "#,##0.0"
        )
    return "0.0%" if name == "credibility" else "#,##0.000"


def _width(heading: str, values: Sequence[str | float], number_format: str, least: int) -> int:
    pattern = "{:,.0f}...." if "#" in number_format else "{:.11g}" if number_format == "General" else "{:.4f}"
    longest = max((len(value if isinstance(value, str) else pattern.format(value)) for value in values), default=0)
    return min(max(least, longest + 3, max(map(len, heading.split())) + 4, len(heading) // 2), 45)


def _description(sheet: TableSheet) -> str:
    table = sheet.table
    if isinstance(table, LinearTable):
        rule = "(value / base value) ^ coefficient" if table.log else "EXP(coefficient * (value - base value))"
        return f"The relativity is {rule}."
    if isinstance(table, CredibilityTable):
        note = "Each group's own experience, weighted by its credibility."
    elif any(banded(table)):
        note = "A band includes its lower edge and excludes its upper edge."
    else:
        note = "" if has_unseen_row(table) else "A level that is not listed has no rate."
    if has_unseen_row(table):
        note = f"{note} {sheet.unseen_label} stands for every level that is not listed.".strip()
    return note + " Grey columns show the fitted model, with 95% bounds, and do not enter the rate." * bool(table.parts)


def _require_positive(page: Page, first_row: int, last_row: int, column: int) -> None:
    rule = {"validate": "decimal", "criteria": ">", "value": 0, "error_message": "Enter a number above 0."}
    page.sheet.data_validation(first_row, column, last_row, column, rule)
