"""The loops over the rows of a fit.

A pass takes a part of the data, and gives sums that add up over the parts. So threads, DuckDB's batches and Spark's
partitions all run these same functions. Sums by a random effect's levels come in runs, under each run's first level.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from glmcred.arrays import Bools, Floats, divide, pieces
from glmcred.glm.distributions.families import Family
from glmcred.glm.solver.rows import outcomes, products
from glmcred.glm.solver.rows.cells import Cells, Codes, TwoWay
from glmcred.glm.solver.rows.lookup import Component, DesignLookup, Tables
from glmcred.glm.solver.rows.rated import fixed_predictor, rated_at

Runs: TypeAlias = dict[int, Floats]
Weights: TypeAlias = Callable[[Cells], Floats]

_MOST_DENSE_SCORES = 300
"""A cluster meets only a few of so many parameters, so that its scores are better kept sparse."""


# The data as it is


class Totals(NamedTuple):
    volume: Floats
    total: Floats


def totals(cells: Cells) -> Floats:
    """The volume, the total, and the total without its signs."""
    return np.array([cells.volume.sum(), cells.total.sum(), np.abs(cells.total).sum()])


def totals_by_pack(cells: Cells) -> list[Totals]:
    claimed = np.flatnonzero(cells.total != 0)
    total = cells.total.take(claimed)
    volumes = products.pack_sums(cells, range(len(cells.packs)), cells.volume)
    return [Totals(volumes[number], pack.at(claimed).sum(total)) for number, pack in enumerate(cells.packs)]


def totals_by_level(cells: Cells, effect: str) -> Runs:
    """The volume and the total of each level."""
    first, codes = cells.run_of(effect)
    sums = cells.kept(("levels", effect), lambda: [codes.sum(cells.volume), codes.sum(cells.total)])
    return {first: np.column_stack(sums)}


def totals_by_parameter(cells: Cells, lookup: DesignLookup) -> Floats:
    """X' totals."""
    claimed = cells.at(np.flatnonzero(cells.total != 0))
    return products.by_parameter(claimed, lookup, claimed.total)


def cross_tabulation(cells: Cells, effect: str, other: str | None) -> Any:
    """The volume that each level of an effect shares with each level of another, or else with each cluster."""
    columns = cells.cluster if other is None else cells.effects[other]
    assert columns is not None
    return sparse.csr_array(TwoWay(cells.effects[effect], columns).sums(cells.volume))


def moments_by_level(cells: Cells, effect: str, columns: Sequence[str]) -> tuple[Runs, Floats]:
    """For each level its cells, its volume and its volume times each linear column; and the columns' T' w T."""
    first, codes = cells.run_of(effect)
    values = np.array([cells.linear[column] for column in columns])
    weighted = values * cells.volume
    by_level = np.column_stack([codes.sum(None), codes.sum(cells.volume), *map(codes.sum, weighted)])
    return {first: by_level}, weighted @ values.T


def scatter(cells: Cells) -> float:
    """The rows' weighted squares about their cells' ratios."""
    return 0.0 if cells.scatter is None else float(cells.scatter.sum())


def count_moments(cells: Cells, family: Family) -> Floats:
    """The sum of the totals, that of their squares, and that of the totals which are no whole numbers."""
    total, _, times = outcomes.claimed(cells, family.power)
    fractional = np.where(np.abs(total - np.rint(total)) > 1e-6, total, 0.0)
    return np.array([times @ total, times @ total**2, times @ fractional])


# Changes of the data, part by part


def _marked(cells: Cells, levels: Mapping[str, Bools]) -> Bools:
    """The cells that have one of these levels of these tables."""
    found = np.zeros(len(cells.total), dtype=bool)
    for name, chosen in levels.items():
        found |= chosen.take(cells.table(name).codes)
    return found


def without_levels(cells: Cells, levels: Mapping[str, Bools]) -> Cells:
    return cells.at(np.flatnonzero(~_marked(cells, levels)))


def drawn_to_rate(cells: Cells, levels: Mapping[str, Bools], rate: float, share: float) -> Cells:
    """The cells, with the totals at those levels a share of the way to what the rate gives."""
    drawn = cells.total + share * (rate * cells.volume - cells.total)
    return replace(cells, total=np.where(_marked(cells, levels), drawn, cells.total))


# The sums of a Newton step


