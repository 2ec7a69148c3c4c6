"""The deviance and the log-likelihoods (3.6), (3.7): those of the rows, though the fit may have seen only cells."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats
from glmcred.glm.distributions.families import Family, OverdispersedCounts
from glmcred.glm.distributions.links import Link
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.newton import NotConvergedError, solve
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.rows import outcomes, passes
from glmcred.glm.solver.rows.parts import Rows
from glmcred.glm.solver.start import first_guess


@dataclass(frozen=True, eq=False)
class Likelihood:
    family: Family
    link: Link
    cells: Rows
    outcomes: Rows
    """The totals and volumes of the rows behind the cells, or a tally of them."""

    def deviance(self, iterate: Iterate) -> float:
        return iterate.problem.rows.add_up(passes.deviance, self.family, iterate.tables) + self._within_cells

    def null_deviance(self) -> float:
        """The deviance of the intercept alone, with the exposures and the prior."""
        if self.cells.outline.offset is None and not isinstance(self.family, OverdispersedCounts):
            return self._deviance_at_mean_rate(self.cells) + self._within_cells
        problem = Problem(Design(self.cells, {}), self.family, self.link, {})
        try:
            return self.deviance(solve(problem, first_guess(problem), {}))
        except NotConvergedError as error:
            # The best intercept takes a rate to the edge of the possible, and the steps have come as near as they can.
            return self.deviance(error.iterate) if error.iterate else np.nan

    def _deviance_at_mean_rate(self, rows: Rows) -> float:
        return rows.add_up(passes.deviance, self.family, self.cells.total / self.cells.volume)

    @cached_property
    def _within_cells(self) -> float:
        """The deviance of the rows about their cells' ratios, which no fit can change."""
        if self.cells.outline.scatter is None:
            return 0.0
        if self.family.power == 0:
            return self.cells.add_up(passes.scatter)
        return max(self._deviance_at_mean_rate(self.outcomes) - self._deviance_at_mean_rate(self.cells), 0.0)

    @cached_property
    def _saturated_counts(self) -> float:
        return self.outcomes.add_up(outcomes.saturated_counts, self.family)

    @cached_property
    def _saturated_ratios(self) -> "SaturatedRatios":
        (sums,) = self.outcomes.add_up(outcomes.precisions_on_grids, [self.family.power])
        return SaturatedRatios.of(self.family, sums)

    def conditional(self, deviance: float, dispersion: float) -> float:
        """The log-likelihood of the counts, or else of the ratios, given the rates: the saturated one - D / 2 phi."""
        if not self.family.has_dispersion:
            return self._saturated_counts - deviance / 2
        return self._saturated_ratios.log_likelihood(deviance, dispersion)

    def marginal(self, statistics: FitStatistics, deviance: float) -> float:
        """The log-likelihood that a fit reports: (3.6), or without random effects its maximum over the dispersion."""
        if statistics.iterate.distributions:
            return self._integrated(statistics, deviance)
        if not self.family.has_dispersion:
            return self.conditional(deviance, 1.0)
        return self._saturated_ratios.maximised(deviance) if statistics.dispersion > 0 else np.nan

    def restricted(self, statistics: FitStatistics) -> float:
        """(3.7): with the coefficients integrated out too. This is what the estimated variances maximise."""
        iterate = statistics.iterate
        dispersion = statistics.dispersion
        free = len(iterate.problem.shrinkage.free(iterate.problem.design.size))
        of_coefficients = (iterate.information.precision.log_determinant - free * math.log(dispersion)) / 2
        of_shrunk_tables = (iterate.penalty - iterate.pseudo_loss) / dispersion
        return self._integrated(statistics, self.deviance(iterate)) - of_coefficients - of_shrunk_tables

    def _integrated(self, statistics: FitStatistics, deviance: float) -> float:
        """(3.6): the random effects integrated out by Laplace's method, corrected to be exact for one gamma effect."""
        iterate = statistics.iterate
        information = iterate.information
        result = self.conditional(deviance, statistics.dispersion) - iterate.pseudo_loss / statistics.dispersion
        result -= information.random.log_determinant() / 2
        for name, distribution in iterate.distributions.items():
            effect = iterate.estimate.effects[name]
            after_data = information.diagonal[iterate.problem.structure.spans[name]]
            result += distribution.beyond_laplace(effect, after_data).sum()
            # The constant that makes each level's own density integrate to 1.
            before_data = np.array([iterate.kappas[name] * distribution.weight_at_zero])
            constant = np.log(before_data) / 2 - distribution.beyond_laplace(np.zeros(1), before_data)
            result += len(effect) * float(constant[0])
        return result


class SaturatedRatios(NamedTuple):
    """The rows' log-likelihood at their own ratios, for any dispersion, from a few weighted precisions."""

    family: Family
    log_ratios: float
    precisions: Floats
    weights: Floats

    @classmethod
    def of(cls, family: Family, sums: outcomes.PrecisionsOnGrid) -> "SaturatedRatios":
        used = sums.weights != 0
        return cls(family, sums.log_ratios, np.exp(outcomes.precision_grid(family.power)[used]), sums.weights[used])

    def log_likelihood(self, deviance: float, dispersion: float) -> float:
        if not dispersion > 0:
            return np.nan
        saturated = float(self.weights @ self.family.saturated(self.precisions, self.precisions, dispersion))
        return saturated - self.log_ratios - deviance / dispersion / 2

    def maximised(self, deviance: float) -> float:
        """The maximum over the dispersion. Pearson's estimate can lie far from it, and would mislead an AIC."""
        # The maximum of the saddle point approximation, which is exact at the powers 0 and 3.
        guess = deviance / self.weights.sum()
        at_guess = self.log_likelihood(deviance, guess)
        if math.isnan(at_guess) or self.family.power in (0, 3):
            return at_guess
        from scipy.optimize import minimize_scalar

        def loss(log_factor: float) -> float:
            return -self.log_likelihood(deviance, guess * math.exp(log_factor))

        return -float(minimize_scalar(loss, bounds=(-8, 3), options={"xatol": 1e-6}).fun)
