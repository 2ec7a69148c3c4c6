"""Whether what the user has fixed, ordered or left out in one table still holds once all the tables are multiplied."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import sparse

from glmcred.arrays import Bools, Floats, divide
from glmcred.data.axes import Intervals
from glmcred.errors import DataError, ModelError, diverted_warnings, quoted, warn
from glmcred.glm.blocks.block import Contrast, TableBlock
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.results.estimates import Estimates
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.parts import joined
from glmcred.tariff.core.tables import GridTable, Table
from glmcred.tariff.prior import Result
from glmcred.tariff.tariff import Tariff

NESTED = 0.5
"""The share of a level's variation that another term must explain to count as rating it too."""
TOLERABLE_SHIFT = 0.02


def warn_of_undone_constraints(
    preparation: Preparation, shifts: Mapping[str, Floats], bases: Mapping[str, int]
) -> None:
    """`shifts` has each term's share of the linear predictor, by row of its table; for a slope, its coefficient."""
    terms = list(preparation.terms.values())
    for name, term in preparation.terms.items():
        rated = [other for other, each in preparation.terms.items() if not each._traits.control]
        if term._traits.control and (alike := [each for each in rated if term.name in preparation.terms[each].columns]):
            warn(
                f"{quoted(alike)} also rates by '{term.name}', so the tariff still depends on it, although the control "
                f"term '{name}' is left out. Drop the other term, or make it a control term too."
            )
    for name, block in preparation.blocks.tables.items():
        if not (block.held or block.direction):
            continue
        others = [
            other
            for other, term in preparation.terms.items()
            # An interaction on the column leaves fixed levels alone, and is refused beside monotone ones.
            if other != name and not (term._traits.crossed and block.term.name in term.columns)
        ]
        rule = "fixed relativities" if block.held else "monotone order"
        remedy = "Drop the other term, or fit without the constraint and adjust the tariff."
        if alike := [other for other in others if block.term.name in preparation.terms[other]._path(terms)]:
            warn(
                f"{quoted(alike)} also rates by '{block.term.name}', and can offset its {rule}: the constraint holds "
                f"in its own table, but need not in the rates. {remedy}"
            )
            continue
        volume = preparation.sums(name)[0]
        for other, nested, mean in _nested_terms(preparation, name, others, shifts):
            if (broken := _broken(block, bases[name], shifts[name], mean, nested, volume > 0)).any():
                labels = np.array(block.axes[0].labels, dtype=object)[broken]
                warn(
                    f"In this data '{other}' tells the levels of '{name}' apart too, and offsets its {rule} at "
                    f"{quoted(labels)}: the constraint holds in its own table, but not in the rates. {remedy}"
                )


def warn_of_constraints_on_corrections(fit: Estimates) -> None:
    """A constraint binds the correction, but what is charged is its product with the prior's tables.

    A correction that is fixed at 1 says that the prior's relativity is to stay, and so it does.
    """
    for name, block in fit._blocks.tables.items():
        held = {row: relativity for row, relativity in block.held.items() if relativity != 1}
        if not (held or block.direction):
            continue
        own = fit._fitted[name]
        assert isinstance(own, GridTable)
        covers = _prior_tables(fit.model.prior, own.name)
        if not all(_hold_in_product(own, tables, list(held), block) for tables in covers if tables):
            warn(
                f"The prior also rates by '{own.name}', and can offset its "
                f"{'fixed relativities' if held else 'monotone order'}: the constraint holds in the correction, but "
                "need not in the rates. Take that column out of the prior, or adjust the finished tariff."
            )


def _prior_tables(prior: object, column: str) -> list[list[Table]]:
    """For each of the prior's covers, its tables that read the column."""
    with suppress(ModelError), diverted_warnings():
        prior = prior.tariff() if isinstance(prior, Result) else prior
    covers = prior._covers if isinstance(prior, Tariff) else ()
    return [[table for table in cover.tables if column in table.columns] for cover in covers]


