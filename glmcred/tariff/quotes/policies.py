"""Made-up policies for one tariff: how a column is given a value, and how policies become a frame."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Bools, Floats
from glmcred.data.keys import MISSING, level_key
from glmcred.data.status import unratable_rows
from glmcred.errors import DataError
from glmcred.tariff.core.cover import has_cover
from glmcred.tariff.core.keys import number_columns
from glmcred.tariff.core.record import (
    TariffRecord,
    covers_of,
    definitions_of,
    rated_columns,
    tables_of,
    without_definitions,
)
from glmcred.tariff.core.samples import base_policy
from glmcred.tariff.core.tables import Table
from glmcred.tariff.quotes.inputs import USUAL, Changes, inputs_for
from glmcred.tariff.quotes.values import Value, as_number, edges_of, values_to_try
from glmcred.tariff.rating.sources import TariffRates


class PolicyMaker:
    """Every policy is `base` with some changes. Those are always to given columns, never to derived ones."""

    def __init__(self, tariff: TariffRecord) -> None:
        self.tariff = tariff
        self.definitions = definitions_of(tariff)
        self._tables = {column: self._tables_on(column) for column in rated_columns(tariff)}
        self._choices: dict[str, dict[Value, Changes]] = {}
        self.base: Changes = {}
        self._settle_base()

    def choices(self, column: str) -> dict[Value, Changes]:
        """The values to try in a rated column, each with the changes that give it."""
        if column not in self._choices:
            self._choices[column] = self.giving(column, self._values(column))
        return self._choices[column]

    def giving(self, column: str, values: Sequence[Value]) -> dict[Value, Changes]:
        """The changes that give a rated column each of the values, as far as there are any."""
        expression = self.definitions.get(column)
        if expression is None:
            return {value: {column: value} for value in values}
        # An input that nothing else reads can change without moving another table.
        readers = Counter([*self._tables, *(name for each in self.definitions.values() for name in each.columns)])
        own = [name for name in expression.columns if readers[name] == 1]
        shared = [name for name in expression.columns if readers[name] > 1]
        found = inputs_for(expression, values, edges_of(column, self._tables[column]), self.base, [own, shared])
        return {value: changes for value, changes in zip(values, found, strict=True) if changes is not None}

    def cover_changes(self, when: str, held: bool) -> Changes:
        """The changes by which a policy has, or lacks, the covers that depend on a column."""
        choices = self.choices(when)
        return next((changes for value, changes in choices.items() if _says_yes(value) == held), {})

    def frame(self, policies: Sequence[Changes]) -> pd.DataFrame:
        """The policies with the columns that are given, and then those that are derived."""
        cells = {name: [value] * len(policies) for name, value in self.base.items()}
        for row, changes in enumerate(policies):
            for name, value in changes.items():
                cells[name][row] = value
        columns = {name: self._typed(name, cells[name]) for name in self.tariff.columns}
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(policies)))
        for name, expression in self.definitions.items():
            frame[name] = expression.evaluate_with_faults(frame)[0]
        return frame

    def rates(self, frame: pd.DataFrame, tariff: TariffRecord | None = None) -> Floats:
        """NaN for a policy that has none."""
        return _as_given(tariff or self.tariff).rates(frame, "leave out")

    def have_rates(self, policies: Sequence[Changes]) -> Bools:
        return ~unratable_rows(_as_given(self.tariff).flags(self.frame(policies)), len(policies))

    def _tables_on(self, column: str) -> list[Table]:
        return [table for table in tables_of(self.tariff) if column in table.columns]

    def _values(self, column: str) -> list[Value]:
        tables = self._tables[column]
        if all(cover.when != column for cover in covers_of(self.tariff)):
            return values_to_try(column, tables)
        if not tables:
            is_number = column in self.definitions and self.definitions[column].kind == "number"
            return [1.0, 0.0, None] if is_number or self._input_kind(column) == "number" else [True, False, None]
        values = [value for value in values_to_try(column, tables) if _says_yes(value) is not None]
        is_amount = any(table.reads_number(column) for table in tables)
        return list(dict.fromkeys([*values, 0.0, 1.0])) if is_amount else values

    def _input_kind(self, column: str) -> str | None:
        return next((each.input_kinds[column] for each in self.definitions.values() if column in each.columns), None)

    def _settle_base(self) -> None:
        """A policy with every cover, at the base levels as far as it then has a rate."""
        wanted = {name: self._as_base(name, value) for name, value in base_policy(self.tariff).items()}
        for expression in self.definitions.values():
            self.base |= {name: USUAL[kind] for name, kind in expression.input_kinds.items()}
        self.base |= {name: value for name, value in wanted.items() if name not in self.definitions}
        for name in self.definitions:
            for changes in self.giving(name, [wanted[name]]).values():
                self.base |= changes
        for when in dict.fromkeys(cover.when for cover in covers_of(self.tariff) if cover.when is not None):
            if not self._tables[when] or not _says_yes(wanted[when]):
                self.base |= self.cover_changes(when, held=True)
        for flagged in _as_given(self.tariff).flags(self.frame([{}])):
            if not flagged.is_ratable:
                self.base |= self._first_ratable(flagged.column)

    def _as_base(self, column: str, value: str | float) -> Value:
        """A base level that is no number will not do for a column that another table reads as one."""
        if value == MISSING:
            return None
        tables = self._tables[column]
        if as_number(value) is None and column in number_columns(tables):
            return values_to_try(column, tables)[0]
        return value

    def _first_ratable(self, column: str) -> Changes:
        tried = list(self.choices(column).values())
        is_ratable = np.ones(len(tried), dtype=bool)
        for flagged in _as_given(self.tariff).flags(self.frame(tried)):
            if flagged.column == column and not flagged.is_ratable:
                is_ratable &= ~flagged.rows
        return tried[int(is_ratable.argmax())] if is_ratable.any() else {}

    def _typed(self, name: str, cells: list[Value]) -> "pd.Series[Any]":
        """Levels are text, whatever they look like, as they are in the tariff's files."""
        if any(table.levels_of(name) is not None for table in self._tables.get(name, ())):
            texts = [cell if isinstance(cell, str) else level_key(cell) for cell in cells]
            return pd.Series([text or None for text in texts], dtype=object)
        kinds = {type(cell) for cell in cells if cell is not None}
        if np.datetime64 in kinds:
            return pd.Series(np.array(cells, dtype="datetime64[s]"))
        if kinds == {bool} and None not in cells:
            return pd.Series(cells, dtype=bool)
        if kinds <= {float, int, np.float64}:
            return pd.Series(cells, dtype=np.float64)
        return pd.Series(cells, dtype=object)


def _as_given(tariff: TariffRecord) -> TariffRates:
    """The frames here have the derived columns already, and to work them out takes time."""
    return TariffRates(without_definitions(tariff))


def _says_yes(value: Value) -> bool | None:
    """Whether a policy with this value has the cover; None if the value says neither."""
    try:
        return bool(has_cover(pd.DataFrame({"held": [value]}), "held")[0])
    except DataError:
        return None