class Scores(NamedTuple):
    loss: float
    """D / 2 of (1.6), up to a constant."""
    anchored_loss: float
    """The loss with the anchor's a priori rates in the tilt (1.4), so that it compares with the anchor's own."""
    weight: float
    """The sum of W."""
    coefficients: Floats
    """X'r."""
    levels: dict[str, Runs]
    """Z'r."""


def scores(cells: Cells, lookup: DesignLookup, tables: Tables, anchor: Tables | None) -> Scores:
    rated = rated_at(cells, tables)
    criterion = tables.criterion
    anchored_loss = rated.loss
    if anchor is not None and criterion.tilted:
        total, volume = criterion.weighted(cells.total, cells.volume, fixed_predictor(cells, anchor))
        anchored_loss = criterion.at(total, volume, rated.predictor).loss
    levels = {}
    for name in tables.effects:
        component = tables.component(name)
        first, codes = cells.run_of(component.effect)
        levels[name] = {first: codes.sum(component.times(cells, rated.score))}
    coefficients = products.by_parameter(cells, lookup, rated.score)
    return Scores(rated.loss, anchored_loss, float(rated.weight.sum()), coefficients, levels)


class TwoWayWeights(NamedTuple):
    fixed: Floats
    """X'WX."""
    cross: dict[str, Runs]
    """Z'WX."""
    diagonal: dict[str, Runs]
    """The diagonal of Z'WZ."""
    upper: Any
    """Z'WZ above its diagonal; None with fewer than two effects."""


def two_way_weights(
    cells: Cells, lookup: DesignLookup, weights: Weights, components: Mapping[str, Component]
) -> TwoWayWeights:
    """The data's part of (2.3), for any of the `weights` below."""
    weight = weights(cells)
    cross = {}
    diagonal = {}
    for name, component in components.items():
        first, codes = cells.run_of(component.effect)
        weighted = component.times(cells, weight)
        sums = products.by_group(cells, lookup, component.effect, codes, weighted)
        cross[name] = {first: sums}
        # The first parameter is the intercept, so without slopes its column holds the levels' own weights.
        diagonal[name] = {first: codes.sum(component.times(cells, weighted)) if component.slopes else sums[:, 0].copy()}
    upper = products.between_effects(cells, list(components.values()), weight) if len(components) > 1 else None
    return TwoWayWeights(products.between_parameters(cells, lookup, weight), cross, diagonal, upper)


def scores_and_weights(
    cells: Cells, lookup: DesignLookup, tables: Tables, anchor: Tables | None
) -> tuple[Scores, TwoWayWeights]:
    """Both in one pass, for a model without random effects."""
    return scores(cells, lookup, tables, anchor), two_way_weights(cells, lookup, partial(working_weights, tables), {})


def volumes(cells: Cells) -> Floats:
    return cells.volume


def working_weights(tables: Tables, cells: Cells) -> Floats:
    """The observed weights where they are sure to be positive, else the expected."""
    return rated_at(cells, tables).weight


def expected_weights(tables: Tables, cells: Cells) -> Floats:
    rated = rated_at(cells, tables)
    if tables.criterion.fisher:
        return rated.weight
    return tables.criterion.expected_weight(cells.total, cells.volume, rated.predictor)


def curvatures(tables: Tables, scale: float, cells: Cells) -> Floats:
    """The observed weights, which may be negative."""
    rated = rated_at(cells, tables)
    total, volume = tables.criterion.weighted(cells.total, cells.volume, rated.fixed)
    return tables.criterion.curvature(total, volume, rated.predictor, scale)


def squared_scores(tables: Tables, root: Tables | None, cells: Cells) -> Floats:
    """r^2; or given a `root` of the coefficients' covariance, (r / (1 - leverage))^2."""
    score = rated_at(cells, tables).score
    if root is None:
        return score**2
    unexplained = 1 - _predictor_variances(cells, root) * expected_weights(tables, cells)
    # A row that has a parameter to itself has no residual.
    return np.where(unexplained > 1e-8, score / unexplained, 0) ** 2


def _predictor_variances(cells: Cells, root: Tables) -> Floats:
    """x' V x for each cell. Each table of `root` has a column for each column of a root of V."""
    variances = np.empty(len(cells.total))
    width = next(iter(root.packs.values())).shape[1]
    for piece in pieces(len(variances), width):
        rows: Any = sum(table[cells.packs[number].codes[piece]] for number, table in root.packs.items())
        for name, slope in root.slopes.items():
            rows += np.outer(cells.linear[name][piece], slope)
        variances[piece] = np.square(rows).sum(axis=1)
    return variances


