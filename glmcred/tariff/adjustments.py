"""Commercial changes to a tariff, each as a record that can be applied to any tariff, and again.

`Tariff`'s methods and a spec's [tariff] section both make these records. Applying one adds a sentence to the `steps`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Context, Decimal
from numbers import Integral

import numpy as np

from glmcred.arrays import Floats
from glmcred.data.axes import edge_label
from glmcred.errors import ModelError, as_number, counted, require_choice, require_flag
from glmcred.findings import setting
from glmcred.tariff.constraint_checks import warn_of_crossed_tables, warn_of_nested_effects, with_one_table
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import (
    AnyTariff,
    TariffRecord,
    covers_of,
    price_of,
    scaled,
    with_covers,
    with_price,
    with_step,
)
from glmcred.tariff.core.table_base import level_text
from glmcred.tariff.core.tables import LinearTable, Table, TableOfRows


class Adjustment(ABC):
    @property
    @abstractmethod
    def title(self) -> str:
        """A few words for a line of a reconciliation. Adjustments that belong on one line have the same title."""

    @abstractmethod
    def apply(self, tariff: AnyTariff) -> AnyTariff:
        """The adjusted tariff, with one more step."""


def apply_all(adjustments: Iterable[Adjustment], tariff: AnyTariff) -> AnyTariff:
    for adjustment in adjustments:
        tariff = adjustment.apply(tariff)
    return tariff


@dataclass(frozen=True)
class Rebase(Adjustment):
    term: str
    level: object
    cover: str | None = None

    @property
    def title(self) -> str:
        return f"Relativities of '{self.term}' rebased"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        def rebased(cover: Cover) -> Cover:
            table, factor = cover.named_tables[self.term].rebased(self.level)
            return replace(cover.with_table(self.term, table), base_rate=cover.base_rate * factor)

        adjusted = _with_changed_term(tariff, self.term, self.cover, rebased)
        return _noted(adjusted, self.cover, f"Rebased '{self.term}' to {level_text(self.level)}.")


@dataclass(frozen=True)
class RoundRelativities(Adjustment):
    decimals: int
    term: str | None = None
    """None for all tables that have rows."""
    cover: str | None = None

    @property
    def title(self) -> str:
        return "Relativities rounded"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        decimals = self.decimals
        if isinstance(decimals, bool) or not isinstance(decimals, Integral) or not 0 <= decimals <= 15:
            raise ModelError(f"decimals must be a whole number from 0 to 15, not {decimals!r}.")
        if self.term is None:
            adjusted = _with_changed_covers(tariff, self.cover, self._all_rounded)
            which = "the relativities"
        else:
            adjusted = _with_changed_table(tariff, self.term, self.cover, self._rounded)
            which = f"'{self.term}'"
        return _noted(adjusted, self.cover, f"Rounded {which} to {counted(decimals, 'decimal')}.")

    def _all_rounded(self, cover: Cover) -> Cover:
        tables = (table if isinstance(table, LinearTable) else self._rounded(table) for table in cover.tables)
        return replace(cover, tables=tuple(tables))

    def _rounded(self, table: Table) -> Table:
        rounded = _with_rows(table, "rounded").mapped(self._halves_up)
        if not rounded.relativity.all() or rounded.default == 0:
            raise ModelError(f"A relativity of '{table.name}' would be rounded to 0. Keep more decimals, or cap first.")
        return rounded

    def _halves_up(self, values: Floats) -> Floats:
        """By the decimal form, as a spreadsheet rounds: 1.005 gives 1.01."""
        unit = Decimal(10) ** -int(self.decimals)
        context = Context(prec=330, rounding=ROUND_HALF_UP)
        return np.array([float(context.quantize(Decimal(repr(value)), unit)) for value in values.tolist()])


@dataclass(frozen=True)
class Cap(Adjustment):
    term: str
    lower: float | None = None
    upper: float | None = None
    cover: str | None = None

    @property
    def title(self) -> str:
        return f"Relativities of '{self.term}' capped"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        low = 0.0 if self.lower is None else as_number("lower", self.lower, above=0)
        high = math.inf if self.upper is None else as_number("upper", self.upper, above=0)
        if (self.lower is None and self.upper is None) or low > high:
            raise ModelError("Give lower=, upper= or both, with the lower cap not above the upper one.")

        def capped(cover: Cover) -> Cover:
            cover = with_one_table(cover, self.term, "cap")
            table = _with_rows(cover.named_tables[self.term], "capped")
            cover = cover.with_table(self.term, table.mapped(lambda values: values.clip(low, high)))
            warn_of_crossed_tables(cover, self.term, "cap", low, high)
            warn_of_nested_effects(cover, self.term, low, high)
            return cover

        limits = []
        if self.lower is not None:
            limits.append(f"at least {edge_label(low)}")
        if self.upper is not None:
            limits.append(f"at most {edge_label(high)}")
        adjusted = _with_changed_term(tariff, self.term, self.cover, capped)
        return _noted(adjusted, self.cover, f"Capped '{self.term}' to {' and '.join(limits)}.")


@dataclass(frozen=True)
class Override(Adjustment):
    term: str
    level: object
    relativity: float
    cover: str | None = None

    @property
    def title(self) -> str:
        return f"Relativities of '{self.term}' overridden"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        value = as_number("relativity", self.relativity, above=0)
        changes = []

        def overridden(cover: Cover) -> Cover:
            cover = with_one_table(cover, self.term, "override")
            table = _with_rows(cover.named_tables[self.term], "overridden")
            row = table.row_of(self.level)
            changes.append(f"'{table.labels[row]}' from {table.relativity[row]:.6g}")
            is_set = np.arange(len(table.relativity)) == row
            cover = cover.with_table(self.term, replace(table, relativity=np.where(is_set, value, table.relativity)))
            low = np.where(is_set, value, 0.0)
            high = np.where(is_set, value, np.inf)
            warn_of_crossed_tables(cover, self.term, "override", low, high)
            return cover

        adjusted = _with_changed_term(tariff, self.term, self.cover, overridden)
        step = f"Overrode '{self.term}' at {' and '.join(changes)} to {edge_label(value)}."
        return _noted(adjusted, self.cover, step)


@dataclass(frozen=True)
class Loading(Adjustment):
    name: str
    factor: float
    cover: str | None = None
    margin: bool = False

    @property
    def title(self) -> str:
        return f"Loading '{self.name}'"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        name = self.name
        if not isinstance(name, str) or not name.strip():
            raise ModelError('Give the loading a name: with_loading("expenses", 1.25).')
        require_flag("margin", self.margin)
        factor = as_number("factor", self.factor, above=0)

        def loaded(cover: Cover) -> Cover:
            if name in dict(cover.loadings):
                raise ModelError(
                    f"The tariff already has the loading '{name}'. To charge a second one, give it another name."
                )
            margins = cover.margins | {name} if self.margin else cover.margins
            return replace(cover, loadings=(*cover.loadings, (name, factor)), margins=margins)

        role = ", as a margin" if self.margin else ""
        adjusted = _with_changed_covers(tariff, self.cover, loaded)
        return _noted(adjusted, self.cover, f"Applied the loading '{name}' of {factor:.6g}{role}.")


@dataclass(frozen=True)
class Rescale(Adjustment):
    """The base rates times a factor that has been solved for, as in a rebalancing."""

    factor: float
    reason: str
    """Leads the step's sentence: 'Rebalanced to a total of 1,000.00 on 5 rows'."""
    cover: str | None = None

    @property
    def title(self) -> str:
        return "Base rate rebalanced"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        if self.cover is None:
            adjusted = scaled(tariff, self.factor)
        else:
            adjusted = _with_changed_covers(tariff, self.cover, self._rescaled)
        return _noted(adjusted, self.cover, f"{self.reason}: base rate times {self.factor:.6g}.")

    def _rescaled(self, cover: Cover) -> Cover:
        return replace(cover, base_rate=cover.base_rate * self.factor)


