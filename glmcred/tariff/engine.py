"""Rating frames other than pandas': the same kind of frame comes back, with a column `rate`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from glmcred.data.axes import Unseen
from glmcred.data.columns import as_frame
from glmcred.data.engine import engine_of
from glmcred.errors import DataError, ModelError, require_choice
from glmcred.tariff.cover import Cover
from glmcred.tariff.tables import LinearTable
from glmcred.tariff.tariff import Tariff

if TYPE_CHECKING:
    from glmcred.data.engine.source import Source
    from glmcred.tariff.prior import Prior


def with_rates(data: Any, rater: Any, unseen: Unseen) -> Any:
    """`rater` is a tariff or a result. DuckDB and Spark rate the rows themselves."""
    require_choice("unseen", unseen, ("error", "base"))
    if engine_of(data):
        from glmcred.data.engine.source import Source
        from glmcred.tariff.engine_query import check_policies, rated_frame

        source, tariff = Source(data), exact_tariff(rater)
        _require_no_rate(source.columns)
        return rated_frame(source, check_policies(source, tariff, unseen).tariff)
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    # Collected once, since a second run of a lazy query may give its rows in another order.
    eager = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    rates = rater.predict(as_frame(eager, getattr(rater, "columns", None)), unseen=unseen).to_numpy()
    _require_no_rate(eager.columns)
    rated = eager.with_columns(narwhals.new_series("rate", rates, backend=eager.implementation))
    return (rated if eager is frame else rated.lazy()).to_native()


def _require_no_rate(columns: list[str]) -> None:
    if taken := [column for column in columns if column.casefold() == "rate"]:
        raise DataError(f"The data already has a column '{taken[0]}', where the rates would go. Rename it.")


def exact_tariff(rater: Any) -> Tariff:
    """The tariff that rates as `predict` does: with its control terms, and with no table merged into another."""
    if isinstance(rater, Tariff):
        return rater
    if isinstance(rater, str):
        return Tariff((Cover(1.0, (LinearTable(rater, log=True, coefficient=1.0, base=1.0),)),))
    if not hasattr(rater, "_corrections"):
        raise ModelError(
            "An engine can rate by tables only, not by a function or a model that has no tariff. Fetch the rows into "
            "memory; or, for a prior, put its rates in a column and name that."
        )
    own, prior = rater._corrections()
    if prior is None:
        return Tariff((own,))
    covers = exact_tariff(prior)._covers
    return Tariff(
        tuple(replace(c, base_rate=c.base_rate * own.base_rate, tables=c.tables + own.tables) for c in covers)
    )


def with_prior(source: "Source", prior: "Prior") -> tuple["Source", str, "Prior"]:
    """The source with a column of prior rates; its name; and the prior that reads it from a frame in memory."""
    from glmcred.tariff.engine_query import check_policies, with_rate

    if isinstance(prior, str):
        return source, prior, prior
    checked = check_policies(source, exact_tariff(prior), "error").tariff
    rated, column = with_rate(source, checked).with_number("prior rate", "rate")
    return rated, column, lambda frame: frame[column].to_numpy(np.float64)
