"""Where statsmodels keeps a fitted model's link, terms, levels and offset."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import ModelError, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import LinearTable
from glmcred.tariff.importing.terms import (
    FittedRows,
    ForeignModel,
    Variable,
    formulaic_terms,
    link_refusal,
    model_of_terms,
    variable_of,
)

_COUNT_MODELS = ("Poisson", "NegativeBinomial", "NegativeBinomialP", "GeneralizedPoisson")
_ALIKE = 1e-6


def statsmodels_model(fitted: Any) -> ForeignModel:
    model = fitted.model
    _require_log_link(model)
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if spec is None or getattr(model.data, "frame", None) is None:
        raise ModelError(
            "The model has no formula, so its columns and levels are not known.",
            "Fit it with statsmodels.formula.api.glm, and do not remove its data.",
            kind="no formula",
        )
    data = pd.DataFrame(model.data.frame)
    terms = _terms(spec, data)
    numbers = [each.column for term in terms for each in term if each.column and each.levels is None]
    typical = {column: float(data[column].astype(float).quantile(interpolation="lower")) for column in numbers}

    # A count model's dispersion follows its coefficients.
    coefficients = np.asarray(fitted.params)[: None if model.exog is None else model.exog.shape[1]]
    parameters = dict(zip(model.exog_names, coefficients, strict=False))

    def linear_predictor(policies: pd.DataFrame) -> Floats:
        # The model's own `predict` may add the exposure of the fit, and knows nothing of drop_cols.
        matrix = _design_matrix(spec, policies)
        return np.asarray(matrix.to_numpy(dtype=float) @ [parameters.get(name, 0.0) for name in matrix.columns])

    found = model_of_terms("statsmodels", terms, model.exog_names, typical, linear_predictor)
    frame = _fitted_rows(model, data)
    rows = None if frame is None else FittedRows(frame, np.asarray(model.endog, dtype=float), model.exog @ coefficients)
    return found._replace(in_data=partial(_level_in_data, data), rows=rows, offset=_offset_tables(model, frame))


def has_converged(fitted: Any) -> bool:
    outcome = getattr(fitted, "mle_retvals", None) or {}
    return bool(outcome.get("converged", getattr(fitted, "converged", True)))


def _require_log_link(model: Any) -> None:
    kind = type(model).__name__
    if kind in ("GLM", "GEE"):
        link = type(model.family.link).__name__.lower()
        if link != "log":
            raise link_refusal(f"fitted with the {link} link")
    elif kind not in _COUNT_MODELS:
        raise link_refusal(f"of the kind {kind}")


def _terms(spec: Any, data: pd.DataFrame) -> list[list[Variable]]:
    terms = _patsy_terms(spec) if hasattr(spec, "factor_infos") else formulaic_terms(spec)
    # A name in a formula may also be a variable of the user's program.
    return [[each if each.column in data else each._replace(column=None) for each in term] for term in terms]


def _level_in_data(data: pd.DataFrame, column: str, level: Any) -> Any:
    """Levels in single precision come back widened, so that 1.6 is 1.600000023841858."""
    dtype = data[column].dtype
    stored: Any = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    if stored.kind == "f" and level is not None:
        return float(str(np.dtype(getattr(stored, "numpy_dtype", stored)).type(level)))
    return level


def _patsy_terms(spec: Any) -> list[list[Variable]]:
    infos = spec.factor_infos
    return [[variable_of(each.name(), infos[each].categories) for each in term.factors] for term in spec.terms]


def _design_matrix(spec: Any, policies: pd.DataFrame) -> pd.DataFrame:
    if hasattr(spec, "factor_infos"):
        import patsy  # type: ignore[import-untyped]

        return pd.DataFrame(patsy.build_design_matrices([spec], policies, return_type="dataframe")[0])
    return pd.DataFrame(spec.get_model_matrix(policies, context={"np": np, "numpy": np}))


def _fitted_rows(model: Any, data: pd.DataFrame) -> pd.DataFrame | None:
    """The data without the rows that the model left out for their missing values; None if those cannot be told."""
    if model.endog is None:
        return None
    if len(data) != len(model.endog):
        data = data[data.index.isin(getattr(model.data, "row_labels", ()))]
    return data if len(data) == len(model.endog) else None


def _offset_tables(model: Any, rows: pd.DataFrame | None) -> Cover | None:
    """The relativities in the offset; None if there is no offset, or if it is the exposure.

    It is the exposure if it is one column, and the model has its exposure neither as such nor as its weights.
    """
    offset = np.asarray(getattr(model, "offset", None), dtype=float)
    if not offset.ndim or not offset.any():
        return None
    weights = np.asarray(getattr(model, "var_weights", 1.0), dtype=float)
    with np.errstate(all="ignore"):
        is_weighted_otherwise = np.ptp(weights) > 0 and not np.ptp(np.log(weights) - offset) < _ALIKE
    has_exposure = getattr(model, "exposure", None) is not None or is_weighted_otherwise
    if np.ptp(offset) < _ALIKE:
        return Cover(float(np.exp(offset[0]))) if has_exposure else None
    cover = None if rows is None else _column_behind(offset, rows)
    if cover is None:
        warn(
            "The model's offset is not the logarithm of one of its data's columns. The tariff gives the rate at an "
            "offset of 0.",
            "If the offset holds relativities, multiply the tariff by one that has them.",
            kind="offset left out",
        )
    return cover if has_exposure else None


def _column_behind(offset: Floats, rows: pd.DataFrame) -> Cover | None:
    """exp(offset) as a table, if the offset is a column or its logarithm, but for a constant."""
    for column, series in rows.select_dtypes("number").items():
        values = series.to_numpy(dtype=float, na_value=np.nan)
        with np.errstate(all="ignore"):
            forms = {True: np.log(values), False: values}
            for log, form in forms.items():
                if np.ptp(offset - form) < _ALIKE:
                    table = LinearTable(str(column), log, coefficient=1.0, base=1.0 if log else 0.0)
                    return Cover(float(np.exp(np.mean(offset - form))), (table,))
    return None
