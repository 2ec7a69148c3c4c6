"""What the solver is given, and an iterate on the way to its solution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, sum_by
from glmcred.glm.distributions.effects import Beta, EffectDistribution, Gamma
from glmcred.glm.distributions.families import Family
from glmcred.glm.distributions.links import LOG, Link
from glmcred.glm.solver.constraints import Constraints
from glmcred.glm.solver.control import CONTROL, Stop
from glmcred.glm.solver.information import EffectStructure, Information, NewtonStep
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.random_slopes import RandomSlopes
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.criteria import Criterion
from glmcred.glm.solver.rows.lookup import Component, Tables
from glmcred.glm.solver.rows.parts import Rows, joined
from glmcred.glm.solver.shrinkage import Shrinkage


@dataclass(frozen=True, eq=False)
class Estimate:
    """The unknowns of (1.2)."""

    coefficients: Floats
    """beta."""
    effects: Mapping[str, Floats]
    """v: by random effect, what each level adds to the linear predictor. An effect that is left out is at 0."""
    centre: float | None = None
    """m0: the probability on which beta effects centre. At a solution it is the mean a priori rate (2.9)."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A model on its rows. The shrunk tables' variances are part of it, and the random effects' kappas are not."""

    design: Design
    family: Family
    link: Link
    distributions: Mapping[str, EffectDistribution]
    """By random effect; for one with slopes, by component."""
    constraints: Constraints | None = None
    at_limits: int = 0
    """The parameters that have run off to infinity. The design is without them, but they use degrees of freedom."""
    shrinkage: Shrinkage = field(default_factory=Shrinkage)
    random_slopes: RandomSlopes | None = None

    @property
    def rows(self) -> Rows:
        return self.design.rows

    @cached_property
    def structure(self) -> EffectStructure:
        components = {name: self.components.get(name) or Component(name) for name in self.distributions}
        return EffectStructure(self.design, components)

    @property
    def components(self) -> Mapping[str, Component]:
        """Those of the effect with slopes."""
        return {} if self.random_slopes is None else self.random_slopes.components

    @property
    def effects_without_slopes(self) -> list[str]:
        return [name for name in self.distributions if name not in self.components]

    def effect_of(self, name: str) -> str:
        """The random effect that one of the `distributions` is, or is a component of."""
        return self.components[name].effect if name in self.components else name

    @cached_property
    def scale(self) -> float:
        """The size of a large change in the linear predictor: 1, or where it has a unit, its value at the mean rate."""
        if self.link.bounded:
            return 1.0
        mean_rate = np.float64(self.rows.absolute_total / self.rows.volume)
        return abs(float(self.link.predictor(mean_rate))) or 1.0

    @cached_property
    def criterion(self) -> Criterion:
        has_gamma_effect = any(isinstance(each, Gamma) for each in self.distributions.values())
        return Criterion(self.family, self.link, tilted=has_gamma_effect and self.family.power != 1)

    @cached_property
    def has_centre(self) -> bool:
        """Whether there are beta effects, whose centre is one more unknown."""
        return any(isinstance(each, Beta) for each in self.distributions.values())

    @cached_property
    def full_scatter(self) -> float:
        """A yardstick for Pearson's statistic: that of a row that holds all the volume, and is off by the mean rate."""
        mean_rate = abs(self.rows.total / self.rows.volume)
        return float(self.rows.volume * mean_rate ** (2 - self.family.power))

    @property
    def rounding_scatter(self) -> float:
        """The Pearson statistic below which the residuals are only rounding errors."""
        return CONTROL.exact_fit * self.full_scatter

    def without(self, *effects: str) -> "Problem":
        kept = {name: each for name, each in self.distributions.items() if name not in effects}
        return replace(self, distributions=kept)


class LevelExperience(NamedTuple):
    """Sums by level. Beside gamma effects, the rows count with their tilt (1.4)."""

    volume: Floats
    actual: Floats
    expected: Floats
    weight: Floats
    """The expected information."""


