"""An exposure of which the data holds the logarithm, as a formula's offset(x) says.

The model calls it "exp(x)", and that column is added to the data wherever the model reads its exposure.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from glmcred.data.columns import as_frame, column_of, numbers, require_columns
from glmcred.data.engine import engine_of
from glmcred.errors import warn

_NAME = re.compile(r"exp\((.+)\)", re.DOTALL)
_LOG_OF_NOTHING = -1_000.0
"""Its exponential is 0, and unlike log(0) it is finite."""


def exposure_from_logarithm(column: str) -> str:
    return f"exp({column})"


def with_exposure(data: Any, exposure: str | None) -> Any:
    """The data with the column `exposure`, if that is to be computed; otherwise as it is."""
    found = _NAME.fullmatch(exposure or "")
    if found is None:
        return data
    engine = engine_of(data)
    rows: Any = data if engine else as_frame(data)
    if found[0] in list(rows.columns):
        return data
    require_columns(rows, [found[1]])
    if engine == "duckdb":
        from glmcred.data.engine.backends import identifier

        return rows.project(f"*, exp(CAST({identifier(found[1])} AS DOUBLE)) AS {identifier(found[0])}")
    if engine:
        from pyspark.sql import functions

        return rows.withColumn(found[0], functions.exp("`" + found[1].replace("`", "``") + "`"))
    return rows.assign(**{found[0]: np.exp(_logarithms(rows, found[1]))})


def _logarithms(frame: pd.DataFrame, column: str) -> Any:
    values = numbers(column_of(frame, column).replace(-np.inf, _LOG_OF_NOTHING).to_frame(column), column)
    looks_like_years = len(values) > 0 and values.min() > 0 and values.max() < 1.01
    if looks_like_years or values.max(initial=0) > 50:
        warn(
            f"offset({column}) takes '{column}' for a logarithm, but it runs from {values.min():.3g} to "
            f"{values.max():.3g}, as an exposure does.",
            f"If it is the exposure, write offset(log({column})).",
            kind="offset without logarithm",
            column=column,
        )
    return values
