"""The search for the variances: those of the random effects, and those of the shrunk tables' shapes (section 4)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmcred.errors import ModelError, quoted
from glmcred.glm.distributions.families import BINOMIAL
from glmcred.glm.solver.control import CONTROL, Purpose, Stop, StoppingRule
from glmcred.glm.solver.fit_statistics import FitStatistics, VarianceOptions
from glmcred.glm.solver.information import Information
from glmcred.glm.solver.newton import NO_CONVERGENCE, NotConvergedError, solve
from glmcred.glm.solver.problem import Estimate, Iterate, Problem
from glmcred.glm.solver.shrinkage import LARGE
from glmcred.glm.solver.variances.effects import EffectVariances, warm_start
from glmcred.glm.solver.variances.shapes import ShapeVariances
from glmcred.glm.solver.variances.slopes import SlopeCovariance


class FoundVariances(NamedTuple):
    statistics: FitStatistics
    """With the effects of `zero` at their floor."""
    zero: list[str]
    """The effects whose variance is 0."""
    stop: Stop


def estimate_variances(
    problem: Problem,
    options: VarianceOptions,
    start: Estimate,
    kappas: Mapping[str, float] | None = None,
    purpose: Purpose = Purpose.RATES,
) -> FoundVariances:
    """The solution nearest to `start` and `kappas` at which every variance meets its equation, or is 0."""
    return _VarianceSearch(problem, options, start, kappas, purpose).run()


class _VarianceSearch:
    """`run` is the loop of section 4, and each of its steps is a method."""

    def __init__(
        self,
        problem: Problem,
        options: VarianceOptions,
        start: Estimate,
        kappas: Mapping[str, float] | None,
        purpose: Purpose,
    ) -> None:
        self._problem = problem
        self._options = options
        self._purpose = purpose
        self._goal = CONTROL.goal(purpose)
        iterate = Iterate(problem, start, dict.fromkeys(problem.distributions, 1.0))
        self._effects = EffectVariances(iterate, options, kappas or {})
        self._slopes = None
        if problem.random_slopes is not None and problem.distributions:
            self._slopes = SlopeCovariance(iterate, problem.random_slopes, kappas or {})
        self._shapes = ShapeVariances(problem)
        self._start = replace(start, effects=start.effects or self._effects.first_effects)
        self._information: Information | None = None
        self._shapes_alone = bool(problem.shrinkage) and not problem.distributions
        self._large = bool(problem.shrinkage) and problem.design.size > LARGE
        given = [options.effects[name].kappa is not None for name in problem.effects_without_slopes]
        self._all_given = all(given) and not problem.shrinkage and self._slopes is None
        self._change = 0.0 if self._all_given else 1.0
        """The largest relative change of a variance in the last round, up to 1."""
        self._standard_errors = np.inf
        """The length of the proposed step."""

    def run(self) -> FoundVariances:
        for number in range(CONTROL.most_rounds):
            tolerance = self._step_tolerance(number)
            try:
                statistics = self._solve(tolerance)
                if self._suffices_for_screening(number):
                    return FoundVariances(statistics, [], Stop(StoppingRule.WITHIN_STANDARD_ERRORS, number + 1))
                self._refuse_unidentified(statistics, number)
                self._propose(statistics)
                rule = self._stopping_rule(tolerance)
                if rule is not None:
                    return FoundVariances(statistics, self._zero, Stop(rule, number + 1))
                self._advance(statistics)
            except (NotConvergedError, np.linalg.LinAlgError):
                if number == 0 and self._shapes_alone:
                    # No variance has moved yet, so the fault lies with the coefficients.
                    raise
                break
        raise self._no_convergence()

    @property
    def _random(self) -> list[EffectVariances | SlopeCovariance]:
        """All that is searched for of the random effects."""
        return [self._effects] if self._slopes is None else [self._effects, self._slopes]

    @property
    def _zero(self) -> list[str]:
        return [name for each in self._random for name in each.zero]

    def _step_tolerance(self, number: int) -> float:
        """(4.6): a round's variances are only good to about their change, so its iterate need not be far better."""
        if number == 0 and (self._shapes_alone or self._large):
            return CONTROL.start_of_shapes
        if self._shapes_alone and self._purpose is Purpose.SCREENING:
            return CONTROL.start_of_shapes
        if self._large and number > 0 and self._purpose is Purpose.RATES:
            # The round may be the last, and solving it closely costs less than one more.
            return CONTROL.step
        if self._change <= CONTROL.exact_below_change:
            return CONTROL.step
        credibility = min(each.credibility for each in self._random)
        return max(self._change * CONTROL.step_per_change * credibility, CONTROL.step)

    def _solve(self, tolerance: float) -> FitStatistics:
        """The coefficients and levels at the present variances."""
        kappas = {name: kappa for each in self._random for name, kappa in each.kappas.items()}
        iterate = solve(self._problem, self._start, kappas, tolerance, self._information)
        return FitStatistics(iterate, self._options)

    def _suffices_for_screening(self, number: int) -> bool:
        """Screening takes the last working model's word that the shapes are near; in a large model, its first."""
        if self._purpose is not Purpose.SCREENING or not self._shapes_alone:
            return False
        return self._shapes.near or (self._large and number > 0)

    def _propose(self, statistics: FitStatistics) -> None:
        """The next variances of the effects (4.2), (7.4) and of the shapes (6.5), and how far away they are."""
        of_effects = max(each.propose(statistics) for each in self._random)
        if self._large and all(each.standard_errors < CONTROL.steady_in_large_model for each in self._random):
            of_effects = 0.0
        of_shapes = self._shapes.propose(statistics, effects_are_steady=of_effects < CONTROL.steady_effects)
        self._change = min(max(of_effects, of_shapes), 1.0)
        lengths = [each.standard_errors for each in self._random]
        self._standard_errors = max(*lengths, of_shapes / CONTROL.change_per_standard_error)

    def _stopping_rule(self, tolerance: float) -> StoppingRule | None:
        """The rule that the proposals meet, if any. They count only if the round was solved closely enough."""
        goal = self._goal
        if self._standard_errors < goal.standard_errors and tolerance < CONTROL.loosest_last_step:
            return StoppingRule.WITHIN_STANDARD_ERRORS
        if self._change < goal.relative_change and tolerance <= max(goal.relative_change / 10, CONTROL.step):
            return StoppingRule.WITHIN_STANDARD_ERRORS if self._shapes.converged else StoppingRule.VARIANCES_UNCHANGED
        return None

    def _advance(self, statistics: FitStatistics) -> None:
        """Move the variances (4.4), and prepare the next round's warm start (4.5)."""
        self._change = min(max(self._change, self._effects.advance()), 1.0)
        self._start = warm_start(statistics, self._effects.kappas)
        self._information = statistics.iterate.information
        if self._problem.shrinkage and not self._shapes.converged:
            self._problem, self._start, self._information = self._shapes.advance(statistics, self._start)
        if self._slopes is not None:
            self._problem, self._start = self._slopes.advance(self._problem, self._start)
            self._information = None
        if self._problem.distributions and not self._large and self._change > CONTROL.reuse_below_change:
            self._information = None

    def _refuse_unidentified(self, statistics: FitStatistics, number: int) -> None:
        if not statistics.dispersion > 0 and not self._all_given:
            takes_kappas = not self._problem.shrinkage and self._slopes is None
            remedy = "Give kappa=." if takes_kappas else "Use fewer terms, or the rows behind the sums."
            problem = "The terms fit every row exactly, so there is no dispersion to weigh levels by."
            raise ModelError(problem, remedy, kind="no dispersion")
        # In a later round, another effect's variance may have run off and taken these levels' degrees of freedom.
        if number == 0:
            for each in self._random:
                each.refuse_aliased(statistics)

    def _no_convergence(self) -> ModelError:
        problem = self._problem
        moving = self._effects.moving(self._goal.relative_change)
        remedy = "Give it with variance= or kappa=, or drop the effect."
        if not moving and problem.random_slopes is not None and problem.distributions:
            moving = [problem.random_slopes.effect]
            remedy = "Give it fewer slopes."
        elif not moving and problem.shrinkage:
            moving = list(problem.shrinkage.penalties)
            remedy = "Use fewer shrunk terms."
        cause = "The data may not tell it from the other terms."
        if problem.family is BINOMIAL:
            cause = "Where most levels have no events or nothing but events, it grows without end."
        names = quoted(moving or problem.distributions)
        return ModelError(
            f"The fit did not converge. Still moving: the variance of {names}. {cause}", remedy, kind=NO_CONVERGENCE
        )
