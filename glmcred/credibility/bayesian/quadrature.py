"""Integrals over one parameter, on the log scale, that notice when they diverge.

The parameter's range is mapped onto the whole line. There a power-law tail becomes a straight line in the logarithm of
the integrand: its slope tells whether the integral exists, and gives what lies beyond the last point.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from glmcred.arrays import Floats
from glmcred.errors import ModelError

Function: TypeAlias = Callable[[Floats], Floats]

# Lobatto's rule includes the ends of a panel, so a jump cannot hide between a node and an end.
_NODES = np.concatenate([[-1.0], special.roots_jacobi(7, 1, 1)[0], [1.0]])
_WEIGHTS = 2 / (9 * 8 * special.eval_legendre(8, _NODES) ** 2)
_SCAN_LIMIT = 100.0
_TOLERANCE = 1e-12
_MOST_PANELS = 20_000
# Distances below the peak of a log density: where it no longer counts, where it underflows, and where rounding would
# spoil the sum with a factor that makes up for it.
_NEGLIGIBLE = 60.0
_UNDERFLOW = 700.0
_TOO_DEEP = 1e9


class IntegralError(Exception):
    """An integral is infinite, or cannot be found. The message completes 'the integral ...'."""


@dataclass(frozen=True)
class Range:
    """The parameter's range, and for an unbounded one its typical place and spread."""

    low: float
    high: float
    centre: float = 0.0
    spread: float = 1.0

    def parameter(self, position: Floats) -> Floats:
        if np.isfinite(self.low) and np.isfinite(self.high):
            gap: Floats = (self.high - self.low) * special.expit(-np.abs(position))
            return np.where(position < 0, self.low + gap, self.high - gap)
        if np.isfinite(self.low):
            return self.low + self.spread * np.exp(position)
        if np.isfinite(self.high):
            return self.high - self.spread * np.exp(-position)
        return self.centre + self.spread * np.sinh(position)

    def position(self, parameter: Floats) -> Floats:
        if np.isinf(self.low) and np.isinf(self.high):
            return np.arcsinh((parameter - self.centre) / self.spread)
        above = parameter - self.low if np.isfinite(self.low) else self.spread
        below = self.high - parameter if np.isfinite(self.high) else self.spread
        return np.asarray(np.log(above) - np.log(below))

    def log_stretch(self, position: Floats) -> Floats:
        """The logarithm of d parameter / d position."""
        if np.isfinite(self.low) and np.isfinite(self.high):
            return np.asarray(np.log(self.high - self.low) + special.log_expit(position) + special.log_expit(-position))
        if np.isinf(self.low) and np.isinf(self.high):
            return np.asarray(np.log(self.spread * np.cosh(position)))
        return np.asarray(np.log(self.spread) + (position if np.isfinite(self.low) else -position))

    def scan(self) -> Floats:
        """Positions across the whole range, as far as floats can tell the parameter from a bound."""
        positions = np.arange(-_SCAN_LIMIT, _SCAN_LIMIT + 0.25, 0.5)
        parameter = self.parameter(positions)
        for bound in filter(np.isfinite, (self.low, self.high)):
            apart = np.abs(parameter - bound) > 1e-9 * abs(bound)
            positions = positions[apart]
            parameter = parameter[apart]
        return positions


def range_and_landmarks(argument: str, distribution: Any) -> tuple[Range, Floats]:
    """A continuous scipy distribution's range, and quantiles that show where its mass lies."""
    try:
        low, high = map(float, distribution.support())
        quantiles = np.asarray(distribution.ppf(np.linspace(0, 1, 33)[1:-1]), dtype=np.float64)
    except (TypeError, ValueError, AttributeError) as error:
        raise ModelError(
            f"{argument} must be one frozen scipy distribution, such as stats.gamma(2): {error}"
        ) from error
    if not (low < high and np.isfinite(quantiles).all()):
        raise ModelError(f"The distribution of {argument} has parameters that scipy does not allow. Correct them.")
    centre = float(quantiles[15])
    to_bound = min(centre - low, high - centre)
    spread = to_bound if np.isfinite(to_bound) else float(quantiles[23] - quantiles[7])
    # A vague prior can have its median absurdly close to the bound, far from any posterior.
    if np.isfinite(to_bound) and spread < 1e-20:
        spread = 1.0
    return Range(low, high, centre, spread), quantiles


