"""Checks of an engine's rows, by the very code that checks rows in memory.

The engine sorts the rows into a few classes that every check treats alike, and sends a witness of each, and its count.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from glmcred.data.columns import numbers, refuse_rows
from glmcred.data.engine.source import Source, double
from glmcred.errors import quoted


def witnesses(
    source: Source, measures: Iterable[str | None], finite: Iterable[str] = (), relations: Sequence[str] = ()
) -> pd.DataFrame:
    """Numbers that stand for all rows. Text that is no number, and infinite values, are refused here.

    Within a class, each of `measures` is on one side of 0 and of 1, and each of `relations` (SQL) has one outcome.
    A witness has each column's least value, which keeps a relation such as a > b.
    """
    compared = [column for column in measures if column is not None]
    columns = list(dict.fromkeys([*compared, *finite]))
    keys = {f"relation {place}": sql for place, sql in enumerate(relations)}
    names = {column: f"x{place}" for place, column in enumerate(columns)}
    for column, x in names.items():
        classes = [f"{x} IS NULL", f"{x} = {double(-math.inf)}", f"{x} = {double(math.inf)}"]
        if column in compared:
            classes += [f"{x} < 0", f"{x} = 0", f"{x} < 1", f"{x} = 1"]
        keys[f"class {column}"] = f"CASE {' '.join(f'WHEN {test} THEN {n}' for n, test in enumerate(classes))} END"
        if source.kind(column) not in ("number", "decimal"):
            keys[f"unread {column}"] = f"CASE WHEN {x} IS NULL THEN {source.level(column)} END"
    source = source.derive(**{x: source.number(column) for column, x in names.items()})
    classes_found, least = source.tally(keys, {column: f"min({x})" for column, x in names.items()})
    frame = pd.DataFrame(dict(least), index=classes_found.index)
    for column in columns:
        if f"unread {column}" in keys:
            _refuse_unread(classes_found[f"unread {column}"].to_frame(column), column)
        numbers(frame, column, allow_missing=True)
    return frame


def _refuse_unread(frame: pd.DataFrame, column: str) -> None:
    """What the engine has not read must be missing. Python reads a few more spellings than it does."""
    odd = ~np.isnan(numbers(frame, column, allow_missing=True))
    fault = f"a number in '{column}' that the engine cannot read: {quoted(frame[column][odd].tolist())}"
    refuse_rows(frame, odd, fault, "Write them in plain digits.")
