"""The variances of the shrunk tables' shapes, as the search moves them from round to round."""

from dataclasses import replace

import numpy as np

from glmcred.arrays import Floats
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.fit_statistics import FitStatistics
from glmcred.glm.solver.information import Information
from glmcred.glm.solver.problem import Estimate, Iterate, Problem
from glmcred.glm.solver.shrinkage import LARGE
from glmcred.glm.solver.working_model import Step, WorkingModel

_ON_A_RIDGE = 25
"""Rounds. An effect that groups the rows as a table does can trade variance with it for ever, at the same rates."""


class ShapeVariances:
    """Each round takes the shapes' variances towards the top of its working model's likelihood."""

    def __init__(self, problem: Problem) -> None:
        self._steps: list[Step] = []
        self._share, self._size, self._alone = 1.0, problem.design.size, not problem.distributions
        self.settled = self.near = False

    def change(self, statistics: FitStatistics, of_effects: float) -> float:
        """About the largest change that the step makes to a relativity."""
        if not statistics.iterate.problem.shrinkage or (self.settled and of_effects < 1e-2):
            return 0.0
        self._steps.append(step := statistics.working_model.step(statistics.dispersion))
        self.settled = step.length < self._near_enough() and of_effects < 1e-2
        return 0.0 if self.settled else step.length * CONTROL.change_per_standard_error

    def _near_enough(self) -> float:
        """In standard errors, of all variances together. A round costs the cube of the number of parameters."""
        if self._size > LARGE:
            return min((self._size / LARGE / 2) ** 3, 1.0 if self._alone else 0.25)
        return 0.25 if len(self._steps) > _ON_A_RIDGE and not self._alone else 0.0

    def advance(self, statistics: FitStatistics, start: Estimate) -> tuple[Problem, Estimate, Information]:
        step, dispersion, iterate = self._steps[-1], statistics.dispersion, statistics.iterate
        if len(self._steps) > 8 and step.length > 0.9 * self._steps[-3].length:
            # The weights move with the variances, and can send them to and fro.
            self._share = max(0.7 * self._share, 0.05)
        model = statistics.working_model.after(step, dispersion, self._share)
        # The first round's weights are far off, so more than two steps with them would be wasted.
        for _ in range((3 if len(self._steps) > 1 else 1) if step.length > 1 and self._share == 1 else 0):
            model = model.after(step := model.step(dispersion), dispersion)
            if step.length < 1:
                break
        self.near = step.length < 1
        problem = replace(iterate.problem, shrinkage=model.precision.shrinkage)
        information = iterate.expected_information.under(model.precision)
        coefficients = _within_reach(iterate, model)
        if problem.constraints:
            coefficients += problem.constraints.correction(coefficients, model.precision)
        levels, spans = information.sensitivity @ (start.coefficients - coefficients), problem.structure.spans
        shifts = {name: shift + levels[spans[name]] for name, shift in start.effects.items()}
        return problem, Estimate(coefficients, shifts, start.centre), information


def _within_reach(iterate: Iterate, model: WorkingModel) -> Floats:
    """The working model's solution; or, if that is too far to trust, the present tables under the new priors."""
    present = iterate.estimate.coefficients
    solution = model.solution.copy()
    free = iterate.problem.shrinkage.free(len(present))
    solution[free] += present[free]
    if np.abs(solution - present).max() < (1.0 if iterate.problem.link.bounded else 0.0):
        return solution
    return model.precision.solve(model.precision.gram @ present)
