"""The floor and the ceiling on a modification, and the off-balance factor that restores a total within them."""

import math
from dataclasses import dataclass

import numpy as np

from glmcred.arrays import Floats
from glmcred.display import readable
from glmcred.errors import ModelError, as_number


@dataclass(frozen=True)
class Bounds:
    floor: float
    ceiling: float

    @classmethod
    def of(cls, floor: float | None, ceiling: float | None) -> "Bounds":
        low = 0.0 if floor is None else as_number("floor", floor, at_least=0)
        high = math.inf if ceiling is None else as_number("ceiling", ceiling, above=0, infinite=True)
        if low > high:
            raise ModelError(f"floor={low:g} lies above ceiling={high:g}. Both are factors, such as 0.7 and 1.5.")
        return cls(low, high)

    def clip(self, modification: Floats) -> Floats:
        return np.clip(modification, self.floor, self.ceiling)

    def off_balance(self, estimate: Floats, premium: Floats, target: float) -> float:
        """The factor on the estimates that makes their bounded mean, weighted by premium, equal `target`.

        Scaling after bounding would push groups out of the bounds again, so the two are solved together.
        """
        share = premium / premium.sum()

        def gap(factor: float) -> float:
            return float(share @ self.clip(factor * estimate)) - target

        unbounded = target / float(share @ estimate)
        tolerance = 1e-13 * target
        low = high = unbounded
        for _ in range(64):
            if abs(gap(low)) <= tolerance or abs(gap(high)) <= tolerance:
                return min(low, high, key=lambda factor: abs(gap(factor)))
            if gap(low) < 0 < gap(high):
                from scipy.optimize import brentq

                return float(brentq(gap, low, high, xtol=tolerance))
            low = low / 2
            high = high * 2
        raise ModelError(
            f"Balance needs a mean modification of {readable(target)}, which floor={self.floor:g} and "
            f"ceiling={self.ceiling:g} do not allow. Widen them, or bring the prior rates to the right level first."
        )
