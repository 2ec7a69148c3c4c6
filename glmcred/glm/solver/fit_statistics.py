"""What a solved point says about the dispersion, the degrees of freedom and the variances."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from glmcred.arrays import Floats
from glmcred.glm.distributions.effects import Normal
from glmcred.glm.distributions.links import IDENTITY
from glmcred.glm.solver.problem import ROUNDING, Estimate, Iterate
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.working_model import Shrunk, WorkingModel


class Given(Protocol):
    """What the user has said of a random effect's variance, if anything."""

    @property
    def variance(self) -> float | None: ...

    @property
    def kappa(self) -> float | None: ...


@dataclass(frozen=True)
class VarianceOptions:
    """How the variances are to be found."""

    effects: Mapping[str, Given]
    by_likelihood: bool
    rows: int

    def estimated(self, name: str) -> bool:
        return self.effects[name].variance is None and self.effects[name].kappa is None


@dataclass(frozen=True, eq=False)
class FitStatistics:
    iterate: Iterate
    options: VarianceOptions

    @cached_property
    def pooled(self) -> Floats | None:
        """The constraints that bind, as rows."""
        problem = self.iterate.problem
        return problem.constraints and problem.constraints.binding(
            self.iterate.estimate.coefficients, problem.scale, problem.shrinkage.free(problem.design.size)
        )

    @cached_property
    def rank(self) -> float:
        """The fixed part's number of parameters; a shrunk table counts with its effective number."""
        problem, pooled = self.iterate.problem, self.pooled
        free = len(problem.shrinkage.free(problem.design.size))
        held = int(np.linalg.matrix_rank(pooled)) if pooled is not None and len(pooled) else 0
        return problem.at_limits + free - held + (float(self._shape_parameters.sum()) if problem.shrinkage else 0)

    @cached_property
    def working_model(self) -> WorkingModel:
        iterate, information = self.iterate, self.iterate.expected_information
        shrunk = iterate.estimate.coefficients.copy()
        shrunk[iterate.problem.shrinkage.free(len(shrunk))] = 0
        score = information.profiled(iterate.scores.coefficients, iterate.level_score)
        return WorkingModel(information.precision, score + information.precision.gram @ shrunk)

    @cached_property
    def _shape_parameters(self) -> Floats:
        return self.working_model.ratios * self.working_model.expected

    @cached_property
    def shrunk(self) -> dict[str, Shrunk]:
        if not (shrinkage := self.iterate.problem.shrinkage):
            return {}
        variances, parameters = map(shrinkage.by_table, (self.dispersion * shrinkage.ratios, self._shape_parameters))
        return {
            name: Shrunk(
                dict(zip(prior.shapes, variances[name].tolist(), strict=True)),
                float(parameters[name].sum()),
                prior.covariance(variances[name]),
            )
            for name, prior in shrinkage.priors.items()
        }

    @cached_property
    def _level_variances(self) -> Floats:
        information = self.iterate.information
        return information.level_variances(information.precision.root(self.pooled))

    @cached_property
    def _shares(self) -> Floats:
        return 1 - self.iterate.pseudo_weight * self._level_variances if self.iterate.distributions else np.empty(0)

    def effective_df(self, name: str) -> Floats:
        """Each level's share of a parameter. With one effect and known coefficients, that is its credibility."""
        return self._shares[self.iterate.problem.structure.spans[name]]

    def conditional_variances(self, name: str) -> Floats:
        """The variance of each level's estimated shift."""
        return self.dispersion * self._level_variances[self.iterate.problem.structure.spans[name]]

    @property
    def df_residual(self) -> float:
        return self.options.rows - self.rank - float(self._shares.sum())

    @cached_property
    def pearson(self) -> float:
        return self.iterate.problem.rows.add_up(passes.pearson, self.iterate.tables)

    @cached_property
    def dispersion(self) -> float:
        if not self.iterate.problem.family.has_dispersion:
            return 1.0
        least = ROUNDING * self.iterate.problem.full_scatter if self.iterate.problem.shrinkage else 0.0
        return max(self.pearson, least) / self.df_residual if self.df_residual > 1e-6 else np.nan

    def variance(self, name: str) -> float:
        return self.iterate.distributions[name].variance(self.iterate.kappas[name], self.dispersion)

    def excess(self, name: str) -> Floats:
        """By how much each level deviates more than the variance leads to expect. The estimate makes the sum 0."""
        law, shift = self.iterate.distributions[name], self.iterate.estimate.effects[name]
        if self.options.by_likelihood and not self.iterate.problem.family.has_dispersion:
            own = 1 / self.iterate.information.diagonal[self.iterate.problem.structure.spans[name]]
            return law.likelihood_excess(shift, own, self.conditional_variances(name), self.iterate.kappas[name])
        return law.deviation(shift) ** 2 / self.variance(name) - self.effective_df(name)

    def proposal(self, name: str) -> float:
        """The next value of 1 / kappa: a Fisher scoring step, which may pass below 0, if the variance is estimated."""
        effect, iterate = self.options.effects[name], self.iterate
        if effect.kappa is not None:
            return 1 / effect.kappa
        if effect.variance is not None:
            return 1 / iterate.distributions[name].kappa(effect.variance, self.dispersion)
        if self._is_only_rounding(name):
            return 0.0
        shares = self.effective_df(name)
        return (
            float(1 + (self.excess(name).sum() - self._weight_drift(name)) / (shares @ shares)) / iterate.kappas[name]
        )

    def _is_only_rounding(self, name: str) -> bool:
        """Whether the other terms fit every row exactly. The effect's equation would then weigh rounding errors."""
        problem, shift = self.iterate.problem, self.iterate.estimate.effects[name]
        exact = problem.family.has_dispersion and self.pearson <= ROUNDING * problem.full_scatter
        return bool(exact and (shift**2).max() <= ROUNDING * problem.scale**2)

    def foreseen(self, kappas: Mapping[str, float]) -> Estimate:
        """About the solution at other kappas: by a Newton step if that is short, else by each level's credibility."""
        iterate, ratios = self.iterate, {name: kappa / self.iterate.kappas[name] for name, kappa in kappas.items()}
        if ratios and all(1 / 3 < ratio < 3 for ratio in ratios.values()):
            step = self._step_to(ratios)
            if np.abs(np.concatenate(step)).max() < iterate.problem.scale:
                return iterate.moved(*step)
        shifts = {}
        for name, ratio in ratios.items():
            share = self.effective_df(name).clip(0, 1)
            shifts[name] = iterate.estimate.effects[name] * np.minimum(1 / (share + (1 - share) * ratio), 3)
        return iterate.estimate._replace(effects=shifts)

    def _step_to(self, ratios: Mapping[str, float]) -> tuple[Floats, Floats]:
        """At those multiples of the kappas. The data's scores stay as they are, so it needs no pass."""
        iterate = self.iterate
        score, of_law = iterate.level_score.copy(), iterate.pseudo_weight / iterate.information.diagonal
        for name, span in iterate.problem.structure.spans.items():
            rise = ratios[name] - 1
            score[span] -= (
                rise * iterate.kappas[name] * iterate.distributions[name].deviation(iterate.estimate.effects[name])
            )
            # A level's own information changes by this factor.
            score[span] /= 1 + rise * of_law[span]
        return iterate.step(iterate.information, score)

    def _weight_drift(self, name: str) -> float:
        """How log det H moves through the weights as log variance rises: a GLMM's Laplace likelihood has that term."""
        iterate, problem = self.iterate, self.iterate.problem
        if not isinstance(iterate.distributions[name], Normal) or problem.link is IDENTITY:
            return 0.0
        pull, spans, estimate = np.zeros(problem.structure.levels), problem.structure.spans, iterate.estimate
        pull[spans[name]] = iterate.kappas[name] * estimate.effects[name]
        coefficients, levels = iterate.information.solve(np.zeros(problem.design.size), pull)
        length = 1e-4 / max(np.abs(levels).max(), 1e-30)

        def log_determinant(along: float) -> float:
            shifts = {each: shift + along * levels[spans[each]] for each, shift in estimate.effects.items()}
            moved = Estimate(estimate.coefficients + along * coefficients, shifts, estimate.centre)
            return Iterate(problem, moved, iterate.kappas).information.log_determinant()

        return (log_determinant(length) - log_determinant(-length)) / (2 * length)
