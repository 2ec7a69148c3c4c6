"""Scales for people: their ranges, round ticks, short labels and shades."""

import math
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats
from glmcred.review.charts.description import AreaMap, Chart, HeatMap

BAR_SHARE = 0.24
"""The share of a chart's height that its volume bars take."""
EFFECT = "Effect"
"""What tables hold where they add, so that their neutral value is 0."""
LONGEST_LABEL = 26
_LEAST_SPREAD = 0.05
"""A scale of relativities reaches at least this far from 1, so that differences of a thousandth do not look large."""


class Scale(NamedTuple):
    low: float
    high: float
    ticks: list[float]


def round_ticks(low: float, high: float, most: int = 6) -> list[float]:
    """Multiples of a round step, which cuts the range into at most `most` parts."""
    if not high > low:
        return [low]
    least_step = (high - low) / most
    unit = 10.0 ** math.floor(math.log10(least_step))
    step = next(unit * size for size in (1, 2, 2.5, 5, 10) if unit * size >= least_step * (1 - 1e-9))
    first = math.ceil(low / step - 1e-9)
    last = math.floor(high / step + 1e-9)
    return [count * step for count in range(first, last + 1)]


def log_ticks(low: float, high: float) -> list[float]:
    if high < 5 * low:
        return round_ticks(low, high)
    digits = (1,) if high > 1000 * low else (1, 2, 5)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = [digit * 10.0**power for power in powers for digit in digits]
    return [tick for tick in ticks if low <= tick <= high]


def x_scale(chart: Chart) -> Scale:
    low, high = chart.span or _x_range(chart)
    if chart.ticks:
        return Scale(low, high, list(chart.ticks))
    return Scale(low, high, log_ticks(low, high) if chart.log else round_ticks(low, high, 8))


def _x_range(chart: Chart) -> tuple[float, float]:
    """The range of the traces, and a little more."""
    x = np.concatenate([trace.x for trace in chart.traces])
    low = float(x.min())
    high = float(x.max())
    if chart.log:
        factor = (high / low) ** 0.02 if high > low else 2.0
        return low / factor, high * factor
    margin = 0.02 * (high - low) or 0.1 * abs(high) or 1.0
    return low - margin, high + margin


def y_scale(chart: Chart) -> Scale:
    """Room for every value drawn, above any bars. A thin level's interval runs off the chart rather than flatten it."""
    if chart.percent:
        top = 1.12 * max(bar.height for bar in chart.bars) if chart.bars else 1.0
        return Scale(0.0, top, round_ticks(0, top))
    needed = _finite([np.array([chart.neutral]), *(trace.y for trace in chart.traces if not trace.faint)])
    if not len(needed):
        return Scale(0.0, 1.0, [])
    wanted = _finite([needed, *(values for trace in chart.traces for values in (trace.y, *trace.interval))])
    slack = max(np.ptp(needed) * 0.6, np.abs(needed).max() * 0.3)
    low = max(wanted.min(), needed.min() - slack)
    high = min(wanted.max(), needed.max() + slack)
    if chart.neutral == 1:
        low = min(low, 1 - _LEAST_SPREAD)
        high = max(high, 1 + _LEAST_SPREAD)
    margin = 0.05 * (high - low)
    if high - low <= 1e-6 * abs(high):
        margin = 0.1 * abs(high) or 1.0
    low -= margin
    high += margin
    ticks = round_ticks(low if wanted.min() < 0 else max(low, 0), high)
    if np.isfinite(chart.neutral):
        clear_of_neutral = [tick for tick in ticks if abs(tick - chart.neutral) > 0.08 * (high - low)]
        ticks = sorted([chart.neutral, *clear_of_neutral])
    if chart.volume is not None:
        low -= (high - low) * BAR_SHARE / (1 - BAR_SHARE)
    return Scale(low, high, ticks)


def _finite(arrays: list[Floats]) -> Floats:
    values = np.concatenate(arrays)
    return np.asarray(values[np.isfinite(values)])


def volume_scale(height: Floats) -> Scale:
    return Scale(0.0, height.max() / BAR_SHARE, round_ticks(0, 1.15 * height.max(), 3))


class Shading(NamedTuple):
    """Each value's place between -1 and 1, and the values that the key names at -1, 0 and 1."""

    depth: Floats
    key: list[str]


def shading(picture: HeatMap | AreaMap) -> Shading:
    """Shades about the neutral value, or on a map about the mean. A few thin extremes do not make the rest pale."""
    adds = picture.quantity == EFFECT
    with np.errstate(divide="ignore"):
        effects = picture.values if adds else np.log(picture.values)
    known = np.isfinite(effects)
    weight = np.nan_to_num(picture.volume)[known]
    weight = weight + (weight.mean() or 1.0) / 10
    centre = float(np.average(effects[known], weights=weight)) if isinstance(picture, AreaMap) else 0.0
    distance = abs(effects[known] - centre)
    limit = max(float(np.quantile(distance, 0.99, weights=weight, method="inverted_cdf")), 0.01)
    marked = centre + limit * np.array([-1.0, 0.0, 1.0])
    key = [short_number(float(f"{value:.3g}")) for value in (marked if adds else np.exp(marked))]
    return Shading(np.clip((effects - centre) / limit, -1, 1), key)


def short_number(value: float, _position: object = None) -> str:
    """A number for a tick: 0.05, 12,500, 2.5m. Matplotlib also passes the tick's position."""
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{suffix}"
    return f"{value:z,.10f}".rstrip("0").rstrip(".")


def short_share(value: float, _position: object = None) -> str:
    return f"{short_number(100 * value)}%"


def shortened(text: object, longest: int = LONGEST_LABEL) -> str:
    """The text on one line, with its middle left out if it is long."""
    shown = "".join(character if character.isprintable() else " " for character in str(text))
    if len(shown) <= longest:
        return shown
    half = longest // 2
    return f"{shown[: half - 1]}\N{HORIZONTAL ELLIPSIS}{shown[-half:]}"
