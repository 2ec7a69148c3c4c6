"""A table's relativities, with their intervals, over its raw experience and its exposure."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide
from glmcred.data.axes import Axis, Intervals, Levels
from glmcred.data.columns import numbers, volumes
from glmcred.review.charts.corrections import corrects, model_of
from glmcred.review.charts.lines import Line, Rows, edges_of, lines_chart
from glmcred.review.charts.scales import EFFECT, short_number
from glmcred.review.charts.shapes import (
    COLOURS,
    GREY,
    INK,
    AreaMap,
    Chart,
    HeatMap,
    Picture,
    Series,
    Side,
    bars,
    between,
    hint_text,
    hints,
    largest,
)
from glmcred.tariff.core.merging import parts_at
from glmcred.tariff.core.tables import CredibilityTable, GridTable, LinearTable, Part, Table

RELATIVITY = "Relativity"
MOST_LINES = 6
_MOST_ON_A_SIDE = 45


def table_chart(
    table: Table, title: str, frame: pd.DataFrame | None, exposure: str | None, quantity: str = RELATIVITY
) -> Picture:
    """A linear term has no levels, so the frame gives its range and its exposure."""
    table = _without_unseen(table) if isinstance(table, GridTable) else table
    lines, (volume, unit) = lines_of(table), volume_of(table)
    if isinstance(table, LinearTable):
        return _linear(table, title, quantity, frame, exposure)
    if isinstance(table, GridTable) and len(table.axes) == 2:
        return _heat_map(table, title, quantity)
    if len(lines) == 1 and table.parts and quantity == RELATIVITY:
        lines = [*_raw_experience(table.parts[0]), *lines]
    if isinstance(table, CredibilityTable):
        return lines_chart(title, quantity, Rows(table.labels, volume, unit, by_value=True), lines)
    return lines_chart(title, quantity, Rows(table.labels, volume, unit, edges_of(table.axes[0])), lines)


def _without_unseen(table: GridTable) -> GridTable:
    """The row for unseen levels has no experience, and its wide interval would set the scale."""
    axes = tuple(replace(axis, unseen=False) if isinstance(axis, Levels) else axis for axis in table.axes)
    rows = np.arange(len(table.relativity)).reshape(table.shape)[tuple(slice(axis.size) for axis in axes)].ravel()
    return replace(table, axes=axes, relativity=table.relativity[rows], parts=parts_at(table.parts, rows))


def map_of(table: Table, title: str, coordinates: Floats, quantity: str = RELATIVITY) -> AreaMap:
    """`coordinates` has each row's longitude and latitude, or NaN."""
    rows = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
    labels, (longitude, latitude) = table.labels, coordinates[rows].T
    values, volume = table.relativity[rows], volume_of(table)[0][rows]
    return AreaMap(title, quantity, longitude, latitude, values, volume, [labels[row] for row in rows])


def lines_of(table: Table) -> list[Line]:
    """The table's own line first. A single part that says the same lends it its intervals."""
    parts = [
        Line(
            part.name.capitalize(),
            part.columns["relativity"],
            tuple(part.columns[end] for end in ("lower", "upper") if end in part.columns),
            COLOURS[number % len(COLOURS)],
        )
        for number, part in enumerate(table.parts)
        if "relativity" in part.columns
    ]
    # A linear term's part is the coefficient itself where effects add.
    same: list[Any] = [table.relativity, *([table.coefficient] if isinstance(table, LinearTable) else [])]
    if len(parts) == 1 and any(np.allclose(parts[0].values, each, rtol=1e-9, atol=0) for each in same):
        return parts
    return [Line("Tariff", table.relativity, colour=INK), *parts]


def volume_of(table: Table) -> tuple[Floats, str]:
    """Each row's exposure, and what to call it."""
    for part in sorted(table.parts, key=lambda part: model_of(part.name) == "severity"):
        if "exposure" in part.columns:
            return part.columns["exposure"], volume_name(part.name)
    return np.full(len(table.relativity), np.nan), "Exposure"


def volume_name(model: str) -> str:
    return "Claims" if model_of(model) == "severity" else "Exposure"


def part_alone(table: GridTable | CredibilityTable, part: Part) -> GridTable | CredibilityTable:
    """The table as one model gave it, in that model's own bands."""
    rows = np.arange(len(table.relativity))
    if isinstance(table, GridTable) and len(table.axes) == 1 and isinstance(axis := table.axes[0], Intervals):
        # A band that another model has split has its exposure on its first row.
        starts = ~np.isnan(part.columns.get("exposure", np.zeros(len(rows)))) | (rows == 0) | (rows > len(axis.edges))
        edges = tuple(edge for edge, kept in zip(axis.edges, starts[1:], strict=False) if kept)
        rows, table = rows[starts], replace(table, axes=(replace(axis, edges=edges),), base=(0,))
    own = replace(part, columns={name: values[rows] for name, values in part.columns.items()})
    return replace(table, relativity=own.columns["relativity"], parts=(own,))


