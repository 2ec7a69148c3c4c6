"""One solver for GLMs and HGLMs: the roots of (2.1) and (2.2) at given variances, by Newton or Fisher steps."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.errors import ModelError, quoted
from glmcred.findings import setting
from glmcred.glm.distributions.families import BINOMIAL
from glmcred.glm.distributions.links import LOG
from glmcred.glm.solver.control import CONTROL, Stop, StoppingRule
from glmcred.glm.solver.information import Information, NewtonStep
from glmcred.glm.solver.problem import Estimate, Iterate, Problem

NO_CONVERGENCE = "no convergence"
"""The kind of finding."""


class NotConvergedError(ModelError):
    """No stopping rule was met. `iterate` is the best that the steps reached."""

    iterate: Iterate | None = None

    @classmethod
    def at(cls, iterate: Iterate, moving: str, remedy: str = "") -> "NotConvergedError":
        error = cls(f"The fit did not converge. Still moving: {moving}.", remedy, kind=NO_CONVERGENCE)
        error.iterate = iterate
        return error

    def __reduce__(self) -> tuple[object, ...]:
        """The iterate holds the rows, which must not travel with the error."""
        return ModelError.of, (self.findings,)


def solve(
    problem: Problem,
    start: Estimate,
    kappas: Mapping[str, float],
    tolerance: float = CONTROL.step,
    information: Information | None = None,
) -> Iterate:
    """The iterate at which no step is longer than `tolerance`. An `information` from nearby saves a factorisation."""
    iterate = _Newton(Iterate(problem, start, kappas), tolerance, information).run()
    if problem.has_centre:
        return _with_centre_solved(iterate, tolerance)
    return iterate


class _Newton:
    """Minimises the penalised loss (1.6). `run` is the loop of section 2, and each of its steps is a method."""

    def __init__(self, iterate: Iterate, tolerance: float, information: Information | None = None) -> None:
        problem = iterate.problem
        self._iterate = iterate
        self._tolerance = tolerance
        self._information = information
        self._penalised = bool(problem.distributions or problem.shrinkage)
        # Without a penalty the information is cheap. Renewed at every step, the exact one converges quadratically.
        self._quadratic = problem.criterion.newton and not self._penalised
        self._length = np.inf
        self._earlier_length = np.inf
        self._earlier_step: Floats = np.zeros(problem.design.size)
        self._damping = 1.0
        self._trust_radius = CONTROL.first_trust_radius if problem.link.bounded else np.inf

    def run(self) -> Iterate:
        if self._quadratic:
            self._iterate.sum_scores_and_weights()
        for number in range(CONTROL.most_steps):
            try:
                information = self._current_information(number)
                step = self._iterate.step(information, self._iterate.level_score)
            except np.linalg.LinAlgError:
                break
            rule = self._stopping_rule(step)
            if rule is not None:
                self._iterate.stop = Stop(rule, number + 1)
                return self._iterate
            self._damp_oscillation(step)
            if not self._line_search(step):
                break
        raise self._no_convergence()

    def _current_information(self, number: int) -> Information:
        """H of (2.3). While the steps shrink fast, an earlier one serves as well as a new one."""
        if self._information is not None and self._steps_shrink_fast():
            return self._information
        self._information = self._new_information(number)
        return self._information

    def _steps_shrink_fast(self) -> bool:
        if not np.isfinite(self._length):
            # No step has been measured, so a given information is tried.
            return True
        if self._quadratic:
            return False
        if self._tolerance >= CONTROL.start_of_shapes:
            return bool(self._length <= CONTROL.reuse_ratio_at_start * self._earlier_length)
        ratio = CONTROL.reuse_ratio_penalised if self._penalised else CONTROL.reuse_ratio
        return bool(self._length <= ratio * min(self._earlier_length, 1))

    def _new_information(self, number: int) -> Information:
        if number >= CONTROL.fisher_steps:
            with suppress(np.linalg.LinAlgError):
                observed = self._iterate.observed_information
                if (observed.diagonal > 0).all():
                    return observed
        return self._iterate.information

    def _stopping_rule(self, step: NewtonStep) -> StoppingRule | None:
        """The rule that the step's length (2.6) meets, if any."""
        self._earlier_length = self._length
        self._length = self._iterate.length(step)
        if self._quadratic and self._length < CONTROL.last_quadratic_step:
            # The step changes no statistic's leading digits, so the iterate keeps its sums, and no pass is needed.
            self._iterate.estimate = self._iterate.moved(step)
            return StoppingRule.SHORT_STEP
        if self._length < self._tolerance:
            return StoppingRule.SHORT_STEP
        if CONTROL.stalled_ratio * self._earlier_length < self._length < CONTROL.stalled_step:
            return StoppingRule.ROUNDING
        return None

    def _damp_oscillation(self, step: NewtonStep) -> None:
        """(2.8). Under (1.4) the loss moves with the coefficients, and can send them most of the way back."""
        earlier = self._earlier_step
        self._earlier_step = step.coefficients
        if not self._iterate.problem.criterion.tilted or not earlier.any():
            return
        undone = -float(step.coefficients @ earlier / (earlier @ earlier))
        if undone > CONTROL.reversal and self._length > CONTROL.reversal * self._earlier_length:
            self._damping /= 1 + undone

    def _line_search(self, undamped: NewtonStep) -> bool:
        """Move by a share of the step: within the trust radius, and halved until (2.7) holds. False if none does."""
        iterate = self._iterate
        problem = iterate.problem
        step = undamped.times(self._damping)
        slope = max(float(iterate.coefficient_score @ step.coefficients + iterate.level_score @ step.levels), 0.0)
        rounding = CONTROL.loss_rounding * (abs(iterate.loss) + iterate.scores.weight * problem.scale**2)
        trusted_share = min(1.0, self._trust_radius / max(np.abs(undamped.coefficients).max(), 1e-300))
        for halvings in range(CONTROL.most_halvings):
            share = trusted_share / 2**halvings
            trial = Iterate(problem, iterate.moved(step.times(share)), iterate.kappas, anchor=iterate.tables)
            if self._quadratic and halvings == 0:
                # The whole step is nearly always taken, and the next one then needs the information here.
                trial.sum_scores_and_weights()
            required = iterate.loss - CONTROL.sufficient_decrease * share * slope + rounding
            if trial.scores.anchored_loss + trial.penalty <= required:
                self._iterate = trial
                if halvings == 0 and trusted_share < 1:
                    # The radius alone held the step back, as when one far value makes a standardised slope large.
                    self._trust_radius *= 2
                return True
        return False

    def _no_convergence(self) -> NotConvergedError:
        problem = self._iterate.problem
        moves = np.abs(np.nan_to_num(self._earlier_step))
        moving = [problem.design.labels[place] for place in np.argsort(-moves) if moves[place] >= 0.3 * moves.max()]
        return NotConvergedError.at(self._iterate, quoted(moving), _likely_cause(problem))


