"""Warnings of relativities that rest on very little: the end of a curve, a single claim, or one large claim."""

from collections.abc import Mapping

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import counted, quoted, warn
from glmcred.findings import setting
from glmcred.glm.blocks.block import TIED, TableBlock, unit_sums
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.rows import passes
from glmcred.tariff.core.tables import GridTable

_SMALL_SHARE = 0.02
"""Of the volume. A level with more is no side issue, and its interval will be looked at."""
_FAR_FROM_THE_MEAN = 2
_FAR_FROM_THE_DATA = 1.5
_VERY_FAR_FROM_THE_MEAN = 4
_VARIANCE_OF_ONE_CLAIM = 0.55
"""Of a log relativity: above that of two Poisson claims."""
_DOMINANT_SHARE = 0.35
_MANY_ROWS = 50
"""Fewer may be sums, of which one is naturally large."""


def warn_of_far_curves(name: str, block: TableBlock, table: GridTable, volume: Floats, variance: Floats) -> None:
    """A smooth table carries its trend on where the data thins out, and through bands that lie beyond it."""
    filled = np.flatnonzero(volume[: block.ordered])
    if not len(filled):
        return
    bands = np.arange(block.ordered)
    effect = np.log(table.relativity)
    from_mean = effect[bands] - np.average(effect, weights=volume)
    from_data = effect[bands] - effect[np.clip(bands, filled[0], filled[-1])]
    extrapolated = np.abs(from_data) > np.log(_FAR_FROM_THE_DATA)
    uncertain = (np.abs(from_mean) > np.log(_VERY_FAR_FROM_THE_MEAN)) & (variance[bands] > _VARIANCE_OF_ONE_CLAIM)
    rows = np.flatnonzero(extrapolated | uncertain)
    if not len(rows):
        return
    furthest = rows[np.abs(from_mean[rows]).argmax()]
    labels = np.array(table.labels, dtype=object)[rows]
    smooth = setting("a Smooth whose edges= end", spec="edges that end")
    warn(
        f"The curve of '{name}' runs on far beyond its data, to {np.exp(from_mean[furthest]):.3g} times the term's "
        f"mean: {quoted(labels)}.",
        f"Check these rates, or join the thin bands to their neighbours, with {smooth} where the data does.",
        kind="extrapolated curve",
        column=block.term.name,
    )


def warn_of_single_claims(
    name: str, block: TableBlock, table: GridTable, volume: Floats, statistics: FitStatistics
) -> None:
    """A free level is believed in full, also where one claim puts it far from the rest of a large portfolio."""
    problem = statistics.iterate.problem
    if not problem.link.multiplies or block.traits.shrunk:
        return
    units = block.units
    relativity = table.relativity
    own_volume = unit_sums(units, volume)
    ratio = relativity / np.average(relativity[volume > 0], weights=volume[volume > 0])
    doubtful = (units != TIED) & (own_volume > 0) & (own_volume < _SMALL_SHARE * volume.sum())
    doubtful &= np.maximum(ratio, 1 / ratio) > _FAR_FROM_THE_MEAN
    if block.direction:
        # Bands that the order has pooled lean on each other.
        doubtful &= np.isclose(relativity[:, None], relativity).sum(axis=1) == 1
    if not doubtful.any():
        return
    if problem.family.power >= 2:
        # The volume of a severity is its number of claims.
        doubtful &= own_volume <= 1
    else:
        information = unit_sums(units, statistics.iterate.table_weight(name))
        doubtful &= statistics.dispersion > _VARIANCE_OF_ONE_CLAIM * information
    rows = np.flatnonzero(doubtful)
    if not len(rows):
        return
    furthest = rows[np.abs(np.log(ratio[rows])).argmax()]
    labels = np.array(table.labels, dtype=object)[rows]
    with_credibility = setting(
        "shrink=True for a factor or an interaction, Smooth for bands",
        spec='shrink = true for a factor or an interaction, type = "smooth" for bands',
    )
    warn(
        f"{counted(len(rows), 'level')} of '{name}' with the experience of about one claim: {quoted(labels)}. "
        f"Yet they are believed in full, as far as {ratio[furthest]:.3g} times the term's mean.",
        f"Group them with other levels, or give the term credibility: {with_credibility}.",
        kind="level with one claim",
        column=block.term.name,
    )


def warn_of_dominant_claim(preparation: Preparation, statistics: FitStatistics, effects: Mapping[str, Floats]) -> None:
    """Credibility does not hold back a claim that dwarfs the rest: it is taken for a large variance between levels."""
    problem = statistics.iterate.problem
    if not (problem.shrinkage and problem.link.multiplies and problem.family.power > 1):
        return
    amount, squares, _ = preparation.outcomes.add_up(passes.count_moments, problem.family)
    if statistics.options.rows < _MANY_ROWS or np.sqrt(squares) < _DOMINANT_SHARE * amount:
        return
    shrunk = [name for name, block in preparation.blocks.tables.items() if block.traits.shrunk]
    moved = []
    for name in [*shrunk, *preparation.blocks.effects]:
        volume, total = preparation.sums(name)
        row = total.argmax()
        is_thin = 2 * volume[row] / volume.sum() < total[row] / total.sum()
        is_raised = effects[name][row] - np.average(effects[name], weights=volume) > np.log(_FAR_FROM_THE_DATA)
        if is_thin and is_raised:
            moved.append(name)
    if moved:
        warn(
            f"A few rows hold much of the total amount, and decide the rates of {quoted(moved)}. Credibility takes so "
            "large a claim for a real difference between levels.",
            "Cap the claims, and spread the excess as a loading.",
            kind="dominant claim",
        )
