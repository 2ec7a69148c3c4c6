"""The between variance, and the scalar credibility step that it feeds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.errors import ModelError


@dataclass(frozen=True, eq=False)
class Spread:
    """How far siblings lie apart, for each parent: E[squares] = degrees * within + divisor * between."""

    squares: Floats
    degrees: Floats
    divisor: Floats

    def pooled(self, within_variance: float, slope: float = 0.0) -> float:
        """The unbiased between variance, so possibly negative (Bühlmann and Gisler 2005, eq. 4.26).

        With `slope`, the within variance is `within_variance` plus that multiple of the between variance.
        """
        degrees = self.degrees.sum()
        return float((self.squares.sum() - degrees * within_variance) / (self.divisor.sum() + degrees * slope))

    def by_parent(self, within_variance: float) -> Floats:
        """The same for each parent that has several children."""
        several = self.degrees > 0
        return divide(self.squares - self.degrees * within_variance, self.divisor, 0.0)[several]


def spread(observed: Floats, weight: Floats, parent: Ints | None = None, *, other: Floats | None = None) -> Spread:
    """The spread about each parent's weighted mean; with `other`, the products that give a covariance.

    Without `parent`, all are siblings. Those without weight do not count, but their values must be finite.
    """
    codes = np.zeros(len(weight), dtype=np.intp) if parent is None else parent
    size = int(codes.max()) + 1
    total = sum_by(codes, weight, size)

    def deviation(values: Floats) -> Floats:
        return values - divide(sum_by(codes, weight * values, size), total, 0.0).take(codes)

    first = deviation(observed)
    squares = sum_by(codes, weight * first * (first if other is None else deviation(other)), size)
    degrees = np.maximum(sum_by(codes, weight > 0, size) - 1, 0)
    divisor = total - divide(sum_by(codes, weight * weight, size), total, 0.0)
    return Spread(squares * (degrees > 0), degrees, divisor * (degrees > 0))


def spread_about(collective: float, observed: Floats, weight: Floats) -> Spread:
    """The spread about a known mean, which costs no degree of freedom."""
    sums = weight @ (observed - collective) ** 2, np.count_nonzero(weight), weight.sum()
    return Spread(*(np.array([value], dtype=np.float64) for value in sums))


def between_variance(observed: Floats, weight: Floats, within_variance: float, *, other: Floats | None = None) -> float:
    """Unbiased, so possibly negative. With `other` and the within covariance, the between covariance.

    Needs two groups with weight.
    """
    return spread(observed, weight, other=other).pooled(within_variance)


def kappa_of(within_variance: float, between_variance: float) -> float:
    return within_variance / between_variance if between_variance > 0 else math.inf


def credibility_of(weight: Floats, kappa: float) -> Floats:
    return weight / (weight + kappa) if kappa > 0 else (weight > 0).astype(np.float64)


def pooling_weight(weight: Floats, kappa: float) -> Floats:
    """What siblings weigh in their parent's mean: their credibility, or in the limit of none their weight."""
    return weight if math.isinf(kappa) else credibility_of(weight, kappa)


def collective_of(observed: Floats, weight: Floats, kappa: float) -> float:
    """The credibility-weighted mean (Bühlmann and Gisler 2005, eq. 4.19)."""
    pooling = pooling_weight(weight, kappa)
    return float(pooling @ observed / pooling.sum())


def iterative_between_variance(
    observed: Floats,
    weight: Floats,
    within_variance: Callable[[float], float],
    start: float,
    *,
    parent: Ints | None = None,
    collective: float | None = None,
) -> float:
    """Bichsel and Straub's estimator: the variance that equals the credibility-weighted spread that it implies.

    It is positive exactly if the unbiased estimate `start` is. `within_variance` is a function of it.
    """

    def implied(between: float) -> float:
        credibility = credibility_of(weight, within_variance(between) / between)
        if collective is None:
            found = spread(observed, credibility, parent)
        else:
            found = spread_about(collective, observed, credibility)
        return float(found.squares.sum() / found.degrees.sum())

    return fixed_point(implied, start) if start > 0 else 0.0


def fixed_point(update: Callable[[float], float], start: float) -> float:
    """The positive x = update(x) that repeating `update` leads to from `start`.

    Repetition itself crawls when credibilities are small, so this brackets the point and searches for it.
    """

    @cache
    def change(distance: float) -> float:
        value = start * math.exp(distance)
        return update(value) / value - 1

    if abs(change(0.0)) < 1e-13:
        return start
    from scipy.optimize import brentq

    near, far = 0.0, float(np.clip(2 * change(0.0), -1, 1))
    while change(near) * change(far) > 0:
        near, far = far, 2 * far
        if abs(far) > 200:
            raise ModelError(
                "The iteration for the structural parameters was still moving after a change by a factor of "
                f"{math.exp(near):.0e}. Give the variances as numbers."
            )
    return start * math.exp(brentq(change, near, far, xtol=1e-13))


class Shrunk(NamedTuple):
    collective: float
    credibility: Floats
    estimate: Floats
    mse: Floats


def shrink(
    observed: Floats, weight: Floats, within_variance: float, between_variance: float, collective: float | None = None
) -> Shrunk:
    """The Bühlmann-Straub estimates and their errors (Bühlmann and Gisler 2005, eq. 4.10, 4.11, 4.19, 4.21)."""
    kappa = kappa_of(within_variance, between_variance)
    credibility = credibility_of(weight, kappa)
    mse = between_variance * (1 - credibility)
    if collective is None:
        collective = collective_of(observed, weight, kappa)
        error = within_variance / weight.sum() if math.isinf(kappa) else between_variance / credibility.sum()
        mse += (1 - credibility) ** 2 * error
    return Shrunk(collective, credibility, credibility * observed + (1 - credibility) * collective, mse)
