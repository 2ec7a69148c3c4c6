"""From a workbook, which a person may have edited and saved again, to a tariff."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from glmcred.data.reader.workbook import NOT_CALCULATED, Workbook
from glmcred.errors import DataError, counted, listed, quoted, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.differences import differences
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of, with_covers, with_price
from glmcred.tariff.core.tables import Table
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.rows import Cell, ForeignLayoutError, at_least_zero, unit_of_rounding
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.layout import TableSheet
from glmcred.tariff.formats.workbook.record import appended_sheets, is_record, recorded_tariff
from glmcred.tariff.formats.workbook.sheet_reading import folded, is_blank, read_table, restored, same, words


def read(path: Path) -> TariffRecord:
    limits.require_small_file(path)
    book = Workbook(path)
    record = book.rows(layout.RECORD) if layout.RECORD in book.sheets else []
    try:
        written = recorded_tariff(record, path.name)
    except DataError as error:
        is_ours = {layout.SUMMARY, layout.CALCULATOR, layout.LISTS} <= set(book.sheets) or is_record(record)
        raise error if is_ours else ForeignLayoutError(str(error)) from None
    sheets = layout.table_sheets(written)
    _check_sheets(book.sheets, [sheet.name for sheet in sheets], appended_sheets(record), path.name)
    summary = book.rows(layout.SUMMARY)
    source = f"sheet '{layout.SUMMARY}' of '{path.name}'"
    labels = [label for each in layout.figure_labels(covers_of(written)) for label in each]
    labels += [figure.label for figure in layout.price_figures(written)]
    found = _labelled_cells(summary, set(labels), source)
    covers = _read_covers(found, covers_of(written), source)
    price = _read_price(found, written, source)
    tables = {each: read_table(book.rows(each.name), each, f"sheet '{each.name}' of '{path.name}'") for each in sheets}
    _warn_of_typed_extremes(summary, tables, source)
    _warn_of_edited_definitions(summary, written, source)
    in_order = iter(tables.values())
    covers = [replace(cover, tables=tuple(next(in_order) for _ in cover.tables)) for cover in covers]
    edited = with_price(with_covers(written, covers), price)
    return replace(edited, steps=written.steps + _edits(written, edited, path.name))


def _check_sheets(present: Collection[str], of_tables: Sequence[str], appended: Sequence[str], name: str) -> None:
    needed = [layout.SUMMARY, *of_tables]
    lost = [sheet for sheet in needed if sheet not in present]
    if lost:
        raise DataError(f"'{name}' has lost the sheet {quoted(lost)}. Restore it, under that name.")
    written = {*needed, layout.CALCULATOR, layout.LISTS, layout.RECORD, *appended}
    added = [sheet for sheet in present if sheet not in written]
    if added:
        problem = f"The sheet {quoted(added)} of '{name}' is no part of the tariff, and does not enter any rate."
        warn(problem, kind="ignored sheet")


def _read_price(found: Mapping[str, tuple[Any, Cell]], written: TariffRecord, source: str) -> PriceRules:
    price = price_of(written)
    fees = []
    read: dict[str, float | None] = {}
    for kind, label, as_written, _ in layout.price_figures(written):
        if label not in found:
            raise DataError(f"In {source}, the row '{label}' has gone. Restore it.")
        value, cell = found[label]
        name = {"down": "largest fall", "up": "largest rise"}.get(kind, kind)
        number = restored(value, cell, name, as_written, positive=False)
        number = at_least_zero(number, cell, name, most=1 if kind == "down" else math.inf)
        if kind == "fee":
            fees.append(number)
        else:
            read[kind] = unit_of_rounding(number, cell) if kind == "rounding" else number
    limit = price.limit._replace(down=read.get("down"), up=read.get("up")) if price.limit else None
    named_fees = tuple(zip(dict(price.fees), fees, strict=True))
    return PriceRules(named_fees, limit, read.get("minimum") or None, read.get("rounding"))


def _read_covers(found: Mapping[str, tuple[Any, Cell]], covers: Sequence[Cover], source: str) -> list[Cover]:
    labels = layout.figure_labels(covers)
    read = []
    for cover, (*editable, product) in zip(covers, labels, strict=True):
        lost = [label for label in editable if label not in found]
        if lost:
            raise DataError(f"In {source}, the row {quoted(lost)} has gone. Restore it; a loading of 1 has no effect.")
        base_rate = restored(*found[editable[0]], "base rate", cover.base_rate)
        loadings = zip(editable[1:], cover.loadings, strict=True)
        factors = tuple((name, restored(*found[label], "loading", factor)) for label, (name, factor) in loadings)
        read.append(replace(cover, base_rate=base_rate, loadings=factors))
        value, cell = found.get(product, ("", None))
        # A program that does not calculate leaves the formula's result empty, or as it was.
        is_result = any(same(value, each.loaded_base_rate, 1e-12) for each in (cover, read[-1]))
        if not is_result and value not in ("", NOT_CALCULATED):
            problem = f"In {cell}: the loaded base rate has been typed over, and is ignored."
            warn(problem, "Edit the base rate or a loading.", kind="ignored cell")
    return read


def _labelled_cells(rows: Sequence[Sequence[Any]], labels: set[str], source: str) -> dict[str, tuple[Any, Cell]]:
    """Each label's cell in the column of values, between the summary's first two headings."""
    heading = _find(rows, layout.FIGURES)
    if heading is None:
        raise DataError(f"In {source}, the heading '{layout.FIGURES}' has gone. Restore it.")
    header, of_labels = heading
    of_values = _column_of_values(rows[header], Cell(source, header, of_labels))
    found: dict[str, tuple[Any, Cell]] = {}
    for row in range(header + 1, len(rows)):
        cells = [*rows[row], *[""] * (of_values + 1 - len(rows[row]))]
        label = words(cells[of_labels])
        cell = Cell(source, row, of_values)
        if folded(label) == folded(layout.TABLES):
            break
        if label in found:
            raise cell.fault(f"'{label}' repeats cell {found[label][1].address}. Keep one of the two.")
        if label in labels:
            found[label] = (cells[of_values], cell)
        elif not is_blank(cells[of_values]):
            raise cell.fault(f"'{label}' is not a figure of the tariff. Remove it; Tariff.with_loading adds a loading.")
        _warn_of_strays(cells, of_labels + 1, cell)
    return found


def _column_of_values(headings: Sequence[Any], title: Cell) -> int:
    """If its heading has gone, it is the one beside the `title`, as long as no other column could be meant."""
    columns = [column for column, heading in enumerate(headings) if folded(heading) == folded(layout.VALUE)]
    if len(columns) == 1:
        return columns[0]
    if columns or not all(map(is_blank, headings[title.column + 2 :])):
        raise title.fault(f"exactly one column must have the heading '{layout.VALUE}'. Restore that.")
    return title.column + 1


def _warn_of_strays(cells: Sequence[Any], start: int, figure: Cell) -> None:
    """Of the first entry in a figure's row, from the column `start` on, that is not the figure."""
    for column in range(start, len(cells)):
        if column != figure.column and not is_blank(cells[column]):
            problem = f"In {figure._replace(column=column)}: the entry is ignored."
            warn(problem, f"Only the figure in cell {figure.address} enters the rate.", kind="ignored cell")
            return


