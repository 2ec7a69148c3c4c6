"""From a book's rows to a cover's projection, and back to rows on which the models fit the future level."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.engine.backends import identifier
from glmcred.data.engine.source import Source, double
from glmcred.pricing.level.projection import Projection
from glmcred.pricing.level.trend import CostTrend
from glmcred.pricing.level.triangles import ClaimHistory
from glmcred.pricing.portfolio.book import Book
from glmcred.pricing.portfolio.periods import decimal_year
from glmcred.pricing.portfolio.portfolio import Portfolio
from glmcred.pricing.spec import Spec
from glmcred.pricing.spec.level import CHAIN_LADDER

ALL_PERIODS = "all"
"""The name of the one period of a book without dates."""
_MONTH = 1 / 12
_MOST_LEVELS_A_YEAR = 13


def projection_of(spec: Spec, book: Book, cover: str = "", trend: CostTrend | None = None) -> Projection:
    """`spec` is the cover's own, and `book` is not yet trended. `trend` takes the place of the spec's."""
    portfolio = book.covers[cover]
    periods = _periods_of(book, portfolio)
    transactions = portfolio.transactions
    assert transactions is not None
    ages = pd.Series(1, periods.index)
    if book.period is None:
        transactions = transactions.assign(period=ALL_PERIODS)
    elif spec.level and spec.level.development == CHAIN_LADDER:
        assert spec.policies.as_of is not None
        ages += spec.policies.as_of.year - periods.index.to_numpy()
    claims = spec.claims
    keeps_nil = not (claims or spec.policies).amount or (claims is not None and claims.nil == "count")
    return Projection.of(spec, periods, ClaimHistory.of(transactions, ages, keeps_nil), trend)


def _periods_of(book: Book, portfolio: Portfolio) -> pd.DataFrame:
    """The periods in which the cover has exposure, as `Projection.periods` describes them."""
    if book.period is None:
        years = portfolio.reconciliation.policies.used[1]
        return pd.DataFrame({"exposure": years, "time": 0.0, "whole": True}, pd.Index([ALL_PERIODS], name="period"))
    periods = _sums_by_period(portfolio.policies, book.period, portfolio.measures.exposure, book.time)
    if book.periods is None:
        return pd.DataFrame({"exposure": periods["exposure"], "time": periods.index + 0.5, "whole": True})
    bounds = book.periods.loc[periods.index]
    periods["whole"] = bounds["whole"]
    # A cover may be younger than the book. Then none of its first period's rows has its middle in the first half.
    first = periods.index[0]
    if periods["earliest"][first] > decimal_year(bounds["first_day"][first]) + 0.5 + _MONTH:
        periods.loc[first, "whole"] = False
    return periods.assign(time=periods["timed"] / periods["exposure"])[["exposure", "time", "whole"]]


def _sums_by_period(policies: Any, period: str, exposure: str, time: str | None) -> pd.DataFrame:
    """Of the rows with exposure: its sum, its sum times the time, and the earliest time."""
    time = time or period
    if isinstance(policies, pd.DataFrame):
        rows = pd.DataFrame({"period": policies[period], "exposure": policies[exposure], "earliest": policies[time]})
        rows = rows[rows["exposure"] > 0]
        rows = rows.assign(timed=rows["exposure"] * rows["earliest"])
        sums = rows.groupby("period").agg({"exposure": "sum", "timed": "sum", "earliest": "min"})
    else:
        key, years, when = map(identifier, (period, exposure, time))
        columns = f"{key}, fsum({years}), fsum({years} * {when}), min({when})"
        found = policies.filter(f"{years} > 0").aggregate(columns, key).fetchall()
        sums = pd.DataFrame(found, columns=["period", "exposure", "timed", "earliest"]).set_index("period")
    return sums.set_axis(sums.index.astype(np.int64)).sort_index()


def with_period_values(rows: Any, period: str, values: Mapping[str, "pd.Series[float]"]) -> Any:
    """A frame or a relation, with each named column times its period's value. A new column holds that value."""
    if isinstance(rows, pd.DataFrame):
        columns = {}
        for name, by_period in values.items():
            own = by_period.reindex(rows[period].to_numpy(), fill_value=1.0).to_numpy()
            columns[name] = rows[name].to_numpy() * own if name in rows else own
        return rows.assign(**columns)
    source = Source(rows)
    selected = {name: source.alias(name) for name in rows.columns}
    for name, by_period in values.items():
        cases = " ".join(f"WHEN {key} THEN {double(value)}" for key, value in by_period.items())
        own_sql = f"CASE {source.alias(period)} {cases} ELSE 1 END"
        selected[name] = f"{selected[name]} * {own_sql}" if name in selected else own_sql
    return source.frame.project(", ".join(f"{sql} AS {identifier(name)}" for name, sql in selected.items()))


def columns_of_time(policies: pd.DataFrame, period: str, columns: Iterable[str]) -> frozenset[str]:
    """Those of the columns that say when a row was insured, such as its calendar or underwriting year or quarter."""
    return frozenset(column for column in columns if _tells_the_time(policies[column], policies[period]))


def _tells_the_time(values: "pd.Series[Any]", periods: "pd.Series[Any]") -> bool:
    spans = periods.groupby(values, observed=True).agg(["min", "max"])
    count = periods.nunique()
    if not 1 < len(spans) <= _MOST_LEVELS_A_YEAR * (count + 1):
        return False
    years = as_years(spans.index)
    if ((spans["max"] - years <= 2) & (spans["min"] >= years)).all():
        return True
    # Under other names, it takes about a level for each period, and no level lasts. A rating factor whose levels
    # merely came or went has fewer, or has one that lasts.
    widest = (spans["max"] - spans["min"]).max()
    if widest == 0:
        return bool(len(spans) >= count > 1)
    return bool(len(spans) >= max(count - 1, 3) and widest <= min(count - 2, 2))


def as_years(levels: "pd.Index[Any]") -> Floats:
    """Each level as a year, or NaN if it is none."""
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").to_numpy(np.float64)
    return np.where((numbers >= 1900) & (numbers < 2200) & (numbers % 1 == 0), numbers, np.nan)
