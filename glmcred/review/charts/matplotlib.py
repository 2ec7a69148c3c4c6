"""A chart drawn on Matplotlib's Axes, with users' text as it is."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from glmcred.errors import ModelError, warn
from glmcred.review.charts import scales
from glmcred.review.charts.description import (
    GREY,
    MANY_POINTS,
    PALE,
    SHADES,
    AreaMap,
    Chart,
    HeatMap,
    Picture,
    Trace,
    VolumeBars,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (8.0, 4.0)
_FONT_SIZE = 9


def draw(picture: Picture, ax: Axes | None) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=_SIZE, layout="constrained")
    elif not isinstance(ax, Axes):
        raise ModelError(f"ax= takes one of Matplotlib's Axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=_FONT_SIZE)
    if isinstance(picture, HeatMap):
        _heat_map(ax, picture)
        _name(ax, picture.title, picture.across.name, picture.up.name)
    elif isinstance(picture, AreaMap):
        _area_map(ax, picture)
        _name(ax, picture.title, "Longitude", "Latitude")
    else:
        _chart(ax, picture)
        _name(ax, picture.title, picture.x_name, picture.y_name)
    return ax


def _chart(ax: Axes, chart: Chart) -> None:
    ax.grid(axis="y", color="#ececec")
    ax.set_axisbelow(True)
    earlier_limits = ax.get_ylim() if ax.lines else None
    for trace, name in zip(chart.traces, _plain([trace.name for trace in chart.traces], 50), strict=True):
        # Matplotlib leaves a label with a leading underscore out of the key.
        _trace(ax, trace.as_drawn(), f" {name}" if name.startswith("_") else name)
    if chart.bars:
        heights, colours, figures = zip(*chart.bars, strict=True)
        ax.bar_label(ax.bar(range(len(heights)), heights, color=colours), figures, fontsize=_FONT_SIZE - 1, padding=2)
    if np.isfinite(chart.neutral):
        ax.axhline(chart.neutral, color=GREY, linewidth=0.8, zorder=1)
    if chart.volume:
        _volume_bars(ax, chart.volume)
    if chart.shares:
        _shares(ax, chart.shares)
    _set_scales(ax, chart, earlier_limits)


def _set_scales(ax: Axes, chart: Chart, earlier_limits: tuple[float, float] | None) -> None:
    """What was drawn on these Axes before stays in view."""
    x = scales.x_scale(chart)
    y = scales.y_scale(chart)
    if earlier_limits and earlier_limits != (y.low, y.high):
        low = min(earlier_limits[0], y.low)
        high = max(earlier_limits[1], y.high)
        y = scales.Scale(low, high, scales.round_ticks(low, high))
    ax.set_xscale("log" if chart.log else "linear")
    ax.minorticks_off()
    for axis, scale in ((ax.xaxis, x), (ax.yaxis, y)):
        axis.set_ticks(scale.ticks)
        axis.set_major_formatter(scales.short_share if chart.percent else scales.short_number)
    if chart.ticks:
        _level_ticks(ax, chart.ticks)
    ax.set(xlim=(x.low, x.high), ylim=(y.low, y.high))


def _trace(ax: Axes, trace: Trace, label: str) -> None:
    dashes = "--" if trace.dashed else "-"
    if not trace.marker:
        if trace.interval:
            ax.fill_between(trace.x, trace.interval[0], trace.interval[1], color=trace.colour, alpha=0.16, linewidth=0)
        ax.plot(trace.x, trace.y, dashes, color=trace.colour, linewidth=1.2 if trace.dashed else 1.7, label=label)
        return
    if trace.interval:
        ax.vlines(trace.x, trace.interval[0], trace.interval[1], color=trace.colour, linewidth=1.2, alpha=0.65)
    many = len(trace.x) > MANY_POINTS
    ax.plot(
        trace.x,
        trace.y,
        trace.marker,
        color=trace.colour,
        alpha=0.5 if many or trace.faint else 1,
        label=label,
        markersize=trace.size,
        markeredgewidth=2 if trace.marker == "_" else 0,
        rasterized=many,
    )
    if trace.joined:
        ax.plot(trace.x[: trace.joined], trace.y[: trace.joined], dashes, color=trace.colour, linewidth=1.3)


def _second_axis(ax: Axes, label: str) -> Axes:
    """A scale on the right, for what is drawn behind the chart."""
    behind: Axes = ax.twinx()  # type: ignore[assignment,unused-ignore]
    ax.set_zorder(behind.get_zorder() + 1)
    ax.patch.set_visible(False)
    behind.spines[:].set_visible(False)
    behind.grid(visible=False)
    behind.tick_params(labelsize=_FONT_SIZE, colors=GREY, length=0)
    behind.set_ylabel(label, fontsize=_FONT_SIZE, color=GREY)
    return behind


def _volume_bars(ax: Axes, bars: VolumeBars) -> None:
    from matplotlib.collections import PolyCollection

    behind = _second_axis(ax, bars.name)
    scale = scales.volume_scale(bars.height)
    corners = [
        [(left, 0), (left, height), (right, height), (right, 0)]
        for left, right, height in zip(bars.left, bars.right, bars.height, strict=True)
    ]
    behind.add_collection(PolyCollection(corners, facecolors=PALE, linewidths=0), autolim=False)
    behind.set_yticks(scale.ticks)
    behind.set_ylim(scale.low, scale.high)
    behind.set_ylabel(bars.name, loc="bottom")
    behind.yaxis.set_major_formatter(scales.short_number)


def _shares(ax: Axes, shares: Trace) -> None:
    behind = _second_axis(ax, shares.name)
    _trace(behind, shares, "")
    behind.set_ylim(-0.02, 1.02)
    behind.yaxis.set_major_formatter(scales.short_share)
    # An empty line puts it in the key of the Axes in front.
    ax.plot([], [], "--", color=shares.colour, label=f"{shares.name} (right)")


def _heat_map(ax: Axes, picture: HeatMap) -> None:
    depth, key = scales.shading(picture)
    image = ax.imshow(depth, origin="lower", aspect="auto", interpolation="nearest", **_shades())
    _level_ticks(ax, dict(enumerate(picture.across.labels)))
    row_height = ax.bbox.height * 72 / ax.figure.dpi / len(depth)
    ax.set_yticks(range(len(depth)), _plain(picture.up.labels), fontsize=min(_FONT_SIZE, row_height))
    _shade_key(ax, image, key, picture.quantity)


def _area_map(ax: Axes, picture: AreaMap) -> None:
    depth, key = scales.shading(picture)
    size = float(np.clip(25_000 / len(depth), 1, 80))
    many = len(depth) > MANY_POINTS
    points = ax.scatter(picture.longitude, picture.latitude, size, depth, linewidths=0, rasterized=many, **_shades())
    ax.set_aspect(1 / picture.squeeze)
    ax.set_facecolor(PALE)
    _shade_key(ax, points, key, picture.quantity)


def _shades() -> dict[str, Any]:
    from matplotlib.colors import LinearSegmentedColormap

    return {"cmap": LinearSegmentedColormap.from_list("shades", SHADES), "vmin": -1, "vmax": 1}


def _shade_key(ax: Axes, shaded: Any, labels: Sequence[str], quantity: str) -> None:
    bar = ax.figure.colorbar(shaded, ax=ax)
    bar.set_ticks([-1, 0, 1], labels=labels, fontsize=_FONT_SIZE)
    bar.set_label(quantity, fontsize=_FONT_SIZE)


def _plain(texts: Sequence[object], longest: int = scales.LONGEST_LABEL) -> list[str]:
    """Users' text as Matplotlib must be given it: shortened, never mathtext, and in glyphs that the font has."""
    from matplotlib import rcParams

    shown = [scales.shortened(text, longest) for text in texts]
    lacking = _lacking_glyphs("".join(shown))
    if lacking:
        warn(
            "The chart's font lacks some characters of the labels, which are shown as code points.",
            'Add a font that has them to matplotlib.rcParams["font.family"].',
            kind="font lacks characters",
        )
        code_points = {ord(character): f"<{ord(character):04X}>" for character in lacking}
        shown = [scales.shortened(text.translate(code_points), longest) for text in shown]
    return [text.replace("$", r"\$") for text in shown] if rcParams["text.parse_math"] else shown


