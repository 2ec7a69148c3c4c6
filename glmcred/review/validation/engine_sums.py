"""The sums of a validation as SQL, over a source with the columns `total`, `volume` and `rate`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmcred.arrays import Ints, sum_by
from glmcred.data.engine.cells import sum_into_cells
from glmcred.data.engine.source import Source, Tally, double
from glmcred.glm.distributions.families import Family, OverdispersedCounts
from glmcred.review.validation.engine_folds import MOST_VALUES
from glmcred.review.validation.intervals import compare
from glmcred.review.validation.ranking import LIFT_BANDS, Ranked, bands_of, ranks
from glmcred.review.validation.segments import edges_for, path_of, segment
from glmcred.review.validation.sums import Sums
from glmcred.tariff.core.tables import Table

_REMEDY = "Leave that column out of by=."


def deviance_sql(family: Family, rate: str) -> str:
    expected, power = f"(volume * {rate})", family.power

    def divergence(actual: str, mean: str) -> str:
        return f"(CASE WHEN {actual} > 0 THEN {actual} * ln({actual} / {mean}) ELSE 0 END - {actual} + {mean})"

    if power == 0:
        return f"sum(power(total - {expected}, 2) / volume)"
    if family.name == "binomial":
        half = f"{divergence('total', expected)} + {divergence('(volume - total)', f'(volume - {expected})')}"
    elif isinstance(family, OverdispersedCounts):
        theta = double(family.theta)
        half = f"{divergence('total', expected)} - {divergence(f'(total + {theta})', f'({expected} + {theta})')}"
    elif power == 1:
        half = divergence("total", expected)
    elif power == 2:
        half = f"volume * (total / {expected} - 1 - ln(total / {expected}))"
    else:
        one, two = double(1 - power), double(2 - power)
        shape = f"(power(total / {expected}, {two}) - {two} * total / {expected} + {one}) / ({one} * {two})"
        half = f"volume * power({rate}, {two}) * {shape}"
    return f"2 * sum({half})"


def sums_sql(family: Family, level: float) -> dict[str, str]:
    rate, error = f"({double(level)} * rate)", "(total - volume * rate)"
    weight = "volume" if family.power == 0 else "volume * rate"
    variance = f"volume * power({rate}, {double(family.power)})"
    if family.name == "binomial":
        variance += f" * (1 - {rate})"
    elif isinstance(family, OverdispersedCounts):
        variance += f" * (1 + volume * {rate} / {double(family.theta)})"
    plain = "1", "volume", "total", "volume * rate", "CASE WHEN total <> 0 THEN 1 ELSE 0 END", variance
    terms = *plain, f"power({error}, 2)", f"{error} * {weight}", f"power({weight}, 2)", f"{variance} * {weight}"
    return {name: f"sum({term})" for name, term in zip(Sums._fields, terms, strict=True)}


def ranked_and_lift(
    folds: Sequence[Source], sums: dict[str, str], family: Family, many_rates: bool
) -> tuple[list[Ranked], pd.DataFrame]:
    """Of many distinct rates, those within a thousandth of each other are tied."""
    keys = {"sign": "sign(rate)", "step": "floor(1000 * ln(NULLIF(abs(rate), 0)))"} if many_rates else {"rate": "rate"}
    cells, ranked, bands = [fold.tally(keys, sums) for fold in folds], [], []
    for _, found in cells:
        places = ranks(found["expected"] / found["exposure"])
        ranked.append(Ranked.of(places, found["exposure"], found["actual"]))
        bands.append(bands_of(ranked[-1].exposure)[places])
    return ranked, _compared(cells, np.concatenate(bands), pd.RangeIndex(LIFT_BANDS), family)


def by_column(
    folds: Sequence[Source], sums: dict[str, str], family: Family, column: str, tables: Sequence[Table]
) -> pd.DataFrame:
    """A number with many values is cut at edges that come from its first four digits."""
    first, edges = folds[0], None
    if first.kind(column) in ("number", "decimal"):
        x = first.number(column)
        if first.totals([f"approx_count_distinct({x})"])[0] > MOST_VALUES:
            unit = f"power(10, floor(log10(abs({x}))) - 3)"
            rounded = {column: f"CASE WHEN {x} = 0 THEN 0 ELSE floor({x} / {unit}) * {unit} END"}
            frame, found = _stacked([fold.tally(rounded, {"exposure": "sum(volume)"}) for fold in folds])
            edges = edges_for(frame, column, found["exposure"], tables)
    exact, banded = (path_of(column, tables), {}) if edges is None else ((), {column: edges})
    cells = [sum_into_cells(fold, exact, banded, sums, _REMEDY) for fold in folds]
    frame, found = _stacked(cells)
    return _compared(cells, *segment(frame, column, found["exposure"], tables, edges), family)


def _stacked(cells: Sequence[Tally]) -> Tally:
    sums = {name: np.concatenate([each.sums[name] for each in cells]) for name in cells[0].sums}
    return Tally(pd.concat([each.frame for each in cells]), sums)


def _compared(cells: Sequence[Tally], codes: Ints, index: pd.Index, family: Family) -> pd.DataFrame:
    sums = (sum_by(codes, np.concatenate([each.sums[name] for each in cells]), len(index)) for name in Sums._fields)
    return compare(Sums(*sums), index, family)
