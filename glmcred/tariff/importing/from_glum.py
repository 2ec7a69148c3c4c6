"""Where glum keeps a fitted model's link, terms and levels."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmcred.errors import ModelError
from glmcred.tariff.importing.terms import ForeignModel, Variable, formulaic_terms, link_refusal, model_of_terms, parsed

_DIGITS_OF_A_WIDENED_NUMBER = 11
"""Nobody types so many, and a number in single precision needs at most nine."""


def glum_model(fitted: Any) -> ForeignModel:
    link = fitted.link_instance
    if type(link).__name__ != "LogLink" and getattr(link, "power", None) != 1:
        raise link_refusal(f"fitted with the {type(link).__name__}")
    if hasattr(fitted, "X_model_spec_"):
        terms = formulaic_terms(fitted.X_model_spec_)
    else:
        levels = _levels_of_frame(fitted)
        terms = [[Variable(name, name, levels=levels.get(name))] for name in dict.fromkeys(fitted.term_names_)]
    terms = [[_with_missing(_with_listed_levels(each), fitted) for each in term] for term in terms]
    columns = list(dict.fromkeys(each.column for term in terms for each in term))
    factors = {each.column: each.levels for term in terms for each in term if each.levels is not None}

    def linear_predictor(policies: pd.DataFrame) -> Any:
        return fitted.linear_predictor(policies[columns].astype(_types(factors)))

    found = model_of_terms("glum", terms, fitted.feature_names_, {}, linear_predictor)
    return found._replace(in_data=lambda _, level: _narrowed(level))


def has_converged(fitted: Any) -> bool:
    return bool(np.max(getattr(fitted, "n_iter_", 0)) < fitted.max_iter)


def _levels_of_frame(fitted: Any) -> Mapping[str, Sequence[Any]]:
    """The levels of each categorical column, for a model without a formula."""
    if all(name.startswith("_col_") for name in fitted.term_names_):
        problem = "The model was fitted on an array, whose columns have no names."
        raise ModelError(problem, "Fit it on a data frame.", kind="no formula")
    if hasattr(fitted, "categorical_levels_"):
        return dict(fitted.categorical_levels_)
    dtypes = getattr(fitted, "feature_dtypes_", {})
    return {name: list(kind.categories) for name, kind in dtypes.items() if isinstance(kind, pd.CategoricalDtype)}


def _types(factors: Mapping[Any, Sequence[Any]]) -> dict[Any, Any]:
    """For each factor, the type in which glum knows its levels again. It reads a plain number as its text."""
    return {
        column: pd.CategoricalDtype([level for level in levels if level is not None])
        for column, levels in factors.items()
    }


def _argument(variable: Variable, name: str) -> Any:
    """The plain value that C() has for this argument, or None."""
    call = parsed(variable.text)
    for keyword in call.keywords if isinstance(call, ast.Call) else ():
        if keyword.arg == name:
            try:
                return ast.literal_eval(keyword.value)
            except ValueError:
                return None
    return None


def _with_listed_levels(variable: Variable) -> Variable:
    """glum keeps numbers as text, but takes only the numbers themselves under C(x, levels=[3, 1, 2])."""
    listed = _argument(variable, "levels")
    return variable if variable.levels is None or listed is None else variable._replace(levels=list(listed))


def _with_missing(variable: Variable, fitted: Any) -> Variable:
    """glum can give missing values a level of their own, or rate them as if the factor were not there."""
    if variable.levels is None:
        return variable
    method = _argument(variable, "missing_method") or fitted.cat_missing_method
    if method == "zero":
        return variable._replace(levels=[*variable.levels, None])
    if method != "convert":
        return variable
    name = _argument(variable, "missing_name") or fitted.cat_missing_name
    levels = [level for level in variable.levels if level != name]
    return variable._replace(levels=[*levels, None] if _has_missing_level(variable, name, fitted) else levels)


def _has_missing_level(variable: Variable, name: str, fitted: Any) -> bool:
    if hasattr(fitted, "X_model_spec_"):
        _, state = fitted.X_model_spec_.encoder_state[variable.text]
        if "add_missing_category" in state:
            return bool(state["add_missing_category"])
    return fitted.categorical_format.format(name=variable.text, category=name) in fitted.feature_names_


def _narrowed(level: Any) -> Any:
    """A number that was widened from single precision, such as 1.600000023841858, as it was written: 1.6."""
    try:
        number = float(level)
    except (TypeError, ValueError):
        return level
    with np.errstate(over="ignore"):
        single = np.float32(number)
    is_widened = float(single) == number and not number.is_integer() and len(repr(number)) > _DIGITS_OF_A_WIDENED_NUMBER
    return float(str(single)) if is_widened else level
