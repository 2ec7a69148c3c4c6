"""A tariff's tables as the manual prints them: levels and relativities, in blocks that fit a page."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, zip_longest
from typing import NamedTuple, TypeVar

import numpy as np

from glmcred.arrays import Floats
from glmcred.data.axes import edge_label
from glmcred.data.keys import MISSING
from glmcred.tariff.core.cover import YES, Cover
from glmcred.tariff.core.keys import Band, KeyPart, Other, axis_keys, row_keys
from glmcred.tariff.core.record import TariffRecord, covers_of, tables_of
from glmcred.tariff.core.tables import CredibilityTable, GridTable, InterpolatedTable, LinearTable, Table

T = TypeVar("T")

MOST_DECIMALS = 6
_ROWS_OF_BLOCK = 22
_ROWS_OF_SHORT_LIST = 12
_SIGNS_ACROSS = 100
"""About so many signs fit across a page."""


class PrintedBlock(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    is_figure: list[bool]
    """For each column."""
    caption: str = ""


class PrintedTable(NamedTuple):
    number: int
    name: str
    note: str
    blocks: list[PrintedBlock]


class PrintedCover(NamedTuple):
    name: str
    note: str
    figures: list[tuple[str, str]]
    tables: list[PrintedTable]


def printed_covers(tariff: TariffRecord) -> list[PrintedCover]:
    """The covers, with their tables numbered through the whole manual."""
    numbers = count(1)
    return [_cover(cover, numbers) for cover in covers_of(tariff)]


def shown(value: float, decimals: int | None = None) -> str:
    """A figure with the decimals that it needs, from two to six. A very small one keeps six digits."""
    if 0 < abs(value) < 0.01:
        return f"{value:.6g}"
    return f"{value:,.{_decimals([value]) if decimals is None else decimals}f}"


def is_rounded_for_print(tariff: TariffRecord) -> bool:
    """Whether any figure has more decimals than are shown."""
    figures = [[cover.base_rate, *dict(cover.loadings).values()] for cover in covers_of(tariff)]
    figures += [list(table.relativity) for table in tables_of(tariff) if not isinstance(table, LinearTable)]
    return not all(_is_exact(np.array(each), MOST_DECIMALS) for each in figures)


def loading_in_words(name: str) -> str:
    return name if "loading" in name.casefold() else f"Loading for {name}"


def part_in_words(part: KeyPart) -> str:
    if isinstance(part, Other):
        return "Any other"
    if not isinstance(part, Band):
        return "(empty)" if part == MISSING else part
    lower, upper = map(_edge, part)
    if math.isinf(part.lower):
        return "Any number" if math.isinf(part.upper) else f"under {upper}"
    return f"{lower} and over" if math.isinf(part.upper) else f"{lower} to under {upper}"


def _edge(edge: float) -> str:
    return f"{edge:,.0f}" if abs(edge) >= 10_000 and float(edge).is_integer() else edge_label(edge)


def _is_exact(values: Floats, decimals: int) -> bool:
    return bool(np.allclose(values, np.round(values, decimals), rtol=1e-12, atol=0))


def _decimals(values: Sequence[float] | Floats) -> int:
    return next((each for each in range(2, MOST_DECIMALS) if _is_exact(np.asarray(values), each)), MOST_DECIMALS)


def _figures(values: Floats) -> list[str]:
    decimals = _decimals(values)
    return [shown(value, decimals) for value in values.tolist()]


def _cover(cover: Cover, numbers: Iterator[int]) -> PrintedCover:
    figures = [("Base rate", shown(cover.base_rate))]
    figures += [(loading_in_words(name), shown(factor)) for name, factor in cover.loadings]
    note = "" if cover.when is None else f"Only for a policy whose '{cover.when}' is {YES[-1]}, true or above 0."
    tables = [PrintedTable(next(numbers), name, *_content(table)) for name, table in cover.named_tables.items()]
    return PrintedCover(cover.name, note, figures, tables)


def _content(table: Table) -> tuple[str, list[PrintedBlock]]:
    """How the table is used, where that needs saying, and its blocks."""
    if isinstance(table, LinearTable):
        return _formula(table), []
    if isinstance(table, InterpolatedTable):
        rows = [[_edge(point), figure] for point, figure in zip(table.points, _figures(table.relativity), strict=True)]
        note = "Between two points, the relativity lies on the straight line. Outside the points there is no rate."
        return note, _list_blocks(table.columns, rows)
    if isinstance(table, GridTable) and len(table.axes) > 1:
        return "", list(_grid_blocks(table))
    keys = [list(map(part_in_words, key)) for key in row_keys(table)]
    values = table.relativity
    if isinstance(table, CredibilityTable):
        keys.append(["Any other"] * len(table.columns))
        values = np.append(values, table.default)
    return "", _list_blocks(table.columns, [[*key, each] for key, each in zip(keys, _figures(values), strict=True)])


def _formula(table: LinearTable) -> str:
    if table.is_column_of_rates:
        return f"The relativity is the policy's '{table.column}' itself."
    if table.log:
        return f"The relativity is ({table.column} / {table.base:,.10g}) to the power of {table.coefficient:.10g}."
    return f"The relativity is exp({table.coefficient:.10g} \u00d7 ({table.column} \u2212 {table.base:,.10g}))."


def _list_blocks(columns: Sequence[str], rows: list[list[str]]) -> list[PrintedBlock]:
    """A long list runs down two or three times side by side, and then goes on in the next block."""
    headings = [*columns, "Relativity"]
    width = sum(max(map(len, cells)) + 4 for cells in zip(headings, *rows, strict=True))
    side_by_side = min(max(_SIGNS_ACROSS // width, 1), 3, math.ceil(len(rows) / _ROWS_OF_SHORT_LIST))
    blocks = []
    for part in _chunks(rows, side_by_side * _ROWS_OF_BLOCK):
        runs = list(_chunks(part, math.ceil(len(part) / side_by_side)))
        lines = [[cell for row in own for cell in row] for own in zip_longest(*runs, fillvalue=[""] * len(headings))]
        is_figure = [False] * len(columns) + [True]
        blocks.append(PrintedBlock(headings * len(runs), lines, is_figure * len(runs)))
    return blocks


def _grid_blocks(table: GridTable) -> Iterator[PrintedBlock]:
    """The last column runs across. A table of three columns has a grid for each level of the first."""
    *outer, down, across = table.axes
    sides = [part_in_words(part) for part in axis_keys(down)]
    tops = [part_in_words(part) for part in axis_keys(across)]
    figures = np.array(_figures(table.relativity)).reshape(-1, len(sides), len(tops))
    captions = [f"{axis.column}: {part_in_words(part)}" for axis in outer for part in axis_keys(axis)] or [""]
    width = max(len(word) for text in (*tops, figures.flat[0]) for word in text.split(" ")) + 3
    most_across = max((_SIGNS_ACROSS - max(map(len, [*sides, down.column + across.column])) - 4) // width, 1)
    for caption, grid in zip(captions, figures, strict=True):
        for places in _chunks(list(range(len(tops))), most_across):
            headings = [f"{down.column} \\ {across.column}", *(tops[place] for place in places)]
            rows = [[side, *line[places].tolist()] for side, line in zip(sides, grid, strict=True)]
            yield PrintedBlock(headings, rows, [False] + [True] * len(places), caption)


def _chunks(items: list[T], size: int) -> Iterable[list[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))