# What is reported of a solution


def mean_a_priori_rate(cells: Cells, tables: Tables, volume: float) -> float:
    """The sum of w mu, over the whole `volume`."""
    return float(cells.volume @ tables.criterion.link.rate(fixed_predictor(cells, tables))) / volume


def pearson(cells: Cells, tables: Tables) -> float:
    """Pearson's statistic of the rows, as in (3.3)."""
    rated = rated_at(cells, tables)
    criterion = tables.criterion
    statistic = 0.0
    for piece in pieces(len(cells.total)):
        volume = cells.volume[piece]
        rate = criterion.link.rate(rated.predictor[piece])
        squares = (cells.total[piece] - volume * rate) ** 2 / volume
        if cells.scatter is not None:
            squares += cells.scatter[piece]
        rate_in_variance = np.exp(rated.fixed[piece]) if criterion.tilted else rate
        variance = volume * criterion.family.variance(rate_in_variance, volume)
        statistic += float(squares @ (1 / np.maximum(variance, 1e-300)))
    return statistic


def deviance(cells: Cells, family: Family, rates: Tables | float) -> float:
    """The deviance at some tables, or at one rate for all. It is infinite where the family has no such rates."""
    found = 0.0
    for piece in pieces(len(cells.total)):
        if isinstance(rates, Tables):
            rate = rates.criterion.link.rate(rated_at(cells, rates).predictor[piece])
        else:
            rate = np.array([rates])
        if not family.allows(rate).all():
            return np.inf
        each = family.deviance(cells.total[piece], cells.volume[piece], rate)
        found += float(each.sum() if cells.times is None else each @ cells.times[piece])
    return found


def volume_below(cells: Cells, tables: Tables, rate: float) -> float:
    """The volume whose fitted rate is below `rate`."""
    return float(cells.volume @ (tables.criterion.link.rate(rated_at(cells, tables).predictor) < rate))


def own_experience(cells: Cells, tables: Tables, effect: str) -> Runs:
    """For each level the volume and the total; and without its own effect, the expected total and the weight."""
    rated = rated_at(cells, tables)
    criterion = tables.criterion
    total, volume = criterion.weighted(cells.total, cells.volume, rated.fixed)
    predictor = rated.predictor
    for name in tables.effects:
        if tables.component(name).effect == effect:
            predictor = predictor - tables.random_part(cells, name)
    first, codes = cells.run_of(effect)
    expected = codes.sum(volume * criterion.link.rate(predictor))
    weight = expected if criterion.counts else codes.sum(criterion.expected_weight(total, volume, predictor))
    if criterion.tilted:
        return {first: np.column_stack([codes.sum(volume), codes.sum(total), expected, weight])}
    return {first: np.column_stack([totals_by_level(cells, effect)[first], expected, weight])}


def effects_by_level(cells: Cells, tables: Tables, effect: str) -> Runs:
    """For each level of an effect its volume, and its rows' sum of volume times the random effects of `tables`."""
    random_part = np.zeros(len(cells.volume))
    for name in tables.effects:
        random_part += tables.random_part(cells, name)
    first, codes = cells.run_of(effect)
    return {first: np.column_stack([codes.sum(cells.volume), codes.sum(cells.volume * random_part)])}


def fitted_by_pack(cells: Cells, tables: Tables) -> list[Floats]:
    """For each code of each pack the volume, the total, the expected total and the weight."""
    rated = rated_at(cells, tables)
    criterion = tables.criterion
    total, volume = criterion.weighted(cells.total, cells.volume, rated.fixed)
    columns = [volume, total, volume * criterion.link.rate(rated.predictor), expected_weights(tables, cells)]
    numbers = range(len(cells.packs))
    sums = [products.pack_sums(cells, numbers, values) for values in columns]
    return [np.column_stack([each[number] for each in sums]) for number in numbers]


def weight_by_code(cells: Cells, tables: Tables, pack: int) -> Floats:
    return cells.packs[pack].sum(expected_weights(tables, cells))


