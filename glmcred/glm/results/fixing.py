"""A fit's tables with some columns fixed at given values, as `Fit.tariff(at=...)` asks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmcred.errors import ModelError, as_number, quoted, suggestion
from glmcred.glm.blocks.block import MIX
from glmcred.glm.results.estimates import Estimates
from glmcred.glm.terms.combining import rating_columns
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.tables import GridTable, Table


def checked_values(fit: Estimates, at: object) -> dict[str, Any]:
    """The values of `at`, which must fix the column of every random slope, and only columns of the fit's terms."""
    if at is not None and not isinstance(at, Mapping):
        raise ModelError(f'at= takes a value for each column, as in at={{"year": 2026}}, not {at!r}.')
    values = dict(at or {})
    columns = rating_columns(fit.terms)
    for column, value in values.items():
        if column not in columns:
            raise ModelError(f"at= has '{column}', which no term of the fit reads.{suggestion(column, columns)}")
        if not pd.api.types.is_scalar(value):
            raise ModelError(f"at= takes one value for '{column}', not a {type(value).__name__}.")
    for term in fit.terms:
        if term._traits.control == MIX and term.name in values:
            raise ModelError(f"'{term.name}' is held at the portfolio's mix, so at= cannot also fix it.")
    for name, slopes in fit._slopes.items():
        missing = [column for column in slopes.bases if column not in values]
        if missing:
            example = ", ".join(f'"{column}": {base:.10g}' for column, base in slopes.bases.items())
            raise ModelError(
                f"'{name}' has random slopes, so its table depends on {quoted(missing)}.",
                f"Say which value the tariff is for, as in fit.tariff(at={{{example}}}).",
                kind="random slopes",
                column=missing[0],
            )
        for column in slopes.bases:
            values[column] = as_number(f"at= for '{column}'", values[column])
    return values


def fixed_at(table: Table, values: Mapping[str, Any]) -> Cover:
    """What is left of a table that reads some of these columns: a factor, and perhaps a table on its other columns."""
    policy = pd.DataFrame({column: [value] for column, value in values.items()})
    if values.keys() >= set(table.columns):
        return Cover(_require_rate(float(table.rate(policy)[0]), table))
    if not table.axes:
        fixed = [column for column in table.columns if column in values]
        raise ModelError(f"The levels of '{table.name}' are told apart by {quoted(fixed)}, so at= cannot fix that.")
    assert table.base_row is not None
    shape = tuple(axis.size for axis in table.axes)
    base_positions = np.unravel_index(table.base_row, shape)
    positions = [int(axis.locate(policy)[0]) if axis.column in values else slice(None) for axis in table.axes]
    relativity = table.relativity.reshape(shape)[tuple(positions)]
    sides = [side for side, axis in enumerate(table.axes) if axis.column not in values]
    base = tuple(int(base_positions[side]) for side in sides)
    _require_rate(float(relativity.min()), table)
    rest = GridTable(tuple(table.axes[side] for side in sides), np.ravel(relativity / relativity[base]), base)
    return Cover(float(relativity[base]), (rest,))


def _require_rate(relativity: float, table: Table) -> float:
    if not relativity > 0:
        raise ModelError(
            f"The tariff would charge 0, as '{table.name}' has no claims at the value of at=.",
            "Choose another value.",
            kind="level with no claims",
            column=table.name,
        )
    return relativity
