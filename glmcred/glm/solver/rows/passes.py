"""Every loop over the rows of a fit.

A pass takes a part of the data, and gives sums that add up over the parts. So threads, DuckDB's batches and Spark's
partitions all run these same functions. Sums by a random effect's levels come in runs, under each run's first level.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse, special

from glmcred.arrays import Bools, Floats, Ints, dense, pieces, sum_by
from glmcred.data.levels import compact
from glmcred.glm.distributions.families import Family
from glmcred.glm.solver.rows import outcomes
from glmcred.glm.solver.rows.cells import Cells, Codes, SortedTwoWay, TwoWay
from glmcred.glm.solver.rows.lookup import Lookup, Tables

Runs: TypeAlias = dict[int, Floats]
Weights: TypeAlias = Callable[[Cells], Floats]

_THIN = 16
"""With no more cells to a group, few of them share a pack's code, so summing those first gains nothing."""


class Experience(NamedTuple):
    volume: Floats
    total: Floats


def totals(cells: Cells) -> Floats:
    """The volume, the total, and the total without its signs."""
    return np.array([cells.volume.sum(), cells.total.sum(), np.abs(cells.total).sum()])


def experience_by_pack(cells: Cells) -> list[Experience]:
    claimed = np.flatnonzero(cells.total != 0)
    total = cells.total.take(claimed)
    volumes = _pack_sums(cells, range(len(cells.packs)), cells.volume)
    return [Experience(volumes[number], pack.at(claimed).sum(total)) for number, pack in enumerate(cells.packs)]


def experience_by_level(cells: Cells, effect: str) -> Runs:
    first, codes = cells.run_of(effect)
    sums = cells.kept(("levels", effect), lambda: [codes.sum(cells.volume), codes.sum(cells.total)])
    return {first: np.column_stack(sums)}


def cross_tabulation(cells: Cells, effect: str, other: str | None) -> Any:
    """The volume that each level of an effect shares with each level of another, or else with each cluster."""
    columns = cells.cluster if other is None else cells.effects[other]
    assert columns is not None
    return sparse.csr_array(TwoWay(cells.effects[effect], columns).sums(cells.volume))


def _marked(cells: Cells, levels: Mapping[str, Bools]) -> Bools:
    """The cells that have one of these levels of these tables."""
    found = np.zeros(len(cells.total), dtype=bool)
    for name, chosen in levels.items():
        found |= chosen.take(cells.table(name).codes)
    return found


def without_levels(cells: Cells, levels: Mapping[str, Bools]) -> Cells:
    return cells.at(np.flatnonzero(~_marked(cells, levels)))


def drawn_to_rate(cells: Cells, levels: Mapping[str, Bools], rate: float, share: float) -> Cells:
    """With the totals at those levels a share of the way to what the rate gives."""
    return replace(cells, total=cells.total + share * _marked(cells, levels) * (rate * cells.volume - cells.total))


# The rates, and the sums of a Newton step


@dataclass
class _Rated:
    """A part at some tables. The next pass is often at the same tables, and else writes into the same arrays."""

    fixed: Floats
    predictor: Floats
    score: Floats
    weight: Floats
    loss: float = np.nan
    tables: Tables | None = None


def _rated(cells: Cells, tables: Tables) -> _Rated:
    def blank() -> _Rated:
        fixed, score, weight = (np.empty(len(cells.total)) for _ in range(3))
        return _Rated(fixed, np.empty(len(fixed)) if tables.effects else fixed, score, weight)

    rated = cells.kept(("rated", bool(tables.effects)), blank)
    if rated.tables is not tables:
        rated.tables, rated.loss = tables, 0.0
        for piece in pieces(len(cells.total)):
            predictor = fixed = _look_up(cells, tables, piece, rated.fixed[piece])
            for name, shift in tables.effects.items():
                predictor = np.add(predictor, shift.take(cells.effects[name].codes[piece]), out=rated.predictor[piece])
            observed = tables.criterion.weighted(cells.total[piece], cells.volume[piece], fixed)
            loss, rated.score[piece], rated.weight[piece] = tables.criterion.at(*observed, predictor)
            rated.loss += loss
    return rated


def _look_up(cells: Cells, tables: Tables, piece: slice, out: Floats) -> Floats:
    """The linear predictor of the fixed part, with the prior."""
    out[:] = 0 if cells.offset is None else cells.offset[piece]
    for number, table in tables.packs.items():
        out += table.take(cells.packs[number].codes[piece], mode="wrap")
    for name, slope in tables.slopes.items():
        out += slope * cells.linear[name][piece]
    return out


