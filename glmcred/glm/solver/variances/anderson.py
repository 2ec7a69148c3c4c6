"""The search for positive values that equal their own proposals, or rest at a floor."""

import numpy as np

from glmcred.arrays import Floats

_FULL_REACH = np.log(10)


class Search:
    """Steps on the log scale with Anderson's acceleration, each within a reach that narrows when it overshoots."""

    def __init__(self, floor: Floats) -> None:
        self._floor, self._rounds = floor, 0
        self.reach = np.full(len(floor), _FULL_REACH)
        self._history: list[tuple[Floats, Floats]] = []
        self._falls = np.zeros(len(floor), dtype=int)
        self._wanted = self._taken = np.zeros(len(floor))

    def following(self, current: Floats, proposed: Floats) -> Floats:
        wanted = np.log(np.maximum(proposed / current, 0.1))
        self._rounds += 1
        # A search that drags on is going round in circles, and then every turn counts as an overshoot.
        stubborn = (np.abs(wanted) > np.abs(self._wanted) / 2) | (self._rounds > 40)
        overshot = (wanted * self._wanted < 0) & stubborn & (self._taken != 0)
        narrowed = np.maximum(np.abs(self._taken), self.reach / 4) / 2
        self.reach = np.minimum(np.where(overshot, narrowed, 1.3 * self.reach), _FULL_REACH)

        # Two proposals of zero in a row send a value to the floor, where the next proposal decides.
        self._falls = np.where(proposed <= self._floor, self._falls + 1, 0)
        at_floor = current <= self._floor
        resting = (self._falls > 0) & (at_floor | ((self._falls > 1) & (self.reach == _FULL_REACH)))
        wanted[resting] = 0
        if (resting != at_floor).any() or np.abs(wanted).max() > 0.99 * _FULL_REACH:
            self._history.clear()
            step = wanted
        else:
            step = self._accelerated(np.log(current), wanted, int((~resting).sum()))
        step = np.where(at_floor, step, np.clip(step, -self.reach, self.reach))
        self._wanted, self._taken = wanted, step
        return np.where(resting, self._floor, np.maximum(current * np.exp(step), self._floor))

    def _accelerated(self, place: Floats, wanted: Floats, depth: int) -> Floats:
        self._history = [*self._history[-depth:], (place, wanted)]
        places, steps = (np.diff(series, axis=0).T for series in zip(*self._history, strict=True))
        if steps.size:
            accelerated = wanted - (places + steps) @ np.linalg.lstsq(steps, wanted, rcond=1e-8)[0]
            if accelerated @ wanted > 0:
                return np.asarray(accelerated)
            del self._history[:-1]
        return wanted
