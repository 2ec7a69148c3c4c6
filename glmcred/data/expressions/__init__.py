"""Expressions on the columns of one row, as a spec's `where` and `[columns]` give them and a tariff stores them.

They are written in DuckDB's SQL, but only with operators, CASE, CAST and the functions of `parsing.FUNCTIONS`. An
expression is parsed into a tree (`tree.py`) and written afresh from that (`sql.py`), so it can hold no query and
reach no file or setting.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcred.data.columns import column_of, require_columns
from glmcred.data.engine.backends import hide_progress_bar
from glmcred.data.expressions.dialects import DIALECTS
from glmcred.data.expressions.inputs import kind_found, read_input
from glmcred.data.expressions.sql import Writer
from glmcred.data.expressions.tree import Kind, Node, column_kinds, infer_kinds
from glmcred.data.reader import Fault
from glmcred.errors import DataError, ModelError, require_choice

__all__ = ["DIALECTS", "Expression", "Kind", "kind_found", "parse_definitions", "parse_expression", "with_definitions"]

_TYPE_NAMES = {"number": "DOUBLE", "text": "VARCHAR", "date": "DATE", "boolean": "BOOLEAN"}
_IN_SQLGLOT = {"sqlserver": "tsql"}


@dataclass(frozen=True)
class Expression:
    """A checked expression. Its `text` is all that has to be stored: `parse_expression` gives it back from that.

    Attributes
    ----------
    kind
        That of its values: 'number', 'text', 'date' or 'boolean'.
    input_kinds
        For each column that it names, the kind of value that is read from it.
    open_columns
        Those whose kind the text leaves open, as in `a - b`. `with_kinds` takes that from the data.
    """

    text: str
    kind: Kind = field(compare=False)
    input_kinds: Mapping[str, Kind] = field(compare=False, repr=False)
    open_columns: tuple[str, ...] = field(compare=False, repr=False)
    _root: Node = field(compare=False, repr=False)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.input_kinds)

    def with_kinds(self, found: Mapping[str, Kind]) -> "Expression":
        """The expression with a CAST around each open column whose values were `found` to be of another kind."""
        casts = {}
        for name in self.open_columns:
            if name in found and found[name] != self.input_kinds[name]:
                casts[name] = _TYPE_NAMES[found[name]]
        if not casts:
            return self

        def cast(name: str, written: str) -> str:
            return f"CAST({written} AS {casts[name]})" if name in casts else written

        return parse_expression(_rewritten(self.text, cast), "boolean" if self.kind == "boolean" else None)

    def sql(
        self, dialect: str, column: Callable[[str], str] | None = None, literal: Callable[[str], str] | None = None
    ) -> str:
        """The expression in one of `DIALECTS`, with the same values in each.

        `column` gives the SQL that refers to a column, and `literal` that of a text. By default sqlglot quotes them.
        In SQL Server, true and false are 1 and 0.
        """
        from sqlglot import exp

        require_choice("dialect", dialect, DIALECTS)
        own = _IN_SQLGLOT.get(dialect, dialect)

        def quoted_name(name: str) -> str:
            return str(exp.to_identifier(name, quoted=True).sql(own))

        def quoted_text(text: str) -> str:
            return str((exp.National(this=text) if own == "tsql" else exp.Literal.string(text)).sql(own))

        return Writer(dialect, column or quoted_name, literal or quoted_text).value(self._root)

    def evaluate(self, frame: pd.DataFrame) -> "pd.Series[Any]":
        """Each row's value, on the frame's index. It is missing where it is undefined.

        Raises a DataError if a column is lacking, or holds a value that is not of its kind.
        """
        values, faults = self.evaluate_with_faults(frame)
        if faults:
            noun = "line" if frame.index.name == "line" else "row"
            labels = frame.index.to_numpy()
            raise DataError.of(replace(fault, lines=labels[fault.lines], noun=noun).finding for fault in faults)
        return values

    def evaluate_with_faults(
        self, frame: pd.DataFrame, day_first: bool | None = None
    ) -> "tuple[pd.Series[Any], list[Fault]]":
        """The same, but a value that cannot be read counts as missing. The faults' `lines` are positions, from 0."""
        require_columns(frame, self.columns)
        aliases = {name: f"c{number}" for number, name in enumerate(self.columns)}
        arrays = {"position": pa.nulls(len(frame), pa.int8())}
        faults: list[Fault] = []
        for name, kind in self.input_kinds.items():
            arrays[aliases[name]], own = read_input(column_of(frame, name), name, kind, day_first)
            faults += own
        values = _as_series(_run(self.sql("duckdb", aliases.__getitem__), pa.table(arrays)), self.kind)
        return values.set_axis(frame.index), faults


