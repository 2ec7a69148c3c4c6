"""A chart drawn on Matplotlib's Axes, with users' text as it is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from glmcred.errors import ModelError, warn
from glmcred.review.charts import scales
from glmcred.review.charts.shapes import GREY, MANY_POINTS, PALE, SHADES, AreaMap, Bars, Chart, HeatMap, Picture, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (8.0, 4.0)
_FONT_SIZE = 9


def draw(picture: Picture, ax: Axes | None) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_SIZE, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise ModelError(f"ax= takes one of Matplotlib's Axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=_FONT_SIZE)
    if isinstance(picture, Chart):
        _chart(ax, picture)
        names = picture.x_name, picture.y_name
    else:
        names = _shaded(ax, picture)
    return _finish(ax, picture.title, *names)


def _chart(ax: Axes, chart: Chart) -> None:
    ax.grid(axis="y", color="#ececec")
    ax.set_axisbelow(True)
    earlier = ax.get_ylim() if ax.lines else None
    for series, name in zip(chart.series, _plain([series.name for series in chart.series], 50), strict=True):
        # Matplotlib leaves a label with a leading underscore out of the key.
        _series(ax, series.as_drawn(), " " * name.startswith("_") + name)
    if chart.columns:
        heights, colours, labels = zip(*chart.columns, strict=True)
        ax.bar_label(ax.bar(range(len(heights)), heights, color=colours), labels, fontsize=_FONT_SIZE - 1, padding=2)
    if np.isfinite(chart.neutral):
        ax.axhline(chart.neutral, color=GREY, linewidth=0.8, zorder=1)
    if chart.bars:
        _bars(ax, chart.bars)
    if shares := chart.shares:
        behind = _second_axis(ax, shares.name)
        _series(behind, shares, "")
        behind.set_ylim(-0.02, 1.02)
        behind.yaxis.set_major_formatter(scales.short_share)
        ax.plot([], [], "--", color=shares.colour, label=f"{shares.name} (right)")

    x, y = scales.x_scale(chart), scales.y_scale(chart)
    if earlier and earlier != (y.low, y.high):
        low, high = min(earlier[0], y.low), max(earlier[1], y.high)
        y = scales.Scale(low, high, scales.round_ticks(low, high))
    ax.set_xscale("log" if chart.log else "linear")
    ax.minorticks_off()
    for axis, scale in ((ax.xaxis, x), (ax.yaxis, y)):
        axis.set_ticks(scale.ticks)
        axis.set_major_formatter(scales.short_share if chart.percent else scales.short_number)
    if chart.ticks:
        _level_ticks(ax, chart.ticks)
    ax.set(xlim=(x.low, x.high), ylim=(y.low, y.high))


def _series(ax: Axes, series: Series, label: str) -> None:
    x, y, colour, dashes = series.x, series.y, series.colour, "--" if series.dashed else "-"
    if not series.marker:
        if series.ends:
            ax.fill_between(x, series.ends[0], series.ends[1], color=colour, alpha=0.16, linewidth=0)
        ax.plot(x, y, dashes, color=colour, linewidth=1.2 if series.dashed else 1.7, label=label)
        return
    if series.ends:
        ax.vlines(x, series.ends[0], series.ends[1], color=colour, linewidth=1.2, alpha=0.65)
    many = len(x) > MANY_POINTS
    dots: dict[str, Any] = {"markersize": series.size, "markeredgewidth": 2 * (series.marker == "_")}
    ax.plot(x, y, series.marker, color=colour, alpha=0.5 if many or series.faint else 1, label=label, **dots)
    ax.lines[-1].set_rasterized(many)
    if series.joined:
        ax.plot(x[: series.joined], y[: series.joined], dashes, color=colour, linewidth=1.3)


def _shaded(ax: Axes, picture: HeatMap | AreaMap) -> tuple[str, str]:
    from matplotlib.colors import LinearSegmentedColormap

    depth, key = scales.shading(picture)
    shades: dict[str, Any] = {"cmap": LinearSegmentedColormap.from_list("shades", SHADES), "vmin": -1, "vmax": 1}
    drawn: Any
    if isinstance(picture, HeatMap):
        drawn = ax.imshow(depth, origin="lower", aspect="auto", interpolation="nearest", **shades)
        _level_ticks(ax, dict(enumerate(picture.across.labels)))
        size = min(_FONT_SIZE, ax.bbox.height * 72 / ax.figure.dpi / len(depth))
        ax.set_yticks(range(len(depth)), _plain(picture.up.labels), fontsize=size)
        names = picture.across.name, picture.up.name
    else:
        size, many = float(np.clip(25_000 / len(depth), 1, 80)), len(depth) > MANY_POINTS
        drawn = ax.scatter(picture.longitude, picture.latitude, size, depth, linewidths=0, rasterized=many, **shades)
        ax.set_aspect(1 / picture.squeeze)
        ax.set_facecolor(PALE)
        names = "Longitude", "Latitude"
    bar = ax.figure.colorbar(drawn, ax=ax)
    bar.set_ticks([-1, 0, 1], labels=key, fontsize=_FONT_SIZE)
    bar.set_label(picture.quantity, fontsize=_FONT_SIZE)
    return names


def _plain(texts: Sequence[object], *longest: int) -> list[str]:
    """Users' text as Matplotlib must be given it: shortened, never mathtext, and in glyphs that the font has."""
    from matplotlib import rcParams

    shown = [scales.shortened(text, *longest) for text in texts]
    if lacking := _lacking_glyphs("".join(shown)):
        warn(
            "The chart's font lacks some characters of the labels, which are shown as code points. Add a font that "
            'has them to matplotlib.rcParams["font.family"].'
        )
        points = {ord(character): f"<{ord(character):04X}>" for character in lacking}
        shown = [scales.shortened(text.translate(points), *longest) for text in shown]
    return [text.replace("$", r"\$") for text in shown] if rcParams["text.parse_math"] else shown


