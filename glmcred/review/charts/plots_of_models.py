"""The public plots of a model's tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmcred.data.columns import as_frame
from glmcred.errors import ModelError, require_choice, require_name
from glmcred.glm.distributions.links import LOG
from glmcred.glm.result import Fit
from glmcred.review.charts import shrinkage, tables
from glmcred.review.charts.corrections import apart_from_priors
from glmcred.review.charts.matplotlib import draw
from glmcred.review.charts.scales import EFFECT
from glmcred.review.validation.rates import coordinates_of, named_tables
from glmcred.tariff.core.tables import GridTable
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

    Examples
    --------
    >>> import glmcred as gc, pandas as pd
    >>> from matplotlib.figure import Figure
    >>> policies = pd.DataFrame({"area": list("aabb"), "claims": [20, 24, 38, 42]})
    >>> fit = gc.GLM("poisson", response="claims", terms=["area"]).fit(policies)
    >>> gc.review.plot_relativities(fit, "area", ax=Figure().subplots()).get_ylabel()
    'Relativity'
    """
    named, quantity = named_tables(model), _quantity_of(model)
    if not named:
        raise ModelError("There are no relativities to draw. Give a Fit with terms, or a Tariff with tables.")
    require_choice("term", term, named)
    require_name("exposure=", exposure)
    table = apart_from_priors(named, [model])[term]
    if (coordinates := coordinates_of(table, [model])) is not None:
        return draw(tables.map_of(table, term, coordinates, quantity), ax)
    if isinstance(table, GridTable) and len(table.axes) == 2 and min(table.shape) <= tables.MOST_LINES:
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
        choices = {
            name if len(parts) == 1 else f"{name} ({part.name})": shrinkage.groups_of(table, part)
            for name, table in named_tables(model).items()
            for parts in [shrinkage.credible_parts(table)]
            for part in parts
        }
        quantity = _quantity_of(model)
    else:
        choices = _tables_of_result(model)
        quantity = "Rate" if getattr(model, "_prior", None) is None else "Ratio to the prior"
    if not choices:
        raise ModelError(
            "There is no credibility to draw. Give a Fit or a Tariff with a random effect, or a credibility result "
            "whose table has one weight, observed value, credibility and estimate for each group."
        )
    name = next(iter(choices)) if term is None and len(choices) == 1 else term
    require_choice("term", name, choices)
    return draw(shrinkage.shrinkage_chart(choices[str(name)], str(name), quantity), ax)


def _quantity_of(model: object) -> str:
    """What a model's tables hold. Under a link such as the identity they add."""
    if not isinstance(model, Fit) or model.model._link is LOG:
        return tables.RELATIVITY
    return f"Relativity of the {model.model._link.multiplies}" if model.model._link.multiplies else EFFECT


def _tables_of_result(result: object) -> dict[str, pd.DataFrame]:
    levels = getattr(result, "tables", None)
    frames = levels.values() if isinstance(levels, Mapping) else [getattr(result, "table", None)]
    return {
        str(table.index.names[-1]): table
        for table in frames
        if isinstance(table, pd.DataFrame) and {*shrinkage.NEEDED, "estimate"} <= set(table.columns.to_flat_index())
    }
