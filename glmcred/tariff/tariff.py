"""The tariff: one cover or a sum of named covers, and how it came about."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from glmcred.data.axes import Unseen
from glmcred.data.columns import as_frame, require_columns
from glmcred.errors import ModelError, quoted, require_choice
from glmcred.tariff.cover import Cover


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    """A base rate and tables of relativities. Get one from a result's `tariff()` or from `load_tariff`."""

    covers: tuple[Cover, ...]
    steps: tuple[str, ...] = ()
    """How the tariff came about, in sentences: each fit and each later adjustment."""
    provenance: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_covers(cls, covers: Mapping[str, "Tariff"]) -> "Tariff":
        """The sum of named covers, such as damage, theft and injury."""
        if not covers or not all(isinstance(name, str) and name for name in covers):
            raise ModelError('Give each cover a name: Tariff.from_covers({"damage": damage, "theft": theft}).')
        named = tuple(replace(tariff._only_cover("be a cover"), name=name) for name, tariff in covers.items())
        steps = tuple(f"{name}: {step}" for name, tariff in covers.items() for step in tariff.steps)
        origins = {f"{name}: {k}": v for name, tariff in covers.items() for k, v in tariff.provenance.items()}
        return cls(named, steps, origins)

    @property
    def base_rate(self) -> float:
        """The rate at every base level, before loadings."""
        return self._only_cover("have one base rate").base_rate

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a policy needs in order to be rated."""
        tables = (table for cover in self.covers for table in cover.tables)
        return tuple(dict.fromkeys(column for table in tables for column in table.columns))

    def predict(self, data: Any, *, unseen: Unseen = "error") -> Any:
        """Each policy's rate per unit of exposure, as a Series on the data's index.

        An unseen level of a factor is an error, unless `unseen="base"`.
        """
        frame = self._policies(data, unseen)
        rates = self.covers[0].rate(frame, unseen)
        for cover in self.covers[1:]:
            rates += cover.rate(frame, unseen)
        return pd.Series(rates, index=frame.index, name="rate", copy=False)

    def __mul__(self, other: "Tariff") -> "Tariff":
        """The product. A tariff of one cover multiplies each cover of a sum."""
        if not isinstance(other, Tariff):
            return NotImplemented
        if len(self.covers) > 1:
            covers = tuple(cover * other._only_cover("multiply another sum") for cover in self.covers)
        else:
            covers = tuple(replace(self.covers[0] * cover, name=cover.name) for cover in other.covers)
            if len(covers) == 1 and self.covers[0].name:
                covers = (replace(covers[0], name=self.covers[0].name),)
        return Tariff(covers, self.steps + other.steps, {**other.provenance, **self.provenance})

    def _policies(self, data: Any, unseen: Unseen) -> pd.DataFrame:
        require_choice("unseen", unseen, ("error", "base"))
        frame = as_frame(data, self.columns)
        require_columns(frame, self.columns)
        return frame

    def _only_cover(self, purpose: str) -> Cover:
        if len(self.covers) > 1:
            names = quoted([cover.name for cover in self.covers])
            raise ModelError(f"A sum of covers ({names}) cannot {purpose}. Take its covers one by one.")
        return self.covers[0]
