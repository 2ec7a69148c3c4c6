"""Relativities along one column: side by side for its levels, or as curves over many bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.review.charts.description import (
    BLUE,
    Chart,
    Trace,
    largest,
    level_chart,
    strips_between,
    volume_bars,
)
from glmcred.review.charts.scales import EFFECT, short_number

_FEWEST_EDGES_OF_A_CURVE = 20
_VOLUME_BARS_OF_A_CURVE = 40


@dataclass(frozen=True)
class RelativityLine:
    """A value for each level of a column."""

    name: str
    values: Floats
    interval: tuple[Floats, ...] = ()
    """The lower and the upper ends, if they are known."""
    colour: str = BLUE
    dashed: bool = False
    raw: bool = False
    """Whether it is experience that no model has smoothed, which is drawn as faint points."""

    def at(self, rows: Ints | slice) -> "RelativityLine":
        return replace(self, values=self.values[rows], interval=tuple(end[rows] for end in self.interval))

    def trace(self, x: Floats, marker: str = "", joined: int = 0) -> Trace:
        trace = Trace(self.name, x, self.values, self.colour, interval=self.interval, dashed=self.dashed)
        if self.raw:
            return replace(trace, marker="o", faint=True, size=4)
        return replace(trace, marker=marker, joined=joined)


@dataclass(frozen=True)
class ChartedLevels:
    """The levels or bands that the lines run along."""

    labels: Sequence[str]
    volume: Floats
    unit: str = "Exposure"
    edges: Sequence[float] = ()
    """If the first levels are bands, the edges between them."""
    ordered: int = 0
    """So many of the first levels are bands, where their edges are not known."""
    by_value: bool = False
    """Whether the levels have no order of their own, and so follow the first fitted line."""
    first_rows: Ints | None = None
    """Where levels span several rows of the charted table: the first row of each, and then the number of rows."""

    def rows_of(self, level: int) -> range:
        if self.first_rows is None:
            return range(level, level + 1)
        return range(self.first_rows[level], self.first_rows[level + 1])


def lines_chart(title: str, quantity: str, levels: ChartedLevels, lines: Sequence[RelativityLine]) -> Chart:
    layout = _as_curves if len(levels.edges) >= _FEWEST_EDGES_OF_A_CURVE else _as_points
    return replace(layout(title, quantity, levels, lines), neutral=neutral_value(quantity))


def neutral_value(quantity: str) -> float:
    return 0.0 if quantity == EFFECT else 1.0


def _as_points(title: str, quantity: str, levels: ChartedLevels, lines: Sequence[RelativityLine]) -> Chart:
    """A place for each level, at which each line's point stands a little apart from the next line's."""
    joined = len(levels.edges) + 1 if levels.edges else levels.ordered
    shown = np.arange(len(levels.labels)) if joined else largest(levels.volume)
    if levels.by_value:
        fitted = next(line for line in lines if not line.raw)
        shown = shown[np.argsort(fitted.values[shown], kind="stable")]
    gap = min(0.16, 0.6 / len(lines))
    markers = cycle("osD^v")
    traces = []
    for number, line in enumerate(lines):
        x = np.arange(len(shown)) + (number - (len(lines) - 1) / 2) * gap
        marker = "o" if line.raw else next(markers)
        traces.append(line.at(shown).trace(x, marker, joined))
    note = ""
    if len(shown) < len(levels.labels):
        which = f"{len(shown)} largest" if np.nan_to_num(levels.volume).any() else f"first {len(shown)}"
        note = f"The {which} of {len(levels.labels):,} levels"
    labels = [levels.labels[level] for level in shown.tolist()]
    rows = [levels.rows_of(level) for level in shown.tolist()]
    return level_chart(title, note, quantity, labels, traces, levels.volume[shown], levels.unit, rows)


def _as_curves(title: str, quantity: str, levels: ChartedLevels, lines: Sequence[RelativityLine]) -> Chart:
    """Too many bands for a label each: steps on the column's own scale, unless its tails would crowd out the rest."""
    edges = np.array(levels.edges)
    count = len(edges) + 1
    notes = [f"{count:,} bands"]
    ticks = {}
    log = bool(edges[0] > 0 and edges[-1] > 8 * np.median(edges))
    low, high = np.quantile(edges, [0.15, 0.85])
    if log:
        places = np.log(edges)
        notes.append("logarithmic scale")
    elif high - low < 0.25 * np.ptp(edges):
        places = np.arange(1.0, count)
        notes.append("evenly spaced")
        marked = np.linspace(0, len(edges) - 1, 9).round().astype(int)
        ticks = {edge + 1.0: short_number(edges[edge]) for edge in marked}
    else:
        places = edges
    if len(levels.labels) > count:
        notes.append(f"{lines[-1].values[-1]:.3f} for missing values")

    # The two open bands are drawn as wide as a typical band.
    width = np.median(np.diff(places))
    places = np.array([places[0] - width, *places, places[-1] + width])
    middles = (places[1:] + places[:-1]) / 2
    volume = levels.volume[:count]
    grid, heights = _volume_on_grid(places, volume)
    if log:
        places = np.exp(places)
        middles = np.exp(middles)
        grid = np.exp(grid)
    traces = [line.at(slice(count)).trace(middles if line.raw else places) for line in lines]
    rows = [levels.rows_of(level) for level in range(count)]
    return Chart(
        title,
        "; ".join(notes),
        quantity,
        traces,
        log=log,
        span=(places[0], places[-1]),
        ticks=ticks,
        volume=volume_bars(grid[:-1], grid[1:], heights, levels.unit),
        strips=strips_between(places, levels.labels[:count], traces, {levels.unit: volume}, rows),
    )


def _volume_on_grid(places: Floats, volume: Floats) -> tuple[Floats, Floats]:
    """The edges and heights of bars of equal width. Bands of equal exposure would give bars of equal height."""
    widths = np.diff(places)
    equally_wide = np.median(np.abs(widths - widths[0])) <= 1e-9 * widths[0]
    grid = places if equally_wide else np.linspace(places[0], places[-1], _VOLUME_BARS_OF_A_CURVE + 1)
    # A band that another model has split has its exposure on its first row.
    starts = np.concatenate([[True], ~np.isnan(volume[1:]), [True]])
    cumulative = np.append(0, np.nancumsum(volume))
    return grid, np.diff(np.interp(grid, places[starts], cumulative[starts]))
