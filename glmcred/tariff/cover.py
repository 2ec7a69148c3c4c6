"""One cover's rate: a base rate, times loadings, times a relativity from each table."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen
from glmcred.tariff.merging import multiply
from glmcred.tariff.tables import CredibilityTable, LinearTable, Table


@dataclass(frozen=True, eq=False)
class Cover:
    base_rate: float
    tables: tuple[Table, ...] = ()
    loadings: tuple[tuple[str, float], ...] = ()
    """Named factors on every rate, such as ('large claims', 1.12)."""
    name: str = ""

    @property
    def loaded_base_rate(self) -> float:
        return self.base_rate * math.prod(factor for _, factor in self.loadings)

    @property
    def named_tables(self) -> dict[str, Table]:
        """Each table under a name of its own: its column's, with its kind added if that is taken."""
        named: dict[str, Table] = {}
        for table in self.tables:
            name = table.name if table.name not in named else f"{table.name} ({_kind(table)})"
            while name in named:
                name += "'"
            named[name] = table
        return named

    def rate(self, frame: pd.DataFrame, unseen: Unseen = "error") -> Floats:
        rates = np.full(len(frame), self.loaded_base_rate)
        for table in self.tables:
            rates *= table.rate(frame, unseen)
        return rates

    def __mul__(self, other: "Cover") -> "Cover":
        tables, moved = multiply(self.tables, other.tables)
        base_rate = self.base_rate * other.base_rate * moved
        return Cover(base_rate, tables, self.loadings + other.loadings, self.name or other.name)


def _kind(table: Table) -> str:
    if isinstance(table, LinearTable):
        return "log" if table.log else "linear"
    return "credibility" if isinstance(table, CredibilityTable) else "table"
