"""A fit's fixed part as a result of statsmodels."""

from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats, dense
from glmcred.data.levels import encode
from glmcred.errors import DataError, ModelError
from glmcred.glm.blocks.sample import checked_observations
from glmcred.glm.distributions.families import BINOMIAL, Family, OverdispersedCounts, family_of
from glmcred.glm.distributions.links import LOG, Link
from glmcred.glm.results.estimates import Estimates
from glmcred.glm.results.random_tables import FittedEffect
from glmcred.tariff.core.tables import linear_values

_LINKS = {
    "log": "Log",
    "identity": "Identity",
    "inverse": "InversePower",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
}
_FAMILIES_BY_POWER: dict[float, str] = {0: "Gaussian", 1: "Poisson", 2: "Gamma", 3: "InverseGaussian"}


def statsmodels_result(fit: Estimates, frame: pd.DataFrame, cost: Floats) -> Any:
    """statsmodels' fit of the free coefficients, with all else as its offset. `cost` is each row's fitted rate."""
    import statsmodels.api as sm

    model = fit._model
    family = family_of(fit.family)
    total, volume = checked_observations(frame, family, model.response, model.ratio, model.exposure)
    rows = int(np.count_nonzero(volume))
    if rows != fit.rows:
        raise DataError(
            f"This is not the data of the fit: it has {rows:,} rows with exposure, against {fit.rows:,}.",
            "Pass the data that was fitted.",
            kind="other data",
        )
    with np.errstate(divide="ignore"):
        predictor = model._link.predictor(cost)
    used = (volume > 0) & np.isfinite(predictor)
    frame = frame[used]
    codes = fit._blocks.codes(frame)
    matrix = _design_matrix(fit, frame, codes)
    estimate = fit.coefficients["estimate"].to_numpy()[_free(fit)]
    response, volumes = _response(fit, frame.index, codes, total[used], volume[used])
    offset = predictor[used] - matrix.to_numpy() @ estimate

    errors: dict[str, Any] = {"cov_type": model._sandwich or "nonrobust"}
    if model.cluster:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": encode(frame, model.cluster).codes.astype(np.int64)}}
    peer = sm.GLM(response, matrix, _family(sm.families, family, model._link), offset=offset, **volumes)
    return peer.fit(start_params=estimate, scale="X2" if family.has_dispersion else None, tol=1e-10, **errors)


def _response(
    fit: Estimates, index: pd.Index, codes: dict[str, Any], total: Floats, volume: Floats
) -> tuple[Any, dict[str, Floats]]:
    """The response in the form that statsmodels takes for the family, and the argument that carries the volume."""
    name = fit._model.response or fit._model.ratio
    family = family_of(fit.family)
    link = fit._model._link
    if family is BINOMIAL:
        return pd.DataFrame({name: total, f"not {name}": volume - total}, index=index), {}
    if family.power == 1 and link is LOG:
        return pd.Series(total, index, name=name), {"exposure": volume}
    if isinstance(family, OverdispersedCounts) and (volume != 1).any():
        raise ModelError('statsmodels takes the exposure of a negative binomial only under link="log". Fit with that.')
    weights = volume.copy()
    for effect, fitted in fit._fitted.items():
        if isinstance(fitted, FittedEffect) and link is LOG:
            # Beside conjugate effects, a row is weighted by its a priori rate.
            weights *= np.exp((family.power - 1) * fitted.effects[codes[effect]])
    ratio = pd.Series(total / volume, index, name=name)
    if (weights == 1).all():
        return ratio, {}
    return ratio, {"var_weights": weights}


def _free(fit: Estimates) -> Bools:
    """The coefficients that neither a prior nor an order binds."""
    free = np.ones(len(fit.coefficients), dtype=bool)
    for name, (places, _) in fit._uncertainty.bases.items():
        traits = fit._blocks[name].traits
        free[places] = not (traits.shrunk or traits.monotone)
    return free


def _design_matrix(fit: Estimates, frame: pd.DataFrame, codes: dict[str, Any]) -> pd.DataFrame:
    """A column for each free coefficient."""
    free = _free(fit)
    columns: list[Floats] = [np.ones((len(frame), 1))]
    for name, (places, basis) in fit._uncertainty.bases.items():
        if not free[places].any():
            continue
        if basis is None:
            scale = fit._blocks.slopes[name].scale
            columns.append(linear_values(frame, scale.column, scale.log)[:, None])
        else:
            columns.append(dense(basis[codes[name]]))
    return pd.DataFrame(np.hstack(columns), index=frame.index, columns=list(fit.coefficients.index[free]))


def _family(families: Any, family: Family, link: Link) -> Any:
    """The same family and link, from statsmodels' module `families`."""
    own_link = getattr(families.links, _LINKS[link.name])()
    if isinstance(family, OverdispersedCounts):
        return families.NegativeBinomial(own_link, alpha=1 / family.theta, check_link=False)
    if family is BINOMIAL:
        return families.Binomial(own_link, check_link=False)
    if family.power in _FAMILIES_BY_POWER:
        return getattr(families, _FAMILIES_BY_POWER[family.power])(own_link, check_link=False)
    return families.Tweedie(own_link, var_power=family.power, check_link=False)
