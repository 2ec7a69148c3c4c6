"""What rates add up to over a portfolio, whether its rows are in memory or stay in DuckDB."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.engine.cells import sum_into_cells
from glmcred.data.engine.source import Source
from glmcred.errors import DataError, counted
from glmcred.glm.result import Fit
from glmcred.pricing.level.experience import ALL_PERIODS
from glmcred.pricing.portfolio.portfolio import Measures
from glmcred.tariff.core.record import covers_of
from glmcred.tariff.core.tables import Table
from glmcred.tariff.rating.sources import source_of
from glmcred.tariff.tariff import Tariff

SAMPLE_ROWS = 1_000_000
_BATCH_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class RatedPolicies:
    """Policies, in a form in which their premium can be summed many times."""

    frame: pd.DataFrame
    """The policies. Beyond memory, they are summed into cells; or, if those are too many, this is a sample."""
    volume: str
    """The column that a rate is for one unit of: the exposure, or the claims where only their size is priced."""
    beyond_sample: Any = None
    """The relation with all the policies, where `frame` is a sample."""
    note: str = ""

    def premium(self, tariff: Tariff) -> float:
        source = source_of(tariff)
        return sum(float(part[self.volume].to_numpy() @ source.rates(part)) for part in self.parts())

    @property
    def volumes(self) -> Floats:
        """Of the rows of `frame`."""
        return self.frame[self.volume].to_numpy(np.float64)

    def expected_claims(self, fits: Sequence[Fit]) -> float:
        """The models' own total, with their control terms active and without their priors' margins."""
        return float(self.expected_by(None, fits).sum())

    def expected_by(self, column: str | None, factors: Sequence[Fit | Tariff]) -> "pd.Series[float]":
        """The volume times the product of the factors at cost, summed by the column's values."""
        source = source_of(tuple(factors)).at_cost()
        return self._sums_by(column, lambda part: part[self.volume].to_numpy(np.float64) * source.rates(part))

    def total_by(self, column: str, measure: str) -> "pd.Series[float]":
        return self._sums_by(column, lambda part: part[measure].to_numpy(np.float64))

    def _sums_by(self, column: str | None, values_of: Callable[[pd.DataFrame], Floats]) -> "pd.Series[float]":
        if column is None:
            return pd.Series({ALL_PERIODS: sum(values_of(part).sum() for part in self.parts())})
        sums = []
        for part in self.parts():
            codes, keys = pd.factorize(part[column], use_na_sentinel=False)
            sums.append(pd.Series(np.bincount(codes, values_of(part), len(keys)), np.asarray(keys)))
        totals: pd.Series[float] = pd.concat(sums).groupby(level=0, sort=False).sum()
        return totals

    def total(self, column: str) -> float:
        if self.beyond_sample is None:
            return float(self.frame[column].sum())
        source = Source(self.beyond_sample)
        return source.totals([f"fsum({source.alias(column)})"])[0]

    def rebalanced(self, tariff: Tariff, total: float) -> Tariff:
        policies = self.frame if self.beyond_sample is None else self.beyond_sample
        return tariff.rebalance(policies, total=total, exposure=self.volume)

    def parts(self) -> Iterator[pd.DataFrame]:
        """All the policies, in frames that fit in memory."""
        if self.beyond_sample is None:
            yield self.frame
            return
        for batch in self.beyond_sample.to_arrow_reader(_BATCH_ROWS):
            yield batch.rename_columns(self.beyond_sample.columns).to_pandas()


def policies_of_fits(
    policies: Any, volume: str, measures: Measures, fits: Iterable[Fit], exact: Iterable[str]
) -> RatedPolicies:
    """As `rated_policies`, for the tables and the optional covers of these fits and their priors."""
    source = source_of(tuple(fits))
    conditions = [cover.when for prior in source.tariffs for cover in covers_of(prior) if cover.when]
    return rated_policies(policies, volume, measures, source.tables, [*exact, *conditions])


def rated_policies(
    policies: Any, volume: str, measures: Measures, tables: Iterable[Table], exact: Iterable[str]
) -> RatedPolicies:
    """A frame as it is; a relation summed into cells, within which each of the tables has one relativity.

    The columns of `exact` have one value within a cell.
    """
    if isinstance(policies, pd.DataFrame):
        return RatedPolicies(policies, volume)
    by_value, by_band = _cell_keys(tables, exact)
    source = Source(policies)
    sums = {name: f"fsum({source.alias(name)})" for name in (measures.exposure, measures.count, measures.amount)}
    try:
        cells, totals = sum_into_cells(source, by_value, by_band, sums, "A sample takes their place.")
    except DataError:
        note = f"The totals are those of all policies. Actual and expected claims are compared on {SAMPLE_ROWS:,}."
        return RatedPolicies(sample_of(policies, SAMPLE_ROWS), volume, policies, note)
    note = (
        f"Actual and expected claims are compared on {counted(len(cells), 'cell')} of like policies. So the deviances "
        "of that comparison are the cells', and a banded column counts at its band's lower edge."
    )
    return RatedPolicies(cells.reset_index(drop=True).assign(**totals), volume, note=note)


def _cell_keys(tables: Iterable[Table], exact: Iterable[str]) -> tuple[list[str], dict[str, list[float]]]:
    """The columns that a cell has one value of, and for those that are only ever banded, all tables' edges."""
    by_value = dict.fromkeys(exact)
    edges: dict[str, set[float]] = {}
    for table in tables:
        bands = {axis.column: axis.edges for axis in table.axes if axis.is_banded}
        for column in table.columns:
            if column in bands:
                edges[column] = edges.get(column, set()) | set(bands[column])
            else:
                by_value[column] = None
    return list(by_value), {column: sorted(own) for column, own in edges.items() if column not in by_value}


def sample_of(policies: Any, rows: int) -> pd.DataFrame:
    """A frame as it is; of a relation, so many rows at random."""
    if isinstance(policies, pd.DataFrame):
        return policies
    sample: pd.DataFrame = policies.query("t", f"FROM t USING SAMPLE reservoir({rows} ROWS) REPEATABLE (0)").df()
    # DuckDB numbers the names that differ only in case.
    return sample.set_axis(policies.columns, axis=1)
