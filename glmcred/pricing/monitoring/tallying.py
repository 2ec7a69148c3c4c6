"""One pass over a cover's policies, in memory or part by part, for the sums that monitoring rests on."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints
from glmcred.data.levels import level_key
from glmcred.data.status import FlaggedRows, Status, StatusCount, unratable_rows
from glmcred.display import readable
from glmcred.errors import DataError, counted, diverted_warnings, listed, pass_on, warn
from glmcred.findings import Finding
from glmcred.pricing.monitoring.expectation import Expectation
from glmcred.pricing.monitoring.files import in_parts
from glmcred.pricing.portfolio.portfolio import Portfolio
from glmcred.pricing.run.totals import sample_of
from glmcred.review.comparison.covers import flagged_values
from glmcred.review.monitoring.factors import MonitoredFactor, monitored_factors
from glmcred.review.monitoring.sums import AMOUNTS, COUNTS, Breakdown, breakdowns_of
from glmcred.review.validation.segments import Segments
from glmcred.tariff.core.record import tables_of
from glmcred.tariff.rating.sources import source_of

UNRATED_COLUMNS = ["row", "policy", "reason", "column", "value", "exposure", "claims", "amount"]
MOST_UNRATED = 100_000
"""Of one cover's rows, no more are listed one by one."""
_SAMPLE_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class CoverTally:
    breakdowns: list[Breakdown]
    unrated: pd.DataFrame
    """The rows that the tariff has no rate for, with a `reason`."""


def tally_cover(portfolio: Portfolio, expectation: Expectation, period: str | None, keys: Sequence[str]) -> CoverTally:
    """`portfolio` has its amounts trended to the tariff's date. `keys` are the columns that name a policy."""
    measures = portfolio.measures
    volume = measures.count if expectation.per_claim else measures.exposure
    factors = _factors(portfolio, expectation, volume)
    unrated = _Unrated(portfolio, keys)
    breakdowns: list[Breakdown] = []
    warned: set[tuple[str, str | None]] = set()

    def once(finding: Finding) -> None:
        if (finding.kind, finding.column) not in warned:
            warned.add((finding.kind, finding.column))
            pass_on(finding)

    for part in in_parts(portfolio.policies):
        exposed = part[volume].to_numpy() > 0
        policies = unrated.set_aside(part if exposed.all() else part[exposed], expectation)
        if not len(policies):
            continue
        with diverted_warnings(once):
            own = _breakdowns(policies, policies[volume].to_numpy(), portfolio, expectation, factors, period)
        breakdowns = list(map(Breakdown.plus, breakdowns, own)) if breakdowns else own
    if not breakdowns:
        raise unrated.error()
    unrated.warn()
    if not portfolio.reconciliation.claimed:
        warn("The files hold no claims on these policies.", "Check that they are the right ones.", kind="no claims")
    return CoverTally(breakdowns, unrated.table())


def _factors(portfolio: Portfolio, expectation: Expectation, volume: str) -> list[MonitoredFactor]:
    tables = tables_of(next(iter(expectation.rates.values())))
    sample = sample_of(portfolio.policies, _SAMPLE_ROWS)
    return monitored_factors(tables, sample, sample[volume].to_numpy(), per_claim=expectation.per_claim)


def _breakdowns(
    policies: pd.DataFrame,
    volume: Floats,
    portfolio: Portfolio,
    expectation: Expectation,
    factors: Sequence[MonitoredFactor],
    period: str | None,
) -> list[Breakdown]:
    by_period = expectation.factors()
    codes = np.zeros(len(policies), dtype=np.intp)
    periods = None
    if period is not None:
        codes = by_period.index.get_indexer(pd.Index(policies[period].to_numpy(np.int64)))
        periods = Segments(codes, by_period.index.astype(str))
    actual = {
        AMOUNTS: policies[portfolio.measures.amount].to_numpy() / by_period["trended"].to_numpy()[codes],
        COUNTS: policies[portfolio.measures.count].to_numpy(),
    }
    measures = {
        measure: (actual[measure], source_of(tariff).rates(policies) * by_period[measure].to_numpy()[codes])
        for measure, tariff in expectation.rates.items()
    }
    return breakdowns_of(policies, volume, measures, factors, periods)


