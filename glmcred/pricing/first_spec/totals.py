"""Among several columns of amounts or counts, the one that is the whole."""

from itertools import combinations

import numpy as np

from glmcred.arrays import Floats
from glmcred.pricing.first_spec import names
from glmcred.pricing.first_spec.names import is_called
from glmcred.pricing.first_spec.values import move_together


def totals_among(amounts: list[str], numbers: dict[str, Floats], counts: Floats | None = None) -> list[str]:
    """The amounts, without those that are a part of another, or its average or logarithm."""

    def is_form_of(name: str, total: str) -> bool:
        own = numbers[name]
        whole = numbers[total]
        paid = whole > 0
        if (own.sum(), name) >= (whole.sum(), total) or not paid.any():
            return False
        if counts is not None and np.isclose(own * counts, whole, rtol=0.01)[paid].mean() > 0.95:
            return True
        is_logarithm = own.max() < 25 and move_together(own[paid], whole[paid])
        return np.array_equal(own, whole) or bool(is_logarithm)

    kept = [name for name in amounts if not any(is_form_of(name, total) for total in amounts)]
    total = sum_among(kept, numbers)
    return [total] if total else names.preferring(names.preferring(kept, names.AMOUNT), names.INCURRED)


def sum_among(columns: list[str], numbers: dict[str, Floats]) -> str | None:
    """The largest column, if some of the others add up to it."""
    if not 2 < len(columns) <= 10:
        return None
    *parts, total = sorted(columns, key=lambda name: numbers[name].sum())
    rows = np.flatnonzero(numbers[total])[:2000]
    for size in range(2, len(parts) + 1):
        for chosen in combinations(parts, size):
            if np.isclose(sum(numbers[name][rows] for name in chosen), numbers[total][rows], atol=0.05).mean() > 0.98:
                return total
    return None


def is_average(name: str, amounts: Floats, counts: Floats) -> bool:
    """Whether rows with several claims have no larger amounts than rows with one, as a total's would be."""
    one = np.log(amounts[(counts == 1) & (amounts > 0)])
    several = np.log(amounts[(counts > 1) & (amounts > 0)])
    if not len(several) or is_called(name, names.AVERAGE):
        return len(several) > 0
    if min(len(one), len(several)) < 20:
        return False
    # Two claims cost at least twice as much as one, in the mean of their logarithms too.
    error = np.sqrt(one.var() / len(one) + several.var() / len(several))
    return bool(several.mean() - one.mean() + 3 * error < np.log(1.6))
