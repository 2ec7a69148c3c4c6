"""The columns of the policies that are read, and what each must hold."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from glmcred.pricing.portfolio.sources import Wanted
from glmcred.tariff.core.derived import Definitions, joined_definitions
from glmcred.tariff.core.keys import levels_by_column, number_columns
from glmcred.tariff.core.record import TariffRecord, covers_of, definitions_of, price_of, rated_columns, tables_of
from glmcred.tariff.core.tables import Table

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
    definitions: Definitions = field(default_factory=dict)
    """Of those that a tariff derives, where the file has their inputs."""

    @classmethod
    def of_tariff(cls, tariff: TariffRecord) -> "ModelColumns":
        """What a tariff reads. A fault only counts here if it lies in a table that every policy goes through."""
        known = levels_by_column(tables_of(tariff))
        numbers = number_columns(tables_of(tariff))
        limit = price_of(tariff).limit
        if limit:
            numbers.add(limit.column)
        for_all = [table for cover in covers_of(tariff) if cover.when is None for table in cover.tables]
        remedy = "Fill them in: the tariff has no rate without."
        return cls(
            levels=tuple(known),
            numbers=tuple(name for name in rated_columns(tariff) if name in numbers),
            either=tuple(cover.when for cover in covers_of(tariff) if cover.when is not None),
            complete={name: remedy for table in for_all for name in _without_missing(table)},
            positive=tuple(name for table in for_all for name in table.positive_columns),
            known=known,
            definitions=definitions_of(tariff),
        )

    def __or__(self, other: "ModelColumns") -> "ModelColumns":
        """The columns of both."""

        def both(own: Iterable[str], others: Iterable[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys((*own, *others)))

        complete = both(self.complete, other.complete)
        known = both(self.known, other.known)
        return ModelColumns(
            levels=both(self.levels, other.levels),
            numbers=both(self.numbers, other.numbers),
            either=both(self.either, other.either),
            complete={name: self.complete.get(name) or other.complete[name] for name in complete},
            positive=both(self.positive, other.positive),
            known={name: {*self.known.get(name, ()), *other.known.get(name, ())} for name in known},
            definitions=joined_definitions(self.definitions, other.definitions),
        )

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
    # Of a path of groups, the outer columns are for their own tables to refuse.
    columns = table.columns if table.groups is None else table.columns[-1:]
    return [name for name in columns if not table.allows_missing(name)]
