"""A fitted model of another library, as exact tables.

The tables are read from the model's own linear predictor on made-up policies, so no coding of factors has to be known.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.data.axes import Levels
from glmcred.errors import ModelError, counted, warn
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import GridTable, LinearTable, Table
from glmcred.tariff.importing import from_glum, from_statsmodels
from glmcred.tariff.importing.checks import warn_of_unpriced_levels
from glmcred.tariff.importing.terms import ForeignModel

_CHECKED_POLICIES = 50


def imported(fitted: Any) -> TariffRecord:
    model, has_converged = _foreign_model(fitted)
    factors = [_grid(model, (column,)) for column in model.levels]
    slopes = [table for column in model.logs for table in _slopes(model, column)]
    interactions = [_grid(model, pair) for pair in model.pairs]
    tables: tuple[Table, ...] = (*factors, *slopes, *interactions)
    log_rate = float(_predictor(model, {})[0])
    if not (abs(log_rate) < 700 and all(np.isfinite(table.relativity).all() for table in tables)):
        remedy = "Check that it converged, and centre numbers such as years."
        raise ModelError("The model's rates are not finite.", remedy, kind="rates not finite")
    cover = Cover(float(np.exp(log_rate)), tables)
    _require_same_rates(model, cover, slopes)

    if not has_converged:
        warn(
            f"The model of {model.library} did not converge, so the tariff has rates at which its solver stopped.",
            "Fit it again with more iterations, or with fewer levels.",
            kind="not converged",
        )
    for table in (*factors, *interactions):
        warn_of_unpriced_levels(model, table)
    steps = [f"Read {counted(len(tables), 'table')} from a model of {model.library}."]
    if model.offset is not None:
        cover = cover.times(model.offset)
        steps.append("Multiplied by the model's offset, which it has beside its exposure.")
    return TariffRecord((cover,), tuple(steps))


def _foreign_model(fitted: Any) -> tuple[ForeignModel, bool]:
    """The model, and whether its fit converged."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(fitted).__mro__}
    if "glum" in libraries and hasattr(fitted, "coef_"):
        return from_glum.glum_model(fitted), from_glum.has_converged(fitted)
    if "statsmodels" in libraries and hasattr(fitted, "params") and hasattr(fitted, "model"):
        return from_statsmodels.statsmodels_model(fitted), from_statsmodels.has_converged(fitted)
    raise ModelError(
        f"from_model takes a fitted model of statsmodels or glum, not a {type(fitted).__name__}.",
        "Pass what its fit() returns. A fit of glmcred has tariff().",
    )


def _policies(model: ForeignModel, varied: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """Made-up policies, at the base of every column but those that are varied."""
    rows = max(map(len, varied.values()), default=1)
    columns = {column: list(varied.get(column, [base] * rows)) for column, base in model.bases.items()}
    policies = pd.DataFrame(columns, index=range(rows))
    # patsy cannot read pandas' own type for the bands of `pd.cut`.
    return policies.astype({column: object for column in policies.columns if policies[column].dtype.kind == "O"})


def _predictor(model: ForeignModel, varied: Mapping[str, Sequence[Any]]) -> Floats:
    return np.asarray(model.linear_predictor(_policies(model, varied)), dtype=float).reshape(-1)


def _grid(model: ForeignModel, columns: tuple[str, ...]) -> GridTable:
    """The table of one factor or of two. A two-way table holds what the two one-way tables leave."""
    axes = tuple(_axis(model, column) for column in columns)
    base = tuple(axis.row_of[model.key(axis.column, model.bases[axis.column])] for axis in axes)
    cells = list(product(*(model.levels[column] for column in columns)))
    varied = {column: [cell[side] for cell in cells] for side, column in enumerate(columns)}
    logs = _predictor(model, varied).reshape([axis.size for axis in axes])
    for side, row in enumerate(base):
        logs = logs - logs.take([row], axis=side)
    with np.errstate(over="ignore"):
        return GridTable(axes, np.exp(logs.ravel()), base)


def _axis(model: ForeignModel, column: str) -> Levels:
    axis = Levels(column, tuple(model.key(column, level) for level in model.levels[column]))
    if len(axis.row_of) < axis.size:
        problem = f"'{column}' has levels that differ only in type, as 1 and '1' do."
        raise ModelError(problem, "Fit it with one type.", column=column)
    return axis


def _slopes(model: ForeignModel, column: str) -> list[LinearTable]:
    """The tables of a number and of its logarithm.

    They are measured twice: the second time over a distance that moves the rate, so that no digits are lost.
    """
    logs = model.logs[column]
    step = 1.0
    for _ in range(2):
        points = step * 2.0 ** np.arange(len(logs) + 1)
        scales = np.column_stack([np.log(points) if log else points for log in logs])
        slopes = np.linalg.solve(np.diff(scales, axis=0), np.diff(_predictor(model, {column: points.tolist()})))
        step = 1.0 if logs[0] else 1 / max(abs(slopes[0]), 1e-15)
    base = model.bases[column]
    return [LinearTable(column, log, float(slope), base) for log, slope in zip(logs, slopes, strict=True)]


def _require_same_rates(model: ForeignModel, cover: Cover, slopes: Sequence[LinearTable]) -> None:
    """A formula may call a function of the user's under a familiar name, such as `log`."""
    rng = np.random.default_rng(0)
    varied = {}
    for column, levels in model.levels.items():
        varied[column] = [levels[place] for place in rng.integers(len(levels), size=_CHECKED_POLICIES)]
    as_in_data = {column: [model.in_data(column, level) for level in levels] for column, levels in varied.items()}
    for table in slopes:
        if table.column not in varied:
            span = min(abs(table.base) or 1.0, 1 / max(abs(table.coefficient), 1e-15))
            varied[table.column] = (table.base + span * rng.random(_CHECKED_POLICIES)).tolist()
    own = np.log(cover.rate(_policies(model, varied | as_in_data)))
    agrees = np.allclose(own, _predictor(model, varied), rtol=0, atol=1e-9)
    if agrees and model.rows is not None:
        # Only the fit itself is sure to have called the user's function. Its numbers may be in single precision.
        own = np.log(cover.rate(model.rows.frame[:_CHECKED_POLICIES]))
        agrees = np.allclose(own, model.rows.linear_predictor[:_CHECKED_POLICIES], rtol=0, atol=1e-4)
    if not agrees:
        raise ModelError(
            "Tables do not give this model's rates, so one of its terms is not what its name says.",
            "Put its values in a column, and fit the model on that.",
            kind="term without a table",
        )
