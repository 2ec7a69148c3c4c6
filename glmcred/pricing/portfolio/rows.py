"""The rows that are used, with their claims: fetched into frames, or left in DuckDB as relations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.data.engine.backends import identifier
from glmcred.data.engine.source import double
from glmcred.data.reader.grid import series_of
from glmcred.data.spelling import TEXT
from glmcred.pricing.portfolio.columns import ModelColumns
from glmcred.pricing.portfolio.ledger import Ledger
from glmcred.pricing.portfolio.periods import Calendar, with_periods
from glmcred.pricing.portfolio.portfolio import Measures


@dataclass(frozen=True, eq=False)
class UsedRows:
    policies: Ledger
    priced: str
    """The claims, as `price_claims` gives them."""
    measures: Measures
    columns: ModelColumns
    period: str | None
    """The name under which each row gets its period, if it does."""
    time: str | None
    """Likewise for the middle of its cover."""
    calendar: Calendar | None
    """That by which the rows are split, if they are."""

    def of_policies(self, names: Sequence[str], where: str = "TRUE", cover: int | None = None) -> Any:
        """The policy rows that meet `where`, with the totals of their claims under one cover, or under all."""
        measures = self.measures
        totals = {measures.count: "count", measures.amount: "capped", measures.uncapped: "uncapped"}
        sums = ", ".join(f"fsum({column}) AS {column}" for column in totals.values())
        claims = f"SELECT {self._key}, {sums} FROM {self._claims(cover)} GROUP BY ALL"
        added = {measures.exposure: "earned"} | {name: f"COALESCE({sql}, 0)" for name, sql in totals.items()}
        rows = f"{self._policies(f'{self.policies.used} AND {where}')} LEFT JOIN ({claims}) USING ({self._key})"
        return self._rows(rows, names, added, "place * 10000 + period" if self.calendar else "place")

    def of_claims(self, names: Sequence[str], cover: int, weight: float | None) -> Any:
        """The claims with an amount, each counted `weight` times; or all claims, if that is None."""
        measures = self.measures
        claims = f"SELECT {self._key}, claim, count, capped, uncapped FROM {self._claims(cover)}"
        if weight is not None:
            claims += " WHERE amount > 0"
        added = {
            measures.count: f"count * {double(weight or 1)}",
            measures.amount: "capped",
            measures.uncapped: "uncapped",
        }
        policies = self._policies(self.policies.used if self.calendar else "TRUE")
        return self._rows(f"{policies} JOIN ({claims}) USING ({self._key})", names, added, "claim")

    def beside(self, policies: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
        """`others`, which are by place, for the rows that `of_policies` gave for all covers."""
        if not self.calendar and len(policies) == len(others):
            return others.set_axis(policies.index)
        query = f"SELECT place FROM {self._policies(self.policies.used)} ORDER BY {self._key}"
        return others.reindex(self.policies.database.arrays(query)["place"]).set_axis(policies.index)

    @property
    def _key(self) -> str:
        """The columns by which a claim finds its row."""
        return "place, period" if self.calendar else "place"

    def _policies(self, where: str) -> str:
        rows = f"(FROM {self.policies.rows} WHERE {where})"
        return with_periods(rows, self.calendar) if self.period else rows

    def _claims(self, cover: int | None) -> str:
        of_cover = "TRUE" if cover is None else f"cover = {cover}"
        return f"(SELECT * REPLACE (owner AS place), place AS claim FROM {self.priced} WHERE used AND {of_cover})"

    def _rows(self, rows: str, names: Sequence[str], added: Mapping[str, str], order: str) -> Any:
        """The policies' columns `names`, and those that are `added` in SQL."""
        added = dict(added)
        if self.period:
            added[self.period] = "period"
        if self.time:
            added[self.time] = "time"
        if self.policies.database.on_disk:
            return self._relation(rows, names, added)
        return self._frame(rows, names, added, order)

    def _relation(self, rows: str, names: Sequence[str], added: Mapping[str, str]) -> Any:
        database = self.policies.database
        columns = {name: self.policies.column(name) for name in names} | dict(added)
        table = database.table(f"SELECT {_numbered(columns)} FROM {rows}")
        named = ", ".join(f"v{number} AS {identifier(name)}" for number, name in enumerate(columns))
        return database.connection.sql(f"SELECT {named} FROM {table}")

    def _frame(self, rows: str, names: Sequence[str], added: Mapping[str, str], order: str) -> pd.DataFrame:
        """Only the added columns are fetched. The others are taken from the frame that was read."""
        ledger = self.policies
        query = f"SELECT {_numbered(added)}, place, {order} AS rank FROM {rows}"
        found = ledger.database.connection.sql(query).fetchnumpy()
        # DuckDB would sort whole rows, which takes longer and a copy of them all.
        in_order = np.argsort(found.pop("rank"), kind="stable")
        places = found.pop("place")[in_order]
        frame = ledger.frame[list(names)]
        if not np.array_equal(places, frame.index):
            frame = frame.take(np.searchsorted(frame.index, places))
        columns = {name: as_rated(frame[name], ledger.kind(name)).array for name in names}
        for number, name in enumerate(added):
            columns[name] = found.pop(f"v{number}")[in_order]
        labels = ledger.source.labels(places)
        if self.calendar and self.period:
            labels = _with_period(labels, columns[self.period])
        return self.columns.with_truth_values(pd.DataFrame(columns, labels, copy=False))


def _with_period(labels: pd.Index, periods: Any) -> pd.Index:
    """Labels such as '17 in 2024', which tell the parts of a row apart."""
    own = pa.array(labels if labels.dtype.kind in "iu" else labels.astype(str))
    parts = own.cast(TEXT), pa.array(periods).cast(TEXT), pa.scalar(" in ", TEXT)
    joined: pd.Index = pd.Index(series_of(pc.binary_join_element_wise(*parts)), name=labels.name)
    return joined


def _numbered(columns: Mapping[str, str]) -> str:
    """The columns' SQL as v0, v1 and so on: DuckDB takes two of a user's names for one if they differ only in case."""
    return ", ".join(f"{sql} AS v{number}" for number, sql in enumerate(columns.values()))


def as_rated(values: "pd.Series[Any]", kind: str) -> "pd.Series[Any]":
    """Plain numbers, or categories, whose levels are then found once for all the fits."""
    if kind != "numbers":
        return values.astype("category")
    return values if isinstance(values.dtype, np.dtype) else values.astype(np.float64)
