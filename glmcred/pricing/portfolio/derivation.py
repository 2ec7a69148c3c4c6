"""Derived columns and `where`, worked out on each piece of a source as it is read, and so at any size."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.data.expressions import Expression, kind_found
from glmcred.data.reader import Fault, scan_table
from glmcred.data.writing.columns import as_arrow
from glmcred.errors import DataError, warn
from glmcred.findings import Finding
from glmcred.pricing.portfolio.sources import Piece, Source, Wanted
from glmcred.tariff.core.derived import warn_if_different

MEETS_WHERE = "\0where"
"""The column that is 1 where a row meets `where`, 0 where it does not, and missing where that is unknown."""

_READ_AS = {"number": "numbers", "date": "dates", "text": "levels", "boolean": "levels"}


class Derivation:
    """Reads a source as if its files held the derived columns that are wanted.

    Attributes
    ----------
    wanted
        The columns of the pieces.
    definitions
        Of the derived columns among them. Once a piece is read, they have the kinds that the data showed.
    """

    def __init__(
        self,
        source: Source,
        wanted: Wanted,
        definitions: Mapping[str, Expression],
        where: Expression | None = None,
        of_tariffs: Mapping[str, Expression] | None = None,
    ) -> None:
        """`definitions` are the spec's. Those `of_tariffs` give way to a column of the file that lacks their inputs."""
        self.source = source
        self.wanted = wanted._replace(numbers=[*wanted.numbers, MEETS_WHERE]) if where else wanted
        by_folded_name = {name.casefold(): definition for name, definition in definitions.items()}
        self.definitions = {
            name: by_folded_name[name.casefold()] for name in wanted.kinds if name.casefold() in by_folded_name
        }
        self._of_tariffs = {
            name: expression
            for name, expression in (of_tariffs or {}).items()
            if name in wanted.kinds and name not in self.definitions and is_derived_in(source, name, expression)
        }
        self.definitions |= self._of_tariffs
        self._to_compare = [name for name in self._of_tariffs if source.has_column(name)]
        self._differing: set[str] = set()
        self._where = where
        self._is_first_piece = True

    @property
    def _expressions(self) -> dict[str, Expression]:
        return self.definitions | ({MEETS_WHERE: self._where} if self._where else {})

    def pieces(
        self, known: Mapping[str, Collection[str]] | None = None, *, all_columns: bool = False
    ) -> Iterator[Piece]:
        if not self._expressions:
            yield from self.source.pieces(self.wanted, known, all_columns=all_columns)
            return
        try:
            for piece in self.source.pieces(self._in_the_files(), known, all_columns=all_columns):
                if self._is_first_piece:
                    self._settle_kinds(piece.frame)
                    self._warn_of_hidden_columns()
                    self._is_first_piece = False
                yield self._derived(piece, known or {})
        except DataError as error:
            raise DataError.of(map(self._advised, error.findings), error.heading) from None

    def _in_the_files(self) -> Wanted:
        """An input that the models read too is read in their way, and converted for the expression."""
        own = self.wanted.only(self.wanted.kinds.keys() - self._expressions.keys())
        ways = {way: list(names) for way, names in own._asdict().items()}
        inputs: dict[str, str] = {}
        for expression in self._expressions.values():
            for name, kind in expression.input_kinds.items():
                way = "either" if name in expression.open_columns else _READ_AS[kind]
                # Levels can become numbers and dates later, but a number has lost its leading zeros.
                if inputs.get(name, "either") == "either" or way == "levels":
                    inputs[name] = way
        for name, way in inputs.items():
            if name not in own.kinds:
                ways[way].append(name)
        ways["levels"] += self._to_compare
        return Wanted(**ways)

    def _settle_kinds(self, frame: pd.DataFrame) -> None:
        """Where an expression leaves a column's kind open, as `a - b` does, its values decide."""

        def settled(expression: Expression) -> Expression:
            return expression.with_kinds({name: kind_found(frame[name], name) for name in expression.open_columns})

        # A tariff's were settled when it was fitted.
        self.definitions = {
            name: self._of_tariffs.get(name) or settled(each) for name, each in self.definitions.items()
        }
        if self._where:
            self._where = settled(self._where)

    def _warn_of_hidden_columns(self) -> None:
        for name in self.definitions:
            if name not in self._of_tariffs and self.source.has_column(name):
                warn(
                    f"'{self.source.name}' has a column '{name}' too. It is not read: [columns] takes its place.",
                    "Give the derived column another name, or remove its definition.",
                    kind="hidden column",
                    column=name,
                )

    def _derived(self, piece: Piece, known: Mapping[str, Collection[str]]) -> Piece:
        places = piece.frame.index.to_numpy()
        faults = list(piece.faults)
        columns = {}
        numbers = {name for name, way in piece.wanted.kinds.items() if way == "numbers"}
        for name, expression in self._expressions.items():
            values, own = expression.evaluate_with_faults(piece.frame, self.source.options.get("day_first"))
            for fault in own:
                if all(fault.reason != earlier.reason for earlier in faults):
                    faults.append(replace(fault, lines=places[fault.lines]))
            if name == MEETS_WHERE:
                columns[name] = _meets(values, expression, faults, places)
                continue
            if name in self._to_compare:
                self._compare(piece, name, values)
            way = self.wanted.kinds[name]
            if way == "either":
                way = "numbers" if expression.kind == "number" else "levels"
            if way == "numbers":
                numbers.add(name)
            columns[name], own = _as_read(values, name, way, known)
            faults += [replace(fault, lines=places[fault.lines - 1]) for fault in own]
        frame = piece.frame.assign(**columns)[list(self.wanted.kinds)]
        return piece._replace(frame=frame, wanted=self.wanted.with_numbers(numbers), faults=faults)

    def _compare(self, piece: Piece, name: str, derived: "pd.Series[Any]") -> None:
        """A column is warned of once, for the first piece in which the file has other values."""
        if name in self._differing:
            return
        labels = self.source.labels(piece.frame.index.to_numpy())
        given = piece.frame[[name]].set_axis(labels)
        if warn_if_different(given, derived.to_frame(name).set_axis(labels), name, self.definitions[name]):
            self._differing.add(name)

    def _advised(self, finding: Finding) -> Finding:
        users = [name for name, expression in self._expressions.items() if finding.column in expression.columns]
        if finding.kind != "no column" or not users:
            return finding
        if users[0] in self._of_tariffs:
            advice = f"The tariff derives '{users[0]}' from it. In its place, the file may have '{users[0]}' itself."
            return replace(finding, remedy=f"{finding.remedy} {advice}".strip())
        user = f"where in [{self.source.section}]" if users[0] == MEETS_WHERE else f"'{users[0]}' in [columns]"
        advice = f"The expression of {user} names it. If it is meant as text, put it between single quotes."
        return replace(finding, remedy=f"{finding.remedy} {advice}".strip())


def is_derived_in(source: Source, name: str, expression: Expression) -> bool:
    """A file that has the column but not all its inputs gives it as it stands."""
    return all(map(source.has_column, expression.columns)) or not source.has_column(name)


def _meets(values: "pd.Series[Any]", where: Expression, faults: list[Fault], places: Any) -> Any:
    """A row on which `where` cannot be read stays in, so that its fault is told."""
    meets = values.to_numpy(np.float64, na_value=np.nan)
    for fault in faults:
        if fault.column is None or fault.column in where.columns:
            meets[np.isin(places, fault.lines)] = 1
    return meets


def _as_read(
    values: "pd.Series[Any]", name: str, way: str, known: Mapping[str, Collection[str]]
) -> tuple[Any, list[Fault]]:
    """A derived column as the reader would give it from a file, and its faults."""
    if way == "numbers" and values.dtype.kind in "bf":
        return values.to_numpy(np.float64, na_value=np.nan), []
    asked: dict[str, Any] = {way: name}
    table = as_arrow(values.rename(name).to_frame())
    scan = scan_table(table, **asked, known=known, categories=True, tidy=False, decimal=".", name="[columns]")
    return scan.frame[name].array, list(scan.faults)
