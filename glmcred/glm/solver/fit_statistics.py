"""What a solved iterate says of the degrees of freedom, the dispersion and the levels' uncertainty (section 3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from glmcred.arrays import Floats
from glmcred.glm.distributions.links import LOG
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.dispersion import Fitted, Units, table_dispersion
from glmcred.glm.solver.problem import Iterate
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.working_model import Shrunk, WorkingModel


class GivenVariance(Protocol):
    """What the user has said of a random effect's variance, if anything."""

    @property
    def variance(self) -> float | None: ...

    @property
    def kappa(self) -> float | None: ...

    @property
    def slopes(self) -> Sequence[str]: ...


@dataclass(frozen=True)
class VarianceOptions:
    """How the variances are to be found."""

    effects: Mapping[str, GivenVariance]
    by_likelihood: bool
    """Whether their equations are a likelihood's, and not Pearson's."""
    rows: int
    """n: the rows with volume, however they have been summed into cells."""
    units: Units = field(default_factory=Units)
    """Those of the shrunk tables' dispersion."""

    def estimated(self, name: str) -> bool:
        return self.effects[name].variance is None and self.effects[name].kappa is None


@dataclass(frozen=True, eq=False)
class FitStatistics:
    iterate: Iterate
    options: VarianceOptions

    # The fixed part

    @cached_property
    def active_constraints(self) -> Floats | None:
        """The rows of the constraints that hold with equality, and so pool bands."""
        problem = self.iterate.problem
        if problem.constraints is None:
            return None
        free = problem.shrinkage.free(problem.design.size)
        return problem.constraints.active(self.iterate.estimate.coefficients, problem.scale, free)

    @cached_property
    def rank(self) -> float:
        """k of (3.2): the fixed part's parameters. Pooled bands count once, and a shrunk table its effective number."""
        problem = self.iterate.problem
        count: float = problem.at_limits + len(problem.shrinkage.free(problem.design.size))
        if self.active_constraints is not None and len(self.active_constraints):
            count -= int(np.linalg.matrix_rank(self.active_constraints))
        if problem.shrinkage:
            count += float(self._shape_parameters.sum())
        return count

    @cached_property
    def working_model(self) -> WorkingModel:
        """The quadratic about this iterate in which the shrunk tables' variances are estimated (6.3)."""
        iterate = self.iterate
        information = iterate.expected_information
        shrunk = iterate.estimate.coefficients.copy()
        shrunk[iterate.problem.shrinkage.free(len(shrunk))] = 0
        score = information.profiled(iterate.scores.coefficients, iterate.level_score)
        return WorkingModel(information.precision, score + information.precision.gram @ shrunk)

    @cached_property
    def _shape_parameters(self) -> Floats:
        """Each shape's effective number of parameters (6.6)."""
        return self.working_model.ratios * self.working_model.expected

    @cached_property
    def shrunk(self) -> dict[str, Shrunk]:
        """What the data has made of each shrunk table's penalty."""
        shrinkage = self.iterate.problem.shrinkage
        if not shrinkage:
            return {}
        variances = shrinkage.by_table(self.table_dispersion * shrinkage.ratios)
        parameters = shrinkage.by_table(self._shape_parameters)
        tables = {}
        for name, penalty in shrinkage.penalties.items():
            by_shape = dict(zip(penalty.shapes, variances[name].tolist(), strict=True))
            tables[name] = Shrunk(by_shape, float(parameters[name].sum()), penalty.covariance(variances[name]))
        return tables

    @cached_property
    def balanced(self) -> Iterate:
        """The iterate that gives the rates. With shrunk tables under the log link, it has the actual total (6.9)."""
        iterate = self.iterate
        problem = iterate.problem
        if not problem.shrinkage or problem.link is not LOG:
            return iterate
        fitted = problem.rows.add_up(passes.fitted_total, iterate.tables)
        coefficients = iterate.estimate.coefficients.copy()
        coefficients[0] += np.log(problem.rows.total / fitted)
        balanced = Iterate(problem, replace(iterate.estimate, coefficients=coefficients), iterate.kappas)
        # A probability near 1 may leave no room to rise.
        is_possible = np.isfinite(problem.rows.add_up(passes.deviance, problem.family, balanced.tables))
        return balanced if is_possible else iterate

    # The random effects

    @cached_property
    def _level_variances(self) -> Floats:
        """The levels' part of the diagonal of H^-1."""
        information = self.iterate.information
        return information.level_variances(information.precision.root(self.active_constraints))

    @cached_property
    def _effective_df(self) -> Floats:
        if not self.iterate.distributions:
            return np.empty(0)
        return 1 - self.iterate.pseudo_weight * self._level_variances

    def conditional_variances(self, name: str) -> Floats:
        """s of (3.1): the variance of each level's v, given the data."""
        return self.dispersion * self._level_variances[self.iterate.problem.structure.spans[name]]

    def effective_df(self, name: str) -> Floats:
        """e of (3.1): each level's degrees of freedom. With one effect and known coefficients, its credibility."""
        return self._effective_df[self.iterate.problem.structure.spans[name]]

    def variance(self, name: str) -> float:
        """tau^2 of an effect, from its kappa (1.5)."""
        return self.iterate.distributions[name].variance(self.iterate.kappas[name], self.dispersion)

    def excess(self, name: str) -> Floats:
        """q of (4.1): by how much each level deviates more than the effect's variance leads to expect."""
        iterate = self.iterate
        distribution = iterate.distributions[name]
        effect = iterate.estimate.effects[name]
        if self.options.by_likelihood and not iterate.problem.family.has_dispersion:
            alone = 1 / iterate.information.diagonal[iterate.problem.structure.spans[name]]
            return distribution.likelihood_excess(effect, alone, self.conditional_variances(name), iterate.kappas[name])
        return distribution.deviation(effect) ** 2 / self.variance(name) - self.effective_df(name)

    # The dispersion

    @property
    def df_residual(self) -> float:
        """(3.2): n - k - the sum of e."""
        return self.options.rows - self.rank - float(self._effective_df.sum())

    @cached_property
    def pearson(self) -> float:
        """Pearson's statistic, the numerator of (3.3)."""
        return self.iterate.problem.rows.add_up(passes.pearson, self.iterate.tables)

    @cached_property
    def dispersion(self) -> float:
        """phi of (3.3); NaN if no degree of freedom is left."""
        problem = self.iterate.problem
        if not problem.family.has_dispersion:
            return 1.0
        if not self.df_residual > CONTROL.least_df_residual:
            return np.nan
        # Shrunk tables come out flat where one rate fits exactly, and need no refusal for lack of a dispersion.
        least = problem.rounding_scatter if problem.shrinkage else 0.0
        return max(self.pearson, least) / self.df_residual

    @cached_property
    def table_dispersion(self) -> float:
        """phi_s of (6.7), by which shrunk tables weigh the data."""
        rows = self.options.rows
        fitted = Fitted(rows - self.df_residual, self.rank, self.dispersion)
        return table_dispersion(self.iterate, self.options.units, rows, fitted)

    @property
    def coefficient_dispersion(self) -> float:
        """The dispersion in the coefficients' covariance (3.4)."""
        return self.table_dispersion if self.iterate.problem.shrinkage else self.dispersion
