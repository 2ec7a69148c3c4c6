"""What the charts share: colours, axes for people, exposure bars, and users' text drawn as it is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.errors import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's colours, which people with a colour vision deficiency can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f")
BLUE, ORANGE = COLOURS[:2]
INK, GREY, PALE = "#222222", "#7f7f7f", "#d9dde2"
SIZE = (8.0, 4.0)
FONT_SIZE = 9
MOST_TICKS = 30
FOR_BROWSER = "text drawn by the browser"
"""The gid of a figure whose glyphs do not come from Matplotlib's fonts."""

_LONGEST_LABEL = 26
_BAR_SHARE = 0.24


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=FONT_SIZE)
    ax.grid(axis="y", color="#ececec")
    ax.set_axisbelow(True)
    return ax


def plain(ax: Axes, texts: Sequence[object], longest: int = _LONGEST_LABEL) -> list[str]:
    """Users' text as Matplotlib must be given it: shortened, never mathtext, and in glyphs that the font has."""
    from matplotlib import rcParams

    shown = ["".join(c if c.isprintable() else " " for c in str(text)) for text in texts]
    if ax.figure.get_gid() != FOR_BROWSER and (lacking := _lacking_glyphs("".join(shown))):
        warn(
            "The chart's font lacks some characters of the labels, which are shown as code points. Add a font that "
            'has them to matplotlib.rcParams["font.family"].'
        )
        shown = [text.translate({ord(c): f"<{ord(c):04X}>" for c in lacking}) for text in shown]
    half = longest // 2
    shown = [
        text if len(text) <= longest else f"{text[: half - 1]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}" for text in shown
    ]
    return [text.replace("$", r"\$") for text in shown] if rcParams["text.parse_math"] else shown