def _find(rows: Sequence[Sequence[Any]], heading: str) -> tuple[int, int] | None:
    places = ((r, c) for r, row in enumerate(rows) for c, value in enumerate(row) if folded(value) == folded(heading))
    return next(places, None)


def _warn_of_typed_extremes(rows: Sequence[Sequence[Any]], tables: Mapping[TableSheet, Table], source: str) -> None:
    """The summary's lowest and highest relativities could be taken for limits that one may set."""
    shown = {words(sheet.title): np.append(sheet.table.relativity, table.relativity) for sheet, table in tables.items()}
    start = _find(rows, layout.TABLES)
    if len(shown) < len(tables) or start is None:
        return
    columns = [column for column, heading in enumerate(rows[start[0]]) if heading in (layout.LOWEST, layout.HIGHEST)]
    for row, cells in enumerate(rows[start[0] :], start[0]):
        relativities = shown.get(words(cells[start[1]]))
        if relativities is None:
            continue
        for column in columns:
            value = cells[column]
            if isinstance(value, float) and not np.isclose(relativities, value, rtol=1e-12, atol=0).any():
                problem = f"In {Cell(source, row, column)}: the entry is ignored, and does not cap the table."
                warn(problem, "Edit the table's own sheet.", kind="ignored cell")


def _warn_of_edited_definitions(rows: Sequence[Sequence[Any]], written: TariffRecord, source: str) -> None:
    """The summary shows them, but they are read from the hidden record."""
    shown = {words(value) for row in rows for value in row}
    for name, expression in definitions_of(written).items():
        if words(expression.text) not in shown:
            warn(
                f"In {source}, the definition of '{name}' has been changed or removed. That is ignored, and it is "
                f"still {expression.text}.",
                "Change it in the spec, or in the tariff's JSON or CSV file.",
                kind="ignored cell",
                column=name,
            )


def _edits(written: TariffRecord, edited: TariffRecord, name: str) -> tuple[str, ...]:
    def shown(value: float) -> str:
        return "none" if math.isnan(value) else f"{value:.6g}"

    changes = differences(written, edited)
    first = [
        " ".join(filter(None, row[:-3])) + f" from {shown(row[-3])} to {shown(row[-2])}"
        for row in changes.head(5).to_numpy().tolist()
    ]
    count = len(changes)
    return (f"Edited {counted(count, 'figure')} in '{name}': {listed(first, total=count)}.",) if count else ()
