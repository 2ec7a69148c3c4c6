"""What a page is made of: blocks of text, figures, drawings and tables. All their text is plain, and is escaped."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcred.display import readable
from glmcred.findings import Finding
from glmcred.review.charts import svg
from glmcred.review.charts.description import Chart, Picture
from glmcred.review.charts.svg_elements import Drawing
from glmcred.review.comparison.dislocation import signed

_MOST_LEVELS_IN_HALF_WIDTH = 14
_HEADINGS = {"p_value": "p-value", "df": "Degrees of freedom", "cv": "CV"}


@dataclass(frozen=True)
class TextColumn:
    heading: str
    cells: Sequence[str]
    numeric: bool = True
    group: str = ""
    """A heading over several neighbouring columns."""
    bars: Sequence[float] = ()
    """For each cell, the length from 0 to 1 of a bar that stands behind its figure."""
    links: Sequence[str] = ()
    """For each cell, the id of the page that it leads to, or nothing."""


class TextCell(NamedTuple):
    text: str
    numeric: bool
    bar: int | None
    """In per cent of the cell's width."""
    link: str


@dataclass(frozen=True)
class TextTable:
    columns: Sequence[TextColumn]
    caption: str = ""
    folded: bool = False
    """Whether the table shows only once the reader opens its caption."""
    total: bool = False
    """Whether the last row sums up the others."""
    table_rows: Sequence[int] = ()
    """If it shows a tariff's table, the row of that for each of its own. They go in `data-row`, as in a chart."""

    @property
    def length(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    @property
    def rows(self) -> Iterable[list[TextCell]]:
        return ([_cell(column, row) for column in self.columns] for row in range(self.length))

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Each heading over columns, with the number of its columns."""
        runs = [(name, len(list(run))) for name, run in groupby(column.group for column in self.columns)]
        return runs if any(name for name, _ in runs) else []


def _cell(column: TextColumn, row: int) -> TextCell:
    bar = round(100 * column.bars[row]) if len(column.bars) else None
    return TextCell(column.cells[row], column.numeric, bar, column.links[row] if column.links else "")


@dataclass(frozen=True)
class PageBlock:
    """A heading and what stands under it, in the order of these fields."""

    heading: str = ""
    text: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    """Labelled figures, each on a tile."""
    items: Sequence[str] = ()
    """A numbered list."""
    charts: Sequence[Drawing] = ()
    tables: Sequence[TextTable] = ()
    findings: Sequence[Finding] = ()
    verbatim: str = ""
    note: str = ""
    """Small print on how to read the block."""
    link: tuple[str, str] | None = None
    """The id of a page that says more, and the words that lead there."""
    beside: bool = False
    """Whether it takes half the page's width."""
    folded: bool = False
    """Whether all but the heading shows only once the reader opens it."""
    new_sheet: bool = False
    """Whether it starts a sheet of paper."""


def drawn(picture: Picture, description: str, *, paired: bool = False) -> Drawing:
    """A chart that is `paired` takes half the page's width, unless it has too many levels for that."""
    narrow = paired and isinstance(picture, Chart) and len(picture.ticks) <= _MOST_LEVELS_IN_HALF_WIDTH
    return svg.draw(picture, description, svg.HALF if narrow else svg.WIDE)


def narrow_first(charts: Iterable[Drawing]) -> list[Drawing]:
    """The charts in an order in which the narrow ones pair up."""
    return sorted(charts, key=lambda chart: chart.width)


def titled(cover: str, heading: str) -> str:
    return f"{cover}: {heading}" if cover else heading


def figures(values: Iterable[Any], decimals: int | None = None) -> list[str]:
    """A column of numbers with one number of decimals, by default enough for four digits of the largest."""
    numbers = np.array([np.nan if pd.isna(value) else value for value in values], dtype=np.float64)
    finite = np.abs(numbers[np.isfinite(numbers)])
    if decimals is None and (finite == np.round(finite)).all():
        decimals = 0
    elif decimals is None:
        decimals = min(max(3 - math.floor(math.log10(finite.max())), 0), 10)
    return [f"{number:z,.{decimals}f}" if np.isfinite(number) else readable(number) for number in numbers]


def percentages(values: Iterable[float], decimals: int = 0) -> list[str]:
    return [f"{value:z.{decimals}%}" if np.isfinite(value) else "" for value in values]


def changes(values: Iterable[float]) -> list[str]:
    return [signed(value) for value in values]


def spans(lower: Iterable[str], upper: Iterable[str]) -> list[str]:
    return [f"{low}\N{EN DASH}{high}" if low != high else "" for low, high in zip(lower, upper, strict=True)]


def bar_lengths(values: Iterable[float]) -> list[float]:
    """Each value's size as a share of the largest, for `TextColumn.bars`."""
    sizes = np.abs(np.nan_to_num(np.array(list(values), dtype=np.float64), posinf=0, neginf=0))
    return list(sizes / (sizes.max(initial=0) or 1))


def facts_of(facts: Mapping[str, object]) -> dict[str, str]:
    """Labelled figures as text. Those without a value are left out."""
    texts = {}
    for label, value in facts.items():
        whole = isinstance(value, float) and value.is_integer()
        text = f"{value:,.0f}" if whole else readable(value, 5)
        if text:
            texts[str(label)] = text
    return texts


def table_of(frame: pd.DataFrame, caption: str = "", decimals: int | None = None, *, ratios: bool = False) -> TextTable:
    """Any frame. Its index leads unless it only counts the rows; `decimals` is for columns that are not whole.

    With `ratios`, changes, shares and loss ratios are percentages. Elsewhere a change may be an amount of money.
    """
    columns = []
    if not (frame.index.names == [None] and frame.index.dtype.kind == "i"):
        for level, name in enumerate(frame.index.names):
            labels = [str(label) for label in frame.index.get_level_values(level)]
            columns.append(TextColumn(heading_of(name or ""), labels, numeric=False))
    for name, values in frame.items():
        cells = _cells(str(name), values, decimals, ratios)
        numeric = values.dtype.kind in "iuf" or all(map(_looks_numeric, filter(None, cells)))
        columns.append(TextColumn(heading_of(name), cells, numeric))
    return TextTable(columns, caption)


def _cells(name: str, values: "pd.Series[Any]", decimals: int | None, ratios: bool) -> list[str]:
    if values.dtype.kind not in "iuf":
        return [readable(value) for value in values]
    if name == "p_value":
        return ["< 0.001" if p < 0.001 else text for p, text in zip(values, figures(values, 3), strict=True)]
    if ratios and name.endswith("change"):
        return changes(values)
    if ratios and name.endswith(("share", "loss_ratio")):
        return percentages(values, 1)
    whole = (values.dropna() % 1 == 0).all()
    return figures(values, None if whole else decimals)


def _looks_numeric(cell: str) -> bool:
    """Whether a cell of text is a figure that was made ready to print, such as '+3.1%' or '90 to 110'."""
    return any(map(str.isdigit, cell)) and not any(map(str.isalpha, cell.replace(" to ", "")))


def heading_of(name: object) -> str:
    """A column's name as words: 'pure_premium' becomes 'Pure premium'."""
    if name in _HEADINGS:
        return _HEADINGS[str(name)]
    words = " ".join(word.upper() if word in ("aic", "bic") else word for word in str(name).split("_"))
    return words[:1].upper() + words[1:]
