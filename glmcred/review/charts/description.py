"""What a chart shows, whatever draws it. There are three kinds: traces on two axes, a heat map, and a map."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.display import readable
from glmcred.review.validation.segments import MOST_LEVELS

# Okabe and Ito's colours, which people with a colour vision deficiency can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f")
BLUE = COLOURS[0]
ORANGE = COLOURS[1]
INK = "#222222"
GREY = "#7f7f7f"
PALE = "#d9dde2"
SHADES = ("#08519c", "#6baed6", "#f5f5f2", "#f2a15f", "#a83c00")
"""From the lowest relativities to the highest."""
MANY_POINTS = 300
"""More than these are drawn small and faint."""
_MOST_HINTS = 120


@dataclass(frozen=True)
class Trace:
    """Points if it has a `marker`, else a line. A line with one more x than y is a staircase between those edges."""

    name: str
    x: Floats
    y: Floats
    colour: str = BLUE
    _: KW_ONLY
    interval: tuple[Floats, ...] = ()
    """The lower and upper end of each value's interval, if it has one."""
    marker: str = ""
    """As Matplotlib names it."""
    joined: int = 0
    """So many of the first points are in order, and have a line through them."""
    size: float = 4.5
    dashed: bool = False
    faint: bool = False
    """Faint points may run off the chart, as intervals may."""

    def as_drawn(self) -> "Trace":
        """The same trace with a y for each x: a staircase gets a point at both ends of each step."""
        if len(self.x) == len(self.y):
            return self
        interval = tuple(np.repeat(end, 2) for end in self.interval)
        return replace(self, x=np.repeat(self.x, 2)[1:-1], y=np.repeat(self.y, 2), interval=interval)


class VolumeBars(NamedTuple):
    """The volume, along the foot of a chart and on a scale of its own."""

    left: Floats
    right: Floats
    height: Floats
    name: str


class Bar(NamedTuple):
    """One bar of a bar chart, with the figure that stands above it."""

    height: float
    colour: str
    figure: str


class Hint(NamedTuple):
    """What a reader sees who points at a part of a chart."""

    label: str
    figures: Sequence[str] = ()
    rows: range = range(0)
    """The rows of the charted table that this part stands for."""

    def __str__(self) -> str:
        return "\n".join([self.label, *self.figures])


class Strip(NamedTuple):
    """The part of a chart between two values of x."""

    left: float
    right: float
    hint: Hint


@dataclass(frozen=True)
class Chart:
    title: str
    x_name: str
    y_name: str
    traces: Sequence[Trace] = ()
    _: KW_ONLY
    ticks: Mapping[float, str] = field(default_factory=dict)
    """The labels along x, unless it is a scale of numbers."""
    span: tuple[float, float] | None = None
    """The range of x; by default that of the traces."""
    log: bool = False
    """Whether x is on a logarithmic scale."""
    percent: bool = False
    """Whether the scales of numbers are shares."""
    neutral: float = np.nan
    """A value of y that is marked across the chart."""
    volume: VolumeBars | None = None
    bars: Sequence[Bar] = ()
    """One at each whole x from 0."""
    shares: Trace | None = None
    """A line against a scale from 0 to 100% on the right."""
    strips: Sequence[Strip] = ()

    def relabelled(self, wording: Callable[[str], str]) -> "Chart":
        """The same chart, with other words for its levels."""
        ticks = {place: wording(label) for place, label in self.ticks.items()}
        strips = [Strip(left, right, _reworded(hint, wording)) for left, right, hint in self.strips]
        return replace(self, ticks=ticks, strips=strips)


class HeatMapAxis(NamedTuple):
    column: str
    name: str
    labels: Sequence[str]


@dataclass(frozen=True)
class HeatMap:
    title: str
    quantity: str
    across: HeatMapAxis
    up: HeatMapAxis
    values: Floats
    """A row for each label of `up`."""
    volume: Floats
    hints: Sequence[Hint]
    """Row by row."""


@dataclass(frozen=True)
class AreaMap:
    title: str
    quantity: str
    longitude: Floats
    latitude: Floats
    values: Floats
    volume: Floats
    labels: Sequence[str]
    rows: Ints
    """Each area's row in the charted table."""

    @property
    def squeeze(self) -> float:
        """The length of a degree of longitude, in degrees of latitude."""
        return max(float(np.cos(np.radians(self.latitude.mean()))), 0.05)


Picture: TypeAlias = Chart | HeatMap | AreaMap


def _reworded(hint: Hint, wording: Callable[[str], str]) -> Hint:
    return Hint(wording(hint.label), hint.figures, hint.rows)


def largest(volume: Floats, count: int = MOST_LEVELS) -> Ints:
    """The positions of the largest volumes, in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(volume), kind="stable")[:count])


def level_chart(
    title: str,
    x_name: str,
    y_name: str,
    labels: Sequence[object],
    traces: Sequence[Trace],
    volume: Floats,
    unit: str,
    rows: Sequence[range] | None = None,
) -> Chart:
    """A chart with a place for each level, at x = 0, 1 and so on. `rows` are each level's in the charted table."""
    places = np.arange(len(labels), dtype=np.float64)
    texts = [str(label) for label in labels]
    edges = np.append(places, len(labels)) - 0.5
    return Chart(
        title,
        x_name,
        y_name,
        traces,
        ticks=dict(zip(places.tolist(), texts, strict=True)),
        span=(-0.6, len(labels) - 0.4),
        volume=volume_bars(places - 0.4, places + 0.4, volume, unit),
        strips=strips_between(edges, texts, traces, {unit: volume}, rows or single_rows(len(labels))),
    )


def single_rows(count: int) -> list[range]:
    """The `rows` of a chart whose levels are those of its table, in order."""
    return [range(row, row + 1) for row in range(count)]


def volume_bars(left: Floats, right: Floats, volume: Floats, unit: str) -> VolumeBars | None:
    height = np.nan_to_num(volume)
    return VolumeBars(left, right, height, unit) if height.any() else None


def strips_between(
    edges: Floats,
    labels: Sequence[str],
    traces: Sequence[Trace],
    others: Mapping[str, Floats],
    rows: Sequence[range] = (),
) -> list[Strip]:
    """A strip with its figures for each label. Of very many labels, an even sample stands for the rest."""
    step = max(math.ceil(len(labels) / _MOST_HINTS), 1)
    strips = []
    for first in range(0, len(labels), step):
        end = min(first + step, len(labels))
        covered = range(rows[first].start, rows[end - 1].stop) if rows else range(0)
        hint = Hint(labels[first], figures_at(first, traces, others), covered)
        strips.append(Strip(edges[first], edges[end], hint))
    return strips


def figures_at(place: int, traces: Sequence[Trace], others: Mapping[str, Floats]) -> list[str]:
    """A line of text for each trace, and for each other quantity, that has a value at this place."""
    lines = []
    for trace in traces:
        if np.isnan(trace.y[place]):
            continue
        line = f"{trace.name}: {readable(trace.y[place])}"
        ends = [readable(end[place]) for end in trace.interval]
        if ends and ends[0] != ends[1]:
            line += f" ({ends[0]} to {ends[1]})"
        lines.append(line)
    for name, values in others.items():
        value = float(values[place])
        if not np.isnan(value):
            lines.append(f"{name}: {readable(int(value) if value.is_integer() else value)}")
    return lines


def midpoints(x: Floats) -> Floats:
    """Edges that give each of the rising values the stretch nearest to it."""
    return np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
