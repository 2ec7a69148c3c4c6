"""From fitted coefficients to the table of each fixed term."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcred.arrays import Bools, Floats, divide, sum_by
from glmcred.data.axes import Levels
from glmcred.glm.blocks.block import TIED, Contrast, SlopeBlock, TableBlock
from glmcred.glm.design.preparation import Preparation
from glmcred.glm.distributions.effects import NORMAL_QUANTILE
from glmcred.glm.distributions.links import LOG, Link
from glmcred.glm.results.shrunk_tables import credibility, row_variances
from glmcred.glm.results.uncertainty import Uncertainty
from glmcred.glm.results.unpriced import (
    ALL_CLAIMS,
    NO_CLAIMS,
    NO_DATA,
    warn_of_far_curves,
    warn_of_single_claims,
    warn_of_unpriced,
)
from glmcred.glm.results.zones import zones_of
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.problem import LevelExperience
from glmcred.glm.solver.working_model import Shrunk
from glmcred.glm.terms import Term
from glmcred.tariff.core.tables import GridTable, LinearTable, Part


def shown(shift: Any, link: Link) -> Floats:
    """A shift of the linear predictor as it is reported: a relativity if the link has such, else as it is."""
    with np.errstate(over="ignore"):
        return np.exp(shift) if link.multiplies else np.asarray(shift)


class FixedPart:
    """The fixed terms' tables, and the linear predictor at all their bases."""

    def __init__(self, preparation: Preparation, final: FitStatistics, covariance: Floats) -> None:
        self._preparation, self._final, self._covariance = preparation, final, covariance
        problem, self._estimate = final.iterate.problem, final.iterate.estimate.coefficients
        self._design, self._link, self._part = problem.design, problem.link, problem.family.part
        self._own = {block.within: name for name, block in preparation.blocks.effects.items() if block.within}
        self.uncertainty = Uncertainty.of(final, covariance)
        self.base = float(self._estimate[0])
        self.tables: dict[str, GridTable | LinearTable] = {}
        self.shifts: dict[str, Floats] = {}
        """By row of each table; for a slope, its coefficient on the standardised number."""
        self.bases: dict[str, int] = {}
        self.terms: dict[str, Term] = dict(preparation.terms)
        """With the edges and bases that the data has settled."""
        for name, block in preparation.blocks.items():
            self.terms[name] = block.term
            if name in preparation.blocks.slopes:
                self._add_slope(name, preparation.blocks.slopes[name])
            elif (contrast := self._design.terms.get(name)) is not None:
                self._add_grid(name, preparation.blocks.tables[name], contrast)

    def shrunk(self) -> dict[str, Shrunk]:
        """A large map's own effect counts as one of its shapes."""
        final, tables = self._final, {}
        for name, block in self._preparation.blocks.items():
            if block.traits.shrunk:
                variances, parameters, prior = final.shrunk.get(name) or Shrunk({}, 0.0, np.empty(0))
                if own := self._own.get(name):
                    variances = {"own": self.uncertainty.new_level.get(own, 0.0), **variances}
                    parameters += float(final.effective_df(own).sum()) if own in final.iterate.distributions else 0
                tables[name] = Shrunk(variances, parameters, prior)
        return tables

    def _add_slope(self, name: str, block: SlopeBlock) -> None:
        scale, slope, variance = block.scale, 0.0, np.full(1, np.nan)
        for place in self._design.places.get(name, ()):
            slope, variance[0] = float(self._estimate[place]) / scale.spread, self._covariance[place, place]
        self.shifts[name] = np.array([slope * scale.spread])
        self.base += slope * (float(np.log(block.base) if scale.log else block.base) - scale.centre)
        status = np.array(["aliased" if name in self._preparation.aliased else ""], dtype=object)
        error = np.sqrt(variance + self.uncertainty.doubts.get(name, 0)) / scale.spread
        columns = self._described(name, np.array([slope]), error, status)
        if block.traits.shrunk:
            columns["credibility"] = credibility(variance, self._final.shrunk[name].prior[0])
        self.tables[name] = LinearTable(scale.column, scale.log, slope, block.base, (Part(self._part, columns),))

    def _add_grid(self, name: str, block: TableBlock, contrast: Contrast) -> None:
        base = int(np.ravel_multi_index(contrast.base, block.shape))
        shift, variance, prior = self._posterior(name, block, contrast)
        volume, groups = self._preparation.fitted_volume(name), block.groups
        if contrast.empty.any():
            shift[contrast.empty] = block.guesses(shift, volume, self._link is LOG)[contrast.empty]
        beyond = np.zeros(block.size, dtype=bool)
        if block.curved:
            shift, beyond = block.within_data(shift, volume, self._shift_of)
        sums, unrounded = self._final.iterate.table_experience(name) if block.traits.shrunk else None, shift.copy()
        if sums and block.zones:
            weight = sums.expected / np.exp(shift) if self._link is LOG else volume
            shift, groups = self._in_zones(shift, weight, block.zones)
        at_base = float(shift[base] - contrast.offset[base])
        self.base += at_base
        shift -= at_base

        status = self._status(name, block, base, contrast.empty)
        shift[status == NO_CLAIMS], shift[status == ALL_CLAIMS] = -np.inf, np.inf
        error = np.sqrt(variance + self.uncertainty.doubts.get(name, 0))
        error[beyond | np.isin(status, ["aliased", NO_DATA, NO_CLAIMS, ALL_CLAIMS])] = np.nan
        columns = self._described(name, shift, error, status)
        # exp(log(0.8)) need not be 0.8.
        for column in ("relativity", "lower", "upper"):
            columns[column][list(block.held)] = list(block.held.values())
        _put_in_order(columns["relativity"], block, status != NO_DATA, base)
        if sums:
            columns |= self._own_experience(sums, unrounded - at_base)
            columns["credibility"] = np.where(status == "fixed", np.nan, credibility(variance, prior))
            # What the data says of the table's mean is no experience of a level that it has never met.
            for place, axis in enumerate(block.axes):
                if isinstance(axis, Levels) and axis.unseen:
                    np.moveaxis(columns["credibility"].reshape(block.shape), place, 0)[-1] = 0
        if groups:
            columns["group"] = np.array(groups, dtype=object)
        table = GridTable(block.axes, columns["relativity"].copy(), contrast.base, (Part(self._part, columns),))
        self.tables[name], self.terms[name] = table, block.settled(contrast.base)
        self.shifts[name], self.bases[name] = shift, base
        warn_of_unpriced(name, table, status)
        warn_of_single_claims(name, block, table, volume, self._final)
        if sums and self._link.multiplies:
            warn_of_far_curves(name, block, table, volume, variance)
        # A prior or the end of a curve rates these, so they need no warning.
        status[(beyond | ((volume == 0) & block.traits.shrunk)) & (status == "")] = NO_DATA

    def _shift_of(self, side: TableBlock) -> Floats:
        """What the model's own table on an interaction's side adds to each of its rows."""
        for name, block in self._preparation.blocks.tables.items():
            if block is side:
                places, basis = self.uncertainty.bases[name]
                return np.asarray(basis @ self._estimate[places])
        return np.zeros(side.size)

    def _posterior(self, name: str, block: TableBlock, contrast: Contrast) -> tuple[Floats, Floats, Floats]:
        """Each row's shift, its variance, and the variance that it had before the data."""
        places, shrunk, own = self._design.places[name], self._final.shrunk.get(name), self._own.get(name)
        shift = contrast.offset + contrast.basis @ self._estimate[places]
        prior = row_variances(contrast.basis, shrunk.prior) if shrunk else np.zeros(block.size)
        if own is None or own not in self._final.iterate.distributions:
            return shift, row_variances(contrast.basis, self._covariance[np.ix_(places, places)]), prior
        variance = self.uncertainty.variances(dict.fromkeys((name, own), np.arange(block.size)), block.size, False)
        return shift + self._final.iterate.estimate.effects[own], variance, prior + self.uncertainty.new_level[own]

    def _own_experience(self, sums: LevelExperience, shift: Floats) -> dict[str, Floats]:
        """The relativity that each row's experience alone would give, beside the other terms."""
        volume, actual, expected, weight = sums
        if self._link is LOG:
            return {"observed": divide(actual, expected) * np.exp(shift), "weight": weight}
        with np.errstate(all="ignore"):
            excess = self._link.predictor(divide(actual, volume)) - self._link.predictor(divide(expected, volume))
        return {"observed": shown(shift + excess, self._link), "weight": weight}

    def _in_zones(self, shift: Floats, weight: Floats, count: int) -> tuple[Floats, list[str]]:
        """A zone gets its areas' mean relativity, so that its total stays."""
        zone = zones_of(shift, weight, count)
        zone = np.searchsorted(np.unique(zone[weight > 0]), zone)
        mean = sum_by(zone, weight * shown(shift, self._link), 0) / sum_by(zone, weight, 0)
        return (np.log(mean) if self._link.multiplies else mean)[zone], [f"zone {each + 1}" for each in zone.tolist()]

    def _status(self, name: str, block: TableBlock, base: int, empty: Bools) -> NDArray[Any]:
        status, units = np.full(block.size, "", dtype=object), block.units
        status[units == units[base] if block.groups and units[base] != TIED else base] = "base"
        status[[row for row, relativity in block.held.items() if row != base or relativity != 1]] = "fixed"
        status[self._preparation.aliased.get(name, [])] = "aliased"
        limits = self._preparation.limits.get(name, np.zeros(block.size))
        status[empty], status[limits < 0], status[limits > 0] = NO_DATA, NO_CLAIMS, ALL_CLAIMS
        return status

    def _described(self, name: str, shift: Floats, error: Floats, status: NDArray[Any]) -> dict[str, NDArray[Any]]:
        exposure, response = self._preparation.sums(name)
        return {
            "relativity": shown(shift, self._link),
            "lower": shown(shift - NORMAL_QUANTILE * error, self._link),
            "upper": shown(shift + NORMAL_QUANTILE * error, self._link),
            "status": status,
            "exposure": exposure,
            "response": response,
        }


def _put_in_order(values: Floats, block: TableBlock, known: Bools, base: int) -> None:
    """Keep monotone bands monotone, through rounding errors and through bands whose values are not `known`."""
    if direction := block.direction:
        count = block.ordered
        bands, known, held = direction * values[:count], known[:count], np.isin(range(count), [base, *block.held])
        bands = np.minimum(bands, np.minimum.accumulate(np.where(held, bands, np.inf)[::-1])[::-1])
        floor = np.maximum.accumulate(np.where(known, bands, -np.inf))
        ceiling = np.minimum.accumulate(np.where(known, floor, np.inf)[::-1])[::-1]
        values[:count] = direction * np.clip(bands, floor, ceiling)
