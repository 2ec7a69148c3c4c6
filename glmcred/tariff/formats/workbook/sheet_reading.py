"""One table's sheet read back. Rows may have been sorted, added or removed, and columns moved."""

import math
from bisect import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmcred.data.axes import UNSEEN, look_alikes
from glmcred.data.levels import MISSING, level_key
from glmcred.data.reader.workbook import NOT_CALCULATED
from glmcred.errors import DataError, counted, listed, quoted, warn
from glmcred.tariff.core.keys import Band, Key, KeyPart, Other, banded, part_label, row_keys
from glmcred.tariff.core.parts import parts_at
from glmcred.tariff.core.tables import CredibilityTable, InterpolatedTable, KeyedTable, LinearTable, Table
from glmcred.tariff.formats.rows import Cell, Point, Row, credibility_table, figure, grid_table, interpolated_table
from glmcred.tariff.formats.workbook import layout
from glmcred.tariff.formats.workbook.layout import TableSheet

_DIGITS_KEPT = 1e-14
"""Spreadsheets keep 15 digits, so a figure this close to the one written has not been edited."""
_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")


def is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def words(value: object) -> str:
    return " ".join(str(value).split())


def folded(value: object) -> str:
    """A heading or label, whatever its case and spacing."""
    return words(value).casefold()


def same(value: object, written: str | float, tolerance: float = _DIGITS_KEPT) -> bool:
    if isinstance(written, str):
        return words(value) == words(written)
    return isinstance(value, int | float) and math.isclose(value, written, rel_tol=tolerance)


def restored(value: object, cell: Cell, name: str, written: float, positive: bool = True) -> float:
    """The cell's number, with all its digits if it has not been edited."""
    if isinstance(value, str) and value.strip().replace(".", "", 1).isdigit():
        raise cell.fault(
            f"the {name} '{value}' is text, not a number. Enter it again, with the computer's decimal mark."
        )
    _require_result(value, cell, name)
    number = figure(value, cell, name, positive)
    return float(written) if same(number, written) else number


def _require_result(value: object, cell: Cell, name: str) -> None:
    if value == NOT_CALCULATED:
        raise cell.fault(f"the {name} is a formula without a result. Open the workbook in a spreadsheet and save it.")


class _Body:
    """The rows below a sheet's header that hold anything, and the columns by heading."""

    def __init__(self, rows: Sequence[Sequence[Any]], sheet: TableSheet, source: str) -> None:
        self.rows = rows
        self.source = source
        wanted = set(map(folded, sheet.headings))
        header = next((at for at, row in enumerate(rows) if wanted <= set(map(folded, row))), None)
        if header is None:
            raise DataError(f"In {source}, no row has the headings {quoted(sheet.headings, 9)}. Restore them.")
        self.header = header
        found = list(map(folded, rows[header]))
        known = [*sheet.headings, *(column.heading for column in sheet.informative)]
        self.column_of = {heading: found.index(folded(heading)) for heading in known if folded(heading) in found}
        for heading in sheet.headings:
            if found.count(folded(heading)) > 1:
                raise self.cell(header, heading).fault(f"the heading '{heading}' repeats. Keep one such column.")
        self.filled = [at for at in range(header + 1, len(rows)) if not all(map(is_blank, rows[at]))]

    def cell(self, row: int, heading: str) -> Cell:
        return Cell(self.source, row, self.column_of[heading])

    def value(self, row: int, heading: str) -> Any:
        values = self.rows[row]
        column = self.column_of[heading]
        return values[column] if column < len(values) else ""

    def number(self, row: int, heading: str, name: str, written: float, positive: bool = True) -> float:
        return restored(self.value(row, heading), self.cell(row, heading), name, written, positive)

    def edge(self, row: int, heading: str, name: str, written: Sequence[float]) -> float:
        """An edge or a point, with all its digits if it is one of the rising numbers that were `written`."""
        number = self.number(row, heading, name, math.nan, positive=False)
        place = bisect(written, number)
        return next((near for near in written[max(place - 1, 0) : place + 1] if same(number, near)), number)

    def is_base(self, row: int) -> bool:
        status = folded(self.value(row, layout.STATUS))
        if status not in ("", "base"):
            raise self.cell(row, layout.STATUS).fault("the status must be 'base' or empty.")
        return bool(status)


