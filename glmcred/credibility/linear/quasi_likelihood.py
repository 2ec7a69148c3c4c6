"""Structural parameters of a state-space model, by the normal likelihood of the filter's prediction errors."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import islice, product
from typing import NamedTuple, TypeAlias

import numpy as np

from glmcred.arrays import Floats, divide, sum_by
from glmcred.credibility.linear.kalman import GroupBlock, System, TimeSeries, arrange, likelihood
from glmcred.errors import DataError, ModelError, listed, warn

Builder: TypeAlias = Callable[[Mapping[str, float]], System]
"""From values of the unknown parameters, by name, to the model."""

PILOT_GROUPS = 2000
"""The search tries its starting points on a sample of this size, and only the best on all groups."""
MOST_STARTS = 9
FLAT = 1e-5
"""The slope of the log-likelihood per observation at which the search has arrived."""


class Unknown(NamedTuple):
    """A parameter to estimate. The search runs over a coordinate on which steps of 1 are of a sensible size."""

    name: str
    value: Callable[[float], float]
    starts: tuple[float, ...]
    bounds: tuple[float, float]
    at_bound: str
    """What to tell the user if the estimate ends on a bound."""


def unknown_within_variance(guess: float) -> Unknown:
    remark = "next to 0, so each group's latest experience is taken at face value"
    return Unknown("within_variance", lambda at: guess * math.exp(at), (-0.3,), (-18.0, 18.0), remark)


def unknown_variance(name: str, noise: float) -> Unknown:
    """A variance. Its coordinate is logarithmic where it matters beside `noise`, and linear near 0, to reach 0."""
    remark = "0: the data shows no such variation, and the estimates allow for none"
    return Unknown(name, lambda at: noise / 100 * math.expm1(at), (3.0,), (0.0, math.inf), remark)


def unknown_persistence(name: str) -> Unknown:
    remark = "the edge of its range, so the data does not revert to a mean as the model supposes"
    return Unknown(name, math.tanh, (0.6, 1.8, -0.6), (-4.0, 4.0), remark)


def unknown_coefficient(name: str) -> Unknown:
    return Unknown(name, float, (0.3, 0.7, -0.3), (-math.inf, math.inf), "")


def rough_within_variance(series: TimeSeries, groups: int) -> float:
    """The scatter about each group's mean, or failing that about the portfolio's. It includes any movement."""
    weight = series.weight
    ratio = series.ratio
    own = divide(sum_by(series.group, weight * ratio, groups), sum_by(series.group, weight, groups), 0.0)
    for mean, spent in ((own[series.group], len(np.unique(series.group))), (np.average(ratio, weights=weight), 1)):
        squares = weight @ (ratio - mean) ** 2
        if squares > 1e-24 * (weight @ ratio**2):
            return float(squares / (len(ratio) - spent))
    raise DataError("Every observation has the same ratio, so no variance can be estimated. Give the variances.")


def typical_noise(series: TimeSeries, within_variance: float) -> float:
    return within_variance / float(np.average(series.weight, weights=series.weight))


def estimate_parameters(
    build: Builder, unknowns: Sequence[Unknown], series: TimeSeries, blocks: Sequence[GroupBlock]
) -> dict[str, float]:
    """The values at which the likelihood is highest. Refuses parameters that the data cannot tell apart."""
    if not unknowns:
        return {}
    search = _Search(build, unknowns)
    groups = sum(block.size for block in blocks)
    periods = len(blocks[0].periods)
    pilot, pilot_groups = _sample(series, groups)
    confounded = search.confounded(pilot, pilot_groups, periods)
    if confounded and pilot_groups < groups:
        pilot = series
        pilot_groups = groups
        confounded = search.confounded(series, groups, periods)
    if confounded:
        they = "it" if len(confounded) == 1 else "they"
        them = "it" if len(confounded) == 1 else "one of them"
        raise ModelError(
            f"The data has too few groups or periods to identify {listed(confounded)}: {they} could take other values "
            f"and fit just as well. Give {them}, choose a simpler model, or add experience."
        )

    pilot_blocks = arrange(pilot, pilot_groups, periods)
    best = min(
        (search.maximise(start, pilot_blocks) for start in search.starts()), key=lambda maximum: maximum.deviance
    )
    # A fresh start also clears a search that stalled on a poor picture of the curvature.
    for _ in range(4):
        best = search.maximise(best.at, blocks)
        if np.abs(best.slope).max() < FLAT:
            break
    else:
        raise ModelError(
            f"The search for the structural parameters did not converge: "
            f"{unknowns[int(np.abs(best.slope).argmax())].name} was still moving. Give it, or choose a simpler model."
        )
    values = search.values(best.at)
    for unknown, at in zip(unknowns, best.at, strict=True):
        if at in unknown.bounds:
            problem = f"{unknown.name} is estimated at {unknown.at_bound}."
            warn(problem, "Give it if you know better.", kind="parameter at its bound")
    return values


def _sample(series: TimeSeries, groups: int) -> tuple[TimeSeries, int]:
    if groups <= PILOT_GROUPS:
        return series, groups
    present = np.flatnonzero(np.bincount(series.group))
    chosen = np.sort(np.random.default_rng(0).choice(present, min(PILOT_GROUPS, len(present)), replace=False))
    kept = np.isin(series.group, chosen)
    sample = TimeSeries._make(each[..., kept] for each in series)
    return sample._replace(group=np.searchsorted(chosen, sample.group)), len(chosen)


class _Maximum(NamedTuple):
    at: Floats
    deviance: float
    slope: Floats
    """The gradient, without the parts that point out of bounds."""


class _Search(NamedTuple):
    build: Builder
    unknowns: Sequence[Unknown]

    def values(self, at: Floats) -> dict[str, float]:
        return {unknown.name: unknown.value(float(each)) for unknown, each in zip(self.unknowns, at, strict=True)}

    def starts(self) -> list[Floats]:
        every = product(*(unknown.starts for unknown in self.unknowns))
        return [np.array(start) for start in islice(every, MOST_STARTS)]

    def deviance(self, at: Floats, blocks: Sequence[GroupBlock]) -> float:
        """Minus the log-likelihood per observation; very high where the model overflows."""
        count = sum(len(batch.ratio) for block in blocks for batches in block.periods for batch in batches)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                return -likelihood(self.build(self.values(at)), blocks).log_likelihood / count
        except (ArithmeticError, np.linalg.LinAlgError):
            return 1e12

    def maximise(self, start: Floats, blocks: Sequence[GroupBlock]) -> _Maximum:
        from scipy.optimize import minimize

        bounds = np.array([unknown.bounds for unknown in self.unknowns])
        options = {"ftol": 1e-14, "gtol": FLAT / 1000, "maxiter": 300}
        found = minimize(self.deviance, start, (blocks,), "L-BFGS-B", jac="3-point", bounds=bounds, options=options)
        return _Maximum(found.x, found.fun, found.x - np.clip(found.x - found.jac, *bounds.T))

    def confounded(self, series: TimeSeries, groups: int, periods: int) -> list[str]:
        """The parameters that can move together and leave the likelihood as it is, whatever the ratios.

        That depends only on which cells have what weight, so it is tried on random ratios, at an unremarkable point.
        """
        random = np.random.default_rng(0)
        size = len(self.unknowns)
        step = 1e-3
        at = self.starts()[0] + random.uniform(-0.2, 0.2, size)
        deviation = np.sqrt(self.build(self.values(at)).within_variance / series.weight)
        slopes = np.empty((size + 2, size))
        for trial in slopes:
            ratio = series.ratio + 2 * deviation * random.normal(size=len(deviation))
            blocks = arrange(series._replace(ratio=ratio), groups, periods)
            for place, shift in enumerate(step * np.eye(size)):
                near, far = (
                    self.deviance(at + k * shift, blocks) - self.deviance(at - k * shift, blocks) for k in (1, 2)
                )
                trial[place] = (8 * near - far) / (12 * step)
        _, strengths, directions = np.linalg.svd(slopes)
        involved = np.abs(directions[strengths < 1e-9 * max(strengths[0], 1.0)]).max(axis=0, initial=0.0) > 1e-3
        return [unknown.name for unknown, is_involved in zip(self.unknowns, involved, strict=True) if is_involved]
