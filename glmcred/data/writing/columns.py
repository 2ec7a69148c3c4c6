"""The columns of a table that is to be written, each in one of Arrow's types."""

import datetime
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcred.data.spelling import value_text
from glmcred.data.storage import plain_series

Piece: TypeAlias = "pd.DataFrame | pa.Table"
"""Some of a table's rows."""


def as_arrow(piece: Piece, decimal: str = ".") -> pa.Table:
    if not isinstance(piece, pd.DataFrame):
        return piece
    columns = [_of_one_type(column, decimal) for _, column in piece.items()]
    return pa.table(columns, names=[str(name) for name in piece.columns])


def python_values(column: "pd.Series[Any]") -> list[Any]:
    """A column of objects, with None for what is missing or empty."""
    values = column.where(column.notna(), None).tolist()
    plain = (value.item() if isinstance(value, np.number | np.bool_) else value for value in values)
    return [None if isinstance(value, str) and not value else value for value in plain]


def _of_one_type(column: "pd.Series[Any]", decimal: str) -> Any:
    """A column as an Arrow array. One that mixes numbers, dates and text, as a sheet's may, becomes text."""
    if isinstance(column.dtype, pd.SparseDtype):
        column = plain_series(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.categories.dtype == object:
        column = column if pd.api.types.infer_dtype(column.dtype.categories) == "string" else column.astype(object)
    if column.dtype != object or pd.api.types.infer_dtype(column) == "string":
        return pa.array(column, from_pandas=True)
    values = python_values(column)
    kinds = {type(value) for value in values if value is not None}
    if kinds == {datetime.date, datetime.datetime}:
        return pa.array([value and pd.Timestamp(value).to_pydatetime() for value in values])
    if len(kinds) < 2 or kinds == {int, float}:
        with suppress(pa.ArrowException, OverflowError):
            return pa.array(values)
    return pa.array([value_text(value, decimal) or None for value in values], pa.large_string())
