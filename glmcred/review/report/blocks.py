"""What a page is made of: blocks of text, figures, drawings and tables."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from glmcred.display import readable
from glmcred.review.charts.marks import HALF, WIDE, Drawing
from glmcred.review.charts.shapes import Chart, HeatMap, Picture
from glmcred.review.charts.svg import draw_chart
from glmcred.review.charts.svg_maps import draw_heat_map, draw_map
from glmcred.review.comparison.dislocation import signed

_FEW_LEVELS = 14


@dataclass(frozen=True)
class Column:
    heading: str
    cells: Sequence[str]
    numeric: bool = True
    group: str = ""
    """A heading over several neighbouring columns."""


@dataclass(frozen=True)
class Grid:
    columns: Sequence[Column]
    caption: str = ""
    folded: bool = False
    """Whether the table shows only once the reader opens its caption."""

    @property
    def rows(self) -> Iterable[Iterable[tuple[Column, str]]]:
        for cells in zip(*(column.cells for column in self.columns), strict=True):
            yield zip(self.columns, cells, strict=True)

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Each heading over columns, with their number."""
        runs = [(name, len(list(run))) for name, run in groupby(column.group for column in self.columns)]
        return runs if any(name for name, _ in runs) else []


@dataclass(frozen=True)
class Block:
    """A heading and what stands under it, in this order."""

    heading: str = ""
    text: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    items: Sequence[str] = ()
    charts: Sequence[Drawing] = ()
    grids: Sequence[Grid] = ()
    verbatim: str = ""
    beside: bool = False
    """Whether it takes half the page's width."""
    folded: bool = False
    """Whether all but the heading shows only once the reader opens it."""


def titled(cover: str, heading: str) -> str:
    return f"{cover}: {heading}" if cover else heading


def drawn(picture: Picture, description: str, *, paired: bool = False) -> Drawing:
    """A chart that is `paired` takes half the page's width, unless it has too many levels for that."""
    if isinstance(picture, Chart):
        return draw_chart(picture, description, HALF if paired and len(picture.ticks) <= _FEW_LEVELS else WIDE)
    return draw_heat_map(picture, description) if isinstance(picture, HeatMap) else draw_map(picture, description)


def narrow_first(charts: Iterable[Drawing]) -> list[Drawing]:
    """So that the narrow ones pair up."""
    return sorted(charts, key=lambda chart: chart.width)


def figures(values: Iterable[Any], decimals: int | None = None) -> list[str]:
    """A column of numbers with one number of decimals, by default enough for four digits of the largest."""
    numbers = np.array([np.nan if pd.isna(value) else value for value in values], dtype=np.float64)
    finite = np.abs(numbers[np.isfinite(numbers)])
    if decimals is None:
        whole = (finite == np.round(finite)).all()
        decimals = 0 if whole else min(max(3 - math.floor(math.log10(finite.max())), 0), 10)
    return [f"{number:z,.{decimals}f}" if np.isfinite(number) else readable(number) for number in numbers]


def percentages(values: Iterable[float], decimals: int = 0) -> list[str]:
    return [f"{value:.{decimals}%}" if np.isfinite(value) else "" for value in values]


def spans(lower: Iterable[str], upper: Iterable[str]) -> list[str]:
    return [f"{low}\N{EN DASH}{high}" if low != high else "" for low, high in zip(lower, upper, strict=True)]


def facts_of(facts: Mapping[str, object]) -> dict[str, str]:
    whole = {label: int(value) for label, value in facts.items() if isinstance(value, float) and value.is_integer()}
    return {str(label): text for label, value in {**facts, **whole}.items() if (text := readable(value, 5))}


def grid_of(frame: pd.DataFrame, caption: str = "", decimals: int | None = None, *, ratios: bool = False) -> Grid:
    """Any frame. Its index leads unless it only counts the rows; `decimals` is for columns that are not whole.

    With `ratios`, changes, shares and loss ratios are percentages. Elsewhere a change may be an amount of money.
    """
    counts_rows = frame.index.names == [None] and frame.index.dtype.kind == "i"
    columns = [
        Column(heading_of(name or ""), [str(label) for label in frame.index.get_level_values(level)], numeric=False)
        for level, name in enumerate([] if counts_rows else frame.index.names)
    ]
    for name, values in frame.items():
        if name == "p_value":
            cells = ["< 0.001" if p < 0.001 else text for p, text in zip(values, figures(values, 3), strict=True)]
        elif ratios and values.dtype.kind == "f" and str(name).endswith(("change", "share", "loss_ratio")):
            cells = list(map(signed, values)) if str(name).endswith("change") else percentages(values, 1)
        elif values.dtype.kind in "iuf":
            cells = figures(values, decimals if (values.dropna() % 1 != 0).any() else None)
        else:
            cells = [readable(value) for value in values]
        numeric = values.dtype.kind in "iuf" or all(cell.endswith("%") for cell in cells if cell)
        columns.append(Column(heading_of(name), cells, numeric))
    return Grid(columns, caption)


def heading_of(name: object) -> str:
    text = str(name)
    special = {"p_value": "p-value", "df": "Degrees of freedom", "cv": "CV"}
    words = special.get(text) or " ".join(w.upper() if w in ("aic", "bic") else w for w in text.split("_"))
    return words if text in special else words[:1].upper() + words[1:]
