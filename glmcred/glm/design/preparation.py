"""From a model and its checked data to the solver's problem."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from glmcred.arrays import Floats, Ints
from glmcred.errors import DataError, ModelError, warn
from glmcred.findings import setting
from glmcred.glm.blocks.block import Blocks, Contrast, TableBlock, refuse_many_parameters
from glmcred.glm.blocks.sample import Path, Sample
from glmcred.glm.design.aliasing import independent_parameters, without_aliasing
from glmcred.glm.design.coding import Coding
from glmcred.glm.design.constraints import monotone_constraints
from glmcred.glm.design.description import Description
from glmcred.glm.design.effect_distributions import distribution_of
from glmcred.glm.design.prior_tables import PriorOnColumn, with_prior_tables
from glmcred.glm.design.random_slopes import with_random_slopes
from glmcred.glm.design.separation import without_separated_levels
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
    """The solver's problem, and what the results need to know of how it was made."""

    problem: Problem
    terms: Mapping[str, Term]
    blocks: Blocks
    rows: Rows
    """All that have volume. The problem's are these without the separated levels."""
    outcomes: Rows
    """The totals and volumes before any were summed into cells."""
    limits: Mapping[str, Ints]
    """By table, -1 or 1 for each row that is separated, and whose effect runs off to that infinity."""
    aliased: Mapping[str, Ints]
    """By term, the levels that are held at 1 because other terms say the same."""
    priors: Mapping[str, PriorOnColumn]
    """Under a prior, what that does on the column of each table that is monotone or has fixed relativities."""

    def sums(self, name: str) -> tuple[Floats, Floats]:
        """The volume and the total at each row of a term's table. A slope has one row."""
        rows = self.rows
        if name in rows.outline.tables:
            return rows.table_sums(name)
        if name in rows.outline.effects:
            return rows.level_sums(name)
        return np.array([rows.volume]), np.array([rows.total])

    def fitted_volume(self, name: str) -> Floats:
        """At each row of a table, the volume outside all separated levels."""
        return self.problem.rows.table_sums(name).volume


def prepare(model: Description, sample: Sample, further: Mapping[str, TableBlock] | None = None) -> Preparation:
    """Make the blocks, code the rows, set separated levels aside, and drop aliased parameters.

    The rows also get the codes of the `further` tables, which are no part of the model.
    """
    family = model._family
    link = model._link
    terms = named_terms(model._terms)
    _require_claims(model, sample)
    blocks, priors = with_prior_tables(model, blocks_of(model._terms, sample), sample)
    is_shrunk = bool(further) or any(block.traits.shrunk for block in blocks.values())
    cluster = _clusters(model, sample, is_shrunk)
    coding = Coding(link.name, blocks.tables, blocks.slopes, blocks.effects, cluster, further or {})
    rows, outcomes = sample.coded(coding, by_row=_needs_rows(model), with_squares=is_shrunk)
    _check_effects(blocks, family, rows, sample.rows)

    # Its penalty keeps a shrunk table finite, and apart from the others.
    unshrunk = {name: block for name, block in blocks.tables.items() if not block.traits.shrunk}
    can_separate = unshrunk if link.bounded and family.power > 0 else {}
    finite, limits = without_separated_levels(rows, can_separate, certain=family is BINOMIAL and link is not LOG)
    volumes = _volumes(finite, blocks)
    contrasts = blocks.contrasts(volumes)
    penalties = blocks.penalties(volumes)
    design, aliased = without_aliasing(_unshrunk_design(finite, contrasts, penalties), unshrunk, terms)
    separated_parameters = 0
    if finite is not rows:
        whole = _unshrunk_design(rows, blocks.contrasts(_volumes(rows, blocks)), penalties)
        separated_parameters = int(independent_parameters(whole.volume_gram).sum()) - design.size
    if penalties:
        design = Design(finite, {**design.terms, **{name: contrasts[name] for name in penalties}})

    distributions = {name: distribution_of(block.term, family, link) for name, block in blocks.effects.items()}
    constraints = monotone_constraints(design, blocks.tables, priors)
    shrinkage = Shrinkage.of(design.places, penalties)
    problem = Problem(design, family, link, distributions, constraints, separated_parameters, shrinkage)
    for name, block in blocks.effects.items():
        if block.slopes:
            problem = with_random_slopes(problem, name, block, sample.rows)
    return Preparation(problem, terms, blocks, rows, outcomes, limits, aliased, priors)


