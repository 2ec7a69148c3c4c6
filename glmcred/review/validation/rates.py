"""The rates under review, whatever gives them."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.credibility.common.results import GroupEstimates
from glmcred.data.axes import Levels, Unseen
from glmcred.data.columns import numbers
from glmcred.data.levels import MISSING, Coded, encode
from glmcred.errors import DataError, ModelError
from glmcred.glm.result import Fit
from glmcred.tariff.core.tables import CredibilityTable, Table
from glmcred.tariff.prior import Prior, Result
from glmcred.tariff.rating.rates import rates_of, underlying_tariff
from glmcred.tariff.tariff import Tariff

Rates: TypeAlias = "Prior | pd.Series[float] | tuple[Any, ...]"


def predicts(source: object) -> bool:
    """Whether `source.predict` is known to return rates. Another library's may return counts."""
    return isinstance(source, Result) or (type(source).__module__.startswith("glmcred.") and hasattr(source, "predict"))


def read_rates(source: Any, frame: pd.DataFrame, unseen: Unseen = "error", *, at_cost: bool) -> Floats:
    """Each row's rate per unit of exposure. A tuple is a product, and may hold plain numbers.

    What is compared with claims is `at_cost`: without a tariff's margins, fees and limits.
    """
    if isinstance(source, tuple):
        rates = np.ones(len(frame))
        for factor in source:
            number = constant(factor)
            rates *= read_rates(factor, frame, unseen, at_cost=at_cost) if number is None else number
        return rates
    if isinstance(source, pd.Series):
        if not source.index.equals(frame.index):
            raise DataError("The Series of rates is not on the data's index. Give one rate for each row, in its order.")
        return numbers(source.to_frame("rates"), "rates")
    return rates_of(_rater(source), frame, unseen, at_cost=at_cost, noun="model")


def constant(factor: object) -> float | None:
    """The factor of a product, if it is a plain number."""
    if isinstance(factor, Real) and not np.isfinite(float(factor)):
        raise ModelError(f"Rates cannot be multiplied by {factor}. Give a finite number.")
    return float(factor) if isinstance(factor, Real) else None


def _rater(source: Any) -> object:
    if isinstance(source, str | Fit | Tariff | GroupEstimates):
        return source
    if predicts(source):
        return lambda frame: source.predict(frame)
    if callable(source):
        return source
    raise ModelError(
        f"A {type(source).__name__} gives no rates. Give a Fit, a Tariff, a credibility result, a column name, a "
        "Series or a function from the frame to rates per unit of exposure. Fit a GLM first; wrap another library's "
        "model in a function, since its own predict may return counts or read columns by position."
    )


def margin_notes(source: object) -> list[str]:
    """A sentence on what the rates charge beyond the expected cost, if anything."""
    left_out: dict[str, None] = {}
    for tariff in filter(None, map(underlying_tariff, source if isinstance(source, tuple) else [source])):
        price, margins = tariff._price, sorted({name for cover in tariff._covers for name in cover.margins})
        rules = {"fees": price.fees, "limit on change": price.limit, "minimum": price.minimum}
        named = [f"margin '{name}'" for name in margins] + [name for name, rule in rules.items() if rule]
        left_out |= dict.fromkeys(named)
    return [f"Expected claims leave out the tariff's {', '.join(left_out)}."] * bool(left_out)


def tables_of(source: object) -> list[Table]:
    """The tables by which a source rates, its prior's included; none for a column or a function."""
    if isinstance(source, tuple):
        return [table for factor in source for table in tables_of(factor)]
    if isinstance(source, Tariff):
        return source._tables
    if isinstance(source, GroupEstimates):
        return [*(CredibilityTable(level.axis, level.rate) for level in source._levels), *tables_of(source._prior)]
    return [*source._tables, *tables_of(source.model.prior)] if isinstance(source, Fit) else []


def factor_of(table: Table) -> tuple[str, ...]:
    """What a table rates, whatever its kind and the order of its sides."""
    return (table.name,) if isinstance(table, CredibilityTable) else tuple(sorted(table.columns))


def named_tables(source: object) -> dict[str, Table]:
    """Tables by name. In a sum of covers, the name starts with the cover's: 'theft: area'."""
    if isinstance(source, Fit):
        return dict(zip(source._fitted, source._tables, strict=True))
    if isinstance(source, Result):
        source = source.tariff()
    covers = source._covers if isinstance(source, Tariff) else ()
    return {
        f"{cover.name}: {name}" if len(covers) > 1 else name: table
        for cover in covers
        for name, table in cover.named_tables.items()
    }


def control_tables(fit: Fit) -> dict[str, Table]:
    """Those that are fitted, but left out of the tariff."""
    named = zip(named_tables(fit).items(), fit.terms, strict=True)
    return {name: table for (name, table), term in named if term._traits.control}


def unseen_levels(axis: Levels, frame: pd.DataFrame) -> tuple[Coded, Bools]:
    """The column's levels, and which of them the axis has no row for."""
    coded, known = encode(frame, axis.column, allow_missing=True, known=axis.keys), set(axis.keys)
    return coded, np.array([key not in known and (key == MISSING or not axis.unseen) for key in coded.keys], dtype=bool)


def coordinates_of(table: Table, models: Iterable[object]) -> Floats | None:
    """Each row's longitude and latitude, if one of the models has a map of the table's column."""
    for fit in models:
        if isinstance(fit, Fit) and (known := fit._coordinates.get(table.name)) is not None:
            rows = pd.Index(named_tables(fit)[table.name].labels).get_indexer(pd.Index(table.labels))
            return np.vstack([known, [np.nan, np.nan]])[rows] if rows.max(initial=-1) >= 0 else None
    return None
