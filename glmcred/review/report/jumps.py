"""Where a table of fine bands leaves its curve. A jump can come from the year's own claims, and so needs a look."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glmcred.data.axes import edge_label
from glmcred.review.charts.lines import edges_of
from glmcred.review.charts.shapes import largest
from glmcred.review.charts.tables import lines_of, part_alone
from glmcred.tariff.core.tables import GridTable

_FEWEST_EDGES = 15
_LEAST_STEP = 1.1
_MOST_NAMED = 6


def jump_notes(table: GridTable) -> list[str]:
    """Of each model's own table, if the table has models."""
    alone = [part_alone(table, part) for part in table.parts if "relativity" in part.columns] or [table]
    found = [text for each in alone if isinstance(each, GridTable) and (text := _jumps(each))]
    return [" ".join([*found, "Make sure that the cause is known when a policy is priced."])] * bool(found)


def _jumps(table: GridTable) -> str:
    """A jump is a large step that also departs from the slope around it, by more than the bands' intervals allow."""
    if len(table.axes) > 1 or len(edges := edges_of(table.axes[0])) < _FEWEST_EDGES:
        return ""
    line = lines_of(table)[0].at(slice(len(edges) + 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.diff(np.log(line.values))
        margin = np.nan_to_num(np.log(line.ends[1] / line.ends[0]) / 2) if line.ends else np.zeros(len(line.values))
        slope = np.median(sliding_window_view(np.pad(steps, 3, mode="reflect"), 7), axis=1)
        size = np.minimum(abs(steps), abs(steps - slope))
    least = np.maximum(np.log(_LEAST_STEP), np.hypot(margin[1:], margin[:-1]))
    found = np.flatnonzero(np.isfinite(steps) & (size > least))
    shown = found[largest(abs(steps[found]), _MOST_NAMED)]
    jumps = ", ".join(f"{edge_label(edges[place])} ({np.expm1(steps[place]):+.0%})" for place in shown)
    which = f"{len(found)} times, most of all at" if len(shown) < len(found) else "at"
    return f"The {line.name.lower()} jumps {which} {jumps}." if jumps else ""
