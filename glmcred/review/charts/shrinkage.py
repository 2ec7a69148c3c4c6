"""How credibility pulls each group's own experience towards the collective."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.arrays import Floats
from glmcred.errors import ModelError
from glmcred.review.charts.description import GREY, MANY_POINTS, ORANGE, Chart, Trace, midpoints, strips_between
from glmcred.tariff.core.tables import Part, Table

CREDIBILITY_COLUMNS = ("weight", "observed", "credibility")


def credible_parts(table: Table) -> list[Part]:
    """The parts of the table that say how much credibility each level had."""
    needed = (*CREDIBILITY_COLUMNS, "relativity")
    return [
        part
        for part in table.parts
        if all(name in part.columns and not np.isnan(part.columns[name]).all() for name in needed)
    ]


def groups_of(table: Table, part: Part) -> pd.DataFrame:
    """A part's levels, in the columns of a credibility result's table."""
    columns = {name: part.columns[name] for name in CREDIBILITY_COLUMNS}
    return pd.DataFrame({**columns, "estimate": part.columns["relativity"]}, index=table.labels)


def shrinkage_chart(groups: pd.DataFrame, title: str, quantity: str) -> Chart:
    groups = groups[groups["weight"] > 0].sort_values("weight")
    if groups.empty:
        raise ModelError(f"No group of '{title}' has any weight, so there is no credibility to draw.")
    weight = groups["weight"].to_numpy(np.float64)
    observed = groups["observed"].to_numpy(np.float64)
    credibility = groups["credibility"].to_numpy(np.float64)
    estimate = groups["estimate"].to_numpy(np.float64)

    low, high = _range_drawn(weight, observed, estimate)
    clipped = np.clip(observed, low, high)
    below = observed < low
    above = observed > high
    shrunk = Trace("Shrunk", weight, estimate, marker="o", size=float(np.clip(55 / np.sqrt(len(groups)), 1.6, 5)))
    own = replace(shrunk, name="Observed", y=observed, colour=ORANGE)
    traces = []
    if len(groups) <= MANY_POINTS:
        # A stroke from each observed value to its estimate.
        traces.append(replace(shrunk, name="", colour="#bbbbbb", interval=(clipped, estimate), size=0))
    for name, rows, marker in (("Observed", ~(below | above), "o"), ("", below, "v"), ("", above, "^")):
        traces.append(replace(own, name=name, x=weight[rows], y=clipped[rows], marker=marker))
    traces.append(shrunk)

    spaced = np.geomspace(weight[0], weight[-1], 200)
    on_curve = np.unique(np.searchsorted(weight, spaced).clip(max=len(weight) - 1))
    x_name = f"Weight of each of {len(groups):,} groups"
    if below.any() or above.any():
        x_name += f"; {below.sum() + above.sum():,} beyond the scale, drawn at its edge"
    labels = [str(label) for label in groups.index.tolist()]
    figures = {"Weight": weight, "Credibility": credibility}
    return Chart(
        title,
        x_name,
        quantity,
        traces,
        log=True,
        shares=Trace("Credibility", weight[on_curve], credibility[on_curve], GREY, dashed=True),
        strips=strips_between(midpoints(weight), labels, [own, shrunk], figures),
    )


def _range_drawn(weight: Floats, observed: Floats, estimate: Floats) -> tuple[float, float]:
    """The range of y. The thinnest groups are observed at many times the mean, and would flatten all the others."""
    low, high = np.nanquantile(observed, [0.02, 0.98], weights=weight, method="inverted_cdf")
    low = min(low, estimate.min())
    high = max(high, estimate.max())
    slack = (0.1 if len(weight) > MANY_POINTS else 0.75) * (high - low)
    lowest = min(np.nanmin(observed), low)
    highest = max(np.nanmax(observed), high)
    return float(max(low - slack, lowest)), float(min(high + slack, highest))
