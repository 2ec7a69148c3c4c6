"""What a tariff holds. Formats and engines work on this record; `Tariff` adds the methods that users call.

The record's members are `Tariff`'s too, and so public unless they have an underscore. The rest of the package therefore
reaches them through the functions below. Those that give a tariff give one of the class that they were given.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.columns import require_columns
from glmcred.data.status import Treatment
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.derived import Definitions, joined_definitions, with_derived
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
    _definitions: Definitions = field(default_factory=dict)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a policy needs in order to be rated. In place of a derived one stand its inputs."""
        columns: list[str] = []
        for column in rated_columns(self):
            columns += self._definitions[column].columns if column in self._definitions else [column]
        return tuple(dict.fromkeys(columns))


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


def rated_columns(tariff: TariffRecord) -> tuple[str, ...]:
    """The columns that the tables, the optional covers and the limit on change read, derived ones included."""
    columns = [column for table in tables_of(tariff) for column in table.columns]
    columns += [cover.when for cover in tariff._covers if cover.when is not None]
    if tariff._price.limit:
        columns.append(tariff._price.limit.column)
    return tuple(dict.fromkeys(columns))


def definitions_of(tariff: TariffRecord) -> Definitions:
    """The expression of each of the `rated_columns` that is derived."""
    if not tariff._definitions:
        return {}
    return {column: tariff._definitions[column] for column in rated_columns(tariff) if column in tariff._definitions}


def with_definitions(tariff: AnyTariff, definitions: Definitions) -> AnyTariff:
    """The tariff that derives these columns too, as far as it reads them."""
    offered = replace(tariff, _definitions=definitions)
    return replace(tariff, _definitions=joined_definitions(definitions_of(tariff), definitions_of(offered)))


def without_definitions(tariff: AnyTariff) -> AnyTariff:
    """The tariff that takes all its columns as they are given."""
    return replace(tariff, _definitions={})


def rated_policies(tariff: TariffRecord, frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with all the `rated_columns`, which is what the tariff's covers, tables and price rules take."""
    policies = with_derived(definitions_of(tariff), frame)
    require_columns(policies, rated_columns(tariff))
    return policies


def columns_to_fetch(tariff: TariffRecord, exposure: str | None = None) -> tuple[str, ...] | None:
    """The columns to take from a frame of another library; None for all, where that depends on which it has."""
    if definitions_of(tariff):
        return None
    return tariff.columns if exposure is None else (*tariff.columns, exposure)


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


def with_tables(tariff: AnyTariff, change: Callable[[Table], Table]) -> AnyTariff:
    """The tariff with `change` applied to each table."""
    return with_covers(tariff, (replace(cover, tables=tuple(map(change, cover.tables))) for cover in tariff._covers))


def renamed(tariff: AnyTariff, names: Mapping[str, str]) -> AnyTariff:
    """The tariff on other columns. `names` gives the new name of each column that changes."""
    tariff = with_tables(tariff, lambda table: table.renamed(names))
    covers = []
    for cover in tariff._covers:
        covers.append(cover if cover.when is None else replace(cover, when=names.get(cover.when, cover.when)))
    price = tariff._price
    if price.limit:
        price = replace(price, limit=price.limit._replace(column=names.get(price.limit.column, price.limit.column)))
    definitions = {names.get(name, name): expression for name, expression in tariff._definitions.items()}
    return replace(tariff, _covers=tuple(covers), _price=price, _definitions=definitions)


def with_unseen_at_base(tariff: AnyTariff) -> AnyTariff:
    """The tariff that by itself rates as this one does under unseen="base"."""
    return with_tables(tariff, lambda table: table.with_unseen_at_base())


def sum_of_covers(tariff: TariffRecord, frame: pd.DataFrame, treatment: Treatment = "error") -> Floats:
    """Each policy's rate before the price rules. The frame has the `rated_columns`."""
    rates = tariff._covers[0].rate(frame, treatment)
    for cover in tariff._covers[1:]:
        rates += cover.rate(frame, treatment)
    return rates
