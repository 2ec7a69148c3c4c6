"""A table's relativities, with their intervals, over its exposure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.axes import Intervals
from glmcred.data.columns import as_frame, numbers, volumes
from glmcred.errors import ModelError, require_choice
from glmcred.glm.fit import Fit
from glmcred.glm.links import LOG
from glmcred.review.plots import canvas
from glmcred.review.rates import named_tables
from glmcred.tariff.tables import CredibilityTable, GridTable, LinearTable, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 6


@dataclass(frozen=True)
class Line:
    """The relativities of a table or of one of its parts; `ends` are the lower and upper ends, if known."""

    name: str
    values: Floats
    ends: tuple[Floats, ...] = ()
    colour: str = canvas.BLUE

    def at(self, rows: Ints | slice) -> Line:
        return Line(self.name, self.values[rows], tuple(end[rows] for end in self.ends), self.colour)


def plot_relativities(
    model: Any, term: str, *, data: Any = None, exposure: str | None = None, ax: Axes | None = None
) -> Axes:
    """The relativities of one term of a Fit, or one table of a Tariff, with 95% intervals over exposure bars.

    A linear term has no levels, so `data` and its `exposure` column give the range and the bars.
    """
    tables = named_tables(model)
    if not tables:
        raise ModelError("There are no relativities to draw. Give a Fit with terms, or a Tariff with tables.")
    require_choice("term", term, tables)
    return draw_table(tables[term], term, data, exposure, ax, quantity_of(model))


def quantity_of(model: object) -> str:
    """What a model's tables hold. Under a link such as the identity they add, and their neutral value is 0."""
    if not isinstance(model, Fit) or model.model._link is LOG:
        return "Relativity"
    return f"Relativity of the {model.model._link.multiplies}" if model.model._link.multiplies else "Effect"


def draw_table(
    table: Table, name: str, data: Any, exposure: str | None, ax: Axes | None, quantity: str = "Relativity"
) -> Axes:
    ax = canvas.axes(ax)
    lines, (volume, unit) = lines_of(table), volume_of(table)
    if isinstance(table, LinearTable):
        note = _linear(ax, table, lines, None if data is None else as_frame(data), exposure, quantity == "Effect")
    elif isinstance(table, CredibilityTable):
        rows = canvas.largest(volume)
        note = _levels(ax, table, lines, volume, unit, rows[np.argsort(table.relativity[rows], kind="stable")])
    elif len(table.axes) == 2:
        note = _two_way(ax, table, lines[0], volume, unit)
    elif isinstance(table.axes[0], Intervals) and table.axes[0].size > canvas.MOST_TICKS:
        note = _curve(ax, table.axes[0], lines, volume, unit)
    else:
        note = _levels(ax, table, lines, volume, unit, canvas.largest(volume))
    neutral = float(quantity != "Effect")
    canvas.value_scale(ax, neutral)
    ax.axhline(neutral, color=canvas.GREY, linewidth=0.8, zorder=1)
    return canvas.finish(ax, name, note, quantity)


def lines_of(table: Table) -> list[Line]:
    """The table's own line first. A single part that says the same lends it its intervals."""
    parts = [
        Line(
            part.name.capitalize(),
            part.columns["relativity"],
            tuple(part.columns[end] for end in ("lower", "upper") if end in part.columns),
            canvas.COLOURS[number % len(canvas.COLOURS)],
        )
        for number, part in enumerate(table.parts)
        if "relativity" in part.columns
    ]
    # A linear term's part is the coefficient itself where effects add.
    same: list[Any] = [table.relativity, *([table.coefficient] if isinstance(table, LinearTable) else [])]
    if len(parts) == 1 and any(np.allclose(parts[0].values, each, rtol=1e-9, atol=0) for each in same):
        return parts
    return [Line("Tariff", table.relativity, colour=canvas.INK), *parts]


def volume_of(table: Table) -> tuple[Floats, str]:
    """Each row's exposure, and what to call it. Severity's is the number of claims."""
    for part in sorted(table.parts, key=lambda part: part.name == "severity"):
        if "exposure" in part.columns:
            return part.columns["exposure"], "Claims" if part.name == "severity" else "Exposure"
    return np.full(len(table.relativity), np.nan), "Exposure"


def _side_by_side(ax: Axes, lines: list[Line], joined: int) -> None:
    """Each line's points, a little apart from the next line's. The first `joined` points are in order."""
    step = min(0.16, 0.6 / len(lines))
    for number, (line, name) in enumerate(zip(lines, canvas.plain(ax, [line.name for line in lines], 40), strict=True)):
        x = np.arange(len(line.values)) + (number - (len(lines) - 1) / 2) * step
        marker = "osD^vP"[number % 6]
        canvas.points_with_intervals(ax, x, line.values, line.ends, colour=line.colour, label=name, marker=marker)
        ax.plot(x[:joined], line.values[:joined], color=line.colour, linewidth=1.3)


def _bands_in(axis: object) -> int:
    return len(axis.edges) + 1 if isinstance(axis, Intervals) else 0


def _levels(ax: Axes, table: Table, lines: list[Line], volume: Floats, unit: str, rows: Ints) -> str:
    lines, labels = [line.at(rows) for line in lines], table.labels
    _side_by_side(ax, lines, _bands_in(table.axes[0]) if isinstance(table, GridTable) else 0)
    canvas.level_bars(ax, volume[rows], unit)
    canvas.level_ticks(ax, [labels[row] for row in rows])
    which = "largest" if np.nan_to_num(volume).any() else "first"
    return f"The {len(rows)} {which} of {len(labels):,} levels" if len(rows) < len(labels) else ""


