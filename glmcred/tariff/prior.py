"""A priori rates, which mean the same for a GLM and for every credibility model."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen
from glmcred.data.columns import numbers, refuse_rows
from glmcred.errors import DataError, ModelError, quoted, warn
from glmcred.tariff.cover import Cover
from glmcred.tariff.tables import LinearTable
from glmcred.tariff.tariff import Tariff


@runtime_checkable
class Result(Protocol):
    """A fit or a credibility result."""

    def predict(self, data: Any) -> Any: ...

    def tariff(self) -> Tariff: ...


Prior: TypeAlias = str | Tariff | Result | Callable[[pd.DataFrame], Any]


def check_prior(prior: object) -> None:
    if not (prior is None or isinstance(prior, str | Tariff | Result) or callable(prior)):
        raise ModelError(
            f"prior= cannot be a {type(prior).__name__}. Give a column name, a Fit, a Tariff, or a function from "
            "the frame to rates per unit of exposure. Wrap another library's model in such a function, since its "
            "own predict may return counts or read columns by position."
        )


def prior_rates(prior: Prior, frame: pd.DataFrame, *, positive: bool = True, noun: str = "prior") -> Floats:
    """Each row's a priori rate per unit of exposure. Messages call their source `noun`."""
    check_prior(prior)
    if isinstance(prior, str):
        rates, source = numbers(frame, prior), f" in '{prior}'"
    else:
        returned = prior.predict(frame) if isinstance(prior, Tariff | Result) else prior(frame)
        rates, source = _one_rate_per_row(returned, frame, noun), ""
        refuse_rows(frame, ~np.isfinite(rates), f"a missing or infinite {noun} rate", f"Correct the {noun}.")
    if positive:
        refuse_rows(frame, rates <= 0, f"a {noun} rate of 0 or below{source}", "Correct or remove them.")
    return rates


def _one_rate_per_row(returned: Any, frame: pd.DataFrame, noun: str) -> Floats:
    try:
        rates = np.asarray(returned, dtype=np.float64)
    except (TypeError, ValueError):
        raise DataError(f"The {noun} function must return numbers: one rate for each row.") from None
    if rates.shape not in ((len(frame),), (len(frame), 1)):
        raise DataError(
            f"The {noun} function returned an array of shape {rates.shape} for {len(frame):,} rows. "
            "It must return one rate for each row."
        )
    index = returned.index if isinstance(returned, pd.Series | pd.DataFrame) else frame.index
    if not index.equals(frame.index) and index.isin(frame.index).all():
        raise DataError(
            f"The {noun} function returned the frame's index in another order, so it is unclear which rate belongs "
            "to which row. Return the rates on the frame's own index, or as an array in the order of its rows."
        )
    return rates.ravel()


def with_unseen(prior: Prior, unseen: Unseen) -> Prior:
    """The prior, treating unseen levels of its own factors in that way."""
    if unseen == "error" or not isinstance(prior, Tariff | Result):
        return prior
    rated: Any = prior
    return lambda frame: rated.predict(frame, unseen=unseen)


def prior_columns(prior: Prior | None) -> tuple[str, ...] | None:
    """The columns that a prior reads, or None if that cannot be known."""
    if prior is None or isinstance(prior, str):
        return () if prior is None else (prior,)
    return getattr(prior, "columns", None) if isinstance(prior, Tariff | Result) else None


def warn_if_prior_rates(prior: Prior | None, groups: Iterable[str]) -> None:
    if rated := [group for group in groups if group in (prior_columns(prior) or ())]:
        warn(
            f"The prior already rates {quoted(rated)}, so the same experience may count twice. "
            "Use a prior without that column, unless it was fitted on other data."
        )


def times_prior(corrections: Tariff, prior: Prior | None, corrections_only: bool) -> Tariff:
    """The tariff of a model that corrects a prior: the two multiplied, unless only the first is wanted."""
    if prior is None or corrections_only:
        return corrections
    if isinstance(prior, str):
        return Tariff((Cover(1.0, (LinearTable(prior, log=True, coefficient=1.0, base=1.0),)),)) * corrections
    if isinstance(prior, Tariff | Result):
        return (prior if isinstance(prior, Tariff) else prior.tariff()) * corrections
    raise ModelError(
        "The prior is a function, which no table can hold. Ask for tariff(corrections_only=True) and multiply its "
        "rates onto the function's, or put the prior rates in a column."
    )
