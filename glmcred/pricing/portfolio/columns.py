"""The columns of the policies that are read, and what each must hold."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from glmcred.data.levels import MISSING
from glmcred.pricing.portfolio.sources import Wanted
from glmcred.tariff.core.keys import axis_keys, levels_by_column, number_columns
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import GridTable, LinearTable, Table

_NO_PLAIN_NUMBER = re.compile("-?0[0-9]|TRUE$|FALSE$")
_TRUTHS = {"TRUE": True, "FALSE": False}


@dataclass(frozen=True)
class ModelColumns:
    """A column that is named twice is read as the later of either, levels and numbers."""

    levels: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    either: tuple[str, ...] = ()
    """Numbers if they hold nothing else, and otherwise levels."""
    complete: Mapping[str, str] = field(default_factory=dict)
    """Those in which a missing value is a fault, each with its remedy."""
    positive: tuple[str, ...] = ()
    known: Mapping[str, Collection[str]] = field(default_factory=dict)
    """A tariff's levels. A number that equals one of them is spelt as the tariff spells it."""

    @classmethod
    def of_tariff(cls, tariff: TariffRecord) -> "ModelColumns":
        """What a tariff reads. A fault only counts here if it lies in a table that every policy goes through."""
        known, numbers = levels_by_column(tariff._tables), number_columns(tariff._tables)
        numbers |= {tariff._price.limit.column} if tariff._price.limit else set()
        tables = [table for cover in tariff._covers if cover.when is None for table in cover.tables]
        remedy = "Fill them in: the tariff has no rate without."
        return cls(
            tuple(known),
            tuple(name for name in tariff.columns if name in numbers),
            tuple(cover.when for cover in tariff._covers if cover.when is not None),
            {name: remedy for table in tables for name in _without_missing(table)},
            tuple(table.column for table in tables if isinstance(table, LinearTable) and table.log),
            known,
        )

    def __or__(self, other: "ModelColumns") -> "ModelColumns":
        def both(name: str) -> tuple[str, ...]:
            return tuple(dict.fromkeys((*getattr(self, name), *getattr(other, name))))

        known = {name: {*self.known.get(name, ()), *other.known.get(name, ())} for name in both("known")}
        complete = {name: self.complete.get(name) or other.complete[name] for name in both("complete")}
        return ModelColumns(both("levels"), both("numbers"), both("either"), complete, both("positive"), known)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys((*self.levels, *self.numbers, *self.either)))

    @property
    def wanted(self) -> Wanted:
        """Read as a number, a level such as '01' or 'TRUE' would be lost. Tables find the numbers in such text."""
        numbers = [name for name in self.numbers if not any(map(_NO_PLAIN_NUMBER.match, self.known.get(name, ())))]
        return Wanted(self.either, self.levels, numbers)

    def with_truth_values(self, frame: pd.DataFrame) -> pd.DataFrame:
        """TRUE and FALSE are both levels and numbers only as truth values, and `wanted` has left them as text."""
        for name in {*self.numbers}.intersection(frame.columns).difference(self.wanted.numbers):
            truths = {text: _TRUTHS.get(str(text).upper()) for text in frame[name].dropna().unique()}
            if None not in truths.values():
                frame = frame.assign(**{name: frame[name].astype(object).map(truths).astype("boolean")})
        return frame


def _without_missing(table: Table) -> list[str]:
    """The columns in which the table has no rate for a missing value."""
    if isinstance(table, LinearTable):
        return [table.column]
    if isinstance(table, GridTable):
        return [axis.column for axis in table.axes if MISSING not in axis_keys(axis)]
    return [] if table.groups.missing else list(table.columns[-1:])
