"""From fitted coefficients to the table of each fixed term.

A row's *effect* is what it adds to the linear predictor. Its relativity is exp(effect), if the link has such.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmcred.arrays import Bools, Floats, divide, sum_by
from glmcred.glm.blocks.block import TIED, Contrast, SlopeBlock, TableBlock
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.diagnostics.thin_data import warn_of_far_curves, warn_of_single_claims
from glmcred.glm.distributions.effects import NORMAL_QUANTILE
from glmcred.glm.distributions.links import LOG, Link
from glmcred.glm.results.ordering import in_order, pooled_with_prior
from glmcred.glm.results.shrunk_tables import credibility, row_variances
from glmcred.glm.results.uncertainty import Uncertainty
from glmcred.glm.results.unpriced import ALIASED, ALL_CLAIMS, BASE, FIXED, NO_CLAIMS, NO_DATA, warn_of_unpriced
from glmcred.glm.results.zones import zones_of
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.working_model import Shrunk
from glmcred.glm.terms import Term
from glmcred.tariff.core.tables import GridTable, LinearTable, Part


def as_relativity(effect: Any, link: Link) -> Floats:
    """An effect as it is reported: a relativity if the link has such, else as it is."""
    with np.errstate(over="ignore"):
        return np.exp(effect) if link.multiplies else np.asarray(effect)


class _Posterior(NamedTuple):
    """For each row of a table."""

    effect: Floats
    variance: Floats
    prior_variance: Floats
    """Before the data; 0 unless the table is shrunk."""


class FixedPart:
    """The fixed terms' tables, and the linear predictor at all their bases."""

    def __init__(self, preparation: Preparation, statistics: FitStatistics, covariance: Floats) -> None:
        self._preparation = preparation
        self._statistics = statistics
        self._covariance = covariance
        self._iterate = statistics.iterate
        self._coefficients = statistics.balanced.estimate.coefficients
        self._design = self._iterate.problem.design
        self._link = self._iterate.problem.link
        blocks = preparation.blocks
        self._effect_within = {block.within: name for name, block in blocks.effects.items() if block.within}
        """For each large map, the random effect that is multiplied into its table."""

        self.uncertainty = Uncertainty.of(statistics, covariance)
        self.base = float(self._coefficients[0])
        self.tables: dict[str, GridTable | LinearTable] = {}
        self.effects: dict[str, Floats] = {}
        """By row of each table; for a slope, its coefficient on the standardised number."""
        self.base_rows: dict[str, int] = {}
        self.terms: dict[str, Term] = dict(preparation.terms)
        """With the edges and bases that the data has settled."""
        for name, block in blocks.items():
            self.terms[name] = block.term
            if name in blocks.slopes:
                self._add_slope(name, blocks.slopes[name])
            elif name in blocks.tables:
                self._add_grid(name, blocks.tables[name], self._design.terms[name])

    def shrunk(self) -> dict[str, Shrunk]:
        """The variances of each shrunk term. A large map's random effect counts as one of its shapes."""
        statistics = self._statistics
        tables = {}
        for name, block in self._preparation.blocks.items():
            if not block.traits.shrunk:
                continue
            variances, parameters, covariance = statistics.shrunk.get(name) or Shrunk({}, 0.0, np.empty(0))
            own = self._effect_within.get(name)
            if own is not None:
                variances = {"own": self.uncertainty.new_level.get(own, 0.0), **variances}
                if own in self._iterate.distributions:
                    parameters += float(statistics.effective_df(own).sum())
            tables[name] = Shrunk(variances, parameters, covariance)
        return tables

    def _add_slope(self, name: str, block: SlopeBlock) -> None:
        scale = block.scale
        slope = 0.0
        variance = np.full(1, np.nan)
        if name in self._design.places:
            (place,) = self._design.places[name]
            slope = float(self._coefficients[place]) / scale.spread
            variance[0] = self._covariance[place, place]
        self.effects[name] = np.array([slope * scale.spread])
        base = float(np.log(block.base) if scale.log else block.base)
        self.base += slope * (base - scale.centre)

        status = np.array([ALIASED if name in self._preparation.aliased else ""], dtype=object)
        error = np.sqrt(variance + self.uncertainty.added_variances.get(name, 0)) / scale.spread
        columns = self._described(name, np.array([slope]), error, status)
        if block.traits.shrunk:
            columns["credibility"] = credibility(variance, self._statistics.shrunk[name].covariance[0])
        self.tables[name] = LinearTable(scale.column, scale.log, slope, block.base, (self._part(columns),))

    def _add_grid(self, name: str, block: TableBlock, contrast: Contrast) -> None:
        base = int(np.ravel_multi_index(contrast.base, block.shape))
        volume = self._preparation.fitted_volume(name)
        posterior = self._posterior(name, block, contrast)
        unrounded, beyond_data = self._completed(block, contrast, posterior.effect, volume)
        effect = unrounded
        groups = block.groups
        if block.zones:
            effect, groups = self._in_zones(name, unrounded, volume, block.zones)
        prior_effect = self._prior_in_rows(name, block)
        if prior_effect.any():
            effect = pooled_with_prior(
                effect, prior_effect, block, base, lambda: self._iterate.table_experience(name).expected
            )

        at_base = float(effect[base] - contrast.offset[base])
        self.base += at_base
        effect = effect - at_base
        status = self._status(name, block, base, contrast.empty)
        effect[status == NO_CLAIMS] = -np.inf
        effect[status == ALL_CLAIMS] = np.inf

        error = np.sqrt(posterior.variance + self.uncertainty.added_variances.get(name, 0))
        error[beyond_data | np.isin(status, [ALIASED, NO_DATA, NO_CLAIMS, ALL_CLAIMS])] = np.nan
        columns = self._described(name, effect, error, status)
        # exp(log(0.8)) need not be 0.8.
        for column in ("relativity", "lower", "upper"):
            columns[column][list(block.held)] = list(block.held.values())
        if block.direction:
            known = (status != NO_DATA)[: block.ordered]
            columns["relativity"] = in_order(columns["relativity"], np.exp(prior_effect), block, known, base)
        if block.traits.shrunk:
            columns |= self._own_experience(name, unrounded - at_base)
            columns["credibility"] = _credibility_of_rows(block, posterior, status)
        if groups:
            columns["group"] = np.array(groups, dtype=object)

        table = GridTable(block.axes, columns["relativity"].copy(), contrast.base, (self._part(columns),))
        self.tables[name] = table
        self.terms[name] = block.settled(contrast.base)
        self.effects[name] = np.log(table.relativity) if prior_effect.any() else effect
        self.base_rows[name] = base

        warn_of_unpriced(name, block, table, status)
        warn_of_single_claims(name, block, table, volume, self._statistics)
        if block.traits.shrunk and self._link.multiplies:
            warn_of_far_curves(name, block, table, volume, posterior.variance)
        # A prior or the end of a curve rates these rows, so they are marked after the warnings.
        rated_without_data = beyond_data | ((volume == 0) & block.traits.shrunk)
        status[rated_without_data & (status == "")] = NO_DATA

    def _posterior(self, name: str, block: TableBlock, contrast: Contrast) -> _Posterior:
        places = self._design.places[name]
        effect = contrast.offset + contrast.basis @ self._coefficients[places]
        shrunk = self._statistics.shrunk.get(name)
        prior_variance = row_variances(contrast.basis, shrunk.covariance) if shrunk else np.zeros(block.size)
        own = self._effect_within.get(name)
        if own is None or own not in self._iterate.distributions:
            return _Posterior(
                effect, row_variances(contrast.basis, self._covariance[np.ix_(places, places)]), prior_variance
            )
        rows = np.arange(block.size)
        return _Posterior(
            effect + self._iterate.estimate.effects[own],
            self.uncertainty.variances({name: rows, own: rows}, block.size, intercept=False),
            prior_variance + self.uncertainty.new_level[own],
        )

    def _completed(self, block: TableBlock, contrast: Contrast, effect: Floats, volume: Floats) -> tuple[Floats, Bools]:
        """The effects with a guess for each empty row and each curve held where its data ends; and the rows beyond."""
        if contrast.empty.any():
            effect = np.where(contrast.empty, block.guesses(effect, volume, self._link is LOG), effect)
        if block.curved:
            return block.within_data(effect, volume, self._effects_of_side)
        return effect, np.zeros(block.size, dtype=bool)

    def _prior_in_rows(self, name: str, block: TableBlock) -> Floats:
        """For a monotone table, the prior's effect in each ordered row."""
        prior = self._preparation.priors.get(name)
        if prior is None or not block.direction:
            return np.zeros(block.ordered)
        return prior.in_rows(block)[0]

    def _effects_of_side(self, side: TableBlock) -> Floats:
        """What the model's own table on an interaction's side adds to each of its rows."""
        for name, block in self._preparation.blocks.tables.items():
            if block is side:
                places, basis = self.uncertainty.bases[name]
                return np.asarray(basis @ self._coefficients[places])
        return np.zeros(side.size)

    def _own_experience(self, name: str, effect: Floats) -> dict[str, Floats]:
        """The relativity that each row's experience alone would give, beside the other terms, and its weight."""
        volume, actual, expected, weight = self._iterate.table_experience(name)
        if self._link is LOG:
            return {"observed": divide(actual, expected) * np.exp(effect), "weight": weight}
        with np.errstate(all="ignore"):
            excess = self._link.predictor(divide(actual, volume)) - self._link.predictor(divide(expected, volume))
        return {"observed": as_relativity(effect + excess, self._link), "weight": weight}

    def _in_zones(self, name: str, effect: Floats, volume: Floats, count: int) -> tuple[Floats, list[str]]:
        """Each area's effect and zone. A zone gets its areas' mean relativity, so that its total stays."""
        weight = volume
        if self._link is LOG:
            weight = self._iterate.table_experience(name).expected / np.exp(effect)
        zone = zones_of(effect, weight, count)
        zone = np.searchsorted(np.unique(zone[weight > 0]), zone)
        mean = sum_by(zone, weight * as_relativity(effect, self._link), 0) / sum_by(zone, weight, 0)
        zone_effect = np.log(mean) if self._link.multiplies else mean
        return zone_effect[zone], [f"zone {each + 1}" for each in zone.tolist()]

    def _status(self, name: str, block: TableBlock, base: int, empty: Bools) -> NDArray[Any]:
        """Each row's status. Of several that apply, the last holds."""
        status = np.full(block.size, "", dtype=object)
        status[base] = BASE
        units = block.units
        if block.groups and units[base] != TIED:
            status[units == units[base]] = BASE
        for row, relativity in block.held.items():
            if row != base or relativity != 1:
                status[row] = FIXED
        status[self._preparation.aliased.get(name, [])] = ALIASED
        status[empty] = NO_DATA
        limits = self._preparation.limits.get(name, np.zeros(block.size))
        status[limits < 0] = NO_CLAIMS
        status[limits > 0] = ALL_CLAIMS
        return status

    def _described(self, name: str, effect: Floats, error: Floats, status: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """The columns that every table has."""
        exposure, response = self._preparation.sums(name)
        return {
            "relativity": as_relativity(effect, self._link),
            "lower": as_relativity(effect - NORMAL_QUANTILE * error, self._link),
            "upper": as_relativity(effect + NORMAL_QUANTILE * error, self._link),
            "status": status,
            "exposure": exposure,
            "response": response,
        }

    def _part(self, columns: dict[str, NDArray[Any]]) -> Part:
        return Part(self._iterate.problem.family.part, columns)


def _credibility_of_rows(block: TableBlock, posterior: _Posterior, status: NDArray[Any]) -> Floats:
    rows: Floats = np.where(status == FIXED, np.nan, credibility(posterior.variance, posterior.prior_variance))
    # What the data says of the table's mean is no experience of a level that it has never met.
    for place, axis in enumerate(block.axes):
        if axis.unseen:
            np.moveaxis(rows.reshape(block.shape), place, 0)[-1] = 0
    return rows
