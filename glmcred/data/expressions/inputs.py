"""A frame's columns as the kinds of value that an expression needs, whatever types they have."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcred.arrays import Ints
from glmcred.data.expressions.sql import NO, YES
from glmcred.data.expressions.tree import Kind
from glmcred.data.keys import level_key
from glmcred.data.reader import Fault, scan_table
from glmcred.data.storage import plain_series, widened
from glmcred.data.writing.columns import as_arrow
from glmcred.errors import DataError, diverted_warnings, pass_on

_SAMPLE = 200


class Input(NamedTuple):
    values: Any
    """An Arrow array. A value that cannot be read is missing."""
    faults: Sequence[Fault]
    """Their `lines` are positions in the column, from 0."""


def read_input(column: "pd.Series[Any]", name: str, kind: Kind, day_first: bool | None = None) -> Input:
    column = plain_series(column)
    stored = column.dtype.kind
    if kind == "number" and stored in "biu":
        return Input(pa.array(column.to_numpy(np.float64, na_value=np.nan), from_pandas=True), ())
    if kind == "number" and stored == "f":
        is_plain = isinstance(column.dtype, np.dtype)
        numbers = widened(column.to_numpy()) if is_plain else column.to_numpy(np.float64, na_value=np.nan)
        return Input(pa.array(numbers, pa.float64(), mask=~np.isfinite(numbers)), ())
    if kind == "date" and stored == "M":
        return Input(_days(column), ())
    if kind in ("number", "date"):
        return _by_the_reader(column, name, kind, day_first)
    codes, distinct = pd.factorize(column)
    texts = [_as_text(value) for value in distinct.tolist()]
    if kind == "boolean":
        return _truth_values(texts, codes, name)
    return Input(pa.array([text or None for text in texts], pa.string()).take(pa.array(codes, mask=codes < 0)), ())


def _truth_values(texts: list[str], codes: Ints, name: str) -> Input:
    """Each row has the text at its code, or is missing if that is -1."""
    answers = [text.lower() in YES if text.lower() in YES + NO else None for text in texts]
    unclear = [code for code, text in enumerate(texts) if text and answers[code] is None]
    faults = []
    if unclear:
        lines = np.flatnonzero(np.isin(codes, unclear))
        values = tuple(texts[code] for code in unclear)
        reason = f"neither true nor false in '{name}'"
        faults.append(
            Fault(name, lines, values, reason, "Write true or false, yes or no, or 1 or 0.", kind="not a truth value")
        )
    return Input(pa.array(answers, pa.bool_()).take(pa.array(codes, mask=codes < 0)), faults)


def _as_text(value: object) -> str:
    """As a cast to text gives it, but for a whole number, which has no point."""
    if isinstance(value, bool):
        return str(value).lower()
    return value.strip(" ") if isinstance(value, str) else level_key(value)


def _days(times: "pd.Series[Any]") -> Any:
    """The day in the column's own time zone."""
    local = times.dt.tz_localize(None) if times.dt.tz else times
    return pa.array(local.to_numpy().astype("datetime64[D]"), from_pandas=True)


def _by_the_reader(column: "pd.Series[Any]", name: str, kind: Kind, day_first: bool | None) -> Input:
    table = as_arrow(column.rename(name).to_frame())
    if kind == "number":
        scan = scan_table(table, numbers=name, decimal=".", tidy=False)
        values = pa.array(scan.frame[name].to_numpy(np.float64, na_value=np.nan), from_pandas=True)
    else:
        scan = scan_table(table, dates=name, day_first=day_first, tidy=False)
        values = _days(scan.frame[name])
    for note in scan.notes:
        pass_on(note)
    return Input(values, [replace(fault, lines=fault.lines - 1) for fault in scan.faults])


def kind_found(column: "pd.Series[Any]", name: str) -> Kind:
    """The kind of most of a column's values. The reader has made numbers of a column that has nothing else."""
    if column.dtype.kind in "iuf":
        return "number"
    if column.dtype.kind == "M":
        return "date"
    sample = column.dropna().head(_SAMPLE)
    if sample.astype(str).str.lower().isin(["true", "false"]).all() and len(sample):
        return "boolean"
    kinds: tuple[Kind, ...] = ("number", "date")
    for kind in kinds:
        try:
            with diverted_warnings():
                unread = _by_the_reader(sample, name, kind, day_first=True).values.null_count
        except DataError:
            continue
        if unread <= len(sample) / 2:
            return kind
    return "text"
