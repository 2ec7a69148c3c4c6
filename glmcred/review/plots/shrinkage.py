"""How credibility pulls each group's own experience towards the collective."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmcred.errors import ModelError, require_choice
from glmcred.glm.fit import Fit
from glmcred.review.plots import canvas
from glmcred.review.plots.relativities import quantity_of
from glmcred.review.rates import named_tables
from glmcred.tariff.tables import Part, Table
from glmcred.tariff.tariff import Tariff

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEEDED = ("weight", "observed", "credibility")
_MOST_JOINED = 300


def plot_credibility(model: Any, term: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each group's observed and shrunk value, and its credibility, against its weight.

    `model` is a Fit or a Tariff, with `term` naming the random effect if there are several, or a credibility result.
    """
    if isinstance(model, Fit | Tariff):
        choices = {
            name if len(parts) == 1 else f"{name} ({part.name})": groups_of(part)
            for name, table in named_tables(model).items()
            for parts in [credible_parts(table)]
            for part in parts
        }
        quantity = quantity_of(model)
    else:
        choices, quantity = (
            _tables_of_result(model),
            "Rate" if getattr(model, "_prior", None) is None else "Ratio to the prior",
        )
    if not choices:
        raise ModelError(
            "There is no credibility to draw. Give a Fit or a Tariff with a random effect, or a credibility result "
            "whose table has one weight, observed value, credibility and estimate for each group."
        )
    name = next(iter(choices)) if term is None and len(choices) == 1 else term
    require_choice("term", name, choices)
    return draw_shrinkage(choices[str(name)], str(name), quantity, ax)


def credible_parts(table: Table) -> list[Part]:
    return [part for part in table.parts if all(name in part.columns for name in (*_NEEDED, "relativity"))]


def groups_of(part: Part) -> pd.DataFrame:
    return pd.DataFrame({name: part.columns[name] for name in _NEEDED} | {"estimate": part.columns["relativity"]})


def _tables_of_result(result: object) -> dict[str, pd.DataFrame]:
    levels = getattr(result, "tables", None)
    tables = levels.values() if isinstance(levels, Mapping) else [getattr(result, "table", None)]
    return {
        str(table.index.names[-1]): table
        for table in tables
        if isinstance(table, pd.DataFrame) and {*_NEEDED, "estimate"} <= set(table.columns.to_flat_index())
    }


def draw_shrinkage(groups: pd.DataFrame, title: str, quantity: str, ax: Axes | None) -> Axes:
    groups = groups[groups["weight"] > 0].sort_values("weight")
    if groups.empty:
        raise ModelError(f"No group of '{title}' has any weight, so there is no credibility to draw.")
    weight, observed, credibility, estimate = (groups[name].to_numpy(np.float64) for name in (*_NEEDED, "estimate"))
    ax = canvas.axes(ax)
    # The thinnest groups are observed at many times the mean, and would flatten all the others.
    low, high = np.nanquantile(observed, [0.02, 0.98], weights=weight, method="inverted_cdf")
    low, high = min(low, estimate.min()), max(high, estimate.max())
    many = len(groups) > _MOST_JOINED
    slack = (0.1 if many else 0.75) * (high - low)
    low, high = max(low - slack, min(np.nanmin(observed), low)), min(high + slack, max(np.nanmax(observed), high))
    shown, beyond = np.clip(observed, low, high), (observed < low) | (observed > high)

    size = float(np.clip(55 / np.sqrt(len(groups)), 1.6, 5))
    dots: dict[str, Any] = {"linestyle": "", "markersize": size, "rasterized": many, "markeredgewidth": 0}
    if not many:
        ax.vlines(weight, shown, estimate, color="#bbbbbb", linewidth=size / 6, zorder=1)
    ax.plot(weight[~beyond], shown[~beyond], marker="o", color=canvas.ORANGE, alpha=0.5, label="Observed", **dots)
    for side, marker in ((observed < low, "v"), (observed > high, "^")):
        ax.plot(weight[side], shown[side], marker=marker, color=canvas.ORANGE, alpha=0.5, **dots)
    ax.plot(weight, estimate, marker="o", color=canvas.BLUE, label="Shrunk", **dots)
    canvas.number_ticks(ax.yaxis)

    behind = canvas.second_axis(ax, "Credibility")
    curve = np.unique(np.searchsorted(weight, np.geomspace(weight[0], weight[-1], 200)).clip(max=len(weight) - 1))
    behind.plot(weight[curve], credibility[curve], color=canvas.GREY, linestyle="--", linewidth=1.2)
    behind.set_ylim(-0.02, 1.02)
    canvas.percent_ticks(behind.yaxis)
    ax.plot([], [], color=canvas.GREY, linestyle="--", linewidth=1.2, label="Credibility (right)")
    canvas.number_scale(ax, log=True)
    note = f"; {beyond.sum():,} beyond the scale are drawn at its edge" if beyond.any() else ""
    canvas.finish(ax, title, f"Weight of each of {len(groups):,} groups{note}", quantity)
    for key in ax.get_legend().get_lines():  # type: ignore[union-attr,unused-ignore]
        key.set_markersize(5)
    return ax
