"""Rating on DuckDB and Spark, which takes the rates as tables."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen, as_prior
from glmcred.data.columns import require_columns, volumes
from glmcred.errors import DataError, ModelError
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import TariffRecord

if TYPE_CHECKING:
    from glmcred.data.engine.source import Source


def rated_on_engine(tariff: TariffRecord, data: Any, unseen: Unseen) -> Any:
    """The same kind of frame, with a column `rate`."""
    from glmcred.data.engine.source import Source
    from glmcred.tariff.rating import engine_query

    source = Source(data)
    require_no_rate(source.columns)
    return engine_query.rated_frame(source, engine_query.check_policies(source, tariff, unseen).tariff)


def paid_on_engine(
    tariff: TariffRecord, data: Any, exposure: str | None, unseen: Unseen
) -> tuple[Callable[[float], float], int]:
    """What the policies pay at a factor on the base rates, each time by one query; and their number."""
    from glmcred.data.engine.checks import witnesses
    from glmcred.data.engine.source import Source
    from glmcred.tariff.rating import engine_query

    source = Source(data)
    if exposure is not None:
        require_columns(source, [exposure])
        volumes(witnesses(source, [exposure]), exposure)
    checked = engine_query.check_policies(source, tariff, unseen)

    def paid(factor: float) -> float:
        rated = engine_query.with_rate(source, checked.tariff._scaled(factor))
        premium = "rate" if exposure is None else f"rate * {rated.number(exposure)}"
        return float(rated.totals([f"COALESCE(sum({premium}), 0)"])[0])

    return paid, checked.rows


def require_no_rate(columns: list[str]) -> None:
    if taken := [column for column in columns if column.casefold() == "rate"]:
        raise DataError(f"The data already has a column '{taken[0]}', where the rates would go. Rename it.")


def exact_tariff(rater: Any) -> TariffRecord:
    """The tariff that rates as `predict` does: with its control terms, and with no table merged into another."""
    if isinstance(rater, TariffRecord):
        return rater
    if isinstance(rater, str):
        return TariffRecord((Cover.of_column(rater),))
    if not hasattr(rater, "_corrections"):
        raise ModelError(
            "An engine can rate by tables only, not by a function or a model that has no tariff. Fetch the rows into "
            "memory; or, for a prior, put its rates in a column and name that."
        )
    own, prior = rater._corrections()
    if prior is None:
        return TariffRecord((own,))
    tariff = exact_tariff(prior)
    covers = (replace(c, base_rate=c.base_rate * own.base_rate, tables=c.tables + own.tables) for c in tariff._covers)
    return replace(tariff, _covers=tuple(covers))


def with_prior(
    source: "Source", prior: object, *, margins: Collection[str] = ()
) -> tuple["Source", str, str | Callable[[pd.DataFrame], Floats]]:
    """The source with a column of the prior's expected cost; its name; and a prior that reads it in memory."""
    from glmcred.tariff.rating import engine_query

    if isinstance(prior, str):
        return source, prior, prior
    tariff = exact_tariff(prior)._at_cost(margins)
    with as_prior():
        checked = engine_query.check_policies(source, tariff, "error").tariff
    rated, column = engine_query.with_rate(source, checked).with_number("prior rate", "rate")
    return rated, column, lambda frame: frame[column].to_numpy(np.float64)
