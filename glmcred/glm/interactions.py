"""The search for `Auto`'s interactions. A pair is ranked by its cells' sums (6.8), and needs no fit of its own."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats, dense
from glmcred.errors import ModelError, counted, diverted_warnings, quoted
from glmcred.glm.blocks.block import MOST_SHRUNK_ROWS
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.blocks.shrunk import ShrunkBlock, ShrunkTwoWayBlock
from glmcred.glm.design.description import Description
from glmcred.glm.design.preparation import prepare
from glmcred.glm.solver.control import Purpose
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.screening import CellSums, exact_gain, one_way_gain, rough_gains, smooth_directions
from glmcred.glm.solver.variances.start import FirstVariances
from glmcred.glm.solving import solved
from glmcred.glm.terms import Term
from glmcred.glm.terms.term import BlockBuilder
from glmcred.progress import announce

MOST_CELLS = 700
LEAST_GAIN = 6.0
"""In restricted log-likelihood."""
_AT_ONCE = 3
_ROUGH_SHARE = 0.6
"""A pair or a shape is looked at exactly if its rough gain is above this share of the gain that it has to beat."""
_ALMOST = 0.8
"""The model is fitted and ranked again only if a pair that is left has this share of the least gain."""
_MOST_EXACT = 12
"""Pairs in one ranking."""


class TrialFit:
    """A rough fit, and what further shrunk tables would add to it."""

    def __init__(self, model: Description, sample: Sample, sides: Sequence[ShrunkBlock], first: FirstVariances) -> None:
        """The further tables may be on any of the `sides`, or on two of them."""
        model = replace(model, robust=False)
        further = {_name(side): side for side in sides}
        # Its warnings would only repeat those of the final fit.
        with diverted_warnings():
            preparation = prepare(model, sample, further)
            self.statistics = solved(model, preparation, sample.rows, first, Purpose.SCREENING).solution.final
        self.shrunk_rows = sum(block.shrunk_rows for block in preparation.blocks.values())
        problem = self.statistics.iterate.problem
        self._rows = problem.rows
        self._tables = self.statistics.iterate.tables
        dispersion = self.statistics.table_dispersion
        self._weight_factor = problem.scale**2 / dispersion
        self._score_factor = problem.scale / dispersion
        self._is_estimated = problem.family.has_dispersion or dispersion != 1
        self._shapes = {name: self._shapes_of(side) for name, side in further.items()}

    def one_way_gains(self, sides: Sequence[ShrunkBlock]) -> list[float]:
        """What a table on each side would gain."""
        sums = self._cell_sums([(_name(side),) for side in sides])
        return [one_way_gain(each, self._shapes[_name(side)]) for side, each in zip(sides, sums, strict=True)]

    def pair_gains(self, pairs: Mapping[Term, ShrunkTwoWayBlock], wanted: int) -> tuple[dict[Term, float], list[Term]]:
        """Each pair's gain, and the best that gain enough, up to the number `wanted`.

        All pairs get a rough gain. Only those that might be among the best get the exact one.
        """
        names = {pair: (_name(block.sides[0]), _name(block.sides[1])) for pair, block in pairs.items()}
        sums = dict(zip(pairs, self._cell_sums(list(names.values())), strict=True))
        by_shape = {pair: rough_gains(sums[pair], *(self._shapes[name] for name in names[pair])) for pair in pairs}
        gains = {pair: float(by_shape[pair].max(initial=0)) for pair in pairs}
        best: list[Term] = []
        for pair in ranked(list(pairs), gains)[:_MOST_EXACT]:
            to_beat = gains[best[-1]] if len(best) == wanted else LEAST_GAIN
            if gains[pair] <= _ROUGH_SHARE * to_beat:
                break
            gains[pair] = self._exact_gain(names[pair], sums[pair], by_shape[pair])
            if gains[pair] > LEAST_GAIN:
                best = ranked([*best, pair], gains)[:wanted]
        return gains, best

    def _exact_gain(self, names: tuple[str, str], sums: CellSums, rough: Floats) -> float:
        """The best among the products of shapes whose `rough` gain comes near the largest."""
        down, across = (self._shapes[name] for name in names)
        own_squares = self._own_squares(names, sums)
        hopeful = np.argwhere(rough > _ROUGH_SHARE * rough.max())
        return max(exact_gain(sums, down[row], across[column], own_squares) for row, column in hopeful)

    def _own_squares(self, names: tuple[str, str], sums: CellSums) -> Any:
        """The sum over the units of s s', where s holds a unit's score in each cell of the pair's table."""
        if sums.squared_score is None:
            return None
        if not self.statistics.options.units.clusters:
            return sparse.diags_array(sums.squared_score.ravel(), format="csr")
        scores = self._rows.add_up(passes.scores_by_cluster_and_cell, self._tables, names) * self._score_factor
        return sparse.csr_array(scores.T @ scores)

    def _cell_sums(self, tables: Sequence[tuple[str, ...]]) -> list[CellSums]:
        found = []
        for sums in self._rows.add_up(passes.cell_sums, self._tables, tables, self._is_estimated):
            weight = sums[0] * self._weight_factor
            squares = None
            if self._is_estimated:
                squares = sums[2] * self._score_factor**2
                if self.statistics.options.units.clusters:
                    # The rows stand in for their clusters, whose squares add up to the weights.
                    squares *= weight.sum() / squares.sum()
            found.append(CellSums(weight, sums[1] * self._score_factor, squares))
        return found

    def _shapes_of(self, side: ShrunkBlock) -> list[Floats]:
        """A root of each of a side's shapes, over its rows."""
        volume = self._rows.table_sums(_name(side)).volume
        basis = side.contrast(volume).basis
        penalty = side.penalty(volume)
        if penalty is None or not basis.shape[1]:
            return []
        roots = [dense(basis @ penalty.root(variances)) for variances in np.eye(len(penalty.shapes))]
        return [smooth_directions(root, volume) for root in roots]


