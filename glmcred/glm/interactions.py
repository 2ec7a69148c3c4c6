"""The search for `Auto`'s interactions. A pair is ranked by its cells' sums, and needs no fit of its own."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import ModelError, counted, diverted_warnings, quoted
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shrunk import ShrunkBlock
from glmcred.glm.design.description import Description
from glmcred.glm.design.preparation import prepare
from glmcred.glm.results.estimates import NO_PAIRS
from glmcred.glm.solver.control import Purpose
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.screening import gain
from glmcred.glm.solver.variances.start import FirstVariances
from glmcred.glm.solving import solved
from glmcred.glm.terms import Term
from glmcred.glm.terms.auto import Expansion
from glmcred.glm.terms.term import BlockBuilder
from glmcred.progress import announce
from glmcred.threads import on_threads

MOST_CELLS = 700
LEAST_GAIN = 6.0
"""In restricted log-likelihood."""
_AT_ONCE = 3


def with_interactions(
    model: Description, expansion: Expansion, sample: Sample, first: FirstVariances
) -> tuple[tuple[Term, ...], pd.DataFrame]:
    """The terms with the pairs that gain most, and every pair's gain when it was last ranked."""
    candidates, builder = {}, BlockBuilder(expansion.terms, sample)
    for pair in expansion.pairs:
        # The terms' own faults are told by the fit.
        with suppress(ModelError), diverted_warnings():
            if (block := builder.block(pair)).size <= MOST_CELLS:
                candidates[pair] = block
    chosen: list[Term] = []
    gains: dict[Term, float] = {}
    while candidates and (room := min(expansion.interactions - len(chosen), _AT_ONCE)):
        announce(f"Ranking {counted(len(candidates), 'pair')} of columns")
        with diverted_warnings():
            so_far = replace(model, terms=(*expansion.terms, *chosen), cluster=None, robust=False)
            gains |= _gains(so_far, candidates, sample, first)
        # Rounded, so that the order of summation cannot decide between two columns that say the same.
        ranked = sorted(candidates, key=lambda pair: -round(gains[pair], 4))
        if not (best := [pair for pair in ranked[:room] if gains[pair] > LEAST_GAIN]):
            break
        announce(f"Adding {quoted([pair.name for pair in best])}")
        chosen += best
        # Other tables take from a pair's gain far more often than they add to it.
        hopeful = [pair for pair in candidates if pair not in best and gains[pair] > LEAST_GAIN / 3]
        candidates = {pair: candidates[pair] for pair in hopeful}
    rows = [(*pair.columns, found, pair in chosen) for pair, found in gains.items()]
    return (*expansion.terms, *chosen), pd.DataFrame(rows, columns=NO_PAIRS.columns) if rows else NO_PAIRS


def _name(side: ShrunkBlock) -> str:
    return f"side {side.axis.column!r}"


def _shapes_by_row(side: ShrunkBlock, volume: Floats) -> list[Floats]:
    basis = side.contrast(volume).basis
    return [basis @ shape @ basis.T for shape in side.shapes(volume).values()] if basis.shape[1] else []


def _gains(model: Description, candidates: dict[Term, Any], sample: Sample, first: FirstVariances) -> dict[Term, float]:
    sides = {_name(side): side for block in candidates.values() for side in block.sides}
    names = [(_name(block.sides[0]), _name(block.sides[1])) for block in candidates.values()]
    preparation = prepare(model, sample, further=sides)
    # The gains hardly depend on the other tables' variances.
    final = solved(model, preparation, sample.rows, first, Purpose.SCREENING).solution.final
    rows, unit, dispersion = final.iterate.problem.rows, final.iterate.problem.scale, final.dispersion
    shapes = {name: _shapes_by_row(side, rows.table_sums(name).volume) for name, side in sides.items()}

    def gain_of(job: tuple[Any, Any]) -> float:
        (left, right), (weight, score) = job
        return gain(weight * unit**2 / dispersion, score * unit / dispersion, shapes[left], shapes[right])

    sums = rows.add_up(passes.pair_sums, final.iterate.tables, names)
    return dict(zip(candidates, on_threads(gain_of, zip(names, sums, strict=True)), strict=True))
