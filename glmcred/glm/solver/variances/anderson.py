"""The search (4.4) for positive values that equal their own proposals, or rest at a floor."""

import numpy as np

from glmcred.arrays import Bools, Floats

_FULL_RADIUS = np.log(10)
"""A value changes by a factor of at most 10 in a round."""
_RADIUS_GROWTH = 1.3
_CIRCLING = 40
"""Rounds. A search that takes more is going round in circles, and then every turn counts as an overshoot."""


class Anderson:
    """Anderson's (1965) acceleration of a fixed-point iteration, a secant method in several unknowns.

    It finds the mixture of the last few places whose steps would cancel best, and takes that mixture's step.
    """

    def __init__(self) -> None:
        self._places: list[Floats] = []
        self._steps: list[Floats] = []

    def forget(self) -> None:
        self._places = []
        self._steps = []

    def step(self, place: Floats, plain_step: Floats, depth: int, metric: Floats | None = None) -> Floats:
        """The accelerated step from `depth` earlier places; the plain one if the two would point apart.

        A step's length is that of `metric` times it.
        """
        self._places = [*self._places[-depth:], place]
        self._steps = [*self._steps[-depth:], plain_step]
        if len(self._places) < 2:
            return plain_step
        place_changes = np.diff(self._places, axis=0).T
        step_changes = np.diff(self._steps, axis=0).T
        if metric is None:
            metric = np.eye(len(place))
        mixture = np.linalg.lstsq(metric @ step_changes, metric @ plain_step, rcond=1e-8)[0]
        accelerated = plain_step - (place_changes + step_changes) @ mixture
        if (metric @ accelerated) @ (metric @ plain_step) > 0:
            return np.asarray(accelerated)
        self._places = [place]
        self._steps = [plain_step]
        return plain_step


class AcceleratedSearch:
    """Accelerated steps on the log scale, each within a trust radius that narrows when it overshoots."""

    def __init__(self, floors: Floats) -> None:
        self._floors = floors
        self._rounds = 0
        self._anderson = Anderson()
        self._falls = np.zeros(len(floors), dtype=int)
        """For each value, how many proposals in a row have been at or below its floor."""
        self._last_plain_step = np.zeros(len(floors))
        self._last_step = np.zeros(len(floors))
        self.trust_radius = np.full(len(floors), _FULL_RADIUS)

    def following(self, current: Floats, proposed: Floats) -> Floats:
        """The values for the next round."""
        self._rounds += 1
        plain_step = np.log(np.maximum(proposed / current, 0.1))
        self._update_trust_radius(plain_step)
        at_floor = current <= self._floors
        resting = self._resting(proposed, at_floor)
        plain_step[resting] = 0
        # Earlier rounds say nothing of this one if a value reaches or leaves its floor, or is still far off.
        if (resting != at_floor).any() or np.abs(plain_step).max() > 0.99 * _FULL_RADIUS:
            self._anderson.forget()
            step = plain_step
        else:
            step = self._anderson.step(np.log(current), plain_step, depth=int((~resting).sum()))
        # A value leaves its floor in one step, however long.
        step = np.where(at_floor, step, np.clip(step, -self.trust_radius, self.trust_radius))
        self._last_plain_step = plain_step
        self._last_step = step
        return np.where(resting, self._floors, np.maximum(current * np.exp(step), self._floors))

    def _update_trust_radius(self, plain_step: Floats) -> None:
        """A value has overshot if its step turns round, and is more than half as long as the last."""
        turned = (plain_step * self._last_plain_step < 0) & (self._last_step != 0)
        still_long = np.abs(plain_step) > np.abs(self._last_plain_step) / 2
        overshot = turned & (still_long | (self._rounds > _CIRCLING))
        narrowed = np.maximum(np.abs(self._last_step), self.trust_radius / 4) / 2
        self.trust_radius = np.minimum(np.where(overshot, narrowed, _RADIUS_GROWTH * self.trust_radius), _FULL_RADIUS)

    def _resting(self, proposed: Floats, at_floor: Bools) -> Bools:
        """Two proposals of 0 in a row send a value to its floor, where the next proposal decides whether it stays."""
        self._falls = np.where(proposed <= self._floors, self._falls + 1, 0)
        stays = at_floor & (self._falls > 0)
        drops = (self._falls > 1) & (self.trust_radius == _FULL_RADIUS)
        return np.asarray(stays | drops)