def _name(side: ShrunkBlock) -> str:
    """A name for the side's codes that no table of the model has."""
    return f"side {side.axis.column!r}"


def ranked(terms: Sequence[Term], gains: Mapping[Term, float]) -> list[Term]:
    """The best first. Rounded, so that the order of summation cannot decide between two columns that say the same."""
    return sorted(terms, key=lambda term: -round(gains[term], 4))


class Search(NamedTuple):
    chosen: list[Term]
    gains: dict[Term, float]
    """Each pair's gain when it was last ranked."""
    trial: TrialFit | None
    """The last rough fit, if any was needed."""


def search_pairs(model: Description, sample: Sample, pairs: Sequence[Term], most: int, first: FirstVariances) -> Search:
    """Add the few pairs that gain most to the model, fit it again, and repeat until it has the `most`."""
    candidates = _small_enough(pairs, BlockBuilder(model._terms, sample))
    chosen: list[Term] = []
    gains: dict[Term, float] = {}
    trial = None
    while candidates and len(chosen) < most:
        announce(f"Ranking {counted(len(candidates), 'pair')} of columns")
        sides = list({side: None for block in candidates.values() for side in block.sides})
        trial = TrialFit(replace(model, terms=(*model._terms, *chosen)), sample, sides, first)
        room = min(_AT_ONCE, most - len(chosen), (MOST_SHRUNK_ROWS - trial.shrunk_rows) // MOST_CELLS)
        if not room:
            break
        found, best = trial.pair_gains(candidates, room)
        gains |= found
        if not best:
            break
        announce(f"Adding {quoted([pair.name for pair in best])}")
        chosen += best
        # Other tables take from a pair's gain far more often than they add to it.
        if len(best) < room or all(gains[pair] <= _ALMOST * LEAST_GAIN for pair in candidates if pair not in best):
            break
        hopeful = [pair for pair in candidates if pair not in best and gains[pair] > LEAST_GAIN / 3]
        candidates = {pair: candidates[pair] for pair in hopeful}
    return Search(chosen, gains, trial)


def _small_enough(pairs: Sequence[Term], builder: BlockBuilder) -> dict[Term, ShrunkTwoWayBlock]:
    """The blocks of those pairs that have at most 700 cells."""
    blocks = {}
    for pair in pairs:
        # The terms' own faults are told by the fit.
        with suppress(ModelError), diverted_warnings():
            blocks[pair] = builder.block(pair)
    return {pair: block for pair, block in blocks.items() if block.size <= MOST_CELLS}
