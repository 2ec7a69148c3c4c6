"""The tariff: one cover or a sum of named covers, and how it came about."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import pandas as pd

from glmcred.data.axes import Unseen
from glmcred.data.columns import as_frame, require_columns, volumes
from glmcred.display import Summary
from glmcred.errors import DataError, ModelError, counted, quoted, require_choice
from glmcred.tariff import adjustments, listing
from glmcred.tariff.cover import Cover
from glmcred.tariff.differences import differences


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    """A base rate and tables of relativities. Get one from a result's `tariff()` or from `load_tariff`."""

    _covers: tuple[Cover, ...]
    steps: tuple[str, ...] = ()
    """How the tariff came about, in sentences: each fit and each later adjustment."""
    provenance: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def from_covers(cls, covers: Mapping[str, "Tariff"]) -> "Tariff":
        """The sum of named covers, such as damage, theft and injury."""
        if not covers or not all(isinstance(name, str) and name for name in covers):
            raise ModelError('Give each cover a name: Tariff.from_covers({"damage": damage, "theft": theft}).')
        if others := [name for name, tariff in covers.items() if not isinstance(tariff, Tariff)]:
            raise ModelError(f"The cover {quoted(others)} is no Tariff. A fit gives one by tariff().")
        named = tuple(replace(tariff._only_cover("be a cover"), name=name) for name, tariff in covers.items())
        steps = tuple(f"{name}: {step}" for name, tariff in covers.items() for step in tariff.steps)
        origins = {f"{name}: {k}": v for name, tariff in covers.items() for k, v in tariff.provenance.items()}
        return cls(named, steps, origins)

    @property
    def covers(self) -> tuple[str, ...]:
        """The names of the covers, which only `from_covers` gives them."""
        return tuple(cover.name for cover in self._covers if cover.name)

    @property
    def base_rate(self) -> float:
        """The rate at every base level, before loadings."""
        return self._only_cover("have one base rate").base_rate

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a policy needs in order to be rated."""
        tables = (table for cover in self._covers for table in cover.tables)
        return tuple(dict.fromkeys(column for table in tables for column in table.columns))

    def predict(self, data: Any, *, unseen: Unseen = "error") -> Any:
        """Each policy's rate per unit of exposure, as a Series on the data's index.

        A frame of another kind than pandas comes back with a column `rate` added.
        An unseen level of a factor is an error, unless `unseen="base"`.
        """
        if not isinstance(data, pd.DataFrame):
            from glmcred.tariff.engine import with_rates

            return with_rates(data, self, unseen)
        frame = self._policies(data, unseen)
        rates = self._covers[0].rate(frame, unseen)
        for cover in self._covers[1:]:
            rates += cover.rate(frame, unseen)
        return pd.Series(rates, index=frame.index, name="rate", copy=False)

    def breakdown(self, data: Any, *, unseen: Unseen = "error") -> pd.DataFrame:
        """Each policy's `rate` and what it is made of.

        For one cover: the base rate, each loading and each table's relativity, whose product is the rate.
        For a sum of covers: each cover's rate. `cover(name).breakdown(data)` takes one of those apart.
        """
        return listing.breakdown(self._covers, self._policies(data, unseen), unseen)

    def cover(self, name: str) -> "Tariff":
        """One cover of a sum, as a tariff of its own."""
        return replace(self, _covers=(adjustments.cover_named(self._covers, name),))

    def relativities(self) -> pd.DataFrame:
        """Every row of every table, with what each model said of it."""
        return listing.relativities(self._covers)

    def summary(self) -> Summary:
        return listing.summary(self._covers, self.steps, self.provenance)

    def differences(self, other: "Tariff") -> pd.DataFrame:
        """The base rates, loadings and relativities that differ: `before` in this tariff, `after` in the other."""
        if not isinstance(other, Tariff):
            raise ModelError(f"differences takes a Tariff, not a {type(other).__name__}. A fit gives one by tariff().")
        return differences(self._covers, other._covers)

    def rebase(self, term: str, level: object, *, cover: str | None = None) -> "Tariff":
        """The same rates, with `level` at a relativity of 1."""
        return self._after(*adjustments.rebase(self._covers, term, level, cover))

    def round(self, decimals: int, *, term: str | None = None, cover: str | None = None) -> "Tariff":
        """Relativities rounded, halves upwards. Base rates, loadings and linear terms stay as they are."""
        return self._after(*adjustments.round_relativities(self._covers, decimals, term, cover))

    def cap(
        self, term: str, *, lower: float | None = None, upper: float | None = None, cover: str | None = None
    ) -> "Tariff":
        """A table's relativities held between `lower` and `upper`."""
        return self._after(*adjustments.cap(self._covers, term, lower, upper, cover))

    def override(self, term: str, level: object, relativity: float, *, cover: str | None = None) -> "Tariff":
        """One relativity replaced. Nothing is refitted around it; a term's `fixed=` does that."""
        return self._after(*adjustments.override(self._covers, term, level, relativity, cover))

    def with_loading(self, name: str, factor: float, *, cover: str | None = None) -> "Tariff":
        """Every rate times `factor`, which is listed under its name."""
        return self._after(*adjustments.add_loading(self._covers, name, factor, cover))

    def rebalance(self, data: Any, *, total: float, exposure: str | None = None, unseen: Unseen = "error") -> "Tariff":
        """The base rate scaled so that rate times exposure adds up to `total` over the data."""
        frame = as_frame(data, self.columns if exposure is None else [*self.columns, exposure])
        present = float(volumes(frame, exposure) @ self.predict(frame, unseen=unseen).to_numpy())
        if present == 0:
            raise DataError("The data has no exposure, so no base rate gives that total. Check the rows given.")
        return self._after(*adjustments.rebalance(self._covers, present, total, len(frame)))

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        delimiter: str | None = None,
        decimal: str | None = None,
        dialect: str | None = None,
        table: str | None = None,
        separate_tables: bool = False,
    ) -> None:
        """Write the tariff as .json, .xlsx, .csv, .sql or .pmml. A failure leaves an earlier file whole.

        `delimiter` and `decimal` are for CSV; `dialect` and `table`, the table of policies, are for SQL.
        With `separate_tables`, either of the two puts the rate tables in files beside `path`.
        """
        from glmcred.tariff.formats import save_tariff

        options = {"delimiter": delimiter, "decimal": decimal, "dialect": dialect, "table": table}
        given = {name: value for name, value in options.items() if value is not None}
        save_tariff(self, path, {**given, "separate_tables": True} if separate_tables else given)

    def __repr__(self) -> str:
        if len(self._covers) > 1:
            return f"<Tariff: the sum of {counted(len(self._covers), 'cover')}, {quoted(self.covers, 12)}>"
        return f"<Tariff: {listing.outline(self._covers[0])}>"

    def __mul__(self, other: "Tariff") -> "Tariff":
        """The product. A tariff of one cover multiplies each cover of a sum."""
        if not isinstance(other, Tariff):
            raise TypeError(
                f"A tariff is multiplied by a tariff, not by a {type(other).__name__}. A fit gives one by tariff(), "
                "and with_loading(name, factor) applies a number."
            )
        if len(self._covers) > 1:
            covers = tuple(cover * other._only_cover("multiply another sum") for cover in self._covers)
        else:
            covers = tuple(replace(self._covers[0] * cover, name=cover.name) for cover in other._covers)
            if len(covers) == 1 and self._covers[0].name:
                covers = (replace(covers[0], name=self._covers[0].name),)
        return Tariff(covers, self.steps + other.steps, {**other.provenance, **self.provenance})

    __rmul__ = __mul__

    def __add__(self, other: object) -> NoReturn:
        raise TypeError('In a sum each cover has a name: Tariff.from_covers({"damage": damage, "theft": theft}).')

    def _after(self, covers: tuple[Cover, ...], step: str) -> "Tariff":
        return replace(self, _covers=covers, steps=(*self.steps, step))

    def _policies(self, data: Any, unseen: Unseen) -> pd.DataFrame:
        require_choice("unseen", unseen, ("error", "base"))
        frame = as_frame(data, self.columns)
        require_columns(frame, self.columns)
        return frame

    def _only_cover(self, purpose: str) -> Cover:
        if len(self._covers) > 1:
            names = quoted(self.covers)
            raise ModelError(f"A sum of covers ({names}) cannot {purpose}. Take its covers one by one.")
        return self._covers[0]
