"""One table's sheet: the columns that are read back, and beside them what the models said."""

from collections.abc import Sequence
from typing import NamedTuple

from glmcred.tariff.core.keys import banded, row_keys
from glmcred.tariff.core.parts import SUMMED_COLUMNS, TEXT_COLUMNS
from glmcred.tariff.core.tables import CredibilityTable, InterpolatedTable, KeyedTable, LinearTable
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.layout import HEADER_ROW, TableSheet
from glmcred.tariff.formats.workbook.page import FOUR_DECIMALS, TEXT, Page, lines_of

_WIDEST_UPRIGHT = 95
"""A wider table is printed across the page."""


class _Column(NamedTuple):
    values: Sequence[str | float]
    style: str
    number_format: str


def write_table(page: Page, sheet: TableSheet) -> None:
    table = sheet.table
    first = HEADER_ROW + 1
    columns = _rating_columns(sheet)
    printed = len(columns)
    for column in sheet.informative:
        columns.append(_Column(column.values, "informative", _informative_format(column.name, column.values)))
    headings = [*sheet.headings, *(column.heading for column in sheet.informative)]
    widths = [_write_column(page, place, headings[place], column) for place, column in enumerate(columns)]
    # The last line is left free for the filter's buttons.
    page.sheet.set_row(HEADER_ROW, 15 * max(map(lines_of, headings, (width - 1 for width in widths))) + 16)
    page.put(0, 0, sheet.title, page.style("title"))
    page.paragraph(1, (0, printed - 1), _description(sheet), sum(widths[:printed]), "note")
    if isinstance(table, CredibilityTable):
        editable = page.style("editable", FOUR_DECIMALS, "right")
        page.put(layout.UNLISTED_ROW, 0, layout.UNLISTED, page.style("cell", align="left"))
        page.put(layout.UNLISTED_ROW, sheet.figure_column, table.default, editable)
    rows = len(table.relativity)
    if rows and not isinstance(table, LinearTable):
        page.sheet.autofilter(HEADER_ROW, 0, HEADER_ROW + rows, len(headings) - 1)
        page.require_positive(first, HEADER_ROW + rows, sheet.figure_column)
    page.sheet.freeze_panes(first, sheet.figure_column + 1 if len(headings) > 8 else 0)
    page.sheet.repeat_rows(HEADER_ROW)
    # With the models' columns beside them, the rates would be printed too small to read.
    page.sheet.print_area(0, 0, HEADER_ROW + rows, printed - 1)
    if sum(widths[:printed]) > _WIDEST_UPRIGHT:
        page.sheet.set_landscape()


def _write_column(page: Page, place: int, heading: str, column: _Column) -> int:
    """Gives the column's width."""
    align = "left" if column.number_format == TEXT else "right"
    width = _width(heading, column, least=22 if place == 0 else 13)
    # The whole column, so that a level typed into a new row is text too.
    page.sheet.set_column(place, place, width, page.style("plain", column.number_format, align))
    header = "side header" if column.style == "informative" else "header"
    page.put(HEADER_ROW, place, heading, page.style(header, align=align))
    style = page.style(column.style, column.number_format, align)
    page.put_column(HEADER_ROW + 1, place, column.values, style)
    return width


def _rating_columns(sheet: TableSheet) -> list[_Column]:
    """The columns that are read back."""
    table = sheet.table
    if isinstance(table, LinearTable):
        return [_Column([table.base], "editable", "General"), _Column([table.coefficient], "editable", "General")]
    if isinstance(table, InterpolatedTable):
        columns = [_Column(table.points, "cell", _edge_format(table.points))]
    else:
        columns = _key_columns(sheet, table)
    columns.append(_Column(table.relativity.tolist(), "editable", FOUR_DECIMALS))
    if table.base_row is not None:
        statuses = [""] * len(table.relativity)
        statuses[table.base_row] = "base"
        columns.append(_Column(statuses, "cell", TEXT))
    return columns


def _key_columns(sheet: TableSheet, table: KeyedTable) -> list[_Column]:
    keys = row_keys(table)
    columns: list[_Column] = []
    for side, (is_banded, headings) in enumerate(zip(banded(table), sheet.key_headings, strict=True)):
        for edge in range(len(headings)):
            values = [sheet.key_cell(key[side], edge) for key in keys]
            columns.append(_Column(values, "cell", _edge_format(values) if is_banded else TEXT))
    return columns


def _edge_format(values: Sequence[str | float]) -> str:
    edges = [float(value) for value in values if not isinstance(value, str)]
    return "#,##0" if all(edge.is_integer() for edge in edges) and max(edges, default=0) >= 10_000 else "General"


def _informative_format(name: str, values: Sequence[str | float]) -> str:
    if name in TEXT_COLUMNS:
        return TEXT
    if name not in SUMMED_COLUMNS:
        return "0.0%" if name == "credibility" else "#,##0.000"
    figures = [abs(float(value)) for value in values if not isinstance(value, str)]
    needs_no_decimals = all(figure.is_integer() for figure in figures) or sum(figures) > 1e3 * len(figures)
    return "#,##0" if needs_no_decimals else "#,##0.0"


def _width(heading: str, column: _Column, least: int) -> int:
    if "#" in column.number_format:
        pattern = "{:,.0f}...."
    else:
        pattern = "{:.11g}" if column.number_format == "General" else "{:.4f}"
    texts = [value for value in column.values if isinstance(value, str)]
    figures = [value for value in column.values if not isinstance(value, str)]
    if figures and column.number_format != "General":
        # With a fixed number of decimals, the longest is at one end.
        figures = [min(figures), max(figures)]
    longest = max(map(len, [*texts, *map(pattern.format, figures)]), default=0)
    longest_word = max(map(len, heading.split()))
    return min(max(least, longest + 3, longest_word + 4, len(heading) // 2), 45)


def _description(sheet: TableSheet) -> str:
    table = sheet.table
    if isinstance(table, LinearTable):
        rule = "(value / base value) ^ coefficient" if table.log else "EXP(coefficient * (value - base value))"
        return f"The relativity is {rule}."
    sentences = []
    if isinstance(table, CredibilityTable):
        sentences.append("Each group's own experience, weighted by its credibility.")
    elif isinstance(table, InterpolatedTable):
        sentences.append(
            "Between two points the relativity follows a straight line. Beyond the points there is no rate."
        )
    elif any(banded(table)):
        sentences.append("A band includes its lower edge and excludes its upper edge.")
    elif not table.has_unseen_row:
        sentences.append("A level that is not listed has no rate.")
    if table.has_unseen_row:
        sentences.append(f"{sheet.unseen_label} stands for every level that is not listed.")
    are_priors = [part.is_prior for part in table.parts]
    if not any(are_priors) and table.parts:
        sentences.append("Grey columns show the fitted model, with 95% bounds. They are neither rated nor printed.")
    elif not all(are_priors):
        sentences.append(
            "Grey columns show the prior and the correction fitted to it. They are neither rated nor printed."
        )
    elif table.parts:
        sentences.append("The grey column shows the prior, which no model has corrected here.")
    return " ".join(sentences)
