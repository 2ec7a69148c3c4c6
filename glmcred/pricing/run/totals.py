"""What rates add up to over a portfolio, whether its rows are in memory or stay in DuckDB."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any

import pandas as pd

from glmcred.data.axes import Intervals
from glmcred.data.engine.cells import sum_into_cells
from glmcred.data.engine.source import Source
from glmcred.errors import DataError, counted
from glmcred.glm.result import Fit
from glmcred.pricing.portfolio.portfolio import Measures
from glmcred.tariff.core.tables import GridTable, Table
from glmcred.tariff.rating.rates import rates_of
from glmcred.tariff.tariff import Tariff

SAMPLE_ROWS = 1_000_000
_BATCH_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Rows:
    frame: pd.DataFrame
    """The policies. Beyond memory, they are summed into cells; or, if those are too many, this is a sample."""
    volume: str
    """The column that a rate is for one unit of: the exposure, or the claims where only their size is priced."""
    beyond_sample: Any = None
    """The relation with all the policies, where `frame` is a sample."""
    note: str = ""

    def premium(self, tariff: Tariff) -> float:
        return sum(float(part[self.volume].to_numpy() @ rates_of(tariff, part)) for part in self._parts())

    def expected_claims(self, fits: Sequence[Fit]) -> float:
        """The models' own total, with their control terms active and without their priors' margins."""
        return sum(
            float(part[self.volume].to_numpy() @ reduce(mul, (rates_of(fit, part, at_cost=True) for fit in fits)))
            for part in self._parts()
        )

    def total(self, column: str) -> float:
        if self.beyond_sample is None:
            return float(self.frame[column].sum())
        source = Source(self.beyond_sample)
        return source.totals([f"fsum({source.alias(column)})"])[0]

    def rebalanced(self, tariff: Tariff, total: float) -> Tariff:
        policies = self.frame if self.beyond_sample is None else self.beyond_sample
        return tariff.rebalance(policies, total=total, exposure=self.volume)

    def _parts(self) -> Iterable[pd.DataFrame]:
        if self.beyond_sample is None:
            return [self.frame]
        return (batch.to_pandas() for batch in self.beyond_sample.to_arrow_reader(_BATCH_ROWS))


def rows_of(policies: Any, volume: str, measures: Measures, tables: Iterable[Table], exact: Iterable[str]) -> Rows:
    """Within a cell, each of `tables` has one relativity and each column of `exact` one value."""
    if isinstance(policies, pd.DataFrame):
        return Rows(policies, volume)
    values, edges = dict.fromkeys(exact), dict[str, set[float]]()
    for table in tables:
        axes = {axis.column: axis for axis in table.axes} if isinstance(table, GridTable) else {}
        for column in table.columns:
            if isinstance(axis := axes.get(column), Intervals):
                edges.setdefault(column, set()).update(axis.edges)
            else:
                values[column] = None
    source = Source(policies)
    sums = {name: f"fsum({source.alias(name)})" for name in (measures.exposure, measures.count, measures.amount)}
    banded = {column: sorted(each) for column, each in edges.items() if column not in values}
    try:
        frame, found = sum_into_cells(source, list(values), banded, sums, "A sample takes their place.")
    except DataError:
        note = f"The totals are those of all policies. Actual and expected claims are compared on {SAMPLE_ROWS:,}."
        return Rows(sample_of(policies, SAMPLE_ROWS), volume, policies, note)
    note = (
        f"Actual and expected claims are compared on {counted(len(frame), 'cell')} of like policies. So the deviances "
        "of that comparison are the cells', and a banded column counts at its band's lower edge."
    )
    return Rows(frame.reset_index(drop=True).assign(**found), volume, note=note)


def sample_of(policies: Any, rows: int) -> pd.DataFrame:
    if isinstance(policies, pd.DataFrame):
        return policies
    sample: pd.DataFrame = policies.query("t", f"FROM t USING SAMPLE reservoir({rows} ROWS) REPEATABLE (0)").df()
    return sample
