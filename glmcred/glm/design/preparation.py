"""From a model and its checked data to the solver's problem."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.errors import DataError, ModelError
from glmcred.glm.blocks.block import Blocks, Contrast, TableBlock, refuse_many_parameters
from glmcred.glm.blocks.sample import Sample
from glmcred.glm.design.aliasing import independent_parameters, without_redundancy
from glmcred.glm.design.coding import Coding
from glmcred.glm.design.constraints import distribution_of, monotone_constraints
from glmcred.glm.design.description import Description
from glmcred.glm.design.separation import set_limits_aside
from glmcred.glm.distributions.families import BINOMIAL, Family, NegativeBinomial
from glmcred.glm.distributions.links import LOG
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.problem import Problem
from glmcred.glm.solver.rows.parts import Rows
from glmcred.glm.solver.shrinkage import Shrinkage
from glmcred.glm.terms import Term
from glmcred.glm.terms.combining import blocks_of, named_terms


@dataclass(frozen=True, eq=False)
class Preparation:
    """Results see the rows only through the sums that its methods give."""

    problem: Problem
    terms: Mapping[str, Term]
    blocks: Blocks
    rows: Rows
    """All that have volume. The problem's are these without the levels that run off to a limit."""
    outcomes: Rows
    """The totals and volumes before any were summed into cells."""
    limits: Mapping[str, Ints]
    aliased: Mapping[str, Ints]
    """By term, the levels that are held at 1 because other terms say the same."""

    def sums(self, name: str) -> tuple[Floats, Floats]:
        """The volume and the total at each row of a term's table. A slope has one row."""
        rows = self.rows
        if name in rows.outline.tables:
            return rows.table_sums(name)
        return (
            rows.level_sums(name) if name in rows.outline.effects else (np.array([rows.volume]), np.array([rows.total]))
        )

    def fitted_volume(self, name: str) -> Floats:
        """At each row of a table, the volume that has not run off to a limit."""
        return self.problem.rows.table_sums(name).volume


def prepare(model: Description, sample: Sample, further: Mapping[str, TableBlock] | None = None) -> Preparation:
    """The rows also get the codes of the `further` tables, which are no part of the model."""
    family, link, terms = model._family, model._link, named_terms(model._terms)
    _require_claims(model, sample)
    blocks = blocks_of(model._terms, sample)
    cluster = None if model.cluster is None else sample.path((model.cluster,), missing=False)
    coding = Coding(link.name, blocks.tables, blocks.slopes, blocks.effects, cluster, further or {})
    rows, outcomes = sample.coded(coding, by_row=_needs_rows(model))
    _check_effects(blocks, family, rows, sample.rows)
    # A prior keeps a shrunk table finite, and apart from the others.
    free = {name: block for name, block in blocks.tables.items() if not block.traits.shrunk}
    limited = free if link.bounded and family.power > 0 else {}
    finite, limits = set_limits_aside(rows, limited, certain=family is BINOMIAL and link is not LOG)
    contrasts = _contrasts(finite, blocks)
    shapes = blocks.shapes({name: finite.table_sums(name).volume for name in blocks.tables})
    design, aliased = without_redundancy(_unshrunk(finite, contrasts, shapes), free, terms)
    at_limits = 0
    if finite is not rows:
        whole = _unshrunk(rows, _contrasts(rows, blocks), shapes)
        at_limits = int(independent_parameters(whole.volume_gram).sum()) - design.size
    if shapes:
        design = Design(finite, {**design.terms, **{name: contrasts[name] for name in shapes}})
    distributions = {name: distribution_of(block.term, family, link) for name, block in blocks.effects.items()}
    constraints = monotone_constraints(design, blocks.tables)
    problem = Problem(design, family, link, distributions, constraints, at_limits, Shrinkage.of(design.places, shapes))
    return Preparation(problem, terms, blocks, rows, outcomes, limits, aliased)


def _needs_rows(model: Description) -> bool:
    """Whether the fit depends on the rows themselves, and not only on their sums by cell and cluster."""
    by_residual = bool(model.robust) and model.cluster is None
    return by_residual or model._estimates_family or isinstance(model.family, NegativeBinomial)


def _contrasts(rows: Rows, blocks: Blocks) -> dict[str, Contrast | None]:
    return blocks.contrasts({name: rows.table_sums(name).volume for name in blocks.tables})


def _unshrunk(rows: Rows, contrasts: Mapping[str, Contrast | None], shrunk: Collection[str]) -> Design:
    free = {name: contrast for name, contrast in contrasts.items() if name not in shrunk}
    refuse_many_parameters(1 + sum(len(each.labels) if each else 1 for each in free.values()), "The model")
    return Design(rows, free)


def _require_claims(model: Description, sample: Sample) -> None:
    (total, volume), column = sample.sums, model.response or model.ratio
    if total <= 0 and (model._family.power > 0 or model._link.bounded):
        raise DataError(f"'{column}' adds up to {total:g}, so there is no rate above 0 to fit. Check the column.")
    if model._family is BINOMIAL and total == volume:
        raise DataError(f"Every trial in '{column}' is an event, so there is nothing to fit. Check the column.")


def _check_effects(blocks: Blocks, family: Family, rows: Rows, length: int) -> None:
    levels = {}
    for name, block in blocks.effects.items():
        volume = rows.level_sums(name).volume
        count = int(np.count_nonzero(volume))
        if count < 2:
            raise ModelError(f"'{name}' has one level with exposure, and a random effect needs several. Drop it.")
        if block.term.variance is not None or block.term.kappa is not None:
            continue
        levels[name] = count
        if (count == length and family.has_dispersion) or (family is BINOMIAL and volume.max() <= 1):
            raise ModelError(
                f"Each level of '{name}' has one observation, so its variance cannot be told from the dispersion. "
                "Give the rows behind the sums (single claims or years), give kappa=, or drop the effect."
            )
    for first, second in combinations(levels, 2):
        if levels[first] == levels[second] and rows.lies_within(first, second):
            raise ModelError(
                f"'{first}' and '{second}' group the rows in the same way, so their variances cannot be told apart. "
                "Drop one, or give it a variance."
            )
