"""Sheets that go with a tariff to be read, such as those of a rate review. No rate is loaded from them."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.tariff.formats.workbook.layout import HEADER_ROW, SHEET_ROWS
from glmcred.tariff.formats.workbook.page import TEXT, Page, lines_of, rate_format

_NARROWEST = 14
_SHARES = ("change", "share", "loss ratio", "credibility")
"""A column whose heading ends in one of these holds fractions, shown as percentages."""


def write_appendix(page: Page, title: str, frame: pd.DataFrame) -> None:
    """`frame.attrs["note"]` may say what the columns mean."""
    shown = frame.head(SHEET_ROWS - HEADER_ROW - 1)
    note = f"{frame.attrs.get('note', '')} No rate is read from this sheet.".strip()
    if len(shown) < len(frame):
        note += f" It shows the first {len(shown):,} of {len(frame):,} rows."
    page.put(0, 0, title, page.style("title"))
    span = min(max(shown.shape[1], 4), 8)
    page.paragraph(1, (0, span - 1), note, _NARROWEST * span, "note")
    lines = 1
    for column, (name, series) in enumerate(shown.items()):
        heading = str(name).replace("_", " ")
        values = list(map(_cell, series.tolist()))
        figures = np.array([value for value in values if not isinstance(value, str)])
        number_format = _number_format(heading, figures) if len(figures) else TEXT
        align = "left" if number_format == TEXT else "right"
        texts = [value for value in values if isinstance(value, str)]
        width = min(max(_NARROWEST, max(map(len, [*texts, *heading.split(), ""])) + 4), 45)
        lines = max(lines, lines_of(heading, width - 1))
        page.sheet.set_column(column, column, width)
        page.put(HEADER_ROW, column, heading[:1].upper() + heading[1:], page.style("header", align=align))
        style = page.style("cell", number_format, align)
        page.put_column(HEADER_ROW + 1, column, values, style)
    # The last line is left free for the filter's buttons.
    page.sheet.set_row(HEADER_ROW, 15 * lines + 16)
    if shown.size:
        page.sheet.autofilter(HEADER_ROW, 0, HEADER_ROW + len(shown), shown.shape[1] - 1)
    page.sheet.freeze_panes(HEADER_ROW + 1, 0)
    page.sheet.repeat_rows(HEADER_ROW)
    page.sheet.set_landscape()


def _cell(value: object) -> str | float:
    # Most cells are one of these two.
    if isinstance(value, str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if not isinstance(value, Real) or isinstance(value, bool) or math.isinf(value):
        return str(value)
    return "" if math.isnan(value) else float(value)


def _number_format(heading: str, figures: Floats) -> str:
    if heading.lower().endswith(_SHARES):
        return "+0.0%;-0.0%;0.0%" if heading.lower().endswith("change") else "0.0%"
    typical = float(np.median(np.abs(figures)))
    if not (figures % 1).any():
        return "0" if heading.lower() in ("year", "period") else "#,##0"
    if typical >= 1000:
        return "#,##0"
    return "#,##0.00" if typical >= 10 else rate_format(min(10 * typical, 1))
