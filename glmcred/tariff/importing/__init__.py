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
from glmcred.data.levels import level_key
from glmcred.errors import ModelError, counted
from glmcred.tariff.core.cover import Cover
from glmcred.tariff.core.record import TariffRecord
from glmcred.tariff.core.tables import GridTable, LinearTable, Table
from glmcred.tariff.importing.libraries import foreign_model
from glmcred.tariff.importing.terms import ForeignModel


def imported(fitted: Any) -> TariffRecord:
    model = foreign_model(fitted)
    tables: list[Table] = [_grid(model, (column,)) for column in model.levels]
    tables += [table for column in model.logs for table in _slopes(model, column)]
    tables += [_grid(model, pair) for pair in model.pairs]
    log_rate = float(_predictor(model, {})[0])
    if not (abs(log_rate) < 700 and all(np.isfinite(table.relativity).all() for table in tables)):
        raise ModelError("The model's rates are not finite. Check that it converged, and centre numbers such as years.")
    cover = Cover(float(np.exp(log_rate)), tuple(tables))
    _require_same_rates(model, cover)
    return TariffRecord((cover,), (f"Read {counted(len(tables), 'table')} from a model of {model.library}.",))


def _policies(model: ForeignModel, varied: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """At the base of every column but those that are varied."""
    rows = max(map(len, varied.values()), default=1)
    columns = {column: list(varied.get(column, [base] * rows)) for column, base in model.bases.items()}
    policies = pd.DataFrame(columns, index=range(rows))
    # patsy cannot read pandas' own type for the bands of `pd.cut`.
    return policies.astype({column: object for column in policies.columns if policies[column].dtype.kind == "O"})


def _predictor(model: ForeignModel, varied: Mapping[str, Sequence[Any]]) -> Floats:
    return np.asarray(model.linear_predictor(_policies(model, varied)), dtype=float).reshape(-1)


def _grid(model: ForeignModel, columns: tuple[str, ...]) -> GridTable:
    """A two-way table holds what the two one-way tables leave."""
    levels = [model.levels[column] for column in columns]
    axes = tuple(Levels(column, tuple(map(level_key, own))) for column, own in zip(columns, levels, strict=True))
    if alike := next((axis.column for axis in axes if len(axis.row_of) < axis.size), None):
        raise ModelError(f"'{alike}' has levels that differ only in type, as 1 and '1' do. Fit it with one type.")
    base = tuple(axis.row_of[level_key(model.bases[axis.column])] for axis in axes)
    cells = dict(zip(columns, zip(*product(*levels), strict=True), strict=True))
    logs = _predictor(model, cells).reshape([axis.size for axis in axes])
    for side, row in enumerate(base):
        logs = logs - logs.take([row], axis=side)
    with np.errstate(over="ignore"):
        return GridTable(axes, np.exp(logs.ravel()), base)


def _slopes(model: ForeignModel, column: str) -> list[LinearTable]:
    """Measured twice: the second time over a distance that moves the rate, so that no digits are lost."""
    logs, step = model.logs[column], 1.0
    for _ in range(2):
        points = step * 2.0 ** np.arange(len(logs) + 1)
        scales = np.column_stack([np.log(points) if log else points for log in logs])
        slopes = np.linalg.solve(np.diff(scales, axis=0), np.diff(_predictor(model, {column: points.tolist()})))
        step = 1.0 if logs[0] else 1 / max(abs(slopes[0]), 1e-15)
    return [LinearTable(column, log, float(x), model.bases[column]) for log, x in zip(logs, slopes, strict=True)]


def _require_same_rates(model: ForeignModel, cover: Cover) -> None:
    """A formula may call a function of the user's under a familiar name, such as `log`."""
    rng, rows = np.random.default_rng(0), 50
    varied = {column: [own[x] for x in rng.integers(len(own), size=rows)] for column, own in model.levels.items()}
    for table in cover.tables:
        if isinstance(table, LinearTable):
            reach = min(abs(table.base) or 1.0, 1 / max(abs(table.coefficient), 1e-15))
            varied.setdefault(table.column, (table.base + reach * rng.random(rows)).tolist())
    if not np.allclose(np.log(cover.rate(_policies(model, varied))), _predictor(model, varied), rtol=0, atol=1e-9):
        raise ModelError(
            "Tables do not give this model's rates, so one of its terms is not what its name says. Put its values in "
            "a column, and fit the model on that."
        )