def read_table(rows: Sequence[Sequence[Any]], sheet: TableSheet, source: str) -> Table:
    """The table as its sheet has it now. `sheet` holds it as it was written."""
    body = _Body(rows, sheet, source)
    table = sheet.table
    if not body.filled and len(table.relativity):
        raise body.cell(body.header, sheet.headings[0]).fault("the table has no rows. Restore them.")
    if isinstance(table, LinearTable):
        return _read_linear(body, sheet, table)
    if isinstance(table, InterpolatedTable):
        return _read_points(body, sheet, table)
    return _read_keyed(body, sheet, table)


def _read_linear(body: _Body, sheet: TableSheet, table: LinearTable) -> LinearTable:
    row, *others = body.filled
    if others:
        raise body.cell(others[0], layout.COEFFICIENT).fault("a linear term has only one row. Remove this one.")
    coefficient = body.number(row, layout.COEFFICIENT, "coefficient", table.coefficient, positive=False)
    base = body.number(row, layout.BASE_VALUE, "base value", table.base, table.log)
    _warn_of_ignored_edits(body, sheet, [0])
    return replace(table, coefficient=coefficient, base=base)


def _read_points(body: _Body, sheet: TableSheet, table: InterpolatedTable) -> InterpolatedTable:
    heading = sheet.headings[0]
    position_of = {point: position for position, point in enumerate(table.points)}
    relativities = [*table.relativity.tolist(), math.nan]
    points = []
    for row in body.filled:
        value = body.edge(row, heading, "point", table.points)
        relativity = body.number(row, layout.RELATIVITY, "relativity", relativities[position_of.get(value, UNSEEN)])
        points.append(Point(value, relativity, body.cell(row, heading), body.is_base(row)))
    edited = interpolated_table(table.column, points)
    _warn_of_ignored_edits(body, sheet, [position_of.get(point.value, UNSEEN) for point in points])
    gone = [label for label, point in zip(table.labels, table.points, strict=True) if point not in edited.points]
    if gone:
        _warn_of_lost_rows(body.source, gone)
    positions = np.array([position_of.get(point, UNSEEN) for point in edited.points], dtype=np.intp)
    return replace(edited, parts=parts_at(table.parts, positions))


def _read_keyed(body: _Body, sheet: TableSheet, table: KeyedTable) -> KeyedTable:
    position_of = {key: position for position, key in enumerate(row_keys(table))}
    relativities = [*table.relativity.tolist(), math.nan]
    rows = []
    for row, key in zip(body.filled, _keys(body, sheet, table), strict=True):
        relativity = body.number(row, layout.RELATIVITY, "relativity", relativities[position_of.get(key, UNSEEN)])
        is_base = table.groups is None and body.is_base(row)
        cells = tuple(body.cell(row, headings[0]) for headings in sheet.key_headings)
        rows.append(Row(key, relativity, cells, is_base))
    # In the order written, so that sorting the sheet changes nothing.
    ordered = sorted(rows, key=lambda row: position_of.get(row.key, len(position_of)))
    edited: KeyedTable
    if isinstance(table, CredibilityTable):
        edited = credibility_table(table.columns, banded(table), ordered, _default(body, table), table.groups.missing)
    else:
        edited = grid_table(table.columns, banded(table), ordered)
    _warn_of_ignored_edits(body, sheet, [position_of.get(row.key, UNSEEN) for row in rows])
    _warn_of_other_levels(body.source, position_of, [row.key for row in rows])
    positions = np.array([position_of.get(key, UNSEEN) for key in row_keys(edited)], dtype=np.intp)
    return replace(edited, parts=parts_at(table.parts, positions))


def _keys(body: _Body, sheet: TableSheet, table: KeyedTable) -> list[Key]:
    by_column: list[Sequence[KeyPart]] = []
    for column, headings in zip(table.columns, sheet.key_headings, strict=True):
        bands = table.bands_of(column)
        if bands:
            by_column.append([_band(body, row, headings, bands.edges, sheet.missing_label) for row in body.filled])
        else:
            known = set(table.levels_of(column) or ())
            by_column.append([_level(body, row, headings[0], known, sheet) for row in body.filled])
    return list(zip(*by_column, strict=True))


