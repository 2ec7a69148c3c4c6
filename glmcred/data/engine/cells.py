"""SQL for summing rows into cells: totals and volumes, bands, and the scatter within a cell."""

from collections.abc import Mapping, Sequence

import numpy as np

from glmcred.arrays import Floats
from glmcred.data.engine.source import Source, Tally, double


def with_observations(source: Source, response: str | None, ratio: str | None, exposure: str | None) -> Source:
    """The source with the columns `total` and `volume`, as `columns.observations` gives them, or a total of 0."""
    volume = double(1) if exposure is None else source.number(exposure)
    if ratio is not None:
        return source.derive(total=f"COALESCE({source.number(ratio)}, 0) * {volume}", volume=volume)
    return source.derive(total=double(0) if response is None else source.number(response), volume=volume)


def above_volume(source: Source, response: str | None, exposure: str | None) -> list[str]:
    """The SQL condition that a total exceeds its volume, as a list: empty where the data has no such two columns."""
    return [] if response is None or exposure is None else [f"{source.number(response)} > {source.number(exposure)}"]


def quotient(numerator: str, denominator: str) -> str:
    """SQL for a quotient that is NULL where the denominator is 0."""
    return f"({numerator}) / NULLIF({denominator}, 0)"


def scatter(ratio: str, weight: str) -> str:
    """The aggregate sum of weight * (ratio - its weighted mean) ** 2. A row without weight has a NULL ratio.

    A sum of squares less the squared sum would cancel. With m the weighted mean, the scatter is also
    n * (cov(weight * ratio, ratio) - m * cov(weight, ratio)), and the engines update covariances stably, in one pass.
    """
    weighted = f"{weight} * {ratio}"
    mean = quotient(f"sum({weighted})", f"sum({weight})")
    covariances = f"covar_pop({weighted}, {ratio}) - {mean} * covar_pop({weight}, {ratio})"
    return f"greatest(COALESCE(count({ratio}) * ({covariances}), 0), 0)"


def sum_into_cells(
    source: Source,
    exact: Sequence[str],
    edges: Mapping[str, Sequence[float]],
    sums: Mapping[str, str],
    too_many: str,
    most: int | None = None,
) -> Tally:
    """A cell for each combination of the `exact` columns' values and the other columns' bands.

    A banded column comes back as a value within the band, or as NaN.
    """
    names = {column: f"x{place}" for place, column in enumerate(edges)}
    source = source.derive(**{name: source.number(column) for column, name in names.items()})
    bands = {
        column: f"CAST(CASE WHEN {x} IS NULL THEN -1 ELSE {_band(x, edges[column])} END AS SMALLINT)"
        for column, x in names.items()
    }
    cells = source.tally({**source.levels(exact), **bands}, sums, too_many=too_many, most=most)
    for column in edges:
        cells.frame[column] = _stand_ins(edges[column]).take(cells.frame[column].to_numpy())
    return cells


def _band(x: str, edges: Sequence[float], first: int = 0) -> str:
    """SQL for the number of the band that `x` lies in, by a binary search."""
    if not edges:
        return str(first)
    middle = len(edges) // 2
    below = _band(x, edges[:middle], first)
    above = _band(x, edges[middle + 1 :], first + middle + 1)
    return f"CASE WHEN {x} < {double(edges[middle])} THEN {below} ELSE {above} END"


def _stand_ins(edges: Sequence[float]) -> Floats:
    """A value within each band (its lower edge, where it has one), and last the missing value."""
    lowest = min(edges[0] - 1, np.nextafter(edges[0], -np.inf)) if edges else 0.0
    return np.array([lowest, *edges, np.nan])
