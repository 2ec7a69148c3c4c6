"""The uncertainty of each policy's rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen
from glmcred.glm.distributions.effects import Gamma
from glmcred.glm.distributions.families import BINOMIAL, family_of
from glmcred.glm.distributions.links import INVERSE
from glmcred.glm.results.estimates import Estimates
from glmcred.glm.results.random_tables import FittedEffect
from glmcred.tariff.rating.rates import FittedModel


@dataclass(frozen=True, eq=False)
class Scaled(FittedModel):
    """A model whose expected costs are multiplied row by row, before its prior's margins, fees and limits."""

    factors: Floats
    model: FittedModel

    @property
    def _own_columns(self) -> tuple[str, ...]:
        return ()

    def _factors(self, frame: pd.DataFrame, unseen: Unseen) -> tuple[Floats, Any]:
        return self.factors, self.model


def cost_interval(fit: Estimates, frame: pd.DataFrame, cost: Floats, level: float) -> tuple[Floats, Floats]:
    """Around each row's expected `cost`."""
    link, family, uncertainty = fit._model._link, family_of(fit.family), fit._uncertainty
    codes = fit._blocks.codes(frame)
    variance, tail = uncertainty.variances(codes, len(frame)), (1 - level) / 2
    for name, doubt in uncertainty.doubts.items():
        variance += doubt * codes[name] ** 2 if name in fit._blocks.slopes else doubt[codes[name]]
    for name, fitted in fit._fitted.items():
        if isinstance(fitted, FittedEffect):
            variance += fitted.doubt[codes[name]]
        elif name in fit._blocks.tables:
            columns = fitted.parts[0].columns
            # An aliased row has no interval of its own, but the rates that it enters do.
            variance[(np.isnan(columns["lower"]) & (columns["status"] != "aliased"))[codes[name]]] = np.nan
    if any(fit._variances[name].distribution == Gamma.name for name in uncertainty.new_level):
        # On thin experience a gamma level's law is far from the lognormal.
        shape = 1 / np.maximum(variance, 1e-12)
        lower, upper = (cost * special.gammaincinv(shape, share) / shape for share in (tail, 1 - tail))
        return lower, upper
    with np.errstate(all="ignore"):
        predictor, margin = link.predictor(cost), special.ndtri(1 - tail) * np.sqrt(variance)
        lower, upper = link.rate(predictor - margin), link.rate(predictor + margin)
    if link is INVERSE:
        lower, upper = upper, np.where(lower < upper, np.inf, lower)
    limits = -np.inf if family.power == 0 else 0, 1 if family is BINOMIAL else np.inf
    return np.clip(lower, *limits), np.clip(upper, *limits)