class Scores(NamedTuple):
    loss: float
    anchored_loss: float
    """With the anchor's a priori rates in the weights, so that it compares with the anchor's own loss."""
    weight: float
    coefficients: Floats
    levels: dict[str, Runs]


def scores(cells: Cells, lookup: Lookup, tables: Tables, anchor: Tables | None) -> Scores:
    rated, criterion = _rated(cells, tables), tables.criterion
    anchored = rated.loss
    if anchor is not None and criterion.tilted:
        a_priori = _look_up(cells, anchor, slice(None), np.empty(len(cells.total)))
        anchored = criterion.at(*criterion.weighted(cells.total, cells.volume, a_priori), rated.predictor).loss
    levels = {name: {first: codes.sum(rated.score)} for name in tables.effects for first, codes in [cells.run_of(name)]}
    return Scores(rated.loss, anchored, float(rated.weight.sum()), _by_parameter(cells, lookup, rated.score), levels)


def totals_by_parameter(cells: Cells, lookup: Lookup) -> Floats:
    return _by_parameter(cells.at(claimed := np.flatnonzero(cells.total != 0)), lookup, cells.total.take(claimed))


def _by_parameter(cells: Cells, lookup: Lookup, values: Floats) -> Floats:
    """X' values."""
    sums, by_pack = np.empty(lookup.size), _pack_sums(cells, list(lookup.packs), values)
    for number, pack in lookup.packs.items():
        sums[pack.parameters] = pack.gathered(by_pack[number])
    for name, place in lookup.linear.items():
        sums[place] = cells.linear[name] @ values
    return sums


def _pack_sums(cells: Cells, numbers: Sequence[int], values: Floats) -> dict[int, Floats]:
    """The margins of a two-way table give two packs' sums in one loop, which pays if the table is the smaller."""
    sums = {}
    for first, second in zip(numbers[::2], numbers[1::2], strict=False):
        if 2 * cells.packs[first].size * cells.packs[second].size < len(values):
            table = cells.pair(first, second).sums(values)
            sums[first], sums[second] = table.sum(axis=1), table.sum(axis=0)
    return {number: sums[number] if number in sums else cells.packs[number].sum(values) for number in numbers}


def volumes(cells: Cells) -> Floats:
    return cells.volume


def working_weights(tables: Tables, cells: Cells) -> Floats:
    return _rated(cells, tables).weight


def expected_weights(tables: Tables, cells: Cells) -> Floats:
    rated, criterion = _rated(cells, tables), tables.criterion
    return rated.weight if criterion.fisher else criterion.expected_weight(cells.total, cells.volume, rated.predictor)


def curvatures(tables: Tables, scale: float, cells: Cells) -> Floats:
    rated, criterion = _rated(cells, tables), tables.criterion
    return criterion.curvature(*criterion.weighted(cells.total, cells.volume, rated.fixed), rated.predictor, scale)


def squared_scores(tables: Tables, root: Tables | None, cells: Cells) -> Floats:
    """With a `root` of the covariance, one column for each parameter, each score is over 1 less its leverage."""
    rated = _rated(cells, tables)
    if root is None:
        return rated.score**2
    spread = np.empty(len(cells.total))
    for piece in pieces(len(spread), len(next(iter(root.packs.values())).T)):
        rows: Any = sum(table[cells.packs[number].codes[piece]] for number, table in root.packs.items())
        rows = rows + sum(np.outer(cells.linear[name][piece], slope) for name, slope in root.slopes.items())
        spread[piece] = np.square(rows).sum(axis=1)
    left = 1 - spread * expected_weights(tables, cells)
    # A row that has a parameter to itself has no residual.
    return np.where(left > 1e-8, rated.score / left, 0) ** 2


class TwoWayWeights(NamedTuple):
    fixed: Floats
    """X'WX."""
    cross: dict[str, Runs]
    """Z'WX."""
    upper: Any
    """Z'WZ above its diagonal; None with fewer than two effects."""


def two_way_weights(cells: Cells, lookup: Lookup, weights: Weights, effects: Sequence[str]) -> TwoWayWeights:
    weight, cross = weights(cells), {}
    for name in effects:
        first, codes = cells.run_of(name)
        cross[name] = {first: _by_group(cells, lookup, name, codes, weight)}
    upper = _between_effects(cells, tuple(effects), weight) if len(effects) > 1 else None
    return TwoWayWeights(_between_parameters(cells, lookup, weight), cross, upper)


