"""Which of two tariffs predicts the same claims better."""

import numpy as np

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.review.validation.experience import RatedExperience

_CLEAR = 1.96
"""Standard errors."""


def contest(current: RatedExperience, proposed: RatedExperience, periods: Ints) -> dict[str, float | str]:
    """The proposed rates' deviance less the current ones', its paired standard error, and the `verdict`.

    Both are first scaled to each period's claims, so that only their relativities compete: not their margins, nor a
    trend, nor how far the claims have developed. With d the difference on each of n rows, the standard error is
    sqrt(n * variance(d)). Both tariffs meet the same claims, so it is far smaller than that of either deviance.
    """
    old = current.deviances(_scaled_to_periods(current, periods))
    new = proposed.deviances(_scaled_to_periods(proposed, periods))
    differences = new - old
    difference = float(differences.sum())
    error = float(np.sqrt(len(differences) * differences.var()))
    verdict = "no clear difference"
    if abs(difference) > _CLEAR * error + 1e-9 * old.sum():
        verdict = "the proposed is better" if difference < 0 else "the current is better"
    return {"current": float(old.sum()), "difference": difference, "standard_error": error, "verdict": verdict}


def _scaled_to_periods(experience: RatedExperience, periods: Ints) -> Floats:
    level = divide(sum_by(periods, experience.total, 0), sum_by(periods, experience.expected, 0), 0.0)
    return experience.rate * level[periods]