def _lacking_glyphs(text: str) -> set[str]:
    from matplotlib import font_manager, rcParams

    lacking = {character for character in text if not character.isascii()}
    for family in rcParams["font.family"] if lacking else ():
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        lacking = {character for character in lacking if not font.get_char_index(ord(character))}
    return lacking


def _finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Name the chart and its axes, and put the key in a row above it, where it hides nothing."""
    title, x, y = _plain([title, x, y], 90)
    handles, labels = ax.get_legend_handles_labels()
    widths = [_FONT_SIZE * (0.55 * len(label) + 3) for label in labels]
    per_row = max(len(labels) if sum(widths) <= _width(ax) else int(_width(ax) // max(widths)), 1)
    rows = -(-len(labels) // per_row) if len(labels) > 1 else 0
    if rows:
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
    # A given height spares Matplotlib the search for one, which measures every label.
    ax.set_title(title, loc="left", y=1, fontsize=_FONT_SIZE + 2, fontweight="bold", pad=7 + 14 * rows)
    ax.set_xlabel(x, fontsize=_FONT_SIZE)
    ax.set_ylabel(y, fontsize=_FONT_SIZE)
    return ax


def _width(ax: Axes) -> float:
    """In points."""
    return float(ax.bbox.width * 72 / ax.figure.dpi)


def _level_ticks(ax: Axes, ticks: Mapping[float, str]) -> None:
    """Labels are turned if they would otherwise touch."""
    shown = _plain(list(ticks.values()))
    room = _width(ax) / max(len(shown), 1)
    style: dict[str, Any] = {"fontsize": min(_FONT_SIZE, max(room * 0.9, 5))}
    if (max(map(len, shown), default=0) + 1) * 0.57 * _FONT_SIZE > room:
        slanted = room > 1.7 * _FONT_SIZE
        style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {"rotation": 90}
    ax.set_xticks(list(ticks), shown, **style)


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


def _bars(ax: Axes, bars: Bars) -> None:
    from matplotlib.collections import PolyCollection

    behind, scale = _second_axis(ax, bars.name), scales.bar_scale(bars.height)
    corners = [[(a, 0), (a, height), (b, height), (b, 0)] for a, b, height in zip(*bars[:3], strict=True)]
    behind.add_collection(PolyCollection(corners, facecolors=PALE, linewidths=0), autolim=False)
    behind.set_yticks(scale.ticks)
    behind.set_ylim(scale.low, scale.high)
    behind.set_ylabel(bars.name, loc="bottom")
    behind.yaxis.set_major_formatter(scales.short_number)
