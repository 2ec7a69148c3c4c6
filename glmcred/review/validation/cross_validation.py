"""Validation on rows that the model was not fitted on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.data.columns import as_frame
from glmcred.data.engine import engine_of
from glmcred.errors import ModelError
from glmcred.glm.distributions.families import FamilyChoice
from glmcred.glm.model import GLM
from glmcred.review.validation.folds import Folds, empty_fold
from glmcred.review.validation.measures import Validation, judge
from glmcred.review.validation.sample import Sample, Target, check_rates
from glmcred.selection.splits import Split, column_names, split


def cross_validate(
    data: Any,
    model: GLM | Callable[[Any], Any],
    *,
    folds: int | None = None,
    holdout: float | None = None,
    group: str | Sequence[str] | None = None,
    period: str | None = None,
    response: str | None = None,
    ratio: str | None = None,
    exposure: str | None = None,
    family: FamilyChoice | None = None,
    by: str | Iterable[str] = (),
    seed: int = 0,
) -> Validation:
    """Fit a model on some rows, and test it on the others.

    The whole model is fitted afresh in each fold, with its variances and any search for terms. Rows are drawn at
    random, unless `group` or `period` is given. Rates are ranked within their fold, for the Gini and the lift.

    Parameters
    ----------
    data : data frame
        The rows. Those of a DuckDB relation or a Spark DataFrame stay there.
    model : GLM or function
        A function goes from the training rows to anything that `validate` takes as rates. A tuple such as
        ``(frequency, severity)`` is their product, and unlike a tariff it can hold a level without claims.
    folds : int, optional
        The number of parts, each of which is predicted from the others; 5 by default.
    holdout : float, optional
        In place of `folds`, the share of the rows, groups or periods that is held out once.
    group : str or list of str, optional
        Columns whose groups are kept whole. Give the policy's key where a policy has several rows.
    period : str, optional
        A column of periods. The last ones are predicted from all before them, in `folds` blocks of equal length.
    response, ratio, exposure, family, by
        As for `validate`. A GLM supplies the first four.
    seed : int, default 0
        The same seed and rows give the same folds, so that models can be compared.

    Returns
    -------
    Validation

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> policies = pd.DataFrame({"year": [2023, 2023, 2024, 2024], "area": list("abab"), "claims": [20, 40, 24, 42]})
    >>> model = gc.GLM("poisson", response="claims", terms=["area"])
    >>> result = gc.review.cross_validate(policies, model, period="year")
    >>> round(result.actual / result.expected, 2)
    1.1
    """
    if not (isinstance(model, GLM) or callable(model)):
        raise ModelError(
            f"A {type(model).__name__} cannot be fitted afresh on each fold. Give a GLM (a Fit's is fit.model), or a "
            "function from the training frame to a fit. To test rates that are already fitted, use validate."
        )
    target = Target(response, ratio, exposure, family).completed_by(model)
    fits = Folds(model, target, settles_family=family is None and isinstance(model, GLM))
    rows = data if engine_of(data) else as_frame(data)
    columns, groups = column_names("by=", by, rows), column_names("group=", group, rows)
    if engine_of(data):
        from glmcred.review.validation.on_engine import validate_on_engine

        return validate_on_engine(
            data, fits, columns, folds=folds, holdout=holdout, groups=groups, period=period, seed=seed
        )
    return _in_memory(rows, fits, columns, split(rows, folds, holdout, groups, period, seed))


def _in_memory(frame: pd.DataFrame, folds: Folds, by: Sequence[str], parts: Split) -> Validation:
    total, volume = folds.target.observe(frame)
    rate, flat_rate = np.full(len(frame), np.nan), np.full(len(frame), np.nan)
    for fold, label in enumerate(parts.labels):
        training, testing = parts.training(fold), (parts.fold_of == fold) & (volume > 0)
        if not (testing.any() and volume[training].any()):
            raise empty_fold(label)
        flat_rate[testing] = total[training].sum() / volume[training].sum()
        with folds.watching(label):
            rate[testing] = folds.rate(folds.fit(frame[training]), frame[testing])

    target, tested = folds.target, ~np.isnan(rate)
    unrated = (rate == 0) & (target.judge.power > 0)
    rate[unrated] = flat_rate[unrated]
    held_out = frame if tested.all() else frame[tested]
    check_rates(held_out, rate[tested], target.judge)
    notes = folds.report(int(unrated.sum()))
    sample, fold_of = Sample(total, volume, rate, target.judge).at(tested), parts.fold_of[tested]
    rows_of = {label: fold_of == fold for fold, label in enumerate(parts.labels)}
    result = judge(parts.scheme, held_out, sample, flat_rate[tested], target, by, folds.tables, rows_of)
    return replace(result, rates=pd.Series(rate, index=frame.index, name="rate"), notes=(*notes, *result.notes))
