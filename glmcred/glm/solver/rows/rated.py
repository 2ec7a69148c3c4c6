"""A part of the data at some tables: each cell's linear predictor (1.2), and its score and weight (1.3)."""

from dataclasses import dataclass

import numpy as np

from glmcred.arrays import Floats, pieces
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.lookup import Tables


@dataclass
class Rated:
    fixed: Floats
    """g(mu): the linear predictor without the random effects."""
    predictor: Floats
    """eta."""
    score: Floats
    """r."""
    weight: Floats
    """W, as `Criterion.at` gives it."""
    loss: float = np.nan
    tables: Tables | None = None
    """Those at which the arrays stand."""


def rated_at(cells: Cells, tables: Tables) -> Rated:
    """The next pass is often at the same tables. Otherwise it overwrites the arrays, so they must not be kept."""
    has_effects = bool(tables.effects)
    rated = cells.kept(("rated", has_effects), lambda: _blank(len(cells.total), has_effects))
    if rated.tables is tables:
        return rated
    rated.tables = tables
    rated.loss = 0.0
    for piece in pieces(len(cells.total)):
        fixed = _look_up(cells, tables, piece, rated.fixed[piece])
        predictor = fixed
        for name in tables.effects:
            predictor = np.add(predictor, tables.random_part(cells, name, piece), out=rated.predictor[piece])
        total, volume = tables.criterion.weighted(cells.total[piece], cells.volume[piece], fixed)
        working = tables.criterion.at(total, volume, predictor)
        rated.score[piece] = working.score
        rated.weight[piece] = working.weight
        rated.loss += working.loss
    return rated


def fixed_predictor(cells: Cells, tables: Tables) -> Floats:
    """g(mu), in an array of its own."""
    return _look_up(cells, tables, slice(None), np.empty(len(cells.total)))


def _blank(length: int, has_effects: bool) -> Rated:
    fixed = np.empty(length)
    predictor = np.empty(length) if has_effects else fixed
    return Rated(fixed, predictor, score=np.empty(length), weight=np.empty(length))


def _look_up(cells: Cells, tables: Tables, piece: slice, out: Floats) -> Floats:
    """g(prior) + x' beta for a run of cells, written into `out`."""
    out[:] = 0 if cells.offset is None else cells.offset[piece]
    for number, table in tables.packs.items():
        out += table.take(cells.packs[number].codes[piece], mode="wrap")
    for name, slope in tables.slopes.items():
        out += slope * cells.linear[name][piece]
    return out
