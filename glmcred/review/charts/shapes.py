"""The three kinds of chart: series on two axes, a heat map and a map."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.display import readable
from glmcred.review.validation.segments import MOST_LEVELS

# Okabe and Ito's colours, which people with a colour vision deficiency can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f")
BLUE, ORANGE = COLOURS[:2]
INK, GREY, PALE = "#222222", "#7f7f7f", "#d9dde2"
SHADES = ("#08519c", "#6baed6", "#f5f5f2", "#f2a15f", "#a83c00")
"""From the lowest relativities to the highest."""
MANY_POINTS = 300
"""More than these are drawn small and faint."""
_MOST_HINTS = 120


@dataclass(frozen=True)
class Series:
    """Points if it has a `marker`, else a line. A line with one more x than y is a staircase between those edges."""

    name: str
    x: Floats
    y: Floats
    colour: str = BLUE
    _: KW_ONLY
    ends: tuple[Floats, ...] = ()
    """The lower and upper end of each value's interval."""
    marker: str = ""
    """As Matplotlib names it."""
    joined: int = 0
    """So many of the first points are in order, and have a line through them."""
    size: float = 4.5
    dashed: bool = False
    faint: bool = False
    """Faint points may run off the chart, as intervals may."""

    def as_drawn(self) -> "Series":
        if len(self.x) == len(self.y):
            return self
        y, *ends = (np.repeat(each, 2) for each in (self.y, *self.ends))
        return replace(self, x=np.repeat(self.x, 2)[1:-1], y=y, ends=tuple(ends))


class Bars(NamedTuple):
    """The volume, along the foot of a chart and on a scale of its own."""

    left: Floats
    right: Floats
    height: Floats
    name: str


class Column(NamedTuple):
    height: float
    colour: str
    label: str


class Hint(NamedTuple):
    """What a reader sees who points between two values of x."""

    left: float
    right: float
    text: str


@dataclass(frozen=True)
class Chart:
    title: str
    x_name: str
    y_name: str
    series: Sequence[Series] = ()
    _: KW_ONLY
    ticks: Mapping[float, str] = field(default_factory=dict)
    """The labels along x, unless it is a scale of numbers."""
    span: tuple[float, float] | None = None
    log: bool = False
    """Whether x is on a logarithmic scale."""
    percent: bool = False
    """Whether the scales of numbers are shares."""
    neutral: float = np.nan
    """A value of y that is marked across the chart."""
    bars: Bars | None = None
    columns: Sequence[Column] = ()
    """One at each whole x from 0."""
    shares: Series | None = None
    """A line against a scale from 0 to 100% on the right."""
    hints: Sequence[Hint] = ()


class Side(NamedTuple):
    name: str
    labels: Sequence[str]


@dataclass(frozen=True)
class HeatMap:
    title: str
    quantity: str
    across: Side
    up: Side
    values: Floats
    """A row for each label of `up`."""
    volume: Floats
    hints: Sequence[str]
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

    @property
    def squeeze(self) -> float:
        """The length of a degree of longitude, in degrees of latitude."""
        return max(float(np.cos(np.radians(self.latitude.mean()))), 0.05)


Picture: TypeAlias = Chart | HeatMap | AreaMap


def largest(volume: Floats, count: int = MOST_LEVELS) -> Ints:
    """The positions of the largest volumes, in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(volume), kind="stable")[:count])


def by_level(labels: Sequence[object], series: Sequence[Series], volume: Floats, unit: str) -> dict[str, Any]:
    """The arguments of a chart with a place for each level, from 0."""
    places, texts = np.arange(len(labels), dtype=np.float64), [str(label) for label in labels]
    return {
        "series": series,
        "ticks": dict(zip(places.tolist(), texts, strict=True)),
        "span": (-0.6, len(labels) - 0.4),
        "bars": bars(places - 0.4, places + 0.4, volume, unit),
        "hints": hints(np.append(places, len(labels)) - 0.5, texts, series, {unit: volume}),
    }


def bars(left: Floats, right: Floats, volume: Floats, unit: str) -> Bars | None:
    height = np.nan_to_num(volume)
    return Bars(left, right, height, unit) if height.any() else None


def hints(
    edges: Floats, labels: Sequence[str], series: Sequence[Series], others: Mapping[str, Floats] | None = None
) -> list[Hint]:
    """For each label, its figures. Of very many, an even sample stands for the rest."""
    places = range(0, len(labels), -(-len(labels) // _MOST_HINTS) or 1)
    ends = [*places[1:], len(labels)]
    return [
        Hint(edges[place], edges[end], hint_text(labels[place], place, series, others or {}))
        for place, end in zip(places, ends, strict=False)
    ]


def hint_text(label: str, place: int, series: Sequence[Series], others: Mapping[str, Floats]) -> str:
    lines = [label]
    for each in series:
        low, high = (readable(end[place]) for end in each.ends) if each.ends else ("", "")
        if figure := readable(each.y[place]):
            lines.append(f"{each.name}: {figure}" + f" ({low} to {high})" * (low != high))
    lines += [f"{name}: {figure}" for name, values in others.items() if (figure := _amount(values[place]))]
    return "\n".join(lines)


def _amount(value: float) -> str:
    return readable(int(value) if float(value).is_integer() else value)


def between(x: Floats) -> Floats:
    """Edges that give each of the rising values the stretch nearest to it."""
    return np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