def _level(body: _Body, row: int, heading: str, known: set[str], sheet: TableSheet) -> KeyPart:
    value = body.value(row, heading)
    missing = sheet.missing_label
    if value == sheet.unseen_label and sheet.table.axes:
        return Other.LEVELS
    if value == missing:
        return MISSING
    key = level_key(value)
    if key in known and key != MISSING:
        return key
    _require_result(value, body.cell(row, heading), "level")
    if value in _ERRORS:
        raise body.cell(row, heading).fault(f"the level is the error {value}. Correct the formula, or type the level.")
    if is_blank(value):
        raise body.cell(row, heading).fault(f"the level is empty. Enter it, or '{missing}' for missing values.")
    if not isinstance(value, str):
        raise body.cell(row, heading).fault(
            f"the level {key} is new, and is not text: a spreadsheet may have stripped its zeros, rounded it or made "
            "a date of it. Format the cell as text and enter the level again."
        )
    return level_key(value.strip())


def _band(body: _Body, row: int, headings: Sequence[str], edges: Sequence[float], missing: str) -> str | Band:
    def edge(heading: str, open_end: float) -> float:
        is_open = folded(body.value(row, heading)) in ("", layout.OPEN_END)
        return open_end if is_open else body.edge(row, heading, "edge", edges)

    lower, upper = (words(body.value(row, heading)) for heading in headings)
    if lower == missing and upper in (missing, ""):
        return MISSING
    return Band(edge(headings[0], -math.inf), edge(headings[1], math.inf))


def _default(body: _Body, table: CredibilityTable) -> float:
    for row in reversed(range(body.header)):
        if layout.UNLISTED in map(words, body.rows[row]):
            return body.number(row, layout.RELATIVITY, "relativity", table.default)
    raise DataError(f"In {body.source}, the row '{layout.UNLISTED}' above the table has gone. Restore it.")


def _warn_of_ignored_edits(body: _Body, sheet: TableSheet, positions: Sequence[int]) -> None:
    """`positions` has, for each filled row, its place in the table as written."""
    pairs = [(row, position) for row, position in zip(body.filled, positions, strict=True) if position != UNSEEN]
    ignored = [
        body.cell(row, column.heading)
        for column in sheet.informative
        if column.heading in body.column_of
        for row, position in pairs
        if not same(body.value(row, column.heading), column.values[position])
    ]
    known = set(body.column_of.values())
    for row in body.filled:
        ignored += [Cell(body.source, row, at) for at, x in enumerate(body.rows[row]) if at not in known and x != ""]
    if ignored:
        warn(
            f"In {body.source}, {counted(len(ignored), 'cell has', 'cells have')} been changed that no rate is read "
            f"from: {listed([cell.address for cell in ignored])}. The change is ignored.",
            f"To change a rate, edit the column '{sheet.headings[sheet.figure_column]}'.",
            kind="ignored cell",
        )


def _warn_of_other_levels(source: str, written: Mapping[Key, int], keys: Sequence[Key]) -> None:
    """A level that has gone may be a slip. Bands cannot go unnoticed, as they must leave no gap."""

    def labels(each: Sequence[Key]) -> list[str]:
        levels = (" / ".join(part_label(part) for part in key if not isinstance(part, Band)) for key in each)
        return list(dict.fromkeys(filter(None, levels)))

    before = labels(list(written))
    after = labels(keys)
    new = sorted(set(after) - set(before))
    gone = sorted(set(before) - set(after))
    alike = look_alikes(new, before) if new else ""
    if alike:
        warn(f"In {source}, levels have been added or retyped. {alike}", kind="look-alike level")
    elif gone:
        _warn_of_lost_rows(source, gone)


def _warn_of_lost_rows(source: str, gone: Sequence[str]) -> None:
    problem = f"In {source}, the table no longer lists {quoted(gone)}."
    warn(problem, "Restore the rows, unless that is meant.", kind="lost rows")
