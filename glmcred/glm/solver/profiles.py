"""Tweedie's power and the negative binomial's theta, by maximum likelihood (section 5).

Both are orthogonal to the coefficients. So maximising over the parameter at the fitted rates and fitting again
reaches the maximum of the profile likelihood in a few rounds, and the rates can stay put while its interval is sought.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy import optimize, special

from glmcred.arrays import Floats
from glmcred.errors import ModelError, warn
from glmcred.glm.distributions.effects import NORMAL_QUANTILE
from glmcred.glm.distributions.families import NegativeBinomial, Tweedie, family_of, stirling_error
from glmcred.glm.solver.control import CONTROL
from glmcred.glm.solver.likelihood import SaturatedRatios
from glmcred.glm.solver.newton import NO_CONVERGENCE
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.rows import outcomes, passes

POWERS = (1.02, 1.98)
_LOG_THETAS = (-14.0, 18.0)
_SMALL_THETA = 0.2
"""The second start. The first is the Poisson fit."""
_PANEL_EDGES = np.linspace(special.logit(POWERS[0] - 1), special.logit(POWERS[1] - 1), 8)
"""On the scale logit(power - 1), on which the likelihood is smooth up to the ends."""
_PANEL_NODES = 8

Refit: TypeAlias = Callable[[Problem, Iterate | None], Iterate]
"""Fits a problem, given the fit at a nearby parameter if there is one."""


class EstimatedFamily(NamedTuple):
    family: Tweedie | NegativeBinomial
    interval: tuple[float, float]
    """The parameter's 95% interval."""
    iterate: Iterate
    """The last round's fit."""


def estimate_family(problem: Problem, refit: Refit) -> EstimatedFamily:
    if problem.family.has_dispersion:
        return _estimate_power(problem, refit)
    return _estimate_theta(problem, refit)


def _easing(problem: Problem, rounds: int) -> float:
    """The factor on the tolerance of the power or theta, after so many rounds."""
    return CONTROL.easing_beside_tables**rounds if problem.shrinkage else 1.0


def _no_convergence(name: str, value: float) -> ModelError:
    problem = f"The fit did not converge. Still moving: {name}, near {value:.4g}."
    return ModelError(problem, "Give it to the family.", kind=NO_CONVERGENCE)


def _bound(log_likelihood: Callable[[float], float], best: float, stops: Floats) -> float:
    """(5.3): where the likelihood ratio test begins to reject, on the way through `stops`; infinite if it does not."""
    maximum = log_likelihood(best)

    def margin(value: float) -> float:
        # The root of the deviance is nearly straight in the parameter, so few steps are needed.
        return math.sqrt(2 * max(maximum - log_likelihood(value), 0)) - NORMAL_QUANTILE

    for stop in stops:
        if margin(stop) > 0:
            return float(optimize.brentq(margin, best, stop, xtol=CONTROL.interval_bound))
    return math.inf


# Tweedie's power


def _estimate_power(problem: Problem, refit: Refit) -> EstimatedFamily:
    saturated: dict[int, list[SaturatedRatios]] = {}
    power = 1.5
    iterate = None
    for number in range(CONTROL.most_family_rounds):
        iterate = refit(replace(problem, family=family_of(Tweedie(power))), iterate)
        likelihood = _PowerLikelihood(iterate, saturated)
        earlier = power
        power = likelihood.nearest_maximum(power)
        if math.isclose(power, earlier, rel_tol=CONTROL.power_change * _easing(problem, number)):
            _warn_of_power_at_an_end(power)
            return EstimatedFamily(Tweedie(power), likelihood.interval(power), iterate)
    raise _no_convergence("power", power)


