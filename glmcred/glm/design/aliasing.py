"""Aliasing: terms that say the same, wholly or nearly.

All is read from the Gram matrix X' diag(volume) X of the unshrunk parameters.
"""

from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np
from scipy import linalg

from glmcred.arrays import Bools, Floats, Ints
from glmcred.errors import ModelError, quoted, warn
from glmcred.glm.blocks.block import Contrast, TableBlock
from glmcred.glm.solver.matrix import Design
from glmcred.glm.terms import Term

_EXACTLY = 1e-10
"""A column is aliased if the earlier ones leave less than this share of its sum of squares."""
NEARLY = 0.9
"""The share of a contrast's variation that another term must explain for the two to be called nearly the same."""


def without_aliasing(
    design: Design, tables: Mapping[str, TableBlock], terms: Mapping[str, Term]
) -> tuple[Design, dict[str, Ints]]:
    """The design without the parameters that repeat earlier ones, and by term the levels that this holds at 1."""
    gram = design.volume_gram
    kept = independent_parameters(gram)
    contrasts: dict[str, Contrast | None] = {}
    aliased: dict[str, Ints] = {}
    reported: list[set[str]] = []
    for name, contrast in design.terms.items():
        own_kept = kept[design.places[name]]
        if own_kept.all():
            contrasts[name] = contrast
            continue
        if contrast is not None:
            contrasts[name] = contrast.keeping(own_kept)
        partners = _partners(gram, kept, name, design.places)
        block = tables.get(name)
        if block is not None and _only_repeats_its_sides(block, [terms[other] for other in partners], own_kept):
            continue
        if block is not None and block.direction:
            raise ModelError(f"The monotone '{name}' repeats {quoted(partners)} in part. List it first, or drop one.")
        aliased[name] = _report_aliased(name, contrast, own_kept, partners)
        reported += [{name, other} for other in partners]
    if not kept.all():
        design = Design(design.rows, contrasts, gram[np.ix_(kept, kept)])
    _warn_of_near_copies(design, tables, reported)
    return design, aliased


def independent_parameters(gram: Floats) -> Bools:
    """The parameters whose columns are no combination of earlier ones, by a Cholesky that skips the others."""
    scaled = _unit_diagonal(gram)
    factor, failed = linalg.lapack.dpotrf(scaled, lower=True)
    if not failed and (np.diag(factor) ** 2 > _EXACTLY).all():
        return np.ones(len(gram), dtype=bool)
    factor = np.zeros_like(scaled)
    for place in range(len(gram)):
        column = scaled[place:, place] - factor[place:, :place] @ factor[place, :place]
        if column[0] > _EXACTLY:
            factor[place:, place] = column / np.sqrt(column[0])
    return np.diag(factor) > 0


def _partners(gram: Floats, kept: Bools, name: str, places: Mapping[str, Ints]) -> list[str]:
    """The other terms whose columns this term's aliased ones are made of."""
    lost = places[name][~kept[places[name]]]
    scaled = _unit_diagonal(gram)
    loadings = np.zeros((len(gram), len(lost)))
    loadings[kept] = np.linalg.solve(scaled[np.ix_(kept, kept)], scaled[np.ix_(kept, lost)])
    return [other for other, own in places.items() if other != name and np.abs(loadings[own]).max(initial=0) > 1e-5]


def _only_repeats_its_sides(block: TableBlock, partners: list[Term], kept: Bools) -> bool:
    """Whether it is an interaction that lost only what it is meant to: its sides' own terms, and cells without data."""
    if not block.traits.crossed:
        return False
    on_its_columns = all(set(term.columns) & set(block.term.columns) for term in partners)
    # The last parameters are products. One that is lost from a curve leaves no empty cell to warn of.
    return on_its_columns and not (block.curved and not kept[-1])


def _report_aliased(name: str, contrast: Contrast | None, kept: Bools, partners: list[str]) -> Ints:
    """Warn of a term's lost parameters, and give the rows of its table that are left without any."""
    if contrast is None:
        labels = [name]
        rows = np.arange(1)
    else:
        labels = contrast.keeping(~kept).labels
        had_parameters = abs(contrast.basis).sum(axis=1) > 0
        has_parameters = abs(contrast.keeping(kept).basis).sum(axis=1) > 0
        rows = np.flatnonzero(had_parameters & ~has_parameters)
    warn(
        f"'{name}' says the same as {quoted(partners) or 'the base rate'}, wholly or in part: {quoted(labels)} "
        "cannot be estimated, and is held at 1. The rates of policies like those in the data are right, but not "
        "the single relativities, nor new combinations.",
        "Drop one of the terms.",
        kind="aliased terms",
        column=name,
    )
    return rows


def _warn_of_near_copies(design: Design, tables: Mapping[str, TableBlock], reported: Collection[set[str]]) -> None:
    """Warn of each pair of one-way terms whose squared canonical correlation is above NEARLY."""
    crossed = {name for name, block in tables.items() if block.traits.crossed}
    places = {name: own for name, own in design.places.items() if len(own) and name not in crossed}
    correlations = _whitened_covariance(design.volume_gram, places.values())
    for first, second in combinations(places, 2):
        between = correlations[places[first][:, None], places[second]]
        # The sum of squares bounds the largest singular value, and is far quicker.
        if (between**2).sum() <= NEARLY or {first, second} in reported:
            continue
        share = float(np.linalg.norm(between, 2)) ** 2
        if share > NEARLY:
            warn(
                f"'{first}' and '{second}' nearly say the same (one explains {share:.1%} of a contrast in the other), "
                "so their single relativities are unstable and may offset each other.",
                "Consider keeping one of them.",
                kind="nearly aliased terms",
                column=second,
            )


def _whitened_covariance(gram: Floats, places: Collection[Ints]) -> Floats:
    """The covariance of the columns, once those of each term are made uncorrelated among themselves."""
    covariance = _unit_diagonal(gram - np.outer(gram[0], gram[0]) / gram[0, 0])
    for own in places:
        whitening = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(own, own)]))
        covariance[own] = whitening @ covariance[own]
        covariance[:, own] = covariance[:, own] @ whitening.T
    return covariance


def _unit_diagonal(gram: Floats) -> Floats:
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    return np.asarray(gram / np.outer(scale, scale))