@dataclass(frozen=True)
class Fee(Adjustment):
    name: str
    amount: float

    @property
    def title(self) -> str:
        return f"Fee '{self.name}'"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        price = price_of(tariff).with_fee(self.name, self.amount)
        return with_step(with_price(tariff, price), f"Added the fee '{self.name}' of {price.fees[-1][1]:,.10g}.")


@dataclass(frozen=True)
class LimitChange(Adjustment):
    column: str
    down: float | None = None
    up: float | None = None

    @property
    def title(self) -> str:
        return "Limit on change"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        price = price_of(tariff).with_limit(self.column, self.down, self.up)
        return with_step(with_price(tariff, price), f"Limited each policy's change to {price.limit}.")


@dataclass(frozen=True)
class Minimum(Adjustment):
    amount: float

    @property
    def title(self) -> str:
        return f"Minimum of {self.amount:,.10g}"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        price = price_of(tariff).with_minimum(self.amount)
        return with_step(with_price(tariff, price), f"Set the minimum rate to {price.minimum or 0:,.10g}.")


@dataclass(frozen=True)
class RoundRate(Adjustment):
    unit: float

    @property
    def title(self) -> str:
        return f"Rates rounded to {self.unit:,.10g}"

    def apply(self, tariff: AnyTariff) -> AnyTariff:
        price = price_of(tariff).with_rounding(self.unit)
        return with_step(with_price(tariff, price), f"Rounded each rate to a multiple of {price.rounding or 0:,.10g}.")