class Iterate:
    """The problem at one estimate: its loss, its scores and its information, each computed when it is first needed.

    Under (1.4) a row's weight depends on its a priori rate. While a step is tried, those rates are held at the
    `anchor`'s, so that there is one loss to compare.
    """

    stop: Stop
    """How Newton's steps ended here. Only an iterate that `solve` has returned has it."""

    def __init__(
        self, problem: Problem, estimate: Estimate, kappas: Mapping[str, float], anchor: Tables | None = None
    ) -> None:
        self.problem = problem
        self.kappas = kappas
        self._anchor = anchor
        self._working_sums: passes.TwoWayWeights | None = None
        effects = {}
        for name, size in problem.structure.sizes.items():
            effects[name] = estimate.effects[name] if name in estimate.effects else np.zeros(size)
        tables = problem.design.lookup.tables(problem.criterion, estimate.coefficients, effects)
        self.tables = replace(tables, components=problem.components)
        self.distributions = dict(problem.distributions)
        """The problem's, with beta distributions at this estimate's centre."""
        centre = estimate.centre
        for name, distribution in problem.distributions.items():
            if isinstance(distribution, Beta):
                centre = centre or self.mean_a_priori_rate
                self.distributions[name] = Beta(centre)
        self.estimate = Estimate(estimate.coefficients, effects, centre)

    # The loss and the scores

    @cached_property
    def scores(self) -> passes.Scores:
        """The data's loss and scores, without the penalties."""
        return self.problem.rows.add_up(passes.scores, self.problem.design.lookup, self.tables, self._anchor)

    def sum_scores_and_weights(self) -> None:
        """Without random effects, one pass can give both `scores` and the sums of `information`."""
        lookup = self.problem.design.lookup
        sums = self.problem.rows.add_up(passes.scores_and_weights, lookup, self.tables, self._anchor)
        self.scores, self._working_sums = sums

    def _times_kappa(self, per_unit: Callable[[EffectDistribution, Floats], Floats]) -> Floats:
        """A quantity of the pseudo-observations (1.5), for all levels of all effects."""
        effects = self.estimate.effects
        values = [self.kappas[name] * per_unit(self.distributions[name], effects[name]) for name in effects]
        return values[0] if len(values) == 1 else np.concatenate([np.empty(0), *values])

    @cached_property
    def pseudo_weight(self) -> Floats:
        """kappa a(v), for each level."""
        return self._times_kappa(lambda distribution, effect: distribution.weight(effect))

    @cached_property
    def pseudo_loss(self) -> float:
        """The sum of kappa l(v)."""
        return float(self._times_kappa(lambda distribution, effect: distribution.loss(effect)).sum())

    @cached_property
    def _penalty_gradient(self) -> Floats:
        """S^-1 beta."""
        return self.problem.shrinkage.penalty_gradient(self.estimate.coefficients)

    @cached_property
    def penalty(self) -> float:
        """The second and third terms of (1.6)."""
        return self.pseudo_loss + float(self._penalty_gradient @ self.estimate.coefficients) / 2

    @property
    def loss(self) -> float:
        """The penalised loss (1.6)."""
        return self.scores.loss + self.penalty

    @property
    def coefficient_score(self) -> Floats:
        """(2.1): X'r - S^-1 beta."""
        return self.scores.coefficients - self._penalty_gradient

    @cached_property
    def level_score(self) -> Floats:
        """(2.2): Z'r - kappa d(v)."""
        deviations = self._times_kappa(lambda distribution, effect: distribution.deviation(effect))
        return joined(self.scores.levels.values()) - deviations

    # The information (2.3)

    def _information(self, weights: passes.Weights) -> Information:
        structure = self.problem.structure
        return Information(structure, structure.blocks(weights), self.pseudo_weight, self.problem.shrinkage)

    @cached_property
    def information(self) -> Information:
        """The observed information where that is sure to be positive, else the expected."""
        if self._working_sums is not None:
            structure = self.problem.structure
            blocks = structure.blocks_of(self._working_sums)
            return Information(structure, blocks, self.pseudo_weight, self.problem.shrinkage)
        return self._information(partial(passes.working_weights, self.tables))

    @cached_property
    def expected_information(self) -> Information:
        if self.problem.criterion.fisher:
            return self.information
        return self._information(partial(passes.expected_weights, self.tables))

    @cached_property
    def observed_information(self) -> Information:
        if self.problem.criterion.newton:
            return self.information
        return self._information(partial(passes.curvatures, self.tables, self.problem.scale))

    # A step

    def step(self, information: Information, level_score: Floats) -> NewtonStep:
        """The step (2.4), corrected by (2.5) so that it ends within the constraints."""
        step = information.solve(self.coefficient_score, level_score)
        constraints = self.problem.constraints
        if constraints is None:
            return step
        correction = constraints.correction(self.estimate.coefficients + step.coefficients, information.precision)
        return NewtonStep(step.coefficients + correction, step.levels - information.sensitivity @ correction)

    def length(self, step: NewtonStep) -> float:
        """(2.6). Small effects count relative to themselves, as the variances' equations square them."""
        scale = self.problem.scale
        unit = max(scale, np.abs(self.estimate.coefficients).max() / 30)
        lengths = [np.abs(step.coefficients).max() / unit]
        for name, span in self.problem.structure.spans.items():
            largest = np.abs(self.estimate.effects[name]).max()
            unit = min(max(largest, 1e-6 * scale), scale)
            lengths.append(np.abs(step.levels[span]).max() / unit)
        return float(max(lengths)) if np.isfinite(sum(lengths)) else np.nan

    def moved(self, step: NewtonStep) -> Estimate:
        """The estimate after a step.

        Under the log link a level on its own reaches its optimum at log(1 + step), so that the plain step overshoots
        upwards. Downwards the plain step falls short, and the same rule is exact only for gamma effects.
        """
        levels = step.levels
        if self.problem.link is LOG:
            all_gamma = all(isinstance(each, Gamma) for each in self.distributions.values())
            least = -0.9 if all_gamma else 0.0
            levels = np.minimum(levels, np.log1p(np.maximum(levels, least)))
        spans = self.problem.structure.spans
        effects = {name: effect + levels[spans[name]] for name, effect in self.estimate.effects.items()}
        return Estimate(self.estimate.coefficients + step.coefficients, effects, self.estimate.centre)

    # Sums of the rows at these rates

    @cached_property
    def mean_a_priori_rate(self) -> float:
        """The volume-weighted mean of mu."""
        return self.problem.rows.add_up(passes.mean_a_priori_rate, self.tables, self.problem.rows.volume)

    def experience(self, effect: str) -> LevelExperience:
        """Each level's experience against the rates without its own effect. The problem may be without that effect."""
        sums = joined([self.problem.rows.add_up(passes.own_experience, self.tables, effect)])
        return LevelExperience(*sums.T)

    def table_experience(self, table: str) -> LevelExperience:
        """The experience of each row of a table against the fitted rates, the table's own relativities included."""
        pack, levels = self.problem.rows.outline.tables[table]
        return LevelExperience(*(sum_by(levels, sums, 0) for sums in self._by_pack[pack].T))

    @cached_property
    def _by_pack(self) -> list[Floats]:
        return self.problem.rows.add_up(passes.fitted_by_pack, self.tables)

    def table_weight(self, table: str) -> Floats:
        """The expected information of each row of a table, if all else were known."""
        pack, levels = self.problem.rows.outline.tables[table]
        return sum_by(levels, self.problem.rows.add_up(passes.weight_by_code, self.tables, pack), 0)
