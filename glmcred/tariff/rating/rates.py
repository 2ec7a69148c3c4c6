"""`predict`, for a tariff, a fit or a credibility result, on any kind of frame."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from glmcred.data.columns import as_frame, volumes
from glmcred.data.engine import engine_of
from glmcred.data.status import Unseen
from glmcred.errors import require_choice
from glmcred.tariff.core.record import TariffRecord, columns_to_fetch, price_of, rated_policies, sum_of_covers
from glmcred.tariff.rating.engine import paid_on_engine, rated_on_engine, require_no_rate
from glmcred.tariff.rating.sources import RatingModel, source_of


class FittedModel(RatingModel):
    """A fit or a credibility result."""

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


def predict(rater: TariffRecord | FittedModel, data: Any, unseen: Unseen) -> Any:
    """A Series for a pandas frame; any other kind of frame comes back with a column `rate`."""
    require_choice("unseen", unseen, ("error", "base"))
    source = source_of(rater)
    if isinstance(data, pd.DataFrame):
        return pd.Series(source.rates(data, unseen), index=data.index, name="rate", copy=False)
    if engine_of(data):
        return rated_on_engine(source.as_tariff(), data, unseen)
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    # Collected once, since a second run of a lazy query may give its rows in another order.
    eager = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    rates = source.rates(as_frame(eager, source.columns_to_fetch), unseen)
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
    frame = rated_policies(tariff, as_frame(data, columns_to_fetch(tariff, exposure)))
    volume = volumes(frame, exposure)
    rates = sum_of_covers(tariff, frame, unseen)

    def paid(factor: float) -> float:
        return float(volume @ price_of(tariff).apply(factor * rates, frame))

    return paid, len(frame)
