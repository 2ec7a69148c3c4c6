"""What the solver is given, and a point on its way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, sum_by
from glmcred.glm.distributions.effects import Beta, EffectDistribution, Gamma
from glmcred.glm.distributions.families import Family
from glmcred.glm.distributions.links import LOG, Link
from glmcred.glm.solver.constraints import Constraints
from glmcred.glm.solver.information import Information, Structure
from glmcred.glm.solver.matrix import Design
from glmcred.glm.solver.rows import passes
from glmcred.glm.solver.rows.criteria import Criterion
from glmcred.glm.solver.rows.lookup import Tables
from glmcred.glm.solver.rows.parts import Rows, joined
from glmcred.glm.solver.shrinkage import Shrinkage

ROUNDING = 1e-22
"""The share of `full_scatter` below which the residuals are only rounding, as those of a fixed benefit are."""


class Estimate(NamedTuple):
    coefficients: Floats
    effects: Mapping[str, Floats]
    """By random effect, each level's shift of the linear predictor. An effect that is left out is at 0."""
    centre: float | None = None
    """The probability on which beta effects centre. At a solution it is the mean a priori rate."""


@dataclass(frozen=True, eq=False)
class Problem:
    design: Design
    family: Family
    link: Link
    distributions: Mapping[str, EffectDistribution]
    constraints: Constraints | None = None
    at_limits: int = 0
    """The parameters that have run off to infinity. The design is without them, but they use degrees of freedom."""
    shrinkage: Shrinkage = field(default_factory=Shrinkage)

    @property
    def rows(self) -> Rows:
        return self.design.rows

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.design, self.distributions)

    @cached_property
    def scale(self) -> float:
        """The size of a large change in the linear predictor."""
        if self.link.bounded:
            return 1.0
        return abs(float(self.link.predictor(np.float64(self.rows.absolute_total / self.rows.volume)))) or 1.0

    @cached_property
    def criterion(self) -> Criterion:
        tilted = self.family.power != 1 and any(isinstance(law, Gamma) for law in self.distributions.values())
        return Criterion(self.family, self.link, tilted)

    @cached_property
    def has_centre(self) -> bool:
        return any(isinstance(law, Beta) for law in self.distributions.values())

    @cached_property
    def full_scatter(self) -> float:
        """Pearson's statistic of a row that holds all the volume and is off by the mean rate."""
        mean = abs(self.rows.total / self.rows.volume)
        return float(self.rows.volume * mean ** (2 - self.family.power))

    def without(self, *effects: str) -> "Problem":
        return replace(
            self, distributions={name: law for name, law in self.distributions.items() if name not in effects}
        )


class LevelExperience(NamedTuple):
    """Sums by level. Beside conjugate effects they carry the Tweedie families' a priori weights."""

    volume: Floats
    actual: Floats
    expected: Floats
    weight: Floats


