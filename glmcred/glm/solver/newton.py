"""One solver for GLMs and HGLMs: Newton or Fisher steps in the coefficients and levels, at given variances."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.errors import ModelError, quoted
from glmcred.glm.distributions.families import BINOMIAL
from glmcred.glm.distributions.links import LOG
from glmcred.glm.solver.information import Information
from glmcred.glm.solver.problem import Estimate, Iterate, Problem

TOLERANCE = 1e-10
MOST_STEPS = 200
_FIRST_REACH = 3.0
_FISHER_STEPS = 10
"""After these, the observed information takes over wherever it is positive: Fisher scoring can circle for ever."""


class NotConvergedError(ModelError):
    """The steps did not settle. `point` is the best that they reached."""

    def __init__(self, message: str, iterate: Iterate | None = None) -> None:
        super().__init__(message)
        self.iterate = iterate

    def __reduce__(self) -> tuple[type[ModelError], tuple[str]]:
        return ModelError, (str(self),)


def solve(
    problem: Problem,
    start: Estimate,
    kappas: Mapping[str, float],
    tolerance: float = TOLERANCE,
    information: Information | None = None,
) -> Iterate:
    """The point at which no step is longer than `tolerance`. An `information` from nearby saves a factorisation."""
    iterate = _settled(Iterate(problem, start, kappas), tolerance, information)
    return _centred(iterate, tolerance) if problem.has_centre else iterate


def _centred(iterate: Iterate, tolerance: float) -> Iterate:
    """Beta effects centre on the mean a priori rate, which gives way when they move: a root, found by secants."""
    slope, earlier = 1.0, None
    for _ in range(MOST_STEPS):
        logit = float(special.logit(iterate.estimate.centre))
        gap = float(special.logit(iterate.mean_a_priori_rate)) - logit
        if abs(gap) < 10 * tolerance * slope or (earlier and 0.95 * abs(earlier[1]) < abs(gap) < 1e-7):
            return iterate
        if earlier:
            slope = float(np.clip((earlier[1] - gap) / (logit - earlier[0]), max(slope / 4, 0.1), 1e6))
        move, earlier = float(np.clip(gap / slope, -1, 1)), (logit, gap)
        if not 0 < (centre := float(special.expit(logit + move))) < 1:
            break
        iterate = _settled(
            Iterate(iterate.problem, iterate.estimate._replace(centre=centre), iterate.kappas), tolerance
        )
    raise NotConvergedError(
        f"The fit did not converge. Still moving: the mean of {quoted(iterate.distributions)}.", iterate
    )


def _settled(iterate: Iterate, tolerance: float, information: Information | None = None) -> Iterate:
    problem = iterate.problem
    step: Floats = np.zeros(problem.design.size)
    length = earlier = np.inf
    taken, damping, reach = step, 1.0, _FIRST_REACH if problem.link.bounded else np.inf
    # Without random effects a new information is cheap, and Newton's steps then end the search soonest.
    quadratic = problem.criterion.newton and not (problem.distributions or problem.shrinkage)
    patience = 0.0 if quadratic else 0.3 if problem.distributions or problem.shrinkage else 0.05
    for count in range(MOST_STEPS):
        try:
            # While the steps shrink fast, the old information serves as well as a new one.
            if information is None or (np.isfinite(length) and length > patience * min(earlier, 1)):
                information = _information(iterate, observed=count >= _FISHER_STEPS)
            step, levels = iterate.step(information, iterate.level_score)
        except np.linalg.LinAlgError:
            break
        earlier, length = length, iterate.length(step, levels)
        if quadratic and length < 1e-7:
            # What is left after such a step is its square, and the step changes no statistic's leading digits.
            iterate.estimate = iterate.moved(step, levels)
            return iterate
        # Steps that have stopped shrinking at such a length are rounding errors.
        if length < tolerance or 0.95 * earlier < length < 1e-7:
            return iterate
        if problem.criterion.tilted and step @ taken < -(taken @ taken) * 0.8 < 0 and length > 0.8 * earlier:
            # The loss moves with the coefficients, and has sent them most of the way back.
            damping /= 1 - float(step @ taken / (taken @ taken))
        taken, within_reach = step, min(1.0, reach / max(np.abs(step).max(), 1e-300))
        if (descent := _descend(iterate, damping * step, damping * levels, within_reach)) is None:
            break
        iterate, share = descent
        if share == within_reach < 1:
            # One far value makes a linear term's standardised coefficient large.
            reach *= 2
    raise NotConvergedError(_no_convergence(problem, step), iterate)


def _information(iterate: Iterate, observed: bool) -> Information:
    if observed:
        with suppress(np.linalg.LinAlgError):
            if (iterate.observed_information.diagonal > 0).all():
                return iterate.observed_information
    return iterate.information


def _descend(iterate: Iterate, step: Floats, levels: Floats, share: float) -> tuple[Iterate, float] | None:
    """The point after a share of the step, which is halved until the loss falls by a part of what its slope says."""
    problem = iterate.problem
    slope = max(float(iterate.coefficient_score @ step + iterate.level_score @ levels), 0.0)
    noise = 1e-11 * (abs(iterate.loss) + iterate.scores.weight * problem.scale**2)
    for _ in range(40):
        trial = Iterate(problem, iterate.moved(share * step, share * levels), iterate.kappas, anchor=iterate.tables)
        if trial.scores.anchored_loss + trial.penalty <= iterate.loss - 0.01 * share * slope + noise:
            return trial, share
        share /= 2
    return None


def _no_convergence(problem: Problem, step: Floats) -> str:
    size = np.abs(np.nan_to_num(step))
    moving = [problem.design.labels[place] for place in np.argsort(-size) if size[place] >= 0.3 * size.max()]
    link, family = problem.link, problem.family
    if not link.bounded or (family is BINOMIAL and link is LOG):
        better = "logit" if family is BINOMIAL else "log"
        remedy = f'Under the {link.name} link the best rates may lie at the edge of the possible. Use link="{better}".'
    elif family.power >= 2:
        remedy = "Usually a few very large or very small amounts are the cause. Cap them, or use fewer terms."
    else:
        remedy = (
            f"Usually these single out rows without claims{', or with nothing but claims' * (family is BINOMIAL)}, so "
            "that no finite rate fits. Merge levels, drop a term, or give it credibility with shrink=True."
        )
    return f"The fit did not converge. Still moving: {quoted(moving)}. {remedy}"
