"""The public plots: each describes its chart, and has Matplotlib draw it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmcred.data.columns import as_frame
from glmcred.errors import ModelError, require_choice, require_name
from glmcred.glm.design.log_exposure import with_exposure
from glmcred.glm.details import FitDetails
from glmcred.glm.distributions.links import LOG
from glmcred.glm.result import Fit
from glmcred.review.charts import checks, shrinkage, tables
from glmcred.review.charts.corrections import apart_from_priors
from glmcred.review.charts.description import COLOURS
from glmcred.review.charts.matplotlib import draw
from glmcred.review.charts.scales import EFFECT
from glmcred.review.comparison.dislocation import Dislocation
from glmcred.review.validation.experience import Target, rated_experience
from glmcred.review.validation.measures import Validation
from glmcred.tariff.rating.sources import as_source, source_of
from glmcred.tariff.tariff import Tariff

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_relativities(
    model: Any, term: str, *, data: Any = None, exposure: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one table's relativities with their 95% intervals, over its raw experience and its exposure.

    More than 20 bands are drawn as a curve, and of more than 30 levels the 30 largest are drawn. An interaction has
    a line for each level of its shorter side, or is a heat map if there would be more than six. A spatial term of a
    fit is a map.

    Parameters
    ----------
    model : Fit, Tariff or credibility result
        A tariff's frequency and severity are drawn beside its own relativities.
    term : str
        The name of the term or table. In a sum of covers it starts with the cover's, as in ``"theft: area"``.
    data : data frame, optional
        The policies. A linear term has no levels, so it takes its range and its bars from them.
    exposure : str, optional
        The column of `data` that holds the exposure.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Notes
    -----
    In this chart and the others, a very wide interval runs off the edge, so that it does not flatten the rest. Labels
    are never read as mathtext, and a character that the font lacks is drawn as its code point, with a warning.

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> policies = pd.DataFrame({"area": list("aabb"), "claims": [20, 24, 38, 42]})
    >>> fit = gc.GLM("poisson", response="claims", terms=["area"]).fit(policies)
    >>> gc.review.plot_relativities(fit, "area", ax=Figure().subplots()).get_ylabel()
    'Relativity'
    """
    source = as_source(model, "model")
    named = source.named_tables if source else {}
    if not named:
        raise ModelError("There are no relativities to draw. Give a Fit with terms, or a Tariff with tables.")
    require_choice("term", term, named)
    require_name("exposure=", exposure)
    quantity = _quantity_of(model)
    table = apart_from_priors(named, [model])[term]
    coordinates = tables.coordinates_of(table, [model])
    if coordinates is not None:
        return draw(tables.map_of(table, term, coordinates, quantity), ax)
    if tables.is_two_way(table) and min(axis.size for axis in table.axes) <= tables.MOST_LINES:
        return draw(tables.crossed_lines(table, term, quantity), ax)
    return draw(tables.table_chart(table, term, None if data is None else as_frame(data), exposure, quantity), ax)


def plot_credibility(model: Any, term: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each group's observed and shrunk value, and its credibility, against its weight.

    Parameters
    ----------
    model : Fit, Tariff or credibility result
        A fit or a tariff needs a random effect or a shrunk table.
    term : str, optional
        The table, or the level of a hierarchy, if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import glmcred as gc
    >>> from matplotlib.figure import Figure
    >>> history = gc.credibility.textbook("hachemeister")
    >>> states = gc.credibility.buhlmann_straub(history, group="state", ratio="average_claim", exposure="claims")
    >>> gc.review.plot_credibility(states, ax=Figure().subplots()).get_xlabel()
    'Weight of each of 5 groups'
    """
    if isinstance(model, Fit | Tariff):
        choices = _groups_of_tables(model)
        quantity = _quantity_of(model)
    else:
        choices = _groups_of_result(model)
        quantity = "Rate" if getattr(model, "_prior", None) is None else "Ratio to the prior"
    if not choices:
        raise ModelError(
            "There is no credibility to draw. Give a Fit or a Tariff with a random effect, or a credibility result "
            "whose table has one weight, observed value, credibility and estimate for each group."
        )
    name = next(iter(choices)) if term is None and len(choices) == 1 else term
    require_choice("term", name, choices)
    return draw(shrinkage.shrinkage_chart(choices[str(name)], str(name), quantity), ax)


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
    return draw(replace(chart, traces=chart.traces[1:]) if lines else chart, ax)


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
    target = Target().completed_by(fit)
    frame, experience = rated_experience(as_frame(with_exposure(data, target.exposure)), fit, target)
    residuals = np.asarray(fit.residuals(frame, kind=kind), dtype=np.float64)  # type: ignore[arg-type,unused-ignore]
    return draw(checks.residuals_chart(experience.rate, residuals, kind), ax)


def _require(value: object, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"This chart draws a {kind.__name__}, not a {type(value).__name__}. Get one from {source}.")


def _require_table(table: object, column: str, source: str) -> None:
    if not (isinstance(table, pd.DataFrame) and column in table and len(table)):
        raise ModelError(f"This chart draws the table that {source} returns, with all its columns.")


def _quantity_of(model: object) -> str:
    """What a model's tables hold. Under a link such as the identity they add."""
    link = FitDetails(model).link if isinstance(model, Fit) else LOG
    if link is LOG:
        return tables.RELATIVITY
    return f"Relativity of the {link.multiplies}" if link.multiplies else EFFECT


def _groups_of_tables(model: Fit | Tariff) -> dict[str, pd.DataFrame]:
    """The groups of each table with credibility. Where several models have a part in it, the name says whose."""
    groups = {}
    for name, table in source_of(model).named_tables.items():
        parts = shrinkage.credible_parts(table)
        for part in parts:
            groups[name if len(parts) == 1 else f"{name} ({part.name})"] = shrinkage.groups_of(table, part)
    return groups


def _groups_of_result(result: object) -> dict[str, pd.DataFrame]:
    """The groups of a credibility result, or of each level of its hierarchy."""
    levels = getattr(result, "tables", None)
    frames = levels.values() if isinstance(levels, Mapping) else [getattr(result, "table", None)]
    needed = {*shrinkage.CREDIBILITY_COLUMNS, "estimate"}
    return {
        str(table.index.names[-1]): table
        for table in frames
        if isinstance(table, pd.DataFrame) and needed <= set(table.columns.to_flat_index())
    }
