"""Deviance and log-likelihood: those of the rows, though the fit may have seen only cells."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmcred.arrays import Floats
from glmcred.glm.distributions.families import Family, OverdispersedCounts
from glmcred.glm.distributions.links import Link
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.newton import NotConvergedError, solve
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.parts import Rows
from glmcred.glm.solver.start import first_guess

_LOG_PRECISIONS = 60
"""The grid's reach to either side of 0."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    family: Family
    link: Link
    cells: Rows
    outcomes: Rows
    """The totals and volumes of the rows behind the cells, or a tally of them."""

    def _flat_deviance(self, rows: Rows) -> float:
        return rows.add_up(passes.deviance, self.family, self.cells.total / self.cells.volume)

    @cached_property
    def _within_cells(self) -> float:
        """The deviance of the rows about their cells' ratios, which no fit can change."""
        if self.cells.outline.scatter is None:
            return 0.0
        if self.family.power == 0:
            return self.cells.add_up(passes.scatter)
        return max(self._flat_deviance(self.outcomes) - self._flat_deviance(self.cells), 0.0)

    def deviance(self, iterate: Iterate) -> float:
        return iterate.problem.rows.add_up(passes.deviance, self.family, iterate.tables) + self._within_cells

    def null_deviance(self) -> float:
        """That of the intercept alone, with the exposures and the prior."""
        if self.cells.outline.offset is None and not isinstance(self.family, OverdispersedCounts):
            return self._flat_deviance(self.cells) + self._within_cells
        problem = Problem(Design(self.cells, {}), self.family, self.link, {})
        try:
            return self.deviance(solve(problem, first_guess(problem), {}))
        except NotConvergedError as unsettled:
            # The best intercept takes a rate to the edge of the possible, and the steps have come as near as they can.
            return self.deviance(unsettled.iterate) if unsettled.iterate else np.nan

    @cached_property
    def _precisions(self) -> tuple[float, Floats, Floats]:
        """The rows' sum of log ratios, and a few precisions with weights that stand for theirs."""
        power = self.family.power
        # Near a power of 1 the density has a narrow hump for each number of claims.
        grid = np.arange(-_LOG_PRECISIONS, _LOG_PRECISIONS, 0.05 * (power - 1 if 1 < power < 2 else 1))
        log_ratios, weights = self.outcomes.add_up(passes.precisions_on_grid, self.family, grid)
        return log_ratios, np.exp(grid[weights != 0]), weights[weights != 0]

    def conditional(self, deviance: float, dispersion: float) -> float:
        """The log-likelihood of the counts, or else of the ratios, given the rates."""
        if not self.family.has_dispersion:
            return self._saturated_counts - deviance / 2
        if not dispersion > 0:
            return np.nan
        log_ratios, precisions, weights = self._precisions
        saturated = float(weights @ self.family.saturated(precisions, precisions, dispersion))
        return saturated - log_ratios - deviance / dispersion / 2

    @cached_property
    def _saturated_counts(self) -> float:
        return self.outcomes.add_up(passes.saturated_counts, self.family)

    def maximised(self, deviance: float) -> float:
        """Over the dispersion too. Pearson's estimate of it can lie far from that top, and would mislead an AIC."""
        if not self.family.has_dispersion:
            return self.conditional(deviance, 1.0)
        # The top of the saddle point approximation, which is exact at the powers 0 and 3.
        guess = deviance / self._precisions[2].sum()
        if math.isnan(at_guess := self.conditional(deviance, guess)) or self.family.power in (0, 3):
            return at_guess
        from scipy.optimize import minimize_scalar

        def loss(log_factor: float) -> float:
            return -self.conditional(deviance, guess * math.exp(log_factor))

        return -float(minimize_scalar(loss, bounds=(-8, 3), options={"xatol": 1e-6}).fun)

    def marginal(self, statistics: FitStatistics, deviance: float) -> float:
        """With the random effects integrated out by Laplace's method, corrected to be exact for one gamma effect."""
        if statistics.iterate.distributions:
            return self._integrated(statistics, deviance)
        return self.maximised(deviance) if statistics.dispersion > 0 else np.nan

    def restricted(self, statistics: FitStatistics) -> float:
        """With the coefficients integrated out too. This is what the estimated variances maximise."""
        iterate, dispersion = statistics.iterate, statistics.dispersion
        free = len(iterate.problem.shrinkage.free(iterate.problem.design.size))
        coefficients = (iterate.information.precision.log_determinant - free * math.log(dispersion)) / 2
        shrunk = (iterate.penalty - iterate.pseudo_loss) / dispersion
        return self._integrated(statistics, self.deviance(iterate)) - coefficients - shrunk

    def _integrated(self, statistics: FitStatistics, deviance: float) -> float:
        iterate, dispersion, information = statistics.iterate, statistics.dispersion, statistics.iterate.information
        result = self.conditional(deviance, dispersion) - iterate.pseudo_loss / dispersion
        result -= information.random.log_determinant() / 2
        centre: Floats = np.zeros(1)
        for name, law in iterate.distributions.items():
            shift, before = iterate.estimate.effects[name], iterate.kappas[name] * law.weight(centre)
            result += law.beyond_laplace(shift, information.diagonal[iterate.problem.structure.spans[name]]).sum()
            result += len(shift) * float((np.log(before) / 2 - law.beyond_laplace(centre, before))[0])
        return result
