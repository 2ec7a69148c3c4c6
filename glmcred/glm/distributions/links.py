"""Links between a rate and the linear predictor."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Link(NamedTuple):
    name: str
    predictor: Callable[[Any], Any]
    rate: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    """The derivative of the rate by the predictor."""
    multiplies: str | None = None
    """What the exponential of a coefficient multiplies, if it has such a meaning."""
    bounded: bool = True
    """Whether every predictor gives a positive rate, so that a rate of 0 lies at minus infinity."""


LOG = Link("log", np.log, np.exp, np.exp, "rate")
LOGIT = Link("logit", special.logit, special.expit, lambda x: special.expit(x) * special.expit(-x), "odds")
IDENTITY = Link("identity", lambda rate: rate, lambda x: x, np.ones_like, bounded=False)
INVERSE = Link("inverse", lambda rate: 1 / rate, lambda x: 1 / x, lambda x: -1 / x**2, bounded=False)
PROBIT = Link("probit", special.ndtri, special.ndtr, lambda x: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi))
CLOGLOG = Link(
    "cloglog",
    lambda rate: np.log(-np.log1p(-rate)),
    lambda x: -np.expm1(-np.exp(x)),
    lambda x: np.exp(x - np.exp(x)),
    "hazard",
)

LINKS = {link.name: link for link in (LOG, IDENTITY, LOGIT, INVERSE, PROBIT, CLOGLOG)}
