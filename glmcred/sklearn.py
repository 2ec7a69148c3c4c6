"""glmcred's models as a scikit-learn estimator."""

# ruff: noqa: N803 (scikit-learn names the argument X)
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, Literal, Self

import narwhals.dependencies
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d, validate_data

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen
from glmcred.data.columns import as_frame, numbers
from glmcred.errors import DataError
from glmcred.glm.distributions.families import FamilyChoice, family_of
from glmcred.glm.model import GLM
from glmcred.glm.terms import Linear, Term

__all__ = ["GLMRegressor"]

_MANY_CLAIMS = 30


class GLMRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A `GLM` for `Pipeline`, `GridSearchCV` and `cross_val_score`. The target is a rate, and its weight the exposure.

    Parameters
    ----------
    family : str, Tweedie or NegativeBinomial, default "poisson"
        As for `GLM`.
    terms : list of terms or str, optional
        As for `GLM`. The columns of an array are called "x0", "x1" and so on. By default each column of numbers is
        `Linear`, and any other a `Factor`.
    link : str, optional
        As for `GLM`.
    prior : str, Tariff, Fit or function, optional
        As for `GLM`. It reads its columns from `X`.
    variance_method : {"likelihood", "pearson"}, optional
        As for `GLM`.
    unseen : {"error", "base"}, default "error"
        Whether a level that a plain factor has not seen, as in a small fold, is an error or is rated at the base level.

    Attributes
    ----------
    fit_ : Fit
        The fitted model, with its summary and its tariff.

    Notes
    -----
    Text needs no encoding. Credibility rests on the number of claims, so weights that were rescaled, as to a total of
    1, are brought back to the unit in which claims are whole. The score is the share of the deviance explained;
    `cross_val_score` weights it only under scikit-learn's metadata routing.

    Examples
    --------
    >>> import pandas as pd
    >>> from glmcred.sklearn import GLMRegressor
    >>> policies = pd.DataFrame({"area": ["country", "country", "town"]})
    >>> model = GLMRegressor(terms=["area"]).fit(policies, [0.08, 0.14, 0.15], sample_weight=[400, 200, 400])
    >>> model.predict(policies).round(2).tolist()
    [0.1, 0.1, 0.15]
    """

    def __init__(
        self,
        family: FamilyChoice = "poisson",
        terms: Sequence[Term | str] | None = None,
        *,
        link: str | None = None,
        prior: Any = None,
        variance_method: Literal["likelihood", "pearson"] | None = None,
        unseen: Unseen = "error",
    ) -> None:
        self.family = family
        self.terms = terms
        self.link = link
        self.prior = prior
        self.variance_method = variance_method
        self.unseen = unseen

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : frame or array
            The policies.
        y : array
            Each row's rate, such as its claims divided by its years.
        sample_weight : array or float, optional
            Each row's exposure. By default it is 1. Exposures that have been rescaled, as to a total of 1, are brought
            back to the unit in which the claims are whole numbers.

        Returns
        -------
        GLMRegressor
            This estimator, fitted.
        """
        frame = self._frame(X, reset=True)
        rates, weights = _observations(frame, y, sample_weight)
        if not family_of(self.family).has_dispersion:
            weights = weights / _unit_of_claims(rates, weights)
        rate = _free_name("y", frame)
        exposure = _free_name("sample_weight", frame)
        terms = self._default_terms(frame) if self.terms is None else self.terms
        options = {"link": self.link, "prior": self.prior, "variance_method": self.variance_method}
        model = GLM(self.family, ratio=rate, exposure=exposure, terms=terms, **options)
        self.fit_ = model.fit(frame.assign(**{rate: rates, exposure: weights})[weights > 0])
        return self

    def predict(self, X: Any) -> Floats:
        """Each row's rate.

        Parameters
        ----------
        X : frame or array
            The policies, in the columns that were fitted.

        Returns
        -------
        ndarray
            The rates per unit of exposure.
        """
        check_is_fitted(self)
        return np.array(self.fit_.predict(self._frame(X, reset=False), unseen=self.unseen), dtype=float)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the family's deviance that the model explains, as for scikit-learn's own GLMs.

        Parameters
        ----------
        X : frame or array
            The policies.
        y : array
            Each row's rate.
        sample_weight : array, optional
            Each row's exposure.

        Returns
        -------
        float
            1 is a perfect fit, and 0 no better than the mean rate of these rows.
        """
        predicted = self.predict(X)
        rates, weights = _observations(predicted, y, sample_weight)
        family = family_of(self.fit_.family)
        used = weights > 0
        volumes = weights[used]
        totals = rates[used] * volumes
        one_rate = np.full(len(totals), totals.sum() / volumes.sum())
        deviance = family.deviance(totals, volumes, predicted[used]).sum()
        null_deviance = family.deviance(totals, volumes, one_rate).sum()
        return float(1 - deviance / null_deviance)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = family_of(self.family).power > 0
        return tags

    def _default_terms(self, frame: pd.DataFrame) -> list[Term | str]:
        columns = [column for column in frame.columns if not (isinstance(self.prior, str) and column == self.prior)]
        return [Linear(column) if _holds_numbers(frame[column]) else column for column in columns]

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """A frame keeps its text and its gaps, which the terms check themselves."""
        if narwhals.dependencies.is_into_dataframe(X):
            frame = as_frame(X, None)
            validate_data(self, frame, reset=reset, skip_check_array=True)
        elif _has_text(X):
            frame = pd.DataFrame(validate_data(self, X, reset=reset, dtype=object, ensure_all_finite=False))
        else:
            frame = pd.DataFrame(validate_data(self, X, reset=reset))
        names = getattr(self, "feature_names_in_", [f"x{place}" for place in range(frame.shape[1])])
        frame = frame.set_axis(list(names), axis=1)
        if reset:
            self._numbers_as_text = _columns_of_numbers_as_text(X, frame)
        return frame.assign(**{column: numbers(frame, column, allow_missing=True) for column in self._numbers_as_text})


def _has_text(X: Any) -> bool:
    """Whether X is an array or a list of rows with some text, as a `ColumnTransformer` passes it on."""
    if not isinstance(X, np.ndarray | list | tuple):
        return False
    if isinstance(X, np.ndarray) and X.dtype.kind != "O":
        return bool(X.dtype.kind == "U")
    return any(isinstance(value, str) for value in np.asarray(X, dtype=object).flat)


def _columns_of_numbers_as_text(X: Any, frame: pd.DataFrame) -> list[str]:
    """In an array that holds no number as such, the columns whose text is all numbers. Beside numbers, text is text."""
    if not _has_text(X) or any(_holds_numbers(frame[column]) for column in frame.columns):
        return []
    columns = []
    for column in frame.columns:
        with suppress(DataError):
            numbers(frame, column, allow_missing=True)
            columns.append(column)
    return columns


def _holds_numbers(values: "pd.Series[Any]") -> bool:
    """Whatever their storage: an imputer returns objects, and a database decimals."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    return pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float", "decimal")


