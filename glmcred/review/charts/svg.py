"""A chart drawn as SVG, for pages that have no script."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.display import readable
from glmcred.errors import counted
from glmcred.review.charts import scales
from glmcred.review.charts.description import (
    MANY_POINTS,
    PALE,
    SHADES,
    AreaMap,
    Chart,
    HeatMap,
    Hint,
    Picture,
    Trace,
)
from glmcred.review.charts.map_patches import PIXEL, patches_of
from glmcred.review.charts.scales import Scale, shortened
from glmcred.review.charts.svg_elements import Box, Drawing, FootLabels, Mark, rectangle, text, width_of

WIDE = 940
HALF = 460
SMALL = 340
_PLOT_HEIGHT = 220
_TITLE_HEIGHT = 22
_KEY_HEIGHT = 18
_SHADE_KEY_WIDTH = 100
_SHADE_KEY_STEPS = 21
# Each marker is a short stroke about its point. Circles and squares are all cap, but need a length to be printed.
_STROKES = {"_": "m-8 0h16", "^": "m-2 1l2-3 2 3z", "v": "m-2-1l2 3 2-3z", "D": "m-2 0l2-2 2 2-2 2z"}


def draw(picture: Picture, description: str, width: int = WIDE, height: int = _PLOT_HEIGHT) -> Drawing:
    """The picture's marks. `height` is that of a chart's plot, without its labels. Maps take the room they need."""
    if isinstance(picture, HeatMap):
        return _heat_map(picture, description)
    if isinstance(picture, AreaMap):
        return _area_map(picture, description)
    return _chart(picture, description, width, height)


def _title(picture: Picture) -> tuple[list[Mark], int]:
    """The title's mark, if there is one, and the height that it takes."""
    if not picture.title:
        return [], 0
    return [text(shortened(picture.title, 60), 0, 14, "title")], _TITLE_HEIGHT


@dataclass(frozen=True)
class _Plot:
    """The box within a chart's axes, and where values fall in it."""

    box: Box
    across: Scale
    up: Scale
    log: bool
    floor: float
    """The lowest point that is drawn: below it stand the volume bars."""

    def x(self, values: Floats | list[float]) -> Floats:
        ends = np.array([self.across.low, self.across.high])
        places = np.clip(values, ends[0], ends[1])
        if self.log:
            ends = np.log(ends)
            places = np.log(places)
        return np.asarray(self.box.left + (places - ends[0]) / (ends[1] - ends[0]) * self.box.width)

    def y(self, values: Floats | list[float]) -> Floats:
        low, high, _ = self.up
        return np.asarray(self.box.bottom - (np.clip(values, low, high) - low) / (high - low) * self.box.height)