class _Unrated:
    """Keeps count of the rows that the tariff has no rate for."""

    def __init__(self, portfolio: Portfolio, keys: Sequence[str]) -> None:
        self._measures = portfolio.measures
        self._in_memory = isinstance(portfolio.policies, pd.DataFrame)
        self._keys = list(keys)
        self._rows = 0
        self._listed: list[pd.DataFrame] = []
        self._totals = np.zeros(3)
        self._values: dict[tuple[str, Status], dict[str, None]] = defaultdict(dict)

    def set_aside(self, policies: pd.DataFrame, expectation: Expectation) -> pd.DataFrame:
        """The policies that are left."""
        flags = [flagged for tariff in expectation.rates.values() for flagged in source_of(tariff).flags(policies)]
        flags = [flagged for flagged in flags if not flagged.is_ratable]
        if not flags:
            return policies
        rows = unratable_rows(flags, len(policies))
        for flagged in flags:
            self._values[flagged.column, flagged.status].update(dict.fromkeys(flagged.values))
        totals = policies.loc[rows, [self._measures.exposure, self._measures.count, self._measures.uncapped]]
        self._totals += totals.sum().to_numpy()
        self._list(policies, np.flatnonzero(rows)[: max(MOST_UNRATED - self._rows, 0)], flags)
        self._rows += int(rows.sum())
        return policies[~rows]

    def _list(self, policies: pd.DataFrame, positions: Ints, flags: Sequence[FlaggedRows]) -> None:
        rows = policies.iloc[positions]
        columns = np.full(len(rows), "", dtype=object)
        values = np.full(len(rows), None, dtype=object)
        reasons = np.full(len(rows), "", dtype=object)
        for flagged in reversed(flags):
            own = flagged.rows[positions]
            columns[own] = flagged.column
            values[own] = rows[flagged.column].to_numpy(object)[own]
            reasons[own] = flagged.status.value
        keys = zip(*(rows[key].astype(str) for key in self._keys), strict=True)
        listed_rows = {
            "row": rows.index.astype(str) if self._in_memory else "",
            "policy": [" / ".join(key) for key in keys] if self._keys else "",
            "reason": reasons,
            "column": columns,
            "value": ["" if pd.isna(value) else level_key(value) for value in values],
            "exposure": rows[self._measures.exposure].to_numpy(),
            "claims": rows[self._measures.count].to_numpy(),
            "amount": rows[self._measures.uncapped].to_numpy(),
        }
        self._listed.append(pd.DataFrame(listed_rows))

    def table(self) -> pd.DataFrame:
        return pd.concat(self._listed, ignore_index=True) if self._listed else pd.DataFrame(columns=UNRATED_COLUMNS)

    def warn(self) -> None:
        if not self._rows:
            return
        table = self.table()
        names = table["policy" if self._keys else "row"].unique() if self._keys or self._in_memory else []
        count = counted(self._rows, "row")
        if self._keys and len(table) == self._rows:
            count = counted(len(names), "policy", "policies")
        examples = f" ({listed(names)})" if len(names) else ""
        years, claims, amount = self._totals
        warn(
            f"The tariff has no rate for {count}{examples}, with {self._faults()}. They are left out, with their "
            f"{readable(years)} years and {claims:,.0f} claims.",
            "Add those levels to the tariff, or correct the policies.",
            kind="no rate",
            column=next(iter(self._values))[0],
            rows=self._rows,
            money=amount or None,
        )

    def error(self) -> DataError:
        if not self._rows:
            return DataError("There is no exposure to compare the claims with.", kind="no exposure")
        problem = f"The tariff has a rate for none of the policies, which have {self._faults()}."
        return DataError(problem, "Check that the tariff is the one for these policies.", kind="no rate")

    def _faults(self) -> str:
        counts = [StatusCount(status, column, 0, tuple(values)) for (column, status), values in self._values.items()]
        return "; ".join(map(flagged_values, counts))
