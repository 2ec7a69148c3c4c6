"""A chart of series on two axes, as SVG."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.review.charts import scales
from glmcred.review.charts.marks import TITLE_HEIGHT, Box, Drawing, Mark, Slant, rectangle, text, title, width_of
from glmcred.review.charts.scales import Scale, shortened
from glmcred.review.charts.shapes import MANY_POINTS, PALE, Chart, Series

_HEIGHT = 220
_KEY_HEIGHT = 18
# Each marker is a short stroke about its point; those without length are made by their caps.
_STROKES = {"_": "m-8 0h16", "^": "m-2 1l2-3 2 3z", "v": "m-2-1l2 3 2-3z", "D": "m-2 0l2-2 2 2-2 2z"}


@dataclass(frozen=True)
class _Axes:
    box: Box
    across: Scale
    up: Scale
    log: bool
    floor: float
    """The lowest point that is drawn: below it stand the bars."""

    def x(self, values: Floats | list[float]) -> Floats:
        places = np.clip([*self.across[:2], *values], *self.across[:2])
        low, high, *_ = places = np.log(places) if self.log else places
        return np.asarray(self.box.left + (places[2:] - low) / (high - low) * self.box.width)

    def y(self, values: Floats | list[float]) -> Floats:
        low, high, _ = self.up
        return np.asarray(self.box.bottom - (np.clip(values, low, high) - low) / (high - low) * self.box.height)


def draw_chart(chart: Chart, description: str, width: int) -> Drawing:
    across, up = scales.x_scale(chart), scales.y_scale(chart)
    number = scales.short_share if chart.percent else scales.short_number
    x_labels = [shortened(label) for label in chart.ticks.values()] or [number(tick) for tick in across.ticks]
    y_labels = [number(tick) for tick in up.ticks]
    volumes = map(scales.short_number, scales.bar_scale(chart.bars.height).ticks) if chart.bars else ["100%"]
    left, right = 28 + width_of(*y_labels), 28 + width_of(*volumes) if chart.bars or chart.shares else 20
    slant = Slant.of(x_labels, (width - left - right) / max(len(x_labels), 1))
    left = max(left, slant.overhang)
    key, top = _key(chart, width, TITLE_HEIGHT * bool(chart.title))
    floor = up.low + (up.high - up.low) * scales.BAR_SHARE * bool(chart.bars)
    axes = _Axes(Box(left, top + 8, width - left - right, _HEIGHT), across, up, chart.log, floor)
    box = axes.box
    foot = box.bottom + slant.height + 18 * bool(chart.x_name)
    marks = [
        *title(chart.title),
        *key,
        Mark("path", {"class": "grid", "d": _rules(box, axes.y(up.ticks))}),
        *_volume(chart, axes, width),
        Mark("path", {"class": "rule", "d": _rules(box, axes.y([up.low, chart.neutral]))}),
        *(text(label, left - 6, y + 4, "end") for label, y in zip(y_labels, axes.y(up.ticks), strict=True)),
        *(slant.label(label, x, box.bottom) for label, x in zip(x_labels, axes.x(across.ticks), strict=True)),
        text(chart.y_name, 12, box.top + box.height / 2, "middle", -90),
        text(shortened(chart.x_name, width // 6), width / 2, foot - 4, "middle"),
        *_columns(chart, axes),
        *(mark for series in chart.series for mark in _series(series.as_drawn(), axes)),
    ]
    for hint in chart.hints:
        start, end = axes.x([hint.left, hint.right])
        marks.append(rectangle(Box(start, box.top, end - start, box.height), {"class": "hint"}, hint.text))
    return Drawing(description, width, round(foot), marks)


def _rules(box: Box, heights: Floats) -> str:
    return "".join(f"M{box.left:.0f} {y:.1f}h{box.width:.0f}" for y in heights if np.isfinite(y))


def _key(chart: Chart, width: int, top: float) -> tuple[list[Mark], float]:
    """The key in rows above the chart, and where it ends."""
    named = [series for series in (*chart.series, chart.shares) if series and series.name]
    marks, x = list[Mark](), 0.0
    for series in named if len(named) > 1 else ():
        name = shortened(series.name, 50) + " (right)" * (series is chart.shares)
        if x and x + 24 + width_of(name) > width:
            x, top = 0.0, top + _KEY_HEIGHT
        if series.marker:
            marks.append(_points(replace(series, size=max(series.size, 4)), np.array([x + 9]), np.array([top + 8])))
        else:
            marks.append(_line(series, np.array([x, x + 18]), np.full(2, top + 8)))
        marks.append(text(name, x + 22, top + 12))
        x += 34 + width_of(name)
    return marks, top + _KEY_HEIGHT * bool(marks)


def _volume(chart: Chart, axes: _Axes, width: int) -> Iterator[Mark]:
    """What stands behind the series, with its scale on the right."""
    box = axes.box
    if bars := chart.bars:
        axes, name, number = replace(axes, up=scales.bar_scale(bars.height)), bars.name, scales.short_number
        corners = zip(axes.x(bars.left), axes.x(bars.right), axes.y(bars.height), strict=True)
        outline = "".join(f"M{a:.1f} {box.bottom:.0f}V{y:.1f}H{b:.1f}V{box.bottom:.0f}" for a, b, y in corners)
        yield Mark("path", {"fill": PALE, "d": outline})
    elif shares := chart.shares:
        axes, name, number = replace(axes, up=Scale(0, 1, [0, 0.25, 0.5, 0.75, 1])), shares.name, scales.short_share
        yield from _series(shares, axes)
    else:
        return
    for tick, y in zip(axes.up.ticks, axes.y(axes.up.ticks), strict=True):
        yield text(number(tick), box.right + 5, y + 4, "faint")
    yield text(name, width - 4, box.bottom, "faint", -90)


def _columns(chart: Chart, axes: _Axes) -> Iterator[Mark]:
    for place, column in enumerate(chart.columns):
        (left, right), (top,) = axes.x([place - 0.4, place + 0.4]), axes.y([column.height])
        yield rectangle(Box(left, top, right - left, axes.box.bottom - top), {"fill": column.colour})
        yield text(column.label, (left + right) / 2, top - 4, "middle")


def _series(series: Series, axes: _Axes) -> Iterator[Mark]:
    x, y, ends = axes.x(series.x), axes.y(series.y), [axes.y(end) for end in series.ends]
    known = np.isfinite(np.sum(ends, axis=0))
    if not series.marker:
        if ends and known.any():
            around = np.append(x[known], x[known][::-1]), np.append(ends[0][known], ends[1][known][::-1])
            yield Mark("path", {"fill": series.colour, "opacity": 0.18, "d": _through(*around)})
        yield _line(series, x, y)
        return
    if ends:
        whiskers = "".join(f"M{a:.1f} {b:.1f}V{c:.1f}" for a, b, c in np.array([x, *ends]).T[known].tolist())
        yield Mark("path", {"stroke": series.colour, "opacity": 0.65, "stroke-width": 1.4, "d": whiskers})
    if series.joined:
        yield _line(series, x[: series.joined], y[: series.joined])
    within = (series.y >= axes.floor) & (series.y <= axes.up.high)
    yield _points(series, x[within], y[within])


def _through(x: Floats, y: Floats) -> str:
    known = np.isfinite(y)
    return "M" * bool(known.any()) + " ".join(f"{a:.1f} {b:.1f}" for a, b in np.array([x, y]).T[known].tolist())


def _line(series: Series, x: Floats, y: Floats) -> Mark:
    style = {"stroke-width": 1.5, "stroke-dasharray": "5 3"} if series.dashed else {"stroke-width": 2}
    return Mark("path", {"fill": "none", "stroke": series.colour, **style, "d": _through(x, y)})


def _points(series: Series, x: Floats, y: Floats) -> Mark:
    """Of points that fall on one pixel, one is drawn."""
    many, stroke = len(x) > MANY_POINTS, _STROKES.get(series.marker, "h0")
    places = dict.fromkeys(map(tuple, np.array([x, y]).T.round(0 if many else 1).tolist()))
    return Mark(
        "path",
        {
            "stroke": series.colour,
            "fill": series.colour,
            "stroke-width": 2.5 if series.marker in _STROKES else round(1.45 * series.size, 1),
            "stroke-linecap": "round" if series.marker == "o" else "square",
            "opacity": 0.55 if many or series.faint else None,
            "d": "".join(f"M{a:g} {b:g}{stroke}" for a, b in places),
        },
    )
