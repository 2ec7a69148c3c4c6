"""A priori rates, which mean the same for a GLM and for every credibility model."""

from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from typing import Any, Protocol, TypeAlias, runtime_checkable

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen, as_prior
from glmcred.errors import ModelError, quoted, require_flag, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import CLAIM_LOADINGS
from glmcred.tariff.rating.rates import FittedModel, columns_of, rates_of, require_positive, underlying_tariff
from glmcred.tariff.tariff import Tariff


@runtime_checkable
class Result(Protocol):
    """A fit or a credibility result."""

    def predict(self, data: Any) -> Any: ...

    def tariff(self) -> Tariff: ...


Prior: TypeAlias = str | Tariff | Result | Callable[[pd.DataFrame], Any]


def check_prior(prior: object) -> None:
    if not (prior is None or isinstance(prior, str | Tariff | FittedModel | Result) or callable(prior)):
        raise ModelError(
            f"prior= cannot be a {type(prior).__name__}. Give a column name, a Fit, a Tariff, or a function from "
            "the frame to rates per unit of exposure. Wrap another library's model in such a function, since its "
            "own predict may return counts or read columns by position."
        )


def prior_rates(
    prior: Prior,
    frame: pd.DataFrame,
    *,
    positive: bool = True,
    noun: str = "prior",
    unseen: Unseen | None = None,
    margins: Collection[str] = (),
) -> Floats:
    """Each row's a priori rate: its expected cost per unit of exposure, without margins, fees and limits.

    `unseen` is for rating with a model that has been fitted. `margins` names any that are to be kept. Messages call
    the rates' source `noun`.
    """
    check_prior(prior)
    with as_prior() if unseen is None and noun == "prior" else nullcontext():
        rates = rates_of(prior, frame, unseen or "error", at_cost=True, margins=margins, noun=noun)
    if positive:
        require_positive(rates, prior, frame, noun)
    return rates


def with_unseen(prior: Prior, unseen: Unseen) -> Prior:
    """The prior, treating unseen levels of its own factors in that way."""
    if unseen == "error" or not isinstance(prior, Tariff | Result):
        return prior
    return lambda frame: rates_of(prior, frame, unseen, at_cost=True)


def prior_columns(prior: Prior | None) -> tuple[str, ...] | None:
    """The columns that `prior_rates` reads, or None if that cannot be known."""
    return columns_of(prior, at_cost=True)


def margins_of(prior: Prior | None) -> frozenset[str]:
    tariff = underlying_tariff(prior)
    return frozenset(name for cover in (tariff._covers if tariff else ()) for name in cover.margins)


def warn_of_cancelled_loadings(prior: Prior | None) -> None:
    """Rates that are fitted to claims undo any factor on all of the prior's, unless it is kept apart as a margin."""
    tariff = underlying_tariff(prior)
    covers = tariff._at_cost()._covers if tariff else ()
    loadings = (loading for cover in covers for loading in cover.loadings)
    names = dict.fromkeys(name for name, factor in loadings if name not in CLAIM_LOADINGS and factor != 1)
    if names:
        warn(
            f"The fit cancels the prior's loading for {quoted(names)}: the new rates still list it, but follow "
            "the claims alone. That is right for a cost that these claims include. To charge it on top of them, "
            "make it a margin, as in with_loading(name, factor, margin=True)."
        )


def warn_if_prior_rates(prior: Prior | None, groups: Iterable[str]) -> None:
    if rated := [group for group in groups if group in (prior_columns(prior) or ())]:
        warn(
            f"The prior already rates {quoted(rated)}, so the same experience may count twice. "
            "Use a prior without that column, unless it was fitted on other data."
        )


def times_prior(corrections: Tariff, prior: Prior | None, corrections_only: bool) -> Tariff:
    """The tariff of a model that corrects a prior: the two multiplied, unless only the first is wanted."""
    require_flag("corrections_only", corrections_only)
    if prior is None or corrections_only:
        return corrections
    if isinstance(prior, str):
        return Tariff((Cover.of_column(prior),)) * corrections
    if isinstance(prior, Tariff | Result):
        return (prior if isinstance(prior, Tariff) else prior.tariff())._times(corrections, corrects=True)
    raise ModelError(
        "The prior is a function, which no table can hold. Ask for tariff(corrections_only=True) and multiply its "
        "rates onto the function's, or put the prior rates in a column."
    )