@dataclass(frozen=True, eq=False)
class Rule:
    """An integral's logarithm, and the integrand as probabilities on points of the parameter, in ascending order."""

    log_integral: float
    points: Floats
    probabilities: Floats


class Density:
    """A density of the parameter, known up to a constant. Use it where floating-point warnings are off."""

    def __init__(self, log_density: Function, within: Range, landmarks: Floats, individual: Function) -> None:
        """Scan the density, at `landmarks` too. Its range ends early where the `individual` premium overflows."""
        self.range = within
        self._log_density = log_density
        positions = within.scan()
        marks = within.position(landmarks)
        positions = np.union1d(positions, marks[(marks > positions[0] + 1) & (marks < positions[-1] - 1)])
        logs = self._log_at(positions)
        if logs.max() == -np.inf:
            # The observations may leave the parameter only a narrow window.
            positions = np.union1d(positions, np.linspace(-10, 10, 100_001) + 1e-5)
            logs = self._log_at(positions)
        positions, logs = _zoom(self._log_at, positions, logs)
        peak = int(np.argmax(logs))
        if not np.isfinite(logs[peak]):
            raise IntegralError("is 0: the observations cannot occur, or only in too narrow a window of theta")
        depth = logs[peak] - logs
        overflows = ~np.isfinite(individual(within.parameter(positions))) & (depth > _UNDERFLOW)
        usable = np.flatnonzero((depth < _TOO_DEEP) & ~overflows)
        first = usable[0]
        last = usable[-1]
        # Where the density drops to 0 from a height, its support ends. Elsewhere a tail goes on beyond sight.
        self._open = (
            bool(first == 0 or depth[first] > _NEGLIGIBLE),
            bool(last == len(logs) - 1 or depth[last] > _NEGLIGIBLE),
        )
        kept = slice(first - (not self._open[0]), last + 1 + (not self._open[1]))
        self._positions = positions[kept]
        self._logs = logs[kept]
        self.whole = self.integrate(np.zeros_like)

    def integrate(self, log_factor: Function, up_to: float = np.inf) -> Rule:
        """The integral of the density times a positive factor, over parameters below `up_to`."""

        def with_factor(positions: Floats, logs: Floats) -> Floats:
            total = np.where(logs > -np.inf, logs + log_factor(self.range.parameter(positions)), -np.inf)
            if not (total < np.inf).all():
                raise IntegralError("has an integrand that is infinite or undefined for some values of the parameter")
            return total

        def integrand(positions: Floats) -> Floats:
            return with_factor(positions, self._log_at(positions))

        positions = self._positions
        logs = with_factor(self._positions, self._logs)
        open_ends = self._open
        if up_to < self.range.parameter(positions[-1:])[0]:
            end = self.range.position(np.array([up_to]))
            below = positions < end[0]
            positions = np.append(positions[below], end)
            logs = np.append(logs[below], integrand(end))
            open_ends = (open_ends[0], False)
        if len(positions) < 3 or logs.max() == -np.inf:
            return Rule(-np.inf, positions[:0], positions[:0])
        nodes, log_masses = _integrate(integrand, *_zoom(integrand, positions, logs), open_ends)
        log_integral = float(np.logaddexp.reduce(log_masses))
        probabilities = np.exp(log_masses - log_masses.max())
        order = np.argsort(nodes)
        order = order[probabilities[order] > 0]
        return Rule(log_integral, self.range.parameter(nodes[order]), probabilities[order] / probabilities.sum())

    def pdf(self, parameter: Floats) -> Floats:
        return np.asarray(np.exp(self._log_density(parameter) - self.whole.log_integral))

    def cdf(self, parameter: float) -> float:
        return min(float(np.exp(self.integrate(np.zeros_like, parameter).log_integral - self.whole.log_integral)), 1.0)

    def quantile(self, probability: float) -> float:
        from scipy.optimize import brentq

        def excess(position: float) -> float:
            return self.cdf(float(self.range.parameter(np.array(position)))) - probability

        # The rule's own points bracket the quantile closely, but for the far tails.
        near = int(np.searchsorted(np.cumsum(self.whole.probabilities), probability))
        low, high = self.range.position(self.whole.points.take([near - 3, near + 3], mode="clip"))
        if not excess(low) < 0 < excess(high):
            low = self._positions[0]
            high = self._positions[-1]
        position = high if excess(high) <= 0 else brentq(excess, low, high, xtol=1e-13)
        return float(self.range.parameter(np.array(position)))

    def _log_at(self, positions: Floats) -> Floats:
        logs = self._log_density(self.range.parameter(positions)) + self.range.log_stretch(positions)
        return np.where(logs < np.inf, logs, -np.inf)


