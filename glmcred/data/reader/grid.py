"""A table of any format before its cells are understood, and what can be wrong with cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmcred.arrays import Bools, Ints
from glmcred.data.levels import compact
from glmcred.data.reader.numerals import Numerals, read_numerals
from glmcred.data.spelling import TEXT, column_text, flags, may_hold
from glmcred.data.storage import plain_arrow
from glmcred.errors import counted, listed, quoted
from glmcred.findings import Finding

SPACES = " \t\r\n\v\f\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
MISSING_WORDS = (
    "",
    ".",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "nat",
    "none",
    "<na>",
    "\\n",
    "null",
    "(null)",
    "[null]",
    "<null>",
)
"""What R, SAS, databases and people write for a number or a date that is missing."""
_SAMPLE = 50_000


@dataclass(frozen=True, eq=False)
class Fault:
    """Rows that share one fault. `column` is None if it lies in the row as a whole."""

    column: str | None
    lines: Ints
    values: tuple[str, ...]
    reason: str
    """A phrase to follow 'the row has'."""
    remedy: str
    noun: str = "line"
    kind: str = "faulty row"

    @property
    def finding(self) -> Finding:
        rows = len(self.lines)
        problem = f"{counted(rows, 'row has', 'rows have')} {self.reason}"
        if self.values:
            problem += f": {quoted([shortened(value) for value in self.values])}"
        return Finding(f"{problem} ({name_lines(self.lines, self.noun)}).", self.remedy, self.kind, self.column, rows)

    def __str__(self) -> str:
        return str(self.finding)


def name_lines(lines: Sequence[int] | Ints, noun: str = "line") -> str:
    """'line 7', or 'lines 7, 12'."""
    return f"{noun}s {listed(lines)}" if len(lines) > 1 else f"{noun} {listed(lines)}"


def shortened(text: str) -> str:
    text = " ".join(text[:200].split())
    return text if len(text) <= 60 else text[:57] + "..."


@dataclass(frozen=True, eq=False)
class ColumnCells:
    """One column. Each row points to one of `texts`, so that a value is parsed once however often it occurs."""

    codes: Ints
    texts: pa.Array
    """Without surrounding spaces, so a text may occur twice; '' is an empty cell."""
    stored: Bools
    """The texts that stand for a number or date which the file holds as such."""
    original: Any
    """Each row's cell as written: in an Arrow array (text), a chunked one (Parquet) or one of objects (a sheet)."""

    @classmethod
    def of(cls, codes: Ints, texts: pa.Array, stored: Bools | bool, original: Any) -> "ColumnCells":
        texts = texts.cast(TEXT).fill_null("") if texts.null_count else texts.cast(TEXT)
        trimmed = pc.utf8_trim(texts, SPACES) if may_hold(texts, SPACES) else texts
        return cls(codes, trimmed, np.broadcast_to(stored, len(texts)), original)

    @cached_property
    def empty(self) -> Bools:
        return flags(pc.equal(self.texts, ""))

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.texts))

    @cached_property
    def numerals(self) -> Numerals:
        return read_numerals(self.texts, self.stored)

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether any of the first texts is a number, which spares parsing a million names."""
        first = self.numerals if len(self.texts) <= 100 else read_numerals(self.texts[:100])
        return bool(first.readable.any())

    def text_at(self, row: int) -> str:
        return str(self.texts[int(self.codes[row])].as_py())

    def examples(self, chosen: Bools, most: int = 3) -> list[str]:
        return list(pc.unique(self.texts.filter(chosen))[:most].to_pylist())

    def take(self, rows: Ints) -> "ColumnCells":
        codes, used = compact(self.codes[rows])
        return ColumnCells(
            narrow(codes, len(used)), self.texts.take(used), self.stored[used], _taken(self.original, rows)
        )

    def as_written(self) -> "pd.Series[Any]":
        if isinstance(self.original, np.ndarray):
            return pd.Series(self.original, dtype=object)
        coded = isinstance(self.original, pa.DictionaryArray)
        return series_of(self.original.dictionary_decode() if coded else self.original)


def _taken(values: Any, rows: Ints) -> Any:
    try:
        return values.take(rows)
    except pa.ArrowNotImplementedError:
        # Arrow can slice views and runs, but not pick from them.
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1) if len(rows) else []
        return pa.chunked_array([each for run in runs for each in values.slice(run[0], len(run)).chunks], values.type)


def distinct(values: pa.ChunkedArray) -> tuple[Ints, pa.Array]:
    """Each row's code, and the values. Keys and timestamps hardly repeat, and are not hashed.

    A table of millions of values outgrows the cache, and then costs more than reading a few of them twice.
    """
    # An older Arrow cannot join the pieces of an empty dictionary.
    if not len(values) or (len(values) > 2 * _SAMPLE and len(pc.unique(values[:_SAMPLE])) > 0.99 * _SAMPLE):
        return narrow(np.arange(len(values)), len(values)), values.combine_chunks()
    encoded = pc.dictionary_encode(values, null_encoding="encode").combine_chunks()
    return narrow(encoded.indices.to_numpy(), len(encoded.dictionary)), encoded.dictionary


def narrow(codes: Ints, size: int) -> Ints:
    """The codes in the smallest type that holds `size` of them: for most columns, a byte for each row."""
    return codes.astype(np.min_scalar_type(-size - 1), copy=False)


def series_of(values: Any) -> "pd.Series[Any]":
    """An Arrow column in pandas. Whole numbers with gaps would otherwise become floats, and long keys lose digits."""
    if pa.types.is_integer(values.type) and values.null_count:
        whole = pd.UInt64Dtype() if values.type == pa.uint64() else pd.Int64Dtype()
        series: pd.Series[Any] = values.to_pandas(types_mapper=lambda _: whole)
        return series
    try:
        series = values.to_pandas(date_as_object=False)
    except (pa.ArrowException, ValueError, OverflowError):
        # Such as a time of day with nanoseconds, or a dictionary that holds a null.
        series = column_text(plain_arrow(values).combine_chunks()).to_pandas()
    return series


@dataclass(frozen=True, eq=False)
class Grid:
    """A file's table: its header, the rows below it, and what has been found on the way."""

    name: str
    header: list[str]
    columns: list[ColumnCells]
    lines: Ints
    noun: str = "line"
    delimiter: str | None = None
    notes: list[Finding] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    aliases: list[tuple[str, ...]] = field(default_factory=list)
    """Other names for each of the first columns."""
    day_zero: np.datetime64 | None = None
    """The day from which a workbook counts its dates."""

    def without(self, dropped: Bools, what: str = "") -> "Grid":
        """The grid without some rows. If `what` says what they are, a note tells of it."""
        if not dropped.any():
            return self
        rows = np.flatnonzero(~dropped)
        gone = self.lines[dropped]
        notes = list(self.notes)
        if what:
            notes.append(left_out(self.name, gone, self.noun, what, self.row_text(int(dropped.argmax()))))
        faults = [replace(fault, lines=np.setdiff1d(fault.lines, gone)) for fault in self.faults]
        faults = [fault for fault in faults if len(fault.lines)]
        columns = [cells.take(rows) for cells in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], notes=notes, faults=faults)

    def row_text(self, row: int) -> str:
        return " ".join(cells.text_at(row) for cells in self.columns)

    def fault(self, column: str, cells: ColumnCells, faulty: Bools, reason: str, remedy: str, kind: str) -> list[Fault]:
        """The fault of the rows that hold one of the `faulty` texts, if there are any."""
        if not faulty.any():
            return []
        values = tuple(cells.examples(faulty, len(faulty)))
        lines = self.lines[faulty[cells.codes]]
        return [Fault(column, lines, values, f"{reason} in '{column}'", remedy, self.noun, kind)]


def left_out(file: str, lines: Sequence[int] | Ints, noun: str, what: str, first: str) -> Finding:
    """The note on lines that are no data. `first` is the text of the first of them."""
    problem = f"Left out of '{file}' as {what}: {name_lines(lines, noun)} ('{shortened(first)}')."
    return Finding(problem, kind="lines left out", rows=len(lines))
