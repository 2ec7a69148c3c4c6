"""Terms that say the same, wholly or nearly."""

from collections.abc import Collection, Mapping
from itertools import combinations

import numpy as np
from scipy import linalg

from glmcred.arrays import Bools, Floats, Ints
from glmcred.errors import ModelError, quoted, warn
from glmcred.glm.blocks.block import Contrast, TableBlock
from glmcred.glm.solver.matrix import Design
from glmcred.glm.terms import Term

_EXACT = 1e-10
NEARLY = 0.9
"""The share of a contrast's variation that another term must explain for the two to be called nearly the same."""


def without_redundancy(
    design: Design, tables: Mapping[str, TableBlock], terms: Mapping[str, Term]
) -> tuple[Design, dict[str, Ints]]:
    """The design without the parameters that repeat earlier ones, and by term the levels that this holds at 1."""
    gram = design.volume_gram
    kept = independent_parameters(gram)
    contrasts: dict[str, Contrast | None] = {}
    aliased: dict[str, Ints] = {}
    crossed = [name for name, block in tables.items() if block.traits.crossed]
    told: list[set[str]] = []
    for name, contrast in design.terms.items():
        own = kept[design.places[name]]
        if contrast is not None or own.all():
            contrasts[name] = contrast if contrast is None or own.all() else contrast.keeping(own)
        if own.all():
            continue
        others = [other for other in _partners(gram, kept, design.places[name][~own], design.places) if other != name]
        block = tables.get(name)
        if block and name in crossed and _repeats_its_sides(block, [terms[other] for other in others], own):
            continue
        if block and block.direction:
            raise ModelError(f"The monotone '{name}' repeats {quoted(others)} in part. List it first, or drop one.")
        labels = (
            [name] if contrast is None else [label for label, on in zip(contrast.labels, own, strict=True) if not on]
        )
        warn(
            f"'{name}' says the same as {quoted(others) or 'the base rate'}, wholly or in part: {quoted(labels)} "
            "cannot be estimated, and is held at 1. The rates of policies like those in the data are right, but not "
            "the single relativities, nor new combinations. Drop one of the terms."
        )
        told += [{name, other} for other in others]
        left = contrasts.get(name)
        if contrast is None or left is None:
            aliased[name] = np.arange(1)
        else:
            aliased[name] = np.flatnonzero((abs(contrast.basis).sum(axis=1) > 0) & (abs(left.basis).sum(axis=1) == 0))
    if not kept.all():
        design = Design(design.rows, contrasts, gram[np.ix_(kept, kept)])
    one_way = {name: own for name, own in design.places.items() if name not in crossed}
    for first, second, share in _near_copies(design.volume_gram, one_way, told):
        warn(
            f"'{first}' and '{second}' nearly say the same (one explains {share:.1%} of a contrast in the other), so "
            "their single relativities are unstable and may offset each other. Consider keeping one of them."
        )
    return design, aliased


def _repeats_its_sides(block: TableBlock, partners: list[Term], kept: Bools) -> bool:
    """Whether an interaction lost no more than it is meant to: its sides' own terms, and cells without data."""
    on_its_columns = all(set(term.columns) & set(block.term.columns) for term in partners)
    # The last parameters are products. One that is lost from a curve leaves no empty cell to warn of.
    return on_its_columns and not (block.curved and not kept[-1])


def independent_parameters(gram: Floats) -> Bools:
    """The parameters whose columns are no combination of earlier ones, by a Cholesky that skips the others."""
    scaled = _unit_diagonal(gram)
    factor, failed = linalg.lapack.dpotrf(scaled, lower=True)
    if not failed and (np.diag(factor) ** 2 > _EXACT).all():
        return np.ones(len(gram), dtype=bool)
    factor = np.zeros_like(scaled)
    for place in range(len(gram)):
        column = scaled[place:, place] - factor[place:, :place] @ factor[place, :place]
        if column[0] > _EXACT:
            factor[place:, place] = column / np.sqrt(column[0])
    return np.diag(factor) > 0


def _partners(gram: Floats, kept: Bools, redundant: Ints, places: Mapping[str, Ints]) -> list[str]:
    """The terms whose columns the redundant ones are made of."""
    scaled = _unit_diagonal(gram)
    loadings = np.zeros((len(gram), len(redundant)))
    loadings[kept] = np.linalg.solve(scaled[np.ix_(kept, kept)], scaled[np.ix_(kept, redundant)])
    return [name for name, own in places.items() if np.abs(loadings[own]).max(initial=0) > 1e-5]


def _near_copies(gram: Floats, places: Mapping[str, Ints], known: Collection[set[str]]) -> list[tuple[str, str, float]]:
    """Pairs of terms, other than the `known`, with their squared canonical correlation if it is above NEARLY."""
    covariance = _unit_diagonal(gram - np.outer(gram[0], gram[0]) / gram[0, 0])
    places = {name: own for name, own in places.items() if len(own)}
    for own in places.values():
        whitening = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(own, own)]))
        covariance[own] = whitening @ covariance[own]
        covariance[:, own] = covariance[:, own] @ whitening.T
    found = []
    for first, second in combinations(places, 2):
        correlations = covariance[places[first][:, None], places[second]]
        if (correlations**2).sum() > NEARLY and {first, second} not in known:
            share = float(np.linalg.norm(correlations, 2)) ** 2
            if share > NEARLY:
                found.append((first, second, share))
    return found


def _unit_diagonal(gram: Floats) -> Floats:
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    return np.asarray(gram / np.outer(scale, scale))
