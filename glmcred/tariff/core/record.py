"""What a tariff holds. Formats and engines work on this record; `Tariff` adds the methods that users call.

The record's members are `Tariff`'s too, and so public unless they have an underscore. The rest of the package therefore
reaches them through the functions below. Those that give a tariff give one of the class that they were given.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.status import Treatment
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.tables import Table

TREND = "trend"
"""The name of the margin that carries claims from the money of the data to that of the new rates."""
CLAIM_LOADINGS = ("large claims", "negative claims")
"""The names of the loadings that restore claims left out of a fit, and so are known to be expected costs."""


@dataclass(frozen=True, eq=False, repr=False)
class TariffRecord:
    _covers: tuple[Cover, ...]
    steps: tuple[str, ...] = ()
    """How the tariff came about, in sentences: each fit and each later adjustment."""
    provenance: Mapping[str, str] = field(default_factory=dict)
    """What the tariff was made from, such as the files of a run."""
    _price: PriceRules = field(default_factory=PriceRules)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a policy needs in order to be rated."""
        columns = [column for table in self._tables for column in table.columns]
        columns += [cover.when for cover in self._covers if cover.when is not None]
        return tuple(dict.fromkeys([*columns, self._price.limit.column] if self._price.limit else columns))

    @property
    def _tables(self) -> list[Table]:
        return tables_of(self)

    def _at_cost(self, margins: Collection[str] = ()) -> Self:
        return at_cost(self, margins)

    def _scaled(self, factor: float) -> Self:
        return scaled(self, factor)

    def _sum_of_covers(self, frame: pd.DataFrame, unseen: Treatment) -> Floats:
        return sum_of_covers(self, frame, unseen)


AnyTariff = TypeVar("AnyTariff", bound=TariffRecord)


def covers_of(tariff: TariffRecord) -> tuple[Cover, ...]:
    return tariff._covers


def price_of(tariff: TariffRecord) -> PriceRules:
    return tariff._price


def tables_of(tariff: TariffRecord) -> list[Table]:
    """The tables of all covers."""
    return [table for cover in tariff._covers for table in cover.tables]


def named_tables_of(tariff: TariffRecord) -> dict[str, Table]:
    """The tables by name. In a sum of covers, the name starts with the cover's: 'theft: area'."""
    if len(tariff._covers) == 1:
        return tariff._covers[0].named_tables
    return {f"{cover.name}: {name}": table for cover in tariff._covers for name, table in cover.named_tables.items()}


def margins_in(tariff: TariffRecord) -> frozenset[str]:
    """The names of the margins of any cover."""
    return frozenset(name for cover in tariff._covers for name in cover.margins)


def with_covers(tariff: AnyTariff, covers: Iterable[Cover]) -> AnyTariff:
    return replace(tariff, _covers=tuple(covers))


def with_price(tariff: AnyTariff, price: PriceRules) -> AnyTariff:
    return replace(tariff, _price=price)


def with_step(tariff: AnyTariff, step: str) -> AnyTariff:
    return replace(tariff, steps=(*tariff.steps, step))


def at_cost(tariff: AnyTariff, kept_margins: Collection[str] = ()) -> AnyTariff:
    """What is compared with claims: the tariff without its price rules, and without margins but for those named."""
    covers = (cover.without_loadings(cover.margins.difference(kept_margins)) for cover in tariff._covers)
    return with_price(with_covers(tariff, covers), PriceRules())


def scaled(tariff: AnyTariff, factor: float) -> AnyTariff:
    """Every cover's base rate times the factor."""
    return with_covers(tariff, (replace(cover, base_rate=cover.base_rate * factor) for cover in tariff._covers))


def without_loadings(tariff: AnyTariff, names: Collection[str]) -> AnyTariff:
    """The tariff without those of the named loadings that it has, so that they can be given again."""
    return with_covers(tariff, (cover.without_loadings(names) for cover in tariff._covers))


def with_unseen_at_base(tariff: AnyTariff) -> AnyTariff:
    """The tariff that by itself rates as this one does under unseen="base"."""
    covers = []
    for cover in tariff._covers:
        covers.append(replace(cover, tables=tuple(table.with_unseen_at_base() for table in cover.tables)))
    return with_covers(tariff, covers)


def sum_of_covers(tariff: TariffRecord, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
    """Each policy's rate before the price rules."""
    rates = tariff._covers[0].rate(frame, treatment)
    for cover in tariff._covers[1:]:
        rates += cover.rate(frame, treatment)
    return rates
