"""Validation on rows that the model was not fitted on."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmcred.data.columns import as_frame
from glmcred.data.engine import engine_of
from glmcred.errors import ModelError
from glmcred.glm.design.log_exposure import with_exposure
from glmcred.glm.distributions.families import FamilyChoice
from glmcred.glm.model import GLM
from glmcred.review.validation.experience import RatedExperience, Target, check_rates
from glmcred.review.validation.folds import FoldFitter, empty_fold
from glmcred.review.validation.measures import Validation, validation_of_rows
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

    Notes
    -----
    A period is a number, a date, text that starts with the year, or an ordered categorical. An estimated Tweedie power
    or theta is taken from the first fold for every deviance, so give `family` to compare such models.

    The Gini is the mean of the folds' Ginis, weighted by their claims. A fold with many claims is rated by folds with
    few, so over pooled folds even a flat rate would have a negative Gini. Equal rates are tied, so a tariff with few
    rates has fewer than ten bands of lift.

    No held-out row is left out. A level or a missing value that the training rows lack is rated at the base level, and
    a level without claims there at their mean rate, each with a warning.

    On DuckDB and Spark only sums are fetched, so the result has no `rates`. A function gets its training rows as a
    frame of that kind, and returns fits, tariffs, column names or numbers. Periods, and up to about 20,000 groups, fall
    into the same folds as in memory; otherwise a hash draws the fold, which differs between engines. Without `group`
    the data is sorted at each reading, so it is quicker to name a key. Of over 20,000 distinct rates, those within a
    thousandth of each other are tied. On Spark, a fold of over a million distinct rows needs glmcred on the workers.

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
    fitter = FoldFitter(model, target, family_from_first_fit=family is None and isinstance(model, GLM))
    data = with_exposure(data, target.exposure)
    rows = data if engine_of(data) else as_frame(data)
    columns = column_names("by=", by, rows)
    groups = column_names("group=", group, rows)
    if engine_of(data):
        from glmcred.review.validation.on_engine import validate_on_engine

        return validate_on_engine(
            data, fitter, columns, folds=folds, holdout=holdout, groups=groups, period=period, seed=seed
        )
    return _validate_in_memory(rows, fitter, columns, split(rows, folds, holdout, groups, period, seed))


def _validate_in_memory(frame: pd.DataFrame, fitter: FoldFitter, by: Sequence[str], parts: Split) -> Validation:
    total, volume = fitter.target.observe(frame)
    rate = np.full(len(frame), np.nan)
    flat_rate = np.full(len(frame), np.nan)
    for fold, label in enumerate(parts.labels):
        training = parts.training(fold)
        testing = (parts.fold_of == fold) & (volume > 0)
        if not (testing.any() and volume[training].any()):
            raise empty_fold(label)
        flat_rate[testing] = total[training].sum() / volume[training].sum()
        with fitter.in_fold(label):
            cost = fitter.fit(frame[training])
            held_out = frame[testing]
            rate[testing] = cost.rates(held_out, "all at base")
            fitter.count_at_base(flagged.counted_in(held_out) for flagged in cost.flags(held_out))

    family = fitter.target.family_in_use
    tested = ~np.isnan(rate)
    at_zero = (rate == 0) & (family.power > 0)
    rate[at_zero] = flat_rate[at_zero]
    held_out = frame if tested.all() else frame[tested]
    check_rates(held_out, rate[tested], family)
    notes = fitter.warn_once(int(at_zero.sum()))
    experience = RatedExperience(total, volume, rate, family).at(tested)
    rows_of_fold = {label: parts.fold_of[tested] == fold for fold, label in enumerate(parts.labels)}
    result = validation_of_rows(
        parts.scheme, held_out, experience, flat_rate[tested], fitter.target, by, fitter.tables, rows_of_fold
    )
    return replace(result, rates=pd.Series(rate, index=frame.index, name="rate"), notes=(*notes, *result.notes))
