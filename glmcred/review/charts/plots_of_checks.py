"""The public plots of validation and dislocation."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmcred.data.columns import as_frame
from glmcred.errors import ModelError
from glmcred.glm.result import Fit
from glmcred.review.charts import checks
from glmcred.review.charts.matplotlib import draw
from glmcred.review.charts.shapes import COLOURS
from glmcred.review.comparison.dislocation import Dislocation
from glmcred.review.validation.measures import Validation
from glmcred.review.validation.sample import Target, read_sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_actual_vs_expected(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the actual rate with its 95% interval, and the expected rate, over the exposure.

    Parameters
    ----------
    table : pandas.DataFrame
        From `actual_vs_expected`, or from a validation's attribute of that name.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> policies = pd.DataFrame({"old": [2.0, 2, 3, 3], "new": [1.0, 2, 3, 5], "claims": [1, 3, 2, 6]})
    >>> table = gc.review.actual_vs_expected(policies, "new", by="old", response="claims")
    >>> gc.review.plot_actual_vs_expected(table, ax=Figure().subplots()).get_title("left")
    'Actual against expected by old'
    """
    _require_table(table, "expected_rate", "actual_vs_expected")
    return draw(checks.actual_vs_expected_chart(table, f"Actual against expected by {table.index.name}"), ax)


def plot_lift(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the actual and expected rates in bands of equal exposure, from the lowest rates up.

    Parameters
    ----------
    validation : Validation
        From `validate` or `cross_validate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> policies = pd.DataFrame({"old": [2.0, 2, 3, 3], "new": [1.0, 2, 3, 5], "claims": [1, 3, 2, 6]})
    >>> validation = gc.review.validate(policies, "new", response="claims")
    >>> gc.review.plot_lift(validation, ax=Figure().subplots()).get_title("left")
    'Lift'
    """
    _require(validation, Validation, "validate or cross_validate")
    return draw(checks.lift_chart(validation), ax)


def plot_double_lift(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a double lift. The better tariff's line is nearer to the actual rates in the outer bands.

    Parameters
    ----------
    table : pandas.DataFrame
        From `double_lift`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> policies = pd.DataFrame({"old": [2.0, 2, 3, 3], "new": [1.0, 2, 3, 5], "claims": [1, 3, 2, 6]})
    >>> table = gc.review.double_lift(policies, "old", "new", response="claims")
    >>> gc.review.plot_double_lift(table, ax=Figure().subplots()).get_title("left")
    'Double lift'
    """
    _require_table(table, "proposed_rate", "double_lift")
    return draw(checks.double_lift_chart(table), ax)


def plot_lorenz(validation: Validation, *, label: str = "", ax: Axes | None = None) -> Axes:
    """Draw the Lorenz curve, with its Gini.

    Parameters
    ----------
    validation : Validation
        From `validate` or `cross_validate`.
    label : str, optional
        The curve's name in the key. Draw several on one `ax` to compare them.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> policies = pd.DataFrame({"old": [2.0, 2, 3, 3], "new": [1.0, 2, 3, 5], "claims": [1, 3, 2, 6]})
    >>> validation = gc.review.validate(policies, "new", response="claims")
    >>> gc.review.plot_lorenz(validation, label="New", ax=Figure().subplots()).lines[-1].get_label()
    'New, Gini 0.292'
    """
    _require(validation, Validation, "validate or cross_validate")
    lines = len(getattr(ax, "lines", ()))
    chart = checks.lorenz_chart(validation, label, COLOURS[max(lines - 1, 0) % len(COLOURS)])
    # The first curve has brought the diagonal.
    return draw(replace(chart, series=chart.series[1:]) if lines else chart, ax)


def plot_dislocation(dislocation: Dislocation, *, ax: Axes | None = None) -> Axes:
    """Draw the share of exposure in each band of change.

    Parameters
    ----------
    dislocation : Dislocation
        From `dislocation`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> policies = pd.DataFrame({"old": [2.0, 2, 3, 3], "new": [1.0, 2, 3, 5], "claims": [1, 3, 2, 6]})
    >>> changes = gc.review.dislocation(policies, "old", "new")
    >>> gc.review.plot_dislocation(changes, ax=Figure().subplots()).get_title("left")
    'Changes in premium: +10.0% overall'
    """
    _require(dislocation, Dislocation, "dislocation")
    return draw(checks.dislocation_chart(dislocation), ax)


def plot_residuals(data: Any, fit: Fit, *, kind: str = "pearson", ax: Axes | None = None) -> Axes:
    """Draw the residuals against the fitted rates, and their mean in 20 bands.

    Of many rows, an even sample of 5,000 and the 20 most extreme are drawn.

    Parameters
    ----------
    data : data frame
        The rows, with the fit's response and exposure.
    fit : Fit
        The model whose residuals are drawn.
    kind : {"pearson", "deviance", "response"}, default "pearson"
        As in `Fit.residuals`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> policies = pd.DataFrame({"area": list("aabb"), "claims": [20, 24, 38, 42]})
    >>> fit = gc.GLM("poisson", response="claims", terms=["area"]).fit(policies)
    >>> gc.review.plot_residuals(policies, fit, ax=Figure().subplots()).get_ylabel()
    'Pearson residual'
    """
    _require(fit, Fit, "GLM.fit")
    frame, sample = read_sample(as_frame(data), fit, Target(None, None, None, None).completed_by(fit))
    residuals = np.asarray(fit.residuals(frame, kind=kind), dtype=np.float64)  # type: ignore[arg-type,unused-ignore]
    return draw(checks.residuals_chart(sample.rate, residuals, kind), ax)


def _require(value: object, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"This chart draws a {kind.__name__}, not a {type(value).__name__}. Get one from {source}.")


def _require_table(table: object, column: str, source: str) -> None:
    if not (isinstance(table, pd.DataFrame) and column in table and len(table)):
        raise ModelError(f"This chart draws the table that {source} returns, with all its columns.")