class _PowerLikelihood:
    """(5.1): the log-likelihood at one fit's rates, and at the best dispersion, as a function of logit(power - 1).

    The range is cut into panels. One pass gives the values at a panel's Chebyshev nodes, and a polynomial the rest.
    """

    def __init__(self, iterate: Iterate, saturated: dict[int, list[SaturatedRatios]]) -> None:
        self._iterate = iterate
        self._saturated = saturated
        """By panel. It does not depend on the rates, so the rounds share it."""
        self._polynomials: dict[int, Chebyshev] = {}

    def __call__(self, logit: float) -> float:
        return float(self._polynomial(_panel_of(logit))(logit))

    def _polynomial(self, panel: int) -> Chebyshev:
        if panel not in self._polynomials:
            left, right = _PANEL_EDGES[panel : panel + 2]
            nodes = left + (right - left) * (chebyshev.chebpts2(_PANEL_NODES) + 1) / 2
            values = self._at_nodes(panel, (1 + special.expit(nodes)).tolist())
            if not np.isfinite(values).all():
                raise ModelError(
                    "The terms fit every row exactly, so nothing shows Tweedie's power.",
                    "Give it to the family.",
                    kind="no dispersion",
                )
            self._polynomials[panel] = Chebyshev.fit(nodes, values, _PANEL_NODES - 1)
        return self._polynomials[panel]

    def _at_nodes(self, panel: int, powers: list[float]) -> list[float]:
        rows = self._iterate.problem.rows
        families = [family_of(Tweedie(power)) for power in powers]
        if panel not in self._saturated:
            grids = rows.add_up(outcomes.precisions_on_grids, powers)
            self._saturated[panel] = [SaturatedRatios.of(*each) for each in zip(families, grids, strict=True)]
        deviances = rows.add_up(passes.tweedie_deviances, self._iterate.tables, families)
        return [each.maximised(deviance) for each, deviance in zip(self._saturated[panel], deviances, strict=True)]

    def nearest_maximum(self, power: float) -> float:
        """The best power in the panel of `power`, or in its neighbours for as long as the best lies on their edge."""
        panel = _panel_of(special.logit(power - 1))
        visited = set()
        while True:
            visited.add(panel)
            best = self._best_in(panel)
            if best == _PANEL_EDGES[panel]:
                panel -= 1
            elif best == _PANEL_EDGES[panel + 1]:
                panel += 1
            if panel in visited or not 0 <= panel < len(_PANEL_EDGES) - 1:
                return float(np.clip(1 + special.expit(best), *POWERS))

    def _best_in(self, panel: int) -> float:
        polynomial = self._polynomial(panel)
        edges = _PANEL_EDGES[panel : panel + 2]
        candidates = np.append(np.clip(polynomial.deriv().roots().real, edges[0], edges[1]), edges)
        return float(candidates[np.argmax(polynomial(candidates))])

    def interval(self, power: float) -> tuple[float, float]:
        best = float(special.logit(power - 1))
        # Just short of each edge, so that the next panel is computed only if it is needed.
        lower = _bound(self, best, _PANEL_EDGES[best > _PANEL_EDGES][::-1] + 1e-9)
        upper = _bound(self, best, _PANEL_EDGES[best < _PANEL_EDGES] - 1e-9)
        return 1.0 if lower == math.inf else 1 + float(special.expit(lower)), 1 + float(special.expit(upper))


def _panel_of(logit: float) -> int:
    return int(np.searchsorted(_PANEL_EDGES[1:-1], logit))


def _warn_of_power_at_an_end(power: float) -> None:
    if min(power - POWERS[0], POWERS[1] - power) < 1e-3:
        nearer = "quasipoisson" if power < 1.5 else "gamma"
        warn(
            f"Tweedie's power lies at the end of the range searched, {power:.2f}.",
            f"The {nearer} family may suit better.",
            kind="power at an end",
        )


# The negative binomial's theta


