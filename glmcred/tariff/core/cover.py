"""One cover's rate: a base rate, times loadings, times a relativity from each table."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.columns import column_of, refuse_rows
from glmcred.data.levels import MISSING, level_key
from glmcred.data.status import FlaggedRows, Treatment
from glmcred.errors import ModelError, quoted
from glmcred.tariff.core.keys import distinct_names
from glmcred.tariff.core.merging import multiply
from glmcred.tariff.core.product import product
from glmcred.tariff.core.tables import LinearTable, Table

YES = ("true", "t", "y", "yes")
NO = ("false", "f", "n", "no")
"""The words, in any case, by which a column says whether a policy has a cover."""


@dataclass(frozen=True, eq=False)
class Cover:
    """rate = base_rate * the product of the loadings * the product of the tables' relativities."""

    base_rate: float
    tables: tuple[Table, ...] = ()
    loadings: tuple[tuple[str, float], ...] = ()
    """Named factors on every rate, such as ('large claims', 1.12)."""
    name: str = ""
    margins: frozenset[str] = frozenset()
    """The names of those loadings that are no expected cost."""
    when: str | None = None
    """The column that says which policies have the cover; None if all do."""

    @classmethod
    def of_column(cls, column: str) -> "Cover":
        """The cover whose rates stand in a column."""
        return cls(1.0, (LinearTable(column, log=True, coefficient=1.0, base=1.0),))

    @property
    def loaded_base_rate(self) -> float:
        return self.base_rate * math.prod(factor for _, factor in self.loadings)

    @property
    def named_tables(self) -> dict[str, Table]:
        """Each table under a name of its own: its column's, with its kind added if that is taken."""
        named: dict[str, Table] = {}
        for table in self.tables:
            name = table.name if table.name not in named else f"{table.name} ({table.short_kind})"
            while name in named:
                name += "'"
            named[name] = table
        return named

    def rate(self, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
        """Each policy's rate. It is 0 for a policy without the cover, whose other columns are not looked at."""
        if self.when is None:
            return product(self.loaded_base_rate, self.tables, frame, treatment)
        covered = has_cover(frame, self.when)
        rates = np.zeros(len(frame))
        if covered.any():
            rates[covered] = product(self.loaded_base_rate, self.tables, self.policies(frame, covered), treatment)
        return rates

    def flags(self, frame: pd.DataFrame) -> list[FlaggedRows]:
        """The policies with the cover whose status in one of its tables is not KNOWN."""
        if self.when is None:
            return [flagged for table in self.tables for flagged in table.flags(frame)]
        covered = has_cover(frame, self.when)
        policies = self.policies(frame, covered)
        return [flagged.within(covered) for table in self.tables for flagged in table.flags(policies)]

    def policies(self, frame: pd.DataFrame, chosen: Bools) -> pd.DataFrame:
        """The chosen rows, in the columns that the tables read."""
        return frame.loc[chosen, list(dict.fromkeys(column for table in self.tables for column in table.columns))]

    def role_of(self, loading: str) -> str:
        """'Margin' or 'Loading', to head its name."""
        return "Margin" if loading in self.margins else "Loading"

    def with_table(self, name: str, table: Table) -> "Cover":
        """The cover with another table in place of the one that has this name in `named_tables`."""
        return replace(self, tables=tuple({**self.named_tables, name: table}.values()))

    def without_loadings(self, names: Collection[str]) -> "Cover":
        kept = tuple(loading for loading in self.loadings if loading[0] not in names)
        return replace(self, loadings=kept, margins=self.margins.difference(names))

    def times(self, other: "Cover", corrects: bool = False) -> "Cover":
        """The product of two covers. See `multiply` for `corrects`."""
        if None not in (self.when, other.when) and self.when != other.when:
            raise ModelError(
                f"One tariff is for the policies with '{self.when}' and the other for those with '{other.when}'. "
                "Multiply them first, and give when= to the product."
            )
        tables, moved = multiply(self.tables, other.tables, corrects)
        loadings = list(self.loadings)
        margins = set(self.margins)
        for name, factor in other.loadings:
            is_margin = name in other.margins
            if name in dict(loadings) and (name in margins) != is_margin:
                # A margin is marked by its name, so a margin and a cost cannot share one.
                (name,) = distinct_names([name], dict(self.loadings + other.loadings))
            loadings.append((name, factor))
            if is_margin:
                margins.add(name)
        base_rate = self.base_rate * other.base_rate * moved
        when = other.when if self.when is None else self.when
        return Cover(base_rate, tables, tuple(loadings), self.name or other.name, frozenset(margins), when)


def has_cover(frame: pd.DataFrame, column: str) -> Bools:
    """Where the column is true, or above 0. An empty cell is neither."""
    series = column_of(frame, column)
    if series.dtype.kind in "biuf":
        return series.to_numpy(np.float64, na_value=0.0) > 0
    codes, written = pd.factorize(series)
    answers = [_says_yes(level_key(value).strip().lower()) for value in written]
    unclear = np.array([answer is None for answer in answers] + [False])
    if unclear.any():
        fault = f"a value in '{column}' that does not say whether they have the cover: {quoted(written[unclear[:-1]])}"
        remedy = "Write true or false, yes or no, or a number that is above 0 for yes."
        refuse_rows(frame, unclear[codes], fault, remedy, kind="unclear cover", column=column)
    return np.array([*answers, False], dtype=bool)[codes]


def _says_yes(key: str) -> bool | None:
    if key in (*YES, *NO, MISSING):
        return key in YES
    try:
        return float(key) > 0
    except ValueError:
        return None
