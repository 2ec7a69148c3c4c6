"""How credibility pulls each group's own experience towards the collective."""

from dataclasses import replace

import numpy as np
import pandas as pd

from glmcred.errors import ModelError
from glmcred.review.charts.shapes import GREY, MANY_POINTS, ORANGE, Chart, Series, between, hints
from glmcred.tariff.core.tables import Part, Table

NEEDED = ("weight", "observed", "credibility")


def credible_parts(table: Table) -> list[Part]:
    return [
        part
        for part in table.parts
        if all(name in part.columns and not np.isnan(part.columns[name]).all() for name in (*NEEDED, "relativity"))
    ]


def groups_of(table: Table, part: Part) -> pd.DataFrame:
    columns = {name: part.columns[name] for name in NEEDED} | {"estimate": part.columns["relativity"]}
    return pd.DataFrame(columns, index=table.labels)


def shrinkage_chart(groups: pd.DataFrame, title: str, quantity: str) -> Chart:
    groups = groups[groups["weight"] > 0].sort_values("weight")
    if groups.empty:
        raise ModelError(f"No group of '{title}' has any weight, so there is no credibility to draw.")
    weight, observed, credibility, estimate = (groups[name].to_numpy(np.float64) for name in (*NEEDED, "estimate"))
    # The thinnest groups are observed at many times the mean, and would flatten all the others.
    low, high = np.nanquantile(observed, [0.02, 0.98], weights=weight, method="inverted_cdf")
    low, high = min(low, estimate.min()), max(high, estimate.max())
    many = len(groups) > MANY_POINTS
    slack = (0.1 if many else 0.75) * (high - low)
    low, high = max(low - slack, min(np.nanmin(observed), low)), min(high + slack, max(np.nanmax(observed), high))
    shown, beyond = np.clip(observed, low, high), (observed < low) | (observed > high)

    shrunk = Series("Shrunk", weight, estimate, marker="o", size=float(np.clip(55 / np.sqrt(len(groups)), 1.6, 5)))
    own = replace(shrunk, name="Observed", y=observed, colour=ORANGE)
    series = [
        replace(own, name=name, x=weight[rows], y=shown[rows], marker=marker)
        for name, rows, marker in (("Observed", ~beyond, "o"), ("", observed < low, "v"), ("", observed > high, "^"))
    ]
    if not many:
        series.insert(0, replace(shrunk, name="", colour="#bbbbbb", ends=(shown, estimate), size=0))
    curve = np.unique(np.searchsorted(weight, np.geomspace(weight[0], weight[-1], 200)).clip(max=len(weight) - 1))
    note = f"; {beyond.sum():,} beyond the scale, drawn at its edge" if beyond.any() else ""
    figures = {"Weight": weight, "Credibility": credibility}
    return Chart(
        title,
        f"Weight of each of {len(groups):,} groups{note}",
        quantity,
        [*series, shrunk],
        log=True,
        shares=Series("Credibility", weight[curve], credibility[curve], GREY, dashed=True),
        hints=hints(between(weight), [str(label) for label in groups.index.tolist()], [own, shrunk], figures),
    )
