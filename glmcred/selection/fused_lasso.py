"""The fused lasso on one set of cells: steps between neighbouring levels, and which of them survive each penalty.

The deviance is replaced by its quadratic about the unpenalised fit (the least squares approximation of Wang and Leng
2007), so that glum solves a problem with one row for each parameter, whatever the family and the random effects.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module

import numpy as np
from scipy import linalg

from glmcred.arrays import Bools, Floats, Ints
from glmcred.errors import ModelError
from glmcred.glm.blocks.block import Blocks, Contrast, TableBlock
from glmcred.glm.blocks.fixed import OneWayBlock
from glmcred.glm.design.aliasing import without_aliasing
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.design.separation import without_separated_levels
from glmcred.glm.distributions.families import BINOMIAL
from glmcred.glm.distributions.links import LOG
from glmcred.glm.result import Fit
from glmcred.glm.solver.covariance import model_covariance
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.cells import Cells
from glmcred.glm.solver.rows.parts import InMemory, Rows
from glmcred.glm.terms.combining import traits_of
from glmcred.selection.refitting import solved_at_kappas

_LENT_SHARE = 0.1
"""Of the mean rate: what a level without claims is lent, so that it has an estimate to be merged by."""
_RIDGE = 1e-9
"""Of the information: enough to share an effect between terms that say the same."""


def require_glum() -> None:
    try:
        import_module("glum")
    except ImportError as error:
        raise ModelError(
            f"select_terms needs the package glum, which cannot be imported ({error}). Run 'pip install glum'. If it "
            "has no build for this Python yet, use an earlier Python, or let Auto choose the tables by credibility."
        ) from None


@dataclass(frozen=True, eq=False)
class Candidate:
    """A term under the penalty. The lasso turns each of its *switches* on or off: a step, or else the whole term."""

    directions: Floats
    """Parameters by switches: what each adds at its unpenalised size."""
    sign: Ints
    """For each switch, the sign that it must have, or 0."""
    whole: Floats | None = None
    """For a term with one switch, all the directions that this frees."""
    rank: Ints | None = None
    """For steps, each level's place in the chain; -1 if it has none. Switch k lies between places k and k + 1."""

    def freed(self, on: Bools) -> Floats:
        """The directions in which the parameters may move, with these switches on."""
        return self.whole if self.whole is not None and on.any() else self.directions[:, on]


