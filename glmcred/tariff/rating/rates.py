"""The one way to rate: for a tariff, a fit or a credibility result, in memory or on an engine.

A model's rate is a chain: its own factors times its prior's rate, which may be a model's in turn. The margins, fees
and limits of a tariff at the end of the chain come on top, and are left out where rates are compared with claims.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen
from glmcred.data.columns import as_frame, numbers, refuse_rows, require_columns, volumes
from glmcred.data.engine import engine_of
from glmcred.errors import DataError, ModelError, require_choice
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.rating.engine import exact_tariff, paid_on_engine, rated_on_engine, require_no_rate


class FittedModel(ABC):
    """A fit or a credibility result."""

    if TYPE_CHECKING:

        @property
        def _prior(self) -> Any:
            """The prior, or None. A subclass may hold it as a field."""

    def predict(self, data: Any, *, unseen: Unseen = "error") -> Any:
        """Each row's rate per unit of exposure.

        The rate includes the prior's, with the margins, fees and limits that the prior has. A new group, or a new
        level of a shrunk table, gets its parent's estimate or the collective's.

        Parameters
        ----------
        data : DataFrame
            The policies: a pandas, Polars or Arrow frame, a DuckDB relation or a Spark DataFrame.
        unseen : {"error", "base"}
            Whether an unseen level of an ordinary factor is an error, or is rated at the base level.

        Returns
        -------
        Series or DataFrame
            For pandas, the rates on the data's index. Any other frame comes back with a column `rate` added.
        """
        return predict(self, data, unseen)

    @property
    @abstractmethod
    def _own_columns(self) -> tuple[str, ...]:
        """The columns that the model reads, apart from its prior's."""

    def _factors(self, frame: pd.DataFrame, unseen: Unseen) -> tuple[Floats, Any]:
        """The model's own rates, and the prior that they multiply, or None."""
        own, prior = self._corrections()
        return own.rate(frame, unseen), prior

    def _corrections(self) -> tuple[Cover, Any]:
        """The same as tables, which is how an engine rates."""
        raise ModelError(
            "An engine can rate by tables only, and this model has no tariff. Fetch the rows into memory; or, for a "
            "prior, put its rates in a column and name that."
        )


def predict(rater: TariffRecord | FittedModel, data: Any, unseen: Unseen) -> Any:
    """A Series for a pandas frame; any other kind of frame comes back with a column `rate`."""
    require_choice("unseen", unseen, ("error", "base"))
    if isinstance(data, pd.DataFrame):
        return pd.Series(rates_of(rater, data, unseen), index=data.index, name="rate", copy=False)
    if engine_of(data):
        return rated_on_engine(exact_tariff(rater), data, unseen)
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    # Collected once, since a second run of a lazy query may give its rows in another order.
    eager = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    rates = rates_of(rater, as_frame(eager, columns_of(rater)), unseen)
    require_no_rate(eager.columns)
    rated = eager.with_columns(narwhals.new_series("rate", rates, backend=eager.implementation))
    return (rated if eager is frame else rated.lazy()).to_native()


def paid_by(
    tariff: TariffRecord, data: Any, exposure: str | None, unseen: Unseen
) -> tuple[Callable[[float], float], int]:
    """What the policies pay at a factor on the base rates, and their number."""
    require_choice("unseen", unseen, ("error", "base"))
    if engine_of(data):
        return paid_on_engine(tariff, data, exposure, unseen)
    frame = as_frame(data, tariff.columns if exposure is None else [*tariff.columns, exposure])
    require_columns(frame, tariff.columns)
    volume, rates = volumes(frame, exposure), tariff._sum_of_covers(frame, unseen)
    return lambda factor: float(volume @ tariff._price.apply(factor * rates, frame)), len(frame)


def rates_of(
    rater: Any,
    frame: pd.DataFrame,
    unseen: Unseen = "error",
    *,
    at_cost: bool = False,
    margins: Collection[str] = (),
    noun: str = "prior",
) -> Floats:
    """The rates of a tariff, a model, a column or a function.

    `at_cost` leaves out fees, limits and all margins but those that `margins` names.
    """
    factors: Floats | None = None
    while isinstance(rater, FittedModel):
        require_columns(frame, rater._own_columns)
        own, rater = rater._factors(frame, unseen)
        factors = own if factors is None else factors * own
    if rater is None and factors is not None:
        return factors
    if isinstance(rater, TariffRecord):
        tariff = rater._at_cost(margins) if at_cost else rater
        require_columns(frame, tariff.columns)
        rates = tariff._sum_of_covers(frame, unseen)
        return tariff._price.apply(rates if factors is None else rates * factors, frame)
    rates = _given_rates(rater, frame, unseen, noun)
    if factors is None:
        return rates
    require_positive(rates, rater, frame, noun)
    return factors * rates


def columns_of(rater: Any, *, at_cost: bool = False) -> tuple[str, ...] | None:
    """The columns that `rates_of` reads, or None if a function may read any."""
    if rater is None or isinstance(rater, str):
        return () if rater is None else (rater,)
    if isinstance(rater, TariffRecord):
        return (rater._at_cost() if at_cost else rater).columns
    if isinstance(rater, FittedModel):
        of_prior = columns_of(rater._prior, at_cost=at_cost)
        return None if of_prior is None else tuple(dict.fromkeys((*rater._own_columns, *of_prior)))
    return getattr(rater, "columns", None) if hasattr(rater, "predict") else None


def underlying_tariff(rater: Any) -> TariffRecord | None:
    """The tariff at the end of the chain, if there is one."""
    while isinstance(rater, FittedModel):
        rater = rater._prior
    return rater if isinstance(rater, TariffRecord) else None


def require_positive(rates: Floats, rater: Any, frame: pd.DataFrame, noun: str) -> None:
    source, remedy = f" in '{rater}'" * isinstance(rater, str), "Correct or remove them."
    if (tariff := underlying_tariff(rater)) and all(cover.when is not None for cover in tariff._covers):
        remedy = "A policy without any of the tariff's covers has that rate. Remove such rows."
    refuse_rows(frame, rates <= 0, f"a {noun} rate of 0 or below{source}", remedy)


def _given_rates(source: Any, frame: pd.DataFrame, unseen: Unseen, noun: str) -> Floats:
    if isinstance(source, str):
        return numbers(frame, source)
    if hasattr(source, "predict") and hasattr(source, "tariff"):
        returned = source.predict(frame) if unseen == "error" else source.predict(frame, unseen=unseen)
    else:
        returned = source(frame)
    rates = _one_rate_per_row(returned, frame, noun)
    refuse_rows(frame, ~np.isfinite(rates), f"a missing or infinite {noun} rate", f"Correct the {noun}.")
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
