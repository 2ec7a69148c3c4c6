"""What a tariff holds. Formats and engines work on this record; `Tariff` adds the methods that users call."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Unseen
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
        return [table for cover in self._covers for table in cover.tables]

    def _at_cost(self, margins: Collection[str] = ()) -> Self:
        """What is compared with claims: without fees and limits, and without margins but for those named."""
        covers = tuple(cover.without_loadings(cover.margins.difference(margins)) for cover in self._covers)
        return replace(self, _covers=covers, _price=PriceRules())

    def _scaled(self, factor: float) -> Self:
        return replace(self, _covers=tuple(replace(c, base_rate=c.base_rate * factor) for c in self._covers))

    def _sum_of_covers(self, frame: pd.DataFrame, unseen: Unseen) -> Floats:
        rates = self._covers[0].rate(frame, unseen)
        for cover in self._covers[1:]:
            rates += cover.rate(frame, unseen)
        return rates
