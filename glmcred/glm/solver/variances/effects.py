"""The search for the variances: those of the random effects, and those of the shrunk tables' shapes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.errors import ModelError, quoted
from glmcred.glm.distributions.effects import Gamma
from glmcred.glm.distributions.families import BINOMIAL
from glmcred.glm.solver.assessment import Assessment, Rules
from glmcred.glm.solver.information import Information
from glmcred.glm.solver.newton import TOLERANCE, UnsettledError, solve
from glmcred.glm.solver.problem import Estimate, LevelExperience, Point, Problem
from glmcred.glm.solver.shrinkage import LARGE
from glmcred.glm.solver.variances.anderson import Search
from glmcred.glm.solver.variances.shapes import Step, WorkingModel

MOST_ROUNDS = 200
FIRST_ACCURACY = 0.1
"""Of the shrunk tables at their first variances, which are only a guess."""
ROUGH = 1e-2
"""A tolerance that leaves the variances within a standard error."""
FOR_A_TEST = 2e-3
"""One that leaves them within a fifth of that, and so the log-likelihood within 0.02 of its top."""
_LEAST_CREDIBILITY = 1e-6
"""That of the largest level, at the floor which stands for a variance of zero."""
_ON_A_RIDGE = 25
"""Rounds. An effect that groups the rows as a table does can trade variance with it for ever, at the same rates."""


def estimate_variances(
    problem: Problem, rules: Rules, start: Estimate, kappas: Mapping[str, float] | None = None, tolerance: float = 1e-7
) -> tuple[Assessment, list[str]]:
    """The nearest solution at which every variance meets its equation, and the effects whose variance is zero."""
    effects, tables = _EffectVariances(problem, rules, start, kappas), _ShapeVariances(problem)
    start = start._replace(shifts=start.shifts or effects.first_shifts)
    held = not problem.shrinkage and all(rules.effects[name].kappa for name in problem.laws)
    change, information, large = 0.0 if held else 1.0, None, problem.design.size > LARGE
    for number in range(MOST_ROUNDS):
        # A round's variances are only good to about its change, so its point need not be far better.
        accuracy = max(change * 1e-2 * effects.credibility, TOLERANCE) if change > 1e-4 else TOLERANCE
        if number == 0 and problem.shrinkage and not problem.laws:
            accuracy = FIRST_ACCURACY
        try:
            assessment = Assessment(solve(problem, start, effects.kappas, accuracy, information), rules)
            if (tables.near or (large and number)) and tolerance >= ROUGH and not problem.laws:
                return assessment, []
            _refuse_unidentified(assessment, first_round=number == 0)
            change = effects.change(assessment)
            of_tables = tables.change(assessment, change)
            change = min(max(change, of_tables), 1.0)
            if tolerance >= FOR_A_TEST and max(effects.length / 100, of_tables) < tolerance and accuracy < 1e-2:
                return assessment, effects.zero
            if change < tolerance and accuracy <= max(tolerance / 10, TOLERANCE):
                return assessment, effects.zero
            change = min(max(change, effects.advance()), 1.0)
            start, information = assessment.foreseen(effects.kappas), assessment.point.information
            if problem.shrinkage and not tables.settled:
                problem, start, information = tables.advance(assessment, start)
                if large and not problem.laws:
                    # The next round may be the last, and exact rates cost less than one more.
                    change = min(change, tolerance)
        except (UnsettledError, np.linalg.LinAlgError):
            if number == 0 and not problem.laws:
                raise
            break
        if problem.laws and change > 0.2:
            information = None
    raise ModelError(_no_convergence(problem, effects.moving(tolerance)))


class _EffectVariances:
    """Each effect's 1 / kappa, on its way."""

    def __init__(self, problem: Problem, rules: Rules, start: Estimate, kappas: Mapping[str, float] | None) -> None:
        self._names, self._constrained = list(problem.laws), bool(problem.constraints)
        point = Point(problem, start, dict.fromkeys(problem.laws, 1.0))
        experience = {name: point.experience(name) for name in problem.laws}
        self._floor, self._current = _floor_and_guess(point, rules, experience)
        if kappas:
            self._current = np.maximum([1 / kappas[name] for name in self._names], self._floor)
        self.first_shifts = {
            name: np.log((experience[name].actual + kappa) / (experience[name].expected + kappa))
            for name, kappa in self.kappas.items()
            if len(problem.laws) == 1 and isinstance(problem.laws[name], Gamma) and problem.criterion.counts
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

    def change(self, assessment: Assessment) -> float:
        self._proposed = np.array([assessment.proposal(name) for name in self._names])
        if not np.isfinite(self._proposed).all():
            raise np.linalg.LinAlgError("A variance has run off.")
        self._changes = np.abs(np.maximum(self._proposed, self._floor) / self._current - 1)
        shares = [assessment.shares(name) for name in self._names]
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


class _ShapeVariances:
    """Each round takes the shapes' variances towards the top of its working model's likelihood."""

    def __init__(self, problem: Problem) -> None:
        self._steps: list[Step] = []
        self._share, self._size, self._alone = 1.0, problem.design.size, not problem.laws
        self.settled = self.near = False

    def change(self, assessment: Assessment, of_effects: float) -> float:
        """About the largest change that the step makes to a relativity."""
        if not assessment.point.problem.shrinkage or (self.settled and of_effects < 1e-2):
            return 0.0
        self._steps.append(step := assessment.working_model.step(assessment.dispersion))
        self.settled = step.length < self._near_enough() and of_effects < 1e-2
        return 0.0 if self.settled else step.length / 100

    def _near_enough(self) -> float:
        """In standard errors, of all variances together. A round costs the cube of the number of parameters."""
        if self._size > LARGE:
            return min((self._size / LARGE / 2) ** 3, 1.0 if self._alone else 0.25)
        return 0.25 if len(self._steps) > _ON_A_RIDGE and not self._alone else 0.0

    def advance(self, assessment: Assessment, start: Estimate) -> tuple[Problem, Estimate, Information]:
        step, dispersion, point = self._steps[-1], assessment.dispersion, assessment.point
        if len(self._steps) > 8 and step.length > 0.9 * self._steps[-3].length:
            # The weights move with the variances, and can send them to and fro.
            self._share = max(0.7 * self._share, 0.05)
        model = assessment.working_model.after(step, dispersion, self._share)
        # The first round's weights are far off, so more than two steps with them would be wasted.
        for _ in range((3 if len(self._steps) > 1 else 1) if step.length > 1 and self._share == 1 else 0):
            model = model.after(step := model.step(dispersion), dispersion)
            if step.length < 1:
                break
        self.near = step.length < 1
        problem = replace(point.problem, shrinkage=model.precision.shrinkage)
        information = point.expected_information.under(model.precision)
        coefficients = _within_reach(point, model)
        if problem.constraints:
            coefficients += problem.constraints.correction(coefficients, model.precision)
        levels, spans = information.response @ (start.coefficients - coefficients), problem.structure.spans
        shifts = {name: shift + levels[spans[name]] for name, shift in start.shifts.items()}
        return problem, Estimate(coefficients, shifts, start.centre), information


def _within_reach(point: Point, model: WorkingModel) -> Floats:
    """The working model's solution; or, if that is too far to trust, the present tables under the new priors."""
    present = point.estimate.coefficients
    solution = model.solution.copy()
    free = point.problem.shrinkage.free(len(present))
    solution[free] += present[free]
    if np.abs(solution - present).max() < (1.0 if point.problem.link.bounded else 0.0):
        return solution
    return model.precision.solve(model.precision.gram @ present)


def _floor_and_guess(point: Point, rules: Rules, experiences: Mapping[str, LevelExperience]) -> tuple[Floats, Floats]:
    """For each effect's 1 / kappa.

    The guess gives a typical level a credibility of a third, or more where counts plainly differ; and thin levels less.
    """
    floors, guesses, problem = [], [], point.problem
    for name, law in point.laws.items():
        effect = rules.effects[name]
        unit = float(law.weight(np.zeros(1))[0])
        experience = experiences[name]
        weight = experience.weight / unit
        guess = 0.5 * weight.sum() / (weight @ weight)
        if not problem.family.has_dispersion:
            if problem.link.bounded:
                excess = ((experience.actual - experience.expected) ** 2 - experience.weight).sum()
                guess = max(guess, excess / (weight @ weight) / unit / len(point.laws))
            guess = min(guess, 0.5 * unit) if effect.variance is None else 1 / law.kappa(effect.variance, 1.0)
        floors.append(_LEAST_CREDIBILITY / weight.max() if rules.estimated(name) else 0.0)
        guesses.append(max(guess, floors[-1]) if effect.kappa is None else 1 / effect.kappa)
    return np.array(floors), np.array(guesses)


def _refuse_unidentified(assessment: Assessment, first_round: bool) -> None:
    point, rules = assessment.point, assessment.rules
    if not assessment.dispersion > 0 and (
        point.problem.shrinkage or not all(rules.effects[e].kappa for e in point.laws)
    ):
        remedy = "Use fewer terms, or the rows behind the sums." if point.problem.shrinkage else "Give kappa=."
        raise ModelError(f"The terms fit every row exactly, so there is no dispersion to weigh levels by. {remedy}")
    # Later, another effect's variance may have run off and taken these levels' share.
    for name in filter(rules.estimated, point.laws if first_round else ()):
        span = point.problem.structure.spans[name]
        alone = 1 - point.pseudo_weight[span] / point.information.diagonal[span]
        if assessment.shares(name).sum() < 1e-7 * alone.sum():
            raise ModelError(
                f"The fixed terms already give each level of '{name}' its own relativity, so no variance is left "
                "to estimate. Drop the random effect, or those terms."
            )


def _no_convergence(problem: Problem, effects: list[str]) -> str:
    cause = "The data may not tell it from the other terms."
    if problem.family is BINOMIAL:
        cause = "Where most levels have no events or nothing but events, it grows without end."
    if effects or not problem.shrinkage:
        moving, remedy = effects or list(problem.laws), "Give it with variance= or kappa=, or drop the effect."
    else:
        moving, remedy = list(problem.shrinkage.priors), "Use fewer shrunk terms."
    return f"The fit did not converge. Still moving: the variance of {quoted(moving)}. {cause} {remedy}"
