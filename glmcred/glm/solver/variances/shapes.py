"""The variances of the shrunk tables' shapes, as the search moves them from round to round."""

from dataclasses import replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.glm.distributions.links import IDENTITY
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.information import Information
from glmcred.glm.solver.problem import Estimate, Iterate, Problem
from glmcred.glm.solver.shrinkage import LARGE
from glmcred.glm.solver.working_model import Scale, Step, WorkingModel


class ShapeVariances:
    """Each round takes the shapes' variances towards the maximum of (6.3), in that round's working model."""

    def __init__(self, problem: Problem) -> None:
        self._size = problem.design.size
        self._steps: list[Step] = []
        """The first step of each round."""
        self._share = 1.0
        """Of a step, the part that is taken."""
        self.converged = False
        """Whether the variances are near enough to stay as they are."""
        self.near = False
        """Whether the last working model put them within a standard error of its maximum."""

    def propose(self, statistics: FitStatistics, effects_are_steady: bool) -> float:
        """Find the step (6.5). Returns about the largest change that it makes to a relativity."""
        if not statistics.iterate.problem.shrinkage or (self.converged and effects_are_steady):
            return 0.0
        if statistics.iterate.problem.family.has_dispersion and statistics.df_residual < CONTROL.exhausted_df:
            self.converged = True
            return 0.0
        step = statistics.working_model.step(_scale(statistics))
        self._steps.append(step)
        self.converged = step.length < self._near_enough() and effects_are_steady
        return 0.0 if self.converged else step.length * CONTROL.change_per_standard_error

    def _near_enough(self) -> float:
        """The length of a step that is not worth taking, in standard errors of all the variances together."""
        # A round costs the cube of the number of parameters.
        gap = min((self._size / LARGE) ** 3, 1.0) if self._size > LARGE / 2 else 0.0
        if len(self._steps) > CONTROL.rounds_on_a_ridge:
            # Two terms that group the rows alike can trade variance for ever, at the same rates.
            return max(gap, CONTROL.gap_on_a_ridge * len(self._steps) / CONTROL.rounds_on_a_ridge)
        return gap

    def advance(self, statistics: FitStatistics, start: Estimate) -> tuple[Problem, Estimate, Information]:
        """The problem at the next variances, with a warm start and an information for it."""
        iterate = statistics.iterate
        model = self._climb(statistics.working_model, _scale(statistics))
        problem = replace(iterate.problem, shrinkage=model.precision.shrinkage)
        information = iterate.expected_information.under(model.precision)
        coefficients = _warm_start(iterate, model)
        if problem.constraints:
            coefficients += problem.constraints.correction(coefficients, model.precision)
        # The levels give way to the coefficients.
        moves = information.sensitivity @ (start.coefficients - coefficients)
        effects = {name: effect + moves[problem.structure.spans[name]] for name, effect in start.effects.items()}
        return problem, replace(start, coefficients=coefficients, effects=effects), information

    def _climb(self, model: WorkingModel, scale: Scale) -> WorkingModel:
        """Take the proposed step, and while the maximum is far, a few more: they need no pass over the rows."""
        step = self._steps[-1]
        if len(self._steps) > CONTROL.undamped_rounds and step.length > 0.9 * self._steps[-3].length:
            # The weights move with the variances, and can send them to and fro.
            self._share = max(0.7 * self._share, 0.05)
        model = model.after(step, scale, self._share)
        # The first round's weights are far off, so more than one further step with them would be wasted.
        further_steps = 1 if len(self._steps) == 1 else 3
        for _ in range(further_steps):
            if step.length < 1 or self._share < 1:
                break
            step = model.step(scale)
            model = model.after(step, scale)
        self.near = step.length < 1
        return model


def _scale(statistics: FitStatistics) -> Scale:
    problem = statistics.iterate.problem
    # A normal response on its own scale may have any origin, so that no effect can be called large beforehand.
    has_unit = problem.family.power > 0 or problem.link is not IDENTITY
    return Scale(statistics.table_dispersion, problem.scale if has_unit else np.inf)


def _warm_start(iterate: Iterate, model: WorkingModel) -> Floats:
    """The working model's solution; or, if that is too far to trust, the present tables under the new penalties."""
    present = iterate.estimate.coefficients
    solution = model.solution.copy()
    free = iterate.problem.shrinkage.free(len(present))
    solution[free] += present[free]
    if iterate.problem.link.bounded and np.abs(solution - present).max() < 1:
        return solution
    return model.precision.solve(model.precision.gram @ present)
