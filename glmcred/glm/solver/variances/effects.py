"""The search for the variances: those of the random effects, and those of the shrunk tables' shapes."""

from collections.abc import Mapping

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import ModelError, quoted
from glmcred.glm.distributions.effects import Gamma
from glmcred.glm.distributions.families import BINOMIAL
from glmcred.glm.solver.fit_statistics import FitStatistics, VarianceOptions
from glmcred.glm.solver.newton import TOLERANCE, NotConvergedError, solve
from glmcred.glm.solver.problem import Estimate, Iterate, LevelExperience, Problem
from glmcred.glm.solver.shrinkage import LARGE
from glmcred.glm.solver.variances.anderson import Search
from glmcred.glm.solver.variances.shapes import ShapeVariances

MOST_ROUNDS = 200
FIRST_ACCURACY = 0.1
"""Of the shrunk tables at their first variances, which are only a guess."""
ROUGH = 1e-2
"""A tolerance that leaves the variances within a standard error."""
FOR_A_TEST = 2e-3
"""One that leaves them within a fifth of that, and so the log-likelihood within 0.02 of its top."""
_LEAST_CREDIBILITY = 1e-6
"""That of the largest level, at the floor which stands for a variance of zero."""


def estimate_variances(
    problem: Problem,
    options: VarianceOptions,
    start: Estimate,
    kappas: Mapping[str, float] | None = None,
    tolerance: float = 1e-7,
) -> tuple[FitStatistics, list[str]]:
    """The nearest solution at which every variance meets its equation, and the effects whose variance is zero."""
    effects, tables = _EffectVariances(problem, options, start, kappas), ShapeVariances(problem)
    start = start._replace(effects=start.effects or effects.first_shifts)
    held = not problem.shrinkage and all(options.effects[name].kappa for name in problem.distributions)
    change, information, large = 0.0 if held else 1.0, None, problem.design.size > LARGE
    for number in range(MOST_ROUNDS):
        # A round's variances are only good to about its change, so its point need not be far better.
        accuracy = max(change * 1e-2 * effects.credibility, TOLERANCE) if change > 1e-4 else TOLERANCE
        if number == 0 and problem.shrinkage and not problem.distributions:
            accuracy = FIRST_ACCURACY
        try:
            statistics = FitStatistics(solve(problem, start, effects.kappas, accuracy, information), options)
            if (tables.near or (large and number)) and tolerance >= ROUGH and not problem.distributions:
                return statistics, []
            _refuse_unidentified(statistics, first_round=number == 0)
            change = effects.change(statistics)
            of_tables = tables.change(statistics, change)
            change = min(max(change, of_tables), 1.0)
            if tolerance >= FOR_A_TEST and max(effects.length / 100, of_tables) < tolerance and accuracy < 1e-2:
                return statistics, effects.zero
            if change < tolerance and accuracy <= max(tolerance / 10, TOLERANCE):
                return statistics, effects.zero
            change = min(max(change, effects.advance()), 1.0)
            start, information = statistics.foreseen(effects.kappas), statistics.iterate.information
            if problem.shrinkage and not tables.settled:
                problem, start, information = tables.advance(statistics, start)
                if large and not problem.distributions:
                    # The next round may be the last, and exact rates cost less than one more.
                    change = min(change, tolerance)
        except (NotConvergedError, np.linalg.LinAlgError):
            if number == 0 and not problem.distributions:
                raise
            break
        if problem.distributions and change > 0.2:
            information = None
    raise ModelError(_no_convergence(problem, effects.moving(tolerance)))


