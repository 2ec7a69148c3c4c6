"""From a workbook, which a person may have edited and saved again, to a tariff."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from glmcred.data.reader.workbook import NOT_CALCULATED, Workbook
from glmcred.errors import DataError, counted, listed, quoted, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.differences import differences
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import Table
from glmcred.tariff.formats import limits
from glmcred.tariff.formats.rows import Cell, ForeignLayoutError, at_least_zero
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
    needed = [layout.SUMMARY, *(sheet.name for sheet in sheets)]
    if lost := [name for name in needed if name not in book.sheets]:
        raise DataError(f"'{path.name}' has lost the sheet {quoted(lost)}. Restore it, under that name.")
    written_too = [layout.CALCULATOR, layout.LISTS, layout.RECORD, *appended_sheets(record)]
    if added := [name for name in book.sheets if name not in needed + written_too]:
        warn(f"The sheet {quoted(added)} of '{path.name}' is no part of the tariff, and does not enter any rate.")
    summary, source = book.rows(layout.SUMMARY), f"sheet '{layout.SUMMARY}' of '{path.name}'"
    labels = [label for each in layout.figure_labels(written._covers) for label in each]
    found = _labelled_cells(summary, {*labels, *(figure.label for figure in layout.price_figures(written))}, source)
    covers, price = _read_covers(found, written._covers, source), _read_price(found, written, source)
    read = {each: read_table(book.rows(each.name), each, f"sheet '{each.name}' of '{path.name}'") for each in sheets}
    _warn_of_typed_extremes(summary, read, source)
    tables = iter(read.values())
    covers = [replace(cover, tables=tuple(next(tables) for _ in cover.tables)) for cover in covers]
    edited = replace(written, _covers=tuple(covers), _price=price)
    return replace(edited, steps=written.steps + _edits(written, edited, path.name))


def _read_price(found: Mapping[str, tuple[Any, Cell]], written: TariffRecord, source: str) -> PriceRules:
    price, read = written._price, dict[str, list[float]]()
    for kind, label, value, _ in layout.price_figures(written):
        if label not in found:
            raise DataError(f"In {source}, the row '{label}' has gone. Restore it.")
        name = {"down": "largest fall", "up": "largest rise"}.get(kind, kind)
        number = restored(*found[label], name, value, positive=False)
        read.setdefault(kind, []).append(
            at_least_zero(number, found[label][1], name, 1 if kind == "down" else math.inf)
        )
    down, up, minimum = (read[kind][0] if kind in read else None for kind in ("down", "up", "minimum"))
    fees = tuple(zip(dict(price.fees), read.get("fee", []), strict=True))
    return PriceRules(fees, price.limit and price.limit._replace(down=down, up=up), minimum or None)


def _read_covers(found: Mapping[str, tuple[Any, Cell]], covers: Sequence[Cover], source: str) -> list[Cover]:
    labels = layout.figure_labels(covers)
    read = []
    for cover, (*editable, product) in zip(covers, labels, strict=True):
        if lost := [label for label in editable if label not in found]:
            raise DataError(f"In {source}, the row {quoted(lost)} has gone. Restore it; a loading of 1 has no effect.")
        base_rate = restored(*found[editable[0]], "base rate", cover.base_rate)
        loadings = zip(editable[1:], cover.loadings, strict=True)
        factors = tuple((name, restored(*found[label], "loading", factor)) for label, (name, factor) in loadings)
        read.append(replace(cover, base_rate=base_rate, loadings=factors))
        value, cell = found.get(product, ("", None))
        # A program that does not calculate leaves the formula's result empty, or as it was.
        if not (
            value in ("", NOT_CALCULATED)
            or any(same(value, each.loaded_base_rate, 1e-12) for each in (cover, read[-1]))
        ):
            warn(
                f"In {cell}: the loaded base rate has been typed over, and is ignored. Edit the base rate or a loading."
            )
    return read


def _labelled_cells(rows: Sequence[Sequence[Any]], labels: set[str], source: str) -> dict[str, tuple[Any, Cell]]:
    """Each label's cell in the column of values, between the summary's first two headings."""
    start = _find(rows, layout.FIGURES)
    if start is None:
        raise DataError(f"In {source}, the heading '{layout.FIGURES}' has gone. Restore it.")
    columns = [column for column, heading in enumerate(rows[start[0]]) if folded(heading) == folded(layout.VALUE)]
    if len(columns) > 1 or (not columns and any(not is_blank(x) for x in rows[start[0]][start[1] + 2 :])):
        raise Cell(source, *start).fault(f"exactly one column must have the heading '{layout.VALUE}'. Restore that.")
    column, found = columns[0] if columns else start[1] + 1, dict[str, tuple[Any, Cell]]()
    for row in range(start[0] + 1, len(rows)):
        cells = [*rows[row], *[""] * (column + 1 - len(rows[row]))]
        label, value, cell = words(cells[start[1]]), cells[column], Cell(source, row, column)
        if folded(label) == folded(layout.TABLES):
            break
        if label in found:
            raise cell.fault(f"'{label}' repeats cell {found[label][1].address}. Keep one of the two.")
        if label in labels:
            found[label] = value, cell
        elif not is_blank(value):
            raise cell.fault(f"'{label}' is not a figure of the tariff. Remove it; Tariff.with_loading adds a loading.")
        beside = (at for at in range(start[1] + 1, len(cells)) if at != column and not is_blank(cells[at]))
        if strays := [cell._replace(column=at) for at in beside]:
            warn(f"In {strays[0]}: the entry is ignored. Only the figure in cell {cell.address} enters the rate.")
    return found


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
        if (relativities := shown.get(words(cells[start[1]]))) is not None:
            for column in columns:
                value = cells[column]
                if isinstance(value, float) and not np.isclose(relativities, value, rtol=1e-12, atol=0).any():
                    cell = Cell(source, row, column)
                    warn(f"In {cell}: the entry is ignored, and does not cap the table. Edit the table's own sheet.")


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