class _ThetaLikelihood:
    """(5.2): the log-likelihood at one fit's rates, up to a constant, as a function of log theta. It takes one pass."""

    def __init__(self, iterate: Iterate) -> None:
        sums = iterate.problem.rows.add_up(passes.counts_on_grid, iterate.tables)
        self.iterate = iterate
        self._sums = sums
        self._counts = np.exp(outcomes.COUNT_GRID[sums.counts != 0])
        self._count_weights = sums.counts[sums.counts != 0]
        used = (sums.rows_by_mean != 0) | (sums.claims_by_mean != 0)
        self._means = np.exp(outcomes.COUNT_GRID[used])
        self._rows = sums.rows_by_mean[used]
        self._claims = sums.claims_by_mean[used]

    def __call__(self, log_theta: float) -> float:
        theta = math.exp(log_theta)
        counts = self._counts
        # log Gamma(count + theta) - log Gamma(theta) - count log theta, in a form that a large theta does not spoil.
        ways = (counts + theta - 0.5) * np.log1p(counts / theta) - counts
        ways += stirling_error(counts + theta) - stirling_error(np.array([theta]))
        of_means = (self._claims + theta * self._rows) @ np.log1p(self._means / theta)
        return float(self._count_weights @ ways - of_means) + self._sums.poisson

    def _score(self, log_theta: float) -> float:
        """The derivative by theta."""
        theta = math.exp(log_theta)
        of_counts = self._count_weights @ (special.digamma(self._counts + theta) - special.digamma(theta))
        errors = (self._rows * self._means - self._claims) / (self._means + theta)
        return float(of_counts + errors.sum() - self._rows @ np.log1p(self._means / theta))

    def nearest_maximum(self, theta: float) -> float:
        """The theta that the likelihood rises to from `theta`."""
        least, most = _LOG_THETAS
        # Near Poisson counts the score is lost in rounding, and the sign of the excess variance decides.
        overdispersed = self._sums.excess > 0
        if theta < math.inf:
            here = math.log(theta)
        elif overdispersed:
            here = min(math.log(self._sums.squared_means / self._sums.excess), most)
        else:
            return math.inf
        stride = math.copysign(0.1, self._score(here))
        while self._score(here + stride) * stride > 0:
            here += stride
            stride = math.copysign(min(2 * abs(stride), 1), stride)
            nearly_poisson = stride > 0 and math.exp(here) > 100 * math.sqrt(self._sums.squared_means)
            if here > most or (nearly_poisson and not overdispersed):
                return math.inf
            if here < least:
                return math.exp(least)
        return math.exp(optimize.brentq(self._score, here, here + stride, xtol=1e-10))

    def interval(self, theta: float) -> tuple[float, float]:
        best = _clipped_log(theta)
        lower = _bound(self, best, np.array(_LOG_THETAS[:1]))
        upper = _bound(self, best, np.array(_LOG_THETAS[1:]))
        return 0.0 if lower == math.inf else math.exp(lower), math.exp(upper)


class _ThetaMaximum(NamedTuple):
    theta: float
    likelihood: _ThetaLikelihood

    @property
    def height(self) -> float:
        return self.likelihood(_clipped_log(self.theta))


def _clipped_log(theta: float) -> float:
    return min(math.log(theta), _LOG_THETAS[1])


def _estimate_theta(problem: Problem, refit: Refit) -> EstimatedFamily:
    """Large risks that are alike and small ones that differ each make a maximum, so both sides get a start."""
    best = _climb_theta(problem, refit, math.inf, known=None)
    with suppress(ModelError):
        other = _climb_theta(problem, refit, _SMALL_THETA, known=best)
        if other.height > best.height + CONTROL.higher_maximum:
            best = other
    if best.theta == math.inf:
        warn(
            'The counts vary no more than Poisson counts do, so theta is infinite: this is the "poisson" fit.',
            kind="infinite theta",
        )
    return EstimatedFamily(NegativeBinomial(best.theta), best.likelihood.interval(best.theta), best.likelihood.iterate)


def _climb_theta(problem: Problem, refit: Refit, theta: float, known: _ThetaMaximum | None) -> _ThetaMaximum:
    """The maximum that the rounds reach from `theta`. They end early if they come near the one that is `known`."""
    iterate = known.likelihood.iterate if known else None
    for number in range(CONTROL.most_family_rounds):
        iterate = refit(replace(problem, family=family_of(NegativeBinomial(theta))), iterate)
        likelihood = _ThetaLikelihood(iterate)
        earlier = theta
        theta = likelihood.nearest_maximum(theta)
        if known and math.isclose(theta, known.theta, rel_tol=CONTROL.same_theta):
            return known
        if math.isclose(theta, earlier, rel_tol=CONTROL.theta_change * _easing(problem, number)):
            return _ThetaMaximum(theta, likelihood)
    raise _no_convergence("theta", theta)
