"""Warnings of what another library fits without a word: levels that it rates at nothing, or without any data."""

import numpy as np

from glmcred.arrays import Bools, sum_by
from glmcred.errors import DataError, counted, diverted_warnings, quoted, warn
from glmcred.tariff.core.tables import GridTable
from glmcred.tariff.importing.terms import ForeignModel

_REMEDY = "Group them with other levels and fit again, or give them a relativity with Tariff.override."
_NEXT_TO_NOTHING = 1e-3
"""Of the table's highest relativity. A solver stops somewhere below it, on the way to 0."""


def warn_of_unpriced_levels(model: ForeignModel, table: GridTable) -> None:
    no_claims, no_data = _unpriced_rows(model, table)
    if no_claims.any():
        warn(
            f"The model rates {_levels(table, no_claims)} at next to nothing, as happens where there are no claims.",
            _REMEDY,
            kind="level with no claims",
            column=table.name,
        )
    if no_data.any():
        warn(
            f"The model had no data for {_levels(table, no_data)}, so their relativities are arbitrary.",
            _REMEDY,
            kind="level with no data",
            column=table.name,
        )


def _unpriced_rows(model: ForeignModel, table: GridTable) -> tuple[Bools, Bools]:
    """The rows that are rated at about 0, and those without data. Only the model's data can tell the second."""
    size = len(table.relativity)
    is_tiny = table.relativity < _NEXT_TO_NOTHING * table.relativity.max()
    if model.rows is None:
        return is_tiny, np.zeros(size, dtype=bool)
    frame, response, _ = model.rows
    try:
        with diverted_warnings():
            rows = table.locate(frame).astype(np.intp)
    except DataError:
        return is_tiny, np.zeros(size, dtype=bool)
    has_data = np.bincount(rows, minlength=size) > 0
    has_claims = sum_by(rows, np.abs(response), size) > 0
    return has_data & ~has_claims, ~has_data


def _levels(table: GridTable, rows: Bools) -> str:
    labels = np.array(table.labels, dtype=object)[rows]
    return f"{counted(len(labels), 'level')} of '{table.name}' ({quoted(labels)})"