def _between_parameters(cells: Cells, lookup: Lookup, weight: Floats) -> Floats:
    gram, one_way = np.empty((lookup.size, lookup.size)), {}
    for (first, rows), (second, columns) in combinations(lookup.packs.items(), 2):
        table = cells.pair(first, second).sums(weight)
        product = dense(columns.gathered(rows.gathered(table).T))
        gram[columns.by(rows)], gram[rows.by(columns)] = product, product.T
        for number, axis in ((first, 1), (second, 0)):
            if number not in one_way:
                one_way[number] = table.sum(axis=axis)
    for number, pack in lookup.packs.items():
        sums = one_way[number] if one_way else cells.packs[number].sum(weight)
        gram[pack.by(pack)] = dense(pack.gathered(pack.basis * sums[:, None]))
    for name, place in lookup.linear.items():
        gram[place] = gram[:, place] = _by_parameter(cells, lookup, weight * cells.linear[name])
    return gram


def _by_group(cells: Cells, lookup: Lookup, name: str | None, groups: Codes, weight: Floats) -> Floats:
    """Z' diag(weight) X, where Z marks an effect's levels, or the clusters."""

    def tables_of(pack: Codes) -> list[tuple[slice, TwoWay | SortedTwoWay]]:
        codes = groups.codes
        if not 2**14 < len(codes) <= _THIN * groups.size or (codes[1:] < codes[:-1]).any():
            return [(slice(None), TwoWay(groups, pack))]
        starts = np.append(0, groups.sum(None).cumsum()).astype(np.int32)
        return [(run, SortedTwoWay(starts[run.start : run.stop + 1], pack)) for run in pieces(groups.size, 8)]

    sums = np.empty((groups.size, lookup.size))
    for number, pack in lookup.packs.items():
        for run, table in cells.kept(("by group", name, number), lambda: tables_of(cells.packs[number])):  # noqa: B023
            sums[run, pack.parameters] = dense(table.sums(weight) @ pack.basis)
    for column, place in lookup.linear.items():
        sums[:, place] = groups.sum(weight * cells.linear[column])
    return sums


