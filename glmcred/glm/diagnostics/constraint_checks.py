"""Whether what the user has fixed, ordered or left out in one table still holds once all the tables are multiplied."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glmcred.arrays import Bools, Floats, divide
from glmcred.errors import quoted, warn
from glmcred.glm.blocks.block import Contrast, TableBlock
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.lookup import Component
from glmcred.glm.solver.rows.parts import joined

NESTED = 0.5
"""The share of a level's variation that another term must explain to count as rating it too."""
TOLERABLE_OFFSET = 0.02
"""How far other tables may move a log relativity against its constraint without a warning."""
_REMEDY = "Drop the other term, or fit without the constraint and adjust the tariff."


class _Overlap(NamedTuple):
    """What another term does to each row of a table, in this data."""

    nested: Bools
    """Whether it tells the row from the others."""
    mean_effect: Floats


def warn_of_undone_constraints(
    preparation: Preparation, effects: Mapping[str, Floats], base_rows: Mapping[str, int]
) -> None:
    """Warn where one term undoes another's control, fixed relativities or order.

    `effects` has what each term adds to the linear predictor, by row of its table; for a slope, its coefficient.
    """
    _warn_of_rated_controls(preparation)
    for name, block in preparation.blocks.tables.items():
        if block.held or block.direction:
            _warn_of_offsetting_terms(preparation, name, effects, base_rows[name])


def _warn_of_rated_controls(preparation: Preparation) -> None:
    rated = {name: term for name, term in preparation.terms.items() if not term._traits.control}
    for name, term in preparation.terms.items():
        if name in rated:
            continue
        on_same_column = [other for other, each in rated.items() if term.name in each.columns]
        if on_same_column:
            warn(
                f"{quoted(on_same_column)} also rates by '{term.name}', so the tariff still depends on it, although "
                f"the control term '{name}' is left out.",
                "Drop the other term, or make it a control term too.",
                kind="undone control",
                column=term.name,
            )


def _warn_of_offsetting_terms(preparation: Preparation, name: str, effects: Mapping[str, Floats], base: int) -> None:
    block = preparation.blocks.tables[name]
    column = block.term.name
    rule = "fixed relativities" if block.held else "monotone order"
    terms = list(preparation.terms.values())
    others = {
        other: term
        for other, term in preparation.terms.items()
        # An interaction on the column leaves fixed levels alone, and is refused beside monotone ones.
        if other != name and not (term._traits.crossed and column in term.columns)
    }
    on_same_column = [other for other, term in others.items() if column in term._path(terms)]
    if on_same_column:
        warn(
            f"{quoted(on_same_column)} also rates by '{column}', and can offset its {rule}: the constraint holds in "
            "its own table, but need not in the rates.",
            _REMEDY,
            kind="undone constraint",
            column=column,
        )
        return
    volume, _ = preparation.sums(name)
    finished = effects[name].copy()
    if block.direction and name in preparation.priors:
        finished[: block.ordered] += preparation.priors[name].in_rows(block)[0]
    for other in others:
        overlap = _overlap(preparation, name, other, effects[other])
        broken = _broken_rows(block, base, finished, overlap, volume > 0)
        if broken.any():
            labels = np.array(block.axes[0].labels, dtype=object)[broken]
            warn(
                f"In this data '{other}' tells the levels of '{name}' apart too, and offsets its {rule} at "
                f"{quoted(labels)}: the constraint holds in its own table, but not in the rates.",
                _REMEDY,
                kind="undone constraint",
                column=column,
            )


def _overlap(preparation: Preparation, name: str, other: str, other_effects: Floats) -> _Overlap:
    """A row is nested if a regression on the other term explains most of the variation of its indicator."""
    volume, _ = preparation.sums(name)
    shared = _shared_volume(preparation, name, other)
    finite = np.nan_to_num(other_effects, posinf=0, neginf=0)
    mean_effect = divide(shared @ finite, volume, 0.0)
    by_chance = volume**2 / volume.sum()
    if other in preparation.blocks.slopes:
        # Its values have a mean of 0 and a variance of 1.
        explained = shared[:, 0] ** 2 / volume.sum()
        other_variance = float(finite[0] ** 2)
    else:
        other_volume = shared.sum(axis=0)
        explained = shared**2 @ divide(np.ones(1), other_volume, 0.0) - by_chance
        other_variance = _weighted_variance(finite, other_volume)
    # The other way round: this table's rows largely decide the other term, as ages decide a group of ages.
    decides_other = _weighted_variance(mean_effect, volume) > NESTED * other_variance
    return _Overlap((explained > NESTED * (volume - by_chance)) | decides_other, mean_effect)


def _weighted_variance(values: Floats, volume: Floats) -> float:
    return float(np.average((values - np.average(values, weights=volume)) ** 2, weights=volume))


def _shared_volume(preparation: Preparation, name: str, other: str) -> Floats:
    """The volume in each row of a table and each of another term's; with a slope, times its value."""
    rows = preparation.rows
    blocks = preparation.blocks
    terms: dict[str, Contrast | None] = {name: _parameter_for_each_row(blocks.tables[name])}
    for effect, block in blocks.effects.items():
        if other in (effect, block.within):
            cross = rows.add_up(
                passes.two_way_weights, Design(rows, terms).lookup, passes.volumes, {effect: Component(effect)}
            ).cross
            return np.asarray(joined(cross.values()).reshape(block.size, -1)[:, 1:].T)
    terms[other] = _parameter_for_each_row(blocks.tables[other]) if other in blocks.tables else None
    design = Design(rows, terms)
    return np.asarray(design.volume_gram[np.ix_(design.places[name], design.places[other])])


def _parameter_for_each_row(block: TableBlock) -> Contrast:
    size = block.size
    return Contrast(sparse.eye_array(size, format="csr"), np.zeros(size), [""] * size, (0,), np.zeros(size, bool))


def _broken_rows(block: TableBlock, base: int, own: Floats, overlap: _Overlap, has_data: Bools) -> Bools:
    """The rows whose constraint the other term's mean effect offsets."""
    nested, other = overlap
    broken = np.zeros(block.size, dtype=bool)
    held = np.array(list(block.held), dtype=np.intp)
    broken[held] = (np.abs(other[held] - other[base]) > TOLERABLE_OFFSET) & (nested[held] | nested[base])
    if block.direction:
        bands = np.flatnonzero((has_data & np.isfinite(own))[: block.ordered])
        # Against the highest band so far, since narrow bands can fall a little at a time.
        rising = block.direction * (own + other)[bands]
        broken[bands] |= (rising < np.maximum.accumulate(rising) - TOLERABLE_OFFSET) & nested.any()
    return broken