class FusedLasso:
    """The lasso on the steps of the `chosen` terms.

    Everything here is estimated from `cells` alone, the order of a factor's levels included.
    """

    def __init__(self, fit: Fit, preparation: Preparation, cells: Cells, chosen: Collection[str]) -> None:
        rows = _with_claims_lent(preparation, InMemory(cells))
        self._contrasts = _contrasts(preparation, rows)
        design = Design(rows, self._contrasts)
        self._places = design.places
        # Order is imposed on the steps, so the unpenalised fit goes without it.
        independent, _ = without_aliasing(design, {}, preparation.terms)
        solved = solved_at_kappas(replace(preparation.problem, design=independent, constraints=None), fit)
        self._iterate = solved.iterate

        # The lasso keeps aliased parameters, so that it can choose between terms that say the same.
        kept = np.isin(design.labels, independent.labels)
        gram = design.volume_gram
        self._to_independent = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept])
        # Half the squared length of root @ parameters - target is the loss of log-likelihood.
        lower = np.linalg.cholesky(model_covariance(solved) * (fit.dispersion / solved.dispersion))
        self._root = linalg.solve_triangular(lower, self._to_independent, lower=True)
        self._target = linalg.solve_triangular(lower, self._iterate.estimate.coefficients, lower=True)

        # An interaction does not stand in for its sides.
        usable = np.ones(design.size, dtype=bool)
        for name, term in preparation.terms.items():
            if traits_of(term).crossed:
                usable[self._places[name]] = kept[self._places[name]]
        self._axes = np.diag(usable.astype(np.float64))
        self._pilot = self._ridge_estimate(usable)
        self.candidates = {name: self._candidate(name, preparation.blocks.tables.get(name)) for name in chosen}
        self._held = np.delete(self._axes, np.concatenate([self._places[name] for name in chosen]), axis=1)

    def _ridge_estimate(self, usable: Bools) -> Floats:
        """The parameters with next to no penalty. Each switch is scaled by them, which makes the lasso adaptive."""
        root = self._root * usable
        information = root.T @ root
        ridge = np.diag(_RIDGE * np.diag(information) + ~usable + (np.diag(information) == 0))
        return np.linalg.solve(information + ridge, root.T @ self._target)

    def _candidate(self, name: str, block: TableBlock | None) -> Candidate:
        contrast = self._contrasts[name]
        axes = self._axes[:, self._places[name]]
        pilot = self._pilot[self._places[name]]
        if contrast is None or not isinstance(block, OneWayBlock) or block.curved:
            # A term must earn the penalty once for each of its parameters.
            shape = axes @ pilot / max(axes.sum(), 1)
            return Candidate(shape[:, None], np.zeros(1, dtype=np.intp), whole=axes)
        rank = _ranks(block, contrast, contrast.basis @ pilot)
        steps = (rank[:, None] > np.arange(rank.max())).astype(np.float64)
        sign = np.full(steps.shape[1], block.direction)
        if 0 < block.ordered < block.size and not contrast.empty[-1] and rank.max() >= 0:
            # Missing values have no neighbour, so theirs is a step from the band with the most volume.
            volume = self._iterate.problem.rows.table_sums(name).volume
            steps[-1] = steps[np.argmax(volume[:-1])]
            steps = np.column_stack([steps, np.arange(block.size) == block.size - 1])
            sign = np.append(sign, 0)
        in_parameters = steps[contrast.basis.argmax(axis=0)] - steps[contrast.base[0]]
        sizes = np.abs(np.linalg.solve(in_parameters, pilot))
        return Candidate(axes @ in_parameters * sizes, sign, rank=rank)

    @cached_property
    def _lasso_problem(self) -> tuple[Floats, Floats]:
        """The switches' columns and the target, less what the terms without a penalty explain."""
        held = linalg.orth(self._root @ self._held)
        columns = self._root @ np.hstack([each.directions for each in self.candidates.values()])
        return columns - held @ (held.T @ columns), self._target - held @ (held.T @ self._target)

    @property
    def highest_penalty(self) -> float:
        """The least penalty at which every switch is off."""
        columns, target = self._lasso_problem
        return float(np.abs(columns.T @ target).max(initial=0))

    def path(self, penalties: Floats, l1_ratio: float) -> list[dict[str, Bools]]:
        """For each of the falling penalties, each term's switches."""
        from glum import GeneralizedLinearRegressor

        columns, target = self._lasso_problem
        sign = np.concatenate([each.sign for each in self.candidates.values()])
        on = np.zeros((len(penalties), len(sign)), dtype=bool)
        if self.highest_penalty > penalties[-1]:
            lasso = GeneralizedLinearRegressor(
                family="normal",
                alpha=list(penalties / (l1_ratio * len(target))),
                alpha_search=True,
                l1_ratio=l1_ratio,
                fit_intercept=False,
                lower_bounds=np.where(sign > 0, 0, -np.inf),
                upper_bounds=np.where(sign < 0, 0, np.inf),
                solver="irls-cd",
                gradient_tol=1e-3 * penalties[-1] / len(target),
                max_iter=1000,
            )
            on = np.abs(lasso.fit(columns, target).coef_path_) > 1e-9
        ends = np.cumsum([len(each.sign) for each in self.candidates.values()])[:-1]
        return [dict(zip(self.candidates, np.split(row, ends), strict=True)) for row in on]

    def held_out_deviances(self, path: list[dict[str, Bools]], cells: Cells) -> Floats:
        """For each set of switches, the deviance on other cells once what is switched on is refitted freely."""
        design = Design(InMemory(cells), self._contrasts)
        problem = self._iterate.problem
        known: dict[bytes, float] = {}
        keys = [np.concatenate(list(switches.values())).tobytes() for switches in path]
        for key, switches in dict(zip(keys, path, strict=True)).items():
            free = np.hstack([self._held, *(self.candidates[name].freed(on) for name, on in switches.items())])
            parameters = free @ np.linalg.lstsq(self._root @ free, self._target, rcond=1e-10)[0]
            tables = design.lookup.tables(problem.criterion, parameters, self._effects_at(parameters))
            known[key] = design.rows.add_up(passes.deviance, problem.family, tables)
        return np.nan_to_num([known[key] for key in keys], nan=np.inf, posinf=np.inf)

    def _effects_at(self, parameters: Floats) -> dict[str, Floats]:
        """The random effects, once they have taken up their share of what the fixed part has given up."""
        estimate = self._iterate.estimate
        spans = self._iterate.problem.structure.spans
        moves = self._iterate.information.sensitivity @ (estimate.coefficients - self._to_independent @ parameters)
        return {name: effect + moves[spans[name]] for name, effect in estimate.effects.items()}


def _with_claims_lent(preparation: Preparation, rows: Rows) -> Rows:
    """The rows with a little of the mean rate in each separated level, so that every level has an estimate."""
    family = preparation.problem.family
    if family.power == 0:
        return rows
    certain = family is BINOMIAL and preparation.problem.link is not LOG
    _, limits = without_separated_levels(rows, _unordered(preparation.blocks.tables), certain)
    lent = {name: limit != 0 for name, limit in limits.items()}
    return rows.changed(passes.drawn_to_rate, lent, rows.total / rows.volume, _LENT_SHARE)


def _unordered(tables: Mapping[str, TableBlock]) -> dict[str, TableBlock]:
    return {
        name: replace(block, term=replace(block.term, monotone=None)) if block.direction else block
        for name, block in tables.items()
    }


def _contrasts(preparation: Preparation, rows: Rows) -> dict[str, Contrast | None]:
    """The contrasts, with bases of the cells' choosing: a fold may lack the user's."""
    tables = {name: block.without_base() for name, block in preparation.blocks.tables.items()}
    return Blocks({**preparation.blocks, **tables}).contrasts({name: rows.table_sums(name).volume for name in tables})


def _ranks(block: OneWayBlock, contrast: Contrast, effect: Floats) -> Ints:
    """Each row's place among its neighbours, or -1.

    Bands keep their order, and one without data joins the one before. A factor's levels go by their estimates.
    """
    rank = np.full(block.size, -1)
    if block.ordered:
        has_data = ~contrast.empty[: block.ordered]
        rank[: len(has_data)] = np.maximum(np.cumsum(has_data) - 1, 0 if has_data.any() else -1)
        return rank
    units = np.unique(block.unit[~contrast.empty])
    rank[units[np.argsort(effect[units], kind="stable")]] = np.arange(len(units))
    return rank[block.unit]