def cluster_scores(
    cells: Cells, lookup: DesignLookup, tables: Tables, effects: Sequence[str]
) -> tuple[Floats, Any, Any]:
    """Each cluster's volume, its scores of the coefficients, and its scores of each effect's levels."""
    score = rated_at(cells, tables).score
    cluster = cells.cluster
    assert cluster is not None
    levels = {}
    for name in effects:
        component = tables.component(name)
        sums = TwoWay(cluster, cells.effects[component.effect]).sums(component.times(cells, score))
        levels[name] = sparse.csr_array(sums)
    if lookup.size > _MOST_DENSE_SCORES:
        return cluster.sum(cells.volume), products.sparse_by_group(cells, lookup, cluster, score), levels
    return cluster.sum(cells.volume), products.by_group(cells, lookup, None, cluster, score), levels


def fitted_total(cells: Cells, tables: Tables) -> float:
    """The sum of w m."""
    return float(cells.volume @ tables.criterion.link.rate(rated_at(cells, tables).predictor))


# The dispersion of shrunk tables (6.7), and the search for further ones (6.8)


def cluster_volumes(cells: Cells) -> Floats:
    assert cells.cluster is not None
    return cells.cluster.sum(cells.volume)


class UnitScores(NamedTuple):
    weight: float
    """The sum of the expected weights."""
    squared_weights: float
    """The sum of their squares over the single rows."""
    squared_scores: float
    """The sum of r^2 over the single rows."""
    by_cluster: Floats
    """Each cluster's sum of r, if that was asked for."""


def unit_scores(cells: Cells, tables: Tables, by_cluster: bool) -> UnitScores:
    weight = expected_weights(tables, cells)
    sums = cells.cluster.sum(rated_at(cells, tables).score) if by_cluster and cells.cluster else np.empty(0)
    squared_weights = weight**2 if cells.squares is None else (weight / cells.volume) ** 2 * cells.squares[:, 0]
    squared_scores = _squared_row_scores(cells, tables, weight)
    return UnitScores(float(weight.sum()), float(squared_weights.sum()), float(squared_scores.sum()), sums)


def _squared_row_scores(cells: Cells, tables: Tables, expected_weight: Floats) -> Floats:
    """For each cell, the sum of r^2 over its rows. A row's r is w (y - m), times a factor that they share."""
    rated = rated_at(cells, tables)
    if cells.squares is None:
        return rated.score**2
    link = tables.criterion.link
    factor = divide(expected_weight, cells.volume * link.slope(rated.predictor), 0.0)
    weight, mean, scatter = cells.squares.T
    return np.asarray(factor**2 * (scatter + weight * (mean - link.rate(rated.predictor)) ** 2))


def cell_sums(cells: Cells, tables: Tables, crossings: Sequence[tuple[str, ...]], with_squares: bool) -> list[Floats]:
    """For each table or pair of tables, the sums in its cells of the expected weights, r, and perhaps the rows' r^2."""
    weight = expected_weights(tables, cells)
    columns = [weight, rated_at(cells, tables).score]
    if with_squares:
        columns.append(_squared_row_scores(cells, tables, weight))
    codes = {name: cells.table(name) for name in {name for names in crossings for name in names}}
    found = []
    for names in crossings:
        add_up = codes[names[0]].sum if len(names) == 1 else TwoWay(codes[names[0]], codes[names[1]]).sums
        found.append(np.array([add_up(column) for column in columns]))
    return found


def scores_by_cluster_and_cell(cells: Cells, tables: Tables, pair: tuple[str, str]) -> Any:
    """A sparse matrix of each cluster's sum of r in each cell of a pair of tables."""
    assert cells.cluster is not None
    first, second = (cells.table(name) for name in pair)
    cell = Codes(first.codes * second.size + second.codes, first.size * second.size)
    return sparse.csr_array(TwoWay(cells.cluster, cell).sums(rated_at(cells, tables).score))


# The likelihood of a family's own parameter, at the fitted rates


def tweedie_deviances(cells: Cells, tables: Tables, families: Sequence[Family]) -> Floats:
    return np.array([deviance(cells, family, tables) for family in families])


def counts_on_grid(cells: Cells, tables: Tables) -> outcomes.CountsOnGrid:
    expected = cells.volume * tables.criterion.link.rate(rated_at(cells, tables).predictor)
    return outcomes.counts_on_grid(cells.total, expected)
