"""Charts of a tariff's table: its relativities with their intervals, over its raw experience and its exposure."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.data.axes import Axis, Intervals
from glmcred.data.columns import numbers, volumes
from glmcred.glm.details import FitDetails
from glmcred.glm.result import Fit
from glmcred.review.charts.corrections import is_correction, model_of
from glmcred.review.charts.description import (
    COLOURS,
    GREY,
    INK,
    AreaMap,
    Chart,
    HeatMap,
    HeatMapAxis,
    Hint,
    Picture,
    VolumeBars,
    figures_at,
    largest,
    midpoints,
    strips_between,
    volume_bars,
)
from glmcred.review.charts.relativity_lines import ChartedLevels, RelativityLine, lines_chart, neutral_value
from glmcred.review.charts.scales import EFFECT, short_number
from glmcred.tariff.core.tables import GridTable, LinearTable, Part, Table

RELATIVITY = "Relativity"
MOST_LINES = 6
_MOST_ON_A_SIDE = 45


def table_chart(
    table: Table,
    title: str,
    frame: pd.DataFrame | None = None,
    exposure: str | None = None,
    quantity: str = RELATIVITY,
) -> Picture:
    """The chart that suits the table. A linear term has no levels, so the frame gives its range and its exposure."""
    if isinstance(table, LinearTable):
        return _linear_chart(table, title, quantity, frame, exposure)
    if is_two_way(table):
        return _heat_map(table, title, quantity)
    return _one_way_chart(table, title, quantity)


def part_chart(table: Table, part: Part) -> Chart:
    """One model's share of a table on one column, in that model's own bands."""
    alone, first_rows = part_alone(table, part)
    return _one_way_chart(alone, part.name.capitalize(), RELATIVITY, np.append(first_rows, len(table.relativity)))


def is_two_way(table: Table) -> bool:
    return len(table.axes) == 2


def band_edges(table: Table) -> tuple[float, ...]:
    """The inner edges of a table of bands on one column. Any other table has none."""
    return table.only_axis.edges if table.only_axis else ()


def _seen_size(axis: Axis) -> int:
    """The axis's rows but that for unseen levels, which has no experience and whose interval would set the scale."""
    return axis.size - axis.unseen


def _one_way_chart(table: Table, title: str, quantity: str, first_rows: Ints | None = None) -> Chart:
    lines = lines_of(table)
    if len(lines) == 1 and table.parts and quantity == RELATIVITY:
        lines = [*_raw_experience(table.parts[0]), *lines]
    seen = slice(_seen_size(table.only_axis) if table.only_axis else None)
    volume, unit = volume_of(table)
    levels = ChartedLevels(
        table.labels[seen], volume[seen], unit, band_edges(table), by_value=bool(table.groups), first_rows=first_rows
    )
    return lines_chart(title, quantity, levels, [line.at(seen) for line in lines])


def coordinates_of(table: Table, models: Iterable[object]) -> Floats | None:
    """Each row's longitude and latitude, or NaN, if one of the models is a fit with a map of the table's column."""
    for details in (FitDetails(model) for model in models if isinstance(model, Fit)):
        known = details.coordinates.get(table.name)
        if known is not None:
            rows = pd.Index(details.tables[table.name].labels).get_indexer(pd.Index(table.labels))
            # A level that the map lacks is at row -1.
            return np.vstack([known, [np.nan, np.nan]])[rows] if rows.max(initial=-1) >= 0 else None
    return None


def map_of(table: Table, title: str, coordinates: Floats, quantity: str = RELATIVITY) -> AreaMap:
    """`coordinates` has each row's longitude and latitude, or NaN."""
    rows = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
    longitude, latitude = coordinates[rows].T
    volume, _ = volume_of(table)
    labels = table.labels
    return AreaMap(
        title, quantity, longitude, latitude, table.relativity[rows], volume[rows], [labels[row] for row in rows], rows
    )