def _lacking_glyphs(text: str) -> set[str]:
    from matplotlib import font_manager, rcParams

    lacking = {character for character in text if not character.isascii()}
    for family in rcParams["font.family"]:
        if not lacking:
            break
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        lacking = {character for character in lacking if not font.get_char_index(ord(character))}
    return lacking


def _name(ax: Axes, title: str, x_name: str, y_name: str) -> None:
    """Name the chart, its axes and its traces."""
    title, x_name, y_name = _plain([title, x_name, y_name], 90)
    key_rows = _key(ax)
    # A given height spares Matplotlib the search for one, which measures every label.
    ax.set_title(title, loc="left", y=1, fontsize=_FONT_SIZE + 2, fontweight="bold", pad=7 + 14 * key_rows)
    ax.set_xlabel(x_name, fontsize=_FONT_SIZE)
    ax.set_ylabel(y_name, fontsize=_FONT_SIZE)


def _key(ax: Axes) -> int:
    """Put the key above the chart, where it hides nothing. Returns the number of its rows."""
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) < 2:
        return 0
    widths = [_FONT_SIZE * (0.55 * len(label) + 3) for label in labels]
    room = _width_in_points(ax)
    per_row = len(labels) if sum(widths) <= room else max(int(room // max(widths)), 1)
    key = ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=per_row,
        frameon=False,
        fontsize=_FONT_SIZE,
        borderaxespad=0.1,
        borderpad=0.1,
        columnspacing=1.2,
        handlelength=1.5,
        handletextpad=0.5,
    )
    for line in key.get_lines():
        line.set_markersize(max(line.get_markersize(), 4.5))
    return math.ceil(len(labels) / per_row)


def _width_in_points(ax: Axes) -> float:
    return float(ax.bbox.width * 72 / ax.figure.dpi)


def _level_ticks(ax: Axes, ticks: Mapping[float, str]) -> None:
    """Labels along x, which are turned if they would otherwise touch."""
    shown = _plain(list(ticks.values()))
    room = _width_in_points(ax) / max(len(shown), 1)
    longest = (max(map(len, shown), default=0) + 1) * 0.57 * _FONT_SIZE
    style: dict[str, Any] = {"fontsize": min(_FONT_SIZE, max(room * 0.9, 5))}
    if longest > room > 1.7 * _FONT_SIZE:
        style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    elif longest > room:
        style["rotation"] = 90
    ax.set_xticks(list(ticks), shown, **style)
