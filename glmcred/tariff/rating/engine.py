"""Rating on DuckDB and Spark, which takes the rates as tables. The SQL's libraries are imported only on use."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import as_prior
from glmcred.data.columns import require_columns, volumes
from glmcred.data.status import StatusCount, Treatment, Unseen
from glmcred.errors import DataError
from glmcred.tariff.core.record import TariffRecord, scaled
from glmcred.tariff.rating.sources import ColumnRates, ConstantRate, RateSource, source_of

if TYPE_CHECKING:
    from glmcred.data.engine.source import Source


def rated_on_engine(tariff: TariffRecord, data: Any, unseen: Unseen) -> Any:
    """The same kind of frame, with a column `rate`."""
    from glmcred.data.engine.source import Source
    from glmcred.tariff.rating import engine_query

    source = Source(data)
    require_no_rate(source.columns)
    checked = engine_query.check_policies(source, tariff, unseen).tariff
    engine_query.warn_of_free_cover(source, checked)
    return engine_query.rated_frame(source, checked)


def with_rates(
    policies: "Source", rates: RateSource, treatment: Treatment, name: str
) -> tuple["Source", list[StatusCount]]:
    """What `rates.rates` and `rates.flags` give in memory: the policies with a column `name`, and the counts.

    Of the columns that were derived on `policies`, none is kept. A column of rates is taken as it is, NULL and all.
    """
    from glmcred.data.engine.source import double
    from glmcred.tariff.rating import engine_query

    counts: list[StatusCount] = []
    policies = policies.derive(product_so_far=double(1))
    for factor in rates.factors:
        if isinstance(factor, ConstantRate):
            rate = double(factor.rate)
        elif isinstance(factor, ColumnRates):
            rate = policies.number(factor.column)
        else:
            checked = engine_query.check_policies(policies, factor.as_tariff(), treatment)
            counts += checked.counts
            policies = engine_query.with_rate(policies, checked.tariff, may_be_null=treatment == "leave out")
            rate = "rate"
        policies = _with_only(policies, f"product_so_far * {rate} AS product_so_far")
    return _with_only(policies, f"product_so_far AS {name}"), engine_query.largest_counts(counts)


def _with_only(policies: "Source", column: str) -> "Source":
    return policies.on(policies.backend.select(policies.frame, [*policies.aliases, column]))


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
        rated = engine_query.with_rate(source, scaled(checked.tariff, factor))
        premium = "rate" if exposure is None else f"rate * {rated.number(exposure)}"
        return float(rated.totals([f"COALESCE(sum({premium}), 0)"])[0])

    return paid, checked.rows


def require_no_rate(columns: list[str]) -> None:
    taken = [column for column in columns if column.casefold() == "rate"]
    if taken:
        raise DataError(f"The data already has a column '{taken[0]}', where the rates would go. Rename it.")


def with_prior(
    source: "Source", prior: object, *, margins: Collection[str] = ()
) -> tuple["Source", str, str | Callable[[pd.DataFrame], Floats]]:
    """The source with a column of the prior's expected cost; its name; and a prior that reads it in memory."""
    from glmcred.tariff.rating import engine_query

    rates = source_of(prior, "prior").at_cost(margins)
    if isinstance(rates, ColumnRates):
        return source, rates.column, rates.column
    with as_prior():
        checked = engine_query.check_policies(source, rates.as_tariff(), "error").tariff
    rated, column = engine_query.with_rate(source, checked).with_number("prior rate", "rate")
    return rated, column, lambda frame: frame[column].to_numpy(np.float64)