def _likely_cause(problem: Problem) -> str:
    """Why the steps of such a model usually fail, and the remedy."""
    link = problem.link
    binomial = problem.family is BINOMIAL
    if not link.bounded or (binomial and link is LOG):
        better = "logit" if binomial else "log"
        return f'Under the {link.name} link the best rates may lie at the edge of the possible. Use link="{better}".'
    if problem.family.power >= 2:
        return "Usually a few very large or very small amounts are the cause. Cap them, or use fewer terms."
    rows = "rows without claims, or with nothing but claims" if binomial else "rows without claims"
    return (
        f"Usually these single out {rows}, so that no finite rate fits. Merge levels, drop a term, or give it "
        f"credibility with {setting('shrink=True', spec='shrink = true')}."
    )


def _with_centre_solved(iterate: Iterate, tolerance: float) -> Iterate:
    """(2.9): beta effects centre on the mean a priori rate, which in turn moves with their centre.

    The gap between the two logits is taken to 0 by secant steps, with the coefficients and levels solved after each.
    """
    slope = 1.0
    earlier_logit = np.nan
    earlier_gap = np.nan
    for number in range(CONTROL.most_steps):
        logit = float(special.logit(iterate.estimate.centre))
        gap = float(special.logit(iterate.mean_a_priori_rate)) - logit
        stalled = CONTROL.stalled_ratio * abs(earlier_gap) < abs(gap) < CONTROL.stalled_step
        if abs(gap) < 10 * tolerance * slope or stalled:
            return iterate
        if number > 0:
            secant = (earlier_gap - gap) / (logit - earlier_logit)
            slope = float(np.clip(secant, max(slope / 4, 0.1), 1e6))
        earlier_logit = logit
        earlier_gap = gap
        centre = float(special.expit(logit + np.clip(gap / slope, -1, 1)))
        if not 0 < centre < 1:
            break
        start = Iterate(iterate.problem, replace(iterate.estimate, centre=centre), iterate.kappas)
        iterate = _Newton(start, tolerance).run()
    raise NotConvergedError.at(iterate, f"the mean of {quoted(iterate.distributions)}")