def _clusters(model: Description, sample: Sample, is_shrunk: bool) -> Path | None:
    """The groups of rows that are not independent, if the standard errors or the shrunk tables need them."""
    if model.cluster is not None:
        return sample.path((model.cluster,), missing=False)
    if not model._policy or not is_shrunk:
        return None
    try:
        policies = sample.path(model._policy, missing=True)
    except DataError as error:
        if error.findings[0].kind != "too many cells":
            raise
        warn(
            "There are too many policies to keep their keys in memory, so the shrunk tables take a policy's periods "
            "for independent evidence, and may follow chance differences.",
            "Fit them on one period, or on a sample of the policies.",
            kind="too many clusters",
        )
        return None
    return policies if policies.size < sample.length else None


def _needs_rows(model: Description) -> bool:
    """Whether the fit depends on the rows themselves, and not only on their sums by cell and cluster."""
    by_residual = bool(model.robust) and model.cluster is None
    return by_residual or model._estimates_family or isinstance(model.family, NegativeBinomial)


def _volumes(rows: Rows, blocks: Blocks) -> dict[str, Floats]:
    return {name: rows.table_sums(name).volume for name in blocks.tables}


def _unshrunk_design(rows: Rows, contrasts: Mapping[str, Contrast | None], shrunk: Collection[str]) -> Design:
    free = {name: contrast for name, contrast in contrasts.items() if name not in shrunk}
    parameters = sum(1 if contrast is None else len(contrast.labels) for contrast in free.values())
    refuse_many_parameters(1 + parameters, "The model")
    return Design(rows, free)


def _require_claims(model: Description, sample: Sample) -> None:
    total, volume = sample.sums
    column = model.response or model.ratio
    if total <= 0 and (model._family.power > 0 or model._link.bounded):
        problem = f"'{column}' adds up to {total:g}, so there is no rate above 0 to fit."
        raise DataError(problem, "Check the column.", kind="no claims", column=column)
    if model._family is BINOMIAL and total == volume:
        problem = f"Every trial in '{column}' is an event, so there is nothing to fit."
        raise DataError(problem, "Check the column.", kind="all claims", column=column)


def _check_effects(blocks: Blocks, family: Family, rows: Rows, row_count: int) -> None:
    """Refuse a random effect whose variance the data cannot tell."""
    levels = {}
    for name, block in blocks.effects.items():
        volume = rows.level_sums(name).volume
        count = int(np.count_nonzero(volume))
        if count < 2:
            problem = f"'{name}' has one level with exposure, and a random effect needs several."
            raise ModelError(problem, "Drop it.", kind="unidentified variance", column=name)
        if block.term.variance is not None or block.term.kappa is not None:
            continue
        levels[name] = count
        if (count == row_count and family.has_dispersion) or (family is BINOMIAL and volume.max() <= 1):
            kappa = setting("kappa=", spec="kappa")
            raise ModelError(
                f"Each level of '{name}' has one observation, so its variance cannot be told from the dispersion.",
                f"Give the rows behind the sums (single claims or years), give {kappa}, or drop the effect.",
                kind="unidentified variance",
                column=name,
            )
    for first, second in combinations(levels, 2):
        if levels[first] == levels[second] and rows.lies_within(first, second):
            raise ModelError(
                f"'{first}' and '{second}' group the rows in the same way, so their variances cannot be told apart.",
                "Drop one, or give it a variance.",
                kind="unidentified variance",
                column=second,
            )