def _hold_in_product(own: GridTable, tables: list[Table], held: list[int], block: TableBlock) -> bool:
    if any(len(table.columns) > 1 for table in tables):
        return False
    (axis,) = own.axes
    if isinstance(axis, Intervals):
        axes = [axis, *(table.axes[0] for table in tables if isinstance(table, GridTable))]
        edges = sorted({edge for each in axes if isinstance(each, Intervals) for edge in each.edges}) or [1.0]
        values = pd.DataFrame({axis.column: [np.nextafter(edges[0], -np.inf), *edges]})
    else:
        values = pd.DataFrame({axis.column: axis.keys[: block.ordered or None]})
    try:
        with diverted_warnings():
            rows, prior = own.locate(values), np.log([table.rate(values) for table in tables]).sum(axis=0)
    except DataError:
        return False
    if held and np.ptp(prior[np.isin(rows, [*held, own.base_row])]) > TOLERABLE_SHIFT:
        return False
    rates = block.direction * (prior + np.log(own.relativity[rows].clip(1e-300, 1e300)))
    return bool((rates > np.maximum.accumulate(rates) - TOLERABLE_SHIFT).all())


def _nested_terms(
    preparation: Preparation, name: str, others: list[str], shifts: Mapping[str, Floats]
) -> Iterator[tuple[str, Bools, Floats]]:
    """For each other term, the rows of this table that it singles out, and its mean shift in each row."""
    volume = preparation.sums(name)[0]
    by_chance = volume**2 / volume.sum()
    for other in others:
        shared = _shared_volume(preparation, name, other)
        finite = np.nan_to_num(shifts[other], posinf=0, neginf=0)
        mean = divide(shared @ finite, volume, 0.0)
        if other in preparation.blocks.slopes:
            # Its values have a mean of 0 and a variance of 1.
            explained, spread = shared[:, 0] ** 2 / volume.sum(), float(finite[0] ** 2)
        else:
            explained = shared**2 @ divide(np.ones(1), shared.sum(axis=0), 0.0) - by_chance
            spread = _variance(finite, shared.sum(axis=0))
        # The other way round: this table's rows largely decide the other term, as ages decide a group of ages.
        decided = _variance(mean, volume) > NESTED * spread
        yield other, (explained > NESTED * (volume - by_chance)) | decided, mean


def _variance(values: Floats, volume: Floats) -> float:
    return float(np.average((values - np.average(values, weights=volume)) ** 2, weights=volume))


def _shared_volume(preparation: Preparation, name: str, other: str) -> Floats:
    """The volume in each row of a table and each of another term's; with a slope, times its value."""
    rows, blocks = preparation.rows, preparation.blocks
    terms: dict[str, Contrast | None] = {name: _every_row(blocks.tables[name])}
    if effect := next((each for each, block in blocks.effects.items() if other in (each, block.within)), None):
        cross = rows.add_up(passes.two_way_weights, Design(rows, terms).lookup, passes.volumes, [effect]).cross
        return np.asarray(joined(cross.values()).reshape(blocks.effects[effect].size, -1)[:, 1:].T)
    design = Design(rows, terms | {other: _every_row(blocks.tables[other]) if other in blocks.tables else None})
    return np.asarray(design.volume_gram[np.ix_(design.places[name], design.places[other])])


def _every_row(block: TableBlock) -> Contrast:
    size = block.size
    return Contrast(sparse.eye_array(size, format="csr"), np.zeros(size), [""] * size, (0,), np.zeros(size, bool))


def _broken(block: TableBlock, base: int, own: Floats, other: Floats, nested: Bools, known: Bools) -> Bools:
    broken, held = np.zeros(block.size, dtype=bool), np.array(list(block.held), dtype=np.intp)
    broken[held] = (np.abs(other[held] - other[base]) > TOLERABLE_SHIFT) & (nested[held] | nested[base])
    if block.direction:
        bands = np.flatnonzero((known & np.isfinite(own))[: block.ordered])
        # Against the highest band so far, since narrow bands can fall a little at a time.
        rates = block.direction * (own + other)[bands]
        broken[bands] |= (rates < np.maximum.accumulate(rates) - TOLERABLE_SHIFT) & nested.any()
    return broken