def _unit_of_claims(rates: Floats, weights: Floats) -> float:
    """What one claim comes to as rate times weight: 1, unless the weights have been rescaled.

    scikit-learn's own GLMs do not mind the scale of the weights, but credibility rests on the number of claims. The
    unit is the least total, if all are multiples of it and there is a sign that it stands for one claim.
    """
    totals = (rates * weights)[rates * weights > 0]
    if not len(totals):
        return 1.0
    least = float(totals.min())
    multiples = totals / least
    if abs(least - 1) < 1e-5 or not np.allclose(multiples, np.rint(multiples), rtol=1e-5, atol=0):
        return 1.0
    are_shares = weights.sum() < 1 + 1e-6 and least < 1
    are_rare_events = _MANY_CLAIMS <= len(totals) < np.count_nonzero(weights) and np.median(multiples) < 1.5
    return least if are_shares or are_rare_events else 1.0


def _observations(rows: Any, y: Any, sample_weight: Any) -> tuple[Floats, Floats]:
    """The rates and the weights, checked as scikit-learn checks them."""
    if y is None:
        raise DataError("GLMRegressor requires y to be passed, but the target y is None. Give each row's rate.")
    rates = column_or_1d(check_array(y, ensure_2d=False, dtype=float, ensure_all_finite=False), warn=True)
    weights = 1.0 if sample_weight is None else sample_weight
    if isinstance(weights, Real):
        weights = np.full(len(rates), weights)
    weights = check_array(weights, ensure_2d=False, dtype=float, input_name="sample_weight", ensure_non_negative=True)
    check_consistent_length(rows, rates, weights)
    if weights.ndim != 1 or not weights.any():
        raise DataError("sample_weight needs one exposure for each row, and they must not all be zero.")
    # Claims divided by no exposure are no number, and weigh nothing.
    return check_array(np.where(weights > 0, rates, 0), ensure_2d=False, input_name="y"), weights


def _free_name(name: str, frame: pd.DataFrame) -> str:
    while name in frame.columns:
        name += "_"
    return name