class Iterate:
    """The problem at one estimate.

    Conjugate effects weigh a cell by its a priori rate. While a step is tried, those rates are held at the `anchor`'s,
    so that there is one loss to compare.
    """

    def __init__(
        self, problem: Problem, estimate: Estimate, kappas: Mapping[str, float], anchor: Tables | None = None
    ) -> None:
        self.problem, self.kappas, self._anchor = problem, kappas, anchor
        sizes, given = problem.structure.sizes, estimate.effects
        shifts = {name: given[name] if name in given else np.zeros(size) for name, size in sizes.items()}
        self.tables = problem.design.lookup.tables(problem.criterion, estimate.coefficients, shifts)
        self.distributions, centre = problem.distributions, estimate.centre
        if problem.has_centre:
            centre = centre or self.mean_a_priori_rate
            self.distributions = {
                name: Beta(centre) if isinstance(law, Beta) else law for name, law in self.distributions.items()
            }
        self.estimate = Estimate(estimate.coefficients, shifts, centre)

    @cached_property
    def mean_a_priori_rate(self) -> float:
        return self.problem.rows.add_up(passes.mean_a_priori_rate, self.tables, self.problem.rows.volume)

    @cached_property
    def scores(self) -> passes.Scores:
        """Of the data alone."""
        return self.problem.rows.add_up(passes.scores, self.problem.design.lookup, self.tables, self._anchor)

    def experience(self, effect: str) -> LevelExperience:
        """Of any effect of the rows, also of one that the problem is without. It leaves the effect's own shifts out."""
        return LevelExperience(*joined([self.problem.rows.add_up(passes.own_experience, self.tables, effect)]).T)

    def table_experience(self, table: str) -> LevelExperience:
        """At the fitted rates, the table's own relativities included."""
        pack, levels = self.problem.rows.outline.tables[table]
        return LevelExperience(*(sum_by(levels, sums, 0) for sums in self._by_pack[pack].T))

    @cached_property
    def _by_pack(self) -> list[Floats]:
        return self.problem.rows.add_up(passes.fitted_by_pack, self.tables)

    def table_weight(self, table: str) -> Floats:
        """The expected information of each level, alone."""
        pack, levels = self.problem.rows.outline.tables[table]
        return sum_by(levels, self.problem.rows.add_up(passes.weight_by_code, self.tables, pack), 0)

    def _pseudo(self, quantity: str) -> Floats:
        shifts = self.estimate.effects
        return joined(
            {0: self.kappas[name] * getattr(self.distributions[name], quantity)(shifts[name])} for name in shifts
        )

    @cached_property
    def pseudo_weight(self) -> Floats:
        return self._pseudo("weight")

    @cached_property
    def pseudo_loss(self) -> float:
        return float(self._pseudo("loss").sum())

    @cached_property
    def _pull(self) -> Floats:
        return self.problem.shrinkage.penalty_gradient(self.estimate.coefficients)

    @cached_property
    def penalty(self) -> float:
        return self.pseudo_loss + float(self._pull @ self.estimate.coefficients) / 2

    @property
    def loss(self) -> float:
        return self.scores.loss + self.penalty

    @cached_property
    def level_score(self) -> Floats:
        return joined(self.scores.levels.values()) - self._pseudo("deviation")

    @property
    def coefficient_score(self) -> Floats:
        return self.scores.coefficients - self._pull

    def _information(self, weights: passes.Weights) -> Information:
        structure = self.problem.structure
        return Information(structure, structure.blocks(weights), self.pseudo_weight, self.problem.shrinkage)

    @cached_property
    def information(self) -> Information:
        """The observed information where that is sure to be positive, else the expected."""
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

    def step(self, information: Information, level_score: Floats) -> tuple[Floats, Floats]:
        coefficients, levels = information.solve(self.coefficient_score, level_score)
        if constraints := self.problem.constraints:
            correction = constraints.correction(self.estimate.coefficients + coefficients, information.precision)
            return coefficients + correction, levels - information.response @ correction
        return coefficients, levels

    def length(self, coefficients: Floats, levels: Floats) -> float:
        """A step's size. Small shifts count relative to themselves, as the variances' equations square them."""
        scale, spans = self.problem.scale, self.problem.structure.spans
        lengths = [np.abs(coefficients).max() / max(scale, np.abs(self.estimate.coefficients).max() / 30)]
        for name, shift in self.estimate.effects.items():
            lengths.append(np.abs(levels[spans[name]]).max() / min(max(np.abs(shift).max(), 1e-6 * scale), scale))
        return float(max(lengths)) if np.isfinite(sum(lengths)) else np.nan

    def moved(self, coefficients: Floats, levels: Floats) -> Estimate:
        if self.problem.link is LOG:
            # A level on its own would reach its optimum at log(1 + step); the plain step overshoots. Downwards
            # the plain step falls short, and only under a gamma law is the same rule exact.
            least = -0.9 if all(isinstance(law, Gamma) for law in self.distributions.values()) else 0.0
            levels = np.minimum(levels, np.log1p(np.maximum(levels, least)))
        spans = self.problem.structure.spans
        shifts = {name: shift + levels[spans[name]] for name, shift in self.estimate.effects.items()}
        return Estimate(self.estimate.coefficients + coefficients, shifts, self.estimate.centre)
