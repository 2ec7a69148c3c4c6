"""Test quotes: policies that touch every row, edge and rule of a tariff, with their rates.

Each differs from one base policy in as few columns as it can, so that a wrong rate points to its table.
"""

from collections.abc import Collection, Iterator, Sequence
from itertools import compress, islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import UNSEEN as UNSEEN
from glmcred.data.axes import Axis
from glmcred.data.keys import MISSING as MISSING
from glmcred.data.keys import level_key, level_label
from glmcred.errors import counted, diverted_warnings, quoted, warn
from glmcred.tariff.core.cover import Cover, has_cover
from glmcred.tariff.core.keys import distinct_names
from glmcred.tariff.core.listing import rate_columns
from glmcred.tariff.core.price import PriceRules
from glmcred.tariff.core.record import TariffRecord, covers_of, price_of, with_price
from glmcred.tariff.core.tables import KeyedTable, Table
from glmcred.tariff.quotes.inputs import Changes
from glmcred.tariff.quotes.policies import PolicyMaker
from glmcred.tariff.quotes.values import Value


class _Quote(NamedTuple):
    purpose: str
    changes: Changes


def quotes_of(tariff: TariffRecord, with_purpose: bool = False) -> pd.DataFrame:
    """The policies and `rate`. `with_purpose` adds a first column that says what each one checks."""
    with diverted_warnings():
        maker = PolicyMaker(tariff)
        quotes = _distinct(maker, _Quotes(maker).all())
        frame = maker.frame([quote.changes for quote in quotes])
        rates = maker.rates(frame)
        has_rate = ~np.isnan(rates)
        frame = frame[has_rate].reset_index(drop=True)
        untouched = _untouched_rows(tariff, frame)
    if untouched:
        warn(
            f"No test quote reaches {counted(len(untouched), 'row')} of the tariff: {quoted(untouched)}. Another table "
            "has no rate there, or no inputs were found that derive the value.",
            "If a policy can have them, check them by hand.",
            kind="row without a test quote",
        )
    frame[rate_columns(covers_of(tariff), list(frame.columns))[-1]] = rates[has_rate]
    if with_purpose:
        purposes = [quote.purpose for quote, kept in zip(quotes, has_rate, strict=True) if kept]
        frame.insert(0, distinct_names(["checks"], frame.columns)[0], purposes)
    return frame


class _Quotes:
    def __init__(self, maker: PolicyMaker) -> None:
        self.maker = maker
        self.price = price_of(maker.tariff)
        self.covers = covers_of(maker.tariff)
        self.whens = list(dict.fromkeys(cover.when for cover in self.covers if cover.when is not None))

    def all(self) -> list[_Quote]:
        quotes = [_Quote("the base policy", {})]
        for when in dict.fromkeys(cover.when for cover in self.covers):
            quotes += self._of_covers([cover for cover in self.covers if cover.when == when], when)
        for when in self.whens:
            quotes += [_Quote(_set(when, value), changes) for value, changes in self.maker.choices(when).items()]
        quotes.append(_Quote("no optional cover", self._without_covers(self.whens)))
        return quotes + self._of_limit(quotes)

    def _of_covers(self, covers: Sequence[Cover], when: str | None) -> list[_Quote]:
        """For the covers that are held together. Other optional ones are left out, since their tables may refuse."""
        alone = self._without_covers([other for other in self.whens if other != when])
        if not self.maker.have_rates([alone])[0]:
            alone = {}
        tables = [table for cover in covers for table in cover.tables]
        ratable = self._ratable_values(dict.fromkeys(column for table in tables for column in table.columns), alone)
        quotes = [_Quote("the covers by themselves", {})]
        for column, choices in ratable.items():
            quotes += [_Quote(_set(column, value), changes) for value, changes in choices.items()]
        for table in tables:
            if len(table.columns) > 1:
                quotes += self._of_combinations(table, {column: list(ratable[column]) for column in table.columns})
        if self.price.minimum:
            quotes += self._around_minimum(quotes, alone, ratable)
        return [_Quote(quote.purpose, alone | quote.changes) for quote in quotes] if alone else quotes

    def _ratable_values(self, columns: Collection[str], policy: Changes) -> dict[str, dict[Value, Changes]]:
        """For each column, the values at which the policy has a rate, each with the changes that give it."""
        choices = {column: self.maker.choices(column) for column in columns}
        tried = [policy | changes for own in choices.values() for changes in own.values()]
        has_rate = iter(self.maker.have_rates(tried).tolist() if tried else ())
        return {column: dict(compress(own.items(), islice(has_rate, len(own)))) for column, own in choices.items()}

    def _of_combinations(self, table: Table, values: dict[str, list[Value]]) -> Iterator[_Quote]:
        """A quote for each row of a table of several columns. `values` are those that have a rate."""
        for row in _values_of_rows(table, values):
            changes: Changes = {}
            for column, value in zip(table.columns, row, strict=True):
                changes |= self.maker.choices(column)[value]
            yield _Quote(", ".join(map(_set, table.columns, row)), changes)

    def _around_minimum(
        self, quotes: Sequence[_Quote], alone: Changes, ratable: dict[str, dict[Value, Changes]]
    ) -> list[_Quote]:
        """The cheapest policy, and a dearer twin of each quote whose row the minimum would hide."""
        cheapest: Changes = {}
        dearest: Changes = {}
        for column, choices in ratable.items():
            tried = list(choices.values())
            costs = self._costs([alone | changes for changes in tried])
            charged = np.flatnonzero(costs > 0)
            if len(charged) and column not in self.whens:
                cheapest |= tried[charged[costs[charged].argmin()]]
                dearest |= tried[charged[costs[charged].argmax()]]
        least = (self.price.minimum or 0) - self.price.total_fee
        is_hidden = self._costs([alone | quote.changes for quote in quotes]) <= least
        hidden = [quote for quote, chosen in zip(quotes, is_hidden, strict=True) if chosen]
        all_covers = {name: self.maker.base[name] for name in alone}
        twins = []
        for background in (dearest, all_covers | dearest):
            costs_now = self._costs([alone | background | quote.changes for quote in hidden])
            is_shown = (costs_now > least).tolist()
            for quote in compress(hidden, is_shown):
                twins.append(_Quote(f"{quote.purpose}, above the minimum", background | quote.changes))
            hidden = [quote for quote, shown in zip(hidden, is_shown, strict=True) if not shown]
        return [_Quote("the cheapest policy", cheapest), *twins]

    def _of_limit(self, quotes: Sequence[_Quote]) -> list[_Quote]:
        """Last rates on each side of the limit, for a policy that the minimum leaves alone if there is one."""
        limit = self.price.limit
        if limit is None:
            return []
        costs = np.nan_to_num(self._costs([quote.changes for quote in quotes]))
        is_clear = costs > 4 * (self.price.minimum or 0)
        chosen = int(is_clear.argmax() if is_clear.any() else costs.argmax())
        rate = costs[chosen] + self.price.total_fee
        last_rates = {"a last rate within the limit on change": rate, "a last rate of 0": 0.0}
        if limit.down is not None and limit.down < 1:
            last_rates["the limit on a fall"] = 1.1 * rate / (1 - limit.down)
        if limit.up is not None:
            last_rates["the limit on a rise"] = 0.9 * rate / (1 + limit.up)
            if self.price.minimum:
                last_rates["the minimum, which overrules the limit"] = 0.5 * self.price.minimum / (1 + limit.up)
        rounded = {purpose: float(f"{last:.5g}") for purpose, last in last_rates.items()}
        giving = self.maker.giving(limit.column, list(rounded.values()))
        policy = quotes[chosen].changes
        return [_Quote(purpose, policy | giving[last]) for purpose, last in rounded.items() if last in giving]

    def _without_covers(self, whens: Sequence[str]) -> Changes:
        changes: Changes = {}
        for when in whens:
            changes |= self.maker.cover_changes(when, held=False)
        return changes

    def _costs(self, policies: Sequence[Changes]) -> Floats:
        """Their rates before the price rules."""
        if not policies:
            return np.empty(0)
        return self.maker.rates(self.maker.frame(policies), with_price(self.maker.tariff, PriceRules()))


