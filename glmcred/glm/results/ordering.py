"""The last steps that put a monotone table in order. Under a prior it is the finished table that must be."""

from collections.abc import Callable

import numpy as np

from glmcred.arrays import Bools, Floats
from glmcred.glm.blocks.block import TableBlock

_ROUNDING = 1e-9
_VAST = 1e12
"""A fixed row weighs this many times the whole table, and a row without data this many times less."""


def pooled_with_prior(
    effect: Floats, prior_effect: Floats, block: TableBlock, base: int, expected_claims: Callable[[], Floats]
) -> Floats:
    """The effects with neighbouring rows pooled where the finished table breaks the order.

    The fit binds whole bands, and within them or at their edges the prior may still go the wrong way. Pooled rows get
    their mean finished relativity (isotonic regression), weighted so that their expected claims stay the same.
    """
    from scipy.optimize import isotonic_regression

    finished = effect[: block.ordered] + prior_effect
    if (block.direction * np.diff(finished) > -_ROUNDING).all():
        return effect
    weight = expected_claims()[: block.ordered] / np.exp(finished)
    weight = np.maximum(weight, weight.sum() / _VAST)
    if block.held:
        weight[[row for row in (base, *block.held) if row < block.ordered]] = _VAST * weight.sum()
    pooled = isotonic_regression(np.exp(finished), weights=weight, increasing=block.direction > 0).x
    effect = effect.copy()
    effect[: block.ordered] = np.log(pooled) - prior_effect
    return effect


def in_order(values: Floats, prior_relativity: Floats, block: TableBlock, known: Bools, base: int) -> Floats:
    """The values, kept in order through rounding errors and through bands whose values are not `known`."""
    count = block.ordered
    is_held = np.isin(range(count), [base, *block.held])
    given = block.direction * values[:count] * prior_relativity
    rising = np.minimum(given, _least_from_here_on(np.where(is_held, given, np.inf)))
    floor = np.maximum.accumulate(np.where(known, rising, -np.inf))
    ceiling = _least_from_here_on(np.where(known, floor, np.inf))
    rising = np.clip(rising, floor, ceiling)
    ordered = values.copy()
    ordered[:count] = np.where((rising == given) | is_held, values[:count], block.direction * rising / prior_relativity)
    return ordered


def _least_from_here_on(values: Floats) -> Floats:
    return np.minimum.accumulate(values[::-1])[::-1]