def _between_effects(cells: Cells, effects: tuple[str, ...], weight: Floats) -> Any:
    starts = np.cumsum([0, *(cells.effects[name].size for name in effects)])
    levels = int(starts[-1])

    def pattern() -> tuple[Ints, Ints, Ints]:
        places = [cells.effects[name].codes + start for name, start in zip(effects, starts, strict=False)]
        entry, entries = compact(np.concatenate([a * levels + b for a, b in combinations(places, 2)]))
        by_pair = entry.reshape(len(effects) * (len(effects) - 1) // 2, len(weight))
        return by_pair, entries % levels, np.searchsorted(entries // levels, np.arange(levels + 1))

    by_pair, columns, row_starts = cells.kept(effects, pattern)
    data = sum(sum_by(entry, weight, len(columns)) for entry in by_pair)
    return sparse.csr_array((data, columns, row_starts), shape=(levels, levels))


# What is reported of a solution


def mean_a_priori_rate(cells: Cells, tables: Tables, volume: float) -> float:
    fixed = _look_up(cells, tables, slice(None), np.empty(len(cells.total)))
    return float(cells.volume @ tables.criterion.link.rate(fixed)) / volume


def pearson(cells: Cells, tables: Tables) -> float:
    """Pearson's statistic of the rows; with conjugate effects, on the scale of the a priori rate."""
    rated, (family, link, tilted), statistic = _rated(cells, tables), tables.criterion, 0.0
    for piece in pieces(len(cells.total)):
        volume, rate = cells.volume[piece], link.rate(rated.predictor[piece])
        squares = (cells.total[piece] - volume * rate) ** 2 / volume
        if cells.scatter is not None:
            squares += cells.scatter[piece]
        variance = volume * family.variance(np.exp(rated.fixed[piece]) if tilted else rate, volume)
        statistic += float(squares @ (1 / np.maximum(variance, 1e-300)))
    return statistic


def deviance(cells: Cells, family: Family, rates: Tables | float) -> float:
    """At some tables, or at one rate for all. It is infinite where the family has no such rates."""
    found = 0.0
    for piece in pieces(len(cells.total)):
        if isinstance(rates, Tables):
            rate = rates.criterion.link.rate(_rated(cells, rates).predictor[piece])
        else:
            rate = np.array([rates])
        if not family.allows(rate).all():
            return np.inf
        each = family.deviance(cells.total[piece], cells.volume[piece], rate)
        found += float(each.sum() if cells.times is None else each @ cells.times[piece])
    return found


def volume_below(cells: Cells, tables: Tables, rate: float) -> float:
    return float(cells.volume @ (tables.criterion.link.rate(_rated(cells, tables).predictor) < rate))


def scatter(cells: Cells) -> float:
    return 0.0 if cells.scatter is None else float(cells.scatter.sum())


def own_experience(cells: Cells, tables: Tables, effect: str) -> Runs:
    """For each level the volume, the total, and without the level's own shift the expected total and the weight."""
    rated, criterion = _rated(cells, tables), tables.criterion
    total, volume = criterion.weighted(cells.total, cells.volume, rated.fixed)
    predictor = rated.predictor
    if effect in tables.effects:
        predictor = predictor - tables.effects[effect].take(cells.effects[effect].codes)
    first, codes = cells.run_of(effect)
    expected = weight = codes.sum(volume * criterion.link.rate(predictor))
    if not criterion.counts:
        weight = codes.sum(criterion.expected_weight(total, volume, predictor))
    if criterion.tilted:
        return {first: np.column_stack([codes.sum(volume), codes.sum(total), expected, weight])}
    return {first: np.column_stack([experience_by_level(cells, effect)[first], expected, weight])}


def fitted_by_pack(cells: Cells, tables: Tables) -> list[Floats]:
    """For each code of each pack the volume, the total, the expected total and the weight."""
    rated, criterion = _rated(cells, tables), tables.criterion
    total, volume = criterion.weighted(cells.total, cells.volume, rated.fixed)
    columns = volume, total, volume * criterion.link.rate(rated.predictor), expected_weights(tables, cells)
    sums = [_pack_sums(cells, range(len(cells.packs)), values) for values in columns]
    return [np.column_stack([each[number] for each in sums]) for number in range(len(cells.packs))]


def weight_by_code(cells: Cells, tables: Tables, pack: int) -> Floats:
    return cells.packs[pack].sum(expected_weights(tables, cells))


def cluster_scores(cells: Cells, lookup: Lookup, tables: Tables, effects: Sequence[str]) -> tuple[Floats, Floats, Any]:
    """Each cluster's volume, its scores of the coefficients, and its scores of each effect's levels."""
    score, cluster = _rated(cells, tables).score, cells.cluster
    assert cluster is not None
    levels = {name: sparse.csr_array(TwoWay(cluster, cells.effects[name]).sums(score)) for name in effects}
    return cluster.sum(cells.volume), _by_group(cells, lookup, None, cluster, score), levels


def pair_sums(cells: Cells, tables: Tables, pairs: Sequence[tuple[str, str]]) -> list[Floats]:
    """For each pair of tables, the expected weight and the score of each pair of their levels."""
    rated, weight = _rated(cells, tables), expected_weights(tables, cells)
    names = {name for pair in pairs for name in pair}
    codes = {name: cells.table(name) for name in names}
    two_ways = (TwoWay(codes[first], codes[second]) for first, second in pairs)
    return [np.array([two_way.sums(weight), two_way.sums(rated.score)]) for two_way in two_ways]


# The likelihood of the rows themselves


def count_moments(cells: Cells, family: Family) -> Floats:
    """The sum of the totals, that of their squares, and that of the totals which are no whole numbers."""
    total, _, times = outcomes.claimed(cells, family.power)
    return np.array([times @ total, times @ total**2, times @ (total * (np.abs(total - np.rint(total)) > 1e-6))])


def theta_score(cells: Cells, tables: Tables, theta: float) -> float:
    """The derivative of the negative binomial's log-likelihood."""
    expected = cells.volume * tables.criterion.link.rate(_rated(cells, tables).predictor)
    counts, times = cells.kept("counts", lambda: np.unique(cells.total[cells.total != 0], return_counts=True))
    spread = (expected - cells.total) / (expected + theta) - np.log1p(expected / theta)
    return float(times @ (special.digamma(counts + theta) - special.digamma(theta)) + spread.sum())


def excess_variance(cells: Cells, tables: Tables) -> tuple[float, float]:
    """The counts' squared errors beyond Poisson's, and their squared means: theta is about the quotient."""
    expected = cells.volume * tables.criterion.link.rate(_rated(cells, tables).predictor)
    return float(((cells.total - expected) ** 2 - cells.total).sum()), float(expected @ expected)
