"""Products with the matrices X and Z of a part of the data, as sums by its codes. Neither matrix is ever built."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from glmcred.arrays import Floats, Ints, dense, pieces, sum_by
from glmcred.data.levels import compact
from glmcred.glm.solver.rows.cells import Cells, Codes, SortedTwoWay, TwoWay
from glmcred.glm.solver.rows.lookup import Component, DesignLookup

_THIN = 16
"""With no more cells to a group, few of them share a pack's code, so summing those first gains nothing."""
_WORTH_SORTED_SUMS = 2**14
"""Cells."""


def pack_sums(cells: Cells, numbers: Sequence[int], values: Floats) -> dict[int, Floats]:
    """The sums of `values` by the codes of each of those packs.

    The margins of a two-way table give two packs' sums in one loop, which pays if the table is smaller than the part.
    """
    sums = {}
    for first, second in zip(numbers[::2], numbers[1::2], strict=False):
        if 2 * cells.packs[first].size * cells.packs[second].size < len(values):
            table = cells.pair(first, second).sums(values)
            sums[first] = table.sum(axis=1)
            sums[second] = table.sum(axis=0)
    for number in numbers:
        if number not in sums:
            sums[number] = cells.packs[number].sum(values)
    return sums


def by_parameter(cells: Cells, lookup: DesignLookup, values: Floats) -> Floats:
    """X' values."""
    sums = np.empty(lookup.size)
    by_pack = pack_sums(cells, list(lookup.packs), values)
    for number, pack in lookup.packs.items():
        sums[pack.parameters] = pack.gathered(by_pack[number])
    for name, place in lookup.linear.items():
        sums[place] = cells.linear[name] @ values
    return sums


def between_parameters(cells: Cells, lookup: DesignLookup, weight: Floats) -> Floats:
    """X' diag(weight) X. The block of two packs is B1' N B2, with their bases B and their two-way sums N."""
    gram = np.empty((lookup.size, lookup.size))
    one_way = {}
    for (first, rows), (second, columns) in combinations(lookup.packs.items(), 2):
        table = cells.pair(first, second).sums(weight)
        product = dense(columns.gathered(rows.gathered(table).T))
        gram[columns.by(rows)] = product
        gram[rows.by(columns)] = product.T
        if first not in one_way:
            one_way[first] = table.sum(axis=1)
        if second not in one_way:
            one_way[second] = table.sum(axis=0)
    for number, pack in lookup.packs.items():
        sums = one_way[number] if one_way else cells.packs[number].sum(weight)
        gram[pack.by(pack)] = dense(pack.gathered(pack.basis * sums[:, None]))
    for name, place in lookup.linear.items():
        sums = by_parameter(cells, lookup, weight * cells.linear[name])
        gram[place] = sums
        gram[:, place] = sums
    return gram


def by_group(cells: Cells, lookup: DesignLookup, name: str | None, groups: Codes, weight: Floats) -> Floats:
    """Z' diag(weight) X, where Z marks the `groups`: the levels of the effect `name`, or else the clusters."""
    sums = np.empty((groups.size, lookup.size))
    for number, pack in lookup.packs.items():
        tables = cells.kept(("by group", name, number), partial(_group_tables, groups, cells.packs[number]))
        for run, table in tables:
            sums[run, pack.parameters] = dense(table.sums(weight) @ pack.basis)
    for column, place in lookup.linear.items():
        sums[:, place] = groups.sum(weight * cells.linear[column])
    return sums


def sparse_by_group(cells: Cells, lookup: DesignLookup, groups: Codes, weight: Floats) -> Any:
    """The same product as a sparse matrix, for many small groups and many parameters."""
    blocks = []
    for number, pack in lookup.packs.items():
        codes = cells.packs[number]
        table = sparse.csr_array((weight, (groups.codes, codes.codes)), shape=(groups.size, codes.size))
        blocks.append(table @ sparse.csr_array(pack.basis))
    blocks += [sparse.csr_array(groups.sum(weight * cells.linear[name])[:, None]) for name in lookup.linear]
    places = np.concatenate([*(pack.parameters for pack in lookup.packs.values()), list(lookup.linear.values())])
    return sparse.hstack(blocks, format="csr")[:, np.argsort(places)]


def _group_tables(groups: Codes, pack: Codes) -> list[tuple[slice, TwoWay | SortedTwoWay]]:
    """Two-way tables of groups by a pack's codes, each for a run of groups."""
    codes = groups.codes
    many_thin_groups = _WORTH_SORTED_SUMS < len(codes) <= _THIN * groups.size
    if not many_thin_groups or (codes[1:] < codes[:-1]).any():
        return [(slice(None), TwoWay(groups, pack))]
    starts = np.append(0, groups.sum(None).cumsum()).astype(np.int32)
    return [(run, SortedTwoWay(starts[run.start : run.stop + 1], pack)) for run in pieces(groups.size, 8)]


class _Pattern(NamedTuple):
    """Where the cells' weights go in the sparse matrix of all levels by all levels."""

    entries: Ints
    """For each pair of effects, each cell's entry."""
    columns: Ints
    row_starts: Ints


def between_effects(cells: Cells, components: Sequence[Component], weight: Floats) -> Any:
    """Z' diag(weight) Z above its diagonal, as a sparse matrix."""
    effects = tuple(component.effect for component in components)
    pattern = cells.kept(effects, lambda: _pattern(cells, effects))
    levels = len(pattern.row_starts) - 1
    data = np.zeros(len(pattern.columns))
    for entries, (first, second) in zip(pattern.entries, combinations(components, 2), strict=True):
        data += sum_by(entries, first.times(cells, second.times(cells, weight)), len(data))
    return sparse.csr_array((data, pattern.columns, pattern.row_starts), shape=(levels, levels))


def _pattern(cells: Cells, effects: Sequence[str]) -> _Pattern:
    levels = 0
    places = []
    for name in effects:
        places.append(cells.effects[name].codes + levels)
        levels += cells.effects[name].size
    flat_places = [first * levels + second for first, second in combinations(places, 2)]
    entries, occurring = compact(np.concatenate(flat_places))
    row_starts = np.searchsorted(occurring // levels, np.arange(levels + 1))
    return _Pattern(entries.reshape(len(flat_places), len(cells.total)), occurring % levels, row_starts)