def _values_of_rows(table: Table, values: dict[str, list[Value]]) -> Iterator[tuple[Value, ...]]:
    """For each row of the table that the values can reach, one of them for each column."""
    if table.groups is None:
        yield from product(*(_one_for_each_row(axis, values[axis.column]).values() for axis in table.axes))
        return
    by_key = [_by_group_key(table, column, values[column]) for column in table.columns]
    for key in table.groups.keys:
        if all(part in known for part, known in zip(key, by_key, strict=True)):
            yield tuple(known[part] for part, known in zip(key, by_key, strict=True))


def _one_for_each_row(axis: Axis, values: Sequence[Value]) -> dict[int, Value]:
    """By row of the axis, the first of the values that falls in it."""
    found: dict[int, Value] = {}
    for value in values:
        row = axis.position_of(value)
        if row is None and axis.unseen:
            row = len(axis.keys)
        if row is not None and row not in found:
            found[row] = value
    return found


def _by_group_key(table: Table, column: str, values: Sequence[Value]) -> dict[str, Value]:
    """A value for each key that a table of groups has in one column: a level, or the label of a band."""
    bands = table.bands_of(column)
    if bands is None:
        return {level_key(value): value for value in values}
    return {bands.labels[row]: value for row, value in _one_for_each_row(bands, values).items()}


def _set(column: str, value: Value) -> str:
    return f"{column} = {level_label(level_key(value))}"


def _distinct(maker: PolicyMaker, quotes: Sequence[_Quote]) -> list[_Quote]:
    """The first quote for each policy."""
    base = {(name, level_key(value)) for name, value in maker.base.items()}
    first = {}
    for quote in quotes:
        keys = {(name, level_key(value)) for name, value in quote.changes.items()}
        policy = frozenset(keys - base)
        if policy not in first:
            first[policy] = quote
    return list(first.values())


def _untouched_rows(tariff: TariffRecord, quotes: pd.DataFrame) -> list[str]:
    untouched = []
    for cover in covers_of(tariff):
        policies = quotes if cover.when is None else quotes[has_cover(quotes, cover.when)]
        for name, table in cover.named_tables.items():
            if isinstance(table, KeyedTable):
                rows = table.locate(policies)
                is_untouched = ~np.isin(np.arange(len(table.relativity)), rows)
                if is_untouched.any():
                    untouched += [f"{name}: {label}" for label in compress(table.labels, is_untouched)]
    return untouched
