"""The variances of the random effects: where they start, their scoring step (4.2), and the warm start after it.

The search moves each effect's ratio 1 / kappa. That is its variance over the dispersion, but for beta effects.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import ModelError
from glmcred.glm.distributions.effects import Gamma, Normal
from glmcred.glm.distributions.links import IDENTITY
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.fit_statistics import FitStatistics, VarianceOptions
from glmcred.glm.solver.information import NewtonStep
from glmcred.glm.solver.problem import Estimate, Iterate, LevelExperience, Problem
from glmcred.glm.solver.variances.anderson import AcceleratedSearch

_FIRST_CREDIBILITY = 0.1
"""Stands for the typical credibility until a round has measured it."""
_NEAR = 3.0
"""A kappa that changes by less than this factor leaves the information nearly as it was."""


class EffectVariances:
    """Each effect's ratio 1 / kappa, from round to round."""

    def __init__(self, iterate: Iterate, options: VarianceOptions, kappas: Mapping[str, float]) -> None:
        """The search starts from the `iterate`, and from the `kappas` of those effects that have one."""
        problem = iterate.problem
        self._names = problem.effects_without_slopes
        self._constrained = problem.constraints is not None
        experience = {name: iterate.experience(name) for name in self._names}
        self._floors = np.array([_floor(iterate, options, name, experience[name]) for name in self._names])
        ratios = [
            1 / kappas[name] if name in kappas else _first_ratio(iterate, options, name, experience[name])
            for name in self._names
        ]
        self._ratios = np.maximum(ratios, self._floors)
        self._proposed = self._ratios
        self._changes = np.ones(len(self._names))
        self._search = AcceleratedSearch(self._floors)
        self.first_effects = _buhlmann_straub(problem, experience, self.kappas)
        self.credibility = _FIRST_CREDIBILITY if self._names else 1.0
        """The least among the effects of a typical level's credibility, sum e^2 / sum e. An error in the levels moves
        a variance by that error over this credibility."""
        self.standard_errors = np.inf
        """The length of the proposed step."""

    @property
    def kappas(self) -> dict[str, float]:
        return dict(zip(self._names, (1 / self._ratios).tolist(), strict=True))

    @property
    def zero(self) -> list[str]:
        """The effects that rest at their floor."""
        return [name for name, at_floor in zip(self._names, self._ratios <= self._floors, strict=True) if at_floor]

    def moving(self, tolerance: float) -> list[str]:
        return [name for name, change in zip(self._names, self._changes, strict=True) if not change < tolerance]

    def propose(self, statistics: FitStatistics) -> float:
        """Find each effect's next ratio, and give the largest relative change."""
        self._proposed = np.array([_proposal(statistics, name) for name in self._names])
        if not np.isfinite(self._proposed).all():
            raise np.linalg.LinAlgError("A variance has run off.")
        self._changes = np.abs(np.maximum(self._proposed, self._floors) / self._ratios - 1)
        effective_df = [statistics.effective_df(name) for name in self._names]
        # Fisher's information of a log variance is sum e^2 / 2.
        self.standard_errors = float(np.sqrt(self._changes**2 @ [each @ each / 2 for each in effective_df]))
        typical = [float(each @ each / each.sum()) for each in effective_df if each.sum() > 0]
        self.credibility = min([1.0, *typical])
        if self._constrained:
            # Where monotone bands pool or part, an equation jumps, and may jump over zero. The radius closes in on it.
            self._changes = np.minimum(self._changes, self._search.trust_radius)
        return float(self._changes.max(initial=0))

    def advance(self) -> float:
        """Move the ratios towards their proposals (4.4), and give the largest relative change."""
        if not self._names:
            return 0.0
        earlier = self._ratios
        self._ratios = self._search.following(earlier, self._proposed)
        return float(np.abs(self._ratios / earlier - 1).max())

    def refuse_aliased(self, statistics: FitStatistics) -> None:
        """An effect has no variance to estimate if the fixed terms leave its levels no degrees of freedom."""
        iterate = statistics.iterate
        for name in filter(statistics.options.estimated, self._names):
            span = iterate.problem.structure.spans[name]
            df_alone = 1 - iterate.pseudo_weight[span] / iterate.information.diagonal[span]
            if statistics.effective_df(name).sum() < CONTROL.unidentified_df * df_alone.sum():
                raise ModelError(
                    f"The fixed terms already give each level of '{name}' its own relativity, so no variance is left "
                    "to estimate.",
                    "Drop the random effect, or those terms.",
                    kind="aliased effect",
                    column=name,
                )


# The start


def _floor(iterate: Iterate, options: VarianceOptions, name: str, experience: LevelExperience) -> float:
    """The ratio that stands for a variance of 0: even the largest level then has next to no credibility."""
    if not options.estimated(name):
        return 0.0
    weight = experience.weight / iterate.distributions[name].weight_at_zero
    return float(CONTROL.least_credibility / weight.max())