def _lacking_glyphs(text: str) -> set[str]:
    from matplotlib import font_manager, rcParams

    lacking = {character for character in text if not character.isascii()}
    for family in rcParams["font.family"] if lacking else ():
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        lacking = {character for character in lacking if not font.get_char_index(ord(character))}
    return lacking


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Name the chart and its axes, and put the key in a row above it, where it hides nothing."""
    title, x, y = plain(ax, [title, x, y], longest=90)
    handles, labels = ax.get_legend_handles_labels()
    widths = [FONT_SIZE * (0.55 * len(label) + 3) for label in labels]
    per_row = max(len(labels) if sum(widths) <= _width(ax) else int(_width(ax) // max(widths)), 1)
    rows = -(-len(labels) // per_row) if len(labels) > 1 else 0
    if rows:
        ax.legend(
            handles,
            labels,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=per_row,
            frameon=False,
            fontsize=FONT_SIZE,
            borderaxespad=0.1,
            borderpad=0.1,
            columnspacing=1.2,
            handlelength=1.5,
            handletextpad=0.5,
        )
    # A given height spares Matplotlib the search for one, which measures every label.
    ax.set_title(title, loc="left", y=1, fontsize=FONT_SIZE + 2, fontweight="bold", pad=7 + 14 * rows)
    ax.set_xlabel(x, fontsize=FONT_SIZE)
    ax.set_ylabel(y, fontsize=FONT_SIZE)
    return ax


def _width(ax: Axes) -> float:
    """In points."""
    return float(ax.bbox.width * 72 / ax.figure.dpi)


def level_ticks(ax: Axes, labels: Sequence[object]) -> None:
    """A label for each position from 0, turned if they would otherwise touch."""
    shown = plain(ax, labels)
    room = _width(ax) / max(len(shown), 1)
    style: dict[str, Any] = {"fontsize": min(FONT_SIZE, max(room * 0.9, 5))}
    if (max(map(len, shown), default=0) + 1) * 0.57 * FONT_SIZE > room:
        slanted = room > 1.7 * FONT_SIZE
        style |= {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {"rotation": 90}
    ax.set_xticks(range(len(shown)), shown, **style)
    ax.set_xlim(-0.6, len(shown) - 0.4)


def largest(volume: Floats, count: int = MOST_TICKS) -> Ints:
    """The positions of the largest volumes, in their own order."""
    return np.sort(np.argsort(-np.nan_to_num(volume), kind="stable")[:count])


def short_number(value: float, _: object = None) -> str:
    """For a tick: 0.05, 12,500, 2.5m."""
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{suffix}"
    return f"{value:z,.10f}".rstrip("0").rstrip(".")


def number_ticks(axis: Axis) -> None:
    axis.set_major_formatter(short_number)


def percent_ticks(axis: Axis) -> None:
    axis.set_major_formatter(lambda value, _: f"{short_number(100 * value)}%")


def number_scale(ax: Axes, log: bool) -> None:
    """The horizontal axis, in plain numbers even if it is logarithmic."""
    from matplotlib.ticker import LogLocator, NullLocator

    if log:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 10 * low else range(1, 10)
        ax.xaxis.set_major_locator(LogLocator(subs=steps))
        ax.xaxis.set_minor_locator(NullLocator())
    number_ticks(ax.xaxis)


def second_axis(ax: Axes, label: str) -> Axes:
    """A scale on the right, for what is drawn behind the chart."""
    behind: Axes = ax.twinx()  # type: ignore[assignment,unused-ignore]
    ax.set_zorder(behind.get_zorder() + 1)
    ax.patch.set_visible(False)
    behind.spines[:].set_visible(False)
    behind.grid(visible=False)
    behind.tick_params(labelsize=FONT_SIZE, colors=GREY, length=0)
    behind.set_ylabel(label, fontsize=FONT_SIZE, color=GREY)
    return behind


def exposure_bars(ax: Axes, left: Floats, right: Floats, volume: Floats, label: str = "Exposure") -> None:
    """Bars along the foot of the chart, on a scale of their own."""
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    heights = np.nan_to_num(volume)
    if not heights.any():
        return
    behind = second_axis(ax, label)
    corners = [[(a, 0), (a, height), (b, height), (b, 0)] for a, b, height in zip(left, right, heights, strict=True)]
    behind.add_collection(PolyCollection(corners, facecolors=PALE, linewidths=0), autolim=False)
    behind.set_ylim(0, heights.max() / _BAR_SHARE)
    behind.set_yticks([tick for tick in MaxNLocator(3).tick_values(0, heights.max()) if tick <= 1.15 * heights.max()])
    behind.set_ylabel(label, loc="bottom")
    number_ticks(behind.yaxis)


def level_bars(ax: Axes, volume: Floats, label: str = "Exposure") -> None:
    positions = np.arange(len(volume), dtype=np.float64)
    exposure_bars(ax, positions - 0.4, positions + 0.4, volume, label)


def value_scale(ax: Axes, neutral: float = np.nan) -> None:
    """Room for every value drawn, above any bars. A thin level's interval runs off the chart rather than flatten it."""
    from matplotlib.ticker import MaxNLocator

    points = np.concatenate([[neutral], *(np.asarray(line.get_ydata(), dtype=np.float64) for line in ax.lines)])
    points = points[np.isfinite(points)]
    reach = np.append(points, ax.dataLim.intervaly)
    bars = len(ax.get_shared_x_axes().get_siblings(ax)) > 1
    if not len(points):
        return
    slack = max(np.ptp(points) * 0.6, np.abs(points).max() * 0.3)
    low, high = max(reach.min(), points.min() - slack), min(reach.max(), points.max() + slack)
    margin = 0.05 * (high - low) or 0.1 * abs(high) or 1.0
    low, high = low - margin, high + margin
    ax.set_ylim(low - (high - low) * _BAR_SHARE / (1 - _BAR_SHARE) * bars, high)
    ticks = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    floor = low if reach.min() < 0 else max(low, 0)
    if np.isfinite(neutral):
        ticks = [neutral, *(tick for tick in ticks if abs(tick - neutral) > 0.08 * (high - low))]
    ax.set_yticks(sorted(tick for tick in ticks if floor <= tick <= high))
    number_ticks(ax.yaxis)


def points_with_intervals(
    ax: Axes, x: Floats, values: Floats, ends: Sequence[Floats], *, colour: str, label: str = "", marker: str = "o"
) -> None:
    if ends:
        ax.vlines(x, ends[0], ends[1], color=colour, linewidth=1.2, alpha=0.65)
    ax.plot(x, values, color=colour, marker=marker, markersize=4.5, linestyle="", label=label)