def lines_of(table: Table) -> list[RelativityLine]:
    """The table's own line, and then each model's. A single model that says the same stands for the table."""
    of_models = []
    for number, part in enumerate(table.parts):
        if "relativity" in part.columns:
            interval = tuple(part.columns[end] for end in ("lower", "upper") if end in part.columns)
            colour = COLOURS[number % len(COLOURS)]
            of_models.append(RelativityLine(part.name.capitalize(), part.columns["relativity"], interval, colour))
    own_values: list[Any] = [table.relativity]
    if isinstance(table, LinearTable):
        # Where effects add, a linear term's part holds the coefficient itself.
        own_values.append(table.coefficient)
    if len(of_models) == 1 and any(np.allclose(of_models[0].values, own, rtol=1e-9, atol=0) for own in own_values):
        return of_models
    return [RelativityLine("Tariff", table.relativity, colour=INK), *of_models]


def volume_of(table: Table) -> tuple[Floats, str]:
    """Each row's volume, and what to call it. Severity's is the claims, and is taken only if there is no other."""
    for part in sorted(table.parts, key=lambda part: model_of(part.name) == "severity"):
        if "exposure" in part.columns:
            return part.columns["exposure"], volume_name(part.name)
    return np.full(len(table.relativity), np.nan), "Exposure"


def volume_name(model: str) -> str:
    return "Claims" if model_of(model) == "severity" else "Exposure"


def part_alone(table: Table, part: Part) -> tuple[Table, Ints]:
    """The table as one model gave it, in that model's own bands; and the first row of each band in the whole table."""
    assert not isinstance(table, LinearTable)
    rows = np.arange(len(table.relativity))
    edges = band_edges(table)
    if edges and "exposure" in part.columns:
        # A band that another model has split has its exposure on its first row.
        starts = ~np.isnan(part.columns["exposure"]) | (rows == 0) | (rows > len(edges))
        rows = rows[starts]
        own_edges = tuple(edge for edge, starts_band in zip(edges, starts[1:], strict=False) if starts_band)
        (axis,) = table.axes
        table = GridTable((Intervals(axis.column, own_edges, axis.missing),), table.relativity[rows], base=(0,))
    own = replace(part, columns={name: values[rows] for name, values in part.columns.items()})
    return replace(table, relativity=own.columns["relativity"], parts=(own,)), rows


def _raw_experience(part: Part) -> list[RelativityLine]:
    """The experience behind a model's relativities, if the part has any that can be set beside them."""
    columns = part.columns
    if "observed" in columns and not np.isnan(columns["observed"]).all():
        return [RelativityLine("Own experience", columns["observed"], colour=GREY, raw=True)]
    # One-way experience holds the prior's effect, which a correction does not.
    if is_correction(part) or not {"exposure", "relativity", "response"} <= columns.keys():
        return []
    total = np.nansum(columns["response"])
    if not total:
        return []
    to_relativity = np.nansum(columns["exposure"] * columns["relativity"]) / total
    rates = divide(columns["response"], columns["exposure"])
    return [RelativityLine("One-way experience", to_relativity * rates, colour=GREY, raw=True)]


def _longer_side_first(table: Table) -> tuple[Axis, Axis, Ints]:
    """A two-way table's longer and shorter axis, and the matrix of its rows with the longer axis first."""
    first, second = table.axes
    cells = np.arange(len(table.relativity)).reshape(first.size, second.size)
    cells = cells[: _seen_size(first), : _seen_size(second)]
    if cells.shape[1] > cells.shape[0]:
        return second, first, cells.T
    return first, second, cells


def _heat_map(table: Table, title: str, quantity: str) -> HeatMap:
    across, up, cells = _longer_side_first(table)
    volume, unit = volume_of(table)
    sides = []
    for place, axis in enumerate((across, up)):
        size = cells.shape[place]
        shown = largest(np.nansum(volume[cells], axis=1 - place), _MOST_ON_A_SIDE)
        if axis.edges:
            shown = np.linspace(0, size - 1, len(shown)).round().astype(np.intp)
        name = axis.column if len(shown) == size else f"{axis.column}, {len(shown)} of {size} levels"
        own_labels = axis.labels
        sides.append(HeatMapAxis(axis.column, name, [own_labels[level] for level in shown]))
        cells = cells.take(shown, axis=place)
    traces = [line.trace(volume) for line in lines_of(table)]
    labels = table.labels
    hints = [
        Hint(labels[row], figures_at(row, traces, {unit: volume}), range(row, row + 1))
        for row in cells.T.ravel().tolist()
    ]
    return HeatMap(title, quantity, sides[0], sides[1], table.relativity[cells.T], volume[cells.T], hints)