def _raw_experience(part: Part) -> list[Line]:
    columns = part.columns
    if "observed" in columns and not np.isnan(columns["observed"]).all():
        return [Line("Own experience", columns["observed"], colour=GREY, raw=True)]
    # One-way experience holds the prior's effect, which a correction does not.
    if corrects(part) or not ({"exposure", "relativity"} <= columns.keys() and np.nansum(columns.get("response", 0))):
        return []
    unit = np.nansum(columns["exposure"] * columns["relativity"]) / np.nansum(columns["response"])
    return [Line("One-way experience", unit * divide(columns["response"], columns["exposure"]), colour=GREY, raw=True)]


def _longer_side_first(table: GridTable) -> tuple[Axis, Axis, Ints]:
    cells, (first, second) = np.arange(len(table.relativity)).reshape(table.shape), table.axes
    return (second, first, cells.T) if second.size > first.size else (first, second, cells)


def _heat_map(table: GridTable, title: str, quantity: str) -> HeatMap:
    (across, up, cells), (volume, unit) = _longer_side_first(table), volume_of(table)
    sides = []
    for place, axis in enumerate((across, up)):
        shown = largest(np.nansum(volume[cells], axis=1 - place), _MOST_ON_A_SIDE)
        if edges_of(axis):
            shown = np.linspace(0, axis.size - 1, len(shown)).round().astype(np.intp)
        name, labels = axis.column + f", {len(shown)} of {axis.size} levels" * (len(shown) < axis.size), axis.labels
        sides.append(Side(name, [labels[level] for level in shown]))
        cells = cells.take(shown, axis=place)
    series, labels = [Series(line.name, volume, line.values, ends=line.ends) for line in lines_of(table)], table.labels
    texts = [hint_text(labels[cell], cell, series, {unit: volume}) for cell in cells.T.ravel().tolist()]
    return HeatMap(title, quantity, sides[0], sides[1], table.relativity[cells.T], volume[cells.T], texts)


def crossed_lines(table: GridTable, title: str, quantity: str) -> Chart:
    """The longer side runs across, and each level of the other is a line."""
    table = _without_unseen(table)
    (across, other, cells), (volume, unit), whole = _longer_side_first(table), volume_of(table), lines_of(table)[0]
    lines = [
        replace(whole.at(cells[:, level]), name=f"{other.column} {label}", colour=colour)
        for level, (label, colour) in enumerate(zip(other.labels, COLOURS, strict=False))
    ]
    rows = Rows(across.labels, np.nansum(volume[cells], axis=1), unit, edges_of(across))
    chart = lines_chart(title, quantity, rows, lines)
    return replace(chart, x_name="; ".join(filter(None, [across.column, chart.x_name])))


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
    return replace(line, values=values, ends=tuple(np.sort(ends, axis=0)) if ends else ())


def _linear(table: LinearTable, title: str, quantity: str, frame: pd.DataFrame | None, exposure: str | None) -> Chart:
    spaced = np.geomspace if table.log else np.linspace
    low, high = linear_range(table, frame)
    x = np.union1d(spaced(low, high, 60), np.clip(table.base, low, high))
    series, held = [linear_at(table, line, x, quantity == EFFECT).along(x) for line in lines_of(table)], None
    if frame is not None and table.column in frame:
        values, edges = numbers(frame, table.column, allow_missing=True), spaced(low, high, 31)
        if not table.log and high - low >= 1 and (values == np.round(values)).all():
            # Bars of unequal numbers of whole values would look like a comb.
            step = np.ceil((high - low) / 40)
            edges = np.arange(np.floor(low) - 0.5, high + step, step)
        volume = np.histogram(values, edges, weights=volumes(frame, exposure))[0]
        held = bars(edges[:-1], edges[1:], volume, "Exposure" if exposure else "Rows")
    note = f"The base is {short_number(float(f'{table.base:.6g}'))}" + "; logarithmic scale" * table.log
    texts = hints(between(x), [short_number(float(f"{value:.4g}")) for value in x], series)
    return Chart(
        title, note, quantity, series, log=table.log, neutral=float(quantity != EFFECT), bars=held, hints=texts
    )