class _EffectVariances:
    """Each effect's 1 / kappa, on its way."""

    def __init__(
        self, problem: Problem, options: VarianceOptions, start: Estimate, kappas: Mapping[str, float] | None
    ) -> None:
        self._names, self._constrained = list(problem.distributions), bool(problem.constraints)
        iterate = Iterate(problem, start, dict.fromkeys(problem.distributions, 1.0))
        experience = {name: iterate.experience(name) for name in problem.distributions}
        self._floor, self._current = _floor_and_guess(iterate, options, experience)
        if kappas:
            self._current = np.maximum([1 / kappas[name] for name in self._names], self._floor)
        self.first_shifts = {
            name: np.log((experience[name].actual + kappa) / (experience[name].expected + kappa))
            for name, kappa in self.kappas.items()
            if len(problem.distributions) == 1
            and isinstance(problem.distributions[name], Gamma)
            and problem.criterion.counts
        }
        """Bühlmann-Straub's, where those are the solution at the present coefficients."""
        self._search = Search(self._floor)
        self._proposed, self._changes = self._current, np.ones(len(self._names))
        self.credibility = 0.1 if self._names else 1.0
        """About the least credibility of a typical level. An error in the shifts moves a variance by so much more."""
        self.length = np.inf
        """Of the proposed step, in standard errors."""

    @property
    def kappas(self) -> dict[str, float]:
        return dict(zip(self._names, (1 / self._current).tolist(), strict=True))

    @property
    def zero(self) -> list[str]:
        return [name for name, at_floor in zip(self._names, self._current <= self._floor, strict=True) if at_floor]

    def moving(self, tolerance: float) -> list[str]:
        return [name for name, change in zip(self._names, self._changes, strict=True) if not change < tolerance]

    def change(self, statistics: FitStatistics) -> float:
        self._proposed = np.array([statistics.proposal(name) for name in self._names])
        if not np.isfinite(self._proposed).all():
            raise np.linalg.LinAlgError("A variance has run off.")
        self._changes = np.abs(np.maximum(self._proposed, self._floor) / self._current - 1)
        shares = [statistics.effective_df(name) for name in self._names]
        self.length = float(np.sqrt(self._changes**2 @ [each @ each / 2 for each in shares]))
        self.credibility = min([1.0, *(float(each @ each / each.sum()) for each in shares if each.sum() > 0)])
        if self._constrained:
            # Where monotone bands pool or part, an equation jumps, and may jump over zero.
            self._changes = np.minimum(self._changes, self._search.reach)
        return float(self._changes.max(initial=0))

    def advance(self) -> float:
        if not self._names:
            return 0.0
        earlier, self._current = self._current, self._search.following(self._current, self._proposed)
        return float(np.abs(self._current / earlier - 1).max())


def _floor_and_guess(
    iterate: Iterate, options: VarianceOptions, experiences: Mapping[str, LevelExperience]
) -> tuple[Floats, Floats]:
    """For each effect's 1 / kappa.

    The guess gives a typical level a credibility of a third, or more where counts plainly differ; and thin levels less.
    """
    floors, guesses, problem = [], [], iterate.problem
    for name, law in iterate.distributions.items():
        effect = options.effects[name]
        unit = float(law.weight(np.zeros(1))[0])
        experience = experiences[name]
        weight = experience.weight / unit
        guess = 0.5 * weight.sum() / (weight @ weight)
        if not problem.family.has_dispersion:
            if problem.link.bounded:
                excess = ((experience.actual - experience.expected) ** 2 - experience.weight).sum()
                guess = max(guess, excess / (weight @ weight) / unit / len(iterate.distributions))
            guess = min(guess, 0.5 * unit) if effect.variance is None else 1 / law.kappa(effect.variance, 1.0)
        floors.append(_LEAST_CREDIBILITY / weight.max() if options.estimated(name) else 0.0)
        guesses.append(max(guess, floors[-1]) if effect.kappa is None else 1 / effect.kappa)
    return np.array(floors), np.array(guesses)


def _refuse_unidentified(statistics: FitStatistics, first_round: bool) -> None:
    iterate, options = statistics.iterate, statistics.options
    if not statistics.dispersion > 0 and (
        iterate.problem.shrinkage or not all(options.effects[e].kappa for e in iterate.distributions)
    ):
        remedy = "Use fewer terms, or the rows behind the sums." if iterate.problem.shrinkage else "Give kappa=."
        raise ModelError(f"The terms fit every row exactly, so there is no dispersion to weigh levels by. {remedy}")
    # Later, another effect's variance may have run off and taken these levels' share.
    for name in filter(options.estimated, iterate.distributions if first_round else ()):
        span = iterate.problem.structure.spans[name]
        alone = 1 - iterate.pseudo_weight[span] / iterate.information.diagonal[span]
        if statistics.effective_df(name).sum() < 1e-7 * alone.sum():
            raise ModelError(
                f"The fixed terms already give each level of '{name}' its own relativity, so no variance is left "
                "to estimate. Drop the random effect, or those terms."
            )


def _no_convergence(problem: Problem, effects: list[str]) -> str:
    cause = "The data may not tell it from the other terms."
    if problem.family is BINOMIAL:
        cause = "Where most levels have no events or nothing but events, it grows without end."
    if effects or not problem.shrinkage:
        moving, remedy = effects or list(problem.distributions), "Give it with variance= or kappa=, or drop the effect."
    else:
        moving, remedy = list(problem.shrinkage.priors), "Use fewer shrunk terms."
    return f"The fit did not converge. Still moving: the variance of {quoted(moving)}. {cause} {remedy}"
