"""Tweedie's power and the negative binomial's theta, by maximum likelihood.

Both are orthogonal to the coefficients. So maximising over the parameter at the fitted rates and fitting again
reaches the top of the profile likelihood in a few rounds, and the rates can stay put while its interval is sought.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize

from glmcred.errors import ModelError, warn
from glmcred.glm.distributions.effects import NORMAL_QUANTILE
from glmcred.glm.distributions.families import NegativeBinomial, Tweedie, family_of
from glmcred.glm.solver.likelihood import Likelihood
from glmcred.glm.solver.problem import Iterate, Problem
from glmcred.glm.solver.rows import passes

POWERS = (1.02, 1.98)
_LOG_THETAS = (-14.0, 18.0)

Choice: TypeAlias = Tweedie | NegativeBinomial


class _Peak(NamedTuple):
    value: float
    iterate: Iterate


def estimate_family(problem: Problem, fit: Callable[[Problem], Iterate]) -> tuple[Choice, tuple[float, float]]:
    """The family with its parameter, and the parameter's 95% interval."""

    def climb(family: Callable[[float], Choice], best: Callable[[Iterate, float], float], value: float) -> _Peak:
        for _ in range(100):
            iterate = fit(replace(problem, family=family_of(family(value))))
            earlier, value = value, best(iterate, value)
            if math.isclose(value, earlier, rel_tol=1e-3 if family is Tweedie else 1e-7):
                return _Peak(value, iterate)
        name = "power" if family is Tweedie else "theta"
        raise ModelError(f"The fit did not converge. Still moving: {name}, near {value:.4g}. Give it to the family.")

    if problem.family.has_dispersion:
        return _finish_power(*climb(Tweedie, _best_power, 1.5))
    # Large risks that are alike and small ones that differ each make a peak, so the search starts from both sides.
    peaks = [climb(NegativeBinomial, _nearest_theta, math.inf)]
    with suppress(ModelError):
        peaks.append(climb(NegativeBinomial, _nearest_theta, 0.2))
    heights = [round(_log_likelihood(iterate, NegativeBinomial(theta)), 6) for theta, iterate in peaks]
    return _finish_theta(*peaks[int(np.argmax(heights))])


def _log_likelihood(iterate: Iterate, choice: Choice) -> float:
    rows = iterate.problem.rows
    likelihood = Likelihood(family_of(choice), iterate.problem.link, rows, rows)
    return likelihood.maximised(likelihood.deviance(iterate))


def _best_power(iterate: Iterate, _: float) -> float:
    def loss(power: float) -> float:
        return -_log_likelihood(iterate, Tweedie(power))

    return float(optimize.minimize_scalar(loss, bounds=POWERS, options={"xatol": 1e-4}).x)


def _finish_power(power: float, iterate: Iterate) -> tuple[Tweedie, tuple[float, float]]:
    if min(power - POWERS[0], POWERS[1] - power) < 1e-3:
        nearer = "quasipoisson" if power < 1.5 else "gamma"
        warn(
            f"Tweedie's power lies at the end of the range searched, {power:.2f}. The {nearer} family may suit better."
        )
    lower, upper = _interval(lambda value: _log_likelihood(iterate, Tweedie(value)), power, POWERS)
    return Tweedie(power), (max(lower, 1.0), min(upper, 2.0))


def _nearest_theta(iterate: Iterate, theta: float) -> float:
    """The peak that the likelihood rises to from `theta`, at the point's rates."""
    rows, (least, most) = iterate.problem.rows, _LOG_THETAS

    def score(log_theta: float) -> float:
        return rows.add_up(passes.theta_score, iterate.tables, math.exp(log_theta))

    # Near Poisson counts the score itself is lost in rounding.
    excess, squares = rows.add_up(passes.excess_variance, iterate.tables)
    if theta == math.inf and excess <= 0:
        return theta
    here = min(math.log(squares / excess), most) if theta == math.inf else math.log(theta)
    stride = math.copysign(0.1, score(here))
    while score(here + stride) * stride > 0:
        here, stride = here + stride, math.copysign(min(2 * abs(stride), 1), stride)
        if here > most or (excess <= 0 and stride > 0 and math.exp(here) > 100 * math.sqrt(squares)):
            return math.inf
        if here < least:
            return math.exp(least)
    return math.exp(optimize.brentq(score, here, here + stride, xtol=1e-10))


def _finish_theta(theta: float, iterate: Iterate) -> tuple[NegativeBinomial, tuple[float, float]]:
    if theta == math.inf:
        warn('The counts vary no more than Poisson counts do, so theta is infinite: this is the "poisson" fit.')
    best = min(math.log(theta), _LOG_THETAS[1])
    lower, upper = _interval(
        lambda value: _log_likelihood(iterate, NegativeBinomial(math.exp(value))), best, _LOG_THETAS
    )
    return NegativeBinomial(theta), (math.exp(lower), math.exp(upper))


def _interval(log_likelihood: Callable[[float], float], best: float, ends: tuple[float, float]) -> tuple[float, float]:
    """Where the likelihood ratio test would begin to reject; infinite if not before an end."""
    top = log_likelihood(best)

    def margin(value: float) -> float:
        # The root of the deviance is nearly straight in the parameter, so few steps are needed.
        return math.sqrt(2 * max(top - log_likelihood(value), 0)) - NORMAL_QUANTILE

    lower, upper = (
        float(optimize.brentq(margin, best, end, xtol=1e-5)) if margin(end) > 0 else side * math.inf
        for end, side in zip(ends, (-1, 1), strict=True)
    )
    return lower, upper