def fees_of(rules: PriceRules) -> list[Adjustment]:
    """The adjustments that give a tariff these rules' fees."""
    return [Fee(name, amount) for name, amount in rules.fees]


def limits_of(rules: PriceRules) -> list[Adjustment]:
    """The adjustments that give a tariff the rest of these rules, in the order in which they act on a rate."""
    adjustments: list[Adjustment] = []
    if rules.limit:
        adjustments.append(LimitChange(*rules.limit))
    if rules.minimum:
        adjustments.append(Minimum(rules.minimum))
    if rules.rounding:
        adjustments.append(RoundRate(rules.rounding))
    return adjustments


def cover_named(tariff: TariffRecord, name: str) -> Cover:
    named = {cover.name: cover for cover in covers_of(tariff) if cover.name}
    if not named:
        raise ModelError(f"The tariff has no cover {name!r}: it is not a sum of named covers.")
    require_choice("cover", name, named)
    return named[name]


def _chosen(tariff: TariffRecord, cover: str | None) -> tuple[Cover, ...]:
    return covers_of(tariff) if cover is None else (cover_named(tariff, cover),)


def _with_changed_covers(tariff: AnyTariff, cover: str | None, change: Callable[[Cover], Cover]) -> AnyTariff:
    """`change` applied to the named cover, or to all."""
    chosen = _chosen(tariff, cover)
    return with_covers(tariff, (change(each) if each in chosen else each for each in covers_of(tariff)))


def _with_changed_term(tariff: AnyTariff, term: str, cover: str | None, change: Callable[[Cover], Cover]) -> AnyTariff:
    """The same, for those of them that have the term. At least one must."""
    require_choice("term", term, dict.fromkeys(name for each in _chosen(tariff, cover) for name in each.named_tables))
    return _with_changed_covers(tariff, cover, lambda each: change(each) if term in each.named_tables else each)


def _with_changed_table(tariff: AnyTariff, term: str, cover: str | None, change: Callable[[Table], Table]) -> AnyTariff:
    return _with_changed_term(tariff, term, cover, lambda each: each.with_table(term, change(each.named_tables[term])))


def _with_rows(table: Table, action: str) -> TableOfRows:
    if isinstance(table, LinearTable):
        kinds = setting("Bands or a Spline", spec='type = "bands" or "spline"')
        raise ModelError(f"'{table.name}' is a linear term, so has no rows to be {action}.", f"Fit it as {kinds}.")
    return table


def _noted(tariff: AnyTariff, cover: str | None, sentence: str) -> AnyTariff:
    return with_step(tariff, sentence if cover is None else f"{cover}: {sentence}")
