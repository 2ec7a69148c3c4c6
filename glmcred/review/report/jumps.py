"""Where a table of fine bands leaves its curve. A jump can come from the year's own claims, and so needs a look."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glmcred.data.axes import edge_label
from glmcred.review.charts.description import largest
from glmcred.review.charts.tables import band_edges, lines_of, part_alone
from glmcred.tariff.core.tables import Table

_FEWEST_EDGES = 15
_LEAST_STEP = 1.1
_MOST_NAMED = 6


def jump_note(table: Table) -> str:
    """Sentences on the jumps in each model's own table, or in the table itself if it has no models."""
    if len(band_edges(table)) < _FEWEST_EDGES:
        return ""
    of_models = [part_alone(table, part)[0] for part in table.parts if "relativity" in part.columns]
    sentences = list(filter(None, map(_jumps, of_models or [table])))
    if not sentences:
        return ""
    return " ".join([*sentences, "Make sure that the cause is known when a policy is priced."])


def _jumps(table: Table) -> str:
    """A jump is a large step that also departs from the slope around it, by more than the bands' intervals allow."""
    edges = band_edges(table)
    if len(edges) < _FEWEST_EDGES:
        return ""
    line = lines_of(table)[0].at(slice(len(edges) + 1))
    half_widths = np.zeros(len(line.values))
    with np.errstate(divide="ignore", invalid="ignore"):
        if line.interval:
            half_widths = np.nan_to_num(np.log(line.interval[1] / line.interval[0]) / 2)
        steps = np.diff(np.log(line.values))
        slope = np.median(sliding_window_view(np.pad(steps, 3, mode="reflect"), 7), axis=1)
        size = np.minimum(abs(steps), abs(steps - slope))
    least = np.maximum(np.log(_LEAST_STEP), np.hypot(half_widths[1:], half_widths[:-1]))
    found = np.flatnonzero(np.isfinite(steps) & (size > least))
    if not len(found):
        return ""
    shown = found[largest(abs(steps[found]), _MOST_NAMED)]
    jumps = ", ".join(f"{edge_label(edges[place])} ({np.expm1(steps[place]):+.0%})" for place in shown)
    which = f"{len(found)} times, most of all at" if len(shown) < len(found) else "at"
    return f"The {line.name.lower()} jumps {which} {jumps}."