def _zoom(function: Function, positions: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """More points around the highest one, until the peak is resolved, however narrow it is."""
    for _ in range(10):
        peak = int(np.argmax(logs))
        around = slice(max(peak - 1, 0), peak + 2)
        if not logs[peak] - logs[around].min() > 1:
            break
        added = np.linspace(positions[around][0], positions[around][-1], 23)[1:-1]
        added = added[np.abs(added - positions[peak]) > 1e-3 * (added[1] - added[0])]
        positions, first = np.unique(np.append(positions, added), return_index=True)
        logs = np.append(logs, function(added))[first]
    return positions, logs


def _integrate(
    function: Function, positions: Floats, logs: Floats, open_ends: tuple[bool, bool]
) -> tuple[Floats, Floats]:
    """Nodes and their log masses. A panel is halved until its halves agree with it."""
    ends = ([0, 1, 2], [-1, -2, -3])
    tails = [
        (positions[end[0]], *_tail(positions[end], logs[end]))
        for end, is_open in zip(ends, open_ends, strict=True)
        if is_open and logs[end[0]] > -np.inf
    ]
    peak = logs.max()

    def panels(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        half = (high - low)[:, None] / 2
        at = low[:, None] + half * (1 + _NODES)
        return at, np.exp(function(at.ravel()).reshape(at.shape) - peak) * half * _WEIGHTS

    matters = np.maximum(logs[:-1], logs[1:]) > peak - _NEGLIGIBLE
    low = positions[:-1][matters]
    high = positions[1:][matters]
    coarse = panels(low, high)[1].sum(axis=1)
    nodes = []
    masses = []
    converged = 0.0
    while len(low):
        if len(low) > _MOST_PANELS or not np.isfinite(coarse).all():
            raise IntegralError("cannot be computed, as its integrand is too rough")
        middle = (low + high) / 2
        low = np.append(low, middle)
        high = np.append(middle, high)
        at, mass = panels(low, high)
        fine = mass.sum(axis=1)
        error = np.abs(fine.reshape(2, -1).sum(axis=0) - coarse)
        # A large log density carries rounding errors that no halving removes.
        done = np.tile(error <= _TOLERANCE * (1 + abs(peak) / 1e4) * (converged + fine.sum()), 2)
        nodes.append(at[done].ravel())
        masses.append(mass[done].ravel())
        converged += fine[done].sum()
        low = low[~done]
        high = high[~done]
        coarse = fine[~done]
    log_integral = np.logaddexp.reduce([np.log(converged) + peak, *(log_mass for _, log_mass, _ in tails)])
    if any(log_error > log_integral + np.log(1e-6) for _, _, log_error in tails):
        raise IntegralError("cannot be computed, as too much of it lies in the far tail")
    return (
        np.concatenate([*nodes, [tail[0] for tail in tails]]),
        np.append(np.log(np.concatenate(masses)) + peak, [tail[1] for tail in tails]),
    )


def _tail(positions: Floats, logs: Floats) -> tuple[float, float]:
    """The logarithms of the mass beyond the first of three points, and of its error."""
    outer, inner = np.diff(logs) / np.abs(np.diff(positions))
    if not outer > 1e-6:
        raise IntegralError("diverges: its integrand does not die out in the tail of the parameter")
    log_mass = logs[0] - np.log(outer)
    return log_mass, log_mass + np.log(min(abs(inner / outer - 1), 1.0))
