"""A fit's fixed part as a result of statsmodels."""

from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, dense
from glmcred.data.levels import encode
from glmcred.errors import DataError, ModelError
from glmcred.glm.blocks.sample import checked_observations
from glmcred.glm.distributions.families import BINOMIAL, Family, OverdispersedCounts, family_of
from glmcred.glm.distributions.links import LOG, Link
from glmcred.glm.results.estimates import Estimates
from glmcred.glm.results.random_tables import FittedEffect
from glmcred.tariff.core.tables import linear_values

_LINKS = {"log": "Log", "identity": "Identity", "inverse": "InversePower", "logit": "Logit", "probit": "Probit"}


def statsmodels_result(fit: Estimates, frame: pd.DataFrame, cost: Floats) -> Any:
    """`cost` is each row's fitted rate, without margins."""
    import statsmodels.api as sm

    model, family, link = fit._model, family_of(fit.family), fit._model._link
    total, volume = checked_observations(frame, family, model.response, model.ratio, model.exposure)
    if (rows := int(np.count_nonzero(volume))) != fit.rows:
        raise DataError(
            f"This is not the data of the fit: it has {rows:,} rows with exposure, against {fit.rows:,}. Pass the data "
            "that was fitted."
        )
    with np.errstate(divide="ignore"):
        predictor = link.predictor(cost)
    used = (volume > 0) & np.isfinite(predictor)
    frame, total, volume = frame[used], total[used], volume[used]
    codes = fit._blocks.codes(frame)
    matrix = _design_matrix(fit, frame, codes)
    estimate = fit.coefficients["estimate"].to_numpy()[_free(fit)]

    name, weights = model.response or model.ratio, np.ones(len(frame))
    options: dict[str, Any] = {"offset": predictor[used] - matrix.to_numpy() @ estimate}
    if family is BINOMIAL:
        response: Any = pd.DataFrame({name: total, f"not {name}": volume - total}, index=frame.index)
    elif family.power == 1 and link is LOG:
        response, options["exposure"] = pd.Series(total, frame.index, name=name), volume
    elif isinstance(family, OverdispersedCounts) and (volume != 1).any():
        raise ModelError('statsmodels takes the exposure of a negative binomial only under link="log". Fit with that.')
    else:
        for effect, fitted in fit._fitted.items():
            if isinstance(fitted, FittedEffect) and link is LOG:
                # Beside conjugate effects, a row is weighted by its a priori rate.
                weights *= np.exp((family.power - 1) * fitted.shift[codes[effect]])
        response = pd.Series(total / volume, frame.index, name=name)
        if (volume * weights != 1).any():
            options["var_weights"] = volume * weights
    errors: dict[str, Any] = {"cov_type": model._sandwich or "nonrobust"}
    if model.cluster:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": encode(frame, model.cluster).codes.astype(np.int64)}}
    peer = sm.GLM(response, matrix, _family(sm.families, family, link), **options)
    return peer.fit(start_params=estimate, scale="X2" if family.has_dispersion else None, tol=1e-10, **errors)


def _free(fit: Estimates) -> Any:
    """The coefficients that neither a prior nor an order binds."""
    free = np.ones(len(fit.coefficients), dtype=bool)
    for name, (places, _) in fit._uncertainty.bases.items():
        traits = fit._blocks[name].traits
        free[places] = not (traits.shrunk or traits.monotone)
    return free


def _design_matrix(fit: Estimates, frame: pd.DataFrame, codes: dict[str, Any]) -> pd.DataFrame:
    numbers = {
        name: linear_values(frame, each.scale.column, each.scale.log) for name, each in fit._blocks.slopes.items()
    }
    free = _free(fit)
    columns: list[Floats] = [np.ones((len(frame), 1))]
    for name, (places, basis) in fit._uncertainty.bases.items():
        if free[places].any():
            columns.append(numbers[name][:, None] if basis is None else dense(basis[codes[name]]))
    return pd.DataFrame(np.hstack(columns), index=frame.index, columns=list(fit.coefficients.index[free]))


def _family(families: Any, family: Family, link: Link) -> Any:
    own_link = getattr(families.links, _LINKS.get(link.name, "CLogLog"))()
    if isinstance(family, OverdispersedCounts):
        return families.NegativeBinomial(own_link, alpha=1 / family.theta, check_link=False)
    named = {0: families.Gaussian, 1: families.Poisson, 2: families.Gamma, 3: families.InverseGaussian}
    if form := families.Binomial if family is BINOMIAL else named.get(family.power):  # type: ignore[call-overload]
        return form(own_link, check_link=False)
    return families.Tweedie(own_link, var_power=family.power, check_link=False)
