"""The uncertainty of each policy's rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glmcred.arrays import Floats
from glmcred.data.status import Treatment
from glmcred.glm.distributions.effects import Gamma
from glmcred.glm.distributions.families import BINOMIAL, family_of
from glmcred.glm.distributions.links import INVERSE
from glmcred.glm.results.estimates import Estimates
from glmcred.glm.results.random_tables import FittedEffect
from glmcred.glm.results.unpriced import ALIASED
from glmcred.tariff.rating.rates import FittedModel


@dataclass(frozen=True, eq=False)
class Scaled(FittedModel):
    """A model whose expected costs are multiplied row by row, before its prior's margins, fees and limits."""

    factors: Floats
    model: FittedModel

    @property
    def _own_columns(self) -> tuple[str, ...]:
        return ()

    def _factors(self, frame: pd.DataFrame, treatment: Treatment) -> tuple[Floats, Any]:
        return self.factors, self.model


def cost_interval(fit: Estimates, frame: pd.DataFrame, cost: Floats, level: float) -> tuple[Floats, Floats]:
    """The bounds around each row's expected `cost`, which hold its true rate with the probability `level`."""
    variance = _predictor_variances(fit, frame)
    tail = (1 - level) / 2
    if any(
        row.distribution == Gamma.name and name in fit._uncertainty.new_level for name, row in fit._variances.items()
    ):
        # On thin experience a gamma level's distribution is far from the lognormal.
        shape = 1 / np.maximum(variance, 1e-12)
        return cost * special.gammaincinv(shape, tail) / shape, cost * special.gammaincinv(shape, 1 - tail) / shape

    link = fit._model._link
    with np.errstate(all="ignore"):
        predictor = link.predictor(cost)
        margin = special.ndtri(1 - tail) * np.sqrt(variance)
        at_least = link.rate(predictor - margin)
        at_most = link.rate(predictor + margin)
    if link is INVERSE:
        # The rate falls as the predictor rises, and has no bound where the predictor may be 0.
        lower = at_most
        upper = np.where(at_least < at_most, np.inf, at_least)
    else:
        lower = at_least
        upper = at_most
    family = family_of(fit.family)
    lowest = -np.inf if family.power == 0 else 0
    highest = 1 if family is BINOMIAL else np.inf
    return np.clip(lower, lowest, highest), np.clip(upper, lowest, highest)


def _predictor_variances(fit: Estimates, frame: pd.DataFrame) -> Floats:
    """The variance of each row's linear predictor; NaN where it rests on a level that has no interval."""
    codes = fit._blocks.codes(frame)
    multipliers: dict[str, Floats] = {}
    for name, slopes in fit._slopes.items():
        by_component = slopes.t_of(frame) @ slopes.solved.rotation
        multipliers |= zip(slopes.solved.components, by_component.T, strict=True)
        codes |= dict.fromkeys(multipliers, codes[name])
    variance = fit._uncertainty.variances(codes, len(frame), multipliers=multipliers)
    for name, added in fit._uncertainty.added_variances.items():
        if name in fit._blocks.slopes:
            variance += added * codes[name] ** 2
        else:
            variance += added[codes[name]]
    for name, fitted in fit._fitted.items():
        if isinstance(fitted, FittedEffect):
            variance += fitted.added_variances[codes[name]]
        elif name in fit._blocks.tables:
            columns = fitted.parts[0].columns
            # An aliased row has no interval of its own, but the rates that it enters do.
            unknown = np.isnan(columns["lower"]) & (columns["status"] != ALIASED)
            variance[unknown[codes[name]]] = np.nan
    return variance