def crossed_lines(table: Table, title: str, quantity: str) -> Chart:
    """A two-way table whose longer side runs across, with a line for each level of the other."""
    across, other, cells = _longer_side_first(table)
    volume, unit = volume_of(table)
    whole = lines_of(table)[0]
    lines = [
        replace(whole.at(rows), name=f"{other.column} {label}", colour=colour)
        for rows, label, colour in zip(cells.T, other.labels, COLOURS, strict=False)
    ]
    levels = ChartedLevels(across.labels[: len(cells)], np.nansum(volume[cells], axis=1), unit, across.edges)
    chart = lines_chart(title, quantity, levels, lines)
    return replace(chart, x_name=f"{across.column}; {chart.x_name}" if chart.x_name else across.column)


def linear_range(table: LinearTable, frame: pd.DataFrame | None) -> tuple[float, float]:
    """The middle 99% of the data's values; without data, from half the base to twice it."""
    if frame is not None and table.column in frame and len(frame):
        low, high = np.nanquantile(numbers(frame, table.column, allow_missing=True), [0.005, 0.995])
        if low < high and (low > 0 or not table.log):
            return float(low), float(high)
    low, high = sorted((table.base / 2, table.base * 2)) if table.base else (0.0, 1.0)
    if not table.log and table.coefficient:
        # A year of 2020 as the base must not be drawn from 1010 to 4040.
        distance_to_triple = np.log(3) / abs(table.coefficient)
        low = max(low, table.base - distance_to_triple)
        high = min(high, table.base + distance_to_triple)
    return low, high


def linear_at(table: LinearTable, line: RelativityLine, x: Floats, adds: bool = False) -> RelativityLine:
    """The line at each x, from its value for one unit of distance from the base."""
    distance = np.log(x / table.base) if table.log else x - table.base

    def at_distance(per_unit: Floats) -> Floats:
        return per_unit * distance if adds else per_unit**distance

    # Below the base, the upper end of the coefficient's interval gives the lower relativity.
    ends = np.sort([at_distance(end) for end in line.interval], axis=0)
    return replace(line, values=at_distance(line.values), interval=tuple(ends))


def _linear_chart(
    table: LinearTable, title: str, quantity: str, frame: pd.DataFrame | None, exposure: str | None
) -> Chart:
    low, high = linear_range(table, frame)
    x = np.union1d(spaced(table, low, high, 60), np.clip(table.base, low, high))
    traces = [linear_at(table, line, x, adds=quantity == EFFECT).trace(x) for line in lines_of(table)]
    note = f"The base is {short_number(float(f'{table.base:.6g}'))}"
    if table.log:
        note += "; logarithmic scale"
    labels = [short_number(float(f"{value:.4g}")) for value in x]
    volume = None
    if frame is not None and table.column in frame:
        volume = _histogram(table, low, high, frame, exposure)
    return Chart(
        title,
        note,
        quantity,
        traces,
        log=table.log,
        neutral=neutral_value(quantity),
        volume=volume,
        strips=strips_between(midpoints(x), labels, traces, {}),
    )


def spaced(table: LinearTable, low: float, high: float, count: int) -> Floats:
    """Values that are evenly spaced on the term's own scale."""
    return np.geomspace(low, high, count) if table.log else np.linspace(low, high, count)


def _histogram(
    table: LinearTable, low: float, high: float, frame: pd.DataFrame, exposure: str | None
) -> VolumeBars | None:
    values = numbers(frame, table.column, allow_missing=True)
    edges = spaced(table, low, high, 31)
    if not table.log and high - low >= 1 and (values == np.round(values)).all():
        # Bars of unequal numbers of whole values would look like a comb.
        step = np.ceil((high - low) / 40)
        edges = np.arange(np.floor(low) - 0.5, high + step, step)
    is_shown = (values >= edges[0]) & (values <= edges[-1])
    bars = np.searchsorted(edges[1:-1], values[is_shown], side="right")
    volume = sum_by(bars, volumes(frame, exposure)[is_shown], len(edges) - 1)
    return volume_bars(edges[:-1], edges[1:], volume, "Exposure" if exposure else "Rows")