def _chart(chart: Chart, description: str, width: int, height: int) -> Drawing:
    across = scales.x_scale(chart)
    up = scales.y_scale(chart)
    number = scales.short_share if chart.percent else scales.short_number
    x_labels = [shortened(label) for label in chart.ticks.values()] or [number(tick) for tick in across.ticks]
    y_labels = [number(tick) for tick in up.ticks]

    left = 34 + width_of(*y_labels)
    right = _right_margin(chart)
    foot_labels = FootLabels.fitting(x_labels, (width - left - right) / max(len(x_labels), 1))
    left = max(left, foot_labels.overhang)
    title, top = _title(chart)
    key, top = _key(chart, width, top)
    box = Box(left, top + 8, width - left - right, height)
    floor = up.low + (up.high - up.low) * scales.BAR_SHARE if chart.volume else up.low
    plot = _Plot(box, across, up, chart.log, floor)
    foot = box.bottom + foot_labels.height + (18 if chart.x_name else 0)

    marks = [
        *title,
        *key,
        Mark("path", {"class": "grid", "d": _rules(box, plot.y(up.ticks))}),
        *_background(chart, plot, width),
        Mark("path", {"class": "rule", "d": _rules(box, plot.y([up.low, chart.neutral]))}),
        *(text(label, left - 6, y + 4, "end") for label, y in zip(y_labels, plot.y(up.ticks), strict=True)),
        *(foot_labels.label(label, x, box.bottom) for label, x in zip(x_labels, plot.x(across.ticks), strict=True)),
        text(chart.y_name, 12, box.top + box.height / 2, "middle faint", -90),
        text(shortened(chart.x_name, width // 6), width / 2, foot - 4, "middle faint"),
        *_bars(chart, plot),
    ]
    for trace in chart.traces:
        marks += _trace(trace.as_drawn(), plot)
    for strip in chart.strips:
        start, end = plot.x([strip.left, strip.right])
        marks.append(rectangle(Box(start, box.top, end - start, box.height), {"class": "hint"}).with_hint(strip.hint))
    return Drawing(description, width, round(foot), marks)


def _right_margin(chart: Chart) -> float:
    if chart.volume:
        return 28 + width_of(*map(scales.short_number, scales.volume_scale(chart.volume.height).ticks))
    return 28 + width_of("100%") if chart.shares else 20


def _rules(box: Box, heights: Floats) -> str:
    return "".join(f"M{box.left:.0f} {y:.1f}h{box.width:.0f}" for y in heights if np.isfinite(y))


def _key(chart: Chart, width: int, top: int) -> tuple[list[Mark], int]:
    """The key in rows above the chart, and where it ends. A single trace needs none."""
    named = [trace for trace in (*chart.traces, chart.shares) if trace and trace.name]
    if len(named) < 2:
        return [], top
    marks = []
    x = 0.0
    for trace in named:
        name = shortened(trace.name, 50)
        if trace is chart.shares:
            name += " (right)"
        if x and x + 24 + width_of(name) > width:
            x = 0.0
            top += _KEY_HEIGHT
        if trace.marker:
            marks.append(_points(replace(trace, size=max(trace.size, 4)), np.array([x + 9]), np.array([top + 8.0])))
        else:
            marks.append(_line(trace, np.array([x, x + 18]), np.full(2, top + 8.0)))
        marks.append(text(name, x + 22, top + 12))
        x += 34 + width_of(name)
    return marks, top + _KEY_HEIGHT


def _background(chart: Chart, plot: _Plot, width: int) -> Iterator[Mark]:
    """What stands behind the traces, with its scale on the right: the volume, or a line of shares."""
    box = plot.box
    if chart.volume:
        plot = replace(plot, up=scales.volume_scale(chart.volume.height))
        name = chart.volume.name
        labels = map(scales.short_number, plot.up.ticks)
        corners = zip(plot.x(chart.volume.left), plot.x(chart.volume.right), plot.y(chart.volume.height), strict=True)
        outlines = [f"M{left:.1f} {box.bottom:.0f}V{y:.1f}H{right:.1f}V{box.bottom:.0f}" for left, right, y in corners]
        yield Mark("path", {"fill": PALE, "d": "".join(outlines)})
    elif chart.shares:
        plot = replace(plot, up=Scale(0, 1, [0, 0.25, 0.5, 0.75, 1]))
        name = chart.shares.name
        labels = map(scales.short_share, plot.up.ticks)
        yield from _trace(chart.shares, plot)
    else:
        return
    for label, y in zip(labels, plot.y(plot.up.ticks), strict=True):
        yield text(label, box.right + 5, y + 4, "faint")
    yield text(name, width - 4, box.bottom, "faint", -90)


def _bars(chart: Chart, plot: _Plot) -> Iterator[Mark]:
    for place, bar in enumerate(chart.bars):
        left, right = plot.x([place - 0.4, place + 0.4])
        (top,) = plot.y([bar.height])
        yield rectangle(Box(left, top, right - left, plot.box.bottom - top), {"fill": bar.colour})
        yield text(bar.figure, (left + right) / 2, top - 4, "middle figure")


def _trace(trace: Trace, plot: _Plot) -> Iterator[Mark]:
    x = plot.x(trace.x)
    y = plot.y(trace.y)
    if trace.interval:
        yield from _interval(trace, x, plot.y(trace.interval[0]), plot.y(trace.interval[1]))
    if not trace.marker:
        yield _line(trace, x, y)
        return
    if trace.joined:
        yield _line(trace, x[: trace.joined], y[: trace.joined])
    within = (trace.y >= plot.floor) & (trace.y <= plot.up.high)
    yield _points(trace, x[within], y[within])


def _interval(trace: Trace, x: Floats, lower: Floats, upper: Floats) -> Iterator[Mark]:
    """Whiskers on points, or a shaded band about a line."""
    known = np.isfinite(lower + upper)
    if trace.marker:
        ends = np.array([x, lower, upper]).T[known].tolist()
        whiskers = "".join(f"M{place:.1f} {low:.1f}V{high:.1f}" for place, low, high in ends)
        yield Mark("path", {"stroke": trace.colour, "opacity": 0.65, "stroke-width": 1.4, "d": whiskers})
    elif known.any():
        outline = _path_through(np.append(x[known], x[known][::-1]), np.append(lower[known], upper[known][::-1]))
        yield Mark("path", {"fill": trace.colour, "opacity": 0.18, "d": outline})


def _path_through(x: Floats, y: Floats) -> str:
    points = np.array([x, y]).T[np.isfinite(y)].tolist()
    return "M" + " ".join(f"{across:.1f} {down:.1f}" for across, down in points) if points else ""


def _line(trace: Trace, x: Floats, y: Floats) -> Mark:
    style = {"stroke-width": 1.5, "stroke-dasharray": "5 3"} if trace.dashed else {"stroke-width": 2}
    return Mark("path", {"fill": "none", "stroke": trace.colour, **style, "d": _path_through(x, y)})


def _points(trace: Trace, x: Floats, y: Floats) -> Mark:
    """All the points as one path. Of those that fall on one spot, one is drawn."""
    many = len(x) > MANY_POINTS
    stroke = _STROKES.get(trace.marker, "h.01")
    spots = dict.fromkeys(map(tuple, np.array([x, y]).T.round(0 if many else 1).tolist()))
    return Mark(
        "path",
        {
            "stroke": trace.colour,
            "fill": trace.colour,
            "stroke-width": 2.5 if trace.marker in _STROKES else round(1.45 * trace.size, 1),
            "stroke-linecap": "round" if trace.marker == "o" else "square",
            "opacity": 0.55 if many or trace.faint else None,
            "d": "".join(f"M{across:g} {down:g}{stroke}" for across, down in spots),
        },
    )


def _heat_map(picture: HeatMap, description: str) -> Drawing:
    depth, key = scales.shading(picture)
    rows, columns = picture.values.shape
    across = [shortened(label) for label in picture.across.labels]
    up = [shortened(label) for label in picture.up.labels]
    left = 30 + width_of(*up)
    width = min((WIDE - left - _SHADE_KEY_WIDTH) / columns, 110)
    height = float(np.clip(330 // rows, 14, 40))
    foot_labels = FootLabels.fitting(across, width)
    marks, top = _title(picture)
    box = Box(max(left, foot_labels.overhang), top + 6, width * columns, height * rows)

    for cell, (colour, hint) in enumerate(zip(_colours(depth.ravel()), picture.hints, strict=True)):
        row, column = divmod(cell, columns)
        place = Box(box.left + column * width, box.bottom - (row + 1) * height, width, height)
        marks.append(rectangle(place, {"fill": colour, "class": "cell"}).with_hint(hint))
        value = picture.values[row, column]
        if width >= 34 and np.isfinite(value):
            style = "figure middle light" if abs(depth[row, column]) > 0.75 else "figure middle"
            marks.append(text(f"{value:.2f}", place.left + width / 2, place.top + height / 2 + 4, style))
    for row, label in enumerate(up):
        marks.append(text(label, box.left - 6, box.bottom - (row + 0.5) * height + 4, "end"))
    for column, label in enumerate(across):
        marks.append(foot_labels.label(label, box.left + (column + 0.5) * width, box.bottom))
    foot = box.bottom + foot_labels.height + 18
    middle = max(box.top + box.height / 2, width_of(picture.up.name) / 2)
    marks.append(text(shortened(picture.up.name), 12, middle, "middle", -90))
    marks.append(text(shortened(picture.across.name, 90), box.left + box.width / 2, foot - 4, "middle"))
    marks += _shade_key(box, key, picture.quantity)
    return Drawing(description, WIDE, round(foot), marks)


def _area_map(picture: AreaMap, description: str) -> Drawing:
    depth, key = scales.shading(picture)
    patches = patches_of(picture)
    colours = _colours(patches.mean(depth))
    values = patches.mean(picture.values)
    volume = patches.total(picture.volume)
    sizes = patches.sizes()
    largest_areas = patches.largest_areas()
    marks, top = _title(picture)
    for patch, runs in patches.runs().items():
        area = largest_areas[patch]
        label = picture.labels[area]
        if sizes[patch] > 1:
            label += f" and {counted(int(sizes[patch]) - 1, 'neighbour')}"
        figures = [f"{picture.quantity}: {readable(values[patch])}"]
        if volume.any():
            figures.append(f"Volume: {readable(volume[patch], 3)}")
        strokes = "".join(f"M{PIXEL * column} {top + PIXEL * row + 2}h{PIXEL * length}" for row, column, length in runs)
        hint = Hint(label, figures, range(picture.rows[area], picture.rows[area] + 1))
        marks.append(Mark("path", {"class": "area", "stroke": colours[patch], "d": strokes}).with_hint(hint))
    box = Box(0, top, PIXEL * patches.pixels.shape[1], PIXEL * patches.pixels.shape[0])
    marks += _shade_key(box, key, picture.quantity)
    far = len(picture.values) - len(patches.areas)
    if far:
        marks.append(text(f"{counted(far, 'area lies', 'areas lie')} far outside this map.", 0, box.bottom + 14))
    return Drawing(description, WIDE, round(max(box.bottom, 120) + 20), marks)


def _colours(depth: Floats) -> list[str]:
    """The shade of each depth from -1 to 1. A missing one is grey."""
    channels = np.array([list(bytes.fromhex(shade[1:])) for shade in SHADES]).T
    depths_of_shades = np.linspace(-1, 1, len(SHADES))
    mixed = np.array([np.interp(np.nan_to_num(depth), depths_of_shades, channel) for channel in channels])
    shades = ["#" + bytes(colour).hex() for colour in mixed.T.round().astype(int).tolist()]
    return [shade if known else PALE for shade, known in zip(shades, np.isfinite(depth), strict=True)]


def _shade_key(box: Box, labels: list[str], quantity: str) -> Iterator[Mark]:
    left = box.right + 18
    height = float(np.clip(box.height, 80, 220))
    step = height / _SHADE_KEY_STEPS
    for place, colour in enumerate(_colours(np.linspace(1, -1, _SHADE_KEY_STEPS))):
        yield rectangle(Box(left, box.top + place * step, 12, step + 0.5), {"fill": colour})
    for label, share in zip(labels, (1, 0.5, 0), strict=True):
        yield text(label, left + 17, box.top + 9 + share * (height - 10))
    yield text(quantity, left + 72, box.top + height / 2, "middle faint", -90)