def _ribbons(ax: Axes, x: Floats, lines: list[Line]) -> None:
    for line, name in zip(lines, canvas.plain(ax, [line.name for line in lines], 40), strict=True):
        if line.ends:
            ax.fill_between(x, line.ends[0], line.ends[1], color=line.colour, alpha=0.16, linewidth=0)
        ax.plot(x, line.values, color=line.colour, linewidth=1.7, label=name)


def _curve(ax: Axes, axis: Intervals, lines: list[Line], volume: Floats, unit: str) -> str:
    """Too many bands for a label each: steps on the column's own scale, logarithmic if it is very skewed."""
    bands, edges = _bands_in(axis), np.array(axis.edges)
    log = bool(edges[0] > 0 and edges[-1] > 8 * np.median(edges))
    place = np.log(edges) if log else edges
    width = np.median(np.diff(place))
    place = np.array([place[0] - width, *place, place[-1] + width])
    # Bands of equal exposure would give bars of equal height, so the bars have a grid of their own.
    grid = place if np.allclose(np.diff(place), place[1] - place[0]) else np.linspace(place[0], place[-1], 41)
    held = np.diff(np.interp(grid, place, np.append(0, np.nancumsum(volume[:bands]))))
    x, grid = (np.exp(each) if log else each for each in (place, grid))
    _ribbons(ax, np.repeat(x, 2)[1:-1], [line.at(np.repeat(np.arange(bands), 2)) for line in lines])
    canvas.exposure_bars(ax, grid[:-1], grid[1:], held, unit)
    canvas.number_scale(ax, log)
    notes = [f"{bands:,} bands", *["logarithmic scale"] * log]
    return "; ".join(notes + [f"{lines[0].values[-1]:.3f} for missing values"] * (axis.missing and len(lines) == 1))


def _two_way(ax: Axes, table: GridTable, whole: Line, volume: Floats, unit: str) -> str:
    """The longer axis runs across, and each of the other's largest levels is a line."""
    cells, (across, other) = np.arange(len(table.relativity)).reshape(table.shape), table.axes
    if other.size > across.size:
        cells, across, other = cells.T, other, across
    held = np.nan_to_num(volume)[cells]
    drawn = canvas.largest(held.sum(axis=0), _MOST_LINES)
    lines = []
    for level, colour in zip(drawn, canvas.COLOURS, strict=False):
        own = whole.at(cells[:, level])
        lines.append(Line(f"{other.column} {other.labels[level]}", own.values, own.ends, colour))
    notes = [f"lines for the {len(drawn)} largest of {other.size} levels"] * (len(drawn) < other.size)
    if isinstance(across, Intervals) and across.size > canvas.MOST_TICKS:
        notes.insert(0, _curve(ax, across, lines, held.sum(axis=1), unit))
    else:
        rows = canvas.largest(held.sum(axis=1))
        lines = [line.at(rows) for line in lines]
        _side_by_side(ax, lines, _bands_in(across))
        canvas.level_bars(ax, held.sum(axis=1)[rows], unit)
        canvas.level_ticks(ax, [across.labels[row] for row in rows])
        notes += [f"the {len(rows)} largest of {across.size} levels across"] * (len(rows) < across.size)
    return "; ".join([across.column, *notes])


def linear_range(table: LinearTable, frame: pd.DataFrame | None) -> tuple[float, float]:
    """The middle 99% of the data's values; without data, from half the base to twice it."""
    if frame is not None and table.column in frame and len(frame):
        low, high = np.nanquantile(numbers(frame, table.column, allow_missing=True), [0.005, 0.995])
        if low < high and (low > 0 or not table.log):
            return float(low), float(high)
    low, high = sorted((table.base / 2, table.base * 2)) if table.base else (0.0, 1.0)
    if not table.log and table.coefficient:
        # A year of 2020 as the base must not be drawn from 1010 to 4040.
        reach = np.log(3) / abs(table.coefficient)
        low, high = max(low, table.base - reach), min(high, table.base + reach)
    return low, high


def linear_at(table: LinearTable, line: Line, x: Floats, adds: bool = False) -> Line:
    """The line at each x, from its value for one unit."""
    distance = np.log(x / table.base) if table.log else x - table.base
    values, *ends = (unit * distance if adds else unit**distance for unit in (line.values, *line.ends))
    return Line(line.name, values, tuple(np.sort(ends, axis=0)) if ends else (), line.colour)


def _linear(
    ax: Axes, table: LinearTable, lines: list[Line], frame: pd.DataFrame | None, exposure: str | None, adds: bool
) -> str:
    spaced = np.geomspace if table.log else np.linspace
    low, high = linear_range(table, frame)
    x = np.union1d(spaced(low, high, 100), np.clip(table.base, low, high))
    _ribbons(ax, x, [linear_at(table, line, x, adds) for line in lines])
    if frame is not None and table.column in frame:
        values, edges = numbers(frame, table.column, allow_missing=True), spaced(low, high, 31)
        if not table.log and high - low >= 1 and (values == np.round(values)).all():
            # Bars of unequal numbers of whole values would look like a comb.
            step = np.ceil((high - low) / 40)
            edges = np.arange(np.floor(low) - 0.5, high + step, step)
        volume = np.histogram(values, edges, weights=volumes(frame, exposure))[0]
        canvas.exposure_bars(ax, edges[:-1], edges[1:], volume, "Exposure" if exposure else "Rows")
    canvas.number_scale(ax, table.log)
    base = canvas.short_number(float(f"{table.base:.6g}"))
    return f"The base is {base}; logarithmic scale" if table.log else f"The base is {base}"
