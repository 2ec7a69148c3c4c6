"""Rows of a table that the data prices badly or not at all, and the warnings that name them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcred.arrays import Floats
from glmcred.data.axes import Intervals
from glmcred.errors import counted, quoted, warn
from glmcred.glm.blocks.block import TIED, TableBlock, unit_sums
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.rows import passes
from glmcred.tariff.core.tables import GridTable

NO_CLAIMS, ALL_CLAIMS, NO_DATA = "no claims", "all claims", "no data"
LIMIT_REMEDY = "Group them with other levels (groups=, or wider bands), fix them (fixed=), or use a RandomEffect."

_SMALL_SHARE = 0.02
_FAR_FROM_THE_MEAN = 2
_FAR_FROM_THE_DATA = 1.5
_RUN_OFF = 4
_VARIANCE_OF_ONE_CLAIM = 0.55
"""Of a log relativity: above that of two Poisson claims."""
_DOMINANT_SHARE = 0.35
_MANY_ROWS = 50
"""Fewer may be sums, of which one is naturally large."""


def warn_of_unpriced(name: str, table: GridTable, status: NDArray[Any]) -> None:
    consequences = {
        NO_CLAIMS: ("exposure but no claims", f"Their rate comes out at 0, which no tariff can charge. {LIMIT_REMEDY}"),
        ALL_CLAIMS: ("an event in every trial", f"Their probability comes out at 1. {LIMIT_REMEDY}"),
        NO_DATA: ("no data in this model", _without_data(table, status)),
    }
    for mark, (fault, consequence) in consequences.items():
        if len(levels := np.flatnonzero(status == mark)):
            labels = np.array(table.labels, dtype=object)[levels]
            warn(f"{counted(len(levels), 'level')} of '{name}' with {fault}: {quoted(labels)}. {consequence}")


def _without_data(table: GridTable, status: NDArray[Any]) -> str:
    if len(table.axes) == 2:
        return "They get what their row and column suggest. Group levels to choose another relativity."
    (axis,) = table.axes
    remedy = "Group them to choose another."
    if isinstance(axis, Intervals) and NO_DATA in status[[0, len(axis.edges)]]:
        remedy = "The outer bands are open, so give only the inner edges: a value beyond them then joins the end band."
    return f"They get the term's mean relativity. {remedy}"


def warn_of_far_curves(name: str, block: TableBlock, table: GridTable, volume: Floats, variance: Floats) -> None:
    """A smooth table carries its trend on where the data thins out, and through bands that lie beyond it."""
    filled, bands = np.flatnonzero(volume[: block.ordered]), np.arange(block.ordered)
    if not len(filled):
        return
    shift = np.log(table.relativity)
    ratio = shift[bands] - np.average(shift, weights=volume)
    far = np.abs(shift[bands] - shift[np.clip(bands, filled[0], filled[-1])]) > np.log(_FAR_FROM_THE_DATA)
    far |= (np.abs(ratio) > np.log(_RUN_OFF)) & (variance[bands] > _VARIANCE_OF_ONE_CLAIM)
    if len(rows := np.flatnonzero(far)):
        labels, furthest = np.array(table.labels, dtype=object)[rows], rows[np.abs(ratio[rows]).argmax()]
        warn(
            f"The curve of '{name}' runs on far beyond its data, to {np.exp(ratio[furthest]):.3g} times the term's "
            f"mean: {quoted(labels)}. Check these rates, or join the thin bands to their neighbours, with a Smooth "
            "whose edges= end where the data does."
        )


def warn_of_single_claims(name: str, block: TableBlock, table: GridTable, volume: Floats, final: FitStatistics) -> None:
    """A free level is believed in full, also where one claim puts it far from the rest of a large portfolio."""
    problem, units, relativity = final.iterate.problem, block.units, table.relativity
    if not problem.link.multiplies or block.traits.shrunk:
        return
    own = unit_sums(units, volume)
    ratio = relativity / np.average(relativity[volume > 0], weights=volume[volume > 0])
    doubtful = (units != TIED) & (own > 0) & (own < _SMALL_SHARE * volume.sum())
    doubtful &= np.maximum(ratio, 1 / ratio) > _FAR_FROM_THE_MEAN
    if block.direction:
        # Bands that the order has pooled lean on each other.
        doubtful &= np.isclose(relativity[:, None], relativity).sum(axis=1) == 1
    if not doubtful.any():
        return
    if problem.family.power >= 2:
        # The volume of a severity is its number of claims.
        doubtful &= own <= 1
    else:
        doubtful &= final.dispersion > _VARIANCE_OF_ONE_CLAIM * unit_sums(units, final.iterate.table_weight(name))
    if len(rows := np.flatnonzero(doubtful)):
        labels, furthest = np.array(table.labels, dtype=object)[rows], rows[np.abs(np.log(ratio[rows])).argmax()]
        warn(
            f"{counted(len(rows), 'level')} of '{name}' with the experience of about one claim: {quoted(labels)}. "
            f"Yet they are believed in full, as far as {ratio[furthest]:.3g} times the term's mean. Group them with "
            "other levels, or give the term credibility: shrink=True for a factor or an interaction, Smooth for bands."
        )


def warn_of_dominant_claim(preparation: Preparation, final: FitStatistics, shifts: Mapping[str, Floats]) -> None:
    """Credibility does not hold back a claim that dwarfs the rest: it is taken for a large variance between levels."""
    problem, blocks = final.iterate.problem, preparation.blocks
    if not (problem.shrinkage and problem.link.multiplies and problem.family.power > 1):
        return
    amount, squares, _ = preparation.outcomes.add_up(passes.count_moments, problem.family)
    if final.options.rows < _MANY_ROWS or np.sqrt(squares) < _DOMINANT_SHARE * amount:
        return
    moved = []
    for name in [*(name for name, block in blocks.tables.items() if block.traits.shrunk), *blocks.effects]:
        volume, total = preparation.sums(name)
        row = total.argmax()
        thin = 2 * volume[row] / volume.sum() < total[row] / total.sum()
        raised = shifts[name][row] - np.average(shifts[name], weights=volume) > np.log(_FAR_FROM_THE_DATA)
        moved += [name] * bool(thin and raised)
    if moved:
        warn(
            f"A few rows hold much of the total amount, and decide the rates of {quoted(moved)}. Credibility takes so "
            "large a claim for a real difference between levels. Cap the claims, and spread the excess as a loading."
        )
