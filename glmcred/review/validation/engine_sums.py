"""The sums of a validation on an engine, over a source with the columns `total`, `volume` and `rate`."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcred.arrays import sum_by
from glmcred.data.engine.cells import sum_into_cells
from glmcred.data.engine.source import Source, Tally, TooManyCellsError, double
from glmcred.glm.design.engine_rows import add_up_once
from glmcred.glm.distributions.families import Family, OverdispersedCounts
from glmcred.review.validation.engine_folds import MOST_VALUES
from glmcred.review.validation.experience import RatedExperience
from glmcred.review.validation.intervals import ratio_table
from glmcred.review.validation.ranking import LIFT_BANDS, Ranked, bands_of, ranks
from glmcred.review.validation.segments import Segments, columns_behind, edges_for, segment
from glmcred.review.validation.sums import SegmentSums
from glmcred.tariff.core.tables import Table

_COLUMNS = ("total", "volume", "rate")
_MOST_DISTINCT_ROWS = 1_000_000


def figures_of_fold(rated: Source, family: Family, flat_rate: float) -> dict[str, float]:
    """A fold's totals and deviances, by the same code as in memory."""
    if rated.backend.name == "spark":
        # Distinct rows that can be fetched need no Python on the workers.
        with suppress(TooManyCellsError):
            cells = rated.tally({name: name for name in _COLUMNS}, too_many="-", most=_MOST_DISTINCT_ROWS).frame
            total, volume, rate = (cells[name].to_numpy(np.float64) for name in _COLUMNS)
            return RatedExperience(total, volume, rate, family).figures(flat_rate, cells.index.to_numpy(np.float64))
    rows = rated.backend.select(rated.frame, _COLUMNS)
    return add_up_once(rated.backend, rows, partial(_figures_of_part, family, flat_rate))


def _figures_of_part(family: Family, flat_rate: float, part: pa.Table) -> dict[str, float]:
    total, volume, rate = (part[name].to_numpy() for name in _COLUMNS)
    return RatedExperience(total, volume, rate, family).figures(flat_rate)


def segment_sums_sql(family: Family, level: float) -> dict[str, str]:
    """The aggregates of `SegmentSums`, by the names of its fields."""
    rate = f"({double(level)} * rate)"
    error = "(total - volume * rate)"
    weight = "volume" if family.power == 0 else "volume * rate"
    variance = f"volume * power({rate}, {double(family.power)})"
    if family.name == "binomial":
        variance += f" * (1 - {rate})"
    elif isinstance(family, OverdispersedCounts):
        variance += f" * (1 + volume * {rate} / {double(family.theta)})"
    terms = {
        "rows": "1",
        "exposure": "volume",
        "actual": "total",
        "expected": "volume * rate",
        "claims": "CASE WHEN total <> 0 THEN 1 ELSE 0 END",
        "variance": variance,
        "squared_error": f"power({error}, 2)",
        "weighted_error": f"{error} * {weight}",
        "squared_weight": f"power({weight}, 2)",
        "weighted_variance": f"{variance} * {weight}",
    }
    return {name: f"sum({term})" for name, term in terms.items()}


def ranked_and_lift(
    folds: Sequence[Source], sums: dict[str, str], family: Family, many_rates: bool
) -> tuple[list[Ranked], pd.DataFrame]:
    """Each fold's ranking, and the lift of all. Of many rates, those within a thousandth of each other are tied."""
    keys = {"sign": "sign(rate)", "step": "floor(1000 * ln(NULLIF(abs(rate), 0)))"} if many_rates else {"rate": "rate"}
    cells = [fold.tally(keys, sums) for fold in folds]
    ranked = []
    bands = []
    for _, found in cells:
        places = ranks(found["expected"] / found["exposure"])
        ranked.append(Ranked.of(places, found["exposure"], found["actual"]))
        bands.append(bands_of(ranked[-1].exposure)[places])
    return ranked, _ratios(_stacked(cells), Segments(np.concatenate(bands), pd.RangeIndex(LIFT_BANDS)), family)


def ratios_by_column(
    folds: Sequence[Source], sums: dict[str, str], family: Family, column: str, tables: Sequence[Table]
) -> pd.DataFrame:
    """Actual against expected by the levels or bands of a column."""
    edges = _edges_of_many_values(folds, column, tables)
    exact = columns_behind(column, tables) if edges is None else ()
    banded = {} if edges is None else {column: edges}
    cells = _stacked([sum_into_cells(fold, exact, banded, sums, "Leave that column out of by=.") for fold in folds])
    return _ratios(cells, segment(cells.frame, column, cells.sums["exposure"], tables, edges), family)


def _edges_of_many_values(folds: Sequence[Source], column: str, tables: Sequence[Table]) -> tuple[float, ...] | None:
    """For a number with too many values to fetch, the edges of bands that come from its first four digits."""
    if folds[0].kind(column) not in ("number", "decimal"):
        return None
    x = folds[0].number(column)
    (distinct,) = folds[0].totals([f"approx_count_distinct({x})"])
    if distinct <= MOST_VALUES:
        return None
    unit = f"power(10, floor(log10(abs({x}))) - 3)"
    rounded = {column: f"CASE WHEN {x} = 0 THEN 0 ELSE floor({x} / {unit}) * {unit} END"}
    cells = _stacked([fold.tally(rounded, {"exposure": "sum(volume)"}) for fold in folds])
    return edges_for(cells.frame, column, cells.sums["exposure"], tables)


def _stacked(cells: Sequence[Tally]) -> Tally:
    sums = {name: np.concatenate([each.sums[name] for each in cells]) for name in cells[0].sums}
    return Tally(pd.concat([each.frame for each in cells]), sums)


def _ratios(cells: Tally, segments: Segments, family: Family) -> pd.DataFrame:
    sums = {name: sum_by(segments.codes, values, len(segments.labels)) for name, values in cells.sums.items()}
    return ratio_table(SegmentSums(**sums), segments.labels, family)