def parse_expression(text: str, kind: Kind | None = None) -> Expression:
    """The checked expression, which must give values of `kind` if that is given. Raises a ModelError."""
    from glmcred.data.expressions.parsing import parse

    try:
        root = parse(text).root
        open_columns = infer_kinds(root, kind)
        # No export is to fail later on an expression that was accepted.
        for dialect in DIALECTS:
            Writer(dialect, repr, repr).value(root)
    except ModelError as error:
        (finding,) = error.findings
        shown = " ".join(text[:200].split()).encode(errors="replace").decode()
        shown = shown if len(shown) <= 80 else shown[:77] + "..."
        problem = f"The expression `{shown}` cannot be used. {finding.problem}"
        raise ModelError(problem, finding.remedy, kind="faulty expression") from None
    assert root.kind is not None
    return Expression(text, root.kind, column_kinds(root), open_columns, root)


def parse_definitions(texts: Mapping[str, str]) -> dict[str, Expression]:
    """Derived columns by their names. One may use those before it, which are written out in its text."""
    definitions: dict[str, Expression] = {}
    undefined = {name.casefold() for name in texts}
    for name, text in texts.items():
        try:
            expression = with_definitions(text, definitions)
            for column in expression.columns:
                if column.casefold() in undefined:
                    raise ModelError(
                        f"It uses '{column}', which is its own name or that of a later entry.",
                        "Give a derived column a name that the file lacks, and define it before it is used.",
                        kind="faulty expression",
                    )
        except ModelError as error:
            raise error.within(name) from None
        definitions[name] = expression
    return definitions


def with_definitions(text: str, definitions: Mapping[str, Expression], kind: Kind | None = None) -> Expression:
    """`parse_expression`, with each derived column that the text names written out."""
    expression = parse_expression(text, kind)
    texts = {name.casefold(): f"({definition.text})" for name, definition in definitions.items()}
    if not any(name.casefold() in texts for name in expression.columns):
        return expression
    return parse_expression(_rewritten(text, lambda name, written: texts.get(name.casefold(), written)), kind)


def _rewritten(text: str, rewrite: Callable[[str, str], str]) -> str:
    """The text with each mention of a column replaced. `rewrite` gets the column's name, and how it was written."""
    from glmcred.data.expressions.parsing import parse

    for name, start, stop in reversed(parse(text).mentions):
        text = text[:start] + rewrite(name, text[start:stop]) + text[stop:]
    return text


@lru_cache
def _database(process: int) -> Any:
    """An empty database that can reach no file. Each process opens its own, once, since that is slow."""
    import duckdb

    closed = dict.fromkeys(
        ("enable_external_access", "autoinstall_known_extensions", "autoload_known_extensions"), False
    )
    return duckdb.connect(config={"threads": 1, **closed})


def _run(sql: str, inputs: pa.Table) -> Any:
    import duckdb

    # A cursor has views of its own, so threads do not meet.
    with _database(os.getpid()).cursor() as connection:
        hide_progress_bar(connection)
        connection.register("inputs", inputs)
        try:
            return connection.sql(f"SELECT {sql} FROM inputs").to_arrow_reader().read_all().column(0)
        except duckdb.DataError as error:
            raise DataError(f"An expression cannot be worked out: {str(error).splitlines()[0]}") from None


def _as_series(values: Any, kind: Kind) -> "pd.Series[Any]":
    if kind == "number":
        numbers = values.cast(pa.float64()).to_numpy()
        # Adding 0 turns -0 into 0, which would otherwise be a level of its own.
        return pd.Series(np.where(np.isfinite(numbers), numbers + 0.0, np.nan))
    if kind == "date":
        return pd.Series(values.cast(pa.timestamp("s")).to_numpy())
    if kind == "boolean":
        return pd.Series(values.to_pandas(types_mapper={pa.bool_(): pd.BooleanDtype()}.get))
    return pd.Series(pd.arrays.ArrowStringArray(values.cast(pa.large_string())))