def _first_ratio(iterate: Iterate, options: VarianceOptions, name: str, experience: LevelExperience) -> float:
    """It gives a typical level a credibility of a third; more where counts plainly differ, and less if all are thin."""
    problem = iterate.problem
    given = options.effects[name]
    distribution = iterate.distributions[name]
    if given.kappa is not None:
        return 1 / given.kappa
    unit = distribution.weight_at_zero
    weight = experience.weight / unit
    ratio = float(0.5 * weight.sum() / (weight @ weight))
    if problem.family.has_dispersion:
        return ratio
    if given.variance is not None:
        return 1 / distribution.kappa(given.variance, 1.0)
    if problem.link.bounded:
        # The moment estimate, shared among the effects.
        excess = ((experience.actual - experience.expected) ** 2 - experience.weight).sum()
        ratio = max(ratio, excess / (weight @ weight) / unit / len(iterate.distributions))
    return min(ratio, 0.5 * unit)


def _buhlmann_straub(
    problem: Problem, experience: Mapping[str, LevelExperience], kappas: Mapping[str, float]
) -> dict[str, Floats]:
    """For one gamma effect, the root of (2.2) at the present beta: u = (actual + kappa) / (expected + kappa)."""
    if len(kappas) != 1 or problem.random_slopes or not problem.criterion.counts:
        return {}
    ((name, kappa),) = kappas.items()
    if not isinstance(problem.distributions[name], Gamma):
        return {}
    return {name: np.log((experience[name].actual + kappa) / (experience[name].expected + kappa))}


# The scoring step


def _proposal(statistics: FitStatistics, name: str) -> float:
    """An effect's next ratio. If its variance is estimated, that is the step (4.2), which may pass below 0."""
    iterate = statistics.iterate
    given = statistics.options.effects[name]
    if given.kappa is not None:
        return 1 / given.kappa
    if given.variance is not None:
        return 1 / iterate.distributions[name].kappa(given.variance, statistics.dispersion)
    if is_only_rounding(statistics, name):
        return 0.0
    score = statistics.excess(name).sum()
    if isinstance(iterate.distributions[name], Normal):
        score -= weight_drift(iterate, {name: iterate.kappas[name] * iterate.estimate.effects[name]})
    effective_df = statistics.effective_df(name)
    return float(1 + score / (effective_df @ effective_df)) / iterate.kappas[name]


def is_only_rounding(statistics: FitStatistics, name: str) -> bool:
    """Whether the other terms fit every row exactly. The effect's equation would then weigh rounding errors."""
    problem = statistics.iterate.problem
    if not problem.family.has_dispersion or statistics.pearson > problem.rounding_scatter:
        return False
    effect = statistics.iterate.estimate.effects[name]
    return bool((effect**2).max() <= CONTROL.exact_fit * problem.scale**2)


def weight_drift(iterate: Iterate, score_change: Mapping[str, Floats]) -> float:
    """(4.3): how log det H moves through the weights W, as the solution follows a change of the levels' scores.

    A rise of a normal effect's log variance changes them by kappa v. The derivative is a central difference.
    """
    problem = iterate.problem
    if problem.link is IDENTITY:
        return 0.0
    spans = problem.structure.spans
    level_score = np.zeros(problem.structure.levels)
    for name, change in score_change.items():
        level_score[spans[name]] = change
    direction = iterate.information.solve(np.zeros(problem.design.size), level_score)
    distance = CONTROL.drift_difference / max(np.abs(direction.levels).max(), 1e-30)

    def log_determinant(along: float) -> float:
        estimate = iterate.estimate
        step = direction.times(along)
        effects = {name: effect + step.levels[spans[name]] for name, effect in estimate.effects.items()}
        moved = Estimate(estimate.coefficients + step.coefficients, effects, estimate.centre)
        return Iterate(problem, moved, iterate.kappas).information.log_determinant()

    return (log_determinant(distance) - log_determinant(-distance)) / (2 * distance)


# The warm start


def warm_start(statistics: FitStatistics, kappas: Mapping[str, float]) -> Estimate:
    """(4.5): about the solution at other kappas. By a Newton step if that is short, else by the credibilities."""
    iterate = statistics.iterate
    factors = {name: kappa / iterate.kappas[name] for name, kappa in kappas.items()}
    if factors and all(1 / _NEAR < factor < _NEAR for factor in factors.values()):
        step = _step_to(iterate, factors)
        if np.abs(np.concatenate(step)).max() < iterate.problem.scale:
            return iterate.moved(step)
    effects = dict(iterate.estimate.effects)
    for name, factor in factors.items():
        credibility = statistics.effective_df(name).clip(0, 1)
        growth = 1 / (credibility + (1 - credibility) * factor)
        effects[name] = effects[name] * np.minimum(growth, _NEAR)
    return replace(iterate.estimate, effects=effects)


def _step_to(iterate: Iterate, factors: Mapping[str, float]) -> NewtonStep:
    """The Newton step with the kappas times those factors. The data's scores stay as they are, so it needs no pass."""
    score = iterate.level_score.copy()
    pseudo_share = iterate.pseudo_weight / iterate.information.diagonal
    for name, factor in factors.items():
        span = iterate.problem.structure.spans[name]
        rise = factor - 1
        deviation = iterate.distributions[name].deviation(iterate.estimate.effects[name])
        score[span] -= rise * iterate.kappas[name] * deviation
        # A level's own information changes by this factor.
        score[span] /= 1 + rise * pseudo_share[span]
    return iterate.step(iterate.information, score)
